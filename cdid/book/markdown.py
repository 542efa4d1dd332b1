"""Numbers and tables as Markdown, and the cross-references in a chapter's text."""

import json
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from IPython.display import Markdown, display

TOO_FEW_ERRORS = "too few errors"
# How the text refers to an equation or a figure: "(10)", "(8.2a)", "Figure 2.1".
REFERENCE = re.compile(r"(?<![\w)])\(\d+(?:\.\d+)?[a-z]?\)|\bFigure \d+\.\d+")
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_BADGE_COLORS = {"good": "#00694D", "mixed": "#8A5A00", "bad": "#B3410A", "open": "#5F5F5F"}
BADGE_TAGS = {
    kind: f'<span class="cdid-badge" style="background-color:{color};color:white;'
    'padding:1px 6px;border-radius:4px;white-space:nowrap">'
    for kind, color in _BADGE_COLORS.items()
}


def say(*paragraphs: str, metadata: dict[str, Any] | None = None) -> None:
    """Display Markdown paragraphs. Empty ones are left out."""
    display(Markdown("\n\n".join(filter(None, paragraphs))), metadata=metadata)


def num(value: float, digits: int = 3) -> str:
    """Format a number to a few significant digits.

    >>> num(0.03162), num(1500.0), num(0)
    ('0.0316', '1,500', '0')
    """
    rounded = float(f"{value:.{digits}g}")
    if rounded == 0 or 1e-2 <= abs(rounded) < 1e6 or not np.isfinite(rounded):
        return f"{rounded + 0.0:,g}".replace("-", "−").replace("inf", "∞")
    mantissa, exponent = f"{rounded:.{digits - 1}e}".split("e")
    return f"{mantissa.replace('-', '−')}×10{str(int(exponent)).translate(_SUPERSCRIPTS)}"


def with_interval(
    value: float, low: float, high: float, digits: int = 2, thin: bool = False
) -> str:
    """Format a value and its interval, with up to two more digits if its ends would be equal.

    A value that is `thin`, as in a sweep, rests on too few errors to have an interval.

    >>> with_interval(1.46, 1.31, 1.62), with_interval(0.0251, 0.0248, 0.0254)
    ('1.5 (1.3 to 1.6)', '0.0251 (0.0248 to 0.0254)')
    """
    if thin:
        return (
            f"{num(value, digits)} ({TOO_FEW_ERRORS})"
            if 0 < abs(value) < np.inf
            else TOO_FEW_ERRORS
        )
    distinct = (count for count in range(digits, digits + 3) if num(low, count) != num(high, count))
    digits = next(distinct, digits)
    return f"{num(value, digits)} ({num(low, digits)} to {num(high, digits)})"


def as_text(text: Any) -> str:
    """Escape a reader's text, such as a file's name, for use in Markdown."""
    line = " ".join(str(text).split())
    return re.sub(r"[\\`*_\[\]<>&$]", lambda match: f"&#{ord(match[0])};", line)


def badge(text: str, kind: str) -> str:
    """Return a coloured label, of the kind "good", "mixed", "bad" or "open"."""
    return f"{BADGE_TAGS[kind]}{as_text(text)}</span>"


def fold(summary: str, *paragraphs: str) -> str:
    """Return Markdown that stays folded under a line of plain text."""
    return "\n\n".join([f"<details><summary>{summary}</summary>", *paragraphs, "</details>"])


def format_cell(value: Any) -> str:
    """Format a number, Markdown or one row of a sweep for a table."""
    if isinstance(value, pd.Series):
        if value.upper_bound:
            return f"below {num(value.ber_high, 2)} ({TOO_FEW_ERRORS})"
        return with_interval(value.ber, value.ber_low, value.ber_high, thin=value.thin)
    if isinstance(value, int | np.integer) and not isinstance(value, bool):
        return f"{value:,}"
    return num(value) if isinstance(value, float) else str(value)


def tabulate(table: pd.DataFrame | list[dict[str, Any]]) -> str:
    """Format a table as Markdown."""
    table = pd.DataFrame(table)
    rows = [map(str, table.columns), ["---"] * table.shape[1]]
    rows += [map(format_cell, row) for row in table.itertuples(index=False)]
    escaped = [[cell.replace("|", "\\|") for cell in row] for row in rows]
    return "\n".join(f"| {' | '.join(row)} |" for row in escaped)


def make_anchor(reference: str) -> str:
    """Return the HTML id that a reference leads to.

    >>> make_anchor("(10)"), make_anchor("Figure 2.1")
    ('equation-10', 'figure-2-1')
    """
    return re.sub(r"\W", "-", re.sub(r"^\((.*)\)$", r"equation \1", reference)).lower()


def find_anchors(cells: list[Any]) -> set[str]:
    """Return the ids of the equations and figures in a notebook's cells or outputs."""
    text = json.dumps(cells)
    equations = {make_anchor(f"({tag})") for tag in re.findall(r"\\tag\{([^{}]*)\}", text)}
    return equations | set(re.findall(r'id=\\"(figure-[\d-]+)', text))


def split_references(
    text: str, get_target: Callable[[str], str | None], pattern: re.Pattern[str] = REFERENCE
) -> list[tuple[str, str | None]]:
    """Split `text` into pieces, each with the address that it links to, or with None.

    `get_target` takes the anchor of a match of `pattern`, and returns its address if it has one.

    >>> split_references("By (7) and (8).", {"equation-7": "#equation-7"}.get)
    [('By ', None), ('(7)', '#equation-7'), (' and (8).', None)]
    """
    pieces: list[tuple[str, str | None]] = []
    position = 0
    for match in pattern.finditer(text):
        if target := get_target(make_anchor(match[0])):
            pieces += [(text[position : match.start()], None), (match[0], target)]
            position = match.end()
    return [*pieces, (text[position:], None)]
