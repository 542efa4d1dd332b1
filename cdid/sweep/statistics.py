"""95% confidence intervals with the frame, not the bit, as the sample."""

from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, gammaincinv

from cdid._validation import Array
from cdid.sweep.importance import MAX_WEIGHT

THIN_FRAMES = 30
_MISSED_BURST_FACTOR = 4  # in typical frames; set by tests/benchmark/interval_coverage.py
_UNFADED_WEIGHT = 5


class Estimate(NamedTuple):
    """An error rate with its interval. Each field has an entry for each iteration."""

    rate: Array
    low: Array
    high: Array
    thin: Array

    def is_precise(self, precision: float) -> bool:
        """Return whether no iteration is thin, or has a relative half-width over `precision`."""
        is_narrow = (self.rate > 0) & (self.high - self.low <= 2 * precision * self.rate)
        return bool(np.all(is_narrow & ~self.thin))


def compute_binomial_interval(successes: Array, trials: int) -> tuple[Array, Array, Array]:
    """Return ``successes / trials`` and the ends of its Clopper-Pearson interval."""
    low = np.where(successes > 0, betaincinv(successes, trials - successes + 1, 0.025), 0)
    high = np.where(successes < trials, betaincinv(successes + 1, trials - successes, 0.975), 1)
    return successes / trials, low, high


def estimate_ber(sums: Array, frame_count: int, bit_count: int, is_analytic: bool) -> Estimate:
    """Return the Clopper-Pearson interval at the effective sample size (Korn and Graubard).

    That size is the number of independent bits that would give the variance seen between frames.
    With no errors, the BER is at most the upper limit on the fraction of errored frames. `sums`
    holds the errors, their squares and the errored frames. `bit_count` is a frame's, and
    `is_analytic` says that a frame's errors come from a closed form and not from drawn noise.
    """
    total, squares, errored_frames = sums
    ber = total / (frame_count * bit_count)
    with np.errstate(all="ignore"):
        frame_variance = np.maximum(squares - total**2 / frame_count, 0) / (frame_count - 1)
        # The effective numbers of wrong and of correct bits.
        error_count = ber**2 * (1 - ber) / (frame_variance / (frame_count * bit_count**2))
        # 0/0 is one frame, or a bound whose square underflows. That counts as one error.
        error_count = np.where(np.isnan(error_count) | (squares == 0), 1, error_count)
        # With drawn noise, the effective errors are at most the counted ones.
        limit = 1e12 if is_analytic else np.maximum(total, 1e-100)
        error_count = np.minimum(np.maximum(error_count, 1e-3), limit)
        correct_count = np.minimum(error_count * (1 - ber) / ber, 1e15)
        rescale = (
            ber * (error_count + correct_count) / error_count
        )  # 1, unless `correct_count` was capped
        low = betaincinv(error_count, correct_count + 1, 0.025) * rescale
        high = np.where(ber < 1, betaincinv(error_count + 1, correct_count, 0.975) * rescale, 1)
    high = np.where(ber > 0, high, -np.expm1(np.log(0.05) / frame_count))
    return Estimate(ber, np.where(ber > 0, low, 0), high, errored_frames < THIN_FRAMES)


def compute_gamma_interval(
    total: Array, squares: Array, frame_count: int, min_missed: float = 0
) -> tuple[Array, Array]:
    """Return the interval of a sum over frames, from a gamma distribution with its two moments.

    `total` and `squares` are the sums of the frames' values and of their squares. The upper end
    allows for one heavy frame that the run has missed, of value `min_missed` or more, since such a
    run is both too low and seemingly precise. Both ends are NaN where `total` is 0.
    """
    with np.errstate(all="ignore"):
        spread = (squares - total**2 / frame_count) * np.divide(frame_count, frame_count - 1)
        variance = np.fmax(spread, 4 * squares / frame_count)  # even if all frames were equal
        scale = variance / total
        missed = np.fmax(_MISSED_BURST_FACTOR * scale, min_missed)
        low = gammaincinv(total / scale, 0.025) * scale
        scale = (variance + missed**2) / (total + missed)
        return low, gammaincinv((total + missed) / scale, 0.975) * scale


def estimate_weighted_ber(
    sums: Array, frame_count: int, bit_count: int, is_analytic: bool
) -> Estimate:
    """Return the gamma interval of importance-weighted errors, for the arguments of `estimate_ber`.

    Channels without a fade are drawn less often than in a plain run. So with drawn noise, the
    missed frame has at least one bit error at their high weight.
    """
    total, squares, errored_frames = sums
    min_missed = 0 if is_analytic else _UNFADED_WEIGHT
    low, high = compute_gamma_interval(total, squares, frame_count, min_missed)
    has_errors, total_bits = squares > 0, frame_count * bit_count
    error_free_limit = -MAX_WEIGHT * np.expm1(np.log(0.05) / frame_count) * total_bits
    ends = total, np.where(has_errors, low, 0), np.where(has_errors, high, error_free_limit)
    rate, low, high = np.minimum(np.array(ends) / total_bits, 1)
    effective_frames = total**2 / np.where(has_errors, squares, np.inf)
    return Estimate(rate, low, high, np.minimum(effective_frames, errored_frames) < THIN_FRAMES)
