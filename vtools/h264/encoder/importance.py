"""Quantisers by importance: the more blocks inherit a block's quality, the finer it is coded.

A macroblock's *importance* is how many macroblocks' worth of error its own error becomes, itself
included. An heir passes on the share that its residual will not mend: all of it where prediction
leaves less than the quantiser would code, and little where it leaves much more.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from math import log2
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vtools.coding.options import EncodeOptions
from vtools.h264.encoder.cascade import QpCascade
from vtools.h264.encoder.estimate import BlockCosts, estimate
from vtools.h264.encoder.maps import Map, smoothed
from vtools.h264.encoder.plan import INTRA_KIND, Plan
from vtools.h264.encoder.propagation import Propagation
from vtools.h264.encoder.rate_control import RateWindow

_STRENGTH = 2.5  # steps of QP for twice the importance
_HALF_MENDED = 70  # the SATD, in steps of the quantiser, at which a residual mends half
_SURELY_INTER = 1 / 3  # of its intra cost, that prediction must save a macroblock
_MOST_PASSED = 0.98
_REFRESH = 2  # intra macroblocks that end an inheritance, for each that is expected to be lost
_LAMBDA, _INTRA = 0.62, QpCascade(-0.7, 0.55)
_UPPER_OFFSET, _UPPER_OFFSET_UNDER_LOSS = 0.7, 1.5  # of the pictures between key pictures
_FULL_RIPPLE = 4  # the mean offset by importance at which a ripple has its full height
_INTRA_SCALE, _INTER_SCALE = 0.25, 0.3  # from an estimate to `Plan.cost`
_LEAST_SHARE = 0.06  # of its intra cost: even a still picture has its reference's errors to mend
_LEAST_WEIGHT = 32  # SATD, of a macroblock in its picture's mean


class _Heir(NamedTuple):
    costs: BlockCosts
    links: Propagation
    predicted: Map
    """The chance that each macroblock is not intra."""
    squared_cost: Map


class Weigher(ABC):
    """Replaces the fixed cascade of each plan."""

    lookahead: int
    """How many pictures it must see beyond the current GOP."""

    def __init__(self, options: EncodeOptions) -> None:
        self._options = options
        self._most_passed = _MOST_PASSED / (1 + _REFRESH * options.expect_loss)

    @abstractmethod
    def revise(self, window: RateWindow, base_qp: float) -> RateWindow:
        """`base_qp` is about the quantiser of a block that nothing inherits from."""

    def rehearse(self, window: RateWindow, base_qp: float) -> RateWindow:
        """Revise the first window at a rough quantiser, so that a better one can be found."""
        return self.revise(window, base_qp)

    def _passed(self, heir: _Heir, importance: Map, base_qp: float) -> Map:
        """The share of its references' errors that stays in each macroblock."""
        scale = (_HALF_MENDED * 2 ** ((base_qp - 4) / 6)) ** 2
        finer = _single(np.power(importance, _STRENGTH / 3, dtype=float))  # its own quantiser
        excess = heir.squared_cost * finer
        passed: Map = heir.predicted * (self._most_passed * scale) / (scale + excess)
        return passed


