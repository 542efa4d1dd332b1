"""The LMMSE-based detectors against dense equations, and the error rates of Type-II."""

import tracemalloc
from dataclasses import dataclass

import equations
import numpy as np
import pytest
from equations import HIGH_DOPPLER, Rotated, draw_channel, draw_gaussian, links
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import hadamard

import cdid
from cdid import OTFS, Channel, Rayleigh
from cdid.analysis import frame_errors, paired_ratio

CDID = ["type1", "type2", "type2-averaged", "type2-damped", "type2-row", "lmmse"]
OFDM = ["ofdm-one-tap", "ofdm-lmmse"]
SPECTRAL_NULL = Channel([0.5, -0.5], [0, 1], [0, 0])
FORMATS = {
    "one symbol": OTFS(1, 1, 1),
    "one slot": OTFS(5, 1, 2),
    "one subcarrier": OTFS(1, 6, 2),
    "odd": OTFS(7, 5, 3),
    "band as wide as the frame": OTFS(3, 2, 6),
    "band half the frame": OTFS(4, 2, 4),
    "no delay spread": OTFS(6, 3, 0),
    "16qam": OTFS(8, 6, 3, "16qam"),
    "64qam": OTFS(9, 4, 2, "64qam"),
    "bpsk": OTFS(8, 6, 3, "bpsk"),
    "256qam": OTFS(9, 4, 2, "256qam"),
    "rrc": OTFS(12, 5, 3, pulse="rrc"),
    "rrc longer than the frame": OTFS(3, 2, 2, "16qam", "rrc", rolloff=0.5),
    "prefix on each block": OTFS(8, 4, 2, "16qam", prefix="symbol"),
    "custom transform": Rotated(6, 4, 2, "16qam"),
}
pytestmark = pytest.mark.filterwarnings("ignore:y has")  # the power of a tiny frame varies widely


def transmit_frame(otfs, channel, noise_var, detector, rng, known=None):
    x = otfs.random_symbols(rng)
    x = x if known is None else np.where(np.isnan(known), x, known)
    return x, otfs.transmit(x, channel, noise_var, rng, "ofdm" if detector in OFDM else "otfs")


def assert_matches_equations(otfs, channel, noise_var, detector, rng, known=None, iterations=5):
    _, y = transmit_frame(otfs, channel, noise_var, detector, rng, known)
    arguments = y, otfs, channel, noise_var, detector
    result = cdid.detect(*arguments, iterations, known=known)
    if detector in OFDM:
        estimates, variances = equations.equalize_ofdm(*arguments)
    else:
        estimates, variances = equations.run_cross_domain(*arguments, iterations, known)
    estimates = np.broadcast_to(estimates, result.estimates.shape)
    tolerance = 1e-8 if known is None else 1e-7
    assert_allclose(result.estimates, estimates, tolerance, tolerance)
    assert_allclose(result.variances, variances, tolerance)
    is_data = np.full(otfs.size, True) if known is None else np.isnan(known)
    decisions = otfs.points[equations.find_nearest(otfs.points, estimates)]
    assert_array_equal(result.symbols, np.where(is_data, decisions, known))
    assert result.bits.shape == result.llr.shape == otfs.demodulate(estimates, known).shape


@pytest.mark.parametrize("otfs", FORMATS.values(), ids=FORMATS)
def test_every_iteration_matches_the_equations(otfs):
    for detector in CDID + OFDM:
        rng = np.random.default_rng(1)
        for noise_var in (1, 0.1, 0.003):
            channel = draw_channel(rng, otfs.cp_length)
            assert_matches_equations(otfs, channel, noise_var, detector, rng)
    time_invariant = Channel(channel.gains, channel.delays, 0 * channel.dopplers)
    assert_matches_equations(otfs, time_invariant, 0.1, "type2", rng)  # H is diagonal


@pytest.mark.parametrize("detector", CDID + OFDM)
def test_the_papers_channel_matches_the_equations(detector):
    rng = np.random.default_rng(2)
    assert_matches_equations(OTFS(12, 16), HIGH_DOPPLER, 10**-1.2, detector, rng)


@given(link=links(), snr_db=st.integers(-10, 25))
def test_random_links_match_the_equations(link, snr_db):
    otfs, channel, rng = link
    for detector in CDID + OFDM:
        assert_matches_equations(otfs, channel, 10 ** (-snr_db / 10), detector, rng)


@given(link=links(), known_rows=st.integers(0, 2))
def test_known_cells_and_rows_match_the_equations(link, known_rows):
    otfs, channel, rng = link
    is_known = (rng.random(otfs.size) < 0.3) | (np.arange(otfs.size) % otfs.M < known_rows)
    is_known[-1] = False
    known = np.where(is_known, draw_gaussian(rng, otfs.size), np.nan)
    for detector in CDID:
        assert_matches_equations(otfs, channel, 0.1, detector, rng, known, 4)


@given(link=links(), factor=st.floats(0.05, 1))
def test_any_damping_factor_matches_the_equations(link, factor):
    otfs, channel, rng = link
    arguments = otfs.transmit(otfs.random_symbols(rng), channel, 0.1, rng), otfs, channel, 0.1
    expected, _ = equations.run_cross_domain(*arguments, "type2-damped", 5, damping=factor)
    assert_allclose(cdid.detect(*arguments, cdid.damped(factor)).estimates, expected, 1e-8, 1e-8)


