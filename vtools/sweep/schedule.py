"""Running each step that the store lacks, once, as soon as its input is there."""

import heapq
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from concurrent.futures import Future
from pathlib import Path
from queue import SimpleQueue
from typing import Protocol

from vtools.sweep.steps import File, Outcome, Step, Task
from vtools.sweep.store import Store


class Workers(Protocol):
    def slots(self) -> int:
        """How many tasks should be under way."""

    def submit(self, task: Task, target: Path) -> Future[Outcome]:
        """Start a task, whose data goes to `target`."""

    def close(self) -> None:
        """Stop at once, and leave nothing behind."""


class Schedule:
    """What is known of some last steps and of those before them, and what remains to be done."""

    def __init__(
        self,
        goals: Iterable[Step],
        store: Store,
        refusals: Mapping[Step, str],
        *,
        shown: Collection[Step] = (),
    ) -> None:
        """Steps that are to be `shown` are goals whose data is needed too."""
        self._store, self._shown = store, shown
        self._data: dict[Step, File] = {}
        self.outcomes: dict[Step, Outcome] = {}
        self.pending: dict[Step, int] = {}
        """The steps to run, each with its place in the order."""
        for goal in (*shown, *goals):
            chain = goal.chain()
            if refused := [step for step in chain if step in refusals]:
                self.outcomes[goal] = Outcome(error=refusals[refused[0]])
                continue
            for step in chain:
                if step not in self.outcomes and not self._recall(step):
                    self._require(step)

    def _recall(self, step: Step) -> bool:
        outcome = None if step in self.pending else self._store.outcome(step)
        if outcome is None or (step in self._shown and not self._store.data(step)):
            return False
        self.outcomes[step] = outcome
        return True

    def _require(self, step: Step) -> None:
        source = step.source
        if isinstance(source, Step) and source not in self.pending and source not in self._data:
            if data := self._store.data(source):
                self._data[source] = data
            else:
                self._require(source)
        self.pending.setdefault(step, len(self.pending))

    def run(self, workers: Workers) -> Iterator[Step]:
        """Yield each pending step as it ends. One that fails takes only its followers with it."""
        followers: defaultdict[Step | File, list[Step]] = defaultdict(list)
        ready: list[tuple[bool, int, Step]] = []
        running: dict[Future[Outcome], tuple[Step, Task]] = {}
        finished: SimpleQueue[Future[Outcome]] = SimpleQueue()

        def release(step: Step) -> None:
            # Encodings take longest, so they go first. The rest go clip by clip.
            heapq.heappush(ready, (isinstance(step.source, Step), self.pending[step], step))

        def end(step: Step, outcome: Outcome) -> Iterator[Step]:
            self.outcomes[step] = outcome
            yield step
            for follower in followers[step]:
                if outcome.error:
                    yield from end(follower, Outcome(error=outcome.error))
                else:
                    release(follower)

        for step in self.pending:
            if step.source in self.pending:
                followers[step.source].append(step)
            else:
                release(step)
        while ready or running:
            while ready and len(running) < workers.slots():
                step = heapq.heappop(ready)[-1]
                source = self._data[step.source] if isinstance(step.source, Step) else step.source
                task = Task(source, step.call, step.scoring)
                future = workers.submit(task, self._store.data_path(step))
                running[future] = step, task
                future.add_done_callback(finished.put)
            future = finished.get()
            (step, task), outcome = running.pop(future), future.result()
            for file in task.files():  # or a result would be stored under another's key
                file.check_unchanged()
            if not outcome.error and (data := self._store.save(step, outcome)):
                self._data[step] = data
            yield from end(step, outcome)