class LookingWeigher(Weigher):
    """Passes importance back through the look-ahead: the macroblock tree."""

    lookahead = 32
    _BATCH = 8  # pictures that one pass serves
    _BEYOND = 16  # pictures after the look-ahead that are taken to be like its last
    _RIPPLE = -1.0, 0.5

    def __init__(self, options: EncodeOptions) -> None:
        super().__init__(options)
        self._heirs: dict[int, _Heir] = {}
        self._weighed: dict[int, Plan] = {}
        self._until_next, self._saw_the_end = 0, False

    def revise(self, window: RateWindow, base_qp: float) -> RateWindow:
        if window.done == 0 and (self._until_next <= 0 or window.is_last > self._saw_the_end):
            self._weigh_all(window.coming, base_qp, window.is_last)
            self._until_next, self._saw_the_end = self._BATCH, window.is_last
        self._until_next -= 1
        numbers = ([plan.source.number for plan in plans] for plans in (window.gop, window.ahead))
        gop, ahead = ([self._weighed[n] for n in each if n in self._weighed] for each in numbers)
        return window._replace(gop=gop, ahead=ahead)

    def rehearse(self, window: RateWindow, base_qp: float) -> RateWindow:
        window, self._until_next = self.revise(window, base_qp), 0
        return window

    def _weigh_all(self, plans: Sequence[Plan], base_qp: float, is_last: bool) -> None:
        heirs = self._heirs = {
            plan.source.number: self._heirs.get(plan.source.number) or _heir(plan) for plan in plans
        }
        maps = {number: np.ones_like(heir.costs.intra) for number, heir in heirs.items()}
        if not is_last:
            maps[max(maps)] = self._unseen(heirs[max(maps)], base_qp)
        self._weighed = {}
        wants_all = self._options.bitrate or self._options.max_bitrate or is_last
        due = len(plans) if wants_all else self._BATCH + self._options.gop_size
        for index, plan in reversed([*enumerate(plans)]):
            heir, own = heirs[plan.source.number], maps[plan.source.number]
            heir.links.propagate_back(own * self._passed(heir, own, base_qp), maps)
            if index < due:
                self._weighed[plan.source.number] = self._weigh(plan, heir.costs, own)

    def _unseen(self, heir: _Heir, base_qp: float) -> Map:
        """The importance of the last picture in sight."""
        size = self._options.gop_size
        importance = np.full_like(heir.predicted, size)
        for _ in range(self._BEYOND // size):
            importance = size + importance * self._passed(heir, importance, base_qp)
        return importance

    def _weigh(self, plan: Plan, costs: BlockCosts, importance: Map) -> Plan:
        offsets, mean = _offsets(costs, importance)
        cascade = QpCascade(mean, _LAMBDA)
        if plan.kind == INTRA_KIND:
            cascade = _shifted(_INTRA, mean)
        elif self._options.gop_size == 1:
            cascade = _shifted(cascade, _ripple(self._RIPPLE, plan, mean))
        elif plan.temporal:
            lossy = self._options.expect_loss
            cascade = _shifted(cascade, _UPPER_OFFSET_UNDER_LOSS if lossy else _UPPER_OFFSET)
        return plan._replace(cascade=cascade, qp_offsets=offsets, cost=_cost(plan, costs))


class PromptWeigher(Weigher):
    """For --low-delay: a block is likely to be inherited for as long as it has been so far."""

    lookahead = 0
    _FIRST_AGE, _USUAL_AGE = 12, 4  # what an I picture is taken to last, and a P picture
    _TRUST = 0.65  # in a macroblock's distance from its picture's mean
    _RIPPLE = -2.0, 1.0, 0.0, 1.0

    def __init__(self, options: EncodeOptions) -> None:
        super().__init__(options)
        self._ages: dict[int, Map] = {}

    def revise(self, window: RateWindow, base_qp: float) -> RateWindow:
        plan, heir = window.plan, _heir(window.plan)
        costs = heir.costs
        age = np.full_like(costs.intra, self._FIRST_AGE)
        if plan.kind != INTRA_KIND:
            before = np.maximum(heir.links.propagate(self._ages), 1)
            age = 1 + before * self._passed(heir, before, base_qp)
        ages = self._ages | {plan.source.number: age}
        self._ages = {frame: ages[frame] for frame in plan.referencing.kept}
        offsets, mean = _offsets(costs, age)
        offsets *= self._TRUST * plan.referencing.is_reference
        plan = self._with_cascade(plan, mean)._replace(qp_offsets=offsets, cost=_cost(plan, costs))
        return window._replace(gop=[plan])

    def _with_cascade(self, plan: Plan, mean: float) -> Plan:
        usual = -_STRENGTH * log2(self._USUAL_AGE)
        if plan.kind == INTRA_KIND:
            return plan._replace(cascade=_shifted(_INTRA, mean))
        if self._options.gop_size > 1:  # whose fixed cascade starts from its key pictures
            return plan._replace(cascade=_shifted(plan.cascade, usual - _STRENGTH))
        cascade = QpCascade(usual + _ripple(self._RIPPLE, plan, mean), _LAMBDA)
        return plan._replace(cascade=cascade, kind=int(plan.position % len(self._RIPPLE) > 0))


def make_weigher(options: EncodeOptions) -> Weigher:
    return (PromptWeigher if options.low_delay else LookingWeigher)(options)


def _heir(plan: Plan) -> _Heir:
    costs = estimate(plan.source, plan.nearest)
    frames = np.full(costs.shares.shape, -1, np.int32)
    for index, reference in enumerate(plan.nearest):
        frames[index] = reference.number
    links = Propagation(frames, costs.vectors.view(np.int16), costs.shares, 16)
    predicted = np.minimum((1 - costs.inter / costs.intra) / _SURELY_INTER, 1)
    return _Heir(costs, links, predicted, costs.inter * costs.inter)


def _offsets(costs: BlockCosts, importance: Map) -> tuple[Map, float]:
    """Each macroblock's offset from the picture's, and that: their mean where the bits go."""
    own = -_STRENGTH * smoothed(_single(np.log2(importance, dtype=float)))  # changes cost bits
    weights = costs.inter + _LEAST_WEIGHT
    mean = float((own * weights).sum() / weights.sum())
    return own - mean, mean


def _single(values: NDArray[np.float64]) -> Map:
    """numpy's own functions of float32 differ from one processor to the next."""
    return values.astype(np.float32)


def _shifted(cascade: QpCascade, by: float) -> QpCascade:
    return QpCascade(cascade.qp_offset + by, cascade.lambda_mode)


def _ripple(pattern: Sequence[float], plan: Plan, mean: float) -> float:
    """Where blocks are inherited, it pays to code some pictures well and lean on them in others."""
    return pattern[plan.position % len(pattern)] * min(-mean / _FULL_RIPPLE, 1)


def _cost(plan: Plan, costs: BlockCosts) -> float:
    intra = float(costs.intra.sum())
    if plan.kind == INTRA_KIND:
        return _INTRA_SCALE * intra
    inter = _INTER_SCALE * (float(costs.inter.sum()) + _LEAST_SHARE * intra)
    return inter + _INTRA_SCALE * plan.refresh_share * intra
