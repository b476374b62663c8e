"""Whole trials: patients drawn one by one, recorded as a trial records them, and judged from those records alone."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..methods import METHODS, judge
from ..model.normal import Array
from ..power.design import Design
from ..tests.protocol import Protocol, Trials

_Z95 = ndtri(0.975)


class Patients(NamedTuple):
    """The records of one arm."""

    covariates: Array  # (..., columns, patients)
    y: Array  # (..., outcomes, patients)


@dataclass(frozen=True)
class Stretch:
    """Each latent value's distance from its outcome's pivot is multiplied. No patient changes side."""

    pivots: Array
    below: Array
    above: Array

    def __call__(self, latent: Array) -> Array:
        distance = latent - self.pivots[:, None]
        return self.pivots[:, None] + distance * np.where(distance < 0, self.below[:, None], self.above[:, None])


@dataclass(frozen=True)
class Modelled:
    """The patients of one arm of a design, perhaps distorted."""

    design: Design
    treated: int
    skew: Array | None = None  # see `skewed`
    stretch: Stretch | None = None

    def draw(self, trials: int, patients: int, rng: np.random.Generator) -> Patients:
        """So many patients for each of so many trials."""
        return Patients(*self.design.draw(self.treated, (trials, patients), rng, self.skew, self.stretch))


@dataclass(frozen=True)
class Resampled:
    """Real patients, drawn with replacement."""

    patients: Patients

    def draw(self, trials: int, patients: int, rng: np.random.Generator) -> Patients:
        """So many patients for each of so many trials."""
        chosen = rng.integers(self.patients.y.shape[1], size=(trials, patients))
        return Patients(*(part[:, chosen].swapaxes(0, 1) for part in self.patients))


@dataclass(frozen=True)
class Scenario:
    """Everything that decides a simulation's result, but for the seed and the number of trials."""

    protocol: Protocol
    arms: tuple[Modelled | Resampled, ...]  # the controls, and then each dose
    n_control: int
    n_treated: int
    methods: tuple[str, ...]  # their names
    certain: tuple[int, ...] = ()  # see `judge`
    ineffective: tuple[int, ...] = ()  # doses whose win would be a false claim
    truth: float | None = None  # of the first estimand, where its interval is to be checked


def draw(scenario: Scenario, trials: int, rng: np.random.Generator) -> Trials:
    """The records of so many trials."""
    sizes = [scenario.n_control] + [scenario.n_treated] * (len(scenario.arms) - 1)
    drawn = [arm.draw(trials, size, rng) for arm, size in zip(scenario.arms, sizes, strict=True)]
    covariates, y = (np.concatenate(parts, axis=-1) for parts in zip(*drawn, strict=True))
    return Trials(np.repeat(np.arange(len(sizes)), sizes), covariates, y)


class Record(NamedTuple):
    """What one method made of each trial. The last four are of the first test, and 0 where it has no result."""

    success: Array
    failed: Array
    penalised: Array
    significant: Array  # (trials, every dose's tests)
    winners: Array  # (trials, doses)
    all_win: Array
    false_claim: Array
    covered: Array  # the 95% interval holds the truth
    estimate: Array
    square: Array  # of the estimate
    variance: Array  # the square of its standard error; NaN where there is none


def claims(scenario: Scenario, significant: Array) -> dict[str, Array]:
    """The fields of a record that follow from which tests are significant."""
    passed = significant.T[None]
    winners = np.column_stack([rule.holds(passed) for rule in scenario.protocol.wins])
    return {
        "success": scenario.protocol.success.holds(passed),
        "significant": significant,
        "winners": winners,
        "all_win": np.asarray(winners.all(axis=1)),
        "false_claim": np.asarray(winners[:, list(scenario.ineffective)].any(axis=1)),
    }


def run(scenario: Scenario, trials: int, rng: np.random.Generator) -> dict[str, Record]:
    """Every method sees the same trials."""
    drawn = draw(scenario, trials, rng)
    records = {}
    for method in scenario.methods:
        verdict = judge(scenario.protocol, METHODS[method], drawn, quick=True, certain=scenario.certain)
        first = verdict.results[0]
        estimate = np.where(verdict.failed, 0, np.nan_to_num(first.estimate))
        covered = np.zeros(trials, bool) if scenario.truth is None else abs(first.z_at(scenario.truth)) < _Z95
        records[method] = Record(
            **claims(scenario, verdict.significant),
            failed=verdict.failed,
            penalised=verdict.penalised,
            covered=covered,
            estimate=estimate,
            square=estimate**2,
            variance=np.where(verdict.failed, np.nan, first.se**2),
        )
    return records
