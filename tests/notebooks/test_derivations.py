"""Each derivation in the chapters, compared with brute force and with the package."""

import numpy as np
import pytest
from scipy.special import softmax
from scipy.stats import norm

import cdid
from cdid.analysis import Recursion, mmse, state_evolution, trace

SMALL = cdid.OTFS(M=8, N=4)


def draw_channel(seed):
    return cdid.Rayleigh(paths=3, max_delay=3, max_doppler=1.5).draw(SMALL, rng=seed)


def draw_gaussian(rng, variance, *shape):
    return np.sqrt(variance / 2) * (rng.normal(size=shape) + 1j * rng.normal(size=shape))


def compute_correlation(a, b):
    return np.vdot(a, b).real / a.size


def compute_lmmse_filter(H, prior, noise_var):
    """(10)."""
    C = np.diag(prior)
    return C @ H.conj().T @ np.linalg.inv(H @ C @ H.conj().T + noise_var * np.eye(len(H)))


@pytest.mark.parametrize(("sent", "received"), [(0, 1), (0, 2), (0, 3), (20, 21), (20, 22)])
def test_3_is_the_matched_filters_integral(sent, received):
    gain, delay, doppler = 0.6 - 0.3j, 1.3, 2.7
    t = received + (np.arange(1000) + 0.5) / 1000  # where the receiver's pulse is 1
    pulse = (t - delay >= sent) & (t - delay < sent + 1)
    weight = np.mean(gain * pulse * np.exp(2j * np.pi * doppler / SMALL.size * (t - delay)))
    G = SMALL.channel_matrix(cdid.Channel([gain], [delay], [doppler]), "time")
    assert G[received, sent] == pytest.approx(weight, abs=1e-6)


def test_1_is_the_isfft_and_an_ofdm_modulator():
    x = SMALL.random_symbols(0)
    isfft = np.fft.fft(np.fft.ifft(x.reshape(4, 8).T, axis=1, norm="ortho"), axis=0, norm="ortho")
    np.testing.assert_allclose(
        np.fft.ifft(isfft, axis=0, norm="ortho").T.ravel(), SMALL.to_time(x), atol=1e-12
    )


@pytest.mark.parametrize(("delay", "doppler"), [(0, 1), (2, -1), (3, 2)])
def test_the_input_output_relation_is_a_twisted_convolution(delay, doppler):
    x = SMALL.random_symbols(0)
    k, row = np.indices((4, 8))
    shifted = np.roll(x.reshape(4, 8), (doppler, delay), axis=(0, 1))
    shifted *= np.where(row < delay, np.exp(-2j * np.pi * (k - doppler) / 4), 1)
    expected = np.exp(2j * np.pi * doppler * (row - delay) / 32) * shifted
    y = SMALL.transmit(x, cdid.Channel([1], [delay], [doppler]), 0)
    np.testing.assert_allclose(y, expected.ravel() * SMALL.ambiguity(0, doppler).conj())


def test_the_example_of_two_bins_is_the_least_squares_fit():
    rng, H = np.random.default_rng(0), np.array([[1, 1], [0, 1]])
    z = draw_gaussian(rng, 1, 200_000, 2)
    q = z @ H.T + draw_gaussian(rng, 1, 200_000, 2)
    fit = np.linalg.lstsq(q, z, rcond=None)[0]
    np.testing.assert_allclose(fit.T, np.array([[2, -1], [1, 2]]) / 5, atol=0.005)
    np.testing.assert_allclose(
        np.cov((q @ fit - z).T), np.array([[3, -1], [-1, 2]]) / 5, atol=0.005
    )
    np.testing.assert_allclose(5 * compute_lmmse_filter(H, [1, 1], 1), [[2, -1], [1, 2]])


