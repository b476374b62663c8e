"""What a pilot's cells mean: numbers in either decimal convention, labels, and the marks for missing."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..core.normal import Array
from ..errors import StudyError, nearest
from .schema import Label, brief, label_key, tidy
from .tables import Table

_MISSING = re.compile(r"|na|n/a|n\.a\.|#n/a|#null!|nan|<na>|nat|null|\\n|\.[a-z_]?")
_NUMBER = r"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[-+]?\d+)?"
_CONVENTIONS = {mark: re.compile(_NUMBER.format(mark=mark, group=group)) for mark, group in (".,", ",.")}


def _number(cell: Any, mark: str) -> float:
    """NaN if the cell is no number under this decimal mark."""
    if isinstance(cell, int | float | np.number):
        return float(cell)
    text = tidy(cell).replace("\u2212", "-")
    if not _CONVENTIONS[mark].fullmatch(text):
        return np.nan
    return float(re.sub(f"[^-+e0-9{mark}]", "", text).replace(",", "."))


@dataclass(frozen=True)
class Column:
    """Each distinct cell is read once: row i holds cells[which[i]], or nothing if which[i] is -1."""

    name: str
    cells: Array
    which: Array
    rows: Sequence[Any]
    order: list[Any]  # the categories, where the file or the DataFrame declares them

    @classmethod
    def of(cls, table: Table, name: str, kept: Array | None = None, named: Sequence[Label] = ()) -> "Column":
        """The `kept` rows of a column. `named` are the labels that the study uses for it, which are never missing."""
        series, labels = table.columns[name], table.labels.get(name, {})
        order = list(series.cat.categories) if isinstance(series.dtype, pd.CategoricalDtype) else []
        which, cells = pd.factorize(series.to_numpy())
        keys = {label_key(label) for label in named}
        if labels and not (keys and keys <= {label_key(code) for code in labels}):
            spoken = keys & {label_key(text) for text in labels.values()}
            order = [labels[code] if spoken else code for code in sorted(labels)]
            cells = np.array([labels.get(cell, cell) for cell in cells], object) if spoken else cells
        blank = np.zeros(len(cells), bool)
        if cells.dtype.kind not in "fiub":
            blank[:] = [bool(_MISSING.fullmatch(tidy(cell))) and label_key(cell) not in keys for cell in cells]
        which = np.where(np.append(blank, True)[which] | (False if kept is None else ~kept), -1, which)
        used = np.bincount(which + 1, minlength=len(cells) + 1)[1:] > 0
        return cls(name, cells[used], np.append(used.cumsum() - 1, -1)[which], table.rows, order)

    def refuse(self, bad: Array, problem: str) -> StudyError:
        """Name the first row whose cell is among the `bad` ones."""
        rows = np.flatnonzero(np.append(bad, False)[self.which])
        more = f" (and {len(rows) - 1} more)" if len(rows) > 1 else ""
        cell = str(self.cells[self.which[rows[0]]]).strip()
        return StudyError(f"pilot column {brief(self.name)}, row {self.rows[rows[0]]}{more}: {brief(cell)} {problem}")

    def spread(self, values: Any) -> Array:
        """One value for each distinct cell becomes one for each row."""
        return np.append(np.asarray(values, float), np.nan)[self.which]

    @cached_property
    def readings(self) -> dict[str, Array]:
        if self.cells.dtype.kind in "fiub":
            return dict.fromkeys(".,", self.cells.astype(float))
        return {mark: np.array([_number(cell, mark) for cell in self.cells], float) for mark in ".,"}

    @property
    def marks(self) -> set[str]:
        """The decimal marks under which every cell is a number."""
        return {mark for mark, values in self.readings.items() if np.isfinite(values).all()}

    @property
    def looks_numeric(self) -> bool:
        return max(np.isfinite(values).sum() for values in self.readings.values()) > len(self.cells) / 2

    def numbers(self, stated: str | None, elsewhere: set[str], separator: str) -> Array:
        """`elsewhere` holds the decimal marks that the file's other columns prove."""
        marks = self.marks & {stated} if stated else self.marks
        if not marks:
            mark = stated or max(".,", key=lambda m: np.isfinite(self.spread(self.readings[m])).sum())
            raise self.refuse(
                ~np.isfinite(self.readings[mark]), "is not a number like the rest. Correct it, or leave it blank."
            )
        differ = self.readings["."] != self.readings[","]
        if len(marks) == 2 and differ.any():  # 1,234 and 1.234 are numbers either way
            written = "," if "," in str(self.cells[differ][0]) else "."
            usual = written == "." or separator == ";"
            if elsewhere != {written} and (elsewhere or not usual):
                raise self.refuse(
                    differ, 'could hold a decimal mark or a thousands mark. Set pilot.decimal to "." or ",".'
                )
            marks = {written}
        return self.spread(self.readings[min(marks)])

    @cached_property
    def keys(self) -> list[str | float]:
        return [label_key(cell) for cell in self.cells]

    def codes(self, levels: Sequence[Label]) -> Array:
        """Each row's position among the levels."""
        position = {label_key(level): at for at, level in enumerate(levels)}
        if (unknown := np.array([key not in position for key in self.keys], bool)).any():
            hint = nearest(self.cells[unknown][0], levels)
            raise self.refuse(unknown, f"is not one of the levels. {hint} Correct it, or add it to `levels`.")
        return self.spread([position[key] for key in self.keys])
