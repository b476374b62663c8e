"""Whether rows are patients, where the study names no `id`."""

from itertools import chain
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..core.model.normal import Array
from ..errors import StudyError, brief, counted
from ..study.numerals import tidy
from .cells import NOTHING, Column
from .headings import Kind, kind_of
from .labels import plain
from .tables import Table

_FEWEST_PATIENTS = 5  # a column with fewer values is a grouping, whatever its name
_FEWEST_UNNAMED = 15  # the same, for a column whose name says nothing
_ARMS_AGREE = 0.9  # the share of repeated ids that stay in one arm, above which they are the same patients
_VISITS_PER_ROW = 4  # a column with more values, for each row of a patient, is a measured time and not a visit
_FEWEST_COPIES = 3
_BEYOND_CHANCE = 30  # times the identical pairs that independent columns would give; correlated ones give more
_SHARE_OF_TIES = 0.15  # of those in the finest column, which the copies must account for
_FEWEST_MULTIPLES = 20  # distinct rows, for it to be no chance that each appears an even number of times, say
_FEW_NAMELESS = 0.3  # the share of the rows
_OCCASIONS = (Kind.PARAMETER, Kind.OCCASION, Kind.RECORD_FLAG, Kind.DERIVATION)


def id_texts(ids: Column) -> list[str]:
    """Each distinct cell of a column of ids, as it is compared. Ids are text: 1.1 is not 1.10."""
    return [tidy(plain(cell)) for cell in ids.cells.tolist()]


def patient_numbers(ids: Column) -> Array:
    """Each row's patient, numbered in the order of the file."""
    if ids.is_numeric:
        return ids.which
    numbers, _ = pd.factorize(np.array(id_texts(ids), object))
    return np.append(numbers, NOTHING)[ids.which]


def _crossed(groups: Array, other: Array) -> Array:
    """The groups, split by another column's cells."""
    pairs = groups * (other.max(initial=0) + 2) + other + 1
    return np.where(groups == NOTHING, NOTHING, pd.factorize(pairs)[0])


def _sizes(groups: Array) -> Array:
    sizes = np.bincount(groups[groups != NOTHING])
    return sizes[sizes > 0]


def _surplus(groups: Array) -> int:
    """The rows beyond each group's first."""
    sizes = _sizes(groups)
    return int(sizes.sum()) - len(sizes)


class Resolution(NamedTuple):
    """How far `where` can tell a patient's rows apart."""

    where: str | None  # one that leaves fewer rows for each patient
    complete: bool  # whether it leaves one


def _occasions(table: Table) -> list[str]:
    """The columns named like parameters, visits and flags: one of each kind first, as ADaM has several that agree."""
    by_kind = [[name for name in table.structural if kind_of(name) == kind] for kind in _OCCASIONS]
    return [names[0] for names in by_kind if names] + [name for names in by_kind for name in names[1:]]


def resolve(table: Table, patients: Array) -> Resolution:
    """What tells a patient's rows apart."""
    conditions = []
    most_visits = _VISITS_PER_ROW * _sizes(patients).max(initial=0)
    for name in _occasions(table):
        column = Column.of(table, name)
        split = _crossed(patients, column.which)
        if len(column.cells) <= most_visits and _surplus(split) < _surplus(patients):
            counts = np.bincount(column.which[patients != NOTHING] + 1)[1:]
            last_common = np.flatnonzero(counts >= counts.max() / 2)[-1]
            value = "" if kind_of(name) == Kind.DERIVATION else column.names[last_common]
            conditions.append(f"{name}: {brief(value)}")
            patients = split
    where = f"where: {{{', '.join(conditions)}}}" if conditions else None
    return Resolution(where, not _surplus(patients))


class _Repeat(NamedTuple):
    """A column whose values recur as a patient's id would."""

    ids: Column
    patients: Array  # of each row that is used
    certain: bool

    def describe(self, table: Table) -> str:
        sizes = np.bincount(self.patients + 1)
        sizes[0] = 0
        repeated = np.flatnonzero(sizes[self.patients + 1] > 1)
        first, second = np.flatnonzero(self.patients == self.patients[repeated[0]])[:2]
        example = brief(self.ids.names[self.ids.which[first]])
        found = (
            f"{self.ids.title} repeats: {sizes.sum():,} rows hold {counted(len(_sizes(self.patients)), 'patient')} "
            f"({example} is on rows {self.ids.rows[first]} and {self.ids.rows[second]})"
        )
        keys = f"Under `{table.role}`, add `id: {self.ids.name}`"
        if where := resolve(table, self.patients).where:
            return f"{found}. {keys} and choose the rows to use, as in `{where}`."
        return (
            f"{found}. {keys}, which counts duplicated rows once, and a `where` if they are different visits. If "
            "they are different patients, name as `id` a column that tells them apart."
        )


def _has_arms(arm: Array) -> bool:
    return bool(arm.max(initial=0) > 0)


def _arms_agree(patients: Array, arm: Array) -> float:
    """The share of the repeated patients whose rows name no more than one arm."""
    armed = np.where(arm == NOTHING, NOTHING, patients)
    clashes = _surplus(armed) - _surplus(_crossed(armed, arm))
    return 1 - clashes / np.count_nonzero(_sizes(patients) > 1)


