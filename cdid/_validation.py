"""Argument validation. Every error names the argument, its value and what is allowed."""

import difflib
import math
import numbers
import os
import re
import reprlib
import warnings
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from numpy.typing import NDArray

Array = NDArray[Any]

MEMORY_BYTES = psutil.virtual_memory().total
_SYNONYMS = {"4qam": "qpsk", "qam4": "qpsk"}


class CdidWarning(UserWarning):
    """A result that is correct but may surprise."""


def warn(message: str) -> None:
    """Issue a `CdidWarning` at the line of user code that called the package."""
    package_prefix = f"{Path(__file__).parent}{os.sep}"
    warnings.warn(message, CdidWarning, stacklevel=2, skip_file_prefixes=(package_prefix,))


def _format_range(low: float, high: float) -> str:
    if high < math.inf:
        return f" from {low:g} to {high:g}"
    return f" of at least {low:g}" if low > -math.inf else ""


def validate_float(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, got {reprlib.repr(value)}")
    if not (math.isfinite(value) and low <= float(value) <= high):
        raise ValueError(f"{name} must be a finite number{_format_range(low, high)}, got {value}")
    return float(value)


def validate_positive(name: str, value: Any, high: float = math.inf) -> float:
    if validate_float(name, value) <= 0:
        raise ValueError(f"{name} must be greater than 0, got {value}")
    return validate_float(name, value, 0, high)


def validate_int(name: str, value: Any, low: int, high: float = math.inf) -> int:
    """Return `value` as an int. A float with an integer value, such as 1e5, is accepted."""
    number: Any = value
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if is_number and low <= number <= high and number < math.inf and number == int(number):
        return int(number)
    requirement = f"{name} must be a whole number{_format_range(low, high)}"
    if is_number:
        raise ValueError(f"{requirement}, got {value}")
    raise TypeError(f"{requirement}, got {reprlib.repr(value)}")


def validate_bool(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {reprlib.repr(value)}")
    return bool(value)


def validate_type[T](name: str, value: Any, expected: type[T]) -> T:
    if not isinstance(value, expected):
        raise TypeError(f"{name} must be of type {expected.__name__}, got {reprlib.repr(value)}")
    return value


def _normalize_name(name: str) -> str:
    return re.sub(r"[-_\s]", "", name).casefold()


def _score_misspelling(name: str, option: str) -> float:
    """Return the similarity of `name` and `option`, or 0 if `name` is not a misspelling of it.

    A name with other digits, such as "32qam" for "16qam", means something else.
    """
    digits = re.findall(r"\d+", option)
    ratio = difflib.SequenceMatcher(None, name, option).ratio()
    is_prefix = min(len(name), len(option)) > 2 and name[: len(option)] == option[: len(name)]
    if re.findall(r"\d+", name) != digits and (digits or not is_prefix):
        return 0
    threshold = 0.75 if name[:1] == option[:1] else 0.85
    return ratio if ratio >= threshold or sorted(name) == sorted(option) or is_prefix else 0


def make_unknown_name_error(name: str, value: str, allowed: Iterable[str]) -> ValueError:
    """Return the error for a `value` outside `allowed`, with a suggestion if it is misspelled."""
    normalized = _normalize_name(value)
    scores = {option: _score_misspelling(normalized, _normalize_name(option)) for option in allowed}
    best = [option for option, score in scores.items() if 0 < score == max(scores.values())]
    hint = f" Did you mean {best[0]!r}?" if len(best) == 1 else ""
    return ValueError(f"unknown {name} {value!r}.{hint} Allowed: {', '.join(scores)}")


def validate_choice(name: str, value: Any, allowed: Iterable[str]) -> str:
    """Return the entry of `allowed` that equals `value`, ignoring case, hyphens and spaces."""
    options = list(allowed)
    if not isinstance(value, str):
        raise TypeError(f"{name} must be one of {', '.join(options)}; got {reprlib.repr(value)}")
    if value in options:
        return str(value)
    normalized = _normalize_name(value)
    for option in options:
        if _normalize_name(option) == _SYNONYMS.get(normalized, normalized):
            return option
    raise make_unknown_name_error(name, value, options)


def to_array(name: str, value: Any, dtype: type, kinds: str = "iuf") -> Array:
    """Copy `value` to an array of at least one dimension. `kinds` are the accepted dtype kinds."""
    if type(value) is np.ndarray and value.ndim and value.dtype == dtype:
        return value.copy()
    if dtype is complex:
        kinds += "c"
    with suppress(ValueError):
        array = np.atleast_1d(np.asarray(value))
        if array.dtype.kind in kinds:
            return array.astype(dtype, order="C")
    kind = "complex" if dtype is complex else "real"
    raise TypeError(f"{name} must be a list of {kind} numbers, got {reprlib.repr(value)}")


def validate_finite(name: str, array: Array) -> Array:
    if not np.isfinite(array).all():
        index = np.argwhere(~np.isfinite(array))[0].tolist()
        raise ValueError(f"{name} must be finite, got {name}{index} = {array[tuple(index)]}")
    return array


def validate_vector(name: str, value: Any, dtype: type) -> Array:
    """Return a finite, non-empty, one-dimensional copy of `value`."""
    array = to_array(name, value, dtype)
    if array.ndim != 1 or array.size == 0:
        raise ValueError(f"{name} must be a non-empty vector, got shape {array.shape}")
    return validate_finite(name, array)


def validate_bits(name: str, array: Array) -> Array:
    if (invalid := array[(array != 0) & (array != 1)]).size:
        raise ValueError(f"{name} must each be 0 or 1, got {invalid[0]:g}")
    return array


def check_memory_limit(description: str, element_count: int, remedy: str) -> None:
    """Raise a ValueError if `element_count` complex numbers exceed half of the physical memory."""
    if 16 * element_count > MEMORY_BYTES / 2:
        raise ValueError(
            f"{description} would take {16 * element_count / 1e9:,.1f} GB, too much for this "
            f"machine's {MEMORY_BYTES / 1e9:.0f} GB of memory. {remedy}"
        )


def make_rng(rng: Any) -> np.random.Generator:
    """Return a NumPy generator for a generator, a seed or None."""
    if rng is None or isinstance(rng, np.random.Generator):
        return np.random.default_rng(rng)
    return np.random.default_rng(validate_int("rng (a seed or a numpy Generator)", rng, 0))
