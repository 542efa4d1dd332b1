"""The built site in a real browser, from a server's sub-path and from disk."""

import base64
import io
import re
from functools import cache
from urllib.parse import unquote, urldefrag, urljoin

import numpy as np
import pandas as pd
import pytest
from browsing import (
    DESKTOP,
    PHONE,
    ROOT,
    Tab,
    build_site,
    find_chromium,
    list_documents,
    serve,
)
from bs4 import BeautifulSoup
from firefox import launch_firefox
from PIL import Image
from playwright.sync_api import expect

import cdid
from cdid import book
from cdid.book.catalog import CHAPTERS
from cdid.book.catalog import get_notebook_path as notebook_path
from cdid.book.figures import OUTPUT_VARIABLE, _render_figures

PAGES = [f"{document}.html" for document in list_documents()]
WITH_SLIDERS = [name for name in CHAPTERS if b"cdid-slider" in notebook_path(name).read_bytes()]
_WRAPPED_CODE = """() => [...document.querySelectorAll(".cell:not(.tag_parameters) pre")]
    .filter(code => {
        code.closest("details")?.setAttribute("open", "");
        code.style.whiteSpace = "pre";
        return code.scrollWidth > code.clientWidth;
    })
    .map(code => code.textContent.slice(0, 60))"""
# A formula's own parts clip themselves by design. A table or formula may scroll, if it says so.
_CLIPPED = """async () => {
    for (let i = 0; i < 3; i++) await new Promise(requestAnimationFrame);
    // An inline formula also holds an unseen copy for screen readers, which may be wider.
    const content = box =>
        box.matches("span.math") ? box.querySelector("mjx-math")?.offsetWidth : box.scrollWidth;
    return [...document.querySelectorAll("main *:not(.math *, .lab *, input)")]
        .filter(box => box.clientWidth > 1 && content(box) > box.clientWidth + 1)
        .filter(box => getComputedStyle(box).overflowX !== "visible")
        .filter(box => !getComputedStyle(box, "::before").content.includes("scroll"))
        .map(box => box.textContent.slice(0, 60));
}"""
PAGE_BYTES = 3_000_000
# What a reader sees outside code: TeX there was not typeset, and MathJax marks what it cannot read.
_RAW_TEX = r"""() => {
    const page = document.querySelector("main").cloneNode(true);
    const unread = [...page.querySelectorAll("mjx-merror, mjx-mtext[style*=red]")];
    page.querySelectorAll("pre, code, script, mjx-container").forEach(node => node.remove());
    return [
        ...unread.map(node => node.closest("mjx-container").textContent),
        ...page.textContent.match(/\\[a-zA-Z]+|\\[([]|\$|[_^]\{/g) ?? [],
    ];
}"""


@pytest.fixture(scope="module")
def site(browser, tmp_path_factory):
    return build_site(ROOT, tmp_path_factory.mktemp("site"))


@pytest.fixture(scope="module")
def addresses(site):
    with serve(site) as address:
        yield {"server": address, "disk": f"{site.as_uri()}/"}


@pytest.fixture(params=["server", "disk"])
def tab(request, browser, addresses):
    with Tab(browser, addresses[request.param]) as tab:
        yield tab
        assert tab.errors == []


@cache
def parse_page(file):
    return BeautifulSoup(file.read_bytes(), "html.parser")


def find_layout_errors(page):
    page.evaluate("document.querySelectorAll('main details').forEach(fold => fold.open = true)")
    errors = [f"raw TeX: {text}" for text in page.evaluate(_RAW_TEX)]
    errors += [f"clipped text: {text}" for text in page.evaluate(_CLIPPED)]
    if page.locator(".cdid-scrolls .cdid-figure").count():
        errors.append("a figure that fits is marked as scrolling")
    if (width := page.evaluate("document.documentElement.scrollWidth")) > PHONE["width"]:
        errors.append(f"sideways scroll: {width} px")
    return errors


def find_broken_links(site, path):
    for link in parse_page(site / path).select("a[href]"):
        if not re.match("https?:|data:", link["href"]):
            target, anchor = map(unquote, urldefrag(urljoin(path, link["href"])))
            file, anchor = site / target, anchor.partition("&")[0]  # the rest adjusts a preset
            if not file.is_file() or (anchor and not parse_page(file).find(id=anchor)):
                yield link["href"]


