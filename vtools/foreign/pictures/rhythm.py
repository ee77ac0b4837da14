"""The habits of a stretch of pictures, against which a hole in it is measured."""

from collections import Counter
from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import cached_property
from itertools import accumulate, pairwise

from vtools.foreign.pictures.received import Placed
from vtools.units import parse_fps

WINDOW = 32  # pictures either way: twice the deepest reordering, and enough to learn from
_JITTER = 0.35  # of a step
_STEADY_SHARE = 0.9
_REGULAR_SHARE = 0.7


def usual_step(times: Iterable[float]) -> float | None:
    """The time between neighbours on display, whatever is missing, or None without a beat."""
    steps = sorted(after - before for before, after in pairwise(sorted(set(times))))
    if not steps:
        return None
    # Where most pictures are lost, a single step is rare, and the others must fit it closely.
    for short, jitter in (steps[len(steps) // 4], _JITTER), (steps[0], _JITTER / 4):
        single = [each for each in steps if short / 2 < each < 1.6 * short]
        step = sum(single) / len(single)
        on_beat = sum(abs(each / step - max(round(each / step), 1)) < jitter for each in steps)
        if on_beat >= _STEADY_SHARE * len(steps) and steps[len(steps) // 2] < WINDOW * step:
            return step
    return None


def rate_of(interval: float | None) -> Fraction | None:
    """The frame rate for so many seconds a frame, taken as a usual one if jitter allows."""
    if interval is None or not 0.001 <= interval <= 1000:
        return None
    if interval > 1.01:
        return 1 / Fraction(interval).limit_denominator(100)
    rate = parse_fps(f"{1 / interval:.3f}")
    is_whole = rate.denominator != 1001 and abs(round(rate) - rate) < rate / 100
    return Fraction(round(rate)) if is_whole else rate


class Rhythm:
    """Of pictures in decoding order. Each habit is worked out when it is first asked for."""

    def __init__(self, pictures: Sequence[Placed]) -> None:
        self._pictures = pictures

    @cached_property
    def _shown(self) -> list[tuple[int, Placed]]:
        """In display order, each with its place in decoding order."""
        return sorted(enumerate(self._pictures), key=lambda each: (each[1].period, each[1].poc))

    @cached_property
    def _neighbours(self) -> list[tuple[int, Placed, Placed]]:
        """Of each two on display, the place of the one decoded first, and both."""
        return [
            (min(i, j), a, b)
            for (i, a), (j, b) in pairwise(self._shown)
            if a.period == b.period and a.poc < b.poc
        ]

    @cached_property
    def reach(self) -> int:
        """How far a picture's place in decoding order can be from its place on display."""
        moved = (abs(shown - decoded) for shown, (decoded, _) in enumerate(self._shown))
        units = (each.unit for each in self._pictures if each.unit and each.is_b)
        declared = (unit.header.sps.max_num_reorder_frames for unit in units)
        return max(*moved, min(next(declared, 0), 1))

    @cached_property
    def all_references(self) -> bool:
        """Whether frame_num counts every picture, in display order."""
        return all(each.is_reference for each in self._pictures) and not self.reach

    @cached_property
    def pictures_per_reference(self) -> float:
        return len(self._pictures) / max(sum(each.is_reference for each in self._pictures), 1)

    @cached_property
    def poc_step(self) -> int:
        """The smallest step between neighbours on display that is not a rarity."""
        steps = Counter(b.poc - a.poc for _, a, b in self._neighbours) or Counter([2])
        commonest = max(steps.values())
        return min(step for step, count in steps.items() if 4 * count >= commonest)

    @cached_property
    def _excused(self) -> set[int]:
        """The places in decoding order at which a known loss may have left a hole."""
        margin = 2 * self.reach
        damaged = (n for n, each in enumerate(self._pictures) if each.room)
        return {n for at in damaged for n in range(at - margin - 1, at + margin)}

    @cached_property
    def regular(self) -> bool:
        """Whether picture order keeps its step, where nothing else speaks of a loss."""
        last = len(self._pictures) - self.reach  # the pictures between these may be still to come
        odd = [n for n, a, b in self._neighbours if b.poc - a.poc != self.poc_step]
        unexplained = sum(n not in self._excused and n < last - 1 for n in odd)
        usual = len(self._neighbours) - len(odd)
        return usual >= _REGULAR_SHARE * (usual + unexplained - 1)

    @cached_property
    def interval(self) -> float | None:
        """The seconds from frame to frame, if timestamps keep a beat and follow display order."""
        agreement = sum(
            1 if a.time < b.time else -1
            for (i, a), (j, b) in pairwise(self._shown)
            if i > j and a.time is not None and b.time is not None
        )
        if agreement < 0:  # some senders stamp pictures as they go
            return None
        return usual_step(each.time for each in self._pictures if each.time is not None)

    @cached_property
    def _skips_beats(self) -> bool:
        """Whether the sender leaves beats out, so that a hole in time is no measure of a loss."""
        pauses = sum(
            b.time - a.time > ((b.poc - a.poc) / self.poc_step + 0.5) * (self.interval or 0)
            for n, a, b in self._neighbours
            if n not in self._excused and a.time is not None and b.time is not None
        )
        return pauses > 1

    def frames_between(self, earlier: float | None, later: float | None) -> int | None:
        """How many frames one time lies after another, if times can tell."""
        if earlier is None or later is None or not self.interval or self._skips_beats:
            return None
        return round((later - earlier) / self.interval)

    @cached_property
    def _overtaken(self) -> set[Placed]:
        """The pictures that are shown before one that was decoded earlier."""
        places = [(each.period, each.poc) for each in self._pictures]
        furthest = accumulate(places, max)
        return {each for each, a, b in zip(self._pictures, places, furthest, strict=True) if a < b}

    @cached_property
    def group(self) -> int:
        """The usual distance on display between anchors, which are neither B nor overtaken."""
        anchors = (each for _, each in self._shown if not (each.is_b or each in self._overtaken))
        steps = Counter(b.poc - a.poc for a, b in pairwise(anchors) if a.period == b.period)
        if not (self.reach and steps):
            return self.reach + 1
        return max(steps.most_common(1)[0][0] // self.poc_step, 1)

    @cached_property
    def pyramid(self) -> int:
        """The levels of references between two anchors: none, one as in x264, or all that fit."""
        inner = [each.is_reference and each in self._overtaken for each in self._pictures]
        return WINDOW if (True, True) in pairwise(inner) else int(any(inner))

    @cached_property
    def reorders_p(self) -> bool:
        """Whether a hierarchy is built of P pictures, so that types do not show its anchors."""
        return any(not each.is_b for each in self._overtaken)

    @cached_property
    def sliced(self) -> bool:
        return any(each.unit and each.unit.sliced for each in self._pictures)

    @cached_property
    def repeats_sps(self) -> bool:
        """Whether an SPS also comes where there is no IDR picture, and none can have been lost."""
        return any(
            each.unit and each.unit.has_sps and not (each.idr or each.room)
            for each in self._pictures
            if each.unit and each.unit.header.frame_num != 1
        )
