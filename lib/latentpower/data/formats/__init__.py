"""The kinds of file that hold patients. Each has a function `read`, which gives a `Table`."""

import hashlib
from pathlib import Path

from ...errors import StudyError
from ...study.documents import require_file
from ..tables import MAX_BYTES, Request, Table
from . import delimited, statistical, workbooks


def _read(raw: bytes, suffix: str, request: Request) -> Table:
    if raw.startswith((workbooks.XLSX, workbooks.XLS)):
        return workbooks.read(raw, request)
    if suffix in statistical.READERS:
        return statistical.read(raw, suffix, request)
    return delimited.read(raw, request)


def from_file(path: Path, request: Request, sha256: str | None, key: str) -> tuple[Table, str]:
    """The table, and the file's checksum, which must be `sha256` if the study states that under `key`."""
    role = request.role
    require_file(path, f"the {role} file", MAX_BYTES)
    raw = path.read_bytes()
    checksum = hashlib.sha256(raw).hexdigest()
    if sha256 not in (None, checksum):
        raise StudyError(
            f"{role}: {path.name!r} is not the file that sha256 records, so it has changed. Restore it, or go on "
            f"with the new data by --set {key}.sha256=null."
        )
    try:
        return _read(raw, path.suffix.lower(), request), checksum
    except StudyError:
        raise
    except Exception as error:  # each library has its own classes of error for a damaged file
        reason = " ".join(str(error)[:200].split()) or type(error).__name__
        raise StudyError(
            f"the {role} file {path.name!r} cannot be read ({reason}). Export it again, as CSV or an xlsx workbook."
        ) from None
