"""Figures and sliders as HTML and PDF.

A slider has two renderings: a live widget, and stored pictures for a page without a kernel.
"""

import io
import math
import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import Any

import pandas as pd
from IPython.display import display
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from PIL import Image
lazy import ipywidgets

from cdid.book import layout, markdown
from cdid.book.captions import Caption, make_data_uri
from cdid.book.figure_snapshot import describe_figure

type Draw = Callable[[Any], Figure | tuple[Figure, pd.DataFrame | None]]

# This environment variable is "site" in the site's build, which adds pictures for phones, and
# "report" under `cdid run`, where a changed run renders no fixed example.
OUTPUT_VARIABLE = "CDID_OUTPUT"
_PIXELS_PER_INCH = 104  # on the page, so that the text of every figure has one size
_PHONE_DPI = 260
_LIVE_STEPS = 5  # the live widget has at least this many steps between two stored positions
# The widget carries this, so it lasts as long as the widget. JupyterLab may have two copies of a
# chapter open, so there it hides only the next output; other editors go by the figure's name.
_HIDE_STORED_PICTURES = (
    "<style>.jp-OutputArea-child:has(.cdid-live) + * .cdid-slider,"
    ' [data-slider="{name}"]:not(.jp-OutputArea *) {{ display: none }}</style>'
)
# In JupyterLab, only "Error displaying widget" has both of these classes.
_HIDE_DEAD_WIDGET = (
    "<style>.jp-OutputArea-child:has(+ * .cdid-slider) .jp-OutputArea-output.jupyter-widgets"
    " { display: none }</style>"
)
_SLIDER_SCRIPT = " ".join(Path(__file__).with_name("slider.js").read_text(encoding="utf-8").split())


