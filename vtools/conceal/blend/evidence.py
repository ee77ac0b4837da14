"""What speaks for or against a candidate in each inner cell: the network's inputs.

Errors and lengths enter as logarithms. A change here needs new weights.
"""

from vtools.conceal.blend.cells import (
    EDGE_CELLS,
    ONES,
    SPAN,
    TINY,
    add_pairs,
    compare_cells,
    cut_edge,
    inner,
    log2,
    spread,
    spread_edge,
)
from vtools.conceal.blend.fields import motion_at
from vtools.conceal.blend.network import CONTEXT, FEATURES
from vtools.conceal.blend.state import (
    GUIDE,
    INFERRED,
    LOWER_LAYER,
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
from vtools.conceal.fill.temporal import is_received
from vtools.h264.engine.macroblock import is_intra
from vtools.h264.engine.picture_data import mb_index
from vtools.jit import (
    F32,
    I32,
    U8,
    Ptr,
    Vec,
    clip,
    inline,
    load,
    outline,
    splat,
    stack,
    store,
    table,
)

_CELL_X, _CELL_Y = table(F32, 4 * [2, 6, 10, 14]), table(F32, sorted(4 * [2, 6, 10, 14]))


@inline
def _put(cursor: Ptr[F32], values: Vec) -> Ptr[F32]:
    store(cursor, values)
    return cursor + 16


@inline
def _put_number(cursor: Ptr[F32], value: float) -> Ptr[F32]:
    return _put(cursor, splat(F32, 16, value))


@outline
def _put_size(cursor: Ptr[F32], values: Vec) -> Ptr[F32]:
    return _put(cursor, log2(max(values, splat(F32, 16, 0)) + 1) * 0.25)


@inline
def _length(x: Vec, y: Vec) -> Vec:
    return abs(x) + abs(y)


@outline
def _edge_error(hole: Hole, window: Ptr[U8], depth: int) -> Vec:
    edge, cells = stack(U8, 64), stack(F32, 16)
    cut_edge(edge, window, depth)
    difference = load(edge, 64).to(I32) - load(hole.edge, 64).to(I32)
    squares = add_pairs(add_pairs(difference * difference)).to(F32)
    store(cells, squares * load(hole.edge_trust, 16) * 0.25)
    return spread_edge(cells) * load(hole.edge_to_mean, 16)


@outline
def _put_fit(cursor: Ptr[F32], scene: Scene, hole: Hole, prediction: Prediction) -> Ptr[F32]:
    """How well one prediction matches the surroundings."""
    cursor = _put_size(cursor, load(prediction.error, 16))
    cursor = _put_size(cursor, splat(F32, 16, prediction.cost))
    cursor = _put_size(cursor, _edge_error(hole, prediction.luma, -1))
    cursor = _put_size(cursor, _edge_error(hole, prediction.luma, 0))
    distance = scene.distances[prediction.slot] if prediction.slot >= 0 else 0.0
    return _put_number(cursor, clip(distance, -4.0, 4.0) / 2)


@inline
def _put_motion(cursor: Ptr[F32], scene: Scene, hole: Hole, prediction: Prediction) -> Ptr[F32]:
    """How well a prediction's vector agrees with the motion around, before and after."""
    distance = scene.distances[prediction.slot] if prediction.slot >= 0 else 0.0
    moving = float(distance != 0)
    scale = 1 / distance if distance else 0.0
    x, y, now, votes = prediction.x * scale, prediction.y * scale, scene.now, stack(F32, 64)
    store(votes, 1 / (1 + _length(load(now.x, 64) - x, load(now.y, 64) - y)))
    share = spread(votes, now.known) / (spread(ONES, now.known) + TINY)
    cursor = _put_size(cursor, share * (32 * moving))
    cursor = _put_size(cursor, splat(F32, 16, abs(x) + abs(y)))
    miss = _length(load(now.expected_x, 16) - x, load(now.expected_y, 16) - y)
    cursor = _put_size(cursor, miss * moving)
    far, beyond = hole.far, moving * (hole.far.nearness > 0)
    closest = _length(load(far.found_x, 4) - x, load(far.found_y, 4) - y).min()
    cursor = _put_size(cursor, splat(F32, 16, closest * beyond))
    cursor = _put_size(cursor, splat(F32, 16, (abs(far.x - x) + abs(far.y - y)) * beyond))
    cursor = _put_agreement(cursor, scene.before, x, y, moving)
    cursor = _put_agreement(cursor, scene.after, x, y, moving)
    cursor = _put_agreement(cursor, scene.steady, x, y, moving)
    camera_x, camera_y = motion_at(scene.camera, hole.mb_x, hole.mb_y)
    apart = (abs(camera_x - x) + abs(camera_y - y)) * moving * (scene.camera.support > 0)
    return _put_size(cursor, splat(F32, 16, apart))


@inline
def _put_overhang(cursor: Ptr[F32], scene: Scene, hole: Hole, prediction: Prediction) -> Ptr[F32]:
    """How far outside its reference a prediction reads, where there are only streaks."""
    x = load(_CELL_X, 16) + (16 * hole.mb_x + prediction.x / 4)
    y = load(_CELL_Y, 16) + (16 * hole.mb_y + prediction.y / 4)
    width, height = 16 * scene.picture.mb_width, 16 * scene.picture.mb_height
    return _put_size(cursor, max(max(-x, x - width), max(-y, y - height)) + 2)


@outline
def _put_agreement(
    cursor: Ptr[F32], field: MotionField, x: float, y: float, moving: float
) -> Ptr[F32]:
    known = inner(field.known) * moving
    cursor = _put_size(cursor, _length(inner(field.x) - x, inner(field.y) - y) * known)
    miss = _length(load(field.expected_x, 16) - x, load(field.expected_y, 16) - y)
    return _put_size(cursor, miss * known)


@outline
def _put_likeness(cursor: Ptr[F32], hole: Hole, prediction: Prediction) -> Ptr[F32]:
    """How well a prediction matches the guide inside the hole."""
    means, squares = stack(F32, 64), stack(F32, 64)
    compare_cells(hole.guide, prediction.luma, means, squares)
    store(prediction.guide_offset, inner(means))
    cursor = _put_size(_put_size(cursor, inner(squares)), spread(squares, ONES) * 0.25)
    return _put_size(cursor, spread(means, means))  # in the low band alone


@outline
def describe_candidate(scene: Scene, hole: Hole, candidate: Hypothesis) -> int:
    """Write the features, and return their number."""
    first, second = candidate.predictions[0], candidate.predictions[1]
    cursor = _put_fit(candidate.features.at(0), scene, hole, first)
    cursor = _put_fit(cursor, scene, hole, second)
    cursor = _put_motion(cursor, scene, hole, first)
    cursor = _put_overhang(cursor, scene, hole, first)
    error, offset = load(first.error, 16), load(first.offset, 16)
    cursor = _put_size(cursor, abs(splat(F32, 16, offset.sum() / 16)))
    cursor = _put_size(cursor, error - offset * offset)

    means, squares = stack(F32, 64), stack(F32, 64)
    compare_cells(first.luma, second.luma, means, squares)
    apart = spread(squares, hole.trust) * load(hole.to_mean, 16)
    cursor = _put_size(cursor, (error + load(second.error, 16)) * 0.5 - apart * 0.25)  # the mean's
    cursor = _put_size(cursor, inner(squares))
    cursor = _put_size(cursor, spread(squares, ONES) * 0.25)
    compare_cells(first.luma, first.luma + SPAN + 1, means, squares)  # its own detail
    cursor = _put_size(cursor, inner(squares))

    cursor = _put_number(cursor, float((first.x | first.y) & 3 != 0))
    cursor = _put_number(cursor, float(candidate.origin == INFERRED))
    cursor = _put_number(cursor, float(candidate.origin == SEARCHED))
    cursor = _put_number(cursor, float(candidate.origin == SPATIAL))
    cursor = _put_number(cursor, float(candidate.origin == SMOOTHED))
    if not scene.guide:
        return FEATURES - 8
    cursor = _put_likeness(_put_likeness(cursor, hole, first), hole, second)
    cursor = _put_size(cursor, abs(load(first.guide_offset, 16)))
    _put_number(cursor, float(candidate.origin == GUIDE))
    return FEATURES


@outline
def _put_field(cursor: Ptr[F32], field: MotionField, now: MotionField) -> Ptr[F32]:
    """Whether another picture's motion is there, and how well it foretold that around the hole."""
    both, misses = stack(F32, 64), stack(F32, 64)
    store(both, load(field.known, 64) * load(now.known, 64))
    store(misses, _length(load(field.x, 64) - load(now.x, 64), load(field.y, 64) - load(now.y, 64)))
    cursor = _put(cursor, inner(field.known))
    cursor = _put_size(cursor, spread(misses, both) / (spread(ONES, both) + TINY))
    return _put_number(cursor, clip(field.distance, -4.0, 4.0) / 2)


@inline
def _put_coding(cursor: Ptr[F32], scene: Scene, hole: Hole) -> Ptr[F32]:
    """What the encoder made of the received neighbours."""
    received, intra, coded = stack(F32, 16), stack(F32, 16), stack(F32, 16)
    for index in range(16):
        x, y = (EDGE_CELLS[index] & 7) - 2, (EDGE_CELLS[index] >> 3) - 2
        mb = scene.picture.mbs[mb_index(scene.picture, hole.mb_x + (x >> 2), hole.mb_y + (y >> 2))]
        arrived = hole.edge_trust[index] == 1
        received[index], intra[index] = arrived, arrived and is_intra(mb)
        coded[index] = arrived and mb.coded & 0xFFFF != 0
    nearness = spread_edge(received)
    cursor = _put_size(cursor, nearness * 64)
    cursor = _put(cursor, spread_edge(intra) / (nearness + TINY))
    return _put(cursor, spread_edge(coded) / (nearness + TINY))


@inline
def _put_camera(cursor: Ptr[F32], scene: Scene, hole: Hole) -> Ptr[F32]:
    """How far the motion of the whole picture can be relied on, and how much of it changes."""
    cursor = _put_number(_put_number(cursor, scene.camera.support), scene.jolt.support)
    x, y = motion_at(scene.jolt, hole.mb_x, hole.mb_y)
    cursor = _put_size(cursor, splat(F32, 16, abs(x) + abs(y)))
    before, after, steady = scene.before, scene.after, scene.steady
    change = _length(inner(before.x) - inner(after.x), inner(before.y) - inner(after.y))
    cursor = _put_size(cursor, change * inner(before.known) * inner(after.known))
    scatter, middle_x, middle_y = stack(F32, 64), steady.x[27], steady.y[27]
    store(scatter, _length(load(steady.x, 64) - middle_x, load(steady.y, 64) - middle_y))
    cursor = _put_size(cursor, spread(scatter, steady.known))
    cursor = _put_number(cursor, float(hole.received))
    return _put_number(cursor, scene.arrived)


@outline
def describe_context(scene: Scene, hole: Hole) -> int:
    """Write the features that all candidates share, and return their number."""
    least, cost = splat(F32, 16, 1e9), 1e9
    for index in range(2 * hole.count):
        prediction = hole.candidates[index >> 1].predictions[index & 1]
        least, cost = min(least, load(prediction.error, 16)), min(cost, prediction.cost)
    cursor = _put_size(hole.context.at(0), least)
    cursor = _put_size(cursor, splat(F32, 16, cost))
    cursor = _put_size(cursor, 64 / load(hole.to_mean, 16))
    cursor = _put_size(cursor, spread(ONES, scene.now.known) * 64)
    cursor = _put_size(cursor, splat(F32, 16, hole.far.nearness * 8))
    cursor = _put_size(cursor, splat(F32, 16, hole.count))
    cursor = _put_field(_put_field(cursor, scene.before, scene.now), scene.after, scene.now)
    cursor = _put_coding(cursor, scene, hole)
    cursor = _put_number(cursor, float(scene.intra))
    cursor = _put_camera(cursor, scene, hole)
    if not scene.guide:
        return CONTEXT - 5
    cursor = _put_size(cursor, load(hole.candidates[0].predictions[0].error, 16))
    cursor = _put_number(cursor, float(is_received(scene.guide_picture, hole.mb_x, hole.mb_y)))
    cursor = _put_number(cursor, float(scene.guide == LOWER_LAYER))
    cursor = _put_number(cursor, float(scene.guide == OTHER_VIEW))
    _put_number(cursor, float(scene.enlarged))
    return CONTEXT
