"""ffmpeg's decode, our decode and the encoder's reconstruction are the same."""

import subprocess
import sys

import pytest

from tests.h264.encoder.coding import decoded, encoded, flashing_squares, luma_psnr, noise
from tests.support.clips import moving_clip, raw_bytes
from tests.support.commands import environment
from tests.support.ffmpeg import ffmpeg_decode
from tests.support.h264 import annexb_of
from tests.support.shared import shared_file
from vtools import read_video
from vtools.coding.options import FMO_MAPS, PRESETS

SIZES = [(16, 16), (50, 38), (176, 144)]
OPTIONS = [
    {"preset": "fast", "refs": 1},
    {"preset": "slow", "refs": 2},
    {"refs": 16},
    {"idr_period": 1},
    {"idr_period": 4, "slice_mbs": 5},
    {"slice_bytes": 80},
    {"slice_mbs": 1},
    {"constrained_intra": True, "intra_refresh": 3, "slice_bytes": 200},
    {"intra_refresh": 1},
    {"bitrate": 30_000},
    {"profile": "high", "preset": "fast", "refs": 16},
    {"profile": "high", "constrained_intra": True, "intra_refresh": 3, "slice_bytes": 80},
    {"gop": 2, "preset": "slow", "refs": 4, "slice_mbs": 5},
    {"gop": 4, "refs": 16, "slice_mbs": 1, "bitrate": 200_000},
    {"gop": 8, "idr_period": 13, "slice_bytes": 80, "constrained_intra": True},
    {"gop": 4, "profile": "baseline", "idr_period": 1},
]


def check(frames, **options):
    result = encoded(frames, **options)
    recon = raw_bytes(result.recon)
    assert len(recon) == len(raw_bytes(frames))
    assert b"".join(decoded(result.records)) == recon
    if "fmo" not in options:
        assert ffmpeg_decode(annexb_of(result.records)) == recon
    return result


@pytest.mark.parametrize("qp", range(52))
@pytest.mark.parametrize("gop", [1, 2], ids=["baseline", "high"])
def test_every_quantiser(qp, gop):
    frames = moving_clip(50, 38, 4, (3, -1), seed=qp)
    result = check(frames, qp=qp, gop=gop, preset=PRESETS[qp % 3])
    step = 2 ** ((max(header.qp for header in result.headers) - 4) / 6)
    assert 255**2 / 10 ** (luma_psnr(frames, result.recon) / 10) < step**2 / 4 + 0.2


@pytest.mark.parametrize("size", SIZES, ids=str)
@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_sizes_and_options(size, options):
    check(moving_clip(*size, 36 if size[0] < 100 else 8, (-3, 2)), **options)


@pytest.mark.parametrize(
    "options", [{"qp": 0}, {"qp": 30, "slice_bytes": 1200}, {"qp": 51}], ids=str
)
def test_1080p(options):
    check(moving_clip(1920, 1080, 2, (9, 5)), preset="fast", **options)


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("gop", [1, 8], ids=["baseline", "high"])
def test_real_footage(preset, gop):
    frames = list(read_video(shared_file("clips/carphone_qcif.mkv"), frames=12))
    check(frames, preset=preset, gop=gop, qp=22)


@pytest.mark.parametrize("size", SIZES, ids=str)
@pytest.mark.parametrize("fmo", FMO_MAPS)
def test_slice_groups(size, fmo):
    check(moving_clip(*size, 4), fmo=fmo, slice_bytes=80)


@pytest.mark.parametrize("fmo", FMO_MAPS[:3])
@pytest.mark.parametrize("groups", [3, 8])
def test_many_slice_groups(fmo, groups):
    result = check(moving_clip(176, 144, 2), fmo=fmo, slice_groups=groups)
    assert len(result.packets) == 2 * groups


@pytest.mark.parametrize("qp", [0, 4, 20, 40, 51])
@pytest.mark.parametrize(
    "frames",
    [noise(48, 32, 3), noise(48, 32, 3, (0, 255)), flashing_squares(48, 32, 3)],
    ids=["noise", "binary", "squares"],
)
@pytest.mark.parametrize("gop", [1, 2], ids=["baseline", "high"])
def test_extreme_pictures(frames, qp, gop):
    result = check(frames, qp=qp, gop=gop)
    if qp == 0:  # levels that Baseline cannot send must not cost quality
        assert luma_psnr(frames, result.recon) > 55


@pytest.mark.parametrize("size", [(1, 1), (51, 37)], ids=str)
def test_an_odd_size_comes_back_and_plays_as_the_next_even_one(size):
    width, height = size
    result = encoded(moving_clip(width, height, 3))
    assert result.recon[0].y.shape == (height, width)
    assert b"".join(decoded(result.records)) == raw_bytes(result.recon)
    assert len(ffmpeg_decode(annexb_of(result.records))) == 3 * (width + 1) * (height + 1) * 3 // 2


def test_the_kernels_stay_in_bounds():
    script = """if True:
        from tests.h264.encoder.coding import encoded, noise
        from tests.support.clips import moving_clip
        for size in (2, 2), (50, 38), (96, 80):
            for frames in moving_clip(*size, 6, (-21, 17)), moving_clip(*size, 6, (30, -9)):
                encoded(frames, preset="slow", refs=5, intra_refresh=3, fmo="wipe", slice_bytes=50)
                encoded(frames, qp=40)
                encoded(frames, preset="slow", refs=5, gop=4, slice_bytes=50)
            for gop in 1, 2:
                encoded(noise(*size, 3, (0, 0, 0, 1, 255)), qp=0, slice_mbs=1, gop=gop)
    """
    env = environment({"VTOOLS_CHECKED": "1"})
    result = subprocess.run([sys.executable, "-c", script], env=env, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr[-3000:]
