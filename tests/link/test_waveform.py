"""Each prefix layout, and a custom transform, in every part of the package."""

from dataclasses import asdict, dataclass, replace
from functools import partial

import equations
import numpy as np
import pytest
from equations import Rotated, links
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.linalg import dft, hadamard

import cdid
from cdid import OTFS, Channel, Rayleigh
from cdid.analysis import Recursion, frame_errors, trace
from cdid.detectors.message_passing import build_factor_graph

run_sweep = partial(cdid.ber_sweep, iterations=3, max_frames=16, workers=1, progress=False)
FADING = Rayleigh(3, 3, 1.5)
VARIANTS = [OTFS(8, 4, prefix="symbol"), Rotated(8, 4), Rotated(8, 4, pulse="rrc", prefix="symbol")]
VARIANT_IDS = ["symbol", "rotated", "both with rrc"]


@st.composite
def draw_variant_links(draw):
    prefix, rotated = draw(st.sampled_from([("symbol", False), ("symbol", True), ("frame", True)]))
    otfs, channel, rng = draw(links(prefix=prefix))
    return Rotated(**asdict(otfs)) if rotated else otfs, channel, rng


@given(links() | draw_variant_links())
def test_the_link_and_the_detector_input_match_the_dense_matrices(link):
    otfs, channel, rng = link
    G, U, x = (
        equations.make_time_matrix(otfs, channel),
        equations.make_zak_matrix(otfs),
        otfs.random_symbols(rng),
    )
    y, captured = otfs.transmit(x, channel, 0), []
    cdid.detect(y, otfs, channel, 0.1, lambda frames: captured.append(frames) or frames.y, 1)
    (frames,), from_band, rows = captured, np.zeros_like(G), np.arange(otfs.size)
    for delay, diagonal in enumerate(frames.taps.values[0], frames.taps.first):
        from_band[rows, (rows - delay) % otfs.size] += diagonal
    F = dft(otfs.size, "sqrtn")
    for actual, expected in [
        (y, U @ G @ U.conj().T @ x),
        (frames.r[0], G @ U.conj().T @ x),
        (otfs.to_time(x), U.conj().T @ x),
        (otfs.to_dd(x), U @ x),
        (
            otfs.transmit(x, channel, 0, waveform="ofdm"),
            equations.make_ofdm_matrix(otfs, channel) @ x,
        ),
        (otfs.channel_matrix(channel), G),
        (otfs.channel_matrix(channel, "frequency"), F @ G @ F.conj().T),
        (from_band, G),
        (frames.apply(frames.r)[0], G @ frames.r[0]),
        (frames.energy[0], np.linalg.norm(G) ** 2 / otfs.size),
        (frames.matrix("dd")[0], U @ G @ U.conj().T),
        (otfs.channel_matrix(channel, "dd"), U @ G @ U.conj().T),
        (frames.adjoint(frames.r)[0], G.conj().T @ frames.r[0]),
        (otfs.received_energy(channel), np.linalg.norm(G) ** 2 / otfs.size),
    ]:
        assert_allclose(actual, expected, atol=1e-12)


@pytest.mark.parametrize("detector", ["type1", "type2", "type2-damped", "lmmse"])
@given(link=draw_variant_links(), with_known=st.booleans())
def test_every_kind_of_cdid_matches_the_equations(detector, link, with_known):
    otfs, channel, rng = link
    x, known = otfs.random_symbols(rng), None
    if with_known and otfs.size > 1:
        known = np.where(np.arange(otfs.size) % 3 == 1, x, np.nan)
    y = otfs.transmit(x, channel, 0.2, rng)
    expected, variances = equations.run_cross_domain(y, otfs, channel, 0.2, detector, 3, known)
    actual = cdid.detect(y, otfs, channel, 0.2, detector, 3, known=known)
    assert_allclose(actual.estimates, expected, rtol=1e-6, atol=1e-6)
    assert_allclose(actual.variances, variances, rtol=1e-6)


