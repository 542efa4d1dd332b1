"""Notes to the reader: changed parameters, the package's warnings, and checks on the text."""

import os
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from decimal import Decimal
from typing import Any

import numpy as np
from IPython.core.getipython import get_ipython
from IPython.display import HTML, display

from cdid._validation import CdidWarning
from cdid.book import markdown

STRICT_VARIABLE = "CDID_STRICT"  # the environment variable that makes a failed check an error
displayed_messages: list[str] = []  # the notes of this run
_cell_scope = ExitStack()  # open while a notebook's cell runs


def make_report_metadata(section: str = "result") -> dict[str, Any]:
    """Return the metadata that puts an output into a section of a changed run's report."""
    return {"cdid": {"report": section}}


def show_banner(html: str) -> None:
    """Say why this is not the run that the chapter's text describes."""
    html += " The chapter's text describes the book's run, not this one."
    display(HTML(f'<p class="cdid-changed">{html}</p>'), metadata=make_report_metadata("banner"))


def show_note(message: object) -> None:
    """Show plain text, once in a run."""
    if str(message) not in displayed_messages:
        displayed_messages.append(str(message))
        markdown.say(f"> **Note:** {markdown.as_text(message)}", metadata=make_report_metadata())


@contextmanager
def convert_warnings() -> Iterator[None]:
    """Show each `CdidWarning` of the block as a note, and any other warning as usual."""
    try:
        with warnings.catch_warnings(record=True, action="always", category=CdidWarning) as caught:
            yield
    finally:
        for entry in caught:
            if issubclass(entry.category, CdidWarning):
                show_note(entry.message)
            else:
                warnings.showwarning(entry.message, entry.category, entry.filename, entry.lineno)


def _open_cell_scope(*_: object) -> None:
    _cell_scope.close()
    _cell_scope.enter_context(convert_warnings())


def _close_cell_scope(*_: object) -> None:
    _cell_scope.close()


def start_notes() -> None:
    """Start a run. In a notebook, `convert_warnings` covers this cell and each later one."""
    displayed_messages.clear()
    if (shell := get_ipython()) and hasattr(shell, "kernel"):
        shell.events.register("pre_run_cell", _open_cell_scope)
        shell.events.register("post_run_cell", _close_cell_scope)
        _open_cell_scope()


@contextmanager
def convert_failed_check() -> Iterator[None]:
    """Show an AssertionError as a note, unless CDID_STRICT is set."""
    try:
        yield
    except AssertionError as error:
        if os.environ.get(STRICT_VARIABLE):
            raise
        show_note(f"This run differs from the book's text: {str(error) or 'a statement fails'}.")


@convert_failed_check()
def pin(value: Any, printed: str | list[str]) -> None:
    """Check that `value` rounds to the number that the text prints, or each of a list to its own.

    >>> pin(0.00657, "6.6e-3")
    >>> pin([0.31, 1498], ["0.3", "1,498"])
    """
    values = np.ravel(value)
    texts = [printed] if isinstance(printed, str) else printed
    if len(values) != len(texts) or not texts:
        raise AssertionError(f"the text says {printed}, but the run has {len(values)} values")
    for actual, text in zip(values, texts, strict=True):
        expected = Decimal(text.replace(",", ""))
        half_step = 0.5 * 10.0 ** int(expected.as_tuple().exponent)
        if not abs(actual - float(expected)) <= half_step * (1 + 1e-9):
            raise AssertionError(f"the text says {text}, but the run gives {actual:.6g}")
