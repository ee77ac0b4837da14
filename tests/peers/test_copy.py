"""HEVC, VP9 and AV1 from movie files."""

from functools import cache

import pytest

import vtools
from tests.peers.numbered import number_of, numbered_clip, without
from tests.support.clips import raw_bytes, y4m_bytes
from tests.support.commands import run
from tests.support.ffmpeg import ffmpeg

ENCODERS = {  # x265's GOPs are open
    "hevc": "libx265 -preset fast -x265-params keyint=8:scenecut=0:b-adapt=0:bframes=3",
    "vp9": "libvpx-vp9 -cpu-used 5 -g 8",
    "av1": "libaom-av1 -cpu-used 8 -g 8",
}


@cache
def coded(codec):
    clip = y4m_bytes(numbered_clip(), "30000/1001")
    return ffmpeg(*f"-i - -c:v {ENCODERS[codec]} -f mp4 -movflags delay_moov -".split(), input=clip)


def movie(path, codec, before="", after=""):
    (source := path.with_name("source.mp4")).write_bytes(coded(codec))
    ffmpeg(*before.split(), "-i", source, "-c", "copy", *after.split(), path)
    return path


def by_ffmpeg(path):
    return ffmpeg("-i", path, "-fps_mode", "passthrough", "-f", "rawvideo", "-")


@pytest.mark.parametrize(
    "name",
    ["hevc.mp4", "hevc.mkv", "vp9.mp4", "vp9.webm", "vp9.ivf", "av1.mp4", "av1.mkv", "av1.ivf"],
)
def test_a_movie_gives_the_frames_that_ffmpeg_gives(name, tmp_path):
    codec = name.split(".")[0]
    records = list(vtools.read_stream(path := movie(tmp_path / name, codec)))
    assert (records[0].codec, str(records[0].video.fps)) == (codec, "30000/1001")
    assert sorted(
        each.frame for each in records if isinstance(each, vtools.Packet) and each.idr
    ) == [0, 8, 16]
    assert raw_bytes(vtools.decode(records)) == by_ffmpeg(path)


@pytest.mark.parametrize(
    ("name", "before", "after"),
    [
        ("hevc.mp4", "-ss 0.35", ""),  # an edit list
        ("av1.mp4", "-ss 0.35", ""),
        ("hevc.mkv", "-ss 0.45", ""),  # leading pictures that cannot be decoded
        ("vp9.mkv", "", "-ss 0.1 -copyinkf"),
        ("hevc.mp4", "-display_rotation 90", ""),
        ("av1.mp4", "-display_rotation 90", ""),
    ],
)
def test_cuts_and_rotations(name, before, after, tmp_path):
    path = movie(tmp_path / name, name.split(".")[0], before, after)
    assert raw_bytes(vtools.decode(vtools.read_stream(path))) == by_ffmpeg(path)


@pytest.mark.parametrize("codec", ENCODERS)
@pytest.mark.parametrize("lost", [0, 2, 8, 12])
def test_freeze_shows_only_exact_frames_and_ends_at_a_key_frame(codec, lost, tmp_path):
    records = list(vtools.read_stream(movie(tmp_path / "a.mp4", codec)))
    intact = [raw_bytes([frame]) for frame in vtools.decode(records)]
    video = vtools.decode(without(records, {lost}), "freeze")
    shown = [raw_bytes([frame]) for frame in video]
    held = [frame for frame in range(24) if shown[frame] != intact[frame]]
    assert lost in held and max(held) == lost // 8 * 8 + 7 and min(held) > lost - 4
    assert all(shown[frame] == shown[frame - 1] for frame in held if frame)
    assert (video.report["conceal"], video.report["frames_repeated"]) == ("freeze", len(held))


def test_the_command_wraps_and_a_named_method_gives_way_with_a_warning(tmp_path, caplog):
    run("vt-encode", movie(tmp_path / "a.webm", "vp9"), "--copy", "-o", tmp_path / "a.vts")
    video = vtools.decode(vtools.read_stream(tmp_path / "a.vts"), "stec")
    assert [number_of(frame) for frame in video] == list(range(24))
    assert video.report["conceal"] == "ffmpeg" and "in place of stec" in caplog.text
