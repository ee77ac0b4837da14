"""CABAC's arithmetic decoding engine (9.3.1.2, 9.3.3.2)."""

from vtools.h264.decoder.parse.state import Slice, at_most, read_bits
from vtools.h264.engine.cabac_tables import NEXT_STATE, RANGE_LPS
from vtools.jit import U32, inline, outline, select

_LONGEST_ESCAPE = 16


@inline
def _refill(s: Slice) -> None:
    if s.spare_bits < 0:
        s.position = min(s.position, s.end + 64)  # a damaged slice reads on past its end
        s.offset = s.offset << 32 | read_bits(s, 32)
        s.spare_bits += 32


@inline
def _renormalise(s: Slice) -> None:
    shift = 9 - s.range.bit_length()
    s.range <<= shift
    s.spare_bits -= shift
    _refill(s)


@inline
def start_engine(s: Slice) -> None:
    s.position = (s.position + 7) & -8
    s.range, s.spare_bits = 510, 0
    s.offset = at_most(s, read_bits(s, 9), 509)


@inline
def inline_decision(s: Slice, context: int) -> int:
    """DecodeDecision, without a branch, for the loops over levels."""
    state = s.contexts[context]
    # All four ranges are loaded at once, which keeps the load out of the chain between bins.
    lps_range = RANGE_LPS.view(U32)[state >> 1] >> (s.range >> 3 & 24) & 255
    mps_range = s.range - lps_range
    beyond = s.offset - (mps_range << s.spare_bits)
    is_lps = beyond >= 0
    s.offset, s.range = select(is_lps, beyond, s.offset), select(is_lps, lps_range, mps_range)
    s.contexts[context] = NEXT_STATE[state, int(is_lps)]
    _renormalise(s)
    return (state ^ is_lps) & 1


@outline
def decision(s: Slice, context: int) -> int:
    return inline_decision(s, context)


@inline
def bypass(s: Slice) -> int:
    s.spare_bits -= 1
    _refill(s)
    beyond = s.offset - (s.range << s.spare_bits)
    s.offset = select(beyond >= 0, beyond, s.offset)
    return int(beyond >= 0)


@inline
def terminate(s: Slice) -> bool:
    """DecodeTerminate. After a 1, `position` is the first bit that the engine has not used."""
    s.range -= 2
    if s.offset >= s.range << s.spare_bits:
        s.position -= s.spare_bits
        return True
    _renormalise(s)
    return False


@outline
def is_determined(s: Slice) -> bool:
    """Whether every bin so far is the same whatever the gap held. The engine has read zeros there.

    Each bin's interval lies within the one before, so it is enough that the highest value that
    the missing bits could give lies within the last. Only after PCM samples is the range 510.
    """
    missing = s.position - s.gap
    if missing > s.spare_bits + 9:
        return False
    restarted = s.range == 510 and s.spare_bits == 0
    return restarted or s.offset + (1 << missing) <= s.range << s.spare_bits


@outline
def exp_golomb(s: Slice, k: int) -> int:
    """The suffix of UEGk (9.3.2.3)."""
    value = 0
    while bypass(s):
        value += 1 << k
        k += 1
        if k > _LONGEST_ESCAPE:
            s.failed = True
            return 0
    for bit in range(k - 1, -1, -1):
        value += bypass(s) << bit
    return value
