"""Numbered random frames: their channels, symbols and noise, and what a receiver gets of them."""

import copy
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cdid._validation import Array, validate_float
from cdid.detectors.base import Detector, Output
from cdid.detectors.channel_estimation import ChannelEstimator, Fit
from cdid.detectors.received import Received, ReceiverState, scale_for_csi_error
from cdid.link.channel import Channel, Paths, draw_complex_normal
from cdid.link.fading import FadingModel
from cdid.link.otfs import OTFS, get_data_bit_index
from cdid.link.taps import Taps
from cdid.sweep.experiment import (
    ESTIMATION_PASSES,
    SNR_RANGE,
    Experiment,
    make_experiment,
    validate_frame_count,
)
from cdid.sweep.importance import UNIFORM_COUNT, Mixture


def _stack_paths(experiment: Experiment, draws: list[Any], frames: range) -> Paths:
    """Validate the path count, finiteness and delay range that `draw_paths` returned."""
    method = f"{type(experiment.fading).__name__}.draw_paths"
    if len(path_counts := {len(part) for draw in draws for part in draw}) > 1:
        raise ValueError(f"{method} must always return the same number of paths, got {path_counts}")
    paths = Paths(*map(np.array, zip(*draws, strict=True)))
    if not all(np.isfinite(part).all() for part in paths):
        raise ValueError(f"{method} returned a value that is not finite")
    longest = experiment.fading.longest_delay(experiment.otfs)
    if (invalid := (paths.delays < 0) | (paths.delays > longest)).any():
        raise ValueError(
            f"{method} gave frame {frames[np.argwhere(invalid)[0, 0]]:,} a delay of "
            f"{paths.delays[invalid][0]:g} samples; expected 0 to its longest_delay, {longest:g}"
        )
    return paths


