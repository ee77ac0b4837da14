"""`blend`: many guesses at a lost block, mixed sample by sample. docs/blend.md describes it."""

import numpy as np
from numpy.typing import NDArray

from vtools.conceal.blend.macroblocks import PATHS, conceal_macroblocks
from vtools.conceal.blend.scene import filling_order, set_scene
from vtools.conceal.blend.state import Hole, Scene
from vtools.conceal.classic import stereo
from vtools.conceal.damage import Damage, Paths
from vtools.jit import pointer
from vtools.threads import executor, thread_count

_STRIP, _MOST_STRIPS = 128, 8  # at least so many macroblocks are worth handing to a thread


def conceal(damage: Damage) -> Paths:
    lost = damage.lost
    if lost.all() and damage.other_view:  # with nothing to match, its disparities would be random
        return stereo.conceal(damage)
    scene = set_scene(damage)
    if lost.all() and not (scene.reference_count or scene.guide):
        return {"grey": lost}
    order, paths = filling_order(lost), np.zeros(lost.shape, np.uint8)
    if len(order) >= 2 * _STRIP:
        order = _fill_strips(damage, scene, order, paths)
    _fill(scene, order, paths)
    return {name: lost & (paths == index) for index, name in enumerate(PATHS)}


def _fill(scene: Scene, order: NDArray[np.int32], paths: NDArray[np.uint8]) -> None:
    conceal_macroblocks(scene, Hole(), pointer(order), len(order), pointer(paths))


def _fill_strips(
    damage: Damage, scene: Scene, order: NDArray[np.int32], paths: NDArray[np.uint8]
) -> NDArray[np.int32]:
    """Fill upright strips side by side, and return the single columns that part them.

    A hole sees only the concealed macroblocks next to it, so no strip can see another.
    """
    columns, count = order % damage.picture.mb_width, min(len(order) // _STRIP, _MOST_STRIPS)
    seams = np.sort(columns)[np.arange(1, count) * len(order) // count]
    on_seam, strip_of = np.isin(columns, seams), np.searchsorted(seams, columns)
    strips = iter([order[(strip_of == strip) & ~on_seam] for strip in range(count)])

    def work() -> None:
        own = Scene()  # a scene has working space too
        own.record[:] = scene.record
        for strip in strips:
            _fill(own, strip, paths)

    with executor("blend") as pool:
        helpers = [pool.submit(work) for _ in range(min(thread_count(), count) - 1)]
        work()
        for helper in helpers:
            helper.result()
    rest: NDArray[np.int32] = order[on_seam]
    return rest
