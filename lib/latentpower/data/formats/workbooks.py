"""Excel's workbooks, read row by row. An error cell keeps its text, so that it is refused as it is in a CSV file."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

from ...errors import StudyError, brief, nearest
from ...study.schema import Label, tidy
from ..tables import (
    HEADER_WITHIN,
    MAX_BYTES,
    Likeness,
    Request,
    Role,
    Row,
    Table,
    Uncomputed,
    clipped,
    from_rows,
    header_among,
    is_filled,
    select,
)

XLSX = b"PK\x03\x04"
XLS = b"\xd0\xcf\x11\xe0"
_LAST_ROW = 2**20  # of any sheet that Excel can open
_MAX_UNPACKED = 5 * MAX_BYTES
_SPARE_TAGS = 400_000  # outside the sheets, beyond those that the cells account for
_TOP = 2000  # stored rows, empty ones included, among which the header is sought
_CHUNK = 2**22  # bytes
_FORMULA = re.compile(rb"<(?:\w{1,9}:)?f[ >]")


class _Survey(NamedTuple):
    has_formulas: bool
    never_calculated: bool  # the program that wrote it asks Excel to work the formulas out, and may store 0 for each


def _survey(raw: bytes, role: Role) -> _Survey:
    """A quick pass through the archive, which refuses one that would take minutes or gigabytes to open."""
    archive = zipfile.ZipFile(io.BytesIO(raw))
    sheets = [part for part in archive.infolist() if "worksheets/" in part.filename]
    others = [part for part in archive.infolist() if "worksheets/" not in part.filename]
    unpacked = sum(part.file_size for part in archive.infolist())
    if unpacked > _MAX_UNPACKED or any(part.file_size > MAX_BYTES for part in others):
        raise StudyError(f"the {role} workbook unpacks to {unpacked:,} bytes, over the limit. Save it as CSV.")

    def chunks(parts: list[zipfile.ZipInfo]) -> Iterator[bytes]:
        for part in parts:
            with archive.open(part) as stream:
                while chunk := stream.read(_CHUNK):
                    yield chunk

    cell_tags = 0
    has_formulas = False
    for chunk in chunks(sheets):
        cell_tags += chunk.count(b"<")
        has_formulas = has_formulas or bool(_FORMULA.search(chunk))
    loaded_whole = [part for part in others if re.search("(?i)strings|styles|workbook|content_types", part.filename)]
    if sum(chunk.count(b"<") for chunk in chunks(loaded_whole)) > cell_tags + _SPARE_TAGS:
        raise StudyError(
            f"the {role} workbook holds far more shared strings or styles than cells, over the limit. Save it as CSV."
        )
    settings = [part for part in others if part.filename.endswith("workbook.xml")]
    return _Survey(has_formulas, any(b'fullCalcOnLoad="1"' in chunk for chunk in chunks(settings)))


def _content(value: Any) -> Any:
    """One vast shared string can fill every row."""
    if isinstance(value, str):
        return clipped(value)
    return "" if value is None else value


def _stored_rows(sheet: Any, first: int, width: int) -> Iterator[Row]:
    """Without the gap before a far cell, for which openpyxl gives the same empty row again and again."""
    previous = None
    for number, cells in enumerate(islice(sheet.iter_rows(min_row=first, max_col=width), _LAST_ROW), first):
        if cells is not previous:
            yield Row(number, cells)
        previous = cells


class _Xlsx:
    def __init__(self, raw: bytes, role: Role) -> None:
        self.raw = raw
        self.survey = _survey(raw, role)
        self.values = self._open(data_only=True)
        self.names = list(self.values)

    def _open(self, *, data_only: bool) -> dict[str, Any]:
        import openpyxl

        book = openpyxl.load_workbook(io.BytesIO(self.raw), read_only=True, data_only=data_only, keep_links=False)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # one far cell would otherwise pad every row out to it
        return {sheet.title: sheet for sheet in book.worksheets}

    def top(self, name: str) -> Iterator[Row]:
        rows = enumerate(islice(self.values[name].iter_rows(values_only=True), _LAST_ROW), 1)
        for number, cells in islice(((number, cells) for number, cells in rows if cells), _TOP):
            yield Row(number, [_content(cell) for cell in cells])

    def _stored(self, cell: Any, written: Any) -> Any:
        if written.data_type == "f" and cell.data_type == "n":
            is_placeholder = cell.value == 0 and self.survey.never_calculated
            if cell.value is None or is_placeholder:
                return Uncomputed(getattr(written.value, "text", written.value))
        return _content(cell.value)

    def body(self, name: str, first: int, positions: list[int]) -> Iterator[Row]:
        width = max(positions) + 1
        if not self.survey.has_formulas:
            for number, cells in _stored_rows(self.values[name], first, width):
                yield Row(number, [_content(cells[at].value) for at in positions])
            return
        formulas = _stored_rows(self._open(data_only=False)[name], first, width)
        for (number, cells), (_, written) in zip(_stored_rows(self.values[name], first, width), formulas, strict=True):
            yield Row(number, [self._stored(cells[at], written[at]) for at in positions])


class _Xls:
    def __init__(self, raw: bytes) -> None:
        import xlrd

        self.book = xlrd.open_workbook(file_contents=raw, logfile=io.StringIO(), ragged_rows=True)
        self.names = self.book.sheet_names()

    def _value(self, cell: Any) -> Any:
        import xlrd

        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code.get(cell.value, "#VALUE!")
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        if cell.ctype == xlrd.XL_CELL_DATE:
            try:
                return xlrd.xldate_as_datetime(cell.value, self.book.datemode)
            except (OverflowError, ValueError):
                return "#VALUE!"
        if cell.ctype == xlrd.XL_CELL_NUMBER and cell.value.is_integer():
            return int(cell.value)
        return cell.value

    def top(self, name: str) -> Iterator[Row]:
        for number, cells in enumerate(self.book.sheet_by_name(name).get_rows(), 1):
            yield Row(number, [self._value(cell) for cell in cells])

    def body(self, name: str, first: int, positions: list[int]) -> Iterator[Row]:
        rows = enumerate(self.book.sheet_by_name(name).get_rows(), 1)
        for number, cells in islice(rows, first - 1, None):
            yield Row(number, [self._value(cells[at]) if at < len(cells) else "" for at in positions])


def _candidates(names: list[str], sheet: Label | None, role: Role) -> list[str]:
    if sheet is None:
        return names
    if named := [name for name in names if tidy(name) == tidy(sheet)]:
        return named
    if isinstance(sheet, int) and 1 <= sheet <= len(names):
        return [names[sheet - 1]]
    raise StudyError(f"{role}: sheet: the workbook has no {brief(sheet)}. {nearest(sheet, names)}")


def _best_sheet(tops: dict[str, list[Row]], request: Request) -> str:
    found = {
        name: max((Likeness.of(row.cells, request.names).names_found for row in top), default=0)
        for name, top in tops.items()
    }
    complete = [name for name, count in found.items() if count == len(request.names)]
    if len(complete) > 1:
        raise StudyError(
            f"{request.role}: the sheets {brief(complete)} all have the study's columns. Name one as `sheet`."
        )
    return max(found, key=found.__getitem__)


def _filled(rows: Iterator[Row]) -> Iterator[Row]:
    return (row for row in rows if is_filled(row.cells))


def read(raw: bytes, request: Request, sheet: Label | None) -> Table:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # of styles, extensions and cells that are not read
        book = _Xlsx(raw, request.role) if raw.startswith(XLSX) else _Xls(raw)
        names = _candidates(book.names, sheet, request.role)
        tops = {name: list(islice(_filled(book.top(name)), HEADER_WITHIN)) for name in names}
        name = _best_sheet(tops, request)
        header = tops[name][header_among(tops[name], request)]
        selection = select(header.cells, request)
        body = book.body(name, header.number + 1, selection.positions)
        return from_rows(header.cells, selection, _filled(body), request.role)
