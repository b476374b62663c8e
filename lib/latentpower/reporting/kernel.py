"""Running a notebook with papermill, on this interpreter whatever kernels the machine has."""

import logging
import os
import sys
import tempfile
from pathlib import Path
from typing import Any

import papermill
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager
from nbclient.exceptions import DeadKernelError

from ..errors import StudyError


def _manager(profile: str) -> type[AsyncKernelManager]:
    """-P and ignore_cwd keep a stray module in the working folder from shadowing a library. The profile is an empty
    one, so that the user's start-up files do not change a report."""
    options = ["--InteractiveShellApp.ignore_cwd=True", "--IPKernelApp.log_level=ERROR"]
    command = [sys.executable, "-P", "-m", "ipykernel_launcher", "-f", "{connection_file}", *options]
    env = {"IPYTHONDIR": profile, "LATENTPOWER_STILL": "1"}
    spec = KernelSpec(argv=command, language="python", display_name="Python", env=env)

    class OwnKernel(AsyncKernelManager):
        @property
        def kernel_spec(self) -> KernelSpec:
            return spec

    return OwnKernel


def execute(notebook: Any, parameters: dict[str, Any], folder: Path | None) -> Any:
    """papermill gets the notebook and not its path, which it would treat as a format string."""
    logging.getLogger("papermill").setLevel(logging.ERROR)
    notebook.metadata.setdefault("papermill", {})
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        try:
            done = papermill.execute_notebook(
                notebook,
                None,
                parameters,
                progress_bar=False,
                stderr_file=sys.stderr,
                kernel_manager_class=_manager(scratch),
                resources={"metadata": {"path": os.fspath(folder or scratch)}},
                record_timing=False,
            )
        except papermill.PapermillExecutionError as error:
            where = (
                ""
                if error.ename == "StudyError"
                else f"the notebook failed in cell {error.exec_count}: {error.ename}: "
            )
            raise StudyError(f"{where}{error.evalue}") from None
        except DeadKernelError:
            raise StudyError("the notebook's kernel died, perhaps for lack of memory. No report was written.") from None
    for cell in done.cells:
        if "outputs" in cell:  # progress has been shown already
            cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
    done.metadata.papermill.pop("input_path", None)
    return done
