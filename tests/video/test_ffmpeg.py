import io
import os
import subprocess
from fractions import Fraction

import numpy as np
import pytest
from PIL import Image

from tests.support.clips import moving_clip, raw_bytes, y4m_bytes
from tests.support.ffmpeg import ffmpeg
from vtools import DataError, OptionError, VideoFormat, read_video

CLIP = moving_clip(176, 144, 12)  # more than a pipe holds
Y4M = y4m_bytes(CLIP, 10)
LOSSLESS = ("-c:v", "libx264", "-preset", "ultrafast", "-qp", 0)


@pytest.fixture(scope="module")
def movies(tmp_path_factory):
    """The clip with a sound track, in each kind of file."""
    folder = tmp_path_factory.mktemp("movies")
    inputs = ("-i", "-", "-f", "lavfi", "-i", "sine=d=1")
    ffmpeg(*inputs, *LOSSLESS, folder / "clip.mp4", input=Y4M)
    for name, *options in (["clip.mkv"], ["clip.ts"], ["indexed.mp4", "-movflags", "faststart"]):
        ffmpeg("-i", folder / "clip.mp4", "-c", "copy", *options, folder / name)
    return folder


@pytest.fixture
def children(monkeypatch):
    started, popen = [], subprocess.Popen

    def record(*arguments, **options):
        started.append(popen(*arguments, **options))
        return started[-1]

    monkeypatch.setattr(subprocess, "Popen", record)
    return started


@pytest.mark.parametrize("name", ["clip.mp4", "clip.mkv", "clip.ts"])
@pytest.mark.parametrize("seekable", [True, False])
def test_movies_come_back_exactly(movies, name, seekable):
    video = read_video(movies / name if seekable else io.BytesIO((movies / name).read_bytes()))
    assert video.format == VideoFormat(176, 144, Fraction(10))
    assert raw_bytes(video) == raw_bytes(CLIP)


