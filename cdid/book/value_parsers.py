"""Parsers for values as people type them: 1e5, 0:2:20, [0, 5], 0,5,10, 0.5-0.2i, none.

A parser takes a parameter's name and its value, as text or as a Python object.
"""

import json
import math
import os
import re
from collections.abc import Callable, Iterable
from decimal import Decimal
from typing import Any

lazy from cdid._validation import validate_choice, validate_float, validate_int, validate_type

type Parser = Callable[[str, Any], Any]

_MAX_RANGE_LENGTH = 1000
_TRUE_LITERALS = ("true", "yes", "on", "1")
_FALSE_LITERALS = ("false", "no", "off", "0")


def format_cli_value(value: Any) -> str:
    """Write a parsed value as it would stand after ``--set``.

    >>> format_cli_value([0.2, 5]), format_cli_value([]), format_cli_value(True)
    ('0.2,5', 'none', 'true')
    """
    if not isinstance(value, list):
        return value if isinstance(value, str) else str(value).lower()
    if any(isinstance(item, dict) for item in value):
        return json.dumps(value)
    return ",".join(map(format_cli_value, value)) or "none"


def _normalize_text(value: Any) -> str:
    return str(value).strip().strip("'\"").replace("−", "-")


def is_none(value: Any) -> bool:
    return _normalize_text(value).casefold() in ("none", "null")


def parse_number(name: str, value: Any, *limits: float) -> int | float:
    """Return whole numbers as int, so that 5, 5.0 and "5" give the same record."""
    if isinstance(value, str):
        text = _normalize_text(value)
        try:
            value = int(text) if text.isdecimal() else float(text)
        except ValueError:
            raise ValueError(f"{name} must be one number, got {value!r}") from None
    number = validate_float(name, value, *limits)
    return int(value) if number.is_integer() else number


def parse_gain(name: str, value: Any) -> int | float | str:
    """Return a real gain as a number, and a complex gain as text, which JSON can hold."""
    if not isinstance(value, str | complex):
        return parse_number(name, value)
    try:
        gain = complex(re.sub(r"[iI]\b", "j", _normalize_text(value)))
    except ValueError:
        raise ValueError(f"{name} must be numbers such as 0.5 or 0.5-0.2j, got {value!r}") from None
    return str(gain).strip("()") if gain.imag else parse_number(name, gain.real)


def parse_flag(name: str, value: Any) -> bool:
    text = _normalize_text(value).casefold()
    if text not in _TRUE_LITERALS + _FALSE_LITERALS:
        raise ValueError(f"{name} must be true or false, got {value!r}")
    return text in _TRUE_LITERALS


def parse_text(name: str, value: Any) -> str:
    return str(value) if isinstance(value, os.PathLike) else validate_type(name, value, str)


def parse_octal(name: str, value: Any) -> str:
    """Return the digits as text. A number would not tell whether 23 or 0o23 was written."""
    digits = _normalize_text(value).removeprefix("0o")
    if not (isinstance(value, str) and re.fullmatch("[0-7]+", digits)):
        raise ValueError(f'{name} must be octal digits in quotes, such as "133"; got {value!r}')
    return digits


def make_choice_parser(allowed: Iterable[str]) -> Parser:
    return lambda name, value: validate_choice(name, _normalize_text(value), allowed)


def make_float_parser(low: float, high: float) -> Parser:
    return lambda name, value: parse_number(name, value, low, high)


def make_int_parser(low: int, high: float = math.inf) -> Parser:
    return lambda name, value: validate_int(name, parse_number(name, value), low, high)


def _expand_range(name: str, item: Any) -> list[Any]:
    """Expand start:stop or start:step:stop, with the stop included. Return another item alone."""
    if not (isinstance(item, str) and re.match(r"[-+.\d][^:]*:", item)):
        return [item]
    numbers = [Decimal(str(parse_number(name, text))) for text in item.split(":")]
    start, stop = numbers[0], numbers[-1]
    step = numbers[1] if len(numbers) == 3 else 1
    step_count = (stop - start) / step if step and len(numbers) <= 3 else -1
    # A step that passes the stop comes from Python's order, as in 0:20:2.
    if not (step_count == 0 or 1 <= step_count < _MAX_RANGE_LENGTH):
        form = f"start:step:stop, such as 0:2:20, for at most {_MAX_RANGE_LENGTH:,} values"
        raise ValueError(f"{name} has the range {item!r}; expected {form}")
    return [float(start + step * index) for index in range(int(step_count) + 1)]


def split_list(name: str, value: Any) -> list[Any]:
    """Return the unparsed items of text, of a collection or of one value, with ranges expanded."""
    if isinstance(value, str):
        # Spaces separate items, except beside a colon or around the sign in "0.5 - 0.2j".
        text = re.sub(r"\s*(:)\s*|\s+([+-])\s+", r"\1\2", _normalize_text(value))
        if text[:1] + text[-1:] in ("[]", "()"):
            text = text[1:-1]
        value = re.findall(r"[^,;\s]+", text)
    elif isinstance(value, set):
        value = sorted(value)
    elif not isinstance(value, Iterable):
        value = [value]
    return [*_expand_range(name, item) for item in value]
