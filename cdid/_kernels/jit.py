"""Numba compilation, cached on disk where a directory is writable."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba import njit
from numba.core import config
from numba.misc.appdirs import AppDirs

from cdid._system import check_writable

_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
_SOURCE_DIGEST = hashlib.sha256(_SOURCES).hexdigest()[:8]

try:
    check_writable(Path(__file__).with_name("__pycache__"))
except OSError:
    # Numba falls back to the same directory, but on Windows its own write test never returns.
    _USER_CACHE_DIRECTORY = AppDirs("numba", appauthor=False).user_cache_dir
    config.CACHE_DIR = config.CACHE_DIR or _USER_CACHE_DIRECTORY  # type: ignore[attr-defined]


def compile_kernel(**options: Any) -> Callable[[Any], Any]:
    """Return a decorator that compiles with these Numba `options`.

    A kernel writes into arrays that it is given, since Ctrl-C can crash one that returns arrays.
    """
    options |= {"nogil": True, "no_cfunc_wrapper": True}

    def compile_function(function: Any) -> Any:
        # Numba checks only a kernel's own file. With this name, any edit here starts a new cache.
        function.__qualname__ += f"_{_SOURCE_DIGEST}"
        try:
            return njit(cache=True, **options)(function)
        except RuntimeError:  # no directory is writable, so each process compiles for itself
            return njit(**options)(function)

    return compile_function
