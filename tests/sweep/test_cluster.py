"""Sweeps on a real Dask cluster, with every port on loopback."""

import json
import os
import socket
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial

import psutil
import pytest
from edited_module import SOURCE, check_reloaded_edits, write_module
from pandas.testing import assert_frame_equal

import cdid
from cdid.sweep import executor

run_sweep = partial(
    cdid.ber_sweep,
    otfs=cdid.OTFS(8, 4),
    fading=cdid.Rayleigh(),
    detectors=["type2-averaged", "mfb"],
    snr_db=[0, 8],
    max_frames=400,
    min_frames=0,
    workers=1,
    progress=False,
)
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def wait_until(condition):
    deadline = time.monotonic() + 180
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.05)
    return result


@pytest.fixture(scope="module")
def directory(tmp_path_factory):
    """Where the workers import from."""
    return tmp_path_factory.mktemp("cluster")


@pytest.fixture(scope="module")
def cluster(tmp_path_factory, directory):
    """The scheduler's address, and a function that starts a worker."""
    pytest.importorskip("distributed")
    bare = tmp_path_factory.mktemp("scheduler")
    (bare / "cdid.py").write_text("raise ImportError('the scheduler must do without cdid')")
    with ExitStack() as stack:

        def start(*arguments, directory=directory):
            command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK]
            process = stack.enter_context(subprocess.Popen(command, cwd=directory))
            stack.callback(process.kill)
            return process

        record = directory / "scheduler.json"
        scheduler = start("scheduler", "--port", "0", "--scheduler-file", record, directory=bare)
        wait_until(lambda: record.exists() and record.read_text().endswith("}"))
        address = json.loads(record.read_text())["address"]
        assert_on_loopback(scheduler)
        options = ["--no-nanny", "--local-directory", directory, "--nthreads"]
        yield address, lambda threads: start("worker", address, *options, str(threads))


def assert_on_loopback(process):
    sockets = psutil.Process(process.pid).net_connections()
    assert {result.laddr.ip for result in sockets} == {"127.0.0.1"}


def test_a_sweep_outlasts_its_workers_and_uses_those_that_join(cluster, tmp_path, monkeypatch):
    """It starts with none. The first is killed in a task, and then one with 8 threads joins."""
    address, start_worker = cluster
    monkeypatch.setattr(executor, "POLL_SECONDS", 0.1)
    monkeypatch.setattr(executor, "TASK_SECONDS", 1e-6)
    caller = os.getpid()

    def sleep_in_worker(frames):
        if os.getpid() != caller:
            is_first = not any(tmp_path.iterdir())
            (busy := tmp_path / f"busy-{os.getpid()}-{threading.get_ident()}").touch()
            time.sleep(600 if is_first else 0.3)
            at_once = len(list(tmp_path.glob(f"busy-{os.getpid()}-*")))
            (tmp_path / f"{at_once}.at-once").touch()
            busy.unlink()
        return frames.y

    def count_warnings():
        return sum("has no workers" in str(each.message) for each in caught)

    options = {
        "detectors": [sleep_in_worker, "mfb"],
        "snr_db": 4,
        "precision": None,
        "iterations": 1,
        "max_frames": 40,
    }
    pool = ThreadPoolExecutor(1)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        running = pool.submit(run_sweep, **options, scheduler=address)
        wait_until(lambda: count_warnings() == 1 or running.done())
        first = start_worker(1)
        wait_until(lambda: any(tmp_path.iterdir()) or running.done())
        assert_on_loopback(first)
        first.kill()
        wait_until(lambda: count_warnings() == 2 or running.done())
        second = start_worker(8)
        assert_frame_equal(running.result(300), run_sweep(**options), check_exact=True)
    second.kill()
    assert max(int(seen.stem) for seen in tmp_path.glob("*.at-once")) > 4


@pytest.fixture(scope="module")
def address(cluster):
    address, start_worker = cluster
    start_worker(2)
    with pytest.importorskip("distributed").Client(address, set_as_default=False) as client:
        wait_until(lambda: 2 in client.nthreads().values())
    return address


