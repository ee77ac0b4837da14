"""The motion of each way to partition a macroblock of a B slice, by estimates.

`refs` holds a set of ref_idx for each list.
"""

from vtools.h264.encoder.choose.partitions import search_partition
from vtools.h264.encoder.choose.risk import BI_SHARE, quadrant_risk, reference_risk_cost, risk_cost
from vtools.h264.encoder.choose.search import (
    SATD_MAX,
    Search,
    mirror_source,
    mv_cost,
    result_mv,
    search_finely,
    start_search,
)
from vtools.h264.encoder.distortion import band_satd, load_band
from vtools.h264.encoder.state import Candidate, Coder, rate_cost
from vtools.h264.encoder.write.bits import te_length
from vtools.h264.engine.macroblock import (
    BLOCK_OFFSET,
    INTER,
    QUARTERS,
    TWO_ROWS,
    UNUSED,
    WHOLE,
    Macroblock,
    mv_of,
    partition_area,
    quadrant_of,
    start_macroblock,
    unpack_mv,
)
from vtools.h264.engine.motion import predict_mv, set_mv, set_reference
from vtools.jit import U8, Const, Ptr, inline, outline, stack

_WHOLE_BITS, _HALVES_BITS, _QUARTERS_BITS, _SUB_TYPE_BITS = 3, 6, 7, 3  # about those of the types


@inline
def _search_pair(
    c: Coder,
    mb: Macroblock,
    area: tuple[int, int, int, int],
    pair: Ptr[Search],
    moving: int,
    wide: Const,
    high: Const,
) -> int:
    """Refine the two vectors of `mb` in turn, each for what the other leaves to be predicted."""
    x, y, width, height = area
    mirrored, satd, ref_bits, risk = stack(U8, wide * high), SATD_MAX, 0, 0
    for list_index in range(2):
        s, ref = pair[list_index], mb.ref_idx[list_index, quadrant_of(x, y)]
        predicted = predict_mv(c.around, mb, list_index, x, y, width, height, ref)
        start_search(s, c, c.lists[list_index, ref], area, predicted)
        s.x, s.y = unpack_mv(mv_of(mb, list_index, 4 * y + x))
        s.source, s.lambda_motion = mirrored, 2 * c.lambda_motion  # the mirror doubles the error
        ref_bits += te_length(ref, c.list_sizes[list_index] - 1)
        if c.has_risks:
            risk += reference_risk_cost(c, c.lists[list_index, ref], area, result_mv(s))
    for turn in range(c.preset.bidir_iterations):
        s, fixed = pair[(moving + turn) & 1], pair[(moving + turn + 1) & 1]
        before = result_mv(s)
        mirror_source(fixed, c.source + 64 * y + 4 * x, wide, high)
        search_finely(s, wide, high)
        satd = (s.satd + mv_cost(fixed, fixed.x, fixed.y)) >> 1
        if turn and result_mv(s) == before:
            break
    return satd + rate_cost(c, ref_bits) + int(BI_SHARE * risk)


@outline
def _search_both_lists(
    c: Coder,
    mb: Macroblock,
    area: tuple[int, int, int, int],
    refs: Ptr[int],
    wide: Const,
    high: Const,
) -> int:
    """Give a partition its best motion from either list or both, and narrow `refs` to the best."""
    x, y, width, height = area
    satds, rough, pair = stack(int, 2), stack(int, 16), stack(Search, 2)
    for list_index in range(2):
        satds[list_index] = search_partition(
            c, mb, list_index, area, refs[list_index], rough, wide, high
        )
        refs[list_index] = 1 << mb.ref_idx[list_index, quadrant_of(x, y)]
    worse = int(satds[1] >= satds[0])
    both = _search_pair(c, mb, area, pair, worse, wide, high)
    if both < satds[1 - worse]:
        for list_index in range(2):
            set_mv(mb, list_index, x, y, width, height, result_mv(pair[list_index]))
        return both
    set_reference(mb, worse, x, y, width, height, UNUSED, UNUSED)
    set_mv(mb, worse, x, y, width, height, 0)
    return satds[1 - worse]


@inline
def search_b_whole(c: Coder, mb: Macroblock, refs: Ptr[int]) -> int:
    start_macroblock(mb, INTER, c.qp, c.settings)
    satd = _search_both_lists(c, mb, partition_area(WHOLE, 0), refs, 16, 16)
    return satd + rate_cost(c, _WHOLE_BITS)


@inline
def _make_direct(mb: Macroblock, direct: Macroblock, quadrant: int) -> None:
    x, y, _, _ = partition_area(QUARTERS, quadrant)
    mb.direct |= 1 << quadrant
    for list_index in range(2):
        ref, slot = direct.ref_idx[list_index, quadrant], direct.ref_slot[list_index, quadrant]
        set_reference(mb, list_index, x, y, 2, 2, ref, slot)
        set_mv(mb, list_index, x, y, 2, 2, mv_of(direct, list_index, 4 * y + x))


@inline
def search_b_quarters(c: Coder, mb: Macroblock, refs: Ptr[int], direct: Candidate) -> int:
    """`direct` has the motion and the prediction of direct mode."""
    start_macroblock(mb, INTER, c.qp, c.settings)
    mb.partition, total = QUARTERS, rate_cost(c, _QUARTERS_BITS)
    for quadrant in range(4):
        area = partition_area(QUARTERS, quadrant)
        at = BLOCK_OFFSET[4 * area[1] + area[0]]
        source, prediction = load_band(c.source + at, 16, 8), load_band(direct.samples + at, 16, 8)
        inferred = band_satd(source, prediction).sum()
        if c.has_risks:
            inferred += risk_cost(c, quadrant_risk(c, direct.mb, quadrant))
        searched = _search_both_lists(c, mb, area, refs, 8, 8) + rate_cost(c, _SUB_TYPE_BITS)
        if inferred <= searched:
            _make_direct(mb, direct.mb, quadrant)
        total += min(inferred, searched)
    return total


@inline
def search_b_halves(c: Coder, mb: Macroblock, partition: int, refs: Ptr[int]) -> int:
    start_macroblock(mb, INTER, c.qp, c.settings)
    mb.partition, total = partition, rate_cost(c, _HALVES_BITS)
    for index in range(2):
        if partition == TWO_ROWS:
            total += _search_both_lists(c, mb, partition_area(partition, index), refs, 16, 8)
        else:
            total += _search_both_lists(c, mb, partition_area(partition, index), refs, 8, 16)
    return total
