"""From a study and its assumptions to the core's protocol and design. Units, labels and directions end here."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..core.methods import METHODS, Method
from ..core.model.normal import Array
from ..core.model.parameters import Layout, Model
from ..core.model.response import Estimand, Responder
from ..core.model.rules import Event, Rule
from ..core.power.design import Design, MarginOutOfReachError, solve_cuts
from ..core.statistics.base import Statistic
from ..core.statistics.means import Means
from ..core.statistics.proportions import Proportions
from ..core.statistics.ranks import Ranks, rank_advantage
from ..core.tests.procedures import Procedure
from ..core.tests.protocol import Protocol, Test
from ..errors import StudyError
from .assumptions import Assumed, Assumptions, pair_signs
from .checks import refuse
from .combinations import counts_dropouts
from .named_tests import as_named
from .schema import Outcome, Study, brief

_LARGEST_EFFECT = 1e4  # in SDs
_LARGEST_SD_RATIO = 100
COMPOSITE_TEST = "risk_difference"

Uses = tuple[tuple[bool, ...], ...]  # for each outcome, the covariates that it is adjusted for


def analysis_of(study: Study, method: Method | None = None) -> Method:
    """What the trial runs, if it is sized by this method or by its own."""
    discrete = sum(outcome.type != "continuous" for outcome in study.outcomes)
    return (method or METHODS[study.method]).analysis(discrete)


def responder_of(study: Study, assumed: list[Assumed]) -> Responder | None:
    """Who responds, by the outcomes that have a `responder`; None if none has."""
    criteria = [k for k, outcome in enumerate(study.outcomes) if outcome.responder is not None]
    if not criteria:
        return None
    required = tuple(i for i, k in enumerate(criteria) if study.outcomes[k].required)
    needed = (study.at_least if study.endpoint == "composite" else None) or len(criteria) - len(required)
    thresholds = tuple(assumed[k].threshold(study.outcomes[k]) for k in criteria)
    return Responder(
        tuple(criteria),
        thresholds,
        Rule.at_least(needed, len(criteria), required) if needed else Rule.all_of(map(Event, required)),
    )


def covariate_names(outcome: Outcome) -> list[str]:
    """What an outcome is adjusted for, with any baseline that is only assumed."""
    if outcome.baseline_correlation is not None and not outcome.baseline:
        return [f"baseline {outcome.name}", *outcome.adjusted_for]
    return outcome.adjusted_for


def _test(
    study: Study, uses: Uses, name: str, outcomes: range, estimand: Estimand, margin: float, statistic: Statistic
) -> Test:
    """It adjusts for the covariates of all its outcomes, if its statistic can."""
    adjusted = [] if isinstance(statistic, Ranks) else outcomes
    names = (name for k in adjusted for name in covariate_names(study.outcomes[k]))
    return Test(
        name=name,
        estimand=estimand,
        margin=float(margin),
        statistic=statistic,
        outcomes=tuple(outcomes),
        covariates=tuple(any(column[k] for k in adjusted) for column in zip(*uses, strict=True)),
        adjusted_for=tuple(dict.fromkeys(names)),
        unequal_variances=any(study.outcomes[k].sd_treatment for k in outcomes),
        composite=study.endpoint == "composite",
    )


def _outcome_test(study: Study, uses: Uses, k: int, one: Assumed) -> Test:
    """A binary outcome's estimand is its latent effect, unless something calls for its rates."""
    outcome = study.outcomes[k]
    test = partial(_test, study, uses, outcome.name, range(k, k + 1))
    if outcome.type == "binary" and (outcome.margin or outcome.tested_on == "response" or counts_dropouts(study)):
        return test(Responder.on(k, 1), outcome.margin, Proportions())
    if outcome.tested_on == "response":
        return test(Responder.on(k, one.threshold(outcome)), outcome.margin, Proportions())
    if outcome.type == "continuous":
        return test(k, one.margin(outcome), Means())
    has_two_levels = len(one.codes(outcome)) == 2
    return test(k, outcome.margin, Proportions() if has_two_levels and not outcome.margin else Ranks())


