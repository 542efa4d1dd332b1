"""How results move into the output directory, also while Windows has a file locked."""

import errno
import time
from pathlib import Path

import pytest

from cdid._cli import output_directory

TABLES = ["toy-a.csv", "toy-b.csv", "toy.csv"]


def publish(out, text):
    with output_directory.open_staging(out, "toy") as staging:
        for name in TABLES:
            (staging / name).write_text(text)
        output_directory.publish(staging, out, {"chapter": "toy", "text": text})


def read_files(directory):
    return {path.name: path.read_text() for path in directory.iterdir() if path.is_file()}


@pytest.fixture
def locks(monkeypatch):
    """For each file, how many more attempts to rename it will fail."""
    locks, replace = {}, Path.replace

    def replace_unless_locked(source, target):
        if locks.get(source):
            locks[source] -= 1
            raise PermissionError(errno.EACCES, "It is used by another process", str(source))
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", replace_unless_locked)
    monkeypatch.setattr(time, "sleep", lambda _: None)
    return locks


def test_each_earlier_run_keeps_its_own_directory(tmp_path):
    for text in "123":
        publish(tmp_path, text)
    found = [
        tmp_path / directory / "toy.csv" for directory in ["earlier/toy-1", "earlier/toy-2", "."]
    ]
    assert [path.read_text() for path in found] == ["1", "2", "3"]


def test_a_brief_lock_is_waited_out(tmp_path, locks):
    publish(tmp_path, "old")
    locks[tmp_path / "toy-b.csv"] = 3
    publish(tmp_path, "new")
    assert (tmp_path / "toy-b.csv").read_text() == "new"
    assert (tmp_path / "earlier/toy-1/toy-b.csv").read_text() == "old"


@pytest.mark.parametrize("locked", ["toy-b.csv", "toy.record.json", ".cdid/toy/toy-b.csv"])
def test_a_lasting_lock_leaves_both_runs_whole_and_is_named(tmp_path, locks, locked):
    out, unlocked = tmp_path / "out", tmp_path / "unlocked"
    publish(unlocked, "new")
    publish(out, "old")
    before = read_files(out)
    locks[out / locked] = 1000
    with pytest.raises(OSError, match="close it") as refusal:
        publish(out, "new")
    assert str(out / locked) in str(refusal.value)
    assert str(refusal.value).endswith(f"are in {out / 'new' / 'toy-1'}.")
    assert read_files(out) == before
    assert read_files(out / "new/toy-1") == read_files(unlocked)
    assert not list(out.glob("earlier/*"))


def test_nothing_is_lost_if_a_file_cannot_move_back_either(tmp_path, locks):
    publish(tmp_path, "old")
    locks[tmp_path / "toy-b.csv"] = locks[tmp_path / "earlier/toy-1/toy-a.csv"] = 1000
    with pytest.raises(OSError, match=r"could not be moved back.*toy-1"):
        publish(tmp_path, "new")
    texts = sorted(path.read_text() for path in tmp_path.rglob("*.csv"))
    assert texts == ["new"] * 3 + ["old"] * 3
