"""Decisions under --expect-loss, by the maps that `loss` makes for each picture."""

from vtools.h264.encoder.state import Coder, ListEntry, rate_cost
from vtools.h264.engine.direct import spatial_motion
from vtools.h264.engine.macroblock import Macroblock, mv_of, unpack_mv
from vtools.h264.engine.picture_data import mb_index
from vtools.jit import I32, clip, inline, load, outline

BI_SHARE = 0.4
"""Of each reference's error in bi-prediction: 1/4 if the two are unrelated, and 1/2 if alike."""
_MOST_BITS = 4000.0  # more than any macroblock takes
_NEARLY_STILL = 4  # quarter samples; a power of two
_DIRECT_BITS, _HIGHEST_STAKE = 2.0, 32  # for each quarter sample that may be dropped, up to so many


@outline
def _area_risk(c: Coder, entry: ListEntry, area: tuple[int, int, int, int], mv: int) -> float:
    """Return the cost of the errors that a partition can expect to find in a reference."""
    x, y, width, height = area
    mv_x, mv_y = unpack_mv(mv)
    columns, rows, total = 4 * c.picture.mb_width, 4 * c.picture.mb_height, 0.0
    left, top = 4 * c.mb_x + x + (mv_x + 8 >> 4), 4 * c.mb_y + y + (mv_y + 8 >> 4)
    for row in range(top, top + height):
        for column in range(left, left + width):
            total += entry.risk[clip(row, 0, rows - 1) * columns + clip(column, 0, columns - 1)]
    return c.risk_weight * total


@outline
def set_direct_risk(c: Coder) -> None:
    """Direct mode drops its vector where the co-located block stands still (8.4.1.2.2).

    If that block is concealed, the receiver may decide otherwise, and the wrong vector then spreads
    through the slice by prediction.
    """
    col, stake = c.direct.colocated.mbs[mb_index(c.picture, c.mb_x, c.mb_y)], 0
    if (abs(load(col.mv.at(0), 32)) & -_NEARLY_STILL).view(I32).min() == 0:
        for list_index in range(2):
            ref, mv = spatial_motion(c.around, list_index)
            x, y = unpack_mv(mv)
            stake += (abs(x) + abs(y)) * (ref == 0)
    c.direct_risk = c.lambda_mode * _DIRECT_BITS * min(stake, _HIGHEST_STAKE)


@outline
def quadrant_risk(c: Coder, mb: Macroblock, quadrant: int) -> float:
    x, y, total, lists = 2 * (quadrant & 1), quadrant & 2, 0.0, 0
    for list_index in range(2):
        ref, mv = mb.ref_idx[list_index, quadrant], mv_of(mb, list_index, 4 * y + x)
        if ref >= 0:
            total += _area_risk(c, c.lists[list_index, ref], (x, y, 2, 2), mv)
            lists += 1
    total *= BI_SHARE if lists == 2 else 1.0
    return total + c.direct_risk if mb.direct >> quadrant & 1 else total


@inline
def inherited_risk(c: Coder, mb: Macroblock) -> float:
    """An intra macroblock has none, as its prediction is constrained."""
    total = 0.0
    for quadrant in range(4):
        total += quadrant_risk(c, mb, quadrant)
    return total


@inline
def risk_cost(c: Coder, risk: float) -> int:
    """Convert it to SATD, by way of the bits that it is worth."""
    return rate_cost(c, int(min(risk / c.lambda_mode, _MOST_BITS)))


@inline
def reference_risk_cost(
    c: Coder, entry: ListEntry, area: tuple[int, int, int, int], mv: int
) -> int:
    return risk_cost(c, _area_risk(c, entry, area, mv))
