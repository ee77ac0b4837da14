"""mb_type and sub_mb_type under CABAC (9.3.2.5)."""

from vtools.h264.encoder.state import Coder
from vtools.h264.encoder.write.bins import decision, go_on, terminate
from vtools.h264.engine import cabac_tables as ctx
from vtools.h264.engine.cabac_contexts import b_type_increment, i_type_increment
from vtools.h264.engine.macroblock import (
    B_8X8,
    B_TYPES,
    DIRECT,
    I_PCM,
    INTER_TYPES,
    QUARTERS,
    TWO_COLUMNS,
    WHOLE,
    Macroblock,
)
from vtools.h264.syntax.slice_header import B_SLICE, I_SLICE
from vtools.jit import U8, inline, outline, table

_B_ROWS = B_TYPES.values.tolist()
_B_TYPE = table(
    U8,
    [
        [
            [_B_ROWS.index(r) if (r := [p, a, b]) in _B_ROWS else B_8X8 for b in range(4)]
            for a in range(4)
        ]
        for p in range(4)
    ],
)
"""Table 7-14 backwards: by the partition and the lists of its first two parts."""
_B_INTRA_CODE = 0b1101


@outline
def _put_bins(c: Coder, first: int, second: int, later: int, length: int, code: int) -> None:
    for index in range(length):
        context = first if index == 0 else second if index == 1 else later
        decision(c, context, code >> (length - 1 - index) & 1)


@inline
def _put_long_b_type(c: Coder, length: int, code: int) -> None:
    """The types of table 9-37 that start with two ones."""
    decision(c, ctx.MB_TYPE_B + b_type_increment(c.around), 1)
    _put_bins(
        c, ctx.MB_TYPE_B + 3, ctx.MB_TYPE_B + 4, ctx.MB_TYPE_B + 5, length + 1, 1 << length | code
    )


@inline
def _put_intra_type(c: Coder, first: int, rest: int, intra_type: int) -> None:
    """Table 9-36. I slices have a context for each later bin; the others use some twice."""
    decision(c, first, intra_type != 0)
    if intra_type == I_PCM:
        terminate(c.writer)
    elif intra_type:
        go_on(c.writer)
        own, chroma = int(c.slice_type == I_SLICE), (intra_type - 1) // 4 % 3
        decision(c, rest, intra_type > 12)
        _put_bins(c, rest + 1, rest + 1 + own, 0, 1 + (chroma > 0), chroma + (chroma > 0))
        _put_bins(c, rest + 2 + own, rest + 2 + 2 * own, 0, 2, (intra_type - 1) & 3)


@outline
def intra_mb_type(c: Coder, mb_type: int) -> None:
    first, rest = ctx.MB_TYPE_I + i_type_increment(c.around), ctx.MB_TYPE_I + 3
    if c.slice_type == B_SLICE:
        _put_long_b_type(c, 4, _B_INTRA_CODE)
        first, rest = ctx.INTRA_TYPE_B, ctx.INTRA_TYPE_B + 1
    elif c.slice_type != I_SLICE:
        decision(c, ctx.MB_TYPE_P, 1)
        first, rest = ctx.INTRA_TYPE_P, ctx.INTRA_TYPE_P + 1
    _put_intra_type(c, first, rest, mb_type - INTER_TYPES[c.slice_type])


@inline
def _lists_of(mb: Macroblock, quadrant: int) -> int:
    """L0, L1 or BI, or neither in direct mode."""
    lists = (mb.ref_idx[0, quadrant] >= 0) + 2 * (mb.ref_idx[1, quadrant] >= 0)
    return 0 if mb.direct >> quadrant & 1 else lists


@inline
def _put_b_type(c: Coder, mb: Macroblock) -> None:
    partition = WHOLE if mb.kind == DIRECT else mb.partition
    mb_type = _B_TYPE[partition, _lists_of(mb, 0), _lists_of(mb, 3) if partition != WHOLE else 0]
    if mb_type < 3:
        first, length = ctx.MB_TYPE_B + b_type_increment(c.around), 3 if mb_type else 1
        _put_bins(
            c, first, ctx.MB_TYPE_B + 3, ctx.MB_TYPE_B + 5, length, mb_type + 3 if mb_type else 0
        )
    elif 11 < mb_type < B_8X8:
        _put_long_b_type(c, 5, mb_type + 4)
    else:
        _put_long_b_type(c, 4, mb_type - 3 if mb_type < 11 else 0b1110 + (mb_type == B_8X8))


@inline
def inter_mb_type(c: Coder, mb: Macroblock) -> bool:
    """Return whether ref_idx has to follow. CABAC has no P_8x8ref0."""
    if c.slice_type == B_SLICE:
        _put_b_type(c, mb)
    else:
        halved = WHOLE < mb.partition < QUARTERS
        code = 2 * halved + (WHOLE != mb.partition != TWO_COLUMNS)
        _put_bins(c, ctx.MB_TYPE_P, ctx.MB_TYPE_P + 1, ctx.MB_TYPE_P + 2 + halved, 3, code)
    return True


@inline
def sub_mb_type(c: Coder, mb: Macroblock, quadrant: int) -> None:
    """Table 9-38, for a quadrant that is not split further."""
    if c.slice_type != B_SLICE:
        decision(c, ctx.SUB_TYPE_P, 1)
        return
    lists = _lists_of(mb, quadrant)
    decision(c, ctx.SUB_TYPE_B, lists != 0)
    if lists == 3:
        _put_bins(c, ctx.SUB_TYPE_B + 1, ctx.SUB_TYPE_B + 2, ctx.SUB_TYPE_B + 3, 4, 0b1000)
    elif lists:
        _put_bins(c, ctx.SUB_TYPE_B + 1, ctx.SUB_TYPE_B + 3, 0, 2, lists - 1)
