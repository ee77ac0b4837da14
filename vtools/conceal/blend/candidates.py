"""The guesses at what a lost macroblock showed."""

from vtools.conceal.blend.cells import (
    AREA,
    MARGIN,
    SPAN,
    TINY,
    compare_cells,
    inner,
    smooth,
    spread,
)
from vtools.conceal.blend.directional import interpolate_block
from vtools.conceal.blend.fields import motion_at
from vtools.conceal.blend.lower_layer import match_inside, take_low_band
from vtools.conceal.blend.search import find_disparities, match_both_sides, refine
from vtools.conceal.blend.state import (
    CODED,
    GUIDE,
    INFERRED,
    LOWER_LAYER,
    MAX_CANDIDATES,
    OTHER_VIEW,
    SEARCHED,
    SMOOTHED,
    SPATIAL,
    Hole,
    Hypothesis,
    MotionField,
    Prediction,
    Scene,
)
from vtools.h264.engine.interpolation import interpolate_luma
from vtools.h264.engine.macroblock import quadrant_of
from vtools.h264.engine.picture_data import mb_index
from vtools.jit import F32, I8, I32, U8, clip, copy, inline, load, outline, stack, store, table

_LONGEST = 1 << 13  # H.264's own limit on a vector
_RESERVED = 5  # places for what is searched, restored, smoothed and interpolated
_HOPELESS = 40  # a mean squared error above which the past may be of no use

_BESIDE = (1, -1), (1, 4), (-1, 1), (4, 1), (2, -1), (2, 4), (-1, 2), (4, 2)
_TOUCHING = table(I8, [*_BESIDE, (-1, -1), (4, 4), (4, -1), (-1, 4)])
"""The (x, y) of the 4x4 blocks whose vectors are tried."""
_QUADRANT_CELLS = table(U8, [0, 15, 3, 12])


@outline
def _measure(hole: Hole, prediction: Prediction) -> None:
    means, squares = stack(F32, 64), stack(F32, 64)
    compare_cells(hole.luma, prediction.luma, means, squares)
    store(prediction.error, spread(squares, hole.trust) * load(hole.to_mean, 16))
    store(prediction.offset, spread(means, hole.trust) * load(hole.to_mean, 16))
    prediction.cost = (load(squares, 64) * load(hole.trust, 64)).sum() / (hole.total_trust + TINY)


@outline
def _predict(scene: Scene, hole: Hole, prediction: Prediction, slot: int, x: int, y: int) -> None:
    x, y = clip(x, -_LONGEST, _LONGEST), clip(y, -_LONGEST, _LONGEST)
    prediction.slot, prediction.x, prediction.y = slot, x, y
    x, y = x + 4 * (16 * hole.mb_x - MARGIN), y + 4 * (16 * hole.mb_y - MARGIN)
    interpolate_luma(prediction.luma, SPAN, scene.picture.slots[slot].planes, x, y, SPAN, SPAN)
    _measure(hole, prediction)


@inline
def _carried(scene: Scene, slot: int, x: int, y: int, target: int) -> tuple[int, int]:
    """A vector's motion, held steady, as a vector into another picture."""
    scale = scene.distances[target] / scene.distances[slot]
    return round(x * scale), round(y * scale)


@outline
def _add(
    scene: Scene, hole: Hole, origin: int, slot: int, x: int, y: int, other: int, x2: int, y2: int
) -> None:
    """Add a candidate. If `other` is negative, its second prediction follows from the first."""
    candidate = hole.candidates[hole.count]
    candidate.origin, hole.count = origin, hole.count + 1
    first, second = candidate.predictions[0], candidate.predictions[1]
    _predict(scene, hole, first, slot, x, y)
    if other < 0 and scene.distances[slot] and scene.reference_count > 1:
        other = scene.references[int(slot == scene.references[0])]
        x2, y2 = _carried(scene, slot, x, y, other)
    if other < 0:
        copy(second, first)
    else:
        _predict(scene, hole, second, other, x2, y2)


@outline
def _is_new(hole: Hole, slot: int, x: int, y: int, tolerance: int) -> bool:
    for index in range(hole.count):
        known = hole.candidates[index].predictions[0]
        if known.slot == slot and abs(known.x - x) + abs(known.y - y) <= tolerance:
            return False
    return hole.count < MAX_CANDIDATES - _RESERVED


