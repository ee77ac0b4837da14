"""The report's verdict: which method is best, by how much, and over what that is a mean."""

from collections.abc import Iterator, Mapping, Sequence
from statistics import fmean

from vtools.sweep.report import tables
from vtools.sweep.report.design import Design
from vtools.sweep.report.exhibits import Exhibits
from vtools.sweep.report.groups import Contest, Group, any_of, contests, gains
from vtools.sweep.report.markup import Content, Html, tag
from vtools.sweep.report.statistics import estimate
from vtools.sweep.wire import TOLERANCE
from vtools.units import listing, plural

Savings = Mapping[tuple[str, str], Mapping[str, float]]
"""BD-rates, by condition and clip, and then by method."""


def summary(
    design: Design, groups: Sequence[Group], savings: Savings, exhibits: Exhibits
) -> Iterator[Html]:
    """Over the clips and conditions in which every method ran."""
    measure, methods = groups[0].measure, list(dict.fromkeys(group.method for group in groups))
    everything = contests(groups).values()
    among = [contest for contest in everything if len(contest) == len(methods)]
    whole = [each for each in savings.values() if each and len(each) == len(methods) - 1]
    by_rate = bool(whole) and (not among or not _same_cost(among))
    if by_rate:
        factors = design.varying(any_of(each).run for each in everything)
        over = _mean_over(design, groups, [key for key in factors if key not in design.rates])
        yield tag("p", _saving(design, whole, measure.name), over, class_="verdict")
    if not among or len(methods) == 1:
        return
    ranked = sorted(methods, key=lambda m: -measure.sign * tables.mean_score(among, m).mean)
    factors = design.varying(any_of(each).run for each in among)
    over = _mean_over(design, list(map(any_of, among)), factors)
    if not by_rate:
        yield tag("p", _verdict(among, ranked), over, class_="verdict")
    yield exhibits.table(tables.ranking_table(design, among, ranked))
    remarks = [
        over * by_rate,
        " Only where every method ran." * (len(among) < len(everything)),
        _cost_remark(among),
        " The next table takes the axes apart." * bool(factors),
    ]
    if any(remarks):
        yield tag("p", "".join(remarks).strip(), class_="remark")
    if factors:
        yield exhibits.table(tables.breakdown_table(design, among, factors))


def _mean_over(design: Design, groups: Sequence[Group], factors: Sequence[str]) -> str:
    clips = len({group.clip for group in groups})
    parts = [plural(clips, "clip")] * (clips > 1)
    for factor in factors:
        values = dict.fromkeys(design.value(group.run, factor) for group in groups)
        parts.append(f"{design.name(factor)} ({' / '.join(values)})")
    return f" This is a mean over {listing(parts)}." if parts else ""


def _same_cost(among: Sequence[Contest]) -> bool:
    held = all(group.run.wire_rate for contest in among for group in contest.values())
    return tables.rate_spread(among) <= 2 * TOLERANCE if held else not tables.rates_differ(among)


def _cost_remark(among: Sequence[Contest]) -> str:
    if not _same_cost(among):
        return " The methods differ in rate too."
    if any_of(among[0]).run.wire_rate:
        return f" Their rates on the wire agree to {tables.rate_spread(among):.1%}."
    return ""


def _saving(design: Design, savings: Sequence[Mapping[str, float]], measure: str) -> Content:
    means = {method: fmean(each.get(method, 0) for each in savings) for method in savings[0]}
    best = min(means, key=means.__getitem__)
    change = f"{abs(means[best]):.1f}% {'less' if means[best] < 0 else 'more'} rate"
    lead = "" if means[best] < 0 or len(means) == 1 else "The closest rival, "
    text = lead, tag("b", best), ", needs " if lead else " needs ", tag("b", change)
    return text, f" than {design.baseline} for the same {measure}."


def _verdict(among: Sequence[Contest], ranked: Sequence[str]) -> Content:
    best, next_best = ranked[:2]
    measure, gain = any_of(among[0]).measure, estimate(*gains(among, best, next_best))
    top, side = ("highest", "above") if measure.sign > 0 else ("lowest", "below")
    style = f".{measure.decimals}f"
    if not round(gain.mean, measure.decimals):
        step = measure.with_unit(format(10**-measure.decimals, style))
        gaps = {method: estimate(*gains(among, best, method)).mean for method in ranked}
        tied = [method for method, gap in gaps.items() if not round(gap, measure.decimals)]
        return tag("b", listing(tied)), f" have the {top} {measure.name}, within {step}."
    margin = "" if gain.margin is None else f" ± {gain.margin:{style}}"
    amount = tag("b", measure.with_unit(f"{abs(gain.mean):{style}}{margin}"))
    unsure = gain.margin is not None and not gain.excludes_zero
    end = f" {side} {next_best}" + (", which could be chance." if unsure else ".")
    return tag("b", best), f" has the {top} {measure.name}, ", amount, end
