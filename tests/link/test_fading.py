"""The statistics of the fading models."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import cdid
from cdid import OTFS, Channel, DelayProfile, Rayleigh, StandardChannel
from cdid.link.fading import PROFILES

LARGE = OTFS(128, 32, 32)


@cache
def draw_path_arrays(fading, count=4000):
    rng = np.random.default_rng(0)
    draws = [fading.draw_paths(LARGE, rng) for _ in range(count)]
    return [np.array(values) for values in zip(*draws, strict=True)]


def make_model(profile):
    return StandardChannel(profile, 4e9, 15e3, 500, 300 if "TDL" in profile else None, sinusoids=1)


def has_distribution(samples, distribution):
    return stats.kstest(samples.ravel(), distribution.cdf).pvalue > 1e-3


def test_rayleigh_has_gaussian_gains_and_uniform_delays_and_dopplers():
    gains, delays, dopplers = draw_path_arrays(Rayleigh(4, 3, 5))
    assert has_distribution(gains.view(float), stats.norm(0, np.sqrt(1 / 8)))
    assert has_distribution(delays, stats.uniform(0, 3))
    assert has_distribution(dopplers, stats.uniform(-5, 10))


@pytest.mark.parametrize(("delay", "doppler"), [(False, True), (True, False), (False, False)])
def test_integer_indices_are_uniform_on_their_range(delay, doppler):
    _, delays, dopplers = draw_path_arrays(Rayleigh(4, 3.5, 2.5, delay, doppler))
    for fractional, values, grid in ((delay, delays, range(4)), (doppler, dopplers, range(-2, 3))):
        unique, counts = np.unique(values, return_counts=True)
        if fractional:
            assert len(unique) == values.size
        else:
            assert list(unique) == list(grid)
            assert stats.chisquare(counts).pvalue > 1e-3


def test_paths_on_the_grid_are_distinct():
    _, delays, dopplers = draw_path_arrays(Rayleigh(5, 1, 1, False, False), count=200)
    assert {len(set(pairs)) for pairs in delays + 1j * dopplers} == {5}


@pytest.mark.parametrize("profile", PROFILES)
def test_standard_channels_have_unit_power_and_their_delay_spread(profile):
    gains, delays, _ = draw_path_arrays(make_model(profile))
    powers, delays_ns = make_model(profile).powers, delays[0] / (128 * 15e3) * 1e9
    assert powers.sum() == pytest.approx(1)
    assert_allclose(np.mean(np.abs(gains) ** 2, axis=0), powers, rtol=0.07)
    spread = np.sqrt(powers @ delays_ns**2 - (powers @ delays_ns) ** 2)
    published = {"EPA": 43, "EVA": 357, "ETU": 991}
    assert spread == pytest.approx(
        published.get(profile, 300), abs=0.5 if profile in published else 3
    )


def test_dopplers_follow_the_cosine_of_a_uniform_angle():
    _, _, dopplers = draw_path_arrays(make_model("EVA"))
    hertz = dopplers / LARGE.size * (128 * 15e3)
    assert has_distribution(hertz, stats.arcsine(-1853.13, 2 * 1853.13))


@pytest.mark.parametrize(("profile", "k_factor_db"), [("TDL-D", 13.3), ("TDL-E", 22)])
def test_the_line_of_sight_tap_does_not_fade(profile, k_factor_db):
    model = make_model(profile)
    gains, delays, dopplers = draw_path_arrays(model)
    assert_allclose(np.abs(gains[:, 0]) ** 2, model.powers[0])
    assert has_distribution(np.angle(gains[:, 0]), stats.uniform(-np.pi, 2 * np.pi))
    assert_allclose(dopplers[:, 0], 0.7 * 1853.13 * 32 / 15e3, rtol=1e-5)
    assert not delays[:, :2].any()
    assert 10 * np.log10(model.powers[0] / model.powers[1]) == pytest.approx(k_factor_db, abs=0.05)
    assert has_distribution(np.abs(gains[:, 1]) ** 2, stats.expon(0, model.powers[1]))


def test_one_sinusoid_keeps_the_draws_that_checkpoints_depend_on():
    channel = StandardChannel("TDL-D", 4e9, 15e3, 500, 313.7, 1).draw(LARGE, rng=7)
    gains = [0.0038798926256802 + 0.94224073842793j, -0.070711868677886 - 0.015135327041769j]
    assert_allclose(channel.gains[[0, -1]], gains, rtol=1e-12)
    assert_allclose(channel.dopplers[[0, -1]], [2.767346567569854, 2.887511390924192], rtol=1e-12)


@pytest.mark.parametrize("sinusoids", [1, 8])
def test_a_tap_has_the_jakes_autocorrelation_and_fades_within_a_frame(sinusoids):
    model = StandardChannel(DelayProfile([0], [0]), 4e9, 15e3, 500, sinusoids=sinusoids)
    gains, _, dopplers = draw_path_arrays(model)
    samples = np.arange(0, LARGE.size, 64)
    tap = np.sum(gains[..., None] * np.exp(2j * np.pi * dopplers[..., None] * samples / 4096), 1)
    jakes = special.j0(2 * np.pi * 1853.13 * samples / (128 * 15e3))
    assert_allclose(np.mean(tap * tap[:, :1].conj(), axis=0), jakes, atol=0.06)
    power = np.abs(tap) ** 2
    assert has_distribution(power[:, 9], stats.expon())
    # The powers at two times have the covariance J0^2 for a Gaussian process, and 1 without fading.
    change = np.mean((power - power[:, :1]) ** 2, axis=0) / 2
    if sinusoids == 1:
        assert_allclose(change, 0, atol=1e-12)
    else:
        assert_allclose(change, 1 - jakes**2, rtol=0.15 + 1 / sinusoids, atol=1e-12)
    assert has_distribution(
        dopplers[np.arange(4000), np.arange(4000) % sinusoids], stats.arcsine(-3.9534, 7.9068)
    )


def test_sinusoids_divide_their_taps_power_but_not_the_line_of_sight():
    profile = DelayProfile([0, 0, 1e3], 10 * np.log10([6, 1, 3]), [True, False, False])
    model = StandardChannel(profile, 4e9, 15e3, 500, sinusoids=2)
    assert_allclose(model.powers, [0.6, 0.05, 0.05, 0.15, 0.15])
    assert model.rayleigh_paths.tolist() == [False, True, True, True, True]
    channel = model.draw(LARGE, rng=0)
    assert_allclose(channel.delays, [0, 0, 0, 1.92, 1.92])
    assert abs(channel.gains[0]) ** 2 == pytest.approx(0.6)


def test_rounding_moves_each_path_to_the_nearest_integer():
    exact = make_model("EVA")
    rounded = replace(exact, fractional_delay=False, fractional_doppler=False)
    before, after = exact.draw(LARGE, rng=3), rounded.draw(LARGE, rng=3)
    assert after.delays.tolist() == [0, 0, 0, 1, 1, 1, 2, 3, 5]
    assert after == Channel(before.gains, after.delays, before.dopplers.round())
    assert rounded.longest_delay(LARGE) == 5
    assert rounded.on_grid and not replace(exact, fractional_delay=False).on_grid


def test_acoustic_and_shortwave_links():
    profile = DelayProfile([0, 5e6], [0, -3])
    acoustic = StandardChannel(profile, 13e3, 4, 5.4, wave_speed_mps=1500)
    assert acoustic.max_doppler_hz == pytest.approx(13)  # 1.5 m/s is 1/1000 of the wave speed
    assert acoustic.longest_delay(LARGE) == pytest.approx(5e-3 * 128 * 4)
    assert StandardChannel(profile, 7e6, 93.75, 77).max_doppler_hz == pytest.approx(0.5, rel=0.01)


def test_the_default_is_eight_sinusoids_for_any_number_of_taps():
    profile = DelayProfile(np.arange(1000), np.zeros(1000))
    assert len(StandardChannel(profile, 4e9, 15e3, 5).powers) == 8000


class UnderstatedDelay(Rayleigh):
    def longest_delay(self, otfs):
        return 0.1


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: StandardChannel("EVA", 13e3, 4, 5), "carrier_hz .* wave_speed_mps=1500"),
        (
            lambda: StandardChannel("EVA", 28e9, 120, 5),
            "spacing_hz .* 1000 .* got 120. Convert kHz",
        ),
        (lambda: StandardChannel("EVA", 7e8, 60, 5), "spacing_hz .* 140 .* got 60. Convert kHz"),
        (lambda: UnderstatedDelay().draw(LARGE, 0), "past its longest_delay of 0.1"),
        (lambda: StandardChannel("EVA", 13, 4, 5, wave_speed_mps=1500), "carrier_hz .* got 13"),
        (lambda: StandardChannel("EVA", 13e3, 4, 2e3, wave_speed_mps=343), "speed_kmh"),
        (lambda: StandardChannel("EVA", 4e9, 15e3, 5, sinusoids=0), "sinusoids .* got 0"),
        (lambda: StandardChannel(DelayProfile([0], [0]), 4e9, 15e3, 5, 300), "has fixed delays"),
        (lambda: DelayProfile([0, 1e-6], [0, -3]), "delays_ns must be nanoseconds"),
        (lambda: DelayProfile([0, 100], [0]), "2 values, but powers_db has 1"),
    ],
)
def test_an_invalid_model_is_refused(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()


def test_gain_errors_have_the_stated_mean_square_and_do_not_change_the_frames():
    model = make_model("EVA")
    perfect, imperfect = (
        [
            batch.received
            for batch in cdid.generate_frames(OTFS(4, 2), model, 10, 400, channel_nmse=nmse)
        ]
        for nmse in (0, 0.04)
    )
    errors = []
    for exact, noisy in zip(perfect, imperfect, strict=True):
        np.testing.assert_array_equal(noisy.r, exact.r)
        errors += [b.gains - a.gains for a, b in zip(exact.channels, noisy.channels, strict=True)]
    assert has_distribution((errors / np.sqrt(0.04 * model.powers / 2)).view(float), stats.norm())


def test_a_fixed_channel_with_gain_errors():
    channel = Channel(np.tile([2, 0.5j], 2000), np.zeros(4000), np.ones(4000))
    estimate = channel.with_gain_errors(0.02, rng=0)
    assert has_distribution((estimate.gains / channel.gains - 1).view(float), stats.norm(0, 0.1))
    assert channel.with_gain_errors(0) == channel
