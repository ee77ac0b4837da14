"""Puts a lost packet into a stream for each one that its carrier's numbering shows missing."""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import chain, pairwise

from vtools.container.records import End, Gop, Packet, Record, Unit
from vtools.container.stream import assemble, split_header
from vtools.h264.syntax.nal import NalType, nal_unit_type

_HELD_GOPS = 4


class AfterGap(bytes):
    """A slice's NAL unit, which knows how many packets are missing since the slice before."""

    missing: int


def fill_gaps(records: Iterable[Record]) -> Iterator[Record]:
    """What `packetise` has made of such units, with every missing packet in it."""
    header, rest = split_header(records)
    ends: list[End] = []

    def gops() -> Iterator[list[Unit]]:
        units: list[Unit] = []
        for record in rest:
            if isinstance(record, Unit):
                units.append(record)
            elif isinstance(record, End):
                ends.append(record)
            elif isinstance(record, Gop) and units:
                yield units
                units = []
        yield units

    filled = (_filled(*pair) for pair in pairwise(_discounted(gops())))
    for record in assemble(header, filled):
        yield ends[0] if isinstance(record, End) else record


def _filled(gop: list[Unit], following: list[Unit]) -> list[Unit]:
    """A GOP with its lost packets. Its last ones show only in the next GOP's first slice."""
    filled: list[Unit] = []
    before: Packet | None = None
    place = 0  # after that packet, so that parameter sets stay next to their slice
    for unit in gop:
        if isinstance(unit, Packet):
            filled[place:place] = _take_gap(unit, before if before and _begins(unit) else unit)
            if isinstance(unit.payload, AfterGap):
                unit = unit.with_payload(bytes(unit.payload))
            before, place = unit, len(filled) + 1
        filled.append(unit)
    after = next((unit for unit in following if isinstance(unit, Packet)), None)
    if before and after and _begins(after):
        filled[place:place] = _take_gap(after, before)
    return filled


def _discounted(gops: Iterable[list[Unit]]) -> Iterator[list[Unit]]:
    """A picture that is missing whole has a lost packet already: take it from the nearest gap.

    With B pictures, that gap can lie in the GOP before or after, so a few are held back.
    """
    held: deque[list[Unit]] = deque([[]])
    for following in chain(gops, [[]]):
        gop = held[-1]
        start = sum(map(len, held)) - len(gop)
        held.append(following)
        for index, unit in enumerate(gop, start):
            if unit.payload is None and (gap := _nearest_gap(chain(*held), index)):
                gap.missing -= 1
        if len(held) > _HELD_GOPS:
            yield held.popleft()
    yield from held


def _nearest_gap(units: Iterable[Unit], index: int) -> AfterGap | None:
    gaps = {
        abs(place - 0.6 - index): unit.payload  # a gap lies before its unit
        for place, unit in enumerate(units)
        if isinstance(unit.payload, AfterGap) and unit.payload.missing
    }
    return gaps[min(gaps)] if gaps else None


def _take_gap(packet: Packet, like: Packet) -> list[Packet]:
    """The packets missing before this one, as part of the picture of `like`."""
    if not isinstance(packet.payload, AfterGap):
        return []
    count, packet.payload.missing = packet.payload.missing, 0
    return [Packet(like.frame, None, like.layer, like.idr)] * count


def _begins(packet: Packet) -> bool:
    """Whether first_mb_in_slice is 0, whose code is a single 1 bit (7.3.3)."""
    nal = packet.payload or b"\0"
    start = 4 if nal_unit_type(nal) == NalType.SLICE_EXTENSION else 1
    return nal[start : start + 1] >= b"\x80"
