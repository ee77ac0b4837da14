"""The encoder's side of the syntax, and its choice of the coefficients that are worth coding."""

import math

from vtools.jit import F32, I32, Ptr, inline, load, outline, table, trailing_zeros
from vtools.layers.fgs.contexts import (
    last_context,
    news_context,
    shared_by_neighbours,
    significant_context,
)
from vtools.layers.fgs.state import FRACTION_BITS, FgsState
from vtools.layers.fgs.syntax import FIRST_OFFSET
from vtools.range_coder import ONE, RangeEncoder, chance_of, encode_bin, encode_bypass

_BITS = table(F32, [-math.log2((step + 0.5) / 1024) for step in range(1024)])
_STEP = 1 << FRACTION_BITS
_PLACED = _STEP + FIRST_OFFSET
_LEAST_CANDIDATE = 12
_DEFERRED = 4
"""A value so little above a higher plane's step is cheaper, and hardly worse, in the next plane."""


@inline
def code_bin(coder: Ptr[RangeEncoder], context: Ptr[I32], bin: int) -> int:
    encode_bin(coder[0], context, bin)
    return bin


@inline
def code_bypass(coder: Ptr[RangeEncoder], bin: int) -> int:
    encode_bypass(coder[0], bin)
    return bin


@inline
def choose_news(r: FgsState, index: int) -> int:
    """The places that are to become significant. Only the last plane can afford to choose."""
    least = (_STEP << r.plane) + _DEFERRED if r.plane else _LEAST_CANDIDATE
    news = (abs(load(r.wanted + 64 * index, 64)) >= least).bits() & ~r.blocks[index].significant
    return _worth_coding(r, index, news) if news and not r.plane else news


@inline
def _bits(context: Ptr[I32], bin: int) -> float:
    chance = chance_of(context[0])
    return _BITS[(chance if bin else ONE - chance) >> 6]


@outline
def _worth_coding(r: FgsState, index: int, candidates: int) -> int:
    """Take each candidate that pays for its bits, and end where the profit so far is greatest."""
    block, around = r.blocks[index], shared_by_neighbours(r, index)
    profit = _bits(news_context(r, index), 0) - _bits(news_context(r, index), 1)
    best_profit, best, taken = 0.0, 0, 0
    open_places = ~block.significant
    while candidates & open_places:
        place = trailing_zeros(open_places)
        open_places &= open_places - 1
        known = block.significant | taken
        context = significant_context(r, block, known, around, place)
        if_left = -_bits(context, 0)
        if candidates >> place & 1:
            gain = _PLACED * (2 * abs(r.wanted[64 * index + place]) - _PLACED) / r.lambda_mode
            if_taken = gain - _bits(context, 1) - 1
            last = last_context(r, block, known | 1 << place, around, place)
            if profit + if_taken - _bits(last, 1) > best_profit:
                best_profit, best = profit + if_taken - _bits(last, 1), taken | 1 << place
            if if_taken - _bits(last, 0) > if_left:
                taken |= 1 << place
                profit += if_taken - _bits(last, 0)
                continue
        profit += if_left
    return best
