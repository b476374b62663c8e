"""Running a notebook with papermill, on this interpreter whatever kernels the machine has.

Each run has a thread and an event loop of its own. The caller's thread only waits, so it hears an interrupt at once,
even inside Jupyter, and everything that the run opened is closed when it ends.
"""

import asyncio
import logging
import os
import subprocess
import sys
import time
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path
from typing import Any

from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager
from nbclient.exceptions import DeadKernelError
from nbclient.util import run_sync
from papermill.clientwrap import PapermillNotebookClient
from papermill.engines import NotebookExecutionManager

from ..errors import StudyError
from ..interrupts import INTERRUPTED, interrupts_held
from ..progress import WATCHED_VARIABLE, watched
from ..resources import THEME
from . import exchange

_POLL_SECONDS = 0.05
_START_SECONDS = 600  # the first start compiles the libraries, and lists the fonts
_GRACE_SECONDS = 10  # for a kernel to stop by itself, before it is killed
_PATH_VARIABLES = ("LATENTPOWER_CACHE", "MPLCONFIGDIR", "PYTHONPATH", "XDG_CACHE_HOME")
_SETTINGS = ("PYTHON", "IPYTHON", "COLUMNS", "LINES")  # how their names start; some say where Python's files are
_INSTALLATION = ("PYTHONPATH", "PYTHONHOME", "PYTHONUSERBASE", "PYTHONNOUSERSITE", "PYTHONPYCACHEPREFIX")
_OPTIONS = [
    "--InteractiveShellApp.ignore_cwd=True",
    "--InteractiveShellApp.extensions=latentpower.running.startup",
    "--InteractiveShellApp.reraise_ipython_extension_failures=True",
    "--IPKernelApp.capture_fd_output=False",
    "--HistoryManager.enabled=False",
]
_SILENT = logging.Logger(__name__, logging.CRITICAL)  # whatever goes wrong is raised as well


def _environment(folder: Path, scratch: Path) -> dict[str, str]:
    """The caller's, made to mean the same in another working folder, and without the user's own settings."""
    environment = {
        name: value for name, value in os.environ.items() if name in _INSTALLATION or not name.startswith(_SETTINGS)
    }
    for name in _PATH_VARIABLES:
        value = environment.get(name)
        if value and value != "off":
            parts = value.split(os.pathsep) if name == "PYTHONPATH" else [value]
            environment[name] = os.pathsep.join(str(Path(part).absolute()) for part in parts)
    environment.setdefault("OMP_NUM_THREADS", "1")  # the matrices are small, and idle threads would spin
    return environment | {
        "PYTHONSAFEPATH": "1",  # neither the kernel nor its workers import a stray random.py
        "PYTHONUTF8": "1",  # whatever the locale
        "IPYTHONDIR": str(scratch / "profile"),
        "MATPLOTLIBRC": str(THEME),
        "MPLBACKEND": "module://matplotlib_inline.backend_inline",
        "LATENTPOWER_WORKING_FOLDER": str(folder),
        exchange.FOLDER_VARIABLE: str(scratch),
        WATCHED_VARIABLE: "1" if watched() else "0",
    }


class _OwnKernel(AsyncKernelManager):
    @property
    def kernel_spec(self) -> KernelSpec:
        command = [sys.executable, "-m", "latentpower.running.launcher", "-f", "{connection_file}", *_OPTIONS]
        return KernelSpec(argv=command, language="python", display_name="Python")


class _Client(PapermillNotebookClient):
    def on_comm_open_jupyter_widget(self, msg: dict[str, Any]) -> None:
        """Imitate no Output widget: replying to one can hang the run. What it would hold goes to the cell."""


