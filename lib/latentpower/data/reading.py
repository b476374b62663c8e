"""The patients of a pilot or a finished trial as numbers, with an account of any left out."""

import hashlib
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..core.model.normal import Array
from ..core.model.parameters import with_arm
from ..core.tests.protocol import Trials
from ..errors import StudyError, brief
from ..study.assumptions import Assumed
from ..study.checks import refuse
from ..study.numerals import as_typed
from ..study.schema import Label, Outcome, Pilot, Study, tidy
from ..study.transforms import PER_CENT, Transform, shift_of
from .arms import CONTROL, check_arm_keys
from .cells import NOTHING, Column, Notation
from .covariates import (
    MAX_COVARIATE_TERMS,
    Block,
    Covariate,
    category_block,
    is_categorical,
    require_independent,
    require_plain_numbers,
    with_blank_as_no,
)
from .formats import from_file
from .levels import is_flag, read_scale
from .missing_codes import suspect_note
from .patients import StudyColumns, missing_codes, read_patients, request_of
from .tables import Role, Table, from_frame
from .trial_data import TrialData, is_constant

_LARGEST = 1e100  # of any value, so that its square can be summed


class _Opened(NamedTuple):
    table: Table
    checksum: str | None = None
    file: Path | None = None


class _Measured(NamedTuple):
    """One outcome of the patients who are kept."""

    recorded: Array
    levels: list[Label]
    transform: Transform
    blocks: list[Block]


def _open(study: Study, source: Pilot, role: Role) -> _Opened:
    request = request_of(study, source, role)
    if (frame := study.sources.frames.get(role)) is not None:
        return _Opened(from_frame(frame, request))
    if source.file is None:
        raise StudyError(f"{role}: file is missing. Name the data file, relative to the study file.")
    path = study.sources.path(source.file)
    return _Opened(*from_file(path, source, request), path)


def _check_change(outcome: Outcome) -> None:
    if outcome.change and outcome.type != "continuous":
        raise refuse(outcome, f"change is for continuous outcomes, and this one is {outcome.type}. Remove it.")
    if outcome.change and outcome.baseline is None:
        raise refuse(outcome, "change needs a baseline. Name its column as `baseline`.")


def _with_flags_read(patients: StudyColumns) -> StudyColumns:
    """A covariate that is Y or blank has the values Y and No."""
    notes = list(patients.notes)

    def read(covariate: Covariate) -> Covariate:
        column = covariate.column
        if not is_flag(replace(column, rows=np.ones_like(column.rows))):
            return covariate
        notes.append(f"The {column.title} holds only {column.names[0]} and blanks, and a blank is read as no.")
        return replace(covariate, column=with_blank_as_no(column))

    return replace(patients, covariates=[list(map(read, own)) for own in patients.covariates], notes=notes)


def _who_is_kept(patients: StudyColumns) -> tuple[Array, dict[str, int]]:
    """The patients with an arm and every covariate, and how many of the others lack what."""
    kept = patients.arms.index != NOTHING
    left_out = {reason: int(who.sum()) for reason, who in patients.arms.outside.items()}
    for covariate in (covariate for own in patients.covariates for covariate in own):
        reason = f"no value of {covariate.name}"
        left_out[reason] = left_out.get(reason, 0) + int((kept & ~covariate.column.filled).sum())
        kept &= covariate.column.filled
    return kept, {reason: count for reason, count in left_out.items() if count}


def _only(patients: StudyColumns, kept: Array) -> StudyColumns:
    if kept.all():
        return patients
    entries = np.flatnonzero(kept)
    return replace(
        patients,
        arms=replace(patients.arms, index=patients.arms.index[kept], outside={}),
        outcomes=[column.at(entries) for column in patients.outcomes],
        covariates=[[replace(one, column=one.column.at(entries)) for one in own] for own in patients.covariates],
    )


def _require_values(study: Study, patients: StudyColumns, left_out: dict[str, int]) -> None:
    labels = patients.arms.labels
    arms = ["control patient", "treated patient"] if len(labels) == 2 else [f"patient on {brief(a)}" for a in labels]
    for outcome, column in zip(study.outcomes, patients.outcomes, strict=True):
        counts = np.bincount(patients.arms.index[column.filled], minlength=len(labels) or 1)
        if not counts.all():
            who = arms[counts.argmin()] if arms else "patient"
            why = "; ".join(f"{count} left out: {reason}" for reason, count in left_out.items()) or "all missing"
            raise refuse(outcome, f"no {who} has a value ({why}). Check the {column.role}, or leave it out.")


def _notation(table: Table, source: Pilot, patients: StudyColumns) -> Notation:
    columns = [*patients.outcomes, *(covariate.column for own in patients.covariates for covariate in own)]
    proven = {min(column.marks) for column in columns if not column.is_numeric and len(column.marks) == 1}
    return Notation(source.decimal, proven, table.separator)


