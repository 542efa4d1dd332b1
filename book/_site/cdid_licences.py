"""The licences of what the site bundles, which must be distributed with it."""

import shutil
from importlib import metadata
from pathlib import Path

from sphinx.application import Sphinx

# These come inside Python packages, which leave out their licences.
_LICENCE_DIRECTORY = Path(__file__).parent / "licences"
# Each of these puts scripts or styles of its own into _static/.
_PACKAGES = (
    "sphinx",
    "pydata-sphinx-theme",
    "sphinx-book-theme",
    "myst-nb",
    "sphinx-copybutton",
    "sphinx-design",
    "sphinx-thebe",
    "sphinx-togglebutton",
    "pygments",
)


def _read_package_licence(package: str) -> str:
    files = metadata.files(package) or []
    metadata_files = [file for file in files if file.parts[0].endswith(".dist-info")]
    (licence,) = (file for file in metadata_files if file.name.startswith("LICENSE"))
    return licence.read_text(encoding="utf-8")


def write_licences(app: Sphinx, error: Exception | None) -> None:
    if error or app.builder.format != "html":
        return
    texts = {
        file.stem: file.read_text(encoding="utf-8")
        for file in sorted(_LICENCE_DIRECTORY.glob("*.txt"))
    }
    texts |= {package: _read_package_licence(package) for package in _PACKAGES}
    parts = [f"{name}\n{'=' * len(name)}\n\n{text.strip()}\n" for name, text in texts.items()]
    header = "The site includes this software by others. These licences cover only that.\n"
    # The byte order mark tells a browser the encoding, which a plain server does not.
    (app.outdir / "licences.txt").write_text("\n\n".join([header, *parts]), encoding="utf-8-sig")
    shutil.copyfile(
        _LICENCE_DIRECTORY / "MathJax.txt", app.outdir / "_static" / "mathjax" / "LICENSE"
    )
