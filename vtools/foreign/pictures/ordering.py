"""Finds the display order of a foreign stream's pictures, across whatever it has lost.

After a loss, two things are in doubt: how often the counts have wrapped, and whether an IDR picture
has started them again. Timestamps settle both where they can, and the headers' habits elsewhere.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from copy import copy
from itertools import islice
from math import inf

from vtools.foreign.carrier import LONGEST_LOSS
from vtools.foreign.pictures.read_ahead import ReadAhead
from vtools.foreign.pictures.received import Placed, ReceivedPicture
from vtools.foreign.pictures.rhythm import WINDOW, Rhythm
from vtools.foreign.pictures.start import has_lost_its_idr
from vtools.h264.picture_order import PictureOrder
from vtools.h264.syntax.slice_header import SliceHeader

_LONGEST_DOUBT = 8  # pictures after a loss, by when a reference has set the count again
_SHORTEST_WRAP = 16


def order_pictures(units: Iterable[ReceivedPicture], *, numbered: bool) -> Iterator[Placed]:
    """The pictures, each with its period and count, and any IDR picture that is missing."""
    return _repair_order(_Follower(ReadAhead(units), numbered).follow())


class _Follower:
    def __init__(self, units: ReadAhead[ReceivedPicture], numbered: bool) -> None:
        self._units, self._numbered = units, numbered
        self._order, self._period = PictureOrder(), 0
        self._recent: deque[Placed] = deque(maxlen=WINDOW)
        self._furthest: Placed | None = None
        """The last on display of this period's pictures that have a time."""
        self._announced_idrs = 0
        self._sps_means_idr = True  # so far in this stream

    def follow(self) -> Iterator[Placed]:
        for unit in self._units:
            for picture in self._place(unit) if self._recent else self._place_first(unit):
                self._recent.append(picture)
                if picture.time is not None and (
                    self._furthest is None or picture.poc > self._furthest.poc
                ):
                    self._furthest = picture
                yield picture

    def _place_first(self, unit: ReceivedPicture) -> list[Placed]:
        self._announced_idrs = 1
        if has_lost_its_idr(unit):
            return self._after_lost_idr(unit, self._rhythm(unit))
        self._order.prev_ref_frame_num = unit.header.frame_num
        return [self._advance(unit)]

    def _place(self, unit: ReceivedPicture) -> list[Placed]:
        header = unit.header
        announced = unit.has_sps and self._sps_means_idr and unit.recovery is None
        gap = _references_lost(self._order, unit)
        if header.idr or not (gap or _carrier_room(unit) or (announced and not self._numbered)):
            placed = [self._advance(unit)]
        else:
            placed = self._after_doubt(unit, gap, announced)
        if announced:
            self._announced_idrs += 1
            self._sps_means_idr = placed[0].idr
        return placed

    def _after_doubt(self, unit: ReceivedPicture, gap: int, announced: bool) -> list[Placed]:
        rhythm = self._rhythm(unit)
        announced &= not rhythm.repeats_sps
        self._infer_time(unit, rhythm)
        expected = self._count_by_time(unit, rhythm)
        restarts = expected is not None and self._has_time_for_idr(unit, rhythm)
        if (
            expected is not None
            and self._can_count(unit.header, expected)
            and not (announced and restarts)
        ):
            return [self._advance(unit, gap, expected - self._order.last_reference_count)]
        if gap and self._is_splice(unit, rhythm):
            self._restart()
            self._order.prev_ref_frame_num = unit.header.frame_num
            return [self._advance(unit)]
        if restarts or self._headers_show_idr(unit, gap, announced):
            return self._after_lost_idr(unit, rhythm)
        return [self._advance(unit, gap, _usual_advance(gap, rhythm))]

    def _infer_time(self, unit: ReceivedPicture, rhythm: Rhythm) -> None:
        """Where its own time went with the gap, the next picture's tells it."""
        if unit.stamp.time is not None or not (rhythm.interval and rhythm.regular):
            return
        own, *later = _roughly_placed([unit, *islice(self._units.upcoming(), _LONGEST_DOUBT)], 0)
        other = next((each for each in later if each.time is not None), None)
        if other is None or other.time is None:
            return
        if other.period == own.period:
            frames = (other.poc - own.poc) / rhythm.poc_step
        elif other is later[0] and not other.room:
            frames = 1
        else:
            return
        unit.stamp = unit.stamp._replace(time=other.time - frames * rhythm.interval)

    def _is_splice(self, unit: ReceivedPicture, rhythm: Rhythm) -> bool:
        """Whether frame_num jumps at an intra picture, and the carrier says that all is there."""
        if not unit.intra or _carrier_room(unit):
            return False
        frames = self._frames_on(unit, rhythm)
        return self._numbered or (frames is not None and frames <= 1)

    def _frames_on(self, unit: ReceivedPicture, rhythm: Rhythm) -> int | None:
        """How far a picture is shown after all before it, by its time."""
        last = self._furthest
        return rhythm.frames_between(last.time, unit.stamp.time) if last else None

    def _count_by_time(self, unit: ReceivedPicture, rhythm: Rhythm) -> int | None:
        """The count that a picture's time gives it, if the loss can have been that long."""
        last, frames = self._furthest, self._frames_on(unit, rhythm)
        if last is None or frames is None or not rhythm.regular:
            return None
        slack = 2 * max(rhythm.reach, rhythm.group - 1)
        room = _carrier_room(unit) or LONGEST_LOSS
        return last.poc + frames * rhythm.poc_step if -slack <= frames <= room + slack + 1 else None

    def _can_count(self, header: SliceHeader, expected: int) -> bool:
        """Whether the header gives this count, but for wraps."""
        sps = header.sps
        wrap = sps.max_pic_order_cnt_lsb if sps.pic_order_cnt_type == 0 else 2 * sps.max_frame_num
        return (copy(self._order).advance(header) - expected) % wrap <= header.field_pic_flag

    def _has_time_for_idr(self, unit: ReceivedPicture, rhythm: Rhythm) -> bool:
        """Whether the IDR picture that its header would count from falls into the gap."""
        frames = self._frames_on(unit, rhythm)
        return (frames or 0) > _count_after_idr(unit.header, rhythm) // rhythm.poc_step > 0

    def _headers_show_idr(self, unit: ReceivedPicture, gap: int, announced: bool) -> bool:
        """Tells a frame_num that has started again from one that has wrapped round over a loss."""
        frame_num, room = unit.header.frame_num, _carrier_room(unit)
        if unit.header.sps.gaps_in_frame_num_value_allowed_flag or frame_num == 0:
            return False
        if room and (frame_num > room or gap > room):
            return frame_num <= room
        if not announced:
            return gap >= frame_num + _SHORTEST_WRAP  # fewer losses by far explain it
        if gap:
            return gap >= frame_num or frame_num <= 2
        regular = self._announced_idrs > 1 and not self._recent[-1].idr
        return frame_num == 1 and not unit.intra and regular

    def _after_lost_idr(self, unit: ReceivedPicture, rhythm: Rhythm) -> list[Placed]:
        self._restart()
        gap = _references_lost(self._order, unit)
        picture = self._advance(unit, gap, _count_after_idr(unit.header, rhythm))
        time = picture.time
        if time is not None and rhythm.interval and rhythm.regular:
            time -= picture.poc / rhythm.poc_step * rhythm.interval
        else:
            time = None
        picture.room = _carrier_room(unit) - 1 if _carrier_room(unit) else LONGEST_LOSS
        return [Placed(None, picture.period, 0, time), picture]

    def _restart(self) -> None:
        self._order, self._period, self._furthest = PictureOrder(), self._period + 1, None

    def _advance(self, unit: ReceivedPicture, gap: int = 0, skipped: int = 0) -> Placed:
        """`skipped` is how far the count is taken to have moved since the last reference."""
        header, room = unit.header, _carrier_room(unit)
        poc = self._order.advance(header, skipped)
        if header.idr or header.resets_memory:
            self._period, self._furthest = self._period + 1, None
            poc = poc if header.idr else 0
        room = room or (LONGEST_LOSS if gap else 0)
        return Placed(unit, self._period, poc, unit.stamp.time, min(gap, room), room)

    def _rhythm(self, unit: ReceivedPicture) -> Rhythm:
        ahead = [unit, *islice(self._units.upcoming(), WINDOW)]
        return Rhythm([*self._recent, *_roughly_placed(ahead, self._period + 1)])


