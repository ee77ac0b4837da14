"""`mh`: MH-EC of Jung et al., the mean of the two best matches however well they fit."""

import math

from vtools.conceal.classic.stec import conceal_selectively
from vtools.conceal.damage import Damage, Paths


def conceal(damage: Damage) -> Paths:
    return conceal_selectively(damage, background_threshold=0, similarity_threshold=math.inf)
