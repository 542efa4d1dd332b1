"""Stored tables: how a deep run makes them, and when they stand for a run."""

import json
import shlex
import sys
from pathlib import Path

import pandas as pd
import pytest
from toy_chapter import capture_page, start

import cdid
from cdid import book
from cdid._files.parameters import read_parameters
from cdid.book import catalog, notes, parameters, results

SWEEPS = sorted(catalog.BOOK_DIRECTORY.glob("sweeps/*.yml"))
PARTS = [{"snr_db": 0, "max_frames": 16}, {"snr_db": 8}]
DEEP = {"fresh": True, "max_frames": 24, "parts": PARTS}


class ToyRun:
    """A run with one table. `calls` has the SNR and the frames of each computation."""

    def __init__(self, factor=1, interrupt_at=None, **changes):
        self.chapter = start(**changes)
        self.factor, self.interrupt_at, self.calls = factor, interrupt_at, []

    def simulate(self, chapter):
        self.calls.append((*chapter.values.snr_db, chapter.values.max_frames))
        if self.calls[-1] == self.interrupt_at:
            raise KeyboardInterrupt
        table = chapter.ber_sweep(
            chapter.otfs, cdid.Rayleigh(4, 3, 1), "mfb", chapter.values.snr_db, checkpoint=None
        )
        return table.assign(ber=self.factor * table.ber)

    def get_table(self):
        return self.chapter.results(self.simulate, ignore=["zoom", "fresh"])


def get_depths(table):
    return table.groupby("snr_db").frames.max().to_dict()


@pytest.fixture
def stored(toy):
    run = ToyRun(**DEEP, output_dir="chapters/results")
    run.get_table()
    record = json.dumps({"parameters": run.chapter.values})
    Path("chapters/results/toy.record.json").write_text(record)


@pytest.mark.parametrize("changes", [{}, {"zoom": "2"}, {"workers": 2}, {"snr_db": "4.0"}])
def test_the_stored_parts_are_shown_and_only_the_sample_is_simulated(stored, changes):
    run = ToyRun(**changes, output_dir="out")
    table, saved = run.get_table(), pd.read_csv("out/toy.csv")
    assert get_depths(table) == get_depths(saved) == {0: 16, 8: 24}
    assert "max_frames" not in saved and set(saved.M) == {8}
    assert run.calls == [(4, 4)]
    assert run.chapter.is_default == ("zoom" not in changes)
    assert run.chapter.values.max_frames == 6


@pytest.mark.parametrize("changes", [{"seed": 1}, {"fresh": True}])
def test_any_other_change_gives_this_run(stored, changes):
    table = ToyRun(**changes).get_table()
    assert get_depths(table) == {4: 6} and "origin" not in table.attrs


@pytest.mark.parametrize(("factor", "is_edited"), [(1 + 1e-6, False), (1 + 1e-4, True)])
def test_code_that_changes_the_sample_beyond_rounding_gives_this_run(stored, factor, is_edited):
    with capture_page() as page:
        run = ToyRun(factor)
        assert get_depths(run.get_table()) == ({4: 6} if is_edited else {0: 16, 8: 24})
    assert ("no longer gives" in page.text) == is_edited == (not run.chapter.is_default)


def test_a_function_without_the_chapter_argument_is_computed_and_refuses_parts(stored):
    table = pd.DataFrame({"x": [1]})
    assert start().results(lambda k: k * table, cases=[(1,), (2,)]).x.tolist() == [1, 2]
    with pytest.raises(ValueError, match="first argument is `chapter`"):
        start(parts=PARTS).results(lambda: table)


def test_a_figure_of_stored_rows_gives_their_settings_and_leaves_their_file_whole(stored):
    with capture_page() as page:
        run = ToyRun(output_dir="out")
        table = run.get_table()
        run.chapter.figure(book.Figure(), "", table.query("snr_db == 0"), caption="")
        run.chapter.table([{"x": 1}], "Derived.", made_from=table)
        run.chapter.table([{"x": 1}], "Unrelated.")
    assert page.text.count("stored results, made with book/sweeps/toy.yml, max_frames=24") == 2
    assert page.text.count("stored results") == 2
    assert get_depths(pd.read_csv("out/toy.csv")) == {0: 16, 8: 24}


