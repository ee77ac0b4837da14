"""`stec-nobg`: NO-BGFG of Jung et al., which takes everything for foreground."""

from vtools.conceal.classic.stec import conceal_selectively
from vtools.conceal.damage import Damage, Paths


def conceal(damage: Damage) -> Paths:
    return conceal_selectively(damage, 0, damage.options.similarity_threshold)