@pytest.mark.parametrize("name", ["odd", "band as wide as the frame", "256qam", "bpsk", "rrc"])
@pytest.mark.parametrize("nmse", [0, 0.05])
def test_a_sweeps_batch_matches_the_equations_frame_by_frame(name, nmse):
    otfs = FORMATS[name]
    fading = Rayleigh(3, otfs.cp_length, 1.5)
    (batch,) = cdid.generate_frames(otfs, fading, 10, 11, channel_nmse=nmse)  # 11 leave idle lanes
    errors = frame_errors(otfs, fading, CDID, 10, 3, 11, channel_nmse=nmse)
    for index, channel in enumerate(batch.received.channels):
        for detector in CDID:
            y = batch.received.y[index]
            estimates, _ = equations.run_cross_domain(y, otfs, channel, 0.1, detector, 3)
            expected = np.sum(otfs.demodulate(estimates) != batch.bits[index], axis=1)
            assert_array_equal(errors[detector][index], expected)


@pytest.mark.parametrize("detector", [*CDID, *OFDM, "spa"])
@pytest.mark.parametrize("channel", [SPECTRAL_NULL, Channel([0.8, 0.6j], [0, 2], [1, -1])])
def test_results_stay_finite(detector, channel):
    assert abs(OTFS(8, 4).channel_matrix(SPECTRAL_NULL, "frequency")[0, 0]) < 1e-16
    for constellation in ("qpsk", "64qam"):
        otfs, rng = OTFS(8, 4, 3, constellation), np.random.default_rng(3)
        for snr_db in range(-20, 121, 20):
            noise_var = 10 ** (-snr_db / 10)
            x, y = transmit_frame(otfs, channel, noise_var, detector, rng)
            result = cdid.detect(y, otfs, channel, noise_var, detector, 50)
            assert np.isfinite(result.estimates).all()
            assert 0 <= result.variances.min() <= result.variances.max() < np.inf
            if snr_db >= 60 and channel != SPECTRAL_NULL and detector != "ofdm-one-tap":
                assert_array_equal(result.symbols[-1], x)


@pytest.mark.parametrize("detector", ["type1", "type2-averaged", "type2-row", "lmmse", *OFDM])
def test_the_banded_solver_forms_no_square_matrix(detector):
    otfs = OTFS(128, 32)
    x, y = transmit_frame(otfs, HIGH_DOPPLER, 1e-4, detector, 0)
    cdid.detect(y, otfs, HIGH_DOPPLER, 1e-4, detector, 2)  # compiles
    tracemalloc.start()
    cdid.detect(y, otfs, HIGH_DOPPLER, 1e-4, detector)
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert x.nbytes < peak_bytes < otfs.size**2


@pytest.mark.parametrize(
    ("constellation", "snr_db", "frame_count", "max_ratio"),
    [("64qam", 38, 1000, 0.5), ("256qam", 40, 300, 0.25), ("256qam", 80, 300, 0.1)],
)
def test_row_variances_lower_the_error_floor(constellation, snr_db, frame_count, max_ratio):
    otfs, detectors = OTFS(constellation=constellation), ["type2-row", "type2-damped"]
    errors = frame_errors(otfs, Rayleigh(), detectors, snr_db, frames=frame_count)
    assert errors["type2-row"][:, -1].sum() < max_ratio * errors["type2-damped"][:, -1].sum()


@pytest.mark.parametrize(
    ("otfs", "max_doppler", "options"),
    [
        (OTFS(16, 8), 0.2, {}),
        (OTFS(32, 2), 0.5, {}),
        (OTFS(16, 8, pulse="rrc", pulse_span=2, prefix="symbol"), 2, {}),
        (OTFS(16, 8), 2, {"known": cdid.zero_padding(OTFS(16, 8))}),
        (OTFS(16, 8), 2, {"known": cdid.embedded_pilot(OTFS(16, 8)), "csi": "data-aided"}),
        (OTFS(16, 8, 3, "16qam"), 2, {"code": cdid.ConvolutionalCode(512)}),
    ],
)
def test_row_variances_are_no_worse_than_one_for_the_frame(otfs, max_doppler, options):
    detectors = ["type2-row", "type2-damped"]
    errors = frame_errors(otfs, Rayleigh(4, 3, max_doppler), detectors, 11, frames=150, **options)
    ratio, low, _ = paired_ratio(*(errors[detector][:, -1] for detector in detectors))
    assert low < 1 and 0.5 < ratio < 1.1


@dataclass(frozen=True)
class WalshHadamard(OTFS):
    def to_time(self, x):
        return x @ np.kron(hadamard(self.N) / self.N**0.5, np.eye(self.M))

    to_dd = to_time


def test_a_custom_transform_that_keeps_the_delay_rows_has_a_variance_for_each():
    otfs = WalshHadamard(8, 4)
    y = otfs.transmit(otfs.random_symbols(0), HIGH_DOPPLER, 0.1, 1)
    G = equations.make_time_matrix(otfs, HIGH_DOPPLER)
    posterior = np.linalg.inv(G.conj().T @ G / 0.1 + np.eye(32)).diagonal().real
    by_row = 1 / (1 / posterior.reshape(4, 8).mean(axis=0) - 1)
    assert cdid.detect(y, otfs, HIGH_DOPPLER, 0.1).variances[0] == pytest.approx(by_row.mean())


def test_damping_stops_the_divergence_on_a_channel_with_nulls():
    otfs = OTFS(cp_length=4, constellation="16qam")
    proakis_c = Channel([0.227, 0.46, 0.688, 0.46, 0.227], range(5), [0] * 5)
    errors = frame_errors(otfs, proakis_c, ["type2-averaged", "type2-damped"], 30, 20, 200)
    undamped, damped = (counts.mean(axis=0) for counts in errors.values())
    assert undamped[19] > 3 * undamped[4]
    assert damped[19] == pytest.approx(undamped[4], rel=0.06)
