"""Finds the RTP flows of a capture that hold H.264, and picks one."""

import logging
import re
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple

from vtools.errors import DataError, OptionError
from vtools.foreign.capture.udp import Datagram, Datagrams, Endpoint
from vtools.foreign.pictures.rhythm import usual_step
from vtools.foreign.rtp.header import CLOCK_RATE, TIMESTAMP_BITS, RtpPacket, parse_rtp, unwrap
from vtools.foreign.rtp.payloads import INTERLEAVED, unit_types
from vtools.foreign.rtp.sdp import Described, parse_sdp
from vtools.h264.syntax.nal import ALL_SLICE_TYPES
from vtools.units import parse_fps, plural

_LOG = logging.getLogger(__name__)

_PAYLOAD_TYPES = frozenset((*range(35, 64), *range(96, 128)))  # neither static nor RTCP's
_OTHER_UNITS = frozenset(range(6, 16))
_MOST_FLOWS = 4096  # of which many are other traffic that happens to look like RTP
_MOST_DESCRIPTIONS = 64
_MOST_LISTED = 8
_TIMES_KEPT = 256


class RtpSource(NamedTuple):
    """A sender whose packets share one run of sequence numbers."""

    sender: Endpoint
    receiver: Endpoint
    ssrc: int


def as_rtp(datagram: Datagram | None) -> tuple[RtpSource, RtpPacket] | None:
    packet = datagram and parse_rtp(datagram.payload)
    if not (datagram and packet and packet.payload_type in _PAYLOAD_TYPES):
        return None
    return RtpSource(datagram.source, datagram.destination, packet.ssrc), packet


@dataclass
class Flow:
    """The packets of one source and payload type."""

    source: RtpSource
    payload_type: int
    size: int = 0
    kinds: Counter[str] = field(default_factory=Counter)
    timestamps: set[int] = field(default_factory=set)

    def add(self, packet: RtpPacket) -> None:
        self.size += len(packet.payload)
        self.kinds[_kind(set(unit_types(packet.payload)))] += 1
        if len(self.timestamps) < _TIMES_KEPT:
            near = next(iter(self.timestamps), packet.timestamp)
            self.timestamps.add(unwrap(packet.timestamp, near, TIMESTAMP_BITS))

    @property
    def is_h264(self) -> bool:
        """Random bytes, as of audio or encryption, make a valid payload once in three times."""
        kinds, total = self.kinds, self.kinds.total()
        return kinds["slices"] >= total / 8 and kinds["slices"] + kinds["other"] >= 0.8 * total

    @property
    def fps(self) -> Fraction | None:
        """The rate of the timestamps, taken as a usual one if their jitter allows."""
        if (step := usual_step(self.timestamps)) is None or not 90 <= step <= 100 * CLOCK_RATE:
            return None
        rate = parse_fps(f"{CLOCK_RATE / step:.3f}")
        is_whole = rate.denominator != 1001 and abs(round(rate) - rate) < rate / 100
        return Fraction(round(rate)) if is_whole else rate

    def __str__(self) -> str:
        sender, receiver, ssrc = self.source
        return f"{sender} to {receiver}, SSRC {ssrc:#010x}, {plural(self.kinds.total(), 'packet')}"


def _kind(types: set[int]) -> str:
    if types and types <= _OTHER_UNITS | ALL_SLICE_TYPES:
        return "slices" if types & ALL_SLICE_TYPES else "other"
    return "interleaved" if types & INTERLEAVED else "invalid"


def survey(frames: Iterable[tuple[int, bytes]], name: str) -> tuple[list[Flow], list[Described]]:
    """The H.264 flows in the order of their first packets, and any SDP that was captured."""
    datagrams = Datagrams()
    flows: dict[tuple[RtpSource, int], Flow] = {}
    described: list[Described] = []
    for link_type, frame in frames:
        if found := as_rtp(datagrams.parse(link_type, frame)):
            source, packet = found
            key = source, packet.payload_type
            if packet.payload:
                (flows.get(key) or flows.setdefault(key, Flow(*key))).add(packet)
            if len(flows) > _MOST_FLOWS:
                kept = set(sorted(flows, key=lambda key: flows[key].size)[_MOST_FLOWS // 2 :])
                flows = {key: flow for key, flow in flows.items() if key in kept}
        elif b"sprop-parameter-sets" in frame and len(described) < _MOST_DESCRIPTIONS:
            with suppress(ValueError):  # in RTSP, SIP or SAP
                described += parse_sdp(frame.decode("latin-1"))
    if datagrams.truncated:
        _LOG.warning(
            "%s has only the start of %s, which count as lost; capture with -s 0",
            *(name, plural(datagrams.truncated, "packet")),
        )
    if video := [flow for flow in flows.values() if flow.is_h264]:
        return video, described
    raise DataError(f"{name} {_why_none(flows.values(), datagrams)}")


def _why_none(flows: Iterable[Flow], datagrams: Datagrams) -> str:
    if any(flow.kinds["interleaved"] > max(flow.kinds["invalid"], 1) for flow in flows):
        return "holds H.264 in RTP's interleaved mode; send it with packetization-mode 0 or 1"
    if (link_type := datagrams.unknown_link_type) is not None:
        return f"has the link type {link_type}; capture on an Ethernet, loopback or `any` interface"
    return "holds no H.264 over RTP; capture it over UDP, unencrypted and not in MPEG-TS"


def choose(flows: list[Flow], wanted: str | None, described: list[Described], name: str) -> Flow:
    """The largest of the flows that `wanted` means, or else that the user's SDP fits best."""
    listing = ", ".join(f"{n} ({flow})" for n, flow in enumerate(flows[:_MOST_LISTED], 1))
    if wanted is None:
        best = max(fit(flow, described) for flow in flows)
        candidates = [flow for flow in flows if fit(flow, described) == best]
    elif not (candidates := _meant(flows, wanted)):
        raise OptionError(f"{name} has no H.264 flow {wanted}; give --flow one of {listing}")
    chosen = max(candidates, key=lambda flow: flow.size)
    if len(candidates) > 1:
        message = "%s has %d H.264 flows, and number %d is read; --flow picks one of %s"
        _LOG.warning(message, name, len(flows), flows.index(chosen) + 1, listing)
    return chosen


def fit(flow: Flow, described: Iterable[Described]) -> int:
    """2 if a description has the flow's payload type and port, 1 if only its type, else 0."""
    port = flow.source.receiver.port
    fits = (1 + (each.port == port) for each in described if each.payload_type == flow.payload_type)
    return max(fits, default=0)


def _meant(flows: list[Flow], wanted: str) -> list[Flow]:
    if re.fullmatch(r"(?i)0x[\da-f]{1,8}", wanted):
        return [flow for flow in flows if flow.source.ssrc == int(wanted, 16)]
    if not re.fullmatch(r"\d{1,5}", wanted):
        return []
    if 1 <= (number := int(wanted)) <= len(flows):
        return [flows[number - 1]]
    return [flow for flow in flows if flow.source.receiver.port == number]
