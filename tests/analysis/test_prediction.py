"""`predict` against simulation and closed forms."""

from contextlib import suppress
from functools import partial

import numpy as np
import pytest
from equations import HIGH_DOPPLER
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm
from test_state_evolution import LINK, LOW_DOPPLER, SMALL

import cdid
from cdid.analysis import mean_interval, mmse, predict, trace

MEDIUM = cdid.OTFS(M=16, N=8)
DEEP_FADES = cdid.Channel([0.7, 0.65], [0, 1], [0, 0.1])
FADED_ROWS = cdid.Channel([0.7, 0.7], [0, 0], [-4, 4])
TWO_PATHS = cdid.Channel([0.7, 0.7], [0, 1], [0, 0.6])
predict_unchecked = partial(predict, validate=False)


class Scrambled(cdid.OTFS):
    def to_time(self, x):
        order = np.random.default_rng(0).permutation(self.size)
        return np.fft.ifft(x, norm="ortho")[..., order]

    def to_dd(self, r):
        order = np.random.default_rng(0).permutation(self.size)
        return np.fft.fft(r[..., np.argsort(order)], norm="ortho")


class Ofdm(cdid.OTFS):
    def to_time(self, x):
        return np.fft.ifft(np.reshape(x, (-1, self.M)), norm="ortho").reshape(np.shape(x))

    def to_dd(self, r):
        return np.fft.fft(np.reshape(r, (-1, self.M)), norm="ortho").reshape(np.shape(r))


