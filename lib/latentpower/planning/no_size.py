"""Why no size reaches the target."""

from dataclasses import replace
from typing import TYPE_CHECKING

from ..core.model.response import Responder, outcomes_of
from ..core.power.curve import MAX_SIZE, Curve
from ..errors import StudyError, brief
from ..study.schema import Study
from ..wording import points

if TYPE_CHECKING:
    from .plan import Plan

_NIL = 1e-12
_NOTICEABLE = 0.03


def without_benefit(plan: "Plan", formula: Curve) -> list[str]:
    """The criteria that treatment harms, or the tests that no size would give power."""
    if not plan.names:
        return []
    if plan.responder:
        return [plan.names[k] for k in outcomes_of(plan.responder) if plan.design.effects[k] < 0]
    tests = plan.protocol.tests
    best = formula.strengths().reshape(-1, len(tests)).max(axis=0)
    return [test.name for test, strength in zip(tests, best, strict=True) if strength <= _NIL]


def without_effects(plan: "Plan") -> str:
    """What a pilot's two models add to the stated effects, in words; empty if it is little."""
    study = plan.study
    is_stated = any(one.effect is not None or one.treatment is not None or one.odds_ratio for one in study.outcomes)
    if not (plan.pilot and plan.pilot.by_arm and (is_stated and study.risk_difference is None or study.doses)):
        return ""
    design = plan.design.with_effects(0 * plan.design.effects)
    design = replace(design, staying=(1.0, 1.0), excess=design.excess._replace(beta=0 * design.excess.beta))
    responders = [one for one in plan.with_secondary.protocol.estimands if isinstance(one, Responder)]
    if abs(gap := max(map(design.risk_difference, responders), key=abs)) < _NOTICEABLE:
        return ""
    return (
        f"the pilot's arms differ in spread or correlation, which alone moves response by {points(gap)} (to remove "
        "that, state `correlation`, and each `sd` and `sd_treatment`)"
    )


def require_benefit(plan: "Plan", formula: Curve) -> None:
    """Refuse a study whose power does not grow with its size, and name the cause."""
    if formula.deciding_strength() > _NIL:
        return
    study = plan.study
    if plan.responder and not 1e-9 < (rate := plan.design.by_patient(plan.responder).mean()) < 1 - 1e-9:
        who = "every patient" if rate > 0.5 else "no patient"
        raise StudyError(f"responder: {who} would respond, in either arm. Check the thresholds and `control`.")
    causes = []
    remedy = "Check `better`, the effect and any margin"
    if plan.risk_difference is not None and plan.risk_difference + study.margin <= _NIL:
        needed = f"above the margin's {-study.margin:g}" if study.margin else "a benefit"
        causes.append(f"risk_difference: {plan.risk_difference:.3g} is not {needed}")
    if wrong := without_benefit(plan, formula):
        causes.append(f"the effect on {' and '.join(map(brief, wrong))} is nil or points the wrong way")
    if study.doses and not causes:
        causes.append("doses: a dose that must win has too small a share of the effects")
    if kept := without_effects(plan):
        causes.append(kept)
    if study.pilot and study.pilot.arm:
        remedy = "See the estimates with `latentpower fit`, and state the effect or risk_difference worth detecting"
    raise StudyError(f"{', and '.join(causes)}, so no sample size reaches the target. {remedy}; a benefit is positive.")


def require_found(study: Study, n: int | None) -> int:
    """The size that a search found, if it found one."""
    if n is None:
        raise StudyError(
            f"power: {study.power:g} cannot be reached with up to {MAX_SIZE:,} treated patients, because an "
            "effect is too small. Check the effects and their units."
        )
    return n
