"""Forms of the paper's detectors that the package lacks, written as any user would write them."""

from collections.abc import Callable, Iterator
from functools import cache

import numpy as np
from scipy.linalg import inv

from cdid import Message, Received


def make_dense_estimator(H: np.ndarray, y: np.ndarray, noise_var: float) -> Callable:
    """Return (10)-(12) for y = Hx + w, as a function of a prior with a variance for each entry."""
    gram = H.conj().mT @ H / noise_var
    matched = (H.conj().mT @ y[..., None])[..., 0] / noise_var
    gram = (gram + gram.conj().mT) / 2  # exactly Hermitian, which SciPy inverts faster

    def estimate(prior: Message) -> Message:
        C = np.array([inv(A + np.diag(1 / v)) for A, v in zip(gram, prior.variance, strict=True)])
        posterior = (C @ (matched + prior.mean / prior.variance)[..., None])[..., 0]
        return Message(posterior, np.einsum("fii->fi", C).real)

    return estimate


def detect_with_full_covariance(frames: Received) -> Iterator[Message]:
    """Run Type-I with the full matrices (14) and (20), which equals estimating in the DD domain."""
    estimate = make_dense_estimator(frames.matrix("dd"), frames.y, frames.noise_var)
    prior = Message(np.zeros_like(frames.y), np.ones(frames.y.shape))
    while True:
        yield (message := estimate(prior))
        prior = frames.posterior(message, by_symbol=True)


def divide(posterior: Message, prior: Message) -> Message:
    """Compute (22)-(23) or (24)-(25), with no check on the sign of the variance."""
    variance = 1 / (1 / posterior.variance - 1 / prior.variance)
    weighted = posterior.mean / posterior.variance - prior.mean / prior.variance
    return Message(variance * weighted, variance)


@cache
def make_type2(fallback: Callable, method: str = "exact") -> Callable:
    """Return the paper's Type-II, with fallback(new, old, posterior) where (24) is negative.

    The package's estimator refuses a negative variance, so there we solve (10)-(12) directly. If
    even the mean variance comes out negative, the symbol detector gets its absolute value.
    """

    def detect(frames: Received) -> Iterator[np.ndarray]:
        q, estimate = np.fft.fft(frames.r, norm="ortho"), None
        prior = Message(np.zeros_like(q), np.ones(q.shape))
        while True:
            if (prior.variance > 0).all():
                extrinsic_message = frames.estimate(
                    prior, extrinsic=True, domain="frequency", method=method
                )
            else:
                estimate = estimate or make_dense_estimator(
                    frames.matrix("frequency"), q, frames.noise_var
                )
                extrinsic_message = divide(estimate(prior), prior)
            yield (x := frames.to_dd(np.fft.ifft(extrinsic_message.mean, norm="ortho")))
            x, v = frames.posterior(Message(x, abs(extrinsic_message.variance.mean(axis=1))))
            posterior = Message(np.fft.fft(frames.to_time(x), norm="ortho"), v)
            new = divide(posterior, extrinsic_message)
            pairs = zip(new, fallback(new, prior, posterior), strict=True)
            prior = Message(*(np.where(new.variance > 0, *pair) for pair in pairs))

    detect.__name__ = fallback.__name__
    return detect


def select_previous_prior(new: Message, old: Message, posterior: Message) -> Message:
    return old


def select_negative_variance(new: Message, old: Message, posterior: Message) -> Message:
    return new
