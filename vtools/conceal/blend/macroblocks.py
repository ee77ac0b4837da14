"""The stages of `blend`, for one macroblock after another."""

from vtools.conceal.blend.candidates import add_guides, add_spatial, add_temporal
from vtools.conceal.blend.evidence import describe_candidate, describe_context
from vtools.conceal.blend.fields import survey_motion
from vtools.conceal.blend.mixing import mix
from vtools.conceal.blend.network import FIRST, evaluate, weigh_context
from vtools.conceal.blend.state import GUIDE, SPATIAL, Hole, Scene
from vtools.conceal.blend.surroundings import survey_samples
from vtools.h264.engine.macroblock import UNUSED
from vtools.h264.engine.picture_data import mb_index
from vtools.jit import (
    F32,
    I16,
    I32,
    U8,
    Ptr,
    inline,
    kernel,
    load_block,
    stack,
    store_block,
    vector,
)

CONCEALED_TRUST = 0.125

PATHS = ("motion", "spatial", "guide")


@inline
def _score(scene: Scene, hole: Hole) -> None:
    bias = stack(F32, 16 * FIRST)
    weigh_context(scene.network, bias, hole.context.at(0), describe_context(scene, hole))
    for index in range(hole.count):
        candidate = hole.candidates[index]
        count = describe_candidate(scene, hole, candidate)
        evaluate(scene.network, candidate.outputs.at(0), candidate.features.at(0), count, bias)


@inline
def _record_motion(scene: Scene, hole: Hole) -> int:
    """Keep each quadrant's weightiest vector, for its neighbours and for later pictures.

    Return the path that had most weight in all.
    """
    mb = scene.picture.mbs[mb_index(scene.picture, hole.mb_x, hole.mb_y)]
    shares = stack(float, 3)
    shares[0] = shares[1] = shares[2] = 0.0
    for quadrant in range(4):
        block, most = 4 * (quadrant & 2) + 2 * (quadrant & 1), 0.0
        for index in range(hole.count):
            candidate = hole.candidates[index]
            first, second = candidate.predictions[0], candidate.predictions[1]
            weights = load_block(first.weight + block, 4, 2, 2)
            weight = (weights + load_block(second.weight + block, 4, 2, 2)).sum()
            shares[int(candidate.origin == SPATIAL) + 2 * int(candidate.origin == GUIDE)] += weight
            if weight > most and first.slot >= 0:
                most, mb.ref_slot[0, quadrant] = weight, first.slot
                # Direct prediction asks whether the block was intra, and else for its index.
                index_in_list = int(first.slot != scene.references[0])
                mb.ref_idx[0, quadrant] = UNUSED if scene.intra else index_in_list
                store_block(mb.mv.at(0, block), 8, 4, vector(I16, first.x, first.y).tile(4))
    path = int(shares[1] > shares[0])
    return 2 if shares[2] > shares[path] else path


@kernel
def conceal_macroblocks(
    scene: Scene, hole: Hole, order: Ptr[I32], count: int, paths: Ptr[U8]
) -> None:
    """Conceal the macroblocks at these addresses. `paths` gets an index in `PATHS` by address."""
    for step in range(count):
        hole.mb_x = order[step] % scene.picture.mb_width
        hole.mb_y = order[step] // scene.picture.mb_width
        hole.count = 0
        survey_samples(scene, hole)
        survey_motion(scene, hole, add_guides(scene, hole) if scene.guide else 0)
        if scene.reference_count:
            add_temporal(scene, hole)
        add_spatial(hole)
        _score(scene, hole)
        mix(scene, hole)
        paths[order[step]] = _record_motion(scene, hole)
        scene.trust[mb_index(scene.picture, hole.mb_x, hole.mb_y)] = CONCEALED_TRUST
