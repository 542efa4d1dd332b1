"""An edit to a file that kernels inline takes effect, though compiled kernels are kept on disk."""

import shutil
import subprocess
import sys
from pathlib import Path

import cdid

KERNEL = """
from cdid._kernels.jit import compile_kernel
from cdid._kernels.simd import _FLUSH_THRESHOLD

@compile_kernel()
def get_threshold():
    return _FLUSH_THRESHOLD
"""
SCRIPT = """from cdid._kernels.probe import get_threshold
print(get_threshold(), len(get_threshold.stats.cache_hits))"""


def test_only_an_edit_invalidates_the_kernel_cache(tmp_path):
    package = tmp_path / "cdid"
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(cdid.__file__).parent, package, ignore=ignored)
    (package / "_kernels/probe.py").write_text(KERNEL)

    def run_script():
        return subprocess.check_output([sys.executable, "-c", SCRIPT], cwd=tmp_path).split()

    assert [run_script(), run_script()] == [[b"1e-100", b"0"], [b"1e-100", b"1"]]
    source = package / "_kernels/simd.py"
    source.write_text(source.read_text().replace("1e-100", "1e-90"))
    assert run_script() == [b"1e-90", b"0"]
