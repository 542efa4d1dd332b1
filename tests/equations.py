"""The paper's equations with dense matrices, as the reference for tests.

Only the pulse's ambiguity function and the constellation points come from the package.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from hypothesis import strategies as st
from scipy.linalg import dft

import cdid

MIN_VARIANCE = 1e-10
CONSTELLATIONS = ["bpsk", "qpsk", "16qam", "64qam", "256qam"]
HIGH_DOPPLER = cdid.Channel([0.5] * 4, [0, 1, 3, 1], [0.95, 4.9, 2.2, -1.5])
FLAT = cdid.Channel([1], [0], [0])


def draw_gaussian(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def draw_channel(rng, max_delay, max_doppler=2.0, paths=3):
    delays = rng.uniform(0, max_delay, paths)
    delays[0] = max_delay
    dopplers = rng.uniform(-max_doppler, max_doppler, paths)
    return cdid.Channel(draw_gaussian(rng, paths) / np.sqrt(paths), delays, dopplers)


@st.composite
def links(draw, pulses=("rect", "rrc"), prefix="frame"):
    """Draw a small frame format, a channel that fits it, and a random generator."""
    M, N = draw(st.integers(1, 7)), draw(st.integers(1, 5))
    otfs = cdid.OTFS(
        M,
        N,
        cp_length=draw(st.integers(0, min(M * N, 5))),
        constellation=draw(st.sampled_from(CONSTELLATIONS)),
        pulse=draw(st.sampled_from(pulses)),
        pulse_span=draw(st.integers(1, 3)),
        prefix=prefix,
    )
    rng = np.random.default_rng(draw(st.integers(0, 2**16)))
    return otfs, draw_channel(rng, otfs.cp_length * draw(st.sampled_from([1, 0.6]))), rng


@dataclass(frozen=True)
class Rotated(cdid.OTFS):
    """A user's waveform: a random unitary matrix instead of the Zak transform."""

    seed: int = 0

    @cached_property
    def unitary(self):
        return np.linalg.qr(draw_gaussian(np.random.default_rng(self.seed), self.size, self.size))[
            0
        ]

    def to_time(self, x):
        return x @ self.unitary.conj()

    def to_dd(self, r):
        return r @ self.unitary.T


def make_zak_matrix(otfs):
    if isinstance(otfs, Rotated):
        return otfs.unitary
    return np.kron(dft(otfs.N, "sqrtn"), np.eye(otfs.M))


def make_stream_matrix(otfs, channel, length, guard=0):
    """Sum (3) over the paths, for `length` samples from time -cp_length - guard on."""
    n = np.arange(length) - otfs.cp_length - guard
    lags = np.arange(1 - length, length)
    return sum(
        gain
        * np.exp(2j * np.pi * n * k / otfs.size)
        * np.conj(otfs.ambiguity(lags + delay, k))[n - n[:, None] + length - 1]
        for gain, delay, k in zip(channel.gains, channel.delays, channel.dopplers, strict=True)
    )


def make_prefix_matrices(size, cp_length):
    """Return A_CP and R_CP."""
    return np.eye(size)[np.arange(-cp_length, size) % size], np.eye(size + cp_length)[cp_length:]


def make_time_matrix(otfs, channel):
    """Return G of (7), or its counterpart with a prefix on each block."""
    if otfs.prefix == "symbol":
        guard, add, remove = make_block_guards(otfs)
        stream = make_stream_matrix(otfs, channel, otfs.N * len(add), guard)
        return np.kron(np.eye(otfs.N), remove) @ stream @ np.kron(np.eye(otfs.N), add)
    add, remove = make_prefix_matrices(otfs.size, otfs.cp_length)
    return remove @ make_stream_matrix(otfs, channel, len(add)) @ add


def make_block_guards(otfs):
    """Return the pulse's spread, and the matrices that add and remove a block's guards."""
    guard = 2 * otfs.pulse_span - 1 if otfs.pulse == "rrc" else 0
    times = np.arange(-otfs.cp_length - guard, otfs.M + guard)
    return guard, np.eye(otfs.M)[times % otfs.M], 1.0 * (np.arange(otfs.M)[:, None] == times)


def make_ofdm_matrix(otfs, channel):
    """Return the channel between all subcarriers of all OFDM symbols."""
    F = np.kron(np.eye(otfs.N), dft(otfs.M, "sqrtn"))
    return F @ make_time_matrix(replace(otfs, prefix="symbol"), channel) @ F.conj().T


