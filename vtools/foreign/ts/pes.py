"""From the packets of a video stream to NAL units, with their times and gaps (2.4.3.6)."""

from collections.abc import Iterator

from vtools.foreign.annexb import UnitSplitter
from vtools.foreign.carrier import Gap, Item, Stamp
from vtools.foreign.rtp.header import CLOCK_RATE, unwrap
from vtools.foreign.ts.packets import TsPacket
from vtools.foreign.ts.silent_gaps import PesStart
from vtools.h264.syntax.nal import VCL_TYPES, nal_unit_type

_FIXED_SIZE = 9
_TIME_BITS = 33


class PesReader:
    def __init__(self) -> None:
        self.started = 0
        """The PES packets so far."""
        self._splitter = UnitSplitter()
        self._header: bytes | None = None  # while it is incomplete
        self._payload: list[bytes] = []
        self._left: int | None = None  # of the payload, where the header gives its length
        self._ticks = 0
        self._stamp: tuple[PesStart, Stamp] | None = None
        """To go before the first unit that starts in the PES packet."""
        self._time: float | None = None
        self._has_slice = False
        self._stuffed = False
        self._stuffs_only_at_ends = True

    def add(self, packet: TsPacket) -> Iterator[Item | PesStart]:
        data = packet.payload
        if packet.starts_unit or len(self._payload) > 512:
            yield from self._split()
        if packet.starts_unit:
            self._header, self.started = b"", self.started + 1
        elif self._stuffed:
            self._stuffs_only_at_ends = False
        self._stuffed = packet.stuffed
        if self._header is not None:
            data = self._after_header(self._header + data)
        if self._left is not None:
            self._left -= len(data)
        self._payload.append(data)

    def _after_header(self, data: bytes) -> bytes:
        if len(data) < _FIXED_SIZE or len(data) < (end := _FIXED_SIZE + data[8]):
            self._header = data
            return b""
        self._header, self._left = None, None
        if not data.startswith(b"\0\0\1"):
            return data
        if length := int.from_bytes(data[4:6]):
            self._left = 6 + length - end
        if data[7] & 0x80 and end >= _FIXED_SIZE + 5:
            self._ticks = shown = unwrap(_ticks(data[9:14]), self._ticks, _TIME_BITS)
            decoded = unwrap(_ticks(data[14:19]), shown, _TIME_BITS) if data[7] & 0x40 else shown
            self._stamp = PesStart(decoded), Stamp(shown / CLOCK_RATE)
        return data[end:]

    def _split(self) -> Iterator[Item | PesStart]:
        data, self._payload = b"".join(self._payload), []
        begun = self._splitter.begun
        units = self._splitter.add(data)
        if begun and units:  # that one started in an earlier PES packet
            yield from self._noted(units[:1])
            del units[0]
        elif begun:
            return
        if self._stamp:
            yield from self._stamp
            self._time, self._stamp, self._has_slice = self._stamp[1].time, None, False
        yield from self._noted(units)

    def _noted(self, units: list[bytes]) -> Iterator[bytes]:
        self._has_slice |= any(nal_unit_type(unit) in VCL_TYPES for unit in units)
        return filter(None, units)

    def finish(self, *, cut: bool = False) -> Iterator[Item | PesStart]:
        """The last unit. Data that follows is of no use up to its next start code."""
        yield from self._split()
        yield from self._noted(self._splitter.finish(cut=cut and not self._complete))
        self._header, self._left, self._stuffed, self._stamp = None, None, False, None

    def lose(self) -> Iterator[Item | PesStart]:
        """Packets are missing here, and what follows may be of a later picture."""
        complete = self._complete
        yield from self.finish(cut=True)
        traces = () if self._has_slice or self._time is None else (self._time,)
        yield Gap(after_picture=complete, since=self._time, traces=traces)
        yield Stamp(None)
        self._time = None

    @property
    def states_more(self) -> bool:
        """Whether the PES packet is shorter so far than its header says."""
        return (self._left or 0) > 0

    @property
    def _complete(self) -> bool:
        """Whether the PES packet has come to its end. Stuffing fills what that leaves empty."""
        if self._left is not None:
            return self._left == 0
        return self._stuffed and self._stuffs_only_at_ends


def _ticks(field: bytes) -> int:
    """A PTS or a DTS, which comes in three parts with a marker bit after each."""
    code = int.from_bytes(field)
    return (code >> 33 & 7) << 30 | (code >> 17 & 0x7FFF) << 15 | code >> 1 & 0x7FFF
