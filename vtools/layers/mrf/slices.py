"""The parsing of an enhancement picture's packets.

A damaged one adds nothing. A cut one adds the macroblocks that end before its gap.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from vtools.codec import LossAccount
from vtools.container.records import Packet
from vtools.h264.decoder.slice_data import SliceParser
from vtools.h264.picture import Picture
from vtools.h264.syntax.bits import BitReader, BitstreamError
from vtools.h264.syntax.nal import to_rbsp
from vtools.h264.syntax.slice_header import P_SLICE
from vtools.jit import I16, Ptr, pointer
from vtools.layers.mrf.header import PictureHeader, read_header
from vtools.layers.mrf.modes import load_mode
from vtools.layers.mrf.parse import EnhancementParser, parse_slice
from vtools.layers.mrf.pictures import Pictures


class _EnhancementSlice(NamedTuple):
    header: PictureHeader
    first_mb: int
    rbsp: bytes
    data_offset: int
    cut: bool


def parse_picture(
    packets: Sequence[Packet], mode: str, pictures: Pictures[Picture], losses: LossAccount
) -> Ptr[I16]:
    """Fill the current picture's records, and return its levels."""
    slices = [*_slices_of(packets, mode)]
    picture, state = pictures.current, EnhancementParser(layer=pictures.layer)
    parser, s = SliceParser(state.slice), state.slice
    parser.start(picture)
    s.slice_type = P_SLICE
    s.slice_groups = pointer(np.zeros(picture.mbs.size, np.uint8))
    usual, sound = None, 0
    if slices:  # where they disagree, the minority's headers are damaged
        [(usual, _)] = Counter(each.header for each in slices).most_common(1)
        load_mode(pictures.layer, usual)
    for header, first_mb, rbsp, offset, cut in slices:
        if header == usual and parser.load(rbsp, offset, cut):
            parsed = parser.attempt(partial(parse_slice, s, first_mb), offset, header.qp)
            sound += parsed and not cut
    losses.packets_damaged += sum(packet.whole for packet in packets) - sound
    return s.levels


def _slices_of(packets: Sequence[Packet], mode: str) -> Iterator[_EnhancementSlice]:
    for packet in packets:
        if payload := packet.payload:
            with suppress(BitstreamError):
                bits = BitReader(rbsp := to_rbsp(payload))
                header, first_mb = read_header(mode, payload[0], bits)
                yield _EnhancementSlice(header, first_mb, rbsp, bits.position, packet.cut)