def test_15_a_symbol_has_equal_lines_in_evenly_spaced_bins():
    spectra = abs(np.fft.fft(SMALL.to_time(np.eye(SMALL.size)), norm="ortho")) ** 2
    symbol, bin_ = np.indices(spectra.shape)
    np.testing.assert_allclose(spectra, (bin_ % 4 == symbol // 8) / 8, atol=1e-12)


@pytest.mark.parametrize("eta", [1, 0.2, 0.01])
def test_both_forms_of_28_are_the_mean_of_12(eta):
    H, N0 = SMALL.channel_matrix(draw_channel(0), "frequency"), 0.1
    covariance = eta * (np.eye(len(H)) - compute_lmmse_filter(H, np.full(len(H), eta), N0) @ H)
    eigenvalues = np.linalg.eigvalsh(H @ H.conj().T)
    paper_form = eta - eta**2 * np.mean(eigenvalues / (eta * eigenvalues + N0))
    package = Recursion(SMALL, draw_channel(0), N0, "type1").to_dd(eta)
    np.testing.assert_allclose(
        [paper_form, np.mean(1 / (1 / eta + eigenvalues / N0)), *np.ravel(package)],
        covariance.diagonal().real.mean(),
    )


def simulate_fde(rng, variance):
    H = SMALL.channel_matrix(draw_channel(1), "frequency")
    W = compute_lmmse_filter(H, np.full(len(H), variance), 0.1)
    e = draw_gaussian(rng, variance, 8000, len(H))
    posterior = variance * (1 - np.mean(np.diag(W @ H).real))
    return e, e + (draw_gaussian(rng, 0.1, *e.shape) - e @ H.T) @ W.T, posterior


def simulate_symbol_detector(rng, variance):
    otfs = cdid.OTFS(constellation="16qam")
    x, e = rng.choice(otfs.points, 256_000), draw_gaussian(rng, variance, 256_000)
    p = softmax(-(abs((x + e)[:, None] - otfs.points) ** 2) / variance, axis=1)
    return e, p @ otfs.points - x, mmse(otfs, variance)[0]


@pytest.mark.parametrize("block", [simulate_fde, simulate_symbol_detector])
def test_the_extrinsic_error_is_calibrated_and_on_average_uncorrelated_with_the_input(block):
    prior = 0.1
    e, m, posterior = block(np.random.default_rng(0), prior)
    rho = posterior / prior
    assert compute_correlation(m, e) == pytest.approx(posterior, rel=0.02)
    extrinsic = (m / posterior - e / prior) / (1 / posterior - 1 / prior)  # (23)
    np.testing.assert_allclose(extrinsic, (m - rho * e) / (1 - rho), atol=1e-12)
    assert abs(compute_correlation(extrinsic, e)) < 0.02 * posterior
    assert 1 / compute_correlation(extrinsic, extrinsic) == pytest.approx(
        1 / posterior - 1 / prior, rel=0.02
    )


def test_the_fde_leaves_a_predictable_fraction_of_its_extrinsic_error():
    e, m, posterior = simulate_fde(np.random.default_rng(0), 1)
    extrinsic = (m - posterior * e) / (1 - posterior)
    predicted = e @ np.linalg.lstsq(e, extrinsic, rcond=None)[0]
    H = SMALL.channel_matrix(draw_channel(1), "frequency")
    v = 1 / (1 + np.linalg.eigvalsh(H @ H.conj().T) / 0.1)
    fraction = np.var(predicted) / np.var(extrinsic)
    assert fraction == pytest.approx(v.var() / (v.mean() * (1 - v.mean())), abs=0.01)


def compute_precision_slope(curve, eta):
    return (1 / curve(1 / (1 / eta + 1e-3)) - 1 / curve(1 / (1 / eta - 1e-3))) / 2e-3


@pytest.mark.parametrize("eta", [0.9, 0.3, 0.05])
def test_the_slope_of_the_fde_curve(eta):
    H = SMALL.channel_matrix(draw_channel(2), "frequency")
    v = 1 / (1 / eta + np.linalg.eigvalsh(H @ H.conj().T) / 0.1)
    slope = compute_precision_slope(Recursion(SMALL, draw_channel(2), 0.1).to_dd, eta)
    assert slope == pytest.approx(np.mean(v**2) / np.mean(v) ** 2 - 1, rel=1e-4)


@pytest.mark.parametrize(("constellation", "eta"), [("qpsk", 0.3), ("16qam", 0.1), ("64qam", 0.02)])
def test_the_slope_of_the_symbol_detectors_curve(constellation, eta):
    otfs = cdid.OTFS(8, 4, constellation=constellation)
    levels = np.unique(otfs.points.real.round(12))
    noise = norm.ppf((np.arange(20_000) + 0.5) / 20_000) * np.sqrt(eta / 2)
    p = softmax(-((np.add.outer(levels, noise)[..., None] - levels) ** 2) / eta, axis=-1)
    v = p @ levels**2 - (p @ levels) ** 2
    slope = compute_precision_slope(Recursion(otfs, draw_channel(2), 0.1).to_frequency, eta)
    assert slope == pytest.approx(np.mean(v**2) / np.mean(v) ** 2 - 1, rel=0.01)


@pytest.mark.parametrize("noise_var", [1, 10**-0.6, 10**-1.1])
def test_the_states_decrease_to_the_largest_fixed_point_which_obeys_36(noise_var):
    otfs = cdid.OTFS(cp_length=4)
    proakis = cdid.Channel([0.227, 0.46, 0.688, 0.46, 0.227], range(5), [0] * 5)
    states = state_evolution(otfs, proakis, noise_var, "type2-averaged", 200)
    points = Recursion(otfs, proakis, noise_var).fixed_points().dd.to_numpy()
    assert np.all(np.diff(states.frequency) < 1e-12)
    assert states.dd[-1] == pytest.approx(points.max(), rel=1e-4)
    g, beta = mmse(otfs, points), noise_var / otfs.received_energy(proakis)
    assert np.all(g * (beta - points) > points * (beta - points)) and np.all(beta < points)


@pytest.mark.parametrize(("detector", "domain"), [("type2", "frequency"), ("type2-time", "time")])
def test_type2_converges_to_the_harmonic_mean_bound(detector, domain):
    """Each channel has its fades in one domain, where this bound is far above N0/E."""
    delays, dopplers = ([0, 1], [0, 0.1]) if domain == "frequency" else ([0, 0], [-1.3, 1.4])
    channel, noise_var = cdid.Channel([0.8, 0.6], delays, dopplers), 0.01
    energies = np.sum(abs(SMALL.channel_matrix(channel, domain)) ** 2, axis=0)
    bound = noise_var * np.mean(1 / energies)
    estimated = trace(SMALL, channel, noise_var, detector, frames=20).believed
    assert bound > 2 * noise_var / energies.mean()
    assert np.all(estimated > bound * (1 - 1e-6))
    assert np.median(estimated[:, -1]) == pytest.approx(bound, rel=0.01)
