"""Frames are shared, and how the work is split changes nothing."""

import signal
from dataclasses import dataclass
from functools import partial
from itertools import repeat

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal
from threadpoolctl import threadpool_info, threadpool_limits

import cdid
from cdid import OTFS, Rayleigh
from cdid.analysis import bias_evolution, frame_errors, trace
from cdid.sweep.accumulator import PointHistory, Sums
from cdid.sweep.bounds import DETECTORS_AND_BOUNDS
from cdid.sweep.counting import Point, count_errors
from cdid.sweep.experiment import make_experiment

SMALL, DETECTORS = OTFS(8, 4), ["type1", "type2", "type2-averaged", "ofdm-lmmse", "mfb"]
run_sweep = partial(cdid.ber_sweep, SMALL, iterations=3, min_frames=0, workers=1, progress=False)
assert_same = partial(assert_frame_equal, check_exact=True)


def test_the_table_has_a_row_for_each_detector_snr_and_iteration():
    table = run_sweep(
        Rayleigh(), ["lmmse", "Type1", "type1"], [5, 0], max_frames=21, precision=None
    )
    keys = [[name, snr, i] for name in ("lmmse", "type1") for snr in (5, 0) for i in (1, 2, 3)]
    assert table[["detector", "snr_db", "iteration"]].to_numpy().tolist() == keys
    assert set(table.frames) == {21}
    assert (table.ber == table.bit_errors / (21 * 64)).all()
    assert ((table.ber_low < table.ber) & (table.ber < table.ber_high)).all()


def test_the_table_says_what_ran_under_each_label():
    detectors = {"mfb": cdid.damped(0.3), "lmmse": "mfb", "type1": lambda frames: frames.y}
    table = run_sweep(Rayleigh(), detectors, 8, max_frames=9, iterations=1, sampling="importance")
    assert table.algorithm.tolist() == ["type2-damped", "mfb", "custom"]
    assert table.is_bound.tolist() == [False, True, False] and set(table.sampling) == {"importance"}
    assert (table.bit_errors % 1 > 0).tolist() == [False, True, False]


def test_each_detector_gets_its_own_iterations_by_default():
    detectors = {"mp": "mp", "type1": "type1", "mfb": "mfb", "single": lambda frames: frames.y}
    detectors["layers"] = lambda frames: repeat(frames.y, 12)
    detectors["endless"] = lambda frames: repeat(frames.y)
    expected = dict.fromkeys(detectors, 5) | {"mp": 20, "layers": 12}
    table = run_sweep(Rayleigh(), detectors, 8, iterations=None, max_frames=3)
    assert table.groupby("detector").iteration.max().to_dict() == expected
    errors = frame_errors(SMALL, Rayleigh(), detectors, 8, {"type1": 2}, 3)
    assert {label: rows.shape[1] for label, rows in errors.items()} == expected | {"type1": 2}


def test_a_point_does_not_depend_on_the_others():
    run = partial(run_sweep, Rayleigh(2), max_frames=150, precision=0.2)
    for (detector, snr_db), rows in run(DETECTORS, [0, 8]).groupby(["detector", "snr_db"]):
        assert_same(rows.reset_index(drop=True), run(detector, snr_db))


def test_detectors_meet_the_same_frames():
    # With QPSK, these differ in their first iteration only by a scale that no decision sees.
    table = run_sweep(Rayleigh(), ["type1", "type2-averaged", "lmmse"], 5, max_frames=50)
    assert table[table.iteration == 1].bit_errors.nunique() == 1


def test_a_short_run_is_the_start_of_a_long_one():
    long = frame_errors(SMALL, Rayleigh(), "type1", 5, 3, 300)["type1"]
    for frames in (1, 13, 300):
        table = run_sweep(Rayleigh(), "type1", 5, max_frames=frames, precision=None)
        np.testing.assert_array_equal(table.bit_errors, long[:frames].sum(axis=0))
        np.testing.assert_array_equal(table.errored_frames, (long[:frames] > 0).sum(axis=0))


@given(
    st.integers(0, 19),
    st.integers(1, 20),
    st.sampled_from([3, 9]),
    st.sampled_from(["rect", "rrc"]),
    st.sampled_from(["plain", "importance"]),
)
def test_a_frames_errors_do_not_depend_on_its_batch(start, length, max_delay, pulse, sampling):
    otfs, fading = OTFS(8, 4, 9, pulse=pulse), Rayleigh(2, max_delay)
    experiment = make_experiment(otfs, fading, sampling=sampling)
    names = ["type2-averaged", "mfb", "mfb-nominal"]
    points = [Point(DETECTORS_AND_BOUNDS[name], snr, 2) for name in names for snr in (5, 30)]
    whole = count_errors(experiment, points, range(40))
    part = count_errors(experiment, points, range(start, start + length))
    for some, every in zip(part, whole, strict=True):
        np.testing.assert_array_equal(some.errors, every.errors[start : start + length])
        np.testing.assert_array_equal(some.weights, every.weights[start : start + length])


@pytest.mark.parametrize("pulse", ["rect", "rrc"])
def test_a_sweep_stays_finite_at_extreme_snrs(pulse):
    otfs, snr_db = OTFS(8, 4, 3, "16qam", pulse), [-100, -20, 60, 100, 120, 150]
    table = cdid.ber_sweep(otfs, Rayleigh(), DETECTORS, snr_db, 50, 8, workers=1, progress=False)
    assert np.isfinite(table[["ber", "ber_low", "ber_high"]]).all(axis=None)
    assert table[table.snr_db == -100].ber.between(0.45, 0.55).all()
    assert table[(table.snr_db >= 100) & (table.detector != "ofdm-lmmse")].ber.max() < 0.01