def _within_sites(table: Table, patients: Array) -> Array:
    """Each site may number its patients from 1."""
    for name in table.cells:
        if kind_of(name) == Kind.SITE and _surplus(patients):
            site = Column.of(table, name)
            if site.filled[patients != NOTHING].all():
                patients = _crossed(patients, site.which)
    return patients


def _named_repeat(table: Table, used: Array, arm: Array) -> _Repeat | None:
    """The surest column that is named like an id decides; but a plain `id` may only number the rows."""
    for name in sorted((name for name in table.structural if kind_of(name) <= Kind.IDENTIFIER), key=kind_of):
        ids = Column.of(table, name)
        patients = np.where(used, patient_numbers(ids), NOTHING)
        if len(_sizes(patients)) < _FEWEST_PATIENTS:
            continue
        patients = _within_sites(table, patients)
        if not _surplus(patients):
            if kind_of(name) < Kind.IDENTIFIER or not _has_arms(arm):
                return None
        elif _arms_agree(patients, arm) >= _ARMS_AGREE or resolve(table, patients).complete:
            return _Repeat(ids, patients, certain=True)
        elif not _surplus(_crossed(patients, arm)):  # a cross-over, or each arm numbers its patients from 1
            return _Repeat(ids, patients, certain=False)
    return None


def _unnamed_repeat(table: Table, used: Array, arm: Array) -> _Repeat | None:
    """A leading column, most of whose many values recur and stay in one arm, as no measurement's would."""
    for name in table.structural:
        if kind_of(name) != Kind.OTHER or not _has_arms(arm):
            continue
        ids = Column.of(table, name)
        patients = np.where(used, ids.which, NOTHING)
        sizes = _sizes(patients)
        recurring = np.count_nonzero(sizes > 1)
        if recurring >= max(_FEWEST_UNNAMED, len(sizes) / 2) and _arms_agree(patients, arm) == 1:
            return _Repeat(ids, patients, certain=resolve(table, patients).complete)
    return None


def _copies(table: Table, used: Array, columns: list[Column]) -> list[str]:
    """Rows that are the same in every column read, more often than the columns' own ties explain."""
    if any(len(column.cells) == len(used) for column in columns):
        return []
    rows = np.where(used, 0, NOTHING)
    finest_first = sorted(columns, key=lambda column: -len(column.cells))
    for column in chain(finest_first, (Column.of(table, name) for name in table.structural)):
        rows = _crossed(rows, column.which)
        if _surplus(rows) < _FEWEST_COPIES:
            return []
    sizes = _sizes(rows)
    complete = used & np.all([column.filled for column in columns], axis=0)
    copied = np.count_nonzero(_sizes(np.where(complete, rows, NOTHING)) > 1)
    if copied < _FEWEST_COPIES:
        return []
    pairs = complete.sum() * (complete.sum() - 1) / 2
    expected = pairs
    for column in columns:
        ties = _sizes(column.which[complete])
        expected *= (ties * (ties - 1) / 2).sum() / pairs
    all_multiplied = len(sizes) >= _FEWEST_MULTIPLES and np.gcd.reduce(sizes) > 1
    explains_ties = _surplus(rows) >= _SHARE_OF_TIES * _surplus(np.where(used, finest_first[0].which, NOTHING))
    improbable = copied >= _FEWEST_COPIES + _BEYOND_CHANCE * expected and explains_ties
    if not (improbable or all_multiplied):
        return []
    return [
        f"{_surplus(rows):,} of the {table.role}'s {used.sum():,} rows repeat an earlier row, and each counts as "
        "another patient. Remove any duplicates, or name the patients' column as `id`."
    ]


def _without_id(table: Table, used: Array) -> list[str]:
    """A few rows that lack the id which every other has are seldom patients."""
    names = [name for name in table.structural if kind_of(name) <= Kind.IDENTIFIER]
    ids = [Column.of(table, name) for name in names]
    nameless = used & ~np.any([column.filled for column in ids], axis=0)
    if not 0 < nameless.sum() <= _FEW_NAMELESS * used.sum():
        return []
    return [
        f"The {ids[0].title} is blank in {ids[0].listed_rows(nameless)}, and each counts as a patient. Delete any "
        "that is a summary or a note, and give the others their id."
    ]


def check_repeats(
    table: Table, selected: Array, arm: Column | None, values: list[Column], *, lenient: bool
) -> list[str]:
    """Refuse patients who have several rows or, if `lenient` or in doubt, return a warning.

    `values` are the outcomes and covariates. A DataFrame is treated leniently, as people resample on purpose.
    """
    columns = list({column.name: column for column in ([arm, *values] if arm else values)}.values())
    used = selected & np.any([column.filled for column in columns], axis=0)
    arms = arm.identities if arm else np.zeros(len(used), int)
    repeat = _named_repeat(table, used, arms) or _unnamed_repeat(table, used, arms)
    if repeat is None:
        return _copies(table, used, columns) + _without_id(table, used & (arms != NOTHING))
    if repeat.certain and not lenient:
        raise StudyError(repeat.describe(table))
    return [f"Each row counts as a patient, but the {repeat.describe(table)}"]
