"""The way back: what the receiver has seen, as the sender hears it one delay later.

The channel knows a datagram's fate as it is sent. Nothing here gives that away before its time.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from vtools.channel.clock import NEVER, SECOND, nanoseconds
from vtools.channel.datagrams import RtpDatagram
from vtools.channel.hop import Copy
from vtools.channel.options import ChannelOptions

HISTORY_SECONDS = 5
# These two bound the memory where nothing arrives, and no deadline ends the wait.
_PATIENCE = 30 * SECOND
_LONGEST_GAP = 10_000  # datagrams


class Receipt(NamedTuple):
    """What the receiver says of one datagram. Times are in seconds from the start of the call."""

    size: int
    """In bytes, with the headers."""
    video: int
    """The bytes of video in it. Parity and a resent copy have none."""
    sent: float
    arrived: float | None
    """None if it was lost. One that came after its deadline has arrived all the same."""

    @property
    def lost(self) -> bool:
        return self.arrived is None


@dataclass(frozen=True)
class Feedback:
    """What a rate control knows as a frame is captured. Rates are the video's, in bit/s."""

    now: float
    rate: float
    """The target so far."""
    ceiling: float
    receipts: Sequence[Receipt]
    """In order of sending: the last five seconds of what has been heard of."""
    new: Sequence[Receipt]
    """The receipts that have come in since the frame before."""
    round_trip: float
    """Of the latest datagram to arrive, with its wait in the network. 0 before the first."""
    unanswered: float
    """How long ago the oldest datagram left of which nothing has been heard. 0 if there is none."""
    queued: int
    """The bytes that the sender still holds."""


class WayBack:
    """Receipts for datagrams, and a verdict on each picture."""

    def __init__(self, options: ChannelOptions) -> None:
        self.delay, self._nack = nanoseconds(options.delay), options.nack
        self._gap: deque[Receipt] = deque(maxlen=_LONGEST_GAP)  # no arrival shows these losses yet
        self._coming: deque[tuple[int, int, list[Receipt]]] = deque()  # by arrival, with a number
        self._pictures: deque[tuple[int, list[RtpDatagram]]] = deque()
        self._heard, self._highest = 0, -1  # the receiver's time, and sequence number
        self.receipts: deque[Receipt] = deque()
        self.round_trip = 0.0

    def watch(self, copy: Copy) -> None:
        datagram = copy.datagram
        video = 0 if copy.resent or datagram.is_parity else datagram.size
        arrived = None if copy.arrived == NEVER else copy.arrived / SECOND
        self._gap.append(Receipt(copy.size, video, copy.sent / SECOND, arrived))
        if arrived is not None:
            self._coming.append((copy.arrived, datagram.number, [*self._gap]))
            self._gap.clear()

    def expect(self, datagrams: Sequence[RtpDatagram]) -> None:
        """Add these to their pictures, on which a verdict will be given."""
        for datagram in datagrams:
            if not datagram.is_parity:
                if not self._pictures or self._pictures[-1][0] != datagram.terms.frame:
                    self._pictures.append((datagram.terms.frame, []))
                self._pictures[-1][1].append(datagram)

    def listen(self, now: int) -> list[Receipt]:
        """Move on to `now`, and return the receipts that have come in."""
        self._heard, new = now - self.delay, []
        while self._coming and self._coming[0][0] <= self._heard:
            arrived, number, receipts = self._coming.popleft()
            self._highest = max(self._highest, number)
            self.round_trip = (arrived + self.delay) / SECOND - receipts[-1].sent
            new += receipts
        self.receipts += new
        while new and self.receipts[0].sent < new[-1].sent - HISTORY_SECONDS:
            self.receipts.popleft()
        return new

    def unanswered(self, now: int) -> float:
        waiting = self._coming[0][2] if self._coming else self._gap
        return now / SECOND - waiting[0].sent if waiting else 0.0

    def verdicts(self) -> Iterator[tuple[int, bool]]:
        """The frames whose fate has become known, in order, and whether each arrived whole."""
        while self._pictures:
            frame, datagrams = self._pictures[0]
            missing = [d for d in datagrams if d.arrived > min(self._heard, d.terms.due)]
            if missing and not any(map(self._is_given_up, missing)):
                return
            self._pictures.popleft()
            yield frame, not missing

    def _is_given_up(self, datagram: RtpDatagram) -> bool:
        if self._heard >= min(datagram.terms.due, datagram.terms.ready + _PATIENCE):
            return True
        last = datagram.last_chance
        return not self._nack and last is not None and 0 <= last.number <= self._highest
