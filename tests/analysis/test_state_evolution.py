"""State evolution against eigenvalues, adaptive quadrature and closed forms."""

import itertools
import tracemalloc

import numpy as np
import pytest
from equations import HIGH_DOPPLER
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate

import cdid
from cdid.analysis import Recursion, mmse, state_evolution

LINK, SMALL = cdid.OTFS(), cdid.OTFS(M=8, N=4)
LOW_DOPPLER = cdid.Channel([0.5] * 4, [0, 1, 3, 1], [0.2, 0.15, -0.18, -0.08])
N0 = 10**-1.5


@pytest.mark.parametrize(
    ("channel", "detector", "expected"),
    [
        (HIGH_DOPPLER, "type1", [9.4016e-2, 1.6243e-3, 1e-10]),
        (HIGH_DOPPLER, "type2", [1.0377e-1, 3.3361e-2, 3.1342e-2]),
        (HIGH_DOPPLER, "type2-fast", [1.0377e-1, 3.3361e-2, 3.1342e-2]),
        (HIGH_DOPPLER, "lmmse", [1.0377e-1] * 3),
        (LOW_DOPPLER, "type1", [3.5752e-2, 1.9197e-7, 1e-10]),
        (LOW_DOPPLER, "type2-averaged", [3.7077e-2, 2.3527e-2, 2.3527e-2]),
    ],
)
def test_states_match_a_separate_dense_implementation(channel, detector, expected):
    states = state_evolution(LINK, channel, N0, detector)
    np.testing.assert_allclose(states.dd[[0, 1, 4]], expected, rtol=5e-5)
    assert states.frequency[0] == 1


def integrate_mmse(link, variance):
    levels = np.unique(link.points.real)

    def evaluate_integrand(y):
        weights = np.exp(-((y - levels) ** 2) / variance)
        return weights @ (levels - weights @ levels / weights.sum()) ** 2 if weights.any() else 0

    limit = levels[-1] + 12 * variance**0.5
    edges = [-limit, *np.linspace(levels[0], levels[-1], 2 * len(levels) - 1), limit]
    total = sum(
        integrate.quad(evaluate_integrand, a, b, epsabs=1e-30, epsrel=1e-9, limit=200)[0]
        for a, b in itertools.pairwise(edges)
    )
    return 2 * total / len(levels) / np.sqrt(np.pi * variance)


@pytest.mark.parametrize(("name", "low"), [("qpsk", 0.012), ("16qam", 0.003), ("64qam", 0.0006)])
def test_mmse_matches_adaptive_quadrature_and_stays_below_the_linear_mmse(name, low):
    link, variances = cdid.OTFS(constellation=name), np.geomspace(low, 100, 7)
    expected = [integrate_mmse(link, v) for v in variances]
    assert expected[0] < 1e-15
    np.testing.assert_allclose(mmse(link, variances), expected, rtol=1e-7)
    v = np.geomspace(0.01, 1000, 200)
    g = mmse(link, v)
    assert np.all(np.diff(g, prepend=0) > 0) and np.all(g <= v / (1 + v) * (1 + 1e-12))


def test_mmse_follows_its_high_snr_asymptote():
    snr = 1000.0
    asymptote = np.sqrt(np.pi / (2 * snr)) * np.exp(-snr / 2) * (1 - np.pi**2 / (8 * snr))
    assert mmse(LINK, 1 / snr)[0] / asymptote == pytest.approx(1, rel=1e-4)


@settings(max_examples=20)
@given(st.integers(0, 999), st.integers(1, 5), st.floats(-15, 40), st.sampled_from(["rect", "rrc"]))
def test_the_propositions_and_the_corollary_match_the_eigenvalues(seed, paths, snr_db, pulse):
    link, noise_var = cdid.OTFS(M=8, N=4, pulse=pulse), 10 ** (-snr_db / 10)
    channel = cdid.Rayleigh(paths, 3, 2).draw(link, seed)
    mode_snrs = np.linalg.svdvals(link.channel_matrix(channel)) ** 2 / noise_var
    for detector in ("type1", "type2"):
        states = state_evolution(link, channel, noise_var, detector)
        recursion = Recursion(link, channel, noise_var, detector)
        variances = 1 / (1 / states.frequency[:, None] + mode_snrs)
        posterior, gain = variances.mean(axis=1), np.mean(variances * mode_snrs, axis=1)
        g = np.maximum(mmse(link, states.dd[:-1]), 1e-10)
        if detector == "type1":
            dd, frequency, bound = posterior, g, 1 / (mode_snrs.mean() + 1 / states.frequency)
            assert recursion.fixed_points().frequency.tolist() == pytest.approx([1e-10])
        else:
            dd, frequency = posterior / gain, 1 / (1 / g - 1 / states.dd[:-1])
            bound = 1 / mode_snrs.mean()
        np.testing.assert_allclose([*states.dd, *states.frequency], [*dd, 1, *frequency], rtol=1e-8)
        actual = recursion.lower_bound(states.frequency, link.received_energy(channel))
        np.testing.assert_allclose(actual, bound, rtol=1e-9)
        assert np.all(states.dd >= bound * (1 - 1e-9))


def test_the_corollary_as_printed_fails_on_the_papers_low_doppler_channel():
    assert state_evolution(LINK, LOW_DOPPLER, N0).dd[-1] < 0.75 * N0 / LOW_DOPPLER.power


def test_a_large_frame_needs_no_dense_matrix():
    link = cdid.OTFS(M=512, N=128)
    state_evolution(SMALL, HIGH_DOPPLER, N0)  # loads the kernels
    tracemalloc.start()
    states = state_evolution(link, HIGH_DOPPLER, N0)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 1e8
    assert states.dd[-1] == pytest.approx(N0 / link.received_energy(HIGH_DOPPLER), rel=1e-4)


def test_fixed_points_are_the_limits_of_the_recursion_on_proakis_c():
    link = cdid.OTFS(cp_length=4, constellation="16qam")
    channel = cdid.Channel([0.227, 0.46, 0.688, 0.46, 0.227], range(5), [0] * 5)
    recursion = Recursion(link, channel, 10**-2.2)
    points = recursion.fixed_points()
    assert points.stable.tolist() == [True, False, True]
    best, unstable, worst = points.frequency
    states = [0.98 * unstable, 1.02 * unstable, 1.0]
    for _ in range(100):
        states = recursion.to_frequency(recursion.to_dd(states))
    np.testing.assert_allclose(states, [best, worst, worst], rtol=1e-6)
