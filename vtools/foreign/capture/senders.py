"""Tells what each sender in a capture sends, from its payloads alone."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from vtools.foreign.capture.network import Datagram, Endpoint
from vtools.foreign.rtp.header import (
    CLOCK_RATE,
    SEQUENCE_BITS,
    TIMESTAMP_BITS,
    RtpPacket,
    parse_rtp,
    unwrap,
)
from vtools.foreign.rtp.payloads import INTERLEAVED, begins_picture, unit_types
from vtools.foreign.rtp.redundancy import red_blocks, retransmitted
from vtools.foreign.ts.packets import holds_packets
from vtools.h264.syntax.nal import VCL_TYPES, NalType

_OTHER_UNITS = frozenset(range(6, 16))
_TIMES_KEPT = 256
_MOST_INNER_TYPES = 8
_RESENT_WITHIN = range(-1024, 64)  # sequence numbers
_NEAREST_FIRST = sorted(range(-64, 65), key=abs)


class SenderKey(NamedTuple):
    source: Endpoint
    destination: Endpoint
    ssrc: int | None = None
    """None, like the payload type, in bare UDP."""
    payload_type: int | None = None


def identify(datagram: Datagram) -> tuple[SenderKey, RtpPacket | None]:
    """A piece of a transport stream that is not aligned may well begin like RTP."""
    source, destination, payload = datagram
    packet = parse_rtp(payload)
    if packet and (packet.payload[:1] == b"\x47" or not holds_packets(payload)):
        return SenderKey(source, destination, packet.ssrc, packet.payload_type), packet
    return SenderKey(source, destination), None


class PayloadCounts(Counter[str]):
    """What payloads are, if they are read as H.264."""

    _timestamp: int | None = None  # of the last payload that was not a parameter set or the like

    def add(self, packet: RtpPacket) -> None:
        types = set(unit_types(packet.payload))
        if types == {NalType.FILLER}:
            return
        if types and types <= _OTHER_UNITS:
            self["other"] += 1
            return
        if types and types <= _OTHER_UNITS | VCL_TYPES:
            self["slices"] += 1
            self["pictures"] += packet.timestamp != self._timestamp and begins_picture(
                packet.payload
            )
        else:
            self["interleaved" if types & INTERLEAVED else "invalid"] += 1
        self._timestamp = packet.timestamp

    @property
    def pictures(self) -> int:
        """0 unless it is H.264. Random bytes make a valid payload once in three times."""
        total = self.total() - self["pictures"]
        valid = self["slices"] >= total / 8 and self["slices"] + self["other"] >= 0.8 * total
        return self["pictures"] * valid


@dataclass(eq=False)
class CapturedSender:
    """The packets of one pair of ports, SSRC and payload type."""

    key: SenderKey
    first: int
    last: int = 0
    """Places among the capture's datagrams."""
    packets: int = 0
    size: int = 0
    transport_packets: int = 0
    """How many of its packets hold a transport stream."""
    plain: PayloadCounts = field(default_factory=PayloadCounts)
    in_red: dict[int, PayloadCounts] = field(default_factory=dict)
    timestamps: set[int] = field(default_factory=set)
    recent: dict[int, int] = field(default_factory=dict)
    """The timestamps of the last packets, by their sequence numbers."""
    repeats: Counter[SenderKey] = field(default_factory=Counter)
    """How many of its packets read as retransmissions for each other sender."""

    def add(self, place: int, payload: bytes, packet: RtpPacket | None) -> None:
        self.last, self.packets, self.size = place, self.packets + 1, self.size + len(payload)
        self.transport_packets += holds_packets(payload)
        if packet is None:
            return
        self.recent[packet.sequence] = packet.timestamp
        if len(self.recent) > -_RESENT_WITHIN.start:
            del self.recent[next(iter(self.recent))]
        self.plain.add(packet)
        for inner in red_blocks(packet)[-1:]:
            if inner.payload_type in self.in_red or len(self.in_red) < _MOST_INNER_TYPES:
                self.in_red.setdefault(inner.payload_type, PayloadCounts()).add(inner)
        if len(self.timestamps) < _TIMES_KEPT:
            near = next(iter(self.timestamps), packet.timestamp)
            self.timestamps.add(unwrap(packet.timestamp, near, TIMESTAMP_BITS))

    def may_have_sent(self, resent: RtpPacket) -> bool:
        """Whether a packet, read as RTX, has a number that this sender used at about its time."""
        if len(resent.payload) <= 2 or not self.recent:
            return False
        sequence, newest = retransmitted(resent).sequence, next(reversed(self.recent))
        if unwrap(sequence, newest) - newest not in _RESENT_WITHIN:
            return False
        near = ((sequence + step) % (1 << SEQUENCE_BITS) for step in _NEAREST_FIRST)
        time = next((self.recent[number] for number in near if number in self.recent), None)
        return (
            time is not None
            and abs(unwrap(resent.timestamp, time, TIMESTAMP_BITS) - time) < CLOCK_RATE // 2
        )

    @property
    def is_transport_stream(self) -> bool:
        return self.transport_packets > self.packets / 2

    @property
    def inner_type(self) -> int | None:
        """The payload type of H.264 inside RED. Misread either way, few pictures would begin."""
        kind = max(self.in_red, key=lambda each: self.in_red[each].pictures, default=None)
        if kind is None or self.in_red[kind].pictures <= self.plain.pictures:
            return None
        return kind if self.in_red[kind].total() >= self.packets / 4 else None

    @property
    def original(self) -> SenderKey | None:
        """The sender whose packets this one retransmits, if that is what it does."""
        key, count = next(iter(self.repeats.most_common(1)), (None, 0))
        return key if count >= 0.8 * self.packets else None

    @property
    def is_video(self) -> bool:
        h264 = self.plain.pictures or self.inner_type is not None
        return bool(self.is_transport_stream or h264) and self.original is None