class Batch:
    """Consecutive frames of an experiment, which all detectors and SNRs share.

    `symbols`, unit-variance `noise`, `paths` and `weights` have a row for each frame. The order of
    a frame's random draws is part of the checkpoint format.
    """

    def __init__(self, experiment: Experiment, frames: range) -> None:
        self.experiment, self.frames = experiment, frames
        otfs, fading = experiment.otfs, experiment.fading
        is_weighted = experiment.sampling == "importance"
        # Philox is a counter-based generator: each frame starts at a counter of its own.
        philox = np.random.Philox(experiment.seed)
        rng, state = np.random.Generator(philox), philox.state
        noise = np.empty((len(frames), 2 * otfs.size))
        raw_bits = np.empty((len(frames), math.ceil(otfs.size / 4)), "<u8")
        uniforms = np.empty((len(frames), UNIFORM_COUNT))
        draws, gain_errors = [], []
        for row, frame in enumerate(frames):
            state["state"]["counter"][3] = frame
            philox.state = state
            draws.append(fading.draw_paths(otfs, rng))
            raw_bits[row] = philox.random_raw(raw_bits.shape[1])
            rng.standard_normal(out=noise[row])
            if is_weighted:
                rng.random(out=uniforms[row])
            if experiment.channel_nmse:
                gain_errors.append(draw_complex_normal(rng, len(draws[-1][0])))
        self.noise = (noise * 0.5**0.5).view(complex)
        self._gain_errors = np.array(gain_errors)
        self._modulate(raw_bits.view(np.uint8))
        self._set_channels(_stack_paths(experiment, draws, frames), np.ones(len(frames)))
        self._mixture = Mixture(otfs, fading, self.paths, uniforms) if is_weighted else None

    def _modulate(self, random_bytes: Array) -> None:
        """Set `symbols`, from a coded `message` or from uncoded `level_indices`."""
        experiment, qam = self.experiment, self.experiment.otfs.get_constellation()
        if code := experiment.code:
            self.message = np.unpackbits(random_bytes, axis=1, count=code.k).astype(int)
            self.symbols = np.empty_like(self.noise)
            self.symbols[:, experiment.data_mask] = qam.from_bits(code.encode(self.message))
        else:
            self.level_indices = random_bytes[:, : 2 * experiment.otfs.size] & (len(qam.levels) - 1)
            self.symbols = qam.modulate(self.level_indices)
        if experiment.known is not None:
            np.copyto(self.symbols, experiment.known, where=~experiment.data_mask)

    def _set_channels(self, paths: Paths, weights: Array) -> None:
        self.paths, self.weights = paths, weights
        # Caches of what depends on the channels, by waveform or by noise variance.
        self._taps: dict[str, Taps] = {}
        self._receptions: dict[str, tuple[ReceiverState, Array]] = {}
        self._pilot_fits: dict[float, Fit] = {}
        self._data_energy: Array | None = None

    def sample_channels(self, noise_var: float) -> Batch:
        """Return the frames for this noise. Importance sampling draws channels for each SNR."""
        if self._mixture is None:
            return self
        # A coded frame fails only in a deeper fade: at an Eb/N0 about 6 dB lower.
        code, batch = self.experiment.code, copy.copy(self)
        coding_gain = 4 * code.n / code.k if code else 1
        batch._set_channels(*self._mixture.sample(noise_var / coding_gain))
        return batch

    def get_taps(self, waveform: str = "otfs") -> Taps:
        """Return the true channels."""
        if waveform not in self._taps:
            modulation = self.experiment.otfs.get_waveform(waveform)
            self._taps[waveform] = modulation.compute_taps(self.paths)
        return self._taps[waveform]

    def get_data_energy(self) -> Array:
        """Return each frame's mean received energy of a data symbol."""
        if self._data_energy is None:
            self._data_energy = _compute_data_energy(self.experiment, self.get_taps())
        return self._data_energy

    def get_pilot_fit(self, estimator: ChannelEstimator, r: Array, noise_var: float) -> Fit:
        """Return the estimate from the pilot alone, which all detectors at an SNR share."""
        if noise_var not in self._pilot_fits:
            self._pilot_fits = {noise_var: estimator.from_pilot(r, noise_var)}
        return self._pilot_fits[noise_var]

    def receive(self, noise_var: float, waveform: str = "otfs") -> Received:
        """Return the frames in this noise, with the true channels plus any `channel_nmse`."""
        experiment = self.experiment
        if waveform not in self._receptions:
            self._receptions[waveform] = self.make_reception(waveform, experiment.channel_nmse)
        state, noiseless = self._receptions[waveform]
        r = noiseless + math.sqrt(noise_var) * self.noise
        if experiment.csi == "informed":
            error_power = experiment.channel_nmse * experiment.fading.powers.sum()
            return scale_for_csi_error(state, r, noise_var, np.full(len(r), error_power))
        return Received(state, r, noise_var)

    def make_reception(self, waveform: str, nmse: float) -> tuple[ReceiverState, Array]:
        """Return a receiver's state, with gain errors of `nmse`, and its noiseless samples."""
        experiment, modulation = self.experiment, self.experiment.otfs.get_waveform(waveform)
        paths, taps = self.paths, self.get_taps(waveform)
        noiseless = taps.apply(modulation.transform.to_time(self.symbols))
        if nmse:
            gain_errors = np.sqrt(nmse * experiment.fading.powers) * self._gain_errors
            paths = paths._replace(gains=paths.gains + gain_errors)
            taps = modulation.compute_taps(paths)
        by_frame = list(zip(*paths, strict=True))
        known, code = experiment.known, experiment.code
        return ReceiverState(experiment.otfs, modulation, taps, by_frame, known, code), noiseless

    def count_bit_errors(self, output: Output, rows: slice = slice(None)) -> Array:
        """Return the wrong message bits of each frame, given a detector's `output` for `rows`."""
        experiment, qam = self.experiment, self.experiment.otfs.get_constellation()
        if code := experiment.code:
            llr = output.compute_llr(qam)
            decoded = code.decode(llr[:, get_data_bit_index(experiment.otfs, experiment.known)])
            return np.sum(decoded != self.message[rows], axis=1, dtype=float)
        decided, sent = output.decided, self.level_indices[rows]
        if experiment.known is not None:
            decided = decided.compress(experiment.data_mask, axis=1)
            sent = sent.compress(experiment.data_mask.repeat(2), axis=1)
        return qam.count_bit_errors(decided, sent)


