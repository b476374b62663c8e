"""Where the finite formula holds, and what it costs to simulate instead.

The limits were set on random designs, so that the formula is within about a point of simulation wherever it is used.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from math import prod

import numpy as np

from ..core.methods import Method
from ..core.model.normal import Array, ndtr
from ..core.model.response import Responder, outcomes_of
from ..core.power.curve import Curve, controls
from ..core.power.design import Design
from ..core.statistics.base import Scale
from ..core.tests.protocol import Test

FEW_EVENTS = 8  # expected in an arm, on the rarer side
FEW_EVENTS_ADJUSTED = 25  # for the logistic score test
RARE_ERROR = 0.3  # by which the probit of such a test's own power can be off
NEGLIGIBLE = 0.005  # in the trial's power
SMALL_ARM = 30
SMALL_ARM_OF_MEANS = 10
SMALL_ARM_UNEQUAL = 50
UNEQUAL = 1.4  # the ratio of the arms from which that applies
SMALL_ARM_RANK_MARGIN = 60  # for Brunner and Munzel's test, whose variance moves with its estimate
PATIENTS_PER_COVARIATE = 5  # added to each of those sizes
COARSE_STEP = 0.08  # in standard errors
HEAVY_TIE = 0.2  # the formula leaves out what ties do to the correlations
OFF_THE_SHIFT = 0.005  # in an ordinal's cumulative probabilities

_OFTEN_EMPTY = 4  # patients expected
FEWEST_SETTLING = 4000
_SETTLING = ((1.0, 10_000), (3.0, 6000), (25.0, FEWEST_SETTLING))  # up to this cost a trial, so many trials


def _off_the_mode(design: Design, outcome: int) -> Array:
    return 1 - design.level_shares(outcome).max(axis=1)


def _has_discrete(design: Design, test: Test) -> bool:
    return any(design.layout.levels[k] for k in outcomes_of(test.estimand))


@dataclass(frozen=True, eq=False)
class FormulaLimits:
    """Of one method's finite formula for one design."""

    design: Design
    method: Method
    formula: Curve

    def _rarer_side(self, dose: Design, test: Test) -> Array:
        """The share of each arm on the rarer side of what a test counts; infinite if it counts nothing."""
        if not isinstance(test.estimand, Responder):
            return _off_the_mode(dose, test.estimand) if _has_discrete(dose, test) else np.full(2, np.inf)
        if self.method.modelled and not (_has_discrete(dose, test) or dose.protocol.non_response):
            return np.full(2, np.inf)
        of_stayers = dose.by_patient(test.estimand).mean(axis=1)
        return np.minimum(of_stayers, 1 - of_stayers) * dose.staying

    @cached_property
    def _rarer_sides(self) -> Array:
        """For each test of each dose: (tests, arms)."""
        return np.array(
            [self._rarer_side(dose, test) for dose in self.design.by_dose() for test in dose.protocol.tests]
        )

    @cached_property
    def _only_means(self) -> bool:
        return all(test.statistic.scale is Scale.MEAN for test in self.design.protocol.tests)

    @cached_property
    def _largest_tie(self) -> float:
        shares = [0.0]
        for (k, ties), arm in product(self.design.ties.items(), (0, 1)):
            edges = (ties - arm * self.design.effects[k]) / self.design.marginal(arm)[1][k]
            shares.append(np.diff(ndtr(edges), axis=0).max())
        return max(shares)

    def _is_exact(self, n: int) -> bool:
        """One t test is, and so is one comparison of counts."""
        law = self.formula.at(n)
        if len(law.mean) > 1 or len(self.design.covariates):
            return False
        if self._only_means:
            return not self.design.protocol.tests[0].unequal_variances
        return not self.method.modelled and law.counted[0] is not None

    def _matter(self, tests: Array, n: int) -> bool:
        """Whether the trial's power moves with errors in that of these tests."""
        curve = self.formula
        higher, lower = (
            curve.chance_of(curve.success, n, quick=True, errors=RARE_ERROR * way * tests) for way in (1, -1)
        )
        return (higher - lower) / 2 > NEGLIGIBLE

    def _smallest_arm(self, sizes: tuple[int, int]) -> int:
        method = self.method
        tests = self.design.protocol.tests
        smallest = SMALL_ARM_OF_MEANS if self._only_means else SMALL_ARM
        is_biased = method.by_arm or (method.modelled and _has_discrete(self.design, tests[0]))
        if is_biased and len(outcomes_of(tests[0].estimand)) > 1 and max(sizes) >= UNEQUAL * min(sizes):
            smallest = SMALL_ARM_UNEQUAL  # the formula knows the bias of a small arm's modelled rate only roughly
        if not method.modelled and any(test.margin and test.statistic.scale is Scale.RANK for test in tests):
            smallest = SMALL_ARM_RANK_MARGIN
        return smallest + PATIENTS_PER_COVARIATE * len(self.design.covariates)

    def passed_at(self, n: int) -> str | None:
        """Why the formula may be off with n patients on a dose, if it may."""
        design = self.design
        sizes = controls(n, self.formula.ratio), n
        if self._is_exact(n):
            return None
        few = FEW_EVENTS_ADJUSTED if len(design.covariates) and not self.method.modelled else FEW_EVENTS
        rare = (self._rarer_sides * sizes).min(axis=1) < few
        if rare.any() and (rare.all() or self._matter(rare, n)):
            return f"an arm expects under {few} events or non-events"
        if (np.array(sizes) * design.staying).min() < (smallest := self._smallest_arm(sizes)):
            return f"an arm has under {smallest} patients with outcomes"
        if design.protocol.doses > 1 and any(one and one.step > COARSE_STEP for one in self.formula.at(n).counted):
            return "several doses are compared with the same small count of controls"
        if self.method.by_rank and self._largest_tie > HEAVY_TIE:
            return f"over {HEAVY_TIE:.0%} of an arm share one value of a score"
        assumes_shift = self.method.modelled and not self.method.by_arm
        if assumes_shift and any(design.distance_from_shift(k) > OFF_THE_SHIFT for k in design.layout.discrete):
            return "an ordinal outcome's effect is not the shift that the latent model assumes"
        return None


def _fewest(design: Design, outcome: int, n_c: int, n_t: int) -> float:
    """The smallest count that an arm expects outside a discrete outcome's commonest level."""
    return float((_off_the_mode(design, outcome) * (n_c, n_t)).min())


def trial_cost(design: Design, method: Method, n_c: int, n_t: int) -> float:
    """Roughly, in milliseconds. It is worked out and not timed, so that results do not depend on the machine."""
    layout = design.layout
    per_200 = 0.015 * len(layout.levels)
    if method.modelled:
        corners = prod(min(layout.levels[k] - 1, 2) for k in layout.discrete)
        per_200 += 0.05 + 0.05 * corners * 2.2 ** (len(layout.discrete) - 1)
        if any(_fewest(design, k, n_c, n_t) < _OFTEN_EMPTY for k in layout.discrete):
            per_200 *= 8  # many fits are then penalised, which is slow
    per_200 += 0.15 * method.by_rank * len(layout.continuous)
    if len(design.covariates):
        per_200 *= 2.5
    large_rule = method.modelled and any(len(outcomes_of(one)) > 5 for one in design.protocol.estimands)
    return len(design.shares) * (per_200 * max(n_c + n_t, 100) / 200 + (1.5 if large_rule else 0))


def settling_trials(cost: float) -> int:
    """How many trials settle a power; 0 if they would take too long."""
    return next((trials for most, trials in _SETTLING if cost <= most), 0)
