"""References for a sender that hears what arrived, and repairs a loss without an IDR picture.

A window of recent pictures covers a round trip. For an outage, the *anchor* is a long-term picture
that the receiver is known to hold. Its successor, the *candidate*, is the picture that is leaving
the window, moved to the other long-term index. That pushes out of the window just what the dummy
for a lost picture would (8.2.5.2), so the receiver's window has all of ours whatever is lost. The
candidate becomes the anchor only when the picture that moved it is known to have arrived.
"""

from typing import NamedTuple

from vtools.h264.encoder.hierarchy import Held, Hierarchy, ReferencePlanner, Referencing, Role
from vtools.h264.syntax.reference_syntax import Marking, Mmco, Modification, Modify

_WINDOW, _LONG_TERM, _MOST_FRAMES = 10, 2, 16
FRAME_NUM_BITS = 8


def buffer_frames(refs: int) -> int:
    return min(max(refs, _WINDOW) + _LONG_TERM, _MOST_FRAMES)


class _Move(NamedTuple):
    slot: int
    """The LongTermFrameIdx."""
    by: int
    """The frame whose header makes it."""


class FeedbackPlanner(ReferencePlanner):
    """For pictures that are all references, in display order."""

    def __init__(self, hierarchy: Hierarchy) -> None:
        super().__init__(hierarchy)
        self._frames, self._frame_num_bits = buffer_frames(hierarchy.refs), FRAME_NUM_BITS
        self._long_term: dict[int, int] = {}  # frames, by LongTermFrameIdx
        self._anchor: int | None = None
        self._candidate: _Move | None = None
        self._fresh_from = 0  # no later picture depends on an earlier one that was lost

    @property
    def _kept(self) -> set[int]:
        return {*super()._kept, *self._long_term.values()}

    @property
    def exhausted(self) -> bool:
        return all(held.frame in self._forbidden for held in self._held) and not self._has_anchor

    @property
    def _has_anchor(self) -> bool:
        return self._anchor is not None and self._long_term[self._anchor] not in self._forbidden

    def report(self, frame: int, whole: bool) -> bool:
        """Learn the fate of the next picture, and return whether that calls for a repair."""
        damaged = not whole and frame >= self._fresh_from
        if damaged:
            for spoilt in [each for each in self._kept if each >= frame]:
                self.forbid(spoilt)
            self._fresh_from = self._held[0].frame + 1
        if (move := self._candidate) and frame >= move.by:
            self._candidate = None
            if whole and frame == move.by and self._long_term[move.slot] not in self._forbidden:
                self._anchor = move.slot
        return damaged

    def add(self, frame: int, role: Role) -> Referencing:
        if role.idr:
            self._long_term, self._anchor, self._candidate = {}, None, None
            self._fresh_from = frame
        window = [] if role.idr else self._held
        referencing = super().add(frame, role)
        if not (referencing.lists[0] or role.intra) and self._anchor is not None:
            referencing = referencing._replace(
                lists=((self._long_term[self._anchor],), ()),
                modifications=((Modification(Modify.LONG_TERM, self._anchor),), ()),
                default_order=(False, True),
            )
        markings = self._mark(self._held[0], window)
        return referencing._replace(markings=markings, kept=frozenset(self._kept))

    def _mark(self, current: Held, window: list[Held]) -> tuple[Marking, ...] | None:
        """Put the current picture into the window, and name a new candidate if one is due."""
        window, markings = [*window], []
        is_due = not self._candidate and len(window) >= self._frames - _LONG_TERM
        if is_due and window[-1].frame not in self._forbidden:
            index, oldest = int(self._anchor == 0), window.pop()
            self._long_term[index], self._candidate = oldest.frame, _Move(index, current.frame)
            markings += [
                Marking(Mmco.LIMIT_LONG_TERM, long_term=_LONG_TERM),  # the last may have been lost
                Marking(Mmco.MAKE_LONG_TERM, current.number - oldest.number - 1, index),
            ]
        if len(window) + len(self._long_term) == self._frames:
            oldest = window.pop()
            if markings:  # which turn the sliding window off
                markings.append(Marking(Mmco.FREE_SHORT_TERM, current.number - oldest.number - 1))
        self._held = [current, *window]
        return tuple(markings) or None
