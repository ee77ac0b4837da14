"""The camera's motion, from the part of a picture that arrived. It reaches across any hole."""

from vtools.conceal.blend.cells import HOLE, SPAN, TINY, inner
from vtools.conceal.blend.fields import motion_at, survey_motion
from vtools.conceal.blend.search import refine
from vtools.conceal.blend.state import Hole, Scene, Similarity
from vtools.conceal.blend.surroundings import survey_samples
from vtools.jit import I32, Ptr, Struct, clear, inline, kernel, load_block, outline, sad, stack

MAX_PROBES = 96
_FLAT = 1500  # the SAD between a macroblock and itself, shifted, at which its vector counts half
_RIGID = 30  # squared macroblocks; probes that lie closer together say little of zoom and roll


class _Probe(Struct):
    mb_x: float
    mb_y: float
    x: float
    y: float
    weight: float


@inline
def _agreement(probe: _Probe, x: float, y: float) -> float:
    """The weight of the Geman-McClure estimator, on a scale that grows with the speed."""
    miss = (probe.x - x) * (probe.x - x) + (probe.y - y) * (probe.y - y)
    closeness = 1 / (1 + miss / (6 + 0.01 * (x * x + y * y)))
    return probe.weight * closeness * closeness


@inline
def _start_at_mode(model: Similarity, probes: Ptr[_Probe], count: int) -> None:
    most = 0.0
    for index in range(count):
        x, y, votes = probes[index].x, probes[index].y, 0.0
        for other in range(count):
            votes += _agreement(probes[other], x, y)
        if votes > most:
            most, model.x, model.y = votes, x, y


@inline
def _refit(model: Similarity, probes: Ptr[_Probe], count: int) -> float:
    """One round of reweighted least squares. Return the sum of the weights."""
    weights = stack(float, MAX_PROBES)
    total = sum_x = sum_y = centre_x = centre_y = 0.0
    for index in range(count):
        probe = probes[index]
        x, y = motion_at(model, probe.mb_x, probe.mb_y)
        weights[index] = weight = _agreement(probe, x, y)
        total, sum_x, sum_y = total + weight, sum_x + weight * probe.x, sum_y + weight * probe.y
        centre_x, centre_y = centre_x + weight * probe.mb_x, centre_y + weight * probe.mb_y
    total += TINY
    model.x, model.y = sum_x / total, sum_y / total
    model.centre_x, model.centre_y = centre_x / total, centre_y / total
    zoom, roll, extent = 0.0, 0.0, _RIGID * total
    for index in range(count):
        probe, weight = probes[index], weights[index]
        x, y = probe.mb_x - model.centre_x, probe.mb_y - model.centre_y
        zoom += weight * (x * probe.x + y * probe.y)
        roll += weight * (x * probe.y - y * probe.x)
        extent += weight * (x * x + y * y)
    model.zoom, model.roll = zoom / extent, roll / extent
    return total


@outline
def _fit(model: Similarity, probes: Ptr[_Probe], count: int) -> None:
    _start_at_mode(model, probes, count)
    evidence = 1.0  # so that a few probes do not make a strong case
    for index in range(count):
        evidence += probes[index].weight
    for _ in range(3):
        model.support = _refit(model, probes, count) / evidence


@inline
def _measure(scene: Scene, hole: Hole, probe: _Probe) -> None:
    """A received macroblock's motion: as coded, or else by a search. Flat ones move at random."""
    block, now, steady = hole.luma + HOLE, scene.now, scene.steady
    detail = 0
    for start in range(0, 8, 7):  # within the macroblock, as nothing is known beyond the picture
        half = block + 4 * SPAN + start
        detail += 2 * sad(load_block(half, SPAN, 8, 8), load_block(half + SPAN + 1, SPAN, 8, 8))
    probe.mb_x, probe.mb_y, probe.weight = hole.mb_x, hole.mb_y, detail / (detail + _FLAT)
    known = inner(now.known).sum()
    if known > 0:
        probe.x, probe.y = inner(now.x).sum() / known, inner(now.y).sum() / known
    else:
        planes = scene.picture.slots[scene.references[0]].planes
        x, y = round(steady.expected_x[5]), round(steady.expected_y[5])
        probe.x, probe.y = refine(hole, planes, x, y, scene.intra)


@kernel
def survey_camera(scene: Scene, hole: Hole, addresses: Ptr[I32], count: int) -> None:
    """Fit `scene.camera` and `scene.jolt` to the received macroblocks at these addresses."""
    motions, changes = stack(_Probe, MAX_PROBES), stack(_Probe, MAX_PROBES)
    clear(changes, MAX_PROBES)
    for index in range(count):
        hole.mb_x = addresses[index] % scene.picture.mb_width
        hole.mb_y = addresses[index] // scene.picture.mb_width
        survey_samples(scene, hole)
        survey_motion(scene, hole, 0)
        motion, change, steady = motions[index], changes[index], scene.steady
        _measure(scene, hole, motion)
        known = inner(steady.known).sum()
        if known > 0:
            change.mb_x, change.mb_y, change.weight = motion.mb_x, motion.mb_y, motion.weight
            change.x = motion.x - inner(steady.x).sum() / known
            change.y = motion.y - inner(steady.y).sum() / known
    _fit(scene.camera, motions, count)
    _fit(scene.jolt, changes, count)
