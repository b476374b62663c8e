"""What a column's cells mean: numbers, labels, or the marks for a missing value."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..core.model.normal import Array
from ..errors import StudyError, brief, counted
from ..study.documents import decode
from ..study.numerals import MARKS, as_typed, label_key, lone_readings, read_number, tidy
from ..study.schema import Label
from ..study.transforms import PER_CENT
from .labels import Codebook, Key, is_yes_or_no, plain, word_key
from .tables import Role, Table, Uncomputed, clipped

NOTHING = -1  # in place of a position, where there is no cell or row
_BLANK = re.compile(r"|na|n/a|n\.a\.|#n/a|#null!|nan|<na>|nat|null|\\n|\.[a-z_]?")
_SHEET_ERROR = re.compile(r"(?i)#(div/0!|value!|ref!|name\?|num!|spill!|calc!|error!|getting_data|#+)|err:\d+")
_TIMES = (datetime.date, datetime.time, datetime.timedelta)
_ROWS_SHOWN = 3


def _simple(cell: Any) -> Any:
    """Any object that a DataFrame or a workbook can hold, as text, a number or a time."""
    if isinstance(cell, str):
        return cell if isinstance(cell, Uncomputed) else clipped(cell.strip())
    if isinstance(cell, bytes):
        return decode(cell)[0].strip()
    if isinstance(cell, np.timedelta64):  # which numpy counts as an integer
        return pd.Timedelta(cell)
    if isinstance(cell, datetime.datetime) and cell.time() == datetime.time():
        return cell.date()
    if isinstance(cell, int) and abs(cell) > 1e300:
        return np.inf
    return cell


def _distinct_cells(series: pd.Series) -> tuple[Array, Array]:
    """Each row's position among the distinct cells, and those cells."""
    values = series.to_numpy()
    if values.dtype.kind in "mM":  # numpy would turn these into counts of nanoseconds
        values = pd.Series(values).astype(object).to_numpy()
    if values.dtype.kind == "f":
        which, cells = pd.factorize(values.astype(float))
        return which, as_typed(cells)
    if values.dtype.kind in "iub":
        return pd.factorize(values)
    try:
        which, cells = pd.factorize(values.astype(object))
    except TypeError:  # a list in a cell
        which, cells = pd.factorize(series.map(str, na_action="ignore").to_numpy(object))
    return which, np.fromiter(map(_simple, cells), object, len(cells))


def is_blank(cell: Any) -> bool:
    """Whether a cell is empty, or holds one of the usual marks for a missing value."""
    if isinstance(cell, str) and cell[-1:].isdigit():  # most cells, and no blank
        return False
    return bool(_BLANK.fullmatch(tidy(cell)))


