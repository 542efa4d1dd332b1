"""The HTML page of ``cdid run``."""

import re

import nbformat
import pytest
from browsing import Tab
from bs4 import BeautifulSoup
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output

from cdid import book
from cdid._cli.report import render_page
from cdid.book import catalog


def render_body(*cells):
    return BeautifulSoup(render_page(new_notebook(cells=list(cells)), "Title"), "html.parser").body


def test_cell_tags():
    def make_cell(name, *tags):
        printed = new_output("stream", text=f"{name}_output")
        return new_code_cell(f"{name}_code", outputs=[printed], metadata={"tags": list(tags)})

    page = render_body(
        make_cell("a"),
        new_code_cell("b_setup", metadata={"tags": ["hide-input"]}),
        make_cell("b", "hide-input"),
        make_cell("c", "hide-cell"),
        make_cell("d", "remove-cell"),
        make_cell("e", "remove-input"),
    )
    folded = [re.findall(r"[a-d]_[a-z]+", fold.extract().text) for fold in page("details")]
    assert folded == [["b_setup", "b_code"], ["c_code", "c_output"]]
    assert page.text.split() == ["a_code", "a_output", "b_output", "e_output"]


def test_references_link_to_what_the_page_holds():
    page = render_body(new_markdown_cell("(7), (8), `(7)`, $(7)$ and f(7)\n\n$$x \\tag{7}$$"))
    assert [link["href"] for link in page("a")] == ["#equation-7"]
    assert page.find(id="equation-7").text == "(7)"


def test_folds_and_badges_pass_and_a_readers_text_does_not():
    text = "<b>*a*</b> [b](https://c.org) $c$"
    page = render_body(new_markdown_cell(book.fold("More", book.badge(text, "good"))))
    assert page.details.summary.text == "More"
    assert list(page.details.select_one(".cdid-badge").children) == [text]


def test_maths_becomes_mathml():
    page = render_body(
        new_markdown_cell(r"$a<b$" "\n\n" r"$$\begin{aligned}x&=1\\y&=2\end{aligned}\tag{7}$$")
    )
    assert page.math.text == "a<b"
    assert [row.text for row in page("mtr")] == ["x=1", "y=2"]
    assert page.div.span.text == "(7)"


@pytest.mark.parametrize(
    ("tex", "code_points"),
    [
        (r"\mathbb E \mathbb{E} E", [0x1D53C, 0x1D53C, 0x45]),
        (r"\mathbb C \mathcal{CH}", [0x2102, 0x1D49E, 0x210B]),
        (r"\mathbf{x+1} \boldsymbol\mu", [0x1D431, 0x2B, 0x1D7CF, 0x1D741]),
        (r"\mathsf H \mathrm{dB}", [0x1D5A7, 0x64, 0x42]),
    ],
)
def test_a_letter_keeps_its_font(tex, code_points):
    assert list(map(ord, render_body(new_markdown_cell(f"${tex}$")).math.text)) == code_points


def test_only_links_that_lead_somewhere_remain():
    page = render_body(
        new_markdown_cell(
            "[a](ber.ipynb#x) [*b*](reference/notation.md) [c](https://c.org) [d](#evidence-1)"
        )
    )
    assert [link["href"] for link in page("a")] == ["https://c.org"]
    assert page.text.split() == ["a", "b", "c", "d"]


@pytest.mark.parametrize("text", ["<b>x</b>", r"$\text{<b>x</b>}$", r"$\frac{<b>x</b>$"])
def test_text_stays_text(text):
    outputs = [new_output("display_data", {kind: text}) for kind in ["text/markdown", "text/plain"]]
    page = render_body(new_code_cell(text, outputs=[*outputs, new_output("stream", text=text)]))
    assert not page("b")
    assert page.text.count("<b>x</b>") == 4


@pytest.mark.parametrize("chapter", catalog.CHAPTERS)
def test_no_chapter_leaves_raw_tex(chapter):
    page = render_body(*nbformat.read(catalog.get_notebook_path(chapter), 4).cells)
    for code in page.select("pre, figcaption code"):
        code.extract()
    assert not re.findall(r".{0,20}[$\\].{0,20}", page.text)
    assert not re.findall(r"</?(?:details|summary|span|small|br|a)\b", page.text)
    assert not [math.text for math in page("math") if "&" in math.text]


def test_each_claim_leads_to_its_evidence():
    page = render_body(*nbformat.read(catalog.get_notebook_path("claims"), 4).cells)
    links = [link["href"] for link in page.select('td a[href^="#evidence-"]')]
    assert links == [f"#{target['id']}" for target in page.select("summary span[id]")] != []


def test_the_page_works_offline_in_a_browser(browser, tmp_path):
    html = render_page(nbformat.read(catalog.get_notebook_path("detectors"), 4), "Detectors")
    (tmp_path / "page.html").write_text(html, encoding="utf-8")
    with Tab(browser, tmp_path.as_uri() + "/") as tab:
        page = tab.open("page.html")
        slider = page.locator(".cdid-slider").first
        before = slider.locator("img:visible").get_attribute("src")
        slider.locator("input").press("End")
        assert slider.locator("img:visible").get_attribute("src") != before
        assert page.locator("div.math math").first.bounding_box()["width"] > 50
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        assert tab.errors == []
