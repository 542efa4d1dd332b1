"""The download and its commands, and the links that a deployment adds."""

import json
import os
import re
import runpy
import shutil
import subprocess
import sys
import sysconfig
import time
import zipfile
from contextlib import suppress
from unittest import mock
from urllib.request import ProxyHandler, build_opener

import pytest
from browsing import ROOT
from bs4 import BeautifulSoup
from lab_site import COMMIT, REPOSITORY
from sphinx.errors import ConfigError

# A new environment borrows this one's libraries, so that pip needs no network.
OFFLINE_ENVIRONMENT = os.environ | {
    "PYTHONPATH": sysconfig.get_path("purelib"),
    "PIP_NO_INDEX": "1",
    "PIP_NO_BUILD_ISOLATION": "0",  # pip reads this one backwards
    "PIP_DISABLE_PIP_VERSION_CHECK": "1",
    "no_proxy": "127.0.0.1",
}


def parse_page(site, name):
    return BeautifulSoup((site / f"book/{name}.html").read_bytes(), "html.parser")


def run_command(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_the_download_holds_the_project_and_nothing_stray(site):
    if not (ROOT / ".git").exists():
        pytest.skip("needs a git checkout")
    tracked = set(run_command("git", "ls-files", cwd=ROOT).splitlines())
    new = set(
        run_command("git", "ls-files", "--others", "--exclude-standard", cwd=ROOT).splitlines()
    )
    with zipfile.ZipFile(site / "cdid-book.zip") as archive:
        assert {name.removeprefix("cdid-book/") for name in archive.namelist()} - new == tracked


def fetch_chapter(runtime):
    """The first chapter from the JupyterLab that recorded itself there, once that listens."""
    for record in runtime.glob("jpserver-*.json"):
        with suppress(OSError, json.JSONDecodeError):
            server = json.loads(record.read_bytes())
            address = f"http://127.0.0.1:{server['port']}/api/contents/intro.ipynb"
            with build_opener(ProxyHandler({})).open(f"{address}?token={server['token']}") as reply:
                return json.load(reply)


def test_the_commands_lead_from_the_download_to_a_chapter_in_jupyterlab(site, tmp_path):
    page = parse_page(site, "run")
    shutil.copy(site / "book" / page.select_one("article a[download]")["href"], tmp_path)
    settings = {
        "ServerApp": {"ip": "127.0.0.1", "port": 0, "allow_root": True, "open_browser": False},
        "LabApp": {"extension_manager": "readonly"},
    }
    (tmp_path / "jupyter_lab_config.json").write_text(json.dumps(settings))
    environment = OFFLINE_ENVIRONMENT | {
        "PATH": f"{sysconfig.get_path('scripts')}{os.pathsep}{os.environ['PATH']}",
        "JUPYTERLAB_DIR": f"{sys.prefix}/share/jupyter/lab",
        **{f"JUPYTER_{kind}_DIR": str(tmp_path) for kind in ("CONFIG", "DATA", "RUNTIME")},
    }
    *setup, launch = page.select_one(".highlight-bash pre").text.splitlines()
    script, log = "\n".join([*setup, f"exec {launch}"]), tmp_path / "log"
    with log.open("w") as out:
        shell = subprocess.Popen(
            ["bash", "-ec", script], cwd=tmp_path, env=environment, stdout=out, stderr=out
        )
    try:
        deadline = time.monotonic() + 600
        while not (chapter := fetch_chapter(tmp_path)):
            assert shell.poll() is None and time.monotonic() < deadline, log.read_text()
            time.sleep(0.2)
        assert chapter["type"] == "notebook"
    finally:
        shell.terminate()
        shell.wait()
    project = tmp_path / "cdid-book"
    command = [project / ".venv/bin/python", "-c", "import cdid; print(cdid.__file__)"]
    assert run_command(*command, cwd=project / "book", env=OFFLINE_ENVIRONMENT).startswith(
        str(project / "cdid")
    )


def test_a_deployed_site_links_to_its_repository(site):
    links = [
        link["href"] for link in parse_page(site, "ber").select(".bd-header-article a[href^=h]")
    ]
    assert links == [REPOSITORY]


def test_each_source_link_leads_to_its_definition(site):
    linked = set()
    for link in parse_page(site, "reference/api").select("dt a:has(.viewcode-link)"):
        name = link.find_parent("dt")["id"]
        file, first, last = re.fullmatch(
            rf"{REPOSITORY}/blob/{COMMIT}/(.+)#L(\d+)-L(\d+)", link["href"]
        ).groups()
        lines = (ROOT / file).read_text(encoding="utf-8").splitlines()[int(first) - 1 : int(last)]
        opening = next(line for line in lines if re.match(r"\s*(def|class) ", line))
        assert re.match(rf"\s*\w+ {name.rpartition('.')[2]}\b", opening)
        linked.add(name)
    assert {"cdid.OTFS", "cdid.OTFS.size", "cdid.ber_sweep", "cdid.analysis.mmse"} <= linked


@pytest.mark.parametrize(
    ("address", "commit", "named"),
    [('https://github.com/a/b"><b>', COMMIT, "CDID_REPOSITORY"), (REPOSITORY, "", "CDID_COMMIT")],
)
def test_a_malformed_address_stops_the_build(monkeypatch, address, commit, named):
    monkeypatch.syspath_prepend(ROOT / "book/_site")
    monkeypatch.setenv("CDID_REPOSITORY", address)
    monkeypatch.setenv("CDID_COMMIT", commit)
    with pytest.raises(ConfigError, match=f"{named} must"):
        runpy.run_path(ROOT / "book/_site/cdid_code.py")["setup"](mock.Mock())
