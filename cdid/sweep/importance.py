"""Importance sampling: channels that cause errors are drawn more often, and weighted.

A frame is drawn from one of a few equally likely components of a mixture. Its weight is the model's
density over the mixture's, so a weighted mean is unbiased for any detector. One component is the
model itself, which keeps every weight under the number of components.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import diric

from cdid._validation import Array
from cdid.link.channel import Paths
from cdid.link.fading import FadingModel, FixedChannel, Rayleigh
from cdid.link.otfs import OTFS, get_tap_delays

UNIFORM_COUNT = 16  # drawn for each frame after its plain draw; a change would change every result
# A tilt t multiplies the density of the gains by exp(-t E / N0), for a received energy E and QPSK.
_TILTS = np.array([0, 1 / 100, 1 / 30, 1 / 10, 1 / 3])
# Two equal paths at one delay, N/2 apart in Doppler, cancel at one sample of every other time slot:
# on a comb. That causes errors without a fade, and most of them above this SNR (for QPSK). There,
# further components draw such a pair, and tilt the gains by the energy on a shifted comb.
_HIGH_SNR = 10**2.45
_HIGH_SNR_TILTS = np.append(_TILTS, 1 / 300)
_COMB_TILTS = np.array([0, 1 / 200, 1 / 40])
_OFFSETS = np.arange(32) / 32
_DELAY_SCALE, _DOPPLER_SCALE = 0.12, 0.08
MAX_WEIGHT = len(_HIGH_SNR_TILTS) + len(_COMB_TILTS)
_DENSE_PATH_LIMIT = 64  # with more, a low-rank factor of the energy matrix is faster
_NEGLIGIBLE = 1e-13  # of the strongest path's energy


def require_rayleigh_paths(fading: FadingModel) -> None:
    # A subclass that overrides draw_paths must not inherit the claim that its gains are Gaussian.
    namespaces = [vars(base) for base in type(fading).__mro__]
    latest = next(names for names in namespaces if names.keys() & {"draw_paths", "rayleigh_paths"})
    if isinstance(fading, FixedChannel):
        reason = "a fixed Channel has none"
    elif "rayleigh_paths" not in latest or not np.any(fading.rayleigh_paths):
        reason = f"{type(fading).__name__} does not mark any in its property rayleigh_paths"
    else:
        return
    raise ValueError(
        f"sampling='importance' tilts random Rayleigh gains, and {reason}. Use sampling='plain'."
    )


def _compute_tap_gains(otfs: OTFS, fading: FadingModel, paths: Paths) -> Array:
    """Return each unit path's gain on each tap in the middle of the frame, (frames, taps, P)."""
    taps = np.array(get_tap_delays(otfs, fading.longest_delay(otfs)))[:, None]
    dopplers = paths.dopplers[:, None]
    gains = np.conj(otfs.ambiguity(paths.delays[:, None] - taps, dopplers))
    gains *= np.exp(2j * np.pi * dopplers * (0.5 - taps / otfs.size))
    return gains


def _compute_energy_matrix(tap_gains: Array, dopplers: Array, correlate: Any = np.sinc) -> Array:
    """Return R (frames, P, P) with E = h^H R h. It ignores the frame's edges, which adds no bias.

    `correlate` gives the mean product over time of two paths, from their Doppler difference.
    """
    return tap_gains.conj().mT @ tap_gains * correlate(dopplers[:, None] - dopplers[..., None])


def _factor_energy_matrix(gains: Array, dopplers: Array) -> Array:
    """Return F (P, rank) with R = F F^H for one frame, by a pivoted Cholesky that never forms R.

    A few taps that change slowly leave R a rank of some dozens, however many paths there are.
    """
    residuals = np.sum(np.abs(gains) ** 2, axis=0)
    threshold, rank = _NEGLIGIBLE * residuals.max(), 0
    columns = np.empty((len(residuals), len(residuals)), complex)
    while rank < len(residuals) and residuals[pivot := residuals.argmax()] > threshold:
        column = np.conj(gains[:, pivot].conj() @ gains) * np.sinc(dopplers - dopplers[pivot])
        column -= columns[:rank, pivot].conj() @ columns[:rank]
        columns[rank] = column / np.sqrt(residuals[pivot])
        residuals -= np.abs(columns[rank]) ** 2
        rank += 1
    return columns[:rank].T