@pytest.mark.parametrize(("precision", "sampling"), [(None, "plain"), (0.15, "importance")])
def test_a_cluster_gives_the_counts_of_one_worker(address, precision, sampling):
    detectors = {"ours": "type2-damped", "bound": "mfb", "mine": lambda frames: frames.y}
    run = partial(run_sweep, detectors=detectors, precision=precision, sampling=sampling)
    assert_frame_equal(run(scheduler=address), run(), check_exact=True)


def test_a_cluster_decodes_as_one_worker_does(address):
    run = partial(run_sweep, detectors=["type2-turbo", "mfb"], code=cdid.ConvolutionalCode(64))
    assert_frame_equal(run(scheduler=address), run(), check_exact=True)


def test_a_worker_with_other_results_is_named_and_not_counted(address, tmp_path):
    caller = os.getpid()  # stands for a library whose version differs between machines
    detectors = {"ours": "type1", "other": lambda frames: frames.y + 0.01 * (os.getpid() != caller)}
    run = partial(run_sweep, detectors=detectors, checkpoint=tmp_path / "sweep.json")
    run(max_frames=16)
    with pytest.raises(ValueError, match="'other' gives different results in a worker on"):
        run(scheduler=address)
    assert_frame_equal(run(), run(checkpoint=None), check_exact=True)


def test_a_cluster_runs_the_loaded_code_and_not_its_own_copy(
    address, directory, tmp_path, monkeypatch
):
    monkeypatch.syspath_prepend(tmp_path)
    write_module(directory / "on_cluster.py", SOURCE)
    check_reloaded_edits(tmp_path / "on_cluster.py", scheduler=address)


def test_a_lost_scheduler_is_a_clear_error_and_the_work_is_kept(address, tmp_path):
    """It ends the cluster, so it comes after the other tests that use one."""
    children = [c for c in psutil.Process().children() if c.status() != psutil.STATUS_ZOMBIE]
    (scheduler,) = (child for child in children if "--scheduler-file" in child.cmdline())
    path = tmp_path / "sweep.json"
    options = {"max_frames": 10**8, "precision": None, "checkpoint": path, "scheduler": address}
    running = ThreadPoolExecutor(1).submit(run_sweep, **options)
    wait_until(lambda: running.done() or (path.exists() and '"8"' in path.read_text()))
    scheduler.kill()
    with pytest.raises(ConnectionError, match="lost the Dask scheduler"):
        running.result(120)
    assert_frame_equal(run_sweep(checkpoint=path), run_sweep(), check_exact=True)


def test_a_scheduler_lost_during_the_trial_frames_is_a_clear_error(monkeypatch):
    distributed = pytest.importorskip("distributed")
    ports = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=0, **ports) as cluster:
        client = distributed.Client(cluster.scheduler_address, timeout=1, set_as_default=False)
        monkeypatch.setattr(distributed, "Client", lambda *arguments, **options: client)

        def close_cluster(frames):
            cluster.close()
            wait_until(lambda: client.scheduler is None)
            return frames.y

        with pytest.raises(ConnectionError, match="lost the Dask scheduler"):
            run_sweep(detectors=close_cluster, scheduler=cluster.scheduler_address)


def test_an_unreachable_scheduler_is_a_clear_error(tmp_path):
    pytest.importorskip("distributed")
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))  # ours, and not listening
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(
            ConnectionError, match=f"cannot reach the Dask scheduler at '{address}'"
        ):
            run_sweep(scheduler=address, checkpoint=tmp_path / "sweep.json")
    assert not list(tmp_path.iterdir())


def test_a_scheduler_without_dask_names_the_extra():
    code = "import sys, cdid; sys.modules['distributed'] = None; "
    code += "cdid.ber_sweep(cdid.OTFS(), cdid.Rayleigh(), 'mfb', 0, scheduler='unused')"
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "needs Dask: install cdid with its extra 'cluster'" in result.stderr
