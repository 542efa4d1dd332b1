"""Decisions and posteriors on one real axis, with `count` levels that lie `spacing` apart."""

import math

import numpy as np

from cdid._kernels.jit import compile_kernel
from cdid._validation import Array

MIN_EXPONENT = -300.0  # smaller exponents lead to denormal numbers, which are slow and negligible
_TAYLOR = np.array([1 / math.factorial(k) for k in range(13, -1, -1)])
_ROUNDING_BIAS = 1.5 * 2**52 + 1023  # adding it leaves a biased integer in a double's low bits


@compile_kernel(inline="always")
def _find_nearest_level(value: float, spacing: float, count: int) -> int:
    return int(min(max(value * (1 / spacing) + count / 2, 0.0), count - 1.0))


@compile_kernel()
def find_nearest_levels(values: Array, spacing: float, count: int, indices: Array) -> None:
    """Write the index of each value's nearest level to `indices`."""
    for i in range(len(values)):
        indices[i] = _find_nearest_level(values[i], spacing, count)


@compile_kernel()
def count_bit_errors(values: Array, sent: Array, spacing: float, count: int, errors: Array) -> None:
    """Write each row's Hamming distance between the decided and `sent` Gray labels to `errors`."""
    for frame in range(len(values)):
        total = 0
        for i in range(values.shape[1]):
            difference = _find_nearest_level(values[frame, i], spacing, count) ^ sent[frame, i]
            gray = difference ^ (difference >> 1)
            total += (gray & 1) + (gray >> 1 & 1) + (gray >> 2 & 1) + (gray >> 3 & 1)
        errors[frame] = total


@compile_kernel(fastmath={"contract"})
def compute_exp(x: float) -> float:
    """Return exp(x) to double precision for x <= 0. Unlike the C library's, it vectorizes."""
    x = x if x > MIN_EXPONENT else MIN_EXPONENT
    biased = x * (1 / math.log(2)) + _ROUNDING_BIAS
    power = biased - _ROUNDING_BIAS
    r = x - power * 0.6931471803691238 - power * 1.9082149292705877e-10  # ln 2, in two parts
    odd, even = _TAYLOR[0], _TAYLOR[1]
    for k in range(2, len(_TAYLOR), 2):
        odd, even = odd * (r * r) + _TAYLOR[k], even * (r * r) + _TAYLOR[k + 1]
    return (even + odd * r) * np.int64(np.float64(biased).view(np.int64) << 52).view(np.float64)


@compile_kernel(fastmath={"contract"}, error_model="numpy")
def compute_posterior(
    values: Array, precisions: Array, spacing: float, count: int, means: Array, variances: Array
) -> None:
    """Write the mean and variance of the level a, with p(a) ~ exp(-(value - a)^2 / v).

    `precisions` is spacing^2 / v, of shape (frames, 1) or (frames, n). The outputs must start as
    zeros. Moments are taken about the nearest level, which avoids cancellation.
    """
    frame_count, n = values.shape
    nearest, offset, total = np.empty(n), np.empty(n), np.empty(n)
    steps, weights, precision = np.empty(n), np.empty(n), np.empty(n)
    centre = (count - 1) / 2
    stride = int(precisions.shape[1] > 1)
    for frame in range(frame_count):
        row, first_moment, second_moment = values[frame], means[frame], variances[frame]
        for i in range(n):
            precision[i] = precisions[frame, i * stride]
        for i in range(n):
            position = row[i] * (1 / spacing) + centre
            nearest[i] = min(max(np.rint(position), 0.0), count - 1.0)
            offset[i], total[i] = position - nearest[i], 1.0
        for rotation in range(1, count):  # visits the other levels cyclically
            for i in range(n):
                step = rotation - (count if nearest[i] >= count - rotation else 0.0)
                steps[i] = step
                weights[i] = compute_exp(step * (2 * offset[i] - step) * precision[i])
            for i in range(n):
                total[i] += weights[i]
                first_moment[i] += weights[i] * steps[i]
                second_moment[i] += weights[i] * steps[i] * steps[i]
        for i in range(n):
            scale = 1 / total[i]
            shift = first_moment[i] * scale
            first_moment[i] = (nearest[i] - centre + shift) * spacing
            second_moment[i] = (second_moment[i] * scale - shift * shift) * (spacing * spacing)
