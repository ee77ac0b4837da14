"""What a spatial layer takes from the one below: its samples and its motion, at twice the size."""

from vtools.h264.engine.macroblock import start_macroblock
from vtools.h264.engine.picture_data import MAX_SLOTS, PictureData, mb_index
from vtools.h264.picture import Picture
from vtools.jit import I8, I16, I32, kernel, lanes, load_block, shuffle, splat, store
from vtools.layers.resample import double

_SPREAD = lanes(2 * (y // 2) + x // 2 for y in range(4) for x in range(4))


def enlarge(target: Picture, samples: Picture) -> None:
    double(target.planes, samples.planes)
    target.extend_borders()


@kernel
def enlarge_motion(target: PictureData, lower: PictureData) -> None:
    """Make a macroblock of each quadrant. Both layers have the same lists, so ref_idx stays.

    Where the layer below had to send its motion, the neighbours did not predict it there, and will
    not here. So this is the `motion_override` of skipped and direct macroblocks.
    """
    for slot in range(MAX_SLOTS):
        target.slots[slot].poc = lower.slots[slot].poc
    for mb_y in range(target.mb_height):
        for mb_x in range(target.mb_width):
            index, lower_index = mb_index(target, mb_x, mb_y), mb_index(lower, mb_x >> 1, mb_y >> 1)
            mb, below = target.mbs[index], lower.mbs[lower_index]
            target.slice_ids[index] = lower.slice_ids[lower_index]
            x, y = mb_x & 1, mb_y & 1
            start_macroblock(mb, below.kind, 0, 0)
            mb.direct = 15 * (below.direct >> 2 * y + x & 1)
            for list_index in range(2):
                store(mb.ref_idx.at(list_index), splat(I8, 4, below.ref_idx[list_index, 2 * y + x]))
                store(
                    mb.ref_slot.at(list_index), splat(I8, 4, below.ref_slot[list_index, 2 * y + x])
                )
                vectors = load_block(below.mv.at(list_index, 8 * y + 2 * x).view(I32), 4, 2, 2)
                store(mb.mv.at(list_index), 2 * shuffle(vectors, _SPREAD).view(I16))
