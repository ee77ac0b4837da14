"""The established encoders, run on the same clip as ours through ffmpeg."""

from functools import cache
from pathlib import Path

from bench.clips import convert
from bench.coding import NO_SEI
from vtools import compare, read_video, summarise

Point = tuple[float, float]
"""kbit/s and mean luma PSNR."""

# At their best for PSNR, with our default of three references, one IDR, and no SEI to pay for.
_X264 = (
    *("-c:v", "libx264", "-preset", "medium", "-tune", "psnr", "-refs", "3", "-threads", "1"),
    *("-x264-params", "keyint=infinite:scenecut=0", "-f", "h264"),
    *NO_SEI,
)
_QPS = (24, 28, 32, 36)
_ENCODERS = {  # options, which end in the quantiser's flag, and its values
    "x264_baseline": ((*_X264, "-profile:v", "baseline", "-qp"), _QPS),
    "x264_high": ((*_X264, "-profile:v", "high", "-qp"), _QPS),
    "h263p_gop4": (
        ("-c:v", "h263p", "-g", "4", "-threads", "1", "-f", "rawvideo", "-q:v"),
        (3, 5, 9, 16),
    ),
}


@cache
def peer_curve(clip: Path, encoder: str) -> list[Point]:
    """Four points of an encoder on a Y4M file. A rate is that of the whole file."""
    options, quantisers = _ENCODERS[encoder]
    stream = clip.with_suffix(".peer")
    return [_point(clip, convert(clip, stream, *options, value)) for value in quantisers]


def _point(clip: Path, stream: Path) -> Point:
    decoded = convert(stream, clip.with_suffix(".peer.yuv"), "-fps_mode", "passthrough")
    source = read_video(clip)
    score = summarise(compare(source, read_video(decoded, like=source.format)))
    return float(8 * stream.stat().st_size / 1000 * source.format.fps / score.frames), score.psnr_y
