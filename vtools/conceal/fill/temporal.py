"""Kernels that write a lost macroblock's samples and its record."""

from vtools.h264.engine.interpolation import interpolate_chroma, interpolate_luma
from vtools.h264.engine.macroblock import LOST, Macroblock, start_macroblock
from vtools.h264.engine.picture_data import PictureData, mb_index
from vtools.h264.engine.planes import Planes, macroblock_at
from vtools.jit import (
    I8,
    I16,
    I32,
    U8,
    Ptr,
    Vec,
    average,
    inline,
    kernel,
    load,
    load_block,
    outline,
    splat,
    stack,
    store,
    store_block,
    vector,
)

GREY = 128


@inline
def is_received(picture: PictureData, mb_x: int, mb_y: int) -> bool:
    """The position may lie one macroblock outside the picture."""
    return picture.slice_ids[mb_index(picture, mb_x, mb_y)] != 0


@inline
def write_macroblock(
    planes: Planes, mb_x: int, mb_y: int, luma: Vec, chroma: Vec, mix: bool
) -> None:
    """`chroma` has a row of Cb, then that of Cr, and so on: half a stride apart in the planes."""
    luma_target, chroma_target = macroblock_at(planes, mb_x, mb_y)
    if mix:
        luma = average(luma, load_block(luma_target, planes.stride, 16, 16))
        chroma = average(chroma, load_block(chroma_target, planes.stride >> 1, 8, 16))
    store_block(luma_target, planes.stride, 16, luma)
    store_block(chroma_target, planes.stride >> 1, 8, chroma)


@kernel
def blank_lost(picture: PictureData) -> None:
    for mb_y in range(picture.mb_height):
        for mb_x in range(picture.mb_width):
            if not is_received(picture, mb_x, mb_y):
                start_macroblock(picture.mbs[mb_index(picture, mb_x, mb_y)], LOST, 0, 0)
                luma, chroma = splat(U8, 256, GREY), splat(U8, 128, GREY)
                write_macroblock(picture.planes, mb_x, mb_y, luma, chroma, False)


@outline
def fetch_macroblock(
    target: Ptr[U8], picture: PictureData, mb_x: int, mb_y: int, slot: int, x: int, y: int
) -> None:
    """Write a prediction's 256 luma samples, and then its 128 of chroma."""
    source = picture.slots[slot].planes
    interpolate_luma(target, 16, source, 64 * mb_x + x, 64 * mb_y + y, 16, 16)
    interpolate_chroma(target + 256, 16, source, 64 * mb_x + x, 64 * mb_y + y, 8, 8)


@inline
def record_motion(mb: Macroblock, list_index: int, slot: int, x: int, y: int) -> None:
    store(mb.ref_idx.at(list_index), splat(I8, 4, 0))  # no list says which index it had
    store(mb.ref_slot.at(list_index), splat(I8, 4, slot))
    store(mb.mv.at(list_index), vector(I16, x, y).tile(16))


@outline
def predict_macroblock(
    picture: PictureData, mb_x: int, mb_y: int, slot: int, x: int, y: int, mix: bool
) -> None:
    """Fill a macroblock from a slot, and record the motion unless it is mixed in."""
    block = stack(U8, 384)
    fetch_macroblock(block, picture, mb_x, mb_y, slot, x, y)
    write_macroblock(picture.planes, mb_x, mb_y, load(block, 256), load(block + 256, 128), mix)
    if not mix:
        record_motion(picture.mbs[mb_index(picture, mb_x, mb_y)], 0, slot, x, y)


@kernel
def predict_macroblocks(picture: PictureData, motion: Ptr[I16], slots: Ptr[I32], mix: bool) -> None:
    """`motion` has (reference, x, y) for each macroblock. A negative reference skips it."""
    for mb_y in range(picture.mb_height):
        for mb_x in range(picture.mb_width):
            entry = motion + 3 * (mb_y * picture.mb_width + mb_x)
            if entry[0] >= 0:
                predict_macroblock(picture, mb_x, mb_y, slots[entry[0]], entry[1], entry[2], mix)
