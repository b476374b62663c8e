"""A pilot's patients as numbers: their arm, outcomes and covariates, and an account of any left out."""

import hashlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..core.model import with_arm
from ..core.normal import Array
from ..errors import StudyError, nearest
from .cells import Column
from .checks import refuse
from .schema import MAX_LEVELS, Label, Outcome, Pilot, Study, brief, label_key, tidy
from .tables import Table, from_file, from_frame
from .transforms import Transform

MAX_COVARIATE_TERMS = 60


@dataclass(frozen=True)
class PilotData:
    x: Array  # (1, treated, covariates centred and scaled), by patient
    y: Array  # as recorded but transformed, or a level's position; NaN where missing
    uses: tuple[tuple[bool, ...], ...]
    levels: list[list[Label]]  # empty for a continuous outcome
    transforms: list[Transform]
    log_jacobian: float
    read: int
    left_out: dict[str, int]  # by reason
    checksum: str
    file: Path | None
    categorical: list[str]  # the covariates taken as categories


def _open(study: Study, pilot: Pilot) -> tuple[Table, str | None, Path | None]:
    names = [name for o in study.outcomes for name in (o.column or o.name, *o.adjusted_for)]
    wanted = list(dict.fromkeys([pilot.arm, *names]))
    if study._frame is not None:
        return from_frame(study._frame, wanted), None, None
    if pilot.file is None:
        raise StudyError("pilot: file is missing. Name the data file, relative to the study file.")
    words = [str(w) for w in (pilot.treated, pilot.control, *(w for o in study.outcomes for w in o.levels or []))]
    path = study._folder / pilot.file.replace("\\", "/")  # as Windows users write it
    return *from_file(path, pilot, wanted, words), path


def _arms(table: Table, pilot: Pilot) -> tuple[Array, dict[str, Array]]:
    """Who is treated, and who is in neither arm, by reason."""
    named = {key: value for key in ("treated", "control") if (value := getattr(pilot, key)) is not None}
    column = Column.of(table, pilot.arm, named=list(named.values()))
    if not len(column.cells):
        raise StudyError(f"pilot column {brief(pilot.arm)} has no values. Each patient needs a row, with their arm.")
    for key, value in named.items():
        if label_key(value) not in column.keys:
            hint = nearest(value, (str(cell).strip() for cell in column.cells))
            raise StudyError(f"pilot: {key}: no row of column {brief(pilot.arm)} holds {brief(value)}. {hint}")
    treated, first = label_key(pilot.treated), dict(zip(column.keys, range(len(column.keys)), strict=True))
    counts = {key: (column.spread([k == key for k in column.keys]) == 1).sum() for key in list(first)[:50]}
    others = sorted((key for key in counts if key != treated), key=lambda key: -counts[key])
    control = label_key(pilot.control) if pilot.control is not None else others[0] if others else treated
    if control == treated:
        raise StudyError(f"pilot: column {brief(pilot.arm)} gives only one arm, {brief(pilot.treated)}. It needs two.")
    stray = np.array([key not in (treated, control) for key in column.keys])
    if pilot.control is None and stray.any():
        raise column.refuse(
            stray,
            f"is a third arm, beside {brief(pilot.treated)} and {brief(str(column.cells[first[control]]))}. Correct "
            "it, or name the control arm as pilot.control, and the other arms are left out.",
        )
    outside = {"no arm recorded": column.which < 0, "in another arm": column.spread(stray) == 1}
    return column.spread([key == treated for key in column.keys]) == 1, outside


def _levels(outcome: Outcome, column: Column) -> list[Label]:
    """Those that the study lists, or that the data declare, or else the numbers found, in order."""
    if outcome.levels:
        return outcome.levels
    keys, limit = set(column.keys), 2 if outcome.type == "binary" else MAX_LEVELS
    if (words := np.array([isinstance(key, str) for key in column.keys], bool)).any():
        declared = [str(label) for label in column.order]
        if declared != sorted(declared) and keys <= set(map(label_key, declared)) and len(declared) <= limit:
            return list(declared)  # an order that someone chose, not the alphabet's
        raise column.refuse(words, "is not a number. Correct it, or list the outcome's `levels`, lowest first.")
    numbers = sorted(key for key in keys if isinstance(key, float))
    if len(numbers) > limit:
        counts = np.bincount(column.which + 1)[1:]
        remedy = "Correct it, or make the outcome " + ("ordinal." if limit == 2 else "continuous.")
        raise column.refuse(counts == counts.min(), f"is one of {len(numbers)} values; the limit is {limit}. {remedy}")
    wanted = None if outcome.responder is None else label_key(outcome.responder)
    if limit > 2 and isinstance(wanted, float) and numbers and numbers[0] < wanted < numbers[-1]:
        numbers = sorted({*numbers, wanted})  # the threshold may be a category that no patient had
    if numbers == [0, 1] and all(tidy(cell).isalpha() for cell in column.cells):
        return ["No", "Yes"]
    return [int(number) if number.is_integer() else number for number in numbers]


