"""The book's files: its chapters in order, their notebooks, defaults and code digests.

`cdid list` needs only this module, so it imports nothing that is slow to load.
"""

import ast
import hashlib
import importlib.util
import json
import re
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import yaml

_PACKAGE_DIRECTORY = Path(__file__).resolve().parents[1]
# A wheel holds book/ and _toc.yml in cdid/_chapters/. A checkout has them beside the package.
BOOK_DIRECTORY = _PACKAGE_DIRECTORY / "_chapters"
_TOC_PATH = BOOK_DIRECTORY / "_toc.yml"
if not _TOC_PATH.exists():
    BOOK_DIRECTORY = _PACKAGE_DIRECTORY.parent / "book"
    _TOC_PATH = _PACKAGE_DIRECTORY.parent / "_toc.yml"

EXAMPLE_CHANNEL = BOOK_DIRECTORY / "example-channel.csv"
FRAME_TIMES = BOOK_DIRECTORY / "reference" / "frame-times.csv"
_PAGES = re.findall(r"(?m)^[ -]*(?:root|file): book/(\w+)$", _TOC_PATH.read_text(encoding="utf-8"))
CHAPTERS = tuple(page for page in _PAGES if (BOOK_DIRECTORY / f"{page}.ipynb").exists())


class ChapterConfig(NamedTuple):
    """A file of book/parameters/. Readers edit the notebooks, so no default is read from those."""

    cell: str = ""  # the parameters cell as published, in lines of ``name = default  # meaning``
    needs: Sequence[str] = ()  # preconditions that are checked before the run
    varies: Sequence[str] = ()  # the parameters that a part or the sample may set
    sample: Mapping[str, Any] = frozendict()  # quick values that test a stored table's code
    answer: Mapping[str, str] = frozendict()  # the answer of the default run


def read_config(chapter: str) -> ChapterConfig:
    path = BOOK_DIRECTORY / "parameters" / f"{chapter}.yml"
    return ChapterConfig(**yaml.safe_load(path.read_bytes()) or {})


def parse_declarations(chapter: str) -> dict[str, tuple[Any, str]]:
    """Return the default and the meaning of each of a chapter's parameters."""
    lines = re.findall(r"(?m)^(\w+) = (.*?)(?:  # (.*))?$", read_config(chapter).cell)
    return {name: (ast.literal_eval(default), meaning) for name, default, meaning in lines}


def get_default_parameters(chapter: str) -> dict[str, Any]:
    """Return the parameter values that the chapter's text describes."""
    return {name: default for name, (default, _) in parse_declarations(chapter).items()}


def get_number_prefix(chapter: str) -> str:
    """Return the start of a chapter's figure numbers. The paper's figures keep their own numbers.

    >>> [get_number_prefix(name) for name in ("intro", "paper_figures", "system_model")]
    ['0.', '', '1.']
    """
    numbered = [name for name in CHAPTERS if name != "paper_figures"]
    return f"{numbered.index(chapter)}." if chapter in numbered else ""


def get_notebook_path(chapter: str) -> Path:
    return BOOK_DIRECTORY / f"{chapter}.ipynb"


def read_cell_sources(chapter: str, tag: str | None = None) -> list[str]:
    """Return the text of each cell, or of each cell that has `tag`."""
    cells = json.loads(get_notebook_path(chapter).read_bytes())["cells"]
    tagged = [cell for cell in cells if tag is None or tag in cell["metadata"].get("tags", [])]
    return ["".join(cell["source"]) for cell in tagged]


def read_title(chapter: str) -> str:
    heading = re.search(r"(?m)^# (.+)", read_cell_sources(chapter)[0])
    return heading[1] if heading else chapter


def import_chapter_module(name: str) -> ModuleType:
    """Import a package that lies beside the notebooks, under its top-level `name`."""
    if name not in sys.modules:
        path = BOOK_DIRECTORY / name / "__init__.py"
        spec: Any = importlib.util.spec_from_file_location(name, path)
        sys.modules[name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(sys.modules[name])
    return sys.modules[name]


def compute_digest(*content: object) -> str:
    """Return 12 hexadecimal digits that depend on the `repr` of `content`."""
    return hashlib.sha256(repr(content).encode()).hexdigest()[:12]


def _read_sources(directory: Path, *patterns: str) -> list[str]:
    """Return the matching files' text, sorted by path and with normalized line ends."""
    paths = [path.relative_to(directory) for glob in patterns for path in directory.glob(glob)]
    return [
        (directory / path).read_text(encoding="utf-8")
        for path in sorted(paths, key=Path.as_posix)
        if not re.search(r"(^|/)(\.|_chapters/|_site/)", path.as_posix())
    ]


def compute_package_digest() -> str:
    """Identify the package's code, alike in a checkout and in the wheel that is built from it."""
    return compute_digest(_read_sources(_PACKAGE_DIRECTORY, "**/*.py", "**/*.csv"))


def compute_notebook_digest(chapter: str) -> str:
    """Identify a chapter's defaults, its code, and the packages beside it, but not its prose."""
    code = [
        "".join(cell["source"])
        for cell in json.loads(get_notebook_path(chapter).read_bytes())["cells"]
        if cell["cell_type"] == "code" and "parameters" not in cell["metadata"].get("tags", [])
    ]
    return compute_digest(read_config(chapter).cell, code, _read_sources(BOOK_DIRECTORY, "*/*.py"))
