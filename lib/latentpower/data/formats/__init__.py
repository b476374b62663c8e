"""The kinds of file that hold patients. Each is read into a `Table`."""

import hashlib
from pathlib import Path

from ...errors import StudyError
from ...study.documents import require_file
from ...study.schema import Pilot
from ..tables import MAX_BYTES, Request, Table
from . import delimited, statistical, workbooks


def _read(path: Path, raw: bytes, source: Pilot, request: Request) -> Table:
    if raw.startswith((workbooks.XLSX, workbooks.XLS)):
        return workbooks.read(raw, request, source.sheet)
    if path.suffix.lower() in statistical.READERS:
        return statistical.read(path, request)
    return delimited.read(raw, request)


def from_file(path: Path, source: Pilot, request: Request) -> tuple[Table, str]:
    """The table, and the file's checksum."""
    role = request.role
    require_file(path, f"the {role} file", MAX_BYTES)
    raw = path.read_bytes()
    checksum = hashlib.sha256(raw).hexdigest()
    if source.sha256 not in (None, checksum):
        raise StudyError(
            f"{role}: {path.name!r} is not the file that sha256 records, so it has changed. Restore it, or go on "
            f"with the new data by --set {role}.sha256=null."
        )
    try:
        return _read(path, raw, source, request), checksum
    except StudyError:
        raise
    except Exception as error:  # each library has its own classes of error for a damaged file
        reason = " ".join(str(error)[:200].split()) or type(error).__name__
        raise StudyError(
            f"the {role} file {path.name!r} cannot be read ({reason}). Export it again, or as CSV."
        ) from None
