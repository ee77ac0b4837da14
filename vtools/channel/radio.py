"""A WCDMA bearer without retransmission: packets are cut into blocks that leave on a clock."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from random import Random
from typing import Any
from zlib import crc32

from vtools.channel.clock import SECOND
from vtools.channel.fading import PRESETS, synthesise
from vtools.channel.links import INTACT, Link, Tally
from vtools.channel.traces import BLOCK_BITS, BLOCK_BYTES, BitTrace

_LOG = logging.getLogger(__name__)

DEFAULT_BEARER = 64_000
BLOCK_OVERHEAD = 0  # the bearer's rate is taken to be what is left above the block headers


@dataclass(frozen=True)
class RadioLoss:
    trace: str | bytes
    """The name of a preset, or packed bit errors."""
    bearer: int
    offset: int = 0
    block_overhead: int = BLOCK_OVERHEAD

    def start(self, random: Random, fps: Fraction) -> Link:
        trace = self.trace
        data = synthesise(PRESETS[trace], random) if isinstance(trace, str) else trace
        return _RadioLink(self, BitTrace(data, self.offset))

    def options(self) -> dict[str, Any]:
        source: dict[str, Any]
        if isinstance(self.trace, str):
            source = {"wcdma": self.trace}
        else:
            source = {"trace_length": len(self.trace), "trace_crc32": f"{crc32(self.trace):08x}"}
        return source | {name: value for name, value in vars(self).items() if name != "trace"}


class _RadioLink:
    """Places are counted in the bytes that blocks have room for, from the first block on."""

    def __init__(self, model: RadioLoss, trace: BitTrace) -> None:
        self._model, self._trace = model, trace
        self._room = BLOCK_BYTES - model.block_overhead
        self._place = self._offered = self._blocks_used = 0
        self.busy_until = self._longest_delay = 0
        self._tally = Tally()

    def carry(self, size: int, now: int) -> Sequence[int] | None:
        size, bearer = max(size, 1), self._model.bearer
        # A block that has begun to leave cannot take in a packet that comes after its start.
        start = max(self._place, -(-now * bearer // (BLOCK_BITS * SECOND)) * self._room)
        self._place = start + size
        self._offered += size
        first, end = start // self._room, -(-self._place // self._room)
        shared = first < self._blocks_used  # with the packet before, which has counted it
        lost = shared and self._tally.in_burst
        for block in range(first + shared, end):
            self._tally.add(spoilt := self._trace.spoils(block))
            lost |= spoilt
        self._blocks_used = end
        self.busy_until = end * BLOCK_BITS * SECOND // bearer
        self._longest_delay = max(self._longest_delay, self.busy_until - now)
        return None if lost else INTACT

    def finish(self, seconds: float) -> tuple[dict[str, Any], dict[str, Any]]:
        bearer_kbps = self._model.bearer / 1000
        kbps = self._offered / self._room * BLOCK_BITS / 1000 / seconds if seconds else 0.0
        delay = self._longest_delay / SECOND
        if kbps > bearer_kbps:
            _LOG.warning(
                f"the stream needs {kbps:,.1f} kbit/s with its headers and the bearer has "
                f"{bearer_kbps:,g}, so packets arrive up to {delay:,.2f} s late; lower its bit rate"
            )
        model = {"unit": "block", "synthetic": isinstance(self._model.trace, str)}
        realised = self._tally.totals() | {"link_kbps": kbps, "max_delay": delay}
        return model | self._trace.figures(), realised
