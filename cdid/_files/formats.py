"""Every supported file format, read into a DataFrame of text.

Its index names each row's location in the file. Variables of unequal length are padded with NaN.
"""

import csv
import io
import json
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import compress, pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from bs4 import UnicodeDammit
lazy from loky import ProcessPoolExecutor
lazy from openpyxl import load_workbook
lazy from scipy.io import loadmat

from cdid._files.columns import count_path_quantities, is_numeric, parse_name

NOTE_PREFIX = "# Note on the original: "  # a comment that the reader repeats in its warning
ARRAY_PREFIX = "<an array"  # starts the one cell that stands for a variable that is not a vector
_MAX_TITLE_LINES = 100
_MAX_VECTOR_LENGTH = 100_000


@contextmanager
def add_path_to_errors(path: Any) -> Iterator[None]:
    try:
        yield
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path}: {error}") from None


@contextmanager
def _explain_errors(file_format: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # libraries raise many types for a damaged file
        cause = str(error).partition("\n")[0]
        raise ValueError(f"cannot read this as {file_format}. The cause: {cause}") from None


def read_bytes(path: Path, max_megabytes: int) -> bytes:
    if path.exists() and not path.is_file():
        raise ValueError("this is a directory, a device or a pipe, not a regular file")
    if (size := path.stat().st_size) > max_megabytes * 10**6:
        raise ValueError(f"the file has {size:,} bytes; the limit is {max_megabytes} MB")
    return path.read_bytes()


def decode_text(data: bytes) -> str:
    encodings = ["utf-8", "windows-1252"]
    text = UnicodeDammit(data or b"\n", user_encodings=encodings).unicode_markup or ""
    if "\0" in text:
        raise ValueError("this binary format is not supported; save the content as UTF-8 text")
    return re.sub(r"\r\n?", "\n", text)


def make_unique_dict(pairs: Iterable[tuple[Any, Any]]) -> dict[Any, Any]:
    """Return `dict(pairs)`, but refuse a repeated key."""
    result = {}
    for key, value in pairs:
        if key in result:
            raise ValueError(f"{key} is given twice; keep one")
        result[key] = value
    return result


def _find_header(lines: list[str]) -> tuple[int, int, str, list[str]]:
    """Return the score, line number, delimiter and names of the line that names most quantities."""
    filled = [(number, line[:10_000]) for number, line in enumerate(lines, 1) if line.strip()]
    headers = []
    for index, (number, line) in enumerate(filled[:_MAX_TITLE_LINES]):
        splits = [
            (d, next(csv.reader([line], delimiter=d, skipinitialspace=True))) for d in ",;\t|"
        ]
        # Spaces also separate the words of a title, so the names must match the rows below.
        widths = [len(row.split()) for _, row in filled[index + 1 : index + 3]]
        for separator in (r" +(?![ (\[])", " {2,}"):
            if len(names := re.split(separator, line.lstrip("#% ").rstrip())) in widths:
                splits.append((" ", names))
        delimiter, names = max(splits, key=lambda split: count_path_quantities(split[1]))
        headers.append(
            (count_path_quantities(names), number, delimiter, list(map(str.strip, names)))
        )
    # A title may list the quantities too, but then the header follows it.
    candidates = [header for header, below in pairwise(headers) if below[0] < max(header[0], 2)]
    return max(candidates + headers[-1:], key=lambda header: header[0], default=(0, 0, "", []))


def _replace_decimal_commas(cells: pd.DataFrame, delimiter: str) -> pd.DataFrame:
    """Return `cells` with decimal points. Refuse a mark that may separate thousands."""
    texts = pd.Series(cells.to_numpy().ravel(), cells.index.repeat(cells.shape[1]), dtype=str)
    has_comma = texts.str.contains(",")
    is_grouped = texts.str.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}\D*")
    uses_decimal_comma = delimiter == ";" or (has_comma & ~is_grouped).any()
    has_two_marks = texts.str.contains(r"[.,]\d{3}[.,]")
    ambiguous = texts[has_two_marks | (is_grouped & (has_comma != uses_decimal_comma))]
    if has_comma.any() and len(ambiguous):
        raise ValueError(
            f"{ambiguous.index[0]}: {ambiguous.iloc[0]!r} is ambiguous, as its mark may separate "
            "decimals or thousands. Use decimal points throughout, and no thousands separator."
        )
    return cells.map(lambda text: text.replace(",", "."))


