"""The Sphinx extension that links the site to the code.

It always packs the project as a download. Given CDID_REPOSITORY and CDID_COMMIT, it also links to
the repository, and to the source of each name in the API.
"""

import inspect
import json
import os
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from pkgutil import resolve_name

from sphinx.application import Sphinx
from sphinx.config import Config
from sphinx.errors import ConfigError

import cdid

DOWNLOAD = "cdid-book"
# An explicit list, so that other files in the checkout are never published.
CONTENTS = """
    .ci .github .gitignore .npmrc .python-version CHANGELOG.md CITATION.cff Makefile README.md
    _config.yml _toc.yml book cdid environment.yml eslint.config.mjs package-lock.json package.json
    pyproject.toml requirements.txt tests
"""
REPOSITORY = os.environ.get("CDID_REPOSITORY", "").removesuffix("/").removesuffix(".git")
COMMIT = os.environ.get("CDID_COMMIT", "")


def _list_files(path: Path) -> Iterator[Path]:
    if path.is_file():
        yield path
    for child in sorted(path.glob("[!.]*")):
        if child.name not in ("__pycache__", "_build", "out"):
            yield from _list_files(child)


def write_archive(app: Sphinx) -> None:
    """Write the download that run.md links to."""
    root = Path(app.srcdir)
    app.outdir.mkdir(parents=True, exist_ok=True)
    target = app.outdir / f"{DOWNLOAD}.zip"
    with zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
        for name in CONTENTS.split():
            for file in _list_files(root / name):
                archive.write(file, DOWNLOAD / file.relative_to(root))


def wrap_notebooks(app: Sphinx, error: Exception | None) -> None:
    """Write each notebook as a script, which cdid.js can load on a page opened from disk."""
    for notebook in app.outdir.glob("_sources/**/*.ipynb"):
        text = json.dumps(notebook.read_bytes().decode())
        script = f"document.currentScript.notebook = {text};\n"
        notebook.with_suffix(".ipynb.js").write_text(script, encoding="utf-8")


def get_source_url(domain: str, reference: dict[str, str]) -> str | None:
    """Return the URL of the lines that define an API name, or None for data and library names."""
    try:
        target = resolve_name(
            f"{reference['module'] or 'cdid'}.{reference['fullname'].removeprefix('cdid.')}"
        )
        target = inspect.unwrap(getattr(target, "fget", None) or getattr(target, "func", target))
        lines, first_line = inspect.getsourcelines(target)
        file = Path(inspect.getfile(target)).relative_to(Path(cdid.__file__).parents[1])
    except AttributeError, OSError, TypeError, ValueError:
        return None
    if file.parts[0] != "cdid":
        return None
    return (
        f"{REPOSITORY}/blob/{COMMIT}/{file.as_posix()}#L{first_line}-L{first_line + len(lines) - 1}"
    )


def link_repository(app: Sphinx, config: Config) -> None:
    config.linkcode_resolve = get_source_url
    config.html_theme_options |= {
        "repository_url": REPOSITORY,
        "repository_provider": "github",
        "use_repository_button": True,
    }
    app.tags.add("repository")


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("builder-inited", write_archive)
    app.connect("build-finished", wrap_notebooks)
    # A change of address makes Sphinx read every page again.
    app.add_config_value("cdid_address", f"{REPOSITORY} {COMMIT}", "env")
    if REPOSITORY or COMMIT:
        if not re.fullmatch(r"https://github\.com/[\w.-]+/[\w.-]+", REPOSITORY):
            raise ConfigError(
                f"CDID_REPOSITORY must read https://github.com/OWNER/NAME, got {REPOSITORY!r}"
            )
        if not re.fullmatch(r"[0-9a-f]{7,64}", COMMIT):
            raise ConfigError(f"CDID_COMMIT must be the hash of a commit, got {COMMIT!r}")
        app.setup_extension("sphinx.ext.linkcode")
        app.connect("config-inited", link_repository)
    return {"parallel_read_safe": True}