def _compute_data_energy(experiment: Experiment, taps: Taps) -> Array:
    otfs, is_data = experiment.otfs, experiment.data_mask
    transform = otfs.get_waveform().transform
    if is_data.all():
        return taps.compute_energy()
    if transform.is_zak and taps.span <= otfs.M:
        # A cell is spread evenly over its delay row's samples, whose responses do not overlap.
        data_fractions = np.tile(is_data.reshape(-1, otfs.M).mean(axis=0), otfs.N)
        energies = np.abs(taps.values) ** 2 * data_fractions[taps.get_source_indices()]
        return np.sum(energies, axis=(1, 2)) / is_data.sum()
    total = otfs.size * taps.compute_energy()
    for cell in np.flatnonzero(~is_data).tolist():
        samples = transform.to_time(np.eye(1, otfs.size, cell, complex))
        total -= np.sum(np.abs(taps.apply(samples.repeat(len(total), axis=0))) ** 2, axis=1)
    return total / is_data.sum()


def generate_batches(
    experiment: Experiment, frames: range, detectors: Sequence[Detector]
) -> Iterator[Batch]:
    """Yield these frames in batches of a size that suits the detectors."""
    size = experiment.choose_batch_size(detectors)
    for start in range(0, len(frames), size):
        yield Batch(experiment, frames[start : start + size])


class FrameBatch(NamedTuple):
    """What `generate_frames` yields. The arrays have a row for each frame."""

    received: Received
    bits: Array
    symbols: Array
    weights: Array


def make_frame_batch(batch: Batch, noise_var: float) -> FrameBatch:
    """Return what was sent, and what the detectors get before any data-aided pass."""
    experiment, batch = batch.experiment, batch.sample_channels(noise_var)
    received = batch.receive(noise_var)
    if estimator := experiment.estimator:
        r = received.r.copy()
        received = estimator.make_received(estimator.from_pilot(r, noise_var), r, noise_var)
    otfs, known = experiment.otfs, experiment.known
    bits = batch.message if experiment.code else otfs.demodulate(batch.symbols, known)
    return FrameBatch(received, bits, batch.symbols, batch.weights)


def generate_frames(
    otfs: OTFS,
    fading: FadingModel | Channel,
    snr_db: float,
    frame_count: int,
    seed: int = 0,
    sampling: str = "plain",
    *,
    known: ArrayLike | None = None,
    csi: str = "perfect",
    channel_nmse: float = 0.0,
    code: Any = None,
) -> Iterator[FrameBatch]:
    """Yield the first `frame_count` frames of a sweep in batches, with what was sent.

    The other arguments are those of `ber_sweep`, at one SNR. ``csi="data-aided"`` is refused,
    since its channel estimate depends on the detector. Memory does not grow with `frame_count`.

    Yields
    ------
    received : Received
        What the sweep's detectors get for these frames. The OFDM detectors get the same bits,
        channels and noise with the OFDM waveform.
    bits : ndarray, shape (frames, bits)
        The bits whose errors a sweep counts: those of the data cells, or a `code`'s message.
    symbols : ndarray, shape (frames, MN)
        The DD vectors, with any known cells.
    weights : ndarray, shape (frames,)
        The importance weights, by which to multiply a frame's errors. 1 with plain sampling.

    Examples
    --------
    >>> otfs, flat = OTFS(), Channel(gains=[1], delays=[0], dopplers=[0])
    >>> batch = next(generate_frames(otfs, flat, snr_db=30, frame_count=4))
    >>> np.array_equal(otfs.demodulate(batch.received.y), batch.bits)
    True
    """
    experiment = make_experiment(otfs, fading, seed, sampling, known, csi, channel_nmse, code)
    if experiment.csi == "data-aided":
        raise ValueError("csi='data-aided' needs a detector; use csi='pilot' in generate_frames")
    noise_var = 10 ** (-validate_float("snr_db", snr_db, *SNR_RANGE) / 10)
    frames = range(validate_frame_count("frame_count", frame_count))
    check_pilot(experiment, noise_var)
    batches = generate_batches(experiment, frames, [])
    return (make_frame_batch(batch, noise_var) for batch in batches)


def check_pilot(experiment: Experiment, noise_var: float) -> None:
    """Try any channel estimator on the first frames, since a worker's warnings would be lost."""
    if estimator := experiment.estimator:
        r = next(generate_batches(experiment, range(16), [])).receive(noise_var).r.copy()
        estimator.check_pilot(r, noise_var, ESTIMATION_PASSES[experiment.csi])
