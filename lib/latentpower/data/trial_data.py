"""A pilot's or a finished trial's patients, on the core's scale."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Literal

import numpy as np

from ..core.model.normal import Array
from ..core.model.parameters import Layout
from ..core.model.response import Responder
from ..core.tests.protocol import Trials
from ..errors import StudyError
from ..study.assumptions import Assumed
from ..study.checks import refuse
from ..study.schema import Outcome, Study
from ..study.translation import responder_of
from .reading import PilotData, read_pilot

Role = Literal["pilot", "data"]
_COLLINEAR = 1e-7  # the share of a variance that is left


@dataclass(frozen=True, eq=False)
class Sample:
    study: Study
    role: Role
    data: PilotData
    scales: list[Assumed]  # each outcome's crude mean, SD and levels, by which it was standardised
    trial: Trials  # with one row

    @property
    def y(self) -> Array:
        return self.trial.y[0]

    @property
    def covariates(self) -> Array:
        return self.trial.covariates[0]

    @property
    def has_arms(self) -> bool:
        return bool(self.trial.arm.any())

    @cached_property
    def layout(self) -> Layout:
        """Of the model that the arms share. With a baseline from assumptions, it is that which was sized."""
        levels = tuple(int((scale.control > 0).sum()) for scale in self.scales)
        uses = self.data.uses
        assumed_baseline = any(outcome.baseline_correlation is not None for outcome in self.study.outcomes)
        if assumed_baseline or self.study.method == "latent-by-arm" and not self.has_arms:
            uses = tuple((True,) * len(used) for used in uses)
        return Layout(levels, uses, armed=self.has_arms)

    @cached_property
    def responder(self) -> Responder | None:
        return responder_of(self.study, self.scales)


@contextmanager
def with_notes(notes: list[str]) -> Iterator[None]:
    """A refusal comes with no warnings, so it carries the reader's notes, one of which may be its cause."""
    try:
        yield
    except StudyError as error:
        if untold := [note for note in notes if note not in str(error)]:
            raise StudyError(f"{error} Note also: {' '.join(untold)}") from None
        raise


def _is_constant(values: Array) -> bool:
    seen = values[~np.isnan(values)]
    return not len(seen) or bool(np.ptp(seen) <= 1e-13 * abs(seen).max())


def _standardise(outcome: Outcome, values: Array, scale: Assumed, role: Role) -> tuple[Assumed, Array]:
    """A pilot keeps only the levels that occur. A finished trial keeps them all, as a simulated one does."""
    seen = values[~np.isnan(values)]
    if _is_constant(values) and (role == "pilot" or not scale.levels):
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


def read_sample(study: Study, role: Role) -> Sample:
    if (source := getattr(study, role)) is None:
        job = "fit" if role == "pilot" else "analyse"
        raise StudyError(
            f"{role} is missing, so there is nothing to {job}. Add {role}: {{file: ..., arm: ..., treated: ...}}."
        )
    data = read_pilot(study, source, role)
    scales = []
    rows = []
    for outcome, values, levels, transform in zip(study.outcomes, data.y, data.levels, data.transforms, strict=True):
        scale, row = _standardise(outcome, values, Assumed(levels, transform=transform), role)
        scales.append(scale)
        rows.append(row)
    return Sample(study, role, data, scales, Trials(data.arm, data.x[None, 2:], np.array(rows)[None]))


def _require_pairs(sample: Sample, y: Array, who: str) -> None:
    seen = ~np.isnan(y)
    names = [outcome.name for outcome in sample.study.outcomes]
    for i, j in combinations(range(len(y)), 2):
        both = y[[i, j]][:, seen[i] & seen[j]]
        if both.shape[1] < 3:
            raise StudyError(
                f"{sample.role}: only {both.shape[1]} {who} have both {names[i]} and {names[j]}, too few to estimate "
                "their correlation. Leave one out."
            )
        if np.ptp(both, axis=1).all() and abs(np.corrcoef(both)[0, 1]) > 1 - _COLLINEAR:
            raise StudyError(
                f"{sample.role}: {names[i]} and {names[j]} are duplicates (perfectly correlated) among the {who}. "
                "Leave one out."
            )


def _require_free(sample: Sample, layout: Layout, x: Array, y: Array, who: str) -> None:
    seen = ~np.isnan(y)
    for k in layout.continuous:
        outcome = sample.study.outcomes[k]
        if _is_constant(y[k]):
            raise refuse(outcome, f"it is constant among the {who}. Use method standard, or leave it out.")
        for others in ([], [j for j in range(len(y)) if j != k]):
            rows = seen[[k, *others]].all(axis=0)
            design = np.vstack([x[layout.terms[k]], y[others]])[:, rows].T
            if len(design) > design.shape[1] + 1 and np.ptp(y[k, rows]) > 0:
                residual = y[k, rows] - design @ np.linalg.lstsq(design, y[k, rows])[0]
                if residual.var() < _COLLINEAR * y[k, rows].var():
                    given = "the other outcomes" if others else "the arm and its covariates"
                    raise refuse(outcome, f"it is collinear with {given}, which fix it exactly. Leave it out.")


def require_estimable(sample: Sample, layout: Layout, trial: Trials, who: str = "patients") -> None:
    """Name what keeps a model from being fitted to these patients, if it is one of the usual things."""
    (y,) = trial.y
    if (patients := (~np.isnan(y)).any(axis=0).sum()) <= layout.size:
        remedy = "Use fewer outcomes, levels or covariates"
        if who != "patients":
            remedy = "Two models need more patients than one: use method latent or standard, or fewer covariates"
        elif sample.role == "pilot":
            remedy += ", or state the assumptions without a pilot"
        raise StudyError(
            f"{sample.role}: {patients} {who} with an outcome are too few for the model's {layout.size} parameters. "
            f"{remedy}."
        )
    _require_pairs(sample, y, who)
    _require_free(sample, layout, layout.regressors(trial.covariates[0], trial.arm), y, who)
