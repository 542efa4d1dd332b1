"""The convolutional code, against brute force, komm and the textbook."""

import itertools

import komm
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logsumexp

import cdid
from cdid.link.coding import estimate_free_distance


def encode_by_convolution(message, generators):
    """Convolve the message with each generator's binary digits."""
    width = max(generators).bit_length()
    taps = [[int(digit) for digit in f"{g:0{width}b}"] for g in generators]
    return np.column_stack([np.convolve(message, row) % 2 for row in taps]).ravel()


def compute_marginal_llr(log_likelihoods, bits):
    with np.errstate(divide="ignore"):
        zero, one = (logsumexp(log_likelihoods[:, None], b=bits == b, axis=0) for b in (0, 1))
    return zero - one


@given(
    generators=st.sampled_from([(0o133, 0o171), (7, 5), (0o13, 0o15, 0o17), (3,), (0o23, 5)]),
    k=st.integers(1, 7),
    scale=st.sampled_from([0.3, 3, 12, 100]),
    seed=st.integers(0, 99),
)
def test_the_decoder_gives_the_marginals_over_all_codewords(generators, k, scale, seed):
    n = len(generators) * (k + max(generators).bit_length() - 1)
    code = cdid.ConvolutionalCode(n, generators, validate=False)
    messages = np.array(list(itertools.product((0, 1), repeat=k)))
    outputs = np.array([encode_by_convolution(m, generators) for m in messages])
    codewords = outputs[:, code.interleaver]
    assert np.array_equal(code.encode(messages), codewords)

    llr = scale * np.random.default_rng(seed).normal(size=n)
    log_likelihoods = -codewords @ llr.clip(-30, 30)
    refined = compute_marginal_llr(log_likelihoods, codewords)
    assert code.refine(llr).clip(-100, 100) == pytest.approx(refined.clip(-100, 100), abs=1e-8)
    message_llr = compute_marginal_llr(log_likelihoods, messages)
    assert np.array_equal(code.decode(llr), message_llr < -1e-9)  # clipping makes ties


def test_hard_decisions_give_the_majority_of_the_nearest_codewords_and_a_tie_gives_0():
    code = cdid.ConvolutionalCode(n=28)
    messages = np.array(list(itertools.product((0, 1), repeat=code.k)))
    codewords = code.encode(messages)
    received = np.random.default_rng(0).integers(2, size=(200, code.n))
    distances = np.sum(received[:, None] != codewords, axis=2)
    nearest = distances == distances.min(axis=1, keepdims=True)
    majority = nearest @ (2 * messages - 1)
    assert np.mean(majority == 0) > 0.1
    assert np.array_equal(code.decode(1e10 * (1 - 2 * received)), majority > 0)


def test_the_code_matches_komm():
    code, rng = cdid.ConvolutionalCode(n=200), np.random.default_rng(0)
    # komm writes a generator with the newest bit lowest.
    register = komm.ConvolutionalCode([[0o155, 0o117]])
    reference = komm.TerminatedConvolutionalCode(register, code.k, "zero-termination")
    messages = rng.integers(2, size=(3, code.k))
    codewords = reference.encode(messages)
    assert np.array_equal(code.encode(messages), codewords[:, code.interleaver])

    llr = 1.5 * (1 - 2 * codewords) + 3**0.5 * rng.normal(size=codewords.shape)
    decoded = komm.BCJRDecoder(reference).decode(llr) < 0
    assert np.array_equal(code.decode(llr[:, code.interleaver]), decoded)
    assert (decoded != messages).sum() > 10


# Codes of the greatest free distance, with their digits as tables print them.
FREE_DISTANCES = {
    (15, 17): 6,
    (23, 35): 7,
    (53, 75): 8,
    (133, 171): 10,
    (247, 371): 10,
    (561, 753): 12,
    (13, 15, 17): 10,
    (133, 171, 165): 15,
}


@pytest.mark.parametrize("digits", FREE_DISTANCES)
def test_octal_generators_are_accepted_and_their_digits_as_decimal_are_refused(digits):
    octal = ", ".join(f"0o{number}" for number in digits)
    code = cdid.ConvolutionalCode(60, [int(str(number), 8) for number in digits])
    assert repr(code) == f"ConvolutionalCode(n=60, generators=({octal}))"
    assert estimate_free_distance(code.generators) == FREE_DISTANCES[digits]
    with pytest.raises(ValueError, match=rf"did you mean \({octal}\).*validate=False"):
        cdid.ConvolutionalCode(60, digits)
    assert cdid.ConvolutionalCode(60, digits, validate=False).generators == digits


def test_a_catastrophic_code_is_refused_unless_validation_is_off():
    with pytest.raises(ValueError, match=r"\(0o6, 0o5\), a catastrophic code[^?]*$"):
        cdid.ConvolutionalCode(1000, (6, 5))
    code = cdid.ConvolutionalCode(1000, (6, 5), validate=False)
    assert code.encode(np.ones(code.k)).sum() == 6
    assert cdid.ConvolutionalCode(20, validate=False) == cdid.ConvolutionalCode(20)


def test_random_infinite_llrs_give_a_finite_posterior():
    generators = (0o1753, 0o1561, 0o1133, 0o1171, 0o1777, 0o1001, 0o1235, 7)
    code = cdid.ConvolutionalCode(8000, generators)
    llr = np.random.default_rng(0).choice([-np.inf, np.inf], code.n)
    assert np.isfinite(code.refine(llr)).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cdid.ConvolutionalCode(12), "n, .* must be .*14.*12"),
        (lambda: cdid.ConvolutionalCode(21), "multiple of the 2 generators, got 21.*puncture"),
        (lambda: cdid.ConvolutionalCode(90, (1167, 1545)), r"0o1777.*mean \(0o1167, 0o1545\)"),
        (lambda: cdid.ConvolutionalCode(20, (0, 7)), "generators.*got 0"),
        (lambda: cdid.ConvolutionalCode(20, (1, 1)), "largest of generators"),
        (lambda: cdid.ConvolutionalCode(90, (7,) * 9), "number of generators.*got 9"),
        (lambda: cdid.ConvolutionalCode(20).encode([0, 1]), r"\(frames, 4\), got \(2,\)"),
        (lambda: cdid.ConvolutionalCode(20).encode([0, 1, 2, 0]), "0 or 1, got 2"),
        (lambda: cdid.ConvolutionalCode(20).decode([np.nan] * 20), "llr must be finite"),
    ],
)
def test_bad_arguments_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
