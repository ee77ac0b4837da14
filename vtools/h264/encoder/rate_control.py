"""The quantiser of each picture. It may be fractional or above 51, which only lambda follows."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple, Protocol

from vtools.coding.options import EncodeOptions
from vtools.errors import OptionError
from vtools.h264.encoder.cascade import INTRA
from vtools.h264.encoder.plan import Plan
from vtools.h264.syntax.slice_header import I_SLICE

_HORIZON = 2.0  # seconds over which a surplus or a debt is spread
_MEMORY = 0.5  # seconds in which the weight of a picture in the model halves
_MAX_LOOKAHEAD = 24  # pictures, which bounds the memory
_COARSEST = 66.0
_MAX_FALL, _MAX_RISE = 1.5, 3.0  # from one picture to the next
_RESERVE = 0.12  # of the budget, at the end of a clip
_INTRA = -1  # the model of I pictures, beside those of the temporal ids


class RateWindow(NamedTuple):
    """A picture that is due, and what is known of those around it."""

    gop: Sequence[Plan]
    done: int
    """How many pictures of its GOP come before it."""
    ahead: Sequence[Plan]
    """The pictures of the next GOPs."""
    is_last: bool
    """Whether the clip ends with them."""

    @property
    def plan(self) -> Plan:
        return self.gop[self.done]


class RateControl(Protocol):
    lookahead: int
    """How many GOPs it wants to see beyond the current one."""

    def choose(self, window: RateWindow) -> float:
        """Return the quantiser of `window.plan`."""

    def update(self, plan: Plan, qp: float, bits: int) -> None:
        """Learn what a picture took."""

    def set_bitrate(self, bitrate: float) -> None: ...


def make_rate_control(options: EncodeOptions, fps: float) -> RateControl:
    if options.bitrate:
        return AverageRate(options.bitrate, fps, options)
    return ConstantQuantiser(options.base_qp)


class ConstantQuantiser:
    lookahead = 0

    def __init__(self, qp: int) -> None:
        self._qp = qp

    def choose(self, window: RateWindow) -> float:
        return max(self._qp + window.plan.cascade.qp_offset, 0)

    def update(self, plan: Plan, qp: float, bits: int) -> None:
        pass

    def set_bitrate(self, bitrate: float) -> None:
        raise OptionError("a fixed quantiser has no rate to change; start with --bitrate")


class _Model(NamedTuple):
    """A picture's bits are in proportion to its cost, and halve in a fixed step of QP."""

    halving: float
    bits: float
    load: float

    def load_of(self, cost: float, qp: float) -> float:
        return float(cost * 2 ** ((28 - qp) / self.halving))

    def predict(self, cost: float, qp: float) -> float:
        return self.bits / self.load * self.load_of(cost, qp)

    def updated(self, cost: float, qp: float, bits: int, kept: float) -> "_Model":
        load = kept * self.load + self.load_of(cost, qp)
        return _Model(self.halving, kept * self.bits + bits, load)


class AverageRate:
    """One pass: the quantiser that, held over the horizon, would leave no surplus and no debt.

    There is a model for I pictures, and one for the others of each temporal layer.
    """

    def __init__(self, bitrate: float, fps: float, options: EncodeOptions) -> None:
        gop = options.gop
        self.lookahead = -(-min(max(round(fps), 4), _MAX_LOOKAHEAD) // gop)
        self._horizon = max(_HORIZON * fps, self.lookahead * gop + 1)
        self._fps, self._views, self._debt = fps, 1 + bool(options.stereo), 0.0
        self.set_bitrate(bitrate)
        self._idr_share = 1 / options.idr_period if options.idr_period else 0.0
        self._models, self._kept = {_INTRA: _Model(8.0, 0.18, 1.0)}, {_INTRA: 0.5}
        for temporal in range(gop.bit_length()):
            period = gop >> max(temporal - 1, 0)
            self._models[temporal] = _Model(5.0, 0.14, 1.0)
            self._kept[temporal] = 0.5 ** min(period / max(_MEMORY * fps, 3), 1)
        self._top_layer = gop.bit_length() - 1
        self._last: float | None = None

    def set_bitrate(self, bitrate: float) -> None:
        """The models know one view, so of two they are given the mean."""
        self._bits_per_picture = bitrate / self._views / self._fps

    def choose(self, window: RateWindow) -> float:
        seen = len(window.gop) - window.done + len(window.ahead)
        unseen = 0 if window.is_last else max(self._horizon - seen, 0)
        budget = (seen + unseen) * self._bits_per_picture - self._debt
        if window.is_last and window.plan.temporal < self._top_layer - 1:
            budget *= 1 - _RESERVE  # the upper layers can spend a surplus, but not repay a debt
        costs = self._expected_costs(window, unseen).items()
        low, high = 0.0, _COARSEST
        if self._last is not None and window.plan.slice_type != I_SLICE:
            low, high = max(low, self._last - _MAX_FALL), min(high, self._last + _MAX_RISE)
        while high - low > 0.02:
            middle = (low + high) / 2
            bits = sum(self._models[kind].predict(cost, middle + by) for (kind, by), cost in costs)
            low, high = (middle, high) if bits > budget else (low, middle)
        self._last = low
        return max(low + window.plan.cascade.qp_offset, 0)

    def _expected_costs(self, window: RateWindow, unseen: float) -> dict[tuple[int, int], float]:
        """Sum the costs by model and QP offset, taking unseen pictures to be like the seen ones."""
        costs: dict[tuple[int, int], float] = defaultdict(float)
        for plan in (*window.gop[window.done :], *window.ahead):
            costs[_kind(plan), plan.cascade.qp_offset] += plan.cost
        plans = [*window.gop, *window.ahead]
        predicted = [plan for plan in plans if plan.slice_type != I_SLICE]
        for plan in predicted:
            share = unseen * (1 - self._idr_share) / len(predicted)
            costs[_kind(plan), plan.cascade.qp_offset] += share * plan.cost
        costs[_INTRA, INTRA.qp_offset] += unseen * self._idr_share * plans[-1].source.intra_cost
        return costs

    def update(self, plan: Plan, qp: float, bits: int) -> None:
        kind = _kind(plan)
        self._models[kind] = self._models[kind].updated(plan.cost, qp, bits, self._kept[kind])
        self._debt += bits - self._bits_per_picture


def _kind(plan: Plan) -> int:
    return _INTRA if plan.slice_type == I_SLICE else plan.temporal
