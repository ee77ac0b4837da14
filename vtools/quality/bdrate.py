"""The average difference between two rate-distortion curves.

After Bjøntegaard, "Calculation of average PSNR differences between RD-curves" (VCEG-M33).
"""

from collections.abc import Iterable

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import NDArray

from vtools.checks import checked
from vtools.errors import DataError

_DEGREE = 3


Curve = Iterable[tuple[float, float]]


@checked
def bd_rate(anchor: Curve, test: Curve) -> float:
    """How much more rate `test` needs than `anchor` for the same quality, in percent.

    Each curve is four or more points `(rate, PSNR)`, in any order. Negative is a saving.
    """
    return 100 * float(np.expm1(_mean_gap(_axes(anchor)[::-1], _axes(test)[::-1], "quality")))


def bd_psnr(anchor: Curve, test: Curve) -> float:
    """How much more PSNR `test` has than `anchor` at the same rate, in dB."""
    return _mean_gap(_axes(anchor), _axes(test), "rate")


def _axes(points: Curve) -> NDArray[np.float64]:
    """A row of the rates' logarithms, and a row of the qualities."""
    rates, qualities = np.array(list(points), dtype=np.float64).reshape(-1, 2).T
    if not (np.isfinite([rates, qualities]).all() and (rates > 0).all()):
        raise DataError("a curve has a point that is not finite or has no rate; leave it out")
    return np.stack([np.log(rates), qualities])


def _mean_gap(anchor: NDArray[np.float64], test: NDArray[np.float64], along: str) -> float:
    """Fit each second row as a cubic in its first, and average the difference where both exist."""
    if any(len(set(x)) <= _DEGREE for x, _ in (anchor, test)):
        raise DataError(f"BD-rate needs four points of different {along} on each curve; add more")
    curves = [Polynomial.fit(x, y, _DEGREE) for x, y in (anchor, test)]
    low = max(curve.domain[0] for curve in curves)
    high = min(curve.domain[1] for curve in curves)
    if low >= high:
        raise DataError(f"the two curves share no range of {along}; add points so that they do")
    anchor_area, test_area = (curve.integ(lbnd=low)(high) for curve in curves)
    return float((test_area - anchor_area) / (high - low))
