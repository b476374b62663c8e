"""The patients of a pilot or a finished trial as numbers, with an account of any left out."""

import hashlib
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from ..core.model.normal import Array
from ..core.model.parameters import with_arm
from ..core.tests.protocol import Trials
from ..errors import StudyError, brief
from ..study.assumptions import Assumed
from ..study.attainable import Attainable
from ..study.checks import refuse
from ..study.hierarchy import judged_by_change, secondary_outcomes
from ..study.numerals import as_typed, tidy
from ..study.schema import Label, Outcome, Pilot, Study
from ..study.transforms import PER_CENT, Transform, shift_of
from . import strata
from .arms import CONTROL, check_arm_keys, doses_of
from .baselines import baseline_of
from .cells import NOTHING, Column
from .covariates import (
    MAX_COVARIATE_TERMS,
    Block,
    Covariate,
    category_block,
    is_categorical,
    require_independent,
    require_plain_numbers,
)
from .files import open_files
from .headings import Kind, kind_of
from .levels import read_scale
from .missing_codes import code_warning
from .patients import StudyColumns, read_patients
from .summaries import warn_of_mean
from .tables import Role
from .trial_data import TrialData, is_constant

_LARGEST = 1e100  # of any value, so that its square can be summed


class _Measured(NamedTuple):
    """One outcome of the patients who are kept."""

    recorded: Array
    levels: list[Label]
    transform: Transform
    attainable: Attainable
    blocks: list[Block]
    of_baseline: tuple[Block, ...] = ()  # the baseline's own, and any strata that stand for some of its terms


def _check_keys(outcome: Outcome) -> None:
    if outcome.file is None and (outcome.sheet is not None or outcome.sha256):
        raise refuse(outcome, "sheet and sha256 describe its own `file`. Name that, even if it is the study's.")
    if outcome.change and outcome.type != "continuous":
        raise refuse(outcome, f"change is for continuous outcomes, and this one is {outcome.type}. Remove it.")
    if outcome.change and outcome.baseline is None:
        raise refuse(outcome, "change needs a baseline. Name its column as `baseline`.")


def _sparing_the_primary(study: Study, patients: StudyColumns) -> StudyColumns:
    """A patient who lacks a secondary outcome's covariate lacks that outcome, and stays in the other tests.

    The median fills the gap, since a model for each arm gives every outcome every covariate.
    """
    outcomes, covariates = list(patients.outcomes), list(map(list, patients.covariates))
    entries = np.arange(len(patients.arms.index))
    for k in secondary_outcomes(study):
        for at, covariate in enumerate(covariates[k]):
            filled = covariate.column.filled
            if filled.all() or not filled.any():
                continue
            if lost := (outcomes[k].filled & ~filled & (patients.arms.index != NOTHING)).sum():
                note = f"{study.outcomes[k].name} counts as missing in {lost} patients with no {covariate.name}."
                covariate.column.table.notes.append(note)
            outcomes[k] = outcomes[k].at(np.where(filled, entries, NOTHING))
            column = covariate.column.at(np.where(filled, entries, covariate.column.middle_entry()))
            covariates[k][at] = replace(covariate, column=column)
    return patients._replace(outcomes=outcomes, covariates=covariates)


def _who_is_kept(patients: StudyColumns) -> tuple[Array, dict[str, int]]:
    """The patients with an arm and every covariate, and how many of the others lack what."""
    kept = patients.arms.index != NOTHING
    left_out = {reason: int(who.sum()) for reason, who in patients.arms.outside.items()}
    for covariate in chain(*patients.covariates, patients.strata):
        reason = f"no value of {covariate.name}"
        left_out[reason] = left_out.get(reason, 0) + int((kept & ~covariate.column.filled).sum())
        kept &= covariate.column.filled
    return kept, {reason: count for reason, count in left_out.items() if count}


