"""``make refresh``: run chapters, and store their outputs and the copies in parameters/."""

import sys
import textwrap
from typing import Any

import nbformat
import yaml
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError

from cdid._system import write_atomically
from cdid.book import catalog


def update_config(chapter: str, cell: str, answer: dict[str, str]) -> None:
    """Rewrite the chapter's file from `cell` on. The keys above that are the author's."""
    file = catalog.BOOK_DIRECTORY / "parameters" / f"{chapter}.yml"
    above = file.read_text(encoding="utf-8").partition("cell: |-")[0] if file.exists() else ""
    text = f"{above}cell: |-\n{textwrap.indent(cell, '  ')}\n"
    if answer:
        text += yaml.safe_dump({"answer": answer}, allow_unicode=True, sort_keys=False, width=200)
    if not file.exists() or file.read_bytes() != text.encode():  # or `make sweeps` would start over
        write_atomically(file, text.encode())


def get_answer(notebook: Any) -> dict[str, str]:
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    entries = [output.get("metadata", {}).get("cdid", {}) for output in outputs]
    return next((dict(entry["answer"]) for entry in entries if "answer" in entry), {})


def refresh_chapter(chapter: str) -> None:
    notebook = nbformat.read(catalog.get_notebook_path(chapter), as_version=4)
    (cell,) = catalog.read_cell_sources(chapter, "parameters")
    update_config(chapter, cell, get_answer(notebook))
    NotebookClient(
        notebook,
        record_timing=False,
        coalesce_streams=True,
        store_widget_state=False,
        resources={"metadata": {"path": catalog.BOOK_DIRECTORY}},
    ).execute()
    if "cdid-changed" in nbformat.writes(notebook):
        sys.exit(f"The code no longer gives {chapter}'s stored results. Run `make sweeps` first.")
    notebook.metadata.language_info = {"name": "python", "pygments_lexer": "ipython3"}
    update_config(chapter, cell, get_answer(notebook))
    write_atomically(catalog.get_notebook_path(chapter), f"{nbformat.writes(notebook)}\n".encode())


if __name__ == "__main__":
    for name in sys.argv[1:] or catalog.CHAPTERS:
        if name not in catalog.CHAPTERS:
            sys.exit(f"There is no chapter {name}. The chapters are {', '.join(catalog.CHAPTERS)}.")
        try:
            refresh_chapter(name)
        except CellExecutionError as error:
            sys.exit(f"{error}\n{name} keeps its earlier outputs.")
        print(f"Refreshed {name}")
