"""The dyadic hierarchy of a GOP: coding order, temporal ids, and the references of each picture.

Every temporal subset must decode as it stands. A decoder fills the gaps that it finds in frame_num
with dummy frames, by the sliding window (8.2.5.2). So the pictures that can be left out use the
sliding window too, and the buffer is alike in every subset. Only the picture that starts a new GOP
frees others by name: those of the GOP before, real or dummy.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from vtools.coding.options import EncodeOptions
from vtools.h264.syntax.reference_syntax import Marking, Mmco, Modification, Modify

_MAX_FRAMES = 16
_STEREO_REFERENCE_LAYERS = 3  # with more, two views would not fit in those frames (H.10.2.1)


class Hierarchy(NamedTuple):
    """Positions count frames from the last IDR picture."""

    size: int
    refs: int
    has_b_pictures: bool
    stereo: bool

    @classmethod
    def of(cls, options: EncodeOptions) -> "Hierarchy":
        return cls(options.gop_size, options.refs, options.reorders, bool(options.stereo))

    @property
    def depth(self) -> int:
        """The highest temporal id."""
        return self.size.bit_length() - 1

    @property
    def reference_layers(self) -> int:
        """How many temporal layers are referred to."""
        layers = max(self.depth, 1)
        return min(layers, _STEREO_REFERENCE_LAYERS) if self.stereo else layers

    @property
    def reference_step(self) -> int:
        """The distance between reference pictures."""
        return self.size >> self.reference_layers - 1

    @property
    def buffer_frames(self) -> int:
        """Room for `refs` key pictures beside the other references of a GOP."""
        others = self.size // self.reference_step - 1
        return min(max(self.refs + others, self.depth + 1), _MAX_FRAMES)

    @property
    def frame_num_bits(self) -> int:
        """Enough to tell the oldest key picture from the current one."""
        return max(((self.refs + 1) * (self.size // 2)).bit_length(), 5)

    @property
    def b_list_sizes(self) -> tuple[int, int]:
        return (self.refs + 1) // 2, max(self.refs // 2, 1)

    def step(self, position: int) -> int:
        """The distance to the nearest picture of a lower layer, or between key pictures."""
        return min(position & -position, self.size) or self.size

    def temporal_id(self, position: int) -> int:
        return self.depth + 1 - self.step(position).bit_length()

    def later_reference(self, position: int) -> int:
        """The position that a B picture would have first in list 1."""
        return (position | max(self.step(position), self.reference_step) - 1) + 1

    def coding_order(self, first: int, last: int) -> Iterator[int]:
        """The positions of a GOP. A short one is a whole one with its end missing."""
        positions = range(first, last + 1)
        if not self.has_b_pictures:
            return iter(positions)
        # A picture that nothing refers to is coded only when it can be shown.
        leads = {at: 1 if at % self.reference_step else self.step(at) for at in positions}
        return iter(sorted(positions, key=lambda at: (at - leads[at], -leads[at])))


class Role(NamedTuple):
    """A picture's part in its GOP."""

    idr: bool
    intra: bool
    temporal: int
    is_reference: bool


class Referencing(NamedTuple):
    """What a picture refers to, by frame number, and how its slice headers say so."""

    lists: tuple[tuple[int, ...], tuple[int, ...]]
    modifications: tuple[tuple[Modification, ...], tuple[Modification, ...]]
    """The modifications that name every entry of each list."""
    default_order: tuple[bool, bool]
    """Whether a list needs no modification, in any temporal subset."""
    is_reference: bool
    frame_num: int
    markings: tuple[Marking, ...] | None
    kept: frozenset[int]
    """The frames that are references after this picture."""


class Held(NamedTuple):
    frame: int
    temporal: int
    number: int  # frame_num, before it wraps


class ReferencePlanner:
    """Follows the decoder's buffer through the pictures in coding order."""

    def __init__(self, hierarchy: Hierarchy) -> None:
        self._hierarchy = hierarchy
        self._held: list[Held] = []  # newest first
        self._forbidden: set[int] = set()
        self._count, self._frame_num_bits = 0, hierarchy.frame_num_bits
        self._keys: list[int] = []  # the last two

    @property
    def _kept(self) -> set[int]:
        return {held.frame for held in self._held}

    @property
    def exhausted(self) -> bool:
        """Whether the next picture must be an IDR picture, for want of a reference."""
        return False

    def forbid(self, frame: int) -> None:
        """Keep a frame out of all later lists. A picture with no reference left is intra."""
        kept = self._kept
        newest = max(kept, default=0)  # a later frame is still to be planned
        self._forbidden = {f for f in (*self._forbidden, frame) if f in kept or f > newest}

    def add(self, frame: int, role: Role) -> Referencing:
        if role.idr:
            self._held, self._count = [], 0
        current, is_reference = Held(frame, role.temporal, self._count), role.is_reference
        last_key = max((key for key in self._keys if key < frame), default=0)
        if not role.temporal:
            self._keys = [*self._keys[-1:], frame]
        spent = [
            held
            for held in self._held
            if held.temporal and (held.frame < last_key or not current.temporal)
        ]
        past, future = ([], []) if role.intra else self._choose_lists(current, spent)
        default_order = self._in_default_order(current, past, future)
        if is_reference:
            kept = [held for held in self._held if held not in spent]
            self._held = [current, *kept[: self._hierarchy.buffer_frames - 1]]
            self._count += 1
        frees = (Marking(Mmco.FREE_SHORT_TERM, current.number - held.number - 1) for held in spent)
        return Referencing(
            lists=(tuple(held.frame for held in past), tuple(held.frame for held in future)),
            modifications=(_naming(current, past), _naming(current, future)),
            default_order=default_order,
            is_reference=is_reference,
            frame_num=current.number % (1 << self._frame_num_bits),
            markings=tuple(frees) if spent and is_reference else None,
            kept=frozenset(self._kept),
        )

    def _around(self, current: Held) -> tuple[list[Held], list[Held]]:
        """The references before and after a picture on display, nearest first."""
        nearest = sorted(self._held, key=lambda held: abs(held.frame - current.frame))
        past = [held for held in nearest if held.frame < current.frame]
        return past, [held for held in nearest if held.frame > current.frame]

    def _choose_lists(self, current: Held, spent: list[Held]) -> tuple[list[Held], list[Held]]:
        past, future = (
            [held for held in side if held.frame not in self._forbidden]
            for side in self._around(current)
        )
        past = [held for held in past if held.temporal <= current.temporal and held not in spent]
        future = future if past else []
        sizes = self._hierarchy.b_list_sizes if future else (self._hierarchy.refs, 0)
        return past[: sizes[0]], future[: sizes[1]]

    def _in_default_order(
        self, current: Held, past: list[Held], future: list[Held]
    ) -> tuple[bool, bool]:
        if not future:
            return past == self._held[: len(past)], True
        # Some decoders sort dummy frames into list 0 of a B picture, though never to its front.
        no_dummies = all(held.temporal <= current.temporal for held in self._held)
        nearest = self._around(current)[0][: len(past)]
        in_order = future == self._around(current)[1][: len(future)]
        return past == nearest and (no_dummies or len(past) == 1), in_order


def _naming(current: Held, entries: Sequence[Held]) -> tuple[Modification, ...]:
    """8.2.4.3.1: each picture by its difference from the one before."""
    counts = [current.number, *(entry.number for entry in entries)]
    return tuple(
        Modification(Modify.ADD if after > before else Modify.SUBTRACT, abs(after - before) - 1)
        for before, after in pairwise(counts)
    )
