"""Where the garbage starts, in a slice with damage at an unknown place.

A parser fails only some way after the damage, and under CABAC the symbols in between are as likely
as real ones. The samples are not: garbage does not continue its neighbours, and strays from the
picture before. Each macroblock gets a log-likelihood ratio for that, and the change point is where
the sum over the rest of the slice is greatest (Page, "Continuous inspection schemes").

All of it is in whole numbers, so every machine decides alike. `python -m training.garbage` fits
the weights.
"""

import functools
import json
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from vtools.h264.engine.macroblock import PCM, SKIP
from vtools.h264.picture import Picture
from vtools.video.frame import Mask, Plane

WEIGHTS_FILE = Path(__file__).with_name("garbage.json")
NAT = 4096
"""The unit of a ratio."""
CLASSES = 4
"""Each has weights of its own: skipped, inter, intra, and any macroblock of an intra slice."""

_CAUTION = NAT // 32  # garbage that is kept does more harm than a sound macroblock concealed
_UNSEEN = 2  # macroblocks before the change point, in which the first errors may not show yet

Numbers = NDArray[np.int64]


def garbage_in(picture: Picture, slice_id: int, previous: Picture | None) -> Mask:
    """The end of a slice that is not to be trusted. Its samples are not yet deblocked."""
    own: Mask = picture.slice_ids == slice_id
    classes, features = describe(picture, own, previous)
    ratios = (_weights()[classes] * features).sum(axis=1) + _CAUTION
    rest = np.append(np.cumsum(ratios[::-1])[::-1], 0)
    own.flat[np.flatnonzero(own)[: max(int(rest.argmax()) - _UNSEEN, 0)]] = False
    return own


@functools.cache
def _weights() -> Numbers:
    return np.array(json.loads(WEIGHTS_FILE.read_text()))


def describe(picture: Picture, own: Mask, previous: Picture | None) -> tuple[Numbers, Numbers]:
    """The class and the features of each macroblock of `own`, in decoding order."""
    mbs, received = picture.mbs, ~picture.lost
    intra, qp = mbs["kind"] <= PCM, mbs["qp"].astype(np.int64)
    classes = np.where(intra, 2 + intra[own].all(), mbs["kind"] != SKIP)
    luma, chroma = [picture.y], [picture.u, picture.v]
    features = [np.full(own.shape, 16), _size(4 * mbs["total_coeff"].sum(axis=2))]
    motion = mbs["mv"].astype(np.int64).reshape(*own.shape, -1)
    for axis in 0, 1:
        beside = _before(received, axis)
        measures = [*_steps(luma, 16, axis), *_steps(chroma, 8, axis)]
        measures += 16 * abs(qp - _before(qp, axis)), abs(motion - _before(motion, axis)).sum(2)
        features += [16 * beside, *(_size(measure) * beside for measure in measures)]
    known = previous is not None
    earlier = [previous.y, previous.u, previous.v] if previous else [*luma, *chroma]
    for change in _change(luma, earlier[:1], 16), _change(chroma, earlier[1:], 8):
        above = np.where(_before(received, 0), _before(change, 0), change)
        features += [_size(change) * known, _size(above) * known]
    features.append(np.full(own.shape, 16 * known))
    values = np.stack(features, axis=-1)[own].astype(np.int64)
    usual = values.cumsum(axis=0) // np.arange(1, len(values) + 1)[:, None]  # so far in the slice
    return classes[own], np.hstack([values, (values - usual).clip(min=0)])


def _size(values: NDArray[np.integer]) -> Numbers:
    """A logarithm, in quarter octaves."""
    fraction, exponent = np.frexp(values.astype(np.int64) + 8)
    size: Numbers = 4 * exponent + (8 * fraction).astype(np.int64) - 20
    return size


def _before(values: NDArray[np.generic], axis: int) -> Numbers:
    """The value of the macroblock above, or to the left; zero at the edge of the picture."""
    shifted = np.roll(values, 1, axis).astype(np.int64)
    shifted.swapaxes(0, axis)[0] = 0
    return shifted


def _steps(planes: list[Plane], size: int, axis: int) -> list[Numbers]:
    """The differences across each macroblock's first edge, just before it, and just within it."""
    samples = np.array([plane.swapaxes(0, axis) for plane in planes], np.int16)
    starts = np.arange(0, samples.shape[1], size)
    steps = (abs(samples[:, starts + at] - samples[:, starts + at - 1]) for at in (0, -1, 1))
    sums = (step.reshape(len(planes), len(starts), -1, size).sum(axis=(0, 3)) for step in steps)
    return [each.swapaxes(0, axis) for each in sums]


def _change(planes: list[Plane], earlier: list[Plane], size: int) -> Numbers:
    """A sixteenth of each macroblock's SAD against the same place in another picture."""
    apart = abs(np.array(planes, np.int16) - np.array(earlier))
    _, height, width = apart.shape
    blocks = apart.reshape(-1, height // size, size, width // size, size)
    change: Numbers = blocks.sum(axis=(0, 2, 4)) >> 4
    return change
