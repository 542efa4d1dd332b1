"""``cdid run ber`` outside the checkout, from a wheel. A git URL installs the same files."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pandas as pd
import pytest

from cdid.book import catalog

ROOT = Path(__file__).parents[2]
PIP = [sys.executable, "-m", "pip", "--disable-pip-version-check"]
OFFLINE = ["--no-index", "--no-deps", "--no-build-isolation", "--no-cache-dir"]
SETTINGS = "M=4 N=4 max_doppler=1 detectors=mfb integer_detectors=mfb snr_db=0,5 iterations=1"


def run_command(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    """A copy of the project whose BER chapter says after its first figure which cdid it ran."""
    copy = tmp_path_factory.mktemp("project")
    for name in ["cdid", "book"]:
        shutil.copytree(ROOT / name, copy / name, ignore=shutil.ignore_patterns("__pycache__"))
    for path in [ROOT / ".gitignore", *ROOT.glob("[!.]*")]:
        if path.is_file():
            shutil.copy(path, copy)
    notebook = nbformat.read(copy / "book" / "ber.ipynb", 4)
    drawn = [number for number, cell in enumerate(notebook.cells) if "figure(" in cell.source]
    notebook.cells[drawn[0] + 1 :] = [
        nbformat.v4.new_code_cell("import cdid; print(cdid.__file__)")
    ]
    nbformat.write(notebook, copy / "book" / "ber.ipynb")
    return copy


def build_wheel(project, directory):
    run_command(*PIP, "wheel", *OFFLINE, "--wheel-dir", directory, project)
    return next(directory.glob("cdid-*.whl"))


def make_git_url(project, _):
    if not shutil.which("git"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs git on the PATH")
    git = ["git", "-c", "user.name=test", "-c", "user.email=", "-c", "commit.gpgsign=false"]
    for arguments in ["init", "add .", "commit --no-verify -m copy"]:
        run_command(*git, *arguments.split(), cwd=project)
    return f"git+{project.as_uri()}"


def copy_compiled_kernels(site):
    """Numba's cache is valid for a source file of the same date, and saves half a minute."""
    for cached in (ROOT / "cdid").rglob("*.nb[ic]"):
        module = cached.parents[2] / f"{cached.name.partition('.')[0]}.py"
        if module.exists():
            shutil.copystat(module, site / module.relative_to(ROOT))
            (site / cached.parent.relative_to(ROOT)).mkdir(exist_ok=True)
            shutil.copy(cached, site / cached.relative_to(ROOT))


def install(project, directory, make_source):
    site = directory / "site"
    run_command(
        *PIP, "install", *OFFLINE, "--no-compile", "--target", site, make_source(project, directory)
    )
    return site


def read_files(site):
    files = (site / "cdid").rglob("*.*")
    return {path.relative_to(site): path.read_bytes() for path in files}


@pytest.fixture(scope="module")
def from_wheel(project, tmp_path_factory):
    return install(project, tmp_path_factory.mktemp("wheel"), build_wheel)


def test_a_git_url_installs_what_the_wheel_does(project, from_wheel, tmp_path):
    assert read_files(install(project, tmp_path, make_git_url)) == read_files(from_wheel)
    assert (tmp_path / "site/bin/cdid").exists()


def test_an_installed_copy_runs_a_chapter(from_wheel, tmp_path):
    site = shutil.copytree(from_wheel, tmp_path / "site")
    copy_compiled_kernels(site)

    chapters = site / "cdid" / "_chapters"
    assert {path.stem for path in chapters.glob("*.ipynb")} == set(catalog.CHAPTERS)
    source = catalog.BOOK_DIRECTORY
    for path in [source / "example-channel.csv", *source.glob("results/*.*")]:
        assert (chapters / path.relative_to(source)).read_bytes() == path.read_bytes()

    settings = [f"--set={text}" for text in [*SETTINGS.split(), "max_frames=5", "workers=1"]]
    command = [site / "bin" / "cdid", "run", "ber", *settings, "-o", "out"]
    run_command(*command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(site)})

    out = tmp_path / "out"
    output = nbformat.read(out / "ber.ipynb", 4).cells[-1].outputs[0].text
    assert output.strip() == str(site / "cdid" / "__init__.py")
    versions = json.loads((out / "ber.record.json").read_bytes())["versions"]
    assert versions["package code"] == catalog.compute_package_digest()
    table = pd.read_csv(out / "ber.csv").query("channel == 'random'")
    assert (table.snr_db.tolist(), table.frames.tolist()) == ([0, 5], [5, 5])
    assert 0.5 > table.ber.iloc[0] > table.ber.iloc[1] > 0
    assert next(out.glob("ber-*.pdf")).read_bytes().startswith(b"%PDF")
