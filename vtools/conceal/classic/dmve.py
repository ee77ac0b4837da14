"""`dmve`: decoder motion vector estimation, as section II.3 of Jung et al. gives it."""

from vtools.conceal.damage import Damage, Paths
from vtools.conceal.matching.best import best_matches
from vtools.conceal.neighbours.sides import BOTTOM, LEFT, TOP, received_sides


def conceal(damage: Damage) -> Paths:
    sides = received_sides(damage.lost, among=TOP | LEFT | BOTTOM)
    matches = best_matches(damage, sides, 0, damage.options.search_range, squared=True)
    damage.predict(damage.lost, 0, matches.vector)
    return {"motion": sides != 0, "copy": damage.lost & (sides == 0)}
