"""Putting a finished report's files in their folder: all of them or none, and never over someone else's."""

import hashlib
import json
import shutil
import uuid
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from filelock import AcquireReturnProxy, SoftFileLock

from ..errors import StudyError, StudyWarning
from ..interrupts import interrupts_held

REPORT = "report.html"
NOTEBOOK = "report.ipynb"
RESULTS = "results.json"
_LOCK = ".publishing.lock"
_STALE_SECONDS = 30  # moving a few files takes far less


def checksum(content: bytes) -> str:
    """By which a later build knows that a document has not been edited."""
    return hashlib.sha256(content).hexdigest()


def _is_unedited(file: Path, recorded: str) -> bool:
    return file.is_file() and checksum(file.read_bytes()) == recorded


def own_files(folder: Path) -> set[str]:
    """What an earlier report wrote in this folder, but for any document that has been edited since."""
    with suppress(OSError, ValueError, TypeError, KeyError, AttributeError):
        stored = json.loads((folder / RESULTS).read_text("utf-8-sig"))
        if "format_version" in stored:
            tables = {Path(name).name for name in stored["tables"] if name.endswith(".csv")}
            documents = {Path(name).name: recorded for name, recorded in stored.get("documents", {}).items()}
            unedited = {name for name, recorded in documents.items() if _is_unedited(folder / name, recorded)}
            return {REPORT, NOTEBOOK, RESULTS} | tables | unedited
    return set()


def free_name(folder: Path, name: str) -> str:
    """For a document: its own name or, if the user has made that file theirs, the first numbered one that is free."""
    own = own_files(folder)
    wanted = Path(name)
    names = (f"{wanted.stem}-{number}{wanted.suffix}" if number > 1 else wanted.name for number in count(1))
    free = next(one for one in names if one in own or not (folder / one).exists())
    if free != wanted.name:
        message = f"{str(folder / name)!r} was edited, so it is kept, and may be out of date. The new one is {free}."
        warnings.warn(message, StudyWarning, stacklevel=2)
    return free


def require_room(folder: Path, names: list[str]) -> None:
    """Refuse a folder in which files of these names would replace someone else's."""
    if any(path.exists() and not path.is_dir() for path in (folder, *folder.parents)):
        raise StudyError(f"the output {str(folder)!r} is a file, or is inside one. Name a folder.")
    for name in set(names) - own_files(folder):
        if (folder / name).exists():
            raise StudyError(f"{str(folder / name)!r} is not from a report, and would be lost. Choose another folder.")


def _locked(folder: Path) -> AcquireReturnProxy:
    """A lock is stale once we have waited for it: its date means little on a shared drive."""
    lock = SoftFileLock(folder / _LOCK, timeout=_STALE_SECONDS)
    with suppress(OSError):  # the wait is over, or the lock is no file
        return lock.acquire()
    try:
        Path(lock.lock_file).unlink(missing_ok=True)
    except OSError as error:
        raise StudyError(f"{lock.lock_file!r} is in the way ({error.strerror}). Delete it, and try again.") from None
    return lock.acquire()


@contextmanager
def _draft_folder(folder: Path) -> Iterator[Path]:
    """An ordinary folder: on Windows, files made in a private one such as `tempfile` gives stay private when moved."""
    draft = folder / f".draft-{uuid.uuid4().hex}"
    draft.mkdir()
    try:
        yield draft
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _move_all_or_none(moves: list[tuple[Path, Path]]) -> None:
    done = []
    try:
        for source, target in moves:
            source.replace(target)
            done.append((source, target))
    except OSError:  # on Windows, a table that is open in a spreadsheet cannot be moved
        for source, target in reversed(done):
            target.replace(source)
        raise


def publish(folder: Path, files: dict[str, bytes]) -> None:
    """Put these files in the folder, in place of an earlier report's."""
    folder.mkdir(parents=True, exist_ok=True)
    with _locked(folder), interrupts_held(), _draft_folder(folder) as draft:
        require_room(folder, list(files))
        for name, content in files.items():
            Path(draft, name).write_bytes(content)
        earlier = [name for name in own_files(folder) if (folder / name).exists()]
        moves_out = [(folder / name, Path(draft, f"{name}.old")) for name in earlier]
        moves_in = [(Path(draft, name), folder / name) for name in files]
        _move_all_or_none(moves_out + moves_in)