@pytest.mark.parametrize(
    "name", ["-i", "pipe:0", "concat:a|b", "a b%03d.png", "영상.mp4", "misleading_cif.yuv"]
)
def test_a_name_is_only_a_name(movies, tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    (tmp_path / name).write_bytes((movies / "clip.mp4").read_bytes())
    assert raw_bytes(read_video(name)) == raw_bytes(CLIP)


def test_a_playlist_cannot_open_other_files(movies, monkeypatch):
    monkeypatch.chdir(movies)
    (movies / "list").write_text("ffconcat version 1.0\nfile clip.mkv\n")
    assert ffmpeg("-i", "list", "-f", "rawvideo", "-") == raw_bytes(CLIP)
    with pytest.raises(DataError, match="cannot read list"):
        read_video("list")


@pytest.mark.parametrize("name", ["clip.mp4", "clip.mkv", "clip.ts"])
def test_size_does_not_make_a_movie_raw(movies, name):
    with pytest.raises(OptionError, match="is 176x144"):
        read_video(movies / name, size=(2, 2))


@pytest.mark.parametrize("name", ["clip.mp4", "indexed.mp4", "clip.mkv"])
def test_half_a_movie_is_an_error(movies, name):
    data = (movies / name).read_bytes()
    with pytest.raises(DataError, match=r"cut short|whole video file"):
        list(read_video(io.BytesIO(data[: len(data) // 2])))


def test_what_is_not_video_is_refused():
    with pytest.raises(DataError, match="cannot read"):
        read_video(io.BytesIO(b"neither sound nor pictures\n"))
    with pytest.raises(DataError, match="no video"):
        read_video(io.BytesIO(ffmpeg("-f", "lavfi", "-i", "sine=d=0.1", "-f", "wav", "-")))


def test_a_varying_rate_drops_and_doubles_nothing(tmp_path):
    timing = ("-vf", "settb=1/1000,setpts='if(lt(N,6),N*10,N*300)'", "-enc_time_base", "1/1000")
    ffmpeg("-i", "-", *timing, "-fps_mode", "vfr", *LOSSLESS, tmp_path / "vfr.mp4", input=Y4M)
    assert raw_bytes(read_video(tmp_path / "vfr.mp4")) == raw_bytes(CLIP)


def test_range_and_aspect_survive(tmp_path):
    marked = Y4M.replace(b" Ip", b" Ip A12:11 XCOLORRANGE=FULL", 1)
    ffmpeg("-i", "-", *LOSSLESS, tmp_path / "full.mp4", input=marked)
    video = read_video(tmp_path / "full.mp4")
    assert video.format == VideoFormat(176, 144, Fraction(10), Fraction(12, 11), full_range=True)
    assert raw_bytes(video) == raw_bytes(CLIP)


def test_rgb_white_matches_the_stated_range():
    white = ("-f", "lavfi", "-i", "color=white:16x16,format=rgb24", "-frames:v", 1)
    video = read_video(io.BytesIO(ffmpeg(*white, "-c:v", "png", "-f", "image2pipe", "-")))
    assert not video.format.full_range
    assert (next(iter(video)).y == 235).all()


@pytest.mark.parametrize("pixels", ["yuv422p", "yuv444p", "yuv411p", "yuv420p10le"])
def test_other_y4m_is_converted_and_its_end_checked(pixels):
    data = ffmpeg(
        "-i", "-", "-pix_fmt", pixels, "-strict", -1, "-f", "yuv4mpegpipe", "-", input=Y4M
    )
    for frame, original in zip(read_video(io.BytesIO(data)), CLIP, strict=True):
        assert np.array_equal(frame.y, original.y)
        assert np.abs(frame.u.astype(int) - original.u).mean() < 5
    with pytest.raises(DataError, match="cut short in frame 11"):
        list(read_video(io.BytesIO(data[:-1])))


def test_an_older_tag_for_the_colour_format():
    frame = CLIP[0].y.tobytes() + bytes([9]) * (2 * 176 * 144)
    [found] = read_video(io.BytesIO(b"YUV4MPEG2 W176 H144 F10:1 XYSCSS=444\nFRAME\n" + frame))
    assert np.array_equal(found.y, CLIP[0].y)
    assert (found.u == 9).all()


@pytest.mark.skipif(os.name != "posix", reason="needs a shell script")
def test_an_ffmpeg_that_is_too_old_is_named(movies, tmp_path, monkeypatch):
    (old := tmp_path / "ffmpeg").write_text("#!/bin/sh\necho file pipe >&2; exit 1\n")
    old.chmod(0o755)
    monkeypatch.setenv("IMAGEIO_FFMPEG_EXE", str(old))
    with pytest.raises(DataError, match="too old"):
        read_video(movies / "clip.mp4")


def test_grey_y4m_keeps_its_levels():
    frames = b"".join(b"FRAME\n" + frame.y.tobytes() for frame in CLIP)
    video = read_video(io.BytesIO(b"YUV4MPEG2 W176 H144 F10:1 Cmono\n" + frames))
    for frame, original in zip(video, CLIP, strict=True):
        assert np.array_equal(frame.y, original.y)
        assert (frame.u == 128).all()


def test_scaling_is_the_same_from_every_kind_of_file(movies):
    filters = "scale=89:36:flags=bicubic+accurate_rnd+bitexact,framestep=2"
    expected = ffmpeg("-i", "-", "-vf", filters, "-f", "rawvideo", "-", input=Y4M)
    for source in (movies / "clip.mp4", io.BytesIO(Y4M), io.BytesIO(raw_bytes(CLIP))):
        video = read_video(source, size=(176, 144), fps=10, step=2, scale=(89, 36))
        assert video.format == VideoFormat(89, 36, Fraction(5), aspect=Fraction(44, 89))
        assert raw_bytes(video) == expected


def test_an_error_comes_through_the_scaler():
    with pytest.raises(DataError, match="cut short in frame 11"):
        list(read_video(io.BytesIO(Y4M[:-1]), scale=(32, 32)))


def test_ffmpeg_ends_with_the_last_frame_wanted_or_when_dropped(movies, children):
    finished = read_video(movies / "clip.mkv", frames=2, scale=(640, 480))
    assert len(list(finished)) == 2
    read_video(movies / "clip.mkv", scale=(640, 480))
    assert len(children) >= 4
    assert all(child.returncode is not None for child in children)


def test_ffmpeg_dying_is_not_the_end_of_the_clip(movies, children):
    video = read_video(movies / "clip.mkv")
    children[-1].kill()
    with pytest.raises(DataError, match="ffmpeg cannot read"):
        list(video)


def test_a_phone_clip_is_turned_upright(movies, tmp_path):
    ffmpeg("-display_rotation", 90, "-i", movies / "clip.mp4", "-c", "copy", tmp_path / "a.mov")
    for frame, original in zip(read_video(tmp_path / "a.mov"), CLIP, strict=True):
        assert np.array_equal(frame.y, np.rot90(original.y))


@pytest.mark.parametrize("pixels", ["yuv422p10le", "gray", "bgr0"])
def test_a_conversion_is_named_and_keeps_an_odd_size(tmp_path, caplog, pixels):
    clip = y4m_bytes(moving_clip(51, 37, 2))
    ffmpeg("-i", "-", "-pix_fmt", pixels, "-c:v", "ffv1", tmp_path / "a.mkv", input=clip)
    with caplog.at_level("INFO"):
        assert [frame.y.shape for frame in read_video(tmp_path / "a.mkv")] == [(37, 51)] * 2
    assert "is converted to 8-bit 4:2:0" in caplog.text


def test_a_gif_gives_each_frame_once_whatever_its_delays(tmp_path):
    first, *rest = (Image.fromarray(frame.y) for frame in CLIP[:4])
    first.save(tmp_path / "a.gif", append_images=rest, duration=[20, 500, 0, 70], loop=0)
    assert len(list(read_video(tmp_path / "a.gif"))) == 4
