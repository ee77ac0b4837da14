"""A second look at the best candidate, once it is known to be an inter one."""

from vtools.h264.encoder.choose.inter import try_transform
from vtools.h264.encoder.choose.search import RING, Search, is_allowed, start_search
from vtools.h264.encoder.state import Coder
from vtools.h264.encoder.write.macroblock_layer import sent_reference
from vtools.h264.engine.macroblock import (
    INTER,
    PARTITION_COUNT,
    Macroblock,
    mv_of,
    pack_mv,
    partition_area,
    unpack_mv,
)
from vtools.h264.engine.motion import predict_mv, set_mv
from vtools.jit import Const, clear, copy, inline, local, outline


@inline
def _is_among(dx: int, dy: int, moves: int) -> bool:
    """Whether a move is none, or one of the first 4 or 8 of the ring."""
    return 4 * (dx * dx + dy * dy) <= moves


@inline
def _refine_partition(
    c: Coder, motion: Macroblock, list_index: int, index: int, entropy: Const
) -> bool:
    """Try the predicted vector and those around the present one, keeping the best."""
    x, y, width, height = area = partition_area(motion.partition, index)
    ref, s = sent_reference(motion, list_index, x, y), local(Search)
    if ref < 0:
        return False
    predicted = predict_mv(c.around, motion, list_index, x, y, width, height, ref)
    start_search(s, c, c.lists[list_index, ref], area, predicted)
    start = best = mv_of(motion, list_index, 4 * y + x)
    start_x, start_y = unpack_mv(start)
    for point in range(c.preset.rd_refine_points + 1):
        mv_x, mv_y = unpack_mv(predicted)
        if point < c.preset.rd_refine_points:
            mv_x, mv_y = start_x + RING[point, 0], start_y + RING[point, 1]
        elif _is_among(mv_x - start_x, mv_y - start_y, c.preset.rd_refine_points):
            break
        if is_allowed(s, mv_x, mv_y):
            set_mv(motion, list_index, x, y, width, height, pack_mv(mv_x, mv_y))
            if try_transform(c, motion, motion.transform_8x8, entropy):
                best = pack_mv(mv_x, mv_y)
    set_mv(motion, list_index, x, y, width, height, best)
    return best != start


@outline
def refine_inter(c: Coder, entropy: Const) -> None:
    """Try the 4x4 transform, and move the vectors to where their true cost is least."""
    motion = local(Macroblock)
    copy(motion, c.best.mb)
    motion.cbp = motion.coded = 0
    clear(motion.total_coeff, 24)
    if entropy.HIGH and motion.transform_8x8:
        motion.transform_8x8 = not try_transform(c, motion, False, entropy)
    for _ in range(c.preset.rd_refine_rounds if motion.kind == INTER else 0):
        moved = False
        for index in range(PARTITION_COUNT[motion.partition]):
            for list_index in range(2):
                moved |= _refine_partition(c, motion, list_index, index, entropy)
        if not moved:
            return
