"""From a GOP's frames to its motion and its temporal bands."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vtools.video.frame import Frame
from vtools.wavelet.mctf import TemporalFilter, distances, energy_gains, highs_at
from vtools.wavelet.motion.field import Field, Fields
from vtools.wavelet.motion.guesses import chained
from vtools.wavelet.motion.matching import SearchPlanes
from vtools.wavelet.motion.mbma import MbmaPreset, estimate_motion
from vtools.wavelet.motion.syntax import write_motion
from vtools.wavelet.planes import Components, from_frame

# A high band of the finest level is coded to about this error, over the square of the quantiser.
# Each level above counts for more in the GOP, and is coded more finely.
_FINEST_DISTORTION, _GAIN_PER_LEVEL = 1 / 35, 1.5
# Interpolation and occlusion keep a part of each band's error from travelling along the motion.
_LEAK = 0.8


class Analysis(NamedTuple):
    bands: dict[int, Components]
    fields: Fields
    motion: dict[int, bytes]

    def gains(self, importance: NDArray[np.float64] | None = None) -> NDArray[np.float64]:
        """What an error in each band weighs, if one in each frame has this importance."""
        importance = np.ones(len(self.bands)) if importance is None else importance
        return energy_gains(self.fields, importance) ** _LEAK


def analyse(
    frames: Sequence[Frame], temporal: TemporalFilter, step: float, preset: MbmaPreset
) -> Analysis:
    """`step` is the quantiser at which the GOP is expected to stop, in a band of gain 1."""
    bands = dict(enumerate(map(from_frame, frames)))
    height, width = frames[0].y.shape
    fields: dict[int, Field] = {}

    @lru_cache(2)
    def reference(position: int, level: int) -> SearchPlanes:
        return SearchPlanes(bands[position][0], reference=True)

    for level, distance in enumerate(distances(len(frames))):
        distortion = step**2 * _FINEST_DISTORTION / _GAIN_PER_LEVEL**level
        for high in highs_at(distance, len(frames)):
            references = [reference(at, level) for at in temporal.references(high, len(frames))]
            current = SearchPlanes(bands[high][0], reference=False)
            hints = chained(fields, high, width, height)
            fields[high] = estimate_motion(current, references, hints, distortion, preset).field
        temporal.analyse(bands, fields, distance)
    return Analysis(bands, fields, {at: write_motion(field) for at, field in fields.items()})
