"""The Sphinx extension that puts the live lab on its page, and resolves links to its presets."""

import html
import json
import re
from pathlib import Path
from typing import Any

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.util.docutils import SphinxDirective

SOURCE = Path(__file__).parent.resolve() / "lab"
PAGE = "book/lab"
PRESETS = json.loads((SOURCE / "presets.json").read_bytes())

_IMPORT = re.compile(r'^import (\{[^}]*\}) from "([^"]+)";$', re.MULTILINE)
_EXPORT = re.compile(r"^export (?=(?:const|class|function\*?) (\w+))", re.MULTILINE)


def build_bundle(*entries: str) -> str:
    """Return a JavaScript expression that runs `entries` and maps module paths to exports.

    A page opened from disk may load neither a module nor a worker's file, only a classic script.
    """
    bodies: dict[str, str] = {}

    def add_module(file: Path) -> str:
        name = file.resolve().relative_to(SOURCE).as_posix()
        if name not in bodies:
            code = _IMPORT.sub(
                lambda match: f"const {match[1]} = {add_module(file.parent / match[2])};",
                file.read_text(encoding="utf-8"),
            )
            exports, code = ", ".join(_EXPORT.findall(code)), _EXPORT.sub("", code)
            if unsupported := re.search(r"^(import|export)\b.*", code, re.MULTILINE):
                raise ValueError(
                    f"{name}: only named imports and exports are bundled: {unsupported[0]}"
                )
            bodies[name] = f'modules["{name}"] = (() => {{\n{code}return {{ {exports} }};\n}})();\n'
        return f'modules["{name}"]'

    for entry in entries:
        add_module(SOURCE / entry)
    body = "".join(bodies.values())
    return f'(() => {{\n"use strict";\nconst modules = {{}};\n{body}return modules;\n}})()'


class LabDirective(SphinxDirective):
    """Insert lab/NAME.html. A preset's id is its address, so a link checker can follow it."""

    required_arguments = 1

    def run(self) -> list[nodes.Node]:
        file = SOURCE / f"{self.arguments[0]}.html"
        for source in (file, SOURCE / "presets.json"):
            self.env.note_dependency(str(source))
        links = "\n".join(
            f'<span id="preset={name}"><a href="#preset={name}">{html.escape(preset["title"])}</a>'
            "</span>"
            for name, preset in PRESETS.items()
        )
        markup = file.read_text(encoding="utf-8").replace("<!-- presets -->", links)
        return [nodes.raw("", markup, format="html")]


def resolve_links(app: Sphinx, doctree: nodes.document) -> None:
    """Let Markdown link to ``lab.md#preset=NAME``, which MyST would take for a missing label."""
    for link in list(doctree.findall(addnodes.pending_xref)):
        if link["reftarget"] != PAGE or "=" not in (link.get("reftargetid") or ""):
            continue
        address = f"#{link['reftargetid']}"
        for name in set(re.findall(r"preset=([^&]*)", address)) - set(PRESETS):
            logging.getLogger(__name__).warning(f"the lab has no preset {name!r}", location=link)
        page = app.builder.get_relative_uri(app.env.docname, PAGE)
        link.replace_self(
            nodes.reference("", "", *link.children, refuri=page + address, internal=True)
        )


def add_assets(
    app: Sphinx, page: str, template: str, context: dict[str, Any], doctree: nodes.document | None
) -> None:
    if page != PAGE:
        return
    static_directory = app.outdir / "_static"
    static_directory.mkdir(parents=True, exist_ok=True)
    arguments = f"{json.dumps(PRESETS)}, {json.dumps(build_bundle('numerics/worker.js'))}"
    script = f'{build_bundle("page/main.js")}["page/main.js"].start({arguments});\n'
    (static_directory / "lab.js").write_text(script, encoding="utf-8")
    (static_directory / "lab.css").write_bytes((SOURCE / "lab.css").read_bytes())
    app.add_js_file("lab.js", loading_method="defer")
    app.add_css_file("lab.css", priority=910)


def setup(app: Sphinx) -> dict[str, bool]:
    app.add_directive("lab", LabDirective)
    app.connect("doctree-read", resolve_links)
    app.connect("html-page-context", add_assets)
    return {"parallel_read_safe": True}
