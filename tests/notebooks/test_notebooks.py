"""Properties of the stored chapters that nbval does not check, and nbval's sensitivity."""

import ast
import json
import re
import subprocess
import sys

import nbformat
import pytest
from browsing import ROOT, list_documents

import cdid
from cdid.book import catalog, markdown
from cdid.book.catalog import BOOK_DIRECTORY, CHAPTERS, get_notebook_path

HIDDEN_TAGS = {"hide-input", "remove-input", "hide-cell", "remove-cell"}
NOTEBOOK_BYTES = 1_500_000
_MACHINE_PATH = (
    r"(?<![\w./])/(home|Users|root|tmp|work|usr|opt|var)/|\b[A-Z]:\\\\Users|site-packages"
)


def get_code_cells(notebook, tag=None):
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    return [cell for cell in cells if tag is None or tag in cell.metadata.get("tags", [])]


def find_unchecked_cells(notebook):
    """Return the cells that nbval passes without a comparison: those never run, or exempt."""
    return [
        number
        for number, cell in enumerate(get_code_cells(notebook), 1)
        if cell.execution_count != number
        or re.search(
            "nbval|pytest_validate|raises-exception",
            f"{cell.source} {cell.metadata}",
            re.IGNORECASE,
        )
    ]


@pytest.fixture(params=CHAPTERS)
def chapter(request):
    return nbformat.read(get_notebook_path(request.param), as_version=4)


def test_contents_and_package_list_the_same_chapters():
    pages = [page for page in list_documents() if (ROOT / f"{page}.ipynb").exists()]
    assert pages == [f"book/{name}" for name in CHAPTERS]
    assert {file.stem for file in (ROOT / "book").glob("*.ipynb")} == set(CHAPTERS)


def test_every_cell_was_run_in_order_and_is_compared(chapter):
    assert find_unchecked_cells(chapter) == []


def test_chapter_has_parameters_and_live_sliders(chapter):
    assert len(get_code_cells(chapter, "parameters")) == 1
    assert chapter.cells[0].source.startswith("# ")
    starts = re.findall(
        r"book\.start\(.*", "\n".join(cell.source for cell in get_code_cells(chapter))
    )
    assert len(starts) == 1 and starts[0].endswith(f'globals(), edition="{cdid.__version__}")')
    outputs = [
        output.get("data", {}) for cell in get_code_cells(chapter) for output in cell.outputs
    ]
    sliders = [data for data in outputs if "cdid-slider" in data.get("text/html", "")]
    widgets = [data for data in outputs if "application/vnd.jupyter.widget-view+json" in data]
    assert len(widgets) == len(sliders)
    assert not [data for data in outputs if "image/png" in data], "nbval cannot see a bare picture"


@pytest.mark.parametrize("name", CHAPTERS)
def test_the_parameter_file_has_a_copy_of_the_cell_and_the_answer(name):
    """On failure, run `make refresh`."""
    config = catalog.read_config(name)
    assert [config.cell] == catalog.read_cell_sources(name, "parameters")
    outputs = [
        o for c in get_code_cells(nbformat.read(get_notebook_path(name), 4)) for o in c.outputs
    ]
    entries = [output.get("metadata", {}).get("cdid", {}) for output in outputs]
    assert config.answer == next((entry["answer"] for entry in entries if "answer" in entry), {})
    assert bool(config.sample) == ("fresh" in catalog.parse_declarations(name))
    assert set(config.needs) <= {
        "dense-matrices",
        "code",
        "known-cells",
        "every-frame",
        "embedded-pilot",
    }
    has_sweep = (BOOK_DIRECTORY / "sweeps" / f"{name}.yml").exists()
    assert ("fresh" in catalog.parse_declarations(name)) == has_sweep


def test_chapter_says_how_to_get_the_package_before_it_imports_it(chapter):
    assert "%pip install" in chapter.cells[1].source
    assert chapter.cells[1].metadata.tags == ["remove-cell"]


def test_links_lead_to_files_that_jupyter_can_show(chapter):
    text = "\n".join(cell.source for cell in chapter.cells if cell.cell_type == "markdown")
    # The API page is generated on the site, so the text beside its link names help(cdid).
    for link in set(re.findall(r"\]\((?!\w+:)([^)#]+)", text)) - {"reference/api.md"}:
        assert "{eval-rst}" not in (BOOK_DIRECTORY / link).read_text(encoding="utf-8"), link


def test_the_stored_outputs_are_those_of_the_default_run(chapter):
    """On failure the code has changed a result: run `make sweeps`, and the chapter again."""
    outputs = json.dumps([cell.outputs for cell in get_code_cells(chapter)])
    assert "cdid-changed" not in outputs
    assert "is left out.*" not in outputs


def test_folded_cells_open_folded_in_jupyter_under_a_comment(chapter):
    for cell in get_code_cells(chapter):
        if HIDDEN_TAGS & {*cell.metadata.get("tags", [])}:
            assert cell.metadata.jupyter.source_hidden
            assert cell.source.startswith("# "), "JupyterLab shows a folded cell's first line"


def find_silent_checks(code):
    """Return the loops that end silently if one of their sequences is short or empty."""
    calls = [node for node in ast.walk(ast.parse(code)) if isinstance(node, ast.Call)]
    return [
        text
        for text in map(ast.unparse, calls)
        if text.startswith("map(book.pin")
        or (text.startswith("zip(") and "strict=True" not in text)
    ]


