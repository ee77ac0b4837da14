"""One line of results."""

from dataclasses import dataclass

_ROW = "  {:<42}{:>12}{:>12}  {:<20}{:>9}{:>10}  {}"
HEADING = _ROW.format("", "vtools", "peer", "", "result", "target", "").rstrip()


@dataclass(frozen=True)
class Figure:
    """A result, which meets its target by not exceeding it, and the measurements behind it."""

    what: str
    result: float
    style: str
    """How the result and the target are printed, such as `{:.2f}x`."""
    target: float | None = None
    ours: str = ""
    theirs: str = ""
    peer: str = ""
    at_least: bool = False
    """The target is a floor instead."""

    def __str__(self) -> str:
        target = verdict = ""
        if self.target is not None:
            target = f"{'>=' if self.at_least else '<='} {self.style.format(self.target)}"
            met = self.result >= self.target if self.at_least else self.result <= self.target
            verdict = "met" if met else "MISSED"
        result = self.style.format(self.result)
        row = _ROW.format(self.what, self.ours, self.theirs, self.peer, result, target, verdict)
        return row.rstrip()


def gain(what: str, ours: float, theirs: float, peer: str, target: float | None = None) -> Figure:
    """A lead in decibels."""
    texts = f"{ours:.2f}", f"{theirs:.2f}"
    return Figure(what, ours - theirs, "{:+.2f} dB", target, *texts, peer, at_least=True)


def time_ratio(
    what: str, ours: float, theirs: float, peer: str, target: float | None = None
) -> Figure:
    return Figure(what, ours / theirs, "{:.2f}x", target, f"{ours:.3f} s", f"{theirs:.3f} s", peer)