def test_the_runs_depth_caps_every_part_and_the_remake_command_repeats_them(stored):
    with capture_page() as page:
        run = ToyRun(**DEEP | {"max_frames": 3}, output_dir="out")
        assert get_depths(run.get_table()) == {0: 3, 8: 3}
        run.chapter.figure(book.Figure(), "name", caption="")
    samples = [Path(name, "toy.sample.csv").read_text() for name in ("out", "chapters/results")]
    assert samples[0] == samples[1]
    arguments = shlex.split(page.figcaption.code.text)
    typed = dict(argument.split("=", 1) for argument in arguments if "=" in argument)
    assert parameters.parse_parameters("toy", typed) == run.chapter.changed


@pytest.mark.parametrize(("factor", "repeated"), [(1, []), (2, [(0, 16)])])
def test_an_interrupted_deep_run_resumes_unless_the_code_has_changed(toy, factor, repeated):
    with pytest.raises(KeyboardInterrupt):
        ToyRun(interrupt_at=(8, 24), **DEEP, checkpoint="work").get_table()
    run = ToyRun(factor, **DEEP, checkpoint="work")
    pd.testing.assert_frame_equal(run.get_table(), ToyRun(factor, **DEEP).get_table())
    assert run.calls == [(4, 4), *repeated, (8, 24)]


def test_a_table_resumes_between_its_cases_unless_an_input_has_changed(toy, monkeypatch):
    def run(interrupt_at=None, **changes):
        def compute(chapter, k):
            if k == interrupt_at:
                raise KeyboardInterrupt
            computed.append(k)
            chapter.note(f"case {k}")
            return pd.DataFrame({"k": [k], "third": [k / 3]})

        computed = []
        table = start(checkpoint="work", **changes).results(compute, cases=[(1,), (2,), (3,)])
        assert table.to_dict("list") == {"k": [1, 2, 3], "third": [1 / 3, 2 / 3, 1]}
        assert notes.displayed_messages == ["case 1", "case 2", "case 3"]
        return computed

    with pytest.raises(KeyboardInterrupt):
        run(interrupt_at=3)
    assert run(workers=2) == [3]
    assert run() == []  # a later table may be the one that is interrupted
    assert run(seed=2) == [1, 2, 3]
    for edit in (lambda: 1, lambda: 2):  # of a notebook's function whose name `compute` uses
        monkeypatch.setattr(sys.modules["__main__"], "append", edit, raising=False)
        assert run() == [1, 2, 3]
    Path("chapters/parameters/helper.py").write_text("a module beside the notebooks")
    assert run() == [1, 2, 3]
    for gain in (1, -1):
        Path("paths.csv").write_text(f"gain,delay_index,doppler_index\n{gain},0,0")
        assert run(channel_file="paths.csv") == [1, 2, 3]


@pytest.mark.parametrize("release", ["8a035d4", "514f811"])
def test_the_pieces_of_a_release_open(release):
    path = Path(__file__).parents[1] / "release" / release / "61cb5c928beb.pieces-1"
    pieces = results.load_pieces(path)
    assert [piece.to_dict("list") for piece in pieces] == json.loads(path.read_bytes()) != []


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ([{"M": 4}], "parameter of a part 'M'"),
        ([{"snr_db": 999}], "snr_db must be"),
        ("0,4", "parts must be a list"),
        ([4], "parts must be a list"),
    ],
)
def test_a_bad_part_is_refused_before_anything_runs(toy, parts, message):
    with pytest.raises(ValueError, match=message):
        start(parts=parts)


def test_the_stored_files_are_those_of_the_sweeps():
    expected = set()
    for sweep in SWEEPS:
        samples = list(catalog.BOOK_DIRECTORY.glob(f"results/{sweep.stem}[.-]*sample.csv"))
        assert samples, f"make sweeps CHAPTERS={sweep.stem}"
        expected |= {name for s in samples for name in (s.name, s.name.replace(".sample", ""))}
        expected.add(f"{sweep.stem}.record.json")
    assert {path.name for path in catalog.BOOK_DIRECTORY.glob("results/*")} == expected


@pytest.mark.parametrize("sweep", SWEEPS, ids=lambda path: path.stem)
def test_the_record_is_that_of_the_sweep_file(sweep):
    chapter, config = sweep.stem, catalog.read_config(sweep.stem)
    record = json.loads((sweep.parents[1] / "results" / f"{chapter}.record.json").read_bytes())
    expected, recorded = (
        parameters.find_changes(chapter, parameters.parse_parameters(chapter, values))
        for values in (read_parameters(sweep), record["parameters"])
    )
    assert recorded == expected and expected["fresh"]
    assert {*expected, *config.sample} <= {*config.varies, "fresh", "parts"}
