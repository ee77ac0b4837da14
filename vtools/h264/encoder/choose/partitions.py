"""The motion of each way to partition a macroblock, by estimates. `refs` are sets of ref_idx."""

from vtools.h264.encoder.choose.risk import reference_risk_cost
from vtools.h264.encoder.choose.search import (
    SATD_MAX,
    Search,
    pack_source,
    result_mv,
    search_coarsely,
    search_finely,
    search_widely,
    start_search,
)
from vtools.h264.encoder.state import Coder, rate_cost
from vtools.h264.encoder.write.bits import te_length, ue_length
from vtools.h264.engine.macroblock import (
    INTER,
    QUARTERS,
    TWO_ROWS,
    WHOLE,
    Macroblock,
    mv_of,
    pack_mv,
    partition_area,
    quadrant_of,
    start_macroblock,
    unpack_mv,
)
from vtools.h264.engine.motion import predict_mv, set_mv, set_reference
from vtools.jit import (
    I32,
    U8,
    Const,
    Ptr,
    inline,
    load,
    local,
    outline,
    splat,
    stack,
    store,
    trailing_zeros,
)

_ALL = 4  # in Coder.found


@inline
def _scaled(mv: int, distance: int, original_distance: int) -> int:
    x, y = unpack_mv(mv)
    return pack_mv(x * distance // original_distance, y * distance // original_distance)


@inline
def _whole_seeds(c: Coder, list_index: int, ref: int, nearer: int, seeds: Ptr[I32]) -> int:
    """`nearer` is the reference that was searched last, or -1."""
    distance, around = c.lists[list_index, ref].distance, c.around
    seeds[0] = 0
    original = c.lists[list_index, nearer].distance if nearer >= 0 else 0
    if original and distance:  # another layer or view says nothing of motion
        seeds[1] = _scaled(c.found[list_index, nearer, _ALL], distance, original)
        return 2
    seeds[1] = c.lists[list_index, ref].guesses[c.mb_y * c.picture.mb_width + c.mb_x]
    seeds[2] = mv_of(around.left, list_index, 3)
    seeds[3] = mv_of(around.top, list_index, 12)
    seeds[4] = mv_of(around.top_right, list_index, 12)
    return 5


@inline
def _part_seeds(found: Ptr[I32], area: tuple[int, int, int, int], seeds: Ptr[I32]) -> int:
    x, y, width, height = area
    seeds[0] = found[_ALL]
    if width == height:
        return 1
    seeds[1] = found[quadrant_of(x, y)]
    seeds[2] = found[quadrant_of(x + width - 1, y + height - 1)]
    return 3


@inline
def _remember(found: Ptr[I32], area: tuple[int, int, int, int], mv: int) -> None:
    x, y, width, height = area
    if width + height == 8:
        store(found, splat(I32, 5, mv))
    elif width == height:
        found[quadrant_of(x, y)] = mv


@outline
def search_partition(
    c: Coder,
    mb: Macroblock,
    list_index: int,
    area: tuple[int, int, int, int],
    refs: int,
    rough: Ptr[int],
    wide: Const,
    high: Const,
) -> int:
    """Give a partition its best motion in one list, and return the estimate.

    `wide` and `high` are its size in samples. `rough` gets the satd by SAD in each of `refs`.
    """
    x, y, width, height = area
    s, seeds = local(Search), stack(I32, 8)
    s.source = stack(U8, wide * high)
    pack_source(s.source, c.source + 64 * y + 4 * x, wide, high)
    best, best_rough, best_ref, best_mv, nearer = SATD_MAX, SATD_MAX, 0, 0, -1
    while refs:
        ref = trailing_zeros(refs)
        refs &= refs - 1
        found = c.found.at(list_index, ref)
        seeds[0] = predict_mv(c.around, mb, list_index, x, y, width, height, ref)
        if width + height == 8:
            count = _whole_seeds(c, list_index, ref, nearer, seeds + 1)
        else:
            count = _part_seeds(found, area, seeds + 1)
        start_search(s, c, c.lists[list_index, ref], area, seeds[0])
        search_coarsely(s, seeds, count + 1, wide, high)
        if nearer < 0 and s.satd > rate_cost(c, c.preset.wide_search_bits):
            search_widely(s, wide, high)
        ref_cost = rate_cost(c, te_length(ref, c.list_sizes[list_index] - 1))
        if c.has_risks:
            ref_cost += reference_risk_cost(c, c.lists[list_index, ref], area, result_mv(s))
        rough[ref] = s.satd + ref_cost
        if rough[ref] <= best_rough * c.preset.reference_margin:
            best_rough = min(best_rough, rough[ref])
            search_finely(s, wide, high)
            if s.satd + ref_cost < best:
                best, best_ref, best_mv = s.satd + ref_cost, ref, result_mv(s)
        _remember(found, area, result_mv(s))
        nearer = ref
    slot = c.lists[list_index, best_ref].slot
    set_reference(mb, list_index, x, y, width, height, best_ref, slot)
    set_mv(mb, list_index, x, y, width, height, best_mv)
    return best


@inline
def search_whole(c: Coder, mb: Macroblock, refs: int) -> tuple[int, int]:
    """Return the estimate of 16x16, and the references that did well enough for its parts."""
    rough = stack(int, 16)
    for ref in range(c.list_sizes[0]):
        rough[ref] = SATD_MAX
    start_macroblock(mb, INTER, c.qp, c.settings)
    satd = search_partition(c, mb, 0, partition_area(WHOLE, 0), refs, rough, 16, 16)
    limit, promising = rough[mb.ref_idx[0, 0]] * c.preset.split_reference_margin, 0
    for ref in range(c.list_sizes[0]):
        promising |= (rough[ref] <= limit) << ref
    return satd + rate_cost(c, ue_length(WHOLE)), promising


@inline
def search_quarters(c: Coder, mb: Macroblock, refs: int) -> int:
    start_macroblock(mb, INTER, c.qp, c.settings)
    mb.partition = QUARTERS
    satd, rough = rate_cost(c, ue_length(QUARTERS) + 4), stack(int, 16)
    for index in range(4):
        satd += search_partition(c, mb, 0, partition_area(QUARTERS, index), refs, rough, 8, 8)
    if not load(mb.ref_idx.at(0), 4).any():  # P_8x8ref0
        satd -= rate_cost(c, 4 * te_length(0, c.list_sizes[0] - 1))
    return satd


@inline
def search_halves(c: Coder, mb: Macroblock, partition: int, quarters: Macroblock) -> int:
    """Each half tries the references that its two quarters chose."""
    start_macroblock(mb, INTER, c.qp, c.settings)
    mb.partition = partition
    satd, rough = rate_cost(c, ue_length(partition)), stack(int, 16)
    for index in range(2):
        x, y, width, height = area = partition_area(partition, index)
        refs = 1 << quarters.ref_idx[0, quadrant_of(x, y)]
        refs |= 1 << quarters.ref_idx[0, quadrant_of(x + width - 1, y + height - 1)]
        if partition == TWO_ROWS:
            satd += search_partition(c, mb, 0, area, refs, rough, 16, 8)
        else:
            satd += search_partition(c, mb, 0, area, refs, rough, 8, 16)
    return satd
