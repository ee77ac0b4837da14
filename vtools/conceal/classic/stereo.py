"""`stereo`: Chung and Kim's pairs of a motion and a disparity. See docs/stereo.md."""

import numpy as np

from vtools.conceal.classic import dmve
from vtools.conceal.damage import Damage, Paths
from vtools.conceal.fill.temporal import (
    fetch_macroblock,
    is_received,
    predict_macroblock,
    record_motion,
    write_macroblock,
)
from vtools.conceal.matching.template import NO_LIMIT, SPAN, Template, cut_template, mismatch
from vtools.conceal.neighbours.motion import NEIGHBOUR_BLOCKS, block_motion, neighbour_motion
from vtools.conceal.neighbours.sides import LEFT, TOP, received_sides
from vtools.h264.engine.interpolation import interpolate_luma
from vtools.h264.engine.picture_data import MAX_SLOTS, PictureData, mb_index
from vtools.h264.picture import Picture
from vtools.jit import (
    I8,
    U8,
    Ptr,
    Struct,
    array,
    clip,
    inline,
    kernel,
    load,
    outline,
    pointer,
    reference,
    stack,
)

_WIDTH = 2  # of the template
_PAIR, _MOTION, _DISPARITY = 1, 2, 3

Match = tuple[int, int, int, int]
"""The template's SAD, the slot, and the vector. Where there is none, the SAD is `NO_LIMIT`."""


class _Matched(Struct):
    """A picture that vectors point into, and what its own vectors mean in the damaged one."""

    known: bool
    picture: PictureData = reference()
    slots: Ptr[I8] = array(MAX_SLOTS)  # by its slot, ours; negative where that is of no use


class _Scene(Struct):
    picture: PictureData = reference()
    left_slot: int
    nearest_slot: int
    matched: Ptr[_Matched] = array(MAX_SLOTS)  # by slot
    mb_x: int
    mb_y: int
    last_x: int  # the last disparity that `_guess_pair` found
    last_y: int
    template: Template


def conceal(damage: Damage) -> Paths:
    left, left_slot = damage.picture.other_view, damage.picture.inter_layer_slot
    if left is None or left_slot is None:
        return dmve.conceal(damage)
    scene, paths = _set_scene(damage, left, left_slot), np.zeros(damage.lost.shape, np.uint8)
    _conceal_picture(scene, pointer(received_sides(damage.lost)), pointer(paths))
    return {"pair": paths == _PAIR, "motion": paths == _MOTION, "disparity": paths == _DISPARITY}


def _set_scene(damage: Damage, left: Picture, left_slot: int) -> _Scene:
    picture, nearest_slot = damage.picture, next(iter(damage.slots), left_slot)
    scene = _Scene(picture=picture.data, left_slot=left_slot, nearest_slot=nearest_slot)
    scene.template.width = _WIDTH
    for slot, each in zip([left_slot, *damage.slots], [left, *picture.references], strict=True):
        scene.matched[slot].picture, scene.matched[slot].known = each.data, True
    ours, left_distances = scene.view("matched")["slots"], left.poc - left.data.view("slots")["poc"]
    ours.fill(-1)
    for slot, earlier in zip(damage.slots, picture.references, strict=True):
        ours[left_slot, left_distances == picture.poc - earlier.poc] = slot
        if earlier.inter_layer_slot is not None:
            ours[slot, earlier.inter_layer_slot] = left_slot
    return scene


@outline
def _match(scene: _Scene, slot: int, x: int, y: int) -> Match:
    """Equations (2) and (3)."""
    if slot < 0:
        return NO_LIMIT, -1, 0, 0
    candidate, source = stack(U8, SPAN * SPAN), scene.picture.slots[slot].planes
    left, top = 4 * (16 * scene.mb_x - _WIDTH) + x, 4 * (16 * scene.mb_y - _WIDTH) + y
    interpolate_luma(candidate, SPAN, source, left, top, SPAN, 16 + 2 * _WIDTH)
    return mismatch(scene.template, candidate, SPAN, NO_LIMIT), slot, x, y


@inline
def _better(first: Match, second: Match) -> Match:
    return second if second[0] < first[0] else first


@outline
def _derive(scene: _Scene, slot: int, x: int, y: int) -> Match:
    """Figure 2: the disparity of the block that a motion points to, or the other way round."""
    matched, best = scene.matched[slot], _match(scene, -1, 0, 0)
    if not matched.known:
        return best
    picture = matched.picture
    left = clip(16 * scene.mb_x + ((x + 2) >> 2), 0, 16 * picture.mb_width - 16)
    top = clip(16 * scene.mb_y + ((y + 2) >> 2), 0, 16 * picture.mb_height - 16)
    for row in range(top >> 3, (top + 23) >> 3):
        for column in range(left >> 3, (left + 23) >> 3):
            mb = picture.mbs[mb_index(picture, column >> 1, row >> 1)]
            for list_index in range(2):
                theirs, dx, dy = block_motion(mb, list_index, 2 * (row & 1) + (column & 1))
                if theirs >= 0:
                    best = _better(best, _match(scene, matched.slots[theirs], dx, dy))
    return best


