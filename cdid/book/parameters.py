"""The chapters' parameters: their types and limits, and how they are read from a notebook."""

import json
from collections.abc import Mapping
from itertools import chain
from typing import Annotated, Any, get_args

from cdid._validation import make_unknown_name_error
from cdid.book import catalog, links
from cdid.book import value_parsers as parsers
from cdid.book.value_parsers import make_choice_parser, make_float_parser, make_int_parser
from cdid.detectors.base import ITERATION_LIMIT
from cdid.link.constellation import CONSTELLATIONS
from cdid.link.fading import PROFILES
from cdid.link.otfs import PULSES
from cdid.sweep.experiment import SNR_RANGE

# These say how a run is carried out, and change no result.
RUN_PARAMETERS = ("output_dir", "progress", "workers", "scheduler", "checkpoint")
DEPTH_PARAMETERS = ("max_frames", "frames", "trials")
PLAIN_TYPES = (int, float, complex, str, list, tuple, dict, type(None))

_Text = Annotated[str, parsers.parse_text]
_Numbers = Annotated[list, parsers.parse_number]
_Snr = Annotated[float, make_float_parser(*SNR_RANGE)]
_Iterations = Annotated[int, make_int_parser(1, ITERATION_LIMIT)]
_FrameCount = Annotated[int, make_int_parser(2, links.MAX_FIXED_FRAMES)]
_Detector = Annotated[str, lambda *given: make_choice_parser(links.get_detectors())(*given)]


class Parameters(frozendict[str, Any]):
    """The parsed values of one run, by key or by attribute.

    Each annotation holds the parser of one value. A parameter that is not listed has the type of
    its default, and the link and the channel check the limits of theirs. If a chapter's default is
    a list, the parameter takes distinct values; if it is None, the parameter is optional.
    """

    constellation: Annotated[str, make_choice_parser(CONSTELLATIONS)]
    pulse: Annotated[str, make_choice_parser(PULSES)]
    prefix: Annotated[str, make_choice_parser(["frame", "symbol"])]
    generators: Annotated[list, parsers.parse_octal]

    gains: Annotated[list, parsers.parse_gain]
    delays: _Numbers
    dopplers: _Numbers
    channel_file: _Text
    profile: Annotated[str, make_choice_parser(PROFILES)]
    profile_file: _Text
    profile_delays_ns: _Numbers
    profile_powers_db: _Numbers
    channel_nmse: Annotated[float, make_float_parser(0, 100)]

    detector: _Detector
    detectors: _Detector
    integer_detectors: _Detector
    iterations: _Iterations
    mp_iterations: _Iterations
    damping: Annotated[float, make_float_parser(1e-3, 1)]

    snr_db: _Snr
    study_snr_db: _Snr
    fading_snr_db: _Snr
    low_snr_db: _Snr
    coded_snr_db: Annotated[list, make_float_parser(*SNR_RANGE)]
    target_ber: Annotated[float, make_float_parser(1e-12, 0.4)]

    frames: _FrameCount
    trials: _FrameCount
    min_frames: Annotated[int, make_int_parser(0, 10**9)]
    max_frames: Annotated[int | None, make_int_parser(1)]
    precision: Annotated[float | None, make_float_parser(1e-6, 1)]
    sampling: Annotated[str, make_choice_parser(["plain", "importance"])]
    seed: Annotated[int, make_int_parser(0)]

    workers: Annotated[int, make_int_parser(1, 1024)]
    scheduler: _Text
    checkpoint: _Text
    output_dir: _Text

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(f"this chapter has no parameter {name!r}")
        return self[name]


