"""The one way in which a file is replaced."""

import os

import pytest

from cdid import _system


@pytest.mark.parametrize("error_type", [KeyboardInterrupt, OSError])
def test_a_write_that_is_stopped_leaves_the_old_file_and_nothing_else(
    error_type, tmp_path, monkeypatch
):
    file = tmp_path / "new directory" / "counts.json"
    _system.write_atomically(file, b"old")

    def raise_error(_):
        raise error_type

    monkeypatch.setattr(os, "fsync", raise_error)
    with pytest.raises(error_type):
        _system.write_atomically(file, b"new")
    assert [path.read_bytes() for path in file.parent.iterdir()] == [b"old"]
