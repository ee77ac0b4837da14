"""Each clip's worst run and worst frame, and the steps that decode that again to show it."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

from vtools.sweep.measures import PSNR, Measure
from vtools.sweep.report.design import Design
from vtools.sweep.report.groups import mean_by_frame, split
from vtools.sweep.results import Result
from vtools.sweep.steps import Step

MAX_CLIPS = 12
_MAX_METHODS = 12
_MAX_RUNS = 4


class WorstFrame(NamedTuple):
    clip: str
    setting: str
    """The condition and the repeat."""
    frame: int
    results: Mapping[str, Result]
    """By method."""

    def psnr(self, method: str) -> float:
        return self.results[method].by_frame[PSNR.key][self.frame]

    @property
    def steps(self) -> dict[str, Step]:
        return {
            method: replace(step, scoring=step.scoring._replace(frame=self.frame))
            for method, result in self.results.items()
            if (step := result.run.step).scoring
        }


def worst_frames(design: Design, results: Iterable[Result]) -> list[WorstFrame]:
    """For each clip, the frame with the lowest mean PSNR over the methods, which favours none."""
    factors, worst = design.conditions + design.repeats, []
    clips = split(results, lambda result: result.run.clip)
    for clip, runs in list(clips.items())[:MAX_CLIPS]:
        candidates = []
        for setting, rivals in split(runs, lambda r: design.label(r.run, factors)).items():
            by_method = {design.method(result.run): result for result in rivals[:_MAX_METHODS]}
            mean = mean_by_frame(by_method.values(), PSNR)
            candidate = WorstFrame(clip, setting, int(mean.argmin()), by_method)
            candidates.append(((-len(by_method), float(mean.min())), candidate))
        worst.append(min(candidates, key=lambda each: each[0])[1])
    return worst


def worst_runs(results: Iterable[Result], measure: Measure) -> list[Result]:
    """Each clip's worst run through a channel, for the clips in which that is worst."""

    def merit(result: Result) -> float:
        return measure.sign * (result.measure(measure.key) or 0)

    sent = [result for result in results if result.measure("loss_rate") is not None]
    clips = split(sent, lambda result: result.run.clip)
    return sorted((min(runs, key=merit) for runs in clips.values()), key=merit)[:_MAX_RUNS]
