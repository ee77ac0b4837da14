"""What kind of picture each frame becomes. Nothing here depends on how earlier ones came out."""

from collections.abc import Mapping
from statistics import fmean
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vtools.coding.options import EncodeOptions
from vtools.h264.encoder.cascade import QpCascade, cascade
from vtools.h264.encoder.hierarchy import Hierarchy, ReferencePlanner, Referencing
from vtools.h264.encoder.lookahead import SourceFrame
from vtools.h264.syntax.slice_header import B_SLICE, I_SLICE, P_SLICE

_CUT_SHARE = 0.8  # of the intra cost that prediction leaves at a scene cut
_CUT_JUMP = 1.5  # over the share in the frame before: noise is no cut
_REFRESH_COST = 1.5  # of a refreshed column, over its intra cost
_B_COST = 0.5  # of a B picture, over that of a P picture
_LEAST_WAVE_STEP = 2  # columns; the one behind the front is mostly coded intra again


class MbControl(NamedTuple):
    """What --expect-loss asks of a picture."""

    mb_params: NDArray[np.void]
    """`MbParams` by macroblock. No two quantisers of a slice may differ by more than 25."""
    risks: Mapping[int, NDArray[np.float32]]
    """The `ListEntry.risk` of each reference, by frame."""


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
    mb_control: MbControl | None = None

    @property
    def idr(self) -> bool:
        return self.position == 0


class _Seen(NamedTuple):
    source: SourceFrame
    cut: bool


class Planner:
    """Gives the pictures GOP by GOP, in decoding order.

    A GOP ends with its key picture. In a hierarchy, an IDR picture joins the GOP after it.
    """

    def __init__(self, options: EncodeOptions, mb_width: int) -> None:
        self._options, self._mb_width = options, mb_width
        self._hierarchy = Hierarchy.of(options)
        self.references = ReferencePlanner(self._hierarchy)
        self._gop: dict[int, _Seen] = {}  # by position
        self._position, self._last_share = 0, 1.0

    def force_idr(self) -> None:
        self._position = 0

    def add(self, source: SourceFrame) -> list[list[Plan]]:
        options, position = self._options, self._position
        gops = [] if position else self.flush()
        share = source.inter_cost / source.intra_cost
        self._gop[position] = _Seen(source, share > max(_CUT_SHARE, _CUT_JUMP * self._last_share))
        self._last_share = share
        self._position = 0 if position + 1 == options.idr_period else position + 1
        is_key = position % options.gop == 0 and (position or options.gop == 1)
        return gops + self.flush() if is_key or not self._position else gops

    def flush(self) -> list[list[Plan]]:
        gop, self._gop = self._gop, {}
        order = self._hierarchy.coding_order(min(gop), max(gop)) if gop else ()
        plans = [_plan(gop, at, self.references, self._options, self._mb_width) for at in order]
        return [plans] if plans else []


def _plan(
    gop: dict[int, _Seen],
    position: int,
    references: ReferencePlanner,
    options: EncodeOptions,
    mb_width: int,
) -> Plan:
    hierarchy, source = Hierarchy.of(options), gop[position].source
    step, temporal = hierarchy.step(position), hierarchy.temporal_id(position)
    since = [gop[at] for at in range(position - step + 1, position + 1)] if position else []
    is_b = hierarchy.has_b_pictures and temporal and hierarchy.later_reference(position) in gop
    intra = not is_b and (not since or any(seen.cut for seen in since))
    referencing = references.add(source.number, position, intra=intra)
    slice_type = B_SLICE if referencing.lists[1] else P_SLICE if referencing.lists[0] else I_SLICE
    swept = _swept_columns(position, options.intra_refresh, mb_width)
    cost: float = source.intra_cost
    if slice_type != I_SLICE:
        cost = min(cost, fmean(seen.source.inter_cost for seen in since) * step**0.5)
        forced = swept - _swept_columns(position - 1, options.intra_refresh, mb_width)
        cost += _REFRESH_COST * forced / mb_width * source.intra_cost
    return Plan(
        source=source,
        slice_type=slice_type,
        position=position,
        temporal=temporal,
        referencing=referencing,
        cascade=cascade(hierarchy, slice_type, temporal),
        refreshed=mb_width + swept,
        cost=cost * (_B_COST if slice_type == B_SLICE else 1),
    )


def _swept_columns(pictures: int, period: int, mb_width: int) -> int:
    """Each period ends with a wave, so the first one does not follow the IDR picture at once."""
    if not period:
        return 0
    waves, phase = divmod(pictures, period)
    length = min(period, max(mb_width // _LEAST_WAVE_STEP, 1))
    return waves * mb_width + max(phase + length - period, 0) * mb_width // length
