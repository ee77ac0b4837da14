"""The syntax elements under CABAC (9.3.2, 9.3.3.1), and what they cost."""

from vtools.h264.encoder.state import Coder
from vtools.h264.encoder.write import cabac_blocks, cabac_types
from vtools.h264.encoder.write.bins import (
    BIT,
    bypass,
    decision,
    exp_golomb,
    go_on,
    start_engine,
    terminate,
)
from vtools.h264.encoder.write.bits import put
from vtools.h264.engine import cabac_contexts as inc, cabac_tables as ctx
from vtools.h264.engine.macroblock import Macroblock
from vtools.h264.syntax.slice_header import B_SLICE, I_SLICE
from vtools.jit import inline, outline

HIGH = True
"""CABAC comes with the High profile's other tools: the 8x8 transform, and B slices."""
MAX_LEVEL = 16383

block_context, empty_block_bits = cabac_blocks.block_context, cabac_blocks.empty_block_bits
residual_block, choose_levels = cabac_blocks.residual_block, cabac_blocks.choose_levels
intra_mb_type, inter_mb_type = cabac_types.intra_mb_type, cabac_types.inter_mb_type
sub_mb_type = cabac_types.sub_mb_type

_LONGEST_MVD_PREFIX = 9


@inline
def start_slice_data(c: Coder) -> None:
    w = c.writer
    padding = -w.pending_count & 7
    put(w, padding, (1 << padding) - 1)
    model = 0 if c.slice_type == I_SLICE else 1 + c.cabac_init_idc
    ctx.start_contexts(c.contexts, model, c.slice_qp)
    start_engine(w)
    w.after_macroblock = False


@inline
def end_slice_data(c: Coder) -> None:
    terminate(c.writer)


@inline
def start_counting(c: Coder) -> None:
    """Until `stop_counting`, elements leave no trace but their cost."""
    c.writer.counting, c.writer.count = True, 0


@inline
def stop_counting(c: Coder) -> float:
    c.writer.counting = False
    return c.writer.count / BIT


@inline
def mb_skip(c: Coder, skipped: bool) -> None:
    """The end_of_slice_flag before it waits until here, as only now is it known to be 0."""
    w = c.writer
    if w.after_macroblock:
        go_on(w)
    w.after_macroblock |= not w.counting
    if c.slice_type != I_SLICE:
        offset = ctx.SKIP_B if c.slice_type == B_SLICE else ctx.SKIP_P
        decision(c, offset + inc.skip_increment(c.around), skipped)


@inline
def resume_after_pcm(c: Coder) -> None:
    if c.writer.counting:
        c.writer.count += (BIT - 1) * 8 * 384  # the samples were counted in whole bits
    else:
        start_engine(c.writer)


@inline
def transform_size_8x8_flag(c: Coder, mb: Macroblock) -> None:
    decision(c, ctx.TRANSFORM_8X8 + inc.transform_increment(c.around), mb.transform_8x8)


@inline
def intra_mode(c: Coder, mode: int, predicted: int) -> None:
    decision(c, ctx.PREDICTED_MODE, mode == predicted)
    for bit in range(3 if mode != predicted else 0):
        decision(c, ctx.REMAINING_MODE, (mode - (mode > predicted)) >> bit & 1)


@outline
def _put_unary(c: Coder, first: int, second: int, last: int, most: int, value: int) -> None:
    """A count of up to `most`. After its first bin, the context steps from `second` to `last`."""
    decision(c, first, value > 0)
    for passed in range(1, min(value + 1, most)):
        decision(c, min(second + passed - 1, last), value > passed)


@inline
def intra_chroma_pred_mode(c: Coder, mode: int) -> None:
    later = ctx.CHROMA_MODE + 3
    _put_unary(c, ctx.CHROMA_MODE + inc.chroma_mode_increment(c.around), later, later, 3, mode)


@inline
def ref_idx(c: Coder, mb: Macroblock, list_index: int, x: int, y: int, ref: int) -> None:
    first = ctx.REF_IDX + inc.ref_idx_increment(c.around, mb, list_index, x, y)
    _put_unary(c, first, ctx.REF_IDX + 4, ctx.REF_IDX + 5, 32, ref)


@inline
def _put_mvd_component(c: Coder, offset: int, increment: int, value: int) -> None:
    _put_unary(c, offset + increment, offset + 3, offset + 6, _LONGEST_MVD_PREFIX, abs(value))
    if abs(value) >= _LONGEST_MVD_PREFIX:
        exp_golomb(c.writer, abs(value) - _LONGEST_MVD_PREFIX, 3)
    if value:
        bypass(c.writer, 1, value < 0)


@inline
def mvd(
    c: Coder, mb: Macroblock, list_index: int, area: tuple[int, int, int, int], dx: int, dy: int
) -> None:
    across, down = inc.mvd_increments(c.around, mb, list_index, area[0], area[1])
    _put_mvd_component(c, ctx.MVD_X, across, dx)
    _put_mvd_component(c, ctx.MVD_Y, down, dy)
    inc.keep_mvd(mb, list_index, area, dx, dy)


@inline
def coded_block_pattern(c: Coder, mb: Macroblock) -> None:
    for quadrant in range(4):
        context = ctx.CBP_LUMA + inc.cbp_luma_increment(c.around, mb.cbp, quadrant)
        decision(c, context, mb.cbp >> quadrant & 1)
    for index in range(2 if mb.cbp >> 4 else 1):
        decision(c, ctx.CBP_CHROMA + inc.cbp_chroma_increment(c.around, index), mb.cbp >> 4 > index)


@inline
def mb_qp_delta(c: Coder, delta: int) -> None:
    first, code = ctx.QP_DELTA + c.qp_changed, 2 * abs(delta) - (delta > 0)  # table 9-3
    _put_unary(c, first, ctx.QP_DELTA + 2, ctx.QP_DELTA + 3, 53, code)
