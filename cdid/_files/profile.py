"""`read_profile`: a power-delay profile, with lines of sight from flags and K-factors."""

import os
import re
from dataclasses import astuple

import numpy as np
import pandas as pd

from cdid._files.channel import PathTable
from cdid._files.columns import FLAGS, SI_FACTORS, Column
from cdid._files.formats import add_path_to_errors
from cdid._validation import Array
from cdid.link.fading import DelayProfile

_TAP_TYPES = {"": "", "los": "direct", "los path": "direct", "nlos": "fading", "rayleigh": "fading"}
_TAP_TYPES |= dict.fromkeys(["rice", "rician", "ricean"], "rician")


def _get_tap_cells(table: PathTable, column: Column) -> pd.Series:
    """Return the cells of `column`, from the first tap on. A single value is the first tap's."""
    if table.has_path_values(column):
        return column.cells.reindex(table.rows, fill_value="")
    return column.cells if len(column.cells) == 1 else column.cells[:0]


def _parse_tap_types(table: PathTable) -> dict[int, str]:
    """Return "direct", "fading", "rician" or "" by tap index."""
    for column in table.find_columns("line_of_sight"):
        # A tap that is flagged as fading may still have a K-factor.
        by_flag = ("direct", "") if "fading" in column.name.casefold() else ("fading", "direct")
        types = _TAP_TYPES | {text: by_flag[flag] for text, flag in FLAGS.items()}
        cells = _get_tap_cells(table, column).str.casefold()
        if len(cells) and cells.isin(types).all():
            table.used_columns.add(column)
            return dict(enumerate(cells.map(types)))
    return {}


def _parse_k_factors(table: PathTable, tap_types: dict[int, str]) -> dict[int, float]:
    """Return the linear K-factor by tap index, for the taps that it splits."""
    factors = {}
    # A column with a unit takes precedence over one without.
    for column in sorted(table.find_columns("k_factor"), key=lambda column: not column.unit)[:1]:
        for tap, (row, text) in enumerate(_get_tap_cells(table, column).items()):
            # A direct tap that has the same delay as another has been split from it already.
            is_split = tap_types.get(tap) == "direct" and sum(table.delays == table.delays[tap]) > 1
            is_empty = re.fullmatch(r"(?i)[-–—]*|nan|n/?a|none", text)
            if is_empty or is_split or tap_types.get(tap) == "fading":
                continue
            value = column.parse_cell(row).real
            factors[tap] = np.power(10, value / 10) if column.unit == "dB" else value
            if factors[tap] < 0 or (factors[tap] and not column.unit):
                raise column.make_cell_error(row, "needs the name k_factor_dB or k_factor_linear")
            table.used_columns.add(column)
    return factors


def _make_profile(table: PathTable, delays: Array) -> DelayProfile:
    if (
        table.find_path_column("doppler")
        or table.find_path_column("phase")
        or table.gains.imag.any()
    ):
        raise ValueError(
            "a profile has no phases or Doppler shifts, since each frame draws its own. Remove "
            "them, or read the file as a fixed channel."
        )
    if table.delay_column.unit not in SI_FACTORS:
        name = "delay_s" if table.delays.max() < 0.01 else "delay_ns"
        raise ValueError(f"{table.delay_column} needs a unit of time in a profile, as in {name!r}")
    if not table.gains.any():
        raise ValueError("the powers are all zero")
    tap_types = _parse_tap_types(table)
    factors = _parse_k_factors(table, tap_types)
    has_direct_tap = factors or "direct" in tap_types.values()
    for column in table.find_columns("label", "line_of_sight", ""):
        if not has_direct_tap and column.cells.str.fullmatch(r"(?i)los( path)?|direct").any():
            raise ValueError(f"{column} names a line of sight. Mark it with 1 in a column 'los'.")
    taps = []
    delays_ns = delays * (SI_FACTORS[table.delay_column.unit] * 1e9)
    for tap, (delay, amplitude) in enumerate(zip(delays_ns, abs(table.gains), strict=True)):
        if tap in factors:
            scattered_fraction = 1 / (factors[tap] + 1)
            taps.append((delay, amplitude * (1 - scattered_fraction) ** 0.5, True))
            taps.append((delay, amplitude * scattered_fraction**0.5, False))
        elif tap_types.get(tap) == "rician":
            raise ValueError("a Rician tap needs a value under 'k_factor_dB'")
        else:
            taps.append((delay, amplitude, tap_types.get(tap) == "direct"))
    delays_ns, amplitudes, is_direct = np.array([tap for tap in taps if tap[1] > 0]).T
    # The rounding restores the digits that the file had.
    return DelayProfile(delays_ns.round(9), (20 * np.log10(amplitudes)).round(9), is_direct == 1)


def read_profile(path: str | os.PathLike[str]) -> DelayProfile:
    """Read a power-delay profile for `StandardChannel`, in any format of `read_channel`.

    It needs each tap's delay with a unit of time, and its power: ``delay (ns), power (dB)``.
    Delays count from the first arrival. A tap with a ``K-factor (dB)`` becomes two: a line of
    sight with K / (K + 1) of its power, and a fading tap with the rest. A column ``line_of_sight``
    may mark, with 1 or true, the taps that do not fade. A single K-factor or mark is the first
    tap's.

    Warns
    -----
    UserWarning
        With the name of everything in the file that was not used, except labels.
    """
    with add_path_to_errors(path):
        table = PathTable(path)
        profile = _make_profile(table, table.get_relative_delays())
    table.warn_notes()
    return profile


def serialize_profile_file(path: str) -> list[str]:
    """Return a copy of the profile as CSV lines, in which a K-factor is two taps."""
    with add_path_to_errors(path):
        table = PathTable(path)
        profile = _make_profile(table, table.delays)
    return table.serialize(["delay_ns", "power_db", "line_of_sight"], astuple(profile))
