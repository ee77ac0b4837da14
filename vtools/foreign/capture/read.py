"""Reading a capture: one pass to find its flows, and one to take the H.264 out of one."""

import logging
from collections.abc import Iterable, Iterator
from typing import BinaryIO

from vtools.container.records import Record
from vtools.errors import DataError
from vtools.files import Location, input_name, on_disk, read_text
from vtools.foreign.capture.flows import Flow, as_rtp, choose, fit, survey
from vtools.foreign.capture.frames import read_frames
from vtools.foreign.capture.udp import Datagrams
from vtools.foreign.carrier import Carrier
from vtools.foreign.pictures.packetise import packetise
from vtools.foreign.rtp.header import RtpPacket
from vtools.foreign.rtp.payloads import depacketise
from vtools.foreign.rtp.reorder import Reorderer
from vtools.foreign.rtp.sdp import Described, parse_sdp
from vtools.units import plural

_LOG = logging.getLogger(__name__)


def read_capture(
    file: BinaryIO, name: str, wanted: str | None, sdp: Location | None
) -> Iterator[Record]:
    given = [] if sdp is None else _read_sdp(sdp)
    with on_disk(file) as whole:
        flows, captured = survey(read_frames(whole, name), name)
        flow = choose(flows, wanted, given, name)
        packets = Reorderer(_packets_of(flow, read_frames(whole, name)))
        # A payload type is often renumbered on the way, so the user's SDP need not fit.
        described = given or [each for each in captured if fit(flow, [each])]
        best = max(described, key=lambda each: fit(flow, [each]), default=None)
        carrier = Carrier(
            flow.fps, numbered=True, parameter_sets=best.parameter_sets if best else ()
        )
        yield from packetise(depacketise(packets), carrier)
    if packets.lost or packets.duplicates:
        sent = plural(packets.received + packets.lost, "RTP packet")
        message = "%s lacks %d of %s, and has %d twice or too late"
        _LOG.info(message, name, packets.lost, sent, packets.duplicates)


def _read_sdp(source: Location) -> list[Described]:
    name, text = input_name(source), read_text(source)
    try:
        described = parse_sdp(text)
    except ValueError:
        raise DataError(f"the parameter sets in {name} are damaged; copy them again") from None
    if not described:
        raise DataError(f"{name} describes no H.264 stream; give the sender's SDP file")
    return described


def _packets_of(flow: Flow, frames: Iterable[tuple[int, bytes]]) -> Iterator[RtpPacket]:
    """Other payload types of the source, such as FEC, only take up their sequence numbers."""
    datagrams = Datagrams()
    for link_type, frame in frames:
        if (found := as_rtp(datagrams.parse(link_type, frame))) and found[0] == flow.source:
            _, packet = found
            yield (
                packet if packet.payload_type == flow.payload_type else packet._replace(payload=b"")
            )
