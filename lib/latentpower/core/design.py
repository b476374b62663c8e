"""A design: the assumed truth about patients, and how the trial will be judged."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil

import numpy as np
from scipy.optimize import brentq, minimize_scalar
from scipy.special import ndtri

from .information import expected_information
from .model import TREATED, Layout, Model, with_arm
from .normal import Array, correlation, ndtr
from .response import Estimand, Responder, response_by_patient
from .testing import Testing

MAX_LATENT_DISCRETE = 4


class MarginOutOfReachError(ArithmeticError):
    """No treatment could be worse than control by as much as the margin of the test named."""


def round_up(value: float) -> int:
    """The ceiling, forgiving floating point: 21 / (1 - 0.3) is 30."""
    return ceil(value * (1 - 1e-12))


def solve_cuts(cumulative: Array, means: Array) -> Array:
    """The cut-points below which these shares of patients fall, given each patient's latent mean."""
    if np.ptp(means) == 0:
        return means[0] + ndtri(cumulative)
    low, high = means.min() - 9, means.max() + 9
    return np.array([brentq(lambda cut, p=p: ndtr(cut - means).mean() - p, low, high) for p in cumulative])


def first_crossing(function: Callable[[float], float], target: float, unit: float) -> float | None:
    """The smallest positive argument at which a function that starts below the target reaches it, if any does."""
    grid, values = unit * np.append(0, 2.0 ** np.arange(-3, 4.1, 0.5)), [function(0.0)]
    for low, high in zip(grid, grid[1:], strict=False):
        values.append(function(high))
        if values[-1] >= target:
            return brentq(lambda s: function(s) - target, low, high, xtol=1e-12)
    best = int(np.clip(np.argmax(values), 1, len(grid) - 2))  # the peak may lie between two points of the grid
    peak = minimize_scalar(lambda s: -function(s), bounds=grid[[best - 1, best + 1]], method="bounded").x
    return brentq(lambda s: function(s) - target, grid[best - 1], peak) if function(peak) >= target else None


@dataclass(frozen=True, eq=False)
class Design:
    layout: Layout
    model: Model
    covariates: Array  # (columns, patients): the trial's patients are drawn from these; (0, 1) without any
    bend: Array  # how far the treated arm's cut-points are from the model's, where an effect is not a pure shift
    estimands: tuple[Estimand, ...]  # one for each test
    margins: Array  # on each estimand's own scale
    testing: Testing
    composite: bool

    @property
    def effects(self) -> Array:
        return self.model.beta[:, TREATED]

    @property
    def can_fit(self) -> bool:
        return len(self.layout.discrete) <= MAX_LATENT_DISCRETE

    @cached_property
    def information(self) -> tuple[Array, ...]:
        """Of one control and of one treated patient."""
        return tuple(expected_information(self.layout, self.model, self.covariates, arm) for arm in (0, 1))

    def truth(self, treated: int) -> Model:
        return self.model._replace(cuts=self.model.cuts + treated * self.bend)

    def by_patient(self, responder: Responder, skew: Array | None = None) -> Array:
        """The true probability of response (arms, patients)."""
        arms = ((self.truth(arm), with_arm(self.covariates, arm)) for arm in (0, 1))
        return np.array([response_by_patient(self.layout, model, responder, x, skew) for model, x in arms])

    def risk_difference(self, responder: Responder, skew: Array | None = None) -> float:
        return float(np.diff(self.by_patient(responder, skew).mean(axis=1))[0])

    def cumulative(self, outcome: int, treated: int) -> Array:
        """The true share of an arm below each cut-point of a discrete outcome."""
        beta, cuts, _ = self.truth(treated)
        means = beta[outcome] @ with_arm(self.covariates, treated)
        return ndtr(cuts[self.layout.owner == outcome, None] - means).mean(axis=1)

    def marginal(self) -> tuple[Array, Array]:
        """Latent correlations and SDs within an arm, for an analysis that ignores the covariates."""
        explained = self.model.beta[:, TREATED + 1 :] @ self.covariates
        explained = explained - explained.mean(axis=1, keepdims=True)
        return correlation(self.model.cov + explained @ explained.T / explained.shape[1])

    def with_effects(self, effects: Array) -> "Design":
        beta, kept = self.model.beta.copy(), (effects == self.effects) & (effects != 0)
        beta[:, TREATED] = effects
        return replace(self, model=self.model._replace(beta=beta), bend=self.bend * kept[self.layout.owner])

    def scaled(self, responder: Responder, target: float, along: Array, skew: Array | None = None) -> "Design | None":
        """The design whose effects are the multiple of `along` that gives this risk difference, if one does."""
        largest = abs(along / np.sqrt(np.diag(self.model.cov)))[list(responder.outcomes)].max()
        if target == 0 or largest == 0:
            return None if target else self.with_effects(0 * along)
        sign, plain = np.sign(target), replace(self, bend=0 * self.bend)
        scale = first_crossing(
            lambda s: sign * plain.with_effects(sign * s * along).risk_difference(responder, skew),
            abs(target),
            1 / largest,
        )
        return None if scale is None else plain.with_effects(sign * scale * along)

    def at_margins(self, tests: Iterable[int], skew: Array | None = None) -> Array:
        """Effects that put these tests on the edge of their null hypotheses, and are otherwise zero."""
        sd = np.sqrt(np.diag(self.model.cov))
        effects = np.zeros(len(sd))
        for test in tests:
            estimand, along = self.estimands[test], np.ones(len(sd)) if self.composite else np.eye(len(sd))[test]
            if not isinstance(estimand, Responder):
                effects -= self.margins[test] * along
            elif found := self.scaled(estimand, -self.margins[test], along * sd, skew):
                effects += found.effects
            else:
                raise MarginOutOfReachError(test)
        return effects

    def separately(self) -> "Design":
        """The same patients, with one test for each outcome."""
        if not self.composite:
            return self
        count = len(self.layout.levels)
        apart = replace(self, estimands=tuple(range(count)), margins=np.zeros(count), composite=False)
        if "information" in self.__dict__:
            apart.__dict__["information"] = self.information
        return apart
