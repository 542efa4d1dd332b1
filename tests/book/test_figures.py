"""What a figure offers its reader: a sharp picture, its PDF, and data that plots as it is."""

import base64
import io
import re
from pathlib import Path

import ipywidgets
import numpy as np
import pandas as pd
import pytest
from browsing import Tab
from PIL import Image
from toy_chapter import capture_page, start

from cdid import book
from cdid.book import captions, figures, layout

pytestmark = pytest.mark.usefixtures("toy")
X = np.arange(1.0, 5)
CONTROL = book.Control("SNR", [2, 3, 4], 1, "dB", whole=True)


def decode(address):
    return base64.b64decode(address.partition(",")[2])


def draw(value, count=1):
    """Draw a figure whose height in a PDF, 25.2 * `value` points, tells which one it is."""
    figure, panels = book.panels(count, height=0.54 * value)
    panels[0].plot(X, value * X**2)
    return figure, pd.DataFrame({"area": value * X**2})


def read_drawn_value(pdf):
    """Follow the page tree of a PDF to its only page, and return the `value` that drew it."""
    (page,) = re.findall(rb"/Kids \[(\d+) 0 R\] /Count 1 ", pdf)
    assert pdf[int(re.search(rb"startxref\n(\d+)", pdf)[1]) :].startswith(b"xref")
    height = re.search(rb"(?s)\n%s 0 obj.*?/MediaBox \[ 0 0 252 ([\d.]+)" % page, pdf)[1]
    return round(float(height) / 25.2, 6)


@pytest.mark.parametrize("count", [1, 2])
def test_pictures_fill_the_page_and_the_pdf_one_column(monkeypatch, count):
    monkeypatch.setenv(figures.OUTPUT_VARIABLE, "site")
    with capture_page() as page:
        chapter = start(output_dir="out")
        figure, table = draw(5, count)
        width = figure.get_figwidth()
        chapter.figure(figure, "name", table if count == 1 else None, caption="A caption.")
    assert page.img["width"] == "770"
    assert Image.open(io.BytesIO(decode(page.img["src"]))).width >= 2 * 770 - 1
    assert 2 * 390 <= Image.open(io.BytesIO(decode(page.source["srcset"]))).width < 1200
    assert (figure.get_figwidth(), figure.axes[0].xaxis.label.get_fontsize()) == (width, 10)

    names = [link["download"] for link in page("a")]
    assert names == ["toy-figure-0-1-name.csv", "toy-figure-0-1-name.pdf"][count - 1 :]
    pdf = decode(page("a")[-1]["href"])
    assert pdf == Path("out/toy-name.pdf").read_bytes()
    assert b"/MediaBox [ 0 0 252 " in pdf  # 3.5 inches of 72 points
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf
    assert "cdid run toy" in page.figure.details.extract().text and "cdid run" not in page.text


def test_a_sliders_downloads_follow_its_position(browser, tmp_path, monkeypatch):
    widgets = []
    monkeypatch.setattr(ipywidgets.VBox, "add_class", lambda box, _: widgets.append(box) or box)
    with capture_page() as page:
        start(output_dir="out").slider(draw, "name", CONTROL, caption="")
    table = pd.read_csv(io.BytesIO(decode(page.a["href"])))
    assert table.snr_db.tolist() == [2] * 4 + [3] * 4 + [4] * 4
    assert table.area.tolist() == (table.snr_db * np.tile(X**2, 3)).tolist()
    assert list(pd.read_csv("out/toy-name.csv")) == ["area"]
    assert read_drawn_value(Path("out/toy-name.pdf").read_bytes()) == 3

    slider, content, _ = widgets[0].children
    slider.value = 2
    assert (
        read_drawn_value(decode(re.search('href="(data:application/pdf.*?)"', content.value)[1]))
        == 2
    )

    Path("page.html").write_text(f'<meta charset="utf-8">{page}', encoding="utf-8")
    with Tab(browser, tmp_path.as_uri() + "/") as tab:
        view = tab.open("page.html")
        link = view.get_by_text("Figure (PDF)")
        for key, value in [("Shift", 3), ("End", 4), ("Home", 2)]:
            view.locator("input").press(key)
            assert view.locator(".cdid-frame:visible").get_attribute("data-value") == f"{value} dB"
            assert link.get_attribute("download") == f"toy-figure-0-1-name-snr-{value}-db.pdf"
            assert read_drawn_value(decode(link.get_attribute("href"))) == value


def test_a_shared_layout_is_the_one_that_a_figure_would_get_alone():
    def draw_titled(title, ylim):
        figure, (axes,) = book.panels()
        figure.colorbar(axes.imshow([[0, 1]]))
        axes.set(title=title, ylim=ylim)
        return figure

    drawings = [draw_titled(*case) for case in [("a", 1), ("b", 1), ("a\nb", 1), ("a", -12345)]]
    for drawing, shared in zip(drawings, layout.make_page_copies(drawings), strict=True):
        (alone,) = layout.make_page_copies([drawing])
        for actual, expected in zip(shared.axes, alone.axes, strict=True):
            np.testing.assert_allclose(actual.get_position(), expected.get_position(), atol=2e-3)


def test_a_column_has_the_same_panels_and_legend_one_below_the_other():
    figure, panels = book.panels(3, sharey=True)
    for axes in panels:
        axes.errorbar(X, X, X / 9, marker="s", label="a curve")
    panels[0].set_ylabel("BER")
    book.legend(figure)
    (column,) = layout.make_column_copies([figure])
    boxes = [axes.get_position() for axes in column.axes]
    assert boxes[0].y0 > boxes[1].y1 > boxes[1].y0 > boxes[2].y1
    assert all(box.width > 0.7 for box in boxes)
    assert [axes.get_ylabel() for axes in [*column.axes, *panels]] == ["BER"] * 4 + [""] * 2
    assert [axes.lines[0].get_ydata().tolist() for axes in column.axes] == [X.tolist()] * 3
    assert column.legends[0].findobj(lambda artist: getattr(artist, "get_marker", str)() == "s")


def test_a_curve_that_was_made_in_parts_does_not_double_back():
    parts = [("importance", 8), ("importance", 10), ("plain", 0), ("plain", 4)]
    rows = [(name, *part) for part in parts for name in ("type1", "mfb")]
    csv = captions.format_download(pd.DataFrame(rows, columns=["detector", "sampling", "snr_db"]))
    table = pd.read_csv(io.StringIO(csv))
    assert list(table.snr_db) == [0, 4, 8, 10] * 2
    assert list(table.detector) == ["type1"] * 4 + ["mfb"] * 4


def test_large_counts_keep_every_digit():
    counts = pd.DataFrame({"bit_errors": [4049644.0, 90722.7], "rate": [1 / 3, np.inf]})
    assert captions.format_download(counts) == "bit_errors,rate\n4049644,0.33333\n90723,inf\n"
