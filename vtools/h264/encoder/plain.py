"""Plain H.264, with many pictures under way: each follows a few rows behind its references."""

from vtools.h264.encoder.encoder import CodedFrame, H264Encoder
from vtools.h264.encoder.pipeline import Steps
from vtools.h264.encoder.plan import Plan
from vtools.h264.encoder.rate_control import RateWindow
from vtools.h264.picture import Picture

_ROWS_APART = 4  # about how closely a picture can follow its reference
_LONGEST_LAG = 16
_RAMP_UP, _RAMP_DOWN = 3, 6  # pictures from the ends of a clip, for each picture of lag


class PlainEncoder(H264Encoder):
    @property
    def _overlaps(self) -> bool:
        """Not where a picture must be sent before the next is read, or may be taken back."""
        return not (self.options.low_delay or self.options.max_bitrate)

    def _lag(self, window: RateWindow) -> int:
        """Under --bitrate, as many as can overlap, but fewer while every bit counts."""
        if not (self.options.bitrate and self._overlaps):
            return super()._lag(window)
        lag = self._sps.mb_height // _ROWS_APART * (2 if self.options.gop_size > 1 else 1)
        if window.is_last:
            lag = min(lag, len(window.coming) // _RAMP_DOWN)
        return min(lag, window.plan.source.number // _RAMP_UP, _LONGEST_LAG)

    def _start(self, plan: Plan, qp: float) -> Steps[CodedFrame]:
        if not self._overlaps:
            return super()._start(plan, qp)
        return self._code_bands(plan, qp, *self._layer.start(plan, qp, self.recon is not None))

    def _code_bands(
        self, plan: Plan, qp: float, bands: Steps[list[bytes]], picture: Picture
    ) -> Steps[CodedFrame]:
        slices = yield from bands
        coded = self._with_reconstruction(self._packed(plan, slices, picture), qp)
        self._layer.release(plan)
        return coded
