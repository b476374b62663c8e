"""Delimited text, whatever its encoding and separator."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, islice

from ...errors import StudyError
from ...study.documents import decode
from ..tables import HEADER_WITHIN, MAX_BYTES, Likeness, Request, Role, Row, Table, from_rows, header_among, select

_SEPARATORS = ",;\t| "
_SAMPLE = 100_000  # characters from which the separator is told
_CONTROL = re.compile(r"[\x01-\x08]")  # which, beside a NUL, mark a binary file
_END = "\ufeff"  # `decode` removes this character, so no file holds it


@contextmanager
def _long_cells_allowed() -> Iterator[None]:
    """A long note in a column that the study does not use is no fault."""
    before = csv.field_size_limit(MAX_BYTES)
    try:
        yield
    finally:
        csv.field_size_limit(before)


def _split(text: str, separator: str) -> Iterator[Row]:
    """The rows that are not empty."""
    lines: Iterator[str] = io.StringIO(text)
    if separator == " ":
        lines = (line.strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    start = 1
    for cells in reader:
        if any(map(str.strip, cells)):
            yield Row(start, cells)
        start = reader.line_num + 1


def _closed(rows: Iterator[Row], role: Role) -> Iterator[Row]:
    """The rows before the end mark. A quote left open would swallow the mark, and every patient on the way to it."""
    for row in rows:
        if row.cells == [_END]:
            return
        if _END in row.cells[-1]:
            raise StudyError(f"{role} row {row.number} opens a quote that is never closed. Close it, or remove it.")
        yield row


def _separator(text: str, names: list[str]) -> str:
    sample = text.lstrip()[:_SAMPLE]

    def likeness(separator: str) -> Likeness:
        top = islice(_split(sample, separator), HEADER_WITHIN)
        return max((Likeness.of(row.cells, names) for row in top), default=Likeness(0, 0))

    return max(_SEPARATORS, key=likeness)


def _has_row_names(header: Sequence[str], body: list[Row]) -> bool:
    """R's write.table starts each row with a name, for which the header has no cell."""
    longer = all(len(row.cells) == len(header) + 1 for row in body)
    distinct = len({row.cells[0] for row in body}) == len(body)
    return longer and distinct and any(row.cells[-1].strip() for row in body)


def _picked(rows: Iterator[Row], header: Sequence[str], positions: list[int], role: Role) -> Iterator[Row]:
    """The cells at these positions. A row of another length is refused, as its cells may have shifted."""
    named = max(count for count, name in enumerate(header, 1) if name.strip())
    for number, cells in rows:
        if len(cells) < named or any(map(str.strip, cells[len(header) :])):
            raise StudyError(
                f"{role} row {number} has {len(cells)} cells, and the header has {len(header)}. Give it one for each "
                "column, put quotes round a value that holds the separator, or remove the row."
            )
        yield Row(number, [cells[at] for at in positions])


def read(raw: bytes, request: Request) -> Table:
    role = request.role
    text, _ = decode(raw, request.names + request.words)
    if "\0" in text[:_SAMPLE] and _CONTROL.search(text[:_SAMPLE]):
        raise StudyError(f"the {role} file is not text. Use CSV, TSV, Excel, SAS (xpt, sas7bdat), Stata or SPSS.")
    text = text.replace("\0", "")  # with which fixed-width exports pad their text
    with _long_cells_allowed():
        separator = _separator(text, request.names)
        rows = _closed(_split(f"{text}\n{_END}", separator), role)
        top = list(islice(rows, HEADER_WITHIN))
        at = header_among(top, request)
        header = top[at].cells
        selection = select(header, request)
        body: Iterator[Row] = chain(top[at + 1 :], rows)
        if _has_row_names(header, top[at + 1 :]):
            body = (Row(number, cells[1:]) for number, cells in body)
        return from_rows(header, selection, _picked(body, header, selection.positions, role), role, separator)