def _indicators(column: Column) -> Array:
    """One row for each category of a covariate but the commonest; NaN where it is missing."""
    categories = sorted(set(column.keys), key=str)
    if len(categories) > MAX_COVARIATE_TERMS:
        raise StudyError(f"pilot column {brief(column.name)} has {len(categories)} categories. Group them, or omit it.")
    rows = [column.spread([key == category for key in column.keys]) for category in categories]
    return np.array(sorted(rows, key=lambda row: -np.nansum(row))[1:] or rows).reshape(-1, len(column.which))


def _require_positive(outcome: Outcome, column: Column, values: Array) -> None:
    if (values <= 0).any():
        bad = np.isin(np.arange(len(column.cells)), column.which[values <= 0])
        raise column.refuse(bad, f"is not positive, which transform {outcome.transform} needs. Remove the transform.")


def _require_independent(blocks: list[tuple[str, Array]], treated: Array, outcome: Outcome, seen: Array) -> None:
    x = with_arm(np.empty((0, seen.sum())), treated[seen])
    for name, block in blocks:
        x = np.vstack([x, block[:, seen]])
        if x.shape[1] > len(x) and np.linalg.matrix_rank(x @ x.T, tol=1e-10 * x.shape[1], hermitian=True) < len(x):
            raise refuse(
                outcome,
                f"the covariate {brief(name)} is constant, or collinear with the arm and the other covariates, among "
                "the patients who have this outcome. Leave it out.",
            )


def read_pilot(study: Study, pilot: Pilot) -> PilotData:
    table, checksum, file = _open(study, pilot)
    treated, outside = _arms(table, pilot)
    kept = ~np.any(list(outside.values()), axis=0)
    covariates = {name: Column.of(table, name, kept) for o in study.outcomes for name in o.adjusted_for}
    columns = []
    for o in study.outcomes:
        named = o.levels or ([] if o.type == "continuous" or o.responder is None else [o.responder])
        columns.append(Column.of(table, o.column or o.name, kept, named))
    categorical = {tidy(name) for name in pilot.categorical}
    for name in categorical - set(map(tidy, covariates)):
        raise StudyError(f"pilot: categorical: {brief(name)} is no outcome's covariate. {nearest(name, covariates)}")
    proven = {min(c.marks) for c in (*columns, *covariates.values()) if len(c.marks) == 1}
    values, grouped = {}, []
    for name, column in covariates.items():
        declared = column.order and set(column.keys) <= set(map(label_key, column.order))
        numeric = column.looks_numeric and not declared and tidy(name) not in categorical
        values[name] = column.numbers(pilot.decimal, proven, table.separator)[None] if numeric else _indicators(column)
        grouped += [name] * (not numeric)
        outside[f"no value of {name}"] = lacking = kept & (column.which < 0)
        kept = kept & ~lacking
    left_out = {reason: int(who.sum()) for reason, who in outside.items() if who.any()}

    y, levels, transforms, log_jacobian = [], [], [], 0.0
    blocks: dict[tuple[str, Transform], Array] = {}
    used, treated = [], treated[kept] * 1.0
    for outcome, column in zip(study.outcomes, columns, strict=True):
        levels.append([] if outcome.type == "continuous" else _levels(outcome, column))
        row = column.codes(levels[-1]) if levels[-1] else column.numbers(pilot.decimal, proven, table.separator)
        if outcome.transform:
            _require_positive(outcome, column, row)
        row, transform = row[kept], Transform(0.0 if outcome.transform else None)
        seen = ~np.isnan(row)
        for arm, name in enumerate(("control", "treated")):
            if not (treated[seen] == arm).any():
                why = "; ".join(f"{count} left out: {reason}" for reason, count in left_out.items()) or "all missing"
                raise refuse(outcome, f"no {name} patient has a value ({why}). Check the data, or leave it out.")
        if outcome.transform == "box-cox":
            x = np.vstack([np.empty((0, len(kept))), *(values[name] for name in outcome.adjusted_for)])[:, kept]
            transform = Transform.best(row[seen], with_arm(x, treated)[:, seen])
        mine = []
        for name in outcome.adjusted_for:  # a baseline is the same measure, so it goes on the same scale
            scale = transform if name == outcome.baseline and (values[name][:, kept] > 0).all() else Transform()
            block = scale(values[name][:, kept])
            spread = np.where(np.ptp(block, axis=1) > 0, block.std(axis=1), np.inf)[:, None]
            blocks[name, scale] = (block - block.mean(axis=1, keepdims=True)) / spread
            mine.append((name, scale))
        _require_independent([(key[0], blocks[key]) for key in mine], treated, outcome, seen)
        log_jacobian += transform.log_jacobian(row[seen])
        y.append(transform(row))
        transforms.append(transform)
        used.append(mine)
    x = with_arm(np.vstack([np.empty((0, len(treated))), *blocks.values()]), treated)
    if len(x) - 2 > MAX_COVARIATE_TERMS:
        raise StudyError(f"covariates: {len(x) - 2} terms is over the limit of {MAX_COVARIATE_TERMS}. Use fewer.")
    uses = tuple(tuple(key in mine for key, block in blocks.items() for _ in block) for mine in used)
    checksum = checksum or hashlib.sha256(np.vstack([x, y]).tobytes()).hexdigest()
    return PilotData(
        x, np.array(y), uses, levels, transforms, log_jacobian, len(kept), left_out, checksum, file, grouped
    )
