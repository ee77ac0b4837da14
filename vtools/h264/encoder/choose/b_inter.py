"""The inter candidates of a macroblock in a B slice."""

from vtools.h264.encoder.choose.b_partitions import (
    search_b_halves,
    search_b_quarters,
    search_b_whole,
)
from vtools.h264.encoder.choose.inter import halves_may_win, try_inferred, try_motion, try_promising
from vtools.h264.encoder.choose.risk import set_direct_risk
from vtools.h264.encoder.choose.search import SATD_MAX
from vtools.h264.encoder.state import Candidate, Coder
from vtools.h264.engine.direct import predict_direct
from vtools.h264.engine.macroblock import (
    CHROMA,
    DIRECT,
    QUARTERS,
    SKIP,
    TWO_COLUMNS,
    TWO_ROWS,
    WHOLE,
    Macroblock,
    start_macroblock,
)
from vtools.h264.engine.picture_data import mb_index
from vtools.jit import Const, copy, inline, local, outline, stack


@inline
def try_direct(c: Coder, entropy: Const) -> bool:
    """Try B_Skip and B_Direct_16x16, before all else. Return whether the decision can end."""
    start_macroblock(c.trial.mb, SKIP, c.qp, c.settings)
    predict_direct(c.picture, c.direct, c.around, mb_index(c.picture, c.mb_x, c.mb_y), c.trial.mb)
    if c.has_risks:
        set_direct_risk(c)
    return try_inferred(c, DIRECT, entropy)


@outline
def try_b_partitions(c: Coder, entropy: Const) -> int:
    """Search and code the partitionings, right after `try_direct`. Return the least SATD."""
    direct, skipped = local(Candidate), c.best if c.best.mb.kind == SKIP else c.trial
    copy(direct.mb, skipped.mb)
    copy(direct.samples, skipped.samples, CHROMA)
    motions, satds, refs = stack(Macroblock, 4), stack(int, 4), stack(int, 2)
    refs[0], refs[1] = (1 << c.list_sizes[0]) - 1, (1 << c.list_sizes[1]) - 1
    satds[TWO_ROWS] = satds[TWO_COLUMNS] = satds[QUARTERS] = SATD_MAX
    satds[WHOLE] = search_b_whole(c, motions[WHOLE], refs)
    try_motion(c, motions[WHOLE], entropy)
    if c.best.cost > c.lambda_mode * c.preset.split_bits:
        satds[QUARTERS] = search_b_quarters(c, motions[QUARTERS], refs, direct)
        if halves_may_win(c, satds):
            for partition in range(TWO_ROWS, QUARTERS):
                satds[partition] = search_b_halves(c, motions[partition], partition, refs)
    return try_promising(c, motions, satds, entropy)
