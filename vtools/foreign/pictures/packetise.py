"""Turns H.264 NAL units, from whatever carried them, into a stream of records."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import chain, islice
from typing import Any

from vtools.container.records import End, Header, Record
from vtools.container.stream import assemble
from vtools.errors import DataError
from vtools.foreign.carrier import Carrier, Items
from vtools.foreign.pictures.arranging import Slot, arrange
from vtools.foreign.pictures.boundaries import split_pictures
from vtools.foreign.pictures.numbering import number_pictures
from vtools.foreign.pictures.ordering import order_pictures
from vtools.foreign.pictures.packets import PacketMaker, temporal_layer
from vtools.foreign.pictures.read_ahead import ReadAhead
from vtools.foreign.pictures.received import Placed, ReceivedPicture
from vtools.foreign.pictures.repeated_sets import without_damaged_sets
from vtools.foreign.pictures.rhythm import WINDOW, Rhythm, rate_of
from vtools.foreign.pictures.start import from_the_start, late_parameter_sets
from vtools.h264.syntax.sei import display_orientation
from vtools.video.format import VideoFormat

_LOG = logging.getLogger(__name__)

_Gops = Iterator[tuple[list[Slot], Rhythm]]


def packetise(items: Items, carrier: Carrier | None = None) -> Iterator[Record]:
    """A packet for each slice, and a lost one for each slice or picture that is found missing."""
    carrier = carrier or Carrier()
    stream = ReadAhead(without_damaged_sets(items))
    sets = carrier.parameter_sets or late_parameter_sets(stream)
    pictures = ReadAhead(from_the_start(split_pictures(stream, sets)))
    if not (opening := list(islice(pictures.upcoming(), WINDOW))):
        raise DataError(
            "the H.264 stream holds no picture with its parameter sets; "
            "check that it has an SPS and a PPS, or for a capture add --sdp"
        )
    unsupported = next(filter(None, (picture.unsupported for picture in opening)), None)
    placed = order_pictures(
        pictures if unsupported else _watched(pictures), numbered=carrier.numbered
    )
    edit = _Edit(arrange(number_pictures(placed, numbered=carrier.numbered)))
    if carrier.timed and not carrier.fps:
        carrier = carrier._replace(fps=_rate(opening[0], edit.interval))
    header = _header(opening, carrier, {"hidden": edit.hidden, "unsupported": unsupported})
    del opening
    gops = PacketMaker(header.views, header.temporal_layers).gops(edit)
    for record in assemble(header, gops, length_known=False):
        yield End(edit.end) if isinstance(record, End) else record


def _rate(first: ReceivedPicture, interval: float | None) -> Fraction | None:
    """The rate of the timestamps. Where the SPS agrees, it has the same without their rounding."""
    stated, measured = first.header.sps.vui.fps, rate_of(interval)
    exact = stated and interval and abs(stated * interval - 1) < 1e-4
    return stated if exact else measured


def _watched(pictures: Iterator[ReceivedPicture]) -> Iterator[ReceivedPicture]:
    """The header has gone out by the time that a stream turns to what we do not decode."""
    for picture in pictures:
        yield picture
        if picture.unsupported:
            message = "the stream goes on with %s, which only vt-decode --conceal=ffmpeg decodes"
            _LOG.warning(message, picture.unsupported)
            yield from pictures


def _header(opening: list[ReceivedPicture], carrier: Carrier, found: dict[str, Any]) -> Header:
    first = opening[0]
    return replace(
        header_for(first.header.sps.video_format, _oriented(carrier, first), found),
        temporal_layers=max(map(temporal_layer, opening)) + 1,
        views=first.views,
    )


def header_for(coded: VideoFormat, carrier: Carrier, found: dict[str, Any]) -> Header:
    """The header of pictures that are coded like this, and shown as their carrier says."""
    crop = carrier.crop if carrier.crop and _lies_within(carrier.crop, coded) else None
    shown = {"crop": crop and list(crop), "flipped": carrier.flipped, "rotation": carrier.rotation}
    width, height = crop[2:] if crop else (coded.width, coded.height)
    aspect, full_range = carrier.aspect or coded.aspect, carrier.full_range or coded.full_range
    if carrier.rotation % 180:
        width, height, aspect = height, width, aspect and 1 / aspect
    return Header(
        VideoFormat(width, height, carrier.fps or coded.fps, aspect, full_range),
        parameters={name: value for name, value in (shown | found).items() if value},
    )


def _lies_within(crop: tuple[int, int, int, int], video: VideoFormat) -> bool:
    left, top, width, height = crop
    return 0 <= left < left + width <= video.width and 0 <= top < top + height <= video.height


def _oriented(carrier: Carrier, first: ReceivedPicture) -> Carrier:
    """An orientation in the stream replaces the carrier's."""
    sei = display_orientation(filter(None, first.units))
    if sei is None or not any(sei):
        return carrier
    degrees = round(sei.degrees + 180 * sei.hor_flip) % 360
    if degrees % 90:
        _LOG.warning("the stream is tilted by %d degrees, which is left as it is", sei.degrees)
        return carrier
    return carrier._replace(flipped=sei.hor_flip != sei.ver_flip, rotation=degrees)


class _Edit:
    """Passes GOPs on, and finds the frames that are hidden at either end."""

    def __init__(self, gops: _Gops) -> None:
        start = []
        for slots, rhythm in gops:
            start.append((slots, rhythm))
            if not all(picture.hidden for picture in _placed(slots)):
                break
        self._gops = chain(start, gops)
        self.interval = start[0][1].interval
        self.hidden = sorted(
            each.frame for slots, _ in start for each in _placed(slots) if each.hidden
        )
        """The hidden frames at the start."""
        self.end: int | None = None
        """The first of the hidden frames at the end, once all pictures have passed."""

    def __iter__(self) -> _Gops:
        last_shown, known = 0, set(self.hidden)
        for slots, rhythm in self._gops:
            for picture in _placed(slots):
                if not picture.hidden:
                    last_shown = max(last_shown, picture.frame)
                elif picture.frame not in known:
                    self.end = min(self.end or picture.frame, picture.frame)
            yield slots, rhythm
        if self.end and self.end < last_shown:
            _LOG.warning("the edit list has cuts in the middle; the frames there are shown too")
            self.end = None


def _placed(slots: Iterable[Slot]) -> Iterator[Placed]:
    return (slot for slot in slots if isinstance(slot, Placed))
