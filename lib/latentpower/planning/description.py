"""What a plan assumes of each outcome, in the user's own units and labels."""

from typing import Any

import numpy as np

from ..core.model.normal import Array
from ..study.description import Described, described, value_text
from .plan import Plan


def level_shares(plan: Plan, k: int, arm: int) -> Array:
    """The share of an arm in each of a discrete outcome's levels, as the study lists them."""
    one = plan.assumptions.outcomes[k]
    shares = np.zeros(len(one.levels))
    shares[one.codes(plan.study.outcomes[k])] = plan.design.level_shares(k)[arm]
    return shares


def _assumed_value(plan: Plan, k: int, arm: int) -> Any:
    one = plan.assumptions.outcomes[k]
    if one.levels:
        return level_shares(plan, k, arm).tolist()
    centre = one.centre(plan.study.outcomes[k], float(plan.design.model.beta[k, :2] @ (1, arm)) * one.sd)
    if plan.pilot and one.transform.ties:  # the latent scale goes on beyond a floor, but the score does not
        return float(np.clip(centre, *np.nanquantile(plan.pilot.sample.recorded[k], [0, 1])))
    return centre


def arm_value(plan: Plan, k: int, arm: int) -> str:
    """What is assumed of one outcome in one arm."""
    return value_text(plan.study.outcomes[k], plan.assumptions.outcomes[k], _assumed_value(plan, k, arm))


def as_assumed(plan: Plan) -> Described:
    """Each outcome, as a result gives it."""
    found = {}
    for k, outcome in enumerate(plan.study.outcomes):
        values = {"control": _assumed_value(plan, k, 0), "treated": _assumed_value(plan, k, 1)}
        missing = int(np.isnan(plan.pilot.y[k]).sum()) if plan.pilot else None
        found[outcome.name] = described(plan.study, outcome, plan.assumptions.outcomes[k], values, missing)
    return found
