"""A point's running sums, its rows of the table, and the rule that stops it."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from cdid import __version__
from cdid._validation import Array, validate_int, validate_positive
from cdid.link.fading import FixedChannel
from cdid.sweep import statistics
from cdid.sweep.bounds import MatchedFilterBound
from cdid.sweep.counting import FrameCounts, Point, PointKey
from cdid.sweep.experiment import Experiment, validate_frame_count

# A shorter run can look precise while it has missed frames as rare as 1 in 200, such as outages.
_DEFAULT_MIN_FRAMES = 512
_REFERENCE_COUNT = 6


class StoppingRule(NamedTuple):
    min_frames: int
    max_frames: int
    precision: float | None

    def get_next_stop(self, frame_count: int) -> int:
        """Return the next frame count after this one at which a point may stop."""
        return min(get_next_boundary(max(frame_count, self.min_frames - 1)), self.max_frames)

    def is_met(self, accumulator: ErrorAccumulator) -> bool:
        """Return whether a point may stop, given that it has at least `min_frames`."""
        if self.precision is None or accumulator.frame_count == self.max_frames:
            return True
        return accumulator.estimate_ber().is_precise(self.precision)


def make_stopping_rule(
    min_frames: int | None, max_frames: int, precision: float | None
) -> StoppingRule:
    """Validate these arguments of `ber_sweep`."""
    if precision is None:
        max_frames = validate_frame_count("with precision=None, max_frames", max_frames)
    else:
        max_frames = validate_int("max_frames", max_frames, 1)
        precision = validate_positive("precision", precision, 1)
    if min_frames is None:
        min_frames = min(_DEFAULT_MIN_FRAMES, max_frames)
    if (min_frames := validate_frame_count("min_frames", min_frames, 0)) > max_frames:
        raise ValueError(
            f"min_frames must be at most max_frames = {max_frames:,}, got {min_frames}"
        )
    return StoppingRule(max_frames if precision is None else min_frames, max_frames, precision)


def get_next_boundary(frame_count: int) -> int:
    """Return the next frame count at which a point may stop.

    These are 8 frames apart up to 128, and from there divide each doubling into 8 steps. They
    depend on nothing else, so neither workers nor interruptions can move a stop.
    """
    step = max(8, 1 << max(frame_count.bit_length() - 4, 0))
    return (frame_count // step + 1) * step


class Sums(NamedTuple):
    """What is summed over frames, for each iteration. With plain sampling the weights are 1."""

    weighted_errors: Array
    weighted_error_squares: Array
    errored_frames: Array
    bit_errors: Array
    weighted_errored_frames: Array
    weighted_errored_frame_squares: Array
    weighted_tap_error: Array
    weighted_tap_energy: Array


@dataclass
class PointHistory:
    """What a checkpoint keeps of a point."""

    sums: dict[int, Array] = field(default_factory=dict)  # the `Sums` of the first k frames, by k
    signatures: dict[range, Array] = field(default_factory=dict)  # of the worst frames, worst first
    version: str = __version__  # the last release of cdid that reproduced the signatures

    @property
    def iterations(self) -> int:
        return next(iter(self.sums.values())).shape[1]

    def extend(self, start: int, terms: Sums, signatures: Array) -> None:
        """Add the frames from `start` on, and keep the sums at each boundary and at the end."""
        stacked = np.stack(np.broadcast_arrays(*terms), axis=1)
        initial = self.sums.get(start, np.zeros(stacked.shape[1:]))
        # Summed frame by frame, the rounding is the same however the work was split.
        running = np.cumsum(np.concatenate([initial[None], stacked]), axis=0)
        frame_count, stop = start, start + len(stacked)
        while frame_count < stop:
            frame_count = min(get_next_boundary(frame_count), stop)
            self.sums[frame_count] = running[frame_count - start].copy()
        if start and get_next_boundary(start - 1) != start:
            del self.sums[start]

        # The frames with the most errors, and then the largest MSE, best reveal a changed detector.
        worst_rows = np.lexsort((-signatures[:, 1, -1], -signatures[:, 0, -1]))[:_REFERENCE_COUNT]
        for row in worst_rows.tolist():
            self.signatures[range(start + row, start + row + 1)] = signatures[row].copy()
        ranked = sorted(self.signatures.items(), key=lambda item: (-item[1][:2, -1]).tolist())
        self.signatures = dict(ranked[:_REFERENCE_COUNT])


type Histories = dict[PointKey, PointHistory]


class ErrorAccumulator:
    """The first `frame_count` frames of a point. Its entry in `histories` may hold more."""

    def __init__(self, experiment: Experiment, point: Point, histories: Histories) -> None:
        self.point, self.frame_count = point, 0
        self._experiment = experiment
        self._history = histories.setdefault(point.key, PointHistory())
        # Any uncoded bound gives a frame's expected errors. A matched filter bound's have a closed
        # form, so on a fixed channel they are the same in all frames.
        self._has_expected_errors = point.detector.is_bound and not experiment.code
        self._is_analytic = isinstance(point.detector, MatchedFilterBound) and not experiment.code
        self._is_exact = self._is_analytic and isinstance(experiment.fading, FixedChannel)

    def skip_stored_frames(self, limit: int) -> None:
        """Take as many frames from the history as it has, up to `limit`."""
        self.frame_count = max((count for count in self._history.sums if count <= limit), default=0)

    def add(self, counts: FrameCounts) -> None:
        errors, weights = counts.errors, counts.weights[:, None]
        errored = errors > 0
        if self._has_expected_errors:  # the probability of any error, if the bits are independent
            bit_count = self._experiment.bit_count
            errored = -np.expm1(bit_count * np.log1p(-errors / bit_count))
        bit_terms, frame_terms = weights * errors, weights * errored
        taps = weights * counts.tap_error[:, None], weights * counts.tap_energy[:, None]
        terms = Sums(bit_terms, bit_terms**2, errored, errors, frame_terms, frame_terms**2, *taps)
        self._history.extend(self.frame_count, terms, counts.signatures)
        self.frame_count += len(errors)

    def estimate_ber(self) -> statistics.Estimate:
        is_weighted = self._experiment.sampling == "importance"
        estimate = statistics.estimate_weighted_ber if is_weighted else statistics.estimate_ber
        sums = self._history.sums[self.frame_count][:3]
        ber = estimate(sums, self.frame_count, self._experiment.bit_count, self._is_analytic)
        if self._is_exact:
            return ber._replace(low=ber.rate, high=ber.rate, thin=np.zeros_like(ber.thin))
        return ber

    def _estimate_fer(self, sums: Sums) -> tuple[Array, Array, Array]:
        if self._is_exact:
            return (sums.errored_frames / self.frame_count,) * 3
        if self._experiment.sampling == "plain":
            return statistics.compute_binomial_interval(sums.errored_frames, self.frame_count)
        rows = np.array(
            [sums.weighted_errored_frames, sums.weighted_errored_frame_squares, sums.errored_frames]
        )
        return statistics.estimate_weighted_ber(rows, self.frame_count, 1, self._is_analytic)[:3]

    def make_table(self) -> pd.DataFrame:
        """Return the point's rows of the table that `ber_sweep` documents."""
        experiment, (detector, snr_db, iterations) = self._experiment, self.point
        sums, ber = Sums(*self._history.sums[self.frame_count]), self.estimate_ber()
        columns = {
            "detector": detector.name,
            "snr_db": snr_db,
            "iteration": np.arange(1, iterations + 1),
            "frames": self.frame_count,
            "bit_errors": sums.bit_errors,
            "ber": ber.rate,
            "ber_low": ber.low,
            "ber_high": ber.high,
            "errored_frames": sums.errored_frames,
            "thin": ber.thin,
            "upper_bound": sums.bit_errors == 0,
            "ebn0_db": round(snr_db - experiment.snr_over_ebn0_db, 12) + 0.0,  # never -0.0
            **dict(zip(("fer", "fer_low", "fer_high"), self._estimate_fer(sums), strict=True)),
        }
        if experiment.estimator:
            columns["nmse"] = sums.weighted_tap_error / np.maximum(sums.weighted_tap_energy, 1e-300)
        return pd.DataFrame(columns).assign(
            algorithm=detector.algorithm, is_bound=detector.is_bound, sampling=experiment.sampling
        )
