"""A pilot's or a finished trial's patients, on the core's scale."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from pathlib import Path

import numpy as np

from ..core.methods import METHODS
from ..core.model.normal import Array
from ..core.model.parameters import Layout, with_arm
from ..core.model.response import Responder
from ..core.model.rules import Rule
from ..core.tests.protocol import Trials
from ..errors import StudyError
from ..study.assumptions import Assumed
from ..study.checks import refuse
from ..study.schema import Label, Study
from ..study.thresholds import responder_by, responder_of
from .tables import Role

_COLLINEAR = 1e-7  # the share of a variance that is left


@dataclass(frozen=True, eq=False)
class TrialData:
    """The patients of a pilot or a finished trial, read once, with an account of how."""

    study: Study
    role: Role
    scales: list[Assumed]  # each outcome's levels and transform, and the crude mean and SD that standardised it
    trial: Trials  # with one row; the arm is 0 for control, then 1 for the treated, or 1, 2, ... for the doses
    recorded: Array  # (outcomes, patients), before any transform, or a level's position; NaN where missing
    terms: list[str]  # a name for each row of the covariates
    uses: tuple[tuple[bool, ...], ...]  # for each outcome, the terms that it is adjusted for
    categorical: list[str]  # the columns of the covariates taken as categories
    arm_labels: list[str]  # the file's label for each arm; empty with no `arm`
    strata: Array | None  # by patient, numbered from 0; None with no `strata`
    file: Path | None
    checksum: str
    own_checksums: dict[str, str]  # of each outcome's own file, by the outcome's name
    read: int  # the rows that `where` selects or, with `id`, their patients
    left_out: dict[str, int]  # by reason
    allocated: Array  # the patients in each arm, with those who are left out for lack of a covariate
    unmatched: int  # the patients, by `id`, of whom `where` selects no row
    account: list[str]  # plain sentences on how the data were read, which results and reports show
    notes: list[str]  # warnings
    rule: Rule | None = None  # that of `responder`, if it is not the composite's

    @property
    def y(self) -> Array:
        """(outcomes, patients) on the core's scale: standardised or coded, with higher better."""
        return self.trial.y[0]

    @property
    def arm(self) -> Array:
        """By patient."""
        return self.trial.arm

    @property
    def without_covariate(self) -> int:
        """How many patients in an arm are left out for lack of one."""
        return int(self.allocated.sum()) - len(self.arm)

    @property
    def levels(self) -> list[list[Label]]:
        """Of each outcome; none for a continuous one."""
        return [scale.levels for scale in self.scales]

    @property
    def x(self) -> Array:
        """The regressors: 1, whether treated, and the covariates."""
        return with_arm(self.covariates, self.trial.arm > 0)

    @property
    def log_jacobian(self) -> float:
        """Of the transforms, to give a likelihood in the units recorded."""
        pairs = zip(self.scales, self.recorded, strict=True)
        return sum(scale.transform.log_jacobian(values[~np.isnan(values)]) for scale, values in pairs)

    @property
    def covariates(self) -> Array:
        """(terms, patients), centred and scaled."""
        return self.trial.covariates[0]

    @property
    def has_arms(self) -> bool:
        """Whether any patient is known to be treated."""
        return bool(self.trial.arm.any())

    @cached_property
    def layout(self) -> Layout:
        """Of the model that the arms share. With a baseline from assumptions, it is that which was sized."""
        levels = tuple(int((scale.control > 0).sum()) for scale in self.scales)
        uses = self.uses
        assumed_baseline = any(outcome.baseline_correlation is not None for outcome in self.study.outcomes)
        if assumed_baseline or METHODS[self.study.method].by_arm and not self.has_arms:
            uses = tuple((True,) * len(used) for used in uses)
        return Layout(levels, uses, armed=self.has_arms)

    @cached_property
    def strata_terms(self) -> tuple[bool, ...]:
        """Which of the covariates are the same within every stratum, and so tell the strata apart."""
        if self.strata is None:
            return ()
        _, first, stratum = np.unique(self.strata, return_index=True, return_inverse=True)
        return tuple((self.covariates == self.covariates[:, first[stratum]]).all(axis=1).tolist())

    @cached_property
    def scales_for_counting(self) -> list[Assumed]:
        """On these a threshold stays as it is stated."""
        return [replace(scale, attainable=scale.attainable.for_counting()) for scale in self.scales]

    def among(self, chosen: Array) -> "TrialData":
        """With these patients only, on the same scales."""
        strata = None if self.strata is None else self.strata[chosen]
        return replace(self, trial=self.trial.among(chosen), recorded=self.recorded[:, chosen], strata=strata)

    def _responder_on(self, scales: list[Assumed]) -> Responder | None:
        return responder_by(self.study, scales, self.rule) if self.rule else responder_of(self.study, scales)

    @cached_property
    def responder(self) -> Responder | None:
        """Who responds, on the scale of these data and at these patients' baselines."""
        responder = self._responder_on(self.scales_for_counting)
        return responder and responder.at(self.covariates)

    @cached_property
    def modelled_responder(self) -> Responder | None:
        """Who responds, with each score cut midway between attainable values."""
        return self._responder_on(self.scales)


