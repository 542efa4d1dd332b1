"""Settings shared by all tests."""

import gc
import os

import pytest
from browsing import launch_chromium
from hypothesis import settings

# Before NumPy loads. Test processes share the cores, and BLAS threads that compete are very slow.
os.environ["OPENBLAS_NUM_THREADS"] = "1"
os.environ["CDID_STRICT"] = "1"  # a check on a chapter's text fails, where a reader gets a note
gc.set_threshold(50_000, 20, 100)  # by default, a fifth of the time goes into looking for garbage

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40)
settings.load_profile("seeded")


def pytest_configure(config):
    config.option.loadscopereorder = False  # xdist would start with the files of most tests


def pytest_collection_modifyitems(items):
    """The chapters go first, so that quick tests fill the end and neither process waits."""
    items.sort(key=lambda item: item.path.suffix != ".ipynb")


@pytest.fixture(scope="module")
def browser():
    with launch_chromium() as browser:
        yield browser


@pytest.fixture
def toy(tmp_path, monkeypatch):
    """Replace the book by one small chapter, and work in a temporary directory."""
    import matplotlib as mpl
    import toy_chapter

    toy_chapter.install(tmp_path, monkeypatch)
    with mpl.rc_context():
        yield
