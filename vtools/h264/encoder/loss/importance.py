"""Quantisers by importance: the more blocks inherit a block's quality, the finer it is coded.

A first pass codes the coming pictures quickly, expecting the same loss. Its intra macroblocks end
the inheritance about where the real ones will.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vtools.coding.options import EncodeOptions
from vtools.h264.encoder.layer_coder import LayerCoder
from vtools.h264.encoder.loss.maps import Map, pooled
from vtools.h264.encoder.loss.propagation import Propagation
from vtools.h264.encoder.loss.risk import RopeCoder
from vtools.h264.encoder.plan import Plan
from vtools.h264.encoder.rate_control import RateWindow
from vtools.h264.syntax.pps import Pps
from vtools.h264.syntax.sps import Sps

_STRENGTH = 2.0  # steps of QP for twice the importance
_LOCAL_SHARE = 0.7  # of a macroblock's distance from its picture's mean, as changes cost bits
_UNUSED_OFFSET = 4  # of a block that nothing refers to, and one more for each temporal layer


class _PassStats(NamedTuple):
    noise: Propagation | None
    activity: Map
    """About how each macroblock shares in the picture's bits."""


class QpOffsets(NamedTuple):
    window: RateWindow
    """With the QP offsets that its pictures deserve."""
    offsets: dict[int, Map]
    """By frame, those of each macroblock from its picture's."""


class FirstPass:
    def __init__(self, sps: Sps, pps: Pps, options: EncodeOptions) -> None:
        self._coder = RopeCoder(LayerCoder(sps, pps, replace(options, preset="fast")), options)
        self._gop = options.gop
        self._flat = np.zeros((sps.mb_height, sps.mb_width), np.float32)
        self._seen: dict[int, _PassStats] = {}
        self._usual: dict[tuple[int, int], int] = {}

    def analyse(self, window: RateWindow, qp: float) -> QpOffsets:
        """Look over the first window of a GOP, at about the quantiser that it will get."""
        self._seen = {
            plan.source.number: self._seen.get(plan.source.number) or self._first_code(plan, qp)
            for plan in (*window.gop, *window.ahead)
        }
        means, offsets = {}, {}
        for number, importance in self._importances(window.is_last).items():
            own = _UNUSED_OFFSET + np.log2(self._gop) - _STRENGTH * np.log2(pooled(importance) / 16)
            means[number] = round(np.average(own, weights=self._seen[number].activity))
            offsets[number] = _LOCAL_SHARE * (own - means[number])
        self._usual |= {_kind(plan): means[plan.source.number] for plan in window.gop}
        if not window.is_last:  # the pictures ahead have heirs that are not yet in sight
            for plan in window.ahead:
                means[plan.source.number] = self._usual.get(_kind(plan), means[plan.source.number])
        gop, ahead = (
            [_with_offset(plan, means[plan.source.number]) for plan in plans]
            for plans in (window.gop, window.ahead)
        )
        return QpOffsets(window._replace(gop=gop, ahead=ahead), offsets)

    def _first_code(self, plan: Plan, qp: float) -> _PassStats:
        outcome = self._coder.code(plan, max(qp + plan.cascade.qp_offset, 0), self._flat)
        return _PassStats(outcome.noise, outcome.coded.picture.mbs["total_coeff"].sum(-1) + 1.0)

    def _importances(self, is_last: bool) -> dict[int, Map]:
        """Return how many blocks' worth of error each block's error becomes, itself included."""
        rows, columns = self._flat.shape
        maps = {number: np.ones((4 * rows, 4 * columns), np.float32) for number in self._seen}
        if not is_last:
            maps[max(maps)] += self._gop
        for number, stats in reversed(self._seen.items()):
            if stats.noise:
                stats.noise.propagate_back(maps[number], maps)
        return maps


def _kind(plan: Plan) -> tuple[int, int]:
    return plan.slice_type, plan.temporal


def _with_offset(plan: Plan, qp_offset: int) -> Plan:
    return plan._replace(cascade=plan.cascade._replace(qp_offset=qp_offset))
