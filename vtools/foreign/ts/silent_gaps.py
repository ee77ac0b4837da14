"""Places the gaps that the video's own counter misses, by the jump that they leave in its times.

The counter has four bits, so a loss of 16 packets shows only in what was lost with them: packets of
other streams, or an RTP sequence number.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import pairwise
from statistics import median_low
from typing import NamedTuple

from vtools.foreign.carrier import Gap, Item

_HELD = 24  # PES packets: more than lie between two PATs


class PesStart(NamedTuple):
    """Stands ahead of the units that start in a PES packet."""

    decoding_time: int


class Suspicion(NamedTuple):
    """Something was lost at most so many PES packets back, and the video has shown no gap."""

    reach: int


def place_silent_gaps(items: Iterable[Item | PesStart | Suspicion]) -> Iterator[Item]:
    held: deque[tuple[int, list[Item]]] = deque()
    for item in items:
        if isinstance(item, PesStart):
            held.append((item.decoding_time, []))
            if len(held) > _HELD:
                yield from held.popleft()[1]
        elif isinstance(item, Suspicion):
            _place(list(held), item.reach)
        elif held and len(held[-1][1]) < 1 << 12:
            held[-1][1].append(item)
        else:  # a stream without times
            while held:
                yield from held.popleft()[1]
            yield item
    for _, rest in held:
        yield from rest


def _place(held: list[tuple[int, list[Item]]], reach: int) -> None:
    steps = [(after[0] - before[0], after[1]) for before, after in pairwise(held)]
    if steps:
        longest, items = max(steps[-reach:], key=lambda step: step[0])
        if longest > 1.5 * median_low(step for step, _ in steps):
            items.insert(0, Gap())
