import json

import pytest

from tests.support.clips import moving_clip, raw_bytes, y4m_bytes
from tests.support.commands import refusal, run
from tests.support.ffmpeg import ffmpeg_decode


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "clip.y4m").write_bytes(y4m_bytes(moving_clip()))


def test_recon_is_what_vt_decode_shows(tmp_path):
    options = "--slice-bytes 80 --fmo dispersed --recon recon.y4m --report report.json"
    stream = run("vt-encode", "clip.y4m", *options.split()).stdout
    assert run("vt-decode", input=stream).stdout == (tmp_path / "recon.y4m").read_bytes()
    report = json.loads((tmp_path / "report.json").read_text())
    assert report["frames"] == 8
    assert report["options"].items() >= {"qp": 28, "slice_bytes": 80, "fmo": "dispersed"}.items()


def test_raw_input_with_clip_options_to_annex_b(tmp_path):
    (tmp_path / "clip_64x48_30.yuv").write_bytes(raw_bytes(moving_clip()))
    options = "--step 2 --frames 3 --scale 32x24 --bitrate 50k --recon recon.yuv -o clip.264"
    run("vt-encode", "clip_64x48_30.yuv", *options.split())
    recon = (tmp_path / "recon.yuv").read_bytes()
    assert len(recon) == 3 * 32 * 24 * 3 // 2
    assert ffmpeg_decode((tmp_path / "clip.264").read_bytes()) == recon


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--qp 52", "from 0 to 51"),
        ("--qp 20 --bitrate 64k", "give one"),
        ("--refs 0", "from 1 to 16"),
        ("--slice-bytes 0", "at least 1"),
        ("--slice-groups 4 --fmo wipe", "applies only"),
        ("--intra-refresh 10 --idr-period 5", "shorter than --idr-period"),
        ("--recon clip.y4m", "clip.y4m"),
    ],
)
def test_bad_options_are_refused(options, words, tmp_path):
    assert words in refusal("vt-encode", "clip.y4m", *options.split(), "-o", "out.vts", status=2)
    assert [path.name for path in tmp_path.iterdir()] == ["clip.y4m"]


def test_a_clip_that_is_cut_short_leaves_neither_output(tmp_path):
    clip = y4m_bytes(moving_clip())[:-100]
    refusal("vt-encode", "-o", "out.vts", "--recon", "recon.y4m", input=clip, status=1)
    assert [path.name for path in tmp_path.iterdir()] == ["clip.y4m"]


def test_a_rate_in_the_wrong_unit_gets_a_hint():
    clip = y4m_bytes(moving_clip(frames=2))
    assert "for kbit/s, write 500k" in run("vt-encode", "--bitrate", 500, input=clip).stderr
