"""Simulated error rates and their intervals, against closed forms and reference values."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import cdid
from cdid import OTFS, Rayleigh, book
from cdid.analysis import frame_errors
from cdid.sweep import statistics

FLAT = cdid.Channel([1], [0], [0])
run_sweep = partial(cdid.ber_sweep, precision=None, workers=1, progress=False)


def compute_standard_error(table):
    return (table.ber_high - table.ber_low) / (2 * 1.96)


def stack_frame_terms(errors):
    return np.stack([errors, errors**2, np.minimum(errors, 1)], axis=1)


def compute_gray_qam_ber(constellation, snr_db):
    """The textbook sums of Gaussian tails at 1, 3, 5, ... half-spacings."""
    energy, weights = {
        "qpsk": (1, [1]),
        "16qam": (5, np.array([3, 2, -1]) / 4),
        "64qam": (21, np.array([7, 6, -1, 0, 1, 0, -1]) / 12),
    }[constellation]
    distance = np.sqrt(10 ** (np.asarray(snr_db) / 10) / energy)
    return sum(w * stats.norm.sf((2 * k + 1) * distance) for k, w in enumerate(weights))


@pytest.mark.parametrize(("constellation", "snr_db"), [("qpsk", 5), ("16qam", 10), ("64qam", 15)])
def test_a_flat_channel_gives_the_closed_form(constellation, snr_db):
    detectors = ["lmmse", "type2", "type2-averaged", "spa", "ofdm-one-tap", "ofdm-lmmse"]
    otfs = OTFS(16, 8, 0, constellation)
    table = run_sweep(otfs, FLAT, detectors, [-5, snr_db], 2, 200)
    expected = compute_gray_qam_ber(constellation, table.snr_db)
    assert (np.abs(table.ber - expected) < 4 * compute_standard_error(table)).all()
    assert (compute_standard_error(table) < 0.03 * expected).all()
    bounds = run_sweep(otfs, FLAT, ["mfb", "mfb-nominal"], range(-20, 25, 4), 1, 3)
    for column in ("ber", "ber_low", "ber_high"):
        assert_allclose(
            bounds[column], compute_gray_qam_ber(constellation, bounds.snr_db), rtol=1e-10
        )


@pytest.mark.parametrize("constellation", ["bpsk", "qpsk"])
def test_the_frame_error_rate_and_ebn0_on_a_flat_channel(constellation):
    otfs = OTFS(8, 4, 0, constellation)
    table = run_sweep(otfs, FLAT, ["lmmse", "mfb"], None, 1, 2000, ebn0_db=[4.1, 6])
    assert table.ebn0_db.tolist() == [4.1, 6] * 2
    ber = stats.norm.sf(np.sqrt(2 * 10 ** (table.ebn0_db / 10)))
    fer = 1 - (1 - ber) ** otfs.bits_per_frame
    assert_allclose(table[["ber", "fer", "fer_high"]][2:], np.array([ber, fer, fer]).T[2:])
    for row, expected in zip(table[:2].itertuples(), fer, strict=False):
        test = stats.binomtest(int(row.errored_frames), 2000, expected)
        assert test.pvalue > 0.001
        assert_allclose(
            [row.fer, row.fer_low, row.fer_high], [test.statistic, *test.proportion_ci()]
        )


@pytest.mark.parametrize("constellation", ["bpsk", "qpsk"])
@pytest.mark.parametrize(("layout", "rate"), [(cdid.zero_padding, 1), (cdid.embedded_pilot, 3 / 8)])
def test_only_data_cells_count(constellation, layout, rate):
    """Padding costs no energy. The pilot takes that of five rows in eight."""
    otfs = OTFS(8, 4, 2, constellation)
    table = run_sweep(otfs, FLAT, ["lmmse", "mfb"], None, 1, 1500, ebn0_db=3, known=layout(otfs))
    expected = stats.norm.sf(np.sqrt(2 * rate * 10**0.3))
    assert abs(table.ber[0] - expected) < 3.5 * compute_standard_error(table)[0] < 0.2 * expected
    assert table.ber[1] == pytest.approx(expected)


def test_an_estimated_channel_gives_the_reference_nmse_and_costs_errors():
    otfs = OTFS()
    run = partial(run_sweep, otfs, Rayleigh(), ["type2-damped", "mfb"], 16, 5, 160)
    perfect, aided, pilot = (
        run(known=cdid.embedded_pilot(otfs), csi=csi).query("iteration == 5").reset_index()
        for csi in ("perfect", "data-aided", "pilot")
    )
    assert_allclose(10 * np.log10([pilot.nmse[0], aided.nmse[0]]), [-17.1, -23.6], atol=0.7)
    assert perfect.ber[0] < aided.ber[0] < pilot.ber[0]
    assert perfect.ber[1] == pilot.ber[1] and "nmse" not in perfect


def test_the_two_bounds_use_received_and_nominal_energy():
    table = run_sweep(OTFS(), cdid.Channel([1], [0.5], [0]), ["mfb", "mfb-nominal"], 8, 1, 1)
    assert_allclose(table.ber, compute_gray_qam_ber("qpsk", [8 - 10 * np.log10(2), 8]))


def compute_rayleigh_ber(snr_db, branches=1):
    """Maximum-ratio combining of equal branches whose powers sum to 1."""
    per_bit = 10 ** (snr_db / 10) / 2 / branches
    single = (1 - np.sqrt(per_bit / (1 + per_bit))) / 2
    return stats.nbinom.cdf(branches - 1, branches, single)


def test_ofdm_at_zero_doppler_gives_the_rayleigh_closed_form():
    static = Rayleigh(4, 3, 0, fractional_delay=False)
    table = run_sweep(OTFS(16, 2), static, ["ofdm-one-tap", "ofdm-lmmse"], [5, 15], 1, 6000)
    expected = compute_rayleigh_ber(table.snr_db)
    assert (np.abs(table.ber - expected) < 3 * compute_standard_error(table)).all()
    assert (compute_standard_error(table) < 0.04 * expected).all()


def test_the_nominal_bound_is_maximum_ratio_combining():
    table = run_sweep(OTFS(4, 1), Rayleigh(), "mfb-nominal", [0, 10], 1, 6000)
    expected = compute_rayleigh_ber(table.snr_db, branches=4)
    assert (np.abs(table.ber - expected) < 3 * compute_standard_error(table)).all()


def test_gain_errors_give_the_closed_form_for_a_noisy_phase_reference():
    nmse, noise_var = 0.1, 0.01
    table = run_sweep(OTFS(4, 1), Rayleigh(1, 0, 0), "lmmse", 20, 1, 10_000, channel_nmse=nmse)
    correlation = 1 / np.sqrt((1 + nmse) * (1 + noise_var))
    expected = (1 - correlation / np.sqrt(2 - correlation**2)) / 2
    assert abs(table.ber[0] - expected) < 3 * compute_standard_error(table)[0] < 0.15 * expected


# From a separate dense implementation at 16 dB, after iterations 1 and 5, over 6,000 frames
# (500 for type2).
REFERENCE = {
    ("type1", 0.2): (1.04e-2, 9.2e-3),
    ("type1", 5): (7.6e-3, 6.5e-3),
    ("type2-averaged", 0.2): (1.04e-2, 4.8e-3),
    ("type2-averaged", 5): (7.6e-3, 1.5e-3),
    ("mfb", 0.2): (2.1e-3, 2.1e-3),
    ("mfb", 5): (5.4e-4, 5.4e-4),
    ("type2", 0.2): (2.4e-2, 1.9e-2),
    ("type2", 5): (9.4e-3, 4.0e-3),
}


@pytest.mark.parametrize("max_doppler", [0.2, 5])
def test_the_reference_error_rates(max_doppler):
    table = run_sweep(
        OTFS(), Rayleigh(4, 3, max_doppler), ["type1", "type2-averaged", "mfb"], 16, 5, 3000
    )
    for detector, rows in table[table.iteration.isin([1, 5])].groupby("detector"):
        both_errors = compute_standard_error(rows) * np.sqrt(1 + 3000 / 6000)
        assert (
            np.abs(rows.ber.to_numpy() - REFERENCE[detector, max_doppler]) < 3 * both_errors
        ).all()


@pytest.mark.parametrize(("max_doppler", "reference_error"), [(0.2, 2e-3), (5, 0.9e-3)])
def test_the_reference_error_rates_of_type2(max_doppler, reference_error):
    """It takes thousands of slow frames to tell the detectors apart, so these are the stored ones.

    The BER chapter checks their first frames against the code.
    """
    table = book.stored_results("ber").query("channel == 'random' and snr_db == 16")
    table = table[(table.max_doppler == max_doppler) & table.iteration.isin([1, 5])]
    agreeing = []
    for detector, rows in table.groupby("detector"):
        gaps = np.abs(rows.ber.to_numpy() - REFERENCE["type2", max_doppler])
        both_errors = np.hypot(compute_standard_error(rows), reference_error)
        if (gaps < 2.5 * both_errors).all():
            agreeing.append(detector)
    assert {"type1", "type2-averaged", "type2-damped"} <= set(table.detector)
    assert agreeing == ["type2"]


@pytest.mark.parametrize("max_doppler", [0.2, 5])
def test_intervals_cover_the_truth(max_doppler):
    """The truth is the mean of a pool of frames, from which each run draws 200."""
    otfs, rng = OTFS(), np.random.default_rng(0)
    names = ["type1", "type2-averaged", "mfb"]
    pools = frame_errors(otfs, Rayleigh(4, 3, max_doppler), names, 10, frames=3000, seed=1)
    for name, pool in pools.items():
        bits, is_bound = otfs.bits_per_frame, name == "mfb"
        terms, truth = stack_frame_terms(pool), pool.mean(axis=0) / bits
        runs = [
            statistics.estimate_ber(rng.choice(terms, 200).sum(axis=0), 200, bits, is_bound)
            for _ in range(1000)
        ]
        coverage = np.mean([(run.low <= truth) & (truth <= run.high) for run in runs], axis=0)
        assert coverage.min() >= 0.9
        assert coverage.max() <= 0.98


def test_with_one_bit_a_frame_the_interval_is_clopper_pearson():
    estimate = statistics.estimate_ber(np.full((3, 1), 40.0), 10_000, 1, False)
    exact = stats.binomtest(40, 10_000).proportion_ci()
    assert_allclose([estimate.low[0], estimate.high[0]], exact, rtol=1e-3)


@given(st.lists(st.integers(0, 16), min_size=1, max_size=50), st.sampled_from([1, 0.3, 1e-200]))
def test_an_interval_is_finite_and_holds_its_estimate(counts, scale):
    is_bound = scale != 1
    terms = stack_frame_terms(scale * np.array(counts, float)[:, None])
    estimate = statistics.estimate_ber(terms.sum(axis=0), len(counts), 16, is_bound)
    assert 0 <= estimate.low <= estimate.rate <= estimate.high <= 1
    assert estimate.low < estimate.high


@pytest.mark.parametrize("spread", [1e-3, 1e-4, 1e-5, 4e-6])
def test_a_bound_that_hardly_varies_has_the_normal_interval(spread):
    """As with a line of sight. Each frame's expected errors are 1 + spread or 1 - spread."""
    errors = 1 + spread * np.tile([[1], [-1]], (2, 1))
    estimate = statistics.estimate_ber(stack_frame_terms(errors).sum(axis=0), 4, 16, True)
    half_width = 1.96 * stats.sem(errors) / 16
    assert_allclose(
        [estimate.rate - estimate.low, estimate.high - estimate.rate], [half_width] * 2, rtol=2e-3
    )