def _split_rows(lines: list[str], header_line: int, delimiter: str) -> dict[str, list[str]]:
    """Return the non-empty rows below the header, by location."""
    body = (line.strip(" ") + "\n" for line in lines[header_line:])
    reader = csv.reader(body, delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        rows = {
            f"line {header_line + reader.line_num}": list(map(str.strip, row)) for row in reader
        }
    except csv.Error as error:
        raise ValueError(f"a quote is misplaced or never closed: {error}") from None
    return {location: row for location, row in rows.items() if any(row)}


def _append_units(names: list[str], row: list[str]) -> list[str] | None:
    """Return `names` with the units in `row`, or None if it is not a row of units."""
    row = row[1:] if len(row) > len(names) and row[0] == "#" else row
    units = {i: cell for i, cell in enumerate(row[: len(names)]) if is_numeric(names[i])}
    units = {i: cell for i, cell in units.items() if cell not in ("", "1")}
    combined = [f"{name} {units[i]}" if i in units else name for i, name in enumerate(names)]
    has_unit = any(parse_name(combined[i])[1] for i in units if units[i] != "-")
    return combined if has_unit and not re.search(r"\d", "".join(units.values())) else None


def _read_text(text: str) -> tuple[pd.DataFrame, list[str]]:
    """Return the table in `text`, and its title and comment lines."""
    lines = text.split("\n")
    score, header_line, delimiter, names = _find_header(lines)
    if score == 0:
        cause = "there is no header such as 'power (dB), delay (ns)'"
        raise ValueError(cause if text.strip() else "the file is empty")
    names = names[:1] + [name or f"column {i}" for i, name in enumerate(names[1:], 2)]
    is_number = list(map(is_numeric, names))
    comments = lines[: header_line - 1]
    rows: dict[str, list[str]] = {}
    for location, row in _split_rows(lines, header_line, delimiter).items():
        if not rows and (names_with_units := _append_units(names, row)):
            names = names_with_units
        # "# " starts a comment, unlike the label #1 or a spreadsheet's #N/A.
        elif re.match(r"#(\s|$)", row[0]) or not "".join(compress(row, is_number)).strip("-"):
            comments.append(delimiter.join(row))
        elif any(row[len(names) :]):
            raise ValueError(
                f"{location}: {len(row)} values under {len(names)} column names. With decimal "
                "commas, separate the columns by semicolons."
            )
        else:
            rows[location] = (row + [""] * len(names))[: len(names)]
    table = pd.DataFrame(list(rows.values()), list(rows), names, dtype=object)
    indices = np.flatnonzero(is_number)
    table.iloc[:, indices] = _replace_decimal_commas(table.iloc[:, indices], delimiter)
    return table, comments


def _load_sheets(data: bytes) -> dict[str, str]:
    """Return each sheet as tab-separated text. A formula without a result stays a formula."""
    with warnings.catch_warnings(action="ignore"):  # about styles that openpyxl drops
        workbooks = [load_workbook(io.BytesIO(data), data_only=flag) for flag in (True, False)]
    sheets = {}
    for sheet_pair in zip(*workbooks, strict=True):
        values, formulas = (pd.DataFrame(sheet.values, dtype=object) for sheet in sheet_pair)
        # Libraries that write formulas store either no result or 0 for all of them.
        has_results = values.to_numpy()[values.to_numpy() != formulas.to_numpy()].any()
        cells = values.where(values.notna() & bool(has_results), formulas)
        cells = cells.replace(r"\s", " ", regex=True)
        sheets[sheet_pair[0].title] = cells.to_csv(sep="\t", header=False, index=False)
    return sheets


def _read_workbook(sheets: dict[str, str]) -> tuple[pd.DataFrame, list[str]]:
    scores = {name: _find_header(text.splitlines())[0] for name, text in sheets.items()}
    best, *others = sorted(sheets, key=lambda name: -scores[name])
    if others and scores[others[0]] >= 2:
        raise ValueError(f"sheets {best!r} and {others[0]!r} hold paths; keep one")
    table, comments = _read_text("\n".join(sheets[best].splitlines()))
    unused = [name for name in others if sheets[name].strip() and parse_name(name)[0] != "label"]
    return table, comments + [f"{NOTE_PREFIX}Not used: sheet {name!r}." for name in unused]


def _flatten_variables(name: str, value: Any) -> Iterator[pd.Series]:
    """Yield each vector in nested structs, records and dictionaries, as text."""
    if type(value) is np.ndarray and value.dtype.names:
        value = {key: value[key] for key in value.dtype.names}
    index = None
    if isinstance(value, dict) and all(map(str.isdecimal, value)):  # as pandas writes a column
        index, value = list(map(int, value)), list(value.values())
    if isinstance(value, list) and value and all(isinstance(row, dict) for row in value):
        keys = dict.fromkeys(key for row in value for key in row)
        value = {key: [row.get(key) for row in value] for key in keys}
    if isinstance(value, dict):
        # In gain.re, the outer name is part of the meaning. Beside a complete set of paths, it
        # marks a struct's fields as unrelated.
        is_complete = count_path_quantities(value) == 3
        for key, item in value.items():
            for vector in _flatten_variables(f"{name}.{key}" if is_numeric(name) else key, item):
                is_unrelated = is_complete and not (vector.name == key or is_numeric(key))
                yield vector.rename(f"{key}.{vector.name}") if is_unrelated else vector
        return
    array = np.atleast_1d(value if isinstance(value, np.ndarray) else np.array(value, object))
    is_vector = 0 < array.size == max(array.shape) <= _MAX_VECTOR_LENGTH
    if is_vector and not any(isinstance(item, list | np.ndarray) for item in array.flat):
        texts = ["" if item is None else str(item) for item in array.flat]
        yield pd.Series(texts, index, name=name)
    else:
        yield pd.Series([f"{ARRAY_PREFIX} of shape {array.shape}>"], name=name)


def _read_variables(variables: Any) -> tuple[pd.DataFrame, list[str]]:
    table = pd.concat([pd.DataFrame(), *_flatten_variables("", variables)], axis=1, sort=True)
    return table.rename(index="index {}".format), []


def _load_npz(data: bytes) -> dict[str, Any]:
    with np.load(io.BytesIO(data), allow_pickle=False) as archive:
        variables = dict.fromkeys(archive, f"{ARRAY_PREFIX} of pickled objects>")
        for name in archive:
            with suppress(ValueError):
                variables[name] = archive[name]
    return variables


def _load_mat(data: bytes) -> dict[str, Any]:
    # One damaged byte can crash SciPy's loader, so it runs in another process.
    with ProcessPoolExecutor(1) as executor:
        variables = executor.submit(loadmat, io.BytesIO(data), simplify_cells=True).result()
    return {name: value for name, value in variables.items() if not name.startswith("__")}


def read_table(path: Path) -> tuple[pd.DataFrame, list[str]]:
    """Return the file's table, and the lines of text around it."""
    data = read_bytes(path, max_megabytes=10)
    if path.suffix.lower() == ".mat" or re.match(rb"MATLAB \d\.\d MAT-file", data):
        with _explain_errors("a MATLAB file up to v7. Write it with save('paths.mat', '-v7')"):
            return _read_variables(_load_mat(data))
    if data.startswith(b"PK"):
        with _explain_errors("an .xlsx or .npz file. Save it as CSV"):
            if b"xl/workbook.xml" not in data:
                return _read_variables(_load_npz(data))
            sheets = _load_sheets(data)
        return _read_workbook(sheets)
    text = decode_text(data)
    if path.suffix.lower() != ".json" and not re.match(r'\s*(\[\s*)?\{\s*"', text):
        return _read_text(text)
    # Objects on consecutive lines (JSON Lines) become one list.
    joined, count = re.subn(r"\}([ \t]*\n\s*)\{", r"},\1{", text)
    with _explain_errors("JSON"):
        variables = json.loads(f"[{joined}]" if count else text, object_pairs_hook=make_unique_dict)
    return _read_variables(variables)
