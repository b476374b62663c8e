"""Where the finite formula can be trusted, and what it costs to simulate instead.

The limits were set on random designs, so that the formula is within about a point of simulation wherever it is used.
"""

from math import prod

import numpy as np

from ..core.model.normal import Array
from ..core.model.response import Responder, outcomes_of
from ..core.power.curve import Curve, controls
from ..core.power.design import Design
from ..core.tests.protocol import BY_ARM, STANDARD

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
BENT = 0.005  # in an ordinal's cumulative probabilities

_OFTEN_EMPTY = 4  # patients expected
FEWEST_SETTLING = 4000
_SETTLING = ((1.0, 10_000), (3.0, 6000), (25.0, FEWEST_SETTLING))  # up to this cost a trial, so many trials


def _off_the_mode(design: Design, outcome: int) -> Array:
    return np.array([1 - np.diff(design.cumulative(outcome, arm), prepend=0, append=1).max() for arm in (0, 1)])


def _rarer_side(design: Design, method: str, test: int) -> Array:
    """The share of each arm on the rarer side of what a test counts; infinite if it counts nothing."""
    estimand = design.protocol.estimands[test]
    is_discrete = any(design.layout.levels[k] for k in outcomes_of(estimand))
    if isinstance(estimand, Responder):
        if not (is_discrete or method == STANDARD or design.protocol.non_response):
            return np.full(2, np.inf)
        of_stayers = design.by_patient(estimand).mean(axis=1)
        return np.minimum(of_stayers, 1 - of_stayers) * design.staying
    if not is_discrete:
        return np.full(2, np.inf)
    return _off_the_mode(design, estimand)


def rarer_sides(design: Design, method: str) -> Array:
    """For each test of each dose, the share of each arm on which it rests: (tests, arms)."""
    tests = range(len(design.protocol.estimands))
    return np.array([_rarer_side(dose, method, test) for dose in design.by_dose() for test in tests])


def _has_uneven_bias(design: Design, method: str) -> bool:
    """Whether a small arm's modelled rate has a bias that the formula knows only roughly."""
    criteria = outcomes_of(design.protocol.estimands[0])
    has_discrete = any(design.layout.levels[k] for k in criteria)
    return len(criteria) > 1 and (method == BY_ARM or (method != STANDARD and has_discrete))


def doubt(design: Design, curve: Curve, n: int, rarer_sides: Array) -> str | None:
    """Why the formula may be off with n patients on a dose, if it may."""
    method = curve.method
    sizes = controls(n, curve.ratio), n
    law = curve.at(n)
    protocol = design.protocol
    covariates = len(design.covariates)
    only_means = all(isinstance(k, int) and not design.layout.levels[k] for k in protocol.estimands)
    if len(law.mean) == 1 and not covariates:
        is_t_test = only_means and len(design.effects) == 1 and not any(protocol.welch)
        if is_t_test or (method == STANDARD and law.counted[0]):  # then it is exact
            return None
    few = FEW_EVENTS_ADJUSTED if method == STANDARD and covariates else FEW_EVENTS
    rare = (rarer_sides * sizes).min(axis=1) < few
    if rare.any() and (rare.all() or curve.sway(n, rare, RARE_ERROR) > NEGLIGIBLE):
        return f"an arm expects under {few} events or non-events"
    small = SMALL_ARM_OF_MEANS if only_means else SMALL_ARM
    if max(sizes) >= UNEQUAL * min(sizes) and _has_uneven_bias(design, method):
        small = SMALL_ARM_UNEQUAL
    if method == STANDARD and any(protocol.rank_margins):
        small = SMALL_ARM_RANK_MARGIN
    small += PATIENTS_PER_COVARIATE * covariates
    if (np.array(sizes) * design.staying).min() < small:
        return f"an arm has under {small} patients with outcomes"
    if protocol.testing.doses > 1 and any(one and one.step > COARSE_STEP for one in law.counted):
        return "several doses are compared with the same small count of controls"
    if method not in (STANDARD, BY_ARM) and any(design.bent_by(k) > BENT for k in design.layout.discrete):
        return "an ordinal outcome's effect is not the shift that the latent model assumes"
    return None


def _fewest(design: Design, outcome: int, n_c: int, n_t: int) -> float:
    """The smallest count that an arm expects outside a discrete outcome's commonest level."""
    return float((_off_the_mode(design, outcome) * (n_c, n_t)).min())


def trial_cost(design: Design, method: str, n_c: int, n_t: int) -> float:
    """Roughly, in milliseconds. It is worked out and not timed, so that results do not depend on the machine."""
    layout = design.layout
    per_200 = 0.015 * len(layout.levels)
    if method != STANDARD:
        corners = prod(min(layout.levels[k] - 1, 2) for k in layout.discrete)
        per_200 += 0.05 + 0.05 * corners * 2.2 ** (len(layout.discrete) - 1)
        if any(_fewest(design, k, n_c, n_t) < _OFTEN_EMPTY for k in layout.discrete):
            per_200 *= 8  # many fits are then penalised, which is slow
    if len(design.covariates):
        per_200 *= 2.5
    large_rule = method != STANDARD and any(len(outcomes_of(one)) > 5 for one in design.protocol.estimands)
    return len(design.shares) * (per_200 * max(n_c + n_t, 100) / 200 + (1.5 if large_rule else 0))


def settling_trials(cost: float) -> int:
    """How many trials settle a power; 0 if they would take too long."""
    return next((trials for most, trials in _SETTLING if cost <= most), 0)
