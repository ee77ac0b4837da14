"""From a macroblock's type and vector differences (equation 19) to its record."""

from vtools.h264.engine.macroblock import (
    INTER,
    PARTITION_COUNT,
    SKIP,
    UNAVAILABLE,
    Z_ORDER,
    Macroblock,
    mv_of,
    pack_mv,
    partition_area,
    quadrant_of,
    start_macroblock,
    unpack_mv,
)
from vtools.h264.engine.motion import set_mv, set_reference
from vtools.jit import I32, Ptr, clear, inline, outline, stack
from vtools.layers.mrf.inheritance import add_vectors
from vtools.layers.mrf.state import (
    BASE_ONLY,
    E1,
    E2,
    E3,
    Enhancement,
    inherited_at,
    type_of,
    weights_of,
)


@inline
def quadrants_of(partition: int, index: int) -> int:
    """Return a bit for each quadrant that a partition covers."""
    x, y, width, height = partition_area(partition, index)
    row = 3 if width == 4 else 1
    return (row | (row << 2 if height == 4 else 0)) << quadrant_of(x, y)


@inline
def vector_of(mb: Macroblock, source: int, quadrant: int) -> int:
    return mv_of(mb, source, Z_ORDER[4 * quadrant])


@inline
def _move_quadrant(mb: Macroblock, list_index: int, quadrant: int, slot: int, mv: int) -> None:
    x, y = 2 * (quadrant & 1), quadrant & 2
    set_reference(mb, list_index, x, y, 2, 2, 0, slot)
    set_mv(mb, list_index, x, y, 2, 2, mv)


@outline
def describe_macroblock(
    layer: Enhancement, mb: Macroblock, at: tuple[int, int], qp: int, mb_type: int, deltas: Ptr[I32]
) -> None:
    """Start a record as a B macroblock's, for deblocking and concealment to read.

    List 0 has E1. List 1 has E2, or E3 where E2 has no weight. `deltas` has the two differences
    of each partition.
    """
    shape, weights = layer.types[mb_type], weights_of(layer, mb_type)
    start_macroblock(mb, INTER, qp, 0)
    mb.luma_mode, mb.partition = mb_type, shape.partition
    inherited = inherited_at(layer, at[0], at[1])
    for index in range(PARTITION_COUNT[shape.partition]):
        for quadrant in range(4):
            if not quadrants_of(shape.partition, index) >> quadrant & 1:
                continue
            for source in range(E3):
                if weights[source]:
                    mv = add_vectors(inherited[2 * quadrant + source], deltas[2 * index + source])
                    _move_quadrant(mb, source, quadrant, layer.sources[source].slot, mv)
            if weights[E3] and not weights[E2]:
                _move_quadrant(mb, 1, quadrant, layer.sources[E3].slot, 0)


@inline
def describe_skipped(layer: Enhancement, mb: Macroblock, at: tuple[int, int], qp: int) -> None:
    deltas = stack(I32, 2)
    clear(deltas, 2)
    describe_macroblock(layer, mb, at, qp, layer.skipped, deltas)
    mb.kind = SKIP


@inline
def lends_vectors(layer: Enhancement, left: Macroblock) -> bool:
    return left.ref_idx[0, 0] != UNAVAILABLE and layer.types[type_of(left)].mix != BASE_ONLY


@outline
def follow_left(layer: Enhancement, mb: Macroblock, left: Macroblock) -> None:
    """Where the type says so, take the vectors of the nearest 8x8 blocks of `left`, if it has any.

    Motion is taken to be steady, so a missing vector is twice or half the other.
    """
    if not (layer.types[type_of(mb)].from_left and lends_vectors(layer, left)):
        return
    own, theirs = weights_of(layer, type_of(mb)), weights_of(layer, type_of(left))
    for row in range(0, 4, 2):
        first, second = vector_of(left, E1, row + 1), vector_of(left, E2, row + 1)
        if not theirs[E1]:
            x, y = unpack_mv(second)
            first = pack_mv(x + 1 >> 1, y + 1 >> 1)
        if not theirs[E2]:
            second = add_vectors(first, first)
        for source in range(E3):
            if own[source]:
                set_mv(mb, source, 0, row, 4, 2, second if source == E2 else first)
