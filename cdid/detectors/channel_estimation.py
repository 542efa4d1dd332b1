"""Channel estimation with a basis expansion of the taps, from pilots and from detected symbols."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import blas, lapack

from cdid import _validation
from cdid._validation import Array, check_memory_limit, validate_float, validate_int, warn
from cdid.detectors import base
from cdid.detectors.base import Detector, LinkConfig
from cdid.detectors.lmmse.banded import choose_batch_size
from cdid.detectors.messages import Message, average_groups
from cdid.detectors.received import Received, ReceiverState, scale_for_csi_error
from cdid.detectors.registry import OneDetector, assign_iterations, resolve_detector
from cdid.link import otfs as otfs_link
from cdid.link.channel import Channel
from cdid.link.coding import ValidatedCode
from cdid.link.fading import FixedChannel
from cdid.link.layouts import get_pilot_doppler_limit
from cdid.link.otfs import OTFS, get_tap_delays, require_dd_grid
from cdid.link.taps import Band, Taps

_MIN_MODE_POWER = 1e-7  # relative to the strongest mode
_MAX_SNR = 1e9  # beyond this, the truncation error of the basis would exceed the noise
_NEGLIGIBLE_NMSE = 1 / 500  # relative to the squared symbol spacing: -24 dB for QPSK


class Fit(NamedTuple):
    taps: Taps
    error_power: Array  # each frame's expected squared error over all taps, for uniform Dopplers
    edge_error: Array  # the same, for the paths that were found near the largest Doppler shifts
    sent: Message  # the time samples that the fit assumed


class FitDiagnostics(NamedTuple):
    """Measures of a fit's quality, each of shape (frames,)."""

    error_power: Array  # `Fit.error_power`, unless the frame shows that it is too low
    energy: Array
    leakage: Array  # the power of the taps whose pilot response is masked by data
    is_misfit: Array  # the residual exceeds what noise and data can explain


