"""`dmve-neighbors`: DMVE among the neighbours' vectors, the baseline of Chung and Kim."""

import numpy as np

from vtools.conceal.damage import Damage, Paths
from vtools.conceal.fill.temporal import predict_macroblock
from vtools.conceal.matching.template import NO_LIMIT, SPAN, Template, cut_template, mismatch
from vtools.conceal.neighbours.motion import NEIGHBOUR_BLOCKS, neighbour_motion
from vtools.conceal.neighbours.sides import BOTTOM, LEFT, TOP, received_sides
from vtools.h264.engine.interpolation import interpolate_luma
from vtools.h264.engine.picture_data import PictureData
from vtools.jit import U8, Ptr, kernel, pointer, stack


def conceal(damage: Damage) -> Paths:
    sides, moved = received_sides(damage.lost), np.zeros(damage.lost.shape, np.uint8)
    template = Template(width=damage.options.template_width)
    _try_neighbours(damage.picture.data, pointer(sides), template, pointer(moved))
    damage.predict(moved == 0)
    return {"motion": moved != 0, "copy": damage.lost & (moved == 0)}


@kernel
def _try_neighbours(
    picture: PictureData, sides: Ptr[U8], template: Template, moved: Ptr[U8]
) -> None:
    candidate = stack(U8, SPAN * SPAN)
    for address in range(picture.mb_width * picture.mb_height):
        matched = sides[address] & (TOP | LEFT | BOTTOM)
        if not matched:
            continue
        mb_x, mb_y = address % picture.mb_width, address // picture.mb_width
        left, top = 16 * mb_x - template.width, 16 * mb_y - template.width
        cut_template(template, picture.planes, left, top, matched, SPAN)
        least = NO_LIMIT
        for index in range(NEIGHBOUR_BLOCKS):
            slot, x, y = neighbour_motion(picture, mb_x, mb_y, sides[address], index)
            if slot < 0:
                continue
            source = picture.slots[slot].planes
            interpolate_luma(candidate, SPAN, source, 4 * left + x, 4 * top + y, SPAN, SPAN)
            cost = mismatch(template, candidate, SPAN, least)
            if cost < least:
                least, moved[address] = cost, 1
                predict_macroblock(picture, mb_x, mb_y, slot, x, y, False)
