"""Every kernel compiles for Apple silicon and for Windows, and asks only for what they have."""

import struct

import llvmlite.binding as llvm
import pytest

from tests.portability.entries import entry_kernels
from vtools.jit.compiler import LEVEL, optimise, translate
from vtools.jit.machine import WINDOWS_HELPERS, machine_for, target_machine

MATH = ("sqrt", "exp", "exp2", "log", "log2", "log10", "pow", "floor", "ceil", "rint")
C_LIBRARY = {"memcpy", "memmove", "memset", *MATH, *(f"{name}f" for name in MATH)}
LIBSYSTEM = {*C_LIBRARY, "bzero", "memset_pattern16", "__exp10", "ldexp", "__chkstk_darwin"}


def wanted_by_elf(code):
    """The undefined symbols that a relocation refers to."""
    table, count = struct.unpack_from("<Q12xH", code, 40)
    headers = list(struct.iter_unpack("<4xI16xQQI20x", code[table : table + 64 * count]))
    sections = [(kind, code[start : start + size], link) for kind, start, size, link in headers]
    ((symbols, names),) = [(data, sections[link][1]) for kind, data, link in sections if kind == 2]
    relocations = b"".join(data for kind, data, _ in sections if kind == 4)
    used = {index for (index,) in struct.iter_unpack("<12xI8x", relocations)}
    return {
        names[name:].split(b"\0")[0].decode()
        for index, (name, section) in enumerate(struct.iter_unpack("<I2xH16x", symbols))
        if index in used and section == 0
    }


def wanted_by_mach_o(code):
    """The undefined symbols, without the underscore that Mach-O puts before a name."""
    command = 32
    while (header := struct.unpack_from("<II", code, command))[0] != 2:  # LC_SYMTAB
        command += header[1]
    table, count, names = struct.unpack_from("<III", code, command + 8)
    return {
        code[names + name + 1 :].split(b"\0", 1)[0].decode()
        for name, kind in struct.iter_unpack("<IB11x", code[table : table + 16 * count])
        if kind == 1  # N_UNDF | N_EXT
    }


# The oldest CPU of each kind leaves the most to the C library. On Windows, LLVM links ELF objects.
TARGETS = (
    ("arm64-apple-darwin", "apple-m1", wanted_by_mach_o, LIBSYSTEM),
    ("x86_64-pc-windows-msvc-elf", "x86-64", wanted_by_elf, {*C_LIBRARY, *WINDOWS_HELPERS}),
)
KERNELS = entry_kernels()


def wanted(text, triple, cpu, read):
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    machine = machine_for(triple, cpu, "", LEVEL)
    return read(machine.emit_object(optimise(text, machine)))


@pytest.mark.parametrize("kernel", KERNELS, ids=lambda kernel: kernel.name)
def test_every_outside_symbol_is_there(kernel):
    text = translate(kernel, target_machine())
    for triple, cpu, read, available in TARGETS:
        assert wanted(text, triple, cpu, read) <= available, triple


def test_a_symbol_that_is_not_there_is_seen():
    text = """
        declare void @absent(ptr)
        define void @entry() {
          %pages = alloca [9000 x i8]
          call void @absent(ptr %pages)
          ret void
        }
    """
    apple, windows = (wanted(text, *target[:3]) for target in TARGETS)
    assert (apple - LIBSYSTEM, windows) == ({"absent"}, {"absent", "__chkstk"})


def test_each_part_has_its_kernels():
    assert {kernel.name.split(".")[1] for kernel in KERNELS} >= {
        "conceal",
        "h264",
        "layers",
        "wavelet",
    }