@dataclass(frozen=True)
class Column:
    """Each distinct cell is read once: entry i holds cells[which[i]], or no value if which[i] is NOTHING."""

    table: Table
    name: str
    cells: Array
    which: Array
    rows: Array  # each entry's row in the file
    labels: dict[Any, str] = field(default_factory=dict)  # by code, from Stata or SPSS
    categories: list[Any] = field(default_factory=list)  # where a DataFrame declares them
    codes: Sequence[Label] | None = None  # the study's for a missing value; None if it does not speak of them
    exact: frozenset[str] = frozenset()  # the cells that are labels only as they are typed; see `as_labels`

    @classmethod
    def of(cls, table: Table, name: str, named: Sequence[Label] = (), codes: Sequence[Label] | None = None) -> "Column":
        """`named` are the study's labels for the column, which are never taken for blanks."""
        key = repr((name, named, codes))
        if key in table.parsed:
            return table.parsed[key]
        series = table.cells[name]
        which, cells = _distinct_cells(series)
        if "" in named and (which == NOTHING).any():
            which = np.where(which == NOTHING, len(cells), which)
            cells = np.append(cells.astype(object), "")
        categories = list(getattr(series.dtype, "categories", []))
        column = cls(table, name, cells, which, series.index.to_numpy(), table.labels.get(name, {}), categories, codes)
        return table.parsed.setdefault(key, column._without_blanks(named)._without_codes(codes))

    def _without_blanks(self, named: Sequence[Label]) -> "Column":
        if self.is_numeric and not self.labels:
            return self
        spared = {tidy(label) for label in named}
        texts = self.names if spared & {tidy(label) for label in self.labels.values()} else self.cells
        return self._without(np.array([is_blank(text) and tidy(text) not in spared for text in texts], bool))

    def _without_codes(self, missing: Sequence[Label] | None) -> "Column":
        if not missing:
            return self
        codes = {word_key(spelling) for code in missing for spelling in (code, str(code).removesuffix("%"))}
        if self.labels:
            codes = {key for code in missing for key in self.codebook.meanings([code])[0]}
        keys = self.keys if self.labels or self.is_numeric else map(word_key, self.cells)
        is_code = np.array([key in codes for key in keys], bool)
        if not (self.labels or self.is_numeric):  # 99,000 may be the code 99
            is_code |= np.array([bool(codes & self._values(cell)) for cell in self.cells], bool)
        return replace(
            self._without(is_code),
            labels={code: label for code, label in self.labels.items() if label_key(code) not in codes},
            categories=[category for category in self.categories if word_key(category) not in codes],
        )

    def _values(self, cell: Any) -> set[float]:
        """The numbers that a cell may stand for. Behind 99900%, a workbook holds 999."""
        text = str(cell).removesuffix("%")
        numbers = {read_number(text, self._known_mark)} if self._known_mark else set(lone_readings(text))
        return numbers if text == str(cell) else numbers | {number / PER_CENT for number in numbers}

    def _without(self, dropped: Array) -> "Column":
        if not dropped.any():
            return self
        return self._holding(np.where(self.holds(dropped), NOTHING, self.which), self.rows)

    def _holding(self, which: Array, rows: Array) -> "Column":
        used = np.bincount(which + 1, minlength=len(self.cells) + 1)[1:] > 0
        renumbered = np.append(used.cumsum() - 1, NOTHING)
        return replace(self, cells=self.cells[used], which=renumbered[which], rows=rows)

    def at(self, entries: Array) -> "Column":
        """These entries, in this order; NOTHING gives one with no value and the row number 0."""
        return self._holding(np.append(self.which, NOTHING)[entries], np.append(self.rows, 0)[entries])

    @cached_property
    def filled(self) -> Array:
        """Which entries have a value."""
        return self.which != NOTHING

    @property
    def is_numeric(self) -> bool:
        """Whether the cells are stored as numbers."""
        return self.cells.dtype.kind in "fiub"

    @property
    def role(self) -> Role:
        """The study's key for these patients."""
        return self.table.role

    @property
    def title(self) -> str:
        """As a message names the column."""
        return f"{self.role} column {brief(self.name)}" + (f" of {self.table.file}" if self.table.file else "")

    @cached_property
    def counts(self) -> Array:
        """How many entries hold each cell."""
        return np.bincount(self.which + 1, minlength=len(self.cells) + 1)[1:]

    def holds(self, chosen: Any) -> Array:
        """Which entries hold one of the chosen cells."""
        return np.concatenate([np.asarray(chosen, bool), [False]])[self.which]

    def spread(self, values: Any) -> Array:
        """One value for each distinct cell becomes one for each entry."""
        return np.concatenate([np.asarray(values, float), [np.nan]])[self.which]

    def middle_entry(self) -> int:
        """One that holds the median, with words in the alphabet's order."""
        order = np.array(sorted(range(len(self.keys)), key=lambda at: (isinstance(self.keys[at], str), self.keys[at])))
        cell = order[np.searchsorted(self.counts[order].cumsum(), self.counts.sum() / 2)]
        return int((self.which == cell).argmax())

    def listed_rows(self, entries: Array) -> str:
        """How many entries are chosen, and the first few of their rows."""
        rows = np.sort(self.rows[entries])
        more = ", ..." if len(rows) > _ROWS_SHOWN else ""
        return f"{counted(len(rows), 'row')} ({', '.join(map(str, rows[:_ROWS_SHOWN]))}{more})"

    def refuse_entries(self, bad: Array, problem: str, *, may_be_code: bool = False) -> StudyError:
        """Name the first of the `bad` entries by its row and cell, and say how to declare it if it may be a code."""
        first, *others = np.flatnonzero(bad)
        cell = self.which[first]
        more = f" (and {len(others)} more)" if others else ""
        if may_be_code:
            problem += f" If it means that there is no value, add {self.missing_key(self.cells.tolist()[cell])}."
        return StudyError(f"{self.title}, row {self.rows[first]}{more}: {brief(str(self.names[cell]))} {problem}")

    def refuse(self, bad: Any, problem: str, *, may_be_code: bool = False) -> StudyError:
        """The same, from which cells are bad."""
        return self.refuse_entries(self.holds(bad), problem, may_be_code=may_be_code)

    def missing_key(self, *codes: Any) -> str:
        """What to add to the study for these cells to be missing."""
        listed = ", ".join(brief(plain(code)) for code in codes)
        return f"`missing: {{{self.name}: [{listed}]}}` under `{self.role}`"

    def require_computed(self) -> None:
        """A spreadsheet's error is neither a missing value nor a category."""
        if self.is_numeric:
            return
        if any(formulas := [isinstance(cell, Uncomputed) for cell in self.cells]):
            raise self.refuse(formulas, "is a formula with no stored value. Open the workbook in Excel, and save it.")
        if any(errors := [isinstance(cell, str) and bool(_SHEET_ERROR.fullmatch(cell)) for cell in self.cells]):
            raise self.refuse(errors, "is a spreadsheet's error, not a value. Correct it.", may_be_code=True)

    def require_timeless(self) -> None:
        """Refuse dates and durations."""
        if not self.is_numeric and any(times := [isinstance(cell, _TIMES) for cell in self.cells]):
            raise self.refuse(
                times, "is a date or a duration, not a number. Convert it to one, in a unit such as days or minutes."
            )

    # As labels

    def as_labels(self) -> "Column":
        """With 1.1 and 1.10, or 1 and 1.000, as two labels if it holds both. 1, 01 and 1.0 stay one."""
        spellings: dict[Key, set[str]] = {}
        for key, cell in zip(self.keys, self.cells, strict=True):
            if isinstance(cell, str) and re.fullmatch(r"\d[\d.,]*([eE]\d+)?", cell):
                spellings.setdefault(key, set()).add(re.sub(r"[.,]00?$", "", cell))
        differing = (texts for texts in spellings.values() if len({text.lstrip("0") for text in texts}) > 1)
        return replace(self, exact=self.exact.union(*differing))

    def _key(self, label: Any) -> Key:
        key = str(label) if str(label) in self.exact else label_key(label)
        is_ambiguous = isinstance(key, str) and key not in self.exact and "," in key and len(lone_readings(key)) > 1
        return read_number(key, self._known_mark) if is_ambiguous and self._known_mark else key

    @cached_property
    def _known_mark(self) -> str | None:
        """The decimal mark that the study states, that the cells prove, or that goes with semicolons."""
        readable = {mark: np.isfinite(values).sum() for mark, values in self.readings.items()}
        proven = max(MARKS, key=readable.__getitem__) if len(set(readable.values())) > 1 else None
        return self.table.request.decimal or proven or ("," if self.table.separator == ";" else None)

    @cached_property
    def keys(self) -> list[Key]:
        """What makes two cells the same label."""
        return self.cells.astype(float).tolist() if self.is_numeric else list(map(self._key, self.cells))

    @cached_property
    def identities(self) -> Array:
        """Like `which`, but the same for cells that differ only in how they are written."""
        numbers: dict[Key, int] = {}
        return np.array([*(numbers.setdefault(key, len(numbers)) for key in self.keys), NOTHING])[self.which]

    @cached_property
    def codebook(self) -> Codebook:
        """The value labels, beside the codes."""
        return Codebook(self.labels, self.cells, self.title)

    @cached_property
    def names(self) -> list[Label]:
        """Each cell as a reader knows it: by its value label, if it has one."""
        return [plain(self.labels.get(cell, cell)) for cell in self.cells.tolist()]

    @property
    def has_other_numbers_as_labels(self) -> bool:
        """As a factor saved from R has: the codes 1, 2, 3 for the values 0, 5, 10."""
        labels = [word_key(label) for label in self.labels.values()]
        return all(isinstance(label, float) for label in labels) and labels != list(map(word_key, self.labels))

    def matches(self, words: Sequence[Label]) -> Array:
        """For each of the study's words, which cells it means."""
        if self.labels:
            meanings = self.codebook.meanings(words)
        else:
            self._require_plain_yes(words)
            meanings = [{self._key(word)} for word in words]
        found = [[key in meaning for key in self.keys] for meaning in meanings]
        return np.array(found, bool).reshape(len(words), len(self.cells))

    def _require_plain_yes(self, words: Sequence[Label]) -> None:
        """Yes is 1 beside a 0, but beside a 2 it could be either."""
        spoken = [word for word in words if is_yes_or_no(word)]
        if spoken and {1.0, 2.0} <= set(self.keys) and 0.0 not in self.keys and not any(map(is_yes_or_no, self.cells)):
            raise StudyError(
                f"{self.title}: {brief(spoken[0])} is ambiguous, as the column holds the codes 1 and 2, with no "
                "labels. Name the code instead."
            )

    # As numbers

    @cached_property
    def in_per_cent(self) -> bool:
        """Whether every cell ends in the sign, so that 57% can only be 57."""
        return len(self.cells) > 0 and all(isinstance(cell, str) and cell.endswith("%") for cell in self.cells)

    @cached_property
    def readings(self) -> dict[str, Array]:
        """The cells as numbers, under each decimal mark."""
        if self.is_numeric:
            return dict.fromkeys(MARKS, self.cells.astype(float))
        cells = [cell[:-1] for cell in self.cells] if self.in_per_cent else self.cells
        return {mark: as_typed(np.array([read_number(cell, mark) for cell in cells], float)) for mark in MARKS}

    @property
    def marks(self) -> set[str]:
        """The decimal marks under which every cell is a number."""
        return {mark for mark, values in self.readings.items() if np.isfinite(values).all()}

    @property
    def looks_numeric(self) -> bool:
        """Whether most of the distinct cells are numbers."""
        return max(np.isfinite(values).sum() for values in self.readings.values()) > len(self.cells) / 2

    def _is_decimal_mark(self, mark: str, marked: Array, proven: set[str]) -> bool:
        """Where every number that has this mark is like 1.234. Beside 987, that is no decimal, whatever the habit."""
        values = np.abs(self.readings[mark])
        if not marked.all() and np.median(values[~marked]) > values[marked].max():
            return False
        return (proven or {"," if self.table.separator == ";" else "."}) == {mark}

    def numbers(self, stated: str | None, proven: set[str]) -> Array:
        """Each distinct cell, given the study's decimal mark and those that the file's other columns need."""
        marks = self.marks & {stated} if stated else self.marks
        if not marks:
            self.require_timeless()
            likeliest = stated or max(MARKS, key=lambda mark: self.counts @ np.isfinite(self.readings[mark]))
            bad = ~np.isfinite(self.readings[likeliest])
            if not self.in_per_cent and all(str(cell).endswith("%") for cell in self.cells[bad]):
                raise self.refuse(bad, "is in per cent, and other cells are not. Give them all the same format.")
            raise self.refuse(bad, "is not a number like the rest. Correct it.", may_be_code=True)
        differ = self.readings["."] != self.readings[","]
        if len(marks) == 1 or not differ.any():
            return self.readings[min(marks)]
        written = "," if "," in str(self.cells[differ][0]) else "."  # 1,234 and 1.234 are numbers either way
        if self._is_decimal_mark(written, differ, proven):
            return self.readings[written]
        raise self.refuse(
            differ, f'could hold a decimal mark or a thousands mark. Set {self.role}.decimal to "." or ",".'
        )
