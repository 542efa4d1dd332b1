"""`trace`, `bias_evolution` and the confidence intervals, against sweeps and closed forms."""

import numpy as np
import pytest
from equations import HIGH_DOPPLER
from scipy import stats
from test_state_evolution import LINK, LOW_DOPPLER, N0, SMALL

import cdid
from cdid import analysis
from cdid.analysis import bias_evolution, paired_ratio, trace


def apply_matched_filter(frames):
    return frames.to_dd(frames.adjoint(frames.r)) / frames.energy[:, None]


@pytest.mark.parametrize(
    ("channel", "detector", "frames", "expected", "rtol"),
    [
        (HIGH_DOPPLER, "type1", 600, [9.4e-2, 2.7e-3, 3.3e-3], 0.15),
        (LOW_DOPPLER, "type2-averaged", 40, [3.7e-2, 2.3e-2, 2.3e-2], 0.05),
        (LOW_DOPPLER, "type2", 6, [3.8e-2, 3.4e-2, 3.4e-2], 0.05),
    ],
)
def test_the_mse_matches_a_separate_dense_implementation(channel, detector, frames, expected, rtol):
    mse = trace(LINK, channel, N0, detector, frames=frames).squared_error.mean(axis=0)
    np.testing.assert_allclose(mse[[0, 1, 4]], expected, rtol=rtol)


@pytest.mark.parametrize(
    "detector",
    ["type1", "type2", "type2-averaged", "type2-row", "mp", "ofdm-one-tap", apply_matched_filter],
)
def test_trace_and_frame_errors_count_the_errors_of_the_sweep(detector):
    case = SMALL, cdid.Rayleigh(), detector, 10
    table = cdid.ber_sweep(*case, max_frames=20, precision=None, seed=4, workers=1, progress=False)
    (by_frame,) = analysis.frame_errors(*case, frames=20, seed=4).values()
    result = trace(SMALL, cdid.Rayleigh(), 0.1, detector, frames=20, seed=4)
    assert table.bit_errors.min() > 0
    np.testing.assert_array_equal(result.bit_errors, by_frame)
    np.testing.assert_array_equal(by_frame.sum(axis=0), table.bit_errors)
    if str(detector).startswith("type"):
        np.testing.assert_allclose(result.prior_error[:, 0], 1)


def test_without_doppler_the_bin_variances_are_those_of_zero_forcing():
    expected = 0.3 / np.abs(np.fft.fft([0.8, 0.6], SMALL.size)) ** 2
    result = trace(SMALL, cdid.Channel([0.8, 0.6], [0, 1], [0, 0]), 0.3, "type2", 2, frames=300)
    np.testing.assert_allclose(result.bin_variances, [expected] * 2, rtol=1e-8)
    negative_fraction = np.mean(analysis.mmse(SMALL, expected.mean()) >= expected)
    assert negative_fraction > 0.2
    assert result.negative_share.mean() == pytest.approx(negative_fraction, abs=0.05)


@pytest.mark.parametrize("detector", ["type2-fast", "type2-time", "type2-row"])
def test_one_path_leaves_every_variance_at_the_noise_level_on_a_large_frame(detector):
    case = cdid.OTFS(128, 64), cdid.Channel([0.5], [2], [1.3]), 0.05, detector, 2
    result = trace(*case, frames=2)
    np.testing.assert_allclose(result.bin_variances, np.full((2, 8192), 0.2), rtol=0.01)
    np.testing.assert_allclose([*result.squared_error, cdid.state_evolution(*case).dd], 0.2, 0.05)
    assert abs(bias_evolution(*case, frames=2, trials=2).squared_bias).max() < 0.01


def test_type2_fast_is_analysed_as_type2_is():
    case, names = (cdid.OTFS(M=16, N=8), HIGH_DOPPLER, 0.1), ("type2", "type2-fast")
    np.testing.assert_equal(
        *(vars(analysis.predict(*case, name, validate=False)) for name in names)
    )
    traces = [trace(*case, name, frames=16) for name in names]
    for field in ("believed", "squared_error", "prior_error"):
        np.testing.assert_allclose(*(getattr(each, field).mean(0) for each in traces), rtol=0.05)
    biases = (bias_evolution(*case, name, 2, 2, 8).uncorrected for name in names)
    np.testing.assert_allclose(*biases, rtol=0.03)


def test_a_users_copy_of_type1_has_the_same_trace():
    def run_type1(frames):
        prior = frames.prior
        while True:
            mean, variance = frames.estimate(prior)
            yield (estimate := cdid.Message(frames.to_dd(mean), variance))
            mean, variance = frames.posterior(estimate)
            prior = cdid.Message(frames.to_time(mean), variance)

    custom, built_in = (trace(LINK, cdid.Rayleigh(), 0.1, d, 3, 20) for d in (run_type1, "type1"))
    for field in ("believed", "squared_error", "bit_errors"):
        np.testing.assert_allclose(getattr(custom, field), getattr(built_in, field))
    assert custom.prior_error is custom.negative_share is custom.bin_variances is None


@pytest.mark.parametrize("detector", ["type1", "type2", "type2-averaged"])
def test_the_first_bias_matches_its_closed_form_even_with_two_trials(detector):
    H = SMALL.channel_matrix(HIGH_DOPPLER, "frequency")
    WH = H.conj().T @ np.linalg.inv(H @ H.conj().T + 0.1 * np.eye(32)) @ H
    scale = {"type1": 1, "type2": np.diag(WH)[:, None], "type2-averaged": np.trace(WH) / 32}
    exact = np.linalg.norm(WH / scale[detector] - np.eye(32)) ** 2 / 32
    row = bias_evolution(SMALL, HIGH_DOPPLER, 0.1, detector, 1, frames=400, trials=2).iloc[0]
    assert abs(row.squared_bias - exact) < row.bias_high - row.bias_low < 0.3 * exact
    assert row.uncorrected - exact > 3 * (row.bias_high - row.bias_low)
    assert row.uncorrected - row.noise_floor == pytest.approx(row.squared_bias)


def test_intervals_match_scipy():
    samples = np.random.default_rng(0).normal(size=9)
    expected = stats.ttest_1samp(samples, 0).confidence_interval()
    np.testing.assert_allclose(analysis.mean_interval(samples)[1:], expected)
    expected = stats.binomtest(3, 20).proportion_ci()
    np.testing.assert_allclose(analysis.share_interval(np.arange(20) < 3)[1:], expected)


@pytest.mark.parametrize(("burst_rate", "max_coverage"), [(1, 0.98), (0.05, 1), (0.015, 1)])
def test_the_paired_interval_covers_a_known_ratio(burst_rate, max_coverage):
    rng, shape = np.random.default_rng(0), (400, 200)
    means = rng.exponential(5, shape)
    if burst_rate < 1:  # rare bursts with a heavy tail, in other frames for each detector
        means = means**2 * (rng.random((2, *shape)) < burst_rate)
    errors = rng.poisson(means * np.reshape([0.5, 1], (2, 1, 1)))
    _, low, high = np.transpose([paired_ratio(*pair) for pair in errors.swapaxes(0, 1)])
    assert 0.92 < np.mean((low < 0.5) & (high > 0.5)) <= max_coverage
    assert np.median(high) < np.inf
    assert paired_ratio([0, 0], [1, 2]) == (0, 0, np.inf)
