"""From a study, a results.json or a notebook to a folder that holds its report."""

import json
import os
import sys
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nbformat

from ..analysis.plan import Plan
from ..errors import StudyError
from ..inputs.documents import read_document
from ..inputs.study import RESULTS_FORMAT, Source, load_study, stored_inputs
from ..resources import NOTEBOOKS, examples
from .kernel import execute
from ..reporting.parameters import assigned, require_known
from .publish import NOTEBOOK, REPORT, RESULTS, publish, require_room
from .render import index, render

STANDALONE = ("muse", "simulations", "lesson")  # the notebooks that take no study


@dataclass(frozen=True)
class _Job:
    notebook: Any
    parameters: dict[str, Any]
    folder: Path | None = None  # where the notebook runs, so that it needs no path to find its data
    keeps_pilot: bool = True  # whether the pilot's file outlives the run


def _read_notebook(path: Path) -> Any:
    try:
        return nbformat.reads(path.read_text("utf-8-sig"), as_version=4)
    except (ValueError, AttributeError, nbformat.ValidationError):
        raise StudyError(f"{path.name} is not a Jupyter notebook. Start from a copy: latentpower new muse") from None


def _notebook_job(path: Path, parameters: dict[str, Any], folder: Path | None = None) -> _Job:
    notebook = _read_notebook(path)
    cells = [cell.source for cell in notebook.cells if "parameters" in cell.metadata.get("tags", [])]
    require_known(parameters, [name for source in cells for name in assigned(source)])
    return _Job(notebook, parameters, folder)


def _study_job(source: Source, changes: dict[str, Any], scratch: Path) -> _Job:
    study = load_study(source, **changes)
    plan, parameters, folder = Plan.of(study), study.stated(), None
    plan.sample_size()  # any refusal comes now, before a kernel starts
    if plan.pilot and study.pilot:
        if (frame := study._frame) is None:
            file = plan.pilot.data.file
        else:  # CSV does not keep a DataFrame's categories, so the study takes them over
            frame.to_csv(file := scratch / "pilot.csv", index=False)
            parameters["pilot"] |= {"categorical": plan.pilot.data.categorical, "decimal": study.pilot.decimal}
            for outcome, levels in zip(parameters["outcomes"], plan.pilot.data.levels, strict=True):
                outcome["levels"] = levels or None
        assert file is not None
        parameters["pilot"]["file"], folder = file.name, file.parent
    return _Job(_read_notebook(NOTEBOOKS / "design.ipynb"), parameters, folder, study._frame is None)


def _job(source: Source, changes: dict[str, Any], scratch: Path) -> _Job:
    if isinstance(source, str | os.PathLike):
        path = Path(source)
        if not os.path.isfile(path):  # noqa: PTH113  Path.is_file raises on a name that is too long
            if source in STANDALONE:
                return _notebook_job(NOTEBOOKS / f"{source}.ipynb", changes)
            source = examples().get(str(source), path)
        elif path.suffix.lower() == ".ipynb":
            return _notebook_job(path, changes, path.absolute().parent)
        elif "format_version" in (data := read_document(path)):
            name, inputs = stored_inputs(data)
            if name in STANDALONE:
                return _notebook_job(NOTEBOOKS / f"{name}.ipynb", inputs | changes)
    return _study_job(source, changes, scratch)


def _default_folder(source: Source) -> Path:
    if not isinstance(source, str | os.PathLike):
        return Path("reports", "study")
    path = Path(source)
    return Path("reports", path.absolute().parent.name if path.name == RESULTS else path.stem)


def _saved(notebook: Any, kind: str) -> dict[str, Any]:
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    parts = [output.get("metadata", {}).get("latentpower", {}).get(kind, {}) for output in outputs]
    return {key: value for part in parts for key, value in part.items()}


def build(source: Source, folder: Path | None, changes: dict[str, Any]) -> Path:
    folder = folder or _default_folder(source)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        job = _job(source, changes, Path(scratch))
        require_room(folder, [REPORT, NOTEBOOK, RESULTS])
        notebook = execute(job.notebook, job.parameters, job.folder)
    tables = {f"{Path(name).name}.csv": text for name, text in _saved(notebook, "tables").items()}
    results: dict[str, Any] = (
        {"format_version": RESULTS_FORMAT} | _saved(notebook, "results") | {"tables": list(tables)}
    )
    if job.folder and (pilot := results.get("inputs", {}).get("pilot")):
        file = (job.folder / pilot["file"]).resolve()
        with suppress(ValueError):  # on another drive there is no relative path
            file = Path(os.path.relpath(file, folder.resolve()))
        pilot["file"] = file.as_posix() if job.keeps_pilot else None
    files = {name: text.encode("utf-8-sig") for name, text in tables.items()}  # Excel needs the mark to see UTF-8
    files[NOTEBOOK], files[REPORT] = nbformat.writes(notebook).encode(), render(notebook).encode()
    files[RESULTS] = (json.dumps(results, indent=1, ensure_ascii=False, allow_nan=False) + "\n").encode()
    publish(folder, files)
    return folder / REPORT


def build_shipped(folder: Path, changes: dict[str, Any]) -> Path:
    require_known(changes, ["replicates", "seed"])
    page = folder / "index.html"
    if page.exists() and b'content="latentpower"' not in page.read_bytes():
        raise StudyError(f"{str(page)!r} is not from latentpower, and would be lost. Choose another folder.")
    reports = {}
    for name, source in ({name: name for name in STANDALONE} | examples()).items():
        print(f"Building {name}", file=sys.stderr)
        reports[name] = build(source, folder / name, changes)
    page.write_bytes(index(reports).encode())
    return page
