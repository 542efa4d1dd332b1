"""`predict`: a detector's true MSE and BER on a fixed channel, without simulation.

Type-I and the per-bin Type-II need a state evolution with memory, which tracks each error's
correlation with all earlier errors.

The symbol detector treats each symbol alone, so one random symbol represents a whole frame. The
unitary transform between it and the LMMSE step preserves inner products. If it mixes well, it
preserves nothing else: the innovation, the part of an error that is orthogonal to all earlier
errors, arrives in the other domain as independent Gaussian noise.

At the LMMSE step an error is a vector of coefficients on independent sources of unit variance.
Source 0 is the channel noise, and source t is the innovation of iteration t. The error's mean
square is the sum of the squared coefficients, each times its entry of `weights`.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, linalg, special

from cdid import _validation
from cdid._system import limit_blas_threads
from cdid._validation import Array
from cdid.analysis.state_evolution import make_zero_frames, predicted_ber, state_evolution
from cdid.detectors.base import validate_iterations, validate_noise_var
from cdid.detectors.cross_domain import CrossDomain
from cdid.detectors.lmmse.conjugate_gradient import Spectrum
from cdid.detectors.messages import MIN_VARIANCE, Message, Update
from cdid.detectors.received import Received
from cdid.detectors.registry import resolve_detectors
from cdid.link.channel import Channel
from cdid.link.otfs import OTFS, compute_taps
from cdid.link.transforms import make_probe_vectors
from cdid.sweep.experiment import check_overrides

_WITH_MEMORY = ("type1", "type2", "type2-fast")
_SUPPORTED = (*_WITH_MEMORY, "type2-averaged", "type2-damped", "type2-cg", "lmmse")
_EXACT_SIZE_LIMIT = 1024  # the largest MN whose LMMSE step is modelled with dense matrices
# A Korobov lattice replaces random samples: it is deterministic, and has a lower discrepancy.
_LATTICE_SIZE, _LATTICE_MULTIPLIER = 16381, 5693
_MIN_BER, _MAX_BER_RATIO = 1e-15, 3


@dataclass(frozen=True)
class Prediction:
    """The result of `predict`.

    Each array has shape (iterations,), or (K, iterations) for a list of K noise variances.

    Attributes
    ----------
    mse : ndarray
        The true mean squared error of x-bar, the symbol detector's input.
    ber : ndarray
    variance : ndarray
        The detector's own estimate of that error.
    """

    mse: Array
    ber: Array
    variance: Array


def _compute_spectrum(otfs: OTFS, channel: Channel) -> tuple[Array, Array]:
    """Return the eigenvalues of G^H G and their weights, or those of a Lanczos quadrature."""
    taps = compute_taps(otfs, channel)
    if otfs.size <= _EXACT_SIZE_LIMIT:
        (G,) = taps.to_dense()
        return np.linalg.eigvalsh(G.conj().T @ G).clip(0), np.full(otfs.size, 1 / otfs.size)
    lanczos = Spectrum(taps, entry_count=2**16)
    for _ in range(300):  # the number of quadrature nodes
        lanczos.extend()
    nodes, vectors = linalg.eigh_tridiagonal(lanczos.alphas, lanczos.betas[:-1])
    return nodes.clip(0), vectors[0] ** 2


class _EigenmodeModel:
    """Type-I's LMMSE step (10)-(12), which acts on each eigenvalue of G^H G separately."""

    def __init__(self, mode_snrs: Array, fractions: Array, iterations: int) -> None:
        """Take the eigenvalues divided by N0, and the fraction of the modes that each has."""
        self._mode_snrs, self._fractions = mode_snrs, fractions
        self._sources = np.eye(iterations + 1)
        self.weights = fractions.repeat(iterations + 1)

    def make_source(self, index: int) -> Array:
        return np.tile(self._sources[index], len(self._fractions))

    def estimate(self, error: Array, variance: float) -> tuple[Array, float]:
        """Map the prior's error and estimated variance to the posterior's."""
        posterior = 1 / (1 / variance + self._mode_snrs)
        noise = np.outer(np.sqrt(self._mode_snrs), self._sources[0])
        error = posterior[:, None] * (error.reshape(noise.shape) / variance + noise)
        return error.ravel(), float(self._fractions @ posterior)


