"""Execute a chapter with papermill, in a kernel of the running interpreter."""

import json
import logging
import os
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from subprocess import DEVNULL
from typing import Any

import nbformat
import papermill
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager

from cdid.book import catalog

_START_TIMEOUT_SECONDS = 60
_KERNEL_OPTIONS = ["--InteractiveShellApp.ignore_cwd=True", "--HistoryManager.enabled=False"]


def _make_kernel_manager(spec: KernelSpec, socket_directory: str) -> type:
    """Return a manager class for `spec`, since the user's kernel "python3" may be any Python."""

    class KernelManager(AsyncKernelManager):
        kernel_spec = spec

        async def start_kernel(self: Any, **options: Any) -> None:  # type: ignore[override]
            if os.name == "posix":  # two runs that start at once can pick the same free ports
                self.transport, self.ip = "ipc", f"{socket_directory}/kernel"
            # What cells print arrives as messages; the process's own streams hold only its log.
            await super().start_kernel(stdout=DEVNULL, stderr=DEVNULL, **options)

    return KernelManager


def _run_papermill(chapter: str, values: dict[str, Any], manager: type) -> Any:
    """Return the executed notebook. An error in a cell becomes a RuntimeError with its message."""
    notebook = nbformat.read(catalog.get_notebook_path(chapter), as_version=4)
    for cell in notebook.cells:
        if "parameters" in cell.metadata.get("tags", []):  # a reader may have saved other values
            cell.source = catalog.read_config(chapter).cell
    logging.getLogger("papermill").setLevel(logging.CRITICAL)  # it logs what it also raises
    try:
        # papermill would fill in any {braces} of a path, so it gets none.
        return papermill.execute_notebook(
            notebook,
            None,
            values,
            progress_bar=values["progress"] and {"desc": chapter, "leave": False, "ncols": 60},
            stderr_file=sys.stderr,
            start_timeout=_START_TIMEOUT_SECONDS,
            kernel_manager_class=manager,
        )
    except papermill.PapermillExecutionError as error:
        prefix = "" if error.ename == "ValueError" else f"{error.ename}, cell {error.exec_count}: "
        raise RuntimeError(prefix + error.evalue) from None
    except RuntimeError as error:
        raise RuntimeError(f"the kernel stopped, perhaps for lack of memory: {error}") from None


def execute_chapter(
    chapter: str, values: dict[str, Any], plugin_names: Sequence[str], frame_counts: dict[str, Any]
) -> tuple[Any, dict[str, Any]]:
    """Return the executed notebook, and `frame_counts` with those that its frame budget added."""
    code = f"from cdid._cli import plugins; plugins.register({list(plugin_names)!r})"
    command = [sys.executable, "-P", "-m", "ipykernel", "-f", "{connection_file}"]
    command += [f"--InteractiveShellApp.code_to_run={code}", *_KERNEL_OPTIONS]
    with tempfile.TemporaryDirectory() as temporary:
        counts_path = Path(temporary, "frame-counts.json")
        counts_path.write_text(json.dumps(frame_counts), encoding="utf-8")
        environment = {
            "PYTHONPATH": os.pathsep.join(sys.path),
            "CDID_FRAME_COUNTS": str(counts_path),
            "CDID_OUTPUT": "report",
        }
        spec = KernelSpec(argv=command, env=environment, language="python")
        notebook = _run_papermill(chapter, values, _make_kernel_manager(spec, temporary))
        notebook.metadata.papermill["input_path"] = f"{chapter}.ipynb"
        return notebook, json.loads(counts_path.read_bytes())