def _change(outcome: Outcome, values: Array, baseline: Block) -> Array:
    (before,) = baseline.values
    if outcome.change == "difference":
        return as_typed(values - before)
    if (bad := (before <= 0) & ~np.isnan(values)).any():
        column = baseline.covariate.column
        raise column.refuse_entries(
            bad,
            "is not positive, so there is no per cent change from it. Use change: difference. "
            + column.or_missing(np.isin(np.arange(len(column.cells)), column.which[bad])),
        )
    return as_typed(PER_CENT * (values - before) / np.where(before > 0, before, np.nan))


def _require_positive(outcome: Outcome, column: Column, recorded: Array) -> None:
    if not (bad := recorded + shift_of(outcome) <= 0).any():
        return
    fault = "gives a change that is not positive" if outcome.change == "difference" else "is not positive"
    remedy = "Remove the transform."
    if outcome.change == "difference":
        remedy = "Remove the transform, or use change: percent."
    elif (recorded[bad] + shift_of(outcome) < 0).all():
        remedy += " " + column.or_missing(np.isin(np.arange(len(column.cells)), column.which[bad]))
    raise column.refuse_entries(bad, f"{fault}, which transform {outcome.transform} needs. {remedy}")


class _Interpreter:
    """Turns the kept patients' cells into numbers, and collects what the user should be warned of."""

    def __init__(self, study: Study, source: Pilot, table: Table, patients: StudyColumns) -> None:
        self.study = study
        self.source = source
        self.table = table
        self.notation = _notation(table, source, patients)
        self.notes = list(patients.notes)
        treated = range(1, len(patients.arms.labels))
        index = patients.arms.index
        self.arms = np.array([np.ones(len(index)), *(index == arm for arm in treated)], float)

    def _query(self, column: Column, numbers: Array | None) -> None:
        if missing_codes(self.table, self.source, column.name) != [] and (note := suspect_note(column, numbers)):
            self.notes.append(note)

    def _query_spelling(self, column: Column) -> None:
        if any(damaged := ["\ufffd" in str(cell) for cell in column.cells]):
            problem = "has a letter in another encoding, and counts as a category of its own. Type it again."
            self.notes.append(f"The {column.refuse(damaged, problem)}")

    def _numbers(self, column: Column) -> Array:
        numbers = column.numbers(self.notation)
        if (vast := np.abs(numbers) > _LARGEST).any():
            raise column.refuse(vast, f"is too large to be a measurement. {column.or_missing(vast)}")
        self._query(column, numbers)
        if column.has_other_numbers_as_labels:
            self.notes.append(f"The {column.title} has labels that are other numbers. Its codes are used.")
        return column.spread(numbers)

    def _block(self, outcome: Outcome, covariate: Covariate) -> Block:
        covariate.column.require_computed()
        if is_categorical(covariate, outcome, {tidy(name) for name in self.source.categorical}):
            self._query_spelling(covariate.column)
            return category_block(covariate)
        require_plain_numbers(covariate.column)
        return Block(covariate, [covariate.name], self._numbers(covariate.column)[None], categorical=False)

    def _discrete(self, outcome: Outcome, column: Column) -> tuple[Array, list[Label]]:
        scored_by_code = self.study.correlation_scale == "observed"
        scale = read_scale(outcome, column, finished=column.role == "data", by_label=not scored_by_code)
        if scale.note:
            self.notes.append(scale.note)
        if not outcome.levels:
            is_coded = all(isinstance(key, float) for key in column.keys)
            self._query(column, np.array(column.keys, float) if is_coded else None)
        return column.spread(scale.positions), scale.levels

    def _continuous(self, outcome: Outcome, column: Column, blocks: list[Block]) -> tuple[Array, Transform]:
        recorded = self._numbers(column)
        if column.in_per_cent:
            self.notes.append(f"The {column.title} is read in per cent, so 50% is 50 in the study, not 0.5.")
        if outcome.change:
            recorded = _change(outcome, recorded, blocks[0])
        if outcome.transform:
            _require_positive(outcome, column, recorded)
        if outcome.transform != "box-cox":
            return recorded, Transform.stated(outcome)
        x = np.vstack([self.arms, *(block.values for block in blocks)])
        return recorded, Transform.best(recorded[column.filled], x[:, column.filled], shift_of(outcome))

    def measure(self, outcome: Outcome, column: Column, covariates: list[Covariate]) -> _Measured:
        column.require_computed()
        blocks = [self._block(outcome, covariate) for covariate in covariates]
        levels: list[Label] = []
        transform = Transform()
        if outcome.type == "continuous":
            recorded, transform = self._continuous(outcome, column, blocks)
        else:
            recorded, levels = self._discrete(outcome, column)
        if outcome.baseline is not None:
            baseline = blocks[0]
            blocks[0] = baseline.on_scale(transform)
            if outcome.transform and blocks[0] is baseline and not baseline.categorical:
                self.notes.append(f"{outcome.name}: its baseline is not always positive, so it is not transformed.")
        blocks = [block.standardised() for block in blocks]
        require_independent(blocks, self.arms, outcome, column.filled)
        return _Measured(recorded, levels, transform, blocks)


