"""Fading models, which draw a channel for each frame, and power-delay profiles."""

import csv
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from importlib import resources
from typing import Any

import numpy as np

from cdid._validation import (
    Array,
    make_rng,
    validate_bool,
    validate_choice,
    validate_float,
    validate_int,
    validate_type,
    validate_vector,
)
from cdid.link.channel import Channel, Paths, draw_complex_normal
from cdid.link.layouts import get_pilot_doppler_limit
from cdid.link.otfs import OTFS, require_prefix

PROFILES = ("EPA", "EVA", "ETU", "TDL-A", "TDL-B", "TDL-C", "TDL-D", "TDL-E")
_MAX_PATH_COUNT = 4096
_SPEED_OF_LIGHT = 299_792_458.0
_LINE_OF_SIGHT_COSINE = 0.7  # of the angle of arrival, from TR 38.901


class FadingModel(ABC):
    """The interface of a fading model for `ber_sweep`. Subclass it as a frozen dataclass."""

    @abstractmethod
    def draw_paths(self, otfs: OTFS, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """Draw gains, delays and Doppler indices, each of shape (P,), using only `rng`."""

    @abstractmethod
    def longest_delay(self, otfs: OTFS) -> float:
        """Return the longest delay that a draw can have, in samples."""

    @property
    @abstractmethod
    def powers(self) -> Array:
        """Each path's mean squared gain, shape (P,)."""

    def largest_doppler(self, otfs: OTFS) -> float:
        """Return the largest deviation from `doppler_offset`. Channel estimation needs it."""
        raise ValueError(
            f"to estimate its channels, {type(self).__name__} needs a method largest_doppler(otfs)"
        )

    def doppler_offset(self, otfs: OTFS) -> float:
        """Return the known Doppler index common to all paths, such as a satellite's."""
        return 0.0

    @property
    def rayleigh_paths(self) -> Array:
        """Which gains are CN(0, power) and independent of all else, as booleans of shape (P,).

        Importance sampling redraws these, and keeps the others, such as a line of sight.
        """
        return np.zeros(len(self.powers), bool)

    @property
    def on_grid(self) -> bool:
        """Whether every draw has integer delay and Doppler indices, as "spa" needs."""
        return False

    def draw(self, otfs: OTFS, rng: Any = None) -> Channel:
        """Draw one channel for this link. `rng` is a seed or a NumPy generator."""
        longest_delay = self.longest_delay(validate_type("otfs", otfs, OTFS))
        require_prefix(otfs, longest_delay)
        channel = Channel(*self.draw_paths(otfs, make_rng(rng)))
        if channel.delays.max() > longest_delay:
            raise ValueError(
                f"{type(self).__name__}.draw_paths gave a delay of {channel.delays.max():g} "
                f"samples, past its longest_delay of {longest_delay:g}"
            )
        return channel


@dataclass(frozen=True)
class FixedChannel(FadingModel):
    """The same channel in every frame."""

    channel: Channel

    def draw_paths(self, otfs: OTFS, rng: np.random.Generator) -> Paths:
        return Paths(self.channel.gains, self.channel.delays, self.channel.dopplers)

    def longest_delay(self, otfs: OTFS) -> float:
        return float(self.channel.delays.max())

    def largest_doppler(self, otfs: OTFS) -> float:
        return float(np.abs(self.channel.dopplers - self.doppler_offset(otfs)).max())

    def doppler_offset(self, otfs: OTFS) -> float:
        """Return the centre of the Doppler range if it is near the pilot's limit, or else 0."""
        low, high = self.channel.dopplers.min(), self.channel.dopplers.max()
        is_near_limit = max(-low, high) > 2 / 3 * get_pilot_doppler_limit(otfs)
        return float(low + high) / 2 if is_near_limit else 0.0

    @property
    def powers(self) -> Array:
        return np.abs(self.channel.gains) ** 2

    @property
    def on_grid(self) -> bool:
        return not (np.any(self.channel.delays % 1) or np.any(self.channel.dopplers % 1))


@dataclass(frozen=True)
class Rayleigh(FadingModel):
    """Paths of equal mean power, with gains CN(0, 1/P) and uniform delays and Dopplers.

    Parameters
    ----------
    paths : int
        P, the number of paths.
    max_delay : float
        Delay indices lie in [0, max_delay].
    max_doppler : float
        Doppler indices lie in [-max_doppler, max_doppler].
    fractional_delay, fractional_doppler : bool
        If False, that index takes only the integers in its range. With both False, the
        paths take distinct (delay, Doppler) pairs.

    Notes
    -----
    Many published curves have integer delays: to compare, set ``fractional_delay=False``. With
    the rectangular pulse, fractional delays give an SNR loss of about 2 dB, since symbol-rate
    samples miss a third of a path's energy on average. With ``pulse="rrc"`` the loss is 0.3 dB.

    Examples
    --------
    >>> grid = Rayleigh(4, 3, 0.2, fractional_delay=False, fractional_doppler=False)
    >>> sorted(grid.draw(OTFS(), rng=1).delays.tolist())
    [0.0, 1.0, 2.0, 3.0]
    """

    paths: int = 4
    max_delay: float = 3
    max_doppler: float = 5
    fractional_delay: bool = True
    fractional_doppler: bool = True

    def __post_init__(self) -> None:
        vars(self).update(
            paths=validate_int("paths", self.paths, 1, 1000),
            max_delay=validate_float("max_delay", self.max_delay, 0, 1e6),
            max_doppler=validate_float("max_doppler", self.max_doppler, 0, 1e6),
            fractional_delay=validate_bool("fractional_delay", self.fractional_delay),
            fractional_doppler=validate_bool("fractional_doppler", self.fractional_doppler),
        )
        if self.on_grid and self.paths > math.prod(self._grid_shape):
            raise ValueError(
                f"paths is {self.paths}, but max_delay={self.max_delay:g} and max_doppler="
                f"{self.max_doppler:g} leave only {math.prod(self._grid_shape)} distinct integer "
                "(delay, Doppler) pairs"
            )

    @property
    def _grid_shape(self) -> tuple[int, int]:
        """The numbers of integer delays and of integer Doppler indices."""
        return int(self.max_delay) + 1, 2 * int(self.max_doppler) + 1

    def draw_paths(self, otfs: OTFS, rng: np.random.Generator) -> Paths:
        gains = draw_complex_normal(rng, self.paths) * self.paths**-0.5
        delay_count, doppler_count = self._grid_shape
        if self.on_grid:
            cells = rng.choice(delay_count * doppler_count, self.paths, replace=False)
            shifts, delays = np.divmod(cells.astype(float), delay_count)
            return Paths(gains, delays, shifts - doppler_count // 2)
        u, v = rng.random((2, self.paths))
        delays = u * self.max_delay if self.fractional_delay else np.floor(u * delay_count)
        if self.fractional_doppler:
            return Paths(gains, delays, (v - 0.5) * (2 * self.max_doppler))
        return Paths(gains, delays, np.floor(v * doppler_count) - doppler_count // 2)

    def longest_delay(self, otfs: OTFS) -> float:
        return self.max_delay if self.fractional_delay else int(self.max_delay)

    def largest_doppler(self, otfs: OTFS) -> float:
        return self.max_doppler if self.fractional_doppler else math.floor(self.max_doppler)

    @property
    def powers(self) -> Array:
        return np.full(self.paths, 1 / self.paths)

    @property
    def rayleigh_paths(self) -> Array:
        return np.ones(self.paths, bool)

    @property
    def on_grid(self) -> bool:
        return not (self.fractional_delay or self.fractional_doppler)


@dataclass(frozen=True)
class DelayProfile:
    """A power-delay profile of your own, for `StandardChannel`.

    Parameters
    ----------
    delays_ns : array_like, shape (taps,)
        Each tap's delay in nanoseconds.
    powers_db : array_like, shape (taps,)
        Each tap's mean power. Only their differences matter.
    line_of_sight : array_like of bool, shape (taps,), optional
        The taps that do not fade. For a Rician tap, give its delay twice: once for the line of
        sight, and once for the scattered part.

    Examples
    --------
    >>> DelayProfile([0, 200], [0, -3])
    DelayProfile(delays_ns=(0.0, 200.0), powers_db=(0.0, -3.0), line_of_sight=(False, False))
    """

    delays_ns: Sequence[float]
    powers_db: Sequence[float]
    line_of_sight: Sequence[bool] | None = None

    def __post_init__(self) -> None:
        delays = validate_vector("delays_ns", self.delays_ns, float)
        powers = validate_vector("powers_db", self.powers_db, float)
        given = [False] * len(delays) if self.line_of_sight is None else self.line_of_sight
        flags = tuple(validate_bool("each line_of_sight", flag) for flag in np.ravel(given))
        for name, count in (("powers_db", len(powers)), ("line_of_sight", len(flags))):
            if count != len(delays):
                raise ValueError(f"delays_ns has {len(delays)} values, but {name} has {count}")
        if delays.min() < 0 or 0 < delays.max() < 1e-3:  # such small values are seconds
            raise ValueError(f"delays_ns must be nanoseconds, zero or more; got {delays}")
        validate_float("the largest magnitude in powers_db", np.abs(powers).max(), 0, 1000)
        vars(self).update(
            delays_ns=tuple(delays.tolist()), powers_db=tuple(powers.tolist()), line_of_sight=flags
        )


@dataclass(frozen=True)
class StandardChannel(FadingModel):
    """A 3GPP tap profile, or one of your own, set in physical units.

    A tap of mean power p is `sinusoids` paths at its delay. Each has a gain CN(0, p / sinusoids)
    and the Doppler shift f_D cos(theta), with theta uniform on its own equal sector of the half
    circle. A line-of-sight tap is one path of fixed magnitude and uniform phase, with the shift
    0.7 f_D. The mean powers sum to 1.

    Parameters
    ----------
    profile : str or DelayProfile
        "EPA", "EVA" or "ETU" (TS 36.104), "TDL-A" to "TDL-E" (TR 38.901), or your own.
    carrier_hz : float
    subcarrier_spacing_hz : float
        The sample rate is M times this.
    speed_kmh : float
        The receiver's speed. With the carrier, it sets the largest Doppler shift f_D.
    delay_spread_ns : float
        The RMS delay spread. The TDL profiles need it, and the others have their own.
    sinusoids : int
        With 8 or more, a tap fades within the frame, close to the Jakes spectrum that 3GPP
        specifies. With 1, the model of most OTFS papers, its magnitude is constant in a frame.
        Averaged over frames, its autocorrelation is J0(2 pi f_D t) either way.
    fractional_delay, fractional_doppler : bool
        If False, that index is rounded to the nearest integer. Paths may then coincide.
    wave_speed_mps : float
        In metres a second: that of light, or about 1500 for sound in water and 343 in air.

    Notes
    -----
    Many published curves round the delays: to compare, set ``fractional_delay=False``. With the
    rectangular pulse, the samples miss up to half the energy of a tap that falls between them.
    On EVA with M = 128 at 15 kHz, that is an SNR loss of about 2 dB.

    Examples
    --------
    >>> eva = StandardChannel("EVA", carrier_hz=4e9, subcarrier_spacing_hz=15e3, speed_kmh=500)
    >>> round(eva.max_doppler_hz), round(eva.longest_delay(OTFS(M=128, N=32)), 2)
    (1853, 4.82)
    >>> harbour = DelayProfile(delays_ns=[0, 2e6, 7e6], powers_db=[0, -4, -9])
    >>> sound = StandardChannel(harbour, 13e3, 8, speed_kmh=1.8, wave_speed_mps=1500)
    >>> round(sound.max_doppler_hz, 2), len(sound.powers)
    (4.33, 24)
    """

    profile: str | DelayProfile
    carrier_hz: float
    subcarrier_spacing_hz: float
    speed_kmh: float
    delay_spread_ns: float | None = None
    sinusoids: int = 8
    _: KW_ONLY
    fractional_delay: bool = True
    fractional_doppler: bool = True
    wave_speed_mps: float = _SPEED_OF_LIGHT

    def __post_init__(self) -> None:
        profile, name = self.profile, "a DelayProfile"
        if not isinstance(profile, DelayProfile):
            profile = name = validate_choice("profile", profile, PROFILES)
        spread = self.delay_spread_ns
        if name.startswith("TDL") and spread is None:
            raise ValueError(f"profile {name} needs delay_spread_ns, such as 300; got None")
        if not name.startswith("TDL") and spread is not None:
            raise ValueError(f"delay_spread_ns must be None: {name} has fixed delays; got {spread}")
        spacing = validate_float("subcarrier_spacing_hz", self.subcarrier_spacing_hz, 0.01, 1e9)
        wave_speed = validate_float("wave_speed_mps", self.wave_speed_mps, 10, 3e8)
        vars(self).update(
            profile=profile,
            carrier_hz=validate_float("carrier_hz", self.carrier_hz, 100, 1e13),
            subcarrier_spacing_hz=spacing,
            speed_kmh=validate_float("speed_kmh", self.speed_kmh, 0, min(3.6 * wave_speed, 1e6)),
            fractional_delay=validate_bool("fractional_delay", self.fractional_delay),
            fractional_doppler=validate_bool("fractional_doppler", self.fractional_doppler),
            wave_speed_mps=wave_speed,
        )
        if spread is not None:
            vars(self).update(delay_spread_ns=validate_float("delay_spread_ns", spread, 0.01))
        max_sinusoids = max(_MAX_PATH_COUNT // len(self.taps.delays_ns), 8)
        vars(self).update(sinusoids=validate_int("sinusoids", self.sinusoids, 1, max_sinusoids))
        if wave_speed > 1e5:
            self._check_radio_units()

    def _check_radio_units(self) -> None:
        """Refuse frequencies that no radio link has, which indicates a wrong unit."""
        if self.carrier_hz < 1e5:
            raise ValueError(
                f"carrier_hz must be at least 1e5 for radio, got {self.carrier_hz:g}. Convert MHz "
                "to Hz, or if the carrier is sound, set wave_speed_mps=1500 (water) or 343 (air)."
            )
        # A narrower spacing would need an oscillator that is accurate to far below 0.2 ppm.
        min_spacing = min(2e-7 * self.carrier_hz, 1e3)
        if self.subcarrier_spacing_hz < min_spacing:
            raise ValueError(
                f"subcarrier_spacing_hz must be at least {min_spacing:g} at carrier_hz="
                f"{self.carrier_hz:g}, got {self.subcarrier_spacing_hz:g}. Convert kHz to Hz."
            )

    @cached_property
    def taps(self) -> DelayProfile:
        """The profile's table, with one entry for each tap."""
        if isinstance(self.profile, DelayProfile):
            return self.profile
        table = (resources.files(__package__) / "tap_profiles.csv").read_text(encoding="utf-8")
        rows = [row for row in csv.DictReader(table.splitlines()) if row["profile"] == self.profile]
        return DelayProfile(
            # The TDL tables give delays as multiples of the delay spread.
            [float(row["delay"]) * (self.delay_spread_ns or 1.0) for row in rows],
            [float(row["power_db"]) for row in rows],
            [row["fading"] == "los" for row in rows],
        )

    @cached_property
    def _path_table(self) -> Array:
        """Three rows: each path's delay in ns, its mean power, and 1 for a line of sight."""
        is_direct = np.array(self.taps.line_of_sight)
        powers = np.array([10 ** (power_db / 10) for power_db in self.taps.powers_db])
        path_counts = np.where(is_direct, 1, self.sinusoids)
        tap_table = np.array([self.taps.delays_ns, powers / powers.sum() / path_counts, is_direct])
        return np.repeat(tap_table, path_counts, axis=1)

    @property
    def delays_ns(self) -> Array:
        """Each path's delay in nanoseconds, before any rounding."""
        return self._path_table[0].copy()

    @property
    def powers(self) -> Array:
        return self._path_table[1].copy()

    @property
    def rayleigh_paths(self) -> Array:
        return self._path_table[2] == 0

    @property
    def on_grid(self) -> bool:
        return not (self.fractional_delay or self.fractional_doppler)

    @property
    def max_doppler_hz(self) -> float:
        """f_D, the Doppler shift of a path that arrives along the direction of motion."""
        return self.speed_kmh / 3.6 * self.carrier_hz / self.wave_speed_mps

    def max_doppler_index(self, otfs: OTFS) -> float:
        """Return f_D in Doppler bins of this link, before any rounding."""
        return self.max_doppler_hz * otfs.N / self.subcarrier_spacing_hz

    def _compute_delay_indices(self, otfs: OTFS) -> Array:
        delays = self.delays_ns * otfs.M * self.subcarrier_spacing_hz / 1e9
        return delays if self.fractional_delay else np.floor(delays + 0.5)

    def longest_delay(self, otfs: OTFS) -> float:
        return float(self._compute_delay_indices(otfs).max())

    def largest_doppler(self, otfs: OTFS) -> float:
        index = self.max_doppler_index(otfs)
        return index if self.fractional_doppler else math.floor(index + 0.5)

    def draw_paths(self, otfs: OTFS, rng: np.random.Generator) -> Paths:
        is_direct = ~self.rayleigh_paths
        gains = draw_complex_normal(rng, len(is_direct))
        gains[is_direct] /= np.abs(gains[is_direct])
        angles = rng.uniform(0, 2 * np.pi, len(is_direct))
        if self.sinusoids > 1:
            # One angle in each sector: independent angles would cluster, and the tap fade slower.
            sectors = np.cumsum(~is_direct) % self.sinusoids
            angles = (angles / 2 + np.pi * sectors) / self.sinusoids
        cosines = np.cos(angles)
        cosines[is_direct] = _LINE_OF_SIGHT_COSINE
        dopplers = self.max_doppler_index(otfs) * cosines
        if not self.fractional_doppler:
            dopplers = np.floor(dopplers + 0.5)
        return Paths(gains * np.sqrt(self.powers), self._compute_delay_indices(otfs), dopplers)
