"""The frame budget of a chapter, and the checkpoints of its sweeps."""

import json
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from toy_chapter import capture_page, start

import cdid
from cdid.book import budget

FADING = cdid.Rayleigh(4, 3, 1)
CODE = cdid.ConvolutionalCode(cdid.OTFS().bits_per_frame)


def get_frames(table):
    return table.groupby("detector", sort=False).frames.max().to_dict()


@given(st.lists(st.floats(1e-3, 0.1), min_size=1, max_size=6), st.floats(5, 15))
def test_the_frames_fill_their_time(costs, seconds):
    counts = budget.allocate_frame_counts(dict(enumerate(costs)), seconds)
    total = sum(counts[index] * cost for index, cost in enumerate(costs))
    assert total == pytest.approx(seconds, rel=0.07)


@pytest.mark.parametrize(
    ("options", "low", "high"),
    [({"csi": "pilot"}, 2, 6), ({"csi": "data-aided"}, 8, 30), ({"code": CODE}, 3, 10)],
)
def test_a_costlier_frame_is_run_less_often(toy, options, low, high):
    chapter, arguments = start(max_frames=None), (cdid.OTFS(), FADING, "type1", 3)
    plain, costly = (chapter.allocate_frames(*arguments, **each) for each in ({}, options))
    assert low < plain["type1"] / costly["type1"] < high


@pytest.mark.parametrize(
    ("changes", "expected"), [({}, 2), ({"min_frames": 40}, 40), ({"max_frames": 3}, 3)]
)
def test_the_readers_depth_overrides_the_budget(toy, changes, expected):
    chapter = start(**{"max_frames": None} | changes)
    table = chapter.ber_sweep(chapter.otfs, FADING, "type1", [4], 1e-9)
    assert get_frames(table) == {"type1": expected}


def test_labels_keep_their_order_and_a_bound_gets_the_largest_count(toy):
    def custom(frames):
        return frames.y

    detectors = {"bound": "mfb", "slow": "type2", "custom": custom, "fast": cdid.damped(0.5)}
    chapter = start(M=32, N=8, max_frames=None, exact=True)
    link = chapter.otfs, FADING
    table = chapter.ber_sweep(*link, detectors, [4], 0.1, iterations=5)
    counts = get_frames(table)
    assert list(counts) == list(detectors)
    assert counts == chapter.allocate_frames(*link, detectors, 0.1)
    assert 2 < counts["slow"] < counts["custom"] < counts["fast"] == counts["bound"]
    alone = cdid.ber_sweep(*link, custom, [4], 5, counts["custom"], None, workers=1, progress=False)
    assert table[table.detector == "custom"].bit_errors.tolist() == alone.bit_errors.tolist()
    with pytest.raises(ValueError, match="two detectors are called"):
        chapter.ber_sweep(*link, [lambda frames: frames.y, lambda frames: frames.r], [4])


def test_recorded_counts_outlast_a_change_of_the_cost_formula(toy, monkeypatch):
    def count_frames():
        chapter = start(max_frames=None)
        return get_frames(chapter.ber_sweep(chapter.otfs, FADING, "type1", [4], 1e-3))

    Path("counts.json").write_text("{}")
    monkeypatch.setenv(budget.FRAME_COUNTS_VARIABLE, "counts.json")
    recorded = count_frames()
    assert list(json.loads(Path("counts.json").read_text()).values()) == [recorded]
    monkeypatch.setattr(budget, "_estimate_seconds", lambda *_: 1)
    assert count_frames() == recorded
    monkeypatch.delenv(budget.FRAME_COUNTS_VARIABLE)
    assert count_frames() == {"type1": 2} != recorded


def test_each_kind_of_sweep_has_its_own_checkpoint(toy):
    chapter = start(checkpoint="work", M=16)
    known = cdid.embedded_pilot(chapter.otfs)
    kinds = [{}, {"sampling": "importance"}, {"known": known}, {"known": known, "csi": "pilot"}]
    for options in kinds:
        chapter.ber_sweep(chapter.otfs, FADING, "type1", [4], **options)
    assert len(list(Path("work").glob("*.json"))) == len(kinds)


def test_type2_keeps_its_label_and_the_fold_names_its_solver(toy):
    link = cdid.OTFS(16, 8), cdid.Rayleigh(4, 3, 3)
    for exact, algorithm in [(False, "type2-fast"), (True, "type2")]:
        with capture_page() as page:
            chapter = start(exact=exact, checkpoint="work")
            table = chapter.ber_sweep(*link, ["type2", "type1"], [6])
            chapter.table([{"x": 1}], "With it.", made_from=table)
            chapter.table([{"x": 1}], "Without it.", made_from=table[table.detector == "type1"])
        assert set(table[table.detector == "type2"].algorithm) == {algorithm}
        assert (chapter.detector("type2") == "type2") == exact == (not chapter.type2_note)
        folds = "".join(fold.extract().text for fold in page("details"))
        assert folds.count("computed with type2-fast") == (not exact)
        assert "type2-fast" not in page.text
    assert len(list(Path("work").glob("*.json"))) == 2


def test_only_an_exact_type2_refuses_a_large_frame(toy):
    assert start(M=2048).refusal("type2", FADING) is None
    assert "4,096" in start(M=2048, exact=True).refusal("type2", FADING)


def test_an_edited_detector_is_told_to_use_another_directory(toy):
    chapter = start(checkpoint="work")
    chapter.ber_sweep(chapter.otfs, FADING, {"label": lambda frames: frames.y}, [4])
    with pytest.raises(ValueError, match="another -o") as raised:
        chapter.ber_sweep(chapter.otfs, FADING, {"label": lambda frames: -frames.y}, [4])
    assert "another label" not in str(raised.value)
