"""A sweep's frames, and what its receivers and bounds are told of them."""

import inspect
from dataclasses import dataclass
from functools import partial

import equations
import numpy as np
import pytest
from equations import links
from hypothesis import given
from scipy.stats import norm

import cdid
from cdid import OTFS, Channel, Rayleigh, analysis

FLAT = Channel([1], [0], [0])
run_sweep = partial(cdid.ber_sweep, precision=None, workers=1, progress=False)


def test_an_informed_receiver_counts_the_gain_errors_as_noise():
    otfs, channel, inputs = OTFS(4, 4), Channel([2, 1j], [0, 2], [0.3, -1]), []

    def record_inputs(frames):
        mean = frames.estimate(frames.prior).mean
        inputs.append((frames.matrix()[0], frames.r[0], mean[0]))
        return frames.to_dd(mean)

    for csi in ("perfect", "informed"):
        run_sweep(otfs, channel, record_inputs, 20, 1, 1, channel_nmse=0.02, csi=csi)
    (matrix, r, _), informed = inputs[0], inputs[-1][2]
    covariance = matrix @ matrix.conj().T + (0.01 + 0.02 * 5) * np.eye(16)
    np.testing.assert_allclose(informed, matrix.conj().T @ np.linalg.solve(covariance, r))


def test_only_the_uninformed_receiver_gets_worse_as_the_snr_rises():
    run = partial(run_sweep, OTFS(), Rayleigh(), "lmmse", [25, 40], 1, 200, channel_nmse=0.01)
    blind, informed = run().ber, run(csi="informed").ber
    assert informed[1] < informed[0] <= blind[0] < blind[1] / 2


@dataclass(frozen=True)
class Fourier(OTFS):
    def to_time(self, x):
        return np.fft.ifft(x, norm="ortho")

    def to_dd(self, r):
        return np.fft.fft(r, norm="ortho")


@pytest.mark.parametrize("kind", [OTFS, Fourier])
@given(link=links())
def test_the_bound_has_the_mean_energy_of_the_data_cells(kind, link):
    """Channels longer than M, and other transforms, take the cell-by-cell route."""
    otfs, channel, rng = link
    otfs = kind(otfs.M, otfs.N, otfs.cp_length, "qpsk", otfs.pulse, pulse_span=otfs.pulse_span)
    known = np.where(rng.random(otfs.size) < 0.4, 0, np.nan)
    known[0] = np.nan
    cells = (
        equations.make_zak_matrix(otfs).conj().T
        if kind is OTFS
        else otfs.to_time(np.eye(otfs.size))
    )
    energies = np.sum(np.abs(equations.make_time_matrix(otfs, channel) @ cells) ** 2, axis=0)
    expected = norm.sf(np.sqrt(energies[np.isnan(known)].mean()))
    assert run_sweep(otfs, channel, "mfb", 0, 1, 1, known=known).ber[0] == pytest.approx(expected)


def test_the_bound_lies_below_a_detector_when_the_known_cells_are_the_faded_ones():
    otfs, channel = OTFS(16, 8), Channel([0.7, -0.7j], [0, 0], [4, -4])
    table = run_sweep(
        otfs, channel, ["type2-damped", "mfb"], 8, 5, 400, known=cdid.embedded_pilot(otfs)
    )
    detector, bound = table.query("iteration == 5").itertuples()
    assert bound.ber < detector.ber_low


@dataclass(frozen=True)
class RareLongDelay(Rayleigh):
    """One draw in 100 has a delay past `longest_delay`, but within the prefix."""

    def draw_paths(self, otfs, rng):
        gains, delays, dopplers = super().draw_paths(otfs, rng)
        return gains, delays + 2 * (rng.random() < 0.01), dopplers


def test_a_delay_past_longest_delay_is_refused_in_any_frame():
    with pytest.raises(ValueError, match=r"RareLongDelay.draw_paths gave frame \d+ a delay of 2"):
        run_sweep(OTFS(8, 4), RareLongDelay(1, 0.5), "mfb", 10, 1, 2000)


