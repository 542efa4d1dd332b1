"""`read_channel`, and the table of paths that `read_profile` also uses."""

import os
import re
import reprlib
import textwrap
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cdid._files.columns import FLAGS, GAIN_FORMS, SI_FACTORS, Column
from cdid._files.formats import ARRAY_PREFIX, NOTE_PREFIX, add_path_to_errors, read_table
from cdid._validation import Array, validate_bool, validate_float, validate_type, warn
from cdid.link.channel import Channel
from cdid.link.otfs import OTFS

_MAX_PATH_COUNT = 1000
_ABSOLUTE_DELAYS_COMMENT = "# Delays count from zero and not from the first arrival."
_TOTAL_LABEL = r"(?i)\W*(grand |sub-?)?(total[es]?|sum(me|a)?|somme|gesamt|mean|average|avg)\W*"
_PHYSICAL_NAME = r"(?i)time|t\W?o\W?a|propagation|excess|freq"
_VALUE_OR_UNIT = r"[=:,;\t]\s*-?\.?\d|(?<![A-Za-z])(dB|[nuµμm]s\b|k?Hz|degrees)|seconds"


class PathTable:
    """The columns of a file, and the `rows` that are paths, with their `gains` and `delays`.

    `gains` are complex and linear. `delays` are in the unit of `delay_column`.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"path must name a file, got {reprlib.repr(path)}")
        self.path = Path(path).expanduser()
        table, self.comments = read_table(self.path)
        self.columns = [Column(str(name), cells) for name, cells in table.items()]
        self.used_columns: set[Column] = set()
        self.notes = [c.removeprefix(NOTE_PREFIX) for c in self.comments if NOTE_PREFIX in c]
        if self.find_columns("normalized_delay") and not self.find_columns("delay"):
            raise ValueError("give 'delay_ns': the normalized delays times the delay spread")
        self._row_count = max((len(c.cells) for c in self.find_columns("delay")), default=0)
        self.delay_column = self.require_column("delay")
        has_parts = self.find_path_column("gain_re") and self.find_path_column("gain_im")
        self._gain_column = self.require_column(*(["gain_re"] if has_parts else GAIN_FORMS))
        self.rows = self._select_path_rows()
        self._check_single_link()
        if not 0 < len(self.rows) <= _MAX_PATH_COUNT:
            raise ValueError(f"it has {len(self.rows):,} paths; expected 1 to {_MAX_PATH_COUNT:,}")
        self.delays = self.parse_values(self.delay_column).real
        self.gains = self._parse_gains()

    def find_columns(self, *quantities: str) -> list[Column]:
        return [column for column in self.columns if column.quantity in quantities]

    def has_path_values(self, column: Column) -> bool:
        """Return whether `column` has a cell for each delay, unlike a scalar or another vector."""
        return len(column.cells) == self._row_count

    def find_path_column(self, quantity: str) -> Column | None:
        """Return an optional quantity's column, unless it is absent or an unrelated scalar."""
        columns = self.find_columns(quantity)
        has_column = any(self.has_path_values(c) or len(c.cells) > 1 for c in columns)
        return self.require_column(quantity) if has_column else None

    def require_column(self, *quantities: str) -> Column:
        """Return the column with the highest precedence among those of `quantities`."""
        columns = sorted(self.find_columns(*quantities), key=self._rank_column)
        if not columns:
            names = reprlib.repr([column.name for column in self.columns])
            raise ValueError(
                f"no column named {quantities[0]} among {names}. Use names such as gain, "
                "power (dB) and delay (ns). Save a MATLAB table T as table2struct(T)."
            )
        best, *others = columns
        if others and self._rank_column(others[0]) == self._rank_column(best):
            raise ValueError(f"both {best} and {others[0]} give the {best.quantity}; keep one")
        if best.cells.str.startswith(ARRAY_PREFIX).any():
            raise ValueError(
                f"{best} must be a vector of numbers, but is {best.cells.iloc[0][1:-1]}. If it "
                "holds several links or snapshots, keep one."
            )
        if not self.has_path_values(best):
            raise ValueError(f"{best} has {len(best.cells)} values for {self._row_count} delays")
        return best

    def _rank_column(self, column: Column) -> tuple[int, ...]:
        letters = re.sub(r"[\W_]", "", column.name.casefold())
        return (
            not self.has_path_values(column),
            letters in ("a", "h", "tau", "nu"),  # a workspace may use these for something else
            GAIN_FORMS.index(column.quantity) if column.quantity in GAIN_FORMS else 0,
            not re.fullmatch("gain(s|re|im)?|chancoef|(delay|doppler)(s|taps)?", letters),
        )

    def _select_path_rows(self) -> pd.Index:
        """Return the rows without totals, invalid paths and padding."""
        rows = self.delay_column.cells.index
        for column in filter(self.has_path_values, self.columns):
            cells = column.cells.reindex(rows, fill_value="").str.casefold()
            if (is_total := cells.str.fullmatch(_TOTAL_LABEL)).any() and not is_total.all():
                self.notes += [f"The total in {row} is left out." for row in rows[is_total]]
                rows = rows[~is_total]
            elif column.quantity == "valid":
                if not cells.isin(["", *FLAGS]).all():
                    raise ValueError(f"{column} must hold only 1, 0, true, false, yes or no")
                self.used_columns.add(column)
                rows = rows[[FLAGS.get(cell, True) for cell in cells]]
        return rows[[not self._is_padding(row) for row in rows]]

    def _is_padding(self, row: str) -> bool:
        """Return whether `row` has neither a valid delay nor a gain, such as 0,-1,0 or NaN."""
        if self.delay_column.parse_cell(row).real >= 0:
            return False
        parts = filter(None, [self._gain_column, self.find_path_column("gain_im")])
        return not any(abs(_to_amplitude(part, part.parse_cell(row))) > 0 for part in parts)

    def _check_single_link(self) -> None:
        """Refuse rows that differ in a link or time index, or that repeat a path's number."""
        for column in filter(self.has_path_values, self.find_columns("link", "label")):
            cells = column.cells[column.cells.index.isin(self.rows) & (column.cells != "")]
            is_path_number = "path" in column.name.casefold() and cells.str.match(r"\d").all()
            has_groups = column.quantity == "link" and cells.nunique() > 1
            if has_groups or (is_path_number and not cells.is_unique):
                raise ValueError(
                    f"{column} shows that the file holds several snapshots or links, with the "
                    f"values {reprlib.repr(list(cells.unique()))}. Keep the rows of one, or if "
                    "they are one channel, remove that column."
                )

    def parse_values(self, column: Column) -> Array:
        """Return the validated values of `column` in `rows`, and mark the column as used."""
        self.used_columns.add(column)
        values = np.array([column.parse_cell(row) for row in self.rows])
        for row, value in zip(self.rows, values, strict=True):
            if not (np.isfinite(value) or (column.unit == "dB" and value == -np.inf)):
                raise column.make_cell_error(row, "is missing or not finite")
            if value.imag and (column.quantity != "gain" or column.unit == "dB"):
                raise column.make_cell_error(row, "must be real")
            if value.real < 0 and column.quantity in ("delay", "loss"):
                raise column.make_cell_error(row, "must not be negative")
        return values

    def check_unit(self, column: Column, is_implausible: Any, units: str) -> None:
        """Refuse a column without a unit if its values, name or comments contradict the default."""
        in_comment = rf"(?i){column.quantity}\w*\W+in\W+(dB|.?s\b|k?Hz|deg|\w*seconds)"
        values = self.parse_values(column).real
        is_physical = re.search(_PHYSICAL_NAME, column.name) and values.any()
        is_commented = re.search(in_comment, "\n".join(self.comments))
        if not column.unit and (is_implausible or is_physical or is_commented):
            names = " or ".join(f"'{column.quantity}_{unit}'" for unit in units.split())
            raise ValueError(
                f"{column} needs a unit, since its values, from {values.min():g} to "
                f"{values.max():g}, are ambiguous. Name it {names}."
            )

    def check_unknown_names(self, pattern: str, example: str) -> None:
        """Refuse a column of numbers that matches `pattern`, as it may hold an absent quantity."""
        for column in filter(self.has_path_values, self.find_columns("", "k_factor")):
            has_numbers = column.cells.str.fullmatch(r"[-+−.,\deE]*[1-9][-+.,\deE]* ?\w*").any()
            if has_numbers and not column.unit and re.search(pattern, column.name):
                raise ValueError(
                    f"there is no column such as {example!r}, and {column} has an unknown name. "
                    f"Rename it, remove it, or add a column {example!r} of zeros."
                )

    def _parse_gains(self) -> Array:
        column = self._gain_column
        values = self.parse_values(column)
        gains = _to_amplitude(column, values)
        if values.imag.any():
            return gains
        can_be_real_part = column.quantity in ("gain", "gain_re") and column.unit != "dB"
        if column.quantity == "gain_re" or (can_be_real_part and self.find_path_column("gain_im")):
            return gains + 1j * self.parse_values(self.require_column("gain_im"))
        low, high = values.real.min(), values.real.max()
        needs_db = column.quantity == "loss" or (low < 0 and not can_be_real_part)
        if needs_db and column.unit != "dB":
            raise ValueError(f"{column} must be in dB. Name it '{column.quantity}_dB'.")
        # Levels in dB peak at or below 0, or surround 0 with magnitudes above 1, or are a loss.
        peaks_at_zero = low < high == 0 or (high < 0 and low < -1)
        surrounds_zero = low <= 0 and max(high, -low) > (1 if 0 in values else 2)
        self.check_unit(column, peaks_at_zero or surrounds_zero or low >= 30, "dB linear")
        is_signed = gains.real.min() < 0  # then the signs are the phases
        if (phase_column := self.find_path_column("phase")) is None:
            if not is_signed:
                self.check_unknown_names(r"(?i)ph[ai]|angle|arg|theta|imag|[φθ]", "phase_deg")
            return gains
        phases = self.parse_values(phase_column).real
        self.check_unit(phase_column, abs(phases).max() > 6.3, "deg rad")
        phasors = np.exp(1j * (np.radians(phases) if phase_column.unit == "deg" else phases))
        if is_signed and phases.any() and abs(phasors - np.sign(gains)).max() > 0.01:
            raise ValueError(f"the signs in {column} contradict {phase_column}. Is it 'gain_dB'?")
        return gains if is_signed else gains * phasors

    def parse_dopplers(self) -> tuple[Column, Array]:
        """Return the column of Doppler shifts and its values, which are zero if there is none."""
        if self.find_columns("doppler"):
            column = self.require_column("doppler")
            return column, self.parse_values(column).real
        self.check_unknown_names("", "doppler_Hz")
        self.notes.append("No Doppler shifts were found, so the channel is time-invariant.")
        return Column("doppler", pd.Series("0", self.rows)), np.zeros(len(self.rows))

    def get_relative_delays(self) -> Array:
        """Return `delays`. Those in a unit of time count from the first path that has power."""
        if self.delay_column.unit not in SI_FACTORS or _ABSOLUTE_DELAYS_COMMENT in self.comments:
            return self.delays
        first_arrival = min(self.delays[self.gains != 0], default=0)
        return np.maximum(self.delays - first_arrival, 0)

    def get_notes(self) -> list[str]:
        """Return sentences on what was assumed, and on what the file holds that is unused."""
        columns = [c for c in self.columns if c.quantity != "label" and any(c.cells)]
        unused = [str(column) for column in columns if column not in self.used_columns]
        lines = [c for c in self.comments if re.search(_VALUE_OR_UNIT, c) and NOTE_PREFIX not in c]
        names = textwrap.shorten(", ".join(unused + [f"the line {c!r}" for c in lines]), 5000)
        return [*self.notes, f"Not used: {names}."] if names else self.notes

    def warn_notes(self) -> None:
        if notes := self.get_notes():
            warn(f"{self.path.name}: {' '.join(notes)}")

    def serialize(self, names: Iterable[str], columns: Iterable[Any]) -> list[str]:
        """Return lines of CSV that keep every digit of `columns`, and the file's notes."""
        rows = [",".join(map(str, row)) for row in [names, *zip(*columns, strict=True)]]
        comments = [c for c in self.comments if c == _ABSOLUTE_DELAYS_COMMENT]
        return rows + [_quote_cell(NOTE_PREFIX + note) for note in self.get_notes()] + comments


