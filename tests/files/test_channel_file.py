"""`read_channel` on files as people save them."""

import io
import json
import re
import zipfile
from itertools import starmap
from struct import pack

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

from cdid import OTFS, Channel, read_channel
from cdid.book import EXAMPLE_CHANNEL

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

GAINS, DELAYS, DOPPLERS = [0.5 - 0.2j, -0.25, 0.1j], [0, 1.5, 3], [-2.25, 0, 4]
EXPECTED = Channel(GAINS, DELAYS, DOPPLERS)
HEADER = "gain,delay,doppler\n"
CLEAN = HEADER + "0.5-0.2i,0,-2.25\n-0.25,1.5,0\n0.1j,3,4\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
TITLE = "Mesuré à 4 GHz: gain, delay and Doppler…\n\n"
EQUIVALENT_FILES = {
    "clean": CLEAN,
    "no last line end": CLEAN.strip(),
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "decimal commas": EUROPEAN,
    "separator line": "sep=;\n" + EUROPEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "tabs and decimal commas": EUROPEAN.replace(";", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "quoted": '"' + EUROPEAN.strip().replace(";", '","').replace("\n", '"\n"') + '"',
    "title": TITLE + CLEAN,
    "title that lists the columns": "Paths, gain, delay, doppler\n" + CLEAN,
    "title with an open quote": '"Lab 2\n' + CLEAN,
    "empty rows": ",,\n" + CLEAN.replace("\n", "\n\n , ,\n"),
    "comments": CLEAN.replace("\n", "\n# checked, twice\n"),
    "trailing commas": HEADER + CLEAN.removeprefix(HEADER).replace("\n", ",\n"),
    "typeset": HEADER + "0.5 − 0.2 i,0,−2.25\n-2.5E-1,+1.5,0\nj0.1,3,4\n",
    "parts, reordered, with extras": (
        ' DOPPLER ,path, Gain Im,Delay,gain_RE,note\n-2.25,#1,-0.2,0,0.5,"a,\nb"\n'
        "0,#2,0,1.5,-0.25\n4,#3,0.1,3,0,c\n"
    ),
    "labels first": "path," + HEADER + "#1,0.5-0.2i,0,-2.25\n#2,-0.25,1.5,0\n#C,0.1j,3,4\n",
    "the book's table": CLEAN.replace(HEADER, "gain,delay (samples),Doppler (bins)\n"),
    "indices": CLEAN.replace(HEADER, "path gain,delay_index,DopplerIndex\n"),
    "aligned": CLEAN.replace(HEADER, "path gain,delay index,Doppler\n").replace(",", "   "),
    "the paper's symbols": CLEAN.replace(HEADER, "h,τ,ν\n"),
    "a row of no units": CLEAN.replace(HEADER, HEADER + ",-,-\n"),
    "padding": CLEAN.replace("\n", "\n0,-1,0\nnan,nan,nan\n"),
    "gain and its imaginary part": (
        "gain,gain_imag,delay,doppler\n0.5,-0.2,0,-2.25\n-0.25,0,1.5,0\n0,0.1,3,4\n"
    ),
    "an index from pandas": "," + HEADER + "0,0.5-0.2i,0,-2.25\n1,-0.25,1.5,0\n2,0.1j,3,4\n",
    "plurals in brackets": CLEAN.replace(HEADER, "gain(s),delays,Doppler(s)\n"),
    "JSON, a path a line": (
        '{"gain": "0.5-0.2i", "delay": 0, "doppler": -2.25}\n'
        '{"gain": -0.25, "delay": 1.5, "doppler": 0}\n{"gain": "0.1j", "delay": 3, "doppler": 4}\n'
    ),
    "JSON, columns keyed by row": (
        '{"gain": {"1": "0.5-0.2i", "2": -0.25, "10": "0.1j"},'
        '"delay": {"10": 3, "1": 0, "2": 1.5}, "doppler": {"2": 0, "10": 4, "1": -2.25}}'
    ),
    "JSON, real and imaginary parts": json.dumps(
        {"gain": [{"re": h.real, "im": h.imag} for h in GAINS], "delay": DELAYS, "nu": DOPPLERS}
    ),
    "bars": CLEAN.replace(",", " | "),
    "a ray tracer's mask": (
        "a_re,a_im,time of arrival (samples),doppler,valid\n0.5,-0.2,0,-2.25,True\n9,9,1,1,False\n"
        "-0.25,0,1.5,0,1\n0,0.1,3,4,yes\n"
    ),
    "a ray tracer's symbols": CLEAN.replace(HEADER, "a,tau,doppler\n"),
    "names of the MATLAB code": CLEAN.replace(HEADER, "chan_coef,delay_taps,Doppler_taps\n"),
}


@pytest.fixture
def file(tmp_path):
    return tmp_path / "paths.csv"


@pytest.mark.parametrize("form", EQUIVALENT_FILES)
def test_every_form_reads_as_the_clean_one(file, form):
    file.write_bytes(EQUIVALENT_FILES[form].encode())
    assert read_channel(file) == EXPECTED


@pytest.mark.parametrize("title", ["", TITLE])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32", "cp1252", "mac-roman"])
def test_every_encoding(file, encoding, title):
    file.write_bytes((title + EUROPEAN).encode(encoding))
    assert read_channel(str(file)) == EXPECTED


@pytest.mark.parametrize("delimiter", [",", " "])
def test_numpy_savetxt(file, delimiter):
    header = delimiter.join(["gain", "delay", "doppler"])
    np.savetxt(file, np.array([GAINS, DELAYS, DOPPLERS]).T, delimiter=delimiter, header=header)
    assert read_channel(file) == EXPECTED


PATH = st.tuples(st.complex_numbers(min_magnitude=0.1, max_magnitude=1e9), *[st.floats(0, 1e4)] * 2)
UNIT = st.sampled_from("ij")


@given(st.lists(PATH, min_size=1, max_size=5), st.sampled_from([",.", ";,", ";.", "\t."]), UNIT)
def test_written_values_are_read_back_exactly(tmp_path_factory, paths, marks, unit):
    rows = [f"{h.real!r}{h.imag:+}{unit},{delay!r},{-k!r}\n" for h, delay, k in paths]
    file = tmp_path_factory.getbasetemp() / "written.csv"
    text = "gain linear,delay (samples),doppler (bins)\n" + "".join(rows)
    file.write_text(text.translate(str.maketrans(",.", marks)))
    assert read_channel(file) == Channel(*zip(*[(h, d, -k) for h, d, k in paths], strict=True))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "the file is empty"),
        (HEADER, "it has 0 paths"),
        ("1,0,0\n", "there is no header"),
        ("# measured\n412.6\t-71.3\nNaN\tNaN\n", "there is no header"),
        ("Title\ngain,doppler\n1,0\n", "no column named delay"),
        ("gain,delay (ns),doppler\n1,30,0\n", "delay is in ns.* give otfs and subcarrier_spacing"),
        ("gain,delay (m),doppler\n1,30,0\n", "no column named delay among .*'delay .m.'"),
        ("gain,delay (?s),doppler\n1,3,0\n", "no column named delay"),
        (HEADER + "-,m,Hz\n1,30,0\n", "no column named delay among .*'delay m'"),
        ("a,tau,nu\n1,0,90\n0.5,2e-6,-7\n", "'tau' needs a unit.* 'delay_s' or 'delay_samples'"),
        (HEADER + "1,0,0\n0.5,710,0\n", "'delay_ns' or 'delay_us' or 'delay_samples'"),
        (HEADER + "1,0,0\n0.5,0.035,0\n", "'delay_s' or 'delay_samples'"),
        (HEADER + "1,0,200\n", "'doppler_Hz' or 'doppler_bins'"),
        ("# Delays in ns\n" + CLEAN, "'delay' needs a unit"),
        (CLEAN.replace("delay", "ToA"), "'ToA' needs a unit"),
        (CLEAN.replace("delay", "timeDelay"), "'timeDelay' needs a unit"),
        (CLEAN.replace("doppler", "Doppler_freq"), "'Doppler_freq' needs a unit"),
        *[
            (CLEAN.replace("doppler", name), f"'{name}' has an unknown name.*'doppler_Hz' of zeros")
            for name in ["fd", "k", "velocity_mps", "doppler_rad"]
        ],
        ("power,angle,delay,doppler\n1,30,0,0\n", "'angle' has an unknown name.*'phase_deg'"),
        ("gain,delay,doppler_hz\n1,3 ns,0\n1,2 us,0\n", "'3 ns' is not a number.*one unit"),
        ("gain,delay (ns),doppler_hz\n1,2 us,0\n", "'2 us' is not a number"),
        ("gain,delay_us,doppler\n1,1,4\n", "'doppler_Hz' or 'doppler_bins'"),
        ("gain,delay,doppler_hz\n1,1,4\n", "'delay' needs a unit"),
        *[
            (HEADER + "".join(f"{g},1,0\n" for g in gains), "'gain_dB' or 'gain_linear'")
            for gains in [(0, -0.5), (-1, -1.5), (2, -9), (1.5, 0, -1.5), (6, 3, 0), (80, 93)]
        ],
        ("power,delay,doppler\n1,0,0\n-0.5,1,0\n", "'power_dB'"),
        ("path loss,delay,doppler\n3,0,0\n", "'loss_dB'"),
        ("phase," + HEADER + "45,1,0,0\n", "'phase_deg' or 'phase_rad'"),
        *[
            (f"{name},{HEADER}1,1,0,0\n2,1,1,0\n", f"'{name}' shows .* several snapshots")
            for name in ["time_s", "Snapshot", "rx_id", "UE", "timestamp_ns", "symbol", "Pol"]
        ],
        ("path_id," + HEADER + "0,1,2,0\n0,1,1,0\n", "'path_id' shows"),
        pytest.param("t," + HEADER + "1,1,0,0\n2,1,0,0\n" * 600, "several snapshots", id="trace"),
        ('{"gain": {"0": 1, "1": 1}, "delay": {"0": 0, "2": 1}}', "index 2, column 'gain'"),
        ('{"gain": [[1, 1]], "delay": [[0, 1]]}\n' * 2, r"shape \(2, 1, 2\).* several links"),
        ('{"h": [[1, 1]], "tau": [[0, 1]]}\r\n{"h": [[1]], "tau": [[0]]}', "several links"),
        ("valid," + HEADER + "#REF!,1,0,0\n", "'valid' must hold only"),
        ("phase," + HEADER + "1,-0.5,0,0\n", "the signs in 'gain' contradict 'phase'"),
        ("valid," + HEADER + "0,1,0,0\n", "it has 0 paths"),
        ("gain_re,delay,doppler\n1,0,0\n", "no column named gain_im"),
        ("gain,Delay,delay,doppler\n1,0,1,0\n", "both 'Delay' and 'delay'"),
        ("gain_re,gain_im,delay,doppler\n1i,1,0,0\n", "column 'gain_re': .* must be real"),
        (HEADER + "1,0,0\n,1,0\n", "line 3, column 'gain': '' is missing"),
        (HEADER + "1,0,0\n\n1,,0\n", "line 4, column 'delay': '' is missing"),
        (HEADER + "1,0\n", "line 2, column 'doppler': '' is missing"),
        (HEADER + "0,5,1,2\n", "line 2: 4 values under 3 column names"),
        (HEADER + "1,1 2,0\n", "line 2, column 'delay': '1 2' is not a number"),
        (HEADER + "1,1_0,0\n", "'1_0' is not a number"),
        (HEADER + "i0.1+0.2,0,0\n", "is not a number"),
        (HEADER + "0.5+-j0.2 3,0,0\n", "is not a number"),
        (HEADER + "1,0,0\n#N/A,1,0\n", "line 3, column 'gain': '#N/A' is not a number"),
        (HEADER + "1,0,0\n#NV,1,0\n", "line 3, column 'gain': '#NV' is not a number"),
        (HEADER + "1,0,(2.6)\n", "column 'doppler': '.2.6.' is ambiguous"),
        (HEADER + '1,0,"1,234"\n', "'1,234' is ambiguous"),
        (HEADER + '1,0,"1,234.5"\n', "'1,234.5' is ambiguous"),
        ("gain;delay;doppler\n0,5;0;1.234\n", "'1.234' is ambiguous"),
        (HEADER + "1,nan,0\n", "line 2, column 'delay': 'nan' is missing or not finite"),
        (HEADER + "1,-1,0\n", "line 2, column 'delay': '-1' must not be negative"),
        (HEADER + "1,0,2i\n", "line 2, column 'doppler': .* must be real"),
        (CLEAN + CLEAN, "line 5, column 'delay': 'delay' is not a number"),
        (HEADER + "0,0,0\n", "gains are all zero"),
        ("note," + HEADER + 'a,1,0,0\n"b,1,1,0\nc,1,2,0\n', "quote"),
        (HEADER.strip() + ',note\n1,0,0,"open\n1,1,0,b\n', "quote"),
        ("PK\x03\x04", "cannot read this as an .xlsx"),
        ('{"gain": [1], "delay": [0], "doppler": [0],}', "cannot read this as JSON"),
        ('{"gain": [1], "delay": [0], "doppler": [0], "gain": [2]}', "gain is given twice"),
        ('[{"gain": [1, 1], "delay": [0, 1], "doppler": [0, 0]}, {"gain": [1, 1]}]', "links"),
        ("\0" * 64, "binary format is not supported"),
    ],
)
def test_a_refusal_names_file_line_and_cause(file, text, message):
    file.write_text(text)
    with pytest.raises(ValueError, match=f"^{re.escape(str(file))}.*{message}"):
        read_channel(file)