def test_the_text_is_checked_and_no_check_can_be_skipped(chapter):
    checks = [c.source for c in get_code_cells(chapter) if "@chapter.check" in c.source]
    assert any(re.search(r"(?s)@chapter.check.*(assert|book.pin)", code) for code in checks)
    assert [call for code in checks for call in find_silent_checks(code)] == []


def test_a_check_that_can_be_skipped_is_found():
    assert find_silent_checks("list(map(book.pin, values, printed.split()))")
    assert find_silent_checks("for value, text in zip(values, texts, strict=False): pass")
    assert not find_silent_checks("book.pin(values, printed.split())")


def test_chapter_uses_documented_names_only(chapter):
    code = "\n".join(cell.source for cell in get_code_cells(chapter))
    manual = (ROOT / "book/reference/chapters.md").read_text(encoding="utf-8")
    kit = r"\b(?:book|chapter)\.\w+"
    assert set(re.findall(kit, code)) <= set(re.findall(kit, manual))
    assert not re.findall(r".*(?:\w\._[a-z]|from cdid\.book).*", code)


def test_the_visible_cells_and_the_solutions_need_no_hidden_one(chapter):
    """Pasted in order, after any lines that the first cell offers, they make a script."""
    start = re.findall(r"(?s)```python\n(.*?)```", chapter.cells[0].source)
    hidden = HIDDEN_TAGS - {"hide-cell"}
    visible = [
        c.source for c in get_code_cells(chapter) if not hidden & {*c.metadata.get("tags", [])}
    ]
    assert visible
    command = [sys.executable, "-m", "ruff", "check", "--isolated", "--select=F821", "-"]
    run = subprocess.run(command, input="\n".join(start + visible).encode(), capture_output=True)
    assert run.returncode == 0, run.stdout.decode()


def test_every_link_to_a_chapter_section_has_its_heading():
    pages = {name: "\n".join(catalog.read_cell_sources(name)) for name in CHAPTERS}
    text = "\n".join(
        [*pages.values(), (BOOK_DIRECTORY / "reference/glossary.md").read_text("utf-8")]
    )
    for name, anchor in set(re.findall(r"(\w+)\.ipynb#([\w-]+)", text)):
        headings = re.findall(r"(?m)^#{2,} (.+)", pages[name].lower())
        assert anchor in {re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings}, name


def test_every_figure_that_is_mentioned_exists():
    notebooks = [nbformat.read(get_notebook_path(name), as_version=4) for name in CHAPTERS]
    cells = [cell for notebook in notebooks for cell in notebook.cells]
    mentions = re.findall(r"Figure \d+\.\d+", "\n".join(cell.source for cell in cells))
    assert mentions
    assert set(map(markdown.make_anchor, mentions)) <= markdown.find_anchors(cells)


def test_chapter_holds_no_warning_and_no_machine_path(chapter):
    for cell in get_code_cells(chapter):
        for output in cell.outputs:
            assert output.output_type != "error"
            assert output.get("name") != "stderr", output.text
    text = re.sub(r"base64,[A-Za-z0-9+/=]+", "", json.dumps(chapter))
    assert re.search(_MACHINE_PATH, text) is None


@pytest.mark.parametrize("name", CHAPTERS)
def test_chapter_is_small(name):
    assert get_notebook_path(name).stat().st_size < NOTEBOOK_BYTES


CHANGES = {
    "all symbols marked as wrong": ("draw_estimates, otfs, x,", "draw_estimates, otfs, -x,"),
    "other pixels": ("book.panels(2, 3, ", "book.panels(2, 3.5, "),
    "curves ten times too low": ("plot_ber(curves", "plot_ber(curves.eval('ber = ber / 10')"),
    "a lost output": ("print(", "slice("),
}


def test_nbval_fails_on_a_wrong_figure_or_a_lost_output(tmp_path):
    """The first page, with the project's own options. Each figure's table stays as it was."""
    notebook = nbformat.read(get_notebook_path("intro"), as_version=4)
    indices = {}
    for name, (old, new) in CHANGES.items():
        ((indices[name], cell),) = [
            c for c in enumerate(get_code_cells(notebook)) if old in c[1].source
        ]
        cell.source = cell.source.replace(old, new) + "\npass"
    nbformat.write(notebook, tmp_path / "intro.ipynb")
    options = ["-c", "pyproject.toml", "-p", "no:cacheprovider", "-v", "-rN", "--color=no"]
    run = subprocess.run(
        [sys.executable, "-m", "pytest", *options, "--rootdir", tmp_path, tmp_path],
        cwd=ROOT,
        capture_output=True,
        text=True,
    )
    failed = set(map(int, re.findall(r"Cell (\d+) FAILED", run.stdout)))
    assert failed == {index for name, index in indices.items() if name != "other pixels"}
    assert run.stdout.count("Cell outputs differ") == len(failed), "a cell raised an error"


def test_a_cleared_notebook_or_an_exempt_cell_is_caught():
    chapter = nbformat.read(get_notebook_path("ber"), as_version=4)
    cells = get_code_cells(chapter)
    cells[1].source += "\n# NBVAL_IGNORE_OUTPUT"
    cells[2].metadata.tags = ["nbval-skip"]
    assert find_unchecked_cells(chapter) == [2, 3]
    for cell in cells:
        cell.update(outputs=[], execution_count=None)
    assert len(find_unchecked_cells(chapter)) == len(cells)
