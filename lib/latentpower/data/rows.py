"""From a table's rows to its patients: which rows `where` selects, and how `id` joins them."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..core.model.normal import Array
from ..errors import StudyError, brief, counted, nearest
from ..study.numerals import label_key, tidy
from ..study.schema import Label, Where
from .cells import NOTHING, Column
from .headings import Kind, kind_of
from .labels import plain
from .repeats import Resolution, id_texts, patient_numbers, resolve
from .tables import Table

_FEW = 0.05  # the share of patients up to which two values are a slip, not a covariate that varies

Conditions = dict[str, Array]  # for each column of a `where`, by its tidy name, the rows that meet it


def listed(value: Label | list[Label] | None) -> list[Label]:
    """A key that takes one value or several, as a list."""
    if value is None:
        return []
    return value if isinstance(value, list) else [value]


def _meeting(table: Table, name: str, values: Sequence[Label], context: str) -> Array:
    words = [value for value in values if tidy(value)]
    column = Column.of(table, name, named=words).as_labels()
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
    """Of the columns that the table has. `context` says in a message whose `where` it is."""
    given = (where or {}).items()
    return {tidy(name): _meeting(table, name, listed(values), context) for name, values in given if name in table.cells}


def meeting_all(table: Table, conditions: Iterable[Array]) -> Array:
    """Which rows meet every one of the conditions."""
    return np.all([np.ones(len(table.cells), bool), *conditions], axis=0)


class _Join(NamedTuple):
    """One value of a column for each patient, from some of the rows."""

    first: Array  # each patient's first row with a value, or NOTHING
    repeats: Array  # the later rows with a value
    clashes: Array  # those of them that hold another value


def _in_both(first: Column, second: Column) -> Array:
    """For each distinct id of the second column, a row of the first that has it. 007 is 7 if no file has both."""
    texts = [id_texts(first), id_texts(second)]
    keys: list[list] = [list(map(label_key, some)) for some in texts]
    if any(len(set(some)) != len(set(typed)) for some, typed in zip(keys, texts, strict=True)):
        keys = texts
    row_of = {keys[0][cell]: row for row, cell in enumerate(first.which.tolist()) if cell != NOTHING}
    return np.array([row_of.get(key, NOTHING) for key in keys[1]], int)


class Rows:
    """Whose each row of a table is. The patients are those with a selected row; with no id, each row is one."""

    def __init__(self, table: Table, name: str | None, selected: Array) -> None:
        self.table = table
        self.selected = selected
        numbers = np.arange(len(selected))
        self.ids = Column.of(table, name) if name else Column(table, "", numbers, numbers, numbers)
        self.ids.require_computed()
        everyone = patient_numbers(self.ids)
        is_present = np.bincount(everyone[selected & self.ids.filled], minlength=everyone.max(initial=0) + 1) > 0
        self.patient = np.append(np.where(is_present, is_present.cumsum() - 1, NOTHING), NOTHING)[everyone]  # by row
        self.count = int(is_present.sum())
        self.unmatched = int((~is_present).sum()) if name else 0

    def join_to(self, other: "Rows") -> str:
        """Take the other table's patients for this one's, and say how many are in only one of the two."""
        rows = _in_both(other.ids, self.ids)
        if (rows == NOTHING).all():
            raise StudyError(
                f"{self.ids.title} has none of the {self.table.role}'s patients: its ids are like "
                f"{brief(self.ids.names[:2])}, and theirs like {brief(other.ids.names[:2])}. Name an `id` that both "
                "files share."
            )
        strangers = len(np.unique(patient_numbers(self.ids)[self.ids.holds(rows == NOTHING)]))
        self.patient = np.append(np.append(other.patient, NOTHING)[rows], NOTHING)[self.ids.which]
        self.count = other.count
        absent = self.count - len(np.unique(self.patient[self.patient != NOTHING]))
        if not (absent or strangers):
            return ""
        return (
            f"{self.table.file} has no row for {absent:,} of the {self.table.role}'s {self.count:,} patients, whose "
            f"values are missing, and has {counted(strangers, 'patient')} whom the {self.table.role} lacks, who are "
            "not used."
        )

    def _join(self, column: Column, chosen: Array) -> _Join:
        rows = np.flatnonzero(chosen & column.filled & (self.patient != NOTHING))
        first = np.full(self.count, NOTHING)
        patients, earliest = np.unique(self.patient[rows], return_index=True)
        first[patients] = rows[earliest]
        repeats = np.delete(rows, earliest)
        clashes = repeats[column.which[repeats] != column.which[first[self.patient[repeats]]]]
        if len(clashes):
            clashes = clashes[column.identities[clashes] != column.identities[first[self.patient[clashes]]]]
        return _Join(first, repeats, clashes)

    def _patients_of(self, rows: Array) -> str:
        return counted(len(np.unique(self.patient[rows])), "patient")

    def _describe(self, column: Column, join: _Join) -> str:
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

    def outcome(self, column: Column, conditions: Conditions, context: str) -> Column:
        """Each patient's one value among the rows that meet the conditions."""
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
            self.table.notes.append(
                f"The {column.title} is repeated, with the same value, for {self._patients_of(join.repeats)}. Rows "
                f"with the same {self.ids.name} are joined, so each patient counts once."
            )
        found = column.at(join.first)
        with_a_row = chosen & (self.patient != NOTHING)
        blank = with_a_row & (join.first[self.patient] == NOTHING) if self.count else with_a_row
        found.rows[self.patient[blank]] = column.rows[blank]  # a blank cell has a row, unlike an absent visit
        return found

    def covariate(self, column: Column, conditions: Conditions, fixed: Conditions, context: str) -> Column:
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
                self.table.notes.append(
                    f"The {self._describe(column, wider)}. The value on the rows of `where` is used."
                )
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
            self.table.notes.append(f"The {self._describe(column, anywhere)}. The arm on the rows of `where` is used.")
        return column.at(np.where(own.first == NOTHING, anywhere.first, own.first))