def test_limits(file):
    file.write_text(HEADER + "1,0,0\n" * 1000)
    assert len(read_channel(file).gains) == 1000
    file.write_text(HEADER + "1,0,0\n" * 1001)
    with pytest.raises(ValueError, match=r"1,001 paths; expected 1 to 1,000"):
        read_channel(file)
    with file.open("wb") as handle:
        handle.truncate(10**7 + 1)
    with pytest.raises(ValueError, match="the limit is 10 MB"):
        read_channel(file)


def test_a_path_that_is_not_a_file_is_refused(file):
    with pytest.raises(FileNotFoundError, match="No such file"):
        read_channel(file)
    with pytest.raises(ValueError, match="a directory"):
        read_channel(file.parent)
    with pytest.raises(TypeError, match="path must name"):
        read_channel(3)


# At 50 x 20 kHz a sample lasts 1 us, and with 10 slots a Doppler bin is 2 kHz wide.
LINK = {"otfs": OTFS(50, 10), "subcarrier_spacing_hz": 20e3}
MAGNITUDES, PHASES = np.abs(GAINS), np.angle(GAINS)
DECIBELS = 20 * np.log10(MAGNITUDES)
GAIN_FORMS = [
    [("Real", "", np.real(GAINS)), ("Imag", "", np.imag(GAINS))],
    [("magnitude", "", MAGNITUDES), ("phase", "", PHASES)],
    [("gain", "dB", DECIBELS), ("phase", "°", np.degrees(PHASES))],
    [("Power", "mW", MAGNITUDES**2), ("phase", "radians", PHASES)],
    [("PathLoss", "dB", -DECIBELS), ("Phase", "deg", np.degrees(PHASES))],
]
DELAY_UNITS = {"s": 1e-6, "ms": 1e-3, "µs": 1, "us": 1, "ns": 1e3, "samples": 1}
DOPPLER_UNITS = {"Hz": 2e3, "kHz": 2, "bins": 1}


