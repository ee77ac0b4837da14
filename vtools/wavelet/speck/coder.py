"""One part of a group's texture, to and from an embedded string of bytes."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from vtools.jit import pointer
from vtools.wavelet.dwt import Pyramid, Subband
from vtools.wavelet.planes import LANES
from vtools.wavelet.speck.contexts import PRIORS
from vtools.wavelet.speck.passes import code_bit_planes
from vtools.wavelet.speck.quantiser import dequantise, quantise
from vtools.wavelet.speck.state import FRACTION, STEP_SIZES, Band, Grid, Speck


class Strand(NamedTuple):
    """Bytes of which every prefix decodes, and what each coding pass adds."""

    data: bytes
    marks: NDArray[Any]


class SpeckCoder:
    """A coder with room for `frames` frames, each of the given (plane, subband) pairs."""

    def __init__(self, subbands: Sequence[tuple[int, Subband]], frames: int) -> None:
        bands: list[tuple[Any, ...]] = []
        grids: list[tuple[int, ...]] = []
        nodes = 0
        for frame in range(frames):
            for plane, (_, orientation, width, height, start, stride, norm) in subbands:
                depth = (max(width, height) - 1).bit_length()
                bands.append(
                    (frame, plane, orientation, start, stride, norm, len(grids), depth, 0, 0)
                )
                for level in range(depth + 1):
                    pitch = -(-width // LANES) * LANES + 2
                    grids.append((width, height, pitch, nodes + pitch + 1, level, 0))
                    nodes += (height + 2) * pitch + 2
                    width, height = (width + 1) // 2, (height + 1) // 2
        self.subbands, self._frames, self._nodes = subbands, frames, nodes
        self._around, self._contexts = np.zeros(nodes, np.uint16), PRIORS.copy()
        # Untouched pages cost nothing: the lists stay short, and a decoder has no truth.
        self._state = Speck(
            bands=pointer(np.array(bands, Band.dtype)),
            grids=pointer(np.array(grids, Grid.dtype)),
            around=pointer(self._around),
            contexts=pointer(self._contexts),
            insignificant=pointer(np.zeros(nodes, np.uint32)),
            significant=pointer(np.zeros(nodes, np.uint32)),
            known=pointer(np.zeros(nodes, np.int32)),
            truth=pointer(np.zeros(nodes, np.int32)),
        )

    def prepare(self, steps: Sequence[int], gains: NDArray[np.float64]) -> None:
        """Start on a group: each frame's quantiser, and what its errors weigh."""
        frames = len(steps)
        self._use(frames)
        units = STEP_SIZES.values[list(steps)] / (1 << FRACTION)
        self._state.view("steps")[:frames] = steps
        self._state.view("weights")[:frames] = gains * units**2

    def take(self, frame: int, plane: int, pyramid: Pyramid) -> None:
        quantise(self._state, frame, plane, pyramid.pointer)

    def encode(self) -> Strand:
        data = np.empty(self._nodes + 64, np.uint8)
        while (size := self._run(data, writing=True)) > len(data):
            data = np.empty(size, np.uint8)
        marks = self._state.view("marks")[: self._state.mark_count]
        return Strand(data[:size].tobytes(), marks.copy())

    def decode(self, data: bytes, frames: int) -> None:
        self._use(frames)
        self._run(data, writing=False)

    def give(self, frame: int, plane: int, pyramid: Pyramid) -> int:
        """Enter what was decoded in a pyramid of zeros. Return how many coefficients that is."""
        return dequantise(self._state, frame, plane, pyramid.pointer)

    @property
    def uncertainty(self) -> float:
        """After decoding, the bound in samples on the first frame's coefficients still at zero."""
        step = STEP_SIZES.values[self._state.view("steps")[0]]
        return float(step) * (1 << self._state.bit_plane + 1)

    def _use(self, frames: int) -> None:
        self._state.frames, self._state.band_count = frames, frames * len(self.subbands)

    def _run(self, data: bytes | NDArray[np.uint8], *, writing: bool) -> int:
        self._around[: self._nodes // self._frames * self._state.frames] = 0
        self._contexts[:] = PRIORS
        return code_bit_planes(self._state, pointer(data), len(data), writing)
