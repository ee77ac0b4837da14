"""What stands in for lost motion and for a lost low band. Lost refinement is simply absent."""

import numpy as np
from numpy.typing import NDArray

from vtools.wavelet.dwt import Pyramid
from vtools.wavelet.layout import Part
from vtools.wavelet.motion.field import CELL, ROOT, Field, Fields, cells_of
from vtools.wavelet.motion.guesses import chained, halved
from vtools.wavelet.planes import FRACTION, Components
from vtools.wavelet.speck.coder import SpeckCoder

Cells = NDArray[np.bool_]
"""A flag for each 8x8 cell, by row and column."""


def cells_lost(field: Field, roots_read: int) -> Cells:
    rows, columns = (np.arange(length) * CELL // ROOT for length in cells_of(field).shape)
    lost: Cells = rows[:, None] * (columns[-1] + 1) + columns >= roots_read
    return lost


def fill_motion(field: Field, lost: Cells, position: int, others: Fields) -> None:
    """Derive the lost cells from the level below, or else from that above, or else stand still."""
    half = (position & -position) // 2
    derive = chained if others.keys() & {position - half, position + half} else halved
    guess = cells_of(derive(others, position, field.width, field.height))
    guess["sides"], guess["size"] = field.sides, CELL
    cells_of(field)[lost] = guess[lost]


def fill_low_band(
    stand_in: Components,
    broken: set[Part],
    plane: int,
    pyramid: Pyramid,
    coders: dict[Part, SpeckCoder],
) -> None:
    """Take the coefficients that loss has left open from another picture.

    Each band takes them as far as the picture would have predicted what did arrive. A band of
    which nothing arrived follows the band before.
    """
    received = pyramid.data.copy()
    pyramid.analyse(stand_in[plane])
    trust = 1.0
    for part, coder in coders.items():
        trust = trust if part.spatial else 1.0
        for band in (band for owner, band in coder.subbands if owner == plane):
            known, guess = band.view(received), band.view(pyramid.data)
            arrived = known != 0
            if arrived.any():
                truth = known[arrived].astype(float)
                trust = max(1 - float(((truth - guess[arrived]) ** 2).sum() / (truth**2).sum()), 0)
            bound = coder.uncertainty * (1 << FRACTION) / band.norm if part in broken else 0.0
            guess[:] = np.where(arrived, known, guess.clip(-bound, bound) * trust)
