"""What a trial records, how it is to be analysed, and what a test returns. Nothing here knows the truth."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..model.normal import Array
from ..model.parameters import Layout
from ..model.response import Estimand, Responder, outcomes_of
from .procedures import Testing

MAX_LATENT_DISCRETE = 4
LATENT = "latent"
BY_ARM = "latent-by-arm"
STANDARD = "standard"


class Trials(NamedTuple):
    """The records of one or more trials of the same size."""

    arm: Array  # (patients,): 0 for a control, and then the doses from 1
    covariates: Array  # (trials, columns, patients)
    y: Array  # (trials, outcomes, patients): standardised values or categories' codes; NaN where missing

    def among(self, chosen: Array) -> "Trials":
        if chosen.all():
            return self
        return Trials(self.arm[chosen], self.covariates[..., chosen], self.y[..., chosen])

    def against_control(self, dose: int) -> "Trials":
        """The two-arm trial of one dose."""
        pair = self.among((self.arm == 0) | (self.arm == dose))
        return pair._replace(arm=np.minimum(pair.arm, 1))


class Fitting(NamedTuple):
    """One use of the likelihood: a model, and the arms whose patients it describes."""

    layout: Layout
    arms: tuple[int, ...]


@dataclass(frozen=True)
class Protocol:
    """The planned analysis of one dose against control, and the rule that turns every dose's tests into a verdict."""

    layout: Layout  # of the model that the arms share
    estimands: tuple[Estimand, ...]  # one for each test
    margins: tuple[float, ...]  # on each estimand's own scale
    testing: Testing
    composite: bool
    adjusts: tuple[tuple[bool, ...], ...]  # for each outcome, the covariates of its standard test
    welch: tuple[bool, ...]  # for each outcome, whether that test gives each arm its own variance
    rank_margins: tuple[float, ...]  # for each outcome, its margin as a Mann-Whitney probability
    non_response: bool = False  # a patient who lacks a criterion has failed

    @property
    def can_fit(self) -> bool:
        return len(self.layout.discrete) <= MAX_LATENT_DISCRETE

    def fittings(self, method: str) -> list[Fitting]:
        if method != BY_ARM:
            return [Fitting(self.layout, (0, 1))]
        every = tuple((True,) * len(used) for used in self.layout.uses)
        one_arm = Layout(self.layout.levels, every, armed=False)
        return [Fitting(one_arm, (0,)), Fitting(one_arm, (1,))]

    def as_rate(self, test: int) -> Responder | None:
        """The response that a test is about; a binary outcome's effect is about one too."""
        estimand = self.estimands[test]
        if isinstance(estimand, Responder):
            return estimand
        return Responder.on(estimand, 1) if self.layout.levels[estimand] == 2 and not self.margins[test] else None

    def _is_rank_test(self, test: int) -> bool:
        return self.as_rate(test) is None and self.layout.levels[test] > 0

    def adjusted_for(self, test: int) -> Array:
        """The covariates of a standard test. A composite's has them all, and a rank test has none."""
        chosen = np.array(self.adjusts, bool).reshape(len(self.adjusts), -1)
        if self.composite:
            return np.asarray(chosen.any(axis=0))
        return chosen[test] & (not self._is_rank_test(test))

    def standard_margin(self, test: int) -> float:
        return self.rank_margins[test] if self._is_rank_test(test) else self.margins[test]

    def dunnett_share(self, method: str, estimated: Array, n_c: int, n_t: int) -> Array:
        """The controls' share of each statistic's variance, as max-t takes it: from the allocation, as Dunnett does,
        unless each arm has its own variance."""
        if method == BY_ARM or (method == STANDARD and any(self.welch)):
            return estimated
        return np.full(estimated.shape, n_t / (n_c + n_t))

    def dropouts(self, y: Array) -> Array:
        """Who counts as having failed for lack of a criterion: (trials, patients)."""
        criteria = sorted({k for estimand in self.estimands for k in outcomes_of(estimand)})
        return np.asarray(np.isnan(y[:, criteria]).any(axis=1) & self.non_response)

    def separately(self) -> "Protocol":
        """For the same patients, with one test for each outcome."""
        if not self.composite:
            return self
        count = len(self.layout.levels)
        return replace(
            self,
            estimands=tuple(range(count)),
            margins=(0.0,) * count,
            testing=Testing(self.testing.alpha, count, count, together=True),
            composite=False,
            non_response=False,
        )


class Test(NamedTuple):
    """One value for each trial; NaN where there is no test."""

    estimate: Array
    se: Array  # without small-sample corrections
    margin: float
    z_at: Callable[[float], Array]  # the normal deviate of its p-value, if the true value were this
    rates: Array | None = None  # (2, trials): of response, among the controls and the treated

    @property
    def z(self) -> Array:
        return self.z_at(-self.margin)


class Comparison(NamedTuple):
    """One dose against control."""

    tests: list[Test]
    corr: Array  # (trials, tests, tests)
    control_share: Array  # (trials, tests)
    penalised: Array  # (trials,)
