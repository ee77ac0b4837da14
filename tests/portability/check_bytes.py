"""A pipeline for each codec gives the same bytes, however its kernels are compiled and linked."""

import os
import platform
import subprocess
import sys

from bench.clips import convert, sample
from tests.support.commands import TIMEOUT, environment

OLDEST_CPU = {"x86_64": "x86-64", "AMD64": "x86-64"}.get(platform.machine(), "generic")


def digests(python, clip, **settings):
    command = [python, "-m", "tests.portability.pipelines", clip]
    done = subprocess.run(
        command, env=environment(settings), capture_output=True, text=True, timeout=TIMEOUT
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()


def test_the_same_bytes(tmp_path):
    clip = convert(sample("carphone_pristine"), tmp_path / "clip.y4m", "-frames:v", 10)
    usual = digests(sys.executable, clip)
    assert usual
    assert digests(sys.executable, clip, VTOOLS_LINKER="llvm") == usual

    # Compiling everything is dear, so one run differs in as many ways as it can.
    other = os.environ.get("VTOOLS_OTHER_PYTHON") or sys.executable
    settings = {"VTOOLS_CPU": OLDEST_CPU, "VTOOLS_LINKER": "llvm", "VTOOLS_CACHE": str(tmp_path)}
    assert digests(other, clip, **settings) == usual