def _distinct_blocks(study: Study, measured: list[_Measured]) -> list[Block]:
    """Outcomes share a covariate's terms, unless it has other values for each, as ADaM's BASE has."""
    owners: list[tuple[Outcome, Block]] = []
    for outcome, one in zip(study.outcomes, measured, strict=True):
        owners += [(outcome, block) for block in one.blocks if not any(block.same_as(known) for _, known in owners)]
    terms = [term for _, block in owners for term in block.terms]
    if len(terms) > MAX_COVARIATE_TERMS:
        raise StudyError(f"covariates: {len(terms)} terms is over the limit of {MAX_COVARIATE_TERMS}. Use fewer.")
    return [
        replace(block, terms=[f"{term} ({outcome.name})" if terms.count(term) > 1 else term for term in block.terms])
        for outcome, block in owners
    ]


def _standardise(outcome: Outcome, values: Array, scale: Assumed, role: Role) -> tuple[Assumed, Array]:
    """A pilot keeps only the levels that occur. A finished trial keeps them all, as a simulated one does."""
    seen = values[~np.isnan(values)]
    if is_constant(values) and (role == "pilot" or not scale.levels):
        raise refuse(outcome, f"it is constant: every patient in the {role} has the same value. Leave it out.")
    if not scale.levels:
        scale = replace(scale, mean=float(seen.mean()), sd=float(seen.std()))
        return scale, outcome.sign * (values - scale.mean) / scale.sd
    counts = (
        np.bincount(seen.astype(int), minlength=len(scale.levels)) if role == "pilot" else np.ones(len(scale.levels))
    )
    scale = replace(scale, control=counts / counts.sum())
    code = np.full(len(scale.levels) + 1, np.nan)
    code[scale.codes(outcome)] = np.arange(len(scale.codes(outcome)))
    return scale, code[np.nan_to_num(values, nan=-1).astype(int)]


def read_trial(study: Study, role: Role = "pilot") -> TrialData:
    """The patients of the study's `pilot` or of its `data`, as `role` says."""
    if (source := getattr(study, role)) is None:
        job = "fit" if role == "pilot" else "analyse"
        raise StudyError(
            f"{role} is missing, so there is nothing to {job}. Add {role}: {{file: ..., arm: ..., treated: ...}}."
        )
    check_arm_keys(source, role, study)
    if not study.outcomes:
        raise StudyError(f"outcomes is missing. List them, to say which of the {role}'s columns are used.")
    for outcome in study.outcomes:
        _check_change(outcome)
    table, checksum, file = _open(study, source, role)
    everyone = _with_flags_read(read_patients(table, study, source, from_frame=file is None))
    kept, left_out = _who_is_kept(everyone)
    patients = _only(everyone, kept)
    _require_values(study, patients, left_out)

    interpreter = _Interpreter(study, source, table, patients)
    measured = list(map(interpreter.measure, study.outcomes, patients.outcomes, patients.covariates))
    blocks = _distinct_blocks(study, measured)
    arm = patients.arms.index
    covariates = np.vstack([np.empty((0, len(arm))), *(block.values for block in blocks)])
    x = with_arm(covariates, arm != CONTROL)
    y = np.array([one.transform(one.recorded) for one in measured])
    scales = []
    rows = []
    for outcome, one, values in zip(study.outcomes, measured, y, strict=True):
        scale, row = _standardise(outcome, values, Assumed(one.levels, transform=one.transform), role)
        scales.append(scale)
        rows.append(row)
    return TrialData(
        study=study,
        role=role,
        scales=scales,
        trial=Trials(arm, covariates[None], np.array(rows)[None]),
        uses=tuple(
            tuple(any(map(block.same_as, one.blocks)) for block in blocks for _ in block.terms) for one in measured
        ),
        read=len(kept),
        left_out=left_out,
        checksum=checksum or hashlib.sha256(np.vstack([x, y]).tobytes()).hexdigest(),
        file=file,
        categorical=list(dict.fromkeys(block.covariate.column.name for block in blocks if block.categorical)),
        arm_labels=patients.arms.labels,
        recorded=np.array([one.recorded for one in measured]),
        terms=[term for block in blocks for term in block.terms],
        without_covariate=int((~kept & (everyone.arms.index != NOTHING)).sum()),
        unmatched=patients.unmatched,
        account=list(dict.fromkeys(block.described for block in blocks)),
        notes=list(dict.fromkeys(interpreter.notes)),
    )
