"""The frames, channels and detectors that a chapter's parameters describe."""

import math
from collections.abc import Mapping
from dataclasses import fields, replace
from itertools import product
from typing import Any

import numpy as np

import cdid
from cdid._validation import validate_int
from cdid.book import catalog
from cdid.detectors.registry import resolve_detectors
from cdid.link.fading import FixedChannel
from cdid.link.layouts import get_pilot_doppler_limit
from cdid.link.otfs import DENSE_LIMIT
from cdid.sweep.bounds import DETECTORS_AND_BOUNDS
from cdid.sweep.experiment import make_experiment

type Values = Mapping[str, Any]

PAPER_GAINS = [0.5, 0.5, 0.5, 0.5]
PAPER_DELAYS = [0, 1, 3, 1]
PAPER_DOPPLERS = {"high Doppler": [0.95, 4.9, 2.2, -1.5], "low Doppler": [0.2, 0.15, -0.18, -0.08]}
# Proakis's channel C: a textbook case of deep spectral nulls.
PROAKIS_C = cdid.Channel([0.227, 0.46, 0.688, 0.46, 0.227], range(5), [0] * 5)
MAX_FIXED_FRAMES = 10**6  # the limit on a frame count that no stopping rule cuts short
CUSTOM_DETECTORS: dict[str, Any] = {}  # by "module:function"; only the command line adds any


def is_exact(values: Values, otfs: cdid.OTFS) -> bool:
    """Return whether "type2" means the dense detector, and not type2-fast.

    type2-fast refuses a prefix for each symbol.
    """
    return values.get("exact", True) or otfs.prefix == "symbol"


def get_detectors(exact: bool = True) -> dict[str, Any]:
    """Return the detectors and bounds by the names that a chapter uses."""
    detectors = DETECTORS_AND_BOUNDS | CUSTOM_DETECTORS
    if not exact:
        detectors["type2"] = replace(detectors["type2-fast"], name="type2")
    return detectors


def _construct[T](cls: type[T], values: Values, **changes: Any) -> T:
    """Call a dataclass with those `values` and `changes` that name its fields."""
    names = {field.name for field in fields(cls)}  # type: ignore[arg-type]
    return cls(**{name: values[name] for name in names & values.keys()} | changes)


def make_otfs(values: Values) -> cdid.OTFS:
    """With cp_length=None, the prefix is the shortest that covers the reader's channel."""
    otfs = _construct(cdid.OTFS, values, cp_length=values["cp_length"] or 0)
    if values["cp_length"] is None:
        return replace(otfs, cp_length=math.ceil(make_fading(values).longest_delay(otfs)))
    return otfs


def _read_channel_file(values: Values) -> cdid.Channel:
    otfs = _construct(cdid.OTFS, values, cp_length=values["cp_length"] or 0)
    spacing = values.get("subcarrier_spacing_hz")
    return cdid.read_channel(values["channel_file"], otfs, spacing, values.get("normalize", False))


def make_fixed_channels(values: Values) -> dict[str, cdid.Channel]:
    """Return the paper's two channels, or the reader's one, by label."""
    gains, delays, dopplers = values["gains"], values["delays"], values["dopplers"]
    if values["channel_file"] is not None:
        if (gains, delays, dopplers) != (PAPER_GAINS, PAPER_DELAYS, None):
            raise ValueError("give channel_file or gains, delays and dopplers, but not both")
        return {"your channel": _read_channel_file(values)}
    if dopplers is None and len(gains) != len(PAPER_GAINS):
        raise ValueError(f"dopplers must be given for {len(gains)} gains; the paper's sets have 4")
    gains = [complex(gain) for gain in gains]
    doppler_sets = PAPER_DOPPLERS if dopplers is None else {"your channel": dopplers}
    return {label: cdid.Channel(gains, delays, shifts) for label, shifts in doppler_sets.items()}


