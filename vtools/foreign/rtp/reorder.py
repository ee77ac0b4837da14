"""Puts the packets of one RTP source back in the order in which they were sent."""

from collections.abc import Iterable, Iterator
from heapq import heappop, heappush

from vtools.foreign.rtp.header import RtpPacket, unwrap

WINDOW = 2048  # packets that may overtake one


class Reorderer:
    """Yields each packet once, with the number that are missing just before it."""

    def __init__(self, packets: Iterable[RtpPacket]) -> None:
        self.received = self.lost = self.duplicates = 0
        self._packets = packets
        self._waiting: dict[int, RtpPacket] = {}
        self._numbers: list[int] = []  # the same keys, as a heap
        self._next: int | None = None

    def __iter__(self) -> Iterator[tuple[int, RtpPacket]]:
        number, previous = None, None
        for packet in self._packets:
            before = packet.sequence if number is None else number
            number = unwrap(packet.sequence, before)
            far_behind = self._next is not None and number < self._next - WINDOW
            if far_behind and previous and number == before + 1:
                # The sender has started again, as two packets in a row show (RFC 3550, A.1).
                yield from self._release(0)
                self._next, self.duplicates = None, self.duplicates - 1
                self._hold(before, previous)
            previous = packet if far_behind else None
            self._hold(number, packet)
            yield from self._release(WINDOW)
        yield from self._release(0)

    def _hold(self, number: int, packet: RtpPacket) -> None:
        if number in self._waiting or (self._next is not None and number < self._next):
            self.duplicates += 1
        else:
            self._waiting[number] = packet
            heappush(self._numbers, number)

    def _release(self, keep: int) -> Iterator[tuple[int, RtpPacket]]:
        while len(self._numbers) > keep:
            number = heappop(self._numbers)
            lost = 0 if self._next is None else number - self._next
            self._next = number + 1
            self.received += 1
            self.lost += lost
            yield lost, self._waiting.pop(number)