@dataclass(frozen=True)
class TapModel:
    """Each tap is a sum of a few slowly varying modes, with independent Gaussian coefficients."""

    otfs: OTFS
    max_delay: float
    max_doppler: float
    doppler_offset: float = 0.0

    @property
    def delays(self) -> Array:
        return np.array(get_tap_delays(self.otfs, self.max_delay))

    @property
    def times(self) -> Array:
        """The sampling times, in units of MN samples."""
        return self.otfs.get_waveform().times / self.otfs.size

    @property
    def duration(self) -> float:
        """The length of a frame with its blocks' prefixes, in units of MN samples."""
        return self.otfs.get_waveform().period / self.otfs.M

    @cached_property
    def modes(self) -> Array:
        """The leading eigenvectors (K, MN) of sinc(2 k_max d / MN), times their RMS amplitudes."""
        # A quadrature over the Doppler shifts gives that matrix a low-rank factor.
        node_count = math.ceil(4 * self.max_doppler * self.duration) + 12
        nodes, weights = np.polynomial.legendre.leggauss(node_count)
        angles = 2 * np.pi * self.max_doppler * np.outer(nodes, self.times - self.duration / 2)
        factor = np.sqrt(weights / 2)[:, None] * (np.cos(angles) + np.sin(angles))
        eigenvalues, eigenvectors = np.linalg.eigh(factor @ factor.T)
        return eigenvectors[:, eigenvalues > _MIN_MODE_POWER * eigenvalues[-1]].T @ factor

    @cached_property
    def mode_powers(self) -> Array:
        return np.mean(self.modes**2, axis=1)

    @cached_property
    def edge_coefficients(self) -> Array:
        """The coefficients (2, K) of a unit path at either end of the Doppler range."""
        paths = np.exp(2j * np.pi * self.max_doppler * np.outer([-1, 1], self.times))
        return paths @ self.modes.T / (self.otfs.size * self.mode_powers)

    @cached_property
    def rms_gains(self) -> Taps:
        """Each tap's prior RMS gain: the most that a path can give it, scaled to unit power."""
        # A pulse's tails vanish at integer delays, and are highest halfway between them.
        nearest = self.delays.clip(0, self.max_delay)
        halfway = self.delays.clip(0.5, self.max_delay - 0.5).clip(0, self.max_delay)
        offsets = np.array([nearest, halfway]) - self.delays
        peaks = np.abs(self.otfs.ambiguity(offsets, self.doppler_offset)).max(axis=0)
        gains = np.repeat(peaks[None, :, None] / np.linalg.norm(peaks), self.otfs.size, axis=2)
        return self.otfs.get_waveform().make_taps(gains, self.delays)

    def check_limits(self) -> None:
        """Raise a ValueError if a pilot cannot resolve this model, or if its fit is too large."""
        if self.max_doppler > (limit := get_pilot_doppler_limit(self.otfs)):
            raise ValueError(
                f"max_doppler must be at most {limit:.4g} (about N/2) to estimate the channel, got "
                f"{self.max_doppler:g}. A pilot samples the channel N = {self.otfs.N} times in a "
                "frame, so larger Doppler indices alias. max_doppler excludes a shift that all "
                "paths share, and is proportional to speed * N / subcarrier spacing."
            )
        count = len(self.delays) * (2 * round(self.max_doppler * self.duration) + 8)
        check_memory_limit(
            f"fitting {count:,} coefficients to {self.otfs.size:,} samples",
            4 * count * max(self.otfs.size, 4 * count),
            "Use a smaller frame, max_delay or max_doppler.",
        )

    def fit(self, r: Array, noise_var: float, sent: Message, previous: Taps | None) -> Fit:
        """Estimate the taps from the received samples `r` by LMMSE.

        `sent` holds the transmitted time samples with a variance for each, in one row if all frames
        share them. That variance counts as noise, scaled by the `previous` estimate or the prior.
        """
        n, modes, rms_gains = self.otfs.size, self.modes, self.rms_gains.values[0]
        sources = self.rms_gains.get_source_indices()
        rotation = np.exp(2j * np.pi * self.doppler_offset * self.times)

        # The prior is scaled to the received power, so path loss and fading need not be known.
        sent_power = np.mean(np.abs(sent.mean) ** 2 + sent.variance, axis=1)
        energy = np.maximum(np.vecdot(r, r).real / n - noise_var, noise_var / n**0.5) / sent_power
        amplitude = np.sqrt(energy)[:, None]

        # Whiten the noise and interference, and keep the samples that a known symbol reaches.
        gains = amplitude[:, None] * rms_gains if previous is None else np.abs(previous.values)
        interference = (gains**2 * sent.variance[:, sources]).sum(axis=1)
        whitening = (np.maximum(noise_var, energy / _MAX_SNR)[:, None] + interference) ** -0.5
        responses = rms_gains * sent.mean[:, sources]
        used = np.flatnonzero((np.abs(responses) > 1e-12).any(axis=(0, 1)))
        responses = responses[..., used] * (amplitude * whitening[:, used])[:, None]
        observations = (r * whitening)[:, used] / rotation[used]

        basis = modes[:, used].astype(complex)
        solutions = [
            self._solve(basis, *pair) for pair in zip(responses, observations, strict=True)
        ]
        means, variances, edge_errors = map(np.array, zip(*solutions, strict=True))
        values = (amplitude[:, None] * means) @ modes * (rms_gains * rotation)
        error_power = energy * (variances * (rms_gains**2 @ modes.T**2)).sum(axis=(1, 2)) / n
        edge_error = energy * (edge_errors @ np.mean(rms_gains**2, axis=1))
        return Fit(self.rms_gains._replace(values=values), error_power, edge_error, sent)

    def _solve(self, basis: Array, responses: Array, observations: Array) -> tuple[Array, ...]:
        """Return one frame's coefficients (taps, K), their variances, and each tap's edge error.

        With the design matrix A, the covariance is C = (A^H A + I)^-1 and the mean is C A^H r.
        """
        shape = len(responses), len(basis)
        design = np.multiply(responses[:, None], basis, order="C").reshape(math.prod(shape), -1).T
        identity = np.eye(design.shape[1], dtype=complex)
        precision = blas.zherk(1, design, 1, identity, trans=2, lower=1)
        root = lapack.ztrtri(lapack.zpotrf(precision, lower=1)[0], lower=1)[0]  # C = root^H root
        matched = np.conj(observations.conj() @ design)
        vectors = np.vstack([matched, np.tile(self.edge_coefficients, len(responses))])
        products = np.conj(np.conj(vectors @ root.T) @ root).reshape(3, *shape)
        mean, edge_bias = products[0], products[1:]

        # A path at the edge of the Doppler range is fitted worst: its coefficients are too low by
        # `edge_bias`. Scale that error by the amplitude that the fit found at each edge.
        projection = (self.edge_coefficients * self.mode_powers)[:, None]
        retained = np.maximum(np.abs(1 - np.vecdot(projection, edge_bias)), 0.5)  # aliasing halves
        amplitude = np.abs(np.vecdot(projection, mean)) / retained
        edge_error = np.sum(amplitude**2 * (np.abs(edge_bias) ** 2 @ self.mode_powers), axis=0)
        return mean, np.vecdot(root.T, root.T).real.reshape(shape), edge_error

    def compute_diagnostics(self, fit: Fit, r: Array, noise_var: float) -> FitDiagnostics:
        """Compare a fit with the samples `r` that it was made from."""
        sources, energy = fit.taps.get_source_indices(), fit.taps.compute_energy()
        prior_powers, unknown_powers = self.rms_gains.values**2, fit.sent.variance[:, sources]
        residual = np.abs(r - fit.taps.apply(np.broadcast_to(fit.sent.mean, r.shape).copy())) ** 2
        tap_powers = np.abs(fit.taps.values) ** 2 + fit.error_power[:, None, None] * prior_powers
        expected = np.sum(tap_powers * unknown_powers, axis=1)
        expected += (noise_var + _MIN_MODE_POWER * energy)[:, None]

        # The fit tolerates a residual as large as the interference that its prior assumed. The
        # normalised residual has a mean near 1, which varies more in a small frame.
        interference = np.sum(prior_powers * unknown_powers, axis=1)
        normalized = residual / np.maximum(expected, energy[:, None] * interference)
        is_misfit = normalized.mean(axis=1) > 2 + 10 / r.shape[1] ** 0.5
        excess = np.maximum(
            fit.edge_error, is_misfit * np.abs(np.mean(residual - expected, axis=1))
        )
        error_power = np.where(excess > noise_var + fit.error_power, excess, fit.error_power)

        known_powers = np.abs(fit.sent.mean[:, sources]) ** 2
        masking = np.vecdot(known_powers, interference[:, None]) / known_powers.sum(axis=2)
        leakage = energy * np.minimum(masking, prior_powers.mean(axis=2)).sum(axis=1)
        is_aliased = fit.edge_error > energy  # a large residual, but from a path within the bounds
        return FitDiagnostics(error_power, energy, leakage, is_misfit & ~is_aliased)

    def check_fit(self, diagnostics: FitDiagnostics, noise_var: float, passes: int) -> None:
        """Refuse a pilot's fit if its bounds are violated, and warn if noise is not its limit.

        `passes` is the number of data-aided passes that follow.
        """
        error_power, energy, leakage, is_misfit = diagnostics
        if is_misfit.any():
            raise ValueError(
                f"the channel estimate does not explain {is_misfit.sum()} of {len(is_misfit)} "
                f"frame(s). A path lies further than max_doppler = {self.max_doppler:g} from "
                f"doppler_offset = {self.doppler_offset:g}, or later than max_delay = "
                f"{self.max_delay:g}; or noise_var is far too low. In a sweep, the fading model's "
                "largest_doppler, doppler_offset and longest_delay give those bounds."
            )
        nmse = np.mean(error_power / np.maximum(energy, error_power))
        negligible_nmse = _NEGLIGIBLE_NMSE * self.otfs.get_constellation().spacing ** 2
        if error_power.mean() < 3 * noise_var or nmse < negligible_nmse:
            return
        consequence = (
            f"so the estimate's error is about {error_power.mean() / noise_var:,.0f} times the "
            f"noise at {-10 * np.log10(noise_var):z.3g} dB"
        )
        data_aided = "data-aided passes (passes=2, or csi='data-aided' in a sweep)"
        if leakage.mean() < error_power.mean():
            warn(
                f"the pilot cannot resolve Doppler indices up to {self.max_doppler:g}, "
                f"{consequence}. The pilot is too weak, or max_doppler is too near its limit of "
                f"{get_pilot_doppler_limit(self.otfs):.3g}. Reduce it, or use {data_aided}."
            )
        elif not passes:
            warn(
                f"data leaks into the pilot response, {consequence}. Use {data_aided}, or guard "
                "whole delay rows, as far as the delays and the pulse's tails reach, with "
                "embedded_pilot(otfs, guard=...)."
            )


