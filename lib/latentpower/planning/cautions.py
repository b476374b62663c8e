"""The warnings that come with a design's power."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..core.methods import STANDARD
from ..core.model.rules import Event, Rule
from ..core.power.design import MarginOutOfReachError
from ..core.tests.procedures import Procedure
from ..errors import StudyError
from ..study.combinations import counts_dropouts, hypotheses, idle_in_design
from ..study.description import criteria_on
from ..study.hierarchy import secondary_outcomes
from ..study.thresholds import responder_by
from ..wording import stated
from .no_size import without_benefit, without_effects
from .plan import Plan

LIBERAL = 1.24  # times the level: 3.1% for 2.5%
_NOTICEABLE_POWER = 0.002
_NOTICEABLE_GAP = 0.02
_ALL_BUT_CERTAIN = 0.995
_NOTICEABLE_LOSS = 0.05


def _of_the_formula(plan: Plan, n: int) -> Iterator[str]:
    study = plan.study
    if plan.power.finite:
        if (why := plan.power.why_no_formula(n)) and not plan.power.is_simulated(n):
            yield f"No formula holds well here, because {why}, and these trials are too slow to settle it. Simulate it."
    elif study.outcomes and (real := plan.power.actual(n)) < plan.power.formula(n) - _NOTICEABLE_POWER:
        source = "the large-sample formula"
        if study.variance:
            source = "the stated variance"
        elif study.method == "nominal" and not plan.responder:
            source = "the nominal formula, which counts latent values as seen"
        needs = ""
        with suppress(StudyError):
            needs = f"; {study.power:.0%} needs {plan.power.actual.n:,} treated"
        yield f"This rests on {source}. The real power at this size is {real:.1%}{needs}."


def _exact_level(plan: Plan, n: int) -> float | None:
    """The largest chance of a false claim by the textbook tests of proportions, whose counts make it uneven."""
    if not plan.study.outcomes or plan.analysis.modelled or not any(plan.power.actual.formula.at(n).counted):
        return None
    design = plan.design
    protocol = design.protocol
    tests = range(len(protocol.tests))
    try:
        null = replace(design.with_effects(design.at_margins(tests)), shares=(1.0,) * protocol.doses)
    except MarginOutOfReachError:
        return None
    curve = STANDARD.curve(null, plan.study.ratio, finite=True)
    if len(protocol.procedure.hypotheses[0]) == 1:
        return curve.chance_of(Rule.any_of(map(Event, protocol.procedure.primary)), n)
    # Where a dose's tests must all pass, a claim needs only the one true null rejected.
    over_doses = Procedure.over(protocol.doses, plan.study.level, protocol.procedure.multiplicity)
    alone = (curve.alone(k) for k in range(protocol.primary))
    alone = (replace(one, laws=one.laws * protocol.doses, procedure=over_doses) for one in alone)
    return max(one.chance_of(Rule.at_least(1, protocol.doses), n) for one in alone)


def _simulated_level(plan: Plan, n: int) -> float | None:
    """Where no formula gives the power, none gives the level, unless the null makes the two arms alike."""
    study = plan.study
    if not plan.power.is_simulated(n):
        return None
    margins = study.margin or any(outcome.margin or outcome.sd_treatment for outcome in study.outcomes)
    if study.ratio == 1 and not margins and not len(plan.design.covariates):
        return None
    tally = plan.power.simulated_level(n)
    return tally.rate if tally.compare(study.level) > 0 else None


def _of_the_level(plan: Plan, n: int) -> Iterator[str]:
    study = plan.study
    if study.multiplicity == "none" and hypotheses(study) > 1:
        error = plan.power.formula.familywise_error(n)
        yield f"Without a multiplicity adjustment the familywise error is {error:.1%}, not {stated(study.level)}."
    elif (error := _exact_level(plan, n) or _simulated_level(plan, n) or 0) > LIBERAL * study.level:
        test = "test" if plan.analysis.modelled else "textbook test"
        yield (
            f"At this size the {test} has a type I error of {error:.1%}, not {stated(study.level)}. More patients in "
            "the smaller arm usually bring it closer."
        )
    over_outcomes = study.endpoint != "composite" and hypotheses(study) > 1
    if study.multiplicity == "hochberg" and over_outcomes and (plan.design.model.cov < 0).any():
        yield "Some benefits are negatively correlated, and Hochberg's procedure is then not proven to keep its level."


def _of_the_effects(plan: Plan) -> Iterator[str]:
    for name in without_benefit(plan, plan.power.formula):
        yield f"The effect on {name} is nil or points the wrong way. Check its `better` and its effect."
    assumes_shift = plan.analysis.modelled and not plan.analysis.by_arm
    for k, name in enumerate(plan.names):
        if assumes_shift and (gap := plan.design.distance_from_shift(k)) > _NOTICEABLE_GAP:
            yield (
                f"{name}: the treated arm's probabilities differ by up to {gap:.2f} from the nearest probit shift, "
                "which the latent model assumes, so its estimates are biased. The standard method takes them as given."
            )


def _of_the_criteria(plan: Plan) -> Iterator[str]:
    study = plan.study
    for outcome in (outcome for outcome in study.outcomes if outcome.type == "continuous"):
        for criterion in criteria_on(study, outcome):
            met = plan.design.by_patient(responder_by(study, plan.assumptions.outcomes, criterion)).mean(axis=1)
            if met.min() > _ALL_BUT_CERTAIN or met.max() < 1 - _ALL_BUT_CERTAIN:
                who = "every patient" if met.min() > _ALL_BUT_CERTAIN else "no patient"
                what = "`responder`" if criterion.kind == "responder" else "A threshold"
                yield (
                    f"{outcome.name}: almost {who} meets the criterion {criterion.value} or {outcome.better}, in "
                    f"either arm. {what} is a value of the outcome itself; for a fall from baseline, use `change`."
                )


def _of_the_pilot(plan: Plan) -> Iterator[str]:
    if plan.pilot is None:
        return
    from ..inference.diagnostics import pilot_warnings  # brings in pandas

    study = plan.study
    yield from pilot_warnings(plan.pilot)
    if kept := without_effects(plan):
        yield f"Whatever the effects or the dose, {kept}."
    estimated = np.array([one.effect / one.sd for one in plan.assumptions.outcomes])
    estimated, used = np.delete([estimated, plan.design.effects], secondary_outcomes(study), axis=1)
    if abs(used @ estimated) < (1 - 1e-9) * np.linalg.norm(used) * np.linalg.norm(estimated):
        yield "The effects cannot be scaled to the risk difference, so the design assumes equal effects in SDs."
    elif used @ estimated < 0:
        yield "The pilot's effects had to be reversed to give the risk difference. State the effects instead."
    if (lacking := np.isnan(plan.pilot.y).any(axis=0).mean()) > max(study.lost) + _NOTICEABLE_LOSS:
        counted = "as failures those who lack one" if counts_dropouts(study) else "patients with every outcome"
        yield (
            f"{lacking:.0%} of the pilot's patients lack an outcome, but dropout is {max(study.lost):.0%}. The size "
            f"counts {counted}: raise dropout if the trial will lose as many."
        )


def cautions(plan: Plan, n: int) -> list[str]:
    """Everything that qualifies the power at this size."""
    return [
        *_of_the_effects(plan),
        *_of_the_formula(plan, n),
        *_of_the_level(plan, n),
        *_of_the_criteria(plan),
        *_of_the_pilot(plan),
        *idle_in_design(plan.study),
    ]
