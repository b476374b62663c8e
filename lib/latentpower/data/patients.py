"""The cells that a study uses, with one entry for each patient, whether the table is wide or long."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..core.model.normal import Array
from ..errors import StudyError, brief, nearest
from ..study.checks import refuse
from ..study.schema import Baseline, Label, Outcome, Pilot, Study, Where, tidy
from .arms import CONTROL, Arms, read_arms, treated_words
from .cells import Column
from .covariates import Covariate
from .headings import Kind, kind_of
from .labels import word_key
from .repeats import check_repeats
from .rows import Conditions, JoinedRows, Rows, conditions_of, listed, meeting_all
from .tables import Request, Role, Table, find, no_such_column


@dataclass(frozen=True)
class StudyColumns:
    """The columns that a study uses, with an entry for each patient."""

    arms: Arms
    outcomes: list[Column]
    covariates: list[list[Covariate]]  # of each outcome, its baseline first
    unmatched: int
    notes: list[str]


def _column_of(outcome: Outcome) -> str:
    return outcome.column or outcome.name


def _baseline_of(outcome: Outcome) -> Baseline | None:
    """In full, however the study gives it."""
    if isinstance(outcome.baseline, Baseline):
        return Baseline(column=outcome.baseline.column or _column_of(outcome), where=outcome.baseline.where)
    return None if outcome.baseline is None else Baseline(column=outcome.baseline)


def _doses(study: Study, role: Role) -> list[str]:
    return list(study.doses or {}) if role == "data" else []


def request_of(study: Study, source: Pilot, role: Role) -> Request:
    """The columns that the study uses, and its labels for their values."""
    names = [source.arm]
    wheres: list[Where | None] = [source.where]
    words = [*treated_words(source, _doses(study, role)), *listed(source.control)]
    for outcome in study.outcomes:
        names.append(_column_of(outcome))
        wheres.append(outcome.where)
        if baseline := _baseline_of(outcome):
            names.append(baseline.column)
            wheres.append(baseline.where)
        names += outcome.covariates
        words += [*listed(outcome.levels), *listed(outcome.responder)]
    selectors: list[str] = []
    for where in filter(None, wheres):
        selectors += where
        words += [word for values in where.values() for word in listed(values)]
    for codes in source.missing.values() if isinstance(source.missing, dict) else [source.missing]:
        words += listed(codes)
    distinct = dict.fromkeys(filter(None, [*names, source.id, *selectors]))
    return Request(role, list(distinct), selectors, [str(word) for word in words])


def missing_codes(table: Table, source: Pilot, name: str) -> list[Label] | None:
    """The codes that the study gives for a column; None if it does not speak of it."""
    if not isinstance(source.missing, dict):
        return source.missing
    own = find(table.header, name)
    lists = [codes for key, codes in source.missing.items() if find(table.header, key) == own]
    return [code for codes in lists for code in codes] if lists else None


def _check_names(table: Table, study: Study, source: Pilot) -> None:
    role = table.role
    for name in source.missing if isinstance(source.missing, dict) else ():
        if not find(table.header, name):
            raise StudyError(f"{role}: missing: the {role} {no_such_column(table.header, name)}")
    baselines = [baseline.column for baseline in map(_baseline_of, study.outcomes) if baseline]
    covariates = [*baselines, *(name for outcome in study.outcomes for name in outcome.covariates)]
    for name in source.categorical:
        if tidy(name) not in map(tidy, covariates):
            hint = nearest(name, covariates) if covariates else "Remove it."
            raise StudyError(f"{role}: categorical: {brief(name)} is no outcome's covariate. {hint}")


class _Reader:
    """Reads each column once, and takes from it each patient's value."""

    def __init__(self, table: Table, study: Study, source: Pilot) -> None:
        self.table = table
        self.source = source
        self.read: dict[tuple[str, tuple[Label, ...]], Column] = {}
        self.shared = conditions_of(table, source.where, table.role)
        self.conditions = {outcome.name: self._conditions(outcome) for outcome in study.outcomes}
        own_rows = [meeting_all(table, conditions.values()) for conditions in self.conditions.values()]
        self.rows: Rows | JoinedRows
        if source.id is None:
            self._require_one_row(study, own_rows)
            self.selected = own_rows[0]
            self.rows = Rows(self.selected)
        else:
            self.selected = np.any([meeting_all(table, self.shared.values()), *own_rows], axis=0)
            self.rows = JoinedRows(table, source.id, self.selected)

    def _conditions(self, outcome: Outcome) -> Conditions:
        """Where both name a column, the outcome's `where` replaces the file's."""
        context = f"outcome {brief(outcome.name)}"
        conditions = self.shared | conditions_of(self.table, outcome.where, context)
        if conditions and not meeting_all(self.table, conditions.values()).any():
            where = (self.source.where or {}) | (outcome.where or {})
            raise StudyError(
                f"{context if outcome.where else self.table.role}: where: no row of the {self.table.role} meets all "
                f"of {brief(where)} at once. Check each, or remove one."
            )
        return conditions

    def _require_one_row(self, study: Study, own_rows: list[Array]) -> None:
        for outcome, rows in zip(study.outcomes, own_rows, strict=True):
            baseline_apart = isinstance(outcome.baseline, Baseline) and outcome.baseline.where
            if baseline_apart or not np.array_equal(rows, own_rows[0]):
                likely = [name for name in self.table.clues if kind_of(name) <= Kind.IDENTIFIER]
                raise StudyError(
                    f"{self.table.role}: id is missing. With `where`, a patient's values are on several rows: name "
                    f"the column that joins them, as in `id: {min(likely, key=kind_of, default='USUBJID')}`."
                )

    def column(self, name: str, named: Sequence[Label] = ()) -> Column:
        """By row. `named` are the study's labels for its values."""
        key = (name, tuple(named))
        if key not in self.read:
            codes = missing_codes(self.table, self.source, name) or []
            for code in codes:
                if word_key(code) in map(word_key, named):
                    raise StudyError(
                        f"{self.table.role}: missing: {brief(code)} is also a value that the study names in column "
                        f"{brief(name)}. Keep one, or give the codes by column, as in `missing: {{COLUMN: [{code}]}}`."
                    )
            self.read[key] = Column.of(self.table, name, named, codes)
        return self.read[key]

    def outcome(self, outcome: Outcome) -> Column:
        named = [] if outcome.type == "continuous" else outcome.levels or listed(outcome.responder)
        column = self.column(_column_of(outcome), named)
        return self.rows.measured(column, self.conditions[outcome.name], f"outcome {brief(outcome.name)}")

    def _baseline(self, outcome: Outcome, name: str, where: Where | None) -> Column:
        context = f"outcome {brief(outcome.name)}: baseline"
        conditions = self.conditions[outcome.name]
        if name == _column_of(outcome) and not where:
            raise refuse(
                outcome,
                f"baseline: {brief(name)} is the outcome's own column. Name another, or say which row holds the "
                f"baseline, as in `baseline: {{column: {name}, where: {{VISIT: Baseline}}}}`.",
            )
        column = self.column(name)
        fixed = conditions_of(self.table, where, context)
        if name == _column_of(outcome) or tidy(name) == "base":  # another parameter's value is never its baseline
            fixed = {key: rows for key, rows in conditions.items() if kind_of(key) == Kind.PARAMETER} | fixed
        if where and not meeting_all(self.table, fixed.values()).any():
            raise refuse(outcome, f"baseline: where: none of its rows meets all of {brief(where)}. Check each.")
        return self.rows.standing(column, conditions, fixed, context)

    def covariates(self, outcome: Outcome) -> list[Covariate]:
        found = []
        if (baseline := _baseline_of(outcome)) and baseline.column:
            column = self._baseline(outcome, baseline.column, baseline.where)
            found.append(Covariate(outcome.adjusted_for[0], column, is_baseline=True))
        for name in outcome.adjusted_for[len(found) :]:
            context = f"outcome {brief(outcome.name)}: covariates"
            column = self.rows.standing(self.column(name), self.conditions[outcome.name], {}, context)
            found.append(Covariate(name, column, is_baseline=False))
        return found


def read_patients(table: Table, study: Study, source: Pilot, *, from_frame: bool) -> StudyColumns:
    _check_names(table, study, source)
    if not len(table.rows):
        raise StudyError(f"the {table.role} has a header and no values. Each patient needs a row.")
    reader = _Reader(table, study, source)
    outcomes = [reader.outcome(outcome) for outcome in study.outcomes]
    covariates = [reader.covariates(outcome) for outcome in study.outcomes]
    values = list(reader.read.values())
    doses = _doses(study, table.role)
    arm = None
    if source.arm is not None:
        arm = reader.column(source.arm, [*treated_words(source, doses), *listed(source.control)])
    notes = []
    if source.id is None:
        notes = check_repeats(table, reader.selected, arm, values, lenient=from_frame)
    arms = Arms(np.full(reader.rows.count, CONTROL)) if arm is None else read_arms(reader.rows.arm(arm), source, doses)
    return StudyColumns(arms, outcomes, covariates, reader.rows.unmatched, [*notes, *reader.rows.notes, *arms.notes])
