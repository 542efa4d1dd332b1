"""A chapter's tables: the stored ones in book/results/, and computations that can be resumed."""

import inspect
import io
import json
import sys
from collections.abc import Callable, Mapping
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from tqdm import tqdm

from cdid._system import write_atomically
from cdid.book import catalog, notes
from cdid.book.parameters import DEPTH_PARAMETERS, PLAIN_TYPES, RUN_PARAMETERS

_SERIAL = {"workers": 1, "scheduler": None, "checkpoint": None, "progress": False}
_PACKAGE_DIGEST = catalog.compute_package_digest()  # as imported, whatever is edited later


def get_file_name(chapter: str, name: str, suffix: str) -> str:
    return f"{chapter}-{name}{suffix}" if name else f"{chapter}{suffix}"


def _get_stored_path(chapter: str, name: str, suffix: str) -> Path:
    return catalog.BOOK_DIRECTORY / "results" / get_file_name(chapter, name, suffix)


def format_csv(table: pd.DataFrame) -> str:
    return table.to_csv(index=False, float_format="%.10g", lineterminator="\n")


def read_csv(source: Path | io.StringIO) -> pd.DataFrame:
    """Read a table, in which an empty cell is NaN among numbers and "" among text."""
    table = pd.read_csv(source, keep_default_na=False, na_values=[""])
    return table.fillna(dict.fromkeys(table.select_dtypes(exclude=["number", "bool"]), ""))


def stored_results(chapter: str, name: str = "") -> pd.DataFrame | None:
    """Return a chapter's stored table, or None if it has none.

    Its `attrs`, which a selection of rows inherits, hold `exact` and a sentence on its `origin`.
    """
    if not (path := _get_stored_path(chapter, name, ".csv")).exists():
        return None
    table = read_csv(path)
    values = json.loads(_get_stored_path(chapter, "", ".record.json").read_bytes())["parameters"]
    depths = "".join(f", {key}={values[key]}" for key in DEPTH_PARAMETERS if values.get(key))
    table.attrs["origin"] = f"From stored results, made with book/sweeps/{chapter}.yml{depths}."
    table.attrs["exact"] = values.get("exact", True)
    return table


def stored_sample(chapter: str, name: str = "") -> pd.DataFrame:
    """Return what the code behind a stored table gave on a few frames."""
    return read_csv(_get_stored_path(chapter, name, ".sample.csv"))


def is_stored_sample(table: pd.DataFrame, chapter: str, name: str) -> bool:
    """Compare `table` with the stored sample, up to the rounding in which machines differ."""
    expected = stored_sample(chapter, name)
    actual = read_csv(io.StringIO(format_csv(table))).reindex(columns=expected.columns)
    try:
        pd.testing.assert_frame_equal(actual, expected, check_dtype=False, rtol=1e-5, atol=1e-8)
    except AssertionError:
        return False
    return True


def _get_parts(values: Mapping[str, Any], name: str) -> list[dict[str, Any]]:
    """Return the changes for each part of a table. Only the main table has several parts."""
    parts = [{}] if name else values.get("parts") or [{}]
    if (limit := values.get("max_frames")) is None:
        return parts
    return [part | {"max_frames": min(part.get("max_frames") or limit, limit)} for part in parts]


def _describe_code(value: Any, variables: dict[str, Any]) -> Any:
    """Describe a function by its bytecode and, recursively, by the `variables` that it names.

    Each name is removed from `variables` on its first use, which ends a recursion.
    """
    if isinstance(value, partial):
        return [_describe_code(item, variables) for item in (value.func, *value.args)]
    if inspect.isfunction(value):
        return [_describe_code(item, variables) for item in (value.__code__, value.__defaults__)]
    if inspect.iscode(value):
        items = [*value.co_consts, *(variables.pop(name, name) for name in value.co_names)]
        return value.co_code, value.co_names, [_describe_code(item, variables) for item in items]
    return value if isinstance(value, PLAIN_TYPES) else type(value).__name__


def load_pieces(path: Path) -> list[pd.DataFrame]:
    if not path.exists():
        return []
    try:
        return [pd.DataFrame(piece) for piece in json.loads(path.read_bytes())]
    except ValueError, TypeError:
        raise ValueError(f"checkpoint {path} is damaged; move it away") from None


