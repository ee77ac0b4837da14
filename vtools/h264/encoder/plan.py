"""What kind of picture each frame becomes. Nothing here depends on how earlier ones came out."""

from collections.abc import Mapping
from statistics import fmean
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vtools.coding.options import EncodeOptions
from vtools.h264.encoder.cascade import QpCascade, cascade
from vtools.h264.encoder.hierarchy import Hierarchy, ReferencePlanner, Referencing, Role
from vtools.h264.encoder.lookahead import SourceFrame
from vtools.h264.syntax.slice_header import B_SLICE, I_SLICE, P_SLICE

INTRA_KIND = -1
_CUT_SHARE = 0.8  # of the intra cost that prediction leaves at a scene cut
_CUT_JUMP = 1.5  # over the share in the frame before: noise is no cut
_REFRESH_COST = 1.5  # of a refreshed column, over its intra cost
_B_COST = 0.5  # of a B picture, over that of a P picture
_LEAST_WAVE_STEP = 2  # columns; the one behind the front is mostly coded intra again


class Plan(NamedTuple):
    """Only `source`, `refreshed` and `cost` depend on the size, so layers can share the rest."""

    source: SourceFrame
    slice_type: int
    position: int
    """In frames since the last IDR picture."""
    temporal: int
    referencing: Referencing
    cascade: QpCascade
    refreshed: int
    """How far intra refresh has come, as `refresh` counts."""
    cost: float
    """The SATD that its prediction is likely to leave."""
    kind: int
    """Pictures of a kind take like bits for their cost. It is `INTRA_KIND`, or a layer."""
    nearest: tuple[SourceFrame, ...]
    """Where blocks are weighed, the first of each list that has any."""
    refresh_share: float
    """What intra refresh adds to its cost, as a share of the intra cost."""
    qp_offsets: NDArray[np.float32] | None = None
    """Each macroblock's quantiser, less the picture's."""
    risks: Mapping[int, NDArray[np.float32]] | None = None
    """Under --expect-loss, the `ListEntry.risk` of each reference, by frame."""
    risk_weight: float = 1.0

    @property
    def idr(self) -> bool:
        return self.position == 0


class _Seen(NamedTuple):
    source: SourceFrame
    cut: bool


class Planner:
    """Gives the pictures GOP by GOP, in decoding order.

    A GOP ends with its key picture. In a hierarchy, an IDR picture joins the GOP after it. Under
    --low-delay each picture is given at once.
    """

    def __init__(self, options: EncodeOptions, mb_width: int, references: ReferencePlanner) -> None:
        self._options, self._mb_width, self.references = options, mb_width, references
        self._hierarchy = Hierarchy.of(options)
        self._gop: dict[int, _Seen] = {}  # by position
        self._sources: dict[int, SourceFrame] = {}  # of the references
        self._planned = 0  # of the GOP's pictures
        self._origin = 0  # the position that the hierarchy counts from
        self._position, self._last_share = 0, 1.0

    def force_idr(self) -> None:
        self._position = 0

    def add(self, source: SourceFrame) -> list[list[Plan]]:
        gops, size = self._admit(source), self._hierarchy.size
        position = max(self._gop)
        is_key = position % size == 0 and (position or size == 1)
        if is_key or not self._position:
            return gops + self.flush()
        return gops + self._plan_waiting() if self._options.low_delay else gops

    def _admit(self, source: SourceFrame) -> list[list[Plan]]:
        """Give a frame its position. An IDR picture ends the GOPs before it."""
        position = 0 if self.references.exhausted else self._position
        gops = [] if position else self.flush()
        share = source.inter_cost / source.intra_cost
        self._gop[position] = _Seen(source, share > max(_CUT_SHARE, _CUT_JUMP * self._last_share))
        self._last_share = share
        self._position = 0 if position + 1 == self._options.idr_period else position + 1
        return gops

    def flush(self) -> list[list[Plan]]:
        gops = self._plan_waiting()
        self._gop, self._planned = {}, 0
        return gops

    def _plan_waiting(self) -> list[list[Plan]]:
        waiting, self._planned = [*self._gop][self._planned :], len(self._gop)
        if not waiting:
            return []
        return [[self._plan(at) for at in self._hierarchy.coding_order(waiting[0], waiting[-1])]]

    def _plan(self, position: int) -> Plan:
        hierarchy, gop, options = self._hierarchy, self._gop, self._options
        place = position - self._origin
        step, temporal = hierarchy.step(place), hierarchy.temporal_id(place)
        since = [gop[at] for at in range(position - step + 1, position + 1)] if position else []
        later = self._origin + hierarchy.later_reference(place)
        is_b = hierarchy.has_b_pictures and temporal and later in gop
        is_new = not is_b and (not since or any(seen.cut for seen in since))
        # In a full bucket a P picture can be skipped, where an I picture would have to be flat.
        intra = is_new and not (position and options.max_bitrate)
        role = Role(not position, intra, temporal, temporal < hierarchy.reference_layers)
        source = gop[position].source
        referencing = self.references.add(source.number, role)
        past, future = referencing.lists
        slice_type = B_SLICE if future else P_SLICE if past else I_SLICE
        is_new |= not past
        swept = _swept_columns(position, options.intra_refresh, self._mb_width)
        forced = swept - _swept_columns(position - 1, options.intra_refresh, self._mb_width)
        refresh_share = _REFRESH_COST * forced / self._mb_width
        cost: float = source.intra_cost
        if not is_new:
            distance = step if hierarchy.depth else source.number - past[0]
            cost = min(cost, fmean(seen.source.inter_cost for seen in since) * distance**0.5)
            cost += refresh_share * source.intra_cost
        return Plan(
            source=source,
            slice_type=slice_type,
            position=position,
            temporal=temporal,
            referencing=referencing,
            cascade=cascade(hierarchy, I_SLICE if is_new else slice_type, temporal),
            refreshed=self._mb_width + swept,
            cost=cost * (_B_COST if slice_type == B_SLICE else 1),
            kind=INTRA_KIND if is_new else temporal,
            nearest=self._nearest(source, referencing),
            refresh_share=refresh_share,
        )

    def _nearest(self, source: SourceFrame, referencing: Referencing) -> tuple[SourceFrame, ...]:
        if source.bordered is None:  # nothing will be estimated, so no source need be kept
            return ()
        sources = self._sources | {source.number: source}
        self._sources = {frame: sources[frame] for frame in referencing.kept}
        return tuple(sources[frames[0]] for frames in referencing.lists if frames)


def _swept_columns(pictures: int, period: int, mb_width: int) -> int:
    """Each period ends with a wave, so the first one does not follow the IDR picture at once."""
    if not period:
        return 0
    waves, phase = divmod(pictures, period)
    length = min(period, max(mb_width // _LEAST_WAVE_STEP, 1))
    return waves * mb_width + max(phase + length - period, 0) * mb_width // length
