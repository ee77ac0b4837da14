"""The JM's map of macroblock states, and its order of concealment (figure 4 of Jung et al.)."""

import numpy as np
from numpy.typing import NDArray

from vtools.conceal.neighbours.sides import BOTTOM, LEFT, RIGHT, TOP
from vtools.jit import U8, Ptr, inline, pointer

MISSING, CONCEALED, RECEIVED = range(3)


def status_map(lost: NDArray[np.bool_]) -> Ptr[U8]:
    """The map has a border of missing macroblocks, so its pitch is two more than its width."""
    status = np.pad(np.where(lost, MISSING, RECEIVED).astype(np.uint8), 1)
    return pointer(status, status.shape[1] + 1)


@inline
def inward(step: int, count: int) -> int:
    """The first, the last, the second, the last but one, and so on."""
    return count - 1 - (step >> 1) if step & 1 else step >> 1


@inline
def sides_at_least(status: Ptr[U8], pitch: int, least: int) -> int:
    vertical = TOP * (status[-pitch] >= least) + BOTTOM * (status[pitch] >= least)
    return vertical + LEFT * (status[-1] >= least) + RIGHT * (status[1] >= least)
