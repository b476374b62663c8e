"""What passes between a report's builder and its notebook, beside the parameters, through a private folder.

A DataFrame cannot be written as a parameter, and an absolute path must not be written in a report.
"""

import json
import os
import pickle
from pathlib import Path
from typing import Any

from ..study.schema import Study

FOLDER_VARIABLE = "LATENTPOWER_EXCHANGE"
FRAME_ATTRIBUTES = {"pilot": "_frame", "data": "_data_frame"}  # each key that names patients, and its DataFrame's place
_FOUND = "found.json"
_PORTABLE = ("builtins", "datetime", "decimal", "numpy", "pandas")  # packages that every kernel can import


def in_report() -> bool:
    """Whether this is the kernel that builds a report."""
    return FOLDER_VARIABLE in os.environ


def files_of(study: Study) -> dict[str, Path]:
    """Where the study's files of patients are, whether or not they exist. A DataFrame has none."""
    files = {}
    for key, attribute in FRAME_ATTRIBUTES.items():
        patients = getattr(study, key)
        if patients is not None and patients.file is not None and getattr(study, attribute) is None:
            files[key] = study._folder / patients.file.replace("\\", "/")  # as Windows users write it
    return files


def _portable(cell: Any) -> Any:
    package = type(cell).__module__.partition(".")[0]
    return cell if package in _PORTABLE and not callable(cell) else str(cell)


def send_frame(folder: Path, key: str, frame: Any) -> None:
    """Pickled, because CSV would lose its categories. Objects of the user's own classes go as their text."""
    frame = frame.copy()
    frame.attrs = {}
    for at, kind in enumerate(frame.dtypes):
        if str(kind) == "object":
            frame.isetitem(at, frame.iloc[:, at].map(_portable))
    (folder / f"{key}.pickle").write_bytes(pickle.dumps(frame))


def attach(study: Study) -> None:
    """In a report's kernel, give the study the DataFrames that were sent, and say where its files are."""
    if not in_report():
        return
    folder = Path(os.environ[FOLDER_VARIABLE])
    for key, attribute in FRAME_ATTRIBUTES.items():
        sent = folder / f"{key}.pickle"
        if sent.exists():
            setattr(study, attribute, pickle.loads(sent.read_bytes()))
    found = {key: str(file.absolute()) for key, file in files_of(study).items()}
    (folder / _FOUND).write_text(json.dumps(found), "utf-8")


def files_found(folder: Path) -> dict[str, Path]:
    """Where the notebook said that its study's files are."""
    if not (folder / _FOUND).exists():
        return {}
    return {key: Path(file) for key, file in json.loads((folder / _FOUND).read_text("utf-8")).items()}
