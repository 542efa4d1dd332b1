"""File operations that are also safe on Windows, and the limit on BLAS threads."""

import os
import time
from contextlib import AbstractContextManager
from functools import cache
from pathlib import Path

from threadpoolctl import ThreadpoolController

_RETRY_DELAYS = (0.05, 0.1, 0.2, 0.4, 0.8, 1.6)  # in seconds
_get_thread_controller = cache(ThreadpoolController)  # finding the libraries takes milliseconds


def move_file(source: Path, target: Path) -> None:
    """Rename `source`, with retries: Windows refuses while another program has the file open."""
    for delay in _RETRY_DELAYS:
        try:
            source.replace(target)
            return
        except PermissionError:
            time.sleep(delay)
    source.replace(target)


def write_atomically(path: Path, content: bytes) -> None:
    """Replace the file at `path`, so that a crash leaves either its old or its new content."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary_path = path.with_name(f"{path.name}.{os.getpid()}.partial")
    try:
        with temporary_path.open("wb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        move_file(temporary_path, path)
    finally:
        temporary_path.unlink(missing_ok=True)


def check_writable(directory: Path) -> None:
    """Raise an OSError unless a file can be created in `directory`.

    On Windows, `os.access` ignores a directory's permissions, and `tempfile`, which relies on it,
    retries for hours.
    """
    directory.mkdir(parents=True, exist_ok=True)
    probe = directory / f".{os.urandom(8).hex()}.probe"
    probe.touch()
    probe.unlink()


def limit_blas_threads() -> AbstractContextManager[object]:
    """Limit BLAS to one thread. The matrices are small, and worker processes share the cores."""
    return _get_thread_controller().limit(limits=1, user_api="blas")