@pytest.mark.parametrize(
    ("link", "channel", "snr_db"),
    [
        (LINK, HIGH_DOPPLER, 9),
        (LINK, LOW_DOPPLER, 6),
        (LINK, cdid.Rayleigh().draw(LINK, 1), 12),
        (cdid.OTFS(constellation="bpsk"), HIGH_DOPPLER, 3),
        (cdid.OTFS(constellation="16qam"), HIGH_DOPPLER, 18),
        (cdid.OTFS(constellation="256qam", pulse="rrc", pulse_span=2), HIGH_DOPPLER, 28),
        (cdid.OTFS(M=128, N=14, prefix="symbol"), HIGH_DOPPLER, 3),  # by quadrature
        (Scrambled(), FADED_ROWS, 9),
    ],
)
def test_type1_matches_the_simulation_at_every_iteration(link, channel, snr_db):
    case = link, channel, 10 ** (-snr_db / 10), "type1"
    theory, run = predict(*case), trace(*case, frames=250_000 // link.size)
    np.testing.assert_allclose(theory.mse, run.squared_error.mean(axis=0), rtol=0.05)
    np.testing.assert_allclose(theory.ber, run.bit_errors.mean(0) / link.bits_per_frame, rtol=0.05)
    np.testing.assert_allclose(theory.variance[:2], run.believed.mean(axis=0)[:2], rtol=0.05)


@pytest.mark.parametrize("N0", [10**-0.3, 10**-0.9, 10**-1.5])
def test_type1_matches_its_second_iteration_in_closed_form(N0):
    gains = np.linalg.svdvals(SMALL.channel_matrix(HIGH_DOPPLER))
    D1, B1 = N0 / (gains**2 + N0), gains / (gains**2 + N0)
    v1 = D1.mean()
    (eta,) = mmse(SMALL, v1 / (1 - v1))
    D2, B2, R = N0 / (eta * gains**2 + N0), eta * gains / (eta * gains**2 + N0), eta / v1
    v2 = np.mean((R * D2 * D1) ** 2 + N0 * (B2 + R * D2 * B1) ** 2 + D2**2 * eta * (1 - R))
    theory = predict_unchecked(SMALL, HIGH_DOPPLER, N0, iterations=2)
    np.testing.assert_allclose(
        [theory.mse, theory.variance], [[v1, v2], [v1, eta * D2.mean()]], 1e-6
    )
    assert theory.ber[0] == pytest.approx(norm.sf(np.sqrt(1 / v1 - 1)), rel=0.01)


def test_the_quadrature_matches_the_known_eigenvalues_of_a_large_frame():
    link, gains, N0 = cdid.OTFS(M=256, N=32), [0.7, 0.5j, -0.5], np.array([[0.1], [1e-3]])
    expected = np.mean(N0 / (abs(np.fft.fft(gains, link.size)) ** 2 + N0), axis=1, keepdims=True)
    theory = predict_unchecked(link, cdid.Channel(gains, range(3), [0] * 3), N0[:, 0], "type1", 1)
    np.testing.assert_allclose(theory.mse, expected, rtol=0.01)


@pytest.mark.parametrize(
    ("link", "channel", "snr_db", "detector"),
    [
        (MEDIUM, DEEP_FADES, 12, "type2"),
        (cdid.OTFS(16, 8, constellation="bpsk"), HIGH_DOPPLER, 3, "type2-fast"),
        (Scrambled(16, 8, constellation="16qam", prefix="symbol"), HIGH_DOPPLER, 14, "type2"),
        (Scrambled(16, 8), FADED_ROWS, 5, "type2-fast"),
        (cdid.OTFS(128, 64), HIGH_DOPPLER, 6, "type2-fast"),  # above the size limit of dense H
    ],
)
def test_type2_matches_the_simulation_at_every_iteration(link, channel, snr_db, detector):
    case = link, channel, 10 ** (-snr_db / 10), detector
    theory, run = predict_unchecked(*case), trace(*case, frames=19_200 // link.size)
    np.testing.assert_allclose(theory.mse, run.squared_error.mean(axis=0), rtol=0.05)
    np.testing.assert_allclose(theory.variance, run.believed.mean(axis=0), rtol=0.05)
    if channel is DEEP_FADES:
        assert theory.mse[1] < 0.9 * theory.variance[1]


def test_without_doppler_type2_is_zero_forcing():
    theory = predict(SMALL, cdid.Channel([0.8, 0.6], [0, 1], [0, 0]), 0.05, "type2")
    expected = np.mean(0.05 / abs(np.fft.fft([0.8, 0.6], SMALL.size)) ** 2)
    np.testing.assert_allclose([theory.mse, theory.variance], expected, rtol=1e-9)
    np.testing.assert_allclose(theory.ber, norm.sf(expected**-0.5), rtol=1e-9)


@settings(max_examples=15)
@given(st.integers(0, 999), st.floats(0, 2), st.floats(-10, 40))
def test_the_variance_of_type2_obeys_the_harmonic_mean_bound(seed, doppler, snr_db):
    channel, N0 = cdid.Rayleigh(4, 3, doppler).draw(SMALL, seed), 10 ** (-snr_db / 10)
    energies = np.sum(abs(SMALL.channel_matrix(channel, "frequency")) ** 2, axis=0)
    bound = N0 * np.mean(1 / energies) * (1 - 1e-9)
    assert predict_unchecked(SMALL, channel, N0, "type2").variance.min() >= bound
    assert trace(SMALL, channel, N0, "type2", frames=2).believed.min() >= bound


@pytest.mark.parametrize("detector", ["lmmse", "type2-averaged", "type2-cg", cdid.damped(0.8)])
def test_the_averaged_variants_converge_to_proposition_2(detector):
    case = cdid.OTFS(M=64, N=14, prefix="symbol"), HIGH_DOPPLER, 10**-0.7, detector, 12
    theory, run = predict(*case), trace(*case, frames=30)
    assert theory.mse[-1] == pytest.approx(run.squared_error[:, -1].mean(), rel=0.05)
    np.testing.assert_allclose(theory.ber, norm.sf(theory.mse**-0.5))


def test_proposition_2_is_optimistic_for_otfs_and_accurate_for_a_scrambled_link():
    case = HIGH_DOPPLER, 10**-0.9, "type2-averaged"
    expected = predict_unchecked(LINK, *case).ber[-1] * LINK.bits_per_frame
    otfs, scrambled = (trace(link, *case, frames=800) for link in (LINK, Scrambled()))
    assert mean_interval(otfs.bit_errors[:, -1]).low > 1.15 * expected
    assert scrambled.bit_errors[:, -1].mean() == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize("detector", ["type1", "type2", "type2-damped"])
@pytest.mark.parametrize("channel", [HIGH_DOPPLER, cdid.Channel([0.7, 0.7], [0, 1], [0, 0])])
def test_predictions_are_finite_and_repeatable_from_minus_20_to_120_db(detector, channel):
    theory = predict_unchecked(SMALL, channel, [100, 1, 1e-12], detector, 50)
    arrays = np.array([theory.mse, theory.ber, theory.variance])
    assert arrays.shape == (3, 3, 50) and np.isfinite(arrays).all()
    assert 0.4 < theory.ber[0].min() <= theory.ber[0].max() <= 0.5 and theory.ber[-1, -1] < 1e-6
    np.testing.assert_allclose(predict(SMALL, channel, 1, detector, 3).mse, theory.mse[1, :3], 1e-9)


@pytest.mark.parametrize(
    ("link", "channel", "detector", "cause"),
    [
        (Ofdm(prefix="symbol"), LOW_DOPPLER, "type2-damped", r"have [3-9]\.\d+ times the mean"),
        (Ofdm(prefix="symbol"), cdid.Channel([1], [2], [0]), "type2-damped", None),
        (LINK, TWO_PATHS, "type2-fast", "another by 0.38"),
        (LINK, TWO_PATHS, "type2-averaged", "another by 0.38"),
        (LINK, TWO_PATHS, "lmmse", None),
        (LINK, TWO_PATHS, "type1", None),
        (Scrambled(), TWO_PATHS, "type2-averaged", None),
    ],
)
def test_a_prediction_far_below_the_simulation_is_refused(link, channel, detector, cause):
    case = link, channel, link.received_energy(channel) / 10**1.1, detector
    predicted = predict(*case, validate=cause is None).ber[-1] * link.bits_per_frame
    ratio = trace(*case, frames=100).bit_errors[:, -1].mean() / predicted
    assert ratio > 2 if cause else 0.5 < ratio < 2
    if cause:
        with pytest.raises(ValueError, match=f"{cause}.*ber_sweep.*validate=False"):
            predict(*case)


def test_accepted_predictions_are_within_a_factor_of_3_on_rayleigh_draws():
    rng, ratios, accepted = np.random.default_rng(0), [], []
    for paths in [2, 3, 4, 6] * 10:
        channel = cdid.Rayleigh(paths).draw(MEDIUM, rng)
        case = MEDIUM, channel, MEDIUM.received_energy(channel) / rng.uniform(4, 13), "type2-damped"
        simulated = trace(*case, frames=400).bit_errors.mean(axis=0) / MEDIUM.bits_per_frame
        ratios.append(simulated / predict_unchecked(*case).ber)
        with suppress(ValueError):
            accepted.append(simulated / predict(*case).ber)
    assert len(accepted) >= 10
    assert np.min(accepted) > 1 / 3 and np.max(accepted) < 3 < np.max(ratios)
