"""The baselines "mp" and "mrc", against their papers' equations with dense matrices."""

import equations
import numpy as np
import pytest
from equations import (
    CONSTELLATIONS,
    HIGH_DOPPLER,
    draw_channel,
    find_nearest,
    links,
    make_dd_matrix,
)
from hypothesis import given, settings
from numpy.testing import assert_allclose
from scipy.linalg import dft
from scipy.special import softmax

import cdid
from cdid import OTFS, Channel, Rayleigh
from cdid.detectors import rake
from cdid.detectors.message_passing import build_factor_graph

# A few iterations suffice for a comparison with the equations.
pytestmark = pytest.mark.filterwarnings("ignore:iterations=.* needs about")


def transmit_frame(otfs, channel, noise_var, known, rng):
    x = otfs.random_symbols(rng)
    x = x if known is None else np.where(np.isnan(known), x, known)
    return x, otfs.transmit(x, channel, noise_var, rng)


def make_graph(otfs, channel, dropped_power, max_edges=10**6):
    (batch,) = cdid.generate_frames(otfs, channel, snr_db=0, frame_count=1)
    return build_factor_graph(batch.received, dropped_power, max_edges)


def select_entries(H, otfs, dropped_power):
    """Drop whole delay-Doppler shifts, weakest first, up to a total of `dropped_power`."""
    k, m = np.divmod(np.arange(otfs.size), otfs.M)
    shift = (k[:, None] - k) % otfs.N * otfs.M + (m[:, None] - m) % otfs.M
    power = np.bincount(shift.ravel(), np.abs(H.ravel()) ** 2) / otfs.size
    order = power.argsort()
    return np.isin(shift, order[power[order].cumsum() > dropped_power])


def run_dense_mp(y, otfs, H, noise_var, known, iterations):
    """Return the beliefs of Raviteja et al., with a distribution for each entry of H."""
    a, data = otfs.points, np.isnan(known)
    y = y - H @ np.nan_to_num(known)
    kept = select_entries(H, otfs, 0.01 * noise_var)
    noise = noise_var + np.sum(np.abs(H * ~kept * data) ** 2, axis=1, keepdims=True)
    H, others = H * kept * data, 1 - np.eye(otfs.size)
    p, beliefs, best = np.full((*H.shape, len(a)), 1 / len(a)), [], -1
    spacing = np.abs(a[1:] - a[0]).min()
    for _ in range(iterations):
        mu = (H * (p @ a)) @ others
        sigma2 = (np.abs(H) ** 2 * (p @ np.abs(a) ** 2 - np.abs(p @ a) ** 2)) @ others + noise
        logs = -(np.abs((y[:, None] - mu)[..., None] - H[..., None] * a) ** 2) / sigma2[..., None]
        belief = softmax(logs.sum(axis=0), axis=-1)
        variance = (belief @ np.abs(a) ** 2 - np.abs(belief @ a) ** 2) * data / spacing**2
        converged = np.mean(variance < 0.01)
        beliefs.append(belief if best <= converged and best < 1 else beliefs[-1])
        best = max(best, converged)
        p += 0.4 * (softmax(logs.sum(axis=0) - logs, axis=-1) - p)
    return np.array(beliefs)[:, data]


def run_dense_mrc(y, otfs, channel, noise_var, known, iterations):
    """Run Thaj and Viterbo's DD form, with N x N blocks K and no running residual."""
    (N, M), data = (otfs.N, otfs.M), np.isnan(known)
    G, H, F = (
        equations.make_time_matrix(otfs, channel),
        make_dd_matrix(otfs, channel),
        dft(M, "sqrtn"),
    )
    y, zak = y - H @ np.nan_to_num(known), equations.make_zak_matrix(otfs)
    folded = G.reshape(N, M, N, M).sum(axis=2)
    gains = np.array([np.diag(F @ block @ F.conj().T) for block in folded])
    spectra = (zak.conj().T @ y).reshape(N, M) @ F
    first = (gains.conj() * spectra / (np.abs(gains) ** 2 + noise_var)) @ F.conj()
    x, estimates = zak @ first.ravel() * data, np.zeros((iterations, N * M), complex)
    weight = rake.DECISION_WEIGHTS[otfs.constellation]
    for c in estimates:
        for m in range(M):
            row, K = slice(m, None, M), H[:, m::M]
            b = y - H @ x + K @ x[row]
            c[row] = np.linalg.solve(K.conj().T @ K, K.conj().T @ b)
            decided = otfs.points[find_nearest(otfs.points, c[row])]
            x[row] = (weight * decided + (1 - weight) * c[row]) * data[row]
    return estimates[:, data]


@given(links())
@settings(max_examples=25)
def test_the_whole_graph_is_the_dd_matrix(link):
    otfs, channel, _ = link
    neighbours, weights, noise = make_graph(otfs, channel, 0)
    matrix = np.zeros((otfs.size, otfs.size), complex)
    np.add.at(matrix, (np.arange(otfs.size)[:, None], neighbours), weights)
    assert_allclose(matrix, make_dd_matrix(otfs, channel), atol=1e-12)
    assert_allclose(noise, 1)


