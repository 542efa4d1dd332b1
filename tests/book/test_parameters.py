"""Chapter parameters as people type them."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cdid
from cdid.book import catalog, links, parameters


def make(chapter, **changes):
    return parameters.make_parameters(chapter, changes)


@pytest.mark.parametrize("chapter", catalog.CHAPTERS)
def test_defaults_are_explained_and_survive_a_record(chapter):
    meanings = [meaning for _, meaning in catalog.parse_declarations(chapter).values()]
    assert all(meaning and "=" not in meaning for meaning in meanings)
    values = make(chapter)
    assert values == catalog.get_default_parameters(chapter)
    assert make(chapter, **json.loads(json.dumps(values))) == values


@pytest.mark.parametrize(
    ("name", "typed", "expected"),
    [
        ("max_frames", "1e5", 100_000),
        ("max_frames", 1e5, 100_000),
        ("precision", "1e-4", 0.0001),
        ("precision", "None", None),
        ("snr_db", "0:2:6", [0, 2, 4, 6]),
        ("snr_db", "0 : 2 : 5", [0, 2, 4]),
        ("snr_db", "0:0.1:0.3", [0, 0.1, 0.2, 0.3]),
        ("snr_db", "4:-2:0", [4, 2, 0]),
        ("snr_db", "-2:0", [-2, -1, 0]),
        ("snr_db", "[0:5:10, 12]", [0, 5, 10, 12]),
        ("snr_db", "[0, 5]", [0, 5]),
        ("snr_db", "[0 -5]", [0, -5]),
        ("snr_db", "0,5,10", [0, 5, 10]),
        ("snr_db", "−3", [-3]),
        ("snr_db", 7, [7]),
        ("snr_db", np.arange(2), [0, 1]),
        ("constellation", "16-QAM", "16qam"),
        ("detectors", "['Type1', \"MFB\"]", ["type1", "mfb"]),
        ("integer_detectors", "none", []),
        ("fractional_delay", "FALSE", False),
        ("seed", "12345678901234567891", 12345678901234567891),
    ],
)
def test_what_people_type(name, typed, expected):
    value = make("ber", **{name: typed})[name]
    assert value == expected
    assert type(value) is type(expected)


def test_complex_gains():
    values = make("bias", gains="0.5 - 0.2i, 1j, 0.3", delays="0 1 1", dopplers=[0, 0, 1])
    assert [complex(gain) for gain in values["gains"]] == [0.5 - 0.2j, 1j, 0.3]
    assert values["delays"] == [0, 1, 1]


@settings(derandomize=True, deadline=None, database=None)
@given(st.integers(-200, 200), st.integers(1, 30), st.integers(0, 20))
def test_a_range_includes_its_stop(start, step, count):
    text = f"{start / 10}:{step / 10}:{(start + count * step) / 10}"
    expected = [(start + k * step) / 10 for k in range(count + 1)]
    assert parameters.parse_parameters("ber", {"snr_db": text})["snr_db"] == expected


@pytest.mark.parametrize(
    ("chapter", "changes", "message"),
    [
        ("ber", {"snr_db": "0:20:2"}, "such as 0:2:20"),
        ("ber", {"snr_db": "0:0:5"}, "start:step:stop"),
        ("ber", {"snr_db": "5:0"}, "start:step:stop"),
        ("ber", {"snr_db": "0:1e-9:5"}, "1,000 values"),
        ("ber", {"snr_db": "nan"}, "snr_db must be a finite"),
        ("ber", {"snr_db": "[]"}, "at least one value"),
        ("ber", {"max_frames": "2.5"}, "max_frames must be a whole"),
        ("ber", {"max_frames": True}, "max_frames"),
        ("ber", {"max_frames": "10,000"}, "max_frames must be one number"),
        ("ber", {"fractional_delay": "maybe"}, "true or false"),
        ("ber", {"max_delay": 5}, "at least 5"),
        ("ber", {"M": 256, "N": 64, "exact": True}, "type2-fast"),
        ("ber", {"detectors": "spa"}, "integer delays"),
        ("ber", {"detectors": [], "integer_detectors": []}, "detectors must name a detector"),
        ("ber", {"detectors": [], "integer_detectors": "spa", "pulse": "rrc"}, "pulse='rect'"),
        ("ber", {"snr": 3}, "Did you mean 'snr_db'"),
        ("ber", {"speed": 120}, "speed_kmh belongs to your_link"),
        ("your_link", {"speed": 120}, "Did you mean 'speed_kmh'"),
        ("ber", {"min_frames": "1e17"}, "min_frames must be a whole"),
        ("bias", {"snr_db": "0:5:10"}, "snr_db must be one number"),
        ("bias", {"gains": 1}, "dopplers must be given"),
        ("bias", {"trials": "1e12"}, "trials must be"),
        ("claims", {"max_frames": "1e12"}, "max_frames must be"),
        ("convergence", {"study_snr_db": 999}, "study_snr_db must be"),
        ("bias", {"dopplers": [1, 2]}, "same length"),
        ("bias", {"channel_file": "a.csv", "dopplers": [0] * 4}, "not both"),
        ("pilots", {"M": 16, "N": 8}, "max_doppler <= 4"),
        ("pilots", {"M": 7}, "M > 2 cp_length"),
        ("pilots", {"detector": "spa"}, "spa"),
        ("claims", {"M": 256, "N": 64}, "4,096"),
        ("your_link", {"cp_length": 3}, "at least 5"),
        ("your_link", {"profile": "tdl-a"}, "delay_spread_ns"),
        ("your_link", {"carrier_hz": 4}, "carrier_hz"),
    ],
)
def test_refusals_name_the_cause(chapter, changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make(chapter, **changes)


def test_a_file_in_physical_units_is_converted_and_its_path_loss_noted(tmp_path):
    (file := tmp_path / "rays.csv").write_text(
        "gain (dB),delay (ns),doppler (Hz)\n-90,0,0\n-90,1700,520"
    )
    with pytest.warns(UserWarning, match="-87 dB"):
        make("your_link", channel_file=file)
    values = make("your_link", channel_file=file, normalize="yes")
    otfs = links.make_otfs(values)
    channel = links.make_fading(values).draw(otfs, 0)
    assert channel.delays == pytest.approx([0, 1700e-9 * 128 * 15e3])
    assert channel.dopplers == pytest.approx([0, 520 * 32 / 15e3])
    assert (otfs.cp_length, channel.power) == (4, pytest.approx(1))


def test_a_profile_comes_from_a_file_or_from_two_lists(tmp_path):
    (file := tmp_path / "taps.csv").write_text("delay (ns),power (dB)\n0,0\n50,-3\n90,-3\n")
    lists = {"profile_delays_ns": "0,50,90", "profile_powers_db": "0,-3,-3"}
    for changes in ({"profile_file": file}, lists):
        fading = links.make_fading(make("your_link", **changes))
        assert fading.profile == cdid.DelayProfile([0, 50, 90], [0, -3, -3])
    for changes in (lists | {"profile_file": file}, {"profile_delays_ns": 0}):
        with pytest.raises(ValueError, match="profile_file, or both"):
            make("your_link", **changes)


@pytest.mark.parametrize(
    ("name", "default", "typed", "expected"),
    [
        ("zoom", 2, "2.5", 2.5),
        ("zoom", None, "none", None),
        ("zooms", [1], "1:3", [1, 2, 3]),
        ("same_frames", True, "no", False),
        ("coded_snr_db", None, "4:2:8", [4, 6, 8]),
        ("start_frames", 1, "0", 0),
        ("sample_file", 1, "2", 2),
        ("codes", ["a"], "b,c", ["b", "c"]),
    ],
)
def test_a_new_parameter_has_the_type_of_its_default(name, default, typed, expected, monkeypatch):
    monkeypatch.setattr(catalog, "get_default_parameters", lambda _: {name: default})
    assert parameters.parse_parameters("ber", {name: typed}) == {name: expected}


def test_generators_are_octal_and_may_not_be_numbers():
    assert make("coding", generators="0o23, 35,35,37").generators == ["23", "35", "35", "37"]
    for invalid in ([0o25, 0o27], "19,35"):
        with pytest.raises(ValueError, match="generators must be octal digits"):
            make("coding", generators=invalid)


@pytest.mark.parametrize("chapter", ["bias", "ber", "paper_figures"])
def test_a_chapter_without_dense_matrices_takes_a_large_frame(chapter):
    assert make(chapter, M=256, N=64)["M"] == 256
