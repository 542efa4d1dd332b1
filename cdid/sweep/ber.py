"""`ber_sweep`: bit error rates with intervals, over detectors and SNRs."""

import os
from collections.abc import Sequence, Sized
from contextlib import ExitStack
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike
from tqdm import tqdm

from cdid._validation import validate_bool, validate_float, validate_vector
from cdid.detectors.received import Received
from cdid.detectors.registry import Detectors, Iterations, assign_iterations, resolve_detectors
from cdid.link.channel import Channel
from cdid.link.fading import FadingModel
from cdid.link.otfs import OTFS
from cdid.sweep.accumulator import ErrorAccumulator, StoppingRule, make_stopping_rule
from cdid.sweep.bounds import DETECTORS_AND_BOUNDS
from cdid.sweep.checkpoint import Checkpoint, open_checkpoint
from cdid.sweep.counting import Point, concatenate_counts
from cdid.sweep.executor import Executor, open_executor
from cdid.sweep.experiment import SNR_RANGE, Experiment, make_experiment, validate_frame_count
from cdid.sweep.simulation import Batch, check_pilot, make_frame_batch

_SNR_COUNT_LIMIT = 10_000


def ber_sweep(
    otfs: OTFS,
    fading: FadingModel | Channel,
    detectors: Detectors,
    snr_db: float | Sequence[float] | None = None,
    iterations: Iterations = None,
    max_frames: int = 10_000,
    precision: float | None = 0.1,
    seed: int = 0,
    workers: int = 2,
    scheduler: str | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    *,
    ebn0_db: float | Sequence[float] | None = None,
    min_frames: int | None = None,
    same_frames: bool = False,
    sampling: str = "plain",
    known: ArrayLike | None = None,
    csi: str = "perfect",
    channel_nmse: float = 0.0,
    code: Any = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Simulate the bit error rate of each detector at each SNR.

    A frame's channel, bits and unit noise depend only on the seed, the link and the frame's
    number (and on the SNR, if importance sampling is on). So detectors meet the same frames, a
    short run is the start of a long one, and the number of workers changes no result.

    Parameters
    ----------
    otfs : OTFS
    fading : FadingModel or Channel
        A new channel for each frame, or one for all.
    detectors : list of str or callable, or a dict of them by label
        The detectors of `detect`, and the matched filter bounds "mfb" (with the energy really
        received) and "mfb-nominal" (with the sum of squared gains). "map-bound" is a lower bound on
        the optimal detector's BER, from the sampler of "gibbs" started at what was sent; it refuses
        a code. A callable takes a `Received`, and must treat each frame on its own. In a list, its
        label is its name.
    snr_db : list of float
        Es/N0 in dB, from -100 to 150.
    iterations : int, or a dict of them by label, optional
        By default each detector has its own count, as in `detect`.
    max_frames : int
        The most frames for one detector at one SNR.
    precision : float or None
        A point stops once the relative half-width of its interval is this small at every
        iteration. With None it runs exactly `max_frames`.
    seed : int
    workers : int
        Local processes, each with one BLAS thread.
    scheduler : str, optional
        The address of a Dask scheduler, to use in place of local workers.
    checkpoint : path, optional
        A file that keeps finished work. The same call resumes from it, also with other
        `detectors`, `snr_db`, `max_frames` or `precision`. A detector that you have changed since
        is refused. One that a later cdid has changed is computed anew, with a warning.
    ebn0_db : list of float
        In place of `snr_db`. Eb is the frame's energy, with any pilot, over its message bits. It
        leaves out the prefix, which would add 10 log10(1 + cp_length / MN) dB. With a prefix on
        each block, as OFDM has, that is 10 log10(1 + L / M), where L is cp_length, plus
        4 pulse_span - 2 for the "rrc" pulse.
    min_frames : int, optional
        No point stops sooner. By default 512, or `max_frames` if that is less, since a shorter run
        can miss rare outages and still look precise.
    same_frames : bool
        The detectors at an SNR stop together, when all have reached the precision.
    sampling : {"plain", "importance"}
        "importance" draws faded channels more often and weights them, which takes far fewer
        frames at a low BER. It needs Rayleigh gains, as `Rayleigh` and `StandardChannel` have.
    known : array_like, shape (MN,), optional
        A cell's value where the receiver knows it, and NaN where it carries data. Only data count.
    csi : {"perfect", "informed", "pilot", "data-aided"}
        With the first two the receiver is given the channel. With "pilot", `estimate_channel` finds
        it from the pilot in `known`, and with "data-aided" also from two passes of the detector.
        The bounds keep the true channel.
    channel_nmse : float
        The receiver's gains are off by Gaussian errors with this mean square, relative to each
        path's mean power. With ``csi="perfect"`` the detectors take these gains as exact, so their
        BER can rise with the SNR. With ``csi="informed"`` they add the errors' power to the noise
        variance. The bounds use the true gains.
    code : optional
        A `ConvolutionalCode`, or any object with `n`, `k`, ``encode(bits)`` from (frames, k) to
        (frames, n), and ``decode(llr)`` back. "type2-turbo" also needs ``refine(llr)``, the coded
        bits' posterior LLRs. A frame carries one codeword. Each iteration's LLRs, ln P(0)/P(1), are
        clipped at 30 and decoded, and the errors are those of the message bits. A bound is then
        simulated: it is the same code on a flat channel.
    progress : bool
        Show a progress bar. Its total assumes that no running point stops early.

    Returns
    -------
    pandas.DataFrame
        One row for each `detector`, `snr_db` and `iteration`, with `frames`, `bit_errors`, `ber`,
        its 95% interval `ber_low` to `ber_high`, and `errored_frames`. Then come `ebn0_db`, and
        the frame error rate `fer` from `fer_low` to `fer_high`. The rates are weighted and the
        two counts are not; for an uncoded bound they are expected values, and its `fer` is what
        independent errors would give. `thin` flags a point where fewer than 30 frames had errors:
        its interval may be wrong, and it does not stop early. `upper_bound` marks a point with no
        errors, of which only the upper ends say anything. With an estimated channel, `nmse` is its
        squared error over its energy, summed over frames. Last come `algorithm`, the built-in name
        of what ran under the label or else "custom", `is_bound` and `sampling`.

    Examples
    --------
    On a flat channel at 2 dB, the closed form for QPSK is 0.104.

    >>> flat = Channel(gains=[1], delays=[0], dopplers=[0])
    >>> table = ber_sweep(OTFS(), flat, ["lmmse", "mfb"], [2], iterations=1, precision=0.003,
    ...                   workers=1, progress=False)
    >>> table.ber.round(3).tolist()
    [0.104, 0.104]
    """
    experiment = make_experiment(otfs, fading, seed, sampling, known, csi, channel_nmse, code)
    rule = make_stopping_rule(min_frames, max_frames, precision)
    same_frames = validate_bool("same_frames", same_frames)
    progress = validate_bool("progress", progress)
    snrs = _validate_snrs(experiment, snr_db, ebn0_db)
    points = _make_points(experiment, detectors, snrs, iterations)

    with ExitStack() as stack:
        executor = stack.enter_context(open_executor(experiment, points, workers, scheduler))
        opened_checkpoint = open_checkpoint(stack, checkpoint, experiment, points)
        bar = stack.enter_context(tqdm(unit="frame", unit_scale=True, disable=not progress))
        accumulators = [
            ErrorAccumulator(experiment, point, opened_checkpoint.histories) for point in points
        ]
        _simulate_until_precise(accumulators, rule, same_frames, executor, opened_checkpoint, bar)
    return pd.concat([each.make_table() for each in accumulators], ignore_index=True)


def _validate_snrs(experiment: Experiment, snr_db: Any, ebn0_db: Any) -> list[float]:
    """Return the distinct values of Es/N0 in dB that either argument gives."""
    if (snr_db is None) == (ebn0_db is None):
        raise TypeError(f"give snr_db or ebn0_db, got {'neither' if snr_db is None else 'both'}")
    name, values = ("ebn0_db", ebn0_db) if snr_db is None else ("snr_db", snr_db)
    # Checked before the conversion to an array, which a huge range would not survive.
    if (
        isinstance(values, Sized)
        and getattr(values, "ndim", True)
        and len(values) > _SNR_COUNT_LIMIT
    ):
        raise ValueError(
            f"{name} may have at most {_SNR_COUNT_LIMIT:,} values, got {len(values):,}"
        )
    offset = experiment.snr_over_ebn0_db if snr_db is None else 0.0
    levels = validate_vector(name, values, float)
    return list(dict.fromkeys(validate_float(name, level, *SNR_RANGE) + offset for level in levels))


def _make_points(
    experiment: Experiment, detectors: Detectors, snrs: list[float], iterations: Iterations
) -> list[Point]:
    """Validate the detectors and their iterations, and pair each detector with each SNR."""

    def make_probe() -> Received:
        return make_frame_batch(Batch(experiment, range(1)), 10 ** (-min(snrs) / 10)).received

    by_label = resolve_detectors(detectors, DETECTORS_AND_BOUNDS)
    experiment.validate_detectors(by_label)
    check_pilot(experiment, 10 ** (-max(snrs) / 10))
    points = []
    for detector, count in assign_iterations(by_label, iterations, experiment.otfs, make_probe):
        detector.check_iteration_count(experiment.otfs, count)
        points += [Point(detector, snr, count) for snr in snrs]
    return points


def _simulate_until_precise(
    accumulators: list[ErrorAccumulator],
    rule: StoppingRule,
    same_frames: bool,
    executor: Executor,
    checkpoint: Checkpoint,
    bar: tqdm,
) -> None:
    """Advance the running points from one possible stop to the next, until all meet `rule`."""
    running, stop = accumulators, 0
    while running:
        stop = rule.get_next_stop(stop)
        # Points that resume from a checkpoint can start at different frames.
        by_start: dict[int, list[ErrorAccumulator]] = {}
        for accumulator in running:
            accumulator.skip_stored_frames(stop)
            by_start.setdefault(accumulator.frame_count, []).append(accumulator)
        finished = sum(accumulator.frame_count for accumulator in accumulators)
        bar.total = finished + sum(rule.max_frames - each.frame_count for each in running)
        bar.update(finished - bar.n)

        for start, group in by_start.items():
            keys = tuple(each.point.key for each in group)
            for task in executor.count_errors(keys, range(start, stop)):
                for accumulator, counts in zip(group, task, strict=True):
                    accumulator.add(counts)
                    bar.update(len(counts.weights))
                checkpoint.save_if_due()

        imprecise = [each for each in running if not rule.is_met(each)]
        open_snrs = {each.point.snr_db for each in imprecise}
        at_open_snrs = [each for each in running if each.point.snr_db in open_snrs]
        running = at_open_snrs if same_frames else imprecise
    bar.total = bar.n


def frame_errors(
    otfs: OTFS,
    fading: FadingModel | Channel,
    detectors: Detectors,
    snr_db: float,
    iterations: Iterations = None,
    frames: int = 100,
    seed: int = 0,
    workers: int = 1,
    *,
    scheduler: str | None = None,
    sampling: str = "plain",
    known: ArrayLike | None = None,
    csi: str = "perfect",
    channel_nmse: float = 0.0,
    code: Any = None,
    return_weights: bool = False,
) -> Any:
    """Return the bit errors that `ber_sweep` sums, shape (frames, iterations), in a dict by label.

    The arguments are those of `ber_sweep`, at one SNR. With importance sampling, each frame's
    errors are multiplied by its weight, so they too can go straight to `paired_ratio`. With
    `return_weights`, the result is a pair: that dict, and the weights, of shape (frames,).
    """
    experiment = make_experiment(otfs, fading, seed, sampling, known, csi, channel_nmse, code)
    return_weights = validate_bool("return_weights", return_weights)
    snr_db = validate_float("snr_db", snr_db, *SNR_RANGE)
    points = _make_points(experiment, detectors, [snr_db], iterations)
    bytes_per_frame = sum(40 * point.iterations + 96 for point in points)
    frame_count = validate_frame_count("frames", frames, bytes_per_frame=bytes_per_frame)

    with open_executor(experiment, points, workers, scheduler) as executor:
        tasks = list(executor.count_errors(tuple(executor.points), range(frame_count)))
    errors = {}
    for point, *parts in zip(points, *tasks, strict=True):
        counts = concatenate_counts(parts)
        errors[point.detector.name] = counts.errors * counts.weights[:, None]
    return (errors, counts.weights) if return_weights else errors
