"""Excel's workbooks, as their owner sees them. An error cell keeps its text, so it is refused as in a CSV file."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache, lru_cache
from itertools import islice
from typing import Any

import pandas as pd

from ...errors import StudyError, brief, counted
from ..tables import (
    HEADER_WITHIN,
    MAX_BYTES,
    Request,
    Role,
    Row,
    Table,
    Uncomputed,
    clipped,
    grid_of,
    header_among,
    in_per_cent,
    is_filled,
    select,
)
from .tabs import Tab, choose

XLSX = b"PK\x03\x04"
XLS = b"\xd0\xcf\x11\xe0"
_LAST_ROW = 2**20  # of any sheet that Excel can open
_MAX_UNPACKED = 5 * MAX_BYTES
_SPARE_TAGS = 400_000  # outside the sheets, beyond those that the cells account for
_TOP = 2000  # stored rows, empty ones included, among which the header is sought
_STRICT = {  # the namespaces of Strict Open XML, and the usual ones
    b"purl.oclc.org/ooxml/spreadsheetml/": b"schemas.openxmlformats.org/spreadsheetml/2006/",
    b"purl.oclc.org/ooxml/officeDocument/": b"schemas.openxmlformats.org/officeDocument/2006/",
}

Range = tuple[int, int, int, int]  # the first column and row, then the last, each from 1


@lru_cache
def _is_per_cent(number_format: str) -> bool:
    """A sign that is quoted, escaped or only a spacer does not multiply the value."""
    return "%" in re.sub(r'"[^"]*"|[\\_*].|\[[^]]*]', "", number_format)


def _unpacked(raw: bytes, role: Role) -> dict[str, bytes]:
    """The archive's parts, unless it would take minutes or gigabytes to open."""
    archive = zipfile.ZipFile(io.BytesIO(raw))
    if (size := sum(part.file_size for part in archive.infolist())) > _MAX_UNPACKED:
        raise StudyError(f"the {role} workbook unpacks to {size:,} bytes, over the limit. Save it as CSV.")
    parts = {name: archive.read(name) for name in archive.namelist()}

    def tags(pattern: str) -> int:
        return sum(content.count(b"<") for name, content in parts.items() if re.search(pattern, name))

    if tags("(?i)strings|styles|workbook|content_types") > tags("worksheets/") + _SPARE_TAGS:
        raise StudyError(
            f"the {role} workbook holds far more shared strings or styles than cells, over the limit. Save it as CSV."
        )
    return parts


def _transitional(parts: dict[str, bytes]) -> bytes:
    """A Strict workbook as an ordinary one, which is all that openpyxl reads."""
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        for name, content in parts.items():
            for strict, usual in _STRICT.items():
                content = content.replace(strict, usual)
            archive.writestr(name, content)
    return stream.getvalue()


class _Xlsx:
    def __init__(self, raw: bytes, role: Role) -> None:
        self.parts = _unpacked(raw, role)
        settings = self.parts.get("xl/workbook.xml", b"")
        self.raw = _transitional(self.parts) if b"purl.oclc.org" in settings else raw
        self.never_calculated = b'fullCalcOnLoad="1"' in settings  # such a program may store 0 for each formula
        reader = self._open(data_only=True)
        self.book = reader.wb
        with_cells = [sheet.title for sheet in self.book.worksheets]
        self.tabs = [Tab(tab.name, tab.state == "visible", tab.name in with_cells) for tab in reader.parser.sheets]

    def _open(self, *, data_only: bool) -> Any:
        from openpyxl.reader.excel import ExcelReader

        reader = ExcelReader(io.BytesIO(self.raw), read_only=True, data_only=data_only, keep_links=False)
        reader.read()
        for sheet in reader.wb.worksheets:
            sheet.reset_dimensions()  # one far cell would otherwise pad every row out to it
        return reader

    def _tags(self, name: str, pattern: bytes) -> list[bytes]:
        """Read-only openpyxl gives a sheet's cells and nothing else."""
        return re.findall(rb"<(?:\w{1,9}:)?" + pattern, self.parts[self.book[name]._worksheet_path])

    def merged(self, name: str) -> list[Range]:
        from openpyxl.utils import range_boundaries

        return [range_boundaries(ref.decode()) for ref in self._tags(name, rb"mergeCell ref=.(\w+:\w+)")]

    def hidden(self, name: str) -> list[int]:
        return list(map(int, self._tags(name, rb"row (?=[^<>]*hidden=.[1t])[^<>]*?\br=.(\d+)")))

    def _value(self, cell: Any, written: Any) -> Any:
        value = cell.value
        is_placeholder = value is None or (value == 0 and self.never_calculated)
        if is_placeholder and written.data_type == "f" and cell.data_type == "n":
            return Uncomputed(getattr(written.value, "text", written.value))
        if isinstance(value, str):  # clipped, as one vast shared string can fill every row
            return re.sub("_x([0-9A-Fa-f]{4})_", lambda escape: chr(int(escape[1], 16)), clipped(value))
        if value is None:
            return ""
        return in_per_cent(value) if cell.data_type == "n" and _is_per_cent(cell.number_format) else value

    def rows(self, name: str, positions: list[int] | None = None) -> Iterator[Row]:
        width = max(positions) + 1 if positions else None
        values = islice(self.book[name].iter_rows(max_col=width), _LAST_ROW)
        has_formulas = positions and self._tags(name, rb"f[ >]")
        formulas = self._open(data_only=False).wb[name].iter_rows(max_col=width) if has_formulas else iter(())
        previous = None
        for number, cells in enumerate(values, 1):
            written = next(formulas, cells)
            if cells and cells is not previous:  # in the gap before a far cell, openpyxl repeats one empty row
                yield Row(number, [self._value(cells[at], written[at]) for at in positions or range(len(cells))])
            previous = cells


