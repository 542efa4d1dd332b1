"""The decoder as a symbol detector, against dense equations and sums over every codeword."""

import itertools

import numpy as np
import pytest
from equations import (
    CONSTELLATIONS,
    draw_channel,
    draw_gaussian,
    make_ofdm_matrix,
    make_time_matrix,
    make_zak_matrix,
)
from scipy.special import logsumexp, softmax

import cdid


class RandomCode:
    """A block code that is decoded by enumerating its 32 codewords."""

    k = 5

    def __init__(self, n):
        self.n = n
        self.messages = np.array(list(itertools.product((0, 1), repeat=self.k)))
        self.generator = self.messages[np.random.default_rng(0).integers(1, 32, n)].T

    def encode(self, bits):
        return bits @ self.generator % 2

    def decode(self, llr):
        return self.messages[np.argmin(llr @ self.encode(self.messages).T, axis=1)]

    def refine(self, llr):
        codewords = self.encode(self.messages)
        return compute_marginal_llr(-llr @ codewords.T, codewords)


def compute_marginal_llr(log_likelihoods, bits):
    zero, one = (logsumexp(log_likelihoods[..., None], b=bits == b, axis=-2) for b in (0, 1))
    return zero - one


def compute_soft_symbols(points, code, x, variance):
    """Return the bits' LLRs, and each symbol's mean and variance clipped the decoder's LLRs."""
    labels = np.array(list(itertools.product((0, 1), repeat=len(points).bit_length() - 1)))
    log_likelihoods = -(np.abs(x[:, None] - points) ** 2) / np.reshape(variance, (-1, 1))
    llr = compute_marginal_llr(log_likelihoods, labels)
    clipped = llr.clip(-30, 30).reshape(1, -1)
    extrinsic = (code.refine(clipped) - clipped).reshape(llr.shape)
    probabilities = softmax(log_likelihoods - extrinsic @ labels.T, axis=1)
    mean = probabilities @ points
    return llr.ravel(), mean, np.sum(probabilities * np.abs(points - mean[:, None]) ** 2, axis=1)


def run_dense_turbo(y, otfs, channel, noise_var, code, known, iterations):
    U, G = make_zak_matrix(otfs), make_time_matrix(otfs, channel)
    r, data = U.conj().T @ y, np.isnan(known)
    mean, v = U.conj().T @ np.nan_to_num(known), data.mean()
    for iteration in range(iterations):
        C = np.linalg.inv(G.conj().T @ G / noise_var + np.eye(otfs.size) / v)
        posterior = C @ (G.conj().T @ r / noise_var + mean / v)
        v_posterior = C.trace().real / len(C)
        v_x = 1 / (1 / v_posterior - 1 / v)
        x = U @ (v_x * (posterior / v_posterior - mean / v))
        soft = known.copy()
        llr, soft[data], variances = compute_soft_symbols(otfs.points, code, x[data], v_x)
        yield x, llr

        v_soft = max(variances.sum() / otfs.size, 1e-10)
        new, v_new = soft, v_soft
        if v_soft < v_x:
            v_new = 1 / (1 / v_soft - 1 / v_x)
            new = v_new * (soft / v_soft - x / v_x)
        weight = 0.6 if iteration else 1
        mean, v = weight * U.conj().T @ new + (1 - weight) * mean, weight * v_new + (1 - weight) * v


