"""Known cells: zero padding, and channel estimation from pilots."""

import warnings
from dataclasses import dataclass
from functools import partial

import equations
import numpy as np
import pytest
from equations import FLAT, draw_channel

import cdid
from cdid import OTFS, Channel, Rayleigh

pytestmark = pytest.mark.filterwarnings("error")
sweep = partial(cdid.ber_sweep, precision=None, workers=1, progress=False)
RRC = OTFS(constellation="16qam", pulse="rrc")


def transmit_frames(otfs, known, channel, noise_var, frames=4):
    rng = np.random.default_rng(0)
    x = np.where(np.isnan(known), [otfs.random_symbols(rng) for _ in range(frames)], known)
    return x, otfs.transmit(x, channel, noise_var, rng)


def measure_estimate(otfs, channel, noise_var, max_doppler, frames=4, guard=None, **options):
    """Return an estimate, and its mean squared error against the dense equations."""
    known = cdid.embedded_pilot(otfs, guard)
    _, y = transmit_frames(otfs, known, channel, noise_var, frames)
    estimate = cdid.estimate_channel(y, otfs, known, noise_var, max_doppler, **options)
    error = estimate.matrix() - equations.make_time_matrix(otfs, channel)
    return estimate, np.sum(np.abs(error) ** 2) / y.size


def sweep_with_pilot(otfs, fading, snr_db, known=None, csi="pilot", frames=16, **options):
    known = cdid.embedded_pilot(otfs) if known is None else known
    table = sweep(otfs, fading, "type2-damped", snr_db, 5, frames, known=known, csi=csi, **options)
    return table.iloc[-1]