class OneBitReceiver(OTFS):
    def transmit(self, *arguments):
        return np.sign(super().transmit(*arguments).view(float)).view(complex)


@pytest.mark.parametrize(
    "run",
    [
        partial(run_sweep, detectors="lmmse", snr_db=5),
        partial(cdid.generate_frames, snr_db=5, frame_count=2),
        partial(analysis.frame_errors, detectors="lmmse", snr_db=5),
        partial(analysis.trace, noise_var=1),
        partial(analysis.bias_evolution, noise_var=1),
        partial(analysis.predict, noise_var=1),
    ],
)
def test_an_overridden_transmit_is_refused(run):
    with pytest.raises(
        ValueError, match=r"override of OneBitReceiver\.transmit.*wrap the detector"
    ):
        run(OneBitReceiver(8, 4), FLAT)


def test_each_override_of_a_public_method_is_either_used_or_refused():
    used = ("to_time", "to_dd", "size", "get_constellation", "get_waveform")
    members = inspect.getmembers(OTFS, lambda m: callable(m) or isinstance(m, property))
    for name, _ in members:
        if not name.startswith("_") and name not in used:
            with pytest.raises(ValueError, match=rf"override of Mine\.{name}\."):
                run_sweep(type("Mine", (OTFS,), {name: None})(8, 4), FLAT, "lmmse", 5)
    with pytest.raises(ValueError, match=r"override of Mine\.draw\."):
        run_sweep(OTFS(8, 4), type("Mine", (Rayleigh,), {"draw": None})(), "lmmse", 5)
    subclasses = type("Mine", (OTFS,), {})(8, 4), type("Mine", (Rayleigh,), {})()
    assert len(run_sweep(*subclasses, "lmmse", 5, 1, 2)) == 1


TALL = OTFS(16, 4)


@pytest.mark.parametrize(
    "options",
    [
        {"sampling": "importance", "seed": 3},
        {"channel_nmse": 0.1, "csi": "informed", "known": cdid.zero_padding(TALL)},
        {"csi": "pilot", "known": cdid.embedded_pilot(TALL), "sampling": "importance"},
        {"code": cdid.ConvolutionalCode(TALL.bits_per_frame)},
    ],
)
def test_generate_frames_gives_the_frames_of_a_sweep(options):
    def detect(frames):
        return frames.to_dd(frames.estimate(frames.prior).mean)

    def detect_hard(frames):
        return cdid.Message(TALL.modulate(TALL.demodulate(detect(frames))), np.ones(1))

    link, known, code = (TALL, Rayleigh(3, 3, 0.5)), options.get("known"), options.get("code")
    expected = analysis.frame_errors(*link, detect_hard, 4, 1, 150, **options)["detect_hard"]
    errors = []
    for received, bits, symbols, weights in cdid.generate_frames(*link, 4, 150, **options):
        np.testing.assert_allclose(
            TALL.modulate(code.encode(bits) if code else bits, known), symbols
        )
        decided = TALL.demodulate(detect(received), known)
        if code:  # a QPSK point with variance 1 has LLRs of magnitude 2
            decided = code.decode(2 - 4.0 * decided)
        errors.append(weights * np.sum(decided != bits, axis=1))
    assert len(errors) > 1 and expected.any()
    np.testing.assert_array_equal(np.concatenate(errors), expected[:, 0])


def test_generate_frames_is_lazy_and_its_frames_differ_by_seed_and_number():
    batches = [next(cdid.generate_frames(TALL, Rayleigh(), 5, 10**10, seed)) for seed in (0, 1)]
    gains = [channel.gains for batch in batches for channel in batch.received.channels]
    noise = [b.received.r - b.received.apply(TALL.to_time(b.symbols)) for b in batches]
    for values in (gains, np.round(noise, 9)):
        assert len(np.unique(values)) == np.size(values)
    with pytest.raises(ValueError, match="'data-aided' needs a detector"):
        cdid.generate_frames(TALL, FLAT, 5, 1, known=cdid.embedded_pilot(TALL), csi="data-aided")
