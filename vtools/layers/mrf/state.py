"""An enhancement picture as kernels see it, and its macroblock types."""

from vtools.h264.engine.macroblock import QUARTERS, TWO_COLUMNS, TWO_ROWS, WHOLE, Macroblock
from vtools.h264.engine.picture_data import PictureData
from vtools.h264.engine.planes import Planes
from vtools.jit import I32, U8, Ptr, Struct, array, inline, reference
from vtools.layers.mrf.weights import STEPS

E1, E2, E3 = range(3)
UNIT = 2 * STEPS
"""Kernels have weights in 30ths, as `classic` needs halves."""
WINDOW = 16
"""How far a vector may be from the inherited one, in quarter samples."""

_SPLITS = TWO_COLUMNS, TWO_ROWS, QUARTERS

# A mix is a row of Enhancement.weights. The usual one is the picture's own.
USUAL, BASE_ONLY, MEAN = range(3)


class MacroblockType(Struct):
    mix: U8
    partition: U8
    differences: U8  # in each partition: none, one for both vectors, or one for each


# The commonest come first, as their codes are shortest. A skipped macroblock has the type SKIPPED.
SKIPPED = 1
MRF_TYPES = (
    (USUAL, WHOLE, 1),
    (USUAL, WHOLE, 0),
    (USUAL, WHOLE, 2),
    (BASE_ONLY, WHOLE, 0),
    *((USUAL, split, differences) for differences in (1, 2) for split in _SPLITS),
)
CLASSIC_TYPES = (
    (USUAL, WHOLE, 1),
    (USUAL, WHOLE, 0),
    (USUAL, TWO_COLUMNS, 1),
    (BASE_ONLY, WHOLE, 0),
    (USUAL, TWO_ROWS, 1),
    (USUAL, QUARTERS, 1),
    (MEAN, WHOLE, 0),
    *((MEAN, partition, 1) for partition in (WHOLE, *_SPLITS)),
)


class Predictor(Struct):
    planes: Planes = reference()
    slot: int
    corrupted: Planes = reference()  # not zero where a sample was made up
    has_corruption: bool


class Enhancement(Struct):
    picture: PictureData = reference()
    base: PictureData = reference()
    sources: Ptr[Predictor] = array(3)
    inherited: Ptr[I32]  # macroblock, quadrant: the base layer's vectors to E1 and to E2
    weights: Ptr[U8] = array(3, 3)  # mix, source
    references: int  # without any, every macroblock has the type SKIPPED, which is not sent
    type_count: int
    types: Ptr[MacroblockType] = array(len(CLASSIC_TYPES))


@inline
def type_of(mb: Macroblock) -> int:
    """An enhancement macroblock has no intra mode, so its type takes that place in the record."""
    return mb.luma_mode


@inline
def weights_of(layer: Enhancement, mb_type: int) -> Ptr[U8]:
    return layer.weights.at(layer.types[mb_type].mix)


@inline
def inherited_at(layer: Enhancement, mb_x: int, mb_y: int) -> Ptr[I32]:
    return layer.inherited + 8 * (mb_y * layer.picture.mb_width + mb_x)