@dataclass(frozen=True, eq=False)
class ChannelEstimate:
    """The result of `estimate_channel`, which `detect` takes as its channel.

    Attributes
    ----------
    otfs : OTFS
    known : ndarray, shape (MN,)
    taps : (values, first)
        G as a band: ``taps.values[frame, d, m]`` is its entry (m, m - taps.first - d). The
        column wraps round the frame, or round each block if each has a prefix.
    error_power : ndarray, shape (frames,)
        The estimated squared error of the taps, in the units of the received energy. It is the mean
        over uniform Doppler shifts, unless a path near `max_doppler` or the residual shows a larger
        one. `detect` counts it as noise.
    """

    otfs: OTFS
    known: Array = field(repr=False)
    taps: Band = field(repr=False)
    error_power: Array

    def matrix(self, domain: str = "time") -> Array:
        """Return the dense estimates (frames, MN, MN) in the domain "time", "frequency" or "dd"."""
        otfs_link.require_dense(self.otfs, "ChannelEstimate.matrix")
        return self.otfs.get_waveform().compute_matrices(get_taps(self), domain)


def get_taps(estimate: ChannelEstimate) -> Taps:
    values, first = estimate.taps
    delays = first + np.arange(values.shape[1])
    return Taps(np.asarray(values, complex), delays, estimate.otfs.get_waveform().block)


