"""GOPs whose length follows the content: as long as their key picture can be predicted."""

from vtools.coding.options import EncodeOptions
from vtools.h264.encoder.estimate import estimate
from vtools.h264.encoder.hierarchy import ReferencePlanner
from vtools.h264.encoder.lookahead import SourceFrame
from vtools.h264.encoder.plan import Plan, Planner

_MOST_LEFT = {2: 0.9, 4: 0.85, 8: 0.75, 16: 0.65}
"""By size, the share of its intra cost that prediction may leave in a key picture."""


class AdaptivePlanner(Planner):
    """Each GOP is a whole hierarchy, of any size up to the largest. None spans a scene cut."""

    def __init__(self, options: EncodeOptions, mb_width: int, references: ReferencePlanner) -> None:
        super().__init__(options, mb_width, references)
        self._longest = options.gop_size

    def add(self, source: SourceFrame) -> list[list[Plan]]:
        gops = self._admit(source)
        while len(self._gop) >= self._longest:
            gops.append(self._next_gop())
        return gops

    def flush(self) -> list[list[Plan]]:
        gops = []
        while self._gop:
            gops.append(self._next_gop())
        return gops

    def _next_gop(self) -> list[Plan]:
        first = min(self._gop)
        size = self._size_from(first)
        self._hierarchy, self._origin = self._hierarchy._replace(size=size), first - 1
        plans = [self._plan(first - 1 + at) for at in self._hierarchy.coding_order(1, size)]
        self._gop = {at: seen for at, seen in self._gop.items() if at >= first + size}
        return plans

    def _size_from(self, first: int) -> int:
        run = next((at - first for at, seen in self._gop.items() if seen.cut), len(self._gop))
        size = 1 << max(run.bit_length() - 1, 0) if first else 1
        while size > 1 and not self._predicts(self._gop[first + size - 1].source, size):
            size //= 2
        return size

    def _predicts(self, key: SourceFrame, size: int) -> bool:
        costs = estimate(key, [self._sources[max(self._sources)]])
        return bool(costs.inter.sum() < _MOST_LEFT[size] * costs.intra.sum())
