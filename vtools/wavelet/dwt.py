"""The 9/7 wavelet transform of a plane, by lifting, with mirrored edges, for any size.

Each level has an area of its own, in which a row holds its low half and then its high half, and
low and high rows alternate. So every step runs over whole vectors.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from vtools.jit import (
    F32,
    I16,
    Const,
    Ptr,
    Struct,
    Vec,
    inline,
    interleave,
    kernel,
    load,
    pointer,
    store,
    table,
)
from vtools.wavelet.planes import LANES, Samples, blank, padded, rows_of, to_samples

# Daubechies and Sweldens, "Factoring Wavelet Transforms into Lifting Steps".
_STEPS = table(F32, [-1.586134342, -0.052980118, 0.882911076, 0.443506852])
_SCALE = 1.149604398

LL, HL, LH, HH = range(4)
"""The first letter is the horizontal filter."""


class _Level(Struct):
    width: int
    height: int
    stride: int
    start: int


class Subband(NamedTuple):
    level: int
    """0 is the finest."""
    orientation: int
    width: int
    height: int
    start: int
    stride: int
    norm: float
    """What makes its coefficients nearly orthonormal. The lifting leaves this to the quantiser."""

    def view(self, data: NDArray[np.float32]) -> NDArray[np.float32]:
        """The subband's coefficients in a pyramid's data, by row and column."""
        strides = self.stride * data.itemsize, data.itemsize
        return np.ndarray(
            (self.height, self.width), data.dtype, data, self.start * data.itemsize, strides
        )


@inline
def _lift(target: Ptr[F32], before: Ptr[F32], after: Ptr[F32], count: int, gain: float) -> None:
    for i in range(0, count, LANES):
        pairs = load(before + i, LANES) + load(after + i, LANES)
        store(target + i, load(target + i, LANES) + pairs * gain)


@kernel
def _lift_row(low: Ptr[F32], high: Ptr[F32], width: int, step: int, gain: float) -> None:
    lows, highs = width + 1 >> 1, width >> 1
    if step & 1:
        high[-1], high[highs] = high[0], high[highs - 1]
        _lift(low, high - 1, high, lows, gain)
    else:
        low[lows] = low[lows - 1]
        _lift(high, low, low + 1, highs, gain)


@kernel
def _lift_columns(area: Ptr[F32], level: _Level, step: int, gain: float) -> None:
    stride, last = level.stride, level.height - 1
    for y in range(1 - (step & 1), level.height, 2):
        above, below = abs(y - 1), last - abs(last - y - 1)
        _lift(area + y * stride, area + above * stride, area + below * stride, stride, gain)


@inline
def _split(source: Ptr[Any], stride: int, area: Ptr[F32], level: _Level, scratch: Ptr[F32]) -> None:
    half = level.stride >> 1
    low, high = scratch, scratch + half + 2 * LANES
    for y in range(level.height):
        for i in range(0, half, LANES):
            pairs = load(source + y * stride + 2 * i, 2 * LANES).to(F32)
            store(low + i, pairs.part(0, LANES, 2))
            store(high + i, pairs.part(1, LANES, 2))
        for step in range(4 if level.width > 1 else 0):
            _lift_row(low, high, level.width, step, _STEPS[step])
        for i in range(0, half, LANES):
            store(area + y * level.stride + i, load(low + i, LANES))
            store(area + y * level.stride + half + i, load(high + i, LANES))
    for step in range(4 if level.height > 1 else 0):
        _lift_columns(area, level, step, _STEPS[step])


@inline
def _unchanged(values: Vec) -> Vec:
    return values


@inline
def _merge(
    area: Ptr[F32], level: _Level, target: Ptr[Any], stride: int, scratch: Ptr[F32], convert: Const
) -> None:
    half = level.stride >> 1
    low, high = scratch, scratch + half + 2 * LANES
    for step in range(3 if level.height > 1 else -1, -1, -1):
        _lift_columns(area, level, step, -_STEPS[step])
    for y in range(level.height):
        for i in range(0, half, LANES):
            store(low + i, load(area + y * level.stride + i, LANES))
            store(high + i, load(area + y * level.stride + half + i, LANES))
        for step in range(3 if level.width > 1 else -1, -1, -1):
            _lift_row(low, high, level.width, step, -_STEPS[step])
        for i in range(0, level.width, LANES):
            pairs = interleave(load(low + (i >> 1), 8), load(high + (i >> 1), 8))
            store(target + y * stride + i, convert(pairs))


@kernel
def _analyse(
    samples: Ptr[I16], data: Ptr[F32], levels: Ptr[_Level], count: int, scratch: Ptr[F32]
) -> None:
    _split(samples, levels[0].stride, data, levels[0], scratch)
    for i in range(1, count):
        finer = levels[i - 1]
        _split(data + finer.start, 2 * finer.stride, data + levels[i].start, levels[i], scratch)


@kernel
def _synthesise(
    data: Ptr[F32], levels: Ptr[_Level], count: int, samples: Ptr[I16], scratch: Ptr[F32]
) -> None:
    for i in range(count - 1, 0, -1):
        area, finer = data + levels[i].start, levels[i - 1]
        _merge(area, levels[i], data + finer.start, 2 * finer.stride, scratch, _unchanged)
    _merge(data, levels[0], samples, levels[0].stride, scratch, to_samples)


class Pyramid:
    """The coefficients of one plane, and the transforms into and out of them."""

    def __init__(self, width: int, height: int, depth: int) -> None:
        self._size, self._depth = (width, height), depth
        self._scratch = pointer(np.zeros(padded(width) + 3 * LANES, np.float32))
        levels, bands = np.zeros(depth, _Level.dtype), []
        start, norm = 0, 1.0
        for level in range(depth):
            stride = padded(width)
            levels[level] = width, height, stride, start
            across, down = _halves(width), _halves(height)
            for orientation in (HH, LH, HL, LL)[: 3 + (level == depth - 1)]:
                right, below = orientation & 1, orientation >> 1
                (columns, gain_x), (rows, gain_y) = across[right], down[below]
                first = start + below * stride + right * stride // 2
                gain = norm * gain_x * gain_y
                bands.append(Subband(level, orientation, columns, rows, first, 2 * stride, gain))
            start += (height + 1) * stride
            width, height, norm = across[0][0], down[0][0], norm * across[0][1] * down[0][1]
        self._levels = pointer(levels)
        self.bands = [band for band in reversed(bands) if band.width and band.height]
        """Coarsest first."""
        self.data = np.zeros(start, np.float32)
        self.pointer: Ptr[F32] = pointer(self.data)

    def analyse(self, samples: Samples) -> None:
        _analyse(rows_of(samples), self.pointer, self._levels, self._depth, self._scratch)

    def synthesise(self) -> Samples:
        """The plane. This uses up the coefficients."""
        samples = blank(*self._size)
        _synthesise(self.pointer, self._levels, self._depth, rows_of(samples), self._scratch)
        return samples


def _halves(length: int) -> tuple[tuple[int, float], tuple[int, float]]:
    """The length and the norm of the low and the high half. One sample is not filtered."""
    return ((length + 1) // 2, _SCALE if length > 1 else 1.0), (length // 2, 1 / _SCALE)
