"""A picture in bands of rows, so that the next can start before it is finished."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vtools.h264.engine.deblock import deblock_row
from vtools.h264.engine.picture_data import PictureData
from vtools.h264.engine.planes import BORDER
from vtools.jit import U8, Const, Ptr, copy, inline, kernel, splat, store

ALL_LINES = 1 << 30
"""Stands for the whole picture with its lower border."""
_LEAST_MBS = 40  # in a band, so that Python's share of it is small
_BANDS_A_THREAD = 4  # a picture follows its reference by two to four bands
_UNSETTLED = 4  # lines that deblocking the next row may change, made even for chroma


class RowBand(NamedTuple):
    stop: int
    """Where it ends, in the order of coding."""
    bottom: int
    """The line below the lowest macroblock so far."""
    filtered: int
    """The rows that can be deblocked after it, as no intra prediction needs them any more."""


def bands_of(order: NDArray[np.int32], mb_width: int, threads: int) -> list[RowBand]:
    """Cut up the macroblock addresses, which with slice groups are not in raster order."""
    count, rows = len(order), order // mb_width
    size = max(count // (_BANDS_A_THREAD * threads), _LEAST_MBS, mb_width)
    size = round(size / mb_width) * mb_width
    bands = [
        RowBand(stop, 16 * int(rows[:stop].max() + 1), max(int(rows[stop:].min()) - 1, 0))
        for stop in range(size, count, size)
    ]
    return [*bands, RowBand(count, ALL_LINES, count // mb_width)]


@inline
def _extend_lines(
    origin: Ptr[U8], stride: int, width: int, height: int, top: int, bottom: int, border: Const
) -> None:
    for y in range(top, bottom):
        line = origin + y * stride
        store(line - border, splat(U8, border, line[0]))
        store(line + width, splat(U8, border, line[width - 1]))
    first, last = origin - border, origin - border + (height - 1) * stride
    for y in range(1, border + 1):
        if top == 0:
            copy(first - y * stride, first, width + 2 * border)
        if bottom == height:
            copy(last + y * stride, last, width + 2 * border)


@kernel
def finish_rows(picture: PictureData, first: int, last: int) -> int:
    """Deblock rows from `first` up to `last`, extend the borders, and count the final lines."""
    for mb_y in range(first, last):
        deblock_row(picture, mb_y)
    planes = picture.planes
    stride, width, height = planes.stride, planes.width, planes.height
    top = max(16 * first - _UNSETTLED, 0)
    bottom = height if last == picture.mb_height else 16 * last - _UNSETTLED
    _extend_lines(planes.luma, stride, width, height, top, bottom, BORDER)
    for plane in range(2):
        origin = planes.chroma + plane * (stride >> 1)
        _extend_lines(origin, stride, width >> 1, height >> 1, top >> 1, bottom >> 1, BORDER // 2)
    return ALL_LINES if bottom == height else bottom