@contextmanager
def with_notes(notes: list[str]) -> Iterator[None]:
    """A refusal comes with no warnings, so it carries the reader's notes, one of which may be its cause."""
    try:
        yield
    except StudyError as error:
        if untold := [note for note in notes if note not in str(error)]:
            raise StudyError(f"{error} Note also: {' '.join(untold)}") from None
        raise


def is_constant(values: Array) -> bool:
    """Whether the values that are not missing are all the same, but for rounding."""
    seen = values[~np.isnan(values)]
    return not len(seen) or bool(np.ptp(seen) <= 1e-13 * abs(seen).max())


def _require_pairs(data: TrialData, y: Array, who: str) -> None:
    seen = ~np.isnan(y)
    names = [outcome.name for outcome in data.study.outcomes]
    for i, j in combinations(range(len(y)), 2):
        both = y[[i, j]][:, seen[i] & seen[j]]
        if both.shape[1] < 3:
            raise StudyError(
                f"{data.role}: only {both.shape[1]} {who} have both {names[i]} and {names[j]}, too few to estimate "
                "their correlation. Leave one out."
            )
        if np.ptp(both, axis=1).all() and abs(np.corrcoef(both)[0, 1]) > 1 - _COLLINEAR:
            raise StudyError(
                f"{data.role}: {names[i]} and {names[j]} are duplicates (perfectly correlated) among the {who}. "
                "Leave one out. One outcome can have several tests: name its thresholds under `responses`, and list "
                "the tests as `primary`."
            )


def _require_free(data: TrialData, layout: Layout, x: Array, y: Array, who: str) -> None:
    seen = ~np.isnan(y)
    for k in layout.continuous:
        outcome = data.study.outcomes[k]
        if is_constant(y[k]):
            raise refuse(outcome, f"it is constant among the {who}. Use method standard, or leave it out.")
        for others in ([], [j for j in range(len(y)) if j != k]):
            rows = seen[[k, *others]].all(axis=0)
            design = np.vstack([x[layout.terms[k]], y[others]])[:, rows].T
            if len(design) > design.shape[1] + 1 and np.ptp(y[k, rows]) > 0:
                residual = y[k, rows] - design @ np.linalg.lstsq(design, y[k, rows])[0]
                if residual.var() < _COLLINEAR * y[k, rows].var():
                    given = "the other outcomes" if others else "the arm and its covariates"
                    which = "one of them" if others else "it"
                    raise refuse(outcome, f"it is collinear with {given}, which fix it exactly. Leave {which} out.")


def require_estimable(data: TrialData, layout: Layout, trial: Trials, who: str = "patients") -> None:
    """Name what keeps a model from being fitted to these patients, if it is one of the usual things."""
    (y,) = trial.y
    if (patients := (~np.isnan(y)).any(axis=0).sum()) <= layout.size:
        remedy = "Use fewer outcomes, levels or covariates"
        if who != "patients":
            remedy = "Two models need more patients than one: use method latent or standard, or fewer covariates"
        elif data.role == "pilot":
            remedy += ", or state the assumptions without a pilot"
        raise StudyError(
            f"{data.role}: {patients} {who} with an outcome are too few for the model's {layout.size} parameters. "
            f"{remedy}."
        )
    _require_pairs(data, y, who)
    _require_free(data, layout, layout.regressors(trial.covariates[0], trial.arm), y, who)