@inline
def _tolerance(x: int, y: int) -> int:
    """How near to a known vector a mere guess must be to add nothing."""
    return (abs(x) + abs(y) + 12) >> 4


@inline
def _add_neighbours(scene: Scene, hole: Hole) -> None:
    for index in range(12):
        x, y = _TOUCHING[index, 0], _TOUCHING[index, 1]
        address = mb_index(scene.picture, hole.mb_x + (x >> 2), hole.mb_y + (y >> 2))
        if scene.trust[address] == 0:
            continue
        mb, quadrant = scene.picture.mbs[address], quadrant_of(x & 3, y & 3)
        first, block = int(mb.ref_slot[0, quadrant] < 0), 4 * (y & 3) + (x & 3)
        slot, other = mb.ref_slot[first, quadrant], -1 if first else mb.ref_slot[1, quadrant]
        mv, mv2 = mb.mv.at(first, block), mb.mv.at(1, block)
        tolerance = 0 if scene.trust[address] == 1 else _tolerance(mv[0], mv[1])
        if slot >= 0 and _is_new(hole, slot, mv[0], mv[1], tolerance):
            _add(scene, hole, CODED, slot, mv[0], mv[1], other, mv2[0], mv2[1])


@outline
def _add_inferred(scene: Scene, hole: Hole, vector_x: float, vector_y: float) -> None:
    x, y, slot = round(vector_x), round(vector_y), scene.references[0]
    if _is_new(hole, slot, x, y, _tolerance(x, y)):
        _add(scene, hole, INFERRED, slot, x, y, -1, 0, 0)


@outline
def _add_from_field(scene: Scene, hole: Hole, field: MotionField, quadrant: int) -> None:
    cell = _QUADRANT_CELLS[quadrant]
    if inner(field.known)[cell]:
        _add_inferred(scene, hole, field.expected_x[cell], field.expected_y[cell])


@inline
def _best_motion(scene: Scene, hole: Hole) -> Prediction:
    best = hole.candidates[0].predictions[0]
    for index in range(2 * hole.count):
        prediction = hole.candidates[index >> 1].predictions[index & 1]
        if scene.distances[prediction.slot] and (
            prediction.cost < best.cost or scene.distances[best.slot] == 0
        ):
            best = prediction
    return best


@outline
def _search(scene: Scene, hole: Hole, start: int, x: int, y: int, slot: int) -> tuple[int, int]:
    """Search `slot`, from a vector into the slot `start`."""
    x, y = _carried(scene, start, x, y, slot)
    blind = slot == scene.references[0] and load(scene.now.known, 64).max() < 1
    return refine(hole, scene.picture.slots[slot].planes, x, y, blind and hole.received)


@outline
def _add_restored(hole: Hole, source: Hypothesis) -> None:
    """A copy of a candidate that keeps its own detail, and takes the rest from the lower layer."""
    candidate = hole.candidates[hole.count]
    candidate.origin, hole.count = GUIDE, hole.count + 1
    for index in range(2):
        prediction = candidate.predictions[index]
        copy(prediction, source.predictions[index])
        take_low_band(prediction.luma, hole.guide)
        _measure(hole, prediction)


@inline
def _add_searched(scene: Scene, hole: Hole) -> None:
    start, slots = _best_motion(scene, hole), scene.references
    x, y = _search(scene, hole, start.slot, start.x, start.y, slots[0])
    other, x2, y2 = -1, 0, 0
    if scene.reference_count > 1:
        other, (x2, y2) = slots[1], _search(scene, hole, slots[0], x, y, slots[1])
    _add(scene, hole, SEARCHED, slots[0], x, y, other, x2, y2)
    if scene.guide == LOWER_LAYER:
        _add_restored(hole, hole.candidates[hole.count - 1])
    if scene.reference_count > 2:
        x, y = _search(scene, hole, slots[0], x, y, slots[2])
        _add(scene, hole, SEARCHED, slots[2], x, y, -1, 0, 0)


