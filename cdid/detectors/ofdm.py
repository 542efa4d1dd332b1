"""The equalisers of the OFDM baseline. Each OFDM symbol is a block, and is equalised separately."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cdid._validation import check_memory_limit
from cdid.detectors.base import Detector, LinkConfig
from cdid.detectors.lmmse.banded import BandedEstimator
from cdid.detectors.messages import MIN_VARIANCE, Message
from cdid.detectors.received import Received


class OfdmEqualizer(Detector):
    waveform = "ofdm"

    def require(self, link: LinkConfig) -> None:
        if link.estimated or link.known is not None:
            raise ValueError(
                f"detector {self.name!r} cannot use known or an estimated channel, since cdid has "
                "no known cells or pilots for OFDM. Sweep it with csi='perfect' and no known, and "
                "with channel_nmse for errors in the gains."
            )


class OneTapEqualizer(OfdmEqualizer):
    """Divide each subcarrier by its own gain, and ignore the inter-carrier interference."""

    def __call__(self, frames: Received) -> Iterator[Message]:
        values, delays, M = frames.state.taps.split_blocks()
        phases = np.exp(-2j * np.pi / M * np.outer(delays, np.arange(M)))
        gains = (values.mean(axis=-1) @ phases).reshape(frames.r.shape)
        variance = 1 / np.maximum(np.abs(gains) ** 2 / frames.noise_var, MIN_VARIANCE)
        yield Message(np.conj(gains) * frames.y * variance / frames.noise_var, variance)


@dataclass(frozen=True)
class LmmseEqualizer(OfdmEqualizer):
    """Estimate an OFDM symbol's M subcarriers jointly, then remove each subcarrier's bias.

    With `decode`, iterate with the decoder's soft symbols as the prior.
    """

    decode: bool = False

    def __call__(self, frames: Received) -> Iterator[Message]:
        matched = frames.adjoint(frames.r).reshape(-1, frames.otfs.M)
        prior = Message(np.zeros_like(matched), np.ones((len(matched), 1)))
        estimator = BandedEstimator(frames.state.taps)
        min_variance = 1e-4 * min(frames.noise_var, 1)  # below it, the gain is lost to rounding
        while True:
            by_block = estimator.estimate_per_bin(matched, frames.noise_var, prior).to_extrinsic()
            estimate = Message(*(field.reshape(frames.r.shape) for field in by_block))
            yield estimate
            if not self.decode:
                return
            mean, variance = frames.posterior(estimate, by_symbol=True, decode=True)
            variance = variance.reshape(matched.shape).mean(axis=1, keepdims=True)
            prior = Message(
                frames.to_time(mean).reshape(matched.shape), variance.clip(min_variance)
            )

    def require(self, link: LinkConfig) -> None:
        super().require(link)
        if self.decode:
            self._require_soft_decoder(link)
        description = f"the M x M matrices of detector {self.name!r}"
        check_memory_limit(description, 8 * link.otfs.M**2, "Use 'ofdm-one-tap'.")


OFDM_DETECTORS = (
    OneTapEqualizer("ofdm-one-tap"),
    LmmseEqualizer("ofdm-lmmse"),
    LmmseEqualizer("ofdm-turbo", decode=True),
)
