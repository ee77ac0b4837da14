"""Puts the packets of one RTP sender back in the order in which they were sent."""

from collections.abc import Iterable, Iterator
from heapq import heappop, heappush

from vtools.foreign.rtp.header import CLOCK_RATE, TIMESTAMP_BITS, RtpPacket, unwrap

WINDOW = 2048  # packets that may overtake one
_MAX_MISORDER, _MAX_DROPOUT = 100, 3000  # RFC 3550, A.1
_PROBATION = 64  # packets in a row, after which no old number is a straggler
_BURSTINESS = 8  # how far the packet rate in an outage may be from the mean so far


class Reorderer:
    """Yields each packet once, with the number that are missing just before it.

    A sender that starts again, under a new SSRC or with other numbers, has lost nothing by that.
    """

    def __init__(self, packets: Iterable[RtpPacket]) -> None:
        self.received = self.lost = self.duplicates = self.restarts = 0
        self._packets = packets
        self._run: _Run | None = None
        self._strangers: list[RtpPacket] = []
        """The packets in a row that do not carry the run on, and may be the start of another."""

    def __iter__(self) -> Iterator[tuple[int, RtpPacket]]:
        for lost, packet in self._sorted():
            self.received += 1
            self.lost += lost
            yield lost, packet

    def _sorted(self) -> Iterator[tuple[int, RtpPacket]]:
        for packet in self._packets:
            run = self._run = self._run or _Run(packet)
            if run.goes_on_with(packet) and not self._follows_strangers(run, packet):
                self._dismiss_strangers(run)
                self.duplicates += not run.add(packet)
            else:
                self._strangers.append(packet)
                if len(self._strangers) == _PROBATION:
                    yield from self._judge_strangers(run)
            yield from self._run.release(WINDOW)
        if self._run:
            yield from self._judge_strangers(self._run)
            yield from self._run.release(0)

    def _follows_strangers(self, run: "_Run", packet: RtpPacket) -> bool:
        """A new run may pass through the numbers that the old one would have used next."""
        last = self._strangers[-1] if self._strangers else None
        follows = last is not None and unwrap(packet.sequence, last.sequence) == last.sequence + 1
        return follows and run.is_ended_by(self._strangers)

    def _dismiss_strangers(self, run: "_Run") -> None:
        for packet in self._strangers:
            self.duplicates += not (run.can_hold(packet) and run.add(packet))
        self._strangers = []

    def _judge_strangers(self, run: "_Run") -> Iterator[tuple[int, RtpPacket]]:
        if run.is_ended_by(self._strangers):
            yield from run.release(0)
            self._run = run = _Run(self._strangers[0])
            self.restarts += 1
        self._dismiss_strangers(run)


class _Run:
    """Packets that share one sequence of numbers."""

    def __init__(self, first: RtpPacket) -> None:
        self._first = self._newest = first
        self._lowest = self._highest = first.sequence
        self._ticks = 0  # that have passed, pauses aside
        self._waiting: dict[int, RtpPacket] = {}
        self._numbers: list[int] = []  # the same keys, as a heap
        self._next: int | None = None

    def _step(self, packet: RtpPacket) -> int:
        return unwrap(packet.sequence, self._highest) - self._highest

    def _elapsed(self, packet: RtpPacket) -> int:
        newest = self._newest.timestamp
        return unwrap(packet.timestamp, newest, TIMESTAMP_BITS) - newest

    def goes_on_with(self, packet: RtpPacket) -> bool:
        """Whether it is newer than all, by about as many packets as its time suggests."""
        step, elapsed = self._step(packet), self._elapsed(packet)
        if packet.ssrc != self._first.ssrc or step <= 0:
            return not self._waiting and self._next is None
        if step <= _MAX_MISORDER or (step <= _MAX_DROPOUT and abs(elapsed) < CLOCK_RATE):
            return True
        usual = elapsed * (self._highest - self._lowest + 1) / max(self._ticks, CLOCK_RATE // 30)
        return usual / _BURSTINESS < step < usual * _BURSTINESS

    def can_hold(self, packet: RtpPacket) -> bool:
        """Whether it can simply be late, or one of the first few."""
        number = self._highest + self._step(packet)
        near = self._lowest - _MAX_MISORDER <= number <= self._highest + _MAX_DROPOUT
        return near and packet.ssrc == self._first.ssrc

    def is_ended_by(self, strangers: list[RtpPacket]) -> bool:
        """Whether packets can be neither late nor copies, or repeat the run from its start."""
        if len(strangers) >= _PROBATION and strangers[0] == self._first:
            return True
        return sum(map(self._is_alien, strangers)) >= max(len(strangers) / 2, 2)

    def _is_alien(self, packet: RtpPacket) -> bool:
        step, elapsed = self._step(packet), self._elapsed(packet)
        if held := self._waiting.get(self._highest + step):
            return (held.ssrc, held.timestamp) != (packet.ssrc, packet.timestamp)
        early = self._highest + step < self._lowest and elapsed > 0
        return (
            step > 0
            or early
            or not self.can_hold(packet)
            or elapsed > CLOCK_RATE
            or step < -2 * WINDOW
        )

    def add(self, packet: RtpPacket) -> bool:
        """False for a packet that has come before, or comes too late."""
        number = self._highest + self._step(packet)
        if number in self._waiting or (self._next is not None and number < self._next):
            return False
        if number > self._highest:
            elapsed = self._elapsed(packet)
            self._ticks += elapsed if abs(elapsed) < CLOCK_RATE else 0
            self._highest, self._newest = number, packet
        self._lowest = min(self._lowest, number)
        self._waiting[number] = packet
        heappush(self._numbers, number)
        return True

    def release(self, keep: int) -> Iterator[tuple[int, RtpPacket]]:
        while len(self._numbers) > keep:
            number = heappop(self._numbers)
            lost = 0 if self._next is None else number - self._next
            self._next = number + 1
            yield lost, self._waiting.pop(number)
