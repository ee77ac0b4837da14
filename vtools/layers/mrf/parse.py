"""The syntax of an enhancement macroblock, read. Nothing in it depends on the base layer."""

from vtools.h264.decoder.parse.cavlc_slice import parse_runs
from vtools.h264.decoder.parse.macroblock_layer import read_levels
from vtools.h264.decoder.parse.state import Slice, at_least, at_most, read_se, read_ue
from vtools.h264.engine.macroblock import PARTITION_COUNT, Macroblock, pack_mv
from vtools.jit import I32, Const, Struct, enclosing, inline, kernel, outline, reference, stack
from vtools.layers.mrf.record import describe_macroblock, describe_skipped, follow_left
from vtools.layers.mrf.state import BASE_ONLY, E3, INHERITED, WINDOW, Enhancement


class EnhancementParser(Struct):
    slice: Slice
    layer: Enhancement = reference()


@inline
def _layer_of(s: Slice) -> Enhancement:
    return enclosing(s, EnhancementParser).layer


@inline
def _read_difference(s: Slice) -> int:
    return at_least(s, at_most(s, read_se(s), WINDOW), -WINDOW)


@inline
def _read_type(s: Slice, layer: Enhancement) -> int:
    count = layer.mixes_sent
    if not count:
        return at_most(s, read_ue(s), layer.type_count - 1)
    mix = at_most(s, read_ue(s), count - 1)
    if mix == BASE_ONLY:
        return INHERITED * count + mix
    return at_most(s, read_ue(s), layer.type_count // count - 1) * count + mix


@inline
def _infer_skipped(s: Slice, mb: Macroblock) -> None:
    describe_skipped(_layer_of(s), mb, (s.mb_x, s.mb_y), s.qp)


@outline
def _read_macroblock(s: Slice, mb: Macroblock, entropy: Const) -> None:
    layer, deltas = _layer_of(s), stack(I32, 4, 2)
    mb_type = _read_type(s, layer) if layer.references else layer.skipped
    shape, delta = layer.types[mb_type], 0
    for index in range(PARTITION_COUNT[shape.partition]):
        for source in range(E3):
            if source < shape.differences:
                delta = pack_mv(_read_difference(s), _read_difference(s))
            deltas[index, source] = delta
    describe_macroblock(layer, mb, (s.mb_x, s.mb_y), s.qp, mb_type, deltas.at(0))
    follow_left(layer, mb, s.around.left)
    mb.cbp = entropy.coded_block_pattern(s, mb)
    if mb.cbp:
        read_levels(s, mb, entropy)


@kernel
def parse_slice(s: Slice, first_mb: int) -> bool:
    """Return whether the slice is sound."""
    return parse_runs(s, first_mb, _infer_skipped, _read_macroblock)
