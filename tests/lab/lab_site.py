"""A quick build of the site: the real configuration, with only a few of its pages."""

import re
import shutil

import nbformat
from browsing import ROOT, build_site, list_documents

# No request goes there: the tests only read the links that are made from it.
REPOSITORY, COMMIT = "https://github.com/OWNER/NAME", "0123456789abcdef0123456789abcdef01234567"
READY = "#lab-live[aria-busy=false]"


def build_pages(directory, pages, texts=None):
    """Build `pages` as they are, and other pages from `texts` or as bare titles."""
    source = directory / "source"
    ignored = [line.strip("/") for line in (ROOT / ".gitignore").read_text().split()]
    shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(".git", *ignored))
    for name in set(list_documents()) - set(pages):
        (file,) = [path for path in source.glob(f"{name}.*") if path.suffix in (".md", ".ipynb")]
        text = (texts or {}).get(name, f"# {read_title(file)}")
        if file.suffix == ".ipynb":
            text = nbformat.writes(
                nbformat.v4.new_notebook(cells=[nbformat.v4.new_markdown_cell(text)])
            )
        file.write_text(text, encoding="utf-8")
    return build_site(source, directory)


def read_title(file):
    return re.search(r'# ([^"\\\n]+)', file.read_text(encoding="utf-8"))[1]
