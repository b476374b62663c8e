"""A progress bar that is drawn only for someone who is watching."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from tqdm import tqdm

WATCHED_VARIABLE = "LATENTPOWER_PROGRESS"  # 1 or 0; it tells a report's kernel where its standard error ends up
_DELAY = 1  # seconds before a bar appears
_title: ContextVar[str | None] = ContextVar("title", default="Simulating")


def _in_jupyter() -> bool:
    """Whether this is a kernel with a person at it. A front end offers to answer `input()`; papermill does not."""
    ipython = sys.modules.get("IPython")
    if ipython is None:
        return False
    kernel = getattr(ipython.get_ipython(), "kernel", None)
    if kernel is None or not hasattr(kernel, "get_parent"):
        return False
    return bool(kernel.get_parent().get("content", {}).get("allow_stdin"))


def watched() -> bool:
    """Whether standard error goes to a terminal or to Jupyter, and not to a log."""
    if WATCHED_VARIABLE in os.environ:
        return os.environ[WATCHED_VARIABLE] == "1"
    if sys.stderr is None:
        return False
    return sys.stderr.isatty() or _in_jupyter()


@contextmanager
def titled(title: str | None) -> Iterator[None]:
    """Within this, a bar opens with these words; with none, it is not drawn."""
    before = _title.set(title)
    try:
        yield
    finally:
        _title.reset(before)


def progress(total: int) -> tqdm:
    """A bar that counts simulated trials. Use it in a `with` statement, and call its `update`."""
    hidden = _title.get() is None or not watched()
    return tqdm(total=total, unit="trial", desc=_title.get(), leave=False, delay=_DELAY, disable=hidden)