def _tests(study: Study, assumed: list[Assumed], uses: Uses) -> tuple[Test, ...]:
    if study.endpoint != "composite":
        return tuple(_outcome_test(study, uses, k, one) for k, one in enumerate(assumed))
    responder = responder_of(study, assumed) or Responder((), (), Rule.all_of([]))  # with a variance alone
    return (_test(study, uses, COMPOSITE_TEST, range(len(assumed)), responder, study.margin, Proportions()),)


def protocol_of(study: Study, assumed: list[Assumed], uses: Uses, strata: tuple[bool, ...] = ()) -> Protocol:
    """`assumed` gives each outcome's scale. The margins of rank statistics are left at 0: they need a design."""
    tests = tuple(as_named(study, test, strata) for test in _tests(study, assumed, uses))
    count = len(tests)
    total = count * len(study.doses or [1])
    any_will_do = study.endpoint == "multiple-primary"
    needed = (study.at_least or 1) if any_will_do else count
    together = not any_will_do or (needed == count and study.multiplicity == "none")
    wins = tuple(Rule(needed, tuple(map(Event, range(first, first + count)))) for first in range(0, total, count))
    levels = tuple(len(one.codes(outcome)) for outcome, one in zip(study.outcomes, assumed, strict=True))
    return Protocol(
        layout=Layout(levels, uses),
        tests=tests,
        procedure=Procedure.over(total, study.level, study.multiplicity, count if together else 1),
        wins=wins,
        success=Rule.any_of(wins),
        non_response=counts_dropouts(study),
    )


def names_of_tests(study: Study, protocol: Protocol) -> list[str]:
    """Of every dose's tests, as results give them."""
    own = [test.name for test in protocol.tests]
    return [f"{dose}: {name}" for dose in study.doses or () for name in own] if protocol.doses > 1 else own


def _planned_protocol(study: Study, assumptions: Assumptions, design: Design) -> Protocol:
    """Each usual test adjusts for its own baseline.

    An ordinal's margin in latent SDs becomes a Mann-Whitney probability, at the assumed control distribution.
    """
    tied = [k for k, outcome in enumerate(study.outcomes) if outcome.baseline_correlation is not None]
    uses = tuple(tuple(j == k for j in tied) for k in range(len(study.outcomes))) if tied else assumptions.uses
    protocol = protocol_of(study, assumptions.outcomes, uses, assumptions.strata)
    tests = list(protocol.tests)
    for at, test in enumerate(tests):
        if test.margin and isinstance(test.statistic, Ranks):
            inferior = design.with_effects(np.full(len(design.effects), -test.margin))
            tests[at] = replace(test, statistic=Ranks(-rank_advantage(inferior, test.outcomes[0])))
    return replace(protocol, layout=design.layout, tests=tuple(tests))


def separately(study: Study, assumptions: Assumptions, design: Design) -> Design:
    """The stated effects against control, with one test for each outcome."""
    changes: dict[str, str | None] = {"endpoint": "co-primary", "doses": None}
    if study.endpoint == "composite":
        changes["dropout_counts_as"] = "missing"
    return design.tested_by(_planned_protocol(study.model_copy(update=changes), assumptions, design))


def _require_plausible(outcome: Outcome, one: Assumed) -> None:
    if abs(one.effect) > _LARGEST_EFFECT * one.sd:
        raise refuse(
            outcome,
            f"the effect {one.effect:g} is over {_LARGEST_EFFECT:,.0f} times the sd {one.sd:g}. Check the units.",
        )
    if not 1 / _LARGEST_SD_RATIO <= one.sd_ratio <= _LARGEST_SD_RATIO:
        raise refuse(outcome, f"sd_treatment is {one.sd_ratio:g} times the sd. Check the units.")


