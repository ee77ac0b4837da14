"""`stec`. Jung, Choi, Jeon, Kim, Choi: Selective temporal error concealment method for H.264."""

import numpy as np
from numpy.typing import NDArray

from vtools.conceal.damage import Damage, Paths
from vtools.conceal.matching.best import best_matches
from vtools.conceal.neighbours.sides import Sides, received_sides

REFERENCES = 3


def conceal(damage: Damage) -> Paths:
    options = damage.options
    return conceal_selectively(damage, options.background_threshold, options.similarity_threshold)


def conceal_selectively(
    damage: Damage, background_threshold: float, similarity_threshold: float
) -> Paths:
    """Stage 1. The thresholds are multiplied by numOfPredBlock, so that no SAD is rounded."""
    sides = received_sides(damage.lost)
    activity = best_matches(damage, sides, 0, search_range=0).cost  # equation (2)
    background = (sides != 0) & (activity < background_threshold * _neighbours(sides))
    foreground = (sides != 0) & ~background
    damage.predict(~foreground)
    paths = {"copy": damage.lost & (sides == 0), "background": background}
    return {**paths, **_conceal_foreground(damage, sides * foreground, similarity_threshold)}


def _conceal_foreground(damage: Damage, sides: Sides, similarity_threshold: float) -> Paths:
    """Stage 2: the best match, or its mean with the second best where they are as good."""
    where, options = sides != 0, damage.options
    if not where.any():
        return {}
    references = range(min(REFERENCES, len(damage.references)))
    matches = [best_matches(damage, sides, index, options.search_range) for index in references]
    costs, vectors = np.array([m.cost for m in matches]), np.array([m.vector for m in matches])
    ranking = np.argsort(costs, axis=0, kind="stable")
    rows, columns = np.indices(where.shape, sparse=True)
    costs, vectors = costs[ranking, rows, columns], vectors[ranking, rows, columns]
    damage.predict(where, ranking[0], vectors[0])
    if len(matches) == 1:
        return {"motion": where}
    similar = where & (costs[1] - costs[0] <= similarity_threshold * _neighbours(sides))
    damage.predict(similar, ranking[1], vectors[1], mix=True)  # equation (3)
    return {"motion": where & ~similar, "average": similar}


def _neighbours(sides: Sides) -> NDArray[np.int64]:
    """At least one, as an infinite threshold cannot be multiplied by zero."""
    return np.bitwise_count(sides).astype(np.int64).clip(min=1)
