"""The lab's JavaScript, run in Chromium, against the package on frames made afresh."""

import json
import runpy

import numpy as np
import pytest
from browsing import ROOT
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import cdid
from cdid.sweep.statistics import estimate_ber

CONSTELLATIONS = ["bpsk", "qpsk", "16qam", "64qam", "256qam"]
PRESETS = json.loads((ROOT / "book/_site/lab/presets.json").read_bytes())


@pytest.fixture(scope="module")
def js(browser):
    """Evaluates an expression of `given`, with the modules' exports in scope."""
    bundle = runpy.run_path(ROOT / "book/_site/cdid_lab.py")["build_bundle"]
    page = browser.new_page()
    modules = bundle("numerics/sweep.js", "numerics/memory.js", "page/setting.js")
    page.evaluate(f"void Object.assign(window, ...Object.values({modules}))")
    plain = "(_, value) => ArrayBuffer.isView(value) ? [...value] : value"
    return lambda code, **given: json.loads(
        page.evaluate(
            f"text => {{ const given = JSON.parse(text); return JSON.stringify({code}, {plain}) }}",
            json.dumps(given),
        )
    )


def to_complex(vector):
    return np.array(vector["re"]) + 1j * np.array(vector["im"])


def split(vector):
    return {"re": vector.real.tolist(), "im": vector.imag.tolist()}


def to_paths(channel):
    return [
        {"re": gain.real, "im": gain.imag, "delay": float(delay), "doppler": float(doppler)}
        for gain, delay, doppler in zip(
            channel.gains, channel.delays, channel.dopplers, strict=True
        )
    ]


def to_channel(paths):
    gains = [complex(path["re"], path["im"]) for path in paths]
    return cdid.Channel(gains, *([path[key] for path in paths] for key in ("delay", "doppler")))


def get_detectors(damping):
    return [
        "type1",
        {1: "type2-averaged", 0.6: "type2-damped"}.get(damping) or cdid.damped(damping),
    ]


def check_a_frame(js, otfs, channel, snr_db, damping, rng, iterations=6):
    noise_var = 10 ** (-snr_db / 10)
    x = otfs.random_symbols(rng)
    y = otfs.transmit(x, channel, noise_var, rng)
    port = js(
        """(({M, N, name, paths, x, y, noise, damping, iterations}) => {
            const receiver = new Receiver(M, N, CONSTELLATIONS[name], paths);
            const {grid, channel} = receiver;
            return {
                clean: grid.toDd(channel.apply(grid.toTime(x))),
                energy: channel.energy,
                runs: detectors(damping).map(detector => {
                    const steps = receiver.detect(grid.toTime(y), noise, detector, iterations);
                    const errors = receiver.constellation.bitErrors(steps[0].mean, x);
                    return {steps, errors, states: receiver.predict(noise, detector, iterations)};
                }),
            };
        })(given)""",
        **{"M": otfs.M, "N": otfs.N, "name": otfs.constellation, "paths": to_paths(channel)},
        **{"x": split(x), "y": split(y), "noise": noise_var},
        **{"damping": damping, "iterations": iterations},
    )
    assert_allclose(
        to_complex(port["clean"]), otfs.transmit(x, channel, 1e-30, 0), atol=1e-8, rtol=0
    )
    assert port["energy"] == pytest.approx(otfs.received_energy(channel), rel=1e-8)
    for run, detector in zip(port["runs"], get_detectors(damping), strict=True):
        case = otfs, channel, noise_var, detector, iterations
        found = cdid.detect(y, *case)
        means = [to_complex(step["mean"]) for step in run["steps"]]
        assert_allclose(means, found.estimates, atol=1e-8, rtol=0)
        assert sum(run["errors"]) == (found.bits[0] != otfs.demodulate(x)).sum()
        assert_allclose(run["states"], cdid.state_evolution(*case).dd, rtol=1e-8)


@pytest.mark.parametrize("damping", [1, 0.6, 0.25])
@pytest.mark.parametrize("constellation", CONSTELLATIONS)
@pytest.mark.parametrize(("M", "N"), [(4, 4), (8, 64), (32, 16), (128, 4)])
def test_detectors_and_predictions(js, M, N, constellation, damping):
    order = CONSTELLATIONS.index(constellation)
    rng = np.random.default_rng([M, N, order, int(100 * damping)])
    otfs = cdid.OTFS(M, N, constellation=constellation)
    check_a_frame(js, otfs, cdid.Rayleigh().draw(otfs, rng), 6 + 6 * order, damping, rng)


def test_the_largest_frame(js):
    otfs, rng = cdid.OTFS(256, 64, 5, "16qam"), np.random.default_rng(0)
    channel = cdid.Rayleigh(paths=8, max_delay=5, max_doppler=32).draw(otfs, rng)
    check_a_frame(js, otfs, channel, 20, 0.6, rng, iterations=3)


