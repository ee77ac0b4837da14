"""One datagram at a time across the path: the bottleneck, the loss model, and the delay."""

from collections.abc import Callable
from random import Random
from typing import NamedTuple

from vtools.channel.bottleneck import Bottleneck
from vtools.channel.clock import NEVER, nanoseconds
from vtools.channel.datagrams import RtpDatagram
from vtools.channel.links import Link
from vtools.channel.options import ChannelOptions
from vtools.channel.terms import Terms

FATES = DELIVERED, LATE, DROPPED, LOST = "delivered", "late", "dropped", "lost"


class Copy(NamedTuple):
    """One sending of a datagram, and what became of it."""

    datagram: RtpDatagram
    resent: bool
    size: int
    """With its headers and the parity of --fec."""
    sent: int
    waited: int
    """In the queue."""
    arrived: int
    fate: str


class Hop:
    """The link carries every datagram, be it spared, unexposed, struck or already lost, so that
    none of these moves the other losses. Datagrams arrive in the order in which they are sent."""

    def __init__(
        self, link: Link, bottleneck: Bottleneck | None, options: ChannelOptions, random: Random
    ) -> None:
        self.link, self.bottleneck, self._random = link, bottleneck, random
        self._header = options.header_bytes
        self._delay, self._jitter = nanoseconds(options.delay), nanoseconds(options.jitter)
        self._varies = bool(options.jitter) or (options.timed and options.on_radio)
        self._code = None
        if options.fec:
            from vtools.channel.byte_fec import ByteCode

            self._code = ByteCode(*options.fec)
        self._latest_arrival = 0
        self.watchers: list[Callable[[Copy], None]] = []
        """Each hears of every copy as it is sent."""
        self.fates = dict.fromkeys(FATES, 0)
        self.sent = self.wire_bytes = self.parity_bytes = self.restored = 0

    def send(self, datagram: RtpDatagram, now: int, resent: bool = False) -> int:
        """Send a copy, and return when it arrives. `now` never goes back."""
        terms, data, left = datagram.terms, datagram.data, now
        size = self.weigh(data, datagram.size, terms)
        if self.bottleneck:
            left = self.bottleneck.admit(size, now, terms.exposed)
        if left == NEVER:
            arrival, fate = NEVER, DROPPED
        elif (received := self.cross(data, size, terms, left, resent)) is None:
            arrival, fate = NEVER, LOST
        else:
            arrival = self._propagate(left) if self._varies else left + self._delay
            fate = DELIVERED if arrival <= terms.due else LATE
            if datagram.arrived == NEVER:
                datagram.arrived = arrival
                if received is not data:
                    datagram.data, datagram.repaired = received, True
                if datagram.block:
                    self.restored += datagram.block.count_arrival(arrival)
        self.fates[fate] += 1
        for watch in self.watchers:
            waited = self.bottleneck.wait if self.bottleneck and left != NEVER else 0
            watch(Copy(datagram, resent, size, now, waited, arrival, fate))
        return arrival

    def weigh(self, data: bytes | None, size: int, terms: Terms) -> int:
        """Count a datagram as sent, and return its size on the wire."""
        if self._code and terms.protected and data is not None:
            parity = self._code.parity_size(size)
            self.parity_bytes += parity
            size += parity
        size += self._header
        self.sent += 1
        self.wire_bytes += size
        return size

    def cross(
        self, data: bytes | None, size: int, terms: Terms, now: int, resent: bool = False
    ) -> bytes | None:
        """What the loss model leaves: the same object, what --fec has decoded, or nothing."""
        errors = self.link.carry(size, now)
        if not terms.exposed:
            return data
        if errors is None or (terms.struck and not resent):
            return None
        if not errors:
            return data
        if data and self._code and terms.protected and errors[0] >= self._header:
            # Where an earlier channel has cut it short, zeros stand for the rest.
            sent = data.ljust(self._code.data_size(size - self._header), b"\0")
            decoded = self._code.receive(sent, [place - self._header for place in errors])
            return decoded and decoded[: len(data)]
        return None

    def _propagate(self, left: int) -> int:
        left = max(left, self.link.busy_until)
        delay = self._delay + int((2 * self._random.random() - 1) * self._jitter)
        self._latest_arrival = max(self._latest_arrival, left + max(delay, 0))
        return self._latest_arrival
