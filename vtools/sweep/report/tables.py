"""What the report's tables show."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from statistics import fmean
from typing import TypeVar

from vtools.sweep.measures import Measure
from vtools.sweep.report.design import Design
from vtools.sweep.report.draw import colour_of
from vtools.sweep.report.groups import Contest, Group, any_of, contests, gains, split
from vtools.sweep.report.statistics import Estimate, estimate
from vtools.sweep.report.tabular import Datum, Tabular
from vtools.units import format_fps

T = TypeVar("T")

_ABSENT = Datum("–", kind="absent")
_SAME_RATE = 0.005


def mean_score(among: Sequence[Contest], method: str) -> Estimate:
    return estimate(*(contest[method].sample() for contest in among))


def rate_spread(among: Sequence[Contest]) -> float:
    """By what share the methods' rates differ, at most."""
    rates = ([group.rate() for group in contest.values()] for contest in among)
    return max(max(each) / min(each) - 1 if min(each) else 0 for each in rates)


def rates_differ(among: Sequence[Contest]) -> bool:
    return rate_spread(among) > _SAME_RATE


def ranking_table(design: Design, among: Sequence[Contest], ranked: Sequence[str]) -> Tabular:
    """Each method's mean, and its gain over each that ranks below it."""
    measure = any_of(among[0]).measure
    loss_free = all(group.loss_free is not None for each in among for group in each.values())

    means = list(_means(ranked, among))

    def row(place: int, method: str) -> Iterator[Datum]:
        yield _method(design, method)
        yield means[place]
        if loss_free:
            mean = fmean(contest[method].loss_free or 0 for contest in among)
            yield _number(Estimate(mean, None), measure)
        yield Datum(f"{fmean(contest[method].rate() for contest in among):,.1f}")
        yield from [Datum()] * place
        yield from (_gain(among, method, other) for other in ranked[place + 1 :])

    titles = ["method", measure.label, *["loss-free"] * loss_free, "kbit/s"]
    titles += [f"over {method}" for method in ranked[1:]]
    rows = [list(row(place, method)) for place, method in enumerate(ranked)]
    return Tabular(f"summary--{measure.key}", list(map(Datum, titles)), [rows])


def breakdown_table(design: Design, among: Sequence[Contest], factors: Sequence[str]) -> Tabular:
    """The means for each value of each factor that the summary averages over."""
    measure, blocks = any_of(among[0]).measure, []
    methods = [method for method in design.methods if method in among[0]]
    for factor in factors:
        parts = split(among, lambda each: design.value(any_of(each).run, factor))  # noqa: B023
        blocks.append(
            [
                [Datum(design.name(factor)), Datum(value), *_means(methods, part)]
                for value, part in parts.items()
            ]
        )
    titles = [Datum("axis"), Datum("value"), *(_method(design, method) for method in methods)]
    return Tabular(f"by--{measure.key}", titles, blocks, 2)


def means_table(design: Design, groups: Sequence[Group]) -> Tabular:
    everything = contests(groups)
    lossy = any(group.loss() for group in groups)
    apart = rates_differ(list(everything.values()))

    def traffic(of: Sequence[Group]) -> list[str]:
        loss = [f"{fmean(group.loss() for group in of):.2%}"] * lossy
        return [f"{fmean(group.rate() for group in of):,.1f}", *loss]

    def cells(among: Sequence[Contest]) -> Iterator[Datum]:
        if not apart:
            yield from map(Datum, traffic([group for each in among for group in each.values()]))
        for method, datum in zip(design.methods, _means(design.methods, among), strict=True):
            if apart and datum is not _ABSENT:
                sent = " kbit/s, ".join(traffic([contest[method] for contest in among]))
                datum = datum._replace(note=sent + (" lost" if lossy else " kbit/s"))
            yield datum

    titles = [] if apart else [Datum("kbit/s"), *[Datum("lost")] * lossy]
    titles += [_method(design, method) for method in design.methods]
    return _by_clip(f"means--{groups[0].measure.key}", everything, titles, cells)


