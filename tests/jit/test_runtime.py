"""The code cache and the checked mode, each in processes of its own."""

import os
import subprocess
import sys

import pytest

from vtools.jit import kernel
from vtools.jit.elf import NotLoadable

PROGRAM = """
import logging, os, sys
import numpy as np
from vtools.jit import U8, KernelFault, Ptr, kernel, load, pointer

@kernel
def total(data: Ptr[U8], start: int) -> int:
    data[start] = 1
    return load(data + start, 4).sum() + {bias}

@kernel
def nothing() -> None:
    pass

logging.basicConfig(level=logging.INFO)
if "file" in os.environ["VTOOLS_CACHE"].split(os.sep):
    nothing()
for start in sys.argv[1:]:
    try:
        print(total(pointer(np.ones(8, np.uint8)), int(start)))
    except KernelFault as fault:
        print(fault)
print("numba" in sys.modules)
"""


@kernel
def halved(number: int) -> int:
    return number >> 1


@pytest.fixture
def start(tmp_path):
    def start_program(*starts, bias=0, cache="cache", checked="0"):
        script = tmp_path / "program.py"
        if not script.exists() or script.read_text() != PROGRAM.format(bias=bias):
            script.write_text(PROGRAM.format(bias=bias))
        settings = {"VTOOLS_CACHE": str(tmp_path / cache), "VTOOLS_CHECKED": checked}
        return subprocess.Popen(
            [sys.executable, script, *map(str, starts or [0])],
            env=os.environ | settings,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )

    return start_program


def finish(process):
    out, err = process.communicate(timeout=120)
    assert process.returncode == 0, err
    return out.splitlines(), err


@pytest.mark.skipif(os.name != "posix", reason="only flock makes the others wait")
def test_one_process_compiles_and_the_others_never_import_numba(start, tmp_path):
    results = [finish(process) for process in [start() for _ in range(3)]]
    assert sorted(out for out, _ in results) == [["4", "False"], ["4", "False"], ["4", "True"]]
    assert sum("compiling" in err for _, err in results) == 1
    assert (tmp_path / "cache").stat().st_mode & 0o077 == 0


def test_changed_source_and_damaged_entries_are_rebuilt(start, tmp_path):
    finish(start())
    (entry,) = (tmp_path / "cache").glob("*.o")
    entry.write_bytes(entry.read_bytes()[:-9])
    assert finish(start())[0] == ["4", "True"]
    assert finish(start())[0] == ["4", "False"]
    assert finish(start(bias=1))[0] == ["5", "True"]


def test_an_unwritable_cache_costs_only_time(start, tmp_path):
    (tmp_path / "file").touch()
    out, err = finish(start(cache="file/cache"))
    assert out[0] == "4"
    (warning,) = err.splitlines()  # for both kernels, and with no promise that it happens once
    assert "set VTOOLS_CACHE" in warning


def test_llvm_links_what_our_loader_refuses(monkeypatch):
    def refuse(code):
        raise NotLoadable

    assert halved(9) == 4
    monkeypatch.setattr("vtools.jit.machine.load_elf", refuse)
    assert kernel(halved.function)(9) == 4


def test_llvm_links_on_request(monkeypatch):
    monkeypatch.setenv("VTOOLS_LINKER", "llvm")
    monkeypatch.delattr("vtools.jit.machine.load_elf")
    assert kernel(halved.function)(9) == 4


def test_the_checked_mode_names_the_line_of_a_stray_access(start):
    out, _ = finish(start(4, 5, -1, 0, checked="1"))
    fault = "access out of bounds at program.py:"
    assert out[:4] == ["4", f"{fault}9", f"{fault}8", "4"]
