"""An executed notebook as one offline HTML page: the whole chapter, or a changed run's report."""

import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from html import escape, unescape
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import nbformat
from latex2mathml.converter import convert_to_element
from markdown_it import MarkdownIt
from mdit_py_plugins.dollarmath import dollarmath_plugin
from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import PythonLexer

from cdid.book import catalog, markdown

_EQUATION_TAG = re.compile(r"\\tag\{([^{}]*)\}")
_RELATIVE_LINK = re.compile(r'(?s)<a [^>]*?href="(?!https?:|data:)#?([^"]*)"[^>]*>(.*?)</a>')
# Markdown's HTML is escaped, except for folds, badges, and the claims' links to their evidence.
_FOLD_START = re.compile(r"<p>&lt;details&gt;\s*&lt;summary&gt;(.*?)&lt;/summary&gt;</p>")
_EVIDENCE = re.compile(
    r"&lt;(a|span) (href=&quot;#|id=&quot;)evidence-\d+&quot;&gt;[\w.]+&lt;/\1&gt;"
)
_MARKUP_OR_TEXT = re.compile(r"(?s)<(a|code|math|span)\b.*?</\1>|<.*?>|(?P<text>[^<]+)")
_FOLDED_TAGS = {"hide-input", "parameters", "injected-parameters"}
# Whatever a cell holds, the browser fetches nothing.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'"


def _apply_math_variant(character: str, variant: str) -> str:
    """Return Unicode's letter in that font, since browsers ignore MathML's `mathvariant`."""
    font = variant.replace("-italic", " italic")
    letter = re.sub("LATIN |GREEK |LETTER ", "", unicodedata.name(character, ""))
    for name in (f"MATHEMATICAL {font} {letter}", f"{font} {letter}"):
        with suppress(KeyError):
            return unicodedata.lookup(name)
    return character


def _render_math(tex: str, options: dict[str, Any]) -> str:
    """Convert TeX to MathML and append its equation numbers. Show invalid TeX as code."""
    untagged = _EQUATION_TAG.sub("", tex).replace("{aligned}", "{align*}")
    try:
        math = convert_to_element(
            untagged, display="block" if options["display_mode"] else "inline"
        )
    except Exception:  # latex2mathml has no common base for its errors
        return f"<code>{escape(tex)}</code>"
    for element in math.iter():
        element.attrib.pop("href", None)
        # ElementTree escapes it again; latex2mathml's serializer would let \text{<b>} through.
        variant = element.get("mathvariant", "normal")
        element.text = "".join(
            _apply_math_variant(c, variant) for c in unescape(element.text or "")
        )
        if element.tag == "mover" and element[-1].tag == "mo":
            element.set("accent", "true")  # or a bar shrinks until it looks like a tilde
    html = ElementTree.tostring(math, encoding="unicode", short_empty_elements=False)
    for tag in _EQUATION_TAG.findall(tex):
        html += f'<span id="{markdown.make_anchor(f"({tag})")}">({escape(tag)})</span>'
    return html


_PARSER = MarkdownIt("commonmark", {"html": False}).enable("table")
_PARSER.use(dollarmath_plugin, renderer=_render_math, double_inline=True)


def _render_markdown(text: str, anchors: set[str]) -> str:
    """Convert Markdown to HTML, with links for the references to `anchors`."""

    def add_links(match: re.Match[str]) -> str:
        if not match["text"]:
            return match[0]
        pieces = markdown.split_references(match[0], {name: f"#{name}" for name in anchors}.get)
        return "".join(f'<a href="{to}">{piece}</a>' if to else piece for piece, to in pieces)

    html = _MARKUP_OR_TEXT.sub(add_links, _PARSER.render(text))
    for tag in markdown.BADGE_TAGS.values():
        html = re.sub(f"{re.escape(escape(tag))}(.*?)&lt;/span&gt;", rf"{tag}\1</span>", html)
    html = html.replace("</span>&lt;br&gt;", "</span><br>")
    html = _EVIDENCE.sub(lambda match: unescape(match[0]), html)
    html = _FOLD_START.sub(r"<details><summary>\1</summary>", html)
    return html.replace("<p>&lt;/details&gt;</p>", "</details>")


def _render_output(output: Any, anchors: set[str]) -> str:
    data = output.get("data", {"text/plain": output.get("text", "")})
    if "text/html" in data:
        return data["text/html"]
    if "text/markdown" in data:
        return _render_markdown(data["text/markdown"], anchors)
    text = escape(data.get("text/plain", ""))
    if "image/png" in data:
        return f'<img src="data:image/png;base64,{escape(data["image/png"])}" alt="{text}">'
    return f"<pre>{text}</pre>"


def _render_cells(cells: list[Any]) -> Iterator[str]:
    """Render a whole chapter. Consecutive folded cells without outputs share one fold."""
    cells = [cell for cell in cells if cell.cell_type != "raw"]
    cells = [cell for cell in cells if "remove-cell" not in cell.metadata.get("tags", [])]
    anchors = markdown.find_anchors(cells)
    folded_code, summary = "", "Code"
    for cell in cells:
        tags = cell.metadata.get("tags", [])
        code = highlight(cell.source, PythonLexer(), HtmlFormatter())
        outputs = "\n".join(_render_output(output, anchors) for output in cell.get("outputs", []))
        if "parameters" in tags:
            summary = "Parameters"
        if is_folded := not _FOLDED_TAGS.isdisjoint(tags):
            folded_code += code
        if folded_code and (outputs or not is_folded or cell is cells[-1]):
            yield markdown.fold(summary, folded_code)
            folded_code, summary = "", "Code"
        if cell.cell_type == "markdown":
            yield _render_markdown(cell.source, anchors)
        elif "hide-cell" in tags:
            yield markdown.fold("Solution" if outputs else "Code", code, outputs)
        else:
            yield outputs if is_folded or "remove-input" in tags else code + outputs


def _select_outputs(cells: list[Any], section: str) -> list[Any]:
    outputs = [*cell.get("outputs", []) for cell in cells]
    return [
        out for out in outputs if out.get("metadata", {}).get("cdid", {}).get("report") == section
    ]


def render_page(notebook: Any, title: str) -> str:
    """Return the page. A run with a banner is changed, and gets a report in place of the text."""
    if _select_outputs(notebook.cells, "banner"):
        outputs = [
            *_select_outputs(notebook.cells, name) for name in ("banner", "answer", "result")
        ]
        anchors = markdown.find_anchors(outputs)
        body = f"<h1>{escape(title)}</h1>\n"
        body += "\n".join(_render_output(output, anchors) for output in outputs)
        body += f"<p>For the explanation, read “{escape(title)}” in the book.</p>"
    else:
        body = "\n".join(_render_cells(notebook.cells))
    # A link to what the page does not hold becomes plain text.
    body = _RELATIVE_LINK.sub(lambda link: link[0 if f'id="{link[1]}"' in body else 2], body)
    style = Path(__file__).with_name("report.css").read_text(encoding="utf-8")
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{escape(title)}</title>\n"
        f"<style>{HtmlFormatter().get_style_defs('.highlight')}\n{style}</style></head>\n"
        f"<body>\n{body}\n</body></html>\n"
    )


def write_outputs(notebook: Any, chapter: str, directory: Path) -> None:
    """Write the notebook and its page, without the progress bars and warnings of the terminal."""
    for cell in notebook.cells:
        if "outputs" in cell:
            cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
    nbformat.write(notebook, directory / f"{chapter}.ipynb")
    html = render_page(notebook, catalog.read_title(chapter))
    (directory / f"{chapter}.html").write_text(html, encoding="utf-8", errors="replace")