def make_dd_matrix(otfs, channel):
    U = make_zak_matrix(otfs)
    return U @ make_time_matrix(otfs, channel) @ U.conj().T


def compute_symbol_posterior(points, estimates, variance):
    """Return the mean and variance of (16)-(18)."""
    exponent = -(np.abs(points - estimates[:, None]) ** 2) / variance
    weights = np.exp(exponent - exponent.max(axis=1, keepdims=True))
    weights /= weights.sum(axis=1, keepdims=True)
    mean = weights @ points
    return mean, np.sum(weights * np.abs(points - mean[:, None]) ** 2, axis=1)


def find_nearest(points, estimates):
    """Return the index of the nearest point, which is also its bit label."""
    return np.abs(estimates[..., None] - points).argmin(axis=-1)


def run_cross_domain(y, otfs, channel, noise_var, detector, iterations, known=None, damping=0.6):
    """Run (10)-(25), and return each iteration's DD estimates and their mean variance."""
    n, by_row = otfs.size, detector == "type2-row"
    F = np.eye(n) if by_row or detector == "type2-time" else dft(n, "sqrtn")
    H, U = F @ make_time_matrix(otfs, channel) @ F.conj().T, make_zak_matrix(otfs) @ F.conj().T
    known = np.full(n, np.nan) if known is None else known
    is_data = np.isnan(known)
    groups = np.arange(n) % (otfs.M if by_row and not isinstance(otfs, Rotated) else 1)
    group_size = np.sum(groups == 0)
    average = (groups[:, None] == groups) / group_size
    z, v = U.conj().T @ np.nan_to_num(known), np.maximum(average @ is_data, MIN_VARIANCE)
    estimates, variances = [], []
    for iteration in range(1, iterations + 1):
        W = v[:, None] * H.conj().T @ np.linalg.inv((H * v) @ H.conj().T + noise_var * np.eye(n))
        shift, gain = W @ (U.conj().T @ y - H @ z), np.diag(W @ H).real
        if detector not in ("type2", "type2-time"):
            gain = average @ gain
        z_out, v_out = z + shift, v - gain * v
        if detector != "type1":
            precision = gain / v_out  # 1/posterior - 1/prior, without its cancellation
            weighted_mean = shift / v_out + z * precision
            v_out = 1 / np.maximum(precision, MIN_VARIANCE)
            z_out = v_out * weighted_mean
        x = U @ z_out
        estimates.append(x)
        variances.append(v_out.mean())
        if detector == "lmmse":
            continue
        if by_row:
            squared_distances = np.min(np.abs(x[:, None] - otfs.points) ** 2, axis=1) * is_data
            scatter = average @ squared_distances / np.maximum(average @ is_data, MIN_VARIANCE)
            v_out = v_out * np.maximum(scatter / v_out / (1 + 2 / group_size), 1) ** 2
        mean, variance = compute_symbol_posterior(otfs.points, x, (average @ v_out)[:, None])
        z_new = U.conj().T @ np.where(is_data, mean, known)
        variance = np.maximum(variance * is_data, MIN_VARIANCE if by_row else 0)
        v_new = np.maximum(average @ variance, MIN_VARIANCE)
        is_positive = v_new < v_out
        if detector != "type1":
            v_extrinsic = 1 / np.where(is_positive, 1 / v_new - 1 / v_out, 1)
            z_new = np.where(is_positive, v_extrinsic * (z_new / v_new - z_out / v_out), z_new)
            v_new = np.where(is_positive, v_extrinsic, v_new)
        weight = damping if detector in ("type2-damped", "type2-row") and iteration > 1 else 1
        weight *= is_positive if by_row else 1
        z, v = weight * z_new + (1 - weight) * z, weight * v_new + (1 - weight) * v
    return np.array(estimates), np.array(variances)


def equalize_ofdm(y, otfs, channel, noise_var, detector):
    """Return the unbiased estimates and their mean variance."""
    H = make_ofdm_matrix(otfs, channel)
    if detector == "ofdm-one-tap":
        H = np.diag(np.diag(H))
    W = H.conj().T @ np.linalg.inv(H @ H.conj().T + noise_var * np.eye(otfs.size))
    gain = np.diag(W @ H).real
    return W @ y / gain, np.mean(1 / gain - 1)
