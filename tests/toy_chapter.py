"""A chapter that runs in a moment, for the tests of `cdid.book` and of the command."""

from contextlib import contextmanager
from pathlib import Path

import nbformat
import yaml
from bs4 import BeautifulSoup
from IPython.core.interactiveshell import InteractiveShell
from IPython.utils.capture import capture_output
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output

import cdid
from cdid import book
from cdid._cli.report import render_page
from cdid.book import catalog

PARAMETERS = """\
# A comment.
M = 8  # delay bins
N = 4  # Doppler bins
cp_length = 3  # the prefix
gains = [0.5, 0.5, 0.5, 0.5]  # of the paths
delays = [0, 1, 3, 1]  # in samples
dopplers = None  # in bins
channel_file = None  # the reader's paths
detectors = ["mfb"]  # to compare
exact = False  # dense matrices
snr_db = [4]  # the SNRs
zoom = 1.5  # a number that the package does not know
max_frames = 6  # over 6, the notebook runs a sweep
min_frames = 5  # the minimum depth
precision = None  # no early stop
same_frames = False  # a flag
fresh = False  # use no stored result
parts = None  # of a deep run
seed = 0  # 13 fails, and 14 ends the kernel
workers = 1  # local processes
checkpoint = None  # a directory
progress = False  # show progress bars
output_dir = None  # for the results"""
CONFIG = {
    "cell": PARAMETERS,
    "varies": ["snr_db", "max_frames"],
    "sample": {"max_frames": 4},
    "answer": {"Gap": "1.8", "Gone": "0"},
}

CODE = """\
import os, pathlib, sys
from tqdm import tqdm

out = pathlib.Path(output_dir)
(out / f"toy-seed{seed}.csv").write_text(str(seed))
(out / "toy.csv").write_text(pathlib.Path(channel_file).read_text() if channel_file else str(seed))
if seed == 13:
    raise ValueError("seed 13 is unlucky")
if seed == 14:
    os._exit(1)
list(tqdm(range(3), unit="step", disable=not progress))

import cdid
from cdid.book import budget, links

link = cdid.OTFS(), cdid.Rayleigh()
print(sys.executable, cdid.__file__, budget.allocate_frames(*link, "type1", 0.3, {}))
if max_frames > 6:
    table = cdid.ber_sweep(
        *link, [links.get_detectors()[name] for name in detectors], 8, 1, max_frames, None, seed,
        workers, checkpoint=f"{checkpoint}/sweep.json", progress=progress,
    )
    table.to_csv(out / "toy.csv", index=False)"""


def install(directory, monkeypatch):
    """Make "toy" the book's only chapter, in `directory`/chapters, and change to `directory`."""
    cells = [
        new_markdown_cell("# A toy\n\nIt has $x^2$."),
        new_code_cell(PARAMETERS, metadata={"tags": ["parameters"]}),
        new_code_cell(CODE),
    ]
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    monkeypatch.chdir(directory)
    Path("chapters/parameters").mkdir(parents=True)
    Path("chapters/parameters/toy.yml").write_text(yaml.safe_dump(CONFIG))
    nbformat.write(new_notebook(cells=cells, metadata={"kernelspec": kernel}), "chapters/toy.ipynb")
    monkeypatch.setattr(catalog, "BOOK_DIRECTORY", directory / "chapters")
    monkeypatch.setattr(catalog, "CHAPTERS", ("toy",))


def start(**changes):
    return book.start("toy", catalog.get_default_parameters("toy") | changes, cdid.__version__)


@contextmanager
def capture_page():
    """Yield a document that is filled, at the end, with the page of what the block displayed."""
    page = BeautifulSoup("", "html.parser")
    InteractiveShell.instance()  # without one, `display` only prints
    try:
        with capture_output() as captured:
            yield page
    finally:
        InteractiveShell.clear_instance()
    outputs = [
        new_output("display_data", output.data, metadata=output.metadata or {})
        for output in captured.outputs
    ]
    cells = [new_markdown_cell("Some prose."), new_code_cell("some_code", outputs=outputs)]
    page.append(
        BeautifulSoup(render_page(new_notebook(cells=cells), "A <toy>"), "html.parser").body
    )
