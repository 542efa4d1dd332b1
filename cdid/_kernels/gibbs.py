"""A Gibbs sampler for real amplitudes x, with p(x) ~ exp(-x^T R x + 2 x^T matched).

R is block sparse. With B amplitudes in a block, ``gram[i, w]`` holds row i of R in the columns of
block ``neighbors[i // B, w]``.
"""

import numpy as np

from cdid._kernels.jit import compile_kernel
from cdid._kernels.symbols import compute_exp
from cdid._validation import Array

_MIN_EXPONENT = -36.0  # a draw in double precision cannot select anything less likely


@compile_kernel(fastmath={"contract"})
def _subtract_row(gram: Array, neighbors: Array, i: int, step: float, gradient: Array) -> None:
    """Compute ``gradient -= step * R[i]``."""
    block_size = np.uint64(gram.shape[2])
    block = i // block_size
    for w in range(gram.shape[1]):
        start = neighbors[block, w] * block_size
        for k in range(block_size):
            gradient[start + k] -= step * gram[i, w, k]


@compile_kernel(fastmath={"contract", "nnan", "ninf", "arcp"}, error_model="numpy")
def sample(
    gram: Array,
    neighbors: Array,
    diagonal: Array,
    indices: Array,
    partners: Array,
    couplings: Array,
    level_tuple: tuple[float, ...],
    rng: np.random.Generator,
    sweep_count: int,
    state: Array,
    gradient: Array,
    sums: Array,
) -> None:
    """Draw each amplitude i of `indices` jointly with a partner j, given all the others.

    Sweep s takes j from ``partners[s % len(partners)]``, and R_ij from `couplings` likewise. x is
    ``levels[state]``, and `gradient` is g = matched - R x. Moving x_i by a and x_j by b adds
    ``2 a g_i + 2 b g_j - a^2 R_ii - b^2 R_jj - 2 a b R_ij`` to ln p. Each draw adds the
    probabilities of i's levels to ``sums[i]``. The levels are a tuple, whose length is a
    compile-time constant.
    """
    levels, count = np.array(level_tuple), len(level_tuple)
    weights = np.empty(count * count)
    for sweep in range(sweep_count):
        rank = np.uint64(sweep % len(partners))
        for i in indices:
            j, coupling = partners[rank, i], 2 * couplings[rank, i]
            x_i, x_j = levels[state[i]], levels[state[j]]
            max_exponent, candidate_count = 0.0, 0
            for u in range(count):
                a = levels[u] - x_i
                offset = a * (2 * gradient[i] - a * diagonal[i])
                slope = 2 * gradient[j] - a * coupling
                for v in range(count):
                    b = levels[v] - x_j if j != i else 0.0
                    weights[u * count + v] = exponent = offset + b * (slope - b * diagonal[j])
                    max_exponent = max(max_exponent, exponent)
                    candidate_count += exponent > _MIN_EXPONENT
            if candidate_count == 1:
                sums[i, state[i]] += 1
                continue
            threshold = rng.random()
            for pair in range(count * count):
                exponent = weights[pair] - max_exponent
                weights[pair] = compute_exp(exponent) if exponent > _MIN_EXPONENT else 0.0
            total = 0.0
            for pair in range(count * count):
                total += weights[pair]
            threshold *= total
            selected, cumulative = 0, 0.0
            for u in range(count):
                marginal = 0.0
                for v in range(count):
                    marginal += weights[u * count + v]
                    cumulative += weights[u * count + v]
                    selected += cumulative <= threshold
                sums[i, u] += marginal / total
            level_i, level_j = divmod(np.uint64(min(selected, count * count - 1)), np.uint64(count))
            if level_j != state[j] and j != i:
                _subtract_row(gram, neighbors, j, levels[level_j] - x_j, gradient)
                state[j] = level_j
            if level_i != state[i]:
                _subtract_row(gram, neighbors, i, levels[level_i] - x_i, gradient)
                state[i] = level_i
