"""From a study, a results.json or a notebook to a folder that holds its report."""

import base64
import json
import os
import sys
import tempfile
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import nbformat
from joblib import cpu_count

from ..errors import StudyError
from ..interrupts import interrupts_held
from ..resources import NOTEBOOKS, examples, lessons, notebooks
from ..study.documents import plain, read_document, require_file
from ..study.editing import edited
from ..study.loading import RESULTS_FORMAT, Source, load_study, stored_inputs
from ..study.schema import Study
from ..study.sources import ROLES, Sources, is_frame, naming_files
from ..study.values import resolved
from . import exchange
from .kernel import execute
from .notebooks import declared, inject, injected, read_notebook
from .parameters import require_known
from .publish import NOTEBOOK, REPORT, RESULTS, checksum, free_name, publish, require_room
from .render import index, render

STANDALONE = ("muse", "simulations", *lessons())  # the notebooks that take no study
_TOUR = "lesson"  # nor does this one, which the course covers, so it is built only when it is named
_COMPARE = "compare"  # this one takes several
_READS = {"design": "pilot", "analysis": "data"}  # the others, and the file that each cannot do without
# Within these keys of a study, 3.10 may be a name.
_NAMING_KEYS = ("outcomes", "rule", "responses", "primary", "secondary", "success", *ROLES)
_ANALYSIS_SUFFIX = "-analysis"
_MOST_KERNELS = 4  # at a time; each simulates on every core


@dataclass(frozen=True)
class _Job:
    notebook: Any  # with its parameters set
    folder: Path  # where it runs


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
        if is_frame(value):
            raise StudyError(f"{key}: a notebook cannot be given a DataFrame. Report on the study, or name a file.")
    if "endpoint" in earlier:  # it holds a whole study, so Pain.sd means what it does for a study file
        study = edited(earlier, changes)
        changes = {key: value for key, value in study.items() if key not in earlier or earlier[key] != value}
    require_known(changes, declared(notebook))
    naming = _NAMING_KEYS if "endpoint" in declared(notebook) else ()
    changes = {key: value if key in naming else resolved(value) for key, value in plain(changes).items()}
    for part in naming_files(changes):
        if Path(part["file"]).is_absolute():
            part["file"] = _relative(Path(part["file"]), folder)
    inject(notebook, changes)
    return _Job(notebook, folder)


def _study_job(study: Study, name: str, scratch: Path) -> _Job:
    """The notebook knows the study's files by their bare names, so that no folder's name reaches the report."""
    needed = getattr(study, _READS[name])
    if needed and needed.file:
        require_file(study.sources.path(needed.file), f"the {_READS[name]} file", sys.maxsize)
    parameters = study.stated()
    paths: dict[str, Path] = {}
    for at, part in enumerate(naming_files(parameters), 1):
        file = study.sources.path(part["file"])
        part["file"] = file.name if paths.get(file.name, file) == file else f"{at}/{file.name}"
        paths[part["file"]] = file
    exchange.send(scratch, replace(study.sources, paths=paths))
    notebook = read_notebook(NOTEBOOKS / f"{name}.ipynb")
    inject(notebook, parameters)
    return _Job(notebook, scratch)


def _shipped_job(name: str, changes: dict[str, Any], scratch: Path) -> _Job:
    if name in (*STANDALONE, _TOUR):
        return _notebook_job(notebooks()[name], changes, scratch)
    example = name.removesuffix(_ANALYSIS_SUFFIX)
    study = load_study(examples()[example], **changes)
    return _study_job(study, "design" if name == example else "analysis", scratch)


def _compared(source: Source) -> str | dict[str, Any]:
    """A study as the notebook can be given it: a file's name, or keys."""
    if isinstance(source, str | os.PathLike):
        return os.fspath(source)
    keys = dict(source) if isinstance(source, Mapping) else load_study(source).stated()
    sources = source.sources if isinstance(source, Study) else Sources()
    if "pilot" in sources.frames or is_frame(keys.get("pilot")):
        raise StudyError("compare cannot take a DataFrame as a pilot. Save it, and name the file in the study.")
    keys = plain(keys)
    for part in naming_files(keys):
        part["file"] = str(sources.path(part["file"]))
    return keys


