"""Bad input gets an error that names the cause."""

import subprocess
import sys
import tracemalloc
from functools import partial

import numpy as np
import pytest
from equations import FLAT, HIGH_DOPPLER

import cdid
from cdid import OTFS, Channel, Rayleigh, StandardChannel, analysis

LARGE, HUGE = OTFS(128, 33), OTFS(2048, 2048)


def run_detect(**changes):
    otfs = changes.get("otfs", OTFS())
    defaults = {"y": np.ones(otfs.size), "otfs": otfs, "channel": FLAT, "noise_var": 0.1}
    return cdid.detect(**defaults | changes)


def run_sweep(**changes):
    defaults = {"otfs": OTFS(8, 4), "fading": Rayleigh(), "detectors": "lmmse", "snr_db": 5}
    return cdid.ber_sweep(**defaults | {"max_frames": 8, "workers": 1, "progress": False} | changes)


def run_predict(**changes):
    return analysis.predict(**{"otfs": OTFS(8, 4), "channel": FLAT, "noise_var": 0.1} | changes)


BAD_VALUES = {
    "3.2 samples.*cp_length is 3.*at least 4": lambda: run_detect(channel=Channel([1], [3.2], [0])),
    "5 samples is past the cyclic prefix": lambda: run_sweep(fading=Rayleigh(max_delay=5)),
    "cp_length is 3 and must be at least 5": lambda: run_sweep(
        otfs=OTFS(128, 32), fading=StandardChannel("EVA", 4e9, 15e3, 500)
    ),
    "delays must not be negative, got -1": lambda: Channel([1], [-1], [0]),
    "same length, got 2, 1 and 1": lambda: Channel([1, 1], [0], [0]),
    r"gains\[1\] = .nan": lambda: Channel([1, np.nan], [0, 1], [0, 0]),
    r"delays\[0\] = nan": lambda: Channel([1], [np.nan], [0]),
    r"dopplers\[0\] = inf": lambda: Channel([1], [0], [np.inf]),
    "gains must be a non-empty vector": lambda: Channel([], [], []),
    "gains are all zero": lambda: Channel([0, 0], [0, 1], [0, 0]),
    "noise_var must be greater than 0, got 0": lambda: run_detect(noise_var=0),
    "noise_var must be greater than 0, got -1": lambda: run_detect(noise_var=-1),
    "noise_var must be a finite number, got nan": lambda: run_detect(noise_var=np.nan),
    r"y must be a vector of MN = 512.*\(511,\)": lambda: run_detect(y=np.ones(511)),
    r"y must be a vector.*\(32, 16\)": lambda: run_detect(y=np.ones((32, 16))),
    r"y\[0\] = .nan": lambda: run_detect(y=np.full(512, np.nan)),
    r"y.ravel\(order='F'\)": lambda: run_detect(y=np.ones((32, 16))),
    "one Channel or 2, one a frame; got 1": lambda: run_detect(y=np.ones((2, 512)), channel=[FLAT]),
    "bits must each be 0 or 1, got 2": lambda: OTFS().modulate([2] * 1024),
    "bits must hold 1024 bits": lambda: OTFS().modulate([0, 1]),
    "factor must be.*got 1.5": lambda: cdid.damped(1.5),
    "iterations must be a whole number.*got 0": lambda: run_detect(iterations=0),
    "'type2-average'. Did you mean 'type2-averaged'": lambda: run_detect(detector="type2-average"),
    "'mbf'. Did you mean 'mfb'": lambda: run_sweep(detectors=["type1", "mbf"]),
    "Did you mean '16qam'": lambda: OTFS(constellation="16qm"),
    "Did you mean 'rrc'": lambda: OTFS(pulse="srrc"),
    "Did you mean 'frequency'": lambda: OTFS().channel_matrix(FLAT, "freq"),
    "Did you mean 'EVA'": lambda: StandardChannel("EVA70", 4e9, 15e3, 50),
    "M must be a whole number.*got 2.5": lambda: OTFS(2.5),
    r"M \* N must be at most": lambda: OTFS(10**4, 10**4),
    "rolloff must be.*from 0 to 1, got 2": lambda: OTFS(rolloff=2),
    "paths is 5.*only 4 distinct": lambda: Rayleigh(5, 3, 0.2, False, False),
    "TDL-A needs delay_spread_ns": lambda: StandardChannel("TDL-A", 4e9, 15e3, 50),
    "EPA has fixed delays": lambda: StandardChannel("EPA", 4e9, 15e3, 50, 100),
    "carrier_hz must be.*got 4": lambda: StandardChannel("EPA", 4, 15e3, 50),
    "subcarrier_spacing_hz must be.*got 15": lambda: StandardChannel("EPA", 4e9, 15, 50),
    "at least one detector": lambda: run_sweep(detectors=[]),
    "snr_db must be.*from -100 to 150, got 200": lambda: run_sweep(snr_db=[0, 200]),
    "max_frames must be.*got 0": lambda: run_sweep(max_frames=0),
    "precision must be.*got 10": lambda: run_sweep(precision=10),
    "workers must be.*got 0": lambda: run_sweep(workers=0),
    "seed must be.*got -1": lambda: run_sweep(seed=-1),
    "channel_nmse must be.*got -20": lambda: run_sweep(channel_nmse=-20),
    "'ofdm-lmmse'.*GB": lambda: run_detect(otfs=OTFS(2**17, 1), detector="ofdm-lmmse"),
    "'ofdm-lmmse' cannot use.*estimated channel": lambda: run_sweep(
        detectors="ofdm-lmmse", csi="pilot"
    ),
    "'spa' needs integer delays": lambda: run_detect(detector="spa", channel=HIGH_DOPPLER),
    "fractional_doppler=False": lambda: run_sweep(detectors="spa", fading=Rayleigh(4, 3, 2, False)),
    "'spa' needs pulse='rect'": lambda: run_detect(detector="spa", otfs=OTFS(pulse="rrc")),
    r"512 x 64\^4 terms.*too large": lambda: run_sweep(
        detectors="spa", otfs=OTFS(constellation="64qam"), fading=Rayleigh(4, 3, 5, False, False)
    ),
    "noise_var.*than 0, got 0": lambda: cdid.state_evolution(OTFS(), FLAT, 0),
    "Did you mean 'type2'": lambda: cdid.state_evolution(OTFS(), FLAT, 1, "typ2"),
    "iterations.*got -1": lambda: cdid.state_evolution(OTFS(), FLAT, 1, iterations=-1),
    "at least 3": lambda: cdid.state_evolution(OTFS(cp_length=1), HIGH_DOPPLER, 1),
    "variance.*got -1": lambda: analysis.mmse(OTFS(), [1, -1]),
    "trials.*got 1": lambda: analysis.bias_evolution(OTFS(), FLAT, 1, trials=1),
    "errors of 10,000.*GB": lambda: analysis.bias_evolution(HUGE, FLAT, 1, "type1", 10_000),
    "bin_variances.*335.5 GB": lambda: analysis.trace(HUGE, FLAT, 1, "type1", 10_000, 1),
    "same length.*2 and 1": lambda: analysis.paired_ratio([1, 2], [1]),
    "number of samples": lambda: analysis.mean_interval([1.0]),
    **{
        f"no prediction for detector '{name}'.*trace": partial(run_predict, detector=name)
        for name in ["mp", "type2-time", "type2-row", "type2-turbo"]
    },
    "no prediction for detector 'len'": lambda: run_predict(detector=len),
    "Did you mean 'type1'": lambda: run_predict(detector="typ1"),
    "noise_var must be greater than 0": lambda: run_predict(noise_var=[0.1, 0]),
    "noise_var must be a non-empty vector": lambda: run_predict(noise_var=[]),
    "received energy over noise_var": lambda: run_predict(noise_var=1e30),
    "from 1 to 60, got 61": lambda: run_predict(iterations=61),
}
BAD_TYPES = {
    "channel must be.*Rayleigh": lambda: run_predict(channel=Rayleigh()),
    "channel.*got Rayleigh": lambda: cdid.state_evolution(OTFS(), Rayleigh(), 1),
    "delays must be a list of real numbers": lambda: Channel([1], [1j], [0]),
    "gains must be a list of complex numbers, got 'one'": lambda: Channel("one", [0], [0]),
    "channel must be of type Channel, got Rayleigh": lambda: run_detect(channel=Rayleigh()),
    "otfs must be of type OTFS": lambda: run_sweep(otfs=(32, 16)),
    "a fading model or a Channel.*'EVA'": lambda: run_sweep(fading="EVA"),
    "noise_var must be a real number, got '0.1'": lambda: run_detect(noise_var="0.1"),
    "fractional_delay must be True or False": lambda: Rayleigh(fractional_delay="no"),
    "checkpoint must be a file path or None, got True": lambda: run_sweep(checkpoint=True),
    "scheduler must be of type str, got 8786": lambda: run_sweep(scheduler=8786),
}


