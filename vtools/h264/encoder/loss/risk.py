"""Coding pictures by the error that the receiver can expect in each block of their references.

The recursion is that of Zhang, Regunathan and Rose, "Video coding with optimal inter/intra-mode
switching for packet loss resilience", on the energy of the error in place of a sample's moments.
"""

from typing import NamedTuple

import numpy as np

from vtools.coding.options import EncodeOptions
from vtools.h264.encoder.choose.risk import BI_SHARE
from vtools.h264.encoder.layer_coder import CodedPicture, LayerCoder
from vtools.h264.encoder.loss.concealment import (
    Macroblocks,
    motion_of,
    spatial_error,
    temporal_error,
)
from vtools.h264.encoder.loss.maps import Map, by_block
from vtools.h264.encoder.loss.propagation import Propagation
from vtools.h264.encoder.plan import Plan
from vtools.h264.engine.macroblock import PCM
from vtools.h264.picture import Picture


class _Shares(NamedTuple):
    """How much of a reference's error passes into a block, if the block is..."""

    bi_predicted: float
    interpolated: float
    corrected: float  # by a residual


_DAMAGE = _Shares(BI_SHARE, 0.9, 1.0)
_NOISE = _Shares(0.5, 0.95, 0.5)


class RopePicture(NamedTuple):
    coded: CodedPicture
    risk: Map
    """The expected squared error between the receiver's picture and the reconstruction."""
    noise: Propagation | None
    """How it inherits its references' errors of quantisation."""


class RopeCoder:
    """A `LayerCoder` that keeps a risk beside each reference."""

    def __init__(self, layer: LayerCoder, options: EncodeOptions) -> None:
        self._layer, self._loss = layer, options.expect_loss
        self._first_loss = 0.0 if options.spare_first else options.expect_loss
        self._risks: dict[int, Map] = {}

    def code(self, plan: Plan, qp: float, offsets: Map) -> RopePicture:
        """`offsets` has each macroblock's quantiser, less `qp`."""
        number, held = plan.source.number, self._layer.references
        self._risks = {frame: self._risks[frame] for frame in held}
        coded = self._layer.code(plan._replace(qp_offsets=offsets, risks=self._risks), qp)
        picture, noise = coded.picture, None
        if held:
            nearest = held[min(held, key=lambda frame: (abs(frame - number), frame))]
            motion = motion_of(picture, nearest)
            damage, noise = self._propagations(picture, motion)
            risk = self._loss * temporal_error(picture, motion, nearest) + damage.propagate(
                self._risks
            )
        else:
            risk = self._first_loss * spatial_error(picture)
        self._risks[number] = risk
        return RopePicture(coded, risk, noise)

    def _propagations(self, picture: Picture, motion: Macroblocks) -> list[Propagation]:
        slots = np.stack([by_block(motion["ref_slot"][:, :, index], 2) for index in range(2)])
        vectors = np.stack([by_block(motion["mv"][:, :, index], 4) for index in range(2)])
        numbers = [picture.data.slots[slot].poc // 2 for slot in range(slots.max() + 1)]
        frames = np.array([*numbers, -1], np.int32)[slots]
        bi_predicted = (slots >= 0).all(0)
        interpolated = (vectors[..., 0] | vectors[..., 1]) & 3 != 0
        corrected = by_block(picture.mbs["coded"][..., None] >> np.arange(16) & 1, 4)
        # An intra macroblock draws on a reference only when it is lost.
        chance = np.where(by_block(picture.mbs["kind"] <= PCM), self._loss, 1)
        return [
            Propagation(
                frames,
                vectors,
                chance
                * np.where(bi_predicted, shares.bi_predicted, 1)
                * np.where(interpolated, shares.interpolated, 1)
                * np.where(corrected, shares.corrected, 1),
            )
            for shares in (_DAMAGE, _NOISE)
        ]
