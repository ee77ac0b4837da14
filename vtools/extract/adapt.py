"""Following a bandwidth, GOP by GOP.

After Lee, Bae and Ro, "Dynamic Full-Scalability Conversion in SVC": quality gives way first, then
the frame rate down to a minimum, then the size, which changes only at an IDR picture.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

from vtools.container.records import WHOLE, Header, Layer, Record
from vtools.extract.gops import HeldGop, share_at
from vtools.extract.points import size_of
from vtools.traces.bandwidth import Bandwidth

_LOOK_AHEAD = 16  # pictures that choose the size together, where each is a GOP of its own


class GopReport(NamedTuple):
    """What was sent of one GOP."""

    first_frame: int
    frames: int
    idr: bool
    budget_kbps: float
    kbps: float
    spatial: int
    temporal: int
    quality: float
    fits: bool
    width: int
    height: int
    fps: float


class Freedom(NamedTuple):
    """The layer ids that a GOP may be cut to, best first."""

    spatial: Sequence[int]
    temporal: Sequence[int]
    size_gives_way_below: int
    """A smaller size is better than a temporal id below this."""


class Adapter:
    """Cuts each GOP to the best operating point within its budget."""

    def __init__(
        self,
        header: Header,
        bandwidth: Bandwidth,
        freedom: Freedom,
        on_gop: Callable[[GopReport], None] | None,
    ) -> None:
        self._header, self._bandwidth, self._freedom = header, bandwidth, freedom
        self._on_gop = on_gop
        self._spatial = freedom.spatial[0]

    def adapt(self, items: Iterable[HeldGop | Record]) -> Iterator[HeldGop | Record]:
        source = iter(items)
        ahead: deque[HeldGop | Record] = deque()
        while (item := ahead.popleft() if ahead else next(source, None)) is not None:
            if isinstance(item, HeldGop):
                if item.summary.idr and len(self._freedom.spatial) > 1:
                    self._spatial = self._choose_size(_window(item, source, ahead))
                item = self._cut(item)
            yield item

    def _choose_size(self, gops: list[HeldGop]) -> int:
        budget = sum(map(self._budget, gops))
        sizes, temporal = self._freedom.spatial, self._freedom.size_gives_way_below
        for spatial in sizes:
            if sum(_floor(gop, spatial, temporal) for gop in gops) <= budget:
                return spatial
        return sizes[-1]

    def _cut(self, gop: HeldGop) -> HeldGop:
        budget, rates = self._budget(gop), self._freedom.temporal
        temporal = next((t for t in rates if _floor(gop, self._spatial, t) <= budget), rates[-1])
        layers = [layer for layer in gop.summary.layers if _within(layer, self._spatial, temporal)]
        spatial = max((layer.spatial for layer in layers), default=self._spatial)
        # Where the quality layers of smaller sizes are spare, they get only what is left over.
        lowest_needed = spatial if self._header.quality_per_size else 0
        room = budget - _floor(gop, spatial, temporal)
        quality, room = _fill(gop, [x for x in layers if x.spatial >= lowest_needed], room)
        spare, _ = _fill(gop, [x for x in layers if x.spatial < lowest_needed], room)

        def share_of(layer: Layer) -> int:
            level = quality if layer.spatial >= lowest_needed else spare
            return share_at(level, layer) if _within(layer, spatial, temporal) else 0

        gop = gop.cut(share_of)
        if self._on_gop:
            self._on_gop(self._report(gop, spatial, temporal, quality))
        return gop

    def _span(self, gop: HeldGop) -> tuple[float, float]:
        first, fps = gop.summary.first_frame, self._header.video.fps
        return float(first / fps), float((first + max(gop.summary.frames, 1)) / fps)

    def _budget(self, gop: HeldGop) -> int:
        """Equation (1), in bytes."""
        start, end = self._span(gop)
        return int(round(self._bandwidth.mean(start, end) * (end - start) / 8, 6))

    def _report(self, gop: HeldGop, spatial: int, temporal: int, quality: int) -> GopReport:
        summary, (start, end) = gop.summary, self._span(gop)
        size = gop.parameter_bytes(temporal) + sum(packet.size for packet in gop.packets)
        return GopReport(
            summary.first_frame,
            summary.frames,
            summary.idr,
            round(self._bandwidth.mean(start, end) / 1000, 6),
            round(size * 8 / 1000 / (end - start), 6),
            spatial,
            temporal,
            quality / WHOLE,
            size <= self._budget(gop),
            *size_of(self._header, spatial),
            float(self._header.fps_at(temporal)),
        )


def _window(
    idr: HeldGop, source: Iterator[HeldGop | Record], ahead: deque[HeldGop | Record]
) -> list[HeldGop]:
    """The GOPs that choose the size. An IDR picture alone says little: it hardly ever fits."""
    gops = [idr]
    while idr.summary.frames == 1 and sum(gop.summary.frames for gop in gops) < _LOOK_AHEAD:
        if (item := next(source, None)) is None:
            break
        ahead.append(item)
        if not isinstance(item, HeldGop) or item.summary.idr:
            break
        gops.append(item)
    return gops


def _within(layer: Layer, spatial: int, temporal: int) -> bool:
    return layer.spatial <= spatial and layer.temporal <= temporal


def _floor(gop: HeldGop, spatial: int, temporal: int) -> int:
    """Equation (2) at quality 0: the fewest bytes that give this size and frame rate."""
    return gop.parameter_bytes(temporal) + sum(
        total.size
        for layer, total in gop.summary.layers.items()
        if layer.quality == 0 and _within(layer, spatial, temporal)
    )


def _fill(gop: HeldGop, layers: list[Layer], room: int) -> tuple[int, int]:
    """The quality, in shares, that `room` bytes buy in these layers, and the bytes left over."""
    quality = 0
    refinements = sorted((layer for layer in layers if layer.quality), key=lambda x: x.quality)
    for id_, members in groupby(refinements, key=lambda layer: layer.quality):
        group = list(members)
        size = sum(gop.summary.layers[layer].size for layer in group)
        present = max(map(gop.share, group))
        if size <= room:
            room -= size
            quality = (id_ - 1) * WHOLE + present
        elif room <= 0 or gop.indivisible.intersection(group):
            return quality, 0
        else:
            return (id_ - 1) * WHOLE + min(map(gop.share, group)) * room // size, 0
    return quality, room
