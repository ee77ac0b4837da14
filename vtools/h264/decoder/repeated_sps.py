"""Tells a repeated SPS with a few wrong bits from a real change, by the slices that come with it.

Headers alone cannot: with another picture size they read as before, and only the data fail.
"""

import logging
from collections.abc import Sequence

from vtools.container.records import Packet, ParameterSet, Unit
from vtools.h264.decoder.slice_data import PictureDecoder, SliceContext
from vtools.h264.decoder.slices import SliceUnit
from vtools.h264.picture import Picture
from vtools.h264.slice_groups import slice_group_map
from vtools.h264.syntax.bits import BitstreamError, UnsupportedError
from vtools.h264.syntax.nal import NalType, differ_slightly, nal_unit_type, to_rbsp
from vtools.h264.syntax.parser import HeaderParser
from vtools.h264.syntax.slice_header import I_SLICE

_LOG = logging.getLogger(__name__)


class SpsScreen:
    """Stands before the base layer's `parser`, which holds the sets in force."""

    def __init__(self, parser: HeaderParser) -> None:
        self._parser, self._last, self._warned = parser, b"", False

    def without_damage(self, records: list[Unit]) -> list[Unit]:
        """The records of one access unit, less any SPS that its slices do not bear out."""
        for record in [each for each in records if _is_sps(each)]:
            nal = record.payload or b""
            if self._parser.sps and differ_slightly(nal, self._last):
                others = [each for each in records if each is not record]
                if self._faults(others) < self._faults(records):
                    self._warn()
                    records = others
                    continue
            self._last = nal
        return records

    def _faults(self, records: Sequence[Unit]) -> int:
        base = [each for each in records if each.layer.is_base and not each.layer.view]
        packets = [each for each in base if isinstance(each, Packet)]
        parser = self._parser.copy()
        try:
            for each in base:
                if isinstance(each, ParameterSet):
                    parser.add_parameter_set(each.payload)
            return _slice_faults(parser, packets)
        except (BitstreamError, UnsupportedError):
            return len(packets) + 1

    def _warn(self) -> None:
        if not self._warned:
            _LOG.warning("a repeated SPS is damaged, so the one before it stays in force")
        self._warned = True


def _is_sps(record: Unit) -> bool:
    is_base_set = isinstance(record, ParameterSet) and record.layer.is_base
    return is_base_set and nal_unit_type(record.payload or b"") == NalType.SPS


def _slice_faults(parser: HeaderParser, packets: Sequence[Packet]) -> int:
    """The slices that fail, and one more if an intra picture arrived whole and is left unfinished.

    Only intra slices have their data tried, as they need no reference.
    """
    faults, intra = 0, []
    for packet in packets:
        if nal := packet.payload:
            try:
                header = parser.parse_slice_header(nal[0], rbsp := to_rbsp(nal))
            except BitstreamError:
                faults += 1
                continue
            if header.slice_type == I_SLICE:
                intra.append(SliceUnit(header, rbsp, packet.cut))
    if not intra:
        return faults + bool(faults)
    sps = intra[0].header.sps
    picture, decoder = Picture(sps.mb_width, sps.mb_height), PictureDecoder()
    decoder.start(picture)
    for unit in intra:
        header = unit.header
        groups = slice_group_map(header.sps, header.pps, header.slice_group_change_cycle)
        context = SliceContext(groups, ((), ()))
        faults += header.sps is not sps or not decoder.parse_slice(unit, context)
    complete = len(intra) == len(packets) and all(packet.whole for packet in packets)
    return faults + bool(faults or (complete and picture.lost.any()))
