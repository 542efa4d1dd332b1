"""Importance sampling against closed forms, plain sampling and reference values."""

from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

import cdid
from cdid import OTFS, Rayleigh, StandardChannel
from cdid.analysis import frame_errors
from cdid.sweep import importance, statistics
from cdid.sweep.experiment import make_experiment
from cdid.sweep.simulation import Batch

run_sweep = partial(
    cdid.ber_sweep, precision=None, workers=1, progress=False, sampling="importance"
)
RICE = cdid.DelayProfile([0, 0, 4000], [0, -3, -3], line_of_sight=[True, False, False])


def compute_standard_error(table):
    return (table.ber_high - table.ber_low) / (2 * 1.96)


def compute_craig_ber(snr_db, powers, direct=0):
    """QPSK with the energy of independent branches, the first with a line of sight, added up."""

    def compute_integrand(angle):
        s = 10 ** (snr_db / 10) / 2 / np.sin(angle) ** 2
        return np.exp(-s * direct / (1 + s * powers[0])) / np.prod(1 + s * np.array(powers))

    return integrate.quad(compute_integrand, 0, np.pi / 2, epsabs=0)[0] / np.pi


@pytest.mark.parametrize(("paths", "snr_db"), [(1, [10, 50, 97]), (4, [10, 20, 28, 32.5])])
def test_the_bound_meets_its_closed_form_down_to_1e_10(paths, snr_db):
    """At distinct whole delays the received energy is the sum of the squared gains."""
    fading = Rayleigh(paths, 3, 0, fractional_delay=False, fractional_doppler=False)
    table = run_sweep(OTFS(4, 2), fading, "mfb", snr_db, 1, 6000)
    expected = np.array([compute_craig_ber(snr, [1 / paths] * paths) for snr in snr_db])
    assert expected[-1] < 1.01e-10 and not table.thin.any()
    assert (np.abs(table.ber - expected) < 3 * compute_standard_error(table)).all()
    assert (compute_standard_error(table) < 0.05 * expected).all()


def test_a_line_of_sight_meets_its_closed_form():
    fading = StandardChannel(RICE, 4e9, 62.5e3, 0, sinusoids=1, fractional_delay=False)
    table = run_sweep(OTFS(4, 2), fading, "mfb", [10, 30, 50], 1, 6000)
    direct, *powers = fading.powers
    expected = np.array([compute_craig_ber(snr, powers, direct) for snr in table.snr_db])
    assert (np.abs(table.ber - expected) < 3 * compute_standard_error(table)).all()
    assert (compute_standard_error(table) < 0.06 * expected).all()


@pytest.mark.parametrize(
    ("constellation", "fading", "snr_db"),
    [
        ("bpsk", Rayleigh(2, 1, 0.5), 12),
        ("qpsk", Rayleigh(2, 1, 2), 18),
        ("16qam", StandardChannel("EVA", 4e9, 15e3, 500, sinusoids=2), 22),
        ("64qam", StandardChannel("TDL-D", 4e9, 15e3, 300, 300, sinusoids=1), 22),
        ("256qam", Rayleigh(3, 2, 1, False, False), 30),
    ],
)
def test_it_agrees_with_plain_sampling(constellation, fading, snr_db):
    run = partial(
        run_sweep, OTFS(8, 4, 3, constellation), fading, ["type2-damped", "mfb"], snr_db, 2
    )
    weighted, plain = run(3000), run(12_000, sampling="plain", seed=1)
    for rate in ("ber", "fer"):
        widths = (each[f"{rate}_high"] - each[f"{rate}_low"] for each in (weighted, plain))
        error = np.hypot(*widths) / (2 * 1.96)
        assert (np.abs(weighted[rate] - plain[rate]) < 3 * error).all()
        assert (error < 0.2 * plain[rate]).all()


@pytest.mark.parametrize(
    ("max_doppler", "reference"),
    [(5, [2.84e-4, 1.93e-5, 5.97e-6]), (0.2, [7.25e-4, 2.08e-4, 7.29e-5])],
)
def test_the_reference_error_rates_at_22_db(max_doppler, reference):
    """They come from a separate implementation, with standard errors of at most 2.3%."""
    table = run_sweep(
        OTFS(), Rayleigh(4, 3, max_doppler), ["type1", "type2-damped", "mfb"], 22, 5, 4000
    )
    table = table[table.iteration == 5]
    error = np.hypot(compute_standard_error(table), 0.023 * table.ber)
    assert (np.abs(table.ber - reference) < 3 * error).all() and (error < 0.15 * table.ber).all()


