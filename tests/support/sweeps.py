"""Small experiments, and a shell in which this checkout's commands are installed."""

import csv
import os
import shlex
import subprocess
import time
from pathlib import Path

from tests.support.clips import moving_clip, y4m_bytes
from tests.support.commands import TIMEOUT, command_line, environment

TOOLS = ("encode", "extract", "channel", "call", "decode", "psnr", "info", "sweep")

# A concealment method that logs who loads it, and whose fourth use waits while there is a gate.
GATED = """
import os, pathlib, time
from shade import SHADE

control = pathlib.Path({control!r})
uses = []

def conceal(damage):
    damage.samples.y[damage.lost.repeat(16, 0).repeat(16, 1)] = SHADE
    if uses:
        return
    uses.append(1)
    with open(control / "log", "a") as log:
        log.write(f"{{os.getpid()}} {{os.getppid()}} {{__file__}}\\n")
    if len((control / "log").read_text().splitlines()) >= 4:
        try:
            (control / "gate").rename(control / f"waiting-{{os.getpid()}}-{{os.getppid()}}")
        except OSError:
            return
        time.sleep(600)
"""

GATED_EXPERIMENT = """
folder = {folder!r}
clips = ["clip"]
[encode]
slice-mbs = 2
[channel]
pattern = "pattern.txt"
offset = {{ from = 0, to = 5 }}
[decode]
conceal = ["copy", "gated.py:conceal"]
"""


def write_clip(path, seed=0, frames=6):
    Path(path).write_bytes(y4m_bytes(moving_clip(frames=frames, seed=seed)))


def write_gated_experiment(folder, clips="."):
    write_clip(folder / "clip.y4m")
    (folder / "pattern.txt").write_text("0001000011000001010")
    (folder / "shade.py").write_text("SHADE = 90\n")
    (folder / "gated.py").write_text(GATED.format(control=str(folder)))
    (folder / "gated.toml").write_text(GATED_EXPERIMENT.format(folder=clips))


def wait_for(condition):
    deadline = time.monotonic() + TIMEOUT
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return value


def wait_at_gate(folder, sweep):
    """The ids of the process that is held in the middle of a decoding, and of its parent."""
    wait_for(lambda: list(folder.glob("waiting-*")) or sweep.poll() is not None)
    assert sweep.poll() is None, sweep.stderr.read()
    (marker,) = folder.glob("waiting-*")
    marker.unlink()
    return [int(word) for word in marker.name.split("-")[1:]]


def read_csv(path):
    with open(path, newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def shell(command, cwd, status=0):
    """Run a line of `sh`, or a list of words, with the vt-* commands on the path."""
    folder = Path(cwd, ".bin")
    folder.mkdir(exist_ok=True)
    for tool in TOOLS:
        script = folder / f"vt-{tool}"
        script.write_text(f'#!/bin/sh\nexec {shlex.join(command_line(script.name))} "$@"\n')
        script.chmod(0o755)
    env = environment({"PATH": f"{folder}{os.pathsep}{os.environ['PATH']}", "MAKEFLAGS": ""})
    words = ["sh", "-c", command] if isinstance(command, str) else list(map(str, command))
    done = subprocess.run(words, cwd=cwd, env=env, capture_output=True, text=True, timeout=TIMEOUT)
    assert done.returncode == status, done.stderr
    return done
