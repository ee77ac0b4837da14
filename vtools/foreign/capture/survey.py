"""The first pass over a capture: its flows of video, and the descriptions that were signalled."""

import logging
import re
from collections.abc import Iterable
from contextlib import suppress

from vtools.errors import DataError
from vtools.foreign.capture.flows import Description, Flow, gather_flows
from vtools.foreign.capture.frames import Frames
from vtools.foreign.capture.network import Datagram, Endpoint, Receiver
from vtools.foreign.capture.senders import CapturedSender, SenderKey, identify
from vtools.foreign.rtp.header import RtpPacket
from vtools.foreign.rtp.sdp import parse_sdp
from vtools.units import plural

_LOG = logging.getLogger(__name__)

_MOST_SENDERS = 4096  # of which many are other traffic that happens to look like RTP
_MOST_SIBLINGS = 16
_MOST_CONVERSATIONS, _LONGEST_CONVERSATION = 256, 1 << 16
_SIGNALLING = re.compile(rb"RTSP/\d|m=video|sprop-parameter-sets")  # in RTSP, SIP or SAP


def survey(frames: Frames, name: str) -> tuple[list[Flow], list[Description]]:
    """The flows in the order of their first packets, and any SDP that was captured."""
    receiver, census = Receiver(), _Census()
    for place, datagram in enumerate(receiver.datagrams(frames)):
        census.add(place, datagram)
    if frames.cut_short:
        _LOG.warning("%s is cut short within its last record, which is not used", name)
    if receiver.truncated:
        _LOG.warning(
            "%s has only the start of %s, which count as lost; capture with -s 0",
            *(name, plural(receiver.truncated, "packet")),
        )
    if flows := gather_flows(census.senders.values()):
        return flows, census.descriptions()
    raise DataError(f"{name} {_why_none(census.senders.values(), receiver)}")


class _Census:
    def __init__(self) -> None:
        self.senders: dict[SenderKey, CapturedSender] = {}
        self._siblings: dict[
            tuple[bytes, bytes], dict[SenderKey, CapturedSender]
        ] = {}  # by addresses
        self._texts: dict[tuple[Endpoint, Endpoint], bytes] = {}

    def add(self, place: int, datagram: Datagram) -> None:
        key, packet = identify(datagram)
        if packet is None:
            self._add_text(datagram)
        if payload := packet.payload if packet else datagram.payload:
            sender = self.senders.get(key) or self.senders.setdefault(
                key, CapturedSender(key, place)
            )
            if packet:
                self._compare(sender, packet)
            sender.add(place, payload, packet)
        if len(self.senders) > _MOST_SENDERS:
            ranked = sorted(self.senders.values(), key=lambda each: (each.is_video, each.size))
            for sender in ranked[: _MOST_SENDERS // 2]:
                del self.senders[sender.key]
            self._siblings.clear()

    def _compare(self, sender: CapturedSender, packet: RtpPacket) -> None:
        key = sender.key
        siblings = self._siblings.setdefault((key.source.address, key.destination.address), {})
        siblings.pop(key, None)
        for other in siblings.values():
            if other.key[:3] != key[:3] and other.may_have_sent(packet):
                sender.repeats[other.key] += 1
        siblings[key] = sender
        if len(siblings) > _MOST_SIBLINGS:
            del siblings[next(iter(siblings))]

    def _add_text(self, datagram: Datagram) -> None:
        source, destination, payload = datagram
        text = self._texts.get((source, destination))
        if text is None and len(self._texts) < _MOST_CONVERSATIONS and _SIGNALLING.search(payload):
            text = b""
        if text is not None and len(text) < _LONGEST_CONVERSATION:
            self._texts[source, destination] = text + payload

    def descriptions(self) -> list[Description]:
        found: list[Description] = []
        for ends, text in self._texts.items():
            for session in re.split(r"(?=v=0\r?\n)", text.decode("latin-1")):
                with suppress(ValueError):
                    found += (Description(each, ends) for each in parse_sdp(session))
        return found


def _why_none(senders: Iterable[CapturedSender], receiver: Receiver) -> str:
    if any(each.plain["interleaved"] > max(each.plain["invalid"], 1) for each in senders):
        return "holds H.264 in RTP's interleaved mode; send it with packetization-mode 0 or 1"
    if (link_type := receiver.unknown_link_type) is not None:
        return f"has the link type {link_type}; capture on an Ethernet, loopback or `any` interface"
    return "holds no H.264 over RTP and no transport stream; capture the video, unencrypted"
