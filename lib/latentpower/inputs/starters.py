"""Files to start from: copies of the shipped studies and notebooks."""

from pathlib import Path
from typing import Any

import yaml

from ..errors import StudyError, nearest
from ..resources import NOTEBOOKS, examples
from .study import load_study


def _study_files(source: Path, file: Path, changes: dict[str, Any]) -> dict[Path, bytes]:
    """The study, and its pilot beside it."""
    study, text, files = load_study(source, **changes), source.read_text(encoding="utf-8"), {}
    if changes:  # the comments describe the example's values, so only a changed study goes without them
        text = yaml.safe_dump(study.stated(), sort_keys=False, allow_unicode=True, default_flow_style=None)
    if study.pilot and study.pilot.file and (pilot := source.parent / study.pilot.file).is_file():
        text = text.replace(study.pilot.file, pilot.name)
        files[file.with_name(pilot.name)] = pilot.read_bytes()
    return {file: text.encode()} | files


def write_starter(kind: str, file: Path | None, changes: dict[str, Any]) -> Path:
    studies, notebooks = examples(), {path.stem: path for path in sorted(NOTEBOOKS.glob("*.ipynb"))}
    if kind in studies:
        file = file or Path("study.yaml")
        files = _study_files(studies[kind], file, changes)
    elif kind not in notebooks:
        raise StudyError(f"there is no example called {kind!r}. {nearest(kind, [*studies, *notebooks])}")
    elif changes:
        raise StudyError(f"{kind} is a notebook: edit its parameters in the copy, or give --set to latentpower report.")
    else:
        file = file or Path(f"{kind}.ipynb")
        files = {file: notebooks[kind].read_bytes()}
    for path, content in list(files.items()):
        if path != file and path.is_file() and path.read_bytes() == content:
            del files[path]
        elif path.exists():
            raise StudyError(f"{str(path)!r} exists already, and is left as it is. Choose another name or folder.")
    file.parent.mkdir(parents=True, exist_ok=True)
    for path, content in files.items():
        with path.open("xb") as stream:
            stream.write(content)
    return file
