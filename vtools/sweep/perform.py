"""Doing one task, in a process that lives for many and so starts and loads its kernels once."""

import csv
import io
import logging
import os
from collections.abc import Callable, Iterator, Mapping
from itertools import islice
from pathlib import Path
from typing import Any

from vtools.cli.base import explain
from vtools.sweep import commands
from vtools.sweep.measures import MEASURES
from vtools.sweep.steps import Call, Outcome, Places, Scoring, Task, place
from vtools.video.frame import Frame, Video
from vtools.video.read import read_video
from vtools.video.write import write_video

_REFERENCES_KEPT = 2  # tasks come clip by clip, and a clip has at most two views
_MOST_IN_MEMORY = 1 << 25


class _Reference:
    """A clip that many runs are scored against: as plain Y4M, and in memory if it is small."""

    def __init__(self, video: Video, path: Path) -> None:
        write_video(video, path)
        self.path, self._format = path, video.format
        small = path.stat().st_size <= _MOST_IN_MEMORY
        self._frames = list(read_video(path)) if small else None

    def open(self) -> Video:
        return (
            read_video(self.path)
            if self._frames is None
            else Video(self._format, iter(self._frames))
        )


class Performer(logging.Handler):
    """Runs the commands, and keeps what they say. `announce` gets what concerns this machine."""

    def __init__(self, scratch: Path, announce: Callable[[int, str], None]) -> None:
        super().__init__()
        self._scratch, self._announce = scratch, announce
        self._references: dict[tuple[str, Call], _Reference] = {}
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
                outcome = self._decode(task, task.scoring, target, places)
            else:
                words = [place(task.source, places), "-o", target]
                outcome = Outcome(self._run(task.call, words, places))
        except Exception as error:
            if os.environ.get("VTOOLS_TRACEBACK"):
                raise
            return Outcome(error=told(f"vt-{self._stage}: {explain(error)}"))
        return outcome._replace(notes=tuple((level, told(text)) for level, text in self._notes))

    def _run(
        self, call: Call, files: list[str], places: Places, **objects: object
    ) -> dict[str, Mapping[str, Any]]:
        self._stage = call.stage
        return {call.stage: commands.invoke(call.stage, [*files, *call.words(places)], **objects)}

    def _decode(self, task: Task, scoring: Scoring, target: str, places: Places) -> Outcome:
        """The decoder's frames go straight to vt-psnr, as through a pipe but without a copy."""
        reference, call = self._reference(scoring, places)
        reports: dict[str, Mapping[str, Any]] = {}
        table, kept = io.BytesIO(), []

        def frames(decoded: Video) -> Iterator[Frame]:
            """Whatever is said or fails while a frame is made is the decoder's."""
            self._stage = "decode"
            for index, frame in enumerate(decoded):
                if index == scoring.frame:
                    kept.append(frame)
                self._stage = "psnr"
                yield frame
                self._stage = "decode"
            self._stage = "psnr"

        def score(decoded: Video) -> None:
            clips = {
                "reference": reference.open(),
                "decoded": Video(decoded.format, frames(decoded)),
            }
            reports.update(self._run(call, ["-", "-o", os.devnull], places, csv=table, **clips))
            self._stage = "decode"

        reports.update(self._run(task.call, [place(task.source, places)], places, output=score))
        if kept:
            source = reference.open()
            write_video(
                Video(source.format, iter([next(islice(source, scoring.frame, None)), *kept])),
                target,
            )
        return Outcome(reports, by_frame=_by_frame(table.getvalue().decode()))

    def _reference(self, scoring: Scoring, places: Places) -> tuple[_Reference, Call]:
        """The reference, read once for all its runs, and vt-psnr's other options."""
        self._stage = "psnr"
        arguments = scoring.call.arguments
        reading = Call("psnr", tuple(each for each in arguments if commands.reads_clip(each.name)))
        rest = Call("psnr", tuple(each for each in arguments if each not in reading.arguments))
        key = scoring.reference.digest, reading
        if key not in self._references:
            if len(self._references) == _REFERENCES_KEPT:
                self._references.pop(next(iter(self._references))).path.unlink()
            words = [place(scoring.reference, places), *reading.words(places)]
            path, said = self._scratch / f"{os.urandom(8).hex()}.y4m", len(self._notes)
            self._references[key] = _Reference(commands.read_reference(words), path)
            # vt-encode has said the same, and which run came first is chance.
            del self._notes[said:]
        return self._references[key], rest


def _by_frame(table: str) -> dict[str, list[float]]:
    return {
        key: [round(float(score), MEASURES[key].decimals + 1) for score in scores]
        for key, *scores in zip(*csv.reader(table.splitlines()), strict=True)
        if key in MEASURES
    }
