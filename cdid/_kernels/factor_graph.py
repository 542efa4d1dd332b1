"""The DD factor graph, and the message updates of "mp" and "spa" on it."""

from typing import NamedTuple

import numpy as np

from cdid._kernels.jit import compile_kernel
from cdid._kernels.symbols import compute_exp, compute_posterior
from cdid._validation import Array

# These floors keep every product of messages positive and clear of denormal numbers.
_MIN_PROBABILITY = 1e-30
_MIN_EXPONENT = -180.0
_CHUNK_SIZE = 512  # edges that are updated together, in arrays that stay in the cache


class FactorGraph(NamedTuple):
    """y[i] = sum(weights[i] * x[neighbours[i]]) + noise of the variance noise_vars[i]."""

    neighbours: Array  # (MN, edges)
    weights: Array  # (MN, edges)
    noise_vars: Array  # (MN,)


@compile_kernel(fastmath={"contract", "reassoc"}, error_model="numpy")
def update_likelihoods(
    y: Array, graph: FactorGraph, moments: Array, likelihoods: Array, totals: Array
) -> None:
    """Update the messages of "mp" from observations to symbols, and each symbol's `totals` (MN, 3).

    `moments` (3, MN, edges) holds each edge's symbol mean (real, imaginary) and variance.
    `likelihoods` gets conj(h) z / v (real, imaginary) and abs(h)^2 / v, for the edge's weight h.
    z is y minus the other edges' means, and v is the variance of their interference and the noise.
    """
    totals[:] = 0
    for i in range(len(y)):
        weights, real, imag, variances = (
            graph.weights[i],
            moments[0, i],
            moments[1, i],
            moments[2, i],
        )
        residual, interference = y[i], 0.0
        for edge in range(len(weights)):
            h = weights[edge]
            residual -= h * complex(real[edge], imag[edge])
            interference += (h.real**2 + h.imag**2) * variances[edge]
        for edge in range(len(weights)):
            h = weights[edge]
            power = h.real**2 + h.imag**2
            precision = 1 / (max(interference - power * variances[edge], 0.0) + graph.noise_vars[i])
            matched = np.conj(h) * residual
            likelihoods[0, i, edge] = precision * (matched.real + power * real[edge])
            likelihoods[1, i, edge] = precision * (matched.imag + power * imag[edge])
            likelihoods[2, i, edge] = precision * power
        for edge, symbol in enumerate(graph.neighbours[i]):
            for part in range(3):
                totals[symbol, part] += likelihoods[part, i, edge]


@compile_kernel(fastmath={"contract"}, error_model="numpy")
def update_moments(
    symbols: Array,
    likelihoods: Array,
    moments: Array,
    totals: Array,
    levels: Array,
    axes: int,
    damping: float,
) -> None:
    """Update the messages of "mp" from symbols to observations. The edges are on one flat axis.

    An edge's new distribution is the posterior of its symbol given the other edges. `moments` gets
    the mean and variance of ``damping * new + (1 - damping) * previous``.
    """
    spacing = levels[1] - levels[0]
    for start in range(0, len(symbols), _CHUNK_SIZE):
        chunk = slice(start, start + _CHUNK_SIZE)
        size = len(symbols[chunk])
        values, precisions = np.empty((2, size)), np.empty((2, size))
        for edge, symbol in enumerate(symbols[chunk]):
            precision = max(totals[symbol, 2] - likelihoods[2, start + edge], 1e-100)
            inverse = 1 / precision
            for axis in range(2):
                values[axis, edge] = (
                    totals[symbol, axis] - likelihoods[axis, start + edge]
                ) * inverse
                precisions[axis, edge] = precision * spacing**2
        means, variances = np.zeros((axes, size)), np.zeros((axes, size))
        compute_posterior(values[:axes], precisions[:axes], spacing, len(levels), means, variances)
        variance = moments[2, chunk]
        variance *= 1 - damping
        for axis in range(axes):
            mean = moments[axis, chunk]
            for edge in range(size):
                step = means[axis, edge] - mean[edge]
                mean[edge] += damping * step
                variance[edge] += damping * (variances[axis, edge] + (1 - damping) * step**2)


@compile_kernel(fastmath={"contract", "nnan", "reassoc"})
def fill_likelihood_table(y: Array, graph: FactorGraph, points: Array, table: Array) -> None:
    """Write p(y[i] | its neighbours), scaled to a peak of 1. Edge e is digit e of the column."""
    residuals = np.empty(table.shape[1], np.complex128)
    for i in range(len(y)):
        residuals[0] = y[i]
        for edge, weight in enumerate(graph.weights[i]):
            stride = len(points) ** edge
            for point in range(len(points) - 1, -1, -1):
                term = weight * points[point]
                for offset in range(stride):
                    residuals[point * stride + offset] = residuals[offset] - term
        row, precision = table[i], 1 / graph.noise_vars[i]
        for column in range(len(row)):
            row[column] = (residuals[column].real ** 2 + residuals[column].imag ** 2) * precision
        minimum = row.min()
        for column in range(len(row)):
            exponent = minimum - row[column]
            row[column] = compute_exp(exponent) if exponent > _MIN_EXPONENT else 0.0


@compile_kernel(inline="always")
def _normalize(message: Array) -> None:
    factor = 1 / message.sum()
    for point in range(len(message)):
        message[point] = max(message[point] * factor, _MIN_PROBABILITY)


@compile_kernel(fastmath={"contract", "reassoc"})
def update_beliefs(table: Array, neighbours: Array, messages: Array, beliefs: Array) -> None:
    """Run one flooding iteration of "spa".

    It updates the `messages` to the symbols (MN, edges, points), and then their products `beliefs`.
    """
    n, edge_count, point_count = messages.shape
    incoming = np.empty((edge_count, point_count))
    # forward[e] is the joint message of the edges before e. backward[e] is the likelihood with edge
    # e and all later edges summed out.
    forward = np.ones((edge_count, point_count ** (edge_count - 1)))
    backward = np.empty_like(forward)
    for i in range(n):
        for edge in range(edge_count):
            for point in range(point_count):
                incoming[edge, point] = (
                    beliefs[neighbours[i, edge], point] / messages[i, edge, point]
                )
            _normalize(incoming[edge])
        for edge in range(1, edge_count):
            stride = point_count ** (edge - 1)
            for point in range(point_count):
                for offset in range(stride):
                    joint = forward[edge - 1, offset] * incoming[edge - 1, point]
                    forward[edge, point * stride + offset] = joint
        for edge in range(edge_count - 1, -1, -1):
            stride = point_count**edge
            source = table[i] if edge == edge_count - 1 else backward[edge + 1]
            backward[edge, :stride] = 0
            for point in range(point_count):
                block, total = source[point * stride :], 0.0
                for offset in range(stride):
                    total += block[offset] * forward[edge, offset]
                    backward[edge, offset] += block[offset] * incoming[edge, point]
                messages[i, edge, point] = total
            _normalize(messages[i, edge])
    beliefs[:] = 1
    for i in range(n):
        for edge in range(edge_count):
            for point in range(point_count):
                beliefs[neighbours[i, edge], point] *= messages[i, edge, point]
