"""Delimited text, whatever its encoding and separator."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from itertools import chain, islice

from ...errors import StudyError
from ...study.documents import decode
from ...study.numerals import lone_readings
from ..tables import HEADER_WITHIN, MAX_BYTES, Request, Row, Table, grid_of, header_among, likeness, select

_SEPARATORS = ",;\t| "
_SAMPLE = 100_000  # characters from which the separator is told
_CONTROL = re.compile(r"[\x01-\x08]")  # which, beside a NUL, mark a binary file
_FEW = 0.2  # of the rows; more that end in a separator are a habit
_END = "\ufeff"  # `decode` removes this character, so no file holds it


def _split(text: str, separator: str) -> Iterator[Row]:
    """The rows that are not empty, up to the end mark."""
    lines: Iterator[str] = io.StringIO(text)
    if separator == " ":
        lines = (line.strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    start = 1
    for cells in reader:
        if any(map(str.strip, cells)) and cells != [_END]:
            yield Row(start, cells)
        start = reader.line_num + 1


def _separator(text: str, request: Request) -> str:
    sample = text.lstrip()[:_SAMPLE]

    def best(separator: str) -> tuple[int, int]:
        top = list(islice(_split(sample, separator), HEADER_WITHIN))
        return likeness(header_among(top, request).cells, request)

    return max(_SEPARATORS, key=best)


def _has_row_names(header: Sequence[str], body: list[Row]) -> bool:
    """R's write.table starts each row with a name, for which the header has no cell."""
    longer = all(len(row.cells) == len(header) + 1 for row in body)
    distinct = len({row.cells[0] for row in body}) == len(body)
    return longer and distinct and any(row.cells[-1].strip() for row in body)


def _holds_rows(cell: str, width: int, separator: str, request: Request) -> bool:
    """Whether a cell of several lines has a row's separators for each, and numbers or the study's labels between."""
    breaks = len(re.findall(r"\n+", cell))
    if cell.count(separator) < breaks * (width - 1):
        return False
    pieces = cell.replace("\n", separator).split(separator)
    return any(lone_readings(piece) or piece in request.words for piece in pieces[1:])


def _checked(
    rows: Iterator[Row], header: Sequence[str], separator: str, request: Request, longer: list[int]
) -> Iterator[Row]:
    """A stray quote swallows rows, and a row of another length may have shifted its cells. Both are refused.

    A row whose further cells are blank passes, and its number is added to `longer`.
    """
    named = max(count for count, name in enumerate(header, 1) if name.strip())
    for row in rows:
        number, cells = row
        if _END in cells[-1]:
            raise StudyError(f"{request.role} row {number} opens a quote that is never closed. Close it, or remove it.")
        breaks = "".join(cells).count("\n")
        if breaks and any("\n" in cell and _holds_rows(cell, named, separator, request) for cell in cells):
            raise StudyError(
                f"{request.role} row {number} opens a quote that runs to row {number + breaks}, so the rows between "
                "would be one cell. Remove the quotes on those two rows or, if it is one note, put it on one line."
            )
        if len(cells) < named or any(map(str.strip, cells[len(header) :])):
            raise StudyError(
                f"{request.role} row {number} has {len(cells)} cells, and the header has {len(header)}. Give it one "
                "for each column, put quotes round a value that holds the separator, or remove the row."
            )
        if len(cells) > len(header):
            longer.append(number)
        yield row


def read(raw: bytes, request: Request) -> Table:
    """The separator and the header are those that show the study's columns."""
    text, _ = decode(raw, request.names + request.words)
    if "\0" in text[:_SAMPLE] and _CONTROL.search(text[:_SAMPLE]):
        raise StudyError(
            f"the {request.role} file is not text. Use CSV, TSV, Excel, SAS (xpt, sas7bdat), Stata or SPSS."
        )
    text = text.replace("\0", "")  # with which fixed-width exports pad their text
    limit = csv.field_size_limit(MAX_BYTES)  # a long note in a column that the study does not use is no fault
    try:
        separator = _separator(text, request)
        rows = _split(f"{text}\n{_END}", separator)
        top = list(islice(rows, HEADER_WITHIN))
        first, header = header_among(top, request)
        positions = select(header, request)
        below = [row for row in top if row.number > first]
        body: Iterator[Row] = chain(below, rows)
        if _has_row_names(header, below):
            body = (Row(number, cells[1:]) for number, cells in body)
        longer: list[int] = []
        body = _checked(body, header, separator, request, longer)
        picked = (Row(number, [cells[at] for at in positions.values()]) for number, cells in body)
        table = Table(request, header, grid_of(picked, positions, request.role), separator=separator)
        if 0 < len(longer) < _FEW * len(table.cells):
            table.notes.append(
                f"The {request.role}'s row {longer[0]} has more cells than the header and most other rows. If a value "
                "in it holds the separator, the later ones are in the wrong columns: put quotes round that value."
            )
        return table
    finally:
        csv.field_size_limit(limit)
