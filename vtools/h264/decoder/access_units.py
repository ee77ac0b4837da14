"""Gathers a stream's records by frame, for the decoders of its layers to work through in turn."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from vtools.codec import DecodedPicture
from vtools.container.records import Gop, Layer, Packet, ParameterSet, Record, Unit
from vtools.h264.decoder.slices import SliceUnit
from vtools.h264.picture import Picture
from vtools.h264.syntax.sps import Sps


class PicturePlan(NamedTuple):
    """What the headers say of one layer's picture, or what follows from those around a lost one."""

    sps: Sps
    poc: int
    slices: Sequence[SliceUnit] = ()
    frame_num: int | None = None
    """Of a lost picture that was a reference."""
    lost_idr: bool = False
    skipped: Sequence[int] = ()
    """The values of frame_num just before this picture that no picture stands for (8.2.5.2)."""


class Decoded(NamedTuple):
    picture: Picture
    """Stays as it is for as long as its access unit is held."""
    shown: DecodedPicture


@dataclass(eq=False)
class AccessUnit:
    """All that a stream has of one frame, in every layer and view."""

    frame: int
    gop_start: int = 0
    """No picture decoded after this one is shown before that frame."""
    idr: bool = False
    temporal: int = 0
    records: list[Unit] = field(default_factory=list)
    """The packets, and the parameter sets that came since the last frame's."""
    plans: dict[Layer, PicturePlan] = field(default_factory=dict)
    decoded: dict[Layer, Decoded] = field(default_factory=dict)
    """The layers decoded so far, each under a temporal id of 0."""
    inter_layer: Picture | None = None
    """The picture of this instant that the next layer to be decoded may predict from."""


class UnitGatherer:
    """Gives a unit for every frame that the stream is known to have had, in decoding order."""

    def __init__(self) -> None:
        self._gop = Gop(0, 0, False, {})
        self._seen: set[int] = set()
        self._unit: AccessUnit | None = None
        self._ahead: list[Unit] = []

    def add(self, record: Record) -> Sequence[AccessUnit]:
        ready: Sequence[AccessUnit] = ()
        if isinstance(record, Packet):
            if (unit := self._unit) is None or unit.frame != record.frame:
                ready, start = [unit] if unit else (), self._gop.first_frame
                unit = self._unit = AccessUnit(
                    record.frame, start, record.idr, record.layer.temporal
                )
                self._seen.add(record.frame)
            if self._ahead:
                unit.records += self._take_ahead()
            # A run of lost packets says no more than its first, and an outage has many.
            last = unit.records[-1] if record.payload is None and unit.records else None
            if not (last and last.payload is None and last.layer == record.layer):
                unit.records.append(record)
        elif isinstance(record, ParameterSet):
            self._ahead.append(record)
        elif isinstance(record, Gop):
            ready, self._gop = self.flush(), record
        return ready

    def flush(self) -> list[AccessUnit]:
        gop, units = self._gop, [self._unit] if self._unit else []
        for frame in gop.missing(self._seen):
            idr = gop.idr and frame == gop.first_frame
            units.append(AccessUnit(frame, gop.first_frame, idr, records=self._take_ahead()))
        self._unit, self._seen = None, set()
        return units

    def _take_ahead(self) -> list[Unit]:
        ahead, self._ahead = self._ahead, []
        return ahead
