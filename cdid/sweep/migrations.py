"""The content of checkpoint formats 1 to 3, converted to the current format."""

import json
import re
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from cdid.detectors.registry import DETECTORS, Iterations
from cdid.link.otfs import OTFS
from cdid.sweep.accumulator import Histories

_RELEASES = {1: "0.1.0", 2: "0.2.0", 3: "0.3.0"}  # the last that wrote each format
_DEFAULT_ITERATIONS = 5  # of every detector, in those releases
_TYPE_NAMES = {"Rayleigh": "rayleigh", "StandardChannel": "standard", "DelayProfile": "profile"}
_OTFS_SETTINGS = ("M", "N", "cp_length", "constellation", "pulse", "rolloff", "pulse_span")
# A file omits these settings where they had these values.
_STANDARD_CHANNEL_DEFAULTS = {
    "sinusoids": 1,
    "fractional_delay": True,
    "fractional_doppler": True,
    "wave_speed_mps": 299_792_458.0,
}


def _migrate_model(fields: dict[str, Any]) -> dict[str, Any]:
    """Convert a dataclass, which was stored with its class name as "kind"."""
    if (kind := fields.pop("kind", None)) is None:
        return fields
    if kind == "Fixed":
        return {"@type": "fixed", **fields["channel"]}
    if {"profile", "carrier_hz", "delay_spread_ns"} <= fields.keys():  # also a subclass
        fields = _STANDARD_CHANNEL_DEFAULTS | fields
    return {"@type": _TYPE_NAMES.get(kind, f"custom {kind}"), **fields}


def _migrate_settings(old: dict[str, Any]) -> dict[str, Any]:
    otfs, code = old["otfs"], None
    if match := re.fullmatch(r"the \((\d+), (\d+)\) code (\w+)", old.get("code", "")):
        code = {"n": int(match[1]), "k": int(match[2]), "digest": match[3]}
    return {
        **{name: otfs[name] for name in _OTFS_SETTINGS},
        "prefix": otfs.get("prefix", "frame"),
        "transform": otfs.get("to_time", "zak").removeprefix("the one that gives "),
        "fading": json.loads(json.dumps(old["fading"]), object_hook=_migrate_model),
        "seed": old["seed"],
        "sampling": old.get("sampling", "plain"),
        "known": old.get("known", "").removeprefix("the layout ") or None,
        "csi": old.get("csi", "perfect"),
        "channel_nmse": old["channel_nmse"],
        "code": code,
    }


def _migrate_point(point: dict[str, Any], version: int) -> dict[str, Any]:
    sums = {int(count): np.array(rows) for count, rows in point["sums"].items()}
    if version == 1:
        # It has no reference frames, so the bit errors between two stored sums take their role.
        spans = [(start, stop) for start, stop in pairwise(sorted(sums)) if stop - start <= 8]
        references = [(start, stop, sums[stop][0] - sums[start][0]) for start, stop in spans]
        references.sort(key=lambda reference: reference[2][-1] == 0)
        # Its sums are the errors, their squares and the errored frames, all of weight 1.
        sums = {k: np.vstack([s, s[[0, 2, 2]], 0 * s[:2]]) for k, s in sums.items() if k}
    else:
        references = point["witnesses"]
    references = [(start, stop, np.atleast_2d(rows)) for start, stop, rows in references]
    return point | {"cdid_version": _RELEASES[version], "sums": sums, "references": references}


def migrate_content(content: dict[str, Any], version: int) -> dict[str, Any]:
    """Return the `content` of a checkpoint of format `version` in the current format."""
    points = [_migrate_point(point, version) for point in content["points"]]
    return {"settings": _migrate_settings(content["settings"]), "points": points}


def is_outdated(release: str, settings: dict[str, Any], stored: int, iterations: int) -> bool:
    """Return whether counts of `stored` iterations are outdated, whichever detector made them.

    Since these releases, the rrc pulse has changed, and so has the default of `iterations`.
    """
    has_old_default = stored == _DEFAULT_ITERATIONS != iterations
    return release in _RELEASES.values() and (settings["pulse"] == "rrc" or has_old_default)


def is_same_run(histories: Histories, iterations: Iterations, otfs: OTFS) -> bool:
    """Return whether one of these releases wrote `histories`, for this argument `iterations`."""
    for (label, _), history in histories.items():
        requested = iterations.get(label) if isinstance(iterations, Mapping) else iterations
        accepted = {requested or _DEFAULT_ITERATIONS}
        if requested is None and label in DETECTORS:
            accepted.add(DETECTORS[label].get_default_iterations(otfs))
        if history.version not in _RELEASES.values() or history.iterations not in accepted:
            return False
    return bool(histories)
