"""The wrappers in which a packet is sent again: RED (RFC 2198) and RTX (RFC 4588)."""

from collections.abc import Iterator

from vtools.foreign.rtp.header import SEQUENCE_BITS, TIMESTAMP_BITS, RtpPacket

_MORE_BLOCKS = 0x80
_BLOCK_HEADER_SIZE = 4
_REMEMBERED = 32  # packets


def red_blocks(packet: RtpPacket) -> list[RtpPacket]:
    """The packets inside, the primary one last. None of them, if it is malformed."""
    payload, count = packet.payload, 0
    while payload[_BLOCK_HEADER_SIZE * count :][:1] >= bytes([_MORE_BLOCKS]):
        count += 1
    at, blocks = _BLOCK_HEADER_SIZE * count + 1, []
    for start in range(0, at - 1, _BLOCK_HEADER_SIZE):
        offset, size = divmod(int.from_bytes(payload[start + 1 : start + 4]), 1 << 10)
        time = (packet.timestamp - offset) % (1 << TIMESTAMP_BITS)
        kind, data = payload[start] - _MORE_BLOCKS, payload[at : at + size]
        blocks.append(
            packet._replace(payload_type=kind, timestamp=time, marker=False, payload=data)
        )
        at += size
    if at > len(payload):
        return []
    kind = payload[_BLOCK_HEADER_SIZE * count]
    return [*blocks, packet._replace(payload_type=kind, payload=payload[at:])]


class RedReader:
    """Redundant blocks have no numbers. One that repeats a known packet shows how far they lag."""

    def __init__(self) -> None:
        self._recent: dict[int, bytes] = {}
        self._distances: dict[int, int] = {}  # by a block's place before the primary one

    def unwrap(self, packet: RtpPacket) -> Iterator[RtpPacket]:
        *redundant, primary = red_blocks(packet) or [packet._replace(payload=b"")]
        for place, block in enumerate(reversed(redundant)):
            copies = [number for number, data in self._recent.items() if data == block.payload]
            if copies:
                self._distances[place] = packet.sequence - copies[-1]
            elif place in self._distances:
                number = (packet.sequence - self._distances[place]) % (1 << SEQUENCE_BITS)
                if number not in self._recent:
                    yield self._remember(block._replace(sequence=number))
        yield self._remember(primary)

    def _remember(self, packet: RtpPacket) -> RtpPacket:
        self._recent[packet.sequence] = packet.payload
        if len(self._recent) > _REMEMBERED:
            del self._recent[next(iter(self._recent))]
        return packet


def retransmitted(packet: RtpPacket) -> RtpPacket:
    """The original of an RTX packet, but for its payload type and SSRC."""
    return packet._replace(sequence=int.from_bytes(packet.payload[:2]), payload=packet.payload[2:])
