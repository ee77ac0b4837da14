"""Running commands as a user would, and measuring whole processes."""

import os
import resource
import shlex
import subprocess
import sys
import sysconfig
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from statistics import median
from typing import NamedTuple

import imageio_ffmpeg

Command = Sequence[str | int | Path]

FFMPEG = (imageio_ffmpeg.get_ffmpeg_exe(), "-nostdin", "-loglevel", "error", "-y")

# A child starts with its parent's peak memory, so a very small parent does the measuring.
_PEAK_MEMORY = """
import os, sys
_, status, usage = os.wait4(os.spawnvp(os.P_NOWAIT, sys.argv[1], sys.argv[1:]), 0)
print(usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024))
sys.exit(os.waitstatus_to_exitcode(status))
"""


class Timing(NamedTuple):
    """Seconds on the clock, and of CPU time on all cores together."""

    wall: float
    cpu: float


class Missing(Exception):
    """A topic's material is not on this machine."""


class Failed(Exception):
    """A command did not do what a measurement depends on."""


def run(
    command: Command, environment: Mapping[str, str] | None = None
) -> subprocess.CompletedProcess[str]:
    """Run to the end, with this Python's vt-* commands first on the path, and keep the output."""
    words = [str(word) for word in command]
    path = os.pathsep.join([sysconfig.get_path("scripts"), *os.get_exec_path()])
    env = {**os.environ, "PATH": path, **(environment or {})}
    env.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode, as numpy has
    done = subprocess.run(words, stdin=subprocess.DEVNULL, capture_output=True, text=True, env=env)
    if done.returncode:
        raise Failed(f"{shlex.join(words)}\n{done.stderr.strip()}")
    return done


def time_of(command: Command, environment: Mapping[str, str] | None = None) -> Timing:
    """One run of a command. Its CPU time includes its children's."""
    spent, start = _childrens_cpu(), time.perf_counter()
    run(command, environment)
    return Timing(time.perf_counter() - start, _childrens_cpu() - spent)


def _childrens_cpu() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def timings(*commands: Command, rounds: int = 5) -> list[Timing]:
    """The median times of each command. They take turns, so that a busy moment hurts all alike."""
    runs = [[time_of(command) for command in commands] for _ in range(rounds)]
    return [
        Timing(median(each.wall for each in column), median(each.cpu for each in column))
        for column in zip(*runs, strict=True)
    ]


def race(*commands: Command, rounds: int = 5) -> list[float]:
    """The median wall-clock seconds of each command, after a round that fills the caches."""
    for command in commands:
        run(command)
    return [timing.wall for timing in timings(*commands, rounds=rounds)]


def core_counts() -> list[int | None]:
    """One core and two, as far as the machine has them. None where nothing can be pinned."""
    if not hasattr(os, "sched_getaffinity"):
        return [None]
    return [count for count in (1, 2) if count <= len(os.sched_getaffinity(0))]


@contextmanager
def pinned(cores: int | None) -> Iterator[None]:
    """Confine the commands that start in this block to so many cores."""
    if cores is None:
        yield
        return
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(allowed)[:cores])
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)


def peak_megabytes(command: Command) -> float:
    """The greatest resident memory of a command."""
    return int(run([sys.executable, "-S", "-c", _PEAK_MEMORY, *command]).stdout.split()[-1]) / 1e6