class _PerBinModel:
    """Type-II's LMMSE step and both extrinsic steps, with a variance for each frequency bin.

    Each bin has its own sources, too many to store separately. An error therefore has the shape
    (slots, MN), viewed as a real vector. Bins that share a slot get random phases, which average
    their cross terms out, so a larger frame needs fewer slots. Above `_EXACT_SIZE_LIMIT`, each slot
    is one frame for the solver of "type2-fast", which needs one prefix per frame.
    """

    def __init__(self, otfs: OTFS, channel: Channel, noise_var: float) -> None:
        self._is_exact = otfs.size <= _EXACT_SIZE_LIMIT or otfs.prefix == "symbol"
        self._shape = (64 if self._is_exact else 8, otfs.size)
        self.weights = np.full(self._shape, 1 / np.prod(self._shape)).repeat(2)
        noise = self._to_slots(self.make_source(0)) * np.sqrt(noise_var)
        self._sent = -self._to_slots(self.make_source(1))  # the first prior mean is zero
        self._extrinsic: Message | None = None
        if self._is_exact:
            H = otfs.channel_matrix(channel, "frequency")
            self._gram = H.conj().T @ H / noise_var
            self._matched_noise = noise @ H.conj() / noise_var
        else:
            frames = make_zero_frames(otfs, channel, noise_var, len(noise))
            r = frames.apply(fft.ifft(self._sent, norm="ortho")) + fft.ifft(noise, norm="ortho")
            self._frames = Received(frames.state, r, noise_var)

    def make_source(self, index: int) -> Array:
        slot_count, size = self._shape
        slots = (np.arange(size) + 25 * index) % slot_count  # separates a bin's successive sources
        phases = make_probe_vectors(index + 1, size)[index] * np.sqrt(slot_count)
        return (phases * (slots == np.arange(slot_count)[:, None])).ravel().view(float)

    def _to_slots(self, error: Array) -> Array:
        return error.view(complex).reshape(self._shape)

    def estimate(self, error: Array, variance: float) -> tuple[Array, float]:
        """Map the symbol detector's posterior error and variance to the next extrinsic ones."""
        prior = Message(self._sent + self._to_slots(error), np.full(self._shape, variance))
        if self._extrinsic is not None:
            prior = prior.without(self._extrinsic)
        self._extrinsic = self._compute_extrinsic(prior)
        error = self._extrinsic.mean - self._sent
        return error.ravel().view(float), float(self._extrinsic.variance.mean())

    def _compute_extrinsic(self, prior: Message) -> Message:
        if not self._is_exact:
            return self._frames.estimate(prior, extrinsic=True, domain="frequency", method="cg")
        # All slots have the same variances, so one inverse serves them all.
        covariance = linalg.inv(self._gram + np.diag(1 / prior.variance[0]), assume_a="pos")
        residual = self._matched_noise + (self._sent - prior.mean) @ self._gram.T
        variance = covariance.diagonal().real[None]
        gain = np.vecdot(self._gram, covariance).real[None]
        return Update(prior, residual @ covariance.T, variance, gain).to_extrinsic()


class _ErrorBasis:
    """An orthonormal basis of one domain's earlier errors, under a weighted inner product."""

    def __init__(self, weights: Array) -> None:
        self.weights = weights
        self.vectors = np.empty((0, len(weights)))

    def compute_norm(self, error: Array) -> float:
        return float(np.sqrt(self.weights @ error**2))

    def project(self, error: Array) -> tuple[Array, Array]:
        """Return the coordinates of `error` in the basis, and its orthogonal residual."""
        coordinates, residual = np.zeros(len(self.vectors)), error
        for _ in range(2):  # Gram-Schmidt with reorthogonalisation
            correction = self.vectors @ (self.weights * residual)
            coordinates = coordinates + correction
            residual = residual - correction @ self.vectors
        return coordinates, residual

    def extend(self, residual: Array) -> None:
        self.vectors = np.vstack([self.vectors, residual / self.compute_norm(residual)])


def _transform_error(error: Array, source: _ErrorBasis, target: _ErrorBasis, noise: Array) -> Array:
    """Map `error` to the target domain: its coordinates stay, and `noise` is its innovation."""
    coordinates, innovation = source.project(error)
    norm = source.compute_norm(innovation)
    if norm > 1e-12 * source.compute_norm(error):  # a smaller innovation is rounding error
        coordinates = np.append(coordinates, norm)
        source.extend(innovation)
        target.extend(target.project(noise)[1])
    return coordinates @ target.vectors


def _sample_normal_lattice(count: int) -> tuple[Array, Array]:
    """Return independent standard normal variables, shape (count, points), and the weights."""
    generator = [pow(_LATTICE_MULTIPLIER, k, _LATTICE_SIZE) for k in range(count)]
    uniform = (np.outer(generator, np.arange(_LATTICE_SIZE)) % _LATTICE_SIZE + 0.5) / _LATTICE_SIZE
    samples = special.ndtri(uniform)
    # The tails of the first error determine the final BER, so it is sampled uniformly over
    # 8 standard deviations, and weighted.
    samples[0] = 8 * (2 * uniform[0] - 1)
    return samples, special.softmax(-(samples[0] ** 2) / 2)