def test_entries_past_the_row_limit_count_as_noise():
    otfs = OTFS(8, 8)
    _, weights, noise = make_graph(otfs, HIGH_DOPPLER, 0, max_edges=3)
    power = np.sort(np.abs(make_dd_matrix(otfs, HIGH_DOPPLER)) ** 2, axis=1)
    assert_allclose(np.abs(weights) ** 2 @ np.ones(3), power[:, -3:].sum(axis=1))
    assert_allclose(noise - 1, power[:, :-3].sum(axis=1))


@pytest.mark.parametrize("layout", ["full", "pilot"])
@pytest.mark.parametrize("constellation", CONSTELLATIONS)
def test_mp_follows_its_equations(constellation, layout):
    otfs, rng = OTFS(5, 6, 1, constellation), np.random.default_rng(1)
    known = cdid.embedded_pilot(otfs) if layout == "pilot" else np.full(otfs.size, np.nan)
    channel, noise_var = draw_channel(rng, 1), 1 / len(otfs.points)
    _, y = transmit_frame(otfs, channel, noise_var, known, rng)
    result = cdid.detect(y, otfs, channel, noise_var, "mp", 6, known=known)
    beliefs = run_dense_mp(y, otfs, make_dd_matrix(otfs, channel), noise_var, known, 6)
    bits = np.arange(len(otfs.points))[:, None] >> np.arange(np.log2(len(otfs.points)), dtype=int)
    ones = (beliefs @ (bits[:, ::-1] & 1)).reshape(6, -1)
    assert_allclose((1 - np.tanh(result.llr / 2)) / 2, ones, atol=1e-9)
    assert np.ptp(ones, axis=0).max() > 0.01


@pytest.mark.parametrize("pulse", ["rect", "rrc"])
@pytest.mark.parametrize("constellation", CONSTELLATIONS)
def test_mrc_follows_its_equations(constellation, pulse):
    otfs, rng = OTFS(9, 4, 2, constellation, pulse, pulse_span=2), np.random.default_rng(2)
    known = cdid.zero_padding(otfs)
    known[10] = 2j
    channels, noise_var = [draw_channel(rng, 2) for _ in range(2)], 0.3 / len(otfs.points)
    ys = [transmit_frame(otfs, channel, noise_var, known, rng)[1] for channel in channels]
    result = cdid.detect(ys, otfs, channels, noise_var, "mrc", 4, known=known)
    for y, channel, actual in zip(ys, channels, result.estimates, strict=True):
        expected = run_dense_mrc(y, otfs, channel, noise_var, known, 4)
        assert_allclose(actual[:, np.isnan(known)], expected, atol=1e-9)


@pytest.mark.parametrize("detector", ["mp", "mrc"])
@pytest.mark.parametrize("noise_var", [1e-2, 1e-15])
def test_a_frame_is_recovered_at_high_snr(detector, noise_var):
    otfs = OTFS()
    known = cdid.zero_padding(otfs)
    x, y = transmit_frame(otfs, HIGH_DOPPLER, noise_var, known, np.random.default_rng(3))
    result = cdid.detect(y, otfs, HIGH_DOPPLER, noise_var, detector, 20, known=known)
    assert_allclose(result.symbols[-1], x)
    assert np.isfinite(result.llr).all()


def test_the_baselines_make_fewer_errors_than_lmmse():
    otfs, rng = OTFS(), np.random.default_rng(4)
    known, channels = cdid.zero_padding(otfs), [Rayleigh().draw(otfs, rng) for _ in range(48)]
    x, y = np.swapaxes(
        [transmit_frame(otfs, channel, 0.025, known, rng) for channel in channels], 0, 1
    )
    names = {name: name for name in ("lmmse", "mp", "mrc")}
    results = cdid.detect(y, otfs, channels, 0.025, names, 20, known=known)
    errors = {name: np.sum(np.abs(each.symbols[:, -1] - x) > 0.1) for name, each in results.items()}
    assert max(errors["mp"], errors["mrc"]) < 0.6 * errors["lmmse"]


@pytest.mark.parametrize(
    "known", [None, cdid.embedded_pilot(OTFS()), cdid.zero_padding(OTFS(), rows=2)]
)
def test_mrc_refuses_a_frame_with_too_little_padding(known):
    channels = [Channel([1], [0], [0]), HIGH_DOPPLER]
    with pytest.raises(ValueError, match=r"last 3 delay rows.*known=cdid.zero_padding\(otfs\)"):
        cdid.detect(np.ones((2, 512)), OTFS(), channels, 0.1, "mrc", known=known)


def test_a_graph_that_exceeds_the_memory_is_refused(monkeypatch):
    monkeypatch.setattr("cdid._validation.MEMORY_BYTES", 10**6)
    with pytest.raises(ValueError, match=r"'mp'.*factor graph with 512 x.*'type2-row'"):
        cdid.detect(np.ones(512), OTFS(), HIGH_DOPPLER, 0.01, "mp")
