"""Checkpoints of earlier releases. Never regenerate their files: they stand for those of users."""

import json
import shutil
from functools import partial
from pathlib import Path

import pytest
from pandas.testing import assert_frame_equal

import cdid
from cdid import OTFS, Channel, Rayleigh
from cdid.sweep.checkpoint import find_checkpoint
from cdid.sweep.experiment import make_experiment

pytestmark = pytest.mark.filterwarnings("error")
RELEASE_DIRECTORY = Path(__file__).parents[1] / "release/514f811"
RRC, TALL = OTFS(32, 4, pulse="rrc"), OTFS(16, 8)
run_sweep = partial(
    cdid.ber_sweep, iterations=1, max_frames=16, precision=None, workers=1, progress=False
)


def copy_fixture(name, directory):
    return Path(shutil.copy(Path(__file__).with_name(f"checkpoint-version-{name}.json"), directory))


def read_errors(path):
    """Return the stored bit errors of the first 8 frames, by label and SNR."""
    points = json.loads(path.read_bytes())["content"]["points"]
    return {(point["detector"], point["snr_db"]): point["sums"]["8"][0] for point in points}


NULL, SHIFTED = Channel([0.5**0.5] * 2, [0, 1], [0, 0]), Channel([0.8, 0.6j], [0, 2], [3.5, 3.9])
CHANGED = {
    "2-null": ((OTFS(8, 4), NULL, "type2", 70), None),
    "1-ofdm": ((OTFS(8, 4, pulse="rrc"), Rayleigh(), "ofdm-lmmse", 10), None),
    "2-rrc": ((RRC, Rayleigh(2, 3, 0.5), "lmmse", 10), cdid.embedded_pilot(RRC, guard=3)),
    "3-shift": ((TALL, SHIFTED, "lmmse", 20), cdid.embedded_pilot(TALL)),
}


@pytest.mark.parametrize("name", CHANGED)
def test_changed_counts_are_kept_under_a_version_and_computed_anew(name, tmp_path):
    (otfs, fading, label, snr_db), known = CHANGED[name]
    csi = "perfect" if known is None else "pilot"
    path, archive_label = copy_fixture(name, tmp_path), f"{label} (0.{name[0]}.0)"
    old_errors = read_errors(path)
    run = partial(run_sweep, otfs, fading, label, snr_db, csi=csi, known=known)
    with pytest.warns(UserWarning, match=f"counts of '{label}' have changed") as caught:
        table = run(checkpoint=path)
    assert caught[0].filename == __file__ and archive_label in str(caught[0].message)
    assert_frame_equal(table, run())
    assert_frame_equal(table, run(checkpoint=path))  # now without a warning
    assert all(read_errors(path)[archive_label, snr] == old for (_, snr), old in old_errors.items())


def test_format_1_resumes_and_refuses_a_users_changed_detector(tmp_path):
    path = copy_fixture("1", tmp_path)
    run = partial(run_sweep, OTFS(8, 4), Rayleigh(), snr_db=[4, 10], iterations=2, max_frames=40)
    with pytest.raises(ValueError, match="'type2-averaged' does not reproduce the errors"):
        run({"type2-averaged": lambda frames: frames.y}, checkpoint=path)
    assert_frame_equal(run("type2-averaged", checkpoint=path), run("type2-averaged"))


def test_a_missing_setting_has_the_value_of_its_release(tmp_path):
    path = shutil.copy(RELEASE_DIRECTORY / "eva.checkpoint.json", tmp_path)
    with pytest.raises(ValueError, match=r"sinusoids differs: the checkpoint has 1, and .* is 8"):
        run_sweep(
            OTFS(32, 4), cdid.StandardChannel("EVA", 4e9, 15e3, 500), "lmmse", 4, checkpoint=path
        )


def test_counts_of_the_old_default_of_iterations_survive(tmp_path):
    path = copy_fixture("3-mp", tmp_path)
    old_errors = read_errors(path)["mp", 10]
    run = partial(run_sweep, OTFS(8, 4), Rayleigh(), snr_db=10, checkpoint=path)
    with pytest.warns(UserWarning, match="counts of 'mp' have changed"):
        assert len(run(["mp", "lmmse"], iterations=None)) == 20 + 5
    with pytest.warns(UserWarning, match="iterations=5 stops"):
        table = run({"mp (0.3.0)": "mp"}, iterations=5, max_frames=8)
    assert table.bit_errors.tolist() == old_errors


def test_a_directory_of_an_earlier_release_is_searched(tmp_path):
    old_path = copy_fixture("3-mp", tmp_path)
    shutil.copy(RELEASE_DIRECTORY / "eva.checkpoint.json", tmp_path / "eva.json")
    (tmp_path / "another.json").write_text("{}")
    find = partial(find_checkpoint, tmp_path, make_experiment(OTFS(8, 4), Rayleigh()))
    assert find().read_bytes() == find(iterations=5).read_bytes() == old_path.read_bytes()
    assert not find(iterations=3).exists() and not find(suffix=".fast.json").exists()
    assert not find_checkpoint(tmp_path, make_experiment(OTFS(8, 4), Rayleigh(), seed=1)).exists()
