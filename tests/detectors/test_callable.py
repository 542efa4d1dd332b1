"""A user's detector: its input, its batches and iterations, and the errors that it can cause."""

from functools import partial
from itertools import count

import equations
import numpy as np
import pytest
from equations import draw_channel, draw_gaussian, links
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal

import cdid
from cdid import OTFS, Message


def make_arguments(otfs, frame_count, rng):
    """Return y, otfs, channel and noise_var for `detect`."""
    channels = [draw_channel(rng, otfs.cp_length) for _ in range(frame_count)]
    x = otfs.modulate(rng.integers(2, size=(frame_count, otfs.bits_per_frame)))
    return otfs.transmit(x, channels, 0.05, rng), otfs, channels, 0.05


def capture_batches(*arguments):
    batches = []
    cdid.detect(*arguments, lambda frames: batches.append(frames) or frames.y, 1)
    return batches


ARGUMENTS = make_arguments(OTFS(8, 4), 2, np.random.default_rng(0))
Y = ARGUMENTS[0]
detect = partial(cdid.detect, *ARGUMENTS)


@pytest.mark.filterwarnings("ignore:y has")
@given(link=links())
def test_received_holds_the_papers_quantities(link):
    otfs, _, rng = link
    y, _, channels, noise_var = arguments = make_arguments(otfs, 3, rng)
    (frames,), U = capture_batches(*arguments), equations.make_zak_matrix(otfs)
    prior = Message(draw_gaussian(rng, *y.shape), rng.uniform(0.1, 1, (3, 1)))
    estimate, symbols = frames.estimate(prior), frames.posterior(prior, by_symbol=True)
    assert (list(frames.channels), frames.noise_var, frames.known) == (channels, noise_var, None)
    for k, channel in enumerate(channels):
        G, r = equations.make_time_matrix(otfs, channel), U.conj().T @ y[k]
        s, v = prior.mean[k], prior.variance[k, 0]
        covariance = np.linalg.inv(G.conj().T @ G / noise_var + np.eye(otfs.size) / v)
        for actual, expected in [
            (frames.y[k], y[k]),
            (frames.r[k], r),
            (frames.matrix("dd")[k], U @ G @ U.conj().T),
            (frames.apply(prior.mean)[k], G @ s),
            (frames.adjoint(prior.mean)[k], G.conj().T @ s),
            (frames.energy[k], np.linalg.norm(G) ** 2 / otfs.size),
            (estimate.mean[k], covariance @ (G.conj().T @ r / noise_var + s / v)),
            (estimate.variance[k, 0], covariance.trace() / otfs.size),
            ([part[k] for part in symbols], equations.compute_symbol_posterior(otfs.points, s, v)),
        ]:
            assert_allclose(actual, expected, atol=1e-8)


def test_a_detector_that_needs_dense_matrices_gets_bounded_batches_and_every_frame():
    byte_counts = []

    def apply_matched_filter(frames):
        yield frames.y
        try:
            G = frames.matrix()
        except Exception:  # the restart must not be lost in a user's handler
            return
        byte_counts.append(G.nbytes)
        yield frames.to_dd(np.vecmat(frames.r, G).conj())

    y, *_ = arguments = make_arguments(OTFS(), 11, np.random.default_rng(0))
    estimates = cdid.detect(*arguments, apply_matched_filter, 2).estimates
    (frames,) = capture_batches(*arguments)  # any other detector gets all frames, and may keep them
    assert_allclose(frames[:9].matrix()[8], OTFS().channel_matrix(arguments[2][8]), atol=1e-12)
    assert_allclose(estimates[:, 0], y, atol=1e-12)
    assert_allclose(estimates[:, 1], frames.to_dd(frames.adjoint(frames.r)), atol=1e-12)
    assert max(byte_counts) <= 2**25 < sum(byte_counts)


def yield_multiples(frames, factors):
    return (factor * frames.y for factor in factors(frames))


