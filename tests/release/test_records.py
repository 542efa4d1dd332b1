"""The records of earlier releases repeat on today's chapters."""

import json
import zipfile
from pathlib import Path

import nbformat
import pandas as pd
import pytest

from cdid._cli import execute
from cdid._cli.main import main
from cdid.book import catalog

RELEASES = Path(__file__).parent


@pytest.mark.parametrize("chapter", ["bias", "ber", "your_link"])
def test_a_version_1_record_gives_the_counts_that_it_gave(chapter, tmp_path):
    record = RELEASES / "9f590b3" / f"{chapter}.record.json"
    options = {"ber": ["workers=1"], "your_link": ["workers=1", "side_studies=no"]}.get(chapter, [])
    assignments = [f"--set={option}" for option in options]
    assert main(["run", chapter, "-f", str(record), *assignments, "-o", str(tmp_path)]) == 0
    expected = pd.read_csv(record.with_name(f"{chapter}.csv"))
    if chapter == "your_link":  # its side studies now have tables of their own
        expected = expected[expected.study == "link"].drop(columns="setting")
    actual = pd.read_csv(tmp_path / f"{chapter}.csv")[list(expected)]
    pd.testing.assert_frame_equal(actual, expected, check_dtype=False, rtol=1e-6)


@pytest.mark.parametrize("release", ["5519903", "8a035d4", "514f811"])
def test_every_later_record_passes_its_parameters_on(release, tmp_path, monkeypatch):
    monkeypatch.setattr(execute, "execute_chapter", lambda *_: (nbformat.v4.new_notebook(), {}))
    with zipfile.ZipFile(RELEASES / release / "runs.zip") as runs:
        names = [name for name in runs.namelist() if name.endswith(".record.json")]
        paths = [Path(runs.extract(name, tmp_path)) for name in names]
    assert len(paths) > 10
    for path in paths:
        released = json.loads(path.read_bytes())
        chapter, expected = released["chapter"], released["parameters"]
        if "exact" in catalog.parse_declarations(chapter):
            expected.setdefault("exact", True)  # before that parameter, Type-II was dense
        assert main(["run", chapter, "-f", str(path), "-o", str(tmp_path / "out")]) == 0
        repeated = json.loads((tmp_path / "out" / path.name).read_bytes())
        assert repeated["parameters"].items() >= expected.items()
