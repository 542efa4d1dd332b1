"""The sum-product benchmark, against brute force."""

from itertools import islice, product

import numpy as np
import pytest
from equations import draw_gaussian, make_dd_matrix
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import softmax

import cdid
from cdid import OTFS, Channel, Rayleigh
from cdid._kernels.factor_graph import FactorGraph
from cdid.analysis import frame_errors
from cdid.detectors.sum_product import iterate_marginals


def compute_exact_marginals(y, matrix, points, noise_var):
    """Return each symbol's posterior probabilities, by enumerating every possible frame."""
    labels = np.array(list(product(range(len(points)), repeat=len(y))))
    weights = softmax(-np.sum(np.abs(y - points[labels] @ matrix.T) ** 2, axis=1) / noise_var)
    return np.array([np.bincount(column, weights) for column in labels.T])


# An edge of weight zero carries no information, so the edges that are marked form a tree.
TREES = {
    "chain": ("qpsk", [0, 1], [[1, 0]] + [[1, 1]] * 5),
    "three edges": ("qpsk", [0, 1, 2], [[1, 0, 0], [1, 0, 0], [1, 1, 1], [1, 0, 0], [1, 1, 1]]),
    "star": ("qpsk", [0, 1, 2, 3], [[1, 1, 1, 1]] + [[1, 0, 0, 0]] * 3),
    "16qam chain": ("16qam", [0, 1], [[1, 0], [1, 1], [1, 1]]),
}


@pytest.mark.parametrize("noise_var", [1, 0.05])
@pytest.mark.parametrize(("constellation", "shifts", "present"), TREES.values(), ids=TREES)
def test_on_a_tree_it_is_exact_map(constellation, shifts, present, noise_var):
    rng, n = np.random.default_rng(0), len(present)
    points = OTFS(constellation=constellation).points
    neighbours = (np.arange(n)[:, None] - shifts) % n
    weights = draw_gaussian(rng, *neighbours.shape) * present
    matrix = np.zeros((n, n), complex)
    np.put_along_axis(matrix, neighbours, weights, axis=1)
    y = matrix @ rng.choice(points, n) + np.sqrt(noise_var) * draw_gaussian(rng, n)
    graph = FactorGraph(neighbours.astype(np.uint32), weights, np.full(n, float(noise_var)))
    *_, actual = islice(iterate_marginals(y, graph, points), n + 1)
    assert_allclose(actual, compute_exact_marginals(y, matrix, points, noise_var), atol=1e-10)


def test_detect_is_exact_map_when_the_paths_reach_one_symbol():
    otfs, channel = OTFS(3, 2, 3), Channel([0.8, 0.5j], [1, 1], [1, -1])
    y = otfs.transmit(otfs.random_symbols(0), channel, 0.5, rng=1)
    exact = compute_exact_marginals(y, make_dd_matrix(otfs, channel), otfs.points, 0.5)
    result = cdid.detect(y, otfs, channel, 0.5, "spa", 2)
    mean = exact @ otfs.points
    assert_allclose(result.estimates[-1], mean, atol=1e-12)
    assert_allclose(result.variances[-1], np.mean(1 - np.abs(mean) ** 2))
    np.testing.assert_array_equal(result.symbols[-1], otfs.points[exact.argmax(axis=1)])


@given(
    st.integers(1, 4),
    st.integers(1, 4),
    st.lists(st.tuples(st.integers(0, 7), st.integers(-6, 6)), min_size=1, max_size=4),
)
@example(4, 3, [(0, 0), (1, 1), (3, -1)])
@example(3, 4, [(0, 1), (3, 1), (1, 0)])  # two delays reach the same symbol
@pytest.mark.filterwarnings("ignore:y has")
def test_every_iteration_is_the_textbook_update_on_the_dd_matrix(M, N, shifts):
    otfs, (delays, dopplers) = OTFS(M, N, M * N), np.array(shifts).T
    gains = draw_gaussian(np.random.default_rng(0), len(shifts)) / 2
    channel = Channel(gains, np.minimum(delays, M * N), dopplers)
    y = otfs.transmit(otfs.random_symbols(0), channel, 0.2, rng=1)
    matrix, points = make_dd_matrix(otfs, channel), otfs.points
    to_symbol = np.ones((M * N, M * N, 4))  # observation, symbol, point
    for estimates in cdid.detect(y, otfs, channel, 0.2, "spa", 4).estimates:
        to_observation = to_symbol.prod(axis=0) / to_symbol
        for i, symbols in enumerate(map(np.flatnonzero, np.abs(matrix) > 1e-9)):
            labels = np.array(list(product(range(4), repeat=len(symbols))), int)
            likelihood = np.exp(-(np.abs(y[i] - points[labels] @ matrix[i, symbols]) ** 2) / 0.2)
            incoming = to_observation[i, symbols, labels]
            for edge, symbol in enumerate(symbols):
                others = np.delete(incoming, edge, axis=1).prod(axis=1)
                message = np.bincount(labels[:, edge], likelihood * others)
                to_symbol[i, symbol] = message / message.sum()
        beliefs = to_symbol.prod(axis=0)
        assert_allclose(estimates, beliefs @ points / beliefs.sum(axis=1), atol=1e-10)


def test_a_sweep_counts_the_errors_of_its_frames_one_by_one():
    otfs, fading = OTFS(8, 4), Rayleigh(3, 3, 1, False, False)
    (batch,) = cdid.generate_frames(otfs, fading, 5, 4)
    errors = frame_errors(otfs, fading, "spa", 5, 3, 4)["spa"]
    assert errors[:, 0].all()
    for index, channel in enumerate(batch.received.channels):
        result = cdid.detect(batch.received.y[index], otfs, channel, 10**-0.5, "spa", 3)
        assert list(errors[index]) == list(np.sum(result.bits != batch.bits[index], axis=1))