def _carrier_room(unit: ReceivedPicture) -> int:
    return unit.gap.pictures if unit.gap else 0


def _references_lost(order: PictureOrder, unit: ReceivedPicture) -> int:
    """Where the SPS lets frame_num skip, that means a loss only at a gap in the carrier."""
    gap = order.gap_before(unit.header)
    if unit.header.sps.gaps_in_frame_num_value_allowed_flag:
        return min(gap, _carrier_room(unit))
    return gap if gap <= LONGEST_LOSS else 0


def _usual_advance(references: int, rhythm: Rhythm) -> int:
    return round(references * rhythm.pictures_per_reference) * rhythm.poc_step


def _count_after_idr(header: SliceHeader, rhythm: Rhythm) -> int:
    """The likeliest count of a picture, if nothing has arrived since its IDR picture."""
    count = PictureOrder().advance(header, _usual_advance(max(header.frame_num - 1, 0), rhythm))
    return count if count > 0 else count % header.sps.max_pic_order_cnt_lsb


def _roughly_placed(units: Iterable[ReceivedPicture], period: int) -> Iterator[Placed]:
    """Enough to learn a rhythm from: each longer loss simply begins a period."""
    order = PictureOrder()
    for unit in units:
        header = unit.header
        gap = _references_lost(order, unit)
        period += header.idr or header.resets_memory or gap > 2
        yield Placed(
            unit, period, order.advance(header), unit.stamp.time, gap, gap or _carrier_room(unit)
        )


def _repair_order(pictures: Iterable[Placed]) -> Iterator[Placed]:
    """Start a new period where a loss has hidden a restart, and times without a beat show it."""
    added, since_loss = 0, _LONGEST_DOUBT
    latest, furthest = -inf, (0, -inf)
    times_reorder = False  # some senders stamp B pictures in decoding order
    for picture in pictures:
        if picture.unit and (time := picture.time) is not None:
            since_loss = 0 if picture.room else since_loss + 1
            times_reorder |= time < latest
            place = (picture.period, picture.poc)
            trusted = not picture.is_b or picture.poc < 0 or (times_reorder and picture.room > 0)
            if since_loss < _LONGEST_DOUBT and trusted and time > latest and place <= furthest:
                added, furthest = added + 1, place
            latest, furthest = max(latest, time), max(furthest, place)
        picture.period += added
        yield picture
