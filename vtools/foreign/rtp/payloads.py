"""NAL units to and from RTP payloads, in RFC 6184's single-unit and non-interleaved modes."""

from collections.abc import Iterable, Iterator
from itertools import chain

from vtools.container.layout import MAX_BODY_SIZE
from vtools.foreign.carrier import LONGEST_LOSS, CutUnit, Gap, Item, Stamp
from vtools.foreign.rtp.header import CLOCK_RATE, TIMESTAMP_BITS, RtpPacket, unwrap
from vtools.h264.syntax.nal import START_CODE, VCL_TYPES, nal_unit_type

STAP_A, FU_A = 24, 28
FU_HEADER_SIZE = 2
INTERLEAVED = frozenset({25, 26, 27, 29})  # STAP-B, MTAP16, MTAP24, FU-B
_START, _END = 0x80, 0x40
_FORBIDDEN = 0x80
_HEADER_FLAGS = 0xE0


def unit_types(payload: bytes) -> list[int]:
    """The types of the units that a payload has a part of. None of them, if it is malformed."""
    kind = nal_unit_type(payload)
    if not payload or payload[0] & _FORBIDDEN:
        return []
    if kind == STAP_A:
        return list(map(nal_unit_type, _aggregated(payload)))
    return [nal_unit_type(payload[1:]) if kind == FU_A else kind]


def begins_picture(payload: bytes) -> bool:
    """Whether a slice starts in it whose first_mb_in_slice is 0, which is coded as a 1 bit."""
    units = _aggregated(payload) if nal_unit_type(payload) == STAP_A else [payload]
    if nal_unit_type(payload) == FU_A and payload[1:2] >= bytes([_START]):
        units = [payload[1:]]
    return any(nal_unit_type(unit) in VCL_TYPES and unit[1:2] >= b"\x80" for unit in units)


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


def depacketise(packets: Iterable[tuple[int, RtpPacket]]) -> Iterator[Item]:
    """The units in packets that come in order, each with the number lost just before it."""
    assembler, missed = _Assembler(), 0
    for lost, packet in packets:
        missed += lost
        if packet.payload:  # padding and FEC only take up numbers
            yield from assembler.add(packet, missed)
            missed = 0
    yield from assembler.finish(cut=True)


class _Assembler:
    """Makes units of payloads. Of a fragmented one, what precedes its first gap is kept."""

    def __init__(self) -> None:
        self._unit = bytearray()
        self._open: int | None = None
        """The type of the unit whose fragments are coming, whether or not they are of use."""
        self._last: RtpPacket | None = None
        self._ticks = 0
        self._has_slice = False
        """Whether a slice has begun under the last timestamp."""

    def add(self, packet: RtpPacket, lost: int) -> Iterator[Item]:
        payload, last, since = packet.payload, self._last, self._ticks / CLOCK_RATE
        is_fragment = nal_unit_type(payload) == FU_A and len(payload) >= 2
        kind = nal_unit_type(payload[1:]) if is_fragment else None
        moved = last is None or packet.timestamp != last.timestamp
        midway = is_fragment and not payload[1] & _START
        continues = midway and self._open == kind and not (lost and moved)
        self._ticks = unwrap(packet.timestamp, self._ticks, TIMESTAMP_BITS)
        time = self._ticks / CLOCK_RATE
        spare = lost - (self._open is not None and not continues)  # one was the end of that unit
        if lost or not continues:  # without a loss, only the end bit is missing
            yield from self.finish(cut=lost > 0)
        if lost and last:
            orphan = midway and not continues and kind in VCL_TYPES
            units = 0 if continues else max(spare, orphan)
            pictures = min(units, LONGEST_LOSS) if moved or not self._has_slice else 0
            yield Gap(pictures, units, last.marker, since, (time,) * orphan)
        if moved or lost:
            yield Stamp(time)
        self._has_slice &= not moved
        self._last = packet
        yield from self._take(payload, kind)

    def _take(self, payload: bytes, fragmented: int | None) -> Iterator[bytes]:
        if fragmented is None:
            units = _aggregated(payload) if nal_unit_type(payload) == STAP_A else [payload]
            self._has_slice |= any(nal_unit_type(unit) in VCL_TYPES for unit in units)
            yield from chain.from_iterable(map(_tidy, units))
            return
        self._open = fragmented
        if payload[1] & _START:
            self._unit.append(payload[0] & _HEADER_FLAGS | fragmented)
            self._has_slice |= fragmented in VCL_TYPES
        if 0 < len(self._unit) < MAX_BODY_SIZE // 2:
            self._unit += payload[2:]
        if payload[1] & _END:
            yield from self.finish(cut=False)

    def finish(self, *, cut: bool) -> list[bytes]:
        """What has come of a fragmented unit. A marker bit also shows that it has ended."""
        data, self._unit, self._open = bytes(self._unit), bytearray(), None
        if not cut or (self._last and self._last.marker):
            return list(_tidy(data))
        *whole, rest = data.split(START_CODE)
        return [*_tidy(START_CODE.join(whole)), *[CutUnit(rest)] * bool(rest)]


def _tidy(unit: bytes) -> Iterator[bytes]:
    """Some cameras send a whole picture as one unit, with start codes inside it."""
    for piece in unit.split(START_CODE):
        if 0 < nal_unit_type(piece) < STAP_A:
            yield piece.rstrip(b"\0")


def fragment(nal: bytes, limit: int, *, cut: bool = False) -> list[bytes]:
    """The payloads, of at most `limit` bytes, that carry a unit, or the start of a `cut` one."""
    if len(nal) <= limit and not cut:
        return [nal]
    indicator, step = nal[0] & _HEADER_FLAGS | FU_A, limit - FU_HEADER_SIZE
    starts = range(1, max(len(nal), 2), step)
    last = None if cut else starts[-1]
    return [
        bytes([indicator, (at == 1) * _START | (at == last) * _END | nal_unit_type(nal)])
        + nal[at : at + step]
        for at in starts
    ]
