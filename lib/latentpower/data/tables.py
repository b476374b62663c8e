"""The columns that a study names, from a DataFrame or a grid, with each cell still as it was written."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from ..core.model.normal import Array
from ..errors import StudyError, brief, nearest
from ..study.schema import tidy
from .headings import clue_positions

MAX_ROWS = 1_000_000
MAX_BYTES = 200_000_000
HEADER_WITHIN = 100  # rows that are not empty
_LONGEST_CELL = 2000  # characters that are compared
_PUNCTUATION = re.compile(r"[\W_]")

Role = Literal["pilot", "data"]


class Request(NamedTuple):
    """What to take from a file."""

    role: Role  # the study's key for the file, with which messages name it
    names: list[str]
    selectors: list[str]  # those of the names that a `where` uses
    words: list[str]  # the study's labels, which help to tell the encoding


class Row(NamedTuple):
    number: int
    cells: Sequence[Any]


class Uncomputed(str):
    """A workbook's formula whose value was never stored."""


@dataclass(frozen=True)
class Table:
    role: Role
    header: Sequence[Any]
    columns: dict[str, pd.Series]  # by the study's name for them
    clues: dict[str, pd.Series]  # columns that may tell patients and visits apart; they never make a file fail
    rows: Array  # each row's number in the file, for messages
    labels: dict[str, dict[Any, str]] = field(default_factory=dict)  # Stata's and SPSS's value labels
    separator: str = ""


class Selection(NamedTuple):
    """The positions in the header of the columns to keep."""

    wanted: dict[str, int]
    clues: dict[str, int]

    @property
    def positions(self) -> list[int]:
        return list(dict.fromkeys([*self.wanted.values(), *self.clues.values()]))


def clipped(text: str) -> str:
    """Short enough to compare quickly. The mark keeps what is left from being read as a number or a blank."""
    return text if len(text) <= _LONGEST_CELL else text[:_LONGEST_CELL] + " (and more)"


def _unpunctuated(name: object) -> str:
    """Unless it is nothing but punctuation, like %."""
    text = tidy(name)
    return _PUNCTUATION.sub("", text) or text


_SPELLINGS: tuple[Callable[[Any], str], ...] = (str, tidy, _unpunctuated)


def find(header: Sequence[Any], name: str) -> list[int]:
    """The columns of this name. Failing that, those that differ only in punctuation, which R and SAS rewrite."""
    names = {at: clipped(str(cell)) for at, cell in enumerate(header) if cell != ""}
    for spelling in _SPELLINGS:
        wanted = spelling(name)
        if wanted and (found := [at for at, cell in names.items() if spelling(cell) == wanted]):
            return found
    return []


def is_filled(cells: Iterable[Any]) -> bool:
    return any(cell != "" and not str(cell).isspace() for cell in cells)


class Likeness(NamedTuple):
    """How much a row looks like the header."""

    names_found: int
    words: int

    @classmethod
    def of(cls, cells: Sequence[Any], names: list[str]) -> "Likeness":
        spelled = {_unpunctuated(clipped(str(cell))) for cell in set(cells)}
        found = sum(_unpunctuated(name) in spelled for name in names)
        return cls(found, sum(isinstance(cell, str) and cell[:1].isalpha() for cell in cells))


def header_among(top: list[Row], request: Request) -> int:
    """Which of the first rows is the header, as a title may stand above it."""
    if not top:
        raise StudyError(f"the {request.role} file is empty. It needs a header row, then the patients' rows.")
    return max(range(len(top)), key=lambda at: Likeness.of(top[at].cells, request.names))


def no_such_column(header: Sequence[Any], name: str) -> str:
    names = (str(cell).strip() for cell in header if cell != "")
    return f"has no column {brief(name)}. {nearest(name, names)}"


def select(header: Sequence[Any], request: Request) -> Selection:
    wanted = {}
    for name in request.names:
        found = find(header, name)
        if not found:
            raise StudyError(f"the {request.role} {no_such_column(header, name)}")
        if len(found) > 1:
            raise StudyError(f"the {request.role} has {len(found)} columns named {brief(name)}. Rename all but one.")
        wanted[name] = found[0]
    clues = {str(header[at]).strip(): at for at in clue_positions(header) if at not in wanted.values()}
    clues |= {name: wanted[name] for name in request.selectors}
    return Selection(wanted, clues)


def require_rows(count: int, role: Role) -> None:
    if count > MAX_ROWS:
        raise StudyError(f"the {role} is over the limit of {MAX_ROWS:,} rows. Keep only the rows that the study needs.")


def from_frame(frame: pd.DataFrame, request: Request) -> Table:
    if not isinstance(frame, pd.DataFrame):
        raise StudyError(f"{request.role}: a {type(frame).__name__} is not a pandas DataFrame. Convert it to one.")
    require_rows(len(frame), request.role)
    header = [name if isinstance(name, str) else str(name) for name in frame.columns]
    selection = select(header, request)
    columns = {name: frame.iloc[:, at] for name, at in selection.wanted.items()}
    clues = {name: frame.iloc[:, at] for name, at in selection.clues.items()}
    for at, name in enumerate(frame.index.names):
        if name is not None:
            clues.setdefault(str(name), pd.Series(frame.index.get_level_values(at)))
    return Table(request.role, header, columns, clues, np.arange(1, len(frame) + 1))


def from_rows(
    header: Sequence[Any], selection: Selection, rows: Iterable[Row], role: Role, separator: str = ""
) -> Table:
    """From rows that hold only the cells at the selection's positions."""
    numbers = []
    cells: list[Any] = []
    for row in rows:
        numbers.append(row.number)
        cells.extend(row.cells)
        require_rows(len(numbers), role)
    grid = np.array(cells, object).reshape(len(numbers), len(selection.positions))
    series = {at: pd.Series(column, dtype=object) for at, column in zip(selection.positions, grid.T, strict=True)}
    columns = {name: series[at] for name, at in selection.wanted.items()}
    clues = {name: series[at] for name, at in selection.clues.items()}
    return Table(role, header, columns, clues, np.array(numbers, int), separator=separator)
