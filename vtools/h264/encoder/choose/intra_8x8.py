"""The luma of an Intra_8x8 candidate. Each block predicts the next, so it is built in place."""

from vtools.h264.encoder.choose.intra_4x4 import HEADER_BITS, NEVER, mode_bits
from vtools.h264.encoder.choose.residual_8x8 import quantise_8x8, record_8x8
from vtools.h264.encoder.distortion import band_satd, load_band, squared_error
from vtools.h264.encoder.state import COST_MAX, Coder, rate_cost
from vtools.h264.engine.intra_nxn import BLOCK_AVAILABILITY, NXN_NEEDS, predict_8x8
from vtools.h264.engine.macroblock import BLOCK_OFFSET, Z_ORDER
from vtools.h264.engine.neighbours import predicted_intra_mode
from vtools.h264.engine.planes import macroblock_at
from vtools.h264.engine.residual import add_residual_8x8
from vtools.jit import (
    I8,
    I16,
    I32,
    U8,
    Const,
    Ptr,
    Vec,
    inline,
    load,
    load_block,
    outline,
    select,
    splat,
    stack,
    store,
    store_block,
)

_TRIAL_MARGIN = 1.25


@inline
def _ranked_modes(
    c: Coder, source: Ptr[U8], predictions: Ptr[U8], available: int, predicted: int
) -> Vec:
    """Return 16 * estimate + mode, for each mode."""
    ranks, band = stack(I32, 16), load_band(source, 16, 8)
    store(ranks, splat(I32, 16, NEVER))
    for mode in range(9):
        if not NXN_NEEDS[mode] & ~available:
            satd = band_satd(band, load_band(predictions + 64 * mode, 8, 8)).sum()
            ranks[mode] = (satd + rate_cost(c, mode_bits(mode, predicted))) << 4 | mode
    return load(ranks, 16)


@inline
def _code_block(c: Coder, quadrant: int, samples: Ptr[U8], stride: int, entropy: Const) -> float:
    """Choose a block's mode and levels, reconstruct it at `samples`, and return its cost."""
    mb, block = c.trial.mb, Z_ORDER[4 * quadrant]
    source, kept = c.source + BLOCK_OFFSET[block], c.trial.levels + BLOCK_OFFSET[block]
    predictions, levels = stack(U8, 9 * 64), stack(I16, 128)
    available = BLOCK_AVAILABILITY[1, mb.available, block]
    predicted = predicted_intra_mode(c.around, mb, block)
    predict_8x8(predictions, samples, stride, available)
    ranks = _ranked_modes(c, source, predictions, available, predicted)
    best, best_count, best_mode, limit = COST_MAX, 0, 0, ranks.min() * _TRIAL_MARGIN
    for _ in range(c.preset.intra_trials):
        rank = ranks.min()
        if rank > limit:
            break
        ranks, mode = select(ranks == rank, NEVER, ranks), rank & 15
        cost, count = quantise_8x8(c, source, predictions + 64 * mode, 8, levels, entropy)
        cost += squared_error(load_block(source, 16, 8, 8), load(predictions + 64 * mode, 64))
        cost += c.lambda_mode * mode_bits(mode, predicted)
        if cost < best:
            best, best_count, best_mode = cost, count, mode
            store_block(kept, 16, 8, load_block(levels, 16, 8, 8))
    store_block(mb.intra_modes + block, 4, 2, splat(I8, 4, best_mode))
    store_block(samples, stride, 8, load(predictions + 64 * best_mode, 64))
    if best_count:
        record_8x8(mb, quadrant, block, best_count)
        add_residual_8x8(samples, stride, kept, c.picture.settings[c.settings], mb)
    return best


@outline
def code_8x8_luma(c: Coder, entropy: Const) -> bool:
    """Return False as soon as the trial is unlikely to win."""
    stride = c.picture.planes.stride
    luma, _ = macroblock_at(c.picture.planes, c.mb_x, c.mb_y)
    c.trial.mb.transform_8x8, cost = True, c.lambda_mode * HEADER_BITS
    for quadrant in range(4):
        samples = luma + 8 * ((quadrant >> 1) * stride + (quadrant & 1))
        cost += _code_block(c, quadrant, samples, stride, entropy)
        if 4 * cost > c.best.cost * min(quadrant + 2, 4):
            return False
    store(c.trial.samples, load_block(luma, stride, 16, 16))
    return True
