"""The IPython extension that prepares a report's kernel, before the notebook's first cell."""

import gc
import os
import warnings
from typing import Any

import matplotlib  # noqa: F401  imported in an empty folder, so a matplotlibrc beside the notebook is never read


def _one_line(message: Warning | str, *_: Any, **__: Any) -> str:
    return f"warning: {message}\n"


def _show_bare(value: Any) -> None:
    from ..reporting import page

    (page.bare_table if hasattr(value, "columns") else page.bare_figure)(value)


def _freeze(_: Any) -> None:
    """What outlives a cell is mostly libraries. Searching them for garbage would slow every later cell and the exit."""
    gc.collect()
    gc.freeze()


def load_ipython_extension(shell: Any) -> None:
    """Move to the notebook's folder, and show bare figures and tables as a report's own."""
    os.chdir(os.environ["LATENTPOWER_WORKING_FOLDER"])
    warnings.formatwarning = _one_line
    warnings.filterwarnings("ignore", message="To exit: use")  # IPython's advice, which is for a console
    for kind in ("matplotlib.figure.Figure", "pandas.DataFrame", "pandas.core.frame.DataFrame"):  # pandas 3, and 2
        shell.display_formatter.ipython_display_formatter.for_type(kind, _show_bare)
    shell.events.register("post_run_cell", _freeze)
