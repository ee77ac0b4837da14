"""What ffmpeg says on standard error: its errors, and its description of the input."""

import re
from collections.abc import Iterator
from contextlib import ExitStack
from fractions import Fraction
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from vtools.units import parse_fps

OPTIONS = ("-hide_banner", "-nostats", "-loglevel", "level+info")

_ERROR = re.compile(r"(?:\[[^]]*\] )*?\[(?:error|fatal)\] (?:\[.*?\] )*(.*)")
_STREAM = re.compile(r"\[info\]   +Stream #0:\d+\S*: (\w+): (\w+)[^,]*(?:, (\w+))?")
_ROTATION = re.compile(r"(?i)\[info\] +display ?matrix: rotation of (-?\d+)")
_RATE = re.compile(r" ([\d.]*[1-9][\d.]*)(k?) (fps|tbr)\b")
_ASPECT = re.compile(r"SAR ([1-9]\d*):([1-9]\d*)")
_VARYING = Fraction(5, 4)  # the nominal rate over the mean, beyond what loss explains


class Track(NamedTuple):
    """The input's first video track."""

    codec: str
    pixels: str
    """ffmpeg's name for the pixel format."""
    fps: Fraction | None
    """The nominal rate, or the mean where that is far lower, to two decimals."""
    varying: bool
    aspect: Fraction | None
    full_range: bool
    rotation: int
    """Degrees anticlockwise, from 0 to 359."""


class Log:
    """A file for ffmpeg to write to, which can be read while it does."""

    def __init__(self, stack: ExitStack) -> None:
        self._path = Path(stack.enter_context(TemporaryDirectory(prefix="vt-")), "log")
        self.file = stack.enter_context(self._path.open("wb"))

    def errors(self) -> Iterator[str]:
        return (found[1].strip(" .") for line in self._lines() if (found := _ERROR.match(line)))

    def track(self) -> Track | None:
        """The video track, known once ffmpeg has written anything to its output, or has ended."""
        track = None
        for line in self._lines():
            stream = _STREAM.match(line)
            if line.startswith("[info] Stream mapping") or (stream and track):
                break
            if stream and stream[1] == "Video" and "(attached pic)" not in line:
                track = _describe(stream[2], stream[3] or "", line)
            elif track and (rotation := _ROTATION.match(line)):
                track = track._replace(rotation=int(rotation[1]) % 360)
        return track

    def _lines(self) -> Iterator[str]:
        with self._path.open(encoding="utf-8", errors="replace") as file:
            yield from file


def _describe(codec: str, pixels: str, line: str) -> Track:
    rates = {kind: parse_fps(rate) * (1000 if k else 1) for rate, k, kind in _RATE.findall(line)}
    mean, nominal = rates.get("fps"), rates.get("tbr")
    varying = bool(mean and nominal and nominal > _VARYING * mean)
    aspects = _ASPECT.findall(line)  # the codec's, then the container's
    return Track(
        codec,
        pixels,
        fps=mean if varying else nominal or mean,
        varying=varying,
        aspect=Fraction(*map(int, aspects[-1])) if aspects else None,
        full_range=f"{pixels}(pc" in line,
        rotation=0,
    )
