"""How finely each kind of picture is coded: the more pictures inherit its quality, the finer."""

from typing import NamedTuple

from vtools.h264.encoder.hierarchy import Hierarchy
from vtools.h264.syntax.slice_header import B_SLICE, I_SLICE


class QpCascade(NamedTuple):
    qp_offset: float
    lambda_mode: float
    """Lambda at QP 12. It doubles every three steps, as the squared error does."""


INTRA = QpCascade(-3, 0.3)
_PLAIN, _KEY = QpCascade(0, 0.65), QpCascade(0, 0.55)
_P_OFFSETS, _P_LAMBDA = (4, 5, 6, 7, 8), 0.65  # from temporal id 1 up
_B_OFFSETS, _B_LAMBDA = (4, 6, 8, 9, 10), 0.6


def cascade(hierarchy: Hierarchy, slice_type: int, temporal: int) -> QpCascade:
    if temporal == 0:
        return INTRA if slice_type == I_SLICE else _KEY if hierarchy.depth else _PLAIN
    if slice_type == B_SLICE:
        return QpCascade(_B_OFFSETS[temporal - 1], _B_LAMBDA)
    return QpCascade(_P_OFFSETS[temporal - 1], _P_LAMBDA)
