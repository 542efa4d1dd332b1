"""The command's wait for its kernel ends, and no two kernels can meet."""

import os
import sys
from pathlib import Path

import pytest
from jupyter_client.kernelspec import KernelSpec

from cdid._cli import execute
from cdid._cli.main import main

pytestmark = pytest.mark.skipif(os.name != "posix", reason="elsewhere a kernel uses ports")

# It replaces the kernel, and never answers.
STUB = """
import json, pathlib, sys, time, zmq
address = json.loads(pathlib.Path(sys.argv[1]).read_text())
pathlib.Path("address").write_text("{transport} {ip}".format(**address))
socket = zmq.Context().socket(zmq.ROUTER)
socket.bind("ipc://{ip}-{shell_port}".format(**address))
time.sleep(120)
"""


def test_a_kernel_that_never_answers_times_out(toy, tmp_path, monkeypatch, capsys):
    (tmp_path / "stub.py").write_text(STUB)
    command = [sys.executable, "stub.py", "{connection_file}"]
    monkeypatch.setattr(execute, "KernelSpec", lambda **_: KernelSpec(argv=command))
    monkeypatch.setattr(execute.AsyncKernelManager, "shutdown_wait_time", 0.2)
    monkeypatch.setattr(execute, "_START_TIMEOUT_SECONDS", 2)

    assert main(["run", "toy", "--set=progress=no", "-o", "out"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert "respond" in line
    transport, prefix = (tmp_path / "address").read_text().split(" ", 1)
    assert transport == "ipc" and not Path(prefix).parent.exists()
