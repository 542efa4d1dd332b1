"""Detectors that are named as ``module:function``.

Only names from the command line reach `register`. A chapter imports nothing for itself, so no
parameter file or record can make it run code.
"""

import hashlib
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

lazy from cdid.book.links import CUSTOM_DETECTORS
lazy from cdid.detectors.registry import resolve_detectors

_USAGE = "The form is MODULE:FUNCTION, for an installed MODULE, or else for ./MODULE.py."


def find_names(values: dict[str, Any]) -> list[str]:
    """Return each ``module:function`` among the detector parameters, parsed or not."""
    texts = [str(values[key]) for key in values if key.endswith(("detector", "detectors"))]
    return [item for item in re.findall(r"[^\s,;\[\]()'\"]+", " ".join(texts)) if ":" in item]


def register(names: Sequence[str]) -> None:
    """Import each function, and let a chapter take its name like that of a built-in detector."""
    if names and str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))  # last, so that no file there hides a library
    for name in names:
        try:
            function = resolve_name(name)
        except (Exception, SystemExit) as error:  # the user's module may raise anything
            raise ValueError(f"cannot import detector {name}: {error}. {_USAGE}") from None
        if isinstance(function, type) or not callable(function):
            raise TypeError(f"detector {name} must be a function, got {function!r}")
        CUSTOM_DETECTORS.update(resolve_detectors({name: function}))


def compute_digest(names: Sequence[str]) -> str:
    """Return a short name that changes when the file of one of these detectors is edited."""
    modules = sorted({name.partition(":")[0] for name in names})
    paths = [getattr(sys.modules[module], "__file__", None) for module in modules]
    code = b"".join(Path(path).read_bytes() for path in paths if path)
    return hashlib.sha256(code).hexdigest()[:12]
