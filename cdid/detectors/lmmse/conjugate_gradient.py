"""The LMMSE estimator (10)-(12) for a prior with one variance v, from products with G and G^H.

With the ridge N0/v, conjugate gradients solve (G^H G + ridge I) shift = G^H (r - G mean). The gain
is the mean of lambda / (lambda + ridge) over the eigenvalues of G^H G, by Lanczos quadrature.
"""

import math
from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from cdid._validation import Array
from cdid.detectors.messages import Message, Update
from cdid.link.taps import Taps
from cdid.link.transforms import make_probe_vectors

MAX_STEPS = 10_000
MSE_TOLERANCE = 1e-4  # the fraction by which stopping early may raise the estimate's MSE
_QUADRATURE_TOLERANCE = 3e-3  # the relative error of the gain, and of 1 - gain
_PROBE_ENTRIES = 24_000  # a small frame takes several probes, with about this many samples in all


def apply_gram(taps: Taps, vectors: Array) -> Array:
    """Return G^H G times each row of `vectors`."""
    return taps.adjoint(taps.apply(vectors))


@lru_cache(2)
def _make_probes(n: int, entry_count: int) -> Array:
    """Return P frequency shifts of a random probe. They cancel all but 1/P of its error terms."""
    count = min(entry_count // n | 1, n)
    shifts = np.exp(2j * np.pi / count * np.outer(np.arange(count), np.arange(n)))
    return make_probe_vectors(1, n) * shifts / math.sqrt(count * n)


def _make_convergence_error(ridge: float) -> ValueError:
    return ValueError(
        f"conjugate gradients did not converge in {MAX_STEPS:,} steps, since the channel has deep "
        f"nulls and N0/v is only {ridge:.1e}. Use a lower SNR, "
        "or an exact detector: 'type2-damped' or 'type2'."
    )


class Spectrum:
    """The eigenvalues of one frame's G^H G, as the tridiagonal matrix of the Lanczos method.

    Its diagonal `alphas` and off-diagonal `betas` are extended on demand.
    """

    def __init__(self, taps: Taps, entry_count: int = _PROBE_ENTRIES) -> None:
        self._taps = taps
        self._previous = self._vector = _make_probes(taps.values.shape[2], entry_count)
        self.alphas: list[float] = []
        self.betas: list[float] = []

    def extend(self) -> None:
        """Run one Lanczos step."""
        product = apply_gram(self._taps, self._vector)
        if self.betas:
            product -= self.betas[-1] * self._previous
        alpha = float(np.vdot(self._vector, product).real)
        product -= alpha * self._vector
        beta = math.sqrt(np.vdot(product, product).real)
        product *= 1 / beta if beta else 0
        self.alphas.append(alpha)
        self.betas.append(beta)
        self._previous, self._vector = self._vector, product

    def estimate_variance_fractions(self, ridge: float) -> tuple[float, float]:
        """Return the means of lambda / (lambda + ridge) and of ridge / (lambda + ridge).

        Each step moves a term from the first to the second, and `error_bound` exceeds the sum of
        all later terms. Neither is computed as 1 minus the other, which would cancel.
        """
        if not self.alphas:
            self.extend()
        pivot, error_bound = self.alphas[0] + ridge, 1.0
        gain, complement = self.alphas[0] / pivot, ridge / pivot
        for step in range(1, MAX_STEPS):
            beta = self.betas[step - 1]
            error_bound *= (beta / pivot) ** 2
            if error_bound <= _QUADRATURE_TOLERANCE * gain * complement:
                return gain, complement
            if step == len(self.alphas):
                self.extend()
            pivot = max(self.alphas[step] + ridge - beta**2 / pivot, ridge)
            term = ridge * error_bound / pivot
            gain, complement = gain - term, complement + term
        raise _make_convergence_error(ridge)


def solve(
    apply_matrix: Callable[[Array], Array],
    ridges: Array | float,
    targets: Array,
    residual_tolerance: float,
    weights: Array | float = 1.0,
    apply_preconditioner: Callable[[Array], Array] = np.asarray,
) -> Array:
    """Solve (matrix + diag(ridges)) x = target for each row of `targets` by conjugate gradients.

    A row stops, independently of the others, once ``sum(weights * abs(residual)**2)`` is at most
    `residual_tolerance`.
    """
    solutions, directions = np.zeros((2, *targets.shape), complex)
    residuals, rho = targets.copy(), np.ones(len(targets))
    residual_norms = np.vecdot(residuals, weights * residuals).real
    tolerances = np.maximum(residual_tolerance, 1e-28 * residual_norms)  # the rounding level
    for _ in range(MAX_STEPS):
        is_active = residual_norms > tolerances
        if not np.count_nonzero(is_active):
            return solutions
        preconditioned = apply_preconditioner(residuals)
        previous_rho, rho = rho, np.vecdot(residuals, preconditioned).real
        directions *= (rho / np.where(is_active, previous_rho, np.inf))[:, None]
        directions += preconditioned
        products = apply_matrix(directions) + ridges * directions
        alpha = rho / np.where(is_active, np.vecdot(directions, products).real, np.inf)
        solutions += alpha[:, None] * directions
        residuals -= alpha[:, None] * products
        residual_norms = np.vecdot(residuals, weights * residuals).real
    raise _make_convergence_error(np.min(ridges))


class ConjugateGradientEstimator:
    """A solver in O(n D) per step for n samples and D non-zero taps, at any delays."""

    def __init__(self, taps: Taps) -> None:
        self._taps = taps
        self._frame_taps = [
            taps.select_frames(slice(frame, frame + 1)) for frame in range(len(taps.values))
        ]
        self._spectra = [Spectrum(frame_taps) for frame_taps in self._frame_taps]

    def estimate(self, matched: Array, noise_var: float, prior: Message) -> Update:
        """Compute the posterior from `matched`, which is G^H r, with one variance per frame."""
        targets = matched - apply_gram(self._taps, prior.mean)
        shifts = np.empty_like(targets)
        gain, complement = np.empty((2, len(targets), 1))
        for frame, variance in enumerate(prior.variance[:, 0].tolist()):
            ridge = noise_var / variance
            gain[frame], complement[frame] = self._spectra[frame].estimate_variance_fractions(ridge)
            # The exact shift has an error of this energy. A residual r adds at most |r / ridge|^2.
            error_energy = targets.shape[1] * variance * gain[frame, 0] * complement[frame, 0]
            tolerance = MSE_TOLERANCE * error_energy * ridge**2
            apply_matrix = partial(apply_gram, self._frame_taps[frame])
            shifts[frame] = solve(apply_matrix, ridge, targets[frame, None], tolerance)
        return Update(prior, shifts, prior.variance * complement, gain)
