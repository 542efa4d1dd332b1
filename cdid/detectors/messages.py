"""Gaussian messages, and the arithmetic of passing them between domains."""

from typing import Any, NamedTuple

import numpy as np

from cdid._kernels.linalg import add_scaled_rows
from cdid._validation import Array

MIN_VARIANCE = 1e-10  # the floor of the DD posterior variance, and of the precision in (22)


class Message(NamedTuple):
    """A Gaussian distribution for each entry of each frame.

    Attributes
    ----------
    mean : ndarray, shape (frames, MN)
    variance : ndarray, shape (frames, 1), (frames, M) or (frames, MN)
        One for the frame, one for each delay row, or one for each entry. With G columns, entry i
        has the variance in column i mod G.
    """

    mean: Array
    variance: Array

    def without(self, prior: Message) -> Message:
        """Return the extrinsic message (24)-(25): this posterior with its `prior` divided out.

        For variances v and v0 and means m and m0, its variance is ``1 / (1/v - 1/v0)``, and its
        mean is that times ``m/v - m0/v0``. Where that variance is not positive, the posterior is
        returned instead.

        >>> posterior, prior = Message(np.array([[1.0]]), 0.5), Message(np.array([[0.0]]), 1.0)
        >>> [float(part.item()) for part in posterior.without(prior)]
        [2.0, 1.0]
        """
        # Near MIN_VARIANCE the ratio reflects the floor, and could make the mean diverge.
        is_valid = (self.variance < prior.variance) & (prior.variance > 2 * MIN_VARIANCE)
        scale = np.reciprocal(1.0 - np.where(is_valid, self.variance / prior.variance, 0.0))
        mean = _add_weighted(scale, self.mean, 1.0 - scale, prior.mean)
        return Message(mean, self.variance * scale)

    def mixed(self, last: Message, share: float | Array) -> Message:
        """Return the damped message ``share * self + (1 - share) * last``, in mean and variance."""
        variance = share * self.variance + (1 - share) * last.variance
        weight = np.full(np.shape(variance), share, float)
        return Message(_add_weighted(weight, self.mean, 1 - weight, last.mean), variance)


class Beliefs(NamedTuple):
    """A detector's output as a probability for each constellation point.

    Attributes
    ----------
    probabilities : ndarray, shape (frames, MN, len(otfs.points))
    """

    probabilities: Array


class Update(NamedTuple):
    """The change that the LMMSE estimator (10)-(12) makes to its prior.

    `shift` and `gain` are computed directly. Subtracting the prior from the posterior would lose
    half the digits when the prior variance is near `MIN_VARIANCE`.
    """

    prior: Message
    shift: Array  # posterior mean - prior mean
    variance: Array  # posterior variance
    gain: Array  # 1 - posterior variance / prior variance

    def to_posterior(self) -> Message:
        return Message(self.prior.mean + self.shift, self.variance)

    def to_extrinsic(self) -> Message:
        """Return the posterior with the prior divided out, (22)-(23)."""
        precision = self.gain / self.variance  # 1 / posterior variance - 1 / prior variance
        variance = np.reciprocal(np.maximum(precision, MIN_VARIANCE))
        mean = _add_weighted(
            variance / self.variance, self.shift, variance * precision, self.prior.mean
        )
        return Message(mean, variance)


def average_groups(values: Array, group_count: int) -> Array:
    """Average (frames, n) to (frames, group_count). Entry i belongs to group i mod group_count."""
    sums = np.add.reduce(values.reshape(len(values), -1, group_count), axis=1)
    return sums / (values.shape[1] // group_count)


def expand_groups(values: Array, size: int) -> Array:
    """Repeat the groups' values to shape (frames, size). One group is left to broadcasting."""
    return values if values.shape[1] in (1, size) else np.tile(values, size // values.shape[1])


def _add_weighted(a: Any, x: Any, b: Any, y: Any) -> Array:
    """Return a x + b y. The weights have one shape: that of a message's variance."""
    if np.ndim(a) != 2 or np.ndim(x) != 2:
        return a * x + b * y
    # The kernel saves a quarter of a frame's time, but does not check bounds.
    has_groups = len(a) == len(x) and x.shape[1] % a.shape[1] == 0
    if has_groups and x.shape == np.shape(y) and x.dtype == y.dtype == complex:
        result = np.empty(x.shape, complex)
        add_scaled_rows(a, x, b, y, result)
        return result
    return expand_groups(a, x.shape[1]) * x + expand_groups(b, x.shape[1]) * y
