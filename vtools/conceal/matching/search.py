"""The full search at quarter-sample accuracy.

Successive elimination makes it fast and leaves it exact: a candidate is passed over only when
a lower bound on its cost shows that it cannot win.
"""

from vtools.conceal.matching.template import (
    LANES,
    NO_LIMIT,
    Template,
    cut_template,
    lower_bounds,
    mismatch,
)
from vtools.conceal.matching.window import Window, cut_window, select_phase, shape_window
from vtools.h264.engine.planes import Planes
from vtools.jit import I32, U8, Ptr, inline, kernel, local, outline, trailing_zeros

_BIAS = 512


@inline
def _rank(cost: int, x: int, y: int) -> int:
    """Order candidates by cost, then by the vector's length, then from the top left."""
    return cost << 30 | (abs(x) + abs(y)) << 20 | (y + _BIAS) << 10 | (x + _BIAS)


@inline
def _unrank(rank: int) -> tuple[int, int, int]:
    return rank >> 30, (rank & 1023) - _BIAS, (rank >> 10 & 1023) - _BIAS


@inline
def _cost(rank: int) -> int:
    return rank >> 30


@outline
def _search_phase(
    template: Template, window: Window, reach: int, phase_x: int, phase_y: int, best: int
) -> int:
    """Return the least of `best` and the ranks of the vectors with this fractional part."""
    pitch = window.pitch
    columns, rows = 2 * reach + (phase_x == 0), 2 * reach + (phase_y == 0)
    for step in range(rows):
        row = reach + (-((step + 1) >> 1) if step & 1 else step >> 1)  # the likelier rows first
        y = 4 * (row - reach) + phase_y
        for start in range(0, columns, LANES):
            bounds = lower_bounds(template, window.sums + row * pitch + start)
            hopeful = (bounds <= min(_cost(best), 0xFFFF)).bits()
            hopeful &= (1 << min(LANES, columns - start)) - 1
            while hopeful:
                lane = trailing_zeros(hopeful)
                hopeful &= hopeful - 1
                x = 4 * (start + lane - reach) + phase_x
                if _rank(bounds[lane], x, y) < best:
                    candidate = window.samples + row * pitch + start + lane
                    best = min(best, _rank(mismatch(template, candidate, pitch, _cost(best)), x, y))
    return best


@inline
def _search(
    template: Template, window: Window, reference: Planes, left: int, top: int, reach: int
) -> int:
    still = reference.luma + top * reference.stride + left
    best = _rank(mismatch(template, still, reference.stride, NO_LIMIT), 0, 0)
    if reach and _cost(best):
        cut_window(window, reference, left - reach, top - reach)
        for phase in range(16):
            select_phase(window, phase & 3, phase >> 2)
            best = _search_phase(template, window, reach, phase & 3, phase >> 2, best)
    return best


@kernel
def search_picture(
    planes: Planes,
    reference: Planes,
    sides: Ptr[U8],
    template: Template,
    reach: int,
    found: Ptr[I32],
) -> None:
    """Write (cost, x, y) for each macroblock that has `sides` to match."""
    window, columns = local(Window), planes.width >> 4
    shape_window(window, 16 + 2 * (template.width + reach))
    for address in range(columns * (planes.height >> 4)):
        if sides[address]:
            left = 16 * (address % columns) - template.width
            top = 16 * (address // columns) - template.width
            cut_template(template, planes, left, top, sides[address], window.pitch)
            result = found + 3 * address
            best = _search(template, window, reference, left, top, reach)
            result[0], result[1], result[2] = _unrank(best)
