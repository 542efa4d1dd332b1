"""``--set detectors=module:function``, which no file may do for the user."""

import json
import sys
from pathlib import Path

import pandas as pd
import pytest

import cdid
from cdid._cli.main import main
from cdid.book.links import CUSTOM_DETECTORS
from cdid.sweep.bounds import DETECTORS_AND_BOUNDS

MODULE = """import pathlib
pathlib.Path("imported").touch()
SIZE = 3
def as_received(frames):
    return {sign}frames.y
"""


@pytest.fixture(autouse=True)
def user_module(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("mine.py").write_text(MODULE.format(sign=""))
    yield
    sys.modules.pop("mine", None)
    CUSTOM_DETECTORS.clear()


def test_it_runs_and_runs_afresh_after_an_edit(toy):
    command = ["run", "toy", "--set=detectors=mine:as_received,mfb", "-o", "out"]

    def assert_gives(detector):
        expected = cdid.ber_sweep(
            cdid.OTFS(), cdid.Rayleigh(), detector, 8, 1, 7, None, workers=1, progress=False
        )
        found = pd.read_csv("out/toy.csv", index_col="detector")
        assert list(found.index) == ["mine:as_received", "mfb"]
        assert found.bit_errors.iloc[0] == expected.bit_errors.item()

    assert main([*command, "--set=max_frames=7"]) == 0
    assert_gives(lambda frames: frames.y)
    assert "mine:as_received" not in DETECTORS_AND_BOUNDS
    Path("mine.py").write_text(MODULE.format(sign="-"))
    assert main([*command, "-f", "out/toy.record.json"]) == 0
    assert_gives(lambda frames: -frames.y)


RECORD = {"format": "cdid-record", "version": 2, "chapter": "ber", "versions": {}}


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ({"detectors": ["mfb", "mine:as_received"]}, []),
        ({"integer_detectors": "mine:as_received"}, ["--set=detectors=mine:SIZE"]),
        (RECORD | {"parameters": {"detectors": ["mine:as_received"]}}, []),
    ],
)
def test_a_file_may_not_name_code(capsys, content, options):
    Path("p.json").write_text(json.dumps(content))
    assert main(["run", "ber", "-f", "p.json", *options, "-o", "out"]) == 1
    assert "p.json names code to import, 'mine:as_received'" in capsys.readouterr().err
    assert not Path("imported").exists()


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("mien:as_received", "No module named 'mien'"),
        ("mine:as_recieved", "has no attribute 'as_recieved'"),
        ("./mine.py:as_received", "The form is MODULE:FUNCTION"),
        ("mine:SIZE", "must be a function, got 3"),
        ("broken:f", "'(' was never closed (broken.py, line 1)"),
    ],
)
def test_a_wrong_name_is_refused_in_one_line(capsys, name, message):
    Path("broken.py").write_text("def f(")
    assert main(["run", "your_link", f"--set=detectors={name}", "-o", "out"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not Path("out").exists()


def test_an_installed_module_comes_before_a_file(capsys):
    Path("json.py").write_text("def f(frames): return frames.y")
    assert main(["run", "your_link", "--set=detectors=json:f", "-o", "out"]) == 1
    assert "'json' has no attribute 'f'. The form is" in capsys.readouterr().err
