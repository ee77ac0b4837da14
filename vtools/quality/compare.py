"""Score a decoded clip against its reference, frame by frame and as a whole."""

import logging
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import zip_longest
from typing import Annotated, NamedTuple

from vtools.checks import Remedy, checked
from vtools.errors import DataError
from vtools.quality.psnr import mean_squared_error, psnr
from vtools.quality.ssim import ssim as plane_ssim
from vtools.units import plural
from vtools.video.frame import Clip

log = logging.getLogger(__name__)


class FrameScore(NamedTuple):
    """The quality of one frame. PSNR is in dB, and `ssim_y` is None unless it was asked for."""

    frame: int
    psnr_y: float
    psnr_u: float
    psnr_v: float
    mse_y: float
    mse_u: float
    mse_v: float
    ssim_y: float | None


ScoreSink = Callable[[FrameScore], None]


@dataclass(frozen=True)
class ClipScore:
    """The quality of a clip. `psnr_y`, `psnr_u`, `psnr_v` and `ssim_y` are means over frames."""

    frames: int
    psnr_y: float
    psnr_u: float
    psnr_v: float
    psnr_y_global: float
    """The PSNR of the mean squared error over all frames, as ffmpeg prints it."""
    psnr_y_min: float
    worst_frame: int
    """The first frame that scores `psnr_y_min`."""
    ssim_y: float | None


@checked
def compare(reference: Clip, decoded: Clip, *, ssim: bool = False) -> Iterator[FrameScore]:
    """Score each pair of frames. The clips must agree in size and in length."""
    sizes = [f"{video.format.width}x{video.format.height}" for video in (reference, decoded)]
    if sizes[0] != sizes[1]:
        raise DataError(
            f"the reference is {sizes[0]} but the decoded video is {sizes[1]}; "
            "if it was encoded with --scale, give the same here"
        )
    if reference.format.full_range != decoded.format.full_range:
        log.info("only one of the clips is marked full-range; samples are compared as they are")
    pairs = zip_longest(reference, decoded)
    for index, (original, copy) in enumerate(pairs):
        if original is None or copy is None:
            longer = index + 1 + sum(1 for _ in pairs)
            counts = (index, longer) if original is None else (longer, index)
            raise DataError(
                f"the reference has {plural(counts[0], 'frame')} but the decoded video has "
                f"{counts[1]:,}; if it was encoded with --frames or --step, give the same here"
            )
        y, u, v = map(mean_squared_error, original, copy)
        similarity = plane_ssim(original.y, copy.y) if ssim else None
        yield FrameScore(index, psnr(y), psnr(u), psnr(v), y, u, v, similarity)


@checked
def summarise(
    scores: Annotated[Iterable[FrameScore], Remedy("pass what vtools.compare gives")],
) -> ClipScore:
    """Reduce the scores of frames to the score of their clip, in one pass."""
    frames, worst = 0, None
    y = u = v = mse = similarity = 0.0
    for score in scores:
        frames += 1
        y += score.psnr_y
        u += score.psnr_u
        v += score.psnr_v
        mse += score.mse_y
        similarity += score.ssim_y or 0.0
        if worst is None or score.psnr_y < worst.psnr_y:
            worst = score
    if worst is None:
        raise DataError("there are no frames to compare; give clips of at least one frame")
    return ClipScore(
        frames=frames,
        psnr_y=y / frames,
        psnr_u=u / frames,
        psnr_v=v / frames,
        psnr_y_global=psnr(mse / frames),
        psnr_y_min=worst.psnr_y,
        worst_frame=worst.frame,
        ssim_y=None if worst.ssim_y is None else similarity / frames,
    )