@given(
    gains=st.sampled_from(GAIN_FORMS),
    delay=st.sampled_from(list(DELAY_UNITS)),
    doppler=st.sampled_from(list(DOPPLER_UNITS)),
    style=st.sampled_from(["{} ({})", "{}_{}", "{}[{}]", "below"]),
    form=st.sampled_from([",.", ";,", "\t.", " .", "xlsx", "npz", "json", "records"]),
    encoding=st.sampled_from(["utf-8-sig", "utf-16", "cp1252"]),
    title=st.sampled_from(["", TITLE]),
)
def test_every_unit_in_every_format(
    tmp_path_factory, gains, delay, doppler, style, form, encoding, title
):
    columns = [
        *gains,
        ("delay", delay, np.multiply(DELAYS, DELAY_UNITS[delay])),
        ("Doppler", doppler, np.multiply(DOPPLERS, DOPPLER_UNITS[doppler])),
    ]
    below = style == "below" and form not in ("npz", "json", "records")
    style = "{}" if below else style.replace("below", "{} in {}")
    table = pd.DataFrame({style.format(n, unit) if unit else n: v for n, unit, v in columns})
    rows = [list(table), *[[unit or "-" for _, unit, _ in columns]] * below, *table.values.tolist()]
    file = tmp_path_factory.getbasetemp() / "units"
    with file.open("wb") as handle:
        if form == "npz":
            np.savez(handle, **table, notes=np.array([{}]))
        elif form == "xlsx":
            with pd.ExcelWriter(handle) as workbook:
                pd.DataFrame(["About"]).to_excel(workbook, sheet_name="about")
                pd.DataFrame([[title] + [""] * 3, *rows]).to_excel(
                    workbook, header=False, index=False, startcol=1
                )
        elif form in ("json", "records"):
            paths = table.to_dict("list" if form == "json" else form)
            handle.write(json.dumps({"title": title, "paths": paths}).encode(encoding))
        else:
            text = "".join(",".join(map(str, row)) + "\n" for row in rows)
            handle.write((title + text.translate(str.maketrans(",.", form))).encode(encoding))
    channel = read_channel(file, **LINK)
    actual = [channel.gains, channel.delays, channel.dopplers]
    np.testing.assert_allclose(actual, [GAINS, DELAYS, DOPPLERS], atol=1e-11)


