"""The iterative rake receiver for zero-padded OTFS, with maximal ratio combining (MRC).

Thaj and Viterbo, IEEE Trans. Veh. Technol. 69(12), 2020, arXiv:2005.02192, in its delay-time form.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import fft

from cdid._validation import Array
from cdid.detectors.base import Detector, LinkConfig
from cdid.detectors.messages import Message
from cdid.detectors.received import Received, estimate_variance
from cdid.link.otfs import require_dd_grid

# The weight of the hard decisions in the feedback. In a dense constellation, early ones are often
# wrong.
DECISION_WEIGHTS = {"bpsk": 1, "qpsk": 1, "16qam": 0.25, "64qam": 0.1, "256qam": 0.05}


def _compute_initial_estimate(frames: Received) -> Array:
    """Estimate the data's time samples by single-tap MMSE on each subcarrier of each block."""
    (values, first), N, M = frames.taps, frames.otfs.N, frames.otfs.M
    delays = first + np.arange(values.shape[1])
    phases = np.exp(-2j * np.pi / M * np.outer(delays, np.arange(M)))
    gains = values.reshape(len(frames), -1, N, M).mean(axis=-1).mT @ phases
    matched = np.conj(gains) * fft.fft(frames.unexplained.reshape(-1, N, M))
    samples = fft.ifft(matched / (np.abs(gains) ** 2 + frames.noise_var)).reshape(frames.r.shape)
    return frames.to_time(frames.to_dd(samples) * frames.data_mask)


class Rake(Detector):
    required_iterations = frozendict({"bpsk": 5, "qpsk": 5, "16qam": 20, "64qam": 30, "256qam": 30})

    def __call__(self, frames: Received) -> Iterator[Message]:
        """Yield each iteration's combined DD symbols, before their decisions."""
        otfs, data_mask, (values, first) = frames.otfs, frames.data_mask, frames.taps
        decide, decision_weight = (
            otfs.get_constellation().decide,
            DECISION_WEIGHTS[otfs.constellation],
        )
        initial = _compute_initial_estimate(frames)
        # From here on the frames are the last axis, which keeps a delay row contiguous.
        s = initial.T.copy()
        x = np.zeros_like(s)
        residual = (frames.unexplained - frames.apply(initial)).T.copy()
        # One finger for each tap: sample i arrives at times[tap, i], scaled by gains[tap, i].
        taps = np.arange(values.shape[1])[:, None]
        times = (np.arange(otfs.size) + first + taps) % otfs.size
        gains = np.ascontiguousarray(values.transpose(1, 2, 0)[taps, times])
        weights = np.conj(gains) * (1 / np.maximum(np.sum(np.abs(gains) ** 2, axis=0), 1e-300))
        while True:
            for delay in np.flatnonzero(data_mask.reshape(-1, otfs.M).any(axis=0)):
                row = slice(delay, None, otfs.M)
                # Combine the row's multipath components, and transform to the Doppler domain.
                combined = s[row] + np.sum(weights[:, row] * residual[times[:, row]], axis=0)
                x[row] = soft = fft.fft(combined, axis=0, norm="ortho")
                # Decide, and cancel the row's interference before the next row is combined.
                feedback = (soft + decision_weight * (decide(soft) - soft)) * data_mask[row, None]
                change = fft.ifft(feedback, axis=0, norm="ortho") - s[row]
                s[row] += change
                for arrivals, component in zip(times[:, row], gains[:, row] * change, strict=True):
                    residual[arrivals] -= component
            mean = x.T.copy()
            yield Message(mean, estimate_variance(frames, mean))

    def require(self, link: LinkConfig) -> None:
        otfs, known, subject = link.otfs, link.known, f"detector {self.name!r}"
        require_dd_grid(otfs, subject)
        if otfs.prefix != "frame":
            raise ValueError(f"{subject} needs prefix='frame', since zeros guard each block")
        row_count = math.ceil(link.fading.longest_delay(otfs))
        if row_count and (known is None or np.any(known.reshape(-1, otfs.M)[:, -row_count:] != 0)):
            raise ValueError(
                f"{subject} needs a zero-padded frame, whose last {row_count} delay rows are "
                "empty. Send and detect with known=cdid.zero_padding(otfs)."
            )


MRC = Rake("mrc")
