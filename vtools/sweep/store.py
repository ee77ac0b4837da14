"""The results of finished steps, which is all that resuming needs.

A step has a JSON file, written last and whole, and may have a file of data that the JSON names by
its digest. Whatever is missing or damaged is made again.
"""

import json
from pathlib import Path

from vtools.files import write_text
from vtools.sweep.steps import File, Outcome, Step


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def data_path(self, step: Step) -> Path:
        """Where a step's stream goes, or the frames that it keeps."""
        return self.folder / f"{step.key}.{'y4m' if step.scoring else 'vts'}"

    def save(self, step: Step, outcome: Outcome) -> File | None:
        """Record a step as done, and return its data."""
        path = self.data_path(step)
        data = File.of(path) if path.exists() else None
        entry = {"data": data and data.digest, **outcome._asdict()}
        write_text(self._entry_path(step), json.dumps(entry))
        return data

    def outcome(self, step: Step) -> Outcome | None:
        try:
            entry = json.loads(self._entry_path(step).read_bytes())
            notes = tuple((level, text) for level, text in entry["notes"])
            return Outcome(entry["reports"], notes, entry["by_frame"])
        except (OSError, ValueError, LookupError, TypeError):
            return None

    def data(self, step: Step) -> File | None:
        """A finished step's data, if it is still as it was written."""
        try:
            digest = json.loads(self._entry_path(step).read_bytes())["data"]
            data = File.of(self.data_path(step))
        except (OSError, ValueError, LookupError, TypeError):
            return None
        return data if data.digest == digest else None

    def _entry_path(self, step: Step) -> Path:
        return self.folder / f"{step.key}.json"
