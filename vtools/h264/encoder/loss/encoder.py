"""The coding of a clip that expects loss."""

import logging

from vtools.codec import EncoderConfig
from vtools.h264.encoder.encoder import H264Encoder
from vtools.h264.encoder.layer_coder import CodedPicture
from vtools.h264.encoder.loss.risk import RopeCoder
from vtools.h264.encoder.plan import Plan

_LOG = logging.getLogger(__name__)


class LossAwareEncoder(H264Encoder):
    def __init__(self, config: EncoderConfig) -> None:
        super().__init__(config)
        options = self.options
        if not options.constrained_intra:
            _LOG.info("--expect-loss implies --constrained-intra")
        self._coder = RopeCoder(self._layer, options)

    def _code_picture(self, plan: Plan, qp: float) -> CodedPicture:
        return self._coder.code(plan, qp).coded
