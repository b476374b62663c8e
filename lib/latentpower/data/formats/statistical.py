"""The files of SAS, Stata and SPSS."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from .. import tables
from ..tables import Request, Table, require_rows, select

READERS = {
    ".xpt": "read_xport",
    ".sas7bdat": "read_sas7bdat",
    ".dta": "read_dta",
    ".sav": "read_sav",
    ".zsav": "read_sav",
}
_OTHER_ENCODINGS = ("WINDOWS-1252", "LATIN1")  # a transport file does not record its own


def _load(path: Path, **options: Any) -> tuple[Any, Any]:
    import pyreadstat

    reader = getattr(pyreadstat, READERS[path.suffix.lower()])
    for encoding in (None, *_OTHER_ENCODINGS[:-1]):
        with suppress(UnicodeDecodeError, pyreadstat.ReadstatError):
            return reader(str(path), encoding=encoding, **options)
    return reader(str(path), encoding=_OTHER_ENCODINGS[-1], **options)


def _value_labels(meta: Any, name: str) -> dict[Any, str]:
    """Without those of the codes that the file declares missing: SPSS's ranges, and Stata's .a to .z."""
    labels = meta.variable_value_labels.get(name, {})
    is_text = meta.readstat_variable_types[name] == "string"
    ranges = meta.missing_ranges.get(name, [])
    return {
        code: label
        for code, label in labels.items()
        if isinstance(code, str) == is_text and not any(span["lo"] <= code <= span["hi"] for span in ranges)
    }


def read(path: Path, request: Request) -> Table:
    is_spss = READERS[path.suffix.lower()] == "read_sav"
    _, meta = _load(path, metadataonly=True, **({"user_missing": True} if is_spss else {}))
    header = list(meta.column_names)
    selection = select(header, request)
    wanted = {name: header[at] for name, at in selection.wanted.items()}
    limit = tables.MAX_ROWS + 1
    frame, _ = _load(path, usecols=list(set(wanted.values())), row_limit=limit)
    require_rows(len(frame), request.role)
    columns = {name: frame[own] for name, own in wanted.items()}
    clues = {name: columns[name] for name in request.selectors}
    if unused := [name for name in selection.clues if name not in wanted]:
        with suppress(Exception):  # the study does not use these columns, so their faults do not count
            clues.update(_load(path, usecols=unused, row_limit=limit, disable_datetime_conversion=True)[0].items())
    labels = {name: _value_labels(meta, wanted.get(name, name)) for name in columns | clues}
    return Table(request.role, header, columns, clues, np.arange(1, len(frame) + 1), labels)
