"""Links to equations, figures, tables and statements. Chapters write a plain "Figure 2.1"."""

import json
import re
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

from docutils import nodes
from sphinx.application import Sphinx

from cdid.book.catalog import CHAPTERS
from cdid.book.markdown import REFERENCE, find_anchors, make_anchor, split_references

_TABLE = r"Table \d+\.\d+"
_NUMBERS = r"\d+(?:(?:,| and| or| to) \d+)*(?![.,]?\d)"
_SINGLE_REFERENCE = re.compile(rf"{REFERENCE.pattern}|\b{_TABLE}")
# Each group is named after the prefix of its numbers' anchors.
_REFERENCE_LIST = re.compile(
    rf"(?P<evidence>\b[Ss]tatement \d+(?![.,]?\d)|\b[Ss]tatements {_NUMBERS})"
    rf"|(?P<figure>\bFigures? {_NUMBERS}(?= of the paper)"
    rf"|(?:(?<=paper's )|(?<=paper&#x27;s ))Figures? {_NUMBERS})"
)
_LIST_ITEM = re.compile(r"(?:(?:[Ss]tatement|Figure)s? )?\d+")
_CAPTION = re.compile(r"(<figcaption><p><b>[^<]*</b>)([^<]*)")
_NOT_PROSE = (
    nodes.literal,
    nodes.FixedTextElement,
    nodes.math,
    nodes.reference,
    nodes.title,
    nodes.raw,
)


@cache
def _find_anchor_pages(root: Path) -> dict[str, list[str]]:
    """Return the pages that hold each anchor, in the book's order."""
    pages: dict[str, list[str]] = {}
    for page in (f"book/{chapter}" for chapter in CHAPTERS):
        if (file := root / f"{page}.ipynb").exists():
            text = file.read_text(encoding="utf-8")
            tables = {make_anchor(name) for name in re.findall(rf"\*\*({_TABLE})\.\*\*", text)}
            evidence = set(re.findall(r'id=\\"(evidence-\d+)', text))
            for name in find_anchors(json.loads(text)["cells"]) | tables | evidence:
                pages.setdefault(name, []).append(page)
    return pages


def _is_table_number(node: nodes.Node) -> bool:
    """Return whether `node` is the bold number that opens a table's caption."""
    return isinstance(node, nodes.strong) and bool(re.fullmatch(rf"{_TABLE}\.", node.astext()))


def _is_prose(text: nodes.Node) -> bool:
    if text is None:
        return True
    return not (isinstance(text, _NOT_PROSE) or _is_table_number(text)) and _is_prose(text.parent)


def _split_text(text: str, get_url: Callable[[str], str | None]) -> list[tuple[str, str | None]]:
    """Split `text` at its references. In a list of numbers, each is a reference.

    >>> urls = {"figure-5": "#5", "figure-6": "#6", "figure-2": "#2"}
    >>> pieces = _split_text("Figures 5 and 6 of the paper, not Figure 2 of another", urls.get)
    >>> [piece for piece in pieces if piece[1]]
    [('Figures 5', '#5'), ('6', '#6')]
    """

    def get_item_url(prefix: str, anchor: str) -> str | None:
        return get_url(f"{prefix}-{anchor.rpartition('-')[2]}")

    pieces, position = [], 0
    for match in _REFERENCE_LIST.finditer(text):
        pieces += split_references(text[position : match.start()], get_url, _SINGLE_REFERENCE)
        pieces += split_references(match[0], partial(get_item_url, match.lastgroup), _LIST_ITEM)
        position = match.end()
    return pieces + split_references(text[position:], get_url, _SINGLE_REFERENCE)


def _add_anchors(doctree: nodes.document) -> None:
    seen = set()
    for formula in doctree.findall(nodes.math_block):
        for tag in re.findall(r"\\tag\{([^{}]*)\}", formula.astext()):
            if tag not in seen:
                target = nodes.raw(
                    "", f'<span id="{make_anchor(f"({tag})")}"></span>', format="html"
                )
                formula.parent.insert(formula.parent.index(formula), target)
            seen.add(tag)
    for name in doctree.findall(_is_table_number):
        name["ids"].append(make_anchor(name.astext().removesuffix(".")))


def add_reference_links(app: Sphinx, doctree: nodes.document, page: str) -> None:
    def get_url(name: str) -> str | None:
        pages = _find_anchor_pages(Path(app.srcdir)).get(name)
        if not pages:
            return None
        return f"{'' if page in pages else app.builder.get_relative_uri(page, pages[0])}#{name}"

    def add_caption_links(match: re.Match[str]) -> str:
        pieces = _split_text(match[2], get_url)
        return match[1] + "".join(
            f'<a href="{url}">{text}</a>' if url else text for text, url in pieces
        )

    _add_anchors(doctree)
    if "bibliography" in page:  # "73(10)" is an issue of a journal
        return
    for text in [text for text in doctree.findall(nodes.Text) if _is_prose(text)]:
        pieces = [
            nodes.reference("", piece, refuri=url, internal=True) if url else nodes.Text(piece)
            for piece, url in _split_text(text, get_url)
        ]
        if len(pieces) > 1:
            text.parent.replace(text, pieces)
    for raw in [raw for raw in doctree.findall(nodes.raw) if "<figcaption>" in raw.astext()]:
        raw.replace_self(
            nodes.raw("", _CAPTION.sub(add_caption_links, raw.astext()), format="html")
        )
