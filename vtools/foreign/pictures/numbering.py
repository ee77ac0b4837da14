"""Gives the pictures of a foreign stream their frame numbers, leaving room for lost ones.

A lost reference picture leaves a gap in frame_num. Any other leaves only a hole in the picture
order counts, which shows against the step that the stream usually takes. Timestamps, where
there are some, correct both (clock.py).
"""

import heapq
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from itertools import pairwise

from vtools.foreign.pictures.boundaries import ReceivedPicture
from vtools.foreign.pictures.clock import Clock
from vtools.foreign.pictures.ordering import Placed, order_pictures
from vtools.h264.syntax.slice_header import B_SLICE

_LOOKAHEAD = 32  # pictures: twice the deepest reordering, and enough to learn the step
_LONGEST_UNREFERENCED_RUN = 16


def number_pictures(units: Iterable[ReceivedPicture], clock: Clock) -> Iterator[Placed]:
    """The pictures in decoding order, each with its frame number."""
    display = _Display(clock)
    waiting: deque[Placed] = deque()
    for picture in order_pictures(units):
        waiting.append(picture)
        display.add(picture)
        while waiting[0].frame >= 0 and waiting[0] is not display.last:
            yield waiting.popleft()
    display.finish()
    yield from waiting


class _Display:
    """Sorts pictures into display order, and numbers them as they leave."""

    def __init__(self, clock: Clock) -> None:
        self.last: Placed | None = None
        self._clock = clock
        self._heap: list[tuple[int, int, int, Placed]] = []
        self._added = 0
        self._newest: Placed | None = None
        self._steps: Counter[int] = Counter()
        self._step = 0
        self._frame_num_tells_all = True
        self._recent_gaps: deque[int] = deque(maxlen=2 * _LOOKAHEAD)
        self._open_ended: set[int] = set()
        """The periods that have lost a reference since their last I or P picture."""

    def add(self, picture: Placed) -> None:
        if picture.unit:
            header = picture.unit.header
            is_b = header.slice_type == B_SLICE
            if header.sps.pic_order_cnt_type != 2 and (is_b or not header.nal_ref_idc):
                self._frame_num_tells_all = False
            if not is_b:
                self._open_ended.discard(picture.period)
            elif picture.references_lost:
                self._open_ended.add(picture.period)
        if self._newest and (picture.period, picture.poc) < (self._newest.period, self._newest.poc):
            self._clock.note_reordering(picture.time, self._newest.time)
        self._newest = picture
        if picture.references_lost or not picture.unit:
            self._clock.note_loss()
        self._recent_gaps.append(picture.references_lost)
        heapq.heappush(self._heap, (picture.period, picture.poc, self._added, picture))
        self._added += 1
        if len(self._heap) > _LOOKAHEAD:
            self._number_next()

    def finish(self) -> None:
        while self._heap:
            self._number_next()
        self._close_period()
        if self.last:
            self.last.lost_after = max(self.last.lost_after, self._clock.lost_at_end())

    def _number_next(self) -> None:
        picture, last = self._heap[0][-1], self.last
        if last and not picture.hidden:  # what an edit leaves out may be incomplete
            self._measure_gap(last, picture)
        picture.frame = last.frame + last.lost_after + picture.lost_before + 1 if last else 0
        self._clock.show(picture.frame, picture.time)
        self.last = heapq.heappop(self._heap)[-1]

    def _measure_gap(self, last: Placed, picture: Placed) -> None:
        restart = last.period != picture.period
        if restart:
            self._close_period()
        lost = last.lost_after if restart else self._count_lost(picture, picture.poc - last.poc)
        lost += self._clock.correction(last.frame + lost + 1, picture.time, restart=restart)
        if restart:
            last.lost_after = max(lost, 0)
        elif lost > 0:
            self._clock.note_loss()
            picture.lost_before = lost
            if self._frame_num_tells_all:
                picture.references_lost = lost

    def _close_period(self) -> None:
        """A period that ends on a B picture has lost the picture that it was predicted from."""
        last = self.last
        if last and last.unit and last.period in self._open_ended:
            self._open_ended.remove(last.period)
            last.lost_after = int(last.unit.header.slice_type == B_SLICE)

    def _count_lost(self, picture: Placed, distance: int) -> int:
        if self._frame_num_tells_all:
            return picture.references_lost
        if distance <= 0:
            return 0
        self._steps[distance] += 1
        if distance != self._step:
            self._step = self._usual_step()
        lost = max(distance // self._step - 1, 0)
        return lost if lost <= _LONGEST_UNREFERENCED_RUN * (1 + sum(self._recent_gaps)) else 0

    def _usual_step(self) -> int:
        """The smallest step between neighbours on display that is not a rarity."""
        steps = self._steps + Counter(
            after.poc - before.poc
            for (*_, before), (*_, after) in pairwise(sorted(self._heap))
            if before.period == after.period and after.poc > before.poc
        )
        commonest = max(steps.values())
        return min(step for step, count in steps.items() if 4 * count >= commonest)
