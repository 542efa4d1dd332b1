"""The errors of each detector on numbered frames, and checks that other code reproduces them."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from cdid._system import limit_blas_threads
from cdid._validation import Array, warn
from cdid.detectors.base import Detector, Output
from cdid.sweep.bounds import Bound
from cdid.sweep.experiment import ESTIMATION_PASSES, Experiment
from cdid.sweep.simulation import Batch, generate_batches

type PointKey = tuple[str, float]  # a detector's label and an SNR


class Point(NamedTuple):
    """One detector at one SNR."""

    detector: Detector
    snr_db: float
    iterations: int

    @property
    def key(self) -> PointKey:
        return self.detector.name, self.snr_db


class FrameCounts(NamedTuple):
    """The results of some frames at one point. Each array has a row for each frame."""

    errors: Array  # (frames, iterations): wrong bits, or an uncoded bound's expected number
    mse: Array  # (frames, iterations): of the symbol estimates
    weights: Array
    tap_error: Array  # the squared error of an estimated channel, and otherwise 0
    tap_energy: Array

    @property
    def signatures(self) -> Array:
        """What the same code must reproduce, shape (frames, 3, iterations)."""
        return np.stack(np.broadcast_arrays(self.errors, self.mse, self.weights[:, None]), axis=1)


def concatenate_counts(parts: Iterable[FrameCounts]) -> FrameCounts:
    return FrameCounts(*map(np.concatenate, zip(*parts, strict=True)))


def _count_batch_errors(batch: Batch, point: Point, noise_var: float) -> FrameCounts:
    detector, experiment = point.detector, batch.experiment
    tap_error = tap_energy = np.zeros_like(batch.weights)
    if isinstance(detector, Bound):
        errors, mse = detector.count_errors(batch, noise_var, point.iterations)
        return FrameCounts(errors, mse, batch.weights, tap_error, tap_energy)

    received = batch.receive(noise_var, detector.waveform)
    if estimator := experiment.estimator:
        r, taps = received.r.copy(), batch.get_taps()
        fit = batch.get_pilot_fit(estimator, r, noise_var)
        for _ in range(ESTIMATION_PASSES[experiment.csi]):
            fit = estimator.refine(fit, r, noise_var, detector, point.iterations)
        received = estimator.make_received(fit, r, noise_var)
        difference = fit.taps.values.copy()  # the true delays are among the estimated ones
        difference[:, taps.delays - fit.taps.delays[0]] -= taps.values
        tap_error = fit.taps._replace(values=difference).compute_energy()
        tap_energy = taps.compute_energy()

    def measure_output(output: Output, rows: slice) -> tuple[Array, Array]:
        error = (output.mean - batch.symbols[rows]).view(float)
        return batch.count_bit_errors(output, rows), np.vecdot(error, error) / output.mean.shape[1]

    errors, mse = detector.run(received, point.iterations, measure_output)
    return FrameCounts(errors, mse, batch.weights, tap_error, tap_energy)


def count_errors(
    experiment: Experiment, points: Sequence[Point], frames: range
) -> list[FrameCounts]:
    """Return the counts of `frames` at each of `points`, computed in this process."""
    # After freeing a block this large, glibc keeps each batch's memory for the next one. Asking
    # the kernel for fresh pages would cost a quarter of the time.
    np.empty(30 << 20, np.uint8)
    parts: dict[PointKey, list[FrameCounts]] = {point.key: [] for point in points}
    by_snr: dict[float, list[Point]] = {}
    for point in points:
        by_snr.setdefault(point.snr_db, []).append(point)
    with limit_blas_threads():
        for drawn in generate_batches(experiment, frames, [point.detector for point in points]):
            for snr_db, snr_points in by_snr.items():
                noise_var = 10 ** (-snr_db / 10)
                batch = drawn.sample_channels(noise_var)
                for point in snr_points:
                    parts[point.key].append(_count_batch_errors(batch, point, noise_var))
    return [concatenate_counts(parts[point.key]) for point in points]


class Reference(NamedTuple):
    """The summed `signatures` that some frames gave at a point, in a checkpoint or the caller."""

    point: Point
    frames: range
    signature: Array  # (3, iterations). Checkpoint formats 1 and 2 hold only its first row.


def _compute_signatures(experiment: Experiment, point: Point, frames: range) -> Array:
    return count_errors(experiment, [point], frames)[0].signatures


def _is_close(actual: Array, expected: Array) -> bool:
    """Compare within the rounding errors by which machines differ."""
    return np.allclose(actual[: len(expected)], expected, rtol=1e-4, atol=1e-12, equal_nan=True)


def find_mismatch(experiment: Experiment, references: Iterable[Reference]) -> Reference | None:
    """Return the first of `references` that the code in this process does not reproduce."""
    for reference in references:
        signatures = _compute_signatures(experiment, reference.point, reference.frames)
        if not _is_close(signatures.sum(axis=0), reference.signature):
            return reference
    return None


def check_reproducible(experiment: Experiment, mismatch: Reference) -> bool:
    """Return whether a detector repeats its own results on a frame, and warn if it does not."""
    point, start = mismatch.point, mismatch.frames.start
    alone = _compute_signatures(experiment, point, range(start, start + 1))
    in_batch = _compute_signatures(experiment, point, range(start, start + 4))
    if _is_close(alone[0], in_batch[0]):
        return True
    warn(
        f"detector {point.detector.name!r} gives different estimates each time on a frame, so "
        "cdid cannot check that a checkpoint or a worker has the same code. It draws random "
        "numbers, keeps a state, couples the frames of a batch, or magnifies rounding errors."
    )
    return False
