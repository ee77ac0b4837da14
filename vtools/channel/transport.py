"""A stream's records across a hop, as datagrams, and back into records in their order."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from operator import attrgetter
from typing import Any

from vtools.channel.clock import NEVER, Delays, nanoseconds
from vtools.channel.datagrams import RtpDatagram, join, split
from vtools.channel.hop import Hop
from vtools.channel.nack import Retransmitter
from vtools.channel.options import ChannelOptions
from vtools.channel.parity import DatagramFec, FrameFec, PacketFec
from vtools.channel.terms import Selector
from vtools.container.records import End, Gop, Packet, Record

_ARRIVAL = attrgetter("arrived")


class Transport:
    """The clock moves with the stream. A sender that listens can also move it, with `advance`."""

    def __init__(self, hop: Hop, selector: Selector, options: ChannelOptions) -> None:
        self.hop, self._selector, self._options = hop, selector, options
        self._fec, self._coded = DatagramFec(), options.has_fec
        if options.packet_fec:
            self._fec = PacketFec(options.packet_fec[0], options.packet_fec[1], selector)
        elif options.frame_fec:
            self._fec = FrameFec(options.frame_fec, selector)
        self._nack = None
        if options.nack:
            self._nack = Retransmitter(hop, nanoseconds(options.delay), nanoseconds(options.jitter))
        self.dispatch: Callable[[Sequence[RtpDatagram]], None] = self.send_at_once
        """Gets the datagrams when they are ready. A pacer puts itself here, and calls `send`."""
        self.on_settled: Callable[[bool], object] | None = None
        """Hears of each source datagram in turn, whether it is lost in the end."""
        self.now = self.packets_recovered = 0
        self._held: deque[tuple[Record, list[RtpDatagram]]] = deque()
        self._open_frame: int | None = None
        self._sent = self._parity_sent = 0
        self._delays, self._timed_frame, self._delay = Delays(), -1, -1

    def carry(self, records: Iterable[Record]) -> Iterator[Record]:
        """The records as they arrive. Each comes out as soon as nothing can change it."""
        held, fec, mtu = self._held, self._fec, self._options.mtu
        for record in records:
            if isinstance(record, Packet):
                if record.frame != self._open_frame:
                    self.end_picture()
                    self._open_frame = record.frame
                datagrams = split(record, self._selector.terms_of(record), mtu, self._coded)
                self.dispatch(fec.cover(datagrams))
            else:
                datagrams = []
                self._take_control(record)
            held.append((record, datagrams))
            while held and self._settled(held[0][1]):
                record, datagrams = held.popleft()
                yield self._deliver(record, datagrams) if isinstance(record, Packet) else record

    def end_picture(self) -> None:
        """Say that the latest picture has no more packets."""
        self._open_frame = None
        if parity := self._fec.end_picture():
            self.dispatch(parity)

    def send_at_once(self, datagrams: Sequence[RtpDatagram]) -> None:
        if datagrams:
            self.send(datagrams, datagrams[-1].terms.ready)

    def send(self, datagrams: Sequence[RtpDatagram], now: int) -> None:
        """Send the first copy of each."""
        if now > self.now:
            self.advance(now)
        arrivals = []
        for number, datagram in enumerate(datagrams, self._sent):
            datagram.number, datagram.sent = number, now
            if datagram.is_parity:
                self._parity_sent += 1
                self.hop.parity_bytes += datagram.size
            arrivals.append(self.hop.send(datagram, now))
        if self._nack:
            self._nack.watch(datagrams, arrivals, now)
        self._sent += len(datagrams)

    def advance(self, now: int) -> None:
        """Let all happen that happens before `now`."""
        self.now = now
        if self._nack:
            self._nack.run_until(now)

    def _take_control(self, record: Record) -> None:
        if isinstance(record, Gop):
            self.end_picture()
            self._selector.start_gop(record)
        if isinstance(record, End):
            self.dispatch(self._fec.end_stream())
            self.advance(NEVER)
        elif parity := self._fec.cover([]):
            self.dispatch(parity)

    def _settled(self, datagrams: list[RtpDatagram]) -> bool:
        for datagram in datagrams:
            if datagram.arrived != NEVER or datagram.data is None or self.now > datagram.terms.due:
                continue
            if self._nack or (last := datagram.last_chance) is None or last.sent == NEVER:
                return False
        return True

    def _deliver(self, packet: Packet, datagrams: list[RtpDatagram]) -> Packet:
        terms, latest = datagrams[0].terms, max(map(_ARRIVAL, datagrams))
        arrived = packet
        if latest > terms.due or self._coded:
            arrived = join(packet, datagrams)
            if arrived is not packet and arrived.payload == packet.payload:
                self.packets_recovered += any(datagram.repaired for datagram in datagrams)
        if self._options.timed:
            if latest > terms.due:
                latest = max((each.arrived for each in datagrams if each.in_time), default=-1)
            self._time(packet.frame, latest - terms.ready)
        if self.on_settled:
            for datagram in datagrams:
                self.on_settled(not datagram.in_time)
        return arrived

    def _time(self, frame: int, delay: int) -> None:
        """A picture's delay is the longest of its packets'. It is negative if nothing came."""
        if frame != self._timed_frame:
            if self._delay >= 0:
                self._delays.add(self._delay)
            self._timed_frame, self._delay = frame, -1
        self._delay = max(self._delay, delay)

    def figures(self) -> dict[str, Any]:
        """The report's keys on datagrams and time, once the stream has passed."""
        figures: dict[str, Any] = {"datagrams": self.hop.sent}
        figures |= {f"datagrams_{fate}": count for fate, count in self.hop.fates.items()}
        figures["datagrams_parity"] = self._parity_sent
        figures["datagrams_recovered"] = self.hop.restored
        if isinstance(self._fec, PacketFec):
            figures["fec_delay_ms"] = self._fec.waits.figures()
        if self._options.timed:
            self._time(-1, -1)
            figures["datagrams_resent"] = self._nack.resent if self._nack else 0
            figures["frame_delay_ms"] = self._delays.figures()
        return figures
