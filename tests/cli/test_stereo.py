"""Two views through the commands."""

import json

import numpy as np
import pytest

from tests.support.clips import raw_bytes, stereo_clip, y4m_bytes
from tests.support.commands import pipeline, refusal, run
from vtools import Frame


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    left, right = stereo_clip(64, 48, 6, 10)
    pairs = zip(left, right, strict=True)
    stacked = [Frame(*map(np.vstack, zip(*pair, strict=True))) for pair in pairs]
    for name, frames in ("left", left), ("right", right), ("tab", stacked), ("short", right[:4]):
        (tmp_path / f"{name}.y4m").write_bytes(y4m_bytes(frames))
    return tmp_path


def test_the_recon_is_both_views_side_by_side(files):
    run("vt-encode", "left.y4m", "--right", "right.y4m", "--recon", "recon.y4m", "-o", "both.264")
    assert (
        run("vt-decode", "both.264", "--view", "sbs").stdout == (files / "recon.y4m").read_bytes()
    )


def test_a_view_scores_alike_against_its_file_and_a_packed_source(files):
    decoded = pipeline(
        ("vt-encode", "tab.y4m", "--stereo", "tab", "--slice-mbs", 1),
        ("vt-channel", "--loss", "10%", "--only", "right"),
        ("vt-decode", "--view", "right", "--conceal", "stereo", "--report", "report.json"),
    )
    assert json.loads((files / "report.json").read_text())["paths"]["pair"]
    alone, packed, paired = (
        json.loads(run("vt-psnr", *source, "--json", input=decoded).stdout)
        for source in (
            ["right.y4m"],
            ["tab.y4m", "--stereo", "tab", "--view", "right"],
            ["left.y4m", "--right", "right.y4m", "--view", "right"],
        )
    )
    assert alone == packed == paired
    assert alone["psnr_y"] > 27


def test_views_of_unequal_length_leave_no_output(files):
    outputs = "-o", "both.vts", "--recon", "recon.y4m"
    line = refusal("vt-encode", "left.y4m", "--right", "short.y4m", *outputs, status=1)
    assert "--frames 4" in line
    assert not [*files.glob("*both*"), *files.glob("*recon*")]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (
            ["vt-encode", "absent.y4m", "--right", "right.y4m", "--fmo", "wipe"],
            "--fmo cannot",
        ),
        (["vt-psnr", "left.y4m", "right.y4m", "--view", "right"], "needs two views"),
        (["vt-psnr", "tab.y4m", "right.y4m", "--stereo", "tab"], "choose with --view"),
    ],
)
def test_refusals(files, arguments, words):
    assert words in refusal(*arguments, status=2)


@pytest.mark.parametrize("options", [(), ("--scale", "32x32", "--step", 2)], ids=str)
def test_a_raw_right_view_is_like_the_left_and_each_view_has_a_long_start_code(tmp_path, options):
    left, right = stereo_clip(64, 48, 4, 4)
    (tmp_path / "left_64x48_30.yuv").write_bytes(raw_bytes(left))
    (tmp_path / "right.yuv").write_bytes(raw_bytes(right))
    names = "left_64x48_30.yuv", "--right", "right.yuv", "-o", "pair.264"
    run("vt-encode", *names, "--slice-mbs", 2, *options, cwd=tmp_path)
    stream = (tmp_path / "pair.264").read_bytes()
    extensions = [stream.count(start + bytes([0x74])) for start in (b"\0\0\0\1", b"\0\0\1")]
    assert extensions == [1, 2 if options else 6]  # of the IDR picture
