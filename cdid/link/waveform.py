"""Pulse shapes, prefixes, and the time-domain channel (3) that they give.

Time is in samples, and Doppler in cycles per sample. Received samples exclude the prefixes.
"""

from dataclasses import dataclass

import numpy as np

from cdid._validation import Array, check_memory_limit, validate_choice
from cdid.link.channel import Paths
from cdid.link.taps import Taps
from cdid.link.transforms import Transform, make_fourier_transform

PREFIXES = ("frame", "symbol")


class RectangularPulse:
    """p(t) = 1 for 0 <= t < 1. Its ambiguity function is zero for |delay| >= `duration`."""

    duration = 1

    def compute_ambiguity(self, delay: Array, doppler: Array) -> Array:
        overlap = np.maximum(1 - np.abs(delay), 0)
        return overlap * np.sinc(doppler * overlap) * np.exp(-1j * np.pi * doppler * (1 - delay))


@dataclass(frozen=True)
class RootRaisedCosinePulse:
    """The ideal pulse, centred on t = 0. Its ambiguity function is cut off at `duration`.

    The pulse itself is not truncated, because it would no longer be orthogonal to its shifts by
    whole samples. That would add intersymbol interference and correlate the noise samples.
    """

    rolloff: float
    duration: int

    def compute_ambiguity(self, delay: Array, doppler: Array) -> Array:
        """Evaluate (4) in closed form. `doppler` must broadcast to the shape of `delay`.

        The spectrum P(f) is 1 for |f| <= a, and cos(c (|f| - a)) for a < |f| <= b. With
        d = |doppler| / 2, the result is exp(j pi doppler delay) times the integral over f > 0 of
        2 P(f + d) P(f - d) cos(2 pi f delay).
        """
        a, b = (1 - self.rolloff) / 2, (1 + self.rolloff) / 2
        c = np.pi / (2 * max(self.rolloff, 1e-12))
        d = np.abs(doppler) / 2
        # P(f + d) P(f - d) is a sum of terms weight * cos(rate * f + phase) on [start, stop].
        terms = [
            # Both factors are flat.
            (1, 0, 0, 0, a - d),
            # P(f + d) falls, and P(f - d) is flat.
            (1, c, c * (d - a), np.abs(a - d), np.minimum(a + d, b - d)),
            # Both fall.
            (np.cos(2 * c * d) / 2, 0, 0, a + d, b - d),
            (1 / 2, 2 * c, -2 * c * a, a + d, b - d),
            # P(f + d) falls, and P(f - d) rises.
            (np.cos(2 * c * (d - a)) / 2, 0, 0, 0, np.minimum(d - a, b - d)),
            (1 / 2, 2 * c, 0, 0, np.minimum(d - a, b - d)),
        ]
        integral = np.zeros(delay.shape)
        for weight, rate, phase, start, stop in terms:
            width, centre = np.maximum(stop - start, 0), (start + stop) / 2
            if width.any():
                rates = rate + np.multiply.outer([2 * np.pi, -2 * np.pi], delay)
                means = np.cos(rates * centre + phase) * np.sinc(rates * width / (2 * np.pi))
                integral += weight * width * means.sum(axis=0)
        return integral * np.exp(1j * np.pi * doppler * delay) * (np.abs(delay) < self.duration)


@dataclass(frozen=True)
class Waveform:
    """A transform, a pulse and a prefix layout for N blocks of M samples.

    OTFS is the Zak transform with a prefix for the frame or for each block. OFDM is the Fourier
    transform with a prefix for each block.

    The pulse extends each path by `pulse.duration - 1` samples on either side. A block's prefix is
    longer by both tails, and its receive window starts early by one, so blocks do not interfere.
    """

    transform: Transform
    prefix: str
    M: int
    N: int
    cp_length: int
    pulse: RectangularPulse | RootRaisedCosinePulse

    @property
    def block(self) -> int:
        """The number of samples that share a prefix."""
        return self.M if self.prefix == "symbol" else self.M * self.N

    @property
    def period(self) -> int:
        """The time from one block of M samples to the next, including any prefix."""
        if self.prefix == "symbol":
            return self.M + self.cp_length + 2 * (self.pulse.duration - 1)
        return self.M

    @property
    def times(self) -> Array:
        """The sampling time of each received sample, shape (MN,)."""
        return np.add.outer(self.period * np.arange(self.N), np.arange(self.M)).ravel()

    def compute_taps(self, paths: Paths) -> Taps:
        """Evaluate (3) for paths of shape (frames, P), at the delays that they contribute to."""
        size, duration = self.M * self.N, self.pulse.duration
        centres = set(np.append(np.floor(paths.delays), np.ceil(paths.delays)).tolist())
        offsets = range(1 - duration, duration)
        delays = np.array(sorted({int(centre) + k for centre in centres for k in offsets}))
        frame_count, path_count = paths.gains.shape
        check_memory_limit(
            f"{frame_count:,} x {len(delays):,} taps of {size:,} samples",
            frame_count * len(delays) * size,
            "Use a smaller frame, fewer frames at once, or fewer distinct delays.",
        )
        doppler = paths.dopplers[:, None, :] / size
        ambiguity = self.pulse.compute_ambiguity(paths.delays[:, None] - delays[:, None], doppler)
        weights = paths.gains[:, None, :] * np.exp(-2j * np.pi * doppler * delays[:, None])
        weights *= ambiguity.conj()
        # Factoring the phase by block takes M + N exponentials for each path instead of MN.
        phase_rate = 2j * np.pi * doppler.mT
        block_phasors = np.exp(phase_rate * (self.period * np.arange(self.N))).mT
        sample_phasors = np.exp(phase_rate * np.arange(self.M))
        block_weights = weights[:, :, None] * block_phasors[:, None]
        values = block_weights.reshape(frame_count, -1, path_count) @ sample_phasors
        return self.make_taps(values.reshape(frame_count, len(delays), size), delays)

    def make_taps(self, values: Array, delays: Array) -> Taps:
        """Wrap `values` as taps, and zero the entries whose source lies outside the frame.

        With one prefix for the frame, nothing is sent before that prefix or after the frame.
        """
        if self.prefix == "frame":
            for tap, delay in enumerate(delays.tolist()):
                if delay > self.cp_length:
                    values[:, tap, : delay - self.cp_length] = 0
                if delay < 0:
                    values[:, tap, delay:] = 0
        return Taps(values, delays, self.block)

    def compute_matrices(self, taps: Taps, domain: str) -> Array:
        """Return the dense channels (frames, MN, MN) in the domain "time", "frequency" or "dd"."""
        domain = validate_choice("domain", domain, ("time", "frequency", "dd"))
        if domain == "time":
            return taps.to_dense()
        transform = self.transform if domain == "dd" else make_fourier_transform(self.M * self.N)
        return transform.transform_matrices(taps.to_dense())
