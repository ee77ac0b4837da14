"""Puts the lost pictures back into decoding order, and divides the stream into GOPs.

A GOP here is an anchor and the B pictures that are shown before it. Anchors that were lost are
taken to keep the usual distance, and a GOP to have the order of the last whole one of its length.
"""

from collections.abc import Iterable, Iterator

from vtools.foreign.pictures.received import Placed
from vtools.foreign.pictures.rhythm import Rhythm

_LONGEST_GOP = 256  # pictures; bounds the memory that a nonsensical picture order can take

Slot = Placed | int
"""A picture, or the frame number of one that is lost."""


def arrange(pictures: Iterable[tuple[Placed, Rhythm]]) -> Iterator[tuple[list[Slot], Rhythm]]:
    """Runs in decoding order that are also runs on display, and together have every frame."""
    arranger = _Arranger()
    stretch: list[Placed] = []
    anchor: Placed | None = None
    rhythm = Rhythm([])
    start = covered = end = 0  # frames: before the stretch, accounted for, and reached
    for picture, current in pictures:
        if (anchor and covered == end) or len(stretch) == _LONGEST_GOP:
            yield from ((gop, rhythm) for gop in arranger.gops(stretch, anchor, rhythm, picture))
            stretch, anchor, start = [], None, end
        covered, end = covered + picture.lost_before + 1, max(end, picture.frame + 1)
        rhythm = current
        if anchor is None and not _lacks_anchor(
            picture, bool(stretch), picture.frame - start, rhythm
        ):
            anchor = picture
        stretch.append(picture)
    yield from ((gop, rhythm) for gop in arranger.gops(stretch, anchor, rhythm, None))


def _lacks_anchor(picture: Placed, after_orphan: bool, offset: int, rhythm: Rhythm) -> bool:
    """Whether a picture, `offset` frames into a stretch, would have come after a lost one."""
    if picture.idr or not (rhythm.reach and (after_orphan or picture.references_lost)):
        return False
    return picture.is_b or (rhythm.reorders_p and (offset + 1) % rhythm.group != 0)


class _Arranger:
    def __init__(self) -> None:
        self._next = 0  # the first frame that is in no GOP yet
        self._lost: set[int] = set()
        self._orders: dict[int, list[int]] = {}  # by the length of a GOP, its frames from 0

    def gops(
        self, stretch: list[Placed], anchor: Placed | None, rhythm: Rhythm, following: Placed | None
    ) -> Iterator[list[Slot]]:
        """`stretch` is B pictures whose anchors are lost, then `anchor` and its B pictures."""
        split = stretch.index(anchor) if anchor else len(stretch)
        orphans, own = stretch[:split], stretch[split:]
        end = max(each.frame + each.lost_after for each in stretch) + 1
        self._lost = {
            frame
            for each in stretch
            for frame in range(each.frame - each.lost_before, each.frame + 1 + each.lost_after)
            if frame != each.frame
        }
        start = self._start_of(own, orphans, rhythm, following) if own else end
        all_references = anchor and not orphans and start - self._next == anchor.references_lost
        yield from self._without_anchors(
            orphans, start, rhythm, 1 if all_references else rhythm.group
        )
        if anchor:
            yield self._gop(own, max(each.frame for each in own) + 1, rhythm)
            yield from self._without_anchors([], end, rhythm, rhythm.group)

    def _start_of(
        self, own: list[Placed], orphans: list[Placed], rhythm: Rhythm, following: Placed | None
    ) -> int:
        """The first frame of an anchor's GOP."""
        anchor, latest = own[0], min(each.frame for each in own)
        if anchor.idr or not rhythm.reach:
            return latest
        if not (orphans or anchor.references_lost):
            return self._next
        if anchor.gap and following and not any(each.room for each in (*own[1:], following)):
            return latest
        earliest = max((each.frame + 2 for each in orphans), default=self._next)
        return min(max(anchor.frame + 1 - rhythm.group, earliest), latest)

    def _without_anchors(
        self, orphans: list[Placed], end: int, rhythm: Rhythm, group: int
    ) -> Iterator[list[Slot]]:
        while self._next < end:
            stop = self._next_stop(orphans, end, group)
            own = [each for each in orphans if each.frame < stop or stop == end]
            orphans = [each for each in orphans if each not in own]
            yield from filter(None, [self._gop(own, stop, rhythm)])
        if orphans:
            yield [*orphans]

    def _next_stop(self, orphans: list[Placed], end: int, group: int) -> int:
        """Where the next GOP ends: on a lost frame, as near to the usual length as can be."""
        usual = self._next + group
        reach = range(self._next + 1, min(usual + _LONGEST_GOP, end) + 1)
        stops = [each for each in reach if each - 1 in self._lost]
        for stop in sorted(stops, key=lambda each: abs(each - usual)):
            following = next((each for each in orphans if each.frame >= stop), None)
            if _can_end(orphans, stop) and (following is None or following.references_lost):
                return stop
        # The short GOPs before an IDR picture may have B pictures for anchors.
        lost_one = orphans and orphans[0].references_lost
        return next(
            (
                each
                for each in stops
                if lost_one and each > orphans[0].frame and _can_end(orphans, each)
            ),
            end,
        )

    def _gop(self, pictures: list[Placed], end: int, rhythm: Rhythm) -> list[Slot]:
        start, self._next = self._next, max(end, self._next)
        present = [each.frame - start for each in pictures]
        slots: list[Slot] = [*pictures]
        missing = {frame - start for frame in range(start, end) if frame in self._lost}
        if not missing:
            self._orders[len(present)] = present
            return slots
        order = self._orders.get(end - start, [])
        # A reference that was lost after the anchor shows a pyramid, even before one has arrived.
        pyramid = max(rhythm.pyramid, any(each.references_lost for each in pictures[1:]))
        if end - start - 1 in present[1:]:  # there is no anchor
            order = _usual_order(end - start + 1, pyramid)[1:]
        elif sorted(order) != list(range(end - start)):
            order = _usual_order(end - start, pyramid)
        place = 0
        for frame in order:
            if frame in missing:
                slots.insert(place, start + frame)
                place += 1
            elif frame in present:
                place = max(place, slots.index(pictures[present.index(frame)]) + 1)
        return slots


def _can_end(orphans: list[Placed], end: int) -> bool:
    """Whether the pictures shown before that frame were all decoded before the others."""
    count = sum(each.frame < end for each in orphans)
    return all(each.frame < end for each in orphans[:count])


def _usual_order(length: int, pyramid: int) -> list[int]:
    def between(low: int, high: int, levels: int) -> list[int]:
        if not levels or low >= high:
            return list(range(low, high))
        middle = (low + high - 1) // 2
        return [middle, *between(low, middle, levels - 1), *between(middle + 1, high, levels - 1)]

    return [length - 1, *between(0, length - 1, pyramid)]
