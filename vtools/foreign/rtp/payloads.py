"""NAL units to and from RTP payloads, in RFC 6184's single-unit and non-interleaved modes."""

from collections.abc import Iterable, Iterator
from itertools import chain

from vtools.container.layout import MAX_BODY_SIZE
from vtools.foreign.carrier import Stamp
from vtools.foreign.pictures.gaps import AfterGap
from vtools.foreign.rtp.header import CLOCK_RATE, TIMESTAMP_BITS, RtpPacket, unwrap
from vtools.h264.syntax.nal import ALL_SLICE_TYPES, START_CODE, nal_unit_type

STAP_A, FU_A = 24, 28
INTERLEAVED = frozenset({25, 26, 27, 29})  # STAP-B, MTAP16, MTAP24, FU-B
_START, _END = 0x80, 0x40
_FORBIDDEN = 0x80
_HEADER_FLAGS = 0xE0
_MOST_MISSING = 3000  # a longer gap is a new start (RFC 3550, A.1)


def unit_types(payload: bytes) -> list[int]:
    """The types of the units that a payload has a part of. None of them, if it is malformed."""
    kind = nal_unit_type(payload)
    if not payload or payload[0] & _FORBIDDEN:
        return []
    if kind == STAP_A:
        return list(map(nal_unit_type, _aggregated(payload)))
    return [nal_unit_type(payload[1:]) if kind == FU_A else kind]


def _aggregated(payload: bytes) -> list[bytes]:
    """5.7.1."""
    units, start = [], 1
    while start < len(payload):
        size = int.from_bytes(payload[start : start + 2])
        start += 2 + size
        if start > len(payload):
            return []
        units.append(payload[start - size : start])
    return units


def depacketise(packets: Iterable[tuple[int, RtpPacket]]) -> Iterator[bytes | Stamp]:
    """The units in packets that come in order, each with the number lost just before it."""
    assembler = _Assembler()
    timestamp: int | None = None
    for lost, packet in packets:
        if packet.payload:
            time = unwrap(packet.timestamp, timestamp or 0, TIMESTAMP_BITS)
            if lost or time != timestamp:
                timestamp = time
                yield Stamp(time / CLOCK_RATE, after_loss=lost > 0)
        elif lost:
            yield Stamp(None, after_loss=True)
        yield from assembler.add(packet.payload, lost)
    if assembler.unfinished:
        yield Stamp(None, after_loss=True)


class _Assembler:
    """Makes units of payloads, and marks each slice with the units missing before it."""

    def __init__(self) -> None:
        self.unfinished = bytearray()
        self._missing = 0

    def add(self, payload: bytes, lost: int) -> Iterator[bytes]:
        is_fragment = nal_unit_type(payload) == FU_A and len(payload) >= 2
        if lost:  # 5.8: a lost fragment loses its unit
            self._count(lost, continues=is_fragment and not payload[1] & _START)
            self.unfinished.clear()
        if is_fragment:
            units = self._join(payload)
        else:
            units = _aggregated(payload) if nal_unit_type(payload) == STAP_A else [payload]
        for unit in chain.from_iterable(map(_tidy, units)):
            if self._missing and nal_unit_type(unit) in ALL_SLICE_TYPES:
                unit = AfterGap(unit)
                unit.missing, self._missing = min(self._missing, _MOST_MISSING), 0
            yield unit

    def _count(self, lost: int, continues: bool) -> None:
        """Where fragments border on a gap, it is taken to lie within one unit."""
        if self.unfinished or (continues and not self._missing):
            self._missing += 1
        elif not continues:
            self._missing += lost

    def _join(self, payload: bytes) -> list[bytes]:
        unit = self.unfinished
        if payload[1] & _START:
            unit[:] = [payload[0] & _HEADER_FLAGS | nal_unit_type(payload[1:])]
        if 0 < len(unit) < MAX_BODY_SIZE // 2:
            unit += payload[2:]
        if not payload[1] & _END:
            return []
        self.unfinished = bytearray()
        return [bytes(unit)]


def _tidy(unit: bytes) -> Iterator[bytes]:
    """Some cameras send a whole picture as one unit, with start codes inside it."""
    for piece in unit.split(START_CODE):
        if 0 < nal_unit_type(piece) < STAP_A:
            yield piece.rstrip(b"\0")


def fragment(nal: bytes, limit: int) -> list[bytes]:
    """The payloads, of at most `limit` bytes, that carry a unit."""
    if len(nal) <= limit:
        return [nal]
    indicator, starts = nal[0] & _HEADER_FLAGS | FU_A, range(1, len(nal), limit - 2)
    return [
        bytes([indicator, (at == 1) * _START | (at == starts[-1]) * _END | nal_unit_type(nal)])
        + nal[at : at + limit - 2]
        for at in starts
    ]
