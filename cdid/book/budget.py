"""The frame budget: how many frames each detector gets, so that a rerun takes a set time.

Costs come from formulas and not from a clock, so that a run is the same on every machine.
"""

import inspect
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import cdid
from cdid.book import catalog, links
from cdid.detectors.registry import assign_iterations, resolve_detectors
from cdid.link.fading import FixedChannel
from cdid.sweep.checkpoint import DetectorMismatchError, find_checkpoint
from cdid.sweep.experiment import make_experiment

# `cdid run` sets this environment variable to a JSON file of the frame counts for its record.
FRAME_COUNTS_VARIABLE = "CDID_FRAME_COUNTS"
_MIN_FRAMES = 2
_MAX_FRAMES = 20_000
# The time of a frame of 512 symbols and 5 taps, for the detectors whose work follows the band.
_MILLISECONDS = {"type2-time": 0.6, "type2-row": 0.4, "mrc": 1, "custom": 2}
_CSI_FACTORS = {"pilot": 3, "data-aided": 15}
_CODE_FACTOR = 5


def _estimate_seconds(algorithm: str, otfs: cdid.OTFS, fading: cdid.FadingModel) -> float:
    """Estimate the time that five iterations take on one frame."""
    size = otfs.size / 512
    tap_count = fading.longest_delay(otfs) + (2 * otfs.pulse_span if otfs.pulse == "rrc" else 2)
    band_seconds = 1e-3 * size * max(tap_count / 5, 1) ** 1.5
    point_count = len(otfs.points)
    match algorithm:
        case "mfb" | "mfb-nominal":
            return 0
        case "type2":
            return 0.06 * size**2.7
        case "type2-fast":
            return 7e-6 * otfs.size * max((fading.largest_doppler(otfs) + 4) / 10, 1) ** 2
        case "type2-cg":
            return 0.002 + 2e-7 * otfs.size * min(len(fading.powers), 24)
        case "gibbs" | "map-bound":
            return 0.05 * size * otfs.N / 16 * max(point_count / 4, 1) ** 0.7
        case "spa":
            return 5 * band_seconds * max(point_count ** len(fading.powers) / 4**4, 0.1)
        case "mp":  # a fractional Doppler index spreads each tap over all N bins
            spread = 0.3 if fading.on_grid else otfs.N / 16
            return 4 * band_seconds * spread * (point_count / 4) ** 0.5
    return _MILLISECONDS.get(algorithm, 0.3) * band_seconds


def allocate_frame_counts(costs: Mapping[str, float], seconds: float) -> dict[str, int]:
    """Give frames in proportion to 1 / sqrt(cost), which minimizes the summed variance.

    Counts have two significant digits. A label without a cost gets the largest count.

    >>> allocate_frame_counts({"fast": 0.0004, "slow": 0.04, "bound": 0}, seconds=22)
    {'fast': 5000, 'slow': 500, 'bound': 5000}
    """
    roots = {label: cost**0.5 for label, cost in costs.items() if cost}
    counts = {}
    for label, root in roots.items():
        count = np.clip(seconds / (sum(roots.values()) * root), _MIN_FRAMES, _MAX_FRAMES)
        counts[label] = int(float(f"{round(count):.2g}"))
    return {label: counts.get(label, max(counts.values(), default=_MAX_FRAMES)) for label in costs}


def _resolve_detectors(otfs: cdid.OTFS, detectors: Any, values: links.Values) -> dict[str, Any]:
    return resolve_detectors(detectors, links.get_detectors(links.is_exact(values, otfs)))


def allocate_frames(
    otfs: cdid.OTFS, fading: Any, detectors: Any, seconds: float, values: links.Values
) -> dict[str, int]:
    """Return each label's frames at one point: `max_frames`, or else its part of `seconds`."""
    detectors = _resolve_detectors(otfs, detectors, values)
    iterations = assign_iterations(detectors, values.get("iterations"), otfs)
    if max_frames := values.get("max_frames"):
        return dict.fromkeys(detectors, int(max_frames))
    fading = FixedChannel(fading) if isinstance(fading, cdid.Channel) else fading
    factor = _CSI_FACTORS.get(values.get("csi", ""), 1)
    factor *= 1 if values.get("code") is None else _CODE_FACTOR
    costs = {
        detector.name: _estimate_seconds(detector.algorithm, otfs, fading) * (count + 1) / 6
        for detector, count in iterations
    }
    counts = allocate_frame_counts(costs, seconds / factor)
    if path := os.environ.get(FRAME_COUNTS_VARIABLE):
        # Records hold this key, so it is made of plain values and of no class's `repr`.
        frame = otfs.M, otfs.N, otfs.constellation, otfs.pulse, otfs.pulse_span
        spreads = float(fading.longest_delay(otfs)), float(fading.largest_doppler(otfs))
        channel = *spreads, len(fading.powers), bool(fading.on_grid)
        receiver = values.get("csi"), values.get("code") is None
        labels = [(detector.name, count) for detector, count in iterations]
        key = catalog.compute_digest(frame, channel, receiver, labels, float(seconds))
        recorded = json.loads(Path(path).read_bytes())
        counts = recorded.setdefault(key, counts)
        Path(path).write_text(json.dumps(recorded), encoding="utf-8")
    return counts


def run_sweep(
    otfs: cdid.OTFS,
    fading: Any,
    detectors: Any,
    snr_db: Any,
    seconds: float,
    values: links.Values,
    min_frames: int,
) -> pd.DataFrame:
    """Call `ber_sweep` with the options in `values`, once for each distinct frame count.

    Without `max_frames`, a detector gets its part of `seconds`, and at least `min_frames` frames.
    """
    option_names = list(inspect.signature(cdid.ber_sweep).parameters)[4:]
    options = {name: values[name] for name in option_names if name in values}
    detectors = _resolve_detectors(otfs, detectors, values)
    iterations = values.get("iterations")
    if directory := options.get("checkpoint"):
        # The label "type2" can mean two detectors, which must not share their counts.
        is_fast = "type2" in detectors and not links.is_exact(values, otfs)
        suffix = ".fast.json" if is_fast else ".json"
        names = options.keys() & inspect.signature(make_experiment).parameters
        experiment = make_experiment(otfs, fading, **{name: options[name] for name in names})
        options["checkpoint"] = find_checkpoint(directory, experiment, suffix, iterations)

    groups: dict[int, dict[str, Any]] = {}
    counts = allocate_frames(otfs, fading, detectors, seconds / np.size(snr_db), values)
    for label, count in counts.items():
        max_frames = values.get("max_frames") or max(count, min_frames)
        groups.setdefault(max_frames, {})[label] = detectors[label]
    tables = []
    for max_frames, group in groups.items():
        options["max_frames"] = max_frames
        if values.get("min_frames"):
            options["min_frames"] = min(values["min_frames"], max_frames)
        if isinstance(iterations, Mapping):
            options["iterations"] = {key: iterations[key] for key in iterations if key in group}
        try:
            tables.append(cdid.ber_sweep(otfs, fading, group, snr_db, **options))
        except DetectorMismatchError as error:  # a chapter's reader cannot change a label
            remedy = "Run the edited code with another -o, or another checkpoint directory."
            raise ValueError(f"{error.cause}. {remedy}") from None
    table = pd.concat(tables)
    return pd.concat([table[table.detector == label] for label in detectors], ignore_index=True)
