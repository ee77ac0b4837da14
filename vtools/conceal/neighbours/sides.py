"""Sets of a macroblock's four neighbours, as bits."""

import numpy as np
from numpy.typing import NDArray

TOP, LEFT, BOTTOM, RIGHT = 1, 2, 4, 8

Sides = NDArray[np.uint8]
"""One set a macroblock."""


def received_sides(lost: NDArray[np.bool_], among: int = TOP | LEFT | BOTTOM | RIGHT) -> Sides:
    """Return the received neighbours of each lost macroblock, and nothing for the others."""
    received = (~lost).view(np.uint8)
    sides = np.zeros(lost.shape, np.uint8)
    sides[1:] |= TOP * received[:-1]
    sides[:-1] |= BOTTOM * received[1:]
    sides[:, 1:] |= LEFT * received[:, :-1]
    sides[:, :-1] |= RIGHT * received[:, 1:]
    sides[~lost] = 0
    sides &= np.uint8(among)
    return sides
