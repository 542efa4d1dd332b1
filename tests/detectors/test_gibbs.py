"""The Gibbs detector and the MAP bound, against sums over every frame."""

from functools import partial
from itertools import product

import equations
import numpy as np
import pytest
from equations import FLAT, Rotated
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import cdid
from cdid import OTFS, Channel, Rayleigh
from cdid.analysis import frame_errors

run_sweep = partial(cdid.ber_sweep, precision=None, workers=1, progress=False)
CHAINS = ["gibbs", "map-bound"]
MULTIPATH = Channel([0.8, 0.6j, -0.4], [0, 0.7, 1], [0.3, -0.6, 0.1])


def compute_bit_posteriors(otfs, channel, y, noise_var, known=None):
    """Return P(bit = 1 | y) for each row of y, by the sum over all frames."""
    H = equations.make_dd_matrix(otfs, channel)
    cell_count = otfs.size if known is None else np.isnan(known).sum()
    bits = np.array(list(product([0, 1], repeat=otfs.bits_per_frame // otfs.size * cell_count)))
    outputs = otfs.modulate(bits, known) @ H.T
    exponents = (2 * (y @ outputs.conj().T).real - np.sum(np.abs(outputs) ** 2, axis=1)) / noise_var
    weights = np.exp(exponents - exponents.max(axis=1, keepdims=True))
    return weights @ bits / weights.sum(axis=1, keepdims=True)


class Enumeration:
    """The bitwise MAP detector. It records the expected bit errors of each frame."""

    def __init__(self):
        self.expected = []

    def __call__(self, frames):
        ones = compute_bit_posteriors(
            frames.otfs, frames.channels[0], frames.y, frames.noise_var, frames.known
        )
        self.expected += np.minimum(ones, 1 - ones).sum(axis=1).tolist()
        return frames.otfs.modulate(ones > 0.5, frames.known).reshape(frames.y.shape)


def count_errors(otfs, channel, snr_db, frame_count, **options):
    exact = Enumeration()
    actual = frame_errors(otfs, channel, [exact, *CHAINS], snr_db, 5, frame_count, **options)
    totals = {label: errors.sum(axis=0) for label, errors in actual.items()}
    return totals | {"expected": sum(exact.expected[-frame_count:])}


KNOWN = np.array([np.nan, 1j, np.nan, np.nan, 0, np.nan])
CASES = {
    "qpsk": (OTFS(3, 2, 1), 4, {}),
    "16-QAM": (OTFS(3, 1, 1, "16qam"), 6, {}),
    "known cells": (OTFS(3, 2, 1), 3, {"known": KNOWN}),
    "rrc, symbol prefix": (OTFS(2, 2, 1, pulse="rrc", prefix="symbol"), 2, {}),
    "custom transform": (Rotated(2, 2, 1), 2, {}),
    "bpsk, uncoupled delay rows": (OTFS(5, 2, 1, "bpsk"), 0, {}),
    "one bit": (OTFS(1, 1, 1, "bpsk"), -14, {}),
}


@pytest.mark.parametrize("case", CASES)
def test_both_chains_match_the_exact_optimum(case):
    otfs, snr_db, options = CASES[case]
    actual = count_errors(otfs, MULTIPATH, snr_db, 250, **options)
    assert actual["Enumeration"][-1] > 50
    assert actual["map-bound"][-1] == pytest.approx(actual["expected"], rel=0.02)
    assert actual["gibbs"][-1] == pytest.approx(actual["Enumeration"][-1], rel=0.04)


@pytest.mark.parametrize("case", CASES)
def test_gibbs_gives_the_exact_bit_posteriors(case):
    (otfs, snr_db, options), rng = CASES[case], np.random.default_rng(0)
    known, noise_var = options.get("known"), 10 ** (-snr_db / 10)
    x = np.array([otfs.random_symbols(rng) for _ in range(6)])
    x = x if known is None else np.where(np.isnan(known), x, known)
    y = otfs.transmit(x, MULTIPATH, noise_var, rng)
    actual = cdid.detect(y, otfs, MULTIPATH, noise_var, "gibbs", 150, known=known)
    ones = 1 / (1 + np.exp(actual.llr[:, -1]))
    assert_allclose(ones, compute_bit_posteriors(otfs, MULTIPATH, y, noise_var, known), atol=0.02)
    assert np.array_equal(actual.bits[:, -1], ones > 0.5)


def test_each_bit_is_decided_separately():
    """In this much noise, the likeliest 16-QAM symbol does not always carry the likeliest bits."""
    otfs = OTFS(8, 8, 0, "16qam")
    y = otfs.transmit(otfs.random_symbols(0), FLAT, 1, 1)
    actual = cdid.detect(y, otfs, FLAT, 1, "gibbs", 1)
    assert np.array_equal(actual.bits[0], actual.llr[0] < 0)
    assert not np.array_equal(actual.bits[0], otfs.demodulate(y))


def test_the_bound_holds_where_the_chain_does_not_mix():
    """An alternating frame lies in the null space, and no move of two symbols reaches it."""
    otfs, null = OTFS(6, 1, 1, "bpsk"), Channel([0.7, 0.7], [0, 1], [0, 0])
    actual = count_errors(otfs, null, 20, 600)
    assert actual["expected"] > 30
    assert actual["map-bound"][-1] < 0.1 * actual["expected"]
    assert actual["gibbs"][-1] > 10 * actual["map-bound"][-1]


def test_the_bound_lies_between_the_matched_filter_bound_and_the_detectors():
    detectors = ["mfb", *CHAINS, "type2-damped"]
    actual = frame_errors(OTFS(16, 8), Rayleigh(), detectors, 8, 5, 60)
    mfb, gibbs, bound, damped = (errors[:, -1].sum() for errors in actual.values())
    assert 1.3 * mfb < bound < 1.05 * damped
    assert gibbs == pytest.approx(bound, rel=0.1)


@pytest.mark.parametrize(
    "csi_options",
    [{"channel_nmse": 0.3}, {"channel_nmse": 0.3, "csi": "informed"}, {"csi": "pilot"}],
)
def test_the_bound_keeps_the_true_channel_and_the_detector_does_not(csi_options):
    otfs = OTFS(16, 4, 1)
    run = partial(frame_errors, otfs, Rayleigh(2, 1, 1), CHAINS, 6, 1, 12)
    perfect, imperfect = (
        run(known=cdid.embedded_pilot(otfs), **options) for options in ({}, csi_options)
    )
    assert np.array_equal(imperfect["map-bound"], perfect["map-bound"])
    assert imperfect["gibbs"].sum() > perfect["gibbs"].sum()


def test_results_do_not_depend_on_batches_workers_or_checkpoints(tmp_path):
    run = partial(run_sweep, OTFS(8, 4), Rayleigh(), snr_db=[6, 12], sampling="importance")
    run(CHAINS, max_frames=5, checkpoint=tmp_path / "sweep.json")
    resumed = run(CHAINS, max_frames=20, checkpoint=tmp_path / "sweep.json", workers=2)
    separate = [run(name, max_frames=20) for name in CHAINS]
    assert_frame_equal(resumed.iloc[:10], separate[0])
    assert_frame_equal(resumed.iloc[10:].reset_index(drop=True), separate[1])


@pytest.mark.parametrize("max_doppler", [0, 0.2, 5])
def test_rounding_does_not_change_the_draws(max_doppler):
    """Another scale leaves the posterior as it is, and changes the last digits as a machine may."""
    otfs = OTFS(16, 8)
    channel = Rayleigh(4, 3, max_doppler).draw(otfs, 0)
    y = otfs.transmit(otfs.random_symbols(0), channel, 0.5, 1)
    scaled_channel = Channel(1.1 * channel.gains, channel.delays, channel.dopplers)
    expected = cdid.detect(y, otfs, channel, 0.5, "gibbs", 1)
    scaled = cdid.detect(1.1 * y, otfs, scaled_channel, 1.21 * 0.5, "gibbs", 1)
    assert_allclose(scaled.estimates, expected.estimates, atol=1e-9)


def test_the_bounds_interval_covers_the_closed_form_and_rare_errors_are_flagged():
    """On a flat channel the optimum is the matched filter bound, but its noise is drawn."""
    run = partial(run_sweep, OTFS(4, 2, 0), FLAT, iterations=1, max_frames=100)
    expected = run("mfb", 4).ber.item()
    runs = [run("map-bound", 4, seed=seed).iloc[0] for seed in range(20)]
    assert sum(row.ber_low < expected < row.ber_high for row in runs) >= 18
    assert all(row.ber_high < 1.6 * row.ber_low and not row.thin for row in runs)
    rare = run("map-bound", 13).iloc[0]
    assert rare.thin and rare.ber_high > run("mfb", 13).ber.item()


def test_a_code_decodes_the_detectors_llrs_and_is_refused_by_the_bound():
    run = partial(run_sweep, OTFS(8, 8), MULTIPATH, snr_db=5, iterations=1, max_frames=20)
    code = cdid.ConvolutionalCode(128)
    assert run("gibbs", code=code).ber.item() < run("gibbs").ber.item() / 4
    with pytest.raises(ValueError, match="'map-bound' cannot be used with code="):
        run("map-bound", code=code)


@pytest.mark.parametrize("name", CHAINS)
def test_only_a_custom_transform_limits_the_frame_size(name):
    class Identity(OTFS):
        to_time = to_dd = staticmethod(np.asarray)

    assert run_sweep(OTFS(640, 8), MULTIPATH, name, 30, 1, max_frames=1).ber.item() < 1e-9
    with pytest.raises(ValueError, match=f"custom transform.*{name}' needs a dense"):
        run_sweep(Identity(640, 8), MULTIPATH, name, 10)