def _parse_value(name: str, value: Any, default: Any) -> Any:
    item_type = type(default[0] if isinstance(default, list) and default else default)
    parse = {bool: parsers.parse_flag, str: parsers.parse_text}.get(item_type, parsers.parse_number)
    if name in Parameters.__annotations__:
        item_type, parse = get_args(Parameters.__annotations__[name])
    if hasattr(value, "tolist"):  # NumPy's arrays and scalars
        value = value.tolist()
    if parsers.is_none(value) and (default is None or type(None) in get_args(item_type)):
        return None
    if item_type is not list and not isinstance(default, list):
        return parse(name, value)
    items = [] if parsers.is_none(value) else parsers.split_list(name, value)
    if not items and not name.endswith("detectors"):  # a chapter may have two such lists
        raise ValueError(f"{name} must have at least one value, got none")
    parsed = [parse(name, item) for item in items]
    return parsed if item_type is list else list(dict.fromkeys(parsed))


def _parse_parts(chapter: str, value: Any) -> list[dict[str, Any]]:
    try:
        parts = [{**part} for part in (json.loads(value) if isinstance(value, str) else value)]
    except ValueError, TypeError:
        raise ValueError(f"parts must be a list of dicts, got {value!r}") from None
    varies = catalog.read_config(chapter).varies
    if unknown := [name for part in parts for name in part if name not in varies]:
        raise make_unknown_name_error("parameter of a part", str(unknown[0]), varies)
    return [parse_parameters(chapter, part) for part in parts]


def _make_unknown_parameter_error(name: str, allowed: Mapping[str, Any]) -> ValueError:
    """Point to a parameter that starts with `name`: "speed" means speed_kmh, and not seed."""
    declared = {chapter: catalog.parse_declarations(chapter) for chapter in catalog.CHAPTERS}
    for key in [*allowed, *chain(*declared.values())]:
        if f"{key}_".startswith(f"{name}_"):
            owners = ", ".join(chapter for chapter in declared if key in declared[chapter])
            hint = f"Did you mean {key!r}?" if key in allowed else f"{key} belongs to {owners}."
            return ValueError(f"unknown parameter {name!r}. {hint}")
    return make_unknown_name_error("parameter", name, allowed)


def parse_parameters(chapter: str, values: Mapping[str, Any]) -> dict[str, Any]:
    """Parse each value on its own, to a number, text, a flag, None or a list of those."""
    defaults = catalog.get_default_parameters(chapter)
    parsed = {}
    for name, value in values.items():
        if name not in defaults:
            raise _make_unknown_parameter_error(name, defaults)
        if name == "parts" and not parsers.is_none(value):
            parsed[name] = _parse_parts(chapter, value)
        else:
            parsed[name] = _parse_value(name, value, defaults[name])
    return parsed


def make_parameters(chapter: str, changes: Mapping[str, Any]) -> Parameters:
    """Return a chapter's defaults with `changes`. Refuse values that do not fit together."""
    values = parse_parameters(chapter, {**catalog.get_default_parameters(chapter), **changes})
    links.check_compatibility(chapter, values)
    for part in values.get("parts") or []:
        links.check_compatibility(chapter, values | part)
    return Parameters(values)


def find_changes(chapter: str, values: Mapping[str, Any]) -> dict[str, Any]:
    """Return the parsed `values` that differ from the defaults and can alter a result."""
    defaults = parse_parameters(chapter, catalog.get_default_parameters(chapter))
    changes = {name: value for name, value in values.items() if value != defaults[name]}
    return {name: value for name, value in changes.items() if name not in RUN_PARAMETERS}


def read_namespace(chapter: str, namespace: dict[str, Any], is_first_run: bool) -> Parameters:
    """Read a notebook's parameters from its variables. A missing one has its default.

    papermill only warns about a misspelled name, and assigns it in a cell that follows the
    parameters cell. Variables keep the order of their first assignment, so in a new kernel every
    plain value after the last parameter is such a name.
    """
    defaults = catalog.get_default_parameters(chapter)
    for name, value in reversed(namespace.items()):
        if name in defaults or not is_first_run:
            break
        if isinstance(value, PLAIN_TYPES) and not name.startswith("_"):
            raise _make_unknown_parameter_error(name, defaults)
    return make_parameters(chapter, {key: namespace[key] for key in defaults if key in namespace})
