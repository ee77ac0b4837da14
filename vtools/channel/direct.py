"""The short way across, for a channel with no clock, no --mtu and no --log.

A packet is then a datagram, and its fate is known as it is sent. `transport` would give the same
stream, in about three times as long.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

from vtools.channel.hop import Hop
from vtools.channel.options import ChannelOptions
from vtools.channel.parity import LONGEST_WAIT, ParityWaits, prefix_size
from vtools.channel.terms import Selector, Terms
from vtools.container.records import End, Packet, Record


@dataclass(slots=True)
class _Block:
    sent: list[bytes] = field(default_factory=list)
    arrived: list[bytes | None] = field(default_factory=list)
    terms: list[Terms] = field(default_factory=list)
    """Once for each run of packets that share them."""
    longest_cut: int = 0
    """A packet that an earlier channel has cut counts with its size as first sent."""
    age: int = 0
    held: list[Record] = field(default_factory=list)
    """All records since the first loss. They wait for the parity, to keep their order."""
    holes: list[tuple[int, Packet]] = field(default_factory=list)
    """The block's lost packets, with their places in `held`."""


class DirectTransport:
    def __init__(self, hop: Hop, selector: Selector, options: ChannelOptions) -> None:
        self.hop, self._selector, self._code = hop, selector, options.packet_fec
        self.on_settled: Callable[[bool], object] | None = None
        """Hears of each packet in turn, whether it is lost in the end."""
        self.packets_recovered = 0
        self._waits = ParityWaits()

    def carry(self, records: Iterable[Record]) -> Iterator[Record]:
        """The records as they arrive."""
        arrived = self._in_blocks(records, *self._code) if self._code else self._singly(records)
        return _noting(arrived, self.on_settled) if self.on_settled else arrived

    def figures(self) -> dict[str, Any]:
        return {"fec_delay_ms": self._waits.figures()} if self._code else {}

    def _singly(self, records: Iterable[Record]) -> Iterator[Record]:
        for record in records:
            if isinstance(record, Packet):
                record = self._send(record, self._selector.terms_of(record))
            yield record

    def _send(self, packet: Packet, terms: Terms) -> Packet:
        sent = packet.payload
        payload = self.hop.cross(sent, self.hop.weigh(sent, packet.size, terms), terms, terms.ready)
        if payload is sent:
            return packet
        if payload is None:
            return packet.as_lost()
        self.packets_recovered += 1
        return packet.with_payload(payload)

    def _in_blocks(self, records: Iterable[Record], n: int, k: int) -> Iterator[Record]:
        block = _Block()
        for record in records:
            if isinstance(record, Packet):
                packet, terms = record, self._selector.terms_of(record)
                record = self._send(packet, terms)
                if packet.payload is not None and terms.protected:
                    block.sent.append(packet.payload)
                    block.arrived.append(record.payload)
                    if not block.terms or terms is not block.terms[-1]:
                        block.terms.append(terms)
                    if packet.cut:
                        block.longest_cut = max(block.longest_cut, packet.size)
                    if record.payload is None:
                        block.holes.append((len(block.held), packet))
            if block.sent:
                block.age += 1
                if len(block.sent) == k or block.age == LONGEST_WAIT or isinstance(record, End):
                    block.held.append(record)
                    self._close(block, n - k)
                    yield from block.held
                    block = _Block()
                    continue
            if block.holes:
                block.held.append(record)
            else:
                yield record
        yield from block.held

    def _close(self, block: _Block, count: int) -> None:
        """Send the parity, and put what it restores among the held records."""
        hop, terms = self.hop, self._selector.terms_of_parity(block.terms)
        prefix = prefix_size(longest := max(block.longest_cut, *map(len, block.sent)))
        zeros = bytes(prefix + longest)  # see ParityBlock.close
        hop.parity_bytes += count * len(zeros)
        crossed = [
            hop.cross(zeros, hop.weigh(zeros, len(zeros), terms), terms, terms.ready)
            for _ in range(count)
        ]
        self._waits.add(block.terms, terms.ready)
        if not 0 < len(block.holes) <= count - crossed.count(None):
            return
        from vtools.channel.erasure import recover  # it loads numpy

        restored = recover(block.sent, [*block.arrived, *crossed], len(zeros), prefix)
        self.packets_recovered += len(restored)
        for (place, packet), payload in zip(block.holes, restored, strict=True):
            block.held[place] = packet.with_payload(payload)


def _noting(records: Iterable[Record], note: Callable[[bool], object]) -> Iterator[Record]:
    for record in records:
        if isinstance(record, Packet):
            note(record.lost)
        yield record
