"""``make sweeps`` and ``make refresh`` in a copy of the checkout."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
import yaml
from browsing import ROOT

import cdid
from cdid.book import results


@pytest.fixture(autouse=True)
def checkout(tmp_path, monkeypatch):
    for directory in ("cdid", "book"):
        shutil.copytree(ROOT / directory, tmp_path / directory)
    for name in ("Makefile", "_toc.yml"):
        shutil.copy(ROOT / name, tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.delenv("CDID_STRICT")  # make must set it


def make(*arguments):
    environment = ["--assume-old=.venv/.ready", f"BIN={Path(sys.executable).parent}"]
    return subprocess.run(["make", *arguments, *environment], capture_output=True, text=True)


def test_make_sweeps_stores_a_run_that_ignores_the_saved_parameters():
    Path("book/sweeps/bias.yml").write_text("fresh: true\nframes: 2\ntrials: 3")
    Path("book/results/bias.sample.csv").unlink()

    notebook = nbformat.read("book/bias.ipynb", 4)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    last = next(index for index, cell in enumerate(code) if "chapter.results(" in cell.source)
    notebook.cells = [notebook.cells[0], *code[: last + 1]]
    notebook.cells[1].source += "\nsnr_db=8\ngains = [1/2, 1/2,"
    nbformat.write(notebook, "book/bias.ipynb")

    process = make("sweeps", "CHAPTERS=bias", "WORKERS=2")
    assert process.returncode == 0, process.stderr

    record = json.loads(Path("book/results/bias.record.json").read_bytes())
    assert (record["parameters"]["snr_db"], record["parameters"]["trials"]) == (15, 3)
    assert set(results.read_csv(Path("book/results/bias.csv")).frames) == {6}
    assert results.is_stored_sample(
        results.read_csv(Path("book/results/bias.sample.csv")), "bias", ""
    )


def test_make_sweeps_notices_any_change_that_could_alter_a_table():
    stamp = Path("_build/sweeps/bias.stored")
    stamp.parent.mkdir(parents=True)
    stamp.touch()

    def is_outdated_by(file):
        mtime = Path(file).stat().st_mtime
        os.utime(file, (mtime, stamp.stat().st_mtime + 10))
        outdated = make("--question", str(stamp)).returncode == 1
        os.utime(file, (mtime, mtime))
        return outdated

    assert not is_outdated_by("book/parameters/ber.yml")
    assert is_outdated_by("book/parameters/bias.yml")
    assert is_outdated_by("cdid/detectors/lmmse/banded.py")
    assert is_outdated_by("cdid/link/tap_profiles.csv")
    assert is_outdated_by("cdid/_validation.py")


def write_bias(code):
    """That chapter with another seed, and with this code for all its cells."""
    notebook = nbformat.read("book/bias.ipynb", 4)
    (cell,) = [cell for cell in notebook.cells if "parameters" in cell.metadata.get("tags", [])]
    cell.source = cell.source.replace("seed = 0", "seed = 7")
    start_call = (
        f"from cdid import book\nchapter = book.start('bias', globals(), {cdid.__version__!r})"
    )
    notebook.cells = [cell, *map(nbformat.v4.new_code_cell, [start_call, code])]
    nbformat.write(notebook, "book/bias.ipynb")
    return cell.source


def test_make_refresh_stores_the_parameters_the_answer_and_the_outputs():
    config = Path("book/parameters/bias.yml")
    before = yaml.safe_load(config.read_bytes())
    cell = write_bias("chapter.answer({'Seed: ours': seed}, 'A caption.')")
    process = make("refresh", "CHAPTERS=bias")
    assert process.returncode == 0, process.stderr
    assert yaml.safe_load(config.read_bytes()) == before | {
        "cell": cell,
        "answer": {"Seed: ours": "7"},
    }
    cells = nbformat.read("book/bias.ipynb", 4).cells
    assert [len(cell.outputs) for cell in cells] == [0, 0, 1]


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("if chapter.is_default:\n    book.pin(seed, '0')", "the text says 0, but the run gives 7"),
        (
            "chapter.results(lambda chapter: book.stored_sample('claims'))",
            "Run `make sweeps` first",
        ),
    ],
)
def test_make_refresh_keeps_the_notebook_if_a_check_fails_or_cannot_run(code, message):
    write_bias(code)
    before = Path("book/bias.ipynb").read_bytes()
    process = make("refresh", "CHAPTERS=bias")
    assert process.returncode != 0
    assert message in process.stderr
    assert Path("book/bias.ipynb").read_bytes() == before