def get_visible_image(slider):
    """The address of the slider's picture. This fails unless exactly one is visible."""
    picture = slider.locator("img:visible")
    assert picture.bounding_box()["height"] > 50
    return picture.get_attribute("src")


@pytest.mark.parametrize("path", [*PAGES, "search.html"])
def test_page_loads_cleanly_on_a_phone(browser, addresses, site, path):
    with Tab(browser, addresses["server"]) as tab:
        assert find_layout_errors(tab.open(path)) == []
        assert tab.errors == []
    assert path in tab.loaded
    assert sum((site / file).stat().st_size for file in tab.loaded) < PAGE_BYTES


@pytest.mark.parametrize("path", PAGES)
def test_links_and_anchors_exist(site, path):
    assert list(find_broken_links(site, path)) == []


def test_no_docstring_is_misread_as_markup(site):
    """A leading "(28)" starts a list, and a colon makes a property's first words its type."""
    api = parse_page(site / "book/reference/api.html")
    assert [item.text for item in api.select("dd > ol")] == []
    assert [field.text for field in api.select("dl.property .field-list")] == []


def test_the_checks_catch_a_faulty_page(browser, tmp_path):
    directory = tmp_path / "site"
    directory.mkdir()
    (directory / "faulty.html").write_text(
        r"""<main style="width: 500px">\frac12 <a href="gone.html"></a> <a href="#gone"></a>
        <pre style="width: 20px; overflow: auto">21.4%</pre>
        <img src="gone.png"> <img src="../outside.png"> <script>undefined_name</script></main>"""
    )
    with serve(directory) as address, Tab(browser, address) as tab:
        errors = find_layout_errors(tab.open("faulty.html")) + tab.errors
    assert {fault.partition(":")[0] for fault in errors} == {
        "raw TeX",
        "clipped text",
        "sideways scroll",
        "missing file",
        "outside request",
        "script error",
        "console error",
    }
    assert list(find_broken_links(directory, "faulty.html")) == ["gone.html", "#gone"]


def move(slider):
    """Each key press shows another picture and reading, and a click goes back to the first."""
    handle, pictures, readings = slider.get_by_role("slider"), [], []
    for key in ["Home", *["ArrowRight"] * int(handle.get_attribute("max"))]:
        handle.press(key)
        pictures.append(get_visible_image(slider))
        readings.append(slider.locator("output").inner_text())
        assert handle.get_attribute("aria-valuetext") == readings[-1]
    assert len(set(readings)) == len(readings)
    assert len(set(pictures)) > max(len(pictures) / 2, 1)  # iterations may come to rest
    handle.click(position={"x": 1, "y": handle.bounding_box()["height"] / 2})
    assert get_visible_image(slider) == pictures[0]


@pytest.mark.parametrize("chapter", CHAPTERS)
def test_from_disk_a_laptop_shows_whole_code_single_folds_and_sliders(browser, addresses, chapter):
    with Tab(browser, addresses["disk"], viewport={"width": 1280, "height": 800}) as tab:
        page = tab.open(f"book/{chapter}.html")
        stacked = ".tag_hide-input:not(:has(.cell_output)) + .tag_hide-input"
        assert page.locator(stacked).count() == 0
        sliders = page.locator(".cdid-slider:visible").all()
        assert bool(sliders) == (chapter in WITH_SLIDERS)
        for slider in sliders:
            move(slider)
        assert page.evaluate(_WRAPPED_CODE) == []
        assert tab.errors == []


def test_a_phone_stacks_a_row_of_panels(browser, addresses, monkeypatch):
    monkeypatch.setenv(OUTPUT_VARIABLE, "site")  # stored outputs have no pictures for phones
    (picture,), _ = _render_figures([book.panels(2)[0]], "Two panels.")
    shapes = []
    for viewport in (DESKTOP, PHONE):
        with Tab(browser, addresses["disk"], viewport=viewport) as tab:
            figure = tab.open("book/ber.html").locator(".cdid-figure:visible").first
            figure.evaluate("(figure, html) => { figure.innerHTML = html; }", picture)
            figure.locator("img").evaluate("image => image.decode()")
            box = figure.locator("img").bounding_box()
            shapes.append(box["width"] / box["height"])
    assert shapes[0] > 1 > shapes[1]