@pytest.mark.parametrize(
    ("rows", "synchronize", "expected"),
    [
        ("delay_ns\n1,0,5116\n1,0,2116", True, [3, 0]),
        ("delay_ns\n1,0,3000\n1,0,1000", False, [3, 1]),
        ("delay_ns\n0,0,0\n1,0,2000\n1,0,3000", True, [0, 0, 1]),
        ("delay_samples\n1,0,3\n1,0,1", True, [3, 1]),
        ("delay\n1,0,0 ns\n1,0,0\n1,0,500ns", True, [0, 0, 0.5]),
    ],
)
def test_delays_in_a_unit_of_time_count_from_the_first_arrival(file, rows, synchronize, expected):
    file.write_text(f"gain,doppler_hz,{rows}")
    assert read_channel(file, **LINK, synchronize=synchronize).delays.tolist() == expected


def test_the_plausible_index_range_depends_on_the_frame(file):
    file.write_text(HEADER + "1,0,70\n")
    assert read_channel(file, OTFS(8, 256)).dopplers.tolist() == [70]
    with pytest.raises(ValueError, match="'doppler' needs a unit"):
        read_channel(file, OTFS(8, 16))


def test_path_loss_gives_a_warning_and_can_be_removed(file):
    file.write_text(HEADER + "3e-5,0,0\n4e-5i,1,0\n")
    with pytest.warns(UserWarning, match="-86 dB.* normalize=True"):
        assert read_channel(file).gains.tolist() == [3e-5, 4e-5j]
    assert read_channel(file, normalize=True).gains == pytest.approx([0.6, 0.8j])