def test_a_point_without_errors_is_an_upper_bound():
    row = run_sweep(OTFS(8, 4), FLAT, "lmmse", 40, 1, 100, precision=0.5).iloc[0]
    assert (row.frames, row.bit_errors, row.ber, row.ber_low) == (100, 0, 0, 0)
    assert row.upper_bound and row.thin
    assert (1 - row.ber_high) ** 100 == pytest.approx(0.05)


def test_a_thin_point_cannot_stop_early():
    short, long = (
        run_sweep(OTFS(8, 4), FLAT, "lmmse", 10, 1, n, precision=1, min_frames=0).iloc[0]
        for n in (300, 9000)
    )
    assert short.ber_high - short.ber_low < 2 * short.ber  # narrow enough, but on too few frames
    assert short.thin and not short.upper_bound and short.frames == 300
    assert 30 <= long.errored_frames < 45 and not long.thin


def test_a_point_stops_at_its_precision():
    table = run_sweep(
        OTFS(8, 4), Rayleigh(), "type2-averaged", [0, 10], 3, 10**6, precision=0.1, min_frames=0
    )
    widest = (1.96 * compute_standard_error(table) / table.ber).groupby(table.snr_db).max()
    assert widest.between(0.08, 0.1).all()


class Blockage(cdid.Rayleigh):
    """A flat channel of gain 1, which is blocked in one frame of 50."""

    def draw_paths(self, otfs, rng):
        return np.array([complex(rng.random() > 0.02)]), np.zeros(1), np.zeros(1)


def test_the_default_stopping_rule_does_not_miss_rare_outages():
    """Outages add 40% to this BER, so a run that has seen none is too low."""
    run = partial(run_sweep, OTFS(8, 8, 0), Blockage(1, 0, 0), "mfb", 6, 1, precision=0.1)
    for min_frames, misses_outages in [(None, False), (0, True)]:
        rates = [run(seed=seed, min_frames=min_frames).ber[0] for seed in range(8)]
        assert np.isclose(rates, compute_gray_qam_ber("qpsk", 6)).any() == misses_outages
