"""From a study and its assumptions to the core's protocol and design. Units, labels and directions end here."""

from dataclasses import replace

import numpy as np

from ..core.model.normal import Array
from ..core.model.parameters import Layout, Model
from ..core.model.response import Estimand, Responder
from ..core.model.rules import Rule
from ..core.power.design import Design, MarginOutOfReachError, solve_cuts
from ..core.power.standard_law import rank_advantage
from ..core.tests.procedures import Testing
from ..core.tests.protocol import Protocol
from ..errors import StudyError
from .assumptions import Assumed, Assumptions, pair_signs
from .checks import on_rates, refuse
from .combinations import counts_dropouts, tests_per_dose
from .schema import Outcome, Study, brief

_LARGEST_EFFECT = 1e4  # in SDs
_LARGEST_SD_RATIO = 100


def responder_of(study: Study, assumed: list[Assumed]) -> Responder | None:
    criteria = [k for k, outcome in enumerate(study.outcomes) if outcome.responder is not None]
    if not criteria:
        return None
    required = tuple(i for i, k in enumerate(criteria) if study.outcomes[k].required)
    needed = (study.at_least if study.endpoint == "composite" else None) or len(criteria) - len(required)
    thresholds = tuple(assumed[k].threshold(study.outcomes[k]) for k in criteria)
    return Responder(tuple(criteria), thresholds, Rule.at_least(needed, len(criteria), required))


def testing_of(study: Study) -> Testing:
    count = tests_per_dose(study)
    together = study.endpoint != "multiple-primary"
    needed = count if together else study.at_least or 1
    return Testing(study.level, count, needed, study.multiplicity, len(study.doses or [1]), together)


def _estimand(study: Study, k: int, one: Assumed) -> Estimand:
    """A binary outcome is tested on its latent effect, unless something calls for its rates."""
    outcome = study.outcomes[k]
    if outcome.type == "binary":
        wants_rates = outcome.margin or outcome.tested_on == "response" or counts_dropouts(study)
        return Responder.on(k, 1) if wants_rates else k
    return Responder.on(k, one.threshold(outcome)) if outcome.tested_on == "response" else k


def protocol_of(study: Study, assumed: list[Assumed], uses: tuple[tuple[bool, ...], ...]) -> Protocol:
    """`assumed` gives each outcome's scale. The margins of rank tests are left at 0: they need a design."""
    pairs = list(zip(study.outcomes, assumed, strict=True))
    if study.endpoint == "composite" and (responder := responder_of(study, assumed)):
        estimands: list[Estimand] = [responder]
        margins = [study.margin]
    else:
        estimands = [_estimand(study, k, one) for k, one in enumerate(assumed)]
        margins = [outcome.margin if on_rates(outcome) else one.margin(outcome) for outcome, one in pairs]
    return Protocol(
        layout=Layout(tuple(len(one.codes(outcome)) for outcome, one in pairs), uses),
        estimands=tuple(estimands),
        margins=tuple(map(float, margins)),
        testing=testing_of(study),
        composite=study.endpoint == "composite",
        adjusts=uses,
        welch=tuple(outcome.sd_treatment is not None for outcome in study.outcomes),
        rank_margins=(0.0,) * len(assumed),
        non_response=counts_dropouts(study),
    )


def _with_rank_margins(study: Study, design: Design) -> Design:
    """An ordinal's margin in latent SDs becomes a Mann-Whitney probability, at the assumed control distribution."""
    margins = np.zeros(len(study.outcomes))
    for k, outcome in enumerate(study.outcomes):
        if outcome.margin and outcome.type == "ordinal" and not on_rates(outcome):
            margins[k] = -rank_advantage(design.with_effects(np.full(len(margins), -outcome.margin)), k)
    return replace(design, protocol=replace(design.protocol, rank_margins=tuple(margins.tolist())))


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


def _model_and_bend(study: Study, assumptions: Assumptions) -> tuple[Model, Model]:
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


def _require_margins_in_reach(study: Study, design: Design) -> None:
    margins = design.protocol.margins
    try:
        design.at_margins(np.flatnonzero(margins).tolist())
    except MarginOutOfReachError as error:
        (test,) = error.args
        where = "" if design.protocol.composite else f"outcome {brief(study.outcomes[test].name)}: "
        raise StudyError(
            f"{where}margin: {margins[test]:g} is more than the control arm's rate of good results, so no treatment "
            "could be inferior by it. Use a smaller margin."
        ) from None


def design_of(study: Study, assumptions: Assumptions) -> Design:
    for outcome, one in zip(study.outcomes, assumptions.outcomes, strict=True):
        _require_plausible(outcome, one)
    protocol = protocol_of(study, assumptions.outcomes, assumptions.uses)
    model, bend = _model_and_bend(study, assumptions)
    staying = (1 - study.lost[0], 1 - study.lost[1]) if counts_dropouts(study) else (1.0, 1.0)
    shares = tuple(map(float, study.doses.values())) if study.doses else (1.0,)
    design = Design(protocol, model, assumptions.covariates, bend, staying, shares)
    _require_margins_in_reach(study, design)
    if study.risk_difference is not None and isinstance(responder := protocol.estimands[0], Responder):
        design = _reach_target(study, design, responder, study.risk_difference)
    strengths = np.array([outcome.baseline_correlation for outcome in study.outcomes], float)
    if not np.isnan(strengths).all():
        design = design.with_baselines(strengths)
    return _with_rank_margins(study, design)
