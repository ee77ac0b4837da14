"""A link is one run of a loss model: it takes packets in turn, and says what befalls each."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

INTACT = ()


class Link(Protocol):
    busy_until: int
    """When the latest packet has crossed. It stays 0 on a link that takes no time."""

    def carry(self, size: int, now: int) -> Sequence[int] | None:
        """The places of the byte errors in the next packet, or None if it is lost whole.

        It has `size` bytes with its headers, and comes at the time `now`.
        """

    def finish(self, seconds: float) -> tuple[dict[str, Any], dict[str, Any]]:
        """The model's figures, and those realised on a stream of this duration."""


@dataclass(slots=True)
class Tally:
    """Counts the packets, bytes or blocks that a link has carried and hit."""

    sent: int = 0
    lost: int = 0
    bursts: int = 0
    in_burst: bool = False

    def add(self, lost: bool, count: int = 1) -> None:
        self.sent += count
        if lost:
            self.lost += count
            self.bursts += not self.in_burst
        self.in_burst = lost

    def figures(self) -> dict[str, Any]:
        return {
            "loss_rate": self.lost / max(self.sent, 1),
            "mean_burst": self.lost / max(self.bursts, 1),
        }

    def totals(self) -> dict[str, Any]:
        return {"sent": self.sent, "lost": self.lost} | self.figures()


class _RunLink:
    """Follows endless runs of (lost, length)."""

    unit: str
    busy_until = 0

    def __init__(self, runs: Iterator[tuple[bool, int]], figures: dict[str, Any]) -> None:
        self._runs, self._figures = runs, figures
        self._lost, self._left = False, 0
        self._tally = Tally()

    def finish(self, seconds: float) -> tuple[dict[str, Any], dict[str, Any]]:
        return {"unit": self.unit} | self._figures, self._tally.totals()


class PacketLink(_RunLink):
    """Takes one step a packet."""

    unit = "packet"

    def carry(self, size: int, now: int) -> Sequence[int] | None:
        while not self._left:
            self._lost, self._left = next(self._runs)
            if self._left:
                self._tally.add(self._lost, self._left)
        self._left -= 1
        return None if self._lost else INTACT

    def finish(self, seconds: float) -> tuple[dict[str, Any], dict[str, Any]]:
        self._tally.add(self._lost, -self._left)  # a run is counted whole as it begins
        self._left = 0
        return super().finish(seconds)


class ByteLink(_RunLink):
    """Takes one step a byte, at a cost for each run and none for each good byte."""

    unit = "byte"

    def carry(self, size: int, now: int) -> Sequence[int]:
        errors: list[int] = []
        place = 0
        while place < size:
            while not self._left:
                self._lost, self._left = next(self._runs)
            count = min(self._left, size - place)
            if self._lost:
                errors += range(place, place + count)
            self._tally.add(self._lost, count)
            self._left -= count
            place += count
        return errors
