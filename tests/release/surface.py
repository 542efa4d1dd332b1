"""What a release shows its users: names, arguments, counts and checkpoints.

With a release on the path, ``python surface.py DIRECTORY`` stores them for `test_release.py`.
"""

import inspect
import json
import sys
from contextlib import suppress
from pathlib import Path
from pkgutil import resolve_name

import pandas as pd

import cdid
from cdid import book
from cdid.book import catalog

DOCUMENTED_NAMES = Path(__file__).with_name("documented-names.txt").read_text().split()


def matched_filter(frames):  # the stored counts have this name as their label
    return frames.to_dd(frames.adjoint(frames.r)) / frames.energy[:, None]


SMALL, TALL, RRC = cdid.OTFS(8, 4), cdid.OTFS(16, 8), cdid.OTFS(8, 4, 3, "64qam", "rrc")
FADING, SLOW = cdid.Rayleigh(), cdid.Rayleigh(4, 3, 1)
ON_GRID = cdid.Rayleigh(3, 3, 1, False, False)
TWO_PATHS = cdid.Channel([0.8, 0.6j], [0, 1.5], [1, -2])
EVA = cdid.StandardChannel("EVA", 4e9, 15e3, 500, sinusoids=1)
JAKES = cdid.StandardChannel("TDL-C", 4e9, 15e3, 300, 300, sinusoids=4)
PILOT, PADDING = cdid.embedded_pilot(TALL), cdid.zero_padding(TALL)
LINEAR = ["type1", "type2", "type2-averaged", "lmmse", "mfb", "mfb-nominal"]
OFDM = ["ofdm-one-tap", "ofdm-lmmse"]
DAMPED = ["type2-damped"]
CODED = {"code": cdid.ConvolutionalCode(TALL.bits_per_frame), "snr_db": [0, 4]}
SYMBOL = cdid.OTFS(16, 8, prefix="symbol")
SYMBOL_PILOT = cdid.embedded_pilot(SYMBOL)
QAM = cdid.OTFS(16, 8, constellation="256qam")
SPARSE = cdid.Channel([0.8, 0.5j, 0.3], [0, 7.5, 20], [0.5, -1, 2])
# Each is a link, a fading model, the detectors and further arguments of `ber_sweep`.
SWEEPS = {
    "paper": (cdid.OTFS(), FADING, ["type1", "type2-averaged", "mfb"], {}),
    "small": (SMALL, FADING, [*LINEAR, *OFDM], {}),
    "integer": (SMALL, ON_GRID, ["spa", "type2"], {}),
    "64qam rrc": (RRC, cdid.Rayleigh(2, 2, 0.2), LINEAR, {}),
    "fixed": (cdid.OTFS(8, 4, 3, "16qam"), TWO_PATHS, LINEAR, {}),
    "eva": (cdid.OTFS(32, 4), EVA, ["lmmse"], {"channel_nmse": 0.01}),
    "los": (SMALL, cdid.StandardChannel("TDL-D", 4e9, 15e3, 120, 300, 1), ["type1"], {}),
    "damped": (SMALL, FADING, [*DAMPED, cdid.damped(0.3), matched_filter], {"same_frames": True}),
    "bpsk": (cdid.OTFS(8, 4, 3, "bpsk"), SLOW, [*DAMPED, "mp"], {"min_frames": 24}),
    "ofdm rrc": (RRC, SLOW, OFDM, {"snr_db": None, "ebn0_db": [8, 20]}),
    "jakes": (SMALL, JAKES, [*DAMPED, *OFDM], {"sampling": "importance"}),
    "importance": (SMALL, FADING, [*DAMPED, "mfb"], {"sampling": "importance", "snr_db": [12, 28]}),
    "padded": (TALL, SLOW, [*DAMPED, "mrc", "mp"], {"known": PADDING}),
    "pilot": (TALL, SLOW, [*DAMPED, "type1"], {"known": PILOT, "csi": "pilot"}),
    "data-aided": (TALL, SLOW, DAMPED, {"known": PILOT, "csi": "data-aided"}),
    "pilot bound": (TALL, SLOW, ["mfb", "mfb-nominal"], {"known": PILOT}),
    "coded": (TALL, SLOW, [*DAMPED, "type2-turbo", "ofdm-lmmse"], CODED),
    "gradients": (TALL, SLOW, ["type2-cg", "type1"], {}),
    "symbol prefix": (cdid.OTFS(8, 4, prefix="symbol"), SLOW, [*LINEAR, *DAMPED], {}),
    "fast": (TALL, FADING, ["type2-fast", "type2", "type2-time"], {}),
    "chains": (SMALL, FADING, ["gibbs", "map-bound", *DAMPED], {"max_frames": 8}),
    "256qam": (QAM, FADING, [*LINEAR, *DAMPED, "type2-time"], {"snr_db": [30, 60]}),
    "long": (cdid.OTFS(32, 8, 20), SPARSE, [*DAMPED, "type2-cg", "type1"], {}),
    "informed": (TALL, SLOW, [*DAMPED, *OFDM], {"channel_nmse": 0.02, "csi": "informed"}),
    "symbol pilot": (SYMBOL, SLOW, [*DAMPED, "mp"], {"known": SYMBOL_PILOT, "csi": "pilot"}),
    "coded bound": (TALL, SLOW, ["mfb", "ofdm-turbo", "type1"], CODED),
    "16qam baselines": (
        cdid.OTFS(16, 8, constellation="16qam"),
        ON_GRID,
        ["mp", "mrc", "spa"],
        {"known": PADDING, "snr_db": [12, 20], "max_frames": 8},
    ),
}
CHECKPOINTED = ["fixed", "eva", "damped", "importance", "pilot", "pilot bound", "coded"]
CHECKPOINTED += ["fast", "chains", "64qam rrc", "jakes", "symbol pilot"]
COLUMNS = ["detector", "snr_db", "iteration", "frames", "bit_errors", "ber_low", "ber_high", "thin"]