def test_mentions_of_equations_figures_and_tables_are_links(site):
    links = {
        (link.text, link["href"])
        for chapter in CHAPTERS
        for link in parse_page(site / f"book/{chapter}.html")("a", href=True)
    }
    assert ("(22)", "#equation-22") in links
    assert ("(11)", "detectors.html#equation-11") in links
    assert ("Figure 1.1", "#figure-1-1") in links
    assert ("Table 9.1", "#table-9-1") in links
    assert ("statement 19", "#evidence-19") in links
    assert ("Figures 5", "paper_figures.html#figure-5") in links  # in a caption
    assert ("6", "paper_figures.html#figure-6") in links


def test_a_link_opens_the_evidence_that_it_asks_for(browser, addresses):
    with Tab(browser, addresses["disk"]) as tab:
        page = tab.open("book/claims.html#evidence-19")
        opened = page.locator("details[open] [id^=evidence-]")
        expect(opened).to_have_id("evidence-19")
        expect(opened).to_be_in_viewport()
        for _ in range(2):  # the second time, the address does not change
            page.evaluate("document.querySelector('article details[open]').open = false")
            page.locator("article a[href='#evidence-8']:visible").first.click()
            expect(opened).to_have_id("evidence-8")
            expect(opened).to_be_in_viewport()


def test_back_returns_to_the_table_after_two_evidence_links(browser, addresses):
    with Tab(browser, addresses["disk"]) as tab:
        page = tab.open("book/claims.html")
        page.get_by_text("All statements and their verdicts").click()
        for number in (7, 19):
            link = page.locator(f"article td a[href='#evidence-{number}']")
            link.click()
            expect(page.locator(f"#evidence-{number}")).to_be_in_viewport()
            link.evaluate("link => link.scrollIntoView({block: 'center', behavior: 'instant'})")
        page.locator("article td a[href='#evidence-18']").click()
        expect(page.locator("#evidence-18")).to_be_in_viewport()
        page.go_back()
        expect(link).to_be_in_viewport()


def test_the_contents_drawer_gives_way_to_the_section_that_was_tapped(browser, addresses):
    with Tab(browser, addresses["disk"]) as tab:
        page = tab.open("book/ber.html")
        page.locator(".bd-header-article .secondary-toggle").click()
        page.locator("dialog[open] a[href^='#']:visible").nth(2).click()
        expect(page.locator("dialog[open]")).to_have_count(0)
        expect(page.locator("section:target > h2")).to_be_in_viewport()


def test_the_bundled_software_comes_with_its_licences(site):
    assert "Apache License" in (site / "_static/mathjax/LICENSE").read_text()
    link = parse_page(site / "book/ber.html").select_one("footer .cdid-licences a")
    text = (site / "book" / link["href"]).read_text(encoding="utf-8")
    for name in ["MathJax", "Bootstrap", "Font-Awesome", "pydata-sphinx-theme", "sphinx"]:
        assert re.search(rf"^{name}\n=+\n\n\S", text, re.MULTILINE)
    assert "SIL OPEN FONT LICENSE" in text


def test_firefox_runs_the_lab_a_slider_and_a_download(site, tmp_path):
    with launch_firefox(tmp_path) as tab:
        tab.open(f"{site.as_uri()}/book/lab.html#preset=low-doppler")
        energy = "document.getElementById('lab-energy').textContent"
        tab.wait("document.querySelector('#lab-live[aria-busy=false]')")
        assert tab.evaluate(energy) == "received energy 1.34"
        tab.send_click(".lab-handle[aria-current=true]", drag=60)
        tab.wait(f"{energy}.includes('1.0') || {energy}.includes('0.9')")

        tab.open(f"{site.as_uri()}/book/intro.html")
        shown = "[...document.querySelectorAll('.cdid-slider img')].find(img => img.offsetWidth)"
        first = tab.evaluate(f"{shown}.src")
        tab.send_click(".cdid-slider input")
        assert tab.evaluate(f"{shown}.src") != first
        assert tab.evaluate(f"{shown}.decode().then(() => {shown}.naturalWidth)") > 700
        assert len(pd.read_csv(tab.fetch_download("a[download$='.csv']"))) > 1
        assert [event for event in tab.events if event.get("level") == "error"] == []


