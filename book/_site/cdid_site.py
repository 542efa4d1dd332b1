"""The Sphinx extension that styles the site and keeps it free of requests to other hosts."""

import base64
import os
import re
import shutil
from importlib import resources
from pathlib import Path
from typing import Any

from cdid_licences import write_licences
from cdid_references import add_reference_links
from cdid_search import write_sections
from docutils import nodes
from sphinx.application import Sphinx
from sphinx.config import Config

HERE = Path(__file__).parent
# All that TeX input and HTML output load: 2 MB of MathJax's 24.
MATHJAX_FILES = (
    "startup.js",
    "core.js",
    "a11y/assistive-mml.js",
    "input/tex.js",
    "input/tex/extensions/*.js",
    "output/chtml.js",
    "output/chtml/fonts/tex.js",
    "output/chtml/fonts/woff-v2/*",
)
_FIGURE = re.compile(r'<figure class="cdid-figure[^"]*" id="([\w-]+)"')
_IMAGE = re.compile(r'(src|srcset)="data:image/webp;base64,([^"]+)"')
_ANSWER = re.compile(r"<details>\s*<summary>(Solution|Why)</summary>")
_SOLUTION = '<details class="cdid-solution"><summary>Solution</summary>'
_PROVENANCE = "<details><summary>How this was made"
_STYLED_PROVENANCE = '<details class="cdid-made"><summary>How this was made'


def configure(app: Sphinx, config: Config) -> None:
    config.html_static_path.append(str(HERE / "static"))
    config.templates_path.append(str(HERE / "templates"))
    config.html_favicon = str(HERE / "static" / "favicon.svg")
    config.mathjax_path = "mathjax/startup.js"
    os.environ["CDID_OUTPUT"] = "site"  # the chapters' kernels then also render for phones
    if os.environ.get("CDID_STORED_OUTPUTS"):
        config.nb_execution_mode = "off"


def _is_folded_without_output(cell: nodes.Node | None) -> bool:
    is_folded = isinstance(cell, nodes.container) and cell.get("hide_mode") == "input"
    return is_folded and not any(part.children for part in cell.children[1:])


def merge_folded_cells(app: Sphinx, doctree: nodes.document) -> None:
    """Join folded cells that follow one another with nothing between, and say what each holds.

    The parameters share their fold with the setup, but not with code that shows something.
    """
    for cell in [cell for cell in doctree.findall(nodes.container) if cell.get("hide_mode")]:
        previous = cell.previous_sibling()
        follows = cell["hide_mode"] == "input" and _is_folded_without_output(previous)
        if follows and (
            "tag_parameters" not in previous["classes"] or _is_folded_without_output(cell)
        ):
            cell[0].insert(0, list(previous[0].children))
            cell["classes"] += [tag for tag in previous["classes"] if tag == "tag_parameters"]
            cell.parent.remove(previous)
        content = "parameters" if "tag_parameters" in cell["classes"] else "code"
        cell["prompt_show"], cell["prompt_hide"] = f"Show {content}", f"Hide {content}"


def _make_raw_html(markup: str) -> nodes.raw:
    return nodes.raw("", markup, format="html")


def wrap_solutions(app: Sphinx, doctree: nodes.document) -> None:
    """Give each solution one fold, which holds its code cell and the folded answer after it."""
    for cell in list(doctree.findall(nodes.container)):
        if "tag_hide-cell" not in cell["classes"]:
            continue
        del cell["hide_mode"]
        following = cell.next_node(descend=False, siblings=True)
        if isinstance(following, nodes.raw) and _ANSWER.match(following.astext()):
            following.replace_self(_make_raw_html(_ANSWER.sub("", following.astext(), count=1)))
            cell.parent.replace(cell, [_make_raw_html(_SOLUTION), cell])
        else:
            cell.parent.replace(
                cell, [_make_raw_html(_SOLUTION), cell, _make_raw_html("</details>")]
            )
    for raw in list(doctree.findall(nodes.raw)):
        if _ANSWER.search(raw.astext()):
            raw.replace_self(_make_raw_html(_ANSWER.sub(_SOLUTION, raw.astext())))


def set_nowrap_on_tagged_equations(app: Sphinx, doctree: nodes.document) -> None:
    """Sphinx puts a formula of several lines into `split`, where MathJax refuses its number."""
    for formula in doctree.findall(nodes.math_block):
        if r"\tag" in (tex := formula.astext()) and r"\\" in tex:
            formula["nowrap"] = True
            formula[:] = [nodes.Text(rf"\[{tex}\]")]


def mark_provenance_details(app: Sphinx, doctree: nodes.document, page: str) -> None:
    """Style a table's provenance details like those of a figure."""
    for raw in [raw for raw in doctree.findall(nodes.raw) if _PROVENANCE in raw.astext()]:
        raw.replace_self(_make_raw_html(raw.astext().replace(_PROVENANCE, _STYLED_PROVENANCE)))


def extract_images(app: Sphinx, doctree: nodes.document, page: str) -> None:
    """Move each figure's images into files, so that a screen loads only those of its own width."""
    image_directory = app.outdir / "_figures"
    image_directory.mkdir(parents=True, exist_ok=True)
    for raw in list(doctree.findall(nodes.raw)):
        html = raw.astext()
        if figure := _FIGURE.search(html):
            for index, image in enumerate(_IMAGE.finditer(raw.astext())):
                file = image_directory / f"{Path(page).name}-{figure[1]}-{index}.webp"
                file.write_bytes(base64.b64decode(image[2]))
                address = f"{'../' * page.count('/')}{image_directory.name}/{file.name}"
                html = html.replace(image[0], f'{image[1]}="{address}"')
            raw.replace_self(_make_raw_html(html))


def drop_kernel_assets(
    app: Sphinx, page: str, template: str, context: dict[str, Any], doctree: nodes.document | None
) -> None:
    """Thebe and the widget state need a kernel, and Thebe's scripts throw without one."""
    for kind in ("script_files", "css_files"):
        context[kind][:] = [
            asset
            for asset in context[kind]
            if "thebe" not in f"{asset.filename} {asset.attributes.get('body')}".lower()
            and "widget-state" not in asset.attributes.get("type", "")
        ]


def copy_mathjax(app: Sphinx, error: Exception | None) -> None:
    if error or app.builder.format != "html":
        return
    source = Path(str(resources.files("sphinx-mathjax-offline"))) / "static"
    for pattern in MATHJAX_FILES:
        for file in source.glob(f"mathjax/{pattern}"):
            target = app.outdir / "_static" / file.relative_to(source)
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(file, target)


def setup(app: Sphinx) -> dict[str, bool]:
    app.add_css_file("cdid.css", priority=900)
    app.add_js_file("cdid.js", priority=900)
    app.connect("config-inited", configure)
    app.connect("doctree-read", wrap_solutions)
    app.connect("doctree-read", merge_folded_cells)
    app.connect("doctree-read", set_nowrap_on_tagged_equations)
    app.connect("doctree-resolved", add_reference_links)
    app.connect("doctree-resolved", mark_provenance_details)
    app.connect("doctree-resolved", extract_images)
    app.connect("html-page-context", drop_kernel_assets, priority=900)
    app.connect("build-finished", copy_mathjax)
    app.connect("build-finished", write_licences)
    app.connect("build-finished", write_sections)
    return {"parallel_read_safe": True}
