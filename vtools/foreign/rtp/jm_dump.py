"""The RTP dump of JM, H.264's reference software: records of a length, a time and a packet."""

import logging
import struct
from collections.abc import Iterable, Iterator
from typing import BinaryIO

from vtools.container.layout import MAX_BODY_SIZE
from vtools.container.records import Record
from vtools.container.stream import split_header
from vtools.errors import DataError, EndedEarly
from vtools.foreign.carrier import Carrier, Gap, Item, Stamp
from vtools.foreign.outgoing import h264_pictures
from vtools.foreign.pictures.packetise import packetise
from vtools.foreign.rtp import header as rtp
from vtools.h264.syntax.nal import nal_unit_type
from vtools.units import plural

_LOG = logging.getLogger(__name__)

_RECORD = struct.Struct("<Ii")
_NO_TIME = -1
_PAYLOAD_TYPE = 105
_SSRC = 0x12345678
_LARGEST_DATAGRAM = 65_507
_COMPOUND_TYPES = range(24, 30)  # aggregates and fragments (RFC 6184, 5.2)
# A larger step in the sequence numbers is a new start (RFC 3550, A.1).
_MAX_MISORDER, _MAX_DROPOUT = 100, 3000


def write_rtp_dump(records: Iterable[Record], file: BinaryIO) -> int:
    """The H.264 that arrived. A lost packet leaves a gap in the sequence numbers."""
    header, rest = split_header(records)
    size = sequence = largest = 0
    for frame, units in h264_pictures(header, rest, "RTP"):
        timestamp = round(frame * rtp.CLOCK_RATE / header.video.fps)
        for count, unit in enumerate(units, 1):
            if unit.payload is not None:
                last = count == len(units)
                data = rtp.build_rtp(
                    rtp.RtpPacket(_PAYLOAD_TYPE, sequence, timestamp, _SSRC, last, unit.payload)
                )
                size += file.write(_RECORD.pack(len(data), _NO_TIME) + data)
                largest = max(largest, len(data))
            sequence += 1
        file.flush()
    if largest > _LARGEST_DATAGRAM:
        _LOG.warning(
            f"a packet of {largest:,} bytes is more than UDP carries, and other tools may refuse "
            "it; encode with --slice-bytes"
        )
    return size


def read_rtp_dump(file: BinaryIO, name: str) -> Iterator[Record]:
    """The records of a dump, with a lost packet for each sequence number that is missing."""
    return packetise(_nal_units(_packets(file, name), name), Carrier(numbered=True, timed=False))


def _packets(file: BinaryIO, name: str) -> Iterator[rtp.RtpPacket]:
    offset = 0
    while start := file.read(_RECORD.size):
        length, _ = _RECORD.unpack(_whole(start, _RECORD.size, name))
        packet = None
        if length <= MAX_BODY_SIZE:
            packet = rtp.parse_rtp(_whole(file.read(length), length, name))
        if packet is None:
            raise DataError(
                f"{name} is damaged at byte {offset:,} (no RTP packet is there); "
                "copy or make it again"
            )
        if packet.payload and nal_unit_type(packet.payload) in _COMPOUND_TYPES:
            raise DataError(
                f"{name} has fragments or aggregates; make a dump with one NAL unit a packet"
            )
        offset += _RECORD.size + length
        yield packet


def _whole(data: bytes, size: int, name: str) -> bytes:
    if len(data) < size:
        raise EndedEarly(name, "is cut short within a packet")
    return data


def _nal_units(packets: Iterable[rtp.RtpPacket], name: str) -> Iterator[Item]:
    sequence: int | None = None
    ticks = ignored = 0
    for packet in packets:
        step = 1 if sequence is None else rtp.unwrap(packet.sequence, sequence) - sequence
        if -_MAX_MISORDER < step <= 0:
            ignored += 1
            continue
        if 1 < step <= _MAX_DROPOUT:  # JM's marker bit does not mean the end of a picture
            yield Gap(step - 1, step - 1, since=ticks / rtp.CLOCK_RATE)
        sequence, ticks = packet.sequence, rtp.unwrap(packet.timestamp, ticks, rtp.TIMESTAMP_BITS)
        if packet.payload:
            yield from (Stamp(ticks / rtp.CLOCK_RATE), packet.payload)
    if ignored:
        _LOG.warning(f"{name} has {plural(ignored, 'late or repeated packet')}, not used")
