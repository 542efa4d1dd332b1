"""The arguments and results of `detect`: bits, LLRs, batches, iterations and the power check."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from equations import FLAT, HIGH_DOPPLER, draw_channel, links
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, special, stats

import cdid
from cdid import OTFS, analysis

pytestmark = pytest.mark.filterwarnings("error")
SMALL, FADING = OTFS(8, 4), cdid.Rayleigh(3, 3, 1)
Y = SMALL.transmit(SMALL.random_symbols(0), HIGH_DOPPLER, 0.2, 0)
sweep = partial(cdid.ber_sweep, SMALL, FADING, snr_db=8, max_frames=8, workers=1, progress=False)
FLAT_SWEEP = {"fading": FLAT, "detectors": ["mfb", "type2-damped"], "iterations": 1, "workers": 1}
detect = partial(cdid.detect, Y, SMALL, HIGH_DOPPLER, 0.2)


@pytest.mark.filterwarnings("ignore:y has")
@given(link=links())
def test_bits_and_llrs_match_a_sum_over_the_constellation(link):
    otfs, channel, rng = link
    width = otfs.bits_per_frame // otfs.size
    label_bits = np.arange(2**width)[:, None] >> np.arange(width)[::-1] & 1
    labels = rng.integers(2**width, size=otfs.size)
    x = otfs.modulate(label_bits[labels].ravel())
    assert_array_equal(x, otfs.points[labels])
    result = cdid.detect(otfs.transmit(x, channel, 0.1, rng), otfs, channel, 0.1, "lmmse", 1)
    logs = -(np.abs(result.estimates[0, :, None] - otfs.points) ** 2) / result.variances[0]
    zero, one = (special.logsumexp(logs[..., None], 1, label_bits == bit) for bit in (0, 1))
    is_finite = np.isfinite(zero - one).ravel()
    assert_allclose(result.llr[0, is_finite], (zero - one).ravel()[is_finite], atol=1e-6)
    decided = result.bits[0].reshape(-1, width) @ 2 ** np.arange(width)[::-1]
    assert_allclose(logs[np.arange(otfs.size), decided], logs.max(axis=1))  # a zero channel ties


@pytest.mark.parametrize(("constellation", "snr_db"), [("qpsk", 8), ("16qam", 14)])
def test_type2_llrs_are_calibrated_and_type1s_are_not(constellation, snr_db):
    otfs, rng = OTFS(constellation=constellation), np.random.default_rng(0)
    channels = [cdid.Rayleigh().draw(otfs, rng) for _ in range(200)]
    bits, noise_var = rng.integers(2, size=(200, otfs.bits_per_frame)), 10 ** (-snr_db / 10)
    y = otfs.transmit(otfs.modulate(bits), channels, noise_var, rng)

    def compute_error_ratio(llr, low, high):
        """Divide the observed by the predicted errors, for LLR magnitudes in [low, high)."""
        selected = (low <= np.abs(llr)) & (np.abs(llr) < high)
        return ((llr < 0) != bits)[selected].sum() / special.expit(-np.abs(llr[selected])).sum()

    for detector in ("type2-averaged", "type2-damped", "type2-row"):
        first, *_, last = cdid.detect(y, otfs, channels, noise_var, detector).llr.swapaxes(0, 1)
        for interval in [(0, 1), (1, 3), (0, np.inf)]:
            assert compute_error_ratio(last, *interval) == pytest.approx(1, abs=0.05)
        assert compute_error_ratio(first, 3, 5) == pytest.approx(1, abs=0.1)
        assert compute_error_ratio(last, 5, np.inf) > 1.2 or detector == "type2-row"
    last = cdid.detect(y, otfs, channels, noise_var, "type1").llr[:, -1]
    assert compute_error_ratio(last, 0, np.inf) > 100


@pytest.mark.parametrize("detector", ["type2", "type2-row", "ofdm-one-tap", "ofdm-lmmse"])
def test_a_batch_equals_its_frames_one_by_one(detector):
    otfs, rng = OTFS(6, 4, 3, "16qam"), np.random.default_rng(1)
    channels = [draw_channel(rng, 3 * rng.random(), paths=1 + k % 3) for k in range(11)]
    x = otfs.modulate(rng.integers(2, size=(11, otfs.bits_per_frame)))
    y = otfs.transmit(x, channels, 0.05, rng, "ofdm" if "ofdm" in detector else "otfs")
    batch = cdid.detect(y, otfs, channels, 0.05, detector)
    for index, channel in enumerate(channels):
        single = cdid.detect(y[index, :, None], otfs, channel, 0.05, detector)
        for field in ("estimates", "variances", "symbols", "bits", "llr"):
            assert_allclose(getattr(batch, field)[index], getattr(single, field), 1e-7, 1e-7)


def test_the_default_detector_recovers_a_frame_on_a_channel_with_a_near_null():
    otfs, channel = OTFS(), cdid.Channel([1], [0.5], [0.01])
    x = np.array([otfs.random_symbols(seed) for seed in range(8)])
    result = cdid.detect(otfs.transmit(x, channel, 1e-4, 1), otfs, channel, 1e-4)
    assert_array_equal(result.symbols[:, -1], x)


def test_a_scaling_error_is_refused_and_a_moderate_mismatch_is_not():
    otfs = OTFS(constellation="16qam")
    y = otfs.transmit(otfs.random_symbols(0), FLAT, 0.01, 1)
    for power_ratio in (10, 16, 1 / 16, 0):
        with pytest.raises(ValueError, match=r"times the power.*UnitAveragePower"):
            cdid.detect(y * power_ratio**0.5, otfs, FLAT, 0.01)
    with pytest.warns(UserWarning, match="times the power"):
        cdid.detect(y, otfs, cdid.Channel([0.6], [0], [0]), 0.01)
    overestimated = cdid.detect(y, otfs, FLAT, 100, "lmmse")
    assert_allclose(overestimated.estimates[-1], y)


@pytest.mark.parametrize(("iterations", "type1_count"), [(None, 5), ({"type1": 3}, 3)])
def test_each_detector_gets_its_own_iteration_count(iterations, type1_count):
    expected = {"mp": 20, "type1": type1_count}
    separate = [sweep(name, iterations=count) for name, count in expected.items()]
    together = sweep(list(expected), iterations=iterations, same_frames=True)
    pd.testing.assert_frame_equal(together, pd.concat(separate, ignore_index=True))
    errors = analysis.frame_errors(SMALL, FADING, list(expected), 8, iterations, frames=8)
    assert errors["mp"].sum(axis=0).tolist() == separate[0].bit_errors.tolist()
    results = detect({name: name for name in expected}, iterations)
    assert {name: len(result.bits) for name, result in results.items()} == expected


def test_invalid_iterations_are_refused():
    with pytest.raises(ValueError, match=r"label in iterations 'type2'.*Allowed: type1"):
        sweep("type1", iterations={"type2": 3})
    with pytest.raises(ValueError, match="iterations must be a whole number"):
        sweep("type1", iterations={"type1": 0})


def test_too_few_iterations_for_a_baseline_warn_once_at_the_callers_line():
    with pytest.warns(UserWarning, match=r"iterations=5.*'mine'.*needs about 20") as caught:
        sweep({"mine": "mp"}, snr_db=[4, 8], iterations=5)
    assert [warning.filename for warning in caught] == [__file__]
    with pytest.warns(UserWarning, match="needs about 20"):
        detect("mp", 5)


def test_labels_change_neither_the_frame_nor_the_algorithm():
    results = detect({"name": "type2-averaged", "same": cdid.damped(1)})
    assert_array_equal(results["name"].estimates, results["same"].estimates)
    detectors = ["type1", cdid.damped(0.3), cdid.message_passing(0.5), lambda frames: frames.y]
    table = sweep(dict(zip("abcd", detectors, strict=True)))
    assert list(table.algorithm.unique()) == ["type1", "type2-damped", "mp", "custom"]


@pytest.mark.parametrize("setting", [{"damping": 0.9}, {"dropped": 3}, {"entries": 2}])
def test_each_setting_of_mp_takes_effect(setting):
    default = detect("mp").estimates
    assert_array_equal(detect(cdid.message_passing()).estimates, default)
    changed = detect(cdid.message_passing(**setting)).estimates
    assert not np.allclose(changed[-1], default[-1], atol=1e-3)
    # Damping acts on the symbols' messages, so it cannot change the first iteration.
    assert np.array_equal(changed[0], default[0]) == ("damping" in setting)


def test_bpsk_against_closed_forms():
    otfs, v, snr_db = OTFS(constellation="bpsk"), 0.5, 10 * np.log10(2)
    ber = stats.norm.sf(np.sqrt(2 / v))
    tanh = stats.norm(4 / v, np.sqrt(8 / v)).expect(lambda llr: np.tanh(llr / 2))
    assert analysis.predicted_ber(otfs, v) == pytest.approx(ber)
    assert analysis.mmse(otfs, v) == pytest.approx(1 - tanh)
    table = cdid.ber_sweep(otfs, snr_db=snr_db, max_frames=2000, precision=None, **FLAT_SWEEP)
    assert list(table.ber) == pytest.approx([ber, ber], rel=0.06)


def test_256qam_against_closed_forms():
    otfs, v, snr_db = OTFS(constellation="256qam"), 0.004, 10 * np.log10(250)
    levels, gray = np.arange(-15, 16, 2) / np.sqrt(170), np.arange(16) ^ np.arange(16) >> 1
    noise = stats.norm(levels[:, None], np.sqrt(v / 2))
    transitions = np.diff(noise.cdf([-np.inf, *(levels[1:] + levels[:-1]) / 2, np.inf]))
    ber = np.sum(transitions * np.bitwise_count(gray ^ gray[:, None])) / 64
    y = np.linspace(-1.6, 1.6, 20_001)
    explained = integrate.simpson((levels @ noise.pdf(y)) ** 2 / noise.pdf(y).sum(axis=0), x=y) / 16
    assert analysis.predicted_ber(otfs, v) == pytest.approx(ber)
    assert analysis.mmse(otfs, v) == pytest.approx(1 - 2 * explained, rel=1e-6)
    table = cdid.ber_sweep(otfs, snr_db=snr_db, max_frames=50, precision=None, **FLAT_SWEEP)
    assert list(table.ber) == pytest.approx([ber, ber], rel=0.06)


@pytest.mark.parametrize(("constellation", "noise_var"), [("bpsk", 0.3), ("256qam", 0.002)])
def test_state_evolution_predicts_the_mse_of_bpsk_and_256qam(constellation, noise_var):
    link = OTFS(64, 16, 3, constellation), HIGH_DOPPLER, noise_var, "type2-averaged"
    measured = analysis.trace(*link, frames=40).squared_error.mean(axis=0)
    assert_allclose(cdid.state_evolution(*link).dd, measured, rtol=0.1)
