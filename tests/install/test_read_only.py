"""The package on a machine where nothing can be written, as in many containers."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import cdid

SCRIPT = """import cdid
otfs = cdid.OTFS(2, 1, 1)
print(cdid.__file__, otfs.transmit([1, 0], cdid.Channel([1], [1], [0]), 0).real.round().tolist())
"""


def test_it_works_with_no_folder_for_compiled_kernels(tmp_path):
    package = tmp_path / "cdid"
    shutil.copytree(
        Path(cdid.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__")
    )
    # A file in a folder's place stops even a user who may write anywhere.
    for module in list(package.rglob("__init__.py")):
        module.with_name("__pycache__").touch()
    homes = dict.fromkeys(
        ["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(package / "__pycache__")
    )
    output = subprocess.check_output(
        [sys.executable, "-c", SCRIPT], cwd=tmp_path, env=os.environ | homes, text=True
    )
    assert output.strip() == f"{package / '__init__.py'} [0.0, 1.0]"


# As on Windows: the folder refuses every file, yet os.access says that it is writable.
AS_ON_WINDOWS = """import os, sys, tempfile, types
tempfile._os = types.SimpleNamespace(**vars(os) | {"name": "nt", "access": lambda *_: True})
tempfile._O_TMPFILE_WORKS = False
refusals = []

def refuse(event, arguments):
    creates = event == "open" and arguments[2] & os.O_CREAT
    if creates and "_kernels/__pycache__/" in str(arguments[0]):
        refusals.append(arguments[0])
        if len(refusals) > 100:
            os._exit(3)  # Windows would go on for 2**31 names
        raise PermissionError

sys.addaudithook(refuse)
from cdid import OTFS
"""


def test_a_folder_that_only_seems_writable_does_not_hang_the_import(tmp_path):
    settings = {"NUMBA_CACHE_DIR": "", "XDG_CACHE_HOME": str(tmp_path)}
    command = [sys.executable, "-B", "-c", AS_ON_WINDOWS]
    subprocess.run(command, env=os.environ | settings, check=True)
    assert list(tmp_path.glob("numba/_kernels*"))