@pytest.mark.parametrize(
    ("factors", "expected"),
    [
        (lambda frames: range(1, 13), range(1, 13)),
        (lambda frames: range(1, 101), range(1, 101)),
        (lambda frames: count(1), range(1, 6)),
        (lambda frames: [1, 2], [1, 2, 2, 2, 2]),
        (lambda frames: range(1, 1 + 6 * len(frames)), [1, 2, 3, 4, 5, 12]),
    ],
    ids=["12 layers", "100 layers", "endless", "short", "longer than on the first frame"],
)
def test_by_default_a_generator_runs_to_its_end_unless_it_is_endless(factors, expected):
    detector = partial(yield_multiples, factors=factors)
    assert_allclose(detect(detector).estimates, Y[:, None] * np.c_[list(expected)], atol=1e-10)
    assert_allclose(detect(detector, 2).estimates, Y[:, None] * np.c_[[1, 2]], atol=1e-10)


def test_an_endless_generator_that_fails_late_runs_five_iterations():
    detector = partial(yield_multiples, factors=lambda frames: (1 / k for k in count(-8)))
    with pytest.warns(UserWarning, match=r"in iteration 9.*ZeroDivisionError"):
        assert detect(detector).variances.shape == (2, 5)


def test_a_detector_may_yield_an_array_and_then_beliefs():
    probabilities = np.random.default_rng(1).dirichlet(np.ones(4), Y.shape)
    mixed = detect(lambda frames: iter([frames.y, cdid.Beliefs(probabilities)]), 2)
    assert_array_equal(mixed.llr[:, 0], detect(lambda frames: frames.y, 1).llr[:, 0])
    odds = probabilities[..., :2].sum(axis=-1) / probabilities[..., 2:].sum(axis=-1)
    assert_allclose(mixed.llr[:, 1, ::2], np.log(odds))


def test_a_generator_may_reuse_its_array():
    def scale_in_place(frames):
        estimates = frames.y.copy()
        yield estimates
        estimates *= 2
        yield Message(estimates, 0.5)

    result = detect(scale_in_place, 4)
    assert_allclose(result.estimates, Y[:, None] * np.c_[[1, 2, 2, 2]], atol=1e-12)
    assert_array_equal(result.variances[:, 1:], 0.5)


FAULTY_DETECTORS = {
    r"returned shape \(32,\).*expected estimates of shape \(2, 32\)": lambda frames: frames.y[0],
    "must be finite.*nan": lambda frames: frames.y * np.nan,
    "ZeroDivisionError": lambda frames: 1 / 0,
    "SystemExit": lambda frames: exit(1),
    "got None": lambda frames: None,
    "yielded nothing": lambda frames: iter([]),
    "expected an array, a Message or Beliefs": lambda frames: (frames.y, 1),
    "variance must be finite and greater than 0, got -1": lambda frames: Message(frames.y, -1),
    r"one of the shapes.*got \(2, 3\)": lambda frames: Message(frames.y, np.ones((2, 3))),
    "must sum to 1": lambda frames: cdid.Beliefs(np.ones((2, 32, 4))),
    "read-only.*modify a copy": lambda frames: frames.r.fill(0),
    "read-only.*copy": lambda frames: frames.matrix().fill(0),
    "read-only.*a copy": lambda frames: frames.taps.values.fill(0),
    "cannot assign to field 'noise_var'": lambda frames: setattr(frames, "noise_var", 1),
    r"s must have shape \(frames, MN\)": lambda frames: frames.apply(frames.r[:, :5]),
    "'cg' in time needs": lambda frames: frames.estimate(Message(Y, abs(Y)), method="cg"),
}


@pytest.mark.parametrize("cause", FAULTY_DETECTORS)
def test_an_error_names_the_detector_and_the_cause(cause):
    with pytest.raises(ValueError, match=f"'mine'.*{cause}"):
        detect({"mine": FAULTY_DETECTORS[cause]}, 5)
