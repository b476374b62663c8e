"""Running a notebook with papermill, on this interpreter whatever kernels the machine has."""

import asyncio
import logging
import os
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import papermill
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager
from nbclient.exceptions import DeadKernelError
from nbclient.util import run_sync

from ..errors import StudyError
from ..interrupts import on_interrupt


class _InterruptedError(Exception):
    """KeyboardInterrupt cannot pass through an event loop without leaving its tasks behind."""


class _OwnKernel(AsyncKernelManager):
    profile = ""  # an empty folder, so that the user's start-up files do not change a report
    interrupted = False

    @property
    def kernel_spec(self) -> KernelSpec:
        """-P and ignore_cwd keep a stray module in the working folder from shadowing a library."""
        options = ["--InteractiveShellApp.ignore_cwd=True", "--IPKernelApp.capture_fd_output=False"]
        command = [sys.executable, "-P", "-m", "ipykernel_launcher", "-f", "{connection_file}", *options]
        env = {"IPYTHONDIR": self.profile, "LATENTPOWER_STILL": "1"}
        return KernelSpec(argv=command, language="python", display_name="Python", env=env)

    async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
        """What a notebook prints arrives as messages. This silences only the kernel's log and interrupted workers."""
        await super().start_kernel(**options, stderr=subprocess.DEVNULL)

    def interrupt(self, *_: Any) -> None:
        self.interrupted = True
        with suppress(RuntimeError):  # no loop runs between cells, and then `before_cell` stops the notebook
            if self.has_kernel:
                asyncio.get_running_loop().call_soon_threadsafe(lambda: asyncio.ensure_future(self.interrupt_kernel()))

    def before_cell(self, **_: Any) -> None:
        if self.interrupted:
            raise _InterruptedError

    async def stop(self) -> None:
        """Let the kernel exit by itself: asked to shut down, it kills joblib's helpers before they have tidied up."""
        if self.has_kernel:
            client = self.client()
            client.execute("exit()", silent=True)
            for _ in range(200):
                if not await self.is_alive():
                    break
                await asyncio.sleep(0.05)
            client.stop_channels()
            await self.shutdown_kernel(now=True)


def execute(notebook: Any, parameters: dict[str, Any], folder: Path | None) -> Any:
    """papermill gets the notebook and not its path, which it would treat as a format string."""
    logging.getLogger("papermill").setLevel(logging.ERROR)
    notebook.metadata.setdefault("papermill", {})
    kernel = _OwnKernel()
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as kernel.profile, on_interrupt(kernel.interrupt):
        try:
            done = papermill.execute_notebook(
                notebook,
                None,
                parameters,
                progress_bar=False,
                stderr_file=sys.stderr,
                km=kernel,
                on_cell_start=kernel.before_cell,
                resources={"metadata": {"path": os.fspath(folder or kernel.profile)}},
                record_timing=False,
            )
        except papermill.PapermillExecutionError as error:
            where = f"the notebook failed in cell {error.exec_count}: {error.ename}: " * (error.ename != "StudyError")
            raise StudyError(f"{where}{error.evalue}") from None
        except DeadKernelError:
            raise StudyError("the notebook's kernel died, perhaps for lack of memory. No report was written.") from None
        finally:
            run_sync(kernel.stop)()
            if kernel.interrupted:
                raise KeyboardInterrupt
    for cell in done.cells:
        if "outputs" in cell:  # progress has been shown already
            cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
    done.metadata.papermill.pop("input_path", None)
    return done
