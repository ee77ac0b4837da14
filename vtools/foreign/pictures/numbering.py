"""Gives the pictures of a foreign stream their frame numbers, leaving room for lost ones.

Headers and timestamps say how wide a hole between two neighbours on display is. It counts only as
far as evidence of a loss nearby allows: a gap in the carrier's numbers or in frame_num, or, where
the carrier numbers nothing, a picture order that is otherwise regular.
"""

import heapq
from collections import deque
from collections.abc import Iterable, Iterator

from vtools.foreign.pictures.received import Placed
from vtools.foreign.pictures.rhythm import WINDOW, Rhythm

_SAME_TIME = 1e-3  # seconds
_USUAL_GROUP = 4  # an anchor and its B pictures, where too few have arrived to tell
_LONGEST_UNREFERENCED_RUN = 16
_LONGEST_SILENT_LOSS = 8  # before an IDR picture; with no evidence on the spot, more is a pause


def number_pictures(
    pictures: Iterable[Placed], *, numbered: bool
) -> Iterator[tuple[Placed, Rhythm]]:
    """The pictures in decoding order, each with its frame number set, and the rhythm around it."""
    display = _Display(numbered)
    waiting: deque[Placed] = deque()
    for picture in pictures:
        waiting.append(picture)
        display.add(picture)
        while waiting[0].frame >= 0 and waiting[0] is not display.last:
            yield waiting.popleft(), display.rhythm
    display.finish()
    yield from ((picture, display.rhythm) for picture in waiting)


class _Evidence:
    """The gaps in decoding order, and how many more lost pictures each can explain."""

    def __init__(self, numbered: bool) -> None:
        self.numbered = numbered
        """Whether the carrier's numbers have shown every loss so far."""
        self.shown_loss = False
        self._gaps: deque[list[int]] = deque(maxlen=4 * WINDOW)  # place and room
        self._traces: deque[float] = deque(maxlen=32 * WINDOW)

    def add(self, index: int, picture: Placed) -> None:
        gap = picture.gap
        if picture.room:
            self._gaps.append([index, picture.room])
            self.shown_loss = True
            self.numbered &= gap is not None
        for each in gap, picture.unit and picture.unit.last_gap:
            self._traces += each.traces if each else ()
        if picture.unit and (gap := picture.unit.last_gap):
            self._gaps.append([index + 1, gap.pictures])

    def room(self, first: int, last: int) -> int:
        """In the gaps just before the pictures from `first` to `last`."""
        return sum(room for _, room in self._near(first, last))

    def use(self, first: int, last: int, count: int) -> None:
        for gap in self._near(first, last):
            taken = min(gap[1], count)
            gap[1], count = gap[1] - taken, count - taken

    def _near(self, first: int, last: int) -> list[list[int]]:
        while self._gaps and self._gaps[0][0] < first - 2 * WINDOW:
            self._gaps.popleft()
        return [gap for gap in self._gaps if first <= gap[0] <= last]

    def traces(self, after: float | None, before: float | None) -> set[float]:
        """The times between two others at which a picture is known to have been sent."""
        if after is None or before is None:
            return set()
        return {time for time in self._traces if after + _SAME_TIME < time < before - _SAME_TIME}


