"""The LMMSE solvers against the dense equations, and the detectors that use them."""

import tracemalloc
from functools import partial

import equations
import numpy as np
import pytest
from equations import HIGH_DOPPLER, Rotated, draw_gaussian, links
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import cdid
from cdid import OTFS, Channel, Message, Rayleigh, _validation
from cdid.analysis import frame_errors
from cdid.book import PROAKIS_C
from cdid.detectors.lmmse import conjugate_gradient

run_sweep = partial(cdid.ber_sweep, max_frames=1, precision=None, workers=1, progress=False)
make_small_otfs = partial(OTFS, 16, 8)
SMALL, LOW_DOPPLER_FADING, FADING = make_small_otfs(), Rayleigh(4, 3, 0.2), Rayleigh(4, 3, 5)
EXACT_NULL = Channel([0.7, 0.7], [0, 1], [0, 0])
WEAK_PATH = Channel([0.707, 0.707, 0.012], [0, 1, 2], [0, 0, 14.3])
IMPORTANCE = {"sampling": "importance"}
BOTH_PREFIXES = links() | links(prefix="symbol")


def make_two_paths(delay, doppler=-1.2):
    return Channel([0.8, 0.6j], [0, delay], [0.3, doppler])


def draw_frame(otfs, channel, snr_db):
    """Return the transmitted time samples and the `Received` of one frame."""
    (batch,) = cdid.generate_frames(otfs, channel, snr_db, 1)
    return otfs.to_time(batch.symbols[0]), batch.received


def compute_dense_posterior(matrix, observed, noise_var, mean, variance):
    covariance = np.linalg.inv(matrix.conj().T @ matrix / noise_var + np.diag(1 / variance))
    shift = covariance @ matrix.conj().T @ (observed - matrix @ mean) / noise_var
    return mean + shift, covariance.diagonal().real


def measure_peak_memory(otfs, channel, detector):
    x = otfs.random_symbols(0)
    y = otfs.transmit(x, channel, 0.01, 1)
    tracemalloc.start()
    detection = cdid.detect(y, otfs, channel, 0.01, detector)
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert np.array_equal(detection.symbols[-1], x)
    return peak_bytes


@given(BOTH_PREFIXES, st.floats(-20, 40), st.sampled_from(["frame", "row", "sample"]))
def test_banded_solver_gives_the_dense_posterior(link, snr_db, grouping):
    otfs, channel, rng = link
    _, frame = draw_frame(otfs, channel, snr_db)
    group_count = {"frame": 1, "row": otfs.M, "sample": otfs.size}[grouping]
    mean, variance = draw_gaussian(rng, otfs.size), 10 ** rng.uniform(-4, 1, group_count)
    G = equations.make_time_matrix(otfs, channel)
    expected_mean, expected_variance = compute_dense_posterior(
        G, frame.r[0], frame.noise_var, mean, np.resize(variance, otfs.size)
    )
    actual = frame.estimate(Message(mean[None], variance[None]))
    assert_allclose(actual.mean[0], expected_mean, atol=1e-8)
    assert_allclose(actual.variance[0], expected_variance.reshape(-1, group_count).mean(0), 1e-8)


@given(BOTH_PREFIXES, st.floats(-20, 60), st.floats(-10, 0))
def test_conjugate_gradients_give_the_dense_posterior(link, snr_db, log_variance):
    otfs, channel, rng = link
    s, frame = draw_frame(otfs, channel, snr_db)
    variance = np.full(otfs.size, 10**log_variance)
    mean, G = (
        s + variance**0.5 * draw_gaussian(rng, otfs.size),
        equations.make_time_matrix(otfs, channel),
    )
    expected = Message(*compute_dense_posterior(G, frame.r[0], frame.noise_var, mean, variance))
    actual = frame.estimate(Message(mean[None], variance[0]), method="cg")
    assert (
        np.mean(np.abs(actual.mean[0] - expected.mean) ** 2) <= 1.01e-4 * expected.variance.mean()
    )
    assert actual.variance.item() == pytest.approx(expected.variance.mean(), rel=4e-3)


@given(links(), st.floats(-10, 80))
def test_doppler_band_solver_gives_the_means_of_the_true_channel(link, snr_db):
    otfs, channel, rng = link
    s, frame = draw_frame(otfs, channel, snr_db)
    fft, variance = partial(np.fft.fft, norm="ortho"), 10 ** rng.uniform(-3, 0, otfs.size)
    mean = fft(s) + variance**0.5 * draw_gaussian(rng, otfs.size)
    H, q = otfs.channel_matrix(channel, "frequency"), fft(frame.r[0])
    expected = Message(*compute_dense_posterior(H, q, frame.noise_var, mean, variance))
    actual = frame.estimate(Message(mean[None], variance[None]), domain="frequency", method="cg")
    assert np.mean(np.abs(actual.mean[0] - expected.mean) ** 2 / expected.variance) < 1e-3


