"""Packets into datagrams and back, with the sizes of RTP's FU-A fragments (RFC 6184, 5.8).

A packet's first byte moves into the two that head each fragment. Only their number matters
here, so packets of every codec are cut alike.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from vtools.channel.clock import NEVER
from vtools.channel.terms import Terms
from vtools.container.records import Packet
from vtools.errors import DataError

if TYPE_CHECKING:
    from vtools.channel.parity import ParityBlock

FU_HEADER = 2
_MOST_FRAGMENTS = 1 << 18  # a lost packet can claim any size


@dataclass(slots=True, eq=False)
class RtpDatagram:
    data: bytes | None
    """The RTP payload. None where an earlier channel has lost it."""
    size: int
    terms: Terms
    block: "ParityBlock | None" = None
    is_parity: bool = False
    number: int = -1
    """The sequence number, once it is sent."""
    sent: int = NEVER
    """When its first copy left."""
    arrived: int = NEVER
    """When the receiver first has it, from any copy or from parity. That can lie ahead."""
    repaired: bool = False
    """Whether `data` is now what FEC has decoded."""

    @property
    def in_time(self) -> bool:
        return self.arrived <= self.terms.due

    @property
    def last_chance(self) -> "RtpDatagram | None":
        """The last datagram that can supply this one unasked. None while that is still to come."""
        return self if self.block is None else self.block.last


def split(packet: Packet, terms: Terms, mtu: int | None, coded: bool = True) -> list[RtpDatagram]:
    """The datagrams of a packet as it was first sent, whatever is left of it.

    Only FEC reads a fragment's bytes, so they are left empty unless they will be `coded`.
    """
    payload, size = packet.payload, packet.size
    if mtu is None or size <= mtu:
        return [RtpDatagram(payload, size, terms)]
    payload, step = payload or b"", mtu - FU_HEADER
    starts = range(1, size, step)
    if len(starts) > _MOST_FRAGMENTS:
        raise DataError(f"a packet of {size:,} bytes makes too many datagrams; raise --mtu")
    datagrams = [RtpDatagram(b"", mtu, terms) for _ in starts]
    datagrams[-1].size = FU_HEADER + size - starts[-1]
    if coded or not packet.whole:
        for start, datagram in zip(starts, datagrams, strict=True):
            piece = payload[start : start + step]
            datagram.data = payload[:1] * FU_HEADER + piece if piece else None
    return datagrams


def join(packet: Packet, datagrams: Sequence[RtpDatagram]) -> Packet:
    """The packet as its datagrams arrived: whole, cut at its first gap, or lost."""
    count, repaired = 0, False
    for datagram in datagrams:
        if datagram.arrived > datagram.terms.due:
            break
        count += 1
        repaired |= datagram.repaired
    if count < len(datagrams):
        packet = packet.cut_at(count and 1 + count * (datagrams[0].size - FU_HEADER))
    if not repaired:
        return packet
    first, *rest = (datagram.data or b"" for datagram in datagrams[:count])
    start = first if len(datagrams) == 1 else first[FU_HEADER - 1 :]
    return packet.with_payload(b"".join([start, *(piece[FU_HEADER:] for piece in rest)]))
