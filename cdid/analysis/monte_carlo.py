"""Monte Carlo measurements of a detector's messages, for comparison with the theory."""

from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np
import pandas as pd

from cdid._system import limit_blas_threads
from cdid._validation import Array, check_memory_limit, validate_type
from cdid.analysis.statistics import mean_interval
from cdid.detectors.base import Detector, Output, validate_noise_var
from cdid.detectors.cross_domain import CrossDomain
from cdid.detectors.messages import average_groups
from cdid.detectors.registry import OneDetector, assign_iterations, resolve_detector
from cdid.link.channel import Channel
from cdid.link.fading import FadingModel
from cdid.link.otfs import OTFS
from cdid.sweep.experiment import Experiment, make_experiment, validate_frame_count
from cdid.sweep.simulation import Batch, generate_batches


@dataclass(frozen=True)
class Trace:
    """The result of `trace`. Each array but `bin_variances` has shape (frames, iterations).

    `prior_error`, `negative_share` and `bin_variances` are internal to CDID's loop, and are None
    for any other detector, such as your own.

    Attributes
    ----------
    believed : ndarray
        The detector's estimated variance of x-bar, averaged over a frame.
    squared_error : ndarray
        The true mean squared error of x-bar.
    prior_error : ndarray
        The true mean squared error of z-bar, the prior mean of the LMMSE step.
    bit_errors : ndarray
    negative_share : ndarray
        The fraction of the variances (24) that are not positive. It is 0 for "type1", which has no
        such step.
    bin_variances : ndarray, shape (iterations, MN)
        For the first frame, the output variance of the LMMSE step in each frequency bin, or in each
        time sample for "type2-time" and "type2-row".
    """

    believed: Array
    squared_error: Array
    prior_error: Array | None
    bit_errors: Array
    negative_share: Array | None
    bin_variances: Array | None


def _prepare_detector(
    experiment: Experiment, detector: OneDetector, noise_var: float, iterations: int | None
) -> tuple[Detector, int]:
    """Validate `detector` and `noise_var`, and return the detector with its iteration count."""
    resolved = resolve_detector(detector, experiment.link_config)
    make_probe = partial(Batch(experiment, range(1)).receive, validate_noise_var(noise_var))
    return assign_iterations({resolved.name: resolved}, iterations, experiment.otfs, make_probe)[0]


def _compute_mean_square(values: Array) -> Array:
    return np.mean(np.abs(values) ** 2, axis=-1)


def _measure_output(batch: Batch, output: Output, rows: slice = slice(None)) -> list[Array]:
    """Return the estimated variance, the squared error and the bit errors of each frame."""
    qam = batch.experiment.otfs.get_constellation()
    return [
        output.variance.mean(axis=1),
        _compute_mean_square(output.mean - batch.symbols[rows]),
        qam.count_bit_errors(output.decided, batch.level_indices[rows]),
    ]


def _trace_loop(
    batch: Batch, detector: CrossDomain, noise_var: float, iterations: int
) -> tuple[Array, Array]:
    """Return the first five fields of a `Trace`, stacked, and its `bin_variances`."""
    frames = batch.receive(noise_var)
    sent = frames.to_time(batch.symbols)
    if detector.grouping == "bin":
        sent = np.fft.fft(sent, norm="ortho")
    steps, bin_variances = [], []
    for prior, estimate, dd in islice(detector.exchange(frames), iterations):
        variance, mse, bit_errors = _measure_output(batch, Output(dd.mean, dd.variance, dd.mean))
        prior_error = _compute_mean_square(prior.mean - sent)
        posterior = frames.posterior(dd, by_symbol=detector.grouping == "row")
        posterior_variance = average_groups(posterior.variance, dd.variance.shape[1])
        is_negative = (posterior_variance >= estimate.variance) & detector.extrinsic
        steps.append([variance, mse, prior_error, bit_errors, is_negative.mean(axis=1)])
        bin_variances.append(np.resize(estimate.variance[0], frames.otfs.size))
    return np.stack(steps, axis=-1), np.array(bin_variances)


