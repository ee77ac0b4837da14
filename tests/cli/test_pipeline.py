"""The five tools at once, as the README joins them."""

import json

from tests.support.clips import moving_clip, y4m_bytes
from tests.support.commands import pipeline, start


def test_a_cold_cache_gives_what_a_warm_one_does(tmp_path):
    clip, cache = tmp_path / "clip.y4m", tmp_path / "cache"
    clip.write_bytes(y4m_bytes(moving_clip(176, 144, 30)))
    commands = (
        ("vt-encode", clip, "--qp", 28, "--slice-bytes", 80, "--fmo", "dispersed"),
        ("vt-extract",),
        ("vt-channel", "--loss", "5%", "--burst", 3, "--seed", 1, "--spare-first"),
        ("vt-decode", "--conceal=stec", "--report", tmp_path / "decode.json"),
        ("vt-psnr", clip, "--json"),
    )
    cold = json.loads(pipeline(*commands, env={"VTOOLS_CACHE": str(cache)}))
    compiled = {path: path.stat().st_mtime_ns for path in cache.glob("*.o")}
    warm = json.loads(pipeline(*commands, env={"VTOOLS_CACHE": str(cache)}))

    assert cold == warm
    assert cold["frames"] == 30
    assert json.loads((tmp_path / "decode.json").read_text())["macroblocks_concealed"] > 0
    assert compiled
    assert compiled == {path: path.stat().st_mtime_ns for path in cache.glob("*.o")}


def test_one_slip_is_one_error(tmp_path):
    processes = [start("vt-encode", tmp_path / "mistyped.mp4")]
    for command in (
        ("vt-extract",),
        ("vt-channel", "--loss=5%"),
        ("vt-decode", "-q"),
        ("vt-encode",),
    ):
        processes.append(start(*command, stdin=processes[-1].stdout))
    first, *rest = (process.communicate()[1].decode() for process in processes)
    assert first.startswith("vt-encode: error: ")
    assert [line.split(": ", 1)[1] for line in rest] == ["stopped: the input is empty\n"] * 4
    assert [process.returncode for process in processes] == [1] * 5