def make_estimated_link(otfs: OTFS, max_delay: float, known: Array | None, code: Any) -> LinkConfig:
    """Describe a link whose estimated channel reaches `max_delay`, for `Detector.require`."""
    fading = FixedChannel(Channel([1], [max_delay], [0]))
    return LinkConfig(
        otfs, fading, known, otfs_link.validate_code(otfs, known, code), estimated=True
    )


class ChannelEstimator:
    """The fit of a `TapModel` to frames with the pilot in `known`."""

    def __init__(self, model: TapModel, known: Array | None, code: ValidatedCode | None) -> None:
        require_dd_grid(model.otfs, "estimating the channel from an embedded pilot")
        if known is None or not np.nan_to_num(known).any():
            raise ValueError(
                "estimating the channel needs a pilot, and known holds none. "
                "Pass known=cdid.embedded_pilot(otfs)."
            )
        model.check_limits()
        self.model = model
        self.known = known
        self.code = code
        self._pilot = self._to_time(Message(np.nan_to_num(known)[None], np.isnan(known)[None]))

    def from_pilot(self, r: Array, noise_var: float) -> Fit:
        """Fit the taps to the known cells alone."""
        return self.model.fit(r, noise_var, self._pilot, None)

    def check_pilot(self, r: Array, noise_var: float, passes: int) -> None:
        """Apply `TapModel.check_fit` to the pilots of the frames `r`."""
        diagnostics = self.model.compute_diagnostics(self.from_pilot(r, noise_var), r, noise_var)
        self.model.check_fit(diagnostics, noise_var, passes)

    def refine(
        self, previous: Fit, r: Array, noise_var: float, detector: Detector, iterations: int
    ) -> Fit:
        """Run one data-aided pass: detect with the `previous` fit, and fit to the soft symbols."""
        frames = self.make_received(previous, r, noise_var)
        posteriors = []
        for outputs in detector.run_batches(frames, iterations, lambda *pair: pair):
            output, rows = outputs[-1]
            message = Message(output.mean, output.variance)
            if output.probabilities is None:  # or else it is a posterior already
                message = frames[rows].posterior(message, by_symbol=True)
            posteriors.append(message)
        mean, variance = base.concatenate_fields(posteriors)
        symbols = Message(np.where(frames.data_mask, mean, self.known), variance * frames.data_mask)
        return self.model.fit(r, noise_var, self._to_time(symbols), previous.taps)

    def make_received(self, fit: Fit, r: Array, noise_var: float) -> Received:
        otfs = self.model.otfs
        state = ReceiverState(otfs, otfs.get_waveform(), fit.taps, None, self.known, self.code)
        return scale_for_csi_error(state, r, noise_var, fit.error_power)

    def _to_time(self, symbols: Message) -> Message:
        # The inverse Zak transform spreads each delay row's variance evenly over its samples.
        otfs = self.model.otfs
        variance = np.tile(average_groups(symbols.variance, otfs.M), otfs.N)
        return Message(otfs.to_time(symbols.mean), variance)