def test_without_javascript_a_slider_shows_one_frame(browser, addresses):
    with Tab(browser, addresses["disk"], java_script_enabled=False) as tab:
        tab.page.goto(f"{tab.base}book/intro.html")
        slider = tab.page.locator(".cdid-slider")
        assert get_visible_image(slider).endswith(".webp")
        assert slider.locator("output").is_visible()
        assert not slider.locator("input").is_visible()


def decode_data_uri(address):
    return io.BytesIO(base64.b64decode(address.partition(",")[2]))


def assert_plots_as_it_is(table, name):
    """Rows that share all of their names and settings are a curve, whose SNR rises."""
    assert not table.empty, name
    if {"detector", "snr_db", "ber"} <= set(table):
        names = table.select_dtypes(exclude=["number", "bool"]).columns
        settings = table.filter(regex="^(iteration|max_doppler|setting|speed.*)$").columns
        curves = table.groupby(list({*names, *settings}), dropna=False)
        assert not (curves.snr_db.diff() <= 0).any(), name


@pytest.mark.parametrize("chapter", CHAPTERS)
def test_figures_name_their_source_and_offer_their_files(site, chapter):
    page = parse_page(site / f"book/{chapter}.html")
    figures = page.select(".cdid-figure")
    assert figures
    heading = page.select_one("article h1 .section-number")
    prefix = "0." if chapter == "intro" else getattr(heading, "text", "").strip()
    for figure in figures:
        assert all(picture["alt"] for picture in figure.select("img"))
        assert re.match(rf"Figure {re.escape(prefix)}\d+\. ", figure.figcaption.text)
        assert figure.select(".cdid-made code")[-1].text.startswith(f"cdid run {chapter} ")
        assert "cdid run" not in figure.figcaption.p.text
        files = {link["download"]: link["href"] for link in figure.select("a[download]")}
        assert all(name.startswith(f"{chapter}-{figure['id']}-") for name in files)
        assert [name[-3:] for name in files] in (["csv", "pdf"], ["pdf"])  # a diagram has no data
        for picture in figure.select("img"):
            with Image.open(site / "book" / picture["src"]) as file:
                assert file.width >= 1.99 * int(picture["width"]) > 1400
        for name in (name for name in files if name.endswith(".csv")):
            assert_plots_as_it_is(pd.read_csv(decode_data_uri(files[name])), name)
    assert not page.select(".tag_parameters .cdid-figure")


@pytest.mark.parametrize("chapter", CHAPTERS)
def test_chapter_offers_its_notebook(site, chapter):
    link = parse_page(site / f"book/{chapter}.html").select_one("a.cdid-notebook")
    offered = (site / "book" / link["href"]).read_bytes()
    assert offered == (ROOT / f"book/{chapter}.ipynb").read_bytes()


@pytest.mark.parametrize("chapter", CHAPTERS)
def test_every_solution_is_one_fold_that_answers_in_prose(site, chapter):
    page = parse_page(site / f"book/{chapter}.html")
    assert not page.select(".tag_hide-cell:not(.cdid-solution > *), .cdid-solution details")
    for fold in page.select("article details"):
        is_solution = re.search("solution|^why$", fold.summary.text, re.IGNORECASE)
        assert bool(is_solution) == (fold.get("class") == ["cdid-solution"])
        assert not is_solution or fold.select(":scope > p"), fold.text[:80]


def test_a_solution_unfolds(browser, addresses):
    with Tab(browser, addresses["disk"]) as tab:
        solutions = tab.open("book/ber.html").locator("details", has_text="Solution")
        answer = solutions.first.locator(".cell_output")
        assert not answer.is_visible()
        solutions.first.locator("summary").click()
        expect(answer).to_be_visible()


def test_notebook_and_data_download(tab, site):
    page = tab.open("book/ber.html")
    with page.expect_download() as notebook:
        page.get_by_role("link", name="Notebook").first.click()
    assert notebook.value.suggested_filename == "ber.ipynb"
    assert notebook.value.path().read_bytes() == (site / "_sources/book/ber.ipynb").read_bytes()
    with page.expect_download() as table:
        page.get_by_role("link", name="Data (CSV)").first.click()
    assert re.fullmatch(r"ber-.+\.csv", table.value.suggested_filename)