@outline
def _neighbour(scene: _Scene, sides: int, index: int) -> Match:
    slot, x, y = neighbour_motion(scene.picture, scene.mb_x, scene.mb_y, sides, index)
    return _match(scene, slot, x, y)


@outline
def _guess_pair(scene: _Scene) -> tuple[Match, Match]:
    """With no neighbour to go by: depth changes slowly, so the disparity stays what it was."""
    disparity = _derive(scene, scene.nearest_slot, 0, 0)
    if disparity[1] >= 0:
        scene.last_x, scene.last_y = disparity[2], disparity[3]
    # Another block's disparity is good enough to find the motion, but not to take samples by.
    motion = _derive(scene, scene.left_slot, scene.last_x, scene.last_y)
    if motion[1] < 0 and disparity[1] < 0:
        motion = _match(scene, scene.nearest_slot, 0, 0)
    return motion, disparity


@inline
def _choose_pair(scene: _Scene, sides: int) -> tuple[Match, Match]:
    """Return the motion and the disparity that make equation (1) least."""
    spare_motion = spare_disparity = first = second = _match(scene, -1, 0, 0)
    for index in range(NEIGHBOUR_BLOCKS):
        given = _neighbour(scene, sides, index)
        if given[1] == scene.left_slot:
            spare_disparity = _better(spare_disparity, given)
        else:
            spare_motion = _better(spare_motion, given)
    least = NO_LIMIT
    for index in range(NEIGHBOUR_BLOCKS):
        given = _neighbour(scene, sides, index)
        if given[1] < 0:
            continue
        derived = _derive(scene, given[1], given[2], given[3])
        if derived[1] < 0:
            derived = spare_motion if given[1] == scene.left_slot else spare_disparity
        cost = given[0] + (derived[0] if derived[1] >= 0 else given[0])
        if cost < least:
            first, second, least = given, derived, cost
    if first[1] < 0:
        return _guess_pair(scene)
    return (second, first) if first[1] == scene.left_slot else (first, second)


@inline
def _mix(scene: _Scene, motion: Match, disparity: Match) -> None:
    """Equation (4). Both vectors are recorded, for the blocks that will be matched with this."""
    picture, mb_x, mb_y, blocks = scene.picture, scene.mb_x, scene.mb_y, stack(U8, 2, 384)
    for index in range(2):
        _, slot, x, y = disparity if index else motion
        fetch_macroblock(blocks.at(index), picture, mb_x, mb_y, slot, x, y)
        record_motion(picture.mbs[mb_index(picture, mb_x, mb_y)], index, slot, x, y)
    sad_m, sad_d = (motion[0], disparity[0]) if motion[0] + disparity[0] else (1, 1)
    total, mixed = sad_m + sad_d, blocks.at(0)
    for at in range(384):
        mixed[at] = (sad_d * blocks[0, at] + sad_m * blocks[1, at] + (total >> 1)) // total
    write_macroblock(picture.planes, mb_x, mb_y, load(mixed, 256), load(mixed + 256, 128), False)


@inline
def _conceal_macroblock(scene: _Scene, received: int) -> int:
    """Return the path taken."""
    mb_x, mb_y = scene.mb_x, scene.mb_y
    done = TOP * (mb_y > 0) | LEFT * (mb_x > 0)  # received, or concealed by now
    matched = TOP | LEFT if received & TOP and received & LEFT else received
    left, top = 16 * mb_x - _WIDTH, 16 * mb_y - _WIDTH
    cut_template(scene.template, scene.picture.planes, left, top, matched, SPAN)
    motion, disparity = _choose_pair(scene, received | done if received else 0)
    if motion[1] >= 0 and disparity[1] >= 0:
        _mix(scene, motion, disparity)
        return _PAIR
    _, slot, x, y = _better(motion, disparity)
    predict_macroblock(scene.picture, mb_x, mb_y, slot, x, y, False)
    return _DISPARITY if slot == scene.left_slot else _MOTION


@kernel
def _conceal_picture(scene: _Scene, received: Ptr[U8], paths: Ptr[U8]) -> None:
    columns = scene.picture.mb_width
    for address in range(columns * scene.picture.mb_height):
        scene.mb_x, scene.mb_y = address % columns, address // columns
        if not is_received(scene.picture, scene.mb_x, scene.mb_y):
            paths[address] = _conceal_macroblock(scene, received[address])