@given(
    positions=st.lists(st.tuples(st.integers(0, 20), st.integers(-16, 16)), min_size=1, max_size=8),
    size=st.sampled_from([(4, 4), (4, 8), (16, 4)]),
    constellation=st.sampled_from(CONSTELLATIONS),
    snr_db=st.integers(-5, 45),
    seed=st.integers(0, 1000),
)
def test_any_paths_that_a_reader_can_set(js, positions, size, constellation, snr_db, seed):
    rng = np.random.default_rng(seed)
    gains = rng.uniform(0.05, 1.5, len(positions)) * np.exp(2j * np.pi * rng.random(len(positions)))
    channel = cdid.Channel(gains, *(np.array(positions) / [4, 2]).T)
    check_a_frame(js, cdid.OTFS(*size, 5, constellation), channel, snr_db, 0.6, rng, iterations=4)


def check_type1(js, job, rtol):
    otfs = cdid.OTFS(job["M"], job["N"], 5, job["constellation"])
    noise_var = 10 ** (-job["snr"] / 10)
    case = otfs, to_channel(job["paths"]), noise_var, "type1", job["iterations"]
    # The chart ends at N0 / 250 or above.
    port = js("predictTypeOne(given.job)", job=job)
    assert_allclose(
        port, cdid.analysis.predict(*case, validate=False).mse, rtol=rtol, atol=1e-6 * noise_var
    )


@pytest.mark.parametrize("name", PRESETS)
def test_type1s_line_is_the_packages_prediction(js, name):
    check_type1(js, run_preset(js, name)["job"], rtol=1e-3)


@pytest.mark.parametrize("snr", [-5, 12, 28, 45])
@pytest.mark.parametrize("constellation", CONSTELLATIONS)
def test_type1s_line_over_the_controls_range(js, constellation, snr):
    rng = np.random.default_rng([CONSTELLATIONS.index(constellation), snr + 5])
    M, N = rng.choice([4, 8, 16], 2).tolist()
    fading = cdid.Rayleigh(paths=int(rng.integers(1, 9)), max_delay=5, max_doppler=N / 2)
    paths = to_paths(fading.draw(cdid.OTFS(M, N, 5), rng))
    job = {"M": M, "N": N, "constellation": constellation, "paths": paths}
    check_type1(js, job | {"snr": snr, "iterations": 5}, rtol=0.01)


def run_preset(js, name, **changes):
    return js(
        """(setting => runFrame({...setting, snr: setting.snr_db, paths: channelPaths(setting)}))(
            fromAddress(given.address, given.presets))""",
        address="&".join(f"{key}={value}" for key, value in {"preset": name, **changes}.items()),
        presets=PRESETS,
    )


@pytest.mark.parametrize("name", PRESETS)
def test_what_the_panels_are_given(js, name):
    frame = run_preset(js, name)
    job, x = frame["job"], to_complex(frame["sent"])
    otfs, channel = cdid.OTFS(32, 16, 5, job["constellation"]), to_channel(job["paths"])
    noise_var, y = 10 ** (-job["snr"] / 10), to_complex(frame["detectors"][0]["steps"][0])
    noise = y - otfs.transmit(x, channel, 1e-30, 0)
    assert np.mean(abs(noise) ** 2) == pytest.approx(noise_var, rel=4 / 512**0.5)
    assert frame["bound"] == pytest.approx(noise_var / otfs.received_energy(channel))
    for shown, detector in zip(frame["detectors"], get_detectors(job["damping"]), strict=True):
        # Where Type-II runs away, it magnifies rounding errors too.
        found, steps = cdid.detect(y, otfs, channel, noise_var, detector, 10), shown["steps"][1:11]
        errors = np.mean(abs(found.estimates - x) ** 2, axis=1)[: len(steps)]
        assert_allclose([step["mse"] for step in steps], errors, rtol=1e-8, atol=1e-15)
        wrong = (abs(found.symbols - x) > 1e-9).sum(axis=1)[: len(steps)]
        assert [step["wrong"] for step in steps] == wrong.tolist()

    # The textbook response, which leaves out the Doppler shift within one sample.
    rows, columns, power = (frame["response"][key] for key in ("rows", "columns", "power"))
    f, t = np.ogrid[-0.5 : 0.5 : 1 / rows, 0 : 1 : 1 / columns]
    response = sum(
        gain * np.exp(2j * np.pi * (doppler * (t - (delay - 0.5) / 512) - f * delay))
        for gain, delay, doppler in zip(
            channel.gains, channel.delays, channel.dopplers, strict=True
        )
    )
    assert_allclose(np.reshape(power, (rows, columns)), abs(response) ** 2, atol=0.01)


