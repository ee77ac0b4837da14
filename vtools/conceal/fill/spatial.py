"""Weighted spatial interpolation, for pictures that have no reference.

Wang, Hannuksela, Varsa, Hourunranta and Gabbouj: The error concealment feature in the H.26L
test model.
"""

from vtools.conceal.damage import Damage, Paths
from vtools.conceal.neighbours.sides import BOTTOM, LEFT, RIGHT, TOP
from vtools.conceal.neighbours.status import (
    CONCEALED,
    MISSING,
    RECEIVED,
    inward,
    sides_at_least,
    status_map,
)
from vtools.h264.engine.planes import Planes, macroblock_at
from vtools.jit import U8, Ptr, kernel, outline


def conceal(damage: Damage) -> Paths:
    if damage.lost.all():
        return {"grey": damage.lost}
    rows, columns = damage.lost.shape
    status = status_map(damage.lost)
    while _sweep(damage.picture.planes, status, columns, rows):
        pass
    return {"spatial": damage.lost}


@outline
def _interpolate(block: Ptr[U8], stride: int, size: int, sides: int) -> None:
    for y in range(size):
        top = size - y if sides & TOP else 0
        bottom = y + 1 if sides & BOTTOM else 0
        row = block + y * stride
        for x in range(size):
            left = size - x if sides & LEFT else 0
            right = x + 1 if sides & RIGHT else 0
            total = top * block[x - stride] + bottom * block[x + size * stride]
            total += left * row[-1] + right * row[size]
            row[x] = total // (top + bottom + left + right)


@kernel
def _sweep(planes: Planes, status: Ptr[U8], columns: int, rows: int) -> int:
    """Fill each macroblock that has a neighbour to go by. Return how many must wait for one."""
    waiting, pitch = 0, columns + 2
    for step in range(columns * rows):
        mb_x, mb_y = inward(step // rows, columns), inward(step % rows, rows)
        here = status + mb_y * pitch + mb_x
        if here[0] != MISSING:
            continue
        sides = sides_at_least(here, pitch, RECEIVED)
        if sides.bit_count() < 2:
            sides = sides_at_least(here, pitch, CONCEALED)
        if sides == 0:
            waiting += 1
            continue
        luma, chroma = macroblock_at(planes, mb_x, mb_y)
        _interpolate(luma, planes.stride, 16, sides)
        _interpolate(chroma, planes.stride, 8, sides)
        _interpolate(chroma + (planes.stride >> 1), planes.stride, 8, sides)
        here[0] = CONCEALED
    return waiting
