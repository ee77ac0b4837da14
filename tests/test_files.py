import io
import os
import stat
import sys
from types import SimpleNamespace

import pytest

from vtools import DataError, OptionError
from vtools.files import (
    check_distinct,
    is_terminal,
    open_output,
    output_path,
    peek,
    read_text,
    write_text,
)


class Trickle(io.RawIOBase):
    """A pipe that delivers one byte at a time."""

    def __init__(self, data):
        self.data = io.BytesIO(data)

    def readable(self):
        return True

    def readinto(self, buffer):
        return self.data.readinto(memoryview(buffer)[:1])


@pytest.mark.parametrize("kind", [io.BytesIO, Trickle, lambda d: io.BufferedReader(Trickle(d))])
@pytest.mark.parametrize("size", [1, 4, 100])
def test_peeking_takes_nothing(kind, size):
    head, file = peek(kind(b"0123456789"), size)
    again, file = peek(file, size)
    assert head == again == b"0123456789"[:size]
    assert file.read() == b"0123456789"


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_text_however_it_was_saved(encoding, line_end):
    saved = f"# débit{line_end}01{line_end}".encode(encoding)
    assert read_text(io.BytesIO(saved)) == "# débit\n01\n"


def test_binary_is_not_text():
    with pytest.raises(DataError, match="not text"):
        read_text(io.BytesIO(b"abc\0\0\0"))


def test_a_failure_leaves_the_old_file(tmp_path):
    target = tmp_path / "out"
    target.write_bytes(b"old")
    with pytest.raises(KeyboardInterrupt), open_output(target) as file:
        file.write(b"new")
        file.flush()
        assert target.read_bytes() == b"old"
        raise KeyboardInterrupt
    assert list(tmp_path.iterdir()) == [target]
    assert target.read_bytes() == b"old"


def test_replacing_keeps_the_link_and_the_mode(tmp_path):
    real, link = tmp_path / "real", tmp_path / "link"
    real.write_text("old and longer")
    real.chmod(0o640)
    link.symlink_to(real)
    write_text(link, "new")
    assert link.is_symlink()
    assert real.read_text() == "new"
    assert stat.S_IMODE(real.stat().st_mode) == 0o640


def test_a_new_file_has_the_usual_mode(tmp_path):
    write_text(tmp_path / "ours", "")
    (tmp_path / "plain").write_text("")
    assert (tmp_path / "ours").stat().st_mode == (tmp_path / "plain").stat().st_mode


def test_the_partial_file_has_the_extension(tmp_path):
    with output_path(tmp_path / ("x" * 250 + ".png")) as partial:
        assert partial.endswith(".png")


def test_errors_name_the_target(tmp_path):
    target = tmp_path / "missing" / "out"
    with pytest.raises(FileNotFoundError) as caught:
        write_text(target, "")
    assert caught.value.filename == str(target)
    with pytest.raises(IsADirectoryError):
        write_text(tmp_path, "")


def test_one_file_under_several_names(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_text("in", "")
    os.link("in", "hard")
    os.symlink("in", "soft")
    for alias in ("./in", "hard", "soft"):
        with pytest.raises(OptionError, match="also an input"):
            check_distinct(["in"], [alias])
    with pytest.raises(OptionError, match="two outputs"):
        check_distinct([], ["new", "./new"])
    with pytest.raises(OptionError, match="two inputs"):
        check_distinct(["-", "-"], [])
    check_distinct(["in"], ["new", os.devnull, os.devnull])


def test_on_windows_only_a_console_is_a_terminal(monkeypatch):
    """There every character device says that it is one, NUL included."""
    kernel32 = SimpleNamespace(GetConsoleMode=lambda handle, mode: handle.value == 1)
    monkeypatch.setattr("ctypes.windll", SimpleNamespace(kernel32=kernel32), raising=False)
    monkeypatch.setitem(sys.modules, "msvcrt", SimpleNamespace(get_osfhandle=int))
    monkeypatch.setattr(sys, "platform", "win32")
    console, nul = (SimpleNamespace(isatty=lambda: True, fileno=n.__int__) for n in (1, 5))
    assert (is_terminal(console), is_terminal(nul)) == (True, False)