def test_each_preset_shows_what_its_sentence_says(js):
    def count_errors(frame, curve):
        return [step["wrong"] for step in frame["detectors"][curve]["steps"]]

    high = run_preset(js, "high-doppler")
    assert high["detectors"][1]["states"][2] == pytest.approx(high["bound"], rel=0.01)
    assert high["detectors"][1]["steps"][3]["mse"] == pytest.approx(high["bound"], rel=0.15)
    assert run_preset(js, "low-doppler")["energy"] > 1.3
    assert run_preset(js, "low-doppler", phases="0,180,0,0")["energy"] < 0.7
    locked = run_preset(js, "lock-in")
    assert locked["detectors"][0]["states"][3] < 1e-6
    line = js("predictTypeOne(given.job)", job=locked["job"])
    assert line[-1] == pytest.approx(locked["detectors"][0]["steps"][-1]["mse"], rel=0.5)
    assert (
        count_errors(locked, 0)[3]
        == count_errors(locked, 0)[-1]
        > 5 + 2 * count_errors(locked, 1)[-1]
    )
    null, damped = run_preset(js, "null"), run_preset(js, "null-damped")
    assert null["detectors"][1]["states"][-1] == pytest.approx(null["bound"], rel=0.01)
    assert count_errors(null, 1)[-1] > 1.5 * count_errors(null, 1)[5]
    assert 50 < count_errors(damped, 1)[-1] < 1.2 * count_errors(damped, 1)[5]
    half = run_preset(js, "half-frame")
    assert count_errors(half, 1)[-1] > 3
    lines = js("predictTypeOne(given.job)", job=half["job"]), half["detectors"][1]["states"]
    for shown, line in zip(half["detectors"], lines, strict=True):
        assert shown["steps"][-1]["mse"] > 5 * line[-1]
    for dopplers in ["-3,4", "-4,3.5", "-4,4.5"]:
        assert count_errors(run_preset(js, "half-frame", dopplers=dopplers), 1)[-1] == 0


@given(st.lists(st.integers(0, 400) | st.just(0), min_size=1, max_size=60))
def test_intervals(js, errors):
    port = js(
        "(tally => (given.errors.forEach(n => tally.add(n)), tally.estimate()))"
        "(new Tally(1024, false))",
        errors=errors,
    )
    sums = np.array([[sum(errors)], [np.dot(errors, errors)], [np.count_nonzero(errors)]], float)
    ber, low, high, thin = np.ravel(estimate_ber(sums, len(errors), 1024, False))
    assert_allclose([port["ber"], port["low"], port["high"]], [ber, low, high], 1e-6, 1e-200)
    assert port["thin"] == thin


@pytest.mark.parametrize("constellation", CONSTELLATIONS)
def test_the_bound(js, constellation):
    noises = np.geomspace(0.003, 3, 12)
    code = "given.noises.map(noise => CONSTELLATIONS[given.name].awgnBer(noise))"
    exact = cdid.analysis.predicted_ber(cdid.OTFS(constellation=constellation), noises)
    assert_allclose(js(code, noises=noises.tolist(), name=constellation), exact, rtol=1e-8)


@pytest.mark.parametrize("max_doppler", [0.2, 5])
def test_a_rayleigh_sweep_finds_the_packages_ber(js, max_doppler):
    job = {"M": 8, "N": 16, "constellation": "qpsk", "iterations": 3, "damping": 1, "seed": 0}
    job |= {"snrs": [9], "fading": {"paths": 4, "maxDelay": 3, "maxDoppler": max_doppler}}
    code = "(sweep => { while (sweep.active.length) sweep.step(); return sweep.rows() })"
    rows = js(f"{code}(new Sweep(given.job))", job=job)
    link = (
        cdid.OTFS(8, 16),
        cdid.Rayleigh(max_doppler=max_doppler),
        [*get_detectors(1), "mfb"],
        [9],
        3,
    )
    table = cdid.ber_sweep(*link, max_frames=4000, precision=None, workers=1, progress=False)
    for row, ours in zip(rows, table.query("iteration == 3").itertuples(), strict=True):
        assert row["low"] < ours.ber_high and ours.ber_low < row["high"]
        assert row["high"] - row["low"] <= 0.2 * row["ber"] and row["frames"] < 2000


def test_recycled_vectors_give_the_same_frames(js):
    jobs = [run_preset(js, "lock-in", M=M, seed=seed)["job"] for seed, M in enumerate([8, 8, 4, 8])]
    recycled = js(
        """given.jobs.map(job => {
            let frame;
            recycling(() => frame = structuredClone(runFrame(job)));
            return frame;
        })""",
        jobs=jobs,
    )
    assert recycled == js("given.jobs.map(runFrame)", jobs=jobs)
