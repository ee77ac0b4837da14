"""The part of a reference that one search covers, at one quarter-sample phase at a time."""

from vtools.conceal.matching.template import CELL, LANES, SPAN
from vtools.conceal.options import MAX_SEARCH_RANGE
from vtools.h264.engine.interpolation import interpolate_luma
from vtools.h264.engine.planes import Planes
from vtools.jit import I16, U8, Ptr, Struct, Vec, array, average, inline, load, outline, store

_TILE = 32
_MAX_SIZE = SPAN + 2 * MAX_SEARCH_RANGE
_AREA = (_MAX_SIZE + _TILE) * (_MAX_SIZE + 2)  # with room for the lanes that run past the end


class Window(Struct):
    size: int
    pitch: int
    halves: Ptr[U8] = array(4, _AREA)  # G, b, h and j of figure 8-4
    samples: Ptr[U8] = array(_AREA)
    sums: Ptr[I16] = array(_AREA)  # of the cell whose top-left sample this is


@inline
def shape_window(window: Window, size: int) -> None:
    window.size, window.pitch = size, (size + _TILE) & -_TILE


@outline
def cut_window(window: Window, planes: Planes, left: int, top: int) -> None:
    """Interpolate the half samples, with the further row and column that quarters need."""
    pitch, rows = window.pitch, window.size + 1
    for half in range(4):
        for y in range(0, rows, _TILE):
            for x in range(0, pitch, _TILE):
                target = window.halves.at(half) + y * pitch + x
                from_x, from_y = 4 * (left + x) + 2 * (half & 1), 4 * (top + y) + (half & 2)
                interpolate_luma(target, pitch, planes, from_x, from_y, _TILE, min(_TILE, rows - y))


@inline
def _half_samples(window: Window, x: int, y: int) -> Ptr[U8]:
    return window.halves.at(2 * (y & 1) + (x & 1)) + (y >> 1) * window.pitch + (x >> 1)


@inline
def _row_sums(samples: Ptr[U8]) -> Vec:
    total = load(samples, LANES).to(I16)
    for x in range(1, CELL):
        total = total + load(samples + x, LANES).to(I16)
    return total


@outline
def select_phase(window: Window, phase_x: int, phase_y: int) -> None:
    """Fill `samples` and `sums`. A quarter sample is the mean of two on the half-sample grid."""
    x0, y0, x1, y1 = phase_x >> 1, phase_y >> 1, (phase_x + 1) >> 1, (phase_y + 1) >> 1
    if phase_x & phase_y & 1 and x0 == y0:  # e, g, p and r lie on the diagonal without G and j
        x0, x1 = x1, x0
    first, second = _half_samples(window, x0, y0), _half_samples(window, x1, y1)
    samples, sums, pitch, size = window.samples, window.sums, window.pitch, window.size
    for at in range(0, size * pitch, 64):
        store(samples + at, average(load(first + at, 64), load(second + at, 64)))
    for x in range(0, size - CELL + 1, LANES):
        column = samples + x
        a, b, c = _row_sums(column), _row_sums(column + pitch), _row_sums(column + 2 * pitch)
        for y in range(size - CELL + 1):
            d = _row_sums(column + (y + 3) * pitch)
            store(sums + y * pitch + x, (a + b) + (c + d))
            a, b, c = b, c, d
