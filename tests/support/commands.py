"""Running this checkout's commands as real processes."""

import os
import subprocess
import sys
from contextlib import ExitStack
from tempfile import TemporaryFile

from tests.support.shared import ROOT

TIMEOUT = 600  # long enough to compile on a cold cache


def command_line(tool, *arguments):
    """What the installed executable `tool`, such as "vt-info", would run."""
    code = f"from vtools.cli.{tool.removeprefix('vt-')} import main; main()"
    return [sys.executable, "-c", code, *map(str, arguments)]


def environment(extra=None):
    inherited = {key: value for key, value in os.environ.items() if key != "PYTHONUNBUFFERED"}
    return {**inherited, "PYTHONPATH": str(ROOT), **(extra or {})}


def start(tool, *arguments, env=None, **options):
    """Start a command. Its three streams are pipes unless `options` say otherwise."""
    options = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE) | options
    return subprocess.Popen(command_line(tool, *arguments), env=environment(env), **options)


def run(tool, *arguments, input=b"", status=0, **options):
    """Run a command and check its exit status. The result's stdout is bytes, its stderr text."""
    with start(tool, *arguments, **options) as process:
        try:
            stdout, stderr = process.communicate(input if process.stdin else None, TIMEOUT)
        finally:
            process.kill()
    stderr = (stderr or b"").decode()
    assert process.returncode == status, f"{tool} exited with {process.returncode}: {stderr}"
    return subprocess.CompletedProcess(process.args, process.returncode, stdout, stderr)


def refusal(tool, *arguments, status, **options):
    """Run a command that must fail with one line and no traceback, and return that line."""
    lines = run(tool, "-q", *arguments, status=status, **options).stderr.splitlines()
    assert len(lines) == 1, lines
    assert lines[0].startswith((f"{tool}: error: ", f"{tool}: stopped: "))
    assert "a fault in vtools" not in lines[0]
    return lines[0]


def pipeline(*commands, env=None):
    """Run (tool, *arguments) tuples at once, joined by pipes. Return the last one's stdout."""
    with ExitStack() as stack:
        log = stack.enter_context(TemporaryFile("a+"))
        processes = []
        for command in commands:
            stdin = processes[-1].stdout if processes else subprocess.DEVNULL
            process = stack.enter_context(start(*command, env=env, stdin=stdin, stderr=log))
            stack.callback(process.kill)
            if processes:
                stdin.close()
            processes.append(process)
        output, _ = processes[-1].communicate(timeout=TIMEOUT)
        statuses = [process.wait(TIMEOUT) for process in processes]
        log.seek(0)
        assert not any(statuses), f"exit statuses {statuses}: {log.read()}"
    return output
