"""Simulated time, in whole nanoseconds, so that ties are exact and no error builds up."""

from bisect import bisect_left
from collections import defaultdict
from fractions import Fraction
from itertools import accumulate

SECOND = 10**9
MILLISECOND = 10**6
NEVER = 1 << 62
"""The time of what does not happen."""
NO_DEADLINE = NEVER - 1

_BIN = 10_000


def nanoseconds(seconds: float | None) -> int:
    return round((seconds or 0) * SECOND)


def capture_time(frame: int, fps: Fraction) -> int:
    return frame * SECOND * fps.denominator // fps.numerator


class Delays:
    """A histogram to the nearest 0.01 ms. Its size follows the delays' spread, not their number."""

    def __init__(self) -> None:
        self._counts: defaultdict[int, int] = defaultdict(int)

    def add(self, delay: int) -> None:
        self._counts[(delay + _BIN // 2) // _BIN] += 1

    def figures(self) -> dict[str, float | None]:
        """Percentiles by nearest rank, in milliseconds. Without a delay there are none."""
        bins = sorted(self._counts)
        ranks = list(accumulate(self._counts[each] for each in bins))

        def percentile(percent: int) -> float | None:
            if not bins:
                return None
            return bins[bisect_left(ranks, ranks[-1] * percent / 100)] * _BIN / MILLISECOND

        return {"median": percentile(50), "p95": percentile(95), "max": percentile(100)}
