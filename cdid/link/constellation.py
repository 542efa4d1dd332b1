"""BPSK and square QAM, with Gray mapping and unit energy, processed one real axis at a time.

A `variance` is that of complex Gaussian noise. It has shape (frames, G), and symbol i of a frame
has the entry i % G. G is 1 for the whole frame, M for delay rows, or n for single symbols.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import erfc

from cdid._kernels import symbols as kernels
from cdid._validation import Array


def get_label_bits(width: int) -> Array:
    """Return the table whose row b holds the bits of the number b, most significant first."""
    return np.arange(2**width)[:, None] >> np.arange(width)[::-1] & 1


def compute_bit_llr(log_probabilities: Array) -> Array:
    """Return ln P(0)/P(1) for each bit, from the labels' log-probabilities (..., labels)."""
    width = log_probabilities.shape[-1].bit_length() - 1
    by_label = np.moveaxis(log_probabilities, -1, 0)
    llr = np.empty((*by_label.shape[1:], width))
    for index, is_one in enumerate(get_label_bits(width).T == 1):
        zero, one = np.logaddexp.reduce(by_label[~is_one]), np.logaddexp.reduce(by_label[is_one])
        llr[..., index] = zero - one
    return llr


@dataclass(frozen=True)
class Constellation:
    """`bits_per_axis` bits (1 to 4) on the real axis, and with two `axes` on the imaginary too."""

    bits_per_axis: int
    axes: int = 2

    @property
    def bits_per_symbol(self) -> int:
        return self.axes * self.bits_per_axis

    @cached_property
    def levels(self) -> Array:
        """The amplitudes on one axis, ascending."""
        count = 2**self.bits_per_axis
        odd_integers = np.arange(1.0 - count, count, 2)
        return odd_integers / np.sqrt(self.axes * np.mean(odd_integers**2))

    @cached_property
    def spacing(self) -> float:
        return float(self.levels[1] - self.levels[0])

    @cached_property
    def _gray_labels(self) -> Array:
        index = np.arange(len(self.levels))
        return index ^ (index >> 1)

    @cached_property
    def _levels_by_label(self) -> Array:
        return self.levels[np.argsort(self._gray_labels)]

    @cached_property
    def points(self) -> Array:
        """Every symbol, indexed by its bits: those of the real axis, then the imaginary."""
        levels = self._levels_by_label
        return (levels[:, None] + 1j * levels).ravel() if self.axes == 2 else levels + 0j

    def _select_axes(self, interleaved: Array) -> Array:
        """Drop the imaginary entries of an array (..., 2n) if they carry no bits."""
        return interleaved if self.axes == 2 else np.ascontiguousarray(interleaved[..., ::2])

    def _split_axes(self, symbols: Array) -> Array:
        """Return the amplitudes (..., axes * n) of symbols (..., n)."""
        amplitudes = self._select_axes(np.ascontiguousarray(symbols, dtype=complex).view(float))
        # A read-only array would make Numba compile each kernel a second time.
        return amplitudes if amplitudes.flags.writeable else amplitudes.copy()

    def _join_axes(self, amplitudes: Array) -> Array:
        return amplitudes.view(complex) if self.axes == 2 else amplitudes + 0j

    def _expand_groups(self, values: Array, symbol_count: int) -> Array:
        """Expand (..., G) to one value for each amplitude, unless G is 1."""
        if values.shape[-1] == 1:
            return values
        return np.tile(values.repeat(self.axes, axis=-1), symbol_count // values.shape[-1])

    def _find_nearest_levels(self, estimates: Array) -> Array:
        amplitudes = self._split_axes(estimates)
        indices = np.empty(amplitudes.size, int)
        kernels.find_nearest_levels(amplitudes.ravel(), self.spacing, len(self.levels), indices)
        return indices.reshape(amplitudes.shape)

    def modulate(self, level_indices: Array) -> Array:
        """Map level indices (..., 2n), real and imaginary interleaved, to symbols (..., n)."""
        return self._join_axes(self.levels.take(self._select_axes(level_indices)))

    def from_bits(self, bits: Array) -> Array:
        """Map bits (..., n * bits_per_symbol), most significant first, to symbols (..., n)."""
        width = self.bits_per_symbol
        labels = bits.reshape(*bits.shape[:-1], -1, width) @ 2 ** np.arange(width)[::-1]
        return self.points[labels.astype(int)]

    def decide(self, estimates: Array) -> Array:
        """Return the nearest symbol to each estimate."""
        return self._join_axes(self.levels.take(self._find_nearest_levels(estimates)))

    def decide_bits(self, estimates: Array) -> Array:
        """Return the bits (..., n * bits_per_symbol) of the nearest symbols."""
        bits_by_level = get_label_bits(self.bits_per_axis)[self._gray_labels]
        bits = bits_by_level.take(self._find_nearest_levels(estimates), axis=0)
        return bits.reshape(*estimates.shape[:-1], -1)

    def _compute_log_likelihoods(self, estimates: Array, variance: Array) -> Array:
        """Return each label's log-likelihood up to a constant, shape (labels, ..., axes * n)."""
        values = self._split_axes(estimates)
        variance = self._expand_groups(variance, estimates.shape[-1])
        return np.array([(2 * values - a) * (a / variance) for a in self._levels_by_label])

    def compute_llr(self, estimates: Array, variance: Array) -> Array:
        """Return the exact LLRs (..., n * bits_per_symbol) of the estimates' bits."""
        exponents = self._compute_log_likelihoods(estimates, variance)
        if self.bits_per_axis == 1:
            return exponents[0] - exponents[1]
        return compute_bit_llr(np.moveaxis(exponents, 0, -1)).reshape(*estimates.shape[:-1], -1)

    def compute_posterior(self, estimates: Array, variance: Array) -> tuple[Array, Array]:
        """Return (16)-(18): the means (frames, n), and each axis's variance (frames, axes * n)."""
        values = self._split_axes(estimates)
        precision = self._expand_groups(self.spacing**2 / variance, estimates.shape[-1])
        means, variances = np.zeros(values.shape), np.zeros(values.shape)
        precision = np.ascontiguousarray(precision)
        kernels.compute_posterior(
            values, precision, self.spacing, len(self.levels), means, variances
        )
        return self._join_axes(means), variances

    def compute_posterior_with_prior(
        self, estimates: Array, variance: Array, llr: Array
    ) -> tuple[Array, Array]:
        """As `compute_posterior`, for bits with the prior LLRs (frames, n * bits_per_symbol)."""
        if self.bits_per_axis == 1:  # the closed form of the general case below
            sign = np.tanh((self.compute_llr(estimates, variance) + llr) / 2)
            return self._join_axes(self._levels_by_label[0] * sign), (1 - sign**2) / self.axes
        llr_by_axis = llr.reshape(len(llr), -1, self.bits_per_axis)
        exponents = self._compute_log_likelihoods(estimates, variance)
        exponents -= np.tensordot(get_label_bits(self.bits_per_axis), llr_by_axis, (1, 2))
        probabilities = np.exp(np.maximum(exponents - exponents.max(axis=0), kernels.MIN_EXPONENT))
        probabilities /= probabilities.sum(axis=0)
        levels = self._levels_by_label[:, None, None]
        means = np.sum(probabilities * levels, axis=0)
        return self._join_axes(means), np.sum(probabilities * (levels - means) ** 2, axis=0)

    def count_bit_errors(self, estimates: Array, sent_indices: Array) -> Array:
        """Count each frame's bit errors, for estimates (frames, n) and indices (frames, 2n)."""
        values = self._split_axes(estimates)
        sent = np.ascontiguousarray(self._select_axes(sent_indices))
        errors = np.empty(len(sent))
        kernels.count_bit_errors(values, sent, self.spacing, len(self.levels), errors)
        return errors

    def compute_awgn_ber(self, variance: Array) -> Array:
        """Return the exact BER of nearest-symbol decisions, for a `variance` of any shape."""
        count, labels = len(self.levels), self._gray_labels
        distance = np.bitwise_count(labels[:, None] ^ labels).astype(float)
        # Crossing the k-th threshold above a level changes the bit errors by this much in total.
        steps = np.array([np.trace(np.diff(distance), offset=k) for k in range(count - 1)])
        thresholds = (np.arange(count - 1) + 0.5) * self.spacing
        tails = erfc(thresholds / np.sqrt(variance)[..., None])
        return (tails * steps).sum(axis=-1) / (count * self.bits_per_axis)


CONSTELLATIONS = {"bpsk": Constellation(1, axes=1), "qpsk": Constellation(1)} | {
    f"{4**bits}qam": Constellation(bits) for bits in (2, 3, 4)
}