@pytest.mark.parametrize("snr_db", [10, 25, 40])
@pytest.mark.parametrize(
    "channel",
    [
        WEAK_PATH,
        Channel(WEAK_PATH.gains, WEAK_PATH.delays, WEAK_PATH.dopplers + 50.4),
        Channel([0.7, 0.7], [0, 1], [0.05, -0.05]),
        Channel([0.7, 0.69], [0, 0], [0, 3]),
        Channel([0.7, 0.69], [0, 1], [0, 33]),
    ],
    ids=["weak path", "Doppler offset", "near null", "fade in time", "wide Doppler spread"],
)
def test_doppler_band_solver_gives_the_dense_extrinsic_variance(channel, snr_db):
    _, frame = draw_frame(OTFS(16, 16), channel, snr_db)
    estimate = partial(frame.estimate, frame.prior, extrinsic=True, domain="frequency")
    assert_allclose(estimate(method="cg").variance.mean(), estimate().variance.mean(), rtol=0.03)


@given(BOTH_PREFIXES, st.booleans())
def test_type2_time_matches_the_equations(link, has_known_cells):
    otfs, channel, rng = link
    x, known = otfs.random_symbols(rng), None
    if has_known_cells and otfs.size > 1:
        known = np.where(np.arange(otfs.size) % 3 == 1, x, np.nan)
    y = otfs.transmit(x, channel, 0.2, rng)
    estimates, variances = equations.run_cross_domain(y, otfs, channel, 0.2, "type2-time", 4, known)
    actual = cdid.detect(y, otfs, channel, 0.2, "type2-time", 4, known=known)
    assert_allclose(actual.estimates, estimates, rtol=1e-6, atol=1e-6)
    assert_allclose(actual.variances, variances, rtol=1e-6)


@pytest.mark.parametrize("otfs", [SMALL, OTFS(64, 16)])
def test_sample_variances_stay_unequal_in_a_large_frame(otfs):
    _, frame = draw_frame(otfs, HIGH_DOPPLER, 15)
    variance = frame.estimate(Message(frame.prior.mean, np.ones((1, otfs.size)))).variance
    assert 0.4 < variance.std() / variance.mean() < 0.7


BANDED_CHANNELS = {
    "no Doppler": (SMALL, Channel([0.7, 0.5j, 0.3], [0, 1.5, 3], [0, 0, 0]), 0.05),
    "deep null": (OTFS(32, 16, 4), PROAKIS_C, 1e-3),
    "exact null": (SMALL, EXACT_NULL, 1e-8),
    "integer offset": (SMALL, Channel([0.7, 0.5j], [0, 2], [50, 50]), 0.05),
    "one fractional path": (SMALL, Channel([0.7], [0], [50.4]), 0.05),
    "full band": (OTFS(3, 2, 2), Channel([0.7, 0.6], [0, 1.3], [-1.4, 0.7]), 0.1),
}


@pytest.mark.parametrize("case", BANDED_CHANNELS)
def test_type2_fast_is_exact_where_h_is_a_band(case):
    otfs, channel, noise_var = BANDED_CHANNELS[case]
    y = otfs.transmit(otfs.random_symbols(0), channel, noise_var, 1)
    expected = cdid.detect(y, otfs, channel, noise_var, "type2")
    actual = cdid.detect(y, otfs, channel, noise_var, "type2-fast")
    assert_allclose(actual.estimates, expected.estimates, atol=1e-6)
    assert_allclose(actual.variances, expected.variances, rtol=1e-6)