@pytest.mark.parametrize("with_known", [False, True])
@pytest.mark.parametrize("constellation", CONSTELLATIONS)
def test_turbo_follows_its_equations(constellation, with_known):
    otfs, rng = cdid.OTFS(4, 3, 2, constellation), np.random.default_rng(0)
    known = np.full(otfs.size, np.nan, complex)
    if with_known:
        known[[1, 6]] = 2j, 0
    code = RandomCode(np.isnan(known).sum() * otfs.bits_per_frame // otfs.size)
    channel, noise_var = draw_channel(rng, 2), 2.0
    x = otfs.modulate(code.encode(rng.integers(2, size=code.k)), known)
    y = otfs.transmit(x, channel, noise_var, rng)
    result = cdid.detect(y, otfs, channel, noise_var, "type2-turbo", 4, known=known, code=code)
    steps = run_dense_turbo(y, otfs, channel, noise_var, code, known, 4)
    estimates, llr = map(np.array, zip(*steps, strict=True))
    assert result.estimates == pytest.approx(estimates, abs=1e-6)
    assert result.llr == pytest.approx(llr, abs=1e-5)
    assert np.array_equal(result.message, code.decode(llr))
    undecoded = cdid.detect(y, otfs, channel, noise_var, "type2-damped", 4, known=known)
    assert np.abs(result.estimates - undecoded.estimates).max() > 1e-2


@pytest.mark.parametrize("constellation", CONSTELLATIONS)
def test_ofdm_turbo_follows_its_equations(constellation):
    otfs, rng = cdid.OTFS(4, 3, 2, constellation), np.random.default_rng(0)
    code, channel, noise_var = RandomCode(otfs.bits_per_frame), draw_channel(rng, 2), 2.0
    sent = otfs.modulate(code.encode(rng.integers(2, size=code.k)))
    y, H = (
        otfs.transmit(sent, channel, noise_var, rng, waveform="ofdm"),
        make_ofdm_matrix(otfs, channel),
    )
    result = cdid.detect(y, otfs, channel, noise_var, "ofdm-turbo", 3, code=code)
    mean, v = np.zeros(otfs.size), np.ones(otfs.size)
    for estimates, llr in zip(result.estimates, result.llr, strict=True):
        W = v[:, None] * H.conj().T @ np.linalg.inv(H * v @ H.conj().T + noise_var * np.eye(len(H)))
        gain = np.diag(W @ H).real
        x = mean + W @ (y - H @ mean) / gain
        expected, mean, variances = compute_soft_symbols(otfs.points, code, x, v * (1 / gain - 1))
        assert estimates == pytest.approx(x, abs=1e-6)
        assert llr == pytest.approx(expected, abs=1e-5)
        v = variances.reshape(otfs.N, otfs.M).mean(axis=1).clip(1e-4).repeat(otfs.M)


@pytest.mark.parametrize("constellation", CONSTELLATIONS)
def test_zero_extrinsic_llrs_do_not_change_the_symbol_detector(constellation):
    otfs, rng = cdid.OTFS(4, 3, 2, constellation), np.random.default_rng(0)
    code = RandomCode(otfs.bits_per_frame)
    code.refine = lambda llr: llr

    def compare_posteriors(frames):
        variance = rng.uniform(0.5, 1, frames.r.shape) * 2 / len(otfs.points)
        noise = variance**0.5 * draw_gaussian(rng, *variance.shape) / 2
        message = cdid.Message(otfs.random_symbols(rng) + noise, variance)
        plain, decoded = (frames.posterior(message, True, decode) for decode in (False, True))
        assert decoded.mean == pytest.approx(plain.mean, abs=1e-9)
        assert decoded.variance == pytest.approx(plain.variance, abs=1e-9)
        return message

    cdid.detect(
        np.ones((2, otfs.size)),
        otfs,
        cdid.Channel([1], [0], [0]),
        0.1,
        compare_posteriors,
        1,
        code=code,
    )


def test_turbo_finds_the_messages_of_a_batch_on_estimated_channels():
    otfs, rng = cdid.OTFS(16, 8), np.random.default_rng(0)
    known, channel = cdid.embedded_pilot(otfs), cdid.Channel([0.8, 0.6j], [0, 2], [-1.3, 2.2])
    code = cdid.ConvolutionalCode(2 * np.isnan(known).sum())
    messages = rng.integers(2, size=(3, code.k))
    y = otfs.transmit([otfs.modulate(w, known) for w in code.encode(messages)], channel, 0.15, rng)
    options = {"detector": "type2-turbo", "code": code}
    estimate = cdid.estimate_channel(y, otfs, known, 0.15, 3, passes=1, **options)
    result = cdid.detect(y, otfs, estimate, 0.15, **options)
    assert np.array_equal(result.message[:, -1], messages)
    assert not np.array_equal(result.bits[:, -1], code.encode(messages))
