"""One run of ``cdid run`` meets a full disk, Ctrl-C and SIGKILL, and still ends as it should."""

import json
import os
import signal
import subprocess
import sys
import time

import pandas as pd
import psutil
import pytest

import cdid
from cdid._cli.main import main

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits")

COMMAND = """
import pathlib, resource, signal, sys
from cdid.__main__ import main
from cdid.book import catalog
catalog.BOOK_DIRECTORY, catalog.CHAPTERS = pathlib.Path("chapters"), ["toy"]
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits "ignore"
if size_limit := int(sys.argv.pop(1)):
    resource.setrlimit(resource.RLIMIT_FSIZE, (size_limit, size_limit))
sys.exit(main())
"""


def wait_until(condition):
    deadline = time.monotonic() + 180
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def is_running(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_ctrl_c_while_the_package_loads(tmp_path):
    (tmp_path / "numpy.py").write_text("import signal; signal.raise_signal(signal.SIGINT)")
    start = (
        "import signal, cdid.__main__\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "cdid.__main__.main()"
    )
    process = subprocess.run(
        [sys.executable, "-c", start, "run", "ber", "-o", "out"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    (line,) = process.stderr.strip().splitlines()
    assert process.returncode == 130 and "interrupted" in line


def test_the_same_counts_after_every_kind_of_stop(toy, tmp_path):
    out, log = tmp_path / "out", tmp_path / "log"
    checkpoint = out / "checkpoints" / "sweep.json"
    out.mkdir()
    (out / "toy.csv").write_text("earlier")

    def start(frames, workers=1, size_limit=0):
        settings = [f"--set=max_frames={frames}", f"--set=workers={workers}"]
        with log.open("w") as errors:
            return subprocess.Popen(
                [
                    sys.executable,
                    "-c",
                    COMMAND,
                    str(size_limit),
                    "run",
                    "toy",
                    *settings,
                    "-o",
                    "out",
                ],
                cwd=tmp_path,
                env=os.environ | {"PYTHONDONTWRITEBYTECODE": "1"},
                stderr=errors,
            )

    def count_frames():
        points = (
            json.loads(checkpoint.read_bytes())["content"]["points"] if checkpoint.exists() else []
        )
        return max((int(frames) for point in points for frames in point["sums"]), default=0)

    assert start(1, size_limit=2000).wait() == 1
    assert "File too large" in log.read_text()
    assert "Traceback" not in log.read_text()

    for stop, workers, status in [(signal.SIGINT, 1, 130), (signal.SIGKILL, 2, -9)]:
        before, run = count_frames(), start(1e9, workers)
        try:
            wait_until(lambda: count_frames() > before or run.poll() is not None)  # noqa: B023
            children = psutil.Process(run.pid).children(recursive=True)
            run.send_signal(stop)
            assert run.wait(60) == status
        finally:
            run.kill()
        assert len(children) >= workers
        wait_until(lambda: not any(map(is_running, children)))  # noqa: B023
        assert "Traceback" not in log.read_text()
        assert ("the same command resumes" in log.read_text()) == (stop == signal.SIGINT)
        assert [path.name for path in out.glob("toy*")] == ["toy.csv"]
        assert (out / "toy.csv").read_text() == "earlier"

    frames = count_frames() + 100
    assert main(["run", "toy", f"--set=max_frames={frames}", "-o", str(out)]) == 0
    assert count_frames() == frames
    expected = cdid.ber_sweep(
        cdid.OTFS(), cdid.Rayleigh(), "mfb", 8, 1, frames, None, workers=1, progress=False
    )
    pd.testing.assert_frame_equal(
        pd.read_csv(out / "toy.csv"), expected, check_dtype=False, rtol=1e-12
    )
