"""The residual of an 8x8 luma block, from samples to levels."""

import numpy as np

from vtools.h264.encoder.choose.quantise import ERROR_UNITS, LEAST_BITS, NEAREST, most_removed
from vtools.h264.encoder.forward import forward_8x8
from vtools.h264.encoder.scan_order import ZIGZAG_8X8
from vtools.h264.encoder.state import Coder
from vtools.h264.engine.macroblock import LUMA_8X8_BLOCK, QUADRANT_BITS, Macroblock
from vtools.h264.engine.scaling import NORM_ADJUST_8X8
from vtools.h264.engine.scans import SCAN_8X8
from vtools.jit import (
    I16,
    I32,
    U8,
    Const,
    Ptr,
    inline,
    load,
    load_block,
    outline,
    select,
    shuffle,
    splat,
    stack,
    store,
    store_block,
    table,
    trailing_zeros,
)

_ROW_NORMS = [8, 578 / 64, 5, 578 / 64] * 2  # squared, of the transform's matrix
_RECIPROCALS = 2**24 / (np.outer(_ROW_NORMS, _ROW_NORMS).ravel() * NORM_ADJUST_8X8.values)
_FACTORS = table(I32, _RECIPROCALS[:, list(ZIGZAG_8X8)].round())
"""By qp % 6 and position: a level is coefficient x factor >> 16 + qp // 6."""
_WORTH_A_LOOK = 0.7  # steps
_THRESHOLDS = table(
    I16, [_WORTH_A_LOOK * 2 ** (16 + qp // 6) / _RECIPROCALS[qp % 6] for qp in range(52)]
)


@outline
def quantise_8x8(
    c: Coder, source: Ptr[U8], prediction: Ptr[U8], pitch: int, levels: Ptr[I16], entropy: Const
) -> tuple[float, int]:
    """Transform and quantise an 8x8 block. Return its cost, and how many levels are not zero."""
    qp = c.qp
    coefficients = forward_8x8(load_block(source, 16, 8, 8), load_block(prediction, pitch, 8, 8))
    store_block(levels, 16, 8, splat(I16, 64, 0))
    if not (abs(coefficients) > load(_THRESHOLDS.at(qp), 64)).any():
        return 0.0, 0
    scanned = shuffle(coefficients, ZIGZAG_8X8)
    exact = abs(scanned).to(I32) * load(_FACTORS.at(qp % 6), 64) >> (8 + qp // 6)
    rounded, unit = ((exact + NEAREST) >> 8).to(I16), ERROR_UNITS[qp]
    if unit * most_removed(exact) <= c.lambda_mode * LEAST_BITS:
        return 0.0, 0
    magnitudes, values, mask = stack(I32, 64), stack(I16, 64), (rounded != 0).bits()
    store(magnitudes, exact)
    store(values, select(scanned < 0, -rounded, rounded))
    cost, mask = entropy.choose_levels(c, 0, LUMA_8X8_BLOCK, magnitudes, values, mask, unit)
    if cost >= 0:
        return 0.0, 0
    count = mask.bit_count()
    while mask:
        i = trailing_zeros(mask)
        levels[SCAN_8X8[i]] = values[i]
        mask &= mask - 1
    return cost, count


@inline
def record_8x8(mb: Macroblock, quadrant: int, block: int, count: int) -> None:
    """Note that a quadrant, which starts at this 4x4 block, has levels."""
    store_block(mb.total_coeff + block, 4, 2, splat(U8, 4, min(count, 16)))
    mb.coded |= QUADRANT_BITS << block
    mb.cbp |= 1 << quadrant
