"""The intra candidates of a macroblock."""

from vtools.h264.encoder.choose.intra_4x4 import code_4x4_luma
from vtools.h264.encoder.choose.intra_8x8 import code_8x8_luma
from vtools.h264.encoder.choose.residual import code_16x16_luma, code_chroma
from vtools.h264.encoder.choose.search import SATD_MAX
from vtools.h264.encoder.choose.trial import weigh_trial
from vtools.h264.encoder.distortion import satd
from vtools.h264.encoder.refresh import at_wave_front
from vtools.h264.encoder.state import Coder, rate_cost
from vtools.h264.encoder.write.bits import ue_length
from vtools.h264.engine.intra import CHROMA_MODES, NEEDS, predict_16x16, predict_chroma
from vtools.h264.engine.macroblock import (
    CHROMA,
    CHROMA_BITS,
    INTER_TYPES,
    INTRA_16X16,
    INTRA_NXN,
    LUMA_BITS,
    PCM,
    is_intra,
    start_macroblock,
)
from vtools.h264.engine.neighbours import intra_availability
from vtools.h264.engine.planes import macroblock_at
from vtools.jit import U8, Const, Ptr, copy, inline, outline, splat, stack, store

_PCM_BITS = 8 * 384


@inline
def _satd_16x16(c: Coder, available: int, predictions: Ptr[U8], satds: Ptr[int]) -> int:
    """Make all four predictions, and return the least of their estimates."""
    planes = c.picture.planes
    luma, _ = macroblock_at(planes, c.mb_x, c.mb_y)
    for mode in range(4):
        satds[mode] = SATD_MAX
        if not NEEDS[mode] & ~available:
            prediction = predictions + CHROMA * mode
            predict_16x16(prediction, 16, luma, planes.stride, mode, available)
            bits = ue_length(INTER_TYPES[c.slice_type] + 1 + mode)
            satds[mode] = satd(c.source, prediction, 16) + rate_cost(c, bits)
    return min(satds[0], satds[1], satds[2], satds[3])


@inline
def _choose_chroma_mode(c: Coder, available: int, prediction: Ptr[U8]) -> int:
    planes, other = c.picture.planes, stack(U8, 128)
    _, chroma = macroblock_at(planes, c.mb_x, c.mb_y)
    best, best_mode = SATD_MAX, 0
    for mode in range(4):
        if not NEEDS[CHROMA_MODES[mode]] & ~available:
            predict_chroma(other, 16, chroma, planes.stride, mode, available)
            cost = satd(c.source + CHROMA, other, 8) + rate_cost(c, ue_length(mode))
            if cost < best:
                best, best_mode = cost, mode
                copy(prediction, other, 128)
    return best_mode


@inline
def _start_trial(c: Coder, kind: int, available: int) -> None:
    start_macroblock(c.trial.mb, kind, c.qp, c.settings)
    c.trial.mb.available = available


@inline
def _finish_trial(c: Coder, chroma_mode: int, prediction: Ptr[U8], entropy: Const) -> None:
    c.trial.mb.chroma_mode = chroma_mode
    copy(c.trial.samples + CHROMA, prediction, 128)
    code_chroma(c, entropy)
    weigh_trial(c, entropy)


@outline
def try_intra(c: Coder, inter_satd: int, entropy: Const) -> None:
    available = intra_availability(c.around, c.constrained_intra)
    predictions, satds, chroma = stack(U8, 4 * CHROMA), stack(int, 4), stack(U8, 128)
    least = _satd_16x16(c, available, predictions, satds)
    if least > inter_satd * c.preset.intra_margin:
        return
    chroma_mode = _choose_chroma_mode(c, available, chroma)
    for mode in range(4):
        if satds[mode] <= min(least, inter_satd) * c.preset.trial_margin:
            _start_trial(c, INTRA_16X16, available)
            c.trial.mb.luma_mode = mode
            copy(c.trial.samples, predictions + CHROMA * mode, CHROMA)
            code_16x16_luma(c, entropy)
            _finish_trial(c, chroma_mode, chroma, entropy)
    if entropy.HIGH and not at_wave_front(c):  # its filter reads the block above and to the right
        _start_trial(c, INTRA_NXN, available)
        if code_8x8_luma(c, entropy):
            _finish_trial(c, chroma_mode, chroma, entropy)
        if not is_intra(c.best.mb):
            return
    _start_trial(c, INTRA_NXN, available)
    if code_4x4_luma(c, entropy):
        _finish_trial(c, chroma_mode, chroma, entropy)


@inline
def try_pcm(c: Coder, entropy: Const) -> None:
    """PCM has no error, so it beats whatever breaks the limit of 3200 bits (A.3.1)."""
    if c.best.cost > c.lambda_mode * _PCM_BITS:
        _start_trial(c, PCM, 0)
        c.trial.mb.cbp, c.trial.mb.coded = 47, LUMA_BITS | CHROMA_BITS  # as CABAC's contexts count
        store(c.trial.mb.total_coeff, splat(U8, 24, 16))
        copy(c.trial.samples, c.source, 384)
        weigh_trial(c, entropy)
