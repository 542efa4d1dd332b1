"""The detectors that a user can select: the built-in ones by name, and any callable."""

import reprlib
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np

from cdid._validation import Array, to_array, validate_choice, validate_finite, validate_type, warn
from cdid.detectors import cross_domain, gibbs, message_passing, ofdm, rake, received, sum_product
from cdid.detectors.base import DEFAULT_ITERATIONS, Detector, LinkConfig, validate_iterations
from cdid.detectors.messages import MIN_VARIANCE, Beliefs, Message
from cdid.detectors.received import Received
from cdid.link.otfs import OTFS

OneDetector = str | Callable[[Received], Any]
Detectors = OneDetector | Iterable[OneDetector] | Mapping[str, OneDetector]
Iterations = int | Mapping[str, int] | None

_BUILT_IN = (
    *cross_domain.CROSS_DOMAIN_DETECTORS.values(),
    *(cross_domain.LMMSE, sum_product.SPA, message_passing.MP, rake.MRC, gibbs.GIBBS),
    *ofdm.OFDM_DETECTORS,
)
DETECTORS = {detector.name: detector for detector in _BUILT_IN}
MAX_GENERATOR_LENGTH = 100  # a user's generator with more outputs counts as endless


def _validate_array(name: str, value: Any, dtype: type, shape: tuple[int, ...]) -> Array:
    array = to_array(name, value, dtype)
    if array.shape != shape:
        raise ValueError(
            f"it returned shape {array.shape} for a batch of {shape[0]} frames; expected {name} of "
            f"shape {shape}, where M*N = {shape[1]}"
        )
    return validate_finite(name, array)


def _validate_result(result: Any, frames: Received) -> Message | Beliefs:
    """Return a validated copy, so that the detector may overwrite its own arrays afterwards."""
    shape = frames.r.shape
    if isinstance(result, Beliefs):
        shape += (len(frames.otfs.points),)
        probabilities = _validate_array("probabilities", result.probabilities, float, shape)
        if probabilities.min() < 0 or not np.allclose(probabilities.sum(axis=-1), 1):
            raise ValueError("probabilities must not be negative, and must sum to 1 for a symbol")
        return Beliefs(probabilities)
    if isinstance(result, Message):
        mean = _validate_array("estimates", result.mean, complex, shape)
        variance = to_array("variance", result.variance, float)
    elif isinstance(result, tuple):
        raise TypeError(f"expected an array, a Message or Beliefs, got {reprlib.repr(result)}")
    else:
        mean = _validate_array("estimates", result, complex, shape)
        variance = received.estimate_variance(frames, mean)
    variance[variance == 0] = MIN_VARIANCE
    return Message(mean, received.validate_variance(frames, variance))


@dataclass(frozen=True)
class CallableDetector(Detector):
    """A user's function, which returns one result or an iterator with one for each iteration."""

    function: Callable[[Received], Any]
    uses_dense_matrices: bool = False
    final_iteration: int | None = None  # set for a generator that is to run to its end

    def __call__(self, frames: Received) -> Iterator[Message | Beliefs]:
        returned = self.function(frames)
        results = returned if isinstance(returned, Iterator) else [returned]
        validated = (_validate_result(result, frames) for result in results)
        if self.final_iteration is None:
            yield from validated
        else:  # the final iteration reports the generator's last output, however long it runs
            yield from islice(validated, self.final_iteration - 1)
            yield from deque(islice(validated, MAX_GENERATOR_LENGTH), maxlen=1)

    def infer_iterations(self, frame: Received) -> tuple[Detector, int]:
        """Count the outputs for one frame, and return the detector to run and its iterations.

        A generator that ends may be longer on other frames, so it is set to run to its end.
        """
        length = 0
        try:
            with np.errstate(all="ignore"):
                for _ in islice(self.iterate_outputs(frame), MAX_GENERATOR_LENGTH + 1):
                    length += 1
        except ValueError as error:
            if length < DEFAULT_ITERATIONS:
                raise
            warn(
                f"in iteration {length + 1} of a trial on the first frame, {error}. It runs "
                f"{DEFAULT_ITERATIONS} iterations, as an endless one does. Or pass iterations=."
            )
            return self, DEFAULT_ITERATIONS
        if length > MAX_GENERATOR_LENGTH:
            return self, DEFAULT_ITERATIONS
        iterations = max(length, DEFAULT_ITERATIONS)
        return replace(self, final_iteration=iterations), iterations

    def limit_batch_size(self, otfs: OTFS, batch_size: int) -> int:
        limit = received.get_dense_batch_size(otfs) if self.uses_dense_matrices else batch_size
        return min(batch_size, limit)

    def run_batches(self, frames: Received, iterations: int, measure: Any) -> list[list[Any]]:
        """Run on all frames at once, and restart on small batches if dense matrices are needed."""
        try:
            with received.CAN_SPLIT_BATCH.set(not self.uses_dense_matrices):
                return super().run_batches(frames, iterations, measure)
        except received.BatchTooLarge:
            return replace(self, uses_dense_matrices=True).run_batches(frames, iterations, measure)