def test_front_page_leads_through_the_menu_to_a_chapter(tab):
    tab.page.goto(f"{tab.base}index.html", wait_until="commit")
    tab.page.wait_for_url("**/book/intro.html")
    link = tab.page.locator(".bd-docs-nav a[href='ber.html']")
    expect(link).not_to_be_in_viewport()
    tab.page.locator(".bd-header-article .primary-toggle").click()
    link.click()
    tab.page.wait_for_url("**/book/ber.html")
    tab.page.wait_for_load_state("networkidle")


def test_search_finds_a_term(tab):
    page = tab.open("book/reference/notation.html")
    page.locator(".bd-header-article .search-button__button").click()
    page.keyboard.type("ambiguity\n")
    expect(page.locator("#search-results a[href*='system_model.html']").first).to_be_visible()
    expect(page.locator("#search-results a[href*='bibliography.html']")).to_have_count(0)


@pytest.mark.parametrize(
    "spellings", [("equaliser", "equalizer"), ("normalised", "normalized"), ("centre", "center")]
)
def test_search_gives_the_same_results_for_either_spelling(browser, addresses, spellings):
    with Tab(browser, addresses["disk"]) as tab:
        british, american = (
            tab.open(f"search.html?q={term}").locator("#search-results a").all_inner_texts()
            for term in spellings
        )
    assert british == american != []


def test_search_leads_to_sections_and_quotes_them(browser, addresses, site):
    with Tab(browser, addresses["disk"]) as tab:
        hits = tab.open("search.html?q=cdid+run").locator("#search-results li")
        assert hits.locator("a").first.get_attribute("href").endswith("rerunning.html")
        lens, field = tab.page.locator(".bd-search-container form :is(i, input)").all()
        assert lens.bounding_box()["x"] + lens.bounding_box()["width"] <= field.bounding_box()["x"]

        assert find_layout_errors(tab.open("search.html?q=damping")) == []
        for link in hits.locator("a").evaluate_all("all => all.map(a => a.getAttribute('href'))"):
            file, anchor = urldefrag(link)
            assert not anchor or parse_page(site / file).find(id=anchor)
        assert all("damp" in text.lower() for text in hits.all_inner_texts())
        hit = hits.filter(has_text="Convergence ›").first
        expect(hit.locator("mark").first).to_contain_text(re.compile("damp", re.IGNORECASE))
        hit.locator("a").click()
        expect(tab.page.locator("section:target > :is(h2, h3)").first).to_be_in_viewport()
        tab.wait_until_rendered()  # leaving sooner would cut off the parts that MathJax is loading

        summary = tab.open("search.html?q=<img src=x> qqq").locator(".search-summary")
        expect(summary).to_contain_text("“<img src=x> qqq”: none")
        assert tab.errors == []


@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_figures_stay_white_and_their_words_stand_out(browser, addresses, scheme):
    def get_luminance(element):
        return np.asarray(Image.open(io.BytesIO(element.screenshot())).convert("L"), float)

    with Tab(browser, addresses["disk"], color_scheme=scheme) as tab:
        slider = tab.open("book/intro.html").locator(".cdid-slider").first
        assert np.percentile(get_luminance(slider.locator("img:visible")), 90) > 200
        slider.locator("figcaption summary").click()
        for luminance in map(get_luminance, slider.locator("output, figcaption p").all()):
            assert (np.median(luminance) < 128) == (scheme == "dark")
            assert np.ptp(luminance) > 110


def test_with_no_repository_nothing_links_to_one(site):
    for path in PAGES:
        assert not parse_page(site / path).select(
            ".bd-header-article a[href^=http], .viewcode-link"
        )


def test_api_page_has_every_public_name(site):
    listed = {
        entry["id"] for entry in parse_page(site / "book/reference/api.html").select("dt[id]")
    }
    analysis = set(cdid.analysis.__all__) - set(cdid.__all__)
    assert {f"cdid.{name}" for name in cdid.__all__} - listed == {"cdid.analysis"}
    assert {f"cdid.analysis.{name}" for name in analysis} <= listed


@pytest.mark.parametrize(
    ("ci", "outcome"), [("", pytest.skip.Exception), ("true", pytest.fail.Exception)]
)
def test_a_missing_chromium_is_a_skip_but_in_ci_a_failure(monkeypatch, tmp_path, ci, outcome):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("CI", ci)
    with pytest.raises((pytest.skip.Exception, pytest.fail.Exception), match="chromium") as stop:
        find_chromium()
    assert stop.type is outcome
