"""The picture that is being coded, as kernels see it."""

from vtools.h264.encoder.half_planes import HalfPlanes
from vtools.h264.encoder.write.bits import Writer
from vtools.h264.engine.macroblock import CONTEXT_COUNT, LEVEL_COUNT, Macroblock
from vtools.h264.engine.neighbours import Neighbours
from vtools.h264.engine.picture_data import PictureData, ReferenceLists
from vtools.jit import F32, I16, I32, U8, Ptr, Struct, array, inline, reference

COST_MAX = 1e18
"""The cost of the best candidate while there is none."""
LEVEL_STEP = 256
"""Magnitudes are measured in this fraction of the quantiser's step."""


class Preset(Struct):
    """How hard the decisions try. A margin is a ratio to the best estimate so far."""

    early_skip_bits: float  # skip at once below this cost, in bits
    skip_bits: float  # and below this one, if the residual is not worth coding
    reference_margin: float  # for refining a vector in a further reference
    lambda_motion_scale: float  # what a bit counts in an estimate, over the square root of lambda
    wide_search_bits: int  # the least estimate, in bits, for which a vector is sought far away
    split_bits: float  # the least cost, in bits, for which partitions are searched
    split_margin: float  # of 8x8, for searching 16x8 and 8x16
    split_reference_margin: float  # of a reference, for searching partitions in it
    trial_margin: float  # for coding a partitioning in full
    intra_margin: float  # of Intra_16x16, for trying intra modes in a P picture
    intra_trials: int  # the most modes of a 4x4 block that are coded in full
    rd_refine_rounds: int  # the rounds in which the winner's vectors are moved and coded in full
    rd_refine_points: int  # 4, or 8 with the diagonal ones
    bidir_iterations: int  # the searches in which the two vectors of bi-prediction take turns
    trellis: bool  # whether CAVLC weighs each level against the next lower, as CABAC does
    both_transforms: bool  # whether every inter trial gets both transforms, or only the winner


class Candidate(Struct):
    """One way to code the current macroblock."""

    cost: float
    mb: Macroblock
    levels: Ptr[I16] = array(LEVEL_COUNT)
    samples: Ptr[U8] = array(384)  # its prediction, and then its reconstruction


class ListEntry(Struct):
    planes: HalfPlanes = reference()
    slot: int
    guesses: Ptr[I32]  # each macroblock's vector to this picture, roughly
    distance: int  # in frames; negative for a later picture, and 0 for another layer or view
    refreshed: int  # see `refresh`
    risk: Ptr[F32]  # the squared error that losses are expected to leave in each 4x4 block


class MbParams(Struct):
    """A macroblock's own values for the fields of `Coder` that have these names."""

    qp: int
    lambda_mode: float
    lambda_motion: int


class Slicing(Struct):
    """How the picture is cut into slices."""

    order: Ptr[I32]  # the macroblock addresses, slice group by slice group
    groups: Ptr[U8]  # MbToSliceGroupMap
    max_bytes: int
    max_mbs: int
    nal_header: int
    extension_bits: int  # of `nal_header`, beyond its first byte
    header: Ptr[U8]  # the slice header after first_mb_in_slice
    header_bits: int
    ends: Ptr[I32]  # where each slice's NAL unit ends in the writer's data
    depths: Ptr[I32]  # by address, the bytes of its slice up to the end of each macroblock
    stop: int  # the position in `order` at which the kernel returns
    position: int
    first: int  # the position at which the current slice began
    count: int  # of the slices that have ended


class Coder(Struct):
    picture: PictureData = reference()
    preset: Preset = reference()
    slicing: Slicing
    writer: Writer
    source_y: Ptr[U8]  # whole macroblocks, with no border
    source_u: Ptr[U8]
    source_v: Ptr[U8]
    slice_type: int
    cabac_init_idc: int
    settings: int
    constrained_intra: bool
    vertical_range: int  # MaxVmvR
    downward_range: int  # no more than that: a reference may be unfinished further down
    refreshed: int
    qp: int
    lambda_mode: float  # lambda: the squared error that one bit is worth
    lambda_motion: int  # the same for SAD and SATD, times 16
    has_mb_params: bool
    has_risks: bool  # whether there is a `risk` in each list entry
    mb_params: Ptr[MbParams]
    direct_risk: float  # of each quadrant in direct mode, beyond that of its references
    risk_weight: float  # of an error that is inherited, over one of quantisation
    slice_qp: int
    last_qp: int  # QP_Y,PRED
    qp_changed: bool  # whether the last macroblock had an mb_qp_delta other than 0
    list_sizes: Ptr[U8] = array(2)
    lists: Ptr[ListEntry] = array(2, 16)
    direct: ReferenceLists
    contexts: Ptr[U8] = array(CONTEXT_COUNT)

    mb_x: int
    mb_y: int
    around: Neighbours
    source: Ptr[U8] = array(384)
    best: Candidate = reference()
    trial: Candidate = reference()
    found: Ptr[I32] = array(2, 16, 5)  # list, ref_idx: the vectors of each quadrant, then of all


@inline
def rate_cost(c: Coder, bits: int) -> int:
    return c.lambda_motion * bits >> 4