def _to_detector(value: Any, registry: Mapping[str, Detector]) -> Detector:
    if isinstance(value, Detector):
        return value
    if isinstance(value, str):
        return registry[validate_choice("detector", value, registry)]
    if isinstance(value, type) or not callable(value):
        raise TypeError(
            f"detector must be a name, a function or a callable instance, got {reprlib.repr(value)}"
        )
    function = getattr(value, "func", value)  # a partial is named after its function
    name = str(getattr(function, "__name__", type(function).__name__))
    return CallableDetector(name, value, algorithm="custom")


def resolve_detectors(
    detectors: Any, registry: Mapping[str, Detector] = DETECTORS
) -> dict[str, Detector]:
    """Return each of the `Detectors` once, by label. Names are looked up in `registry`."""
    if isinstance(detectors, Mapping):
        labels = [validate_type("a detector's label", label, str) for label in detectors]
        resolved = [
            replace(_to_detector(detectors[label], registry), name=label) for label in labels
        ]
    elif isinstance(detectors, str) or callable(detectors) or not np.iterable(detectors):
        resolved = [_to_detector(detectors, registry)]
    else:
        resolved = [_to_detector(detector, registry) for detector in detectors]
    if not resolved:
        raise ValueError("detectors must name at least one detector, got none")
    by_label: dict[str, Detector] = {}
    for detector in resolved:
        if by_label.setdefault(detector.name, detector) != detector:
            raise ValueError(
                f"two detectors are called {detector.name!r}. Pass a dict of labels, such as "
                "{'first': one, 'second': other}."
            )
    return by_label


def resolve_detector(detector: OneDetector, link: LinkConfig) -> Detector:
    """Return one detector, or raise a ValueError if it cannot run on `link`."""
    resolved = _to_detector(detector, DETECTORS)
    resolved.require(link)
    return resolved


def assign_iterations(
    detectors: Mapping[str, Detector],
    iterations: Iterations,
    otfs: OTFS,
    make_probe: Callable[[], Received] | None = None,
) -> list[tuple[Detector, int]]:
    """Pair each detector with the count in `iterations`, or else with its default count.

    The default of a user's detector is inferred from the one frame that `make_probe` returns.
    """
    if not isinstance(iterations, Mapping):
        iterations = {} if iterations is None else dict.fromkeys(detectors, iterations)
    counts = {
        validate_choice("label in iterations", label, detectors): validate_iterations(count)
        for label, count in iterations.items()
    }
    pairs = []
    for label, detector in detectors.items():
        if label in counts:
            pairs.append((detector, counts[label]))
        elif make_probe and isinstance(detector, CallableDetector):
            pairs.append(detector.infer_iterations(make_probe()))
        else:
            pairs.append((detector, detector.get_default_iterations(otfs)))
    return pairs
