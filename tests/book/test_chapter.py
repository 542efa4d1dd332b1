"""A run of a chapter: its parameters, its report, and the files that it writes."""

import inspect
from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from toy_chapter import capture_page, start

import cdid
from cdid import book
from cdid.book import catalog, figures

pytestmark = pytest.mark.usefixtures("toy")
ROWS = pd.DataFrame({"x": [1]})


@pytest.fixture(autouse=True)
def skip_rendering(monkeypatch):
    monkeypatch.setattr(figures, "_render_figures", lambda *_: ([""], b"%PDF"))


def show_everything(chapter):
    figure, _ = book.panels()
    book.say("A sentence.")
    chapter.figure(figure, "fixed", ROWS, caption="A fixed figure.", example=True)
    chapter.table(ROWS, "A fixed table.", example=True)
    chapter.save(ROWS, "constant", example=True)
    chapter.figure(figure, "own", ROWS, caption="An <own> figure.", ignores={"seed": "toy"})
    chapter.table(ROWS, "An own table.", ignores={"zoom": None})
    chapter.note("Left out: *spa*.")
    chapter.skip("third", "No room.")
    chapter.answer({"Gap": 2.5, "New": book.with_interval(2, 1, 3)}, "In dB.")


def get_cells(table):
    return [[cell.text for cell in row(["th", "td"])] for row in table("tr")]


@pytest.mark.parametrize(
    ("name", "value", "expected"),
    [
        ("snr_db", range(0, 13, 4), [0, 4, 8, 12]),
        ("snr_db", 8, [8]),
        ("snr_db", np.linspace(0, 1, 3), [0, 0.5, 1]),
        ("snr_db", np.array(3), [3]),
        ("snr_db", (2 * k for k in range(2)), [0, 2]),
        ("snr_db", {8, 1}, [1, 8]),
        ("snr_db", pd.Series([1, 2]), [1, 2]),
        ("snr_db", [np.float32(0.5), Fraction(1, 4)], [0.5, 0.25]),
        ("M", np.int64(16), 16),
        ("same_frames", np.True_, True),
    ],
)
def test_any_python_value_is_parsed_and_put_back(name, value, expected):
    namespace = catalog.get_default_parameters("toy") | {name: value}
    chapter = book.start("toy", namespace, cdid.__version__)
    assert chapter.changed == {name: expected}
    assert repr(namespace[name]) == repr(getattr(chapter.values, name)) == repr(expected)


def test_a_deleted_parameter_gets_its_default():
    namespace = catalog.get_default_parameters("toy")
    del namespace["snr_db"]
    assert book.start("toy", namespace, cdid.__version__).is_default
    assert namespace["snr_db"] == [4]


def test_only_a_variable_that_papermill_would_have_added_is_refused():
    defaults = catalog.get_default_parameters("toy")
    for name, message in [("sead", "Did you mean 'seed'"), ("unrelated", "Allowed: M, N")]:
        with pytest.raises(ValueError, match=message):
            book.start("toy", defaults | {name: 1, "book": book, "_i2": ""}, cdid.__version__)
    chapter = book.start("toy", {"helper": 1} | defaults | {"book": book}, cdid.__version__)
    assert book.start(
        "toy", defaults | {"chapter": chapter, "later": 1}, cdid.__version__
    ).is_default


@pytest.mark.parametrize("edition", ["0.3.0", None])
def test_a_notebook_of_another_version_skips_its_checks_and_says_so(edition):
    with capture_page() as page:
        chapter = book.start("toy", catalog.get_default_parameters("toy"), edition)
    chapter.check(lambda: 1 / 0)
    assert not chapter.is_default
    assert "checks on its text are skipped" in page.blockquote.text


def test_every_method_has_a_signature():
    for cls in (book.Chapter, book.Control):
        for name, method in inspect.getmembers(cls, inspect.isfunction):
            assert inspect.signature(method).parameters, name


def test_a_report_has_the_changes_the_answer_and_the_runs_own_results_in_that_order():
    with capture_page() as report:
        show_everything(start(seed=1))
    with capture_page() as whole_chapter:
        show_everything(start())
    expected = ["A <toy>", "seed=1 (book: 0)", "The answer. In dB.", "Figure 0.2. An <own> figure."]
    expected += ["ignores seed. The chapter “A toy” takes it.", "cdid run toy --set seed=1 -o out"]
    expected += ["Table 0.2. An own", "Left out: *spa*.", "No room.", "For the explanation"]
    indices = [report.text.index(text) for text in expected]
    assert indices == sorted(indices)
    assert get_cells(report.table) == [
        ["", "This run", "The book"],
        ["Gap", "2.5", "1.8"],
        ["New", "2 (1 to 3)", ""],
    ]
    for text in ["Some prose", "some_code", "A sentence", "fixed"]:
        assert text not in report.text and text in whole_chapter.text
    assert "ignores" not in whole_chapter.text and "ignores zoom" not in report.text


def test_a_changed_run_marks_its_fixed_examples_and_writes_none():
    def list_files(**changes):
        chapter = start(**changes)
        with capture_page() as page:  # without the banner, so with the examples
            show_everything(chapter)
            table = chapter.results(lambda chapter: ROWS * chapter.otfs.M, "study", example=True)
        assert table.x.item() == 8
        assert "cdid run toy -o out" in page.figcaption.text
        assert ("fixed example" in page.figcaption.text) == bool(chapter.changed)
        return {path.name for path in Path(changes["output_dir"]).iterdir()}

    changed = list_files(output_dir="changed", M=16)
    assert changed == {"toy-own.csv", "toy-own.pdf"}
    examples = {"toy-fixed.csv", "toy-fixed.pdf", "toy-constant.csv", "toy-study.csv"}
    assert list_files(output_dir="default") == changed | examples


def test_the_main_tables_of_several_runs_can_be_joined():
    for M in (8, 16):
        start(M=M, output_dir=f"{M}").results(lambda: pd.DataFrame({"snr_db": [0, 4]}))
    table = pd.concat(pd.read_csv(f"{M}/toy.csv") for M in (8, 16))
    assert table[["M", "snr_db"]].to_numpy().tolist() == [[8, 0], [8, 4], [16, 0], [16, 4]]
    assert set(table.delays) == {"0,1,3,1"} and "output_dir" not in table


def test_too_few_errors_give_no_interval_and_the_fold_names_the_parameter_to_raise():
    with capture_page() as page:
        chapter = start(seed=1)
        arguments = chapter.otfs, cdid.Rayleigh(4, 3, 1), "type1"
        table = chapter.ber_sweep(*arguments, [0, 90], iterations=1)
        deep = chapter.ber_sweep(*arguments, [0], max_frames=40).iloc[-1]
        chapter.answer({"thin": table.iloc[0], "none": table.iloc[1], "deep": deep}, "")
        chapter.table([{"BER": deep}], "Deep.")
        chapter.figure(book.panels()[0], "curve", table, caption="")
    thin, none, deep = (row[1] for row in get_cells(page.table)[1:])
    assert thin.endswith("(too few errors)") and " to " not in thin
    assert none.startswith("below ") and " to " in deep
    assert ["raise max_frames" in fold.extract().text for fold in page("details")] == [True, True]
    assert "raise" not in page.text and "hollow marker" in page.blockquote.text


def test_a_skipped_figure_keeps_its_number_and_so_does_a_cell_that_is_run_again():
    with capture_page() as page:
        chapter = start()
        chapter.skip("first", "No room.")
        for _ in range(2):
            chapter.figure(book.panels()[0], "second", caption="")
    assert [number.text for number in page.select("figcaption b")] == ["Figure 0.2."] * 2
