"""Cross-domain iterative detection (CDID): the loop of the paper's Figures 1 and 2."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count, islice
from typing import Literal

import numpy as np
from scipy import fft

from cdid._validation import Array, validate_positive
from cdid.detectors.base import Detector, LinkConfig
from cdid.detectors.lmmse.banded import LANES
from cdid.detectors.lmmse.frequency import require_frame_prefix
from cdid.detectors.messages import MIN_VARIANCE, Message, average_groups
from cdid.detectors.received import Received, estimate_variance
from cdid.link.otfs import OTFS, require_dense
from cdid.link.transforms import make_probe_vectors

DAMPING = 0.6


def _count_row_groups(frames: Received) -> int:
    """Return M if the transform maps each delay row to the samples of that delay, and else 1."""
    transform, otfs = frames.state.waveform.transform, frames.otfs
    if transform.is_zak:
        return otfs.M
    # Such a transform commutes with scaling each row by a factor of its own.
    x = make_probe_vectors(1, otfs.size)
    factors = np.tile(x[0, : otfs.M], otfs.N)
    error = transform.to_time(factors * x) - factors * transform.to_time(x)
    return otfs.M if np.abs(error).max() < 1e-4 else 1


def _inflate_variance(frames: Received, message: Message) -> Array:
    """Raise the variance v of each group that is demonstrably overconfident.

    A channel's near-null modes can make a row's error far larger than v. Its mean squared distance
    d to the decisions is a lower bound on that error. For n symbols in a group, the result is
    v * max(1, d / (v * (1 + 2 / n)))**2. The margin 2 / n allows for chance, and the square for the
    distances that wrong decisions hide. Both are empirical.
    """
    group_count = message.variance.shape[1]
    threshold = message.variance * (1 + 2 * group_count / frames.otfs.size)
    excess = estimate_variance(frames, message.mean, group_count) / threshold
    return message.variance * np.maximum(excess, 1) ** 2


@dataclass(frozen=True)
class CrossDomain(Detector):
    """CDID. Its variants differ only in the messages that they pass between the domains.

    Attributes
    ----------
    grouping : {"frame", "row", "sample", "bin"}
        What shares a variance in the estimator's messages: the whole frame, the samples of a delay
        row, one time sample, or one frequency bin. Only "bin" needs the frequency domain: with one
        variance for all bins, estimating in frequency and in time are the same.
    extrinsic : bool
        Pass extrinsic messages (Type-II), or else posteriors (Type-I).
    damping : float
        The weight of the new prior, from the third iteration on.
    method : {"exact", "cg"}
        The solver of the estimator.
    decode : bool
        Use the code's decoder as the symbol detector.
    """

    grouping: Literal["frame", "row", "sample", "bin"] = "frame"
    extrinsic: bool = True
    damping: float = 1.0
    method: str = "exact"
    decode: bool = False

    def exchange(self, frames: Received) -> Iterator[tuple[Message, Message, Message]]:
        """Yield each iteration's prior, the estimator's output, and that in the DD domain."""
        domain = "frequency" if self.grouping == "bin" else "time"
        prior = self._make_initial_prior(frames)
        for iteration in count(1):
            # LMMSE estimation (10)-(12), and for Type-II the extrinsic message (22)-(23).
            estimate = frames.estimate(prior, self.extrinsic, domain, self.method)

            # The transform to the DD domain, (13)-(15).
            dd_estimate = self._to_dd(frames, estimate)
            yield prior, estimate, dd_estimate

            if self.grouping == "row":
                variance = _inflate_variance(frames, dd_estimate)
                estimate = estimate._replace(variance=variance)
                dd_estimate = dd_estimate._replace(variance=variance)

            # Symbol detection (16)-(18), and the transform back, (19)-(21).
            dd_posterior = frames.posterior(dd_estimate, self.grouping == "row", self.decode)
            posterior = self._from_dd(frames, dd_posterior, dd_estimate.variance.shape[1])

            # The next prior: for Type-II the extrinsic message (24)-(25), with damping.
            new_prior = posterior.without(estimate) if self.extrinsic else posterior
            weight = self.damping if iteration > 1 else 1
            if self.grouping == "row":  # a row with no positive variance in (24) keeps its prior
                prior = new_prior.mixed(prior, weight * (posterior.variance < estimate.variance))
            else:
                prior = new_prior.mixed(prior, weight) if weight < 1 else new_prior

    def _make_initial_prior(self, frames: Received) -> Message:
        mean, variance = frames.prior
        if self.grouping == "row":
            data_fraction = average_groups(frames.data_mask[None], _count_row_groups(frames))
            variance = np.maximum(data_fraction, MIN_VARIANCE).repeat(len(frames), axis=0)
        elif self.grouping == "sample":
            variance = variance * np.ones(mean.shape)
        elif self.grouping == "bin":
            mean = fft.fft(mean, norm="ortho")
        return Message(mean, variance)

    def _to_dd(self, frames: Received, message: Message) -> Message:
        mean, variance = message
        if self.grouping == "bin":
            mean = fft.ifft(mean, norm="ortho")
        if self.grouping in ("sample", "bin"):
            variance = variance.mean(axis=1, keepdims=True)
        return Message(frames.to_dd(mean), variance)

    def _from_dd(self, frames: Received, message: Message, group_count: int) -> Message:
        mean, variance = frames.to_time(message.mean), message.variance
        if self.grouping == "row":
            variance = average_groups(variance, group_count)
        elif self.grouping == "bin":
            mean = fft.fft(mean, norm="ortho")
        return Message(mean, variance)

    def __call__(self, frames: Received) -> Iterator[Message]:
        return (dd_estimate for _, _, dd_estimate in self.exchange(frames))

    def require(self, link: LinkConfig) -> None:
        if self.grouping == "bin" and self.method == "exact":
            require_dense(link.otfs, f"detector {self.name!r}")
        elif self.grouping == "bin":
            require_frame_prefix(link.otfs.get_waveform().block, link.otfs.size)
        if self.decode:
            self._require_soft_decoder(link)

    def limit_batch_size(self, otfs: OTFS, batch_size: int) -> int:
        if self.grouping != "bin":
            return batch_size
        # H is dense, or a wide band.
        return 1 if self.method == "exact" else min(batch_size, LANES)


class Lmmse(Detector):
    """Unbiased LMMSE, which is the first iteration of averaged Type-II."""

    def __call__(self, frames: Received) -> Iterator[Message]:
        return islice(CrossDomain(self.name)(frames), 1)


_VARIANTS = (
    CrossDomain("type1", extrinsic=False),
    CrossDomain("type2", "bin"),
    CrossDomain("type2-fast", "bin", method="cg"),
    CrossDomain("type2-time", "sample"),
    CrossDomain("type2-averaged"),
    CrossDomain("type2-damped", damping=DAMPING),
    CrossDomain("type2-row", "row", damping=DAMPING),
    CrossDomain("type2-cg", damping=DAMPING, method="cg"),
    CrossDomain("type2-turbo", damping=DAMPING, decode=True),
)
CROSS_DOMAIN_DETECTORS = {variant.name: variant for variant in _VARIANTS}
LMMSE = Lmmse("lmmse")


def damped(factor: float = DAMPING) -> CrossDomain:
    """Return the detector "type2-damped" with a damping factor of your choice.

    From the third iteration on, the estimator's prior is ``factor * new + (1 - factor) * last``,
    in mean and in variance. 1 is "type2-averaged"; less is more stable and converges more slowly.

    >>> from cdid import OTFS, Rayleigh, ber_sweep
    >>> table = ber_sweep(OTFS(), Rayleigh(), [damped(0.3)], [16], max_frames=8, workers=1,
    ...                   progress=False)
    >>> table.detector[0]
    'type2-damped(0.3)'
    """
    factor = validate_positive("factor", factor, 1)
    return CrossDomain(f"type2-damped({factor:g})", damping=factor, algorithm="type2-damped")
