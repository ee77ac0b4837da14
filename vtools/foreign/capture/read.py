"""Reading a capture: one pass to find its flows, and one to take the H.264 out of one."""

import logging
from collections.abc import Iterable, Iterator
from typing import BinaryIO

from vtools.container.records import Record
from vtools.errors import DataError, OptionError
from vtools.files import Location, input_name, on_disk, read_text
from vtools.foreign.capture.flows import Description, Flow, choose
from vtools.foreign.capture.frames import Frames
from vtools.foreign.capture.network import Datagram, Receiver
from vtools.foreign.capture.survey import survey
from vtools.foreign.carrier import Carrier
from vtools.foreign.pictures.packetise import packetise
from vtools.foreign.rtp.header import RtpPacket
from vtools.foreign.rtp.payloads import depacketise
from vtools.foreign.rtp.reorder import Reorderer
from vtools.foreign.rtp.sdp import parse_sdp
from vtools.foreign.ts.packets import split_packets
from vtools.foreign.ts.read import transport_records
from vtools.units import plural

_LOG = logging.getLogger(__name__)


def read_capture(
    file: BinaryIO, name: str, wanted: str | None, sdp: Location | None
) -> Iterator[Record]:
    given = [] if sdp is None else _read_sdp(sdp)
    with on_disk(file) as whole:
        frames = Frames(whole, name)
        flows, captured = survey(frames, name)
        flow = choose(flows, wanted, given, name)
        datagrams = Receiver().datagrams(frames)
        packets = Reorderer(flow.packets(datagrams))
        if not (first := flow.senders[0]).is_transport_stream:
            # A payload type is often renumbered on the way, so the user's SDP need not fit.
            described = given or [each for each in captured if flow.fit(each)[0]]
            best = max(described, key=flow.fit, default=None)
            sets = best.stream.parameter_sets if best else ()
            carrier = Carrier(flow.fps, numbered=True, parameter_sets=sets)
            yield from packetise(depacketise(packets), carrier)
        elif given:
            raise OptionError(f"the flow in {name} is MPEG-TS, which needs no --sdp; leave it out")
        elif first.key.ssrc is None:
            yield from transport_records(split_packets(_payloads(flow, datagrams)), name)
        else:
            yield from transport_records(_transport_packets(packets), name)
    _summarise(packets, name)


def _payloads(flow: Flow, datagrams: Iterable[Datagram]) -> Iterator[bytes]:
    ends = {sender.key[:2] for sender in flow.senders}
    previous = None
    for datagram in datagrams:
        if datagram[:2] in ends and datagram.payload:
            if datagram != previous:  # or else it was captured on two interfaces
                yield datagram.payload
            previous = datagram


def _transport_packets(packets: Iterable[tuple[int, RtpPacket]]) -> Iterator[bytes | None]:
    """RFC 2250, 2: each payload is a whole number of them."""
    for lost, packet in packets:
        if lost:
            yield None
        if packet.payload:
            yield from split_packets([packet.payload])


def _summarise(packets: Reorderer, name: str) -> None:
    if packets.restarts:
        _LOG.info("the sender in %s has %s", name, plural(packets.restarts, "restart"))
    if packets.lost or packets.duplicates:
        sent = plural(packets.received + packets.lost, "RTP packet")
        message = "%s lacks %d of %s, and has %d twice or too late"
        _LOG.info(message, name, packets.lost, sent, packets.duplicates)


def _read_sdp(source: Location) -> list[Description]:
    name, text = input_name(source), read_text(source)
    try:
        described = parse_sdp(text)
    except ValueError:
        raise DataError(f"the parameter sets in {name} are damaged; copy them again") from None
    if not described:
        raise DataError(f"{name} describes no H.264 stream; give the sender's SDP file")
    return list(map(Description, described))
