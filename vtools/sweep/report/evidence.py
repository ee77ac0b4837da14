"""What the report shows: the results, and the few more steps that explain them."""

from collections.abc import Iterator, Sequence

from vtools.foreign.open import read_stream
from vtools.quality.marks import Marks, marks_of
from vtools.sweep.report.design import Design
from vtools.sweep.report.worst import worst_frames, worst_runs
from vtools.sweep.results import Result
from vtools.sweep.schedule import Schedule
from vtools.sweep.steps import Outcome, Step
from vtools.sweep.store import Store


class Evidence:
    """Complete once its `schedule` has run."""

    def __init__(self, design: Design, results: Sequence[Result], store: Store) -> None:
        self.design, self.results, self.store = design, results, store
        done = [result for result in results if not result.error]
        self.measures = design.measures(done)
        self.worst_frames = worst_frames(design, done)
        self._worst_runs = worst_runs(done, self.measures[0])
        self._loss_free = _loss_free_steps(done)
        shown = [step for each in self.worst_frames for step in each.steps.values()]
        shown += [_arrival(result) for result in self._worst_runs]
        self.schedule = Schedule(self._loss_free.values(), store, {}, shown=dict.fromkeys(shown))

    def loss_free(self, result: Result) -> Outcome | None:
        """The scores of the stream that a run sent."""
        step = self._loss_free.get(result.run.step)
        outcome = self.schedule.outcomes[step] if step else None
        return None if outcome is None or outcome.error else outcome

    def timelines(self) -> Iterator[tuple[Result, Marks]]:
        for result in self._worst_runs:
            if stream := self.store.data(_arrival(result)):
                freezes = result.reports["psnr"]["frozen_frames"]
                yield result, marks_of(read_stream(stream.path))._replace(freezes=freezes)


def _arrival(result: Result) -> Step:
    return result.run.step.chain()[-2]


def _loss_free_steps(results: Sequence[Result]) -> dict[Step, Step]:
    """By each run's last step. With nothing lost, one concealment stands for all."""
    shared: dict[object, Step] = {}
    steps = {}
    for result in results:
        if step := result.run.without_loss():
            options = tuple(each for each in step.call.arguments if each.name != "conceal")
            steps[result.run.step] = shared.setdefault((step.source, options, step.scoring), step)
    return steps
