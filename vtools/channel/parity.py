"""Reed-Solomon across datagrams, against their loss: in blocks of a fixed length, or by picture."""

import math
from collections.abc import Sequence

from vtools.channel.clock import NEVER, Delays
from vtools.channel.datagrams import RtpDatagram
from vtools.channel.terms import Selector

_LONGEST_CODE = 255
# Where protected packets cease to come, this bounds the memory that their open block takes.
_LONGEST_WAIT = 10_000  # records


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
        self._prefix = 2 if longest < 1 << 16 else 4
        terms = selector.terms_of_parity(any(source.terms.exposed for source in self.sources))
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
        from vtools.channel import erasure  # it loads numpy

        sent = [source.data or b"" for source in self.sources]
        rows = erasure.encode(sent, len(self._parity), size, self._prefix)
        sources, parity = _as_received(self.sources, sent), _as_received(self._parity, rows)
        return erasure.restore(sources, parity, self._prefix) or []


def _as_received(datagrams: Sequence[RtpDatagram], rows: Sequence[bytes]) -> list[bytes | None]:
    pairs = zip(datagrams, rows, strict=True)
    return [None if datagram.arrived == NEVER else row for datagram, row in pairs]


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
        self.waits = Delays()
        """How long each picture waits for the parity of its last block to be ready."""
        self._waiting_frame, self._wait = -1, 0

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
            if self._age == _LONGEST_WAIT:
                sending += self._close()
        return sending

    def end_stream(self) -> list[RtpDatagram]:
        parity = self._close() if self._block.sources else []
        self._count_wait(-1, 0)
        return parity

    def _close(self) -> list[RtpDatagram]:
        block, self._block, self._age = self._block, ParityBlock(), 0
        parity = block.close(self._n - self._k, self._selector)
        for frame, ready in {each.terms.frame: each.terms.ready for each in block.sources}.items():
            self._count_wait(frame, parity[0].terms.ready - ready)
        return parity

    def _count_wait(self, frame: int, wait: int) -> None:
        """A picture's wait is counted once another's follows, as it may go on in the next block."""
        if self._waiting_frame not in (frame, -1):
            self.waits.add(self._wait)
        self._waiting_frame, self._wait = frame, wait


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
        return max(1, math.ceil(round(self._share * sources, 9)))  # 20% of 15 is not 3.0000001
