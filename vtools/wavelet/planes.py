"""Pictures as the transforms hold them: signed, with fractional bits, in rows of whole vectors."""

import numpy as np
from numpy.typing import NDArray

from vtools.jit import F32, I16, U8, Ptr, Vec, clip, inline, kernel, load, pointer, select, store
from vtools.video.format import VideoFormat
from vtools.video.frame import Frame, Plane

LANES = 16
FRACTION = 4
"""A sample s is held as (s - 128) << FRACTION."""

Samples = NDArray[np.int16]
"""One plane, as a view of an array whose rows are padded to pairs of vectors."""

Components = list[Samples]
"""Y, U and V, or Y alone."""


@inline
def to_samples(values: Vec) -> Vec:
    """Round floats, halves away from zero."""
    limited = clip(values, -32000.0, 32000.0)
    return select(limited < 0.0, limited - 0.5, limited + 0.5).to(I16)


@inline
def to_floats(row: Ptr[I16]) -> Vec:
    return load(row, LANES).to(F32)


@inline
def to_bytes(row: Ptr[I16]) -> Vec:
    return ((load(row, LANES) >> FRACTION - 1) + 257 >> 1).saturate(U8)


@kernel
def _narrow(source: Ptr[I16], target: Ptr[U8], count: int) -> None:
    for i in range(0, count, LANES):
        store(target + i, to_bytes(source + i))


def padded(width: int) -> int:
    return -(-width // (2 * LANES)) * 2 * LANES


def plane_sizes(video: VideoFormat) -> list[tuple[int, int]]:
    """The width and height of Y, U and V."""
    return [(video.width, video.height), *[(video.chroma_width, video.chroma_height)] * 2]


def blank(width: int, height: int) -> Samples:
    """A plane of middle grey."""
    return np.zeros((height, padded(width)), np.int16)[:, :width]


def rows_of(samples: Samples) -> Ptr[I16]:
    """Point to a plane and its padding. The stride is `padded(width)`."""
    assert isinstance(samples.base, np.ndarray)
    return pointer(samples.base)


def from_frame(frame: Frame) -> Components:
    picture = [blank(*plane.shape[::-1]) for plane in frame]
    for samples, plane in zip(picture, frame, strict=True):
        np.subtract(plane, 128, out=samples, dtype=np.int16)
        samples <<= FRACTION
    return picture


def to_plane(samples: Samples) -> Plane:
    height, width = samples.shape
    plane = np.empty((height, padded(width)), np.uint8)
    _narrow(rows_of(samples), pointer(plane), plane.size)
    return plane[:, :width]


def to_frame(picture: Components) -> Frame:
    return Frame(*map(to_plane, picture))
