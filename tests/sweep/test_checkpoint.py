"""A sweep resumes to the same counts, and leaves alone a checkpoint that it cannot use."""

import errno
import inspect
import json
import os
import signal
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import cdid
from cdid import OTFS, Channel, Rayleigh
from cdid.sweep import checkpoint
from cdid.sweep.accumulator import ErrorAccumulator

SETTINGS = {
    "otfs": OTFS(8, 4),
    "fading": Rayleigh(),
    "detectors": ["type2-averaged", "mfb"],
    "snr_db": [4, 10],
    "iterations": 2,
    "max_frames": 300,
    "min_frames": 0,
    "precision": 0.15,
    "workers": 1,
    "progress": False,
}
# The sweep above, which stalls at its sixth task until it is stopped.
STALLING_RUN = """
import itertools, signal, sys, time
from cdid import OTFS, Rayleigh, ber_sweep
from cdid.sweep import checkpoint, counting
signal.signal(signal.SIGINT, signal.default_int_handler)
checkpoint.Checkpoint.save_if_due = checkpoint.Checkpoint.save
count_errors, calls = counting.count_errors, itertools.count(1)
def count_or_stall(*arguments):
    if next(calls) == 6:
        print("stalled", flush=True)
        time.sleep(600)
    return count_errors(*arguments)
counting.count_errors = count_or_stall
"""


@dataclass(frozen=True)
class Matrix(OTFS):
    unitary: np.ndarray = None

    def to_time(self, x):
        return x @ self.unitary

    def to_dd(self, r):
        return r @ self.unitary.T


def run_sweep(path=None, **changes):
    return cdid.ber_sweep(**SETTINGS | changes, checkpoint=path)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "new directory" / "sweep.json"


@pytest.fixture
def resume(monkeypatch):
    """Run from a checkpoint, compare with a run without one, and return the computed fraction."""
    computed, add = [], ErrorAccumulator.add

    def add_and_count(accumulator, counts):
        computed.append(len(counts.errors))
        add(accumulator, counts)

    def run(path, **changes):
        expected = run_sweep(**changes)
        computed.clear()
        assert_frame_equal(run_sweep(path, **changes), expected, check_exact=True)
        return sum(computed) / expected[expected.iteration == 1].frames.sum()

    monkeypatch.setattr(ErrorAccumulator, "add", add_and_count)
    return run


def assert_refused(path, message, **changes):
    before = path.read_bytes()
    with pytest.raises(ValueError, match=message):
        run_sweep(path, **changes)
    assert path.read_bytes() == before


def test_finished_work_is_not_repeated(path, resume):
    assert resume(path) == 1
    assert resume(path) == 0


def test_more_frames_snrs_and_detectors_reuse_finished_work(path, resume):
    run_sweep(path, max_frames=101, precision=None)
    assert resume(path, max_frames=202, precision=None) == 1 / 2
    assert resume(path, max_frames=202, precision=None, snr_db=[4, 7, 10]) == 1 / 3
    assert resume(path, max_frames=202, precision=None, detectors=["mfb", "type1"]) == 1 / 2
    assert resume(path, max_frames=202, precision=0.3) == 0


def test_a_shallower_run_keeps_the_deeper_work(path, resume):
    run_sweep(path, max_frames=203, precision=None)
    assert resume(path, max_frames=201, precision=None) < 0.1
    assert resume(path, max_frames=50, precision=None, snr_db=4) < 0.1
    assert resume(path, max_frames=203, precision=None) == 0
    assert resume(path, max_frames=500, precision=0.05) < 1


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("stop", ["SIGINT", "SIGKILL"])
def test_a_stopped_run_resumes(path, resume, monkeypatch, stop):
    monkeypatch.setattr(checkpoint, "LOCK_TIMEOUT", 0.1)
    code = f"{STALLING_RUN}ber_sweep(**{SETTINGS!r}, checkpoint=sys.argv[1])"
    with subprocess.Popen([sys.executable, "-c", code, path], stdout=subprocess.PIPE) as run:
        try:
            assert run.stdout.readline() == b"stalled\n"
            assert_refused(path, "in use by another run")
            run.send_signal(getattr(signal, stop))
            assert run.wait(60) == -getattr(signal, stop)
        finally:
            run.kill()
    assert 0 < resume(path) < 1


@pytest.mark.parametrize("good_saves", [0, 1])
def test_a_full_disk_loses_nothing(path, resume, monkeypatch, good_saves):
    run_sweep(path, max_frames=16)
    saves = iter(range(good_saves))

    def fill_disk(descriptor):
        if next(saves, None) is None:
            os.ftruncate(descriptor, 10)
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fill_disk)
        with pytest.raises(OSError, match=r"sweep\.json: No space left.*intact"):
            run_sweep(path)
    assert not list(path.parent.glob("*.partial"))
    assert 0 < resume(path) < 1


