"""Numbers for each 4x4 block of luma, or for each macroblock."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Map = NDArray[np.float32]


def by_block(values: NDArray[Any], side: int = 1) -> NDArray[Any]:
    """Lay out as a map what is by macroblock, and then by each of its side x side parts if any."""
    rows, columns = values.shape[:2]
    rest = values.shape[3:]
    parts = values.reshape(rows, columns, side, side, *rest).swapaxes(1, 2)
    parts = parts.reshape(rows * side, columns * side, *rest)
    return parts.repeat(4 // side, 0).repeat(4 // side, 1)


def pooled(values: Map) -> Map:
    """Return the sums of 4x4 squares: from samples to blocks, or from blocks to macroblocks."""
    bands = values[0::4] + values[1::4] + values[2::4] + values[3::4]
    return bands[:, 0::4] + bands[:, 1::4] + bands[:, 2::4] + bands[:, 3::4]


def smoothed(values: Map) -> Map:
    """Return the mean of each value and of the mean of its four neighbours."""
    total: Map = 4 * values
    for sums, each in (total, values), (total.T, values.T):
        sums[1:] += each[:-1]
        sums[:-1] += each[1:]
        sums[0] += each[0]
        sums[-1] += each[-1]
    total /= 8
    return total
