"""report.html: one file, with no script, that needs no network."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from vtools.files import write_text
from vtools.quality.bdrate import bd_psnr, bd_rate
from vtools.sweep.measures import Measure
from vtools.sweep.report import charts, tables
from vtools.sweep.report.design import Design
from vtools.sweep.report.evidence import Evidence
from vtools.sweep.report.exhibits import Exhibits
from vtools.sweep.report.groups import Group, bd_figures, contests, gather, split
from vtools.sweep.report.markup import Content, Html, tag
from vtools.sweep.report.pictures import gallery
from vtools.sweep.report.style import STYLE
from vtools.sweep.report.summary import Savings, summary
from vtools.sweep.results import Result
from vtools.sweep.steps import code_version
from vtools.units import plural

Section = tuple[str, str, list[Html]]
"""A heading, what to know about the section, and its content. An empty one is left out."""


def write_report(folder: Path, evidence: Evidence, notes: Sequence[str]) -> None:
    design, results, exhibits = evidence.design, evidence.results, Exhibits(folder)
    experiment = design.plan.experiment
    groups, *others = (gather(design, results, m, evidence.loss_free) for m in evidence.measures)
    sections = [("Left out", "", list(_left_out(design, results)))]
    if groups:
        sections += _findings(design, groups, exhibits)
        sections += [_other_measure(design, each, exhibits) for each in others]
        sections += _by_frame(evidence, groups, exhibits)
    said = [tag("ul", [tag("li", note) for note in notes])] * bool(notes)
    sections.append(("Notes", "What the commands said.", said))
    sections.append(("Reproducing", "", list(_reproducing(results))))
    shown = {re.sub(r"\W+", "-", each[0].lower()): each for each in sections if each[2]}
    head = [
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", experiment.title),
        tag("style", Html(STYLE)),
    ]
    body: list[Content] = [
        tag("h1", experiment.title),
        [tag("p", text) for text in experiment.description.split("\n\n") if text.strip()],
        tag("p", _extent(design, groups), class_="remark"),
        tag("nav", [tag("a", section[0], href=f"#{name}") for name, section in shown.items()]),
    ]
    for name, (heading, remark, content) in shown.items():
        remarks = [tag("p", remark, class_="remark")] * bool(remark)
        body.append(tag("section", tag("h2", heading), remarks, content, id=name))
    page = tag("html", tag("head", head), tag("body", body), lang="en")
    write_text(folder / "report.html", f"<!DOCTYPE html>\n{page}\n")
    exhibits.remove_stale()


def _extent(design: Design, groups: Sequence[Group]) -> str:
    runs = design.plan.runs
    conditions = {design.label(run, design.conditions) for run in runs}
    parts = [plural(len({run.clip for run in runs}), "clip")]
    parts += [plural(len(conditions), "condition")] * (len(conditions) > 1)
    parts += [plural(len(design.methods), "method")] * (len(design.methods) > 1)
    text = (
        f"{plural(len(runs), 'run')}: {', '.join(parts)}. PSNR is of luma, averaged over frames. "
    )
    if not design.repeats:
        return text + "Nothing was repeated, so there are no confidence intervals."
    names = " and ".join(key.rpartition(".")[2] for key in design.repeats)
    repeats = plural(max((len(group.repeats) for group in groups), default=0), "repeat")
    return text + f"± and error bars are 95% confidence intervals over {repeats} (by {names})."


def _findings(design: Design, groups: Sequence[Group], exhibits: Exhibits) -> Iterator[Section]:
    """The sections on the main measure."""
    measure, savings = groups[0].measure, _savings(design, groups)
    yield "Summary", "", list(summary(design, groups, savings, exhibits))
    if savings:
        yield (
            "BD-rate",
            f"The extra rate that each method needs for the {measure.name} of {design.baseline}; "
            "negative is a saving. It takes four points on each curve, and curves that overlap.",
            [exhibits.table(tables.bd_table(design, "rate", savings, "{:+z.1f}%"))],
        )
    if any(savings.values()):
        style = measure.with_unit(f"{{:+z.{measure.decimals}f}}")
        table = tables.bd_table(design, measure.key, bd_figures(design, groups, bd_psnr), style)
        remark = f"The gain over {design.baseline} at the same rate."
        yield f"BD-{measure.name}", remark, [exhibits.table(table)]
    for axis, figures in _curves(design, groups, exhibits):
        yield f"{measure.heading} against {axis}", "", figures
    yield "Means", _what(measure), [exhibits.table(tables.means_table(design, groups))]
    if any(design.baseline in each and len(each) > 1 for each in contests(groups).values()):
        figures = exhibits.figures(charts.gain_charts(design, groups))
        yield (
            "Paired differences",
            f"{_what(measure)[:-1]}, less that of {design.baseline}, between runs that differ in "
            "nothing else. A difference is coloured where its interval excludes zero."
            + _pairing_remark(groups),
            [*figures, exhibits.table(tables.gains_table(design, groups))],
        )
    if adapted := [group for group in groups if group.gops]:
        shown = exhibits.table(tables.budget_table(design, adapted))
        figures = exhibits.figures(charts.budget_charts(design, adapted))
        yield "Rate and budget", "GOPs over their budget.", [shown, *figures]


def _other_measure(design: Design, groups: Sequence[Group], exhibits: Exhibits) -> Section:
    content = list(summary(design, groups, _savings(design, groups), exhibits))
    content += [each for _, figures in _curves(design, groups, exhibits) for each in figures]
    means = exhibits.table(tables.means_table(design, groups))
    caption = f"{_what(groups[0].measure)[:-1]}, for each condition and clip"
    means = tag("details", tag("summary", caption), means, open="open" * (not content))
    return groups[0].measure.heading, "", [*content, means]


def _by_frame(evidence: Evidence, groups: Sequence[Group], exhibits: Exhibits) -> Iterator[Section]:
    design, measure = evidence.design, groups[0].measure
    yield (
        f"{charts.framewise(measure).heading} against frame",
        "Means over the repeats." * bool(design.repeats),
        exhibits.figures(charts.frame_charts(design, groups)),
    )
    yield (
        "Worst runs",
        f"A clip's run with the worst {measure.name}, and what happened in it.",
        exhibits.figures(
            charts.timeline_chart(design, result, marks, evidence.loss_free(result), measure)
            for result, marks in evidence.timelines()
        ),
    )
    yield (
        "Worst frames",
        "Each clip's frame with the lowest mean PSNR over the methods.",
        [gallery(each, evidence.store) for each in evidence.worst_frames],
    )


def _savings(design: Design, groups: Sequence[Group]) -> Savings:
    has_curves = len(design.methods) > 1 and design.rates and groups[0].measure.is_quality
    return bd_figures(design, groups, bd_rate) if has_curves else {}


def _curves(
    design: Design, groups: Sequence[Group], exhibits: Exhibits
) -> Iterator[tuple[str, list[Html]]]:
    yield "rate", exhibits.figures(charts.rate_charts(design, groups))
    yield "loss", exhibits.figures(charts.loss_charts(design, groups))
    for factor in design.axes:
        yield design.name(factor), exhibits.figures(charts.axis_charts(design, groups, factor))


def _what(measure: Measure) -> str:
    return measure.heading + f" in {measure.unit}" * bool(measure.unit) + "."


def _pairing_remark(groups: Sequence[Group]) -> str:
    for contest in contests(groups).values():
        arrivals = {group.run.step.source for group in contest.values()}
        if len(arrivals) > 1 and any(group.loss() for group in contest.values()):
            return " The methods send different packets, so the same seed loses different data."
    return ""


def _left_out(design: Design, results: Sequence[Result]) -> Iterator[Html]:
    for name, reason in design.plan.skipped.items():
        yield tag("div", tag("b", name), f" was skipped: {reason}.", class_="problem")
    for error, failed in split((r for r in results if r.error), lambda r: r.error).items():
        count = tag("b", f"{plural(len(failed), 'run')} failed")
        example = tag("pre", failed[0].run.pipeline())
        yield tag("div", count, f" in {error}.", example, class_="problem")


def _reproducing(results: Sequence[Result]) -> Iterator[Html]:
    link = tag("a", "results.csv", href="results.csv")
    text = f"Made by vtools {code_version()}. ", link, " has each run's pipeline. The first is:"
    yield tag("p", text)
    yield tag("pre", results[0].run.pipeline().replace(" | vt-", " \\\n  | vt-"))
