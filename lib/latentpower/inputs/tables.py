"""Reading a pilot's file into the columns that a study names, with each cell still as it was written."""

import csv
import hashlib
import io
import re
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from ..errors import StudyError, nearest
from .documents import decode, require_file
from .schema import Pilot, brief, tidy

MAX_ROWS = 1_000_000
MAX_BYTES = 200_000_000
_HEADER_WITHIN = 100  # rows
_END = "\ufeff"  # `decode` removes this character, so no file holds it
_STATISTICAL = {".xpt": "xport", ".sas7bdat": "sas7bdat", ".dta": "dta", ".sav": "sav", ".zsav": "sav"}


@dataclass(frozen=True)
class Table:
    columns: dict[str, pd.Series]  # by the study's name for them
    rows: Sequence[Any]  # each row's number in the file, for messages
    labels: dict[str, dict[Any, str]] = field(default_factory=dict)  # Stata's and SPSS's value labels
    separator: str = ""


def _find(header: Sequence[Any], name: str) -> list[int]:
    """The columns of this name. Failing that, those that differ only in punctuation, which R and SAS rewrite."""
    for key in (str, tidy, lambda text: re.sub(r"[\W_]", "", tidy(text))):
        wanted = key(name)
        if found := [at for at, cell in enumerate(header) if wanted and key(cell) == wanted]:
            return found
    return []


def _matches(header: Sequence[Any], wanted: list[str]) -> tuple[int, int]:
    """How much a row looks like the header."""
    return sum(bool(_find(header, name)) for name in wanted), sum(
        isinstance(c, str) and c[:1].isalpha() for c in header
    )


def _positions(header: Sequence[Any], wanted: list[str]) -> dict[str, int]:
    positions = {}
    for name in wanted:
        found = _find(header, name)
        if not found:
            raise StudyError(
                f"the pilot has no column {brief(name)}. {nearest(name, (str(c).strip() for c in header))}"
            )
        if len(found) > 1:
            raise StudyError(f"the pilot has {len(found)} columns named {brief(name)}. Rename all but one.")
        positions[name] = found[0]
    return positions


def _require_rows(count: int) -> None:
    if count > MAX_ROWS:
        raise StudyError(f"the pilot is over the limit of {MAX_ROWS:,} rows. Use a random sample of its patients.")


def from_frame(frame: pd.DataFrame, wanted: list[str]) -> Table:
    _require_rows(len(frame))
    positions = _positions(list(frame.columns), wanted)
    return Table({name: frame.iloc[:, at] for name, at in positions.items()}, range(1, len(frame) + 1))


def _from_grid(grid: Iterable[tuple[int, Sequence[Any]]], wanted: list[str], separator: str = "") -> Table:
    """From numbered rows of cells, which may have a title above the header and empty rows anywhere."""
    filled = ((number, row) for number, row in grid if any(str(cell).strip() for cell in row))
    top = list(islice(filled, _HEADER_WITHIN))
    if not top:
        raise StudyError("the pilot's file is empty. It needs a header row, then one row for each patient.")
    at = max(range(len(top)), key=lambda i: _matches(top[i][1], wanted))
    header, body = top[at][1], top[at + 1 :]
    positions = _positions(header, wanted)
    longer = all(len(row) == len(header) + 1 for _, row in body)
    distinct = len({row[0] for _, row in body}) == len(body)
    shift = int(longer and distinct and any(str(row[-1]).strip() for _, row in body))  # R's row names have no header
    width = shift + max(i for i, cell in enumerate(header, 1) if str(cell).strip())
    cells, rows = [], []
    for part in (body, filled):
        for number, row in part:
            if len(row) < width or any(str(cell).strip() for cell in row[len(header) + shift :]):
                raise StudyError(
                    f"pilot row {number} has {len(row) - shift} cells, and the header has {len(header)}. Give it one "
                    "for each column, put quotes round a value that holds the separator, or remove the row."
                )
            cells.append([row[position + shift] for position in positions.values()])
            rows.append(number)
            _require_rows(len(rows))
    frame = pd.DataFrame(cells, columns=list(positions), dtype=object)
    return Table({name: frame[name] for name in positions}, rows, separator=separator)


