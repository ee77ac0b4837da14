"""Resizing. It is a step of its own, so that the result never depends on the kind of file."""

from contextlib import ExitStack
from dataclasses import replace
from fractions import Fraction

from vtools.video import ffmpeg, y4m
from vtools.video.frame import Video

_MAX_ASPECT_DENOMINATOR = 4096  # H.264 has 16 bits for each term


def scaled(video: Video, size: tuple[int, int], stack: ExitStack) -> Video:
    """The video at another size and of the same shape on screen. `stack` stops the scaler."""
    old, (width, height) = video.format, size
    if size == (old.width, old.height):
        return video
    stretch = Fraction(old.width * height, old.height * width)
    aspect = old.aspect
    if stretch != 1:
        aspect = ((aspect or 1) * stretch).limit_denominator(_MAX_ASPECT_DENOMINATOR)
    source = y4m.serialise(video, old)
    resized = ffmpeg.decode(source, "the scaler's input", stack, [f"scale={width}:{height}"])
    format = replace(old, width=width, height=height, aspect=aspect)
    return Video(format, resized.frames, video.frame_count)
