"""The errors that ffmpeg reports on standard error, for our own messages to quote."""

import re
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

OPTIONS = ("-hide_banner", "-nostats", "-loglevel", "level+error")

_ERROR = re.compile(r"(?:\[[^]]*\] )*?\[(?:error|fatal)\] (?:\[.*?\] )*(.*)")


class Log:
    """A file for ffmpeg to write to, which can be read while it does."""

    def __init__(self, stack: ExitStack) -> None:
        self._path = Path(stack.enter_context(TemporaryDirectory(prefix="vt-")), "log")
        self.file = stack.enter_context(self._path.open("wb"))

    def errors(self) -> Iterator[str]:
        with self._path.open(encoding="utf-8", errors="replace") as file:
            yield from (found[1].strip(" .") for line in file if (found := _ERROR.match(line)))