@pytest.mark.parametrize("detector", ["type2", "type2-fast"])
@pytest.mark.parametrize("doppler", [0, 0.3])
@pytest.mark.parametrize("snr_db", [50, 70, 100, 130])
def test_type2_loses_only_the_null_bin(detector, doppler, snr_db):
    noise_var, x = 10 ** (-snr_db / 10), SMALL.random_symbols(0)
    gains = np.array([1, np.exp(2j * np.pi * doppler / SMALL.size)]) / np.sqrt(2)
    channel = Channel(gains, [0, 1], [doppler] * 2)
    y = SMALL.transmit(x, channel, noise_var, 1)
    actual = cdid.detect(y, SMALL, channel, noise_var, detector)
    spectrum = np.fft.fft(SMALL.to_time(x))
    spectrum[SMALL.size // 2] = 0
    expected = SMALL.to_dd(np.fft.ifft(spectrum))
    assert_allclose(actual.estimates[-1], expected, atol=1e-3 + 30 * noise_var**0.5)
    assert np.array_equal(actual.symbols[-1], x)


OFFSET = Channel([0.7, 0.6j, 0.4], [0, 1, 2.5], [50.3, 50.5, 49.9])
PILOTS = {"known": cdid.embedded_pilot(SMALL), "csi": "data-aided"}
FAST_CASES = {
    "0 dB, low Doppler": (SMALL, LOW_DOPPLER_FADING, 0, 24, {}),
    "0 dB": (SMALL, FADING, 0, 24, {}),
    "24 dB, low Doppler": (SMALL, LOW_DOPPLER_FADING, 24, 160, IMPORTANCE),
    "24 dB": (SMALL, FADING, 24, 320, IMPORTANCE),
    "16-QAM": (make_small_otfs(constellation="16qam"), FADING, 18, 40, {}),
    "64-QAM": (make_small_otfs(constellation="64qam"), LOW_DOPPLER_FADING, 24, 24, {}),
    "256-QAM at 80 dB": (make_small_otfs(constellation="256qam"), FADING, 80, 100, {}),
    "weak path": (SMALL, WEAK_PATH, 25, 40, {}),
    "long delays": (OTFS(16, 8, 30), Rayleigh(4, 30, 2), 6, 24, {}),
    "rrc, low Doppler": (make_small_otfs(pulse="rrc"), LOW_DOPPLER_FADING, 10, 60, {}),
    "rrc": (make_small_otfs(pulse="rrc"), FADING, 8, 60, {}),
    "Doppler offset": (SMALL, OFFSET, 6, 60, {}),
    "zero padding": (SMALL, LOW_DOPPLER_FADING, 8, 40, {"known": cdid.zero_padding(SMALL)}),
    "pilots": (SMALL, LOW_DOPPLER_FADING, 6, 40, PILOTS),
    "gain errors": (SMALL, LOW_DOPPLER_FADING, 10, 40, {"channel_nmse": 0.01, "csi": "informed"}),
    "code": (SMALL, LOW_DOPPLER_FADING, 4, 40, {"code": cdid.ConvolutionalCode(256)}),
    "custom transform": (Rotated(16, 8), LOW_DOPPLER_FADING, 10, 40, {}),
}


@pytest.mark.parametrize("case", FAST_CASES)
def test_type2_fast_is_within_three_percent_of_type2_where_averaging_is_not(case):
    otfs, fading, snr_db, frame_count, options = FAST_CASES[case]
    detectors = ["type2", "type2-fast", "type2-averaged"]
    errors, weights = frame_errors(
        otfs, fading, detectors, snr_db, 5, frame_count, return_weights=True, **options
    )
    exact, fast, averaged = ((1 / weights @ counts)[[0, -1]] for counts in errors.values())
    assert exact.min() > 300
    assert_allclose(fast, exact, rtol=0.03)
    assert abs(averaged[-1] / exact[-1] - 1) > 0.04


CG_CASES = {
    "0 dB": (SMALL, FADING, 0, 10, {}),
    "64-QAM": (OTFS(32, 8, 12, "64qam"), Rayleigh(4, 12, 3), 26, 40, {}),
    "deep null": (OTFS(32, 16, 4), PROAKIS_C, 16, 20, {}),
    "exact null": (OTFS(32, 16, 1, "64qam"), EXACT_NULL, 35, 20, {}),
    "four symbols": (OTFS(2, 2, 2), Rayleigh(2, 2, 1), 8, 500, {}),
    "pilots": (SMALL, LOW_DOPPLER_FADING, 6, 24, PILOTS),
    "importance": (SMALL, FADING, 16, 80, IMPORTANCE),
    "custom transform": (Rotated(16, 8, pulse="rrc", prefix="symbol"), FADING, 6, 16, {}),
}


@pytest.mark.parametrize("case", CG_CASES)
def test_type2_cg_is_within_two_percent_of_type2_damped(case):
    otfs, fading, snr_db, frame_count, options = CG_CASES[case]
    detectors = ["type2-damped", "type2-cg"]
    exact, actual = frame_errors(
        otfs, fading, detectors, snr_db, 5, frame_count, **options
    ).values()
    assert np.count_nonzero(exact[:, -1]) >= 10
    assert_allclose(actual.sum(axis=0), exact.sum(axis=0), rtol=0.02)


@pytest.mark.parametrize("detector", ["type2-fast", "type2-time"])
def test_a_frame_does_not_depend_on_its_batch(detector):
    rng = np.random.default_rng(0)
    channels = [Rayleigh(4, 3, k).draw(SMALL, rng) for k in [0.1, 6, 2, 20] * 3]
    y = SMALL.transmit([SMALL.random_symbols(rng) for _ in channels], channels, 0.1, rng)
    batched = cdid.detect(y, SMALL, channels, 0.1, detector).estimates
    for row, channel, expected in zip(y, channels, batched, strict=True):
        assert_allclose(cdid.detect(row, SMALL, channel, 0.1, detector).estimates, expected, 1e-7)


def test_a_custom_detector_may_use_the_doppler_band_on_a_large_batch():
    def estimate_once(frames):
        extrinsic = frames.estimate(frames.prior, True, domain="frequency", method="cg")
        return frames.to_dd(np.fft.ifft(extrinsic.mean, norm="ortho"))

    custom, built_in = frame_errors(SMALL, FADING, [estimate_once, "type2-fast"], 8, 1, 40).values()
    assert custom.sum() > 0
    assert np.array_equal(custom, built_in)


def test_results_do_not_depend_on_workers_checkpoints_or_other_snrs(tmp_path):
    run = partial(run_sweep, SMALL, FADING, ["type2-fast", "type2-time", "type2-cg"])
    run([40, 0, 10], max_frames=3, checkpoint=tmp_path / "sweep.json")
    resumed = run([40, 0, 10], max_frames=12, checkpoint=tmp_path / "sweep.json", workers=2)
    actual = resumed.query("snr_db == 10").reset_index(drop=True)
    assert_frame_equal(actual, run(10, max_frames=12))


@pytest.mark.parametrize("detector", ["type2-cg", "type2-fast"])
def test_results_stay_finite_at_extreme_snrs(detector):
    table = run_sweep(OTFS(8, 4, 3, "16qam"), FADING, detector, [-100, 100, 150], 20, max_frames=8)
    ber = table[table.iteration == 20].ber.tolist()
    assert 0.4 < ber[0] < 0.6
    assert max(ber[1:]) < 0.01


def test_type2_fast_memory_is_proportional_to_the_frame_size():
    _, small, large = (
        measure_peak_memory(otfs, HIGH_DOPPLER, "type2-fast")  # the first call loads the kernels
        for otfs in (SMALL, OTFS(), OTFS(128, 40))
    )
    assert large < 11 * small


def test_type2_cg_memory_does_not_grow_with_the_delay():
    _, short, long = (
        measure_peak_memory(OTFS(512, 16, 500), make_two_paths(delay), "type2-cg")
        for delay in (5, 5, 500)
    )
    assert long < 1.1 * short


@pytest.mark.parametrize("detector", ["type2-cg", "type2-fast"])
def test_a_solve_that_does_not_converge_raises(detector, monkeypatch):
    monkeypatch.setattr(conjugate_gradient, "MAX_STEPS", 1)
    with pytest.raises(ValueError, match=f"'{detector}'.*not converge in 1 steps.*type2-damped"):
        run_sweep(SMALL, HIGH_DOPPLER, detector, 30)


def test_type2_fast_refuses_a_prefix_for_each_block():
    otfs = OTFS(8, 4, prefix="symbol")
    with pytest.raises(ValueError, match=r"^'type2-fast'.*prefix='symbol'.*'type2'"):
        run_sweep(otfs, FADING, "type2-fast", 10)
    _, frame = draw_frame(otfs, FADING, 10)
    with pytest.raises(ValueError, match=r"method='cg'.*prefix='symbol'"):
        frame.estimate(frame.prior, domain="frequency", method="cg")


@pytest.mark.parametrize(
    ("detector", "channel", "message"),
    [
        ("type1", make_two_paths(500), r"spans 501 taps would take 0.3 GB.*'type2-cg'"),
        ("type2-fast", make_two_paths(1, 2000), r"Doppler spread of 2,0\d\d bins would take"),
        ("type2", make_two_paths(1), "'type2' needs a dense"),
    ],
)
def test_an_oversized_problem_is_refused_before_allocation(detector, channel, message, monkeypatch):
    monkeypatch.setattr(_validation, "MEMORY_BYTES", 10**8)
    tracemalloc.start()
    with pytest.raises(ValueError, match=message):
        run_sweep(OTFS(512, 16, 500), channel, detector, 10)
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak_bytes < 10**8
    with pytest.raises(ValueError, match="taps of 4,194,304 samples would take"):
        OTFS(2048, 2048, 500).received_energy(channel)