def lock_file(monkeypatch, refusals):
    """As on Windows, where a file that a program has open cannot be replaced."""
    replace, refusals = Path.replace, iter(range(refusals))

    def replace_unless_locked(source, target):
        if next(refusals, None) is not None:
            raise PermissionError(errno.EACCES, "Access is denied")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", replace_unless_locked)
    monkeypatch.setattr("time.sleep", lambda _: None)


def test_a_brief_lock_does_not_stop_a_sweep(path, resume, monkeypatch):
    lock_file(monkeypatch, refusals=3)
    run_sweep(path)
    assert resume(path) == 0


def test_a_lasting_lock_is_named_and_loses_nothing(path, resume, monkeypatch):
    run_sweep(path, max_frames=16)
    with monkeypatch.context() as patch:
        lock_file(patch, refusals=1000)
        with pytest.raises(OSError, match=r"sweep\.json: Access is denied.*close any program"):
            run_sweep(path)
    assert 0 < resume(path) < 1


OTHER_SETTINGS = {
    "sampling differs: the checkpoint has 'plain', and .* 'importance'": {"sampling": "importance"},
    "known differs: the checkpoint has None": {"known": cdid.zero_padding(OTFS(8, 4))},
    "seed differs: the checkpoint has 0, and the argument is 1": {"seed": 1},
    "iterations differs for 'mfb': .* has 2, and this sweep 3": {"iterations": 3},
    "channel_nmse differs": {"channel_nmse": 0.1},
    "constellation differs": {"otfs": OTFS(8, 4, 3, "16qam")},
    "transform differs: the checkpoint has 'zak'": {"otfs": Matrix(8, 4, unitary=np.eye(32))},
    "max_doppler differs": {"fading": Rayleigh(max_doppler=2)},
    "fading differs: .*rayleigh.*fixed.{,400}$": {"fading": Channel(*np.ones((3, 500)))},
}


@pytest.mark.parametrize("message", OTHER_SETTINGS)
def test_other_settings_are_refused(path, message):
    run_sweep(path, max_frames=8)
    assert_refused(path, message, **OTHER_SETTINGS[message])


def test_each_argument_of_the_link_is_stored(path):
    profile = cdid.DelayProfile([0, 900], [0, -3])
    for fading in (Rayleigh(), cdid.StandardChannel(profile, 4e9, 15e3, 100)):
        path.unlink(missing_ok=True)
        run_sweep(path, fading=fading, max_frames=1)
        settings = json.loads(path.read_bytes())["content"]["settings"]
        assert inspect.signature(OTFS).parameters.keys() <= settings.keys()
        assert settings["fading"].keys() == {"@type", *inspect.signature(type(fading)).parameters}
    assert settings["fading"]["profile"].keys() == {
        "@type",
        *inspect.signature(cdid.DelayProfile).parameters,
    }


def test_a_fixed_channel_is_recorded_exactly(path, resume):
    run_sweep(path, fading=Channel([0.1 + 1j], [0.3], [0]))
    assert resume(path, fading=Channel([0.1 + 1j], [0.3], [0])) == 0
    assert_refused(path, "gains differs", fading=Channel([0.1 - 1j], [0.3], [0]))


DAMAGE = {
    "empty": lambda data: b"",
    "cut short": lambda data: data[:-40],
    "a count changed": lambda data: data.replace(b'"8": [[', b'"8": [[1'),
    "binary": lambda data: bytes(range(255, 0, -1)),
    "a list": lambda data: b"[1, 2]",
    "another program's": lambda data: b'{"format": "other", "version": 1}',
}


@pytest.mark.parametrize("damage", DAMAGE.values(), ids=DAMAGE)
def test_a_damaged_file_is_refused(path, damage):
    run_sweep(path, max_frames=8)
    path.write_bytes(damage(path.read_bytes()))
    assert_refused(path, "damaged or is not a cdid checkpoint")


def test_a_later_version_is_refused(path):
    run_sweep(path, max_frames=8)
    path.write_text(json.dumps(json.loads(path.read_text()) | {"version": 5}))
    assert_refused(path, "format version 5")


def test_a_model_that_cannot_be_recorded_is_refused(path):
    @dataclass(frozen=True)
    class Opaque(Rayleigh):
        rule: object = print

    with pytest.raises(TypeError, match=r"checkpoint cannot record .*print"):
        run_sweep(path, fading=Opaque())


