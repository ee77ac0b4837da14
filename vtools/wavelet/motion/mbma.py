"""MBMA: blocks are split for as long as that lowers the rate of motion and error together."""

import math
from typing import NamedTuple

from vtools.jit import Ptr, Struct, array, clear, copy, inline, kernel, local, reference
from vtools.wavelet.motion.field import CELL, ROOT, Field, Motion, cell_at, new_field, paint
from vtools.wavelet.motion.matching import SearchPlanes, activity, squared_error
from vtools.wavelet.motion.search import BlockSearch, motion_bits, search_block

_E_OVER_PI = math.e / math.pi
_WIDEST_STEP = 64  # in quarter samples, for a block that no larger one has scouted for
_CHEAPEST_SPLIT = 12  # bits
_PENALTY = 2.8  # the absolute error that a bit is worth, over the root of the distortion
_CUT = 0.8  # a prediction must beat this share of the error that the cells' means would leave


class MbmaPreset(NamedTuple):
    largest: int = ROOT
    smallest: int = CELL
    directions: int = 8
    """4 or 8, at each step of a descent."""
    scope: int = 1
    """A part of a block starts to descend by steps of this many 16ths of its size."""
    soft_rate: bool = False
    """Whether errors below the distortion have a rate too, which they have not in the paper."""


class MotionEstimate(NamedTuple):
    field: Field
    differences: int
    """The absolute and squared differences that the search took."""


class _Block(Struct):
    x: int
    y: int
    size: int
    error: int
    motion_bits: int


class _Tree(Struct):
    search: BlockSearch = reference()
    distortion: float
    largest: int
    smallest: int
    scope: int
    soft_rate: bool
    pending: Ptr[_Block] = array(16)


@inline
def _error_bits(t: _Tree, block: _Block, error: int) -> float:
    """Equation (3): the rate of coding a block's prediction error down to the distortion."""
    field = t.search.field
    samples = min(block.size, field.width - block.x) * min(block.size, field.height - block.y)
    ratio = _E_OVER_PI * error / (samples * t.distortion)
    if t.soft_rate:
        return 0.3 * samples * math.log2(1 + ratio / 2)
    return 0.5 * samples * math.log2(max(ratio, 1.0))


@inline
def _is_free(t: _Tree, block: _Block, motion: Motion) -> bool:
    """Whether this motion leaves an error well short of any rate: a descent would save nothing."""
    if t.soft_rate:
        return False
    error = squared_error(t.search.matcher, block.x, block.y, block.size, motion)
    return _error_bits(t, block, 2 * error) == 0


@inline
def _match(t: _Tree, block: _Block, parent: Motion, step: int) -> None:
    """Search a block and enter it in the field."""
    s = t.search
    search_block(s, block.x, block.y, block.size, parent, step)
    paint(s.field, block.x, block.y, block.size, s.best)
    block.error = squared_error(s.matcher, block.x, block.y, block.size, s.best)
    block.motion_bits = motion_bits(s, s.best) + (block.size > t.smallest)


@inline
def _split(t: _Tree, block: _Block, children: Ptr[_Block]) -> int:
    """Equation (4). Return how many children replace the block; the last one is stored first."""
    field, parent, half = t.search.field, local(Motion), block.size // 2
    whole = block.motion_bits + _error_bits(t, block, block.error)
    if block.size == t.smallest or whole < _CHEAPEST_SPLIT:
        return 0
    copy(parent, cell_at(field, block.x, block.y))
    count = (1 + (block.x + half < field.width)) * (1 + (block.y + half < field.height))
    bits, error, slot = 1, 0, count
    for y in range(block.y, min(block.y + block.size, field.height), half):
        for x in range(block.x, min(block.x + block.size, field.width), half):
            slot -= 1
            child = children[slot]
            child.x, child.y, child.size = x, y, half
            _match(t, child, parent, 0 if _is_free(t, child, parent) else half * t.scope // 4)
            bits, error = bits + child.motion_bits, error + child.error
            # The variance is the whole block's on both sides. Rates taken part by part would
            # favour a split wherever the error is uneven, even one that changes no vector.
            if bits + _error_bits(t, block, error) >= whole:
                paint(field, block.x, block.y, block.size, parent)
                return 0
    return count


@kernel
def _grow(t: _Tree) -> int:
    """Fill the field, and return the squared error of its prediction."""
    field, block, still = t.search.field, local(_Block), local(Motion)
    clear(still)
    error = 0
    for y in range(0, field.height, t.largest):
        for x in range(0, field.width, t.largest):
            root = t.pending[0]
            root.x, root.y, root.size = x, y, t.largest
            _match(t, root, still, _WIDEST_STEP)
            pending = 1
            while pending:
                pending -= 1
                copy(block, t.pending[pending])
                children = _split(t, block, t.pending + pending)
                pending += children
                error += 0 if children else block.error
    return error


def estimate_motion(
    current: SearchPlanes,
    references: list[SearchPlanes],
    hints: Field,
    distortion: float,
    preset: MbmaPreset,
) -> MotionEstimate:
    """The motion to the earlier and, if there is one, the later reference; none after a cut.

    `distortion` is the mean squared error that the prediction error will be coded to.
    """
    width, height = hints.width, hints.height
    field = new_field(width, height, (1 << len(references)) - 1)
    penalty = max(round(_PENALTY * math.sqrt(distortion)), 1)
    search = BlockSearch(field=field, hints=hints, penalty=penalty, directions=preset.directions)
    m = search.matcher
    m.width, m.height, m.stride, m.plane_size = width, height, current.stride, current.size
    m.current, m.earlier, m.later = current.origin, references[0].origin, references[-1].origin
    tree = _Tree(search=search, distortion=distortion, soft_rate=preset.soft_rate)
    tree.largest, tree.smallest, tree.scope = preset.largest, preset.smallest, preset.scope
    if _grow(tree) > _CUT * activity(m) + 2 * distortion * width * height:
        field = new_field(width, height, 0)
    return MotionEstimate(field, m.differences)
