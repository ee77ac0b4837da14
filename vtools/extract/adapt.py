"""Following a bandwidth, GOP by GOP.

After Lee, Bae and Ro, "Dynamic Full-Scalability Conversion in SVC": quality gives way first, then
the frame rate down to a minimum, then the size, which changes only at an IDR picture.
"""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

from vtools.container.records import WHOLE, End, Header, Layer, Record
from vtools.extract.bucket import Allowance, Bucket
from vtools.extract.gops import HeldGop, share_at
from vtools.extract.points import size_of
from vtools.traces.bandwidth import Bandwidth

_LOOK_AHEAD = 16  # pictures that choose the size together, where each is a GOP of its own
_MOST_FRAMES_HELD = 256  # of the buffer's, so that a long one takes no more memory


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
        buffer: float,
        freedom: Freedom,
        on_gop: Callable[[GopReport], None] | None,
    ) -> None:
        self._header, self._bandwidth, self._freedom = header, bandwidth, freedom
        self._buffer, self._bucket = buffer, Bucket()
        self._on_gop = on_gop
        self._spatial, self._highest_rate = freedom.spatial[0], freedom.temporal[0]

    def adapt(self, items: Iterable[HeldGop | Record]) -> Iterator[HeldGop | Record]:
        queue = _Queue(items)
        frames = min(math.ceil(self._buffer * self._header.video.fps), _MOST_FRAMES_HELD)
        while (item := queue.pop()) is not None:
            if isinstance(item, HeldGop):
                gops = [item, *queue.gops(frames)]
                if item.summary.idr and len(self._freedom.spatial) > 1:
                    # An IDR picture alone says little: it hardly ever fits.
                    after = (
                        queue.gops(_LOOK_AHEAD - 1, to_idr=True) if item.summary.frames == 1 else []
                    )
                    self._spatial = self._choose_size(max(gops, [item, *after], key=len))
                item = self._cut(gops, last=bool(frames) and queue.ends_after(len(gops) - 1))
            yield item

    def _choose_size(self, gops: list[HeldGop]) -> int:
        budget = self._bucket.credit + sum(self._allowance(gop).own for gop in gops)
        sizes, temporal = self._freedom.spatial, self._freedom.size_gives_way_below
        for spatial in sizes:
            if sum(_floor(gop, spatial, temporal) for gop in gops) <= budget:
                return spatial
        return sizes[-1]

    def _choose_rate(self, gops: list[HeldGop], allowances: list[Allowance]) -> int:
        """In a low-delay stream each picture is a GOP. A drop then lasts until a key picture."""
        present = [layer.temporal for layer in gops[0].summary.layers]
        if 0 in present:
            self._highest_rate = self._freedom.temporal[0]
        for temporal in (each for each in self._freedom.temporal if each <= self._highest_rate):
            if self._bucket.holds(allowances, [_floor(g, self._spatial, temporal) for g in gops]):
                break
        if temporal < max(present, default=0):
            self._highest_rate = temporal
        return temporal

    def _cut(self, gops: list[HeldGop], *, last: bool) -> HeldGop:
        """The first of these GOPs, cut as if the others were to have the same point."""
        gop, allowances = gops[0], list(map(self._allowance, gops))
        own = allowances[0]
        if last:  # no GOP is left to borrow from
            allowances[-1] = allowances[-1]._replace(loan=0)
        temporal = self._choose_rate(gops, allowances)
        layers = [layer for layer in gop.summary.layers if _within(layer, self._spatial, temporal)]
        spatial = max((layer.spatial for layer in layers), default=self._spatial)
        floors = [_floor(each, spatial, temporal) for each in gops]
        room = self._bucket.room(allowances, floors, [_wish(g, spatial, temporal) for g in gops])
        # Where the quality layers of smaller sizes are spare, they get only what is left over.
        lowest_needed = spatial if self._header.quality_per_size else 0
        quality, room = _fill(gop, [x for x in layers if x.spatial >= lowest_needed], room)
        spare, _ = _fill(gop, [x for x in layers if x.spatial < lowest_needed], room)

        def share_of(layer: Layer) -> int:
            level = quality if layer.spatial >= lowest_needed else spare
            return share_at(level, layer) if _within(layer, spatial, temporal) else 0

        gop = gop.cut(share_of)
        size = gop.parameter_bytes(temporal) + sum(packet.size for packet in gop.packets)
        fits = self._bucket.spend(own, size)
        if self._on_gop:
            point = Layer(0, spatial, temporal)
            self._on_gop(self._report(gop, point, quality, size, fits))
        return gop

    def _span(self, gop: HeldGop) -> tuple[float, float]:
        first, fps = gop.summary.first_frame, self._header.video.fps
        return float(first / fps), float((first + max(gop.summary.frames, 1)) / fps)

    def _allowance(self, gop: HeldGop) -> Allowance:
        """Equation (1), and what the buffer adds to it."""
        return Allowance.of(self._bandwidth, *self._span(gop), self._buffer)

    def _report(self, gop: HeldGop, point: Layer, quality: int, size: int, fits: bool) -> GopReport:
        summary, (start, end) = gop.summary, self._span(gop)
        return GopReport(
            summary.first_frame,
            summary.frames,
            summary.idr,
            round(self._bandwidth.mean(start, end) / 1000, 6),
            round(size * 8 / 1000 / (end - start), 6),
            point.spatial,
            point.temporal,
            quality / WHOLE,
            fits,
            *size_of(self._header, point.spatial),
            float(self._header.fps_at(point.temporal)),
        )


class _Queue:
    """The rest of the stream, of which only as much is read as has been looked at."""

    def __init__(self, items: Iterable[HeldGop | Record]) -> None:
        self._source = iter(items)
        self._held: deque[HeldGop | Record] = deque()

    def pop(self) -> HeldGop | Record | None:
        return self._held.popleft() if self._held else next(self._source, None)

    def gops(self, frames: int, *, to_idr: bool = False) -> list[HeldGop]:
        """The GOPs that have the next so many frames."""
        gops: list[HeldGop] = []
        while frames > 0 and isinstance(gop := self._peek(len(gops)), HeldGop):
            if to_idr and gop.summary.idr:
                break
            gops.append(gop)
            frames -= max(gop.summary.frames, 1)
        return gops

    def ends_after(self, gops: int) -> bool:
        return isinstance(self._peek(gops), End)

    def _peek(self, index: int) -> HeldGop | Record | None:
        if index == len(self._held) and (item := next(self._source, None)) is not None:
            self._held.append(item)
        return self._held[index] if index < len(self._held) else None


def _within(layer: Layer, spatial: int, temporal: int) -> bool:
    return layer.spatial <= spatial and layer.temporal <= temporal


def _floor(gop: HeldGop, spatial: int, temporal: int) -> int:
    """Equation (2) at quality 0: the fewest bytes that give this size and frame rate."""
    return gop.parameter_bytes(temporal) + sum(
        total.size
        for layer, total in gop.summary.layers.items()
        if layer.quality == 0 and _within(layer, spatial, temporal)
    )


def _wish(gop: HeldGop, spatial: int, temporal: int) -> int:
    """The bytes of all quality layers at this size and frame rate."""
    layers = gop.summary.layers
    return sum(layers[x].size for x in layers if x.quality and _within(x, spatial, temporal))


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
