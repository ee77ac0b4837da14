"""The rules in docs/commands.md, checked on every tool through real processes and pipes."""

import io
import json
import os
import pty
import signal
import subprocess
import termios
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import pytest

import vtools
from tests.support.clips import moving_clip, y4m_bytes
from tests.support.commands import TIMEOUT, refusal, run, start
from tests.support.ffmpeg import x264_encode
from tests.support.streams import vts_bytes


class Tool(NamedTuple):
    name: str
    reads: str
    """The file that it gets as INPUT."""
    arguments: tuple = ()
    """What goes before INPUT."""
    writes_binary: bool = True


TOOLS = [
    Tool("vt-encode", "clip.y4m"),
    Tool("vt-extract", "clip.vts"),
    Tool("vt-channel", "clip.vts", ("--loss", "20%")),
    Tool("vt-call", "clip.y4m", ("--loss", "20%")),
    Tool("vt-decode", "clip.vts"),
    Tool("vt-info", "clip.vts", writes_binary=False),
    Tool("vt-psnr", "clip.y4m", ("reference.y4m",), writes_binary=False),
]
PACKET_TOOLS = ["vt-extract", "vt-channel", "vt-info"]


def each(tools):
    return pytest.mark.parametrize("tool", tools, ids=lambda tool: tool.name)


@pytest.fixture(scope="module")
def files():
    frames = moving_clip(frames=10)
    stream = vtools.read_stream(io.BytesIO(x264_encode(frames, "slice-max-size=80")))
    clip = y4m_bytes(frames)
    return {"clip.vts": vts_bytes(stream), "clip.y4m": clip, "reference.y4m": clip}


@pytest.fixture(autouse=True)
def folder(files, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, data in files.items():
        Path(name).write_bytes(data)


@pytest.fixture
def terminal():
    """A terminal's descriptor, and a function that returns all that was shown on it."""
    screen, device = pty.openpty()
    termios.tcsetwinsize(device, (24, 100))
    os.set_blocking(screen, False)

    def shown():
        text = b""
        with suppress(BlockingIOError):
            while True:
                text += os.read(screen, 1 << 16)
        return text.decode()

    yield device, shown
    os.close(screen)
    os.close(device)


def new_files(files):
    return set(os.listdir()) - set(files)


@each(TOOLS)
def test_help_and_version(tool):
    text = run(tool.name, "--help").stdout.decode()
    assert tool.name in text.partition("Examples:")[2]
    assert vtools.__version__ in run(tool.name, "--version").stdout.decode()


@each(TOOLS)
def test_files_and_pipes_give_the_same(tool, files):
    piped = run(tool.name, *tool.arguments, "-q", input=files[tool.reads])
    assert piped.stdout
    assert not piped.stderr

    Path("-misnamed é: 100%.txt").write_bytes(files[tool.reads])
    options = ("-o", "out", "--report", "report.json")
    named = run(tool.name, *options, *tool.arguments, "--", "-misnamed é: 100%.txt")
    assert not named.stdout
    assert Path("out").read_bytes() == piped.stdout
    (summary,) = named.stderr.splitlines()
    assert summary.startswith(f"{tool.name}: ")
    assert json.loads(Path("report.json").read_text())["frames"] == 10


@each(TOOLS)
def test_output_goes_straight_into_a_fifo(tool):
    os.mkfifo("fifo")
    with open(os.open("fifo", os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        run(tool.name, *tool.arguments, tool.reads, "-o", "fifo")  # the clip fits in the pipe
        assert reader.read()
    assert Path("fifo").is_fifo()


@each(TOOLS)
def test_bad_usage_and_bad_files(tool, files):
    given = (tool.name, *tool.arguments)
    assert "--bogus" in refusal(*given, tool.reads, "--bogus", status=2)
    assert "absent" in refusal(*given, "absent", "-o", "out", status=1)
    assert "no/out" in refusal(*given, tool.reads, "-o", "no/out", status=1)
    assert "no/log" in refusal(*given, tool.reads, "-o", "out", "--report", "no/log", status=1)
    refusal(*given, "-o", "out", input=b"This is not video.\n" * 9, status=1)
    assert not new_files(files)


@each(TOOLS)
def test_a_failed_upstream_tool_is_an_error(tool, files):
    Path("out").write_text("earlier")
    given = (tool.name, *tool.arguments, "-o", "out", "--report", "report.json")
    assert "cut short" in refusal(*given, input=files[tool.reads][:-50], status=1)
    assert "empty" in refusal(*given, status=1)
    assert Path("out").read_text() == "earlier"
    assert new_files(files) == {"out"}


@each(TOOLS)
def test_the_input_is_never_destroyed(tool, files):
    given = (tool.name, *tool.arguments)
    refusal(*given, tool.reads, "-o", f"./{tool.reads}", status=2)
    with open(tool.reads, "rb") as stdin:
        refusal(*given, "--report", tool.reads, stdin=stdin, status=2)
    assert Path(tool.reads).read_bytes() == files[tool.reads]


@each(TOOLS)
@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_disk(tool):
    with open("/dev/full", "wb") as stdout:
        assert "no space" in refusal(
            tool.name, *tool.arguments, tool.reads, stdout=stdout, status=1
        )


@each([tool for tool in TOOLS if tool.writes_binary])
def test_binary_is_kept_from_a_terminal(tool, terminal):
    device, shown = terminal
    assert "-o FILE" in refusal(tool.name, *tool.arguments, tool.reads, stdout=device, status=2)
    assert not shown()


@each(TOOLS)
def test_a_terminal_is_not_waited_on(tool, terminal):
    assert "no input" in refusal(tool.name, *tool.arguments, stdin=terminal[0], status=2)


@each(TOOLS)
def test_a_terminal_shows_progress(tool, terminal):
    device, shown = terminal
    given = (tool.name, *tool.arguments, tool.reads, "-o", "out")
    run(*given, "-q", stderr=device)
    assert not shown()
    run(*given, stderr=device)
    assert "? frames/s" in shown()


@each(TOOLS)
def test_a_closed_pipe_ends_it_quietly(tool):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "wb") as stdout:
        assert not run(tool.name, *tool.arguments, tool.reads, stdout=stdout, status=141).stderr


@each(TOOLS)
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM], ids=["INT", "TERM"])
def test_a_signal_ends_it_quietly(tool, number, files):
    with start(
        *(tool.name, *tool.arguments, "-o", "out", "--report", "report.json"),
        start_new_session=True,
        preexec_fn=lambda: signal.signal(number, signal.SIG_DFL),  # a background job ignores it
    ) as process:
        process.stdin.write(files[tool.reads][:-50])
        process.stdin.flush()
        while not new_files(files) and process.poll() is None:
            time.sleep(0.01)
        time.sleep(0.1)
        process.send_signal(number)
        assert process.wait(TIMEOUT) == -number
        assert not process.stderr.read()
    assert not new_files(files)
    with pytest.raises(ProcessLookupError):  # no child is left in its group
        os.killpg(process.pid, 0)


@pytest.mark.parametrize("name", PACKET_TOOLS)
def test_packet_tools_import_nothing_heavy(name):
    env = {"PYTHONPROFILEIMPORTTIME": "1"}
    log = run(name, "clip.vts", env=env, stdout=subprocess.DEVNULL).stderr
    imported = {line.rpartition("|")[2].strip() for line in log.splitlines()}
    assert "click" in imported
    assert not imported & {"numba", "numpy", "tqdm"}