def _cuts(outcome: Outcome, one: Assumed, covariates: Array) -> tuple[Array, Array]:
    """A discrete outcome's cut-points, and how far the treated arm's are from them."""
    cuts = solve_cuts(one.cumulative(outcome, one.control), one.slopes @ covariates)
    if one.treated is None or len(cuts) == 1:
        return cuts, np.zeros(len(cuts))
    below = one.cumulative(outcome, one.treated).clip(1e-12, 1 - 1e-12)
    return cuts, solve_cuts(below, one.slopes_in(1) @ covariates + one.effect) - cuts


def _model_and_excess(study: Study, assumptions: Assumptions) -> tuple[Model, Model]:
    outcomes = assumptions.outcomes
    control, treated = (
        np.array([np.array([0, one.effect, *one.slopes_in(arm)]) / one.sd for one in outcomes]) for arm in (0, 1)
    )
    discrete = [
        _cuts(o, one, assumptions.covariates) for o, one in zip(study.outcomes, outcomes, strict=True) if one.levels
    ]
    cuts = np.concatenate([np.empty(0), *(own for own, _ in discrete)])
    moved = np.concatenate([np.empty(0), *(gap for _, gap in discrete)])
    cov = assumptions.corr * pair_signs(study)
    treated_corr = assumptions.corr if assumptions.treated_corr is None else assumptions.treated_corr
    ratios = [one.sd_ratio for one in outcomes]
    treated_cov = treated_corr * pair_signs(study) * np.outer(ratios, ratios)
    return Model(control, cuts, cov), Model(treated - control, moved, treated_cov - cov)


def _reach_target(study: Study, design: Design, responder: Responder, target: float) -> Design:
    """Scale the effects together. Where none is assumed, or a pilot's cannot be scaled to it, make them equal."""
    criteria = list(responder.outcomes)
    stated = design.effects
    found = design.scaled(responder, target, stated)
    if found is None and (study.pilot or not stated[criteria].any()):
        found = design.scaled(responder, target, np.ones(len(stated)))
    if found is None:
        harmed = ", ".join(study.outcomes[k].name for k in criteria if stated[k] < 0)
        raise StudyError(
            f"risk_difference: {target:g} cannot be reached by scaling the assumed effects; the control arm responds "
            f"with probability {design.rate(responder, 0):.3f}. "
            + (f"The effect on {harmed} points the wrong way." if harmed else "Lower it, or let more criteria improve.")
        )
    return found


def _require_margins_in_reach(design: Design) -> None:
    try:
        design.at_margins(np.flatnonzero(design.protocol.margins).tolist())
    except MarginOutOfReachError as error:
        (test,) = error.args
        where = "" if test.composite else f"outcome {brief(test.name)}: "
        raise StudyError(
            f"{where}margin: {test.margin:g} is more than the control arm's rate of good results, so no treatment "
            "could be inferior by it. Use a smaller margin."
        ) from None


def design_of(study: Study, assumptions: Assumptions) -> Design:
    """The truth and the protocol on the core's scale, with the effects scaled to any `risk_difference`."""
    for outcome, one in zip(study.outcomes, assumptions.outcomes, strict=True):
        _require_plausible(outcome, one)
    protocol = protocol_of(study, assumptions.outcomes, assumptions.uses)
    model, excess = _model_and_excess(study, assumptions)
    staying = (1 - study.lost[0], 1 - study.lost[1]) if counts_dropouts(study) else (1.0, 1.0)
    shares = tuple(map(float, study.doses.values())) if study.doses else (1.0,)
    design = Design(protocol, model, assumptions.covariates, excess, staying, shares)
    _require_margins_in_reach(design)
    if study.risk_difference is not None and isinstance(responder := protocol.estimands[0], Responder):
        design = _reach_target(study, design, responder, study.risk_difference)
    strengths = np.array([outcome.baseline_correlation for outcome in study.outcomes], float)
    if not np.isnan(strengths).all():
        design = design.with_baselines(strengths)
    return replace(design, protocol=_planned_protocol(study, assumptions, design))
