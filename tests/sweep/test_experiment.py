"""From a file to its runs. Nothing is encoded here."""

import codecs
import os
import re
from pathlib import Path

import click
import pytest

from tests.support.shared import ROOT
from vtools.errors import DataError, OptionError
from vtools.sweep import commands
from vtools.sweep.run import Sweep


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("a.y4m", "b.mkv", "notes.txt", "traces/t.txt"):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text("01" * len(name) + "0" * (name == "b.mkv"))


def sweep(text, clips=None):
    Path("e.toml").write_bytes(text.encode() if isinstance(text, str) else text)
    return Sweep("e.toml", "out", clips)


def pipelines(text):
    runs = sweep(text).plan.runs
    return [run.pipeline().replace(os.getcwd() + "/", "") for run in runs]


def test_lists_multiply_and_each_distinct_stage_is_planned_once():
    made = sweep("""
        clips = ["a", "b.mkv"]
        encode.qp = [24, 30]
        channel = { loss = "5%", seed = { from = 1, to = 5, step = 2 } }
        decode.conceal = ["copy", "stec"]
    """)
    stages = [step.call.stage for step in made.schedule.pending]
    assert [stages.count(stage) for stage in commands.STAGES] == [4, 0, 12, 0, 24, 0]
    assert len({run.pipeline() for run in made.plan.runs}) == 24
    assert not Path("out").exists()


def test_values_become_the_words_of_the_commands():
    assert pipelines("""
        clips = "a"
        [encode]
        slice_bytes = 80
        --frames = 3
        fmo = false
        constrained-intra = true
        [extract]
        temporal = 0
        [channel]
        pattern = 'traces\\t.txt'
        packet-fec = [[10, 8]]
        [psnr]
        ssim = true
    """) == [
        "vt-encode a.y4m --slice-bytes 80 --frames 3 --constrained-intra | vt-extract --temporal 0"
        " | vt-channel --pattern traces/t.txt --packet-fec 10,8 | vt-decode"
        " | vt-psnr a.y4m --frames 3 --ssim --json"
    ]


def test_variants_tie_stages_together_and_a_clip_has_the_last_word():
    runs = sweep("""
        [clips.a]
        [clips.B]
        file = "b"
        qp = 40
        channel.bad.loss = 0.3
        [encode]
        qp = 20
        [encode.one]
        qp = 21
        decode.conceal = "copy"
        [encode.two]
        [channel.clean]
        [channel.bad]
        loss = 0.1
        [decode]
        conceal = "stec"
    """).plan.runs
    keys = ("encode", "encode.qp", "channel.loss", "decode.conceal")
    assert [(run.clip, *map(run.settings().get, keys)) for run in runs] == [
        ("a", "one", 21, None, "copy"),
        ("a", "one", 21, 0.1, "copy"),
        ("a", "two", 20, None, "stec"),
        ("a", "two", 20, 0.1, "stec"),
        ("B", "one", 40, None, "copy"),
        ("B", "one", 40, 0.3, "copy"),
        ("B", "two", 40, None, "stec"),
        ("B", "two", 40, 0.3, "stec"),
    ]


def test_an_option_that_a_command_gains_works_at_once(monkeypatch):
    command, new = commands.command("decode"), click.Option(["--new"], type=int, expose_value=False)
    monkeypatch.setattr(command, "params", [*command.params, new])
    for name in ("options", "all_options"):
        monkeypatch.setattr(commands, name, getattr(commands, name).__wrapped__)
    assert "vt-decode --new 3 |" in pipelines("clips = 'a'\ndecode.new = 3")[0]
    with pytest.raises(OptionError, match="not a valid integer"):
        sweep("clips = 'a'\ndecode.new = 'three'")


def test_missing_clips_are_skipped_by_name(caplog):
    plan = sweep('clips = ["gone", "A", "b"]').plan
    assert [run.clip for run in plan.runs] == ["A", "b"]
    assert list(plan.skipped) == ["gone"]
    assert "skipping gone" in caplog.text
    with pytest.raises(DataError, match=r"no clip was found.*--clips"):
        sweep('clips = ["a"]', clips="traces")


def test_a_pattern_finds_only_videos():
    assert [run.clip for run in sweep('clips = ["*"]').plan.runs] == ["a", "b"]


def test_keys_follow_content_and_meaning():
    def key(clip="a", channel="loss = '5%', seed = 1"):
        return sweep(f"clips = '{clip}'\nchannel = {{ {channel} }}").plan.runs[0].step.key

    first = key()
    Path("copy.y4m").write_bytes(Path("a.y4m").read_bytes())
    assert key("copy", "seed = 1, loss = 0.05") == first
    assert key(channel="loss = '5%', seed = 2") != first
    Path("a.y4m").write_text("other")
    assert key() != first
    for name in ("x_32x16.yuv", "x_16x32.yuv"):
        Path(name).write_bytes(bytes(768))
    assert key("x_32x16") != key("x_16x32")


