"""Frames, and clips as streams of them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from vtools.checks import Remedy
from vtools.video.format import VideoFormat

Plane = NDArray[np.uint8]
Mask = NDArray[np.bool_]
"""A flag for each macroblock or sample, by row and column."""


class Frame(NamedTuple):
    """One 8-bit 4:2:0 picture. Rows are contiguous, but a plane may be a view of a wider one."""

    y: Plane
    u: Plane
    v: Plane


@dataclass
class Video:
    """A clip that is read once, frame by frame. A frame stays valid for as long as it is held."""

    format: VideoFormat
    frames: Iterator[Frame]
    frame_count: int | None = None
    """The length, where it is known in advance."""

    def __iter__(self) -> Iterator[Frame]:
        return iter(self.frames)


Clip = Annotated[Video, Remedy("open the clip with vtools.read_video, and pass that")]