def _draw_gaps(
    values: Array,
    pairs: Array,
    uniforms: Array,
    span: tuple[float, float],
    cauchy: tuple[float, float],
) -> tuple[Array, Array]:
    """Redraw two of a frame's `values`, which are uniform on `span`, with a Cauchy gap.

    `pairs` has a row (frame, first path, second path) for each frame to change, and `cauchy` is
    the gap's (mode, scale). Return the values, and for every two paths the density of their gap
    over the model's.
    """
    (low, high), (mode, scale) = span, cauchy
    width = high - low
    start, stop = np.arctan(-mode / scale), np.arctan((width - mode) / scale)
    frames, first, second = pairs.T
    gap = mode + scale * np.tan(start + uniforms[frames, 0] * (stop - start))
    lower = low + uniforms[frames, 1] * (width - gap)
    is_rising, values = values[frames, first] < values[frames, second], values.copy()
    values[frames, first] = lower + gap * ~is_rising
    values[frames, second] = lower + gap * is_rising
    gaps = np.abs(values[:, None] - values[..., None])
    density = scale / (scale**2 + (gaps - mode) ** 2) / (stop - start)
    return values, density * width**2 / (2 * np.maximum(width - gaps, 1e-12))


def _can_pair(otfs: OTFS, model: FadingModel) -> bool:
    return (
        isinstance(model, Rayleigh)
        and type(model).draw_paths is Rayleigh.draw_paths
        and model.fractional_doppler
        and 2 <= model.paths <= 8
        and 4 * model.max_doppler >= otfs.N
    )


def _draw_path_pairs(otfs: OTFS, model: Any, paths: Paths, uniforms: Array) -> tuple[Paths, Array]:
    """Put a pair into each frame of a comb component. Return the paths and their density ratio."""
    (gains, delays, dopplers), count = paths, model.paths
    first = (uniforms[:, 1] * count).astype(int)
    second = (first + 1 + (uniforms[:, 2] * (count - 1)).astype(int)) % count
    is_comb = uniforms[:, 0] * MAX_WEIGHT >= len(_HIGH_SNR_TILTS)
    pairs = np.column_stack([np.arange(len(gains)), first, second])[is_comb]
    span, cauchy = (-model.max_doppler, model.max_doppler), (otfs.N / 2, _DOPPLER_SCALE)
    dopplers, ratio = _draw_gaps(dopplers, pairs, uniforms[:, 3:], span, cauchy)
    if model.fractional_delay and model.max_delay:
        span, cauchy = (0, model.max_delay), (0, _DELAY_SCALE)
        delays, delay_ratio = _draw_gaps(delays, pairs, uniforms[:, 5:], span, cauchy)
        ratio *= delay_ratio
    ratio *= 1 - np.eye(count)
    return Paths(gains, delays, dopplers), ratio.sum(axis=2).sum(axis=1) / (count**2 - count)


class _Eigenmodes(NamedTuple):
    """Eigenmodes of the received energy, in gains of unit variance, for some frames."""

    energies: Array  # (frames, modes)
    vectors: Array  # (frames, paths, modes)
    los_coupling: Array  # (frames, modes): how much of each mode a line of sight cancels

    def apply(self, plain: Array, tilts: Array, components: Array) -> tuple[Array, Array]:
        """As `_EnergyTilt.apply`, for the Rayleigh gains `plain`, scaled to unit variance."""
        tilts, selected = tilts[:, None, None], (components, np.arange(len(plain)))
        precisions = 1 + tilts * np.maximum(self.energies, 0)
        means = -tilts * self.los_coupling / precisions
        projections = (self.vectors.conj().mT @ plain[..., None])[..., 0]
        drawn = means[selected] + projections / np.sqrt(precisions[selected])
        tilted = plain + (self.vectors @ (drawn - projections)[..., None])[..., 0]
        exponents = np.abs(drawn) ** 2 - precisions * np.abs(drawn - means) ** 2
        return tilted, np.exp(np.minimum((np.log(precisions) + exponents).sum(axis=-1), 700))


class _EnergyTilt:
    """Tilts by the received energy, whose eigenmodes serve every SNR.

    A line of sight stays as drawn, and the Rayleigh gains' mean moves toward cancelling it.
    """

    def __init__(self, otfs: OTFS, fading: FadingModel, paths: Paths) -> None:
        is_rayleigh = np.asarray(fading.rayleigh_paths, bool) & (fading.powers > 0)
        scale = np.sqrt(fading.powers[is_rayleigh])
        self._is_rayleigh, self._scale = is_rayleigh, scale
        tap_gains, los = _compute_tap_gains(otfs, fading, paths), paths.gains * ~is_rayleigh
        if len(is_rayleigh) > _DENSE_PATH_LIMIT:
            factors = map(_factor_energy_matrix, tap_gains, paths.dopplers, strict=True)
            self._groups = list(map(self._compute_frame_modes, factors, los, strict=True))
        else:
            rows = (
                scale[:, None] * _compute_energy_matrix(tap_gains, paths.dopplers)[:, is_rayleigh]
            )
            energies, vectors = np.linalg.eigh(rows[..., is_rayleigh] * scale)
            los_coupling = (vectors.conj().mT @ (rows @ los[..., None]))[..., 0]
            self._groups = [_Eigenmodes(energies, vectors, los_coupling)]

    def _compute_frame_modes(self, factor: Array, los: Array) -> _Eigenmodes:
        """Return one frame's modes, without those of zero energy, which no tilt moves."""
        scaled = self._scale[:, None] * factor[self._is_rayleigh]
        vectors, singular_values, right_vectors = np.linalg.svd(scaled, full_matrices=False)
        los_coupling = singular_values * (right_vectors @ (los @ factor.conj()))
        return _Eigenmodes(singular_values[None] ** 2, vectors[None], los_coupling[None])

    def apply(self, gains: Array, tilts: Array, components: Array) -> tuple[Array, Array]:
        """Return the gains under ``tilts[components]``, and each tilt's density ratio."""
        plain = np.split(gains[:, self._is_rayleigh] / self._scale, len(self._groups))
        groups = zip(self._groups, plain, np.split(components, len(plain)), strict=True)
        results = [modes.apply(h, tilts, indices) for modes, h, indices in groups]
        tilted, ratios = zip(*results, strict=True)
        gains = gains.copy()
        gains[:, self._is_rayleigh] = self._scale * np.vstack(tilted)
        return gains, np.hstack(ratios)