def _to_amplitude(column: Column, values: Any) -> Any:
    if column.unit == "dB":
        return 10 ** (np.real(values) / (-20 if column.quantity == "loss" else 20))
    return np.sqrt(values) if column.quantity == "power" else values


def _quote_cell(text: str) -> str:
    """Quote `text`, so that a spreadsheet cannot take a part of it for a formula."""
    return '"' + text.replace('"', '""') + '"'


def _to_indices(column: Column, values: Array, otfs: OTFS | None, spacing: float | None) -> Array:
    """Convert delays to samples, or Doppler shifts to bins."""
    if column.unit not in SI_FACTORS:
        return values
    if otfs is None or spacing is None:
        raise ValueError(
            f"the {column.quantity} is in {column.unit}. To convert it, give otfs and "
            "subcarrier_spacing_hz, such as 15e3."
        )
    scale = otfs.M * spacing if column.quantity == "delay" else otfs.N / spacing
    # Without the rounding, a delay as long as the prefix could come out just past it.
    return np.round(values * SI_FACTORS[column.unit] * scale, 12)


def _check_index_units(table: PathTable, doppler_column: Column, otfs: OTFS | None) -> None:
    """Refuse delays and Doppler shifts without a unit, unless they are plausible as indices."""
    max_delay = max(otfs.M, otfs.cp_length, 20) if otfs else 256
    max_doppler = max(otfs.N, 20) if otfs else 128
    if {table.delay_column.unit, doppler_column.unit} & SI_FACTORS.keys():
        max_delay = max_doppler = 0  # beside a physical unit, the other is probably physical too
    longest = table.delays.max()
    units = "s samples" if longest < 0.1 else "ns us samples"
    table.check_unit(table.delay_column, 0 < longest < 0.1 or longest > max_delay, units)
    largest = abs(table.parse_values(doppler_column)).max()
    table.check_unit(doppler_column, largest > max_doppler, "Hz bins")


