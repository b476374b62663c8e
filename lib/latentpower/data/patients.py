"""The cells that a study uses, with one entry for each patient, whether the tables are wide or long."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..errors import StudyError, brief, counted, nearest
from ..study.checks import refuse
from ..study.numerals import label_key, tidy
from ..study.schema import Label, Outcome, Pilot, Study
from .arms import CONTROL, Arms, doses_of, read_arms, treated_words
from .cells import NOTHING, Column
from .covariates import Covariate, with_blank_as_no
from .files import Source, baseline_of, column_of
from .headings import Kind, kind_of
from .labels import word_key
from .levels import is_flag
from .repeats import check_repeats
from .rows import Conditions, Rows, conditions_of, listed, meeting_all
from .tables import Table, find, no_such_column


class StudyColumns(NamedTuple):
    """The columns that a study uses, with an entry for each patient."""

    arms: Arms
    outcomes: list[Column]
    covariates: list[list[Covariate]]  # of each outcome, its baseline first
    strata: list[Covariate]
    unmatched: int
    account: list[str]


def _check_names(tables: list[Table], study: Study, keys: Pilot) -> None:
    role = tables[0].role
    for table in tables:
        if table.cells.empty:
            raise StudyError(f"the {role} {table.file or 'file'} has a header and no values. Each patient needs a row.")
    for name in keys.missing if isinstance(keys.missing, dict) else ():
        if not any(find(table.header, name) for table in tables):
            header = [cell for table in tables for cell in table.header]
            raise StudyError(f"{role}: missing: the {role} {no_such_column(header, name)}")
    covariates = [name for one in study.outcomes for name in (baseline_of(one)[0], *one.covariates) if name]
    for name in keys.categorical:
        if tidy(name) not in map(tidy, covariates + keys.strata):
            hint = nearest(name, covariates) if covariates else "Remove it."
            raise StudyError(f"{role}: categorical: {brief(name)} is no outcome's covariate. {hint}")
    if tidy(keys.arm) in map(tidy, keys.strata):
        raise StudyError(f"{role}: strata: {brief(keys.arm)} is the arm. Name what was known before randomisation.")


def _context(outcome: Outcome) -> str:
    return f"outcome {brief(outcome.name)}"


class _Reader:
    """Reads each column of one table once, and takes from it each patient's value."""

    def __init__(self, table: Table, keys: Pilot, outcomes: list[Outcome]) -> None:
        self.table = table
        self.keys = keys
        self.read: dict[str, Column] = {}
        self.shared = conditions_of(table, keys.where, table.role)
        self.conditions = {outcome.name: self._conditions(outcome) for outcome in outcomes}
        own_rows = [meeting_all(table, conditions.values()) for conditions in self.conditions.values()]
        if keys.id is None:
            self._require_one_row(outcomes, own_rows)
        else:
            own_rows.append(meeting_all(table, self.shared.values()))
        self.rows = Rows(table, keys.id, np.any(own_rows, axis=0))

    def _conditions(self, outcome: Outcome) -> Conditions:
        """Where both name a column, the outcome's `where` replaces the file's."""
        conditions = self.shared | conditions_of(self.table, outcome.where, _context(outcome))
        if not meeting_all(self.table, conditions.values()).any():
            where = (self.keys.where or {}) | (outcome.where or {})
            raise StudyError(
                f"{_context(outcome) if outcome.where else self.table.role}: where: no row of the {self.table.role} "
                f"meets all of {brief(where)} at once. Check each, or remove one."
            )
        return conditions

    def _require_one_row(self, outcomes: list[Outcome], own_rows: list[np.ndarray]) -> None:
        for outcome, rows in zip(outcomes, own_rows, strict=True):
            if baseline_of(outcome)[1] or not np.array_equal(rows, own_rows[0]):
                likely = [name for name in self.table.structural if kind_of(name) <= Kind.IDENTIFIER]
                raise StudyError(
                    f"{self.table.role}: id is missing. With `where`, a patient's values are on several rows: name "
                    f"the column that joins them, as in `id: {min(likely, key=kind_of, default='USUBJID')}`."
                )

    def outside_population(self, main: "_Reader") -> Iterator[str]:
        """Warnings of patients whom only this file's columns exclude, since they stay in the analysis."""
        for name in self.keys.where or {}:
            if tidy(name) in self.shared and tidy(name) not in main.shared:
                meets = self.shared[tidy(name)]
                inside, outside = (set(self.rows.patient[rows]) - {NOTHING} for rows in (meets, ~meets))
                if outside and not inside & outside:
                    yield (
                        f"`where` on {name} excludes {counted(len(outside), 'patient')} in {self.table.file}, but the "
                        f"{self.table.role}'s own file has no such column, so they are analysed as lacking the "
                        "outcome. If they are outside the population, add the column to that file."
                    )

    def _missing_codes(self, name: str) -> list[Label] | None:
        if not isinstance(self.keys.missing, dict):
            return self.keys.missing
        header = self.table.header
        lists = [codes for key, codes in self.keys.missing.items() if find(header, key) == find(header, name)]
        return [code for codes in lists for code in codes] if lists else None

    def column(self, name: str, named: Sequence[Label] = ()) -> Column:
        """By row. `named` are the study's labels for its values."""
        codes = self._missing_codes(name)
        for code in codes or []:
            if word_key(code) in map(word_key, named):
                raise StudyError(
                    f"{self.table.role}: missing: {brief(code)} is also a value that the study names in column "
                    f"{brief(name)}. Keep one, or give the codes by column, as in `missing: {{COLUMN: [{code}]}}`."
                )
        self.read[name] = Column.of(self.table, name, named, codes)
        return self.read[name]

    def outcome(self, outcome: Outcome) -> Column:
        named = [] if outcome.type == "continuous" else outcome.levels or listed(outcome.responder)
        column = self.column(column_of(outcome), named)
        return self.rows.outcome(column, self.conditions[outcome.name], _context(outcome))

    def _with_na_settled(self, name: str) -> Column:
        """Among words, NA may be North America. An empty list of codes for the column says that it is a category."""
        column = self.column(name)
        if column.is_numeric or column.codes or not all(isinstance(label_key(cell), str) for cell in column.cells):
            return column
        kept = Column.of(self.table, name, ["NA"])
        if column.codes is not None and isinstance(self.keys.missing, dict):
            return kept
        may_be_one = kind_of(name) == Kind.SITE or all(
            len(cell) > 1 and cell.isupper() for cell in map(str, kept.cells)
        )
        if may_be_one and "NA" in kept.names:
            self.table.notes.append(
                f"The {column.title} holds NA in {kept.listed_rows(kept.filled & ~column.filled)}, which is read as "
                f"missing. If it is a category, add {column.missing_key()}; if not, list NA there."
            )
        return column

    def covariate(self, name: str, context: str, conditions: Conditions, fixed: Conditions) -> Column:
        """One that is Y or blank has the values Y and No."""
        column = self.rows.covariate(self._with_na_settled(name), conditions, fixed, context)
        if not is_flag(replace(column, rows=np.ones_like(column.rows))):
            return column
        self.table.notes.append(
            f"The {column.title} holds only {column.names[0]} and blanks, and a blank is read as no."
        )
        return with_blank_as_no(column)

    def baseline(self, outcome: Outcome) -> Column:
        name, where = baseline_of(outcome)
        context = f"{_context(outcome)}: baseline"
        conditions = self.conditions.get(outcome.name, self.shared)
        if name == column_of(outcome) and not where:
            raise refuse(
                outcome,
                f"baseline: {brief(name)} is the outcome's own column. Name another, or say which row holds the "
                f"baseline, as in `baseline: {{column: {name}, where: {{VISIT: Baseline}}}}`.",
            )
        fixed = conditions_of(self.table, where, context)
        if name == column_of(outcome) or tidy(name) == "base":  # another parameter's value is never its baseline
            fixed = {key: rows for key, rows in conditions.items() if kind_of(key) == Kind.PARAMETER} | fixed
        if where and not meeting_all(self.table, fixed.values()).any():
            raise refuse(outcome, f"baseline: where: none of its rows meets all of {brief(where)}. Check each.")
        return self.covariate(name, context, conditions, fixed)