def run_sweep(name, seed, **changes):
    otfs, fading, detectors, options = SWEEPS[name]
    defaults = {"snr_db": [4, 12], "iterations": 3, "max_frames": 40, "min_frames": 0}
    defaults |= {"precision": 0.2, "seed": seed, "workers": 1, "progress": False}
    table = cdid.ber_sweep(otfs, fading, detectors, **defaults | options | changes)
    return table.loc[table.iteration != 2, COLUMNS].to_numpy().tolist()


def run_deep_table(checkpoint, interrupted_case=None):
    """Return a chapter's table of three cases, and the cases that were computed and not resumed."""
    changes = {"fresh": True, "frames": 7, "checkpoint": checkpoint}
    chapter = book.start("bias", catalog.get_default_parameters("bias") | changes, cdid.__version__)
    computed = []

    def compute_case(chapter, case):
        if chapter.values["frames"] == 7:
            if case == interrupted_case:
                raise KeyboardInterrupt
            computed.append(case)
        return pd.DataFrame({"case": [case], "value": [1 / case]})

    return chapter.results(compute_case, cases=[(1,), (2,), (4,)]), computed


def describe_arguments(name):
    """Return the name, kind and default of each parameter of the object with this dotted name."""
    value = resolve_name(name)
    parameters = inspect.signature(value).parameters.values() if callable(value) else []
    return [[p.name, p.kind.name, repr(p.default)] for p in parameters]


def store_entries(path, entries):
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items()]
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


if __name__ == "__main__":
    directory, signatures = Path(sys.argv[1]), {}
    for name in DOCUMENTED_NAMES:
        with suppress(AttributeError):  # an attribute of instances
            signatures[name] = describe_arguments(name)
    store_entries(directory / "names.json", signatures)
    parameters = {name: list(catalog.parse_declarations(name)) for name in catalog.CHAPTERS}
    store_entries(directory / "parameters.json", parameters)
    counts = {f"{name}/{seed}": run_sweep(name, seed) for name in SWEEPS for seed in (0, 1)}
    store_entries(directory / "counts.json", counts)
    with suppress(KeyboardInterrupt):
        run_deep_table(str(directory), interrupted_case=4)
    for name in CHECKPOINTED:
        path = directory / f"{name.replace(' ', '-')}.checkpoint.json"
        run_sweep(name, 1, checkpoint=path)
        Path(f"{path}.lock").unlink(missing_ok=True)