@dataclass(frozen=True)
class Control:
    """What a slider sets. With `whole`, the live widget keeps to whole numbers."""

    label: str
    values: Sequence[float]
    start: int  # an index into values
    unit: str = ""
    whole: bool = False

    def format_value(self, value: float) -> str:
        """Return the text beside the slider.

        >>> [Control("", [1], 0, unit).format_value(1) for unit in ("bins", "ms")]
        ['1 bin', '1 ms']
        """
        is_singular = value == 1 and len(self.unit) > 3 and self.unit.isalpha()
        return f"{value:.4g} {self.unit.removesuffix('s') if is_singular else self.unit}".strip()

    def stack_tables(self, tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
        """Concatenate the tables of all positions, with a column that tells them apart."""
        column = re.sub(r"\W+", "_", f"{self.label} {self.unit}".strip()).lower()
        if all(column in table for table in tables):
            return pd.concat(tables, ignore_index=True)
        rows = pd.concat(tables, keys=list(self.values), names=[column])
        return rows.reset_index(column).reset_index(drop=True)


def render_pdf(figures: list[Figure], index: int = 0) -> bytes:
    """Return a PDF whose only page is ``figures[index]``.

    The other figures are in the file too, outside its page tree, so a slider's script can select
    one. They share the fonts, which take most of the time and size of a PDF.
    """
    stream = io.BytesIO()
    with PdfPages(stream, metadata={"CreationDate": None}) as pages:
        for figure in figures:
            pages.savefig(figure)
    page = re.findall(rb"(\d+) 0 obj\n<< /Type /Page ", stream.getvalue())[index]
    tree = b"/Kids [%s 0 R] /Count 1" % page
    # The padding keeps the byte offsets in the cross-reference table valid.
    pattern = rb"/Kids \[[^\]]*\]\s+/Count \d+"
    return re.sub(pattern, lambda old: tree.ljust(len(old[0])), stream.getvalue(), count=1)


def _render_picture(figure: Figure, dpi: int) -> str:
    """Return a data URI. Lossless WebP with a palette is a fifth of the size of a PNG."""
    raw, compressed = io.BytesIO(), io.BytesIO()
    figure.savefig(raw, format="tiff", dpi=dpi)
    image = Image.open(raw).convert("RGB")
    image = image.quantize(128, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    image.save(compressed, "webp", lossless=True, method=1, quality=20)  # a low effort suffices
    return make_data_uri("image/webp", compressed.getvalue())


def _render_figures(figures: list[Figure], alt: str, index: int = 0) -> tuple[list[str], bytes]:
    """Return each figure's HTML, and the PDF of ``figures[index]``."""
    for axes in [*figure.axes for figure in figures]:
        if axes.images:
            axes.grid(False)
    column_copies = layout.make_column_copies(figures)
    pictures = []
    for wide, narrow in zip(layout.make_page_copies(figures), column_copies, strict=True):
        size = f'width="{round(_PIXELS_PER_INCH * wide.get_figwidth())}" style="max-width:100%"'
        html = (
            f'<img src="{_render_picture(wide, 2 * _PIXELS_PER_INCH)}" alt="{escape(alt)}" {size}>'
        )
        if os.environ.get(OUTPUT_VARIABLE) == "site":
            source = f'media="(max-width: 576px)" srcset="{_render_picture(narrow, _PHONE_DPI)}"'
            html = f"<picture><source {source}>{html}</picture>"
        pictures.append(html)
    return pictures, render_pdf(column_copies, index)


def show_figure(figure: Figure, caption: Caption) -> bytes:
    """Display a figure, and return its PDF."""
    (picture,), pdf = _render_figures([figure], caption.alt)
    anchor = markdown.make_anchor(caption.number)
    html = f'<figure class="cdid-figure" id="{anchor}">{picture}{caption.format_html(pdf)}</figure>'
    bundle = {"text/html": html, "text/plain": describe_figure(figure)}
    display(bundle, raw=True, metadata=caption.metadata)
    return pdf


def draw_position(draw: Draw, value: float) -> tuple[Figure, pd.DataFrame]:
    result = draw(value)
    figure, table = result if isinstance(result, tuple) else (result, None)
    return figure, pd.DataFrame() if table is None else table


def _make_slider_widget(control: Control) -> Any:
    low, high = min(control.values), max(control.values)
    options = {
        "value": control.values[control.start],
        "min": low,
        "max": high,
        "description": f"{control.label} ({control.unit})" if control.unit else control.label,
        "continuous_update": False,
        "style": {"description_width": "initial"},
        "layout": {"width": "32em", "max_width": "95%"},
    }
    if control.whole or high == low:
        return ipywidgets.IntSlider(**options)
    max_step = (high - low) / (len(control.values) - 1) / _LIVE_STEPS
    step = 10.0 ** math.floor(math.log10(max_step))
    return ipywidgets.FloatSlider(step=step, readout_format=".3g", **options)


def _show_widget(draw: Draw, control: Control, caption: Caption, start_html: str) -> None:
    slider = _make_slider_widget(control)
    content = ipywidgets.HTML(start_html)

    def draw_again(change: Any) -> None:
        (picture,), pdf = _render_figures([draw_position(draw, change.new)[0]], caption.alt)
        position = f"{control.label} {control.format_value(change.new)}"
        content.value = picture + caption.format_html(pdf, position)

    slider.observe(draw_again, "value")
    style = ipywidgets.HTML(_HIDE_STORED_PICTURES.format(name=caption.get_file_name("")))
    widget = ipywidgets.VBox([slider, content, style]).add_class("cdid-live")
    view = {"version_major": 2, "version_minor": 0, "model_id": widget.model_id}
    display({"application/vnd.jupyter.widget-view+json": view, "text/html": ""}, raw=True)


def show_slider(draw: Draw, control: Control, figures: list[Figure], caption: Caption) -> bytes:
    """Display a slider over `figures`, one for each of the control's values. Return its PDF."""
    pictures, pdf = _render_figures(figures, caption.alt, control.start)
    readings = [control.format_value(value) for value in control.values]
    footer = caption.format_html(pdf, f"{control.label} {readings[control.start]}")
    # Two outputs: given both renderings in one, JupyterLab picks the widget even when it is dead.
    _show_widget(draw, control, caption, pictures[control.start] + footer)

    reading = escape(readings[control.start])
    html = (
        f'<div data-slider="{caption.get_file_name("")}"><figure class="cdid-figure cdid-slider" '
        f'id="{markdown.make_anchor(caption.number)}"><label class="cdid-control">'
        f'{escape(control.label)} <input type="range" min="0" max="{len(figures) - 1}" '
        f'value="{control.start}" aria-valuetext="{reading}" autocomplete="off" '
        f'oninput="{escape(_SLIDER_SCRIPT)}"> <output>{reading}</output></label>'
    )
    for index, picture in enumerate(pictures):
        # Jupyter strips the attribute `hidden` from a notebook that is not yet trusted.
        style = "" if index == control.start else ' style="display:none"'
        file_name = caption.get_file_name(".pdf", f"{control.label} {readings[index]}")
        data = f'data-value="{escape(readings[index])}" data-file="{escape(file_name)}"'
        html += f'<div class="cdid-frame" {data}{style}>{picture}</div>'
    html += f"{footer}</figure></div>{_HIDE_DEAD_WIDGET}"
    bundle = {"text/html": html, "text/plain": "\n".join(map(describe_figure, figures))}
    display(bundle, raw=True, metadata=caption.metadata)
    return pdf
