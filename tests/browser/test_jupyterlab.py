"""The first page in a real JupyterLab: as it opens, and as a reader changes and runs it."""

import json
import os
import secrets
import shutil
import subprocess
import sys
import time

import nbformat
import pytest
from browsing import DESKTOP, ROOT, Tab
from bs4 import BeautifulSoup
from nbformat.v4 import new_markdown_cell
from playwright.sync_api import expect

from cdid.book.catalog import get_notebook_path as path

WAIT_MS = 180_000  # Numba may have to compile first
EDITS = """
import numpy as np
gains = [1/2, 1/2, 1/2, 1/4]
delays = [*np.arange(2), 3, 2]
snr_db=8
iterations = len(range(0, 30, 2))"""
SETTINGS = {
    "ServerApp": {"ip": "127.0.0.1", "port": 0, "allow_root": True, "open_browser": False},
    "LabApp": {
        "expose_app_in_browser": True,
        # These three would call other hosts.
        "news_url": None,
        "check_for_updates_class": "jupyterlab.NeverCheckForUpdate",
        "extension_manager": "readonly",
    },
}


@pytest.fixture
def lab(browser, tmp_path):
    """The address and token of a server on loopback, with none of the user's settings.

    It serves a copy of the checkout, so a saved chapter is the one beside the package.
    """
    for directory in ("cdid", "book"):
        shutil.copytree(ROOT / directory, tmp_path / directory)
    shutil.copy(ROOT / "_toc.yml", tmp_path)
    (tmp_path / "settings.json").write_text(json.dumps(SETTINGS))
    directories = ["JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR"]
    private = {name: str(tmp_path / name) for name in directories} | {"PYTHONPATH": str(tmp_path)}
    with (tmp_path / "log").open("w") as log:
        server = subprocess.Popen(
            [sys.executable, "-m", "jupyterlab", "--config", tmp_path / "settings.json"],
            cwd=tmp_path,
            env=os.environ | private | {"JUPYTER_TOKEN": (token := secrets.token_hex())},
            stderr=log,
        )
    try:
        deadline = time.monotonic() + WAIT_MS / 1000
        while "is running at" not in (text := (tmp_path / "log").read_text()):
            assert server.poll() is None and time.monotonic() < deadline, text
            time.sleep(0.1)
        record = next(tmp_path.glob("JUPYTER_RUNTIME_DIR/jpserver-*.json"))
        yield f"http://127.0.0.1:{json.loads(record.read_text())['port']}/", token
    finally:
        server.terminate()
        server.wait()


def run_all(page):
    page.evaluate("jupyterapp.commands.execute('notebook:run-all-cells').then(() => {})")


def save(page):
    page.evaluate("jupyterapp.shell.currentWidget.context.save()")


def test_a_reader_opens_edits_saves_and_reruns_a_chapter(browser, lab, tmp_path):
    notebook = nbformat.read(path("intro"), as_version=4)
    notebook.cells[5:] = [new_markdown_cell("[Try it](lab.md#preset=lock-in)")]
    nbformat.write(notebook, tmp_path / "book/intro.ipynb")

    address, token = lab
    with Tab(browser, address, viewport=DESKTOP) as tab:
        page = tab.open(f"lab/tree/book/intro.ipynb?token={token}")
        page.wait_for_function(
            "window.jupyterapp?.shell.currentWidget?.sessionContext?.kernelDisplayStatus == 'idle'"
        )
        # Until it is run, the notebook is not trusted, and shows one stored frame.
        stored = page.locator(".cdid-frame img:visible")
        expect(stored).to_be_in_viewport(timeout=WAIT_MS)
        expect(page.locator(".jp-CodeCell .cm-content:visible")).to_have_count(0)
        first = stored.get_attribute("src")

        page.locator(".jp-CodeCell .jp-Placeholder-content").first.click()
        page.locator(".jp-CodeCell .cm-content:visible").click()
        page.keyboard.press("Control+End")
        page.keyboard.insert_text(EDITS)
        save(page)
        assert "np.arange(2)" in (tmp_path / "book/intro.ipynb").read_text(encoding="utf-8")
        run_all(page)
        picture = page.locator(".jupyter-widgets img").first
        before = picture.get_attribute("src")
        assert before != first
        expect(page.locator(".cdid-changed code")).to_have_text(
            ["gains=0.5,0.5,0.5,0.25", "delays=0,1,3,2", "snr_db=8", "iterations=15"]
        )
        page.locator(".widget-slider .noUi-handle").first.press("ArrowRight")
        expect(picture).not_to_have_attribute("src", before, timeout=WAIT_MS)

        # The stored frames are those of the odd iterations.
        cell = page.evaluate("jupyterapp.shell.currentWidget.model.toJSON()")["cells"][3]
        html = "".join(output["data"].get("text/html", "") for output in cell["outputs"])
        frames = [frame["src"] for frame in BeautifulSoup(html, "html.parser").select("img")]
        assert before in frames
        assert picture.get_attribute("src") not in frames
        assert picture.evaluate("image => image.decode().then(() => image.naturalWidth)") > 100
        expect(stored).to_have_count(0)

        # A saved notebook outlives its kernel, and the stored frames take the widget's place.
        save(page)
        page.evaluate("jupyterapp.shell.currentWidget.sessionContext.shutdown()")
        page.reload()
        error = page.get_by_text("Error displaying widget").first
        expect(error).to_be_attached(timeout=WAIT_MS)
        expect(error).to_be_hidden()
        expect(stored).to_have_attribute("src", before)
        page.locator(".cdid-control input").press("Home")
        expect(stored).to_have_attribute("src", frames[0])

        page.get_by_role("link", name="Try it").click()
        expect(page.locator(".jp-MarkdownViewer .cdid-off-site")).to_be_visible()
        assert [fault for fault in tab.errors if "outside" in fault] == []