def _covariates(outcome: Outcome, own: _Reader, main: _Reader) -> list[Covariate]:
    """Of two files that have it, a baseline comes from the outcome's, and any other covariate from the study's."""
    found = []
    if outcome.baseline is not None:
        reader = own if baseline_of(outcome)[0] in own.table.cells else main
        found.append(Covariate(outcome.adjusted_for[0], reader.baseline(outcome), is_baseline=True))
    for name in outcome.adjusted_for[len(found) :]:
        if tidy(name) not in map(tidy, main.keys.strata):  # the strata already adjust for their columns
            is_own = name in own.table.cells and (name not in main.table.cells or tidy(name).startswith("base"))
            reader = own if is_own else main
            conditions = reader.conditions.get(outcome.name, reader.shared)
            found.append(Covariate(name, reader.covariate(name, f"{_context(outcome)}: covariates", conditions, {})))
    return found


def read_patients(source: Source, own_files: dict[str, Source], study: Study) -> StudyColumns:
    """The patients are those of the study's own file, in its order."""
    table = source.table
    keys: Pilot = getattr(study, table.role)
    _check_names([table, *(own.table for own in own_files.values())], study, keys)
    main = _Reader(table, keys, [outcome for outcome in study.outcomes if not outcome.file])
    account = [f"The patients are in the {table.part}."] if table.part else []
    outcomes = []
    covariates = []
    for outcome in study.outcomes:
        reader = main
        if outcome.file:
            reader = _Reader(own_files[outcome.name].table, keys, [outcome])
            part = reader.table.part and f"the {reader.table.part} of "
            account.append(f"{outcome.name} is in {part}{reader.table.file}, joined by {keys.id}.")
            if one_sided := reader.rows.join_to(main.rows):
                account.append(one_sided)
                table.notes.append(f"{one_sided} Check that the files are of the same patients.")
            table.notes += reader.outside_population(main)
        outcomes.append(reader.outcome(outcome))
        covariates.append(_covariates(outcome, reader, main))
    strata = [Covariate(name, main.covariate(name, f"{table.role}: strata", main.shared, {})) for name in keys.strata]
    values = list(main.read.values())
    doses = doses_of(study, table.role)
    arm = main.column(keys.arm, [*treated_words(keys, doses), *listed(keys.control)]) if keys.arm else None
    if keys.id is None:
        table.notes += check_repeats(table, main.rows.selected, arm, values, lenient=source.path is None)
    arms = read_arms(main.rows.arm(arm), keys, doses) if arm else Arms(np.full(main.rows.count, CONTROL))
    return StudyColumns(arms, outcomes, covariates, strata, main.rows.unmatched, account)