class _Run:
    """One notebook's run. `interrupt` and `kill` are for the waiting thread; the rest runs in the run's own."""

    def __init__(self, folder: Path, scratch: Path) -> None:
        self.scratch = scratch
        self.environment = _environment(folder, scratch)
        self.kernel = _OwnKernel(log=_SILENT, connection_file=str(scratch / "connection.json"))
        self.client: _Client | None = None
        self.loop: asyncio.AbstractEventLoop | None = None
        self.has_begun = False
        self.is_interrupted = False

    def execute(self, notebook: Any) -> None:
        """Fill in the notebook's outputs, up to the first cell that fails."""
        self.loop = run_sync(_current_loop)()
        try:
            self._execute_cells(NotebookExecutionManager(notebook, progress_bar=False))
        finally:
            try:
                self.loop.run_until_complete(self._stop())
            finally:
                self.loop.close()

    def _execute_cells(self, manager: Any) -> None:
        manager.notebook_start()
        self.client = _Client(
            manager,
            km=self.kernel,
            log=_SILENT,
            stderr_file=sys.stderr,
            on_cell_start=self._before_cell,
            startup_timeout=_START_SECONDS,
            iopub_timeout=_START_SECONDS,
            record_timing=False,
            store_widget_state=False,
        )
        # What a notebook prints arrives as messages. This silences only the kernel's log and its subprocesses.
        silence = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        self.client.execute(cwd=str(self.scratch), env=self.environment, **silence)

    def _before_cell(self, **_: Any) -> None:
        self.has_begun = True
        if self.is_interrupted:
            raise InterruptedError  # KeyboardInterrupt cannot pass through an event loop and leave it usable

    def interrupt(self) -> None:
        self.is_interrupted = True
        if self.has_begun:
            self._schedule(self.kernel.interrupt_kernel)

    def kill(self) -> None:
        if self.kernel.provisioner is not None:
            self._schedule(self.kernel.provisioner.kill)

    def _schedule(self, action: Callable[[], Awaitable[Any]]) -> None:
        async def attempt() -> None:
            with suppress(RuntimeError, OSError):  # the kernel has gone already
                await action()

        if self.loop is not None:
            with suppress(RuntimeError):  # and so has the loop
                self.loop.call_soon_threadsafe(lambda: asyncio.ensure_future(attempt()))

    async def _stop(self) -> None:
        """Let the kernel exit by itself: asked to shut down, it kills joblib's helpers before they have tidied up."""
        leftovers = asyncio.all_tasks() - {asyncio.current_task()}
        for task in leftovers:
            task.cancel()
        await asyncio.gather(*leftovers, return_exceptions=True)
        channels = self.client.kc if self.client else None
        if channels is not None:
            channels.execute("__import__('IPython').get_ipython().ask_exit()", silent=True)
            deadline = time.monotonic() + _GRACE_SECONDS
            while await self.kernel.is_alive() and time.monotonic() < deadline:
                await asyncio.sleep(_POLL_SECONDS)
            channels.stop_channels()
            channels.context.destroy(linger=0)
        if self.kernel.has_kernel:
            await self.kernel.shutdown_kernel(now=True)


async def _current_loop() -> asyncio.AbstractEventLoop:
    return asyncio.get_running_loop()


def _supervise(run: _Run, notebook: Any) -> None:
    with interrupts_held(), ThreadPoolExecutor(1) as thread:
        result = thread.submit(run.execute, notebook)
        try:
            while not (result.done() or INTERRUPTED.is_set()):
                wait([result], _POLL_SECONDS)
        finally:
            if not result.done():
                run.interrupt()
                while wait([result], _GRACE_SECONDS).not_done:
                    run.kill()
        result.result()


def _require_finished(notebook: Any) -> None:
    """An error ends the run, unless its cell is tagged `raises-exception`."""
    for cell in notebook.cells:
        if not cell.metadata.papermill["exception"]:
            continue
        error: Any = next((output for output in cell.outputs if output.output_type == "error"), {})
        name, message = error.get("ename"), error.get("evalue")
        if name == "SystemExit":
            message = f"the notebook exits in cell {cell.execution_count}. Remove that, and let it run to its end."
        elif name != "StudyError":
            message = f"the notebook failed in cell {cell.execution_count}: {name}: {message}"
        raise StudyError(message)


def _tidy(notebook: Any) -> None:
    """Drop progress and warnings, which have been shown already, and this machine's times and folders."""
    del notebook.metadata["papermill"]
    for cell in notebook.cells:
        del cell.metadata["papermill"]
        if cell.cell_type == "code":
            cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
            for output in cell.outputs:
                if output.output_type == "error":
                    output.traceback = []


def execute(notebook: Any, folder: Path, scratch: Path) -> Any:
    """The notebook, after running in `folder`. `scratch` is a private folder that outlives the run."""
    run = _Run(folder, scratch)
    try:
        _supervise(run, notebook)
    except DeadKernelError:
        raise StudyError(
            "the notebook's kernel stopped: a cell exits, or memory ran out. No report was written."
        ) from None
    except RuntimeError as error:
        if run.has_begun:
            raise
        raise StudyError(f"the notebook's kernel did not start ({error}). Install latentpower again.") from None
    _require_finished(notebook)
    _tidy(notebook)
    return notebook