def _split(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    lines = (line.strip() + "\n" if separator == " " else line for line in io.StringIO(text))
    reader, start = csv.reader(lines, delimiter=separator, skipinitialspace=True), 1
    for row in reader:
        yield start, row
        start = reader.line_num + 1


def _closed(rows: Iterator[tuple[int, list[str]]]) -> Iterator[tuple[int, list[str]]]:
    """The rows before the end mark. A quote left open would swallow the mark, and every patient on the way to it."""
    number = 1
    for number, row in rows:
        if row == [_END]:
            return
        if not (row and _END in row[-1]):
            yield number, row
    raise StudyError(f"pilot row {number} opens a quote that is never closed. Close it, or remove it.")


def _from_text(raw: bytes, wanted: list[str], words: list[str]) -> Table:
    text, _ = decode(raw, wanted + words)
    if "\0" in text[:2000]:
        raise StudyError("the pilot's file is not text. Use CSV, TSV, Excel, SAS (xpt, sas7bdat), Stata or SPSS.")

    def likeness(separator: str) -> tuple[int, int]:
        top = islice((row for _, row in _split(text[:100_000], separator) if row), _HEADER_WITHIN)
        return max((_matches(row, wanted) for row in top), default=(0, 0))

    separator = max(",;\t| ", key=likeness)
    return _from_grid(_closed(_split(f"{text}\n{_END}", separator)), wanted, separator)


def _from_workbook(raw: bytes, wanted: list[str], sheet: object) -> Table:
    if raw.startswith(b"PK"):
        unpacked = sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(raw)).infolist())
        if unpacked > 5 * MAX_BYTES:
            raise StudyError(f"the pilot's workbook unpacks to {unpacked:,} bytes, over the limit. Save it as CSV.")
    with pd.ExcelFile(io.BytesIO(raw)) as book:

        def grid(name: object, rows: int) -> list[list[Any]]:
            return pd.read_excel(book, name, header=None, dtype=object, na_filter=False, nrows=rows).to_numpy().tolist()

        names = [name for name in book.sheet_names if sheet is None or tidy(name) == tidy(sheet)]
        if not names and isinstance(sheet, int) and 1 <= sheet <= len(book.sheet_names):
            names = [book.sheet_names[sheet - 1]]
        if not names:
            raise StudyError(f"pilot: sheet: the workbook has no {brief(sheet)}. {nearest(sheet, book.sheet_names)}")
        found = {n: max((_matches(row, wanted)[0] for row in grid(n, _HEADER_WITHIN)), default=0) for n in names}
        if len(complete := [name for name in names if found[name] == len(wanted)]) > 1:
            raise StudyError(f"pilot: the sheets {brief(complete)} all have the study's columns. Name one as `sheet`.")
        return _from_grid(enumerate(grid(max(names, key=found.__getitem__), MAX_ROWS + 200), 1), wanted)


def _from_statistical(path: Path, wanted: list[str]) -> Table:
    import pyreadstat

    read = getattr(pyreadstat, f"read_{_STATISTICAL[path.suffix.lower()]}")
    try:
        frame, meta = read(str(path), row_limit=MAX_ROWS + 1)
    except (UnicodeDecodeError, pyreadstat.ReadstatError):  # a transport file does not record its encoding
        frame, meta = read(str(path), row_limit=MAX_ROWS + 1, encoding="WINDOWS-1252")
    table = from_frame(frame, wanted)
    table.labels.update({name: meta.variable_value_labels.get(c.name, {}) for name, c in table.columns.items()})
    return table


def from_file(path: Path, pilot: Pilot, wanted: list[str], words: list[str]) -> tuple[Table, str]:
    """The table and the file's checksum. `words` are the study's labels, which help to tell the encoding."""
    require_file(path, "the pilot file", MAX_BYTES)
    raw = path.read_bytes()
    checksum = hashlib.sha256(raw).hexdigest()
    if pilot.sha256 not in (None, checksum):
        raise StudyError(
            f"pilot: {path.name!r} is not the file that sha256 records, so it has changed. Restore it, or go on "
            "with the new data by --set pilot.sha256=null."
        )
    try:
        if path.suffix.lower() in _STATISTICAL:
            return _from_statistical(path, wanted), checksum
        if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            return _from_workbook(raw, wanted, pilot.sheet), checksum
        return _from_text(raw, wanted, words), checksum
    except StudyError:
        raise
    except Exception as error:  # each reader has its own classes of error for a damaged file
        raise StudyError(
            f"the pilot file {path.name!r} cannot be read ({error}). Export it again, or as CSV."
        ) from None