@given(links(prefix="symbol"))
def test_state_evolution_and_the_graph_of_mp_follow_a_prefix_on_each_block(link):
    otfs, channel, rng = link
    G, U, graphs = equations.make_time_matrix(otfs, channel), equations.make_zak_matrix(otfs), []
    posterior = np.linalg.inv(G.conj().T @ G / 0.1 + np.eye(otfs.size) / 0.4).trace().real
    assert_allclose(Recursion(otfs, channel, 0.1, "type1").to_dd(0.4), posterior / otfs.size)

    def capture_graph(frame):
        graphs.append(build_factor_graph(frame, 0, 10**6))
        return frame.y

    x = otfs.random_symbols(rng)
    cdid.detect(U @ G @ U.conj().T @ x, otfs, channel, 0.1, capture_graph, 1)
    through_graph = np.sum(graphs[0].weights * x[graphs[0].neighbours], axis=1)
    assert_allclose(through_graph, U @ G @ U.conj().T @ x, atol=1e-6)


@pytest.mark.parametrize("otfs", VARIANTS, ids=VARIANT_IDS)
@pytest.mark.parametrize("sampling", ["plain", "importance"])
def test_a_sweep_counts_the_errors_of_the_dense_equations(otfs, sampling):
    (batch,) = cdid.generate_frames(otfs, FADING, 8, 8, sampling=sampling)
    noise_var, errors, energies = 10**-0.8, [], []
    for x, y, channel in zip(batch.symbols, batch.received.y, batch.received.channels, strict=True):
        estimates, _ = equations.run_cross_domain(y, otfs, channel, noise_var, "type2-damped", 3)
        labels = equations.find_nearest(otfs.points, estimates) ^ equations.find_nearest(
            otfs.points, x
        )
        errors.append(np.bitwise_count(labels).sum(axis=1))
        G, U = equations.make_time_matrix(otfs, channel), equations.make_zak_matrix(otfs)
        energies.append(np.linalg.norm(G) ** 2 / otfs.size)
        assert np.var(y - U @ G @ U.conj().T @ x) < 2 * noise_var
    counted = frame_errors(otfs, FADING, ["type2-damped", "mfb"], 8, 3, 8, sampling=sampling)
    assert_allclose(counted["type2-damped"], np.array(errors) * batch.weights[:, None])
    bound = 64 * cdid.analysis.predicted_ber(otfs, noise_var / np.array(energies))
    assert_allclose(counted["mfb"][:, 0], bound * batch.weights)
    if sampling == "plain":
        assert_allclose(trace(otfs, FADING, noise_var, "type2-damped", 3, 8).bit_errors, errors)


def test_an_estimate_for_a_prefix_on_each_block_keeps_its_band_and_decodes():
    otfs, channel = OTFS(32, 16, prefix="symbol"), Channel([0.8, 0.6j], [0, 2.5], [-1.3, 4.2])
    known = cdid.embedded_pilot(otfs)
    bits = np.random.default_rng(0).integers(2, size=2 * np.isnan(known).sum())
    y = otfs.transmit(otfs.modulate(bits, known), channel, 1e-3, rng=1)
    estimate, G = cdid.estimate_channel(y, otfs, known, 1e-3, 5), otfs.channel_matrix(channel)
    error = np.linalg.norm(estimate.matrix()[0] - G) ** 2 / otfs.size
    assert error < 2 * estimate.error_power[0] < 0.01
    for detector in ("type2-damped", "type2-cg", "mp"):
        assert np.array_equal(cdid.detect(y, otfs, estimate, 1e-3, detector, 20).bits[-1], bits)


def test_ofdm_is_a_transform_with_a_prefix_on_each_block():
    @dataclass(frozen=True)
    class Subcarriers(OTFS):
        def to_time(self, x):
            return np.fft.ifft(x.reshape(-1, self.M), norm="ortho").reshape(x.shape)

        def to_dd(self, r):
            return np.fft.fft(r.reshape(-1, self.M), norm="ortho").reshape(r.shape)

    # With QPSK, removing each subcarrier's own bias changes no decision.
    custom = run_sweep(Subcarriers(8, 4, prefix="symbol"), FADING, "lmmse", 8)
    for otfs in (OTFS(8, 4), Rotated(8, 4)):
        assert run_sweep(otfs, FADING, "ofdm-lmmse", 8).bit_errors.equals(custom.bit_errors)


