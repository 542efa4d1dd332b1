"""The paper's state evolution: Propositions 1 and 2, Corollary 1 and the fixed points."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
lazy from scipy.optimize import brentq

from cdid import _validation
from cdid._validation import Array, validate_positive, validate_type
from cdid.detectors.base import require_finite, validate_iterations, validate_noise_var
from cdid.detectors.cross_domain import CROSS_DOMAIN_DETECTORS, CrossDomain
from cdid.detectors.messages import MIN_VARIANCE, Message
from cdid.detectors.received import Received, ReceiverState
from cdid.link.channel import Channel
from cdid.link.otfs import OTFS, compute_taps

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(64)
# The linear part resolves the closely spaced fixed points that occur at large states.
_STATE_GRID = np.union1d(np.geomspace(MIN_VARIANCE / 2, 2, 100), np.linspace(0.01, 1, 100))


def _validate_variances(name: str, values: ArrayLike) -> Array:
    variances = _validation.validate_vector(name, values, float)
    validate_positive(name, variances.min())
    return variances


def _integrate_axis_variance(levels: Array, variance: Array) -> Array:
    """Integrate p(y) Var(level | y) over y, for real noise of each `variance`, shape (K, 1)."""
    spacing = levels[1] - levels[0]
    # At a high SNR the integrand is concentrated in narrow intervals about the decision boundaries.
    # By symmetry, the interval above each boundary and the upper tail give half of the integral.
    inner_widths = np.minimum(spacing / 2, 60 * variance / spacing).repeat(len(levels) - 1, axis=1)
    starts = np.append(levels[1:] - spacing / 2, levels[-1])
    widths = np.hstack([inner_widths, 10 * np.sqrt(variance)])
    y = starts[:, None] + widths[..., None] * (_NODES + 1) / 2
    exponents = -(np.subtract.outer(levels, y) ** 2) / (2 * variance[..., None])
    peak = exponents.max(axis=0)
    likelihoods = np.exp(exponents - peak)
    # A sum over pairs of levels avoids the cancellation in E[a^2] - E[a]^2.
    distances = np.subtract.outer(levels, levels) ** 2 / 2
    pair_sum = np.einsum("ij,i...,j...->...", distances, likelihoods, likelihoods)
    integral = np.vecdot((np.exp(peak) * pair_sum / likelihoods.sum(axis=0)) @ _WEIGHTS, widths)
    return integral / (len(levels) * np.sqrt(2 * np.pi * variance[:, 0]))


def mmse(otfs: OTFS, variance: ArrayLike) -> Array:
    """Return g(v), the mean posterior variance (18) of a symbol in complex Gaussian noise.

    It is computed by Gauss-Legendre quadrature, and keeps its relative accuracy at a high SNR.

    Parameters
    ----------
    otfs : OTFS
        Gives the constellation.
    variance : float or array_like, shape (K,)
        The noise variance v.

    Returns
    -------
    ndarray, shape (K,)

    Examples
    --------
    As v grows, g tends to the symbol energy.

    >>> mmse(OTFS(), [1e6, 1]).round(4).tolist()
    [1.0, 0.4496]
    """
    qam = validate_type("otfs", otfs, OTFS).get_constellation()
    axis_variance = _validate_variances("variance", variance)[:, None] / 2
    return qam.axes * _integrate_axis_variance(qam.levels, axis_variance)


def predicted_ber(otfs: OTFS, variance: ArrayLike) -> Array:
    """Return the BER of symbols in complex Gaussian noise of this variance, such as a DD state.

    >>> predicted_ber(OTFS(), 10**-0.4).round(4).tolist()
    [0.0565]
    """
    qam = validate_type("otfs", otfs, OTFS).get_constellation()
    return qam.compute_awgn_ber(_validate_variances("variance", variance))


def make_zero_frames(otfs: OTFS, channel: Channel, noise_var: float, count: int = 1) -> Received:
    """Return `count` frames on `channel` whose received samples are all zero.

    The LMMSE step is linear, so its variances and its response to a prior do not depend on them.
    """
    taps = compute_taps(validate_type("otfs", otfs, OTFS), channel)
    taps = taps._replace(values=taps.values.repeat(count, axis=0))
    state = ReceiverState(otfs, otfs.get_waveform(), taps, None)
    return Received(state, np.zeros((count, otfs.size), complex), validate_noise_var(noise_var))


def _resolve_uncoded(detector: str | CrossDomain, *other_names: str) -> Any:
    """Return the variant of CDID that `detector` names. One of `other_names` is returned as is."""
    if isinstance(detector, CrossDomain):
        return detector
    uncoded = [name for name, variant in CROSS_DOMAIN_DETECTORS.items() if not variant.decode]
    name = _validation.validate_choice("detector", detector, [*uncoded, *other_names])
    return CROSS_DOMAIN_DETECTORS.get(name, name)


class Recursion:
    """The two halves of one iteration, as maps between error states.

    Parameters
    ----------
    otfs : OTFS
    channel : Channel
    noise_var : float
    detector : "type1", an uncoded variant of Type-II, or damped(factor)
        "type1" follows Proposition 1, and every variant of Type-II follows Proposition 2. Damping
        changes neither map, so the fixed points stay the same.

    Examples
    --------
    On a flat channel the extrinsic state is the noise variance, whatever the prior.

    >>> recursion = Recursion(OTFS(), Channel([1], [0], [0]), noise_var=0.1)
    >>> recursion.to_dd([1, 0.01]).round(6).tolist()
    [0.1, 0.1]
    """

    def __init__(
        self, otfs: OTFS, channel: Channel, noise_var: float, detector: str | CrossDomain = "type2"
    ) -> None:
        self._frame = make_zero_frames(otfs, channel, noise_var)
        variant = _resolve_uncoded(detector)
        self._extrinsic = variant.extrinsic
        self._method = "exact" if variant.grouping == "bin" else variant.method

    def to_dd(self, frequency_states: ArrayLike) -> Array:
        """Map frequency states to the DD states that follow them, by (28) or (30)."""
        dd_states = _validate_variances("frequency_states", frequency_states)
        for index, state in enumerate(dd_states):
            prior = Message(self._frame.r, state)
            output = self._frame.estimate(prior, self._extrinsic, method=self._method)
            dd_states[index] = output.variance.item()
        require_finite(dd_states, self._frame.noise_var)
        return dd_states

    def to_frequency(self, dd_states: ArrayLike) -> Array:
        """Map DD states to the next frequency states, by (29) or (31), with g at least 1e-10."""
        states = _validate_variances("dd_states", dd_states)
        g = np.maximum(mmse(self._frame.otfs, states), MIN_VARIANCE)
        if not self._extrinsic:
            return g
        mean = np.zeros((len(states), 1), complex)
        return Message(mean, g[:, None]).without(Message(mean, states[:, None])).variance[:, 0]

    def lower_bound(self, frequency_states: ArrayLike, energy: float) -> Array:
        """Return Corollary 1's bound, (32) or (33), with `energy` as the mean eigenvalue."""
        states = _validate_variances("frequency_states", frequency_states)
        N0 = self._frame.noise_var
        prior_term = np.zeros_like(states) if self._extrinsic else N0 / states
        return N0 / (validate_positive("energy", energy) + prior_term)

    def fixed_points(self) -> pd.DataFrame:
        """Return the fixed points in ascending order, as columns `frequency`, `dd` and `stable`.

        They are bracketed on a grid of 200 states, which resolves fixed points that are at least
        0.01 apart. A state of 1e-10, the smallest variance, stands for zero.
        """

        def compute_log_growth(log_states: ArrayLike) -> Array:
            return np.log(self.to_frequency(self.to_dd(np.exp(log_states)))) - log_states

        grid = np.log(_STATE_GRID)
        is_rising = compute_log_growth(grid) > 0
        crossings = np.flatnonzero(is_rising[:-1] != is_rising[1:])
        roots = [brentq(lambda s: compute_log_growth(s)[0], *grid[k : k + 2]) for k in crossings]
        states = np.exp(roots)
        # The map is non-decreasing, so a fixed point is stable if the state rises just below it.
        stable = is_rising[crossings]
        return pd.DataFrame({"frequency": states, "dd": self.to_dd(states), "stable": stable})


