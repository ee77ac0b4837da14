"""NADA, the congestion control of RFC 8698, under its own names. Times are in seconds.

All of it runs at the sender, from the receipts (6.4). docs/call.md lists where it departs from the
RFC. There is no ECN, so p_mark is 0.
"""

import math
from collections import deque

from vtools.calling.feedback import Feedback, Receipt

XREF, KAPPA, ETA, TAU, DELTA = 0.010, 0.5, 2.0, 0.500, 0.100
LOGWIN, QEPS, DFILT, GAMMA_MAX, QBOUND = 0.500, 0.010, 0.120, 0.5, 0.050
MULTILOSS, QTH, LAMBDA, PLRREF, DLOSS, ALPHA = 7.0, 0.050, 0.5, 0.01, 0.010, 0.1
RMIN, RMAX, BETA_V = 150e3, 1.5e6, 0.1

_MIN_FILTER = 15  # delay samples (5.1.1)
_INTERVAL_WEIGHTS = (1, 1, 1, 1, 0.8, 0.6, 0.4, 0.2)  # RFC 5348, 5.4
_XMAX = 0.500  # or the end of an outage would multiply the rate by equation (7)'s x_diff
_EARLY = 0.9  # frames do not fall on multiples of DELTA


class Nada:
    """Called with the feedback at each frame, it returns the encoder's target rate."""

    def __init__(self, start: float, fps: float) -> None:
        self._r_ref, self._r_min, self._fps = start, min(RMIN, start / 4), fps
        self._d_base = self._least_round_trip = math.inf
        self._d_fwd: deque[float] = deque(maxlen=_MIN_FILTER)
        self._window: deque[tuple[float, Receipt, float]] = deque()  # with its time and d_queue
        self._intervals: deque[int] = deque(maxlen=len(_INTERVAL_WEIGHTS))
        self._since_loss = 0
        self._d_queue = self._p_loss = self._x_prev = self._t_last = self._t_arrival = 0.0

    def __call__(self, feedback: Feedback) -> float:
        for receipt in feedback.new:
            self._receive(receipt)
        if feedback.new:
            self._least_round_trip = min(self._least_round_trip, feedback.round_trip)
        if self._window and feedback.now - self._t_last >= _EARLY * DELTA:
            r_ref = self._update(feedback, min(feedback.now - self._t_last, TAU))
            self._r_ref = min(max(r_ref, self._r_min), feedback.ceiling)
            self._t_last = feedback.now
        r_diff_v = min(0.05 * self._r_ref, BETA_V * 8 * feedback.queued * self._fps)  # (11)
        return max(self._r_min, self._r_ref - r_diff_v)  # (13)

    def _receive(self, receipt: Receipt) -> None:
        if receipt.arrived is None:
            if self._since_loss:  # a run of losses is one event
                self._intervals.appendleft(self._since_loss)
            self._since_loss = 0
        else:
            self._since_loss += 1
            self._t_arrival = receipt.arrived
            self._d_fwd.append(receipt.arrived - receipt.sent)
            self._d_base = min(self._d_base, self._d_fwd[-1])
            self._d_queue = min(self._d_fwd) - self._d_base
        self._window.append((self._t_arrival, receipt, self._d_queue))
        while self._window[0][0] <= self._t_arrival - LOGWIN:
            self._window.popleft()

    def _update(self, feedback: Feedback, delta: float) -> float:
        r_ref, window = self._r_ref, self._window
        p_inst = sum(receipt.lost for _, receipt, _ in window) / len(window)
        self._p_loss = ALPHA * p_inst + (1 - ALPHA) * self._p_loss  # (10)
        # What is overdue has queued for at least so long, even if no receipt says so yet.
        overdue = feedback.unanswered - self._least_round_trip - QTH
        d_tilde = max(self._warped(self._d_queue), overdue)
        x_curr = min(d_tilde + DLOSS * (self._p_loss / PLRREF) ** 2, _XMAX)  # (2)
        x_diff, self._x_prev = x_curr - self._x_prev, x_curr  # (6)
        if not p_inst and max(overdue, *(d_queue for *_, d_queue in window)) < QEPS:
            gamma = min(GAMMA_MAX, QBOUND / (feedback.round_trip + DELTA + DFILT))  # (3)
            r_recv = 8 * sum(receipt.video for _, receipt, _ in window) / LOGWIN
            return max(r_ref, (1 + gamma) * r_recv)  # (4)
        # PRIO makes up for a ceiling above the RFC's, with which the standing queue would grow.
        x_offset = x_curr - XREF * min(feedback.ceiling, RMAX) / r_ref  # (5)
        return r_ref * (
            1 - KAPPA * delta / TAU * x_offset / TAU - KAPPA * ETA * x_diff / TAU
        )  # (7)

    def _warped(self, d_queue: float) -> float:
        """Equation (1), while losses are recent, and fading out over one loss interval."""
        if d_queue < QTH or not self._intervals:
            return d_queue
        weights = _INTERVAL_WEIGHTS[: len(self._intervals)]
        loss_int = sum(w * n for w, n in zip(weights, self._intervals, strict=True)) / sum(weights)
        expired = min(max(self._since_loss / loss_int - MULTILOSS, 0), 1)
        return expired * d_queue + (1 - expired) * QTH * math.exp(-LAMBDA * (d_queue - QTH) / QTH)
