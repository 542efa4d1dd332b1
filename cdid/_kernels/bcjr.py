"""The forward-backward (BCJR) algorithm on a shift register, in the probability domain."""

import numpy as np

from cdid._kernels.jit import compile_kernel
from cdid._validation import Array

_FASTMATH_FLAGS = {"contract", "reassoc", "nsz"}
_MIN_PROBABILITY = 1e-140  # keeps products away from denormal numbers, which are slow


@compile_kernel(fastmath=_FASTMATH_FLAGS, inline="always")
def _apply_likelihoods(branches: Array, outputs: Array, odds: Array, t: int) -> None:
    """Multiply each branch by the likelihood of its outputs at step t."""
    for j in range(len(outputs)):
        odds_of_one = odds[t, j]
        for b in range(len(branches)):
            branches[b] *= odds_of_one if outputs[j, b] else 1.0


@compile_kernel(fastmath=_FASTMATH_FLAGS, error_model="numpy")
def run_bcjr(odds: Array, outputs: Array, targets: Array, posterior: Array) -> None:
    """Write the `posterior` odds (steps, targets), given the outputs' `odds` (steps, outputs).

    Odds are P(1)/P(0). A branch is the register's content b, with the newest bit lowest: it leads
    from state b // 2 to state b mod states. `outputs` and `targets` hold a bit, as a float, for
    each branch in each row. The register starts and ends at zero.
    """
    steps, states = len(odds), outputs.shape[1] // 2
    alpha, beta = np.zeros((steps + 1, states)), np.zeros(states)
    branches = np.empty(2 * states)
    low, high = branches[:states], branches[states:]  # the two branches into each state

    alpha[0, 0] = 1.0
    for t in range(steps):
        for s in range(states):
            branches[2 * s] = branches[2 * s + 1] = alpha[t, s]
        _apply_likelihoods(branches, outputs, odds, t)
        total = 0.0
        for b in range(len(branches)):
            total += branches[b]
        scale = 1 / total
        for s in range(states):
            alpha[t + 1, s] = (low[s] + high[s]) * scale + _MIN_PROBABILITY

    beta[0] = scale = 1.0
    for t in range(steps - 1, -1, -1):
        for s in range(states):
            low[s] = high[s] = beta[s] * scale + _MIN_PROBABILITY
        _apply_likelihoods(branches, outputs, odds, t)
        total = 0.0
        for s in range(states):
            beta[s] = branches[2 * s] + branches[2 * s + 1]
            total += beta[s]
            branches[2 * s] *= alpha[t, s]
            branches[2 * s + 1] *= alpha[t, s]
        scale = 1 / total
        for j in range(len(targets)):
            zero = one = 0.0
            for b in range(len(branches)):
                zero += branches[b] * (1 - targets[j, b])
                one += branches[b] * targets[j, b]
            posterior[t, j] = max(one / max(zero, one * _MIN_PROBABILITY), _MIN_PROBABILITY)
