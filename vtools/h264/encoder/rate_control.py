"""The base quantiser of each picture. It may be fractional or above 51, which only lambda follows.

A picture's own is that and the offset of its cascade.
"""

from collections import deque
from collections.abc import Sequence
from itertools import cycle, islice
from math import log2
from typing import NamedTuple

from vtools.coding.options import EncodeOptions
from vtools.errors import OptionError
from vtools.h264.encoder.cascade import INTRA
from vtools.h264.encoder.plan import INTRA_KIND, Plan
from vtools.h264.encoder.size_model import COARSEST, Demand, SizeModel, halving

_HORIZON, _PROMPT_HORIZON = 2.0, 0.6  # seconds over which a surplus or a debt is spread
_MAX_LOOKAHEAD = 24  # pictures, which bounds the memory
_MAX_FALL, _MAX_RISE = 1.5, 3.0  # from one picture to the next
_RESERVE = 0.12  # of the budget, at the end of a clip
_MOST_SAVED = 0.3  # of the buffer: a live sender cannot use the past's spare capacity
_USUAL_SHARE = 0.25  # of a picture's intra cost that prediction leaves
_CRF_OFFSET, _CRF_PER_OCTAVE = 6.8, 2.4  # as with x264, a frame that is seen longer is finer
_QP_OFFSET, _HALVING_LOSS = 7, 0.25  # what importance takes off --qp, and the loss that halves it
_RECENT = 4  # pictures, at least, that the coming ones are taken to be like


class RateWindow(NamedTuple):
    """A picture that is due, and what is known of those around it."""

    gop: Sequence[Plan]
    done: int
    """How many pictures of its GOP come before it."""
    ahead: Sequence[Plan]
    """The pictures of the next GOPs, or under --low-delay a guess at them."""
    is_last: bool
    """Whether the clip ends with them."""

    @property
    def plan(self) -> Plan:
        return self.gop[self.done]

    @property
    def coming(self) -> list[Plan]:
        return [*self.gop[self.done :], *self.ahead]


class Forecast:
    """Without a look-ahead, the pictures to come are taken to be like the last ones."""

    def __init__(self, options: EncodeOptions, fps: float) -> None:
        self._recent: deque[Plan] = deque(maxlen=max(options.gop_size, _RECENT))
        self._length = max(round(_PROMPT_HORIZON * fps), _RECENT)

    def after(self, plan: Plan) -> list[Plan]:
        if plan.kind != INTRA_KIND:
            self._recent.append(plan)
        cascade = plan.cascade._replace(qp_offset=plan.cascade.qp_offset - INTRA.qp_offset)
        usual = plan._replace(kind=0, cost=_USUAL_SHARE * plan.cost, cascade=cascade)
        return [*islice(cycle(self._recent or [usual]), self._length - 1)]


class RateControl:
    """A constant base quantiser."""

    lookahead = 0
    """How many pictures it wants to see beyond the current GOP."""

    def __init__(self, base_qp: float, fps: float, options: EncodeOptions) -> None:
        self.base_qp = base_qp
        """The last that was chosen."""
        self.model = SizeModel(fps, options.gop_size)

    def choose(self, window: RateWindow, pending: Sequence[tuple[Plan, float]] = ()) -> float:
        """`pending` are the pictures whose size is not known yet, with their quantisers."""
        return self.base_qp

    def update(self, plan: Plan, qp: float, bits: int) -> None:
        """Learn what a picture took."""
        self.model.learn(plan, qp, bits)

    def skip(self) -> None:
        """Let a frame's time pass without a picture."""

    def set_bitrate(self, bitrate: float) -> None:
        raise OptionError("a fixed quality has no rate to change; start with --bitrate")


