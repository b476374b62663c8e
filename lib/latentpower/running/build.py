"""From a study, a results.json or a notebook to a folder that holds its report."""

import json
import os
import shutil
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import nbformat

from ..errors import StudyError
from ..resources import NOTEBOOKS, examples, lessons, notebooks
from ..study.documents import read_document, require_file
from ..study.loading import RESULTS_FORMAT, Source, edited, load_study, stored_inputs
from ..study.schema import Study
from ..study.values import resolved
from . import exchange
from .kernel import execute
from .notebooks import declared, inject, injected, read_notebook
from .parameters import require_known
from .publish import NOTEBOOK, REPORT, RESULTS, publish, require_room
from .render import index, render

STANDALONE = ("muse", "simulations", *lessons())  # the notebooks that take no study
_TOUR = "lesson"  # nor does this one, which the course covers, so it is built only when it is named
_READS = {"design": "pilot", "analysis": "data"}  # the others, and the file that each cannot do without
_PATIENT_KEYS = tuple(exchange.FRAME_ATTRIBUTES)
_NAMING_KEYS = ("outcomes", *_PATIENT_KEYS)  # within these keys of a study, 3.10 may be a name
_ANALYSIS_SUFFIX = "-analysis"


@dataclass(frozen=True)
class _Job:
    notebook: Any  # with its parameters set
    folder: Path  # where it runs
    originals: dict[str, Path | None] = field(default_factory=dict)  # of the patients it was lent; None for a DataFrame


def _is_file(path: Path) -> bool:
    return os.path.isfile(path)  # noqa: PTH113  Path.is_file raises on a name that is too long


def _relative(file: Path, folder: Path) -> str:
    """The path from the folder. To another drive there is none, and the file's name must do."""
    try:
        return Path(os.path.relpath(file.parent.resolve() / file.name, folder.resolve())).as_posix()
    except ValueError:
        return file.name


def _notebook_job(path: Path, changes: dict[str, Any], folder: Path) -> _Job:
    notebook = read_notebook(path)
    earlier = injected(notebook)
    for key, value in changes.items():
        if hasattr(value, "columns"):
            raise StudyError(f"{key}: a notebook cannot be given a DataFrame. Report on the study, or name a file.")
    if "endpoint" in earlier:  # it holds a whole study, so Pain.sd means what it does for a study file
        study = edited(earlier, changes)
        changes = {key: value for key, value in study.items() if key not in earlier or earlier[key] != value}
    require_known(changes, declared(notebook))
    naming = _NAMING_KEYS if "endpoint" in declared(notebook) else ()
    changes = {key: value if key in naming else resolved(value) for key, value in changes.items()}
    for key in _PATIENT_KEYS:
        patients = changes.get(key)
        if isinstance(patients, dict) and patients.get("file") and Path(str(patients["file"])).is_absolute():
            changes = changes | {key: patients | {"file": _relative(Path(patients["file"]), folder)}}
    inject(notebook, changes)
    return _Job(notebook, folder)


def _lend(file: Path, place: Path) -> None:
    place.parent.mkdir(exist_ok=True)
    try:
        place.symlink_to(file.absolute())
    except OSError:  # Windows allows few users to link
        shutil.copyfile(file, place)


def _study_job(study: Study, name: str, scratch: Path) -> _Job:
    """The notebook runs in a folder of its own, where it finds the study's files by their bare names."""
    folder = scratch / "study"
    folder.mkdir()
    parameters = study.stated()
    files = exchange.files_of(study)
    if _READS[name] in files:
        require_file(files[_READS[name]], f"the {_READS[name]} file", sys.maxsize)
    share_a_name = len({file.name.casefold() for file in files.values()}) < len(files)
    originals: dict[str, Path | None] = {}
    for key, attribute in exchange.FRAME_ATTRIBUTES.items():
        frame = getattr(study, attribute)
        if key in files:
            originals[key] = files[key]
            place = Path(key, files[key].name) if share_a_name else Path(files[key].name)
            parameters[key]["file"] = place.as_posix()
            if _is_file(files[key]):
                _lend(files[key], folder / place)
        elif key in parameters and frame is not None:
            originals[key] = None
            parameters[key]["file"] = "a DataFrame"
            exchange.send_frame(scratch, key, frame)
    notebook = read_notebook(NOTEBOOKS / f"{name}.ipynb")
    inject(notebook, parameters)
    return _Job(notebook, folder, originals)


def _shipped_job(name: str, changes: dict[str, Any], scratch: Path) -> _Job:
    if name in (*STANDALONE, _TOUR):
        return _notebook_job(notebooks()[name], changes, scratch)
    example = name.removesuffix(_ANALYSIS_SUFFIX)
    study = load_study(examples()[example], **changes)
    return _study_job(study, "design" if name == example else "analysis", scratch)


