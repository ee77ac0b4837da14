"""`mrf`: section III.1 of Kim, Kim and Lee. What a layer has lost comes from the layer below.

The method's other half, equation (10), is part of prediction: see `vtools.layers.mrf.predict`.
"""

from vtools.conceal.classic import mh
from vtools.conceal.damage import Damage, Paths
from vtools.conceal.fill.lower_layer import copy_from_below


def conceal(damage: Damage) -> Paths:
    below, lost = damage.picture.lower_layer, damage.lost
    if below is None:
        return mh.conceal(damage)
    from_below = lost & ~below.lost if damage.references else lost
    paths = mh.conceal(damage) if (lost & ~from_below).any() else {}
    copy_from_below(damage, from_below)
    return {path: where & ~from_below for path, where in paths.items()} | {"base": from_below}