PATHS = {"gain": GAINS, "delay": DELAYS, "doppler": DOPPLERS}
TOOLBOX = {"pathGains": GAINS, "pathDelays": DELAYS, "pathDopplers": DOPPLERS}
UNRELATED = {"H": np.eye(40), "power": 2, "max_delay": 3, "t": np.arange(9), "old": {"delay": 1}}


def make_matlab_object():
    """Return a variable as MATLAB stores a table or a string: class 17, with no dimensions."""

    def pack_element(kind, data):
        return pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    handle = [(6, pack("<II", 13, 0)), (5, pack("<ii", 6, 1)), (1, b""), (6, bytes(24))]
    parts = [(6, pack("<II", 17, 0)), (1, b"rays"), (1, b"MCOS"), (1, b"table")]
    parts.append((14, b"".join(starmap(pack_element, handle))))
    return pack_element(14, b"".join(starmap(pack_element, parts)))


@pytest.mark.parametrize(
    ("variables", "options"),
    [
        (PATHS, {"format": "4"}),
        (
            {"chan_coef": GAINS, "delay_taps": DELAYS, "Doppler_taps": DOPPLERS} | UNRELATED,
            {"oned_as": "column", "do_compression": True},
        ),
        ({"chanParams": TOOLBOX, "M": 64}, {}),
        ({"paths": np.rec.fromarrays(list(PATHS.values()), names=list(PATHS))}, {}),
    ],
)
def test_matlab(tmp_path, variables, options):
    file = tmp_path / "paths.MAT"
    savemat(file, variables, appendmat=False, **options)
    if "format" in options:  # version 4 has no objects
        assert read_channel(file) == EXPECTED
        return
    file.write_bytes(file.read_bytes()[:128] + make_matlab_object() + file.read_bytes()[128:])
    with pytest.warns(UserWarning, match="Not used: .*'rays'"):
        assert read_channel(file) == EXPECTED


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"gain": np.ones((3, 3))}, r"'gain' must be a vector .* shape \(3, 3\)"),
        ({"gain": ["1", "abc", "1"]}, "'abc' is not a number"),
        ({"gain": []}, "'gain' must be a vector"),
        ({"gain": np.array([1, None, 1])}, "pickled objects"),
        ({"gain": [1, 1]}, "'gain' has 2 values for 3 delays"),
        ({"gain": [1, 1, 1], "phase": [1, 2]}, "'phase' has 2 values for 3 delays"),
        ({"chan_coef": GAINS}, "both 'gain' and 'chan_coef'"),
        ({"delay": [0, -1, 2]}, "index 1, column 'delay': '-1' must not be negative"),
    ],
)
def test_refusals_of_variables(tmp_path, changes, message):
    np.savez(tmp_path / "a.npz", **PATHS | changes)
    with pytest.raises(ValueError, match=f"a.npz.*{message}"):
        read_channel(tmp_path / "a.npz")


