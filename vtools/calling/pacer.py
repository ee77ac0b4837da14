"""The sender's own queue, which spreads a picture's datagrams over time."""

from collections import deque
from collections.abc import Sequence

from vtools.channel.clock import NEVER, SECOND, nanoseconds
from vtools.channel.datagrams import RtpDatagram
from vtools.channel.options import ChannelOptions
from vtools.channel.transport import Transport

_HASTE = 1.5  # times the target rate, so that a large picture does not hold up many others
_LONGEST_QUEUE = 0.1  # seconds at the target rate


class Pacer:
    def __init__(self, transport: Transport, options: ChannelOptions, rate: float) -> None:
        self._transport = transport
        self.rate = rate
        """The video's target. Parity comes on top."""
        n, k = options.packet_fec or (1 + (options.frame_fec or 0), 1)
        self._haste = _HASTE * n / k
        # The network keeps at least half of the time that the deadline leaves beyond the delay.
        slack = nanoseconds(options.deadline) - nanoseconds(options.delay)
        self._longest_hold = NEVER if options.deadline is None else max(slack // 2, 0)
        self._queue: deque[RtpDatagram] = deque()
        self._free_at = self.queued = 0

    @property
    def is_backed_up(self) -> bool:
        return 8 * self.queued > _LONGEST_QUEUE * self.rate

    def add(self, datagrams: Sequence[RtpDatagram]) -> None:
        self._queue += datagrams
        self.queued += sum(datagram.size for datagram in datagrams)

    def run_until(self, end: int) -> None:
        """Send what is to leave before `end`."""
        while self._queue:
            ready = self._queue[0].terms.ready
            now = min(max(self._free_at, ready), ready + self._longest_hold)
            if now >= end:
                return
            datagram = self._queue.popleft()
            self.queued -= datagram.size
            self._transport.send([datagram], now)
            self._free_at = now + int(8 * datagram.size * SECOND / (self._haste * self.rate))