def test_keys_follow_the_version_and_the_modules_of_an_own_method(monkeypatch):
    def key():
        return sweep("clips = 'a'\ndecode.conceal = 'own.py:f'").plan.runs[0].step.key

    Path("own.py").write_text("def f(damage):\n    import helper\n")
    keys = set()
    for text in ("A = 1", "A = 2"):
        Path("helper.py").write_text(text)
        keys.add(key())
    monkeypatch.setattr("vtools.sweep.steps.code_version", lambda: "99")
    assert len(keys | {key()}) == 3


@pytest.mark.parametrize(
    ("encoding", "mark"),
    [
        ("utf-8", codecs.BOM_UTF8),
        ("utf-16-le", codecs.BOM_UTF16_LE),
        ("utf-16-be", codecs.BOM_UTF16_BE),
        ("cp1252", b""),
    ],
)
def test_files_as_windows_editors_save_them(encoding, mark):
    text = 'title = "Café"\r\nclips = ["a"]\r\n[encode]\r\nqp = [20, 30] # é'
    plan = sweep(mark + text.encode(encoding)).plan
    assert (plan.experiment.title, len(plan.runs)) == ("Café", 2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("encode.slice-byte = 80", "encode.slice-byte is not .*did you mean slice-bytes"),
        ("channel.seeds = [1, 2]", "did you mean seed"),
        ("encode.loss = 0.1", r"belongs under \[channel\]"),
        ("conceal = 'copy'", r"belongs under \[decode\]"),
        ("[chanel]", "did you mean channel"),
        ("[encode.x]\ndecod.conceal = 'copy'", "did you mean decode"),
        ("[channel.slow]\n[encode.x]\nchannel.slwo.loss = 0.1", "did you mean slow"),
        ("encode.recon = 'r.y4m'", "handles the output"),
        ("channel.loss = 'lots'", "channel.loss: .*lots"),
        ("channel.loss = ['5%', 0.05]", "twice"),
        ("channel.seed = []", "empty list"),
        ("channel.seed = { from = 5, to = 1 }", "rising range"),
        ("channel.seed = { from = 0, to = 10000000000000 }", "rising range"),
        ("channel = { seed = { from = 0, to = 999 }, offset = { from = 0, to = 999 } }", "split"),
        ("channel.spare-first = 'yes'", "true or false"),
        ("encode.qp = true", "needs a value"),
        ("encode.qp = 99", "no run can start: vt-encode"),
        ("decode.conceal = 'stek'", "no run can start: vt-decode.*stec"),
        ("channel.loss = 5%", r'line 2.*quotes around text such as "5%"'),
        ("title = “Mine”", "straight quotes"),
        ('folder = "C:\\Users\\me"', "write paths with /"),
        ('folder = "D:\\foreman"', "write paths with /"),
        ("encode.qp = [20, 30]\nreport.rate = 'qpp'", "did you mean qp"),
        ("decode.conceal = ['copy', 'stec']\nreport.baseline = 'cpy'", "did you mean copy"),
    ],
)
def test_a_mistake_is_named_with_its_remedy(text, message):
    with pytest.raises(OptionError, match=message):
        sweep(f"clips = ['a']\n{text}")


def test_a_missing_pattern_stops_the_sweep_before_it_starts():
    with pytest.raises(DataError, match=r"channel\.pattern names .*gone\.txt"):
        sweep("clips = ['a']\nchannel.pattern = 'gone.txt'")


def test_the_experiments_of_the_manual_are_valid():
    Path("foreman_cif.yuv").touch()
    manual = (ROOT / "docs/sweep.md").read_text()
    first, variants, wire, clips, roles, measures = re.findall(r"(?s)```toml\n(.*?)```", manual)
    assert len(sweep(first).plan.runs) == 90
    assert len(sweep(f"clips = 'a'\n{variants}{roles}").plan.runs) == 2
    assert sweep(f"clips = 'a'\n{wire}delay = '40ms'\n{measures}").plan.runs
    assert len(sweep(clips).plan.runs) == 3


def test_a_sequence_of_images_is_one_clip_and_each_image_counts():
    Path("street").mkdir()
    keys = set()
    for text in ("one", "two"):
        for name in ("0.png", "1.png"):
            Path("street", name).write_text(text if name == "1.png" else "same")
        runs = sweep("clips = ['street', 'street/%d.png', 'street/*.png']").plan.runs
        keys |= {run.step.key for run in runs}
    assert len(keys) == 6
