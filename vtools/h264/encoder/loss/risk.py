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
from vtools.h264.encoder.plan import MbControl, Plan
from vtools.h264.encoder.state import MbParams
from vtools.h264.engine.macroblock import PCM
from vtools.h264.picture import Picture

_RISK_WEIGHT = 3.0  # a loss's error outlives one of quantisation, which later residuals mend
_WIDEST_OFFSET = 12  # so that mb_qp_delta can go from any quantiser to any other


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
        mb_control = MbControl(_mb_params(plan, qp, offsets), self._risks)
        coded = self._layer.code(plan._replace(mb_control=mb_control), qp)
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
        risks = self._risks | {number: risk}
        self._risks = {frame: risks[frame] for frame in self._layer.references}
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


def _mb_params(plan: Plan, qp: float, offsets: Map) -> Macroblocks:
    mb_params = np.empty(offsets.shape, MbParams.dtype)
    qps = offsets.clip(-_WIDEST_OFFSET, _WIDEST_OFFSET) + qp
    mb_params["qp"], mb_params["risk_weight"] = qps.round().clip(0, 51), _RISK_WEIGHT
    mb_params["lambda_mode"] = plan.cascade.lambda_mode * 2 ** ((qps - 12) / 3)
    mb_params["lambda_motion"] = (16 * np.sqrt(mb_params["lambda_mode"])).round()
    return mb_params