def read_channel(
    path: str | os.PathLike[str],
    otfs: OTFS | None = None,
    subcarrier_spacing_hz: float | None = None,
    normalize: bool = False,
    synchronize: bool = True,
) -> Channel:
    """Read a fixed channel from a CSV, .xlsx, .mat, .npz or JSON file.

    Parameters
    ----------
    path : path
        A file of at most 10 MB, with a gain, a delay and a Doppler shift for each of at most
        1,000 paths. Names carry the units, as in ``power (dB), phase (deg), delay (ns),
        doppler (Hz)``. Plain ``gain, delay, doppler`` are linear, in samples and in bins. Without
        Dopplers the channel is time-invariant. The book's page on channels lists every spelling.
    otfs : OTFS, optional
    subcarrier_spacing_hz : float, optional
        Physical units need this and `otfs`. With the spacing df, a delay of t seconds is
        t M df samples, and a shift of f Hz is the Doppler index f N / df.
    normalize : bool
        Scale the gains so that their squares sum to 1.
    synchronize : bool
        Count delays in a unit of time from the first arrival, as a synchronized receiver does.
        This removes the time of flight. Delays in samples are never shifted.

    Raises
    ------
    ValueError
        With the file, line and cause, for what is ambiguous, missing or unsupported.
    OSError
        If the file cannot be opened.

    Warns
    -----
    UserWarning
        With the name of everything in the file that was not used, except labels. Also if the
        paths' total power is below -30 dB, as it is when they include the path loss.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as directory:
    ...     path = pathlib.Path(directory, "paths.csv")
    ...     _ = path.write_text("gain, delay (us), doppler (Hz)\\n0.6, 0, 0\\n0.8i, 2.5, -750\\n")
    ...     read_channel(path, OTFS(M=32, N=16), subcarrier_spacing_hz=15e3)
    Channel(gains=[(0.6+0j), 0.8j], delays=[0.0, 1.2], dopplers=[0.0, -0.8])
    """
    if otfs is not None:
        validate_type("otfs", otfs, OTFS)
    if (spacing := subcarrier_spacing_hz) is not None:
        spacing = validate_float("subcarrier_spacing_hz", spacing, 0.01, 1e9)
    validate_bool("normalize", normalize)
    validate_bool("synchronize", synchronize)
    with add_path_to_errors(path):
        table = PathTable(path)
        doppler_column, dopplers = table.parse_dopplers()
        _check_index_units(table, doppler_column, otfs)
        delays = table.get_relative_delays() if synchronize else table.delays
        channel = Channel(
            table.gains,
            _to_indices(table.delay_column, delays, otfs, spacing),
            _to_indices(doppler_column, dopplers, otfs, spacing),
        )
    table.warn_notes()
    if normalize:
        return Channel(channel.gains / channel.power**0.5, channel.delays, channel.dopplers)
    if channel.power < 1e-3:
        warn(
            f"the paths have a total power of {10 * np.log10(channel.power):.0f} dB, and the SNR "
            "is defined for 0 dB. To remove the path loss, set normalize=True."
        )
    return channel


def serialize_channel_file(path: str) -> list[str]:
    """Return a copy of the paths as CSV lines, with delays and Dopplers as the file has them."""
    with add_path_to_errors(path):
        table = PathTable(path)
        doppler_column, dopplers = table.parse_dopplers()
        for column in (table.delay_column, doppler_column):
            table.check_unit(
                column, False, "s samples" if column.quantity == "delay" else "Hz bins"
            )
    names = [f"{c.quantity}_{c.unit}".rstrip("_") for c in (table.delay_column, doppler_column)]
    columns = np.array([table.gains.real, table.gains.imag, table.delays, dopplers])
    return table.serialize(["gain_re", "gain_im", *names], columns.tolist())


def migrate_copy(lines: list[str]) -> list[str]:
    """Return a file's copy from a record of version 1 to 3, so that it is read as it was then."""
    header = re.sub(r"\b(delay|doppler)\b", r"\1_index", lines[0])
    rows = [_quote_cell(line) if line.startswith("#") else line for line in lines[1:]]
    return [header, *rows, _ABSOLUTE_DELAYS_COMMENT]
