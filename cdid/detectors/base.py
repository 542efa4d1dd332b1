"""The interface that all detectors share."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import ClassVar, NamedTuple

import numpy as np

from cdid._validation import Array, validate_float, validate_int, validate_positive, warn
from cdid.detectors.messages import Beliefs, Message
from cdid.detectors.received import Received
from cdid.link.coding import ValidatedCode
from cdid.link.constellation import Constellation, compute_bit_llr
from cdid.link.fading import FadingModel
from cdid.link.otfs import OTFS

DEFAULT_ITERATIONS = 5
ITERATION_LIMIT = 10_000


def validate_noise_var(noise_var: float) -> float:
    return validate_float("noise_var", validate_positive("noise_var", noise_var), 1e-100, 1e100)


def validate_iterations(iterations: int) -> int:
    return validate_int("iterations", iterations, 1, ITERATION_LIMIT)


def require_finite(values: Array, noise_var: float) -> None:
    if not np.isfinite(values).all():
        raise ValueError(
            f"noise_var = {noise_var:g} is too far from the scale of the channel and the signal "
            "for double precision; keep the SNR between -100 and 150 dB"
        )


def concatenate_fields(batches: Sequence[Sequence[Array]]) -> list[Array]:
    """Concatenate each field of the batches along its first axis, which counts frames."""
    return [np.concatenate(arrays) for arrays in zip(*batches, strict=True)]


class LinkConfig(NamedTuple):
    """The link that a detector is to run on."""

    otfs: OTFS
    fading: FadingModel
    known: Array | None = None
    code: ValidatedCode | None = None
    estimated: bool = False  # the channel is estimated from pilots, so it has taps but no paths


class Output(NamedTuple):
    """A detector's output for one iteration, converted from a `Message` or from `Beliefs`."""

    mean: Array  # (frames, MN)
    variance: Array  # (frames, groups), as in `Message`
    decided: Array  # (frames, MN); the decisions are the nearest constellation points
    probabilities: Array | None = None  # (frames, MN, points)

    @classmethod
    def from_beliefs(cls, probabilities: Array, points: Array) -> Output:
        mean = probabilities @ points
        variance = (probabilities * np.abs(points - mean[..., None]) ** 2).sum(axis=-1)
        return cls(mean, variance, points[probabilities.argmax(axis=-1)], probabilities)

    def compute_llr(self, constellation: Constellation) -> Array:
        """Compute ln P(0)/P(1) for the bits of all cells, shape (frames, bits)."""
        if self.probabilities is None:
            return constellation.compute_llr(self.mean, self.variance)
        log_probabilities = np.log(np.maximum(self.probabilities, np.finfo(float).tiny))
        return compute_bit_llr(log_probabilities).reshape(len(self.mean), -1)


@dataclass(frozen=True)
class Detector:
    """An algorithm with its options.

    Attributes
    ----------
    name : str
        The label in results and error messages.
    algorithm : str
        The registry name of what runs. It defaults to `name`, and is kept when the label changes.
    """

    name: str
    algorithm: str = field(default="", kw_only=True)

    is_bound: ClassVar[bool] = False
    max_batch_size: ClassVar[int | None] = None
    waveform: ClassVar[str] = "otfs"
    required_iterations: ClassVar[Mapping[str, int]] = {}  # for convergence, by constellation

    def __post_init__(self) -> None:
        object.__setattr__(self, "algorithm", self.algorithm or self.name)

    def __call__(self, frames: Received) -> Iterator[Message | Beliefs]:
        """Yield the result of each iteration, in the DD domain."""
        raise NotImplementedError

    def require(self, link: LinkConfig) -> None:
        """Raise a ValueError if the detector cannot run on `link`."""

    def _require_soft_decoder(self, link: LinkConfig) -> None:
        if not (link.code and link.code.can_refine):
            raise ValueError(
                f"detector {self.name!r} needs code=, with a method refine(llr), such as "
                "cdid.ConvolutionalCode(n=otfs.bits_per_frame)"
            )

    def limit_batch_size(self, otfs: OTFS, batch_size: int) -> int:
        """Return how many frames, up to `batch_size`, the detector takes in one call."""
        return min(batch_size, self.max_batch_size or batch_size)

    def get_default_iterations(self, otfs: OTFS) -> int:
        return self.required_iterations.get(otfs.constellation, DEFAULT_ITERATIONS)

    def check_iteration_count(self, otfs: OTFS, iterations: int) -> None:
        if iterations < (required := self.required_iterations.get(otfs.constellation, 1)):
            warn(
                f"iterations={iterations} stops detector {self.name!r} before it converges. It "
                f"needs about {required} iterations for {otfs.constellation}, which is its default."
            )

    def iterate_outputs(self, frames: Received) -> Iterator[Output]:
        """Yield each iteration's result as an `Output`, and name the detector in any error."""
        try:
            for result in self(frames):
                if isinstance(result, Beliefs):
                    yield Output.from_beliefs(result.probabilities, frames.otfs.points)
                else:
                    require_finite(result.variance, frames.noise_var)
                    yield Output(result.mean, result.variance, result.mean)
        except (Exception, SystemExit) as error:
            reason = str(error) if type(error) is ValueError else f"{type(error).__name__}: {error}"
            hint = ". Its inputs are shared, so modify a copy." if "read-only" in reason else ""
            raise ValueError(f"detector {self.name!r} failed: {reason}{hint}") from error

    def run_batches[T](
        self, frames: Received, iterations: int, measure: Callable[[Output, slice], T]
    ) -> list[list[T]]:
        """Return ``measure(output, rows)`` for each batch, and within it for each iteration.

        `rows` selects the batch from `frames`. A detector that stops early repeats its result.
        """
        batch_size = self.limit_batch_size(frames.otfs, len(frames))
        batches = []
        for start in range(0, len(frames), batch_size):
            rows = slice(start, start + batch_size)
            outputs = islice(self.iterate_outputs(frames[rows]), iterations)
            results = [measure(output, rows) for output in outputs]
            if not results:
                raise ValueError(f"detector {self.name!r} yielded nothing")
            batches.append(results + results[-1:] * (iterations - len(results)))
        return batches

    def run(
        self, frames: Received, iterations: int, measure: Callable[[Output, slice], Sequence[Array]]
    ) -> list[Array]:
        """Stack each array that `measure` returns to the shape (frames, iterations, ...)."""
        batches = self.run_batches(frames, iterations, measure)
        return concatenate_fields(
            [[np.stack(arrays, axis=1) for arrays in zip(*batch, strict=True)] for batch in batches]
        )
