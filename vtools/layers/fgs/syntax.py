"""The bins of one quality layer, for encoder and decoder alike.

`side` is a module with `code_bin(coder, context, bin)` and `code_bypass(coder, bin)`, which
return the bin that was coded, and with `choose_news`. A decoder ignores what it is told to code.
"""

from typing import Any

from vtools.jit import I32, Const, Ptr, clear, inline, select, trailing_zeros
from vtools.layers.fgs import contexts as ctx
from vtools.layers.fgs.state import FRACTION_BITS, PLANE_BITS, QP_BITS, FgsState
from vtools.range_coder import UNKNOWN

# Where a value is put in its interval, in sixteenths. Small magnitudes are the likelier.
FIRST_OFFSET, _LATER_OFFSET = 5, 7


@inline
def code_layer(r: FgsState, coder: Ptr[Any], side: Const, first: bool, last_plane: int) -> bool:
    """Code the planes down to `last_plane`. False if the bytes end before they do."""
    if first and not _code_header(r, coder, side):
        return False
    while r.plane >= last_plane:
        for turn in range(r.count):
            block = r.blocks[r.order[turn]]
            block.earlier, block.news = block.significant, 0
        for turn in range(r.count):
            if not _code_news(r, coder, side, r.order[turn]):
                return False
        for turn in range(r.count):
            if not _code_lower_bits(r, coder, side, r.order[turn]):
                return False
        r.plane -= 1
    return True


@inline
def _code_header(r: FgsState, coder: Ptr[Any], side: Const) -> bool:
    for turn in range(r.count):
        r.blocks[r.order[turn]].significant = 0
    clear(r.contexts, ctx.CONTEXT_COUNT)
    wanted, fields = r.qp << PLANE_BITS | r.plane + 1, 0
    for shift in range(QP_BITS + PLANE_BITS - 1, -1, -1):
        bin = side.code_bypass(coder, wanted >> shift & 1)
        if bin == UNKNOWN:
            return False
        fields = fields << 1 | bin
    r.qp, r.plane = fields >> PLANE_BITS, (fields & (1 << PLANE_BITS) - 1) - 1
    return True


@inline
def _code_news(r: FgsState, coder: Ptr[Any], side: Const, index: int) -> bool:
    """The coefficients of a block that become significant in this plane, and their signs."""
    block = r.blocks[index]
    news = side.choose_news(r, index)
    bin = side.code_bin(coder, ctx.news_context(r, index), int(news != 0))
    block.news = 2 * bin - 1
    if bin != 1:
        return bool(bin != UNKNOWN)
    around = ctx.shared_by_neighbours(r, index)
    magnitude = (1 << FRACTION_BITS) + FIRST_OFFSET << r.plane
    open_places = ~block.significant
    while open_places:
        place = trailing_zeros(open_places)
        open_places &= open_places - 1
        context = ctx.significant_context(r, block, block.significant, around, place)
        bin = side.code_bin(coder, context, news >> place & 1)
        if bin == 0:
            continue
        negative = side.code_bypass(coder, int(r.wanted[64 * index + place] < 0))
        if negative == UNKNOWN:
            return False
        r.values[64 * index + place] = select(negative != 0, -magnitude, magnitude)
        block.significant |= 1 << place
        context = ctx.last_context(r, block, block.significant, around, place)
        bin = side.code_bin(coder, context, int(news & open_places == 0))
        if bin != 0:
            return bool(bin != UNKNOWN)
    return True


@inline
def _code_lower_bits(r: FgsState, coder: Ptr[Any], side: Const, index: int) -> bool:
    """One more bit of each coefficient that was significant before this plane."""
    places, shift = r.blocks[index].earlier, r.plane + FRACTION_BITS
    values: Ptr[I32] = r.values + 64 * index
    while places:
        place = trailing_zeros(places)
        places &= places - 1
        upper_bits = abs(values[place]) >> shift + 1
        wanted = int(abs(r.wanted[64 * index + place]) >> shift > 2 * upper_bits)
        bin = side.code_bin(coder, ctx.lower_bit_context(r, upper_bits == 1), wanted)
        if bin == UNKNOWN:
            return False
        magnitude = (2 * upper_bits + bin << FRACTION_BITS) + _LATER_OFFSET << r.plane
        values[place] = select(values[place] < 0, -magnitude, magnitude)
    return True
