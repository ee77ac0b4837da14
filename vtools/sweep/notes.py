"""What the commands say during a sweep. A thousand runs say much the same, so it is said once."""

import logging
import re
from collections.abc import Iterable

from vtools.sweep.plan import Run
from vtools.sweep.steps import Outcome, Step

_LOG = logging.getLogger(__name__)
_NUMBER = re.compile(r"\d[\d.,]*")


class Notes:
    def __init__(self, runs: Iterable[Run]) -> None:
        self._clips = {step: run.clip for run in runs for step in run.step.chain()}
        self._kinds: dict[str, set[str]] = {}
        self._errors: set[str] = set()

    def add(self, step: Step, outcome: Outcome) -> None:
        """Log a step's error, and each note that differs from the others in more than numbers."""
        if outcome.error and outcome.error not in self._errors:
            self._errors.add(outcome.error)
            _LOG.warning("%s: failed in %s", self._clips.get(step, "the report"), outcome.error)
        if step in self._clips:  # else it only repeats a run, for the report
            for level, text in outcome.notes:
                alike = self._kinds.setdefault(_NUMBER.sub("", text), set())
                if not alike:
                    _LOG.log(level, "%s: %s", self._clips[step], text)
                alike.add(f"{self._clips[step]}: {text}")

    def digest(self) -> list[str]:
        """One note of each kind, whatever order they came in."""
        return sorted(
            min(alike) + f" (and {len(alike) - 1:,} like it)" * (len(alike) > 1)
            for alike in self._kinds.values()
        )
