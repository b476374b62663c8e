"""From a study and its assumptions to the core's protocol and design. Units, labels and directions end here."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.optimize import brentq

from ..core.methods import METHODS, Method
from ..core.model.normal import FAR, Array
from ..core.model.parameters import Layout, Model
from ..core.model.response import Estimand, Responder, outcomes_of
from ..core.power.design import Design, MarginOutOfReachError, solve_cuts
from ..core.statistics.base import Statistic
from ..core.statistics.means import Means
from ..core.statistics.proportions import Proportions
from ..core.statistics.ranks import Ranks, rank_advantage
from ..core.tests.protocol import Protocol, Test
from ..errors import StudyError
from .assumptions import Assumed, Assumptions, pair_signs
from .checks import refuse
from .combinations import counts_dropouts
from .hierarchy import Tested, primary_part, procedure_of, secondary_outcomes, success_of, tests_of, wins_of
from .named_tests import as_named
from .schema import Outcome, Study, brief
from .thresholds import baselines_recorded, responder_by, tied_to_baseline

_LARGEST_EFFECT = 1e4  # in SDs
_LARGEST_SD_RATIO = 100
_CERTAIN = 1e-6

Uses = tuple[tuple[bool, ...], ...]  # for each outcome, the covariates that it is adjusted for


def analysis_of(study: Study, method: Method | None = None) -> Method:
    """What the trial runs, if it is sized by this method or by its own."""
    discrete = sum(outcome.type != "continuous" for outcome in study.outcomes)
    return (method or METHODS[study.method]).analysis(discrete)


def covariate_names(outcome: Outcome) -> list[str]:
    """What an outcome is adjusted for, with any baseline that is only assumed."""
    if outcome.baseline_correlation is not None and not outcome.baseline:
        return [f"baseline {outcome.name}", *outcome.adjusted_for]
    return outcome.adjusted_for


def _test(study: Study, assumed: list[Assumed], uses: Uses, tested: Tested) -> Test:
    """It adjusts for the covariates of all its outcomes, if its statistic can."""
    name, k, rule = tested
    composite = k is None and name not in study.responses
    margin = study.margin * composite if k is None else study.outcomes[k].margin
    statistic: Statistic = Proportions()
    if rule:
        estimand: Estimand = responder_by(study, assumed, rule)
    else:
        assert k is not None
        estimand = k
        if not assumed[k].levels:
            statistic, margin = Means(), assumed[k].margin(study.outcomes[k])
        elif margin or len(assumed[k].codes(study.outcomes[k])) != 2:
            statistic = Ranks()
    outcomes = range(len(assumed)) if composite else outcomes_of(estimand)
    own = [k for k in outcomes if k not in secondary_outcomes(study)] if composite else outcomes
    adjusted = [] if isinstance(statistic, Ranks) else own
    return Test(
        name=name,
        estimand=estimand,
        margin=float(margin),
        statistic=statistic,
        outcomes=tuple(outcomes),
        covariates=tuple(any(column[k] for k in adjusted) for column in zip(*uses, strict=True)),
        adjusted_for=tuple(dict.fromkeys(name for k in adjusted for name in covariate_names(study.outcomes[k]))),
        unequal_variances=any(study.outcomes[k].sd_treatment for k in own),
        composite=composite,
    )


def protocol_of(study: Study, assumed: list[Assumed], uses: Uses, strata: tuple[bool, ...] = ()) -> Protocol:
    """`assumed` gives each outcome's scale. The margins of rank statistics are left at 0: they need a design."""
    levels = tuple(len(one.codes(outcome)) for outcome, one in zip(study.outcomes, assumed, strict=True))
    return Protocol(
        layout=Layout(levels, uses),
        tests=tuple(as_named(study, _test(study, assumed, uses, tested), strata) for tested in tests_of(study)),
        procedure=procedure_of(study),
        wins=wins_of(study),
        success=success_of(study),
        non_response=counts_dropouts(study),
    )


def _planned_protocol(study: Study, assumptions: Assumptions, design: Design) -> Protocol:
    """Each usual test adjusts for its own baseline.

    An ordinal's margin in latent SDs becomes a Mann-Whitney probability, at the assumed control distribution.
    """
    tied = tied_to_baseline(study)
    uses = tuple(tuple(j == k for j in tied) for k in range(len(study.outcomes))) if tied else assumptions.uses
    protocol = protocol_of(study, assumptions.outcomes, uses, assumptions.strata)
    tests = list(protocol.tests)
    for at, test in enumerate(tests):
        if test.margin and isinstance(test.statistic, Ranks):
            inferior = design.with_effects(np.full(len(design.effects), -test.margin))
            tests[at] = replace(test, statistic=Ranks(-rank_advantage(inferior, test.outcomes[0])))
    return replace(protocol, layout=design.layout, tests=tuple(tests))


