"""The best motion for one block of any size."""

from vtools.jit import (
    I8,
    Ptr,
    Struct,
    array,
    clear,
    clip,
    copy,
    inline,
    kernel,
    local,
    outline,
    reference,
    table,
)
from vtools.wavelet.motion.field import (
    BOTH,
    LONGEST,
    Field,
    Motion,
    MvNeighbours,
    alike,
    cell_at,
    expected,
    find_neighbours,
    mirror_unused,
    uses,
)
from vtools.wavelet.motion.matching import Matcher, absolute_error

_AROUND = table(I8, [(-1, 0), (1, 0), (0, -1), (0, 1), (-1, -1), (1, 1), (1, -1), (-1, 1)])
_MOST_MOVES = 8
_REMEMBERED = 256
_NO_COST = 1 << 60


class BlockSearch(Struct):
    matcher: Matcher
    field: Field = reference()
    hints: Field = reference()
    """Where else to look, for each cell."""
    penalty: int
    """The absolute error that one bit is worth."""
    directions: int
    x: int
    y: int
    size: int
    near: MvNeighbours
    best: Motion
    cost: int
    tried: Ptr[int] = array(_REMEMBERED)


@kernel
def motion_bits(s: BlockSearch, motion: Motion) -> int:
    """About what the syntax spends on this block's motion."""
    if alike(motion, s.near.left) or alike(motion, s.near.above):
        return 2 - alike(s.near.left, s.near.above)
    bits = 1 + (s.field.sides == BOTH) * (1 + (motion.sides != BOTH))
    for side in range(2):
        if uses(motion, side):
            for axis in range(2):
                difference = motion.mv[side, axis] - expected(s.near, motion, side, axis)
                bits += 1 + 2 * abs(difference).bit_length()
    return bits


@outline
def _consider(s: BlockSearch, motion: Motion) -> bool:
    """Make this the best motion if it is. What was tried before is not matched again."""
    mirror_unused(motion)
    key = motion.mv.view(int)[0] * 0x2545F4914F6CDD1D + motion.sides
    slot = key >> 56 & _REMEMBERED - 1
    if s.tried[slot] == key:
        return False
    s.tried[slot] = key
    cost = s.penalty * motion_bits(s, motion)
    if cost < s.cost:
        cost += absolute_error(s.matcher, s.x, s.y, s.size, motion)
    if cost >= s.cost:
        return False
    s.cost = cost
    copy(s.best, motion)
    return True


@outline
def _consider_as(s: BlockSearch, motion: Motion, sides: int) -> None:
    trial = local(Motion)
    copy(trial, motion)
    trial.sides = sides
    _consider(s, trial)


@outline
def _descend(s: BlockSearch, step: int, earlier: int, later: int) -> None:
    """Move the best motion downhill by ever smaller steps, each vector by its own factor."""
    centre, trial = local(Motion), local(Motion)
    while step:
        for _ in range(_MOST_MOVES):
            copy(centre, s.best)
            copy(trial, centre)
            moved = False
            for direction in range(s.directions):
                for axis in range(2):
                    move = step * _AROUND[direction, axis]
                    trial.mv[0, axis] = clip(centre.mv[0, axis] + earlier * move, -LONGEST, LONGEST)
                    trial.mv[1, axis] = clip(centre.mv[1, axis] + later * move, -LONGEST, LONGEST)
                moved |= _consider(s, trial)
            if not moved:
                break
        step >>= 1


@inline
def _start_from_candidates(s: BlockSearch, sides: int, parent: Motion) -> None:
    still = local(Motion)
    clear(still)
    middle_x = min(s.x + s.size // 2, s.field.width - 1)
    middle_y = min(s.y + s.size // 2, s.field.height - 1)
    s.cost = _NO_COST
    _consider_as(s, parent, sides)
    _consider_as(s, s.near.median, sides)
    _consider_as(s, s.near.left, sides)
    _consider_as(s, s.near.above, sides)
    _consider_as(s, cell_at(s.hints, middle_x, middle_y), sides)
    _consider_as(s, still, sides)


@kernel
def search_block(s: BlockSearch, x: int, y: int, size: int, parent: Motion, step: int) -> None:
    """Leave the block's best motion in `s.best`. `step` is the first, in quarter samples."""
    s.x, s.y, s.size = x, y, size
    find_neighbours(s.field, x, y, size, s.near)
    clear(s.tried, _REMEMBERED)
    single, pair = local(Motion), local(Motion)
    single_cost = _NO_COST
    for side in range(s.field.sides.bit_length()):
        _start_from_candidates(s, 1 << side, parent)
        _descend(s, step, 1, 1)
        copy(pair.mv.at(side), s.best.mv.at(side), 2)
        if s.cost < single_cost:
            single_cost = s.cost
            copy(single, s.best)
    if s.field.sides == BOTH:
        _start_from_candidates(s, BOTH, parent)
        _consider_as(s, pair, BOTH)
        _consider_as(s, single, BOTH)
        _descend(s, 4, 1, -1)
        _descend(s, 2, 1, 0)
        _descend(s, 2, 0, 1)
        if single_cost <= s.cost:
            copy(s.best, single)
