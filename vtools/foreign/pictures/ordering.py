"""Finds the display order of a foreign stream's pictures, across whatever it has lost."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from math import inf

from vtools.foreign.pictures.boundaries import ReceivedPicture
from vtools.foreign.pictures.clock import LONGEST_LOSS
from vtools.h264.picture_order import PictureOrder
from vtools.h264.syntax.slice_header import B_SLICE, I_SLICE, SliceHeader

_LONGEST_DOUBT = 8  # pictures after a loss, by when a reference has set the count again
_LONGEST_LOST_START = 8  # a stream that begins later than this was cut, not damaged


@dataclass
class Placed:
    """A picture, and where it stands."""

    unit: ReceivedPicture | None
    """None for an IDR picture that is missing."""
    period: int
    """Counts the times that picture order has started again."""
    poc: int
    references_lost: int = 0
    """Just before it in decoding order."""
    frame: int = -1
    lost_before: int = 0
    """The frames just before it on display that no picture has."""
    lost_after: int = 0
    """The frames just after it that no picture has, where it is the last of its period."""

    @property
    def time(self) -> float | None:
        return self.unit.stamp.time if self.unit else None

    @property
    def hidden(self) -> bool:
        return self.unit is not None and self.unit.stamp.hidden


def order_pictures(units: Iterable[ReceivedPicture]) -> Iterator[Placed]:
    """The pictures, each with its period and count, and any IDR picture that is missing."""
    return _repair_order(_follow_headers(units))


def _follow_headers(units: Iterable[ReceivedPicture]) -> Iterator[Placed]:
    order, detector = PictureOrder(), _LostIdrDetector()
    period = references = furthest = 0
    for index, unit in enumerate(units):
        header = unit.header
        if detector.precedes(unit, order.gap_before(header), first=index == 0):
            order, period, references, furthest = PictureOrder(), period + 1, 0, 0
            yield Placed(None, period, 0)
        elif index == 0:
            order.prev_ref_frame_num = header.frame_num
        gap = order.gap_before(header)
        if header.sps.gaps_in_frame_num_value_allowed_flag or gap > LONGEST_LOSS:
            gap = 0
        poc = order.advance(header, gap * furthest // references if references else 2 * gap)
        if header.idr or header.resets_memory:
            period, references, furthest = period + 1, 0, 0
            poc = poc if header.idr else 0
        elif header.nal_ref_idc:
            references, furthest = references + 1 + gap, max(furthest, poc)
        elif gap:
            references, furthest = references + gap, max(furthest, poc)
        yield Placed(unit, period, poc, gap)


def _repair_order(pictures: Iterable[Placed]) -> Iterator[Placed]:
    """Start a new period where a loss has hidden a wrap of the count, and the times show it."""
    added, since_loss = 0, _LONGEST_DOUBT
    latest, furthest = -inf, (0, -inf)
    times_reorder = False  # some senders stamp B pictures in decoding order
    for picture in pictures:
        if picture.unit and (time := picture.time) is not None:
            after_loss = picture.references_lost or picture.unit.stamp.after_loss
            since_loss = 0 if after_loss else since_loss + 1
            times_reorder |= time < latest
            place = (picture.period, picture.poc)
            trusted = times_reorder or picture.poc < 0 or picture.unit.header.slice_type != B_SLICE
            if since_loss < _LONGEST_DOUBT and trusted and time > latest and place <= furthest:
                added, furthest = added + 1, place
            latest, furthest = max(latest, time), max(furthest, place)
        picture.period += added
        yield picture


class _LostIdrDetector:
    """Tells a frame_num that has started again from one that has wrapped round over a loss."""

    def __init__(self) -> None:
        self._announced_idrs = 0
        self._sps_means_idr = True  # so far in this stream
        self._after_idr = False

    def precedes(self, unit: ReceivedPicture, gap: int, *, first: bool) -> bool:
        """Whether an IDR picture is missing shortly before this one. Call once for each."""
        header = unit.header
        announced = unit.has_sps and self._sps_means_idr
        lost = not header.idr and self._is_lost(header, gap, announced, first)
        if announced:
            self._announced_idrs += 1
            self._sps_means_idr = header.idr or lost
        self._after_idr = header.idr
        return lost

    def _is_lost(self, header: SliceHeader, gap: int, announced: bool, first: bool) -> bool:
        frame_num, predicted = header.frame_num, header.slice_type != I_SLICE
        if first:
            return predicted and 0 < frame_num <= _LONGEST_LOST_START
        if header.sps.gaps_in_frame_num_value_allowed_flag or frame_num == 0:
            return False
        if not announced:
            return gap >= frame_num + 16  # fewer losses by far explain it
        if gap:
            return gap >= frame_num or frame_num <= 2
        return frame_num == 1 and predicted and self._announced_idrs > 1 and not self._after_idr
