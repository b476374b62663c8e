"""From a table's rows to its patients: which rows `where` selects, and how `id` joins them."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..core.model.normal import Array
from ..errors import StudyError, brief, counted, nearest
from ..study.schema import Label, Where, tidy
from .cells import NOTHING, Column
from .headings import Kind, kind_of
from .labels import plain
from .repeats import Resolution, patient_numbers, resolve
from .tables import Table

_FEW = 0.05  # the share of patients up to which two values are a slip, not a covariate that varies

Conditions = dict[str, Array]  # for each column of a `where`, by its tidy name, the rows that meet it


def listed(value: Label | list[Label] | None) -> list[Label]:
    if value is None:
        return []
    return value if isinstance(value, list) else [value]


def _meeting(table: Table, name: str, values: Sequence[Label], context: str) -> Array:
    words = [value for value in values if tidy(value)]
    column = Column.of(table, name, named=words)
    column.require_computed()
    matches = column.matches(words)
    for word, cells in zip(words, matches, strict=True):
        if not cells.any():
            hint = nearest(word, column.names) if len(column.cells) else "The column is empty."
            raise StudyError(f"{context}: where: no row of {column.title} holds {brief(word)}. {hint}")
    rows = column.holds(matches.any(axis=0))
    if len(words) < len(values):
        rows |= ~column.filled
    return rows


def conditions_of(table: Table, where: Where | None, context: str) -> Conditions:
    """`context` says in a message whose `where` it is."""
    return {tidy(name): _meeting(table, name, listed(values), context) for name, values in (where or {}).items()}


def meeting_all(table: Table, conditions: Iterable[Array]) -> Array:
    rows = np.ones(len(table.rows), bool)
    for condition in conditions:
        rows &= condition
    return rows


class Join(NamedTuple):
    """One value of a column for each patient, from some of the rows."""

    first: Array  # each patient's first row with a value, or NOTHING
    repeats: Array  # the later rows with a value
    clashes: Array  # those of them that hold another value


class Rows:
    """Each selected row is a patient."""

    unmatched = 0

    def __init__(self, selected: Array) -> None:
        self.entries = np.flatnonzero(selected)
        self.count = len(self.entries)
        self.notes: list[str] = []

    def measured(self, column: Column, conditions: Conditions, context: str) -> Column:
        return column if self.count == len(column.which) else column.at(self.entries)

    def standing(self, column: Column, conditions: Conditions, fixed: Conditions, context: str) -> Column:
        return self.measured(column, conditions, context)

    def arm(self, column: Column) -> Column:
        return self.measured(column, {}, column.role)


class JoinedRows:
    """A patient has any number of rows, which share an id. The patients are those with a selected row."""

    def __init__(self, table: Table, name: str, selected: Array) -> None:
        self.table = table
        self.selected = selected
        self.ids = Column.of(table, name)
        self.ids.require_computed()
        everyone = patient_numbers(self.ids)
        present = np.unique(everyone[selected & self.ids.filled])
        position = np.full(everyone.max(initial=NOTHING) + 2, NOTHING)
        position[present] = np.arange(len(present))
        self.patient = position[everyone]  # of each row
        self.count = len(present)
        self.unmatched = len(position) - 1 - self.count
        self.notes: list[str] = []

    def _join(self, column: Column, chosen: Array) -> Join:
        rows = np.flatnonzero(chosen & column.filled & (self.patient != NOTHING))
        first = np.full(self.count, NOTHING)
        patients, earliest = np.unique(self.patient[rows], return_index=True)
        first[patients] = rows[earliest]
        repeats = np.delete(rows, earliest)
        clashes = repeats[column.which[repeats] != column.which[first[self.patient[repeats]]]]
        if len(clashes):
            clashes = clashes[column.identities[clashes] != column.identities[first[self.patient[clashes]]]]
        return Join(first, repeats, clashes)

    def _patients_of(self, rows: Array) -> str:
        return counted(len(np.unique(self.patient[rows])), "patient")

    def _describe(self, column: Column, join: Join) -> str:
        later = join.clashes[0]
        earlier = join.first[self.patient[later]]
        who = plain(self.ids.cells.tolist()[self.ids.which[later]])
        values = " and ".join(
            f"{brief(column.names[column.which[row]])} on row {column.rows[row]}" for row in (earlier, later)
        )
        return (
            f"{column.title} has more than one value for {self._patients_of(join.clashes)}: "
            f"{self.ids.name} {brief(who)} has {values}"
        )

    def _resolution(self, chosen: Array) -> Resolution:
        return resolve(self.table, np.where(chosen, self.patient, NOTHING))

    def _where_hint(self, chosen: Array) -> str:
        return self._resolution(chosen).where or "where: {COLUMN: VALUE}"

    def measured(self, column: Column, conditions: Conditions, context: str) -> Column:
        """An outcome: each patient's one value among the rows that meet the conditions."""
        chosen = meeting_all(self.table, conditions.values())
        if (nameless := chosen & column.filled & ~self.ids.filled).any():
            raise column.refuse_entries(nameless, f"has no {self.ids.name}. Say whose it is, or remove the row.")
        join = self._join(column, chosen)
        if len(join.clashes):
            raise StudyError(
                f"{context}: {self._describe(column, join)}. Choose one row for each patient, with a key such as "
                f"`{self._where_hint(chosen & column.filled)}`, or correct the rows."
            )
        if len(join.repeats) and not self._resolution(chosen).where:
            self.notes.append(
                f"The {column.title} is repeated, with the same value, for {self._patients_of(join.repeats)}. Rows "
                f"with the same {self.ids.name} are joined, so each patient counts once."
            )
        found = column.at(join.first)
        with_a_row = chosen & (self.patient != NOTHING)
        blank = with_a_row & (join.first[self.patient] == NOTHING) if self.count else with_a_row
        found.rows[self.patient[blank]] = column.rows[blank]  # a blank cell has a row, unlike an absent visit
        return found

    def standing(self, column: Column, conditions: Conditions, fixed: Conditions, context: str) -> Column:
        """A covariate or baseline, which may stand on any of a patient's rows that meet the `fixed` conditions.

        Each other condition is kept only if the column would otherwise have two values for a patient. So ADaM's BASE
        comes from any visit of the outcome's own parameter, and AGE from any row at all.
        """
        kept = dict(fixed)
        for name, condition in reversed(conditions.items()):
            narrower = meeting_all(self.table, [*kept.values(), condition])
            if name not in kept and (narrower & column.filled).any():
                kept[name] = condition
        chosen = meeting_all(self.table, kept.values())
        join = self._join(column, chosen)
        if len(join.clashes):
            raise StudyError(
                f"{context}: {self._describe(column, join)}. Correct the rows or, for a baseline, choose its row, as "
                f"in `baseline: {{column: {column.name}, {self._where_hint(chosen & column.filled)}}}`."
            )
        for name in sorted(kept.keys() - fixed.keys(), key=lambda name: (kind_of(name) == Kind.PARAMETER, name)):
            others = {other: condition for other, condition in kept.items() if other != name}
            wider = self._join(column, meeting_all(self.table, others.values()))
            if not len(wider.clashes):
                kept = others
                join = wider
            elif len(np.unique(self.patient[wider.clashes])) <= _FEW * self.count and not fixed:
                self.notes.append(f"The {self._describe(column, wider)}. The value on the rows of `where` is used.")
        return column.at(join.first)

    def arm(self, column: Column) -> Column:
        """From the selected rows if they have it, as a patient may cross over later; or else from any row."""
        own = self._join(column, self.selected)
        anywhere = self._join(column, np.ones(len(self.patient), bool))
        undecided = anywhere.clashes[own.first[self.patient[anywhere.clashes]] == NOTHING]
        for join in (own, anywhere._replace(clashes=undecided)):
            if len(join.clashes):
                raise StudyError(
                    f"{self._describe(column, join)}. A patient has one arm: correct the rows, choose one period with "
                    "`where`, or name as `id` a column that no two patients share."
                )
        if len(anywhere.clashes):
            self.notes.append(f"The {self._describe(column, anywhere)}. The arm on the rows of `where` is used.")
        return column.at(np.where(own.first == NOTHING, anywhere.first, own.first))
