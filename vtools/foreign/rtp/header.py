"""RTP headers (RFC 3550, 5.1), whatever file carries the packets."""

import struct
from typing import NamedTuple

_FIXED = struct.Struct("!BBHII")
HEADER_SIZE = _FIXED.size
_VERSION = 2
_PADDING, _EXTENSION, _CSRC_COUNT, _MARKER = 0x20, 0x10, 0x0F, 0x80
_RTCP_TYPES = range(192, 224)

CLOCK_RATE = 90_000  # of H.264 timestamps (RFC 6184, 5.1)
SEQUENCE_BITS = 16
TIMESTAMP_BITS = 32


class RtpPacket(NamedTuple):
    payload_type: int
    sequence: int
    timestamp: int
    ssrc: int
    marker: bool
    payload: bytes


def parse_rtp(data: bytes) -> RtpPacket | None:
    """The packet without its CSRCs, extension and padding, or None if `data` is not RTP."""
    if len(data) < HEADER_SIZE or _is_rtcp(data):
        return None
    flags, kind, sequence, timestamp, ssrc = _FIXED.unpack_from(data)
    start = HEADER_SIZE + 4 * (flags & _CSRC_COUNT)
    if flags & _EXTENSION:
        start += 4 + 4 * int.from_bytes(data[start + 2 : start + 4])
    end = len(data) - (data[-1] if flags & _PADDING else 0)
    if flags >> 6 != _VERSION or start > end:
        return None
    marker = bool(kind & _MARKER)
    return RtpPacket(kind & ~_MARKER, sequence, timestamp, ssrc, marker, data[start:end])


def _is_rtcp(data: bytes) -> bool:
    """Whether it has one of RTCP's types, and lengths that add up (6.1; RFC 5761, 4)."""
    end = 0
    while end + 4 <= len(data) and data[end + 1] in _RTCP_TYPES:
        end += 4 + 4 * int.from_bytes(data[end + 2 : end + 4])
    return end == len(data)


def build_rtp(packet: RtpPacket) -> bytes:
    """The packet's bytes. Its sequence number and timestamp wrap."""
    header = _FIXED.pack(
        _VERSION << 6,
        packet.marker * _MARKER | packet.payload_type,
        packet.sequence % (1 << SEQUENCE_BITS),
        packet.timestamp % (1 << TIMESTAMP_BITS),
        packet.ssrc,
    )
    return header + packet.payload


def unwrap(value: int, near: int, bits: int = SEQUENCE_BITS) -> int:
    """The number closest to `near` whose lowest `bits` bits are `value`."""
    half = 1 << (bits - 1)
    return near + (value - near + half) % (2 * half) - half