@outline
def add_guides(scene: Scene, hole: Hole) -> int:
    """Add what the other picture of this instant shows, and return the likeliest disparity."""
    slot, shifts = scene.guide_slot, stack(I32, 3)
    shifts[0] = shifts[1] = shifts[2] = 0
    if scene.guide == OTHER_VIEW:
        find_disparities(hole, scene.picture.slots[slot].planes, shifts)
    for index in range(3):
        if _is_new(hole, slot, shifts[index], 0, 0):
            _add(scene, hole, GUIDE, slot, shifts[index], 0, -1, 0, 0)
    copy(hole.guide, hole.candidates[0].predictions[0].luma, AREA)
    if scene.guide == LOWER_LAYER:
        match_inside(hole)
    return shifts[0]


@inline
def _likeliest(scene: Scene, hole: Hole) -> tuple[int, int]:
    """The one vector into the nearest reference that is to be expected inside a large hole."""
    steady = scene.steady
    if inner(steady.known).sum():
        x, y = load(steady.expected_x, 16).sum(), load(steady.expected_y, 16).sum()
        return round(x / 16), round(y / 16)
    best = _best_motion(scene, hole)
    return _carried(scene, best.slot, best.x, best.y, scene.references[0])


@inline
def _add_between(scene: Scene, hole: Hole, x: int, y: int) -> None:
    """With a reference on each side in time, the motion along which the two are most alike."""
    first, second, slots = scene.references[0], scene.references[1], scene.picture.slots
    if scene.reference_count > 1 and scene.distances[second] < 0:
        ratio = scene.distances[second]
        x, y = match_both_sides(hole, slots[first].planes, slots[second].planes, ratio, x, y)
        _add(scene, hole, SEARCHED, first, x, y, -1, 0, 0)


@inline
def _add_smoothed(scene: Scene, hole: Hole, x: int, y: int) -> None:
    """Where the motion is unsure, less detail is less wrong. The two predictions are two blurs."""
    candidate = hole.candidates[hole.count]
    candidate.origin, hole.count = SMOOTHED, hole.count + 1
    first, second = candidate.predictions[0], candidate.predictions[1]
    _predict(scene, hole, first, scene.references[0], x, y)
    smooth(first.luma, 1)
    smooth(first.luma, 2)
    _measure(hole, first)
    copy(second, first)
    smooth(second.luma, 4)
    _measure(hole, second)


@outline
def add_temporal(scene: Scene, hole: Hole) -> None:
    _add(scene, hole, CODED, scene.references[0], 0, 0, -1, 0, 0)
    if scene.camera.support:
        camera_x, camera_y = motion_at(scene.camera, hole.mb_x, hole.mb_y)
        _add_inferred(scene, hole, camera_x, camera_y)
    _add_neighbours(scene, hole)
    now = scene.now
    mean_x, mean_y = load(now.expected_x, 16).sum() / 16, load(now.expected_y, 16).sum() / 16
    _add_inferred(scene, hole, mean_x, mean_y)
    _add_inferred(scene, hole, hole.far.x, hole.far.y)
    for quadrant in range(4):
        _add_from_field(scene, hole, scene.steady, quadrant)
        _add_from_field(scene, hole, scene.after, quadrant)
        _add_from_field(scene, hole, scene.before, quadrant)
    x, y = _likeliest(scene, hole)
    if hole.received or scene.guide == LOWER_LAYER:
        _add_searched(scene, hole)
    else:
        _add_between(scene, hole, x, y)
    if not scene.guide:
        _add_smoothed(scene, hole, x, y)


@outline
def add_spatial(hole: Hole) -> None:
    """Only where nothing else fits, as at a scene cut."""
    for index in range(2 * hole.count):
        if hole.candidates[index >> 1].predictions[index & 1].cost < _HOPELESS:
            return
    candidate = hole.candidates[hole.count]
    candidate.origin, hole.count = SPATIAL, hole.count + 1
    prediction = candidate.predictions[0]
    prediction.slot, prediction.x, prediction.y = -1, 0, 0
    interpolate_block(prediction.luma, hole.luma, 16, hole.edge_trust)
    for plane in range(2):
        interpolate_block(
            prediction.chroma + 16 * plane, hole.chroma + 16 * plane, 8, hole.edge_trust
        )
    _measure(hole, prediction)
    copy(candidate.predictions[1], prediction)
