"""Where in a reference the surroundings of each lost macroblock fit best."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vtools.conceal.damage import Damage
from vtools.conceal.matching.search import search_picture
from vtools.conceal.matching.template import Template
from vtools.conceal.neighbours.sides import Sides
from vtools.jit import pointer


class Matches(NamedTuple):
    """One a macroblock, and zero where nothing was searched."""

    cost: NDArray[np.int32]
    vector: NDArray[np.int32]


def best_matches(
    damage: Damage, sides: Sides, reference: int, search_range: int, *, squared: bool = False
) -> Matches:
    """Match the luma of each macroblock's `sides` at every quarter sample within the range.

    The cost is the sum of absolute differences, or of `squared` ones.
    """
    found = np.zeros((*sides.shape, 3), np.int32)
    if sides.any():
        template = Template(width=damage.options.template_width, squared=squared)
        planes, source = damage.picture.planes, damage.picture.references[reference].planes
        search_picture(planes, source, pointer(sides), template, search_range, pointer(found))
    return Matches(found[..., 0], found[..., 1:])
