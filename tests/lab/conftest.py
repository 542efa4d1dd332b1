import os
from unittest import mock

import pytest
from filelock import FileLock
from lab_site import COMMIT, REPOSITORY, build_pages

PAGES = ["book/lab", "book/run", "book/reference/api"]
LINKS = {
    "book/ber": "# BER\n\n[Try it](lab.md#preset=lock-in&fading=slow)",
    "book/reference/chapters": "# Writing and publishing\n\n## Publish your own copy",
}


@pytest.fixture(scope="session")
def site(tmp_path_factory, worker_id):
    """The pages as a deployment builds them. The test processes share one build."""
    base = tmp_path_factory.getbasetemp()
    directory = (base if worker_id == "master" else base.parent) / "lab-site"
    with FileLock(f"{directory}.lock"):
        if not (directory / "built").exists():
            with mock.patch.dict(os.environ, CDID_REPOSITORY=REPOSITORY, CDID_COMMIT=COMMIT):
                build_pages(directory, PAGES, LINKS)
            (directory / "built").touch()
    return directory / "_build" / "html"
