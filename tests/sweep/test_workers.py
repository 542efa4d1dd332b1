"""Local workers run the code that the caller has loaded, and give the counts of one process."""

import importlib
import os
import signal
import subprocess
import sys
import threading
from functools import partial

import numpy as np
import psutil
import pytest
from edited_module import SOURCE, check_reloaded_edits, count_bit_errors, write_module
from pandas.testing import assert_frame_equal

import cdid
from cdid.analysis import frame_errors

pytestmark = pytest.mark.filterwarnings("error::pytest.PytestUnhandledThreadExceptionWarning")
SMALL, FADING = cdid.OTFS(8, 4), cdid.Rayleigh()
run_sweep = partial(
    cdid.ber_sweep, SMALL, FADING, iterations=3, max_frames=203, min_frames=0, progress=False
)
assert_same = partial(assert_frame_equal, check_exact=True)
# A module with what cloudpickle alone cannot send by value.
MODERN_SOURCE = """
import enum, functools, logging, typing
from dataclasses import dataclass
lazy import json
lazy import not_installed
lazy from math import floor
import package.signs  # it imports this module
if typing.TYPE_CHECKING:
    from not_installed import Frames

type Gain = float
Index = typing.NewType("Index", int)
MISSING = sentinel("MISSING")
LOGGER = logging.getLogger(__name__)

class Sign(enum.IntEnum):
    SIGN = 1

@dataclass(frozen=True, slots=True)
class Box[T]:
    value: T
    frames: Frames | None = None

class Pair(typing.NamedTuple):
    gain: Gain

@functools.cache
def get_sign() -> Gain:
    return Pair(Box(floor(json.loads("1.5")) * Sign.SIGN).value).gain

def flip(frames: Frames):
    if frames is None:
        not_installed.fail()
    return frames.y * package.signs.select(frames.energy < 1, get_sign())
"""
SIGNS_SOURCE = """
import numpy as np
import package.modern

def select(mask, sign):
    return np.where(mask, sign, 1)[:, None]
"""


@pytest.fixture
def directory(tmp_path, monkeypatch):
    """A directory of a user's modules, which the workers do not have on their path."""
    monkeypatch.syspath_prepend(tmp_path)
    yield tmp_path
    for name in [name for name in sys.modules if name.startswith(("package", "my_"))]:
        del sys.modules[name]


def make_notebook_detector():
    """Return a dense LMMSE detector whose code and helper exist only in this process's memory."""
    cell = {"__name__": "__main__", "np": np}
    exec(
        "def compute_gram(H, n0):\n"
        "    return H.conj().mT @ H + n0 * np.eye(H.shape[-1])\n"
        "def dense(frames):\n"
        "    H = frames.matrix('dd')\n"
        "    matched = H.conj().mT @ frames.y[..., None]\n"
        "    return np.linalg.solve(compute_gram(H, frames.noise_var), matched)[..., 0]\n",
        cell,
    )
    return cell["dense"]


@pytest.mark.parametrize("sampling", ["plain", "importance"])
def test_a_users_lmmse_gets_the_counts_of_ours(sampling):
    errors = frame_errors(SMALL, FADING, [make_notebook_detector(), "lmmse"], 8, sampling=sampling)
    assert errors["dense"].any() and np.array_equal(errors["dense"], errors["lmmse"])


@pytest.mark.parametrize(("precision", "sampling"), [(None, "importance"), (0.2, "plain")])
def test_two_workers_give_the_counts_of_one(precision, sampling):
    detectors = ["type1", "type2", "ofdm-lmmse", "mfb", make_notebook_detector()]
    run = partial(
        run_sweep,
        detectors,
        [0, 8],
        iterations={"type1": 2},
        precision=precision,
        sampling=sampling,
    )
    table = run(workers=1)
    assert_same(run(workers=2), table)
    assert (table.frames.nunique() > 2) == bool(precision)