class _Xls:
    def __init__(self, raw: bytes) -> None:
        import xlrd

        self.book = xlrd.open_workbook(file_contents=raw, logfile=io.StringIO(), ragged_rows=True, formatting_info=True)
        sheets = [Tab(sheet.name, not sheet.visibility) for sheet in self.book.sheets()]
        self.tabs = [sheets[at] if at >= 0 else Tab("", has_cells=False) for at in self.book._all_sheets_map]

    def merged(self, name: str) -> list[Range]:
        ranges = self.book.sheet_by_name(name).merged_cells
        return [(left + 1, top + 1, right, bottom) for top, bottom, left, right in ranges]

    def hidden(self, name: str) -> list[int]:
        return [at + 1 for at, row in self.book.sheet_by_name(name).rowinfo_map.items() if row.hidden]

    def _value(self, cell: Any) -> Any:
        import xlrd

        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code.get(cell.value, "#VALUE!")
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        if cell.ctype == xlrd.XL_CELL_DATE:
            with suppress(OverflowError, ValueError):
                return xlrd.xldate_as_datetime(cell.value, self.book.datemode)
            return "#VALUE!"
        if cell.ctype != xlrd.XL_CELL_NUMBER:
            return cell.value
        if _is_per_cent(self.book.format_map[self.book.xf_list[cell.xf_index].format_key].format_str or ""):
            return in_per_cent(cell.value)
        return int(cell.value) if cell.value.is_integer() else cell.value

    def rows(self, name: str, positions: list[int] | None = None) -> Iterator[Row]:
        for number, cells in enumerate(self.book.sheet_by_name(name).get_rows(), 1):
            wanted = positions or range(len(cells))
            yield Row(number, [self._value(cells[at]) if at < len(cells) else "" for at in wanted])


def _filled(rows: Iterator[Row]) -> Iterator[Row]:
    return (row for row in rows if is_filled(row.cells))


def _unmerge(grid: pd.DataFrame, merged: Sequence[Range]) -> None:
    """A merged cell's value stands in every row and column that it covers, unless it is a note on a row of its own."""
    for left, top, right, bottom in merged:
        if top in grid.index and (left > 1 or top < bottom or is_filled(grid.loc[top, right:].tolist())):
            grid.loc[top:bottom, left - 1 : right - 1] = grid.loc[top, left - 1]


def _require_own_headings(header: Row, positions: dict[str, int], merged: Sequence[Range], request: Request) -> None:
    for name in filter(positions.__contains__, request.names + request.optional):
        for left, top, right, _ in merged:
            if top == header.number and positions[name] + 1 == left < right:
                raise StudyError(
                    f"{request.role}: the heading {brief(name)} is merged over {right - left + 1} columns. Give each "
                    "column a heading of its own, all on one row."
                )


def read(raw: bytes, request: Request) -> Table:
    """An xlsx or xls file. Hidden rows are read, with a warning."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # of styles, extensions and cells that are not read
        book = _Xlsx(raw, request.role) if raw.startswith(XLSX) else _Xls(raw)

        @cache
        def header_of(name: str) -> Row:
            return header_among(list(islice(_filled(islice(book.rows(name), _TOP)), HEADER_WITHIN)), request)

        name, part = choose(book.tabs, header_of, request, "sheet")
        header = header_of(name)
        positions = select(header.cells, request)
        merged = book.merged(name)
        _require_own_headings(header, positions, merged, request)
        named = [at for at, cell in enumerate(header.cells, 1) if cell != ""]
        over_table = (cells for cells in merged if cells[0] <= named[0])
        captions = {top for left, top, right, _ in over_table if right - left + 1 >= max(2, len(named))}
        needed = sorted({*positions.values(), *(cells[0] - 1 for cells in merged)})
        body = (row for row in book.rows(name, needed) if row.number > header.number and row.number not in captions)
        grid = grid_of(_filled(body), needed, request.role)
    _unmerge(grid, merged)
    table = Table(request, header.cells, grid[list(positions.values())].set_axis(list(positions), axis=1), part=part)
    if len(hidden := grid.index.intersection(book.hidden(name))):
        table.notes.append(
            f"The {request.role}'s {part} hides {counted(len(hidden), 'row')}, from row {hidden[0]}, and hidden rows "
            "are read like the rest. To leave them out, delete them or use `where`; to keep them, unhide them."
        )
    return table