@pytest.mark.parametrize("message", BAD_VALUES | BAD_TYPES)
def test_the_error_names_the_cause(message):
    with pytest.raises(ValueError if message in BAD_VALUES else TypeError, match=message):
        (BAD_VALUES | BAD_TYPES)[message]()


@pytest.mark.parametrize(
    "dense",
    [
        lambda: run_detect(otfs=LARGE, detector="type2"),
        lambda: run_sweep(otfs=LARGE, detectors="type2"),
        lambda: LARGE.channel_matrix(FLAT),
        lambda: analysis.trace(LARGE, FLAT, 1),
    ],
)
def test_a_dense_computation_past_the_limit_is_refused_before_allocating(dense):
    tracemalloc.start()
    with pytest.raises(ValueError, match=r"MN = 4,096.*MN = 4,224.*'type2-averaged'"):
        dense()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 2**20


@pytest.mark.parametrize(
    "other",
    [lambda: StandardChannel("Veh-A", 4e9, 15e3, 50), lambda: OTFS(constellation="32qam")],
)
def test_a_different_name_gets_no_spelling_suggestion(other):
    with pytest.raises(ValueError, match="Allowed") as refusal:
        other()
    assert "Did you mean" not in str(refusal.value)


def test_names_are_case_insensitive():
    assert OTFS(constellation="4-QAM") == OTFS(constellation="qpsk")
    assert OTFS(constellation="16-QAM", pulse="RRC") == OTFS(constellation="16qam", pulse="rrc")
    assert StandardChannel("tdl a", 4e9, 15e3, 3, 30).profile == "TDL-A"


def test_importing_cdid_loads_no_plotting_notebook_or_cluster_library():
    code = "import sys; from cdid import analysis, detect, read_channel; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "numba" in loaded
    heavy = ("matplotlib", "IPython", "ipy", "jupyter", "nbformat", "papermill", "dask", "distrib")
    assert not [name for name in loaded if name.startswith(heavy)]
