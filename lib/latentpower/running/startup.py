"""The IPython extension that prepares a report's kernel, before the notebook's first cell."""

import gc
import os
import warnings
from typing import Any

import matplotlib
import pandas as pd
from matplotlib.figure import Figure

from ..reporting import page, plots


def _one_line(message: Warning | str, *_: Any, **__: Any) -> str:
    return f"warning: {message}\n"


def load_ipython_extension(shell: Any) -> None:
    """matplotlib has been imported in an empty folder, so a matplotlibrc beside the notebook is never read."""
    os.chdir(os.environ["LATENTPOWER_WORKING_FOLDER"])
    matplotlib.rcParams.update(plots.THEME)  # the kernel is ours, so a user's own figures match the others
    warnings.formatwarning = _one_line
    warnings.filterwarnings("ignore", message="To exit: use")  # IPython's advice, which is for a console
    displays = shell.display_formatter.ipython_display_formatter
    displays.for_type(Figure, page.bare_figure)
    displays.for_type(pd.DataFrame, page.bare_table)
    gc.freeze()  # the libraries stay for good, and searching them for garbage would slow every cell and the exit
