"""What a command says on standard error: notes, warnings and its progress bar.

The library speaks through `logging`. A command shows its warnings always, and its `info`
notes unless -q is given.
"""

import logging
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import TypeVar

import click

from vtools.container.records import Gop, Record
from vtools.container.stream import split_header
from vtools.files import is_pipe, is_terminal

T = TypeVar("T")

EMBEDDED = "vtools.embedded"
"""Set in a context's `meta` where another command runs this one, and draws the progress."""

_LOG = logging.getLogger("vtools")
_CLEAR_LINE = "\r\x1b[K"


def print_message(tool: str, message: str) -> None:
    """Write one line in one piece, so that the tools of a pipeline never mix theirs."""
    if sys.stderr is not None:
        with suppress(OSError):
            start = _CLEAR_LINE if is_terminal(sys.stderr) else ""  # a progress bar may be there
            sys.stderr.write(f"{start}{tool}: {' '.join(message.splitlines())}\n")
            sys.stderr.flush()


class _Handler(logging.Handler):
    def __init__(self, tool: str) -> None:
        super().__init__()
        self._tool = tool

    def emit(self, record: logging.LogRecord) -> None:
        print_message(self._tool, record.getMessage())


@contextmanager
def showing_notes(tool: str, quiet: bool) -> Iterator[None]:
    """Show the library's messages under the tool's name."""
    handler, level = _Handler(tool), _LOG.level
    _LOG.addHandler(handler)
    _LOG.setLevel(logging.WARNING if quiet else logging.INFO)
    try:
        yield
    finally:
        _LOG.removeHandler(handler)
        _LOG.setLevel(level)


def progress(frames: Iterable[T], total: int | None = None) -> Iterator[T]:
    """Pass frames through, counting them in a progress bar where one should be drawn."""
    if not _draws_progress():
        return iter(frames)
    return _with_bar(((frame, 1) for frame in frames), total)


def stream_progress(records: Iterable[Record]) -> Iterator[Record]:
    """Pass records through, counting their frames in a progress bar where one should be drawn."""
    header, rest = split_header(records)
    yield header
    if _draws_progress():
        steps = ((record, record.frames if isinstance(record, Gop) else 0) for record in rest)
        rest = _with_bar(steps, header.expected_frames)
    yield from rest


@contextmanager
def step_progress() -> Iterator[Callable[[int, int], None] | None]:
    """A function that shows how many of how many steps are done, where a bar should be drawn."""
    if not _draws_progress():
        yield None
        return
    from tqdm import tqdm

    name = click.get_current_context().command.name
    with tqdm(desc=name, unit=" steps", leave=False, smoothing=0.02, miniters=1) as bar:

        def show(done: int, total: int) -> None:
            bar.total = total
            bar.update(done - bar.n)
            if done in (0, total):
                bar.refresh()

        yield show


def _draws_progress() -> bool:
    """The tools of a pipeline share one line of the terminal, so only the last one draws."""
    if not (_LOG.isEnabledFor(logging.INFO) and sys.stderr is not None and is_terminal(sys.stderr)):
        return False
    context = click.get_current_context()
    if context.meta.get(EMBEDDED):
        return False
    to_stdout = context.params.get("output") == "-"
    return not (to_stdout and is_pipe(1))


def _with_bar(steps: Iterable[tuple[T, int]], total: int | None) -> Iterator[T]:
    from tqdm import tqdm

    context = click.get_current_context()
    bar = tqdm(desc=context.command.name, total=total, unit=" frames", leave=False)
    with context.with_resource(bar):  # the context clears it if the consumer fails
        for item, count in steps:
            yield item
            bar.update(count)
