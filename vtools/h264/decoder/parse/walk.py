"""The walk of a slice through the macroblocks of its slice group (8.2.2.8)."""

from vtools.h264.decoder.parse.state import Slice
from vtools.h264.engine.macroblock import Macroblock
from vtools.h264.engine.neighbours import find_neighbours, start_neighbours
from vtools.h264.engine.picture_data import mb_index, prefetch_record
from vtools.jit import inline


@inline
def start_slice(s: Slice, first_mb: int) -> None:
    start_neighbours(s.around)
    s.failed = s.overlaps = False
    s.mb_address = first_mb
    s.mb_x, s.mb_y = first_mb % s.picture.mb_width, first_mb // s.picture.mb_width


@inline
def enter_macroblock(s: Slice) -> bool:
    """Claim the current macroblock and find its neighbours, unless the slice has failed."""
    picture = s.picture
    if s.failed or s.mb_y >= picture.mb_height:
        s.failed = True
        return False
    index = mb_index(picture, s.mb_x, s.mb_y)
    if picture.slice_ids[index]:
        s.failed = s.overlaps = True
        return False
    picture.slice_ids[index] = s.slice_id
    prefetch_record(picture, index)
    find_neighbours(s.around, picture, index, s.slice_id)
    return True


@inline
def stop_at_gap(s: Slice) -> bool:
    """Give up the current macroblock, which the bits before the gap do not determine."""
    s.picture.slice_ids[mb_index(s.picture, s.mb_x, s.mb_y)] = 0
    return True


@inline
def current_macroblock(s: Slice) -> Macroblock:
    return s.picture.mbs[mb_index(s.picture, s.mb_x, s.mb_y)]


@inline
def advance(s: Slice) -> None:
    group = s.slice_groups[s.mb_address]
    while True:
        s.mb_address += 1
        s.mb_x += 1
        if s.mb_x == s.picture.mb_width:
            s.mb_x, s.mb_y = 0, s.mb_y + 1
        if s.mb_y == s.picture.mb_height or s.slice_groups[s.mb_address] == group:
            return