def separately(study: Study, assumptions: Assumptions, design: Design) -> Design:
    """The stated effects against control, with the primary tests or, for a composite, one for each outcome."""
    changes: dict[str, str | None] = {"endpoint": "co-primary", "doses": None}
    if study.endpoint == "composite":
        changes["dropout_counts_as"] = "missing"
    return design.tested_by(_planned_protocol(primary_part(study).model_copy(update=changes), assumptions, design))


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
    criteria = outcomes_of(responder)
    stated = design.effects
    found = design.scaled(responder, target, stated)
    if found is None and (study.pilot or not stated[criteria].any()):
        found = design.scaled(responder, target, np.ones(len(stated)) if study.pilot else design.marginal()[1])
    if found is None:
        harmed = ", ".join(study.outcomes[k].name for k in criteria if stated[k] < 0)
        raise StudyError(
            f"risk_difference: {target:g} cannot be reached by scaling the assumed effects; the control arm responds "
            f"with probability {design.rate(responder, 0):.3f}. "
            + (f"The effect on {harmed} points the wrong way." if harmed else "Lower it, or let more criteria improve.")
        )
    is_secondary = np.isin(np.arange(len(stated)), held := secondary_outcomes(study))
    return design.with_effects(np.where(is_secondary, stated, found.effects)) if held else found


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


def _reach_control(design: Design, responder: Responder, target: float) -> Design:
    """Move every criterion by the same number of SDs, in both arms."""
    along = np.isin(np.arange(len(design.effects)), responder.outcomes) * design.marginal()[1]

    def excess(shift: float) -> float:
        return design.moved(shift * along).rate(responder, 0) - target

    if excess(-FAR) > 0 or excess(FAR) < 0:
        raise StudyError(
            f"control_response: {target:g} cannot be reached. Given the rule and any dropouts who count as failures, "
            f"it lies between {excess(-FAR) + target:.3f} and {excess(FAR) + target:.3f}."
        )
    return design.moved(brentq(excess, -FAR, FAR, xtol=1e-9) * along)


def _require_some_response(study: Study, design: Design) -> None:
    for test in design.protocol.tests:
        is_stated = study.rule is not None if test.composite else test.name in study.responses
        if is_stated and isinstance(test.estimand, Responder):
            rate = design.by_patient(test.estimand).mean()
            if min(rate, 1 - rate) < _CERTAIN:
                place = "rule" if test.composite else f"responses: {test.name}"
                who = "every patient" if rate > 0.5 else "no patient"
                raise StudyError(f"{place}: {who} would respond, in either arm. Check the thresholds and `control`.")


def design_of(study: Study, assumptions: Assumptions) -> Design:
    """The truth and the protocol on the core's scale, moved to any `control_response` and `risk_difference`."""
    for outcome, one in zip(study.outcomes, assumptions.outcomes, strict=True):
        _require_plausible(outcome, one)
    protocol = protocol_of(study, assumptions.outcomes, assumptions.uses)
    model, excess = _model_and_excess(study, assumptions)
    staying = (1 - study.lost[0], 1 - study.lost[1]) if counts_dropouts(study) else (1.0, 1.0)
    shares = tuple(map(float, study.doses.values())) if study.doses else (1.0,)
    design = Design(protocol, model, assumptions.covariates, excess, staying, shares)
    strengths = np.array([outcome.baseline_correlation for outcome in study.outcomes], float)
    if any(outcome.at_baseline for outcome in study.outcomes):
        design = design.with_baselines(strengths, partial(baselines_recorded, study))
    responder = protocol.estimands[0]
    if study.control_response and isinstance(responder, Responder):
        design = _reach_control(design, responder, study.control_response)
    _require_margins_in_reach(design)
    if study.risk_difference is not None and isinstance(responder, Responder):
        design = _reach_target(study, design, responder, study.risk_difference)
    if tied_to_baseline(study) and not len(design.covariates):  # last if no rule needs them, as that is quicker
        design = design.with_baselines(strengths)
    design = replace(design, protocol=_planned_protocol(study, assumptions, design))
    _require_some_response(study, design)
    return design