def gains_table(design: Design, groups: Sequence[Group]) -> Tabular:
    others = [method for method in design.methods if method != design.baseline]
    return _by_clip(
        f"gains--{groups[0].measure.key}",
        contests(groups),
        [_method(design, method) for method in others],
        lambda among: (_gain(among, method, design.baseline) for method in others),
    )


def bd_table(
    design: Design, name: str, figures: Mapping[tuple[str, str], Mapping[str, float]], style: str
) -> Tabular:
    others = [method for method in design.methods if method != design.baseline]

    def cells(among: Sequence[Mapping[str, float]]) -> Iterator[Datum]:
        for method in others:
            if all(method in each for each in among):
                yield Datum(_typeset(style.format(fmean(each[method] for each in among))))
            else:
                yield _ABSENT

    return _by_clip(f"bd--{name}", figures, [_method(design, method) for method in others], cells)


def budget_table(design: Design, groups: Sequence[Group]) -> Tabular:
    """How often each extraction missed its budget, and how far it gave way."""

    def cells(among: Sequence[Contest]) -> Iterator[Datum]:
        for method in design.methods:
            gops = [gop for contest in among if method in contest for gop in contest[method].gops]
            if not gops:
                yield _ABSENT
                continue
            over = sum(not gop["fits"] for gop in gops)
            width, height = min((gop["width"], gop["height"]) for gop in gops)
            least = f"down to {width}x{height}, {format_fps(min(g['fps'] for g in gops))} frames/s"
            yield Datum(f"{over:,} of {len(gops):,}", note=least, kind="down" * bool(over))

    titles = [_method(design, method) for method in design.methods]
    return _by_clip("budget--gops", contests(groups), titles, cells, "all")


def _by_clip(
    name: str,
    entries: Mapping[tuple[str, str], T],
    titles: Sequence[Datum],
    cells: Callable[[Sequence[T]], Iterator[Datum]],
    total: str = "mean",
) -> Tabular:
    """A block for each condition, with a row for each clip and one for them all."""
    conditions = split(entries, lambda key: key[0])
    named, blocks = any(conditions), []
    for condition, keys in conditions.items():
        rows = [(Datum(key[1]), [entries[key]]) for key in keys]
        if len(keys) > 1:
            rows.append((Datum(total, kind="mean"), [entries[key] for key in keys]))
        blocks.append([[*[Datum(condition)] * named, clip, *cells(among)] for clip, among in rows])
    heads = [Datum("condition")] * named + [Datum("clip")]
    return Tabular(name, [*heads, *titles], blocks, len(heads))


def _means(methods: Sequence[str], among: Sequence[Contest]) -> Iterator[Datum]:
    """Each method's mean, with the best in bold unless all are the same."""
    measure = any_of(among[0]).measure
    means = {m: mean_score(among, m) for m in methods if all(m in each for each in among)}
    merits = {m: measure.sign * round(value.mean, measure.decimals) for m, value in means.items()}
    for method in methods:
        if method in means:
            leads = min(merits.values()) < merits[method] == max(merits.values())
            yield _number(means[method], measure, kind="best" * leads)
        else:
            yield _ABSENT


def _gain(among: Sequence[Contest], method: str, other: str) -> Datum:
    samples, measure = gains(among, method, other), any_of(among[0]).measure
    if len(samples) < len(among):
        return _ABSENT
    gain = estimate(*samples)
    verdict = ("up" if measure.sign * gain.mean > 0 else "down") * gain.excludes_zero
    return _number(gain, measure, sign="+", kind=verdict)


def _method(design: Design, method: str) -> Datum:
    return Datum(method, colour=colour_of(design.methods.index(method)) * bool(design.compared))


def _number(value: Estimate, measure: Measure, *, sign: str = "", kind: str = "") -> Datum:
    margin = "" if value.margin is None else f"{value.margin:.{measure.decimals}f}"
    return Datum(_typeset(f"{value.mean:{sign}z.{measure.decimals}f}"), margin, kind=kind)


def _typeset(number: str) -> str:
    return number.replace("-", "−")