def draw_bits(otfs, known, frame_count, rng):
    data_count = otfs.size if known is None else np.isnan(known).sum()
    return rng.integers(2, size=(frame_count, data_count * otfs.bits_per_frame // otfs.size))


def test_zero_padding_is_the_link_written_out_sample_by_sample():
    """Simulate blocks of M data samples and `pad` zeros, with no prefix."""
    M, pad, N, rng = 6, 2, 4, np.random.default_rng(0)
    gains, delays, cycles_per_sample = [0.8, 0.5j, -0.3], [0, 1, 2], np.array([0.01, -0.03, 0.045])
    grid = rng.choice(OTFS().points, (M, N))
    blocks = np.fft.ifft(np.vstack([grid, np.zeros((pad, N))]), norm="ortho")
    s = blocks.ravel(order="F")
    r = np.zeros_like(s)
    for gain, delay, shift in zip(gains, delays, cycles_per_sample, strict=True):
        for n in range(delay, len(s)):
            r[n] += gain * np.exp(2j * np.pi * shift * (n - delay)) * s[n - delay]
    y = np.fft.fft(r.reshape(M + pad, N, order="F"), norm="ortho").ravel(order="F")

    otfs = OTFS(M + pad, N, cp_length=pad)
    matched = np.exp(1j * np.pi * cycles_per_sample) * np.sinc(cycles_per_sample)
    channel = cdid.Channel(gains / matched, delays, cycles_per_sample * otfs.size)
    known, bits = cdid.zero_padding(otfs), OTFS(M, N).demodulate(grid.ravel(order="F"))
    np.testing.assert_allclose(otfs.transmit(otfs.modulate(bits, known), channel, 0), y, atol=1e-12)
    result = cdid.detect(y, otfs, channel, 1e-3, "type2-damped", known=known)
    np.testing.assert_array_equal(result.bits[-1], bits)


@pytest.mark.parametrize(
    "detector", ["type1", "type2", "type2-averaged", "type2-damped", "type2-row", "lmmse", "spa"]
)
def test_zero_rows_do_no_worse_than_a_full_frame(detector):
    otfs, rng = OTFS(8, 4), np.random.default_rng(0)
    fading, known = cdid.Rayleigh(3, 3, 1, False, False), cdid.zero_padding(otfs)
    channels, data = [fading.draw(otfs, rng) for _ in range(100)], np.isnan(known)
    x = otfs.modulate(draw_bits(otfs, None, 100, rng))

    def count_errors(sent, cells):
        y = otfs.transmit(sent, channels, 0.1, rng=1)
        result = cdid.detect(y, otfs, channels, 0.1, detector, known=cells)
        return np.sum((result.symbols[:, -1] != x)[:, data])

    assert 0 < count_errors(x * data, known) <= count_errors(x, None)


def estimate_taps_densely(r, mean, noise, energy, taps, max_doppler):
    """Return the LMMSE estimate and its error, from the taps' full covariance."""
    lags = np.subtract.outer(*[np.arange(len(r))] * 2)
    prior = energy / taps * np.sinc(2 * max_doppler * lags / len(r))
    designs = [np.diag(np.roll(mean, d)) for d in range(taps)]
    inverse = np.linalg.inv(sum(S @ prior @ S.conj().T for S in designs) + np.diag(noise))
    gains = [prior @ S.conj().T @ inverse for S in designs]
    error = sum(np.trace(prior - W @ S @ prior) for W, S in zip(gains, designs, strict=True))
    return np.array([W @ r for W in gains]), error.real / len(r)


@pytest.mark.parametrize("max_doppler", [0, 0.4, 2.5])
def test_the_estimate_is_the_dense_lmmse(max_doppler):
    otfs, noise_var, rng = OTFS(10, 6, 2), 0.05, np.random.default_rng(0)
    known, channel = cdid.embedded_pilot(otfs), draw_channel(rng, 2, max_doppler)
    y = otfs.transmit(otfs.modulate(draw_bits(otfs, known, 1, rng)[0], known), channel, 0.05, rng)
    to_time, data = equations.make_zak_matrix(otfs).conj().T, np.isnan(known)
    r, mean, variance, powers = to_time @ y, np.nan_to_num(known), data, np.ones((3, otfs.size))
    for passes in range(3):
        time_variance = np.abs(to_time) ** 2 @ variance
        energy = (np.mean(np.abs(r) ** 2) - noise_var) / np.mean(np.abs(mean) ** 2 + variance)
        noise = noise_var + sum(power * np.roll(time_variance, d) for d, power in enumerate(powers))
        taps, error = estimate_taps_densely(r, to_time @ mean, noise, energy, 3, max_doppler)
        estimate = cdid.estimate_channel(y, otfs, known, noise_var, max_doppler, passes=passes)
        np.testing.assert_allclose(estimate.taps.values[0], taps, atol=1e-4)
        assert estimate.error_power[0] == pytest.approx(error, rel=1e-3)

        result = cdid.detect(y, otfs, estimate, noise_var, "type2-damped")
        soft = equations.compute_symbol_posterior(
            otfs.points, result.estimates[-1], result.variances[-1]
        )
        mean, variance, powers = np.where(data, soft[0], known), soft[1] * data, np.abs(taps) ** 2


def test_a_data_aided_pass_runs_the_detectors_own_iteration_count():
    y = transmit_frames(OTFS(), PILOT, equations.HIGH_DOPPLER, 0.1, 1)[1]
    fits = [estimate_with(y=y, detector="mp", passes=1, iterations=n) for n in (None, 20, 5)]
    assert fits[0].error_power == fits[1].error_power != fits[2].error_power


def test_a_detector_counts_the_estimates_error_as_noise():
    otfs, rng = OTFS(10, 6, 2), np.random.default_rng(1)
    known = cdid.embedded_pilot(otfs)
    x = otfs.modulate(draw_bits(otfs, known, 1, rng), known)
    y = otfs.transmit(x, draw_channel(rng, 2), 0.1, rng)
    estimate = cdid.estimate_channel(y, otfs, known, 0.1, 2)
    H, data_fraction = estimate.matrix("dd")[0], np.isnan(known).mean()
    noise = 0.1 + estimate.error_power[0]
    expected = (
        np.trace(np.linalg.inv(H.conj().T @ H / noise + np.eye(60) / data_fraction)).real / 60
    )
    assert cdid.detect(y, otfs, estimate, 0.1, "type1").variances[0, 0] == pytest.approx(expected)


@pytest.mark.parametrize("pulse", ["rect", "rrc"])
@pytest.mark.parametrize("loss", [1, 1e-6])
def test_a_high_snr_frame_is_recovered_whatever_the_path_loss(pulse, loss):
    otfs, rng = OTFS(cp_length=5, pulse=pulse, pulse_span=2), np.random.default_rng(2)
    known, noise_var = cdid.embedded_pilot(otfs), 1e-4 * loss**2
    channel = cdid.Channel(loss * np.array([0.8, 0.6j]), [0.4, 2.7], [-3.3, 1.6])
    (bits,) = draw_bits(otfs, known, 1, rng)
    y = otfs.transmit(otfs.modulate(bits, known), channel, noise_var, rng)
    estimate = cdid.estimate_channel(y, otfs, known, noise_var, 4, max_delay=3, passes=2)
    true = otfs.channel_matrix(channel)
    assert np.linalg.norm(estimate.matrix()[0] - true) < 0.01 * np.linalg.norm(true)
    np.testing.assert_array_equal(cdid.detect(y, otfs, estimate, noise_var, "lmmse").bits[0], bits)


ONES, PILOT = np.ones(512), cdid.embedded_pilot(OTFS())


def estimate_with(**changes):
    arguments = {"y": ONES, "otfs": OTFS(), "known": PILOT, "noise_var": 0.1, "max_doppler": 5}
    return cdid.estimate_channel(**arguments | changes)


REFUSALS = {
    r"max_doppler must be at most 8 \(about N/2\).*got 9": lambda: estimate_with(max_doppler=9),
    "max_delay.*cp_length.*got 4": lambda: estimate_with(max_delay=4),
    "needs a pilot": lambda: estimate_with(known=cdid.zero_padding(OTFS())),
    "7 of the M = 7.*no room for data": lambda: cdid.embedded_pilot(OTFS(7, 4)),
    "known leaves no room": lambda: estimate_with(known=np.zeros(512)),
    "cannot use known": lambda: cdid.detect(ONES, OTFS(), FLAT, 0.1, "ofdm-lmmse", known=PILOT),
    "'spa'.*no paths": lambda: cdid.detect(ONES, OTFS(), estimate_with(), 0.1, "spa"),
    "for 1 frame.*holds 2": lambda: cdid.detect([ONES, ONES], OTFS(), estimate_with(), 0.1),
    "known differs": lambda: cdid.detect(ONES, OTFS(), estimate_with(), 0.1, known=2 * PILOT),
}


@pytest.mark.filterwarnings("ignore:y has")
@pytest.mark.parametrize("message", REFUSALS)
def test_invalid_arguments_are_refused(message):
    with pytest.raises(ValueError, match=message):
        REFUSALS[message]()


def test_the_guard_covers_the_pulses_tails():
    assert sweep_with_pilot(RRC, Rayleigh(), 50).ber == 0
    with pytest.warns(UserWarning, match="data leaks.*guard="):
        assert sweep_with_pilot(RRC, Rayleigh(), 50, cdid.embedded_pilot(RRC, guard=3)).ber > 3e-3


@pytest.mark.parametrize(("M", "rows"), [(8, 7), (16, 7), (24, 11), (32, 15), (128, 15)])
def test_the_tails_take_no_more_than_half_the_frame(M, rows):
    known = cdid.embedded_pilot(OTFS(M, 4, pulse="rrc"))
    assert np.sum(~np.isnan(known)) == 4 * rows == pytest.approx(np.nansum(np.abs(known) ** 2))


def test_residual_leakage_warns_for_a_dense_constellation():
    with pytest.warns(UserWarning, match="data leaks"):
        sweep_with_pilot(OTFS(constellation="256qam", pulse="rrc"), Rayleigh(4, 3, 1), 50, frames=1)


@pytest.mark.parametrize(("doppler", "factor"), [(6, 1.3), (7, 1.3), (-7, 1.3), (8, 2.5)])
def test_a_path_at_the_edge_warns_and_reports_its_error(doppler, factor):
    channel = Channel([1], [0], [doppler])
    with pytest.warns(UserWarning, match="cannot resolve Doppler indices up to"):
        estimate, error = measure_estimate(OTFS(), channel, 1e-4, abs(doppler))
    assert error / factor < estimate.error_power.mean() < error * factor


@pytest.mark.parametrize("doppler", [7, 8])
def test_data_aided_passes_that_fail_report_an_error_above_the_noise(doppler):
    with pytest.warns(UserWarning, match="cannot resolve"):
        estimate, error = measure_estimate(
            OTFS(), Channel([1], [0], [doppler]), 1e-4, doppler, frames=16, passes=2
        )
    assert 1e-3 < error < 10 * estimate.error_power.mean()


@pytest.mark.parametrize(
    ("channel", "options"),
    [
        (Channel([1], [0], [7]), {}),
        (Channel([0.95, 0.3], [0, 2], [1, -7]), {}),
        (Channel([0.8, 0.6], [0, 3], [1, 2]), {"max_delay": 1}),
        (Channel([1], [0], [50]), {"doppler_offset": 43}),
    ],
)
def test_a_path_outside_the_bounds_is_refused(channel, options):
    with pytest.raises(ValueError, match=r"does not explain 4 of 4 frame.*max_doppler = 5"):
        measure_estimate(OTFS(), channel, 1e-3, 5, **options)


def test_a_pilot_with_a_small_guard_warns_with_the_remedy():
    otfs, fading = OTFS(32, 32), Rayleigh(4, 3, 2, False, False)
    grid = np.full((32, 32), np.nan)
    grid[12:21, 13:20], grid[16, 16] = 0, 10 ** (18 / 20)
    with pytest.warns(UserWarning, match="data leaks.*csi='data-aided'"):
        pilot_only = sweep_with_pilot(otfs, fading, 18, grid.ravel(), frames=8)
    assert (
        sweep_with_pilot(otfs, fading, 18, grid.ravel(), "data-aided", 8).nmse
        < pilot_only.nmse / 30
    )


def test_a_sweep_on_workers_warns_its_caller_once():
    with warnings.catch_warnings(record=True, action="always") as caught:
        sweep_with_pilot(
            OTFS(8, 8), Channel([1, 1], [0, 0], [-3.5, 3.5]), [10, 30, 40], frames=40, workers=2
        )
    assert [(w.filename, "cannot resolve" in str(w.message)) for w in caught] == [(__file__, True)]


@pytest.mark.parametrize("max_doppler", [0.2, 5])
@pytest.mark.parametrize("snr_db", [-10, 12, 24, 40, 100])
def test_the_books_links_give_no_warning(max_doppler, snr_db):
    otfs, rng, noise_var = OTFS(), np.random.default_rng(1), 10 ** (-snr_db / 10)
    known, fading = cdid.embedded_pilot(otfs), Rayleigh(4, 3, max_doppler)
    _, y = transmit_frames(otfs, known, [fading.draw(otfs, rng) for _ in range(40)], noise_var, 40)
    cdid.estimate_channel(y, otfs, known, noise_var, max_doppler)
    sweep_with_pilot(otfs, fading, snr_db, frames=1)


@pytest.mark.parametrize("prefix", ["frame", "symbol"])
@pytest.mark.parametrize("pulse", ["rect", "rrc"])
@pytest.mark.parametrize("offset", [0, 50])
def test_any_prefix_and_a_satellites_offset_are_estimated(prefix, pulse, offset):
    otfs = OTFS(32, 8, pulse=pulse, pulse_span=2, prefix=prefix)
    channel = Channel([0.8, 0.6j], [0.4, 2.7], offset + np.array([-0.7, 0.5]))
    guard = 3 if pulse == "rect" else 9  # leakage would be predicted only on average over channels
    estimate, error = measure_estimate(otfs, channel, 1e-3, 0.75, 4, guard, doppler_offset=offset)
    assert error < 10**-2.5 * otfs.received_energy(channel)
    assert error / 2 < estimate.error_power.mean() < error * 2
    assert estimate.taps.values.shape[1] == (4 if pulse == "rect" else 10)
    x, y = transmit_frames(otfs, estimate.known, channel, 1e-3)
    np.testing.assert_allclose(cdid.detect(y, otfs, estimate, 1e-3, "lmmse").symbols[:, -1], x)


@dataclass(frozen=True)
class Satellite(Rayleigh):
    declared_offset: float = 50

    def draw_paths(self, otfs, rng):
        gains, delays, dopplers = super().draw_paths(otfs, rng)
        return gains, delays, dopplers + 50

    def doppler_offset(self, otfs):
        return self.declared_offset


@pytest.mark.parametrize("prefix", ["frame", "symbol"])
@pytest.mark.parametrize("csi", ["pilot", "data-aided"])
def test_a_sweep_on_a_satellite_link_estimates_as_well_as_on_the_ground(prefix, csi):
    run = partial(sweep_with_pilot, OTFS(prefix=prefix), snr_db=20, csi=csi)
    assert run(Satellite(4, 3, 0.75)).nmse == pytest.approx(run(Rayleigh(4, 3, 0.75)).nmse, 0.25)
    fixed = run(Channel([0.8, 0.6j], [0, 2], [49.25, 50.75]), frames=4)
    assert fixed.ber == 0 and fixed.nmse < 0.01


@pytest.mark.parametrize("highest", [2.8, 3.9, 4.41, -3.5])
def test_a_fixed_channels_shared_shift_does_not_change_the_nmse_on_either_side_of_the_limit(
    highest,
):
    run = partial(sweep_with_pilot, OTFS(32, 8), snr_db=20)
    shifted = run(Channel([0.8, 0.6j], [0, 2], [highest - 0.4, highest]))
    centred = run(Channel([0.8, 0.6j], [0, 2], [-0.2, 0.2]))
    assert shifted.ber == 0 and shifted.nmse == pytest.approx(centred.nmse, rel=0.3)


def test_a_pulses_tails_are_not_refused_as_a_path_outside_the_bounds():
    otfs = OTFS(constellation="64qam", pulse="rrc")
    channel = Channel([0.8, 0.6j], [0, 2.5], [-1.3, 4.2])
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert sweep_with_pilot(otfs, channel, 60).ber == 0
        estimate, error = measure_estimate(otfs, channel, 1e-6, 4.2, max_delay=2.5)
    assert all("data leaks" in str(each.message) for each in caught)
    assert error / 2 < estimate.error_power.mean() < error * 2
    with pytest.raises(ValueError, match="does not explain 4 of 4"):
        measure_estimate(otfs, channel, 1e-6, 2)


def test_a_model_that_misstates_its_dopplers_is_refused():
    with pytest.raises(ValueError, match=r"does not explain.*largest_doppler"):
        sweep_with_pilot(OTFS(), Satellite(4, 3, 0.75, declared_offset=48), 20)
