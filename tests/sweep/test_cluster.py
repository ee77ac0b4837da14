"""A real Dask scheduler and two worker processes, all started here and all on loopback."""

import json
import os
import socket
import subprocess
import sys
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import pytest

import vtools
from tests.support.commands import TIMEOUT, environment, run, start
from tests.support.sweeps import wait_at_gate, wait_for, write_clip, write_gated_experiment

distributed = pytest.importorskip("distributed")

LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
# On Linux this names a different folder in each process, so the workers cannot see the clips.
PRIVATE_FOLDER = "/proc/self/cwd" if os.path.isdir("/proc/self/cwd") else "."


@pytest.fixture
def scheduler(tmp_path_factory):
    """A scheduler's address, a function that starts a worker for it, and their folder."""
    home = tmp_path_factory.mktemp("cluster")
    with ExitStack() as stack:

        def launch(role, *arguments, **variables):
            command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *LOOPBACK, *arguments]
            env = environment({"DASK_TEMPORARY_DIRECTORY": str(home), **variables})
            process = stack.enter_context(subprocess.Popen(command, cwd=home, env=env))
            stack.callback(process.kill)
            return process

        card = home / "scheduler.json"
        launch("scheduler", "--port", "0", "--scheduler-file", card)
        wait_for(lambda: card.exists() and card.read_text().rstrip().endswith("}"))
        address = json.loads(card.read_text())["address"]
        yield address, partial(launch, "worker", address, "--no-nanny", "--nthreads", "1"), home


@pytest.fixture
def cluster(scheduler):
    """The scheduler's address, the workers by process id, and their folder."""
    address, launch_worker, home = scheduler
    workers = [launch_worker() for _ in range(2)]
    with distributed.Client(address, set_as_default=False) as client:
        client.wait_for_workers(2, TIMEOUT)
    return address, {worker.pid: worker for worker in workers}, home


def test_a_worker_without_vtools_fails_the_sweep_at_once(scheduler, tmp_path):
    address, launch_worker, _ = scheduler
    write_clip(tmp_path / "clip.y4m")
    (tmp_path / "vtools.py").write_text("raise ModuleNotFoundError(\"No module named 'vtools'\")")
    launch_worker(PYTHONPATH=str(tmp_path))
    for output in ("before-it-joins", "after"):
        with pytest.raises(vtools.DataError, match=r"cannot import vtools.*pip install"):
            vtools.run_sweep(
                {"clips": ["clip"]}, tmp_path / output, clips=tmp_path, scheduler=address
            )
    assert not (tmp_path / "after").exists()


def test_a_cluster_gives_the_local_results_also_when_a_worker_dies(cluster, tmp_path, monkeypatch):
    def results(folder):
        return [Path(folder, name).read_text() for name in ("results.csv", "report.html")]

    address, workers, home = cluster
    monkeypatch.chdir(tmp_path)
    write_gated_experiment(tmp_path, PRIVATE_FOLDER)
    run("vt-sweep", "gated.toml", "-o", "local")
    Path("log").unlink()

    vtools.run_sweep("gated.toml", "remote", scheduler=address)
    assert results("remote") == results("local")
    for line in Path("log").read_text().splitlines():
        _, parent, file = line.split(maxsplit=2)
        assert int(parent) in workers
        assert Path(file).is_relative_to(home)
    assert not list(home.rglob("vt-sweep-*"))

    Path("log").unlink()
    Path("gate").touch()
    with start("vt-sweep", "gated.toml", "-o", "bereft", "--scheduler", address) as sweep:
        workers[wait_at_gate(tmp_path, sweep)[1]].kill()
        said = sweep.communicate(timeout=TIMEOUT)[1]
    assert sweep.returncode == 0, said
    assert results("bereft") == results("local")

    Path("stills").mkdir()
    vtools.write_video(vtools.read_video("clip.y4m"), "stills/%d.png")
    (row,) = vtools.run_sweep({"clips": ["stills"]}, "out", clips=PRIVATE_FOLDER, scheduler=address)
    assert row["frames"] == 6

    monkeypatch.setattr("vtools.sweep.cluster.code_version", lambda: "0.0.1")
    with pytest.raises(vtools.DataError, match="install the same"):
        vtools.run_sweep("gated.toml", "older", scheduler=address)


def test_an_address_with_no_scheduler_is_named(tmp_path):
    import dask

    write_clip(tmp_path / "clip.y4m")
    with socket.socket() as unused, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        with pytest.raises(vtools.DataError, match=f"no Dask scheduler answers at {address}"):
            vtools.run_sweep(
                {"clips": ["clip"]}, tmp_path / "out", clips=tmp_path, scheduler=address
            )
    assert not (tmp_path / "out").exists()
