"""The files of SAS, Stata and SPSS."""

import io
import re
from contextlib import suppress
from typing import Any

from ...errors import StudyError
from ...study.documents import decode
from ...study.numerals import tidy
from .. import tables
from ..tables import Request, Row, Table, from_frame, in_per_cent, select
from .tabs import Tab, choose

READERS = {
    ".xpt": "read_xport",
    ".sas7bdat": "read_sas7bdat",
    ".dta": "read_dta",
    ".sav": "read_sav",
    ".zsav": "read_sav",
}
_MEMBER = re.compile(rb"(?=HEADER RECORD\*{7}(?:MEMBER  |MEMBV8  )HEADER RECORD!{7})")
_LIBRARY = re.compile(rb"HEADER RECORD\*{7}LIB(?:RARY|V8  ) HEADER RECORD!{7}")  # again, if files were joined
_TIME_FORMAT = re.compile(r"(?i)%-?[td]|MMSS|HHMM|HOUR|MONYY|YYQ|[MD]TIME|MOYR|QYR|WKYR")  # which pyreadstat leaves
_SPSS_WEIGHT = slice(76, 80)  # where the header says which variable weights the cases


class _DataSet:
    def __init__(self, raw: bytes, reader: str, request: Request) -> None:
        self.raw = raw
        self.reader = reader
        self.encodings: list[str | None] = [None, "WINDOWS-1252", "LATIN1"]
        words = [word for word in request.names + request.words if not word.isascii()]
        if words and reader in ("read_xport", "read_dta"):  # which need not record their encoding
            unicode = tidy(raw[:200_000].decode(errors="replace"))
            _, page = decode(raw[:200_000].replace(b"\0", b" ") + b"\xff" * len(unicode), words)
            if page and not any(tidy(word) in unicode for word in words):
                self.encodings.insert(0, page.replace("mac_roman", "macintosh"))
        _, self.meta = self.load(metadataonly=True, **({"user_missing": True} if reader == "read_sav" else {}))

    def load(self, **options: Any) -> tuple[Any, Any]:
        import pyreadstat

        reader = getattr(pyreadstat, self.reader)
        for encoding in self.encodings[:-1]:
            with suppress(UnicodeDecodeError, pyreadstat.ReadstatError):
                return reader(io.BytesIO(self.raw), encoding=encoding, **options)
        return reader(io.BytesIO(self.raw), encoding=self.encodings[-1], **options)

    def value_labels(self, name: str) -> dict[Any, str]:
        """Without those of the codes that the file declares missing: SPSS's ranges, and Stata's .a to .z."""
        is_text = self.meta.readstat_variable_types[name] == "string"
        ranges = self.meta.missing_ranges.get(name, [])
        return {
            code: label
            for code, label in self.meta.variable_value_labels.get(name, {}).items()
            if isinstance(code, str) == is_text and not any(span["lo"] <= code <= span["hi"] for span in ranges)
        }

    def table(self, request: Request) -> Table:
        header = self.meta.column_names
        own_names = {name: header[at] for name, at in select(header, request).items()}
        used = {own for name, own in own_names.items() if name in request.names + request.optional}
        limit = tables.MAX_ROWS + 1
        frame, _ = self.load(usecols=list(used), row_limit=limit)
        if unused := list({*own_names.values()} - used):
            with suppress(Exception):  # the study does not use these columns, so their faults do not count
                frame = self.load(usecols=unused, row_limit=limit, disable_datetime_conversion=True)[0].join(frame)
        for name in used:
            if str(self.meta.original_variable_types[name]).upper().startswith(("PERCENT", "NLPCT")):  # SAS's
                frame[name] = frame[name].map(in_per_cent, na_action="ignore")
        table = from_frame(frame, request)
        for name in sorted(used):
            written = str(self.meta.original_variable_types[name])
            if _TIME_FORMAT.match(written) and frame[name].dtype.kind in "fi":
                table.notes.append(f"{name} is shown as a date or time ({written}), but read as the number behind it.")
        table.header = header
        table.labels = {name: self.value_labels(own) for name, own in own_names.items()}
        table.typed = True
        return table


def read(raw: bytes, suffix: str, request: Request) -> Table:
    """A SAS transport file is a library, whose data sets are chosen as a workbook's sheets are."""
    reader = READERS[suffix]
    if raw.startswith(b"**COMPRESSED**"):
        raise StudyError(f"the {request.role} file is from PROC CPORT, which only SAS reads. Use its XPORT engine.")
    if reader == "read_sav" and any(raw[_SPSS_WEIGHT]):
        raise StudyError(
            f"the {request.role} file weights its cases, but each row must be one patient. Save it after WEIGHT OFF, "
            "with a row for each patient."
        )
    if reader in ("read_sav", "read_dta"):
        return _DataSet(raw, reader, request).table(request)
    library, *members = _MEMBER.split(raw)
    found = [_DataSet(library + _LIBRARY.split(member)[0], reader, request) for member in members or [b""]]
    by_name: dict[str, _DataSet] = {}
    for number, one in enumerate(found, 1):
        name = one.meta.table_name or ""
        by_name[name if name not in by_name else f"{name} ({number})"] = one
    tabs = list(map(Tab, by_name))
    name, part = choose(tabs, lambda name: Row(0, by_name[name].meta.column_names), request, "data set")
    table = by_name[name].table(request)
    table.part = part
    return table
