"""Files to start from: copies of the shipped studies and notebooks."""

from pathlib import Path
from typing import Any

import yaml

from ..errors import StudyError, nearest
from ..resources import notebooks, starters
from .loading import load_study
from .sources import naming_files


def _study_files(source: Path, file: Path, changes: dict[str, Any]) -> dict[Path, bytes]:
    """The study, with its pilot and its trial's data beside it."""
    study = load_study(source, **changes)
    text = source.read_text(encoding="utf-8")
    if changes:  # the comments describe the example's values, so only a changed study goes without them
        text = yaml.safe_dump(study.stated(), sort_keys=False, allow_unicode=True, default_flow_style=None)
    copies: dict[Path, bytes] = {}
    for part in naming_files(study.stated()):
        original = study.sources.path(part["file"])
        if not original.is_file():
            continue
        content = original.read_bytes()
        if copies.setdefault(file.with_name(original.name), content) != content:
            raise StudyError(f"two of the study's files are named {original.name!r}. Rename one.")
        text = text.replace(part["file"], original.name)
    return {file: text.encode()} | copies


def write_starter(kind: str, file: Path | None, changes: dict[str, Any]) -> Path:
    """Copy out a shipped study or notebook, and return the copy's path. Nothing is overwritten."""
    if kind in starters():
        file = file or Path("study.yaml")
        files = _study_files(starters()[kind], file, changes)
    elif kind not in notebooks():
        raise StudyError(f"there is no example called {kind!r}. {nearest(kind, [*starters(), *notebooks()])}")
    elif changes:
        raise StudyError(f"{kind} is a notebook: edit its parameters in the copy, or give --set to latentpower report.")
    else:
        file = file or Path(f"{kind}.ipynb")
        files = {file: notebooks()[kind].read_bytes()}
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
