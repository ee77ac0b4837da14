"""The vectors next to a lost macroblock, as figure 5 of Jung et al. takes them."""

from vtools.conceal.neighbours.sides import BOTTOM, LEFT, RIGHT, TOP
from vtools.h264.engine.macroblock import Macroblock
from vtools.h264.engine.picture_data import PictureData, mb_index
from vtools.jit import I8, inline, table

NEIGHBOUR_BLOCKS = 8

_BLOCKS = table(
    I8,
    [
        *((TOP, 0, -1, quadrant) for quadrant in (2, 3)),
        *((LEFT, -1, 0, quadrant) for quadrant in (1, 3)),
        *((BOTTOM, 0, 1, quadrant) for quadrant in (0, 1)),
        *((RIGHT, 1, 0, quadrant) for quadrant in (0, 2)),
    ],
)


@inline
def neighbour_motion(
    picture: PictureData, mb_x: int, mb_y: int, sides: int, index: int
) -> tuple[int, int, int]:
    """Return (slot, x, y) of one of the 8x8 blocks that touch the macroblock.

    The slot is negative if the block is not on one of `sides`, or has no motion.
    """
    side, quadrant = _BLOCKS[index, 0], _BLOCKS[index, 3]
    if not sides & side:
        return -1, 0, 0
    mb = picture.mbs[mb_index(picture, mb_x + _BLOCKS[index, 1], mb_y + _BLOCKS[index, 2])]
    return block_motion(mb, int(mb.ref_slot[0, quadrant] < 0), quadrant)


@inline
def block_motion(mb: Macroblock, list_index: int, quadrant: int) -> tuple[int, int, int]:
    """Return the slot and the mean vector of an 8x8 block."""
    mv = mb.mv.at(list_index, 4 * (quadrant & 2) + 2 * (quadrant & 1))
    x, y = mv[0] + mv[2] + mv[8] + mv[10], mv[1] + mv[3] + mv[9] + mv[11]
    return mb.ref_slot[list_index, quadrant], (x + 2) >> 2, (y + 2) >> 2
