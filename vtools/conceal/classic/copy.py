"""`copy`: temporal replacement, section II.1 of Jung et al."""

from vtools.conceal.damage import Damage, Paths


def conceal(damage: Damage) -> Paths:
    damage.predict(damage.lost)
    return {"copy": damage.lost}
