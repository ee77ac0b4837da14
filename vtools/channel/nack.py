"""Retransmission on request, as with RTCP's generic NACK (RFC 4585, 6.2.1).

The receiver acts only on what has arrived by then. Within one instant, new datagrams leave first.
Then come all arrivals, the requests for the gaps that they show, repeated requests, the timer,
and the copies that were asked for.
"""

from collections import deque
from collections.abc import Sequence
from heapq import heappop, heappush

from vtools.channel.clock import MILLISECOND, NEVER
from vtools.channel.datagrams import RtpDatagram
from vtools.channel.hop import Hop

_SHORTEST_ROUND_TRIP = MILLISECOND


class Retransmitter:
    def __init__(self, hop: Hop, delay: int, jitter: int) -> None:
        self._hop, self._delay, self._jitter = hop, delay, jitter
        self._in_flight: deque[tuple[int, int, int]] = deque()  # arrival, transit time, number
        self._unseen: deque[RtpDatagram] = deque()  # no datagram from these on has arrived
        self._repeats: list[tuple[int, int, RtpDatagram]] = []  # a heap by time and number
        self._requests: deque[tuple[int, RtpDatagram]] = deque()  # on their way back
        self._round_trip = max(2 * delay + jitter, _SHORTEST_ROUND_TRIP)
        self._silent_since = self._timeouts = 0
        self.resent = 0

    def watch(self, datagrams: Sequence[RtpDatagram], arrivals: Sequence[int], now: int) -> None:
        """Take note of first copies that have just been sent."""
        self._unseen += datagrams
        for number, arrival in enumerate(arrivals, datagrams[0].number):
            if arrival != NEVER:
                self._in_flight.append((arrival, arrival - now, number))

    def run_until(self, end: int) -> None:
        """Let all happen that happens before `end`."""
        in_flight, unseen, repeats = self._in_flight, self._unseen, self._repeats
        while True:
            now, event = end, None
            if in_flight and in_flight[0][0] < now:
                now, event = in_flight[0][0], self._arrive
            if repeats and repeats[0][0] < now:
                now, event = repeats[0][0], self._repeat
            if unseen and self._silent_since + self._round_trip < now > (timer := self._timer()):
                now, event = timer, self._time_out
            if self._requests and self._requests[0][0] < now:
                now, event = self._requests[0][0], self._resend
            if event is None:
                break
            event(now)
        while unseen and unseen[0].terms.due < end:
            unseen.popleft()

    def _timer(self) -> int:
        """A round trip of silence while something is owed, and twice as long each time after."""
        owed_since = max(self._silent_since, self._unseen[0].sent + self._delay)
        return owed_since + (self._round_trip << self._timeouts)

    def _arrive(self, now: int) -> None:
        _, transit, number = self._in_flight.popleft()
        round_trip = transit + self._delay + self._jitter
        self._round_trip = round_trip if round_trip > _SHORTEST_ROUND_TRIP else _SHORTEST_ROUND_TRIP
        self._silent_since, self._timeouts = now, 0
        unseen = self._unseen
        while unseen and unseen[0].number <= number:
            if (datagram := unseen.popleft()).arrived > now:
                self._pursue(datagram, now)

    def _repeat(self, now: int) -> None:
        self._pursue(heappop(self._repeats)[2], now)

    def _pursue(self, datagram: RtpDatagram, now: int) -> None:
        if self._request(datagram, now):
            heappush(self._repeats, (now + self._round_trip, datagram.number, datagram))

    def _time_out(self, now: int) -> None:
        if self._unseen[0].terms.due < now:
            self._unseen.popleft()
            return
        self._silent_since, self._timeouts = now, self._timeouts + 1
        for datagram in self._unseen:
            if datagram.sent + self._delay <= now:
                self._request(datagram, now)

    def _request(self, datagram: RtpDatagram, now: int) -> bool:
        """Ask for a datagram, unless it is here or could no longer come in time."""
        wanted = datagram.arrived > now and datagram.data is not None and not datagram.is_parity
        if asking := wanted and now + 2 * self._delay <= datagram.terms.due:
            self._requests.append((now + self._delay, datagram))
        return asking

    def _resend(self, now: int) -> None:
        _, datagram = self._requests.popleft()
        self.resent += 1
        if (arrival := self._hop.send(datagram, now, resent=True)) != NEVER:
            self._in_flight.append((arrival, arrival - now, datagram.number))