def _only(patients: StudyColumns, kept: Array) -> StudyColumns:
    entries = np.flatnonzero(kept)

    def of_kept(covariates: list[Covariate]) -> list[Covariate]:
        return [replace(one, column=one.column.at(entries)) for one in covariates]

    return patients._replace(
        arms=replace(patients.arms, index=patients.arms.index[kept]),
        outcomes=[column.at(entries) for column in patients.outcomes],
        covariates=list(map(of_kept, patients.covariates)),
        strata=of_kept(patients.strata),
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


def _change(outcome: Outcome, values: Array, baseline: Block) -> Array:
    (before,) = baseline.values
    if outcome.change == "difference":
        return as_typed(values - before)
    if (bad := (before <= 0) & ~np.isnan(values)).any():
        problem = "is not positive, so there is no per cent change from it. Use change: difference."
        raise baseline.covariate.column.refuse_entries(bad, problem, may_be_code=True)
    return as_typed(PER_CENT * (values - before) / np.where(before > 0, before, np.nan))


def _require_positive(outcome: Outcome, column: Column, recorded: Array) -> None:
    if not (bad := recorded + shift_of(outcome) <= 0).any():
        return
    need = f"is not positive, which transform {outcome.transform} needs. Remove the transform"
    if outcome.change == "difference":
        raise column.refuse_entries(bad, f"gives a change that {need}, or use change: percent.")
    raise column.refuse_entries(bad, f"{need}.", may_be_code=all(recorded[bad] + shift_of(outcome) < 0))


def _imputed(outcome: Outcome, column: Column, source: Pilot) -> Iterator[str]:
    """How many of the values are ADaM's imputed records, which is a warning too unless a `where` chose them."""
    table = column.table
    for name in (name for name in table.cells if kind_of(name) == Kind.DERIVATION):
        kinds = Column.of(table, name).at(table.cells.index.get_indexer(column.rows[column.filled]))
        if count := kinds.filled.sum():
            said = f"{count:,} of the {len(kinds.rows):,} values of {outcome.name} are imputed records"
            yield f"{said} ({name} is {' or '.join(map(str, kinds.names))})."
            if name not in (source.where or {}) | (outcome.where or {}):
                table.notes.append(
                    f'{said}, which count as observed. To leave them out, add `{name}: ""` to `where`; to keep them, '
                    f"`{name}: {['', *kinds.names]}`."
                )


class _Interpreter:
    """Turns the kept patients' cells into numbers."""

    def __init__(self, study: Study, source: Pilot, patients: StudyColumns, strata: Column | None) -> None:
        self.study = study
        self.source = source
        self.columns = [*patients.outcomes, *(covariate.column for covariate in chain(*patients.covariates))]
        self.strata = [category_block(Covariate(strata.name, strata))] if strata else []
        treated = range(1, len(patients.arms.labels))
        index = patients.arms.index
        self.arms = np.array([np.ones(len(index)), *(index == arm for arm in treated)], float)

    def _warn_of_codes(self, column: Column, numbers: Array | None) -> None:
        if column.codes != [] and (warning := code_warning(column, numbers)):
            column.table.notes.append(warning)

    def numbers(self, column: Column) -> Array:
        """By patient."""
        beside = [other for other in self.columns if other.table is column.table and not other.is_numeric]
        numbers = column.numbers(self.source.decimal, {min(other.marks) for other in beside if len(other.marks) == 1})
        if (vast := np.abs(numbers) > _LARGEST).any():
            raise column.refuse(vast, "is too large to be a measurement.", may_be_code=True)
        self._warn_of_codes(column, numbers)
        if column.has_other_numbers_as_labels:
            column.table.notes.append(f"The {column.title} has labels that are other numbers. Its codes are used.")
        return column.spread(numbers)

    def _block(self, outcome: Outcome, covariate: Covariate) -> Block:
        covariate.column.require_computed()
        if is_categorical(covariate, outcome, {tidy(name) for name in self.source.categorical}):
            return category_block(covariate)
        require_plain_numbers(covariate.column)
        return Block(covariate, [covariate.name], self.numbers(covariate.column)[None], categorical=False)

    def _discrete(self, outcome: Outcome, column: Column) -> tuple[Array, list[Label]]:
        scored_by_code = self.study.correlation_scale == "observed"
        scale = read_scale(outcome, column, finished=column.role == "data", by_label=not scored_by_code)
        if not outcome.levels:
            is_coded = all(isinstance(key, float) for key in column.keys)
            self._warn_of_codes(column, np.array(column.keys, float) if is_coded else None)
        return column.spread(scale.positions), scale.levels

    def _continuous(self, outcome: Outcome, column: Column, blocks: list[Block]) -> _Measured:
        values = self.numbers(column)
        warn_of_mean(column, values)
        if column.in_per_cent:
            column.table.notes.append(f"The {column.title} is read in per cent, so 50% is 50 in the study, not 0.5.")
        recorded = _change(outcome, values, blocks[0]) if outcome.change else values
        attainable = Attainable.shown_by(recorded).stated(outcome.step)
        if outcome.change == "percent":
            differences = Attainable.shown_by(as_typed(values - blocks[0].values[0]))
            attainable = replace(attainable, difference_step=differences.step)
        if outcome.transform:
            _require_positive(outcome, column, recorded)
        if outcome.transform != "box-cox":
            return _Measured(recorded, [], Transform.stated(outcome), attainable, blocks)
        x = np.vstack([self.arms, *(block.values for block in blocks)])
        transform = Transform.best(recorded[column.filled], x[:, column.filled], shift_of(outcome))
        return _Measured(recorded, [], transform, attainable, blocks)

    def measure(self, outcome: Outcome, column: Column, covariates: list[Covariate]) -> _Measured:
        column.require_computed()
        blocks = [self._block(outcome, covariate) for covariate in covariates]
        if outcome.type == "continuous":
            measured = self._continuous(outcome, column, blocks)
        else:
            measured = _Measured(*self._discrete(outcome, column), Transform(), Attainable(), blocks)
        if outcome.baseline is not None:
            baseline = blocks[0]
            blocks[0] = baseline.on_scale(measured.transform)
            if outcome.transform and blocks[0] is baseline and not baseline.categorical:
                column.table.notes.append(
                    f"{outcome.name}: its baseline is not always positive, so it is not transformed."
                )
        strata = [block.standardised() for block in self.strata if block.varying(column.filled).any()]
        whole = [block.standardised() for block in blocks]
        is_needed = outcome.change or self.study.outcomes.index(outcome) in judged_by_change(self.study)
        blocks = [  # any other that is constant stays, to be refused
            block.beyond(strata) if block.values.any() or (is_needed and block.covariate.is_baseline) else block
            for block in whole
        ]
        of_baseline = blocks[:1] if blocks and blocks[0].terms == whole[0].terms else blocks[:1] + strata
        blocks = [block for block in blocks if block.terms] + strata
        require_independent(blocks, self.arms, outcome, column.filled)
        return measured._replace(blocks=blocks, of_baseline=tuple(of_baseline))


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


def _terms_used(measured: _Measured, blocks: list[Block]) -> tuple[bool, ...]:
    seen = ~np.isnan(measured.recorded)
    own = [block.varying(seen) & any(map(block.same_as, measured.blocks)) for block in blocks]
    return tuple(map(bool, chain(*own)))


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
    check_arm_keys(source, role, bool(doses_of(study, role)))
    if not study.outcomes:
        raise StudyError(f"outcomes is missing. List them, to say which of the {role}'s columns are used.")
    for outcome in study.outcomes:
        _check_keys(outcome)
    main, own_files = open_files(study, role)
    everyone = _sparing_the_primary(study, read_patients(main, own_files, study))
    kept, left_out = _who_is_kept(everyone)
    patients = _only(everyone, kept)
    _require_values(study, patients, left_out)

    arm = patients.arms.index
    account = patients.account
    for outcome, column in zip(study.outcomes, patients.outcomes, strict=True):
        account += _imputed(outcome, column, source)
    stratum = strata.combined(patients.strata) if source.strata else None
    if stratum:
        strata.check_arms(stratum, arm)
        sizes = stratum.counts
        account.append(f"The strata are {stratum.name}: {len(sizes)}, of {sizes.min():,} to {sizes.max():,} patients.")
    interpreter = _Interpreter(study, source, patients, stratum)
    measured = list(map(interpreter.measure, study.outcomes, patients.outcomes, patients.covariates))
    blocks = _distinct_blocks(study, measured)
    covariates = np.vstack([np.empty((0, len(arm))), *(block.values for block in blocks)])
    x = with_arm(covariates, arm != CONTROL)
    y = np.array([one.transform(one.recorded) for one in measured])
    scales = []
    rows = []
    for k, (outcome, one, values) in enumerate(zip(study.outcomes, measured, y, strict=True)):
        scale, row = _standardise(outcome, values, Assumed(one.levels, transform=one.transform), role)
        baseline = baseline_of(study, k, one.levels, list(one.of_baseline), blocks, interpreter.numbers)
        scales.append(replace(scale, attainable=one.attainable, baseline=baseline))
        rows.append(row)
    return TrialData(
        study=study,
        role=role,
        scales=scales,
        trial=Trials(arm, covariates[None], np.array(rows)[None]),
        uses=tuple(_terms_used(one, blocks) for one in measured),
        read=len(kept),
        left_out=left_out,
        checksum=main.checksum or hashlib.sha256(np.vstack([x, y]).tobytes()).hexdigest(),
        file=main.path,
        own_checksums={name: str(own.checksum) for name, own in own_files.items()},
        strata=stratum.which if stratum else None,
        categorical=list(dict.fromkeys(block.covariate.column.name for block in blocks if block.categorical)),
        arm_labels=patients.arms.labels,
        recorded=np.array([one.recorded for one in measured]),
        terms=[term for block in blocks for term in block.terms],
        allocated=np.bincount(everyone.arms.index[everyone.arms.index != NOTHING]),
        unmatched=patients.unmatched,
        account=list(dict.fromkeys(account + [block.described for block in blocks])),
        notes=list(dict.fromkeys(note for one in (main, *own_files.values()) for note in one.table.notes)),
    )
