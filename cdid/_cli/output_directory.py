"""The output directory. A run writes to a staging directory, and publishes only when complete."""

import itertools
import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from cdid._system import check_writable, move_file, write_atomically
from cdid.book import catalog

_LOCK_TIMEOUT_SECONDS = 1


@contextmanager
def open_staging(directory: Path, chapter: str) -> Iterator[Path]:
    """Yield an empty directory that is locked for this run."""
    if directory.resolve() == catalog.BOOK_DIRECTORY.resolve():
        raise ValueError(f"{directory} holds the chapters themselves; choose another -o")
    staging = directory / ".cdid" / chapter
    try:
        check_writable(directory)  # or the run would fail only at its end
        staging.parent.mkdir(exist_ok=True)
        lock = FileLock(staging.with_suffix(".lock")).acquire(timeout=_LOCK_TIMEOUT_SECONDS)
    except Timeout:
        raise ValueError(f"another run of {chapter} uses {directory}; choose another -o") from None
    except OSError as error:
        raise ValueError(f"cannot write to {directory} ({error}); choose another -o") from None
    with lock:
        shutil.rmtree(staging, ignore_errors=True)  # what a killed run left
        staging.mkdir()
        try:
            yield staging
        finally:
            shutil.rmtree(staging, ignore_errors=True)


def write_copies(
    directory: Path, values: dict[str, Any], files: dict[str, list[str]]
) -> dict[str, str]:
    """Write the copies that the chapter reads in place of the originals, and return their paths."""
    paths = {}
    for name, lines in files.items():
        content = "\n".join([*lines, ""]).encode()
        digest = catalog.compute_digest(content)
        path = directory / "channels" / digest / f"{Path(values[name]).stem}.csv"
        if not path.exists():
            write_atomically(path, content)
        elif path.read_bytes() != content:
            raise ValueError(f"{path}, the copy of {name}, was edited; move it away")
        paths[name] = str(path)
    return paths


def _find_unused_path(parent: Path, chapter: str) -> Path:
    candidates = (parent / f"{chapter}-{number}" for number in itertools.count(1))
    return next(path for path in candidates if not path.exists())


def _move_all_or_none(moves: list[tuple[Path, Path]]) -> None:
    completed = []
    try:
        for source, target in moves:
            move_file(source, target)
            completed.append((source, target))
    except OSError:
        for source, target in reversed(completed):
            move_file(target, source)
        raise


def publish(
    staging: Path, directory: Path, record: dict[str, Any]
) -> tuple[list[str], Path | None]:
    """Move the results into `directory`. Return their names, and the archive of earlier files."""
    chapter = record["chapter"]
    record_name = f"{chapter}.record.json"
    names = sorted(path.name for path in staging.iterdir())
    text = json.dumps(record | {"files": names}, indent=2) + "\n"
    (staging / record_name).write_text(text, encoding="utf-8")
    names.append(record_name)

    earlier = {name for name in names if os.path.lexists(directory / name)}
    with suppress(OSError, ValueError, KeyError, TypeError):  # there may be no readable record
        recorded = json.loads((directory / record_name).read_bytes())["files"]
        earlier |= {path.name for path in directory.iterdir()}.intersection(recorded)
    archive = _find_unused_path(directory / "earlier", chapter)
    if earlier:
        archive.mkdir(parents=True)
    # Records move last, so that the next run can finish a move that was cut short.
    ordered = sorted(earlier, key=lambda name: (name == record_name, name))
    moves = [(directory / name, archive / name) for name in ordered]
    moves += [(staging / name, directory / name) for name in names]
    try:
        _move_all_or_none(moves)
    except OSError as error:
        fallback = shutil.copytree(staging, _find_unused_path(directory / "new", chapter))
        with suppress(OSError):
            archive.rmdir()
        message = (
            f"cannot move {error.filename}: {error.strerror}. If a program such as Excel has it "
            f"open, close it before the next run. This run's results are in {fallback}."
        )
        if archive.exists():
            message += f" Some files could not be moved back: see also {directory} and {archive}."
        raise OSError(message) from None
    return names, archive if earlier else None
