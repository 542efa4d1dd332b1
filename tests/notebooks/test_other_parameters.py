"""Every chapter on another link: an odd small frame, 16-QAM, one path and no Doppler.

A chapter repeats the last release's record for that link, and must write the released tables.
"""

import json
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import nbformat
import pandas as pd
import pytest
from bs4 import BeautifulSoup
from release.chapters import LINK, OTHER

from cdid._cli.main import main
from cdid.book import catalog

RELEASES = Path(__file__).parents[1] / "release"
FIRST_COLUMNS = json.loads((RELEASES / "9f590b3/columns.json").read_bytes())
DEFAULT_LINK_TEXT = r"32 × 16|128 × 32|500 km/h|\((?:high|low) Doppler\)|\bat 1[156] dB"
# Fixed examples, which a changed run must not write.
EXAMPLES = {"intro-ber", "convergence-damping", "optimum-16qam", "optimum-closing"}
EXAMPLES |= {"coding-ldpc", "coding-ofdm"}
REPLACED_TABLES = {"intro-lock-in", "detectors-halves", "paper_figures-states", "ber-solvers"}
REPLACED_TABLES |= {"claims-readings"}
RENAMED_LABELS = {"yardstick": "reference", "honest": "type1-rescaled"}
RENAMED_LABELS |= {"the estimator's": "the FDE's"}
# For each table, the columns and the query for the rows whose values were corrected.
CHANGED_COLUMNS = {
    "theory-links": ["low", "high"],  # a paired ratio's interval is wider with few errors
    "your_link": ["setting"],
    "your_link-ber": ["setting"],
    "your_detector-all": ["ms"],  # a timing
}
CHANGED_ROWS = {
    "paper_figures": "detector == 'mfb-nominal'",
    "your_link-changes": "setting == 'the rrc pulse'",
}


def find_missing_rows(expected, actual):
    """Return the rows of `expected` that `actual` lacks. It may have more rows and columns."""
    rows = actual[list(expected)].to_numpy().tolist()
    tolerances = {"rel": 1e-5, "abs": 1e-9, "nan_ok": True}
    return [
        row
        for row in expected.to_numpy().tolist()
        if [pytest.approx(v, **tolerances) if isinstance(v, float) else v for v in row] not in rows
    ]


def find_phrases(cells):
    """Return each run of at least seven plain words in the chapter's paragraphs."""
    prose = "\n".join(cell.source for cell in cells[1:] if cell.cell_type == "markdown")
    prose = re.sub(r"(?m)^#.*", "", prose)  # a heading may also be the label of a table's row
    return re.findall(r"[A-Za-z]+(?: [a-z]+){6,}", prose)


@pytest.fixture(scope="module")
def release_directory(tmp_path_factory):
    directory = tmp_path_factory.mktemp("release")
    with zipfile.ZipFile(RELEASES / "514f811/runs.zip") as runs:
        runs.extractall(directory)
    return directory


@pytest.fixture(scope="module", params=catalog.CHAPTERS)
def chapter(request):
    return request.param


@pytest.fixture(scope="module")
def output_directory(chapter, release_directory, tmp_path_factory):
    record = release_directory / chapter / f"{chapter}.record.json"
    names = OTHER.keys() & catalog.parse_declarations(chapter)
    options = []
    if record.exists():
        options, names = ["-f", str(record)], names & {"workers"}
    options += [f"--set={name}={OTHER[name]}" for name in sorted(names)]
    directory = tmp_path_factory.mktemp(chapter)
    assert main(["run", chapter, *options, "-o", str(directory)]) == 0
    return directory


def test_a_rerun_keeps_the_released_tables(chapter, release_directory, output_directory):
    main_table = pd.read_csv(output_directory / f"{chapter}.csv")
    assert len(main_table) > 0
    assert set(FIRST_COLUMNS.get(chapter, "").split()) <= set(main_table)
    assert not EXAMPLES & {path.stem for path in output_directory.iterdir()}
    for path in release_directory.glob(f"{chapter}/*.csv"):
        if path.stem in EXAMPLES | REPLACED_TABLES:
            continue
        expected = pd.read_csv(path).replace(RENAMED_LABELS)
        actual = pd.read_csv(output_directory / path.name)
        assert set(expected) <= set(actual), path.name
        if query := CHANGED_ROWS.get(path.stem):
            expected = expected.query(f"not ({query})")
        if chapter != "claims":  # its rows are worded and judged by another rule
            expected = expected.drop(columns=CHANGED_COLUMNS.get(path.stem, []))
            assert not find_missing_rows(expected, actual), path.name


def test_a_report_has_its_own_results_and_no_prose_from_its_chapter(chapter, output_directory):
    cells = nbformat.read(output_directory / f"{chapter}.ipynb", 4).cells
    assert not [o.text for c in cells for o in c.get("outputs", []) if o.get("name") == "stderr"]
    page = BeautifulSoup((output_directory / f"{chapter}.html").read_bytes(), "html.parser").body
    assert page.select_one("h1 + p").text.startswith("This run has")
    assert "M=9" in page.p.text and "--set M=9" in page.figure.text
    assert "The answer." in page.text and not page.select("h2, pre")
    page.p.extract()  # it gives the book's values
    assert not re.findall(rf".*(?:{DEFAULT_LINK_TEXT}|\b[Nn]a[Nn]\b).*", page.text)
    assert len(find_phrases(cells)) > 10
    assert not [phrase for phrase in find_phrases(cells) if phrase in page.text]
    assert list(output_directory.glob(f"{chapter}*.pdf"))


def test_a_lost_or_changed_row_is_found():
    table = pd.DataFrame({"detector": ["a", "b"], "ber": [0.1, 0.2]})
    assert find_missing_rows(table, table[::-1].assign(fer=1)) == []
    assert find_missing_rows(table, table[:1]) == [["b", 0.2]]
    assert find_missing_rows(table, table.assign(ber=[0.1001, 0.2])) == [["a", 0.1]]


def run_papermill(directory, chapter, **values):
    command = [sys.executable, "-m", "papermill", catalog.get_notebook_path(chapter), "out.ipynb"]
    options = [str(word) for pair in values.items() for word in ("-p", *pair)]
    return subprocess.run([*command, *options], cwd=directory, capture_output=True, text=True)


def test_papermill_runs_your_link_without_its_side_studies(tmp_path):
    values = {"speed_kmh": 30, "detectors": "lmmse", "snr_db": 9, "max_frames": 2, "workers": 1}
    run = run_papermill(tmp_path, "your_link", **LINK, **values, side_studies=False, output_dir=".")
    assert run.returncode == 0, run.stderr
    assert {path.stem for path in tmp_path.glob("*.csv")} == {"your_link", "your_link-ber"}
    assert pd.read_csv(tmp_path / "your_link.csv")[["M", "setting"]].values.tolist() == [[9, 30]]


def test_papermill_stops_at_a_misspelled_name(tmp_path):
    run = run_papermill(tmp_path, "intro", doplers=2)
    assert run.returncode == 1
    assert "Did you mean 'dopplers'?" in run.stderr


def test_pilots_refuses_a_doppler_that_its_frame_cannot_resolve(tmp_path, capsys):
    assert main(["run", "pilots", "--set=M=16", "--set=N=8", "-o", str(tmp_path / "out")]) != 0
    assert "needs max_doppler <= 4 (about N/2)" in capsys.readouterr().err
    assert not list(tmp_path.rglob("*.csv"))
