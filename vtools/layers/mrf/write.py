"""The syntax of an enhancement macroblock, written."""

from vtools.h264.encoder.state import Candidate, Coder
from vtools.h264.encoder.write.bits import put_se, put_ue
from vtools.h264.encoder.write.macroblock_layer import write_residual
from vtools.h264.engine.macroblock import (
    PARTITION_COUNT,
    SKIP,
    mv_of,
    partition_area,
    quadrant_of,
    unpack_mv,
)
from vtools.jit import Const, inline, outline
from vtools.layers.mrf.inheritance import add_vectors
from vtools.layers.mrf.search import searcher_of
from vtools.layers.mrf.state import (
    BASE_ONLY,
    E1,
    E2,
    Enhancement,
    inherited_at,
    type_of,
    weights_of,
)


@inline
def _write_type(c: Coder, layer: Enhancement, mb_type: int) -> None:
    count, mix = layer.mixes_sent, layer.types[mb_type].mix
    put_ue(c.writer, mix if count else mb_type)
    if count and mix != BASE_ONLY:
        put_ue(c.writer, mb_type // count)


@outline
def write_macroblock(c: Coder, candidate: Candidate, entropy: Const) -> None:
    mb, layer = candidate.mb, searcher_of(c).layer
    entropy.mb_skip(c, mb.kind == SKIP)
    if mb.kind == SKIP:
        return
    if layer.references:
        _write_type(c, layer, type_of(mb))
    inherited = inherited_at(layer, c.mb_x, c.mb_y)
    first = E1 if weights_of(layer, type_of(mb))[E1] else E2  # the record has no other vector
    for index in range(PARTITION_COUNT[mb.partition]):
        x, y, _, _ = partition_area(mb.partition, index)
        for source in range(first, first + layer.types[type_of(mb)].differences):
            origin = inherited[2 * quadrant_of(x, y) + source]
            dx, dy = unpack_mv(add_vectors(mv_of(mb, source, 4 * y + x), origin, -1))
            put_se(c.writer, dx)
            put_se(c.writer, dy)
    entropy.coded_block_pattern(c, mb)
    write_residual(c, mb, candidate.levels, entropy)
