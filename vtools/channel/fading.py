"""Synthetic stand-ins for the WCDMA error files 3 to 6 of VCEG-N80.

Their rates and length are those of table 2 in Jung et al., "Selective temporal error concealment
method for H.264/AVC". The shape of the fades is our assumption (docs/channel.md). As in
`markov`, only exactly rounded arithmetic is used, so a seed gives the same trace everywhere.
"""

from random import Random
from typing import NamedTuple

from vtools.channel.markov import geometric

_SECONDS = 180
_FRAMES_A_SECOND = 100  # radio frames: the coding and interleaving make each fail as a whole
_FRAMES = _SECONDS * _FRAMES_A_SECOND
_BITS_AN_ERROR = 20  # in a frame that has failed
_WAVELENGTH = 0.15  # metres, at 2 GHz
_COHERENCE = 0.423  # the coherence time of Rayleigh fading, times the Doppler frequency


class FadingProfile(NamedTuple):
    bearer: int
    kph: int
    bit_error_rate: float

    @property
    def faded_frames(self) -> int:
        return round(self.bit_error_rate * _BITS_AN_ERROR * _FRAMES)

    @property
    def block_loss_rate(self) -> float:
        return self.faded_frames / _FRAMES

    @property
    def mean_fade(self) -> float:
        """In radio frames: the one in which it begins, and a coherence time."""
        doppler = self.kph / 3.6 / _WAVELENGTH
        return 1 + _COHERENCE / doppler * _FRAMES_A_SECOND


PRESETS = {
    "64k-3kph": FadingProfile(64_000, 3, 5.1e-4),
    "64k-50kph": FadingProfile(64_000, 50, 1.7e-4),
    "128k-3kph": FadingProfile(128_000, 3, 5.0e-4),
    "128k-50kph": FadingProfile(128_000, 50, 2.0e-4),
}


def synthesise(preset: FadingProfile, random: Random) -> bytes:
    """A packed trace. The seed moves the fades, and never changes the bit error rate."""
    frame_bits = preset.bearer // _FRAMES_A_SECOND
    trace = bytearray(_FRAMES * frame_bits // 8)
    for frames in _fades(preset, random):
        for start in range(frames.start * frame_bits, frames.stop * frame_bits, _BITS_AN_ERROR):
            bit = start + int(random.random() * _BITS_AN_ERROR)
            trace[bit >> 3] |= 0x80 >> (bit & 7)
    return bytes(trace)


def _fades(preset: FadingProfile, random: Random) -> list[range]:
    """Runs of radio frames, of geometric lengths, at uniformly random places on a circle."""
    draw_length = geometric(1 / preset.mean_fade, random)
    clear_frames = _FRAMES - preset.faded_frames
    lengths: dict[int, int] = {}  # by the number of clear frames before each, so none touch
    left = preset.faded_frames
    while left:
        if (place := int(random.random() * clear_frames)) not in lengths:
            lengths[place] = min(draw_length(), left)
            left -= lengths[place]
    # Without a turn, no fade would ever be under way where the trace starts.
    faded = int(random.random() * _FRAMES)
    fades: list[range] = []
    for place, length in sorted(lengths.items()):
        start = (place + faded) % _FRAMES
        fades += range(start, min(start + length, _FRAMES)), range(start + length - _FRAMES)
        faded += length
    return fades
