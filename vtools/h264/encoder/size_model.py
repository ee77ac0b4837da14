"""How many bits a picture will take, learnt from those that were coded."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from vtools.h264.encoder.plan import INTRA_KIND, Plan

COARSEST = 66.0
"""The last quantiser that a model is good for. Above 51 only lambda follows."""
_MEMORY = 0.5  # seconds in which the weight of a picture halves
_MOST_OUTWEIGHED = 16  # a picture, by all before it: a model that errs high must still learn
_INTRA_HALVING, _INTER_HALVING = 8.0, 5.0  # the steps of QP in which the bits halve


class _Sums(NamedTuple):
    bits: float
    load: float


def halving(kind: int) -> float:
    return _INTRA_HALVING if kind == INTRA_KIND else _INTER_HALVING


def _load(kind: int, cost: float, qp: float) -> float:
    return float(cost * 2 ** ((28 - qp) / halving(kind)))


class Demand(dict[int, float]):
    """By kind, the bits that some pictures take where the base quantiser is 28."""

    def at(self, base_qp: float) -> float:
        return sum(_load(kind, bits, base_qp) for kind, bits in self.items())


class SizeModel:
    """Bits are in proportion to a picture's cost, by a factor for each `Plan.kind`."""

    def __init__(self, fps: float, gop: int) -> None:
        self._sums: dict[int, _Sums] = defaultdict(lambda: _Sums(0.14, 1.0))
        self._sums[INTRA_KIND] = _Sums(0.18, 1.0)
        self._memory, self._gop = max(_MEMORY * fps, 3), gop

    def bits(self, kind: int, cost: float, qp: float) -> float:
        sums = self._sums[kind]
        return sums.bits / sums.load * _load(kind, cost, qp)

    def predict(self, plan: Plan, qp: float) -> float:
        return self.bits(plan.kind, plan.cost, qp)

    def demand(self, plans: Iterable[tuple[Plan, float]]) -> Demand:
        """Of these pictures, each so many times."""
        demand = Demand()
        for plan, times in plans:
            bits = times * self.predict(plan, 28 + plan.cascade.qp_offset)
            demand[plan.kind] = demand.get(plan.kind, 0) + bits
        return demand

    def learn(self, plan: Plan, qp: float, bits: int) -> None:
        kind, sums = plan.kind, self._sums[plan.kind]
        period = self._memory if kind == INTRA_KIND else max(self._gop >> max(kind - 1, 0), 1)
        load = _load(kind, plan.cost, min(qp, COARSEST + plan.cascade.qp_offset))
        kept = min(0.5 ** min(period / self._memory, 1), _MOST_OUTWEIGHED * load / sums.load)
        self._sums[kind] = _Sums(kept * sums.bits + bits, kept * sums.load + load)
