"""Putting a finished report's files in their folder: all of them or none, and never over someone else's."""

import json
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import StudyError
from ..interrupts import on_interrupt

REPORT, NOTEBOOK, RESULTS = "report.html", "report.ipynb", "results.json"
_STALE_LOCK = 30  # seconds; moving a few files takes far less


def own_files(folder: Path) -> set[str]:
    """What an earlier report wrote in this folder."""
    with suppress(OSError, ValueError, TypeError, KeyError):
        stored = json.loads((folder / RESULTS).read_text("utf-8-sig"))
        tables, _ = stored["tables"], stored["format_version"]
        return {REPORT, NOTEBOOK, RESULTS} | {Path(name).name for name in tables if name.endswith(".csv")}
    return set()


def require_room(folder: Path, names: list[str]) -> None:
    if any(path.exists() and not path.is_dir() for path in (folder, *folder.parents)):
        raise StudyError(f"the output {str(folder)!r} is a file, or is inside one. Name a folder.")
    for name in set(names) - own_files(folder):
        if (folder / name).exists():
            raise StudyError(f"{str(folder / name)!r} is not from a report, and would be lost. Choose another folder.")


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    lock = folder / ".publishing"
    while True:
        with suppress(FileExistsError):
            lock.mkdir()
            break
        time.sleep(0.05)
        with suppress(FileNotFoundError):
            if time.time() - lock.stat().st_mtime > _STALE_LOCK:
                lock.rmdir()
    try:
        yield
    finally:
        lock.rmdir()


def publish(folder: Path, files: dict[str, bytes]) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    with (
        on_interrupt(lambda *_: None),
        _locked(folder),
        tempfile.TemporaryDirectory(prefix=".draft", dir=folder) as draft,
    ):
        require_room(folder, list(files))
        for name, content in files.items():
            Path(draft, name).write_bytes(content)
        moves = [(folder / name, Path(draft, f"{name}.old")) for name in own_files(folder) if (folder / name).exists()]
        done = []
        try:
            for source, target in moves + [(Path(draft, name), folder / name) for name in files]:
                source.replace(target)
                done.append((source, target))
        except OSError:  # on Windows, a table that is open in a spreadsheet cannot be moved
            for source, target in reversed(done):
                target.replace(source)
            raise