@pytest.mark.parametrize("snr_db", [10, 35])
@pytest.mark.parametrize("fading", [Rayleigh(3, 2, 3), Rayleigh(2, 2, 2.5, fractional_delay=False)])
def test_weighted_draws_have_the_models_moments(fading, snr_db):
    experiment = make_experiment(OTFS(4, 4), fading, 1, sampling="importance")
    tilted = Batch(experiment, range(20_000)).sample_channels(10 ** (-snr_db / 10))
    (gains, delays, dopplers), weights = tilted.paths, tilted.weights
    gap, width = np.abs(dopplers[:, 0] - dopplers[:, 1]), 2 * fading.max_doppler
    near = (1 - 1.8 / width) ** 2 - (1 - 2.2 / width) ** 2
    for values, mean in [
        (1, 1),
        (np.abs(gains[:, 0]) ** 2, 1 / fading.paths),
        (delays[:, 1], 1),
        (dopplers[:, 0], 0),
        (np.abs(gap - 2) < 0.2, near),
        (np.abs(gains[:, 0] + gains[:, 1]) ** 2 * (np.abs(gap - 2) < 0.2), near * 2 / fading.paths),
    ]:
        assert stats.ttest_1samp(weights * values, mean).pvalue > 1e-3
    assert 0 <= weights.min() < 0.5 and weights.max() <= importance.MAX_WEIGHT


def test_rates_are_weighted_and_counts_are_not():
    link = OTFS(8, 4), Rayleigh(), "type1", 15, 2, 500
    errors, weights = frame_errors(*link, sampling="importance", return_weights=True)
    raw, table = np.round(errors["type1"] / weights[:, None]), run_sweep(*link)
    np.testing.assert_array_equal(table.bit_errors, raw.sum(axis=0))
    np.testing.assert_array_equal(table.errored_frames, (raw > 0).sum(axis=0))
    np.testing.assert_allclose(table.ber, weights @ raw / 500 / 64)
    np.testing.assert_allclose(table.fer, weights @ (raw > 0) / 500)


def compute_fractional_delay_bound(snr_db):
    """Two static paths with delays uniform on [0, 1]. Each feeds two taps: 1 - delay, and delay."""
    nodes, weights = special.roots_sh_legendre(24)
    total = 0
    for delays, pair in zip(product(nodes, nodes), product(weights, weights), strict=True):
        taps = np.array([1 - np.array(delays), delays])
        total += np.prod(pair) * compute_craig_ber(snr_db, np.linalg.eigvalsh(taps.T @ taps / 2))
    return total


@pytest.mark.parametrize("fractional", [False, True])
def test_intervals_cover_the_closed_form_over_many_seeds(fractional):
    truth = compute_fractional_delay_bound(24) if fractional else compute_craig_ber(24, [0.5, 0.5])
    run = partial(run_sweep, OTFS(8, 4), Rayleigh(2, 1, 0, fractional, False), "mfb", 24, 1, 500)
    rows = [run(seed=seed).iloc[0] for seed in range(100)]
    covered = [row.ber_low <= truth <= row.ber_high for row in rows if not row.thin]
    assert len(covered) > 70 and 0.9 <= np.mean(covered) < 1
    estimates = [row.ber for row in rows]
    assert abs(np.mean(estimates) - truth) < 3 * stats.sem(estimates) < 0.05 * truth


def test_a_rate_that_the_tilt_does_not_aim_at_is_thin_and_still_covered():
    """At fractional delays the received energy is tilted, and the nominal bound uses another."""
    run = partial(run_sweep, OTFS(2, 1, 1), Rayleigh(2, 1, 0), "mfb-nominal", 24, 1, 500)
    rows, truth = [run(seed=seed).iloc[0] for seed in range(100)], compute_craig_ber(24, [0.5, 0.5])
    assert all(row.thin for row in rows)
    assert 90 <= sum(row.ber_low <= truth <= row.ber_high for row in rows) < 100


