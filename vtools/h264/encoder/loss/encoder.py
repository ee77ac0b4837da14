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
        if not options.low_delay:
            self._rate.lookahead = max(self._rate.lookahead, _LOOKAHEAD)

    def _revise(self, window: RateWindow) -> RateWindow:
        if window.done == 0:
            if not window.plan.source.number:
                self._rate.base_qp = make_rate_control(self.options, self._fps).choose(window)
            self._offsets = self._first_pass.analyse(window, self._rate.base_qp)
        window = self._offsets.window._replace(done=window.done)
        gop = [p._replace(qp_offsets=self._offsets.offsets[p.source.number]) for p in window.gop]
        return window._replace(gop=gop)

    def _code_picture(self, plan: Plan, qp: float) -> CodedPicture:
        assert plan.qp_offsets is not None
        return self._coder.code(plan, qp, plan.qp_offsets).coded
