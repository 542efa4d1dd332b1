"""Build the site from the chapters' stored outputs, and visit it in Chromium."""

import os
import re
import shutil
import subprocess
import sys
import threading
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import urlsplit

import pytest
import yaml
from playwright.sync_api import expect, sync_playwright

ROOT = Path(__file__).parents[1]
PHONE = {"width": 390, "height": 844}
DESKTOP = {"width": 1400, "height": 900}
_TIMEOUT_MS = 180_000  # allows for a busy machine, and for Numba's compilation
expect.set_options(timeout=_TIMEOUT_MS / 3)
# The shell has no window to draw, and opens a page in less than half of the time.
_BROWSERS = ["chromium-headless-shell", "chromium", "chromium-browser"]
_OFFLINE_FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-first-run",
    "--disable-quic",
]


def list_documents():
    """The pages of the table of contents in order, such as "book/ber"."""
    toc = yaml.safe_load((ROOT / "_toc.yml").read_bytes())
    return [toc["root"], *(entry["file"] for part in toc["parts"] for entry in part["chapters"])]


def build_site(source, directory):
    """What `make preview` builds. Returns the site's directory."""
    command = [sys.executable, "-c", "from jupyter_book.cli.main import main; main()", "build"]
    build = subprocess.run(
        [*command, source, "-q", "-W", "--keep-going", "--path-output", directory],
        env=os.environ | {"CDID_STORED_OUTPUTS": "1"},
        capture_output=True,
        text=True,
    )
    assert build.returncode == 0, build.stdout + build.stderr
    return directory / "_build" / "html"


def find_chromium():
    for name in _BROWSERS:
        if found := shutil.which(name):
            return found
    abort_test = pytest.fail if os.environ.get("CI") else pytest.skip
    abort_test("the browser tests need chromium on the PATH (on Debian: apt install chromium)")


@contextmanager
def launch_chromium():
    executable = find_chromium()
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=executable, args=_OFFLINE_FLAGS)


class _Handler(SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass


@contextmanager
def serve(directory):
    """Yield the directory's URL on a loopback server, under a sub-path as on GitHub Pages."""
    with ThreadingHTTPServer(
        ("127.0.0.1", 0), partial(_Handler, directory=directory.parent)
    ) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/{directory.name}/"
        server.shutdown()


class Tab:
    """A page that records errors, and blocks requests outside `base`."""

    def __init__(self, browser, base, **options):
        self.base, self.errors, self.loaded = base, [], set()
        self.page = browser.new_context(**{"viewport": PHONE} | options).new_page()
        self.page.set_default_timeout(_TIMEOUT_MS)
        self.page.context.route(re.compile(f"^(?!{re.escape(base)})"), self._block_request)
        self.page.on("console", self._handle_console_message)
        self.page.on("pageerror", lambda error: self.errors.append(f"script error: {error}"))
        self.page.on("requestfailed", self._handle_failed_request)
        self.page.on("response", self._handle_response)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.page.context.close()

    def open(self, path):
        self.page.goto(self.base + path)
        return self.wait_until_rendered()

    def wait_until_rendered(self):
        """Wait until the page's maths is typeset and its fonts have arrived."""
        self.page.wait_for_load_state()
        self.page.evaluate(
            """async () => {
                await window.MathJax?.startup?.promise;
                document.body.offsetHeight;
                await document.fonts.ready;
            }"""
        )
        return self.page

    def _block_request(self, route):
        self.errors.append(f"outside request: {route.request.url}")
        route.abort()

    def _handle_failed_request(self, request):
        # A navigation cancels the previous page's pending requests, such as its favicon's.
        if request.failure != "net::ERR_ABORTED":
            self._record_missing_file(request.url)

    def _record_missing_file(self, url):
        self.errors.append(f"missing file: {url}")

    def _handle_console_message(self, message):
        if message.type == "error":
            self.errors.append(f"console error: {message.text}")

    def _handle_response(self, response):
        if response.status >= 400:
            self._record_missing_file(response.url)
        elif response.url.startswith(self.base):
            self.loaded.add(urlsplit(response.url.removeprefix(self.base)).path)
