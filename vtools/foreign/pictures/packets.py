"""Makes records of arranged pictures, with a lost packet for each slice that is missing."""

from collections.abc import Iterable, Iterator
from itertools import chain

from vtools.container.records import Layer, Packet, ParameterSet, Unit
from vtools.foreign.carrier import CutUnit, Gap
from vtools.foreign.pictures.arranging import Slot
from vtools.foreign.pictures.received import Placed, ReceivedPicture
from vtools.foreign.pictures.rhythm import Rhythm
from vtools.h264.syntax.nal import VCL_TYPES, NalType, nal_unit_type, temporal_id

_EXTENDED_HEADERS = frozenset({NalType.PREFIX, NalType.SLICE_EXTENSION})


def temporal_layer(picture: ReceivedPicture) -> int:
    units = (unit for unit in picture.units if unit and nal_unit_type(unit) in _EXTENDED_HEADERS)
    return temporal_id(next(units, b""))


class PacketMaker:
    """Holds back the pictures since the last one received, among which a gap is shared out."""

    def __init__(self, views: int, temporal_layers: int) -> None:
        self._views, self._top = views, temporal_layers - 1
        self._temporal_ids: dict[int, int] = {}  # by a frame's place in the cycle of the layers
        self._previous: list[Unit] = []
        self._lost: list[list[Unit]] = []

    def gops(self, arranged: Iterable[tuple[list[Slot], Rhythm]]) -> Iterator[list[Unit]]:
        held: list[list[list[Unit]]] = []
        for slots, rhythm in arranged:
            pictures = [self._picture(slot, rhythm) for slot in slots]
            if any(isinstance(slot, Placed) and slot.unit for slot in slots):
                yield from map(self._joined, held)
                held = []
            held.append(pictures)
            if not rhythm.sliced:
                yield from map(self._joined, held)
                held = []
        yield from map(self._joined, held)

    def _picture(self, slot: Slot, rhythm: Rhythm) -> list[Unit]:
        if isinstance(slot, int) or slot.unit is None:
            frame = slot if isinstance(slot, int) else slot.frame
            layer = Layer(temporal=self._temporal_ids.get(frame % (1 << self._top), 0))
            self._lost.append([Packet(frame, None, layer, idr=isinstance(slot, Placed))])
            return self._lost[-1]
        temporal = self._top and min(temporal_layer(slot.unit), self._top)
        self._temporal_ids[slot.frame % (1 << self._top)] = temporal
        lost = Packet(slot.frame, None, Layer(temporal=temporal), slot.idr)
        units = [self._record(nal, lost) for nal in slot.unit.units]
        if slot.unit.gap and rhythm.sliced:
            self._share_out(slot.unit.gap, units, slot.unit.header.first_mb_in_slice > 0, lost)
        self._previous, self._lost = units, []
        return units

    def _share_out(self, gap: Gap, units: list[Unit], lacks_start: bool, lost: Packet) -> None:
        """Give what a gap holds beyond one slice for each lost picture to a picture beside it."""
        spare = gap.units - len(self._lost)
        if lacks_start:
            first = next(n for n, unit in enumerate(units) if isinstance(unit, Packet))
            units[first:first] = [lost] * max(spare, 1)
        elif self._lost:
            self._lost[-1] += self._lost[-1][:1] * spare
        elif self._previous and not gap.after_picture:
            last = [unit for unit in self._previous if isinstance(unit, Packet)][-1]
            self._previous += [Packet(last.frame, None, last.layer, last.idr)] * spare

    def _record(self, nal: bytes | None, lost: Packet) -> Unit:
        if nal is None:
            return lost
        kind, layer = nal_unit_type(nal), lost.layer
        if kind == NalType.SUBSET_SPS:
            return ParameterSet(nal, Layer(view=1))
        if kind == NalType.SLICE_EXTENSION or (kind == NalType.PREFIX and self._views > 1):
            layer = layer._replace(view=1)
        if kind in VCL_TYPES:
            return Packet(lost.frame, bytes(nal), layer, lost.idr, cut=isinstance(nal, CutUnit))
        return ParameterSet(nal, layer) if kind == NalType.PREFIX else ParameterSet(nal)

    def _joined(self, pictures: list[list[Unit]]) -> list[Unit]:
        if self._views > 1:
            pictures = list(map(_with_both_views, pictures))
        return list(chain.from_iterable(pictures))


def _with_both_views(units: list[Unit]) -> list[Unit]:
    """Add a lost packet for a view of which a frame has nothing."""
    packets = [unit for unit in units if isinstance(unit, Packet)]
    first, place = packets[0], units.index(packets[0])
    absent = {0, 1} - {packet.layer.view for packet in packets}
    lost = [Packet(first.frame, None, first.layer._replace(view=v), first.idr) for v in absent]
    return [*units[:place], *lost, *units[place:]] if 0 in absent else [*units, *lost]
