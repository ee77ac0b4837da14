"""What explains a curve of quality by frame: losses, IDR pictures and freezes."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from vtools.container.records import Packet, Record

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_HIT, _IDR, _FREEZE = "#d55e00", "#009e73", "#e3e3e3"
_EDGE = 0.06  # of the chart's height, kept free for the marks at its top and bottom


class Marks(NamedTuple):
    hit: Sequence[int] = ()
    """The frames of which a packet was lost or cut."""
    idr: Sequence[int] = ()
    freezes: Sequence[Sequence[int]] = ()
    """The first and the last frame of each."""


def marks_of(records: Iterable[Record]) -> Marks:
    hit, idr = set(), set()
    for record in records:
        if isinstance(record, Packet):
            if not record.whole:
                hit.add(record.frame)
            if record.idr:
                idr.add(record.frame)
    return Marks(sorted(hit), sorted(idr))


def draw_marks(axes: "Axes", marks: Marks) -> list[Any]:
    """Mark a chart whose x is the frame, and return what was drawn, labelled for its legend."""
    low, high = axes.get_ylim()
    edge = _EDGE * (high - low)
    axes.set_ylim(low - edge * bool(marks.hit), high + edge * bool(marks.idr))
    across: dict[str, Any] = {"transform": axes.get_xaxis_transform()}  # y runs from 0 to 1
    drawn: list[Any] = []

    def row(frames: Sequence[int], height: float, **look: Any) -> None:
        drawn.extend(axes.plot(frames, [height] * len(frames), linestyle="", **look, **across))

    if marks.hit:
        row(marks.hit, 0.03, marker="|", markersize=9, color=_HIT, label="hit by loss")
    if marks.idr:
        row(marks.idr, 0.975, marker="v", markersize=5, color=_IDR, label="IDR picture")
        axes.vlines(marks.idr, 0, 0.975, _IDR, ":", linewidth=0.7, **across)
    if marks.freezes:
        spans = [(first, last - first + 0.5) for first, last in marks.freezes]
        look: dict[str, Any] = {"color": _FREEZE, "linewidth": 0, "zorder": 0}
        drawn.append(axes.broken_barh(spans, (0, 1), label="freeze", **look, **across))
    return drawn
