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

if TYPE_CHECKING:
    from vtools.channel.parity import ParityBlock

FU_HEADER = 2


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


def split(packet: Packet, terms: Terms, mtu: int | None) -> list[RtpDatagram]:
    """The datagrams of a packet as it was first sent, whatever is left of it."""
    payload, size = packet.payload, packet.size
    if mtu is None or size <= mtu:
        return [RtpDatagram(payload, size, terms)]
    payload, step = payload or b"", mtu - FU_HEADER
    header, left = payload[:1] * FU_HEADER, len(payload)
    return [
        RtpDatagram(
            header + payload[start : start + step] if start < left else None,
            mtu if start + step <= size else FU_HEADER + size - start,
            terms,
        )
        for start in range(1, size, step)
    ]


def join(packet: Packet, datagrams: Sequence[RtpDatagram]) -> Packet:
    """The packet as its datagrams arrived: whole, cut at its first gap, or lost."""
    pieces, repaired = [], False
    for datagram in datagrams:
        if datagram.arrived > datagram.terms.due or datagram.data is None:
            break
        pieces.append(datagram.data)
        repaired |= datagram.repaired
    else:
        if not repaired:
            return packet
    if not pieces:
        return packet.as_lost()
    if len(datagrams) == 1:
        return packet.with_payload(pieces[0])
    payload = b"".join([pieces[0][:1], *(piece[FU_HEADER:] for piece in pieces)])
    if len(pieces) == len(datagrams):
        return packet.with_payload(payload)
    return packet.cut_at(len(payload)).with_payload(payload)