def _store_pieces(path: Path, pieces: list[pd.DataFrame]) -> None:
    write_atomically(path, json.dumps([piece.to_dict("list") for piece in pieces]).encode())


class TableJob(NamedTuple):
    """The computation of one table: a piece for each part and each case."""

    chapter: Any  # the `Chapter`
    name: str
    compute: Callable[..., pd.DataFrame]
    cases: list[tuple[Any, ...]]

    @property
    def takes_chapter(self) -> bool:
        return list(inspect.signature(self.compute).parameters)[:1] == ["chapter"]

    def _compute_piece(self, changes: Mapping[str, Any], case: tuple[Any, ...]) -> pd.DataFrame:
        with notes.convert_warnings():
            if self.takes_chapter:
                return self.compute(self.chapter.copy_with(changes), *case)
            return self.compute(*case)

    def _compute_sample(self) -> pd.DataFrame:
        """Return the table on a few frames. It is the same in a deep run and in the default one."""
        config, defaults = self.chapter.config, catalog.get_default_parameters(self.chapter.name)
        changes = {**{key: defaults[key] for key in config.varies}, **config.sample, **_SERIAL}
        return pd.concat([self._compute_piece(changes, case) for case in self.cases])

    def load_stored(self) -> pd.DataFrame | None:
        """Return the stored table, if there is one and the code still gives its sample."""
        table = stored_results(self.chapter.name, self.name) if self.takes_chapter else None
        if table is None or is_stored_sample(self._compute_sample(), self.chapter.name, self.name):
            return table
        self.chapter.note_edited_code()
        return None

    def _describe_inputs(self) -> list[Any]:
        """Describe what the table depends on beside the parameters: code and the reader's files."""
        paths = filter(None, map(self.chapter.values.get, ["channel_file", "profile_file"]))
        files = [Path(path).expanduser().read_bytes() for path in paths]
        notebook = vars(sys.modules["__main__"])  # its cells may be edited and not yet saved
        variables = {name: notebook[name] for name in notebook if name not in RUN_PARAMETERS}
        code = _describe_code(self.compute, variables)
        digests = _PACKAGE_DIGEST, catalog.compute_notebook_digest(self.chapter.name)
        return [self.chapter.name, self.name, digests, code, files]

    def run(self) -> pd.DataFrame:
        """Compute the table. With `checkpoint`, resume after the pieces that are finished."""
        chapter, directory = self.chapter, self.chapter.values.get("checkpoint")
        if chapter.values.get("parts") and not (self.name or self.takes_chapter):
            raise ValueError("parts needs a compute function whose first argument is `chapter`")
        tasks = list(product(_get_parts(chapter.values, self.name), self.cases))
        if chapter.is_full_sweep and self.takes_chapter:
            inputs = [format_csv(self._compute_sample())]
            chapter.write_file(self.name, ".sample.csv", inputs[0].encode())
        elif directory and self.cases != [()]:
            inputs = self._describe_inputs()
        else:  # its sweeps have checkpoints of their own
            directory = None

        pieces = []
        if directory:
            stem = Path(directory).expanduser() / catalog.compute_digest(chapter.changed, *inputs)
            pieces_path, notes_path = Path(f"{stem}.pieces-1"), Path(f"{stem}-notes.pieces-1")
            pieces = load_pieces(pieces_path)
            for message in [*table.note for table in load_pieces(notes_path)]:
                notes.show_note(message)  # the notes of the finished pieces still hold
        is_quiet = len(tasks) - len(pieces) < 2 or not chapter.values["progress"]
        for part, case in tqdm(tasks[len(pieces) :], disable=is_quiet):
            pieces.append(self._compute_piece(part, case))
            if directory:
                _store_pieces(notes_path, [pd.DataFrame({"note": notes.displayed_messages})])
                _store_pieces(pieces_path, pieces)
        if directory and chapter.is_full_sweep:  # its name misses an edit that the sample misses
            pieces_path.unlink()
            notes_path.unlink(missing_ok=True)
        return pd.concat(pieces, ignore_index=True)
