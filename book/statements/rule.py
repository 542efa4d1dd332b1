"""From a measurement to an outcome, and from the outcomes to a verdict."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from cdid import analysis

Rows = Iterator[dict[str, Any]]

TOLERANCE = 1.25  # the factor within which two quantities count as equal or close
MIN_MSE = 1e-9  # a smaller MSE only reflects the lower limit on variances
MIN_FRAMES = 12  # for a ratio, even if every frame has errors
MIN_ERRORED_FRAMES = 30  # for a ratio, if some frames have none


def classify_interval(low: float, high: float, minimum: float, maximum: float) -> str:
    """Return "passes" or "fails" if the whole interval is inside or outside the range."""
    if minimum <= low and high <= maximum:
        return "passes"
    return "fails" if high < minimum or low > maximum else "undecided"


def decide_verdict(tests: Sequence[str], controls: Sequence[str]) -> str:
    """Combine the outcomes. A test that passes counts only if every control fails."""
    if set(controls) != {"fails"}:
        tests = ["undecided" if test == "passes" else test for test in tests]
    if "passes" in tests and "fails" in tests:
        return "partly"
    if set(tests) == {"passes"}:
        return "reproduced"
    return "not reproduced" if set(tests) == {"fails"} else "inconclusive"


class Measurement(NamedTuple):
    """A value with its 95% interval. For an MSE over a prediction, `reference` is the latter."""

    value: float
    low: float
    high: float
    frames: int
    reference: float = np.nan

    @classmethod
    def from_value(cls, value: float, frames: int = 0) -> Measurement:
        return cls(value, value, value, frames)

    @classmethod
    def from_samples(cls, samples: np.ndarray) -> Measurement:
        return cls(*analysis.mean_interval(samples), len(samples))

    @classmethod
    def from_mse(cls, squared_errors: np.ndarray, reference: float) -> Measurement:
        return cls.from_samples(squared_errors / reference)._replace(reference=reference)

    @classmethod
    def from_flags(cls, flags: Sequence[bool]) -> Measurement:
        """Measure the fraction of `flags` that are set."""
        if not len(flags):
            return cls(0, 0, 1, 0)
        return cls(*analysis.share_interval(flags), len(flags))

    @classmethod
    def from_ratio(cls, numerator: np.ndarray, denominator: np.ndarray) -> Measurement:
        """Measure the ratio of two mean error counts, on the frames that both detectors ran."""
        frame_count = min(len(numerator), len(denominator))
        pair = numerator[:frame_count], denominator[:frame_count]
        errored_counts = [np.count_nonzero(errors) for errors in pair]
        if frame_count >= MIN_FRAMES and min(errored_counts) >= min(
            MIN_ERRORED_FRAMES, frame_count
        ):
            return cls(*analysis.paired_ratio(*pair), frame_count)
        numerator_sum, denominator_sum = map(np.sum, pair)
        if denominator_sum:
            return cls(numerator_sum / denominator_sum, 0, np.inf, frame_count)
        return cls(np.inf if numerator_sum else 1, 0, np.inf, frame_count)


class Criterion(NamedTuple):
    """A quantity, and the range in which a statement needs it to lie."""

    quantity: str
    minimum: float = -np.inf
    maximum: float = np.inf

    @classmethod
    def from_tolerance(cls, quantity: str) -> Criterion:
        """Require a ratio to equal 1 within `TOLERANCE`."""
        return cls(quantity, 1 / TOLERANCE, TOLERANCE)

    def make_row(self, role: str, condition: str, measurement: Measurement) -> dict[str, Any]:
        """Return a row of the result table. `role` is "test", "control" or "context"."""
        value, low, high = np.round(measurement[:3], 9) + 0.0
        return {
            "quantity": self.quantity,
            "least": self.minimum,
            "most": self.maximum,
            "condition": condition,
            "value": value,
            "low": low,
            "high": high,
            "frames": measurement.frames,
            "role": role,
            "outcome": classify_interval(low, high, self.minimum, self.maximum),
            "reference": measurement.reference,
        }