def _comparison_job(studies: list[Source], changes: dict[str, Any], folder: Path) -> _Job:
    notebook = read_notebook(notebooks()[_COMPARE])
    inject(notebook, {"studies": list(map(_compared, studies)), "changes": plain(changes)})
    return _Job(notebook, folder)


def _file_job(path: Path, changes: dict[str, Any], scratch: Path) -> _Job:
    if path.suffix.lower() == ".ipynb":
        return _notebook_job(path, changes, path.absolute().parent)
    document = read_document(path)
    name = "design"
    if "format_version" in document:
        recorded, inputs = stored_inputs(document)
        if recorded in (*STANDALONE, _TOUR):
            return _shipped_job(recorded, inputs | changes, scratch)
        if recorded == _COMPARE:
            return _notebook_job(notebooks()[_COMPARE], inputs | changes, path.absolute().parent)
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


def _relocate(inputs: dict[str, Any], job: _Job, found: dict[str, Path], folder: Path) -> None:
    """Name the recorded files as they are seen from the report's folder."""
    by_bare_name = {file.name: file for file in found.values()}  # some notebooks record no more
    sources = Sources(job.folder, paths=by_bare_name | found)
    for part in naming_files(inputs):
        part["file"] = _relative(sources.path(part["file"]), folder)
    for role in ROLES:
        if isinstance(inputs.get(role), dict):
            inputs[role].setdefault("file", None)  # a DataFrame has none


def _files(notebook: Any, job: _Job, found: dict[str, Path], folder: Path) -> dict[str, bytes]:
    """What is published. Both results.json and the notebook can rebuild the report from where they will be."""
    tables = {f"{Path(name).name}.csv": text for name, text in _saved(notebook, "tables").items()}
    results: dict[str, Any] = {"format_version": RESULTS_FORMAT, **_saved(notebook, "results"), "tables": list(tables)}
    inputs = results["inputs"] if isinstance(results.get("inputs"), dict) else {}
    _relocate(inputs, job, found, folder)
    files = {name: text.encode("utf-8-sig") for name, text in tables.items()}  # Excel needs the mark to see UTF-8
    html = render(notebook)
    for wanted, encoded in _saved(notebook, "documents").items():
        name = free_name(folder, wanted)
        files[name] = base64.b64decode(encoded)
        results.setdefault("documents", {})[name] = checksum(files[name])
        html = html.replace(f'<a href="{wanted}">{wanted}</a>', f'<a href="{name}">{name}</a>')
    files[REPORT] = html.encode()
    is_whole = results.get("notebook") == _COMPARE  # it keeps the designs, and not the names of their files
    kept = [key for key in declared(notebook) if key in inputs and (is_whole or naming_files({key: inputs[key]}))]
    inject(notebook, {key: inputs[key] for key in kept})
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


def build_comparison(studies: list[Source], folder: Path | None, changes: dict[str, Any]) -> Path:
    """Build one report on several designs, and return the path of its HTML file."""
    folder = folder or Path("reports", _COMPARE)
    paths = {os.path.realpath(source) for source in studies if isinstance(source, str | os.PathLike)}
    if paths & {os.path.realpath(folder), os.path.realpath(folder / RESULTS)}:
        raise StudyError(f"the report in {str(folder)!r} is being compared, and would be lost. Choose another folder.")
    job = _comparison_job(studies, changes, Path.cwd())
    return _build(lambda _: job, folder)


def shipped() -> list[str]:
    """The names of the shipped reports."""
    names = list(STANDALONE)
    for name, path in examples().items():
        names.append(name)
        if read_document(path).get("data"):
            names.append(name + _ANALYSIS_SUFFIX)
    return names


def build_shipped(folder: Path, changes: dict[str, Any]) -> Path:
    """Build every shipped report, several at a time, and return the path of the page that lists them."""
    require_known(changes, ["replicates", "seed"])
    page = folder / "index.html"
    if page.exists() and b'content="latentpower"' not in page.read_bytes():
        raise StudyError(f"{str(page)!r} is not from latentpower, and would be lost. Choose another folder.")

    def build_one(name: str) -> Path:
        sys.stderr.write(f"Building {name}\n")
        return _build(partial(_shipped_job, name, changes), folder / name)

    names = shipped()
    with interrupts_held(), ThreadPoolExecutor(min(cpu_count(), _MOST_KERNELS)) as threads:
        reports = dict(zip(names, threads.map(build_one, names), strict=True))
    page.write_bytes(index(reports).encode())
    return page