class _CombTilt:
    """Tilts by the energy on a comb, for paths of equal power. An offset only rotates the gains."""

    def __init__(self, otfs: OTFS, fading: FadingModel, paths: Paths) -> None:
        matrix = _compute_energy_matrix(
            _compute_tap_gains(otfs, fading, paths),
            paths.dopplers,
            lambda gaps: diric(4 * np.pi * gaps / otfs.N, max(otfs.N // 2, 1)),
        )
        energies, self._modes = np.linalg.eigh(matrix)
        self._energies, self._power = np.maximum(energies, 0), fading.powers[0]
        self._phases = np.exp(4j * np.pi / otfs.N * paths.dopplers[..., None] * (_OFFSETS - 0.5))

    def apply(self, gains: Array, tilts: Array, uniforms: Array) -> Array:
        """Return the gains under one tilt for each frame, at a random offset."""
        phases = self._phases[np.arange(len(gains)), :, (uniforms * len(_OFFSETS)).astype(int)]
        modes = phases.conj()[..., None] * self._modes
        spread = (1 + tilts[:, None] * self._power * self._energies) ** -0.5
        return (modes @ (spread[..., None] * (modes.conj().mT @ gains[..., None])))[..., 0]

    def compute_ratios(self, gains: Array, tilts: Array) -> Array:
        """Return each tilt's density over the model's."""
        projections = np.abs(self._modes.conj().mT @ (self._phases * gains[..., None])) ** 2
        energy, tilts = (self._energies[..., None] * projections).sum(axis=1), tilts[:, None, None]
        determinants = np.prod(1 + tilts * self._power * self._energies, axis=-1)
        return determinants * np.exp(-tilts * energy).mean(axis=-1)


class Mixture:
    """The plain draws of a batch, from which `sample` makes the draws of each SNR."""

    def __init__(self, otfs: OTFS, fading: FadingModel, paths: Paths, uniforms: Array) -> None:
        self._otfs, self._fading, self._paths, self._uniforms = otfs, fading, paths, uniforms

    @cached_property
    def _energy_tilt(self) -> _EnergyTilt:
        return _EnergyTilt(self._otfs, self._fading, self._paths)

    @cached_property
    def _pairs(self) -> tuple[Paths, Array, _EnergyTilt, _CombTilt]:
        otfs, fading = self._otfs, self._fading
        paths, ratio = _draw_path_pairs(otfs, fading, self._paths, self._uniforms)
        return paths, ratio, _EnergyTilt(otfs, fading, paths), _CombTilt(otfs, fading, paths)

    def sample(self, noise_var: float) -> tuple[Paths, Array]:
        """Return each frame's paths and its weight."""
        snr = self._otfs.get_constellation().spacing ** 2 / 2 / noise_var
        tilts = snr * (_HIGH_SNR_TILTS if snr > _HIGH_SNR else _TILTS)
        if snr > _HIGH_SNR and _can_pair(self._otfs, self._fading):
            paths, pair_ratio, energy_tilt, comb_tilt = self._pairs
            components, comb_tilts = (
                (self._uniforms[:, 0] * MAX_WEIGHT).astype(int),
                snr * _COMB_TILTS,
            )
            # The energy components come first. Each kind leaves the other kind's frames untilted.
            frame_tilts = np.append(0 * tilts, comb_tilts)[components]
            gains = comb_tilt.apply(paths.gains, frame_tilts, self._uniforms[:, 7])
            gains, ratios = energy_tilt.apply(gains, tilts, components * (components < len(tilts)))
            ratios = np.vstack([ratios, pair_ratio * comb_tilt.compute_ratios(gains, comb_tilts)])
        else:
            paths, components = self._paths, (self._uniforms[:, 0] * len(tilts)).astype(int)
            gains, ratios = self._energy_tilt.apply(paths.gains, tilts, components)
        # A running sum rounds in the same way for a batch of any size.
        return paths._replace(gains=gains), len(ratios) / np.cumsum(ratios, axis=0)[-1]