class _Display:
    """Sorts pictures into display order, and numbers them as they leave."""

    def __init__(self, numbered: bool) -> None:
        self.last: Placed | None = None
        self.rhythm = Rhythm([])
        self._evidence = _Evidence(numbered)
        self._heap: list[tuple[int, int, int, Placed]] = []
        self._window: deque[Placed] = deque(maxlen=3 * WINDOW)
        self._added = self._shown = self._last_index = 0
        self._ended = False
        self._open_ended: set[int] = set()
        """The periods that have lost a reference since their last I or P picture."""

    def add(self, picture: Placed) -> None:
        if not picture.is_b:
            self._open_ended.discard(picture.period)
        elif picture.references_lost:
            self._open_ended.add(picture.period)
        self._evidence.add(self._added, picture)
        self._window.append(picture)
        heapq.heappush(self._heap, (picture.period, picture.poc, self._added, picture))
        self._added += 1
        if len(self._heap) > WINDOW:
            self._number_next()

    def finish(self) -> None:
        self._ended = True
        while self._heap:
            self._number_next()
        if last := self.last:
            traces = self._evidence.traces(last.time, float("inf"))
            by_time = self.rhythm.frames_between(last.time, max(traces, default=None)) or 0
            room = self._evidence.room(self._last_index - self.rhythm.reach, self._added)
            last.lost_after = max(
                by_time if by_time <= room else 0, len(traces), self._dangles(last)
            )

    def _number_next(self) -> None:
        if self._shown % (WINDOW // 2) == 0:
            self.rhythm = Rhythm(list(self._window))
        *_, index, picture = heapq.heappop(self._heap)
        if picture.time is None and self.rhythm.interval:
            picture.time = self._infer_time(picture)
        if (last := self.last) is None:
            picture.lost_before = self._lost_at_start()
        elif not (picture.hidden or last.hidden):  # what an edit leaves out may be incomplete
            picture.lost_before = self._lost(last, picture, index)
        picture.frame = (last.frame + 1 if last else 0) + picture.lost_before
        self.last, self._last_index, self._shown = picture, index, self._shown + 1

    def _infer_time(self, picture: Placed) -> float | None:
        """From a picture of its period that has one: the next on display, or else the last."""
        rhythm = self.rhythm
        for other in *(each[-1] for each in sorted(self._heap)), self.last:
            if other and other.period == picture.period and other.time is not None:
                frames = (picture.poc - other.poc) / rhythm.poc_step
                return other.time + frames * (rhythm.interval or 0) if rhythm.regular else None
        return None

    def _lost_at_start(self) -> int:
        """The pictures from the first parameter sets up to the first IDR picture."""
        first = self._window[0]
        gap = next((each.gap for each in self._window if each.unit), None)
        frames = self.rhythm.frames_between(gap and gap.since, first.time) or 0
        return frames if gap and first.idr and 0 < frames <= gap.pictures else 0

    def _lost(self, last: Placed, picture: Placed, index: int) -> int:
        """The frames that are missing between two neighbours on display."""
        reach = self.rhythm.reach and max(self.rhythm.reach, self.rhythm.group, _USUAL_GROUP)
        first, final = sorted((self._last_index, index))
        span = first + 1 - reach, final + reach + (picture.unit is None)
        room = self._evidence.room(*span)
        # Numbers cannot show what is missing after the last of them.
        if not room and self._evidence.numbered and not self._may_follow_the_end(picture):
            return 0
        frames = self.rhythm.frames_between(last.time, picture.time)
        by_time = None if frames is None else max(frames - 1, 0)
        if last.period != picture.period:
            lost = self._lost_before_restart(last, by_time, room)
        elif self.rhythm.all_references:
            lost = self._lost_by_frame_num(picture, by_time, room)
        else:
            lost = self._lost_by_order(last, picture, by_time, room)
        if room and last.unit and picture.unit:  # the time of a lost IDR picture is only a guess
            lost = max(lost, len(self._evidence.traces(last.time, picture.time)))
        self._evidence.use(*span, lost)
        self._evidence.shown_loss |= lost > 0
        return lost

    def _lost_before_restart(self, last: Placed, by_time: int | None, room: int) -> int:
        if self._evidence.shown_loss and not self._evidence.numbered:
            room = max(room, _LONGEST_SILENT_LOSS)
        return by_time if by_time and by_time <= room else int(self._dangles(last))

    def _dangles(self, last: Placed) -> bool:
        """A period that ends on a B picture has lost the picture that it was predicted from."""
        return last.is_b and last.period in self._open_ended and self.rhythm.reach > 0

    def _lost_by_frame_num(self, picture: Placed, by_time: int | None, room: int) -> int:
        """Timestamps add only whole turns of frame_num, unless the SPS lets it skip."""
        lost, timed = picture.references_lost, by_time if by_time and by_time <= room else 0
        if picture.unit is None:
            return lost
        sps = picture.unit.header.sps
        if sps.gaps_in_frame_num_value_allowed_flag:
            return timed
        return timed if timed > lost and (timed - lost) % sps.max_frame_num == 0 else lost

    def _lost_by_order(self, last: Placed, picture: Placed, by_time: int | None, room: int) -> int:
        rhythm, evidence = self.rhythm, self._evidence
        lost = max((picture.poc - last.poc) // rhythm.poc_step - 1, 0)
        if room:
            if not rhythm.regular:
                lost = picture.references_lost if by_time is None else by_time
            elif (
                by_time
                and by_time > lost
                and not rhythm.reach
                and self._wraps(picture, by_time - lost)
            ):
                lost = by_time
            bounded = evidence.numbered and not self._may_follow_the_end(picture)
            return min(lost, room) if bounded else lost
        # Only pictures that nothing refers to can go without a trace in frame_num.
        if not (lost and rhythm.regular and rhythm.pictures_per_reference > 1):
            return 0
        cut_off = self._may_follow_the_end(picture) and not evidence.shown_loss
        return lost if lost <= _LONGEST_UNREFERENCED_RUN and not cut_off else 0

    def _wraps(self, picture: Placed, frames: int) -> bool:
        """Whether so many frames are whole turns of an order count that follows frame_num."""
        sps = picture.unit.header.sps if picture.unit else None
        return sps is not None and frames * self.rhythm.poc_step % (2 * sps.max_frame_num) == 0

    def _may_follow_the_end(self, picture: Placed) -> bool:
        """Whether a frame just before it on display may have been due after the last picture."""
        final = self._window[-1]
        in_last_gop = picture.period == final.period and picture.poc >= final.poc
        return self._ended and self.rhythm.reach > 0 and in_last_gop