def make_rayleigh(values: Values, max_doppler: float, on_grid: bool = False) -> cdid.Rayleigh:
    rounding = {"fractional_delay": False, "fractional_doppler": False} if on_grid else {}
    return _construct(cdid.Rayleigh, values, max_doppler=max_doppler, **rounding)


def make_fading(values: Values) -> cdid.FadingModel:
    """Return the paths of channel_file if there is one, and otherwise the standard channel."""
    if values["channel_file"] is not None:
        return FixedChannel(_read_channel_file(values))
    path = values.get("profile_file")
    delays, powers = values.get("profile_delays_ns"), values.get("profile_powers_db")
    if delays is None and powers is None:
        profile = values["profile"] if path is None else cdid.read_profile(path)
    elif path is None and delays is not None and powers is not None:
        profile = cdid.DelayProfile(delays, powers)
    else:
        raise ValueError("give profile_file, or both profile_delays_ns and profile_powers_db")
    return _construct(cdid.StandardChannel, values, profile=profile)


def find_refusal(values: Values, fading: Any, detector: Any, **options: Any) -> str | None:
    """Return why `detector` cannot run on `fading` with these options of a sweep, or None."""
    otfs = make_otfs(values)
    try:
        detectors = resolve_detectors(detector, get_detectors(is_exact(values, otfs)))
        make_experiment(otfs, fading, **options).validate_detectors(detectors)
    except ValueError as error:
        return str(error).rstrip(".")
    return None


def _make_frame_options(needs: Any, values: Values, otfs: cdid.OTFS) -> dict[str, Any]:
    """Return the code or the pilot that a chapter's sweeps use, if the frame can carry it."""
    if "code" in needs:
        generators = tuple(int(digits, 8) for digits in values["generators"])
        return {"code": cdid.ConvolutionalCode(otfs.bits_per_frame, generators)}
    if "embedded-pilot" in needs:
        doppler, limit = max(values["max_doppler"]), get_pilot_doppler_limit(otfs)
        if doppler > limit:
            raise ValueError(f"a pilot needs max_doppler <= {limit:g} (about N/2), got {doppler}")
        if (row_count := 2 * otfs.cp_length + 1) >= otfs.M:
            raise ValueError(f"a pilot needs M > 2 cp_length + 1 = {row_count}, got {otfs.M}")
        return {"known": cdid.embedded_pilot(otfs), "csi": "pilot"}
    return {}


def check_compatibility(chapter: str, values: Values) -> None:
    """Raise a ValueError if a chapter's parsed parameters do not fit together."""
    needs = catalog.read_config(chapter).needs
    otfs = make_otfs(values)
    if "dense-matrices" in needs and otfs.size > DENSE_LIMIT:
        raise ValueError(f"{chapter} needs M * N of at most {DENSE_LIMIT:,}, got {otfs.size:,}")
    if "every-frame" in needs and values["max_frames"] is not None:
        validate_int("max_frames", values["max_frames"], 2, MAX_FIXED_FRAMES)

    dopplers = np.ravel(values.get("max_doppler", [])).tolist()
    fadings: list[Any] = [make_rayleigh(values, doppler) for doppler in dopplers]
    if "gains" in values:
        fadings += make_fixed_channels(values).values()
    if "profile" in values:
        fadings.append(make_fading(values))
    options = _make_frame_options(needs, values, otfs)
    # The bound runs on any link, so it checks the link where no detector can be checked.
    detectors = ["mfb"]
    if "known-cells" not in needs:
        detectors += [*values.get("detectors", []), values.get("detector", "mfb")]
    for fading in fadings:
        if reason := find_refusal(values, fading, detectors, **options):
            raise ValueError(reason)
    if values.get("detectors") == []:
        # A chapter skips what the integer channel refuses, so at least one detector must remain.
        cases = product(dopplers, values.get("integer_detectors", []))
        reasons = [find_refusal(values, make_rayleigh(values, k, True), name) for k, name in cases]
        if all(reasons):
            raise ValueError(reasons[0] if reasons else "detectors must name a detector, got none")