class AverageRate(RateControl):
    """One pass: the quantiser that, held over the horizon, would leave no surplus and no debt."""

    def __init__(self, bitrate: float, fps: float, options: EncodeOptions) -> None:
        super().__init__(options.base_qp, fps, options)
        self.lookahead = min(max(round(fps), 4), _MAX_LOOKAHEAD)
        self._horizon, self._debt = _HORIZON * fps, 0.0
        self._pictures_per_second = fps * (1 + bool(options.stereo))  # the model knows one view
        self._bits_per_picture = bitrate / self._pictures_per_second
        self._idr_share = 1 / options.idr_period if options.idr_period else 0.0
        self._top_layer = options.gop_size.bit_length() - 1
        self._started = False

    def set_bitrate(self, bitrate: float) -> None:
        """The quantiser follows at once, and a debt keeps its length in time."""
        ratio = bitrate / self._pictures_per_second / self._bits_per_picture
        self._bits_per_picture *= ratio
        self._debt *= ratio
        self.base_qp = min(max(self.base_qp - halving(0) * log2(ratio), 0), COARSEST)

    def choose(self, window: RateWindow, pending: Sequence[tuple[Plan, float]] = ()) -> float:
        seen = len(window.coming)
        unseen = 0 if window.is_last else max(self._horizon - seen, 0)
        debt = self._debt + sum(self.model.predict(*p) - self._bits_per_picture for p in pending)
        budget = (seen + unseen) * self._bits_per_picture - debt
        if window.is_last and window.plan.temporal < self._top_layer - 1:
            budget *= 1 - _RESERVE  # the upper layers can spend a surplus, but not repay a debt
        demand, low, high = self._demand(window, unseen), 0.0, COARSEST
        if self._started and window.plan.kind != INTRA_KIND:
            low, high = max(low, self.base_qp - _MAX_FALL), min(high, self.base_qp + _MAX_RISE)
        while high - low > 0.02:
            middle = (low + high) / 2
            low, high = (middle, high) if demand.at(middle) > budget else (low, middle)
        self.base_qp, self._started = low, True
        return low

    def _demand(self, window: RateWindow, unseen: float) -> Demand:
        """Of the pictures to come, taking unseen ones to be like the seen ones."""
        plans = [*window.gop, *window.ahead]
        predicted = [plan for plan in plans if plan.kind != INTRA_KIND]
        times = unseen * (1 - self._idr_share) / max(len(predicted), 1)
        idr = plans[-1]._replace(kind=INTRA_KIND, cost=plans[-1].source.intra_cost, cascade=INTRA)
        return self.model.demand(
            [
                *((plan, 1.0) for plan in window.coming),
                *((plan, times) for plan in predicted),
                (idr, unseen * self._idr_share),
            ]
        )

    def update(self, plan: Plan, qp: float, bits: int) -> None:
        super().update(plan, qp, bits)
        self._debt += bits - self._bits_per_picture


class PromptRate(AverageRate):
    """For --low-delay: a short horizon, and no picture that would queue beyond the buffer."""

    def __init__(self, bitrate: float, fps: float, options: EncodeOptions) -> None:
        super().__init__(bitrate, fps, options)
        self.lookahead, self._horizon = 0, 0
        self._buffer = options.buffer_seconds * fps  # in pictures

    def choose(self, window: RateWindow, pending: Sequence[tuple[Plan, float]] = ()) -> float:
        self._debt = max(self._debt, -_MOST_SAVED * self._buffer * self._bits_per_picture)
        plan, base_qp = window.plan, super().choose(window)
        room = max(self._buffer - max(self._debt / self._bits_per_picture, 0), 1)
        bits = self.model.predict(plan, base_qp + plan.cascade.qp_offset)
        rise = halving(plan.kind) * log2(bits / room / self._bits_per_picture)
        return min(base_qp + max(rise, 0), COARSEST)

    def skip(self) -> None:
        self._debt -= min(max(self._debt, 0), self._bits_per_picture)


def make_rate_control(options: EncodeOptions, fps: float) -> RateControl:
    if options.bitrate:
        return (PromptRate if options.low_delay else AverageRate)(options.bitrate, fps, options)
    if options.rate_factor is not None:
        base_qp = options.rate_factor + _CRF_OFFSET + _CRF_PER_OCTAVE * log2(fps / 25)
        return RateControl(base_qp, fps, options)
    offset = options.weighs_blocks * _QP_OFFSET / (1 + options.expect_loss / _HALVING_LOSS)
    return RateControl(options.base_qp + offset, fps, options)
