"""The link of (1)-(9), against sampled waveforms and explicit matrix products."""

from dataclasses import replace

import equations
import numpy as np
import pytest
from equations import HIGH_DOPPLER, draw_gaussian, links
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from cdid import OTFS, Channel, StandardChannel, ber_sweep
from cdid._kernels.symbols import compute_exp
from cdid.link.constellation import CONSTELLATIONS

FRACTIONAL = Channel([0.7, -0.4j, 0.3 + 0.3j, 0.2], [0, 0.35, 1.5, 2.9], [0.3, -2.6, 1, 4.1])
PULSES = {
    "rect": OTFS(8, 3),
    "rrc": OTFS(8, 2, pulse="rrc"),
    "short rrc": OTFS(7, 3, 4, pulse="rrc", rolloff=1, pulse_span=1),
    "Doppler past the flat band": OTFS(4, 2, pulse="rrc", rolloff=0.7, pulse_span=2),
    "sinc": OTFS(7, 2, 9, pulse="rrc", rolloff=0, pulse_span=3),
}


def evaluate_pulse(otfs, t):
    """Evaluate the textbook formula. `t` must avoid its 0/0 points."""
    if otfs.pulse == "rect":
        return 1.0 * ((t >= 0) & (t < 1))
    b = otfs.rolloff
    numerator = np.sin(np.pi * t * (1 - b)) + 4 * b * t * np.cos(np.pi * t * (1 + b))
    return numerator / (np.pi * t * (1 - (4 * b * t) ** 2))


def simulate_continuous_link(otfs, channel, stream, start_time):
    """Shape, delay, Doppler-shift and match-filter `stream`, by numerical integration."""
    oversampling, margin = (200, 2) if otfs.pulse == "rect" else (4, 300)
    times = start_time + np.arange(len(stream))
    t = np.arange(times[0] - margin + 0.5 / oversampling, times[-1] + margin, 1 / oversampling)
    filters = evaluate_pulse(otfs, t - times[:, None]) / oversampling
    received = 0
    for gain, delay, k in zip(channel.gains, channel.delays, channel.dopplers, strict=True):
        pulses = evaluate_pulse(otfs, t - times[:, None] - delay)
        response = filters @ (gain * np.exp(2j * np.pi * k / otfs.size * (t - delay)) * pulses).T
        is_in_span = np.abs(times[:, None] - times - delay) < 2 * otfs.pulse_span
        received += (response * is_in_span) @ stream
    return received


@pytest.mark.parametrize("layout", ["frame", "symbol", "ofdm"])
@pytest.mark.parametrize("otfs", PULSES.values(), ids=PULSES)
def test_transmit_matches_the_continuous_time_link(otfs, layout):
    x = otfs.random_symbols(0)
    axis = int(layout == "ofdm")
    blocks = np.fft.ifft(x.reshape(otfs.N, otfs.M), axis=axis, norm="ortho")
    blocks = blocks.reshape(1, -1) if layout == "frame" else blocks
    guard = 2 * otfs.pulse_span - 1 if otfs.pulse == "rrc" and layout != "frame" else 0
    times = np.arange(-otfs.cp_length - guard, blocks.shape[1] + guard)
    stream = blocks.take(times, axis=1, mode="wrap").ravel()
    received = simulate_continuous_link(otfs, FRACTIONAL, stream, times[0])
    windows = received.reshape(len(blocks), -1)[:, -times[0] : len(times) - guard]
    expected = np.fft.fft(windows.reshape(otfs.N, otfs.M), axis=axis, norm="ortho").ravel()
    otfs = replace(otfs, prefix="symbol" if layout == "symbol" else "frame")
    actual = otfs.transmit(x, FRACTIONAL, 0, waveform="ofdm" if layout == "ofdm" else "otfs")
    # The reference misses the part of the sinc's slowly decaying tails beyond its margin.
    assert_allclose(actual, expected, atol=3e-3 if otfs.rolloff == 0 else 2e-5)


@given(st.floats(0, 1), st.integers(1, 32), st.integers(0, 3), st.sampled_from(["frame", "symbol"]))
def test_every_rolloff_is_nyquist(rolloff, span, delay, prefix):
    otfs = OTFS(8, 2, pulse="rrc", rolloff=rolloff, pulse_span=span, prefix=prefix)
    channel = Channel([1], [delay], [0])
    expected = replace(otfs, pulse="rect").channel_matrix(channel)
    assert_allclose(otfs.channel_matrix(channel), expected, atol=1e-12)


