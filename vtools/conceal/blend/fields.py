"""The motion around a lost macroblock: in its own picture, in one before it and in one after."""

from vtools.conceal.blend.cells import ONES, TINY, inner, spread
from vtools.conceal.blend.state import Hole, MotionField, Scene, Similarity
from vtools.h264.engine.macroblock import quadrant_of
from vtools.h264.engine.picture_data import mb_index
from vtools.jit import F32, I8, clip, inline, load, outline, splat, stack, store, store_block, table

_REACH = 8  # macroblocks
_NOWHERE = 1e4
_DIRECTIONS = table(I8, [(0, -1), (0, 1), (-1, 0), (1, 0)])


@inline
def _speed(field: MotionField, x: int, y: int, settled: bool) -> tuple[float, float, bool]:
    """Of one cell, and whether it has any. Two vectors give the speed over both their spans."""
    picture = field.picture
    index, quadrant = mb_index(picture, x >> 2, y >> 2), quadrant_of(x & 3, y & 3)
    mb, total_x, total_y, span = picture.mbs[index], 0.0, 0.0, 0.0
    if field.present and (settled or picture.slice_ids[index]):
        for list_index in range(2):
            slot = mb.ref_slot[list_index, quadrant]
            if slot >= 0 and field.distances[slot]:
                mv, distance = mb.mv.at(list_index, 4 * (y & 3) + (x & 3)), field.distances[slot]
                sign = 1 if distance > 0 else -1
                total_x, total_y = total_x + sign * mv[0], total_y + sign * mv[1]
                span += abs(distance)
    scale = 1 / span if span else 0.0
    return scale * total_x, scale * total_y, span > 0


@outline
def _read(field: MotionField, left: int, top: int) -> None:
    """Take 8x8 cells, from this one on. Outside the picture, those of its edge stand in."""
    for block in range(16):  # few encoders give a block of 2x2 cells more than one vector
        column, row = 2 * (block & 3), 2 * (block >> 2)
        x = clip(left + column, 0, 4 * field.picture.mb_width - 1)
        y = clip(top + row, 0, 4 * field.picture.mb_height - 1)
        speed_x, speed_y, known = _speed(field, x, y, field.settled)
        store_block(field.x + 8 * row + column, 8, 2, splat(F32, 4, speed_x))
        store_block(field.y + 8 * row + column, 8, 2, splat(F32, 4, speed_y))
        store_block(field.known + 8 * row + column, 8, 2, splat(F32, 4, float(known)))


@outline
def _follow(field: MotionField, now: MotionField, left: int, top: int) -> None:
    """Read another picture's motion where the hole's content is then.

    Expect that motion here too, changed as much as the motion around it has changed.
    """
    _read(field, left, top)
    to_cells = field.distance / 16 / max(inner(field.known).sum(), 1)
    shift_x = 2 * round(inner(field.x).sum() * to_cells / 2)
    shift_y = 2 * round(inner(field.y).sum() * to_cells / 2)
    if shift_x or shift_y:
        _read(field, left + shift_x, top + shift_y)
    both, change = stack(F32, 64), stack(F32, 64)
    store(both, load(field.known, 64) * load(now.known, 64))
    to_mean = 1 / (spread(ONES, both) + TINY)
    store(change, load(now.x, 64) - load(field.x, 64))
    store(field.expected_x, inner(field.x) + spread(change, both) * to_mean)
    store(change, load(now.y, 64) - load(field.y, 64))
    store(field.expected_y, inner(field.y) + spread(change, both) * to_mean)


@inline
def motion_at(model: Similarity, mb_x: float, mb_y: float) -> tuple[float, float]:
    x, y = mb_x - model.centre_x, mb_y - model.centre_y
    return model.x + model.zoom * x - model.roll * y, model.y + model.zoom * y + model.roll * x


@outline
def _interpolate(scene: Scene, hole: Hole) -> None:
    """The steady motion lies between that before and after. Expect it, with the camera's jolt."""
    steady, before, after = scene.steady, scene.before, scene.after
    # A B picture between this one and its reference has seen the very motion that is missing.
    early = load(before.known, 64)
    late = load(after.known, 64) * (8.0 if 0 <= after.distance < 1 else 1.0)
    to_mean = 1 / (early + late + TINY)
    store(steady.x, (load(before.x, 64) * early + load(after.x, 64) * late) * to_mean)
    store(steady.y, (load(before.y, 64) * early + load(after.y, 64) * late) * to_mean)
    store(steady.known, max(early, load(after.known, 64)))
    to_mean = 1 / (spread(ONES, steady.known) + TINY)
    jolt_x, jolt_y = motion_at(scene.jolt, hole.mb_x, hole.mb_y)
    store(steady.expected_x, spread(steady.x, steady.known) * to_mean + jolt_x)
    store(steady.expected_y, spread(steady.y, steady.known) * to_mean + jolt_y)


@inline
def _look_far(now: MotionField, hole: Hole) -> None:
    far, picture = hole.far, now.picture
    total_x = total_y = far.nearness = 0.0
    for index in range(4):
        far.found_x[index] = far.found_y[index] = _NOWHERE
        for step in range(1, _REACH + 1):
            mb_x = hole.mb_x + step * _DIRECTIONS[index, 0]
            mb_y = hole.mb_y + step * _DIRECTIONS[index, 1]
            if not (0 <= mb_x < picture.mb_width and 0 <= mb_y < picture.mb_height):
                break
            x, y, known = _speed(now, 4 * mb_x + 2, 4 * mb_y + 2, False)
            if known:
                far.found_x[index], far.found_y[index] = x, y
                total_x, total_y = total_x + x / step, total_y + y / step
                far.nearness += 1 / step
                break
    far.x, far.y = total_x / (far.nearness + TINY), total_y / (far.nearness + TINY)


@outline
def survey_motion(scene: Scene, hole: Hole, disparity: int) -> None:
    """`disparity` is where the hole lies in the picture of `scene.after`, in quarter samples."""
    now, left, top = scene.now, 4 * hole.mb_x - 2, 4 * hole.mb_y - 2
    _read(now, left, top)
    store(now.known, load(now.known, 64) * load(hole.trust, 64))
    to_mean = 1 / (spread(ONES, now.known) + TINY)
    store(now.expected_x, spread(now.x, now.known) * to_mean)
    store(now.expected_y, spread(now.y, now.known) * to_mean)
    _follow(scene.before, now, left, top)
    _follow(scene.after, now, left + 2 * ((disparity + 16) >> 5), top)
    _interpolate(scene, hole)
    _look_far(now, hole)