@dataclass(frozen=True)
class States:
    """The result of `state_evolution`.

    Attributes
    ----------
    dd : ndarray, shape (iterations,)
        The DD error state (27): the variance of the symbol detector's input.
    frequency : ndarray, shape (iterations,)
        The frequency error state (26): the prior variance of the LMMSE step, which starts at 1.
    """

    dd: Array
    frequency: Array


def state_evolution(
    otfs: OTFS,
    channel: Channel,
    noise_var: float,
    detector: str | CrossDomain = "type2",
    iterations: int = 5,
) -> States:
    """Compute the paper's error states, Propositions 1 and 2, for a frame of any size.

    The propositions model every message with one variance for the frame, and with errors that
    are independent of earlier iterations. For a detector's true MSE and BER, use
    `cdid.analysis.predict` or `cdid.analysis.trace`.

    Parameters
    ----------
    otfs : OTFS
    channel : Channel
    noise_var : float
        N0, the complex noise variance per sample.
    detector : "type1", an uncoded variant of Type-II, "lmmse", or damped(factor)
        "type1" follows Proposition 1, and every variant of Type-II follows Proposition 2, however
        it groups its variances. "lmmse" repeats the first iteration. A damped variant, such as
        "type2-damped" or "type2-row", damps the frequency state as it damps its own variance.
    iterations : int

    Returns
    -------
    States

    Examples
    --------
    On this channel Type-II converges to the matched filter bound, N0 over the received energy.

    >>> channel = Channel([0.5] * 4, delays=[0, 1, 3, 1], dopplers=[0.95, 4.9, 2.2, -1.5])
    >>> state_evolution(OTFS(), channel, noise_var=10**-1.5).dd.round(4).tolist()
    [0.1038, 0.0334, 0.0313, 0.0313, 0.0313]
    >>> round(10**-1.5 / OTFS().received_energy(channel), 4)
    0.0313
    """
    variant = _resolve_uncoded(detector, "lmmse")
    recursion = Recursion(otfs, channel, noise_var, "type2" if variant == "lmmse" else variant)
    frequency = np.ones(validate_iterations(iterations))
    dd = recursion.to_dd(1.0).repeat(len(frequency))
    if variant != "lmmse":
        for t in range(1, len(dd)):
            damping = variant.damping if t > 1 else 1.0
            undamped = recursion.to_frequency(dd[t - 1]).item()
            frequency[t] = damping * undamped + (1 - damping) * frequency[t - 1]
            dd[t] = recursion.to_dd(frequency[t]).item()
    return States(dd, frequency)