def test_a_checkpoint_distinguishes_transforms_by_their_output(tmp_path):
    def make_waveform(seed):
        class Custom(OTFS):
            to_time, to_dd = Rotated(8, 4, seed=seed).to_time, Rotated(8, 4, seed=seed).to_dd

        return Custom(8, 4)

    run = partial(
        run_sweep, fading=FADING, detectors="mfb", snr_db=8, checkpoint=tmp_path / "c.json"
    )
    assert_frame_equal(run(make_waveform(1)), run(make_waveform(1)))
    with pytest.raises(ValueError, match="transform differs"):
        run(make_waveform(2))
    with pytest.raises(ValueError, match="prefix differs"):
        run(replace(make_waveform(1), prefix="symbol"))


def test_a_subclass_that_keeps_the_zak_transform_keeps_the_grid():
    class Logged(OTFS):
        def to_time(self, x):
            return super().to_time(x)

    options = {"fading": Rayleigh(2, 3, 1), "detectors": "mp", "snr_db": 8, "iterations": 20}
    assert_frame_equal(run_sweep(Logged(8, 4), **options), run_sweep(OTFS(8, 4), **options))


def make_scaling(factor):
    return lambda self, x: factor * x


def apply_identity(self, x):
    return x


INVALID_PAIRS = {
    "to_time must be unitary.*multiplies by 4": (make_scaling(2), make_scaling(0.5)),
    "to_dd must be the inverse": (make_scaling(1j), make_scaling(1j)),
    "must be the inverse": (apply_identity, OTFS.to_dd),
    "to_time must be linear": (lambda self, x: x.conj(), lambda self, x: x.conj()),
    "each row as a frame": (lambda self, x: np.roll(x, 1), lambda self, x: np.roll(x, -1)),
    r"to_time must keep the shape \(3, 32\)": (lambda self, x: x.ravel(), apply_identity),
    r"to_dd failed on an array of shape": (apply_identity, lambda self, x: x.reshape(4, 8)),
}


@pytest.mark.parametrize("message", INVALID_PAIRS)
def test_a_pair_that_is_not_unitary_is_refused_everywhere(message):
    to_time, to_dd = INVALID_PAIRS[message]
    otfs = type("Custom", (OTFS,), {"to_time": to_time, "to_dd": to_dd})(8, 4)
    for call in (
        partial(otfs.transmit, np.ones(32), equations.FLAT, 0),
        partial(cdid.detect, np.ones(32), otfs, equations.FLAT, 1),
        partial(run_sweep, otfs, FADING, "mfb", 0),
    ):
        with pytest.raises(ValueError, match=f"Custom.*{message}"):
            call()


@pytest.mark.parametrize("name", ["spa", "mp", "mrc", "embedded_pilot", "zero_padding", "pilot"])
def test_features_that_need_the_grid_refuse_another_transform(name):
    otfs, pilot = Rotated(16, 4), cdid.embedded_pilot(OTFS(16, 4))
    with pytest.raises(ValueError, match=f"{name}.* delay-Doppler grid, which Rotated replaces"):
        if name == "pilot":
            run_sweep(otfs, FADING, "lmmse", 0, known=pilot, csi="pilot")
        elif hasattr(cdid, name):
            getattr(cdid, name)(otfs)
        else:
            cdid.detect(np.ones(64), otfs, equations.FLAT, 1, name)


def test_a_transform_that_keeps_the_delay_rows_may_be_padded():
    class Sequency(OTFS):
        def to_time(self, x):
            grids = np.reshape(x, (-1, self.N, self.M))
            return (hadamard(self.N) @ grids).reshape(np.shape(x)) / self.N**0.5

        to_dd = to_time

    otfs = Sequency(16, 4)
    known = cdid.zero_padding(otfs)
    sent = otfs.to_time(otfs.modulate(np.random.default_rng(0).integers(2, size=104), known))
    assert not sent.reshape(4, 16)[:, 13:].any() and sent.reshape(4, 16)[:, 12].any()
    assert run_sweep(otfs, FADING, "type2-damped", 60, known=known).bit_errors.iloc[-1] == 0


@pytest.mark.parametrize("name", ["spa", "mrc"])
def test_detectors_that_need_a_frame_prefix_refuse_a_symbol_prefix(name):
    with pytest.raises(ValueError, match=f"'{name}' needs .*prefix='frame'"):
        run_sweep(OTFS(prefix="symbol"), equations.FLAT, name, 0)
