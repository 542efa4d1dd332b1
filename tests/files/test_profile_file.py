"""`read_profile`, and the ways in which a file gives a line of sight."""

import json

import numpy as np
import pytest
from scipy.io import savemat

from cdid import DelayProfile, read_profile
from cdid._files.channel import migrate_copy
from cdid._files.profile import serialize_profile_file

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
TAPS = {"delay_ns": [0, 100], "power_db": [0, -7]}
RAYLEIGH = DelayProfile([0, 100], [0, -7])
SPLIT = {"delay_ns": [0, 0, 100], "power_db": [-0.3, -12, -7]}


@pytest.fixture
def read(tmp_path):
    def read(content):
        file = tmp_path / "profile"
        file.write_text(content if isinstance(content, str) else json.dumps(content), "utf-8")
        return read_profile(file)

    return read


def assert_rician(profile, direct_db, scattered_db):
    assert profile.delays_ns == (0, 0, 100)
    assert profile.line_of_sight == (True, False, False)
    assert profile.powers_db == pytest.approx([direct_db, scattered_db, -7], abs=1e-3)


def test_a_table_with_its_line_of_sight_in_a_row_of_its_own(read):
    text = "Tap;Delay;Power;Fading\n;µs;dB\n1;0;-0,2;LOS\n1;0;-13,5;Rayleigh\n2;0,31;-9;\n"
    assert read(text) == DelayProfile([0, 0, 310], [-0.2, -13.5, -9], [True, False, False])


@pytest.mark.parametrize(
    "content",
    [
        "Tap,Tap Power(dB),Delay (ns),Rician K(dB)\n1,0,0,7.5\n2,-7,100,\n",
        "power;delay;K\ndB;ns;dB\n0;0;7,5\n-7;100;-\n",
        "power_db,delay_ns,K-factor [dB],fading\n0,0,7.5,Rice\n-7,100,-inf,Rayleigh\n",
        "power_db,delay_ns,Rice factor (linear)\n0,0,5.6234\n-7,100,0\n",
        "power_db,delay_ns,k_db,los\n0,0,7.5,1\n-7,100,n/a,0\n",
        [{"delay_ns": 0, "power_db": 0, "k_db": 7.5}, {"delay_ns": 100, "power_db": -7}],
    ],
)
def test_a_k_factor_splits_its_tap(read, content):
    assert_rician(read(content), -0.711, -8.211)


def test_matlabs_k_factor_of_the_first_tap(tmp_path):
    taps = {"PathDelays_s": [0, 1e-7], "AveragePathGains_dB": [0, -7], "KFactorFirstTap": 15}
    savemat(tmp_path / "a.mat", {"tdl": taps | {"FadingDistribution": "Rician"}})
    assert_rician(read_profile(tmp_path / "a.mat"), -0.135, -15.135)


def test_a_single_k_factor_is_the_first_taps(read):
    assert_rician(read(TAPS | {"rice": {"k_dB": 15}}), -0.135, -15.135)


def test_units_may_stand_in_the_cells(read):
    assert read("Tap,Power,Delay\n0,0 dB,0 ns\n1,-7 dB,100 ns\n") == RAYLEIGH


def test_delays_count_from_the_first_arrival_except_in_a_migrated_copy(read, tmp_path):
    assert read({"delay_us": [2, 2.1], "power_db": [0, -7]}) == RAYLEIGH
    lines = migrate_copy(serialize_profile_file(tmp_path / "profile"))
    assert read("\n".join(lines)).delays_ns == (2000, 2100)


def test_an_infinite_k_factor_leaves_nothing_to_fade(read):
    profile = read(TAPS | {"k_db": [np.inf, -np.inf]})
    assert profile == DelayProfile([0, 100], [0, -7], [True, False])


@pytest.mark.parametrize("mark", [{"los": 1}, {"isLOS": True}, {"los": [1, 0, 0]}])
def test_a_mark_makes_the_first_tap_direct(read, mark):
    assert_rician(read(SPLIT | mark), -0.3, -12)


def test_a_tap_is_not_split_twice(read):
    with pytest.warns(UserWarning, match="Not used: 'k_db'"):
        assert_rician(read(SPLIT | {"los": 1, "k_db": 11.7}), -0.3, -12)


@pytest.mark.parametrize(
    ("extras", "unused"),
    [
        ({"FadingDistribution": "Rayleigh", "KFactorFirstTap": 13.3}, "KFactorFirstTap"),
        ({"los": False, "KFactor": 9}, "KFactor"),
        ({"k_db": ["n/a", "-"]}, "k_db"),
        ({"k_db": [1, 2, 3]}, "k_db"),
        ({"fading": "Jakes"}, "fading"),
        ({"doppler_hz": 70}, "doppler_hz"),
    ],
)
def test_columns_that_do_not_apply_are_named(read, extras, unused):
    with pytest.warns(UserWarning, match=f"Not used: '{unused}'"):
        assert read(TAPS | extras) == RAYLEIGH


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("delay,power_db\n3,0\n", "needs a unit of time.*'delay_ns'"),
        ("PathDelays,power_db\n0,0\n3e-7,-2\n", "needs a unit of time.*'delay_s'"),
        (TAPS | {"tap": ["LOS", "2"]}, "'tap' names a line of sight"),
        (TAPS | {"K": [2, 0]}, "k_factor_dB or k_factor_linear"),
        ("Tap #,Normalized delay,Power in [dB]\n1,0,-0.3\n", "delay spread"),
        ({"delays_norm": [0, 1], "power_db": [0, -3]}, "delay spread"),
        ("412.6\t-71.3\nNaN\tNaN\n", "no header"),
        ("delay_ns,gain,doppler\n3,1,0\n", "no phases or Doppler"),
        ("delay_ns,power_linear\n3,0\n", "all zero"),
        ("delay_ns,power_db,k_factor\n3,0,9\n", "k_factor_dB or k_factor_linear"),
        ("delay_ns,power_db,k_linear\n3,0,-9\n", "k_factor_dB"),
        ("delay_ns,power_db,k_db\n3,0,9x\n", "line 2, column 'k_db': '9x' is not a number"),
        ("delay_ns,power_db,fading\n3,0,Rice\n", "Rician tap needs .*k_factor_dB"),
    ],
)
def test_a_refusal_names_its_cause(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_a_copy_keeps_the_k_factor_and_the_warning(read, tmp_path):
    with pytest.warns(UserWarning, match="'shadowing'"):
        original = read(TAPS | {"k_db": [7.5, None], "shadowing": 3})
    with pytest.warns(UserWarning, match="'shadowing'"):
        copy = read("\n".join(serialize_profile_file(tmp_path / "profile")))
    assert copy == original
    assert_rician(copy, -0.711, -8.211)


@pytest.mark.parametrize("name", ["fading", "Fading type"])
def test_a_flag_under_fading_says_which_taps_fade(read, name):
    assert read(TAPS | {name: ["yes", "Yes"]}) == RAYLEIGH
    assert read(TAPS | {name: ["no", "yes"]}).line_of_sight == (True, False)
    assert_rician(read(TAPS | {name: ["yes", "yes"], "K_linear": [1, 0]}), -3.0103, -3.0103)
    for flags in ([0, 1], [False, True]):
        assert read(TAPS | {name: flags}).line_of_sight == (True, False)
