"""A model of the receiver's concealment: how far from the reconstruction a lost block would be."""

import numpy as np
from numpy.typing import NDArray

from vtools.h264.encoder.maps import Map, by_block, pooled
from vtools.h264.engine.inter import Site, predict_inter
from vtools.h264.engine.macroblock import PCM, Macroblock
from vtools.h264.engine.picture_data import PictureData
from vtools.h264.engine.planes import Planes, allocate_planes, macroblock_at
from vtools.h264.picture import Picture, Reference
from vtools.jit import Ptr, kernel, local, pointer

Macroblocks = NDArray[np.void]
Luma = NDArray[np.float32]

# The weights of three predictions' errors, fitted to what `blend` leaves of single lost slices.
_OWN_MOTION, _BORROWED_MOTION, _NO_MOTION = 0.6, 0.18, 0.12
_GIVING_UP = 3.0  # the most that a temporal guess can be off, over the spatial error


def motion_of(picture: Picture, nearest: Picture) -> Macroblocks:
    """Return the macroblocks, with the intra ones standing still in the `nearest` reference."""
    still, mbs = np.zeros((), Macroblock.dtype), picture.mbs.copy()
    still["ref_slot"] = [[picture.slot_of(Reference(nearest, nearest.poc))], [-1]]
    mbs[mbs["kind"] <= PCM] = still
    return mbs


def spatial_error(picture: Picture) -> Map:
    """Filling from the edges finds about the mean of a macroblock, and none of its detail."""
    means = pooled(pooled(picture.y.astype(np.float32) / np.float32(256)))
    return _error(picture, means.repeat(16, 0).repeat(16, 1))


def temporal_error(picture: Picture, motion: Macroblocks, nearest: Picture) -> Map:
    """The residual is lost for certain. The motion is guessed, and less well the more there is."""
    above, below = (_predicted(picture, mbs) for mbs in _borrowed(motion, picture.slice_ids))
    residual = _error(picture, _predicted(picture, motion)) * by_block(picture.mbs["kind"] > PCM)
    error = (
        _OWN_MOTION * residual
        + _BORROWED_MOTION * _error(picture, (above + below) / 2)
        + _NO_MOTION * _error(picture, nearest.y.astype(np.float32))
    )
    most = _GIVING_UP * spatial_error(picture)
    return np.where(by_block(pooled(error) < pooled(most)), error, most)


def _error(picture: Picture, guess: Luma) -> Map:
    return pooled(np.square(picture.y - guess))


def _borrowed(motion: Macroblocks, slice_ids: NDArray[np.int32]) -> list[Macroblocks]:
    """Return the nearest macroblocks of other slices, above and below. With none, no motion."""
    last = len(motion) - 1
    above, below = _rows_above(slice_ids), _rows_above(slice_ids[::-1])[::-1]
    below = np.where(below < 0, above, last - below)
    above = np.where(above < 0, below, above)
    sides = []
    for rows in above, below:
        mbs = np.take_along_axis(motion, np.where(rows < 0, np.arange(last + 1)[:, None], rows), 0)
        mbs["mv"][rows < 0] = 0
        sides.append(mbs)
    return sides


def _rows_above(slice_ids: NDArray[np.int32]) -> NDArray[np.int32]:
    """Return the row of the nearest macroblock above each that is in another slice, or -1."""
    rows = np.full_like(slice_ids, -1)
    rows[1:] = np.where(slice_ids[1:] != slice_ids[:-1], np.arange(len(rows) - 1)[:, None], -1)
    return np.maximum.accumulate(rows)


def _predicted(picture: Picture, mbs: Macroblocks) -> Luma:
    planes, frame = allocate_planes(16 * picture.mb_width, 16 * picture.mb_height)
    _predict_picture(picture.data, pointer(mbs), planes)
    return frame.y.astype(np.float32)


@kernel
def _predict_picture(picture: PictureData, mbs: Ptr[Macroblock], target: Planes) -> None:
    site = local(Site)
    site.picture, site.pitch = picture, target.stride
    for address in range(picture.mb_width * picture.mb_height):
        site.mb_x, site.mb_y = address % picture.mb_width, address // picture.mb_width
        site.luma, site.chroma = macroblock_at(target, site.mb_x, site.mb_y)
        predict_inter(site, mbs[address])
