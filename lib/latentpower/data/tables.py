"""The columns that a study names, from a DataFrame or a file, with each cell still as it was written."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from ..errors import StudyError, brief, nearest
from ..study.numerals import tidy
from ..study.schema import Label
from .headings import structural_positions

MAX_ROWS = 1_000_000
MAX_BYTES = 200_000_000
HEADER_WITHIN = 100  # rows that are not empty
_MOST_IN_A_KEY = 5  # rows of a key or a summary, which may stand above the header and name its columns too
_LONGEST_CELL = 2000  # characters that are compared
_PUNCTUATION = re.compile(r"[\W_]")
_MEANINGFUL = re.compile(r"\d+|[%+<>]|(?<!\w)-(?=\d)|-$")

Role = Literal["pilot", "data"]


class Request(NamedTuple):
    """What to take from a file."""

    role: Role  # the study's key for the file, with which messages name it
    names: list[str]  # the columns that it must have
    optional: list[str]  # and those that another file may have instead
    selectors: list[str]  # those of either kind that a `where` uses
    words: list[str]  # the study's labels, which help to tell the encoding
    sheet: Label | None
    decimal: str | None


class Row(NamedTuple):
    """A row of a sheet or of a text file, with the number that its owner sees."""

    number: int
    cells: Sequence[Any]


class Uncomputed(str):
    """A workbook's formula whose value was never stored."""


@dataclass(eq=False)
class Table:
    """What every format is read into."""

    request: Request
    header: Sequence[Any]
    cells: pd.DataFrame  # the columns of `select`, indexed by each row's number in the file
    labels: dict[str, dict[Any, str]] = field(default_factory=dict)  # Stata's and SPSS's value labels
    typed: bool = False  # whether a column of text was declared to be one
    separator: str = ""
    part: str = ""  # such as "sheet 'Week 12'"
    file: str = ""  # its name, if it is an outcome's own
    notes: list[str] = field(default_factory=list)  # warnings
    parsed: dict[Any, Any] = field(default_factory=dict)  # the columns that have been read so far

    @property
    def role(self) -> Role:
        """The study's key for these patients."""
        return self.request.role

    @property
    def structural(self) -> list[str]:
        """The columns that may tell patients and visits apart. They never make a file fail."""
        measured = {*self.request.names, *self.request.optional} - {*self.request.selectors}
        return [name for name in self.cells if name not in measured]


def clipped(text: str) -> str:
    """Short enough to compare quickly. The mark keeps what is left from being read as a number or a blank."""
    return text if len(text) <= _LONGEST_CELL else text[:_LONGEST_CELL] + " (and more)"


def in_per_cent(fraction: float) -> str:
    """A number as a per cent format shows it, without the rounding. Its point is never a thousands mark."""
    return re.sub(r"(\.\d{3})$", r"\g<1>0", f"{100 * fraction:.15g}") + "%"


def _unpunctuated(name: object) -> str:
    """Unless it is nothing but punctuation, like %."""
    text = tidy(name)
    return _PUNCTUATION.sub("", text) or text


_SPELLINGS: tuple[Callable[[Any], str], ...] = (str, tidy, _unpunctuated)


def find(header: Sequence[Any], name: str) -> list[int]:
    """The columns of this name. Failing that, those that differ only in punctuation, which R and SAS rewrite."""
    names = [clipped(str(cell)) for cell in header]
    for spelling in _SPELLINGS:
        wanted = spelling(name)
        if wanted and (found := [at for at, cell in enumerate(names) if cell and spelling(cell) == wanted]):
            return found
    return []