def test_a_directory_is_refused(tmp_path):
    with pytest.raises(ValueError, match="is a directory"):
        run_sweep(tmp_path)


@pytest.mark.parametrize(
    "options",
    [
        {"sampling": "importance", "snr_db": [10, 30]},
        {"same_frames": True, "min_frames": 50},
        {"known": cdid.zero_padding(OTFS(8, 4))},
    ],
    ids=["importance", "same_frames", "known"],
)
def test_each_kind_of_sweep_resumes(path, resume, options):
    run_sweep(path, **options | {"detectors": "mfb", "max_frames": 60})
    assert 0 < resume(path, **options) < 1
    assert resume(path, **options) == 0


def apply_matched_filter(frames, loading=0.0):
    return frames.to_dd(frames.adjoint(frames.r)) + loading * frames.y


def test_an_edited_detector_is_named_and_nothing_is_lost(path, resume):
    run_sweep(path, detectors={"ours": "type1", "mine": apply_matched_filter})
    edited = {"ours": "type1", "mine": lambda frames: apply_matched_filter(frames, 0.05)}
    assert_refused(path, "detector 'mine' does not reproduce the errors", detectors=edited)
    assert resume(path, detectors={"mine 2": edited["mine"]}) == 1
    assert resume(path, detectors={"ours": "type1", "mine": apply_matched_filter}) == 0


def test_a_rewrite_that_changes_only_the_rounding_resumes(path, resume):
    run_sweep(path, detectors={"mine": apply_matched_filter})
    assert (
        resume(
            path, detectors={"mine": lambda frames: apply_matched_filter(frames) * 3 / 3.0000001}
        )
        == 0
    )


def test_an_edit_that_moves_the_mse_by_a_thousandth_and_no_decision_is_noticed(path):
    """At so high an SNR the MSE of y / 2 is 1/4, and that of y / 2.001 is 1.001 times that."""
    flat = {"fading": Channel([1], [0], [0]), "snr_db": 60}
    run_sweep(path, detectors={"mine": lambda frames: frames.y / 2}, **flat)
    edited = {"mine": lambda frames: frames.y / 2.001}
    assert_refused(path, "'mine' does not reproduce the errors", detectors=edited, **flat)


@pytest.mark.parametrize("other", ["lmmse", cdid.damped(0.3)], ids=["lmmse", "damping"])
def test_another_detector_is_noticed_where_neither_errs_on_the_stored_frames(path, other):
    deep = {"fading": Rayleigh(max_doppler=1), "snr_db": 24, "iterations": 5, "precision": None}
    first = run_sweep(path, detectors={"mine": cdid.damped(0.6)}, max_frames=400, **deep)
    assert first.bit_errors.iloc[-1] == 0
    assert_refused(
        path, "'mine' does not reproduce", detectors={"mine": other}, max_frames=400, **deep
    )


def test_each_detector_resumes_with_its_own_iterations(path, resume):
    run_sweep(path)
    both = {"detectors": ["type2-averaged", "type1"], "max_frames": 16}
    assert resume(path, **both, iterations={"type2-averaged": 2, "type1": 3}) == 1 / 2
    assert_refused(path, "iterations differs for 'type1'", **both)


def test_a_changed_cdid_is_noticed(path, monkeypatch):
    run_sweep(path)
    receive = cdid.sweep.simulation.Batch.receive
    monkeypatch.setattr(
        "cdid.sweep.simulation.Batch.receive",
        lambda batch, n0, form: receive(batch, n0 / 1.3, form),
    )
    assert_refused(path, "'type2-averaged' does not reproduce the errors")


def test_a_random_detector_resumes_with_a_warning(path):
    rng = np.random.default_rng(0)
    noisy = {"noisy": lambda frames: apply_matched_filter(frames) + rng.normal(size=frames.y.shape)}
    first = run_sweep(path, detectors=noisy)
    with pytest.warns(UserWarning, match="'noisy' gives different estimates each time"):
        assert_frame_equal(run_sweep(path, detectors=noisy), first)


def test_a_detector_that_fails_part_way_spoils_no_count(path, resume):
    batch_sizes = []

    def write_to_input(frames):
        batch_sizes.append(len(frames))
        if sum(batch_sizes) > 20:
            frames.r[:] = 0
        return frames.y

    with pytest.raises(ValueError, match=r"'write_to_input' failed.*read-only"):
        run_sweep(path, detectors=[write_to_input, *SETTINGS["detectors"]])
    assert 0 < resume(path) < 1
