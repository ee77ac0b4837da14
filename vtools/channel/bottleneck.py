"""A drop-tail queue before a link of limited capacity.

It serves in order, and the capacity does not depend on the load. So the time at which a datagram
leaves is known as it enters, and the queue needs no events.
"""

from bisect import bisect_right
from collections import deque
from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Any, Protocol

from vtools.channel.clock import MILLISECOND, NEVER, SECOND, Delays, nanoseconds
from vtools.traces.bandwidth import Bandwidth
from vtools.traces.mahimahi import DELIVERY_BYTES, MahimahiTrace


class Capacity(Protocol):
    """What a link could carry, laid end to end. A place in that is counted in a unit of its own."""

    units_a_byte: int

    def place_at(self, time: int) -> int:
        """How much could have left by this time."""

    def time_of(self, place: int) -> int:
        """When the unit at this place leaves."""


class _Opportunities:
    """Mahimahi's rule: at each time, 1,500 of the bytes that came before it can leave.

    What is not used then is wasted.
    """

    units_a_byte = 1

    def __init__(self, milliseconds: Sequence[int]) -> None:
        self._times = [time * MILLISECOND for time in milliseconds]
        self._count, self._period = len(self._times), self._times[-1]

    def place_at(self, time: int) -> int:
        passes, time = divmod(time, self._period)
        return (passes * self._count + bisect_right(self._times, time)) * DELIVERY_BYTES

    def time_of(self, place: int) -> int:
        index = place // DELIVERY_BYTES
        return index // self._count * self._period + self._times[index % self._count]


class _Rates:
    """Steps of a rate. A unit is what 1 bit/s carries in a nanosecond, so nothing is rounded."""

    units_a_byte = 8 * SECOND

    def __init__(self, bandwidth: Bandwidth) -> None:
        self._period = nanoseconds(bandwidth.period) or NEVER
        self._times = [0, *(nanoseconds(time) for time, _ in bandwidth.steps[1:])]
        self._rates = [round(rate) for _, rate in bandwidth.steps]
        spans = zip(pairwise([*self._times, self._period]), self._rates, strict=True)
        *self._places, self._pass = 0, *accumulate((to - at) * rate for (at, to), rate in spans)

    def place_at(self, time: int) -> int:
        passes, time = divmod(time, self._period)
        step = bisect_right(self._times, time) - 1
        within = (time - self._times[step]) * self._rates[step]
        return passes * self._pass + self._places[step] + within

    def time_of(self, place: int) -> int:
        if not self._pass:
            return NEVER
        passes, place = divmod(place, self._pass)
        step = bisect_right(self._places, place) - 1
        within = (place + 1 - self._places[step]) // self._rates[step]
        return passes * self._period + self._times[step] + within


class Bottleneck:
    """`limit` is the queue's: a whole number of bytes, or the seconds that a datagram may wait."""

    def __init__(self, bandwidth: Bandwidth, limit: float | None) -> None:
        self.bandwidth = bandwidth
        self._capacity: Capacity = (
            _Opportunities(bandwidth.deliveries)
            if isinstance(bandwidth, MahimahiTrace)
            else _Rates(bandwidth)
        )
        self._most_bytes = limit if isinstance(limit, int) else NEVER
        self._longest_wait = nanoseconds(limit) if isinstance(limit, float) else NEVER
        self._place = 0
        self._now = self._idle_place = -1
        self._queue: deque[tuple[int, int]] = deque()  # each datagram's turn, and its size
        self._queued = self._most_queued = self._admitted = 0
        self._waits = Delays()
        self.wait = 0
        """How long the latest datagram to be admitted waits for its turn."""

    def admit(self, size: int, now: int, exposed: bool) -> int:
        """When a datagram that comes now has left, or NEVER if it is dropped."""
        if now != self._now:
            self._advance(now)
        capacity = self._capacity
        start = self._place if self._place > self._idle_place else self._idle_place
        end = start + (size or 1) * capacity.units_a_byte
        turn, left = capacity.time_of(start), capacity.time_of(end - 1)
        if left >= NEVER:  # the capacity has ended for good
            self.wait = 0
            return NEVER if exposed else now
        if turn > now:
            queued = self._queued + size
            if exposed and (queued > self._most_bytes or turn - now > self._longest_wait):
                return NEVER
            self._queue.append((turn, size))
            self._queued = queued
            if queued > self._most_queued:
                self._most_queued = queued
        self._place, self.wait = end, turn - now
        self._admitted += size
        self._waits.add(turn - now)
        return left

    def _advance(self, now: int) -> None:
        self._now, self._idle_place = now, self._capacity.place_at(now)
        queue = self._queue
        while queue and queue[0][0] <= now:
            self._queued -= queue.popleft()[1]

    def figures(self, end: int) -> dict[str, Any]:
        """For a stream that lasts until `end`."""
        capacity = self._capacity
        offered = capacity.place_at(end)
        used = self._admitted * capacity.units_a_byte - max(0, self._place - offered)
        return {
            "capacity_kbps": offered / capacity.units_a_byte * 8e6 / end if end else 0.0,
            "capacity_used": max(0.0, used / offered) if offered else 0.0,
            "queue_delay_ms": self._waits.figures(),
            "queue_max_bytes": self._most_queued,
        }
