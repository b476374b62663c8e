"""What passes between a report's builder and its notebook, beside the parameters, through a private folder.

A DataFrame cannot be written as a parameter, and an absolute path must not be written in a report.
"""

import os
import pickle
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..study.schema import Study
from ..study.sources import Sources, naming_files

FOLDER_VARIABLE = "LATENTPOWER_EXCHANGE"
_SENT = "sent.pickle"
_FOUND = "found.pickle"
_PORTABLE = ("builtins", "datetime", "decimal", "numpy", "pandas")  # packages that every kernel can import


def in_report() -> bool:
    """Whether this is the kernel that builds a report."""
    return FOLDER_VARIABLE in os.environ


def _portable(cell: Any) -> Any:
    package = type(cell).__module__.partition(".")[0]
    return cell if package in _PORTABLE and not callable(cell) else str(cell)


def _portable_frame(frame: Any) -> Any:
    """Objects of the user's own classes go as their text."""
    frame = frame.copy()
    frame.attrs = {}
    for at, kind in enumerate(frame.dtypes):
        if str(kind) == "object":
            frame.isetitem(at, frame.iloc[:, at].map(_portable))
    return frame


def send(folder: Path, sources: Sources) -> None:
    """Leave a study's sources for the notebook: pickled, because CSV would lose a DataFrame's categories."""
    frames = {role: _portable_frame(frame) for role, frame in sources.frames.items()}
    (folder / _SENT).write_bytes(pickle.dumps(replace(sources, frames=frames)))


def attach(study: Study) -> Study:
    """In a report's kernel, give the study the sources that were sent, and say where its files are."""
    folder = Path(os.environ[FOLDER_VARIABLE])
    if (folder / _SENT).exists():
        study = study.reading(pickle.loads((folder / _SENT).read_bytes()))
    paths = {part["file"]: study.sources.path(part["file"]) for part in naming_files(study.stated())}
    (folder / _FOUND).write_bytes(pickle.dumps(paths))
    return study


def files_found(folder: Path) -> dict[str, Path]:
    """Where the notebook said that its study's files are, by the names that the study gives them."""
    return pickle.loads((folder / _FOUND).read_bytes()) if (folder / _FOUND).exists() else {}
