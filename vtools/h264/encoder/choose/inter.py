"""The inter candidates of a macroblock in a P slice, and what B slices share with them."""

from vtools.h264.encoder.choose.partitions import search_halves, search_quarters, search_whole
from vtools.h264.encoder.choose.residual import code_chroma, code_inter_luma
from vtools.h264.encoder.choose.search import SATD_MAX
from vtools.h264.encoder.choose.trial import weigh_trial
from vtools.h264.encoder.refresh import rightmost_vector
from vtools.h264.encoder.state import Coder, rate_cost
from vtools.h264.engine.inter import Site, predict_inter
from vtools.h264.engine.macroblock import (
    CHROMA,
    INTER,
    QUARTERS,
    SKIP,
    TWO_COLUMNS,
    TWO_ROWS,
    WHOLE,
    Macroblock,
    mv_of,
    start_macroblock,
    unpack_mv,
)
from vtools.h264.engine.motion import set_mv, set_reference
from vtools.h264.engine.motion_override import inferred_mv
from vtools.jit import Const, Ptr, copy, inline, local, outline, stack


@inline
def _predict(c: Coder) -> None:
    site = local(Site)
    site.picture, site.mb_x, site.mb_y = c.picture, c.mb_x, c.mb_y
    site.luma, site.chroma, site.pitch = c.trial.samples, c.trial.samples + CHROMA, 16
    predict_inter(site, c.trial.mb)


@outline
def try_transform(c: Coder, motion: Macroblock, large: bool, entropy: Const) -> bool:
    """Code a record's motion with the 8x8 transform or without. Return whether it is the best."""
    copy(c.trial.mb, motion)
    c.trial.mb.transform_8x8 = large
    _predict(c)
    code_inter_luma(c, entropy)
    code_chroma(c, entropy)
    return weigh_trial(c, entropy)


@inline
def try_motion(c: Coder, motion: Macroblock, entropy: Const) -> bool:
    """Code a record that has its motion and no levels yet. Return whether it is the best."""
    won = try_transform(c, motion, entropy.HIGH, entropy)
    if entropy.HIGH and c.preset.both_transforms:
        won |= try_transform(c, motion, False, entropy)
    return won


@outline
def try_inferred(c: Coder, coded_kind: int, entropy: Const) -> bool:
    """Weigh a first trial that is skipped, and then the same with its residual.

    Return whether skipping is so good that the decision can end.
    """
    _predict(c)
    weigh_trial(c, entropy)
    if c.best.cost < c.lambda_mode * c.preset.early_skip_bits:
        return True
    copy(c.trial.mb, c.best.mb)
    copy(c.trial.samples, c.best.samples, 384)
    c.trial.mb.kind, c.trial.mb.transform_8x8 = coded_kind, entropy.HIGH
    code_inter_luma(c, entropy)
    code_chroma(c, entropy)
    if c.trial.mb.cbp and weigh_trial(c, entropy):
        return False
    return c.best.cost < c.lambda_mode * c.preset.skip_bits


@inline
def _skip_mv(c: Coder) -> int:
    return inferred_mv(c.direct, c.around, c.mb_x, c.mb_y)


@inline
def try_skip(c: Coder, entropy: Const) -> bool:
    """Try P_Skip, before all else. Return whether the decision can end."""
    mv, entry, mb = _skip_mv(c), c.lists[0, 0], c.trial.mb
    if unpack_mv(mv)[0] > rightmost_vector(c, entry, 4):
        return False
    start_macroblock(mb, SKIP, c.qp, c.settings)
    set_reference(mb, 0, 0, 0, 4, 4, 0, entry.slot)
    set_mv(mb, 0, 0, 0, 4, 4, mv)
    return try_inferred(c, INTER, entropy)


@inline
def halves_may_win(c: Coder, satds: Ptr[int]) -> bool:
    """Halves send two vectors fewer than quarters."""
    return satds[QUARTERS] - rate_cost(c, 10) < satds[WHOLE] * c.preset.split_margin


@inline
def try_promising(c: Coder, motions: Ptr[Macroblock], satds: Ptr[int], entropy: Const) -> int:
    """Code the split partitionings that come near the best estimate, and return that."""
    best = min(satds[0], satds[1], satds[2], satds[3])
    for partition in range(TWO_ROWS, QUARTERS + 1):
        if satds[partition] <= best * c.preset.trial_margin:
            try_motion(c, motions[partition], entropy)
    return best


@outline
def try_partitions(c: Coder, refs: int, entropy: Const) -> int:
    """Search the partitionings, and code the promising ones. Return the best estimate."""
    motions, satds = stack(Macroblock, 4), stack(int, 4)
    satds[TWO_ROWS] = satds[TWO_COLUMNS] = satds[QUARTERS] = SATD_MAX
    satds[WHOLE], promising = search_whole(c, motions[WHOLE], refs)
    whole = motions[WHOLE]
    tried = whole.ref_idx[0, 0] == 0 and mv_of(whole, 0, 0) == _skip_mv(c)  # by try_skip
    if not tried:
        try_motion(c, whole, entropy)
    if c.best.cost > c.lambda_mode * c.preset.split_bits:
        satds[QUARTERS] = search_quarters(c, motions[QUARTERS], promising)
        if halves_may_win(c, satds):
            for partition in range(TWO_ROWS, QUARTERS):
                motion = motions[partition]
                satds[partition] = search_halves(c, motion, partition, motions[QUARTERS])
    return try_promising(c, motions, satds, entropy)
