"""The worlds in which a design is put to the test: as assumed, with no benefit, and with patients not as assumed."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ..methods import STANDARD
from ..model.normal import Array, correlation
from ..model.parameters import is_positive_definite, with_arm
from ..model.response import Responder, outcomes_of
from ..power.design import Design, MarginOutOfReachError
from .trials import Modelled, Scenario, Stretch

# Each departure is about as large as one between the arms of the periodontal trial; docs/method.md has the figures.
NARROWER = 0.7  # the treated arm's SD over the controls'
WIDER = 1.4
NEARER = 0.7  # how far the treated who fail a criterion fail by, over how far they would
CORRELATION_SHIFT = 0.2


class NoSuchWorldError(ArithmeticError):
    """A departure cannot be applied to this design. The message says why."""


def as_assumed(design: Design, n_c: int, n_t: int, methods: tuple[str, ...], skew: Array | None = None) -> Scenario:
    """Trials of these sizes, whose patients are as the design assumes."""
    arms = Modelled(design, 0, skew), *(Modelled(dose, 1, skew) for dose in design.by_dose())
    return Scenario(design.protocol, arms, n_c, n_t, methods)


def _on_the_edge(dose: Design, skew: Array | None) -> tuple[Design, list[int]]:
    """One test too few is certain to pass, and the rest lie on their null values. Also returns the certain ones."""
    protocol = dose.protocol
    order = list(range(protocol.primary))
    needed = int(protocol.wins[0].needed)
    in_sequence = protocol.procedure.multiplicity == "fixed-sequence" and len(protocol.procedure.hypotheses[0]) == 1
    if needed > 1 and not in_sequence:
        strength = STANDARD.law(dose, 1, finite=False)(1, 1).mean[: protocol.primary]
        order = np.argsort(-strength.round(9), kind="stable").tolist()
    certain = order[: needed - 1]
    null = [test for test in range(len(protocol.tests)) if test not in certain]
    kept = np.zeros(len(dose.effects), bool)
    for test in (*certain, *null):  # an outcome that they share has no benefit
        kept[list(protocol.tests[test].outcomes)] = test in certain
    return dose.with_effects(kept * dose.effects + dose.at_margins(null, skew)), certain


def without_benefit(scenario: Scenario, doses: Collection[int] | None = None) -> Scenario:
    """The least favourable null hypothesis, for these doses or for all of them."""
    count = len(scenario.protocol.tests)
    doses = range(scenario.protocol.doses) if doses is None else doses
    arms = list(scenario.arms)
    certain = []
    for dose in doses:
        arm = arms[1 + dose]
        assert isinstance(arm, Modelled)
        null, own = _on_the_edge(arm.design, arm.skew)
        arms[1 + dose] = replace(arm, design=null)
        certain += [dose * count + test for test in own]
    return replace(scenario, arms=tuple(arms), certain=tuple(certain), ineffective=tuple(doses))


def _criteria(design: Design) -> Responder:
    responder = design.protocol.estimands[0]
    assert isinstance(responder, Responder)
    return responder


def _pivots(design: Design) -> tuple[Array, Array]:
    """Each outcome's latent threshold in the treated arm, and whether it is a criterion with a shape to be seen."""
    responder = _criteria(design)
    pivots = np.zeros(len(design.effects))
    x = with_arm(design.covariates[:, :1], 1)
    thresholds = responder.latent_thresholds(design.layout, design.truth(1).cuts[None], x)
    pivots[outcomes_of(responder)] = thresholds[0, :, 0, 0]
    has_one = [responder.outcomes.count(k) == 1 and k not in responder.moving for k in range(len(pivots))]
    shaped = has_one & (np.array(design.layout.levels) != 2)
    if not shaped.any():
        others = "" if sum(has_one) == len(responder.outcomes) else ", or has no single threshold to turn about"
        raise NoSuchWorldError(f"every criterion is a yes/no outcome, which has no spread or shape{others}")
    return pivots, shaped


def spread_ratios(null: Design) -> Array:
    """For each outcome, the treated arm's SD over the controls' that flatters treatment; NaN if it has none to change.

    With its rate held, an outcome's mean rises if it narrows about a threshold above the mean, or widens about one
    below it.
    """
    pivots, shaped = _pivots(null)
    means = (null.truth(1).beta @ with_arm(null.covariates, 1)).mean(axis=1)
    return np.where(shaped, np.where(pivots >= means - 1e-9, NARROWER, WIDER), np.nan)


def other_spread(null: Design) -> Modelled:
    """The ratio replaces any that the design has already."""
    already = np.where(null.layout.levels, 1, null.marginal(1)[1] / null.marginal(0)[1])
    factors = np.nan_to_num(spread_ratios(null) / already, nan=1)
    return Modelled(null, 1, stretch=Stretch(_pivots(null)[0], factors, factors))


def other_shape(null: Design) -> Modelled:
    """The treated who fail a criterion fail it by less."""
    pivots, shaped = _pivots(null)
    return Modelled(null, 1, stretch=Stretch(pivots, np.where(shaped, NEARER, 1), np.ones(len(pivots))))


def other_correlation(null: Design) -> Modelled:
    """The criteria's correlations move the way that lowers response, and the means then rise to restore it."""
    responder = _criteria(null)
    if len(outcomes_of(responder)) < 2:
        raise NoSuchWorldError("there is only one criterion")
    corr, sd = correlation(null.truth(1).cov)
    is_criterion = np.isin(np.arange(len(sd)), responder.outcomes)
    pairs = np.outer(is_criterion, is_criterion) * (1 - np.eye(len(sd)))
    options = []
    for shift in (-CORRELATION_SHIFT, CORRELATION_SHIFT):
        if is_positive_definite(corr + shift * pairs, 1e-3):
            options.append(
                replace(null, excess=null.excess._replace(cov=null.excess.cov + shift * pairs * np.outer(sd, sd)))
            )
    if not options:
        raise NoSuchWorldError(f"no correlations {CORRELATION_SHIFT:g} away from those assumed are possible")
    lowest = min(options, key=lambda option: option.rate(responder, 1))
    try:
        return Modelled(lowest.with_effects(lowest.at_margins([0])), 1)
    except MarginOutOfReachError:
        raise NoSuchWorldError("no effects would then put response on the margin") from None


DEPARTURES = {"spread": other_spread, "shape": other_shape, "correlation": other_correlation}


def departing(null: Scenario, departure: str) -> Scenario:
    """A composite's null in which the treated differ from the controls, though they respond no more than before."""
    control, first, *others = null.arms
    assert isinstance(first, Modelled)
    return replace(null, arms=(control, *[DEPARTURES[departure](first.design)] * (1 + len(others))))
