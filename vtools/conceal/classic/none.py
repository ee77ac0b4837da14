"""`none`: leave the holes grey."""

from vtools.conceal.damage import Damage, Paths


def conceal(damage: Damage) -> Paths:
    return {"grey": damage.lost}
