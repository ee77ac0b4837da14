"""The two vectors that each 8x8 block inherits from the base layer (section IV.1)."""

from vtools.h264.engine.macroblock import Z_ORDER, mv_of, pack_mv, unpack_mv
from vtools.h264.engine.picture_data import PictureData, mb_index
from vtools.jit import I32, Ptr, clip, inline, kernel

_LONGEST = 8000  # quarter samples; two such vectors and a difference fit 16 bits


@inline
def add_vectors(first: int, second: int, sign: int = 1) -> int:
    (x, y), (dx, dy) = unpack_mv(first), unpack_mv(second)
    return pack_mv(x + sign * dx, y + sign * dy)


@inline
def _entry(field: Ptr[I32], base: PictureData, x: int, y: int) -> Ptr[I32]:
    """The two vectors of the 8x8 block nearest to column `x` and row `y` of such blocks."""
    x, y = clip(x, 0, 2 * base.mb_width - 1), clip(y, 0, 2 * base.mb_height - 1)
    return field + 8 * ((y >> 1) * base.mb_width + (x >> 1)) + 4 * (y & 1) + 2 * (x & 1)


@inline
def _per_picture(component: int, distance: int) -> int:
    return (2 * clip(component, -_LONGEST, _LONGEST) + distance) // (2 * distance)


@inline
def _inherit_block(field: Ptr[I32], last: Ptr[I32], base: PictureData, x: int, y: int) -> None:
    mb, quadrant = base.mbs[mb_index(base, x >> 1, y >> 1)], 2 * (y & 1) + (x & 1)
    distance, mv = mb.ref_idx[0, quadrant] + 1, mv_of(mb, 0, Z_ORDER[4 * quadrant])
    if distance <= 0:  # intra: the block to the left lends its vector, or else the one above
        distance, mv = 1, _entry(field, base, x - 1, y - (x == 0))[0] if x or y else 0
    mv_x, mv_y = unpack_mv(mv)
    mv_x, mv_y = _per_picture(mv_x, distance), _per_picture(mv_y, distance)
    onward = _entry(last, base, x + (mv_x + 16 >> 5), y + (mv_y + 16 >> 5))[0]
    vectors = _entry(field, base, x, y)
    vectors[0] = pack_mv(mv_x, mv_y)
    vectors[1] = mv if distance == 2 else add_vectors(vectors[0], onward)


@kernel
def inherit_vectors(field: Ptr[I32], last: Ptr[I32], base: PictureData) -> None:
    """Make two vectors of the base layer's one. `last` is the field of the picture before."""
    for y in range(2 * base.mb_height):
        for x in range(2 * base.mb_width):
            _inherit_block(field, last, base, x, y)
