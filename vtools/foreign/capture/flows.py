"""A flow is one video as its receiver sees it, whatever senders it takes. The user picks one."""

import logging
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple

from vtools.errors import OptionError
from vtools.foreign.capture.network import Datagram, Endpoint
from vtools.foreign.capture.senders import CapturedSender, identify
from vtools.foreign.pictures.rhythm import rate_of, usual_step
from vtools.foreign.rtp.header import CLOCK_RATE, RtpPacket
from vtools.foreign.rtp.redundancy import RedReader, retransmitted
from vtools.foreign.rtp.sdp import Described
from vtools.units import plural

_LOG = logging.getLogger(__name__)

_MOST_LISTED = 8
_MOST_OVERLAP = 16  # datagrams, between a sender and the one that takes over from it


class Description(NamedTuple):
    stream: Described
    ends: tuple[Endpoint, Endpoint] | None = None
    """Between which it was signalled, if it was captured."""


@dataclass
class Flow:
    senders: list[CapturedSender]
    """Each takes over from the one before."""
    repairers: list[CapturedSender]

    @property
    def size(self) -> int:
        return sum(sender.size for sender in self.senders)

    @property
    def fps(self) -> Fraction | None:
        step = usual_step(self.senders[0].timestamps)
        return rate_of(step and step / CLOCK_RATE)

    def goes_on_with(self, sender: CapturedSender) -> bool:
        """Whether a sender is this one under a new SSRC, payload type or port of its own."""
        last = self.senders[-1]
        overlap = min(last.packets // 8, sender.packets // 8, _MOST_OVERLAP)
        return sender.is_transport_stream == last.is_transport_stream and (
            sender.key[:3] == last.key[:3]
            or (
                (sender.key.source.address, sender.key.destination)
                == (last.key.source.address, last.key.destination)
                and (sender.key.ssrc is None) == (last.key.ssrc is None)
                and sender.first > last.last - overlap
            )
        )

    def fit(self, description: Description) -> tuple[bool, ...]:
        """How well a description fits, for comparing. The first item is the payload type."""
        stream, ends = description
        first = self.senders[0]
        source, destination, _, payload_type = first.key
        return (
            stream.payload_type in (payload_type, first.inner_type),
            destination.port in stream.ports,
            ends is not None and set(ends) == {source, destination},
            ends is not None and ends[0].address == source.address,
        )

    def packets(self, datagrams: Iterable[Datagram]) -> Iterator[RtpPacket]:
        """Out of their wrappers. Other payload types, such as FEC, only take up their numbers."""
        senders = {sender.key: sender.inner_type for sender in self.senders}
        sources = {key[:3] for key in senders}
        originals = {each.key: each.original for each in self.repairers}
        red = RedReader()
        for datagram in datagrams:
            key, packet = identify(datagram)
            if packet and (original := originals.get(key)) and len(packet.payload) > 2:
                key, packet = original, retransmitted(packet)._replace(ssrc=original.ssrc or 0)
            if packet is None or key[:3] not in sources:
                continue
            if key not in senders:
                yield packet._replace(payload=b"")
            elif (inner_type := senders[key]) is None:
                yield packet
            else:
                for inner in red.unwrap(packet):
                    yield inner if inner.payload_type == inner_type else inner._replace(payload=b"")

    def __str__(self) -> str:
        source, destination, ssrc, _ = self.senders[0].key
        parts = [f"{source} to {destination}"] * bool(destination.port)
        parts += ["MPEG-TS"] * self.senders[0].is_transport_stream
        parts += [] if ssrc is None else [f"SSRC {ssrc:#010x}"]
        return ", ".join([*parts, plural(sum(each.packets for each in self.senders), "packet")])


def gather_flows(senders: Iterable[CapturedSender]) -> list[Flow]:
    """`senders` come in the order of their first packets."""
    flows: list[Flow] = []
    repairers = []
    for sender in senders:
        if sender.original:
            repairers.append(sender)
        elif sender.is_video:
            if flow := next((each for each in flows if each.goes_on_with(sender)), None):
                flow.senders.append(sender)
            else:
                flows.append(Flow([sender], repairers))
    return flows


def choose(flows: list[Flow], wanted: str | None, given: list[Description], name: str) -> Flow:
    """The largest of the flows that `wanted` means, or else that the user's SDP fits best."""
    listing = ", ".join(f"{n} ({flow})" for n, flow in enumerate(flows[:_MOST_LISTED], 1))
    if wanted is None:
        fits = [max(map(flow.fit, given), default=()) for flow in flows]
        candidates = [flow for flow, fit in zip(flows, fits, strict=True) if fit == max(fits)]
    elif not (candidates := _meant(flows, wanted)):
        raise OptionError(f"{name} has no H.264 flow {wanted}; give --flow one of {listing}")
    chosen = max(candidates, key=lambda flow: flow.size)
    if len(candidates) > 1:
        number = next(n for n, flow in enumerate(flows, 1) if chosen.senders[0] in flow.senders)
        message = "%s has %d H.264 flows, and number %d is read; --flow picks one of %s"
        _LOG.warning(message, name, len(flows), number, listing)
    return chosen


def _meant(flows: list[Flow], wanted: str) -> list[Flow]:
    if re.fullmatch(r"(?i)0x[\da-f]{1,8}", wanted):
        ssrc = int(wanted, 16)
        parts = ((flow, [each for each in flow.senders if each.key.ssrc == ssrc]) for flow in flows)
        return [replace(flow, senders=senders) for flow, senders in parts if senders]
    if not re.fullmatch(r"\d{1,5}", wanted):
        return []
    if 1 <= (number := int(wanted)) <= len(flows):
        return [flows[number - 1]]
    return [flow for flow in flows if flow.senders[0].key.destination.port == number]
