"""The LMMSE estimator (10)-(12) for a prior with a variance for each frequency bin.

With A = H^H H + diag(N0 / v), the posterior has the variances N0 diag(A^-1), and its mean differs
from the prior's by A^-1 H^H (q - H mean).
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.linalg import blas, lapack

from cdid._validation import Array, check_memory_limit
from cdid.detectors.lmmse import conjugate_gradient as cg
from cdid.detectors.lmmse.banded import BandedEstimator
from cdid.detectors.messages import MIN_VARIANCE, Message, Update
from cdid.link.taps import Taps

_EPSILON = np.finfo(float).eps
_MIN_PATH_POWER = 1e-4  # relative to the channel's; a weaker path is left outside the band
_MARGIN = 2  # Doppler bins on each side, beyond the two or three that a windowed path occupies
_MIN_DIAGONALS = 19  # a fractional Doppler index leaks as 1 / distance, even if it is small
_OVERLAP = 48  # bins that are repeated at each end of the band, in place of its wrap-around
_CHECKED_BINS = 12  # the innermost of those, which are compared with their originals
_OVERLAP_TOLERANCE = 0.1  # for the relative error of their variances; the error decays inwards

_to_frequency = partial(fft.fft, norm="ortho")
_to_time = partial(fft.ifft, norm="ortho")


def _compute_matched_residual(taps: Taps, received: Array, mean: Array) -> Array:
    """Return H^H (q - H mean), where q is the DFT of `received`."""
    return _to_frequency(taps.adjoint(received - taps.apply(_to_time(mean))))


def _find_null_bins(column_energies: Array) -> Array:
    """Return a mask of the columns of H that are zero to working precision."""
    return column_energies < 4 * _EPSILON * column_energies.max(axis=1, keepdims=True)


def _compute_gram(taps: Array, first: int) -> Array:
    """Return the lower triangle of H^H H from one frame's band of G, in O(n^2 L).

    Without Doppler it is diagonal, and is returned as a vector.
    """
    tap_count, n = taps.shape
    offsets = np.arange(1 - tap_count, tap_count)
    phases = np.exp(2j * np.pi / n * np.outer(np.arange(n), offsets))
    if (taps == taps[:, :1]).all():
        return np.abs(phases[:, tap_count - 1 :].conj() @ taps[:, 0]) ** 2
    by_column = np.array([np.roll(taps[d], -(first + d)) for d in range(tap_count)])
    diagonals = np.empty((len(offsets), n), complex)  # of G^H G
    for diagonal, offset in zip(diagonals, offsets, strict=True):
        low, high = max(offset, 0), tap_count + min(offset, 0)
        shifted = np.roll(by_column[low - offset : high - offset], -offset, axis=1)
        diagonal[:] = np.vecdot(by_column[low:high].T, shifted.T)
    skewed = phases @ (fft.fft(diagonals) / n)  # entry [b, k] is that of row b + k, column b
    return np.triu(sliding_window_view(skewed.ravel(), n)[:: n - 1][:n]).T


def _sum_off_diagonal_squares(matrix: Array, subscripts: str) -> Array:
    """Return the squared norms of the rows or columns of a Fortran array, without its diagonal."""
    diagonal, parts = matrix.diagonal().copy(), matrix.T.view(float)
    np.fill_diagonal(matrix, 0)
    sums = np.einsum(subscripts, parts, parts)
    np.fill_diagonal(matrix, diagonal)
    return sums.reshape(len(matrix), -1).sum(axis=1)


def _solve_dense(gram: Array, ridges: Array, target: Array) -> tuple[Array, Array, Array]:
    """Return A^-1 target, diag(A^-1) and the gains 1 - ridges * diag(A^-1).

    The gains are formed from the off-diagonal entries, so that large ridges do not cancel.
    """
    if gram.ndim == 1:
        inverse = 1 / (gram + ridges)
        return target * inverse, inverse, gram * inverse
    energies = gram.diagonal().real
    # A singular H^H H can round to an indefinite matrix, which diagonal loading repairs.
    for loading in (0, len(ridges) * _EPSILON * energies.max()):
        matrix = gram.copy("F")
        np.fill_diagonal(matrix, energies + (ridges + loading))
        factor, status = lapack.zpotrf(matrix, lower=True, overwrite_a=True, clean=False)
        if status == 0:
            break
    else:
        raise ValueError("the channel is singular to working precision at this noise_var")
    excesses = energies - _sum_off_diagonal_squares(factor, "ji,ji->i")
    inverse_pivots = factor.diagonal().real ** -2.0
    inverse, _ = lapack.ztrtri(factor, lower=True, overwrite_c=True)
    coupling = _sum_off_diagonal_squares(inverse, "ji,ji->j")
    shift = blas.ztrmv(inverse, blas.ztrmv(inverse, target, lower=True), lower=True, trans=2)
    return shift, inverse_pivots + coupling, excesses * inverse_pivots - ridges * coupling


class DenseEstimator:
    """An exact solver in O(n^3): a Cholesky factorization and a triangular inverse per frame."""

    def __init__(self, taps: Taps) -> None:
        self._taps = taps
        values, first = taps.to_band()
        self._grams = [_compute_gram(frame_values, first) for frame_values in values]
        energies = [gram if gram.ndim == 1 else gram.diagonal().real for gram in self._grams]
        self._nulls = _find_null_bins(np.array(energies))

    def estimate(self, received: Array, noise_var: float, prior: Message) -> Update:
        """Compute the posterior in the frequency domain from the `received` time samples."""
        targets, nulls = _compute_matched_residual(self._taps, received, prior.mean), self._nulls
        ridges = np.broadcast_to(noise_var / prior.variance, targets.shape)
        solutions = map(_solve_dense, self._grams, ridges, targets, strict=True)
        shift, diagonal, gain = map(np.array, zip(*solutions, strict=True))
        # A null bin holds only rounding error, which the extrinsic step would amplify by 1e10 / N0.
        shift[nulls], gain[nulls], diagonal[nulls] = 0, 0, 1 / ridges[nulls]
        return Update(prior, shift, noise_var * diagonal, gain)


def require_frame_prefix(block: int, size: int) -> None:
    """Refuse a prefix for each block, with which H is not close to a band."""
    if block < size:
        raise ValueError(
            "'type2-fast', or estimate(domain='frequency', method='cg'), cannot be used with "
            "prefix='symbol', where H is not close to a band matrix. Use the exact 'type2' for MN "
            "up to 4,096, or 'type2-row' or 'type2-damped' at any size."
        )


def _remove_doppler_offset(values: Array) -> Array:
    """Remove the mean Doppler shift from each frame's tap values. H^H H does not depend on it.

    Its fractional part is chosen to minimize the jump at the frame's edge, and so the leakage.
    """
    n = values.shape[2]
    step = np.vecdot(values[..., :-1], values[..., 1:]).sum(axis=1)
    fraction = np.angle(np.vecdot(values[..., 0], values[..., -1]) * step) / (2 * np.pi)
    offset = fraction + np.rint(n * np.angle(step) / (2 * np.pi) - fraction)
    return values * np.exp(-2j * np.pi / n * np.outer(offset, np.arange(n)))[:, None]


def _select_doppler_bins(power: Array) -> Array:
    """Return the shortest cyclic range of Doppler bins that holds a frame's paths and a margin."""
    n = len(power)
    path_bins = np.flatnonzero(power >= min(_MIN_PATH_POWER * power.sum(), power.max()))
    gaps = path_bins - np.append(path_bins[-1] - n, path_bins[:-1])
    first, count = path_bins[gaps.argmax()], n - gaps.max() + 1
    margin = max(_MARGIN, (_MIN_DIAGONALS - count) // 2)
    return np.arange(first - margin, first + count + margin)[:n] % n


def _sum_squares(matrices: Array) -> Array:
    """Return the squared norm of each column of each matrix."""
    return np.sum(matrices.real**2 + matrices.imag**2, axis=-2)


def _compute_column_energies(spectra: Array, dft: Array) -> Array:
    """Return the squared column norms of ``spectra.mT @ dft`` without forming that product."""
    return _sum_squares(np.linalg.qr(spectra.mT, mode="r") @ dft)


class DopplerBandEstimator:
    """A solver in O(n B^2) for n bins and a Doppler spread of B bins. One serves every SNR.

    A path shifts a bin by its Doppler index, so H is close to a cyclic band: its diagonal k is the
    DFT, over the delays, of the taps' Doppler spectra at k. The variances come from that band, with
    a first-order term for the leakage outside it. The means come from the true H, by preconditioned
    conjugate gradients.
    """

    def __init__(self, taps: Taps) -> None:
        frame_count, tap_count, n = taps.values.shape
        require_frame_prefix(taps.block, n)
        spectra = fft.fft(_remove_doppler_offset(taps.values), norm="forward")
        # A Hann window removes the leakage of strong paths, which could hide a weak one.
        windowed = 2 * spectra - np.roll(spectra, 1, axis=2) - np.roll(spectra, -1, axis=2)
        selected_bins = [_select_doppler_bins(power) for power in _sum_squares(windowed)]
        widths = np.array([len(bins) for bins in selected_bins])
        width = int(widths.max())
        check_memory_limit(
            f"the band of H for a Doppler spread of {width:,} bins",
            10 * frame_count * (n + 4 * width) * width,
            "Use 'type2-row' or 'type2-damped', whose cost does not depend on the Doppler spread.",
        )
        dft = np.exp(-2j * np.pi / n * np.outer(taps.delays, np.arange(n)))

        # Each band is moved to start on the main diagonal, which leaves H^H H unchanged.
        inside = np.zeros((frame_count, width, tap_count), complex)
        for frame, bins in enumerate(selected_bins):
            inside[frame, : len(bins)] = spectra[frame, :, bins]
            spectra[frame, :, bins] = 0
        self._taps = taps
        self._band = Taps((inside * dft.T[:width].conj()) @ dft, np.arange(width), n)
        # In a wide band, both copies of a bin could lack the same neighbors, and in a short frame
        # the correlation reaches around it. The comparison of the copies would miss either.
        self._can_overlap = (2 * widths <= _OVERLAP) & (n > 2 * _OVERLAP)
        self._extended_bins = np.arange(-_OVERLAP, n + _OVERLAP) % n
        extended = self._band.values.take(self._extended_bins, axis=2)
        extended_band = Taps(extended, self._band.delays, len(self._extended_bins))
        self._extended_estimator = BandedEstimator(extended_band, cyclic=False)
        self._has_long_delays = taps.span > _MIN_DIAGONALS
        self._preconditioner = BandedEstimator(self._band if self._has_long_delays else taps)

        self._leakage_energies = _compute_column_energies(spectra, dft)
        self._band_energies = _compute_column_energies(inside.mT, dft)
        self._nulls = _find_null_bins(self._band_energies + self._leakage_energies)
        profile = _sum_squares(spectra) + np.finfo(float).tiny
        self._leakage_filter = fft.rfft(profile / profile.sum(axis=1, keepdims=True)).conj()

    def estimate(self, received: Array, noise_var: float, prior: Message) -> Update:
        """Compute the posterior in the frequency domain from the `received` time samples."""
        prior_variance = np.broadcast_to(prior.variance, prior.mean.shape)
        ridges = noise_var / prior_variance
        targets = _compute_matched_residual(self._taps, received, prior.mean)
        shift, variance, gain = self._solve_band(targets, noise_var, prior_variance)
        precision = self._add_leakage(gain / variance, variance / prior_variance, noise_var)
        precision[self._nulls] = 0
        variance = 1 / (precision + 1 / prior_variance)
        update = Update(prior, shift, variance, precision * variance)

        # A residual r changes the shift by up to about r / ridge, and the extrinsic mean by that
        # over the gain. This error is measured against its bin's extrinsic variance and their mean.
        mean_ridge = ridges.mean(axis=1, keepdims=True)
        sensitivity = np.maximum(1 / mean_ridge, variance / noise_var)
        extrinsic_variance = 1 / np.maximum(precision, MIN_VARIANCE)
        weights = 1 / extrinsic_variance + 1 / extrinsic_variance.mean(axis=1, keepdims=True)
        weights *= (sensitivity * extrinsic_variance / variance) ** 2 * ~self._nulls
        shift += cg.solve(
            self._apply_gram,
            ridges,
            targets - self._apply_gram(shift) - ridges * shift,
            cg.MSE_TOLERANCE * targets.shape[1],
            weights,
            self._make_preconditioner(ridges, mean_ridge),
        )
        shift[self._nulls] = 0
        return update

    def _add_leakage(self, precision: Array, variance_ratio: Array, noise_var: float) -> Array:
        """Add to the band's extrinsic `precision` what each column of H gains from outside it.

        Energy e that leaks into a bin adds e / N0 times that bin's ratio of posterior to prior
        variance. That neglects the phases, and would fill in a null vector that the true H shares
        with the band. So it counts at most twice as much as energy within the band.
        """
        n = precision.shape[1]
        efficiency = fft.irfft(fft.rfft(variance_ratio) * self._leakage_filter, n) / noise_var
        with np.errstate(divide="ignore", invalid="ignore"):
            efficiency = np.fmin(efficiency, 2 * precision / self._band_energies)
        return precision + self._leakage_energies * np.maximum(efficiency, 0)

    def _apply_gram(self, vectors: Array) -> Array:
        return _to_frequency(cg.apply_gram(self._taps, _to_time(vectors)))

    def _solve_band(self, targets: Array, noise_var: float, variance: Array) -> list[Array]:
        """Return the shift, the posterior variance and the gain with the band in place of H.

        Correlation decays with the distance between bins, so an overlap at each end can replace
        the wrap-around. A frame is solved again as cyclic if its two copies of a bin disagree.
        """
        n, bins = targets.shape[1], self._extended_bins
        prior = Message(np.zeros((len(targets), len(bins)), complex), variance.take(bins, axis=1))
        extended = self._extended_estimator.estimate(targets.take(bins, axis=1), noise_var, prior)
        results = [field[:, _OVERLAP:-_OVERLAP].copy() for field in extended[1:]]
        copies = _OVERLAP + np.r_[-_CHECKED_BINS:0, n : n + _CHECKED_BINS]
        errors = np.abs(extended.variance[:, copies] / results[1][:, bins[copies]] - 1)
        is_accurate = np.all(errors < _OVERLAP_TOLERANCE, axis=1) & self._can_overlap
        frames = np.flatnonzero(~is_accurate)
        if len(frames):
            estimator = BandedEstimator(self._band._replace(values=self._band.values[frames]))
            prior = Message(np.zeros((len(frames), n), complex), variance[frames])
            cyclic = estimator.estimate(targets[frames], noise_var, prior)
            for result, field in zip(results, cyclic[1:], strict=True):
                result[frames] = field
        return results

    def _make_preconditioner(self, ridges: Array, mean_ridge: Array) -> Callable[[Array], Array]:
        """Approximate A^-1 by the true G with the mean ridge, or by the band if G's is wider."""
        if self._has_long_delays:
            return self._preconditioner.factorize(ridges)
        apply_inverse = self._preconditioner.factorize(mean_ridge)
        return lambda vectors: _to_frequency(apply_inverse(_to_time(vectors)))
