"""The text of every section, which static/search.js searches.

Sphinx's own index lists only whole pages, and its excerpts need a server.
"""

import json
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from bs4 import BeautifulSoup, SoupStrainer, Tag
from sphinx.application import Sphinx

_EXCLUDED = (
    ".headerlink, .section-number, .viewcode-link, div.math, "
    ".cdid-source, .cdid-made, .cdid-control"
)
_FOLDED_CODE = ".tag_hide-input:not(.tag_parameters) details, summary .expanded"
_BLOCKS = ["p", "td", "th", "dt", "li", "pre", "summary"]


def _convert_tex_to_text(tex: str) -> str:
    """Return a simple symbol as text, or an ellipsis for a formula that needs typesetting."""

    def convert_greek_letter(command: re.Match[str]) -> str:
        try:
            return unicodedata.lookup(f"greek small letter {command[1].replace('mbd', 'md')}")
        except KeyError:
            return command[0]

    text = re.sub(r"\\([a-z]+)", convert_greek_letter, tex.strip()[2:-2])
    return "…" if re.search(r"[\\^{]", text) else text.replace("_", "")


def _get_text(element: Tag) -> str:
    return " ".join(element.get_text().split())


def _extract_sections(file: Path, address: str) -> Iterator[dict[str, str]]:
    """Yield each section and API entry of a page, without the text of nested ones."""
    article = BeautifulSoup(file.read_bytes(), "html.parser", parse_only=SoupStrainer("article"))
    for element in article.select(f"{_EXCLUDED}, {_FOLDED_CODE}, .lab, noscript"):
        element.extract()
    for formula in article.select("span.math"):
        formula.string = _convert_tex_to_text(formula.get_text())
    for block in article.find_all(_BLOCKS):
        block.append(" ")
    page = _get_text(article.select("h1")[0])
    for section in reversed(article.select("section, dl.py:has(> dt[id])")):
        heading = section.select("h1, h2, h3, h4, h5, h6, dt")[0]
        anchor = section.get("id") or heading["id"]
        title = str(anchor) if heading.name == "dt" else _get_text(heading.extract())
        link = address if heading.name == "h1" else f"{address}#{anchor}"
        yield {"link": link, "page": page, "title": title, "text": _get_text(section.extract())}


def write_sections(app: Sphinx, error: Exception | None) -> None:
    if error or app.builder.format != "html":
        return
    pages = [f"{name}.html" for name in sorted(app.env.found_docs)]
    sections = [section for page in pages for section in _extract_sections(app.outdir / page, page)]
    # A script, since a page opened from disk may fetch no data.
    script = f"window.SECTIONS = {json.dumps(sections)};\n"
    (app.outdir / "_static" / "sections.js").write_text(script, encoding="utf-8")
