"""The coding of a clip that expects loss."""

import logging

from vtools.codec import EncoderConfig
from vtools.h264.encoder.encoder import H264Encoder
from vtools.h264.encoder.layer_coder import CodedPicture
from vtools.h264.encoder.loss.importance import FirstPass, QpOffsets
from vtools.h264.encoder.loss.risk import RopeCoder
from vtools.h264.encoder.plan import Plan
from vtools.h264.encoder.rate_control import RateWindow, make_rate_control

_LOG = logging.getLogger(__name__)
_LOOKAHEAD = 16  # pictures that the first pass is ahead, at least


class LossAwareEncoder(H264Encoder):
    _offsets: QpOffsets

    def __init__(self, config: EncoderConfig) -> None:
        super().__init__(config)
        options = self.options
        if not options.constrained_intra:
            _LOG.info("--expect-loss implies --constrained-intra")
        self._coder = RopeCoder(self._layer, options)
        self._first_pass = FirstPass(self._sps, self._pps, options)
        self._rate.lookahead = max(self._rate.lookahead, -(-_LOOKAHEAD // options.gop))
        self._base_qp: float | None = None

    def _revise(self, window: RateWindow) -> RateWindow:
        if self._base_qp is None:
            rate = make_rate_control(self.options, float(self.video.fps))
            self._base_qp = rate.choose(window) - window.plan.cascade.qp_offset
        if window.done == 0:
            self._offsets = self._first_pass.analyse(window, self._base_qp)
        return self._offsets.window._replace(done=window.done)

    def _code_picture(self, plan: Plan, qp: float) -> CodedPicture:
        self._base_qp = qp - plan.cascade.qp_offset
        return self._coder.code(plan, qp, self._offsets.offsets[plan.source.number]).coded
