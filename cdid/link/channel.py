"""One channel realization: paths, each with a gain, a delay and a Doppler shift."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cdid._validation import Array, make_rng, validate_float, validate_vector


class Paths(NamedTuple):
    """Unvalidated path parameters, each of shape (paths,) or (frames, paths)."""

    gains: Array
    delays: Array
    dopplers: Array


def draw_complex_normal(rng: np.random.Generator, count: int) -> Array:
    """Draw `count` independent CN(0, 1) values."""
    return rng.normal(0, 0.5**0.5, 2 * count).view(complex)


class Channel:
    """One fixed channel: the h, tau and nu of (3).

    Parameters
    ----------
    gains : array_like of complex, shape (P,)
        Path gains, used as given: they are not scaled to unit power.
    delays : array_like of float, shape (P,)
        Delay indices in samples, zero or more. They may be fractional.
    dopplers : array_like of float, shape (P,)
        Doppler indices: k means k/(MN) cycles per sample. They may be fractional.

    Examples
    --------
    >>> Channel(gains=[0.6, 0.8j], delays=[0, 1.5], dopplers=[0, -2]).power
    1.0
    """

    def __init__(self, gains: ArrayLike, delays: ArrayLike, dopplers: ArrayLike) -> None:
        self.gains = validate_vector("gains", gains, complex)
        self.delays = validate_vector("delays", delays, float)
        self.dopplers = validate_vector("dopplers", dopplers, float)
        if not len(self.gains) == len(self.delays) == len(self.dopplers):
            raise ValueError(
                "gains, delays and dopplers must have the same length, got "
                f"{len(self.gains)}, {len(self.delays)} and {len(self.dopplers)}"
            )
        if self.delays.min() < 0:
            raise ValueError(f"delays must not be negative, got {self.delays.min():g}")
        if not self.gains.any():
            raise ValueError("gains are all zero; at least one path must have a non-zero gain")
        validate_float("the largest magnitude in gains", np.abs(self.gains).max(), 1e-30, 1e30)
        for array in (self.gains, self.delays, self.dopplers):
            array.flags.writeable = False

    @property
    def power(self) -> float:
        """The sum of the squared gains."""
        return float(np.sum(np.abs(self.gains) ** 2))

    def with_gain_errors(self, channel_nmse: float, rng: Any = None) -> Channel:
        """Return a copy with an error CN(0, channel_nmse * abs(h)**2) added to each gain h."""
        nmse = validate_float("channel_nmse", channel_nmse, 0)
        errors = draw_complex_normal(make_rng(rng), len(self.gains))
        gains = self.gains + np.sqrt(nmse) * np.abs(self.gains) * errors
        return Channel(gains, self.delays, self.dopplers)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Channel) and self._to_tuples() == other._to_tuples()

    def __hash__(self) -> int:
        return hash(self._to_tuples())

    def __repr__(self) -> str:
        gains, delays, dopplers = map(list, self._to_tuples())
        return f"Channel(gains={gains}, delays={delays}, dopplers={dopplers})"

    def _to_tuples(self) -> tuple[tuple[Any, ...], ...]:
        return tuple(tuple(array.tolist()) for array in (self.gains, self.delays, self.dopplers))


def stack_channels(channels: Sequence[Channel]) -> Paths:
    """Stack the channels. One with fewer paths is padded with zero-gain copies of its first."""
    shape = len(channels), max(len(channel.gains) for channel in channels)
    paths = Paths(np.zeros(shape, complex), np.empty(shape), np.empty(shape))
    for channel, gains, delays, dopplers in zip(channels, *paths, strict=True):
        count = len(channel.gains)
        gains[:count] = channel.gains
        delays[:count], delays[count:] = channel.delays, channel.delays[0]
        dopplers[:count], dopplers[count:] = channel.dopplers, channel.dopplers[0]
    return paths