def test_the_sinc_pulse_meets_the_closed_form_ber():
    otfs = OTFS(pulse="rrc", rolloff=0)
    options = {"iterations": 3, "max_frames": 256, "precision": None, "progress": False}
    table = ber_sweep(otfs, equations.FLAT, ["lmmse", "type2-damped"], 10, workers=1, **options)
    assert table.bit_errors.nunique() == 1
    assert table.ber_low.max() < 7.83e-4 < table.ber_high.min()


@given(links())
def test_a_time_invariant_channel_gives_each_subcarrier_one_gain(link):
    otfs, channel, rng = link
    channel = Channel(channel.gains, channel.delays, 0 * channel.dopplers)
    lags = np.arange(-2 * otfs.pulse_span, otfs.cp_length + 2 * otfs.pulse_span + 1)
    response = otfs.ambiguity(channel.delays - lags[:, None], 0).conj() @ channel.gains
    gains = np.exp(-2j * np.pi * np.outer(np.arange(otfs.M), lags) / otfs.M) @ response
    x = otfs.random_symbols(rng)
    y = otfs.transmit(x, channel, 0, waveform="ofdm")
    assert_allclose(y, np.tile(gains, otfs.N) * x, atol=1e-12)


def test_ofdm_with_the_rrc_pulse_has_no_error_floor():
    link = OTFS(128, 4, 5, "64qam", "rrc"), StandardChannel("EVA", 4e9, 15e3, speed_kmh=0)
    detectors = ["ofdm-one-tap", "ofdm-lmmse"]
    table = ber_sweep(*link, detectors, 100, 1, 16, None, workers=1, progress=False)
    assert table.bit_errors.tolist() == [0, 0]


def test_the_papers_channel_has_the_reference_energy():
    assert OTFS().received_energy(HIGH_DOPPLER) == pytest.approx(1.00895, abs=1e-5)


def test_fractional_delays_lose_a_third_of_the_energy_with_rect_and_little_with_rrc():
    channels = [Channel([1], [4 + delay], [0]) for delay in (np.arange(50) + 0.5) / 50]
    rect, rrc = (
        np.mean([OTFS(cp_length=16, pulse=pulse).received_energy(c) for c in channels])
        for pulse in ("rect", "rrc")
    )
    assert rect == pytest.approx(2 / 3, abs=1e-3)
    assert rrc == pytest.approx(1 - 0.25 / 4, abs=0.01)  # a raised cosine's energy


def test_noise_has_the_stated_variance():
    otfs = OTFS(256, 256)
    noise = otfs.transmit(np.zeros(otfs.size), HIGH_DOPPLER, 0.3, rng=0)
    assert_allclose([noise.real.var(), noise.imag.var()], 0.15, rtol=0.02)


@pytest.mark.parametrize("name", CONSTELLATIONS)
def test_constellations_have_unit_energy_and_gray_labels(name):
    points = OTFS(constellation=name).points
    distances = np.abs(points - points[:, None])
    first, second = np.nonzero(np.isclose(distances, distances[distances > 0].min()))
    side = np.sqrt(len(points))
    assert np.mean(np.abs(points) ** 2) == pytest.approx(1)
    assert len(first) == (2 if name == "bpsk" else 4 * side * (side - 1))
    assert set(np.bitwise_count(first ^ second)) == {1}


@given(st.sampled_from(list(CONSTELLATIONS.values())), st.floats(-4, 3), st.sampled_from([1, 3, 9]))
def test_the_symbol_posterior_is_the_sum_over_all_points(qam, log_variance, group_count):
    rng = np.random.default_rng(0)
    estimates = 2 * draw_gaussian(rng, 2, 9)
    noise_vars = 10**log_variance * rng.uniform(1, 3, (2, group_count))
    means, variances = qam.compute_posterior(estimates, noise_vars)
    for frame in range(2):
        noise_var = np.resize(noise_vars[frame], (9, 1))
        mean, variance = equations.compute_symbol_posterior(qam.points, estimates[frame], noise_var)
        assert_allclose(means[frame], mean, atol=1e-10)
        assert_allclose(variances[frame].sum(), variance.sum(), rtol=1e-9, atol=1e-26)
    uniform_prior = np.zeros((2, 9 * qam.bits_per_symbol))
    with_prior, _ = qam.compute_posterior_with_prior(estimates, noise_vars, uniform_prior)
    assert_allclose(with_prior, means, atol=1e-9)


def test_the_vectorized_exponential_is_exact_to_rounding():
    x = -np.geomspace(1e-18, 300, 5000)
    assert_allclose([compute_exp(value) for value in x], np.exp(x), rtol=1e-15)
    assert 0 <= compute_exp(-np.inf) < 1e-100