def test_workers_follow_a_reload_and_ignore_an_edit_that_was_never_loaded(directory):
    check_reloaded_edits(directory / "my_link.py", workers=2)


def test_workers_follow_a_patched_variable(directory):
    write_module(directory / "my_link.py", SOURCE)
    module = importlib.import_module("my_link")
    before = count_bit_errors(module, workers=2)
    module.VOTES = 4
    assert count_bit_errors(module, workers=2) == count_bit_errors(module, workers=1) != before


@pytest.mark.parametrize("is_namespace", [False, True])
def test_an_import_inside_a_function_gets_the_loaded_module(directory, is_namespace):
    def detect(frames):
        if frames.energy.min() > 1:  # as in the trial frames
            return frames.y
        from package.modern import flip

        return flip(frames)

    write_module(directory / "my_link.py", SOURCE)
    write_module(path := directory / "package/modern.py", MODERN_SOURCE)
    write_module(directory / "package/signs.py", SIGNS_SOURCE)
    if not is_namespace:
        write_module(directory / "package/__init__.py", "from . import modern")
    link, module = map(importlib.import_module, ["my_link", "package.modern"])
    run = partial(count_bit_errors, link, detectors=detect)
    before = run(workers=2)
    write_module(path, MODERN_SOURCE.replace("SIGN = 1", "SIGN = -1"))
    assert run(workers=2) == run(workers=1) == before
    importlib.reload(module)
    assert run(workers=2) == run(workers=2, detectors=module.flip) == run(workers=1) != before


def test_a_random_detector_runs_with_a_warning():
    def add_noise(frames):
        return frames.y + np.random.default_rng().normal(size=frames.y.shape)

    with pytest.warns(UserWarning, match="'add_noise' gives different estimates each time"):
        assert set(run_sweep(add_noise, 0, precision=None).frames) == {203}


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_the_first_sweep_after_an_interrupted_cell_runs(tmp_path):
    def record_process(frames):
        (tmp_path / str(os.getpid())).touch()
        return frames.y

    before = run_sweep(record_process, 0)
    for worker_id in {int(path.name) for path in tmp_path.iterdir()} - {os.getpid()}:
        os.kill(worker_id, signal.SIGINT)  # Jupyter sends it to the kernel's whole process group
    assert_same(run_sweep(record_process, 0), before)


def test_an_error_in_a_worker_names_the_detector():
    caller = os.getpid()
    with pytest.raises(ValueError, match=r"'late' .*shape"):
        run_sweep({"late": lambda frames: frames.y if os.getpid() == caller else frames.y.T}, 0)


def test_a_worker_that_dies_is_a_clear_error():
    caller = os.getpid()
    with pytest.raises(ValueError, match="a worker died"):
        run_sweep(lambda frames: frames.y if os.getpid() == caller else os._exit(1), 0)


def test_an_object_that_cannot_be_sent_is_named():
    lock = threading.Lock()
    with pytest.raises(TypeError, match=r"cannot be sent to a worker.*lock.*workers=1"):
        run_sweep(lambda frames: lock and frames.y, 0)


def test_workers_end_when_their_parent_is_killed():
    code = (
        "import cdid, os, time\n"
        "def stall(frames, caller=os.getpid()):\n"
        "    if os.getpid() != caller:\n"
        "        os.write(1, b'working\\n')\n"
        "        time.sleep(600)\n"
        "    return frames.y\n"
        "cdid.ber_sweep(cdid.OTFS(8, 4), cdid.Rayleigh(), stall, 0, progress=False)\n"
    )
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE) as parent:
        try:
            assert parent.stdout.readline() == b"working\n"
            children = psutil.Process(parent.pid).children()
        finally:
            parent.kill()
        # The pipe closes when the last process that holds it has ended.
        reader = threading.Thread(target=parent.stdout.read, daemon=True)
        reader.start()
        reader.join(90)
        is_running = reader.is_alive()
        for child in children if is_running else []:
            child.kill()
    assert len(children) >= 2 and not is_running
