"""What an enhancement layer has lost, copied from the layer below."""

from vtools.conceal.damage import Damage, Paths
from vtools.video.frame import Mask


def conceal(damage: Damage) -> Paths:
    copy_from_below(damage, damage.lost)
    return {"base": damage.lost}


def copy_from_below(damage: Damage, macroblocks: Mask) -> None:
    assert damage.lower_layer
    for plane, lower, size in zip(damage.samples, damage.lower_layer, (16, 8, 8), strict=True):
        where = macroblocks.repeat(size, axis=0).repeat(size, axis=1)
        plane[where] = lower[where]
