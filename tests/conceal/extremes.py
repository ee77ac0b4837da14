"""Every method on the wildest input. test_concealer.py runs this in the checked mode."""

import numpy as np

from tests.conceal.scenes import damaged, give_motion, picture_of, random_motion, scene
from vtools.conceal import Concealer
from vtools.conceal.options import ConcealOptions
from vtools.h264.picture import Picture


def wild(seed):
    """Vectors and distances at the limits of their types, and each kind of further source."""
    planes, lost, references = scene(seed, 3)
    motion = random_motion(seed) * (1, 819, 819) if seed % 4 else random_motion(seed)
    picture = give_motion(damaged(planes, lost | (seed == 5), references), motion)
    picture.successor = give_motion(damaged(planes, ~lost, references), motion)
    picture.references[0] = give_motion(damaged(planes, lost & False, references), motion)
    picture.references[0].poc = (-1, 0, -(2**30))[seed % 3]
    picture.lower_layer = picture_of(planes) if seed % 3 == 1 else None
    picture.other_view = picture_of(references[1]) if seed % 3 == 2 else None
    return picture


def smallest():
    picture = Picture(1, 1)
    picture.references, picture.other_view = [Picture(1, 1)], Picture(1, 1)
    return picture


for options in (
    ConcealOptions(),
    ConcealOptions(search_range=32, template_width=8),
    ConcealOptions(template_width=1),
):
    for name, count in ("stec", 3), ("dmve", 1), ("copy", 0):
        for seed in range(2):
            Concealer(name, options)(damaged(*scene(seed, count)))
with np.errstate(all="raise"):
    for name in "bma", "dmve-neighbors", "blend":
        for picture in [*map(wild, range(12)), smallest(), damaged(*scene(1, 0))]:
            Concealer(name, ConcealOptions(template_width=8))(picture)
