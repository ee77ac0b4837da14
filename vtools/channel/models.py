"""Loss models. A model holds only its parameters, so one can serve any number of runs."""

import re
from dataclasses import dataclass
from fractions import Fraction
from itertools import chain, repeat
from random import Random
from typing import Annotated, Any, Protocol, runtime_checkable
from zlib import crc32

from vtools.channel.links import ByteLink, Link, PacketLink
from vtools.channel.markov import GilbertElliott, mean_burst
from vtools.checks import Checked, Probability, Within, checked
from vtools.errors import OptionError
from vtools.files import Location
from vtools.traces.patterns import read_pattern


@runtime_checkable
class LossModel(Protocol):
    def start(self, random: Random, fps: Fraction) -> Link:
        """Begin a run, on a stream of this frame rate."""

    def options(self) -> dict[str, Any]:
        """The parameters, for the stream's history and the report."""


@dataclass
class ChainLoss:
    """A Gilbert-Elliott chain over packets or over bytes."""

    chain: GilbertElliott
    given: dict[str, Any]
    """The options that it was made from."""
    over_bytes: bool = False

    def start(self, random: Random, fps: Fraction) -> Link:
        link = ByteLink if self.over_bytes else PacketLink
        return link(self.chain.losses(random), self.chain.figures())

    def options(self) -> dict[str, Any]:
        return self.given


class RandomLoss(ChainLoss):
    """Loses the fraction `loss` of packets: independently, or in bursts of mean length `burst`."""

    @checked
    def __init__(self, loss: Probability, burst: float | None = None) -> None:
        super().__init__(GilbertElliott.with_rate(loss, burst), _floats(loss=loss, burst=burst))


class SymbolErrors(ChainLoss):
    """Damages the fraction `rate` of bytes in the same way."""

    def __init__(self, rate: float, burst: float | None = None) -> None:
        given = _floats(symbol_error=rate, burst=burst)
        super().__init__(GilbertElliott.with_rate(rate, burst), given, over_bytes=True)


def _floats(**given: float | None) -> dict[str, float]:
    return {name: float(value) for name, value in given.items() if value is not None}


@dataclass(frozen=True)
class PatternLoss(Checked):
    """Loses the packets whose character in `pattern` is 1. It starts at `offset`, and wraps."""

    label = str

    pattern: str
    offset: Annotated[int, Within(0)] = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        if not re.fullmatch("[01]+", self.pattern):
            raise OptionError("a pattern consists of 0 and 1; give at least one, and nothing else")

    @classmethod
    @checked
    def read(
        cls, source: Location, *, lost_char: Annotated[str, ("0", "1")] = "1", offset: int = 0
    ) -> "PatternLoss":
        """The pattern in a text file, where `lost_char` marks a loss."""
        return cls(read_pattern(source, lost_char), offset)

    def start(self, random: Random, fps: Fraction) -> Link:
        pattern = self.pattern
        marks = chain(pattern[self.offset % len(pattern) :], chain.from_iterable(repeat(pattern)))
        lost = pattern.count("1")
        bursts = (pattern + pattern[0]).count("10")
        figures = {"loss_rate": lost / len(pattern), "mean_burst": mean_burst(lost, bursts)}
        return PacketLink(((mark == "1", 1) for mark in marks), figures)

    def options(self) -> dict[str, Any]:
        return {
            "pattern_length": len(self.pattern),
            "pattern_crc32": f"{crc32(self.pattern.encode()):08x}",
            "offset": self.offset,
        }