def test_runs_that_have_only_just_lost_their_flag_still_cover():
    """With a heavy tail, the runs that lose it first are those that missed the heavy frames."""
    rng, sigma, coverages = np.random.default_rng(0), 1.4, []
    for frames in (150, 200, 400):
        errors = 100 * rng.lognormal(-(sigma**2) / 2, sigma, (frames, 4000))
        sums = np.array([errors, errors**2, errors > 0]).sum(axis=1)
        estimate = statistics.estimate_weighted_ber(sums, frames, 1000, False)
        coverages.append(np.mean(((estimate.low <= 0.1) & (estimate.high >= 0.1))[~estimate.thin]))
    assert 0.9 <= min(coverages) < 1


def test_a_point_that_rests_on_one_frame_is_thin():
    errors = np.append(np.full(999, 1e-4), 3)[:, None]
    sums = np.array([errors.sum(axis=0), (errors**2).sum(axis=0), [1000]])
    estimate = statistics.estimate_weighted_ber(sums, 1000, 64, False)
    assert estimate.thin and estimate.high > 3 * estimate.rate


@given(st.lists(st.floats(0, 16), min_size=1, max_size=50), st.sampled_from([1, 1e-9, 1e-200]))
def test_a_weighted_interval_is_finite_and_holds_its_estimate(counts, weight):
    errors = weight * np.array(counts)[:, None]
    sums = np.array([errors, errors**2, errors > 0]).sum(axis=1)
    estimate = statistics.estimate_weighted_ber(sums, len(counts), 16, False)
    assert 0 <= estimate.low <= estimate.rate <= estimate.high <= 1


@pytest.mark.parametrize("fading", [Rayleigh(), StandardChannel(RICE, 4e9, 15e3, 500, sinusoids=2)])
def test_it_stays_finite_at_extreme_snrs(fading):
    table = run_sweep(OTFS(8, 4), fading, ["type2-damped", "mfb"], [-100, 80, 150], 3, 60)
    assert np.isfinite(table.select_dtypes(float)).all(axis=None)


def test_a_model_that_cannot_be_tilted_is_refused_with_the_reason():
    @dataclass(frozen=True)
    class Constant(Rayleigh):
        def draw_paths(self, otfs, rng):
            gains, delays, dopplers = super().draw_paths(otfs, rng)
            return gains / np.abs(gains), delays, dopplers

    with pytest.raises(ValueError, match="Constant does not mark any in its property"):
        run_sweep(OTFS(), Constant(), "type1", 10)
    with pytest.raises(ValueError, match="a fixed Channel has none"):
        run_sweep(OTFS(), cdid.Channel([1], [0], [0]), "type1", 10)


@pytest.mark.parametrize("profile", ["TDL-C", "TDL-D"])
@pytest.mark.parametrize("pulse", ["rect", "rrc"])
def test_many_paths_get_the_weights_of_the_dense_formula(profile, pulse, monkeypatch):
    otfs = OTFS(32, 4, pulse=pulse)
    fading = StandardChannel(profile, 4e9, 15e3, 500, 300, sinusoids=6)
    experiment = make_experiment(otfs, fading, 1, sampling="importance")
    low_rank = Batch(experiment, range(12)).sample_channels(0.01)
    np.testing.assert_array_equal(
        Batch(experiment, range(5, 7)).sample_channels(0.01).weights, low_rank.weights[5:7]
    )
    monkeypatch.setattr(importance, "_DENSE_PATH_LIMIT", len(fading.powers))
    dense = Batch(experiment, range(12)).sample_channels(0.01)
    np.testing.assert_allclose(low_rank.paths.gains, dense.paths.gains, atol=1e-9)
    np.testing.assert_allclose(low_rank.weights, dense.weights, rtol=1e-8)


def test_1536_paths_meet_their_closed_form():
    """Static taps at whole delays add up, to one Rayleigh branch at each delay."""
    otfs = OTFS(32, 2)
    fading = StandardChannel("TDL-C", 4e9, 15e3, 0, 300, sinusoids=64, fractional_delay=False)
    powers = np.bincount(fading.draw(otfs).delays.astype(int), fading.powers)
    snrs = 10**4 * powers / 2
    coefficients = [np.prod([a / (a - b) for b in snrs if b != a]) for a in snrs]
    expected = coefficients @ (1 - np.sqrt(snrs / (1 + snrs))) / 2
    row = run_sweep(otfs, fading, "mfb", 40, 1, 300).iloc[0]
    assert row.ber_low < expected < row.ber_high and not row.thin
