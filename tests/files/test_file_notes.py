"""The warning that names a file's unused content, and the copies that repeat it."""

import csv
import json
import warnings

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

from cdid import OTFS, Channel, read_channel
from cdid._files.channel import migrate_copy, serialize_channel_file

PATHS = {"gain": [0.75, -0.5, 0.25], "delay": [0, 1, 3], "doppler": [2, 0, -1.5]}
EXPECTED = Channel(*PATHS.values())


def format_csv(columns, delimiter=","):
    rows = [columns, *zip(*columns.values(), strict=True)]
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


def read_with_warning(file, *arguments):
    with warnings.catch_warnings(record=True, action="always") as caught:
        channel = read_channel(file, *arguments)
    (warning,) = caught
    assert warning.filename == __file__
    return channel, str(warning.message)


@pytest.fixture
def file(tmp_path):
    return tmp_path / "paths.csv"


@given(
    names=st.sets(st.from_regex("x[a-z_]{1,40}", fullmatch=True), min_size=1, max_size=4),
    form=st.sampled_from([",", " ", "json", "nested", "npz"]),
)
def test_any_unused_name_is_in_the_one_warning(tmp_path_factory, names, form):
    file = tmp_path_factory.getbasetemp() / "extras"
    extras = {name: [7, 8, 9] for name in names} | {"label": ["a", "b", "c"]}
    if form == "npz":
        with file.open("wb") as handle:
            np.savez(handle, **PATHS, **extras)
    elif form == "json":
        file.write_text(json.dumps(dict.fromkeys(extras, 1) | {"paths": PATHS}))
    elif form == "nested":
        file.write_text(json.dumps(PATHS | {"setup": {"radio": extras}}))
    else:
        file.write_text(format_csv(PATHS | extras, form))
    channel, message = read_with_warning(file)
    assert channel == EXPECTED
    assert all(f"{name}'" in message for name in names)
    assert "'label'" not in message


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("weight", [1, 1, 1]),
        ("doppler_fraction", [0.1, 0.2, 0.3]),
        ("delay_ns", [0, 520, 1560]),
        ("power_dbm", [-70, -73.5, -79.5]),
        ("taps", [4, 5, 6]),
        ("angle", [10, 20, 30]),
        ("amplitude", [0.75, 0.5, 0.25]),
        ("time_us", [5, 5, 5]),
        ("rx_pos", [3, 40, 1.5]),
        ("k_factor_db", [7, "", ""]),
    ],
)
def test_no_other_column_displaces_the_plain_ones(file, name, values):
    file.write_text(format_csv({name: values} | PATHS))
    assert read_with_warning(file) == (EXPECTED, f"paths.csv: Not used: '{name}'.")


@pytest.mark.parametrize("line", ["K-factor: 7", "Shadowing 4 dB", "scale,0.5"])
def test_a_title_with_a_value_or_a_unit_is_named(file, line):
    file.write_text(f"{line}\n{format_csv(PATHS)}")
    assert read_with_warning(file) == (EXPECTED, f"paths.csv: Not used: the line {line!r}.")


def test_a_column_without_a_name_and_a_footer_are_named(file):
    file.write_text(format_csv({"label": "abc"} | PATHS | {"": [7, 8, 9]}) + "K = 7,,,,\n")
    assert read_with_warning(file) == (
        EXPECTED,
        "paths.csv: Not used: 'column 5', the line 'K = 7,,,,'.",
    )


def test_a_workspace_with_scalars_structs_and_matrices(tmp_path):
    others = {"scale": 2, "old": {"phase": [1, 2, 3], "delay": 5}, "H": np.eye(4), "name": "x"}
    savemat(tmp_path / "a.mat", PATHS | others)
    message = "a.mat: Not used: 'scale', 'old.phase', 'old.delay', 'H'."
    assert read_with_warning(tmp_path / "a.mat") == (EXPECTED, message)


@pytest.mark.parametrize(
    "row", ["Total,0.5,4,0.5", "SUM:,,4,", "Mean,0.17,1.3,0.17", "Grand total,1,1,1", ",Summe,4,0"]
)
def test_a_total_is_not_a_path(file, row):
    file.write_text(format_csv({"label": ["direct", "total reflection", "summit"]} | PATHS) + row)
    channel, message = read_with_warning(file)
    assert channel == EXPECTED
    assert "is left out" in message


def test_paths_without_doppler_are_time_invariant(file):
    file.write_text("path,phase(deg),toa(sec),power(dBm),AoA\n1,90,1e-6,-89.2,5\n2,0,2e-6,-95.7,9")
    channel, message = read_with_warning(file, OTFS(50, 10), 20e3, True)
    assert channel.gains == pytest.approx([0.904j, 0.428], abs=1e-3)
    assert (channel.delays.tolist(), channel.dopplers.tolist()) == ([0, 1], [0, 0])
    assert "time-invariant" in message


def test_hidden_rows_are_read_and_other_sheets_are_named(tmp_path):
    workbook = openpyxl.Workbook()
    for row in [[], ["Lab"], list(PATHS), *zip(*PATHS.values(), strict=True)]:
        workbook.active.append(row)
    for row in (2, 5, 9):  # the title, a path, and an empty row
        workbook.active.row_dimensions[row].hidden = True
    workbook.create_sheet("setup").append(["K", 7])
    workbook.create_sheet("empty")
    workbook.save(tmp_path / "a.xlsx")
    message = "a.xlsx: Not used: sheet 'setup'."
    assert read_with_warning(tmp_path / "a.xlsx") == (EXPECTED, message)


@pytest.mark.parametrize("name", ["x,=1+2,@SUM(1),y", 'x", "gain, delay, doppler\n# y', "x;=1\t=2"])
def test_a_copy_repeats_the_warning_and_keeps_each_name_inside_one_cell(file, name):
    file.write_text(json.dumps({"gain": [0.5], "delay": [1], "doppler": [0], name: 2}))
    original, lines = read_with_warning(file), serialize_channel_file(file)
    ((cell,),) = csv.reader(lines[2:])
    assert cell.startswith("# ") and repr(name) in cell
    file.write_text("\n".join(lines))
    assert read_with_warning(file) == original
    assert serialize_channel_file(file) == lines


def test_a_copy_cannot_drop_the_name_that_asks_for_a_unit(file):
    file.write_text("gain,toa,doppler\n1,2,0")
    with pytest.raises(ValueError, match="'toa' needs a unit"):
        serialize_channel_file(file)


@pytest.mark.parametrize("header", ["delay_us,doppler_index", "delay,doppler"])
def test_a_migrated_copy_keeps_its_delays_and_its_note(file, header):
    note = "# Note on the original: Not used: 'x,=1'."
    lines = migrate_copy([f"gain_re,gain_im,{header}", "1.0,0.0,700.0,200.0", note])
    file.write_text("\n".join(lines))
    expected = Channel([1], [700], [200]), "paths.csv: Not used: 'x,=1'."
    assert read_with_warning(file, OTFS(50, 10), 20e3) == expected
    assert next(csv.reader(lines[2:])) == [note]