def test_paths_on_two_sheets_are_refused(tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as workbook:
        for name in ("noon", "night"):
            pd.DataFrame({name: [1] for name in PATHS}).to_excel(workbook, sheet_name=name)
    with pytest.raises(ValueError, match="sheets 'noon' and 'night' hold paths"):
        read_channel(tmp_path / "a.xlsx")


def write_workbook(path, row, stored_result=b""):
    """Write a header, one path and `row`, with this stored result for each formula."""
    workbook, buffer = openpyxl.Workbook(), io.BytesIO()
    for cells in ([*PATHS, "phase"], [1, 0, 1, 0], row):
        workbook.active.append(cells)
    workbook.save(buffer)
    with zipfile.ZipFile(buffer) as source, zipfile.ZipFile(path, "w") as target:
        for name in source.namelist():
            result = b"</f><v>%s</v></c>" % stored_result
            target.writestr(name, re.sub(rb"</f>.*?</c>", result, source.read(name)))
    return path


def test_a_spreadsheet_cell_must_have_a_value(file):
    with pytest.raises(ValueError, match="line 3, column 'delay': '#REF!' is not a number"):
        read_channel(write_workbook(file, ["#REF!"] * 4))
    row = [0.5, 1, 2, "=1+1"]
    for placeholder in (b"", b"0"):
        with pytest.raises(ValueError, match=r"line 3, column 'phase': '=1\+1' is a formula"):
            read_channel(write_workbook(file, row, placeholder))
    assert read_channel(write_workbook(file, row, b"2")).gains[1] == 0.5 * np.exp(2j)


def test_unsupported_and_damaged_matlab_files(tmp_path):
    file = tmp_path / "a.mat"
    savemat(file, PATHS)
    unknown_type = bytearray(file.read_bytes())
    unknown_type[unknown_type.index(b"gain") + 4] = 0xEE  # this crashes scipy.io.loadmat
    for content, message in [
        (unknown_type, "cannot read this as a MATLAB file"),
        (file.read_bytes()[:128] + make_matlab_object(), "MATLAB table .* table2struct"),
        (b"MATLAB 7.3 MAT-file".ljust(512) + b"\x89HDF", "up to v7.*'-v7'"),
    ]:
        file.write_bytes(content)
        with pytest.raises(ValueError, match=message):
            read_channel(file)


def test_the_example_fits_the_default_prefix():
    channel = read_channel(EXAMPLE_CHANNEL)
    assert channel.delays.tolist() == [0, 0.8, 1.9, 3]
    assert channel.power == pytest.approx(1, abs=0.02)
