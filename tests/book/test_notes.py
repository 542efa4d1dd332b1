"""Checks on the text, warnings and invalid parameters, as a reader and the tests meet them."""

import pytest
from nbclient import NotebookClient
from nbformat.v4 import new_code_cell, new_notebook
from toy_chapter import capture_page, start

import cdid
from cdid import book
from cdid.book import catalog, notes


@pytest.mark.parametrize(
    ("value", "printed"),
    [
        (0.00666, "6.6e-3"),
        (1.86, "1.8"),
        (1499, "1,500"),
        (float("nan"), "1"),
        ([0.3, 0.5], ["0.3", "0.4"]),
        ([0.3], ["0.3", "0.4"]),
        ([0.3, 0.3], "0.3"),
        ([], ["0.3"]),
        ([], []),
    ],
)
def test_a_wrong_number_is_an_error_here_and_a_note_for_a_reader(value, printed, monkeypatch):
    with pytest.raises(AssertionError, match="the text says"):
        book.pin(value, printed)
    monkeypatch.delenv(notes.STRICT_VARIABLE)
    monkeypatch.setattr(notes, "displayed_messages", [])
    book.pin(0.00657, "6.6e-3")
    book.pin(value, printed)
    (message,) = notes.displayed_messages
    assert "the text says" in message


def test_only_a_failed_assertion_in_a_check_becomes_a_note(toy, monkeypatch):
    def fail():
        raise AssertionError("1 is not 2")

    start(seed=1).check(fail)
    with pytest.raises(AssertionError):
        start().check(fail)
    monkeypatch.delenv(notes.STRICT_VARIABLE)
    with capture_page() as page:
        start().check(fail)
    assert "differs from the book's text: 1 is not 2" in page.blockquote.text
    with pytest.raises(NameError):
        start().check(lambda: undefined_name)  # noqa: F821


def test_a_notebook_shows_short_errors_and_each_warning_of_the_package_once():
    start_call = f"chapter = book.start('intro', globals(), {cdid.__version__!r})"
    sources = [
        "import warnings\nfrom cdid import book\nfrom cdid._validation import warn\n"
        f"original = warnings.showwarning\n{catalog.read_config('intro').cell}",
        f"M = 0\n{start_call}",
        f"M = 32\n{start_call}\nwarn('first')",
        "warn('first'); warn('second'); warnings.warn('not ours')",
        f"{start_call}\nwarn('second')\nassert warnings.showwarning is original",
    ]
    notebook = new_notebook(cells=list(map(new_code_cell, sources)))
    NotebookClient(notebook, allow_errors=True).execute()
    _, (error,), (first,), (second, other), (repeated,) = (c.outputs for c in notebook.cells)
    (line,) = error.traceback
    assert line.startswith("Invalid parameters: M must be")
    texts = [output.data["text/markdown"] for output in (first, second, repeated)]
    assert texts == ["> **Note:** first", "> **Note:** second", "> **Note:** second"]
    assert "UserWarning: not ours" in other.text