def _evolve_errors(otfs: OTFS, model: _EigenmodeModel | _PerBinModel, iterations: int) -> Array:
    """Return the MSE, the BER and the estimated variance, shape (3, iterations)."""
    qam = otfs.get_constellation()
    # By symmetry, x holds only the positive levels of one real axis. BPSK's imaginary axis carries
    # no data, but its noise still passes through the loop: it is the level 0.
    levels = qam.levels[qam.levels > 0] if qam.axes == 2 else np.array([1.0, 0.0])
    x = levels.repeat(_LATTICE_SIZE)
    noises, weights = (np.tile(each, len(levels)) for each in _sample_normal_lattice(iterations))
    dd_basis, lmmse_basis = _ErrorBasis(weights * 2 / len(levels)), _ErrorBasis(model.weights)
    data_weights = dd_basis.weights * (x > 0)

    error, variance = -x, 1.0
    states = []
    for t in range(iterations):
        error = _transform_error(error, dd_basis, lmmse_basis, model.make_source(t + 1))
        error, variance = model.estimate(error, variance)
        estimate = x + _transform_error(error, lmmse_basis, dd_basis, noises[t])

        bit_errors = qam.decide_bits(estimate[:, None]) != qam.decide_bits(x[:, None])
        ber = data_weights @ bit_errors.sum(axis=1) / qam.bits_per_symbol
        states.append([lmmse_basis.compute_norm(error) ** 2, ber, variance])

        # The symbol detector, (16)-(18).
        probabilities = special.softmax(-((estimate - qam.levels[:, None]) ** 2) / variance, axis=0)
        mean = qam.levels @ probabilities
        variances = np.sum(probabilities * (qam.levels[:, None] - mean) ** 2, axis=0)
        error = np.where(x > 0, mean - x, 0)
        variance = max(data_weights @ variances, MIN_VARIANCE)
    return np.transpose(states)