def estimate_channel(
    y: ArrayLike,
    otfs: OTFS,
    known: ArrayLike,
    noise_var: float,
    max_doppler: float,
    *,
    max_delay: float | None = None,
    passes: int = 0,
    detector: OneDetector = "type2-damped",
    iterations: int | None = None,
    doppler_offset: float = 0.0,
    code: Any = None,
) -> ChannelEstimate:
    """Estimate the channel of a received frame, or of each in a batch, from its known cells.

    Each tap is written as a sum of the leading eigenvectors of its correlation in time, which for
    uniform Doppler shifts is sinc(2 k_max d / MN) at lag d. LMMSE finds the coefficients. Delays
    and Dopplers may be fractional. Data that shares a delay row with a pilot counts as noise, so
    keep whole rows for the pilot and its guards, as `embedded_pilot` does.

    It raises a ValueError if the residual shows a path outside the bounds. It warns if interference
    from data or unresolved Doppler shifts, and not the noise, limit the estimate.

    Parameters
    ----------
    y : array_like, shape (MN,) or (frames, MN)
    otfs : OTFS
    known : array_like, shape (MN,)
        A cell's value where it is known, and NaN where it carries data.
    noise_var : float
    max_doppler : float
        The largest Doppler index that a path may have, counted from `doppler_offset`. It is at most
        N/2, and with a prefix on each block, N/2 times the fraction of time outside prefixes.
    max_delay : float, optional
        The largest delay index. By default it is `cp_length`.
    passes : int
        Data-aided passes. Each runs `detector` for `iterations`, by default its own count, and
        fits again to all samples, with the soft symbols as pilots and their variance as noise.
    doppler_offset : float
        A Doppler index that all paths share, such as a satellite's. It may be of any size.
    code : optional
        As in `ber_sweep`, for a `detector` that decodes.

    Examples
    --------
    >>> import cdid
    >>> otfs, channel = cdid.OTFS(), cdid.Channel([0.8, 0.6j], [0, 2.5], [-1.3, 4.2])
    >>> known = cdid.embedded_pilot(otfs)
    >>> bits = np.random.default_rng(0).integers(2, size=2 * np.isnan(known).sum())
    >>> y = otfs.transmit(otfs.modulate(bits, known), channel, noise_var=0.01, rng=1)
    >>> estimate = cdid.estimate_channel(y, otfs, known, 0.01, max_doppler=5, passes=2)
    >>> np.array_equal(cdid.detect(y, otfs, estimate, 0.01).bits[-1], bits)
    True
    """
    y = otfs_link.validate_frames(_validation.validate_type("otfs", otfs, OTFS), "y", y)
    noise_var = base.validate_noise_var(noise_var)
    passes = validate_int("passes", passes, 0, 100)
    max_delay = otfs.cp_length if max_delay is None else max_delay
    model = TapModel(
        otfs,
        validate_float("max_delay (within cp_length)", max_delay, 0, otfs.cp_length),
        validate_float("max_doppler", max_doppler, 0),
        validate_float("doppler_offset", doppler_offset),
    )
    link = make_estimated_link(otfs, max_delay, otfs_link.validate_known_cells(otfs, known), code)
    estimator = ChannelEstimator(model, link.known, link.code)
    selected = resolve_detector(detector, link)

    samples = otfs.to_time(np.atleast_2d(y))
    batch_size = choose_batch_size(otfs, max_delay)

    def make_probe() -> Received:
        fit = estimator.from_pilot(samples[:1], noise_var)
        return estimator.make_received(fit, samples[:1], noise_var)

    ((selected, iterations),) = assign_iterations(
        {selected.name: selected}, iterations, otfs, make_probe
    )
    batches = []
    for r in np.split(samples, range(batch_size, len(samples), batch_size)):
        fit = estimator.from_pilot(r, noise_var)
        pilot_diagnostics = model.compute_diagnostics(fit, r, noise_var)
        for _ in range(passes):
            fit = estimator.refine(fit, r, noise_var, selected, iterations)
        diagnostics = model.compute_diagnostics(fit, r, noise_var) if passes else pilot_diagnostics
        batches.append((fit.taps.values, diagnostics.error_power, *pilot_diagnostics))
    values, error_power, *pilot_fields = base.concatenate_fields(batches)
    model.check_fit(FitDiagnostics(*pilot_fields), noise_var, passes)
    taps = Band(values, int(model.delays[0]))
    return ChannelEstimate(otfs, estimator.known, taps, error_power)
