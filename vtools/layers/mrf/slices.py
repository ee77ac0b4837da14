"""The parsing of an enhancement picture's packets. A damaged one adds nothing."""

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
from vtools.layers.mrf.parse import EnhancementParser, parse_slice
from vtools.layers.mrf.pictures import Pictures


class _EnhancementSlice(NamedTuple):
    header: PictureHeader
    first_mb: int
    rbsp: bytes
    data_offset: int


def parse_picture(
    packets: Sequence[Packet], mode: str, pictures: Pictures[Picture], losses: LossAccount
) -> Ptr[I16]:
    """Fill the current picture's records, and return its levels."""
    payloads = [packet.payload for packet in packets if packet.payload is not None]
    slices = [*_slices_of(payloads, mode)]
    picture, state = pictures.current, EnhancementParser(layer=pictures.layer)
    parser, s = SliceParser(picture, state.slice), state.slice
    s.slice_type = P_SLICE
    s.slice_groups = pointer(np.zeros(picture.mbs.size, np.uint8))
    usual, sound = None, 0
    if slices:  # where they disagree, the minority's headers are damaged
        [(usual, _)] = Counter(each.header for each in slices).most_common(1)
        pictures.apply(usual)
    for header, first_mb, rbsp, offset in slices:
        if header == usual and parser.load(rbsp, offset):
            sound += parser.attempt(partial(parse_slice, s, first_mb), offset, header.qp)
    losses.packets_damaged += len(payloads) - sound
    return s.levels


def _slices_of(payloads: Sequence[bytes], mode: str) -> Iterator[_EnhancementSlice]:
    for payload in filter(None, payloads):
        with suppress(BitstreamError):
            rbsp = to_rbsp(payload)
            bits = BitReader(rbsp)
            yield _EnhancementSlice(*read_header(mode, payload[0], bits), rbsp, bits.position)