def _measure_mixing(frame: Received, method: str) -> tuple[Array, float]:
    """Return a sample of the symbols' LMMSE variances over their mean, and their mean overlap.

    A symbol's overlap is the largest off-diagonal magnitude in its column of the DD Gram matrix,
    divided by the received energy. `frame` comes from `make_zero_frames`.
    """
    size = frame.otfs.size
    cells = np.random.default_rng(0).permutation(size)[: max(2**17 // size, 32)]
    variances, pseudo_variances, overlaps = np.zeros((3, len(cells)))
    for k, cell in enumerate(cells):
        # Each sample gets the unit power that the solver's tolerance assumes.
        s = frame.to_time(np.eye(1, size, cell) * np.sqrt(size))
        # With r = 0, the prior mean s gives the posterior mean C s, for the covariance C.
        posterior = frame.estimate(Message(s, np.ones(1)), method=method)
        covariance = frame.to_dd(posterior.mean)[0] / np.sqrt(size)
        gram = frame.to_dd(frame.adjoint(frame.apply(s)))[0] / np.sqrt(size)
        variances[k] = abs(covariance[cell])
        overlaps[k] = abs(np.delete(gram, cell)).max(initial=0) / frame.energy[0]
        # Real symbols cause non-circular interference, so more of it can fall on the real axis.
        if frame.otfs.constellation == "bpsk":
            pseudo_variances[k] = abs(np.sum(np.delete(covariance, cell) ** 2).real)
    return (variances + pseudo_variances) / variances.mean(), overlaps.mean()


def _check_mixing(frame: Received, method: str, mse: float, ber: Array) -> None:
    """Raise a ValueError if the true BER may exceed the predicted `ber` by `_MAX_BER_RATIO`.

    `mse` is the smallest MSE of an iteration whose error is Gaussian.

    The product of two factors estimates that ratio. Unequal variances raise the mean BER above the
    BER at the mean variance; this factor is squared, as a margin for sampling error and for later
    iterations. And a wrong decision shifts an overlapping symbol's estimate by 2 * overlap times
    its distance to the decision boundary, so at an overlap of 1/2 iterating may gain nothing. The
    power law between overlaps of 0 and 1/2 is an empirical upper envelope on Rayleigh channels.
    """
    relative_variances, overlap = _measure_mixing(frame, method)
    mean_ber = frame.otfs.get_constellation().compute_awgn_ber(mse * relative_variances).mean()
    variance_factor = max(mean_ber / max(predicted_ber(frame.otfs, mse).item(), _MIN_BER), 1)
    gain = max(ber[0] / max(ber.min(), _MIN_BER), 1)
    if variance_factor**2 * gain ** (2 * overlap) > _MAX_BER_RATIO:
        raise ValueError(
            f"at noise_var={frame.noise_var:.3g} the predicted BER may be over {_MAX_BER_RATIO} "
            "times too low, since this channel does not mix the symbols as the theory assumes: "
            f"some have {relative_variances.max():.3g} times the mean error variance, and each "
            f"overlaps another by {overlap:.2f} of its energy. Use ber_sweep, or validate=False."
        )


def predict(
    otfs: OTFS,
    channel: Channel,
    noise_var: ArrayLike,
    detector: str | CrossDomain = "type1",
    iterations: int = 5,
    *,
    validate: bool = True,
) -> Prediction:
    """Predict a detector's true MSE and BER at each iteration, without simulating it.

    The theory assumes that the link mixes its symbols well: all have the same error variance, and
    none overlaps another strongly. Where that assumption fails, so that the true BER may be over
    3 times the prediction, a ValueError is raised. This includes OFDM on a frequency-selective
    channel, and Type-II wherever iterating is predicted to lower the BER more than about fourfold.
    The check is empirical and cautious. It was tested on Rayleigh channels down to a BER of 1e-4,
    and it treats a BER below 1e-15 as zero.

    Parameters
    ----------
    otfs : OTFS
    channel : Channel
    noise_var : float or array_like, shape (K,)
        N0, the complex noise variance per sample.
    detector : str or damped(factor)
        "type1" follows a state evolution with memory, which needs only the eigenvalues of G^H G.
        Above MN = 1,024 a quadrature replaces them. A BER below 1e-15 is returned as 0.

        "type2" and "type2-fast" follow it too, with one state for each frequency bin. Above
        MN = 1,024 the states come from the solver of "type2-fast". With prefix="symbol" they need
        a dense matrix, and so MN up to 4,096.

        "lmmse", "type2-averaged", "type2-damped" and "type2-cg" follow Proposition 2.
        Other detectors, such as "type2-row" and "type2-time", have no prediction.
    iterations : int
        At most 60 for the state evolution with memory.
    validate : bool
        False skips the check of the assumption, and returns the theory's values on any link.

    Returns
    -------
    Prediction

    Examples
    --------
    Type-I's estimated variance falls to zero while its true error rises.

    >>> channel = Channel([0.5] * 4, delays=[0, 1, 3, 1], dopplers=[0.95, 4.9, 2.2, -1.5])
    >>> result = predict(OTFS(), channel, noise_var=10**-0.9)
    >>> result.variance.round(2).tolist(), result.mse.round(2).tolist()
    ([0.22, 0.06, 0.0, 0.0, 0.0], [0.22, 0.09, 0.09, 0.1, 0.1])
    >>> float(result.ber[-1].round(3))
    0.025
    """
    check_overrides(_validation.validate_type("otfs", otfs, OTFS))
    noise_vars = _validation.validate_vector("noise_var", noise_var, float)
    validate_noise_var(noise_vars.min())
    (resolved,) = resolve_detectors([detector]).values()
    algorithm, iterations = resolved.algorithm, validate_iterations(iterations)
    if algorithm not in _SUPPORTED:
        raise ValueError(
            f"there is no prediction for detector {resolved.name!r}, only for "
            f"{', '.join(_SUPPORTED)} and damped(factor). Simulate it with cdid.analysis.trace."
        )
    if algorithm in _WITH_MEMORY:
        _validation.validate_int(f"iterations for {algorithm!r}", iterations, 1, 60)
        for snr in otfs.received_energy(channel) / noise_vars:  # limited by rounding
            _validation.validate_float("the received energy over noise_var", snr, 1e-8, 1e15)

    mse, ber, variance = np.empty((3, len(noise_vars), iterations))
    # BLAS threads gain little on products this small, and are very slow on a busy machine.
    with limit_blas_threads():
        if algorithm == "type1":
            eigenvalues, fractions = _compute_spectrum(otfs, channel)
        for k, N0 in enumerate(noise_vars):
            if algorithm == "type1":
                modes = _EigenmodeModel(eigenvalues / N0, fractions, iterations)
                mse[k], ber[k], variance[k] = _evolve_errors(otfs, modes, iterations)
            elif algorithm in _WITH_MEMORY:
                bins = _PerBinModel(otfs, channel, N0)
                mse[k], _, variance[k] = _evolve_errors(otfs, bins, iterations)
            else:
                mse[k] = variance[k] = state_evolution(otfs, channel, N0, detector, iterations).dd
            if algorithm != "type1":  # Type-II's error stays Gaussian
                ber[k] = predicted_ber(otfs, mse[k])
            if _validation.validate_bool("validate", validate):
                method = "cg" if algorithm == "type2-cg" else "exact"
                gaussian_mse = mse[k, 0] if algorithm == "type1" else mse[k].min()
                _check_mixing(make_zero_frames(otfs, channel, N0), method, gaussian_mse, ber[k])
    shape = (*np.shape(noise_var), iterations)
    return Prediction(mse.reshape(shape), ber.reshape(shape), variance.reshape(shape))
