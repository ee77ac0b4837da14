"""Reed-Solomon across datagrams, against their loss: in blocks of a fixed length, or by picture."""

import math
from collections.abc import Iterable

from vtools.channel.clock import NEVER, Delays
from vtools.channel.datagrams import RtpDatagram
from vtools.channel.terms import Selector, Terms

_LONGEST_CODE = 255
# Where protected packets cease to come, this bounds the memory that their open block takes.
LONGEST_WAIT = 10_000  # records


def prefix_size(longest: int) -> int:
    """The bytes of a parity datagram that restore a source's own length."""
    return 2 if longest < 1 << 16 else 4


class ParityWaits:
    """How long each picture waits for the parity of its last block to be ready."""

    def __init__(self) -> None:
        self._delays, self._frame, self._wait = Delays(), -1, 0

    def add(self, sources: Iterable[Terms], now: int) -> None:
        """A picture is counted once another follows it, as it may go on in the next block."""
        for terms in sources:
            if terms.frame != self._frame:
                self._count()
            self._frame, self._wait = terms.frame, now - terms.ready

    def figures(self) -> dict[str, float | None]:
        self._count()
        return self._delays.figures()

    def _count(self) -> None:
        if self._frame >= 0:
            self._delays.add(self._wait)
        self._frame = -1


class ParityBlock:
    """Source datagrams and their parity. Any as many as there are sources restore the rest."""

    __slots__ = ("_arrivals", "_parity", "_prefix", "last", "sources")

    def __init__(self) -> None:
        self.sources: list[RtpDatagram] = []
        self.last: RtpDatagram | None = None
        """The last of the parity, once the block is closed."""
        self._parity: list[RtpDatagram] = []
        self._arrivals = self._prefix = 0

    def add(self, datagram: RtpDatagram) -> None:
        self.sources.append(datagram)
        datagram.block = self

    def close(self, count: int, selector: Selector) -> list[RtpDatagram]:
        """The parity to send. Its bytes are worked out only if a receiver comes to read them.

        Zeros stand in until then. To --fec, a linear code, they fare as any other bytes would.
        """
        longest = max([source.size for source in self.sources])
        self._prefix = prefix_size(longest)
        terms = selector.terms_of_parity(source.terms for source in self.sources)
        zeros = bytes(self._prefix + longest)
        self._parity = [RtpDatagram(zeros, len(zeros), terms, self, True) for _ in range(count)]
        self.last = self._parity[-1]
        return self._parity

    def count_arrival(self, time: int) -> int:
        """Note that one more is there at `time`, and return how many that restores."""
        self._arrivals += 1
        if self._arrivals != len(self.sources) or self.last is None:
            return 0
        if missing := [source for source in self.sources if source.arrived == NEVER]:
            for source, data in zip(missing, self._decode(self.last.size), strict=True):
                source.data, source.arrived, source.repaired = data, time, True
        return len(missing)

    def _decode(self, size: int) -> list[bytes]:
        from vtools.channel.erasure import recover  # it loads numpy

        sent = [source.data or b"" for source in self.sources]
        arrived = [None if each.arrived == NEVER else each for each in self.sources + self._parity]
        return recover(sent, arrived, size, self._prefix)


class DatagramFec:
    """Puts parity among the datagrams. Each method returns what to send. This one adds none."""

    def cover(self, datagrams: list[RtpDatagram]) -> list[RtpDatagram]:
        """Take the datagrams of one record. Only a packet has any."""
        return datagrams

    def end_picture(self) -> list[RtpDatagram]:
        return []

    def end_stream(self) -> list[RtpDatagram]:
        return self.end_picture()


class PacketFec(DatagramFec):
    """--packet-fec: `n - k` of parity after each `k` protected datagrams, across pictures."""

    def __init__(self, n: int, k: int, selector: Selector) -> None:
        self._n, self._k, self._selector = n, k, selector
        self._block, self._age = ParityBlock(), 0
        self.waits = ParityWaits()

    def cover(self, datagrams: list[RtpDatagram]) -> list[RtpDatagram]:
        sending = []
        for datagram in datagrams:
            sending.append(datagram)
            if datagram.terms.protected and datagram.data is not None:
                self._block.add(datagram)
                if len(self._block.sources) == self._k:
                    sending += self._close()
        if self._block.sources:
            self._age += 1
            if self._age == LONGEST_WAIT:
                sending += self._close()
        return sending

    def end_stream(self) -> list[RtpDatagram]:
        return self._close() if self._block.sources else []

    def _close(self) -> list[RtpDatagram]:
        block, self._block, self._age = self._block, ParityBlock(), 0
        parity = block.close(self._n - self._k, self._selector)
        self.waits.add((source.terms for source in block.sources), parity[0].terms.ready)
        return parity


class FrameFec(DatagramFec):
    """--frame-fec: parity after each picture, as a share of its protected datagrams, rounded up."""

    def __init__(self, share: float, selector: Selector) -> None:
        self._share, self._selector = share, selector
        self._most = max(k for k in range(_LONGEST_CODE) if k + self._count(k) <= _LONGEST_CODE)
        self._blocks: list[ParityBlock] = []

    def cover(self, datagrams: list[RtpDatagram]) -> list[RtpDatagram]:
        for datagram in datagrams:
            if datagram.terms.protected and datagram.data is not None:
                if not self._blocks or len(self._blocks[-1].sources) == self._most:
                    self._blocks.append(ParityBlock())
                self._blocks[-1].add(datagram)
        return datagrams

    def end_picture(self) -> list[RtpDatagram]:
        blocks, self._blocks = self._blocks, []
        return [
            parity
            for block in blocks
            for parity in block.close(self._count(len(block.sources)), self._selector)
        ]

    def _count(self, sources: int) -> int:
        # 20% of 15 is 3, also where the share has been a 32-bit float.
        return max(1, math.ceil(round(self._share * sources, 4)))