def inexact_matches(table: Table) -> Iterator[str]:
    """Warnings of columns that were found without a sign, or with other numbers: Day 1 for Day -1."""
    for name in table.request.names + table.request.optional:
        for own in (str(table.header[at]) for at in find(table.header, name)):
            is_rewritten = re.sub(r"\W", "_", tidy(name)) == re.sub(r"[. ]", "_", tidy(own))  # as R and SAS do
            if not is_rewritten and _MEANINGFUL.findall(tidy(name)) != _MEANINGFUL.findall(tidy(own)):
                yield f"The {table.role} has no column {brief(name)}, so {brief(own)} is read. Check that."


def is_filled(cells: Iterable[Any]) -> bool:
    """Whether a row holds anything."""
    return any(str(cell).strip() for cell in cells)


def likeness(cells: Sequence[Any], request: Request) -> tuple[int, int]:
    """How much a row looks like the header: how many of the study's columns it names, then how many words it has."""
    spelled = {_unpunctuated(clipped(str(cell))) for cell in set(cells)}
    found = sum(_unpunctuated(name) in spelled for name in request.names)
    return found, sum(isinstance(cell, str) and cell[:1].isalpha() for cell in cells)


def header_among(top: list[Row], request: Request) -> Row:
    """The header, as a title may stand above it. Of no rows, it is an empty one."""
    header = max(top, key=lambda row: likeness(row.cells, request), default=Row(0, []))
    for row in top[: max(top.index(header) - _MOST_IN_A_KEY, 0)] if top else ():
        if likeness(row.cells, request)[0] == len(request.names):
            raise StudyError(
                f"{request.role}: rows {row.number} and {header.number} both head the study's columns, so the file "
                "holds two tables. Keep one header, with only patients below it."
            )
    return header


def no_such_column(header: Sequence[Any], name: str) -> str:
    """The end of a message."""
    names = (str(cell).strip() for cell in header if cell != "")
    return f"has no column {brief(name)}. {nearest(name, names)}"


def select(header: Sequence[Any], request: Request) -> dict[str, int]:
    """The positions of the study's columns, by its names for them, and of a few structural ones, by the file's."""
    if not len(header):
        raise StudyError(f"the {request.role} file is empty. It needs a header row, then the patients' rows.")
    wanted = {}
    for name in request.names + request.optional:
        found = find(header, name)
        if len(found) > 1:
            raise StudyError(f"the {request.role} has {len(found)} columns named {brief(name)}. Rename all but one.")
        if found:
            wanted[name] = found[0]
        elif name in request.names:
            raise StudyError(f"the {request.role} {no_such_column(header, name)}")
    others = [at for at in structural_positions(header) if at not in wanted.values()]
    return {str(header[at]).strip() or f"column {at + 1}": at for at in others} | wanted


def _require_rows(count: int, role: Role) -> None:
    if count > MAX_ROWS:
        raise StudyError(f"the {role} is over the limit of {MAX_ROWS:,} rows. Keep only the rows that the study needs.")


def from_frame(frame: pd.DataFrame, request: Request) -> Table:
    """A named index counts among the structural columns."""
    if not isinstance(frame, pd.DataFrame):
        raise StudyError(f"{request.role}: a {type(frame).__name__} is not a pandas DataFrame. Convert it to one.")
    _require_rows(len(frame), request.role)
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    if levels:
        frame = frame.reset_index(levels)
    header = list(map(str, frame.columns))
    positions = select(header, request)
    cells = frame.iloc[:, list(positions.values())].set_axis(list(positions), axis=1)
    cells.index = pd.RangeIndex(1, len(frame) + 1)
    return Table(request, header, cells, typed=any(kind.kind in "fiu" for kind in frame.dtypes))


def grid_of(rows: Iterable[Row], columns: Iterable[Any], role: Role) -> pd.DataFrame:
    """From rows that each have a cell for every one of the columns."""
    numbers = []
    cells: list[Any] = []
    for row in rows:
        numbers.append(row.number)
        cells.extend(row.cells)
        _require_rows(len(numbers), role)
    names = list(columns)
    return pd.DataFrame(np.array(cells, object).reshape(-1, len(names)), numbers, names, dtype=object)
