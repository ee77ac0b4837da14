"""Turns H.264 NAL units, from whatever carried them, into a stream of records."""

import logging
from collections.abc import Iterable, Iterator
from itertools import chain

from vtools.container.records import BASE, RIGHT, End, Header, Packet, ParameterSet, Record, Unit
from vtools.container.stream import assemble
from vtools.errors import DataError
from vtools.foreign.carrier import Carrier, Stamp
from vtools.foreign.pictures.boundaries import split_pictures
from vtools.foreign.pictures.clock import Clock
from vtools.foreign.pictures.numbering import number_pictures
from vtools.foreign.pictures.ordering import Placed
from vtools.h264.syntax.nal import ALL_SLICE_TYPES, NalType, nal_unit_type
from vtools.video.format import VideoFormat

_LOG = logging.getLogger(__name__)

_LONGEST_GOP = 256  # pictures; bounds the memory that a nonsensical picture order can take
_OF_THE_RIGHT_VIEW = frozenset({NalType.PREFIX, NalType.SUBSET_SPS, NalType.SLICE_EXTENSION})


def packetise(
    nal_units: Iterable[bytes | Stamp], carrier: Carrier | None = None
) -> Iterator[Record]:
    """A packet for each slice, and an empty one for each picture that is found to be missing."""
    carrier = carrier or Carrier()
    clock = Clock(lossy=carrier.lossy)
    units = split_pictures(clock.watch(nal_units))
    first = next(units, None)
    if first is None:
        raise DataError(
            "the H.264 stream holds no picture with its parameter sets; "
            "check that it has an SPS and a PPS, or for a capture add --sdp"
        )
    edit = _Edit(number_pictures(chain([first], units), clock))
    display = {"flipped": carrier.flipped, "rotation": carrier.rotation, "hidden": edit.hidden}
    header = Header(
        _as_shown(first.header.sps.video_format, carrier),
        views=first.views,
        parameters={name: value for name, value in display.items() if value},
    )
    records = map(_records, _closed_runs(edit))
    if first.views > 1:
        records = map(_with_both_views, records)
    for record in assemble(header, records, length_known=False):
        yield End(edit.end) if isinstance(record, End) else record


def _as_shown(coded: VideoFormat, carrier: Carrier) -> VideoFormat:
    width, height, aspect = coded.width, coded.height, carrier.aspect or coded.aspect
    if carrier.rotation % 180:
        width, height, aspect = height, width, aspect and 1 / aspect
    full_range = carrier.full_range or coded.full_range
    return VideoFormat(width, height, carrier.fps or coded.fps, aspect, full_range)


class _Edit:
    """Passes pictures on, and finds the frames that an edit list hides at either end."""

    def __init__(self, pictures: Iterator[Placed]) -> None:
        start: list[Placed] = []
        for run in _closed_runs(pictures):
            start += run
            if not all(picture.hidden for picture in run):
                break
        self._pictures = chain(start, pictures)
        self.hidden = sorted(picture.frame for picture in start if picture.hidden)
        """The hidden frames at the start."""
        self.end: int | None = None
        """The first of the hidden frames at the end, once all pictures have passed."""

    def __iter__(self) -> Iterator[Placed]:
        last_shown, known = 0, set(self.hidden)
        for picture in self._pictures:
            if not picture.hidden:
                last_shown = max(last_shown, picture.frame)
            elif picture.frame not in known:
                self.end = min(self.end or picture.frame, picture.frame)
            yield picture
        if self.end and self.end < last_shown:
            _LOG.warning("the edit list has cuts in the middle; the frames there are shown too")
            self.end = None


def _closed_runs(pictures: Iterable[Placed]) -> Iterator[list[Placed]]:
    """The shortest runs in decoding order that are also runs on display."""
    run: list[Placed] = []
    covered = end = 0
    for picture in pictures:
        run.append(picture)
        covered += picture.lost_before + 1 + picture.lost_after
        end = max(end, picture.frame + 1 + picture.lost_after)
        if covered == end or len(run) == _LONGEST_GOP:
            yield run
            run = []


def _records(run: list[Placed]) -> list[Unit]:
    """A run's records. A missing reference goes just before the picture that shows the gap."""
    missing = sorted(
        frame
        for picture in run
        for frame in range(
            picture.frame - picture.lost_before, picture.frame + 1 + picture.lost_after
        )
        if frame != picture.frame
    )
    records: list[Unit] = []
    for picture in run:
        if picture.references_lost:  # a reference is most often shown after those that use it
            records += (Packet(frame, None) for frame in missing[-picture.references_lost :])
            del missing[-picture.references_lost :]
        if picture.unit is None:
            records.append(Packet(picture.frame, None, idr=True))
        else:
            idr = picture.unit.header.idr
            records += (_record(nal, picture.frame, idr) for nal in picture.unit.nal_units)
    return records + [Packet(frame, None) for frame in missing]


def _record(nal: bytes, frame: int, idr: bool) -> Unit:
    kind = nal_unit_type(nal)
    layer = RIGHT if kind in _OF_THE_RIGHT_VIEW else BASE
    return Packet(frame, nal, layer, idr) if kind in ALL_SLICE_TYPES else ParameterSet(nal, layer)


def _with_both_views(records: list[Unit]) -> list[Unit]:
    """Add an empty packet for each view of which a frame has nothing."""
    present = {(r.frame, r.layer) for r in records if isinstance(r, Packet)}
    completed: list[Unit] = []
    for record in records:
        if isinstance(record, Packet):
            for layer in BASE, RIGHT:
                if (record.frame, layer) not in present:
                    present.add((record.frame, layer))
                    completed.append(Packet(record.frame, None, layer, record.idr))
        completed.append(record)
    return completed
