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
from vtools.h264.encoder.maps import Map, by_block
from vtools.h264.encoder.plan import Plan
from vtools.h264.encoder.propagation import Propagation
from vtools.h264.engine.macroblock import PCM
from vtools.h264.picture import Picture

_KEY_WEIGHT, _REFERENCE_WEIGHT = 2.7, 1.5
"""In a reference, a loss's error outlives one of quantisation, which later residuals mend."""
_CUT_HARM = 1.7  # of a hole that runs to the end of a long slice, over that of a short slice
_INTERPOLATED_SHARE = 0.9  # of an error, that a fractional vector passes on


class RopePicture(NamedTuple):
    coded: CodedPicture
    risk: Map
    """The expected squared error between the receiver's picture and the reconstruction."""


class RopeCoder:
    """A `LayerCoder` that keeps a risk beside each reference."""

    def __init__(self, layer: LayerCoder, options: EncodeOptions) -> None:
        self._layer, self._loss = layer, options.expect_loss
        self._spare_first, self._datagram = options.spare_first, options.datagram_bytes
        self._risks: dict[int, Map] = {}

    def code(self, plan: Plan, qp: float) -> RopePicture:
        number, held = plan.source.number, self._layer.references
        self._risks = {frame: self._risks[frame] for frame in held}
        weight = _REFERENCE_WEIGHT if plan.temporal else _KEY_WEIGHT
        weight = weight if plan.referencing.is_reference else 1
        coded = self._layer.code(plan._replace(risks=self._risks, risk_weight=weight), qp)
        picture = coded.picture
        if held:
            nearest = held[min(held, key=lambda frame: (abs(frame - number), frame))]
            motion = motion_of(picture, nearest)
            risk = self._lost() * self._harm(picture) * temporal_error(picture, motion, nearest)
            risk += self._propagation(picture, motion).propagate(self._risks)
        else:
            risk = self._lost() * spatial_error(picture) * (number > 0 or not self._spare_first)
        self._risks[number] = risk
        return RopePicture(coded, risk)

    def _lost(self) -> Map:
        """The chance for each block. A slice ends at the first of its datagrams that is lost."""
        datagrams = self._layer.depths // self._datagram + 1
        return by_block(1 - (1 - self._loss) ** datagrams).astype(np.float32)

    def _harm(self, picture: Picture) -> Map:
        lengths = np.zeros(picture.slice_ids.size + 1, np.int32)
        np.maximum.at(lengths, picture.slice_ids, self._layer.depths)
        is_long = lengths[picture.slice_ids] > self._datagram
        return by_block(np.where(is_long, _CUT_HARM, 1).astype(np.float32))

    def _propagation(self, picture: Picture, motion: Macroblocks) -> Propagation:
        slots = np.stack([by_block(motion["ref_slot"][:, :, index], 2) for index in range(2)])
        vectors = np.stack([by_block(motion["mv"][:, :, index], 4) for index in range(2)])
        numbers = [picture.data.slots[slot].poc // 2 for slot in range(slots.max() + 1)]
        frames = np.array([*numbers, -1], np.int32)[slots]
        bi_predicted = (slots >= 0).all(0)
        interpolated = (vectors[..., 0] | vectors[..., 1]) & 3 != 0
        # An intra macroblock draws on a reference only when it is lost.
        shares = np.where(by_block(picture.mbs["kind"] <= PCM), self._lost(), 1)
        shares = shares * np.where(bi_predicted, BI_SHARE, 1)
        return Propagation(frames, vectors, shares * np.where(interpolated, _INTERPOLATED_SHARE, 1))
