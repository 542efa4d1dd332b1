"""The documented names and the files of each release keep working, and give the same results."""

import json
import shutil
import warnings
from functools import cache
from pathlib import Path

import pytest
import surface

from cdid.book import catalog

DIRECTORY = Path(__file__).parent
RELEASES = {"9f590b3": "0.1.0", "5519903": "0.2.0", "8a035d4": "0.3.0", "514f811": "0.3.0"}
CHANGED_DEFAULTS = {
    *(f"cdid.{name}:iterations" for name in ("ber_sweep", "detect", "estimate_channel")),
    *(f"cdid.analysis.{name}:iterations" for name in ("frame_errors", "trace", "bias_evolution")),
    *("cdid.ber_sweep:min_frames", "cdid.detect:detector", "cdid.StandardChannel:sinusoids"),
}
# The manual shows no call of these classes, and gave these functions' arguments other names.
UNDOCUMENTED_SIGNATURES = {"Detection", "Received", "book.stored_results", "book.stored_sample"}
NO_DEFAULT = "<class 'inspect._empty'>"


def read_fixtures(name):
    """Return what the releases stored under this name, by release and key."""
    return {
        f"{path.parent.name}/{key}": value
        for path in sorted(DIRECTORY.glob(f"*/{name}.json"))
        for key, value in json.loads(path.read_bytes()).items()
    }


PARAMETERS, COUNTS = read_fixtures("parameters"), read_fixtures("counts")
pytestmark = pytest.mark.filterwarnings("ignore:iterations=3 stops")
run_cached_sweep = cache(surface.run_sweep)


def has_changed(release, name, label):
    """Return whether the changelog lists a change in the counts of this detector."""
    is_corrected_bound = (release, name, label) == ("5519903", "pilot bound", "mfb")
    return "rrc" in name or label == "type2-fast" or is_corrected_bound


def test_each_documented_name_takes_its_released_arguments():
    for key, released in read_fixtures("names").items():
        name = key.partition("/")[2].replace(":", ".")
        is_exempt = name.removeprefix("cdid.") in UNDOCUMENTED_SIGNATURES
        if name not in surface.DOCUMENTED_NAMES or is_exempt or not released:
            continue
        current = surface.describe_arguments(name)
        by_name = {argument: (kind, default) for argument, kind, default in current}
        for index, (argument, kind, default) in enumerate(released):
            assert argument in by_name, (name, argument)
            current_kind, current_default = by_name.pop(argument)
            assert current_kind == kind, (name, argument)
            if f"{name}:{argument}" not in CHANGED_DEFAULTS:
                assert default in (NO_DEFAULT, current_default), (name, argument)
            assert kind != "POSITIONAL_OR_KEYWORD" or current[index][0] == argument, name
        assert all(value != NO_DEFAULT or "VAR" in kind for kind, value in by_name.values()), name


@pytest.mark.parametrize("case", PARAMETERS)
def test_each_chapter_keeps_its_parameters(case):
    assert set(PARAMETERS[case]) <= set(catalog.parse_declarations(case.partition("/")[2]))


@pytest.mark.parametrize("case", [case for case in COUNTS if "rrc" not in case])
def test_a_sweep_gives_the_released_counts_stops_and_intervals(case):
    release, name, seed = case.split("/")
    for row, expected in zip(run_cached_sweep(name, int(seed)), COUNTS[case], strict=True):
        assert row[0] == expected[0]
        if not has_changed(release, name, row[0]):
            assert row[1:] == pytest.approx(expected[1:], rel=1e-7)


@pytest.mark.parametrize(
    "file",
    sorted(DIRECTORY.glob("*/*.checkpoint.json")),
    ids=lambda file: f"{file.parent.name}/{file.name}",
)
def test_a_released_checkpoint_resumes_and_keeps_its_outdated_counts(file, tmp_path):
    path, name = Path(shutil.copy(file, tmp_path)), file.name.partition(".")[0].replace("-", " ")
    with pytest.raises(
        ValueError, match="seed differs: the checkpoint has 1, and the argument is 0"
    ):
        surface.run_sweep(name, 0, checkpoint=path)
    with warnings.catch_warnings(record=True, action="always") as caught:
        rows = surface.run_sweep(name, 1, checkpoint=path)
    for row, expected in zip(rows, run_cached_sweep(name, 1), strict=True):
        assert row[1:] == pytest.approx(expected[1:], rel=1e-7)

    old_points, points = (json.loads(p.read_bytes())["content"]["points"] for p in (file, path))
    sums = {(point["detector"], point["snr_db"]): point["sums"] for point in points}
    for old in old_points:
        label, archive_label = old["detector"], f"{old['detector']} ({RELEASES[file.parent.name]})"
        if any(repr(archive_label) in str(warning.message) for warning in caught):
            assert has_changed(file.parent.name, name, label)
            label = archive_label
        assert all(
            sums[label, old["snr_db"]][k][:3] == v[:3] for k, v in old["sums"].items() if int(k)
        )


def test_the_pieces_of_an_interrupted_table_resume(tmp_path):
    for file in DIRECTORY.glob("514f811/*.pieces-1"):
        shutil.copy(file, tmp_path)
    table, computed = surface.run_deep_table(str(tmp_path))
    assert (table.value.tolist(), computed) == ([1, 0.5, 0.25], [4])
