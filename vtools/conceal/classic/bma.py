"""`bma`: boundary matching as in the JM, which is REF-EC in section II.4 of Jung et al."""

from vtools.conceal.classic import copy
from vtools.conceal.damage import Damage, Paths
from vtools.conceal.fill import spatial
from vtools.conceal.fill.temporal import predict_macroblock
from vtools.conceal.neighbours.motion import NEIGHBOUR_BLOCKS, neighbour_motion
from vtools.conceal.neighbours.sides import BOTTOM, LEFT, RIGHT, TOP
from vtools.conceal.neighbours.status import (
    CONCEALED,
    MISSING,
    RECEIVED,
    inward,
    sides_at_least,
    status_map,
)
from vtools.h264.engine.interpolation import interpolate_luma
from vtools.h264.engine.macroblock import PCM
from vtools.h264.engine.picture_data import PictureData
from vtools.h264.engine.planes import macroblock_at
from vtools.jit import U8, Ptr, inline, kernel, load, load_block, outline, sad, stack


def conceal(damage: Damage) -> Paths:
    if damage.lost.all():
        return copy.conceal(damage)
    if (damage.picture.mbs["kind"][~damage.lost] <= PCM).all():
        return spatial.conceal(damage)
    status = status_map(damage.lost)
    while _sweep(damage.picture.data, status, damage.slots[0]):
        pass
    return {"motion": damage.lost}


@outline
def _side_mismatch(
    picture: PictureData, mb_x: int, mb_y: int, sides: int, slot: int, x: int, y: int
) -> int:
    """Equation (1), with absolute differences."""
    block, source, stride = stack(U8, 256), picture.slots[slot].planes, picture.planes.stride
    interpolate_luma(block, 16, source, 64 * mb_x + x, 64 * mb_y + y, 16, 16)
    hole, cost = macroblock_at(picture.planes, mb_x, mb_y)[0], 0
    if sides & TOP:
        cost += sad(load(block, 16), load(hole - stride, 16))
    if sides & BOTTOM:
        cost += sad(load(block + 240, 16), load(hole + 16 * stride, 16))
    if sides & LEFT:
        cost += sad(load_block(block, 16, 1, 16), load_block(hole - 1, stride, 1, 16))
    if sides & RIGHT:
        cost += sad(load_block(block + 15, 16, 1, 16), load_block(hole + 16, stride, 1, 16))
    return cost


@inline
def _match(picture: PictureData, mb_x: int, mb_y: int, sides: int, nearest: int) -> None:
    best = nearest, 0, 0
    least = _side_mismatch(picture, mb_x, mb_y, sides, nearest, 0, 0)
    for index in range(NEIGHBOUR_BLOCKS):
        slot, x, y = neighbour_motion(picture, mb_x, mb_y, sides, index)
        if slot >= 0:
            cost = _side_mismatch(picture, mb_x, mb_y, sides, slot, x, y)
            if cost < least:
                least, best = cost, (slot, x, y)
    predict_macroblock(picture, mb_x, mb_y, best[0], best[1], best[2], False)


@kernel
def _sweep(picture: PictureData, status: Ptr[U8], nearest: int) -> int:
    """Fill each macroblock that has a neighbour to go by. Return how many must wait for one."""
    columns, rows = picture.mb_width, picture.mb_height
    waiting, pitch = 0, columns + 2
    for step in range(columns * rows):
        mb_x, mb_y = inward(step // rows, columns), inward(step % rows, rows)
        here = status + mb_y * pitch + mb_x
        if here[0] != MISSING:
            continue
        sides = sides_at_least(here, pitch, RECEIVED)
        if sides == 0:
            sides = sides_at_least(here, pitch, CONCEALED)
        if sides == 0:
            waiting += 1
            continue
        _match(picture, mb_x, mb_y, sides, nearest)
        here[0] = CONCEALED
    return waiting
