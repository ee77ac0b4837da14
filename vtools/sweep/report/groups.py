"""The results, gathered into the groups that the report averages and compares."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from statistics import fmean
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from vtools.errors import DataError
from vtools.quality.bdrate import Curve
from vtools.sweep.measures import Measure
from vtools.sweep.plan import Run
from vtools.sweep.report.design import Design
from vtools.sweep.report.statistics import Sample
from vtools.sweep.results import Result
from vtools.sweep.steps import Outcome

T = TypeVar("T")
K = TypeVar("K", bound=Hashable)


@dataclass
class Group:
    """The successful runs that differ only in their repeat."""

    clip: str
    condition: str
    method: str
    measure: Measure
    sent: Outcome | None
    """The scores of the stream before its channel, if it crossed one."""
    repeats: dict[str, Result] = field(default_factory=dict)

    @property
    def first(self) -> Result:
        return next(iter(self.repeats.values()))

    @property
    def run(self) -> Run:
        return self.first.run

    @property
    def gops(self) -> Sequence[Mapping[str, Any]]:
        """vt-extract's row for each GOP, if it had a budget."""
        gops: Sequence[Mapping[str, Any]] = self.first.reports.get("extract", {}).get("gops", ())
        return gops

    @property
    def loss_free(self) -> float | None:
        if self.sent is None or not self.measure.is_quality:
            return None
        return float(self.sent.reports["psnr"][self.measure.key])

    def sample(self, key: str | None = None) -> Sample:
        """A column of the results, by default that of the group's measure."""
        return [result.measure(key or self.measure.key) or 0 for result in self.repeats.values()]

    def mean(self, key: str | None = None) -> float:
        return fmean(self.sample(key))

    def rate(self) -> float:
        """What was sent, in kbit/s, with any parity."""
        return self.mean("channel_kbps") or self.mean("kbps")

    def loss(self) -> float:
        """The share of the packets that did not arrive whole, after FEC."""
        cut = self.mean("packets_cut")
        return self.mean("loss_rate") + (cut and cut / self.mean("packets"))

    def gain_over(self, other: "Group") -> Sample:
        """The differences between runs of the same repeat."""
        ours, theirs = (dict(zip(g.repeats, g.sample(), strict=True)) for g in (self, other))
        if paired := [ours[repeat] - theirs[repeat] for repeat in ours if repeat in theirs]:
            return paired
        if len(theirs) == 1 or len(ours) == 1:
            return [a - b for a in ours.values() for b in theirs.values()]
        return [self.mean() - other.mean()]


Contest = Mapping[str, Group]
"""The groups of one clip and condition, by method."""


def split(items: Iterable[T], key: Callable[[T], K]) -> dict[K, list[T]]:
    parts: dict[K, list[T]] = {}
    for item in items:
        parts.setdefault(key(item), []).append(item)
    return parts


def gather(
    design: Design,
    results: Iterable[Result],
    measure: Measure,
    loss_free: Callable[[Result], Outcome | None],
) -> list[Group]:
    """The groups of the runs that have this measure."""
    groups: dict[tuple[str, str, str], Group] = {}
    for result in results:
        if result.measure(measure.key) is not None:
            run = result.run
            key = run.clip, design.label(run, design.conditions), design.method(run)
            if key not in groups:
                groups[key] = Group(*key, measure, loss_free(result))
            groups[key].repeats[design.label(run, design.repeats)] = result
    return list(groups.values())


def any_of(contest: Contest) -> Group:
    """A group, for what all of a contest's have in common."""
    return next(iter(contest.values()))


def mean_by_frame(results: Iterable[Result], measure: Measure) -> NDArray[np.float64]:
    runs = [result.by_frame[measure.key] for result in results]
    length = min(map(len, runs))
    return np.asarray(np.mean([run[:length] for run in runs], axis=0))


def contests(groups: Iterable[Group]) -> dict[tuple[str, str], Contest]:
    """By condition and clip."""
    parts = split(groups, lambda group: (group.condition, group.clip))
    return {key: {group.method: group for group in part} for key, part in parts.items()}


def gains(among: Iterable[Contest], method: str, other: str) -> list[Sample]:
    """A method's gains over another, wherever both ran."""
    return [c[method].gain_over(c[other]) for c in among if method in c and other in c]


def curves(
    design: Design, groups: Iterable[Group], along: Sequence[str]
) -> dict[tuple[str, str], dict[str, list[Group]]]:
    """Groups that differ only `along` some factors: by the other conditions, clip and method."""
    others = [key for key in design.conditions if key not in along]
    parts = split(groups, lambda group: (design.label(group.run, others), group.clip))
    return {key: split(part, lambda group: group.method) for key, part in parts.items()}


def bd_figures(
    design: Design, groups: Iterable[Group], delta: Callable[[Curve, Curve], float]
) -> dict[tuple[str, str], dict[str, float]]:
    """Each method's Bjøntegaard `delta` over the baseline, where their curves allow one."""
    figures: dict[tuple[str, str], dict[str, float]] = {}
    for key, by_method in curves(design, groups, design.rates).items():
        points = {m: [(g.rate(), g.mean()) for g in part] for m, part in by_method.items()}
        anchor, figures[key] = points.pop(design.baseline, []), {}
        for method, curve in points.items():
            with suppress(DataError):
                figures[key][method] = delta(anchor, curve)
    return figures
