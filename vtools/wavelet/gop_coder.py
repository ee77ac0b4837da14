"""The coding of one GOP, to a quality or to a size."""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vtools.quality.psnr import PEAK, mean_squared_error, psnr
from vtools.video.frame import Frame
from vtools.wavelet.analysis import Analysis, analyse
from vtools.wavelet.coded_gop import CodedGop
from vtools.wavelet.layout import Layout
from vtools.wavelet.mctf import TemporalFilter
from vtools.wavelet.motion.mbma import MbmaPreset
from vtools.wavelet.planes import to_plane
from vtools.wavelet.spectrum import Spectrum
from vtools.wavelet.stopping import stop_at_error, stop_at_size
from vtools.wavelet.texture import TextureCoder

_MARGIN = 0.29  # dB above the target, for the mean of the frames' PSNR
_MOST_ANALYSES, _MOST_LEVELLINGS = 4, 4
_NEAR = 1.3  # the factor by which the quantiser may differ from the one that the motion was for
_MOST_FOR_MOTION = 0.6  # of a GOP's bytes
_FINEST, _COARSEST = 1 / 8, 2048.0


class Stopped(NamedTuple):
    coded: CodedGop
    total: int
    """The bytes of texture that are sent."""


class GopCoder:
    """SPECK is most efficient at the end of a bit plane, so the quantiser is set for the GOP to
    stop near one. One plane more is coded, in case the forecast is wrong."""

    def __init__(self, layout: Layout, preset: MbmaPreset) -> None:
        self._layout, self._preset = layout, preset
        self._temporal, self._texture = TemporalFilter(layout), TextureCoder(layout)
        self._step = 0.0

    def to_quality(self, frames: Sequence[Frame], target: float) -> Stopped:
        """Stop where the luma PSNR of the GOP's mean squared error reaches the target.

        The mean of the frames' PSNR is higher the more they differ. Where it is too high, the
        worse frames are given more importance, and the texture is coded again.
        """
        allowed = PEAK**2 / 10 ** (target / 10)
        self._step = self._step or 7 * math.sqrt(allowed)
        analysis, spectrum = self._analyse(frames, lambda _, s: s.step_for_error(allowed))
        importance, attempts = np.ones(len(frames)), []
        for _ in range(_MOST_LEVELLINGS):
            stopped, errors = self._reach(frames, analysis, spectrum, importance, allowed)
            if np.mean([psnr(error) for error in errors]) <= target + _MARGIN:
                return stopped
            attempts.append(stopped)
            if not errors.all() or psnr(errors.mean()) > target + _MARGIN:
                break
            importance *= (errors / errors.mean()).clip(1 / 4, 4)
            importance /= importance.mean()
        return attempts[0]

    def to_size(self, frames: Sequence[Frame], budget: float, packet_limit: int | None) -> Stopped:
        def aim(analysis: Analysis, spectrum: Spectrum) -> float:
            motion = sum(map(len, analysis.motion.values()))
            if motion > budget * _MOST_FOR_MOTION:
                return 2 * self._step
            return spectrum.step_for_size(budget - motion)

        def size(total: int) -> int:
            return sum(packet.size for packet in coded.packets(total, 0, packet_limit))

        bits_per_sample = 8 * budget / (len(frames) * frames[0].y.size)
        self._step = self._step or 12 / math.sqrt(bits_per_sample)
        analysis, _ = self._analyse(frames, aim)
        step = self._step / 2
        while True:
            coded = self._code(analysis, analysis.gains(), step)
            total = stop_at_size(coded.allocation, budget, size)
            if total < coded.allocation.size or step < _FINEST:
                return Stopped(coded, total)
            step /= 2

    def _analyse(
        self, frames: Sequence[Frame], aim: Callable[[Analysis, Spectrum], float]
    ) -> tuple[Analysis, Spectrum]:
        """Find the motion and the quantiser that suit each other, starting from the last GOP's."""
        for _ in range(_MOST_ANALYSES):
            assumed = self._step
            analysis = analyse(frames, self._temporal, assumed, self._preset)
            spectrum = Spectrum(analysis, self._texture.pyramids[0])
            self._step = min(max(aim(analysis, spectrum), _FINEST), _COARSEST)
            if 1 / _NEAR < self._step / assumed < _NEAR:
                break
        return analysis, spectrum

    def _code(self, analysis: Analysis, gains: NDArray[np.float64], step: float) -> CodedGop:
        return CodedGop(self._layout, self._temporal, self._texture, analysis, gains, step)

    def _reach(
        self,
        frames: Sequence[Frame],
        analysis: Analysis,
        spectrum: Spectrum,
        importance: NDArray[np.float64],
        allowed: float,
    ) -> tuple[Stopped, NDArray[np.float64]]:
        """Code until the mean squared error is `allowed`. Return that of each frame too."""
        samples, step = len(frames) * frames[0].y.size, self._step / 2

        @cache
        def errors(total: int) -> NDArray[np.float64]:
            pairs = zip(frames, coded.reconstruct(total, planes=1), strict=True)
            return np.array([mean_squared_error(a.y, to_plane(b[0])) for a, b in pairs])

        while True:
            coded = self._code(analysis, analysis.gains(importance), step)
            allocation, spare = coded.allocation, (allowed - spectrum.error_at(step)) * samples
            first = allocation.total_for(allocation.luma_gain(allocation.size) - spare)
            total = stop_at_error(
                allocation, first, allowed * samples, lambda total: errors(total).mean() * samples
            )
            if errors(total).mean() <= allowed or step < _FINEST / 8:
                return Stopped(coded, total), errors(total)
            errors.cache_clear()
            step /= 4
