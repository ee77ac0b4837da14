"""The luma of an Intra_4x4 candidate. Each block predicts the next, so it is built in place."""

from vtools.h264.encoder.choose.quantise import quantise_block
from vtools.h264.encoder.choose.residual import record_count
from vtools.h264.encoder.distortion import satd_of_each, squared_error
from vtools.h264.encoder.forward import forward_4x4
from vtools.h264.encoder.refresh import at_wave_front
from vtools.h264.encoder.state import COST_MAX, Coder, rate_cost
from vtools.h264.engine.intra_nxn import BLOCK_AVAILABILITY, NXN_NEEDS, predict_4x4
from vtools.h264.engine.macroblock import BLOCK_OFFSET, LUMA_4X4_BLOCK, Z_ORDER
from vtools.h264.engine.neighbours import predicted_intra_mode
from vtools.h264.engine.planes import macroblock_at
from vtools.h264.engine.residual import add_residual_4x4
from vtools.h264.engine.scaling import level_scale_4x4
from vtools.h264.engine.transform import TRANSPOSE_4X4
from vtools.jit import (
    I16,
    I32,
    U8,
    Const,
    Ptr,
    Vec,
    clear,
    inline,
    load,
    load_block,
    outline,
    select,
    splat,
    stack,
    store,
    store_block,
    table,
)

NEVER = 1 << 24
_MODES = table(I32, range(16))
_NEEDS = table(I32, [*NXN_NEEDS.values, *[NEVER] * 7])
_READS_TOP_RIGHT = table(I32, [mode in (3, 7) for mode in range(16)])
HEADER_BITS = 8  # about those of mb_type, the chroma mode and coded_block_pattern
_TRIAL_MARGIN = 1.4
_HEAD_START = 4  # blocks, in judging from the first blocks whether the rest can still win


@inline
def mode_bits(mode: int, predicted: int) -> int:
    return 1 if mode == predicted else 4


@inline
def _ranked_modes(
    c: Coder, source: Vec, predictions: Ptr[U8], block: int, available: int, predicted: int
) -> Vec:
    """Return 16 * estimate + mode, for each mode."""
    modes = load(_MODES, 16)
    satds = satd_of_each(source, predictions, 16)
    satds += select(modes == predicted, 0, splat(I32, 16, rate_cost(c, 3)))
    missing = load(_NEEDS, 16) & ~available
    if block == 3 and at_wave_front(c):
        missing |= load(_READS_TOP_RIGHT, 16)
    return select(missing != 0, NEVER, satds << 4) | modes


@inline
def _code_block(c: Coder, block: int, samples: Ptr[U8], stride: int, entropy: Const) -> float:
    """Choose a block's mode and levels, leave its prediction at `samples`, and return its cost."""
    mb, offset = c.trial.mb, BLOCK_OFFSET[block]
    predictions, coefficients, levels = stack(U8, 256), stack(I16, 64), stack(I16, 64)
    available = BLOCK_AVAILABILITY[0, mb.available, block]
    predicted = predicted_intra_mode(c.around, mb, block)
    source = load_block(c.source + offset, 16, 4, 4)
    clear(predictions + 144, 112)  # nine modes are ranked as sixteen, to fill the vectors
    predict_4x4(predictions, samples, stride, available)
    ranks = _ranked_modes(c, source, predictions, block, available, predicted)
    context = entropy.block_context(c, mb, LUMA_4X4_BLOCK, block)
    best, best_count, limit = COST_MAX, 0, ranks.min() * _TRIAL_MARGIN
    for _ in range(c.preset.intra_trials):
        rank = ranks.min()
        if rank > limit:
            break
        ranks, mode = select(ranks == rank, NEVER, ranks), rank & 15
        prediction = load(predictions + 16 * mode, 16)
        store_block(coefficients, 16, 4, forward_4x4(source, prediction, TRANSPOSE_4X4))
        clear(levels, 64)
        cost, count = quantise_block(
            c, context, LUMA_4X4_BLOCK, mb.qp, coefficients, levels, entropy
        )
        cost += squared_error(source, prediction) + c.lambda_mode * mode_bits(mode, predicted)
        if cost < best:
            best, best_count, mb.intra_modes[block] = cost, count, mode
            store_block(c.trial.levels + offset, 16, 4, load_block(levels, 16, 4, 4))
    record_count(mb, block, best_count)
    store_block(samples, stride, 4, load(predictions + 16 * mb.intra_modes[block], 16))
    return best


@outline
def code_4x4_luma(c: Coder, entropy: Const) -> bool:
    """Return False as soon as the trial is unlikely to win."""
    mb, stride = c.trial.mb, c.picture.planes.stride
    luma, _ = macroblock_at(c.picture.planes, c.mb_x, c.mb_y)
    level_scale = level_scale_4x4(c.picture.settings[c.settings], 0, mb.qp)
    cost = c.lambda_mode * HEADER_BITS
    for index in range(16):
        block = Z_ORDER[index]
        samples = luma + 4 * ((block >> 2) * stride + (block & 3))
        cost += _code_block(c, block, samples, stride, entropy)
        if 16 * cost > c.best.cost * min(index + 1 + _HEAD_START, 16):
            return False
        if mb.total_coeff[block]:
            mb.cbp |= 1 << (index >> 2)
            add_residual_4x4(samples, stride, c.trial.levels + BLOCK_OFFSET[block], level_scale)
    store(c.trial.samples, load_block(luma, stride, 16, 16))
    return True
