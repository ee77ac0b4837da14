"""A GOP that is coded in full, and can be stopped at any byte."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from vtools.container.records import Layer, Packet
from vtools.wavelet.allocation import Allocation
from vtools.wavelet.analysis import Analysis
from vtools.wavelet.layout import QUALITY_LAYERS, Layout
from vtools.wavelet.mctf import TemporalFilter
from vtools.wavelet.payloads import Key, packets_of
from vtools.wavelet.planes import Components
from vtools.wavelet.speck.coder import Strand
from vtools.wavelet.speck.state import STEP_SIZES
from vtools.wavelet.texture import TextureCoder

_SLOPE_PER_LAYER = 4  # a bit plane: each layer ends at this much less gain per byte than the last
_LEAST_PIECE = 16  # fewer bytes wait for the next layer, and save a packet


class CodedGop:
    """The last bit plane has the quantiser `step`, in samples, in a band of gain 1."""

    def __init__(
        self,
        layout: Layout,
        temporal: TemporalFilter,
        texture: TextureCoder,
        analysis: Analysis,
        gains: NDArray[np.float64],
        step: float,
    ) -> None:
        self._layout, self._temporal, self._texture = layout, temporal, texture
        self._fields, self._motion = analysis.fields, analysis.motion
        self.frames = len(analysis.bands)
        self._groups = layout.groups(self.frames)
        self._strands: list[Strand] = []
        for group in self._groups:
            pictures = [analysis.bands[position] for position in group]
            steps = _step_indices(step / np.sqrt(gains[group]))
            self._strands += texture.encode(group, pictures, steps, gains[group])
        self.allocation = Allocation(self._strands)

    def reconstruct(self, total: int, planes: int = 3) -> list[Components]:
        """What a decoder makes of the best `total` bytes of texture."""
        lengths = self.allocation.lengths(total)
        kept = (strand.data[:length] for strand, length in zip(self._strands, lengths, strict=True))
        bands: dict[int, Components] = {}
        for group in self._groups:
            strands = [next(kept) for _ in self._layout.parts(group[0])]
            bands |= self._texture.decode(group, strands, planes)
        self._temporal.synthesise(bands, self._fields)
        return [bands[position] for position in sorted(bands)]

    def packets(self, total: int, first_frame: int, limit: int | None) -> list[Packet]:
        """The motion and the best `total` bytes of texture, frame by frame, coarsest first."""
        packets: list[Packet] = []
        for position, data in self._motion.items():
            key = Key(first_frame + position)
            layer = Layer(temporal=self._layout.temporal(position))
            packets += packets_of(self._layout, key, layer, data, range(len(data)), limit)
        packets += self._texture_packets(total, first_frame, limit)
        return sorted(
            packets, key=lambda packet: (packet.layer.temporal, packet.frame, packet.layer)
        )

    def _texture_packets(self, total: int, first_frame: int, limit: int | None) -> Iterator[Packet]:
        layout, allocation = self._layout, self.allocation
        slopes = allocation.slope_at(total) * _SLOPE_PER_LAYER ** np.arange(QUALITY_LAYERS)[::-1]
        totals = [min(allocation.total_above(slope), total) for slope in slopes]
        all_ends = np.transpose([allocation.lengths(each) for each in totals]).tolist()
        places = [(group[0], part) for group in self._groups for part in layout.parts(group[0])]
        for (position, part), strand, ends in zip(places, self._strands, all_ends, strict=True):
            key = Key(first_frame + position, part.spatial, part.stripe)
            start, lowest = 0, min(part.spatial, 1)
            for quality, end in list(enumerate(ends))[lowest:]:
                # The low band announces every size, however little it has of it.
                announces = position == 0 and quality == lowest and 0 in (part.stripe, part.spatial)
                if announces or end - start >= _LEAST_PIECE or start < end == ends[-1]:
                    layer = Layer(0, part.spatial, layout.temporal(position), quality)
                    yield from packets_of(layout, key, layer, strand.data, range(start, end), limit)
                    start = end


def _step_indices(steps: NDArray[np.float64]) -> list[int]:
    """Frames of nearly the same gain share a quantiser, which is cheaper to send."""
    typical = np.median(steps)
    steps = np.where(abs(steps / typical - 1) < 0.2, typical, steps)
    return [int(abs(STEP_SIZES.values - step).argmin()) for step in steps]
