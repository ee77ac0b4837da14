"""Choosing a damaged picture's sources, and the order in which its holes are filled."""

import numpy as np
from numpy.typing import NDArray

from vtools.conceal.blend.camera import MAX_PROBES, survey_camera
from vtools.conceal.blend.network import trained_network
from vtools.conceal.blend.state import LOWER_LAYER, OTHER_VIEW, Hole, MotionField, Scene
from vtools.conceal.damage import Damage
from vtools.conceal.neighbours.sides import received_sides
from vtools.h264.engine.macroblock import PCM
from vtools.h264.picture import Picture, Reference
from vtools.jit import pointer
from vtools.video.frame import Mask

_LEAST_PROBES = 8  # a smaller hole is served by its neighbours


def set_scene(damage: Damage) -> Scene:
    picture, lost = damage.picture, damage.lost
    scene = Scene(picture=picture.data, network=trained_network())
    trust = np.zeros((picture.mb_height + 2, picture.mb_width + 2), np.float32)
    trust[1:-1, 1:-1] = ~lost
    scene.trust = pointer(trust, picture.mb_width + 3)
    scene.intra = not lost.all() and bool((picture.mbs["kind"][~lost] <= PCM).all())

    sources = _partner_second(picture)
    slots = [picture.slot_of(Reference(source, source.poc)) for source in sources]
    scene.reference_count = len(slots)
    scene.view("references")[: len(slots)] = slots
    unit = (picture.poc - sources[0].poc or 1) if sources else 1
    distances = scene.view("distances")
    distances[:] = _distances(picture) / unit
    distances[slots] += distances[slots] == 0  # after a loss, two pictures may share a count

    guide = picture.lower_layer or picture.other_view
    if guide:
        scene.guide = LOWER_LAYER if picture.lower_layer else OTHER_VIEW
        scene.enlarged = not guide.mbs["qp"].any()  # it was never coded at this size
        scene.guide_slot = picture.slot_of(Reference(guide, picture.poc, long_term=True))
        scene.guide_picture, distances[scene.guide_slot] = guide.data, 0
    before, after = _motion_sources(picture, sources)
    for field, source in (scene.now, picture), (scene.before, before), (scene.after, after):
        _set_field(field, picture, source, unit)
    received = np.flatnonzero(~lost).astype(np.int32)
    scene.arrived = len(received) / lost.size
    count = min(len(received), (lost.size - len(received)) // 2, MAX_PROBES)
    if sources and count >= _LEAST_PROBES:
        probes = received[np.arange(count) * len(received) // count]
        survey_camera(scene, Hole(), pointer(probes), count)
    return scene


def _partner_second(picture: Picture) -> list[Picture]:
    """The references, with one on the other side in time second, if there is any."""
    if not picture.references:
        return []
    nearest, *others = picture.references[:3]
    past = nearest.poc < picture.poc
    return [nearest, *sorted(others, key=lambda other: (other.poc < picture.poc) == past)]


def _motion_sources(
    picture: Picture, sources: list[Picture]
) -> tuple[Picture | None, Picture | None]:
    """The two pictures whose vectors say most about this one's."""
    # A later reference's vectors pass through this picture.
    earlier = sorted(filter(_moves, sources), key=lambda source: source.poc < picture.poc)
    guide, others = picture.lower_layer or picture.other_view, [picture.successor]
    if guide and _moves(guide):
        others = [guide]
    elif earlier and earlier[0].poc > picture.poc:
        others += earlier[1:]
    nearest = min(
        filter(None, others), key=lambda other: abs(other.poc - picture.poc), default=None
    )
    return next(iter(earlier), None), nearest


def _distances(picture: Picture) -> NDArray[np.int64]:
    """By slot. It is zero for a picture of the same instant."""
    distances: NDArray[np.int64] = picture.poc - picture.data.view("slots")["poc"]
    return distances


def _moves(picture: Picture) -> bool:
    return bool((picture.mbs["kind"] > PCM).mean() > 0.25)


def _set_field(field: MotionField, picture: Picture, source: Picture | None, unit: int) -> None:
    field.present, field.settled = source is not None, source is not picture.successor
    field.picture = (source or picture).data
    if source:
        field.distance = (picture.poc - source.poc) / unit
        field.view("distances")[:] = _distances(source) / unit


def filling_order(lost: Mask) -> NDArray[np.int32]:
    """Addresses from the rim of each hole inward; within a rim, the best surrounded first."""
    if lost.all():
        return np.arange(lost.size, dtype=np.int32)
    missing, rims = lost.copy(), [np.empty(0, np.intp)]
    while missing.any():
        neighbours = np.bitwise_count(received_sides(missing)).ravel()
        rim = np.flatnonzero(neighbours)
        rims.append(rim[np.argsort(4 - neighbours[rim], kind="stable")])
        missing.flat[rim] = False
    return np.concatenate(rims).astype(np.int32)
