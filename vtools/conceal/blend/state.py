"""What the stages of `blend` pass to each other."""

from vtools.conceal.blend.cells import AREA, SPAN
from vtools.conceal.blend.network import CONTEXT, FEATURES, OUTPUTS, Network
from vtools.h264.engine.picture_data import MAX_SLOTS, PictureData
from vtools.jit import F32, I32, U8, Ptr, Struct, array, reference

MAX_CANDIDATES = 22

# Hypothesis.origin
CODED, INFERRED, SEARCHED, SPATIAL, GUIDE, SMOOTHED = range(6)

# Scene.guide
NO_GUIDE, LOWER_LAYER, OTHER_VIEW = range(3)


class MotionField(Struct):
    """One picture's motion around the hole, scaled to the distance of the nearest reference."""

    picture: PictureData = reference()
    present: bool
    settled: bool  # whether the records of its lost macroblocks are valid
    distance: float  # how far back it lies, in that unit
    distances: Ptr[F32] = array(MAX_SLOTS)  # from it to its own slots
    x: Ptr[F32] = array(64)
    y: Ptr[F32] = array(64)
    known: Ptr[F32] = array(64)
    expected_x: Ptr[F32] = array(16)  # what it suggests for the inner cells
    expected_y: Ptr[F32] = array(16)


class FarMotion(Struct):
    """The received motion beyond a hole of any size: the nearest in each of four directions."""

    x: float  # their mean, by nearness
    y: float
    nearness: float
    found_x: Ptr[F32] = array(4)
    found_y: Ptr[F32] = array(4)


class Similarity(Struct):
    """A motion of the whole picture: a shift, a zoom and a roll about a centre."""

    x: float
    y: float
    zoom: float  # in quarter samples for each macroblock from the centre
    roll: float
    centre_x: float
    centre_y: float
    support: float  # the share of the evidence that agrees with it


class Scene(Struct):
    """The damaged picture and its sources."""

    picture: PictureData = reference()
    network: Network = reference()
    intra: bool  # whether all that arrived is intra
    trust: Ptr[F32]  # in each macroblock's samples and vectors, laid out as `picture.mbs`
    reference_count: int
    references: Ptr[I32] = array(3)  # as slots; the second is the first one's partner
    distances: Ptr[F32] = array(MAX_SLOTS)  # by slot, with the first reference at 1
    guide: int  # what another picture of this instant is
    enlarged: bool  # whether it is a smaller picture, scaled up
    guide_slot: int
    guide_picture: PictureData = reference()
    now: MotionField
    before: MotionField
    after: MotionField
    steady: MotionField  # between those two
    camera: Similarity  # the motion of most of what arrived
    jolt: Similarity  # by how much that departs from the steady motion
    arrived: float  # the share of the picture


class Prediction(Struct):
    """A window from one source."""

    slot: int  # negative for spatial interpolation
    x: int
    y: int
    cost: float  # the mean squared error over all that is known of the window
    error: Ptr[F32] = array(16)  # the same near each inner cell
    offset: Ptr[F32] = array(16)  # the mean error there
    guide_offset: Ptr[F32] = array(16)  # the mean difference to the guide in each inner cell
    weight: Ptr[F32] = array(16)
    luma: Ptr[U8] = array(AREA + 2 * SPAN)  # with room to be compared with itself, shifted
    chroma: Ptr[U8] = array(AREA // 2)  # 16 rows of Cb and Cr side by side


class Hypothesis(Struct):
    """One guess at the motion, followed into two pictures."""

    origin: int
    predictions: Ptr[Prediction] = array(2)
    features: Ptr[F32] = array(FEATURES, 16)
    outputs: Ptr[F32] = array(OUTPUTS, 16)


class Hole(Struct):
    """A lost macroblock, and all that is worked out for it."""

    mb_x: int
    mb_y: int
    luma: Ptr[U8] = array(AREA)
    chroma: Ptr[U8] = array(AREA // 2)
    guide: Ptr[U8] = array(AREA)
    mask: Ptr[U8] = array(AREA)  # of the template that searches match
    mask_size: int
    trust: Ptr[F32] = array(64)
    total_trust: float
    received: bool  # whether any of the window arrived
    far: FarMotion
    to_mean: Ptr[F32] = array(16)  # turns a sum spread by trust into a mean
    edge: Ptr[U8] = array(64)
    edge_trust: Ptr[F32] = array(16)
    edge_to_mean: Ptr[F32] = array(16)
    context: Ptr[F32] = array(CONTEXT, 16)
    count: int
    candidates: Ptr[Hypothesis] = array(MAX_CANDIDATES)
