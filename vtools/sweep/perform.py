"""Doing one task, in a process that lives for many and so starts and loads its kernels once."""

import csv
import logging
import os
import tempfile
from collections.abc import Callable, Mapping
from itertools import islice
from pathlib import Path
from typing import Any

from vtools.cli.base import explain
from vtools.sweep import commands
from vtools.sweep.measures import MEASURES
from vtools.sweep.steps import Call, Outcome, Places, Scoring, Task, place
from vtools.video.frame import Video
from vtools.video.read import read_video
from vtools.video.write import write_video

_REFERENCES_KEPT = 2  # tasks come clip by clip, and a clip has at most two views


class Performer(logging.Handler):
    """Runs the commands, and keeps what they say. `announce` gets what concerns this machine."""

    def __init__(self, scratch: Path, announce: Callable[[int, str], None]) -> None:
        super().__init__()
        self._scratch, self._announce = scratch, announce
        self._references: dict[tuple[str, Call], Path] = {}
        self._stage = ""
        self._notes: list[tuple[int, str]] = []

    def emit(self, record: logging.LogRecord) -> None:
        if record.name.startswith("vtools.jit"):
            self._announce(record.levelno, record.getMessage())
        else:
            self._notes.append((record.levelno, f"vt-{self._stage}: {record.getMessage()}"))

    def perform(self, task: Task, target: str, places: Places) -> Outcome:
        def told(message: str) -> str:
            """With the names that the user knows, rather than those of copies."""
            for file in task.files():
                message = message.replace(place(file, places), file.path)
            return message

        self._notes = []
        try:
            if task.scoring:
                with tempfile.TemporaryDirectory(dir=self._scratch) as folder:
                    outcome = self._decode(task, task.scoring, target, places, Path(folder))
            else:
                outcome = Outcome(
                    self._run(task.call, [place(task.source, places)], target, places)
                )
        except Exception as error:
            if os.environ.get("VTOOLS_TRACEBACK"):
                raise
            return Outcome(error=told(f"vt-{self._stage}: {explain(error)}"))
        return outcome._replace(notes=tuple((level, told(text)) for level, text in self._notes))

    def _run(
        self, call: Call, inputs: list[str], output: str, places: Places
    ) -> dict[str, Mapping[str, Any]]:
        self._stage = call.stage
        words = [*inputs, *call.words(places), "-o", output]
        return {call.stage: commands.invoke(call.stage, words)}

    def _decode(
        self, task: Task, scoring: Scoring, target: str, places: Places, folder: Path
    ) -> Outcome:
        decoded, table = str(folder / "decoded.y4m"), str(folder / "frames.csv")
        reports = self._run(task.call, [place(task.source, places)], decoded, places)
        reference, call = self._reference(scoring, places)
        reports |= self._run(call, [reference, decoded, "--csv", table], os.devnull, places)
        with open(table, newline="") as file:
            by_frame = {
                key: [round(float(score), MEASURES[key].decimals + 1) for score in scores]
                for key, *scores in zip(*csv.reader(file), strict=True)
                if key in MEASURES
            }
        if scoring.frame is not None:
            videos = [read_video(name) for name in (reference, decoded)]
            frames = (next(islice(video, scoring.frame, None)) for video in videos)
            write_video(Video(videos[0].format, frames), target)
        return Outcome(reports, by_frame=by_frame)

    def _reference(self, scoring: Scoring, places: Places) -> tuple[str, Call]:
        """The reference as plain Y4M, made once for all its runs, and vt-psnr's other options."""
        self._stage = "psnr"
        arguments = scoring.call.arguments
        reading = Call("psnr", tuple(each for each in arguments if commands.reads_clip(each.name)))
        rest = Call("psnr", tuple(each for each in arguments if each not in reading.arguments))
        key = scoring.reference.digest, reading
        if key not in self._references:
            if len(self._references) == _REFERENCES_KEPT:
                self._references.pop(next(iter(self._references))).unlink()
            words = [place(scoring.reference, places), *reading.words(places)]
            path, said = self._scratch / f"{os.urandom(8).hex()}.y4m", len(self._notes)
            write_video(commands.read_reference(words), path)
            # vt-encode has said the same, and which run came first is chance.
            del self._notes[said:]
            self._references[key] = path
        return str(self._references[key]), rest