@given(st.lists(st.integers(1, 200), min_size=1, max_size=8))
def test_sums_at_the_boundaries_do_not_depend_on_the_tasks(lengths):
    terms = np.random.default_rng(0).random((len(Sums._fields), sum(lengths), 2))
    whole, parts, signatures = PointHistory(), PointHistory(), terms[:3].swapaxes(0, 1)
    whole.extend(0, Sums(*terms), signatures)
    for start, length in zip(np.cumsum([0, *lengths]).tolist(), lengths, strict=False):
        rows = slice(start, start + length)
        parts.extend(start, Sums(*terms[:, rows]), signatures[rows])
    np.testing.assert_equal(vars(parts), vars(whole))
    np.testing.assert_allclose(whole.sums[sum(lengths)], terms.sum(axis=1))


def test_min_frames_delays_the_stop():
    run = partial(run_sweep, Rayleigh(), "type1", 0, precision=0.3)
    assert run().frames[0] < 64
    assert_same(run(min_frames=None), run(min_frames=500))
    assert set(run(min_frames=None, max_frames=99).frames) == {99}
    assert_same(run(min_frames=500), run(max_frames=512, precision=None))
    assert set(run(min_frames=500, max_frames=505).frames) == {505}


def test_same_frames_stops_the_detectors_at_an_snr_together():
    run = partial(run_sweep, Rayleigh(), ["type1", "ofdm-one-tap", "mfb"], [0, 10], precision=0.2)
    apart, together = run(), run(same_frames=True)
    assert apart.groupby("snr_db").frames.nunique()[10] > 1
    assert together.frames.tolist() == apart.groupby("snr_db").frames.transform("max").tolist()
    assert together.frames.nunique() == 2


def test_frames_are_computed_with_one_blas_thread():
    threads = []

    @dataclass(frozen=True)
    class Watched(Rayleigh):
        def draw_paths(self, otfs, rng):
            threads[:] = [i["num_threads"] for i in threadpool_info() if i["user_api"] == "blas"]
            return super().draw_paths(otfs, rng)

    with threadpool_limits(2):
        run_sweep(Watched(), "mfb", 0, max_frames=1)
    assert set(threads) == {1}


def test_the_progress_bar_ends_full(capsys):
    run_sweep(Rayleigh(), "mfb", 0, progress=True)
    assert "100%" in capsys.readouterr().err.split("\r")[-1]


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs POSIX timers")
def test_ctrl_c_during_a_kernel_is_not_blamed_on_the_detector():
    def run_forever(frames):
        signal.setitimer(signal.ITIMER_VIRTUAL, 0.02)
        while True:
            frames.adjoint(frames.r)

    before = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    try:
        for _ in range(3):
            with pytest.raises(KeyboardInterrupt):
                cdid.ber_sweep(
                    OTFS(64, 16, 40), Rayleigh(4, 40), run_forever, 5, workers=1, progress=False
                )
    finally:
        signal.signal(signal.SIGVTALRM, before)


PILOT, ONE_PATH = cdid.embedded_pilot(SMALL), cdid.Channel([1], [0], [0])
REFUSED = {
    "max_frames must be at most 100,000,000,000": {"max_frames": 1e18, "precision": None},
    "min_frames must be at most 100,000,000,000": {"max_frames": 1e18, "min_frames": 1e17},
    "min_frames must be at most max_frames = 10,000": {"min_frames": 10_001},
    "snr_db may have at most 10,000 values, got 300,000": {"snr_db": np.linspace(0, 9, 300_000)},
    "ebn0_db may have at most": {"snr_db": None, "ebn0_db": range(10**12)},
    r"workers must be a whole number from 1 to \d+": {"workers": 1025},
    "snr_db or ebn0_db, got both": {"ebn0_db": 3},
    "snr_db or ebn0_db, got neither": {"snr_db": None},
    "Did you mean 'importance'": {"sampling": "importanse"},
    "same_frames must be True or False": {"same_frames": "no"},
    "needs a pilot": {"csi": "pilot"},
    "max_doppler must be at most 2": {"csi": "pilot", "known": PILOT, "fading": Rayleigh()},
    "channel_nmse must be 0": {"csi": "pilot", "known": PILOT, "channel_nmse": 0.1},
    "'spa' needs paths": {"csi": "data-aided", "known": PILOT, "detectors": "spa"},
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_sweep_that_cannot_work_is_refused(message):
    with pytest.raises((ValueError, TypeError), match=message):
        run_sweep(**{"fading": ONE_PATH, "detectors": "type1", "snr_db": 0} | REFUSED[message])


def test_analysis_that_cannot_finish_is_refused():
    for name, call in [
        ("trials", partial(bias_evolution, SMALL, ONE_PATH, 0.1)),
        ("frames", partial(bias_evolution, SMALL, ONE_PATH, 0.1)),
        ("frames", partial(trace, SMALL, ONE_PATH, 0.1)),
        ("frames", partial(frame_errors, SMALL, ONE_PATH, "type1", 0)),
    ]:
        with pytest.raises(ValueError, match=f"{name} must be at most .* got 1,000,000,000,000"):
            call(**{name: 1e12})


def test_a_huge_max_frames_is_fine_with_a_precision():
    assert_same(
        run_sweep(Rayleigh(), "type1", 0, max_frames=1e18), run_sweep(Rayleigh(), "type1", 0)
    )