def trace(
    otfs: OTFS,
    fading: FadingModel | Channel,
    noise_var: float,
    detector: OneDetector = "type2",
    iterations: int | None = None,
    frames: int = 100,
    seed: int = 0,
) -> Trace:
    """Run a detector on the frames that `ber_sweep` uses for this seed, and measure each frame.

    Parameters
    ----------
    otfs : OTFS
    fading : FadingModel or Channel
    noise_var : float
    detector : str or callable
        A name or a detector of your own, as for `cdid.detect`.
    iterations : int, optional
        By default, the detector's own count.
    frames, seed : int

    Returns
    -------
    Trace

    Examples
    --------
    >>> flat = Channel([1], [0], [0])
    >>> result = trace(OTFS(), flat, 0.1, "type2-averaged", iterations=1)
    >>> round(float(result.believed.mean()), 3), round(float(result.squared_error.mean()), 2)
    (0.1, 0.1)
    """
    experiment = make_experiment(otfs, fading, seed)
    resolved, iterations = _prepare_detector(experiment, detector, noise_var, iterations)
    frames = validate_frame_count("frames", frames, 1, 80 * iterations)
    batches = generate_batches(experiment, range(frames), [resolved])
    with limit_blas_threads():
        if isinstance(resolved, CrossDomain):
            description = f"the bin_variances of {iterations:,} iterations"
            check_memory_limit(description, iterations * otfs.size // 2, "Use fewer iterations.")
            first, bin_variances = _trace_loop(next(batches), resolved, noise_var, iterations)
            others = [_trace_loop(batch, resolved, noise_var, iterations)[0] for batch in batches]
            fields = np.concatenate([first, *others], axis=1)
            return Trace(*fields, bin_variances=bin_variances)  # type: ignore[misc]
        parts = []
        for batch in batches:
            received = batch.receive(noise_var, resolved.waveform)
            parts.append(resolved.run(received, iterations, partial(_measure_output, batch)))
    variance, mse, bit_errors = map(np.concatenate, zip(*parts, strict=True))
    return Trace(variance, mse, None, bit_errors, None, None)


def _measure_error_moments(
    experiment: Experiment, detector: Detector, noise_var: float, iterations: int, trials: range
) -> Array:
    """Return the mean squared error and the squared mean error, shape (2, iterations).

    Each of the frames numbered `trials` keeps its own noise, and sends the first one's symbols.
    """
    x = Batch(experiment, trials[:1]).symbols
    error_sum, square_sum = np.zeros((iterations, x.size), complex), np.zeros(iterations)
    for batch in generate_batches(experiment, trials, [detector]):
        batch.symbols[:] = x
        frames = batch.receive(noise_var, detector.waveform)
        (errors,) = detector.run(frames, iterations, lambda output, _: [output.mean - x])
        error_sum += errors.sum(axis=0)
        square_sum += _compute_mean_square(errors).sum(axis=0)
    return np.array([square_sum / len(trials), _compute_mean_square(error_sum / len(trials))])


def bias_evolution(
    otfs: OTFS,
    channel: Channel,
    noise_var: float,
    detector: OneDetector = "type2",
    iterations: int | None = None,
    frames: int = 4,
    trials: int = 32,
    seed: int = 0,
) -> pd.DataFrame:
    """Measure the paper's bias: send each of `frames` vectors x through `trials` noise draws.

    Parameters
    ----------
    otfs : OTFS
    channel : Channel
    noise_var : float
    detector : str or callable
        Any detector of `detect`.
    iterations : int, optional
        By default, the detector's own count.
    frames, trials : int
        At least 2.
    seed : int

    Returns
    -------
    pandas.DataFrame
        One row for each `iteration`, with values per symbol. `uncorrected` is the square of the
        trials' mean error. It exceeds the squared bias by `noise_floor`, the variance divided by
        `trials`. `squared_bias` is the difference, which can be negative, with a 95% interval over
        frames from `bias_low` to `bias_high`. `squared_error` is the MSE.

    Examples
    --------
    On a flat channel with N0 = 1, Type-I's first estimate is y/2, so its squared bias is 1/4.

    >>> table = bias_evolution(OTFS(), Channel([1], [0], [0]), 1, "type1", iterations=1)
    >>> table.squared_bias.round(2).tolist()
    [0.25]
    """
    experiment = make_experiment(otfs, validate_type("channel", channel, Channel), seed)
    resolved, iterations = _prepare_detector(experiment, detector, noise_var, iterations)
    frames = validate_frame_count("frames", frames, 2, 200 + 32 * iterations)
    trials = validate_frame_count("trials", trials, 2)
    entry_count = 3 * iterations * otfs.size * min(experiment.choose_batch_size([resolved]), trials)
    check_memory_limit(f"the errors of {iterations:,} iterations", entry_count, "Use fewer.")
    groups = (range(k * trials, (k + 1) * trials) for k in range(frames))
    measure = partial(_measure_error_moments, experiment, resolved, noise_var, iterations)
    with limit_blas_threads():
        squared_error, uncorrected = np.stack([measure(group) for group in groups], axis=1)
    noise_floor = (squared_error - uncorrected) / (trials - 1)
    bias, low, high = mean_interval(uncorrected - noise_floor)
    columns = {
        "iteration": np.arange(1, iterations + 1),
        "squared_error": squared_error.mean(axis=0),
        "uncorrected": uncorrected.mean(axis=0),
        "noise_floor": noise_floor.mean(axis=0),
        "squared_bias": bias,
        "bias_low": low,
        "bias_high": high,
    }
    return pd.DataFrame(columns)
