"""From blinded patients, a mix of both arms, to the control arm that the study's own effects imply."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri

from ..core.model.normal import Array
from ..core.model.parameters import is_positive_definite
from ..core.power.design import Design
from ..errors import StudyError
from ..study.assumptions import Assumed, Assumptions, assume, pair_signs
from ..study.checks import refuse
from ..study.schema import Outcome, Study
from ..study.thresholds import with_stated_baselines
from ..study.translation import design_of

_ROUNDS = 30
_SETTLED = 1e-4  # in SDs
_LEAST_WITHIN = 0.1  # the share of the blinded variance that must be left within the arms


def _arm_weights(study: Study) -> Array:
    """Of the controls and of each dose, among patients who have their outcomes."""
    doses = len(study.doses or [1])
    weights = np.array([study.ratio * (1 - study.lost[0]), *[1 - study.lost[1]] * doses])
    return weights / weights.sum()


def _continuous(outcome: Outcome, mixed: Assumed, effects: Array, weights: Array) -> Assumed:
    """`effects` are each arm's, on the outcome's own scale."""
    average = weights @ effects
    variance = mixed.sd**2 - weights @ (effects - average) ** 2
    if outcome.sd_treatment:
        variance = (variance - weights[1:].sum() * outcome.sd_treatment**2) / weights[0]
    if variance < _LEAST_WITHIN * mixed.sd**2:
        raise refuse(
            outcome,
            f"the blinded patients' SD of {mixed.sd:.3g} is too small for the stated effect, or `sd_treatment`, to be "
            "true. Check their units.",
        )
    return replace(mixed, mean=mixed.mean - outcome.sign * average, sd=variance**0.5)


def _discrete(outcome: Outcome, mixed: Assumed, now: Assumed, implied: Array, spread: float) -> Assumed:
    """Move the controls' cut-points by as much as the `implied` mix of arms misses the one that was seen."""
    seen = mixed.cumulative(outcome, mixed.control)
    below = np.sort(ndtr(ndtri(now.cumulative(outcome, now.control)) + ndtri(seen) - ndtri(implied)))
    control = mixed.control.copy()
    control[mixed.codes(outcome)] = np.maximum(np.diff(below, prepend=0, append=1), 1e-7)
    return replace(mixed, control=control / control.sum(), slopes=mixed.slopes * spread)


def _unmixed(study: Study, mixed: Assumptions, now: Assumptions, design: Design) -> Assumptions:
    """One round: take out of the mix what the arms' differences put into it, if those are as in this design."""
    weights = _arm_weights(study)
    doses = design.by_dose()
    effects = np.array([0 * design.effects, *(dose.effects for dose in doses)])
    centred = effects - weights @ effects
    between = centred.T @ (weights[:, None] * centred)
    spread = np.sqrt(1 + np.diag(between))  # of the mix, over that within an arm
    outcomes = []
    for k, (outcome, one) in enumerate(zip(study.outcomes, now.outcomes, strict=True)):
        if not one.levels:
            outcomes.append(_continuous(outcome, mixed.outcomes[k], effects[:, k] * one.sd, weights))
        elif outcome.control is None:
            implied = weights @ np.array([design.cumulative(k, 0), *(dose.cumulative(k, 1) for dose in doses)])
            outcomes.append(_discrete(outcome, mixed.outcomes[k], one, implied, spread[k]))
        else:
            outcomes.append(mixed.outcomes[k])
    corr = mixed.corr * np.outer(spread, spread) - between * pair_signs(study)
    if study.correlation is None and not is_positive_definite(corr, 1e-6):
        raise StudyError(
            "pilot: the blinded patients' correlations cannot arise from the stated effects. Check the effects' units "
            "and directions, or state `correlation`."
        )
    return replace(mixed, outcomes=outcomes, corr=corr)


def _within_arms(study: Study, mixed: Assumptions) -> Assumptions:
    """The effects may themselves depend on the control arm, as a risk difference does, so this is repeated."""
    estimates = mixed
    last = np.array(np.inf)
    for _ in range(_ROUNDS):
        now = assume(study, estimates)
        design = design_of(study, now)
        state = np.concatenate([design.effects, design.model.cuts])
        if abs(state - last).max() < _SETTLED:
            return estimates
        last = state
        estimates = _unmixed(study, mixed, now, design)
    raise StudyError("pilot: no control arm gives these blinded patients under the stated effects. Check the effects.")


def assumptions_of(study: Study, estimates: Assumptions | None) -> Assumptions:
    """What the study states, over what its pilot estimates of the patients within an arm."""
    if estimates and study.pilot and study.pilot.blinded:
        estimates = _within_arms(study, estimates)
    return with_stated_baselines(study, assume(study, estimates))
