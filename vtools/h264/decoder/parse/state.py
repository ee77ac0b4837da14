"""The slice that is being parsed, and its bits (7.2, 9.1)."""

from vtools.h264.engine.macroblock import CONTEXT_COUNT
from vtools.h264.engine.neighbours import Neighbours
from vtools.h264.engine.picture_data import PictureData, ReferenceLists
from vtools.jit import I16, U8, Ptr, Struct, array, inline, load_big_endian, reference

PADDING = 8192
"""The bytes that follow the data. No macroblock can read so many, so each checks its end once."""
NO_GAP = 1 << 40


class Slice(Struct):
    picture: PictureData = reference()
    slice_groups: Ptr[U8]  # MbToSliceGroupMap
    levels: Ptr[I16]
    levels_used: int
    levels_size: int
    slice_id: int
    slice_type: int
    settings: int
    constrained_intra: bool
    transform_8x8_mode: bool
    lists: ReferenceLists

    data: Ptr[U8]
    position: int  # in bits
    end: int  # of rbsp_stop_one_bit
    gap: int  # the first bit that a cut slice lacks, or NO_GAP
    failed: bool
    overlaps: bool  # it failed on reaching a macroblock that another slice has
    mb_address: int  # CurrMbAddr
    mb_x: int
    mb_y: int
    qp: int
    around: Neighbours

    # CABAC's decoding engine. `offset` is codIOffset followed by `spare_bits` bits read ahead.
    range: int
    offset: int
    spare_bits: int
    last_qp_delta: int
    contexts: Ptr[U8] = array(CONTEXT_COUNT)


@inline
def peek(data: Ptr[U8], position: int) -> int:
    """Return the next 32 bits."""
    return load_big_endian(data + (position >> 3)) >> (32 - (position & 7)) & 0xFFFFFFFF


@inline
def read_bits(s: Slice, count: int) -> int:
    value = peek(s.data, s.position) >> (32 - count)
    s.position += count
    return value


@inline
def read_ue(s: Slice) -> int:
    zeros = 32 - (peek(s.data, s.position) | 1).bit_length()
    s.position += zeros
    return at_least(s, read_bits(s, zeros + 1) - 1, 0)


@inline
def read_se(s: Slice) -> int:
    code = read_ue(s)
    return (code + 1) >> 1 if code & 1 else -(code >> 1)


@inline
def at_least(s: Slice, value: int, least: int) -> int:
    if value >= least:
        return value
    s.failed = True
    return least


@inline
def at_most(s: Slice, value: int, most: int) -> int:
    if value <= most:
        return value
    s.failed = True
    return most