def _file_job(path: Path, changes: dict[str, Any], scratch: Path) -> _Job:
    if path.suffix.lower() == ".ipynb":
        return _notebook_job(path, changes, path.absolute().parent)
    document = read_document(path)
    name = "design"
    if "format_version" in document:
        recorded, inputs = stored_inputs(document)
        if recorded in (*STANDALONE, _TOUR):
            return _shipped_job(recorded, inputs | changes, scratch)
        if recorded in _READS:
            name = recorded
    return _study_job(load_study(path, **changes), name, scratch)


def _job(source: Source, changes: dict[str, Any], scratch: Path) -> _Job:
    if isinstance(source, str | os.PathLike):
        if _is_file(Path(source)):
            return _file_job(Path(source), changes, scratch)
        if str(source) in (*shipped(), _TOUR):
            return _shipped_job(str(source), changes, scratch)
    return _study_job(load_study(source, **changes), "design", scratch)


def _default_folder(source: Source) -> Path:
    if not isinstance(source, str | os.PathLike):
        return Path("reports", "study")
    path = Path(source)
    return Path("reports", path.absolute().parent.name if path.name == RESULTS else path.stem)


def _saved(notebook: Any, kind: str) -> dict[str, Any]:
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    parts = [output.get("metadata", {}).get("latentpower", {}).get(kind, {}) for output in outputs]
    return {key: value for part in parts for key, value in part.items()}


def _relocated(inputs: Any, job: _Job, found: dict[str, Path], folder: Path) -> dict[str, Any]:
    """The recorded `pilot` and `data`, with their files as seen from the report's folder."""
    relocated = {}
    for key in _PATIENT_KEYS:
        patients = inputs.get(key) if isinstance(inputs, dict) else None
        if not (isinstance(patients, dict) and patients.get("file")):
            continue
        recorded = job.folder / patients["file"].replace("\\", "/")
        if key in job.originals:
            file = job.originals[key]
        elif key in found and found[key].name == recorded.name:  # some notebooks record only a file's name
            file = found[key]
        else:
            file = recorded
        relocated[key] = patients | {"file": None if file is None else _relative(file, folder)}
    return relocated


def _files(notebook: Any, job: _Job, found: dict[str, Path], folder: Path) -> dict[str, bytes]:
    """What is published. Both results.json and the notebook can rebuild the report from where they will be."""
    tables = {f"{Path(name).name}.csv": text for name, text in _saved(notebook, "tables").items()}
    results: dict[str, Any] = {"format_version": RESULTS_FORMAT, **_saved(notebook, "results"), "tables": list(tables)}
    relocated = _relocated(results.get("inputs"), job, found, folder)
    if relocated:
        results["inputs"] = results["inputs"] | relocated
    files = {name: text.encode("utf-8-sig") for name, text in tables.items()}  # Excel needs the mark to see UTF-8
    files[REPORT] = render(notebook).encode()
    inject(notebook, {key: value for key, value in relocated.items() if key in declared(notebook)})
    files[NOTEBOOK] = nbformat.writes(notebook).encode()
    files[RESULTS] = (json.dumps(results, indent=1, ensure_ascii=False, allow_nan=False) + "\n").encode()
    return files


def _build(prepare: Callable[[Path], _Job], folder: Path) -> Path:
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as temporary:
        scratch = Path(temporary).absolute()
        job = prepare(scratch)
        require_room(folder, [REPORT, NOTEBOOK, RESULTS])
        notebook = execute(job.notebook, job.folder, scratch)
        files = _files(notebook, job, exchange.files_found(scratch), folder)
    publish(folder, files)
    return folder / REPORT


def build(source: Source, folder: Path | None, changes: dict[str, Any]) -> Path:
    """Build the report that `source` describes, and return the path of its HTML file."""
    return _build(partial(_job, source, changes), folder or _default_folder(source))


def build_analysis(study: Study, folder: Path) -> Path:
    """Build the report on the study's finished trial, and return the path of its HTML file."""
    return _build(partial(_study_job, study, "analysis"), folder)


def shipped() -> list[str]:
    """The names of the shipped reports."""
    names = list(STANDALONE)
    for name, path in examples().items():
        names.append(name)
        if read_document(path).get("data"):
            names.append(name + _ANALYSIS_SUFFIX)
    return names


def build_shipped(folder: Path, changes: dict[str, Any]) -> Path:
    require_known(changes, ["replicates", "seed"])
    page = folder / "index.html"
    if page.exists() and b'content="latentpower"' not in page.read_bytes():
        raise StudyError(f"{str(page)!r} is not from latentpower, and would be lost. Choose another folder.")
    reports = {}
    for name in shipped():
        print(f"Building {name}", file=sys.stderr)
        reports[name] = _build(partial(_shipped_job, name, changes), folder / name)
    page.write_bytes(index(reports).encode())
    return page
