"""The methods' constants. The defaults are those of Jung et al."""

from dataclasses import dataclass
from typing import Annotated

from vtools.checks import Checked, Within

MAX_SEARCH_RANGE = 32
MAX_TEMPLATE_WIDTH = 8


@dataclass(frozen=True, kw_only=True)
class ConcealOptions(Checked):
    search_range: Annotated[int, Within(0, MAX_SEARCH_RANGE)] = 16
    """In whole samples, each way."""
    template_width: Annotated[int, Within(1, MAX_TEMPLATE_WIDTH)] = 4
    """M: the rows or columns of each received neighbour that are matched."""
    background_threshold: Annotated[float, Within(0)] = 128
    """T1, for the SAD per received neighbour."""
    similarity_threshold: Annotated[float, Within(0)] = 100
    """T2, in the same unit."""
