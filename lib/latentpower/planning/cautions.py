"""What limits trust in a design's power."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..core.model.response import Responder
from ..core.power.curve import Curve
from ..core.power.design import MarginOutOfReachError
from ..core.tests.protocol import LATENT, STANDARD
from ..errors import StudyError
from ..study.combinations import counts_dropouts, hypotheses, idle_in_design
from ..wording import stated
from .sizing import Sizing

LIBERAL = 1.24  # times the level: 3.1% for 2.5%
_NOTICEABLE_POWER = 0.002
_NOTICEABLE_BEND = 0.02
_ALL_BUT_CERTAIN = 0.995
_NOTICEABLE_LOSS = 0.05


def _of_the_formula(plan: Sizing, n: int) -> Iterator[str]:
    study = plan.study
    if plan.is_finite:
        if (why := plan.doubt(n)) and not plan.is_simulated(n):
            yield f"No formula holds well here, because {why}, and these trials are too slow to settle it. Simulate it."
    elif study.outcomes and (real := plan.real.power_at(n)) < plan.formula(n) - _NOTICEABLE_POWER:
        source = "the large-sample formula"
        if study.variance:
            source = "the stated variance"
        elif study.method == "nominal" and not plan.responder:
            source = "the nominal formula, which counts latent values as seen"
        needs = ""
        with suppress(StudyError):
            needs = f"; {study.power:.0%} needs {plan.real.n:,} treated"
        yield f"This rests on {source}. The real power at this size is {real:.1%}{needs}."


def exact_level(plan: Sizing, n: int) -> float | None:
    """The largest chance of a false claim by the textbook tests of proportions, whose counts make it uneven."""
    if not plan.study.outcomes or plan.analysis != STANDARD or not any(plan.real.formula.at(n).counted):
        return None
    design = plan.design
    testing = design.protocol.testing
    try:
        null = replace(design.with_effects(design.at_margins(range(testing.count))), shares=(1.0,))
    except MarginOutOfReachError:
        return None
    one = Curve.of(null, STANDARD, plan.study.ratio, finite=True)
    if testing.together and testing.count > 1:  # a claim needs only the one true null rejected
        alone = replace(testing, count=1, needed=1)
        return max(Curve(one.alone(k).laws * testing.doses, alone, one.ratio)(n) for k in range(testing.count))
    return Curve(one.laws * testing.doses, replace(testing, needed=1), one.ratio, one.protocol, STANDARD)(n)


def _simulated_level(plan: Sizing, n: int) -> float | None:
    """Where the power is in doubt, so is the level; but not if the null hypothesis makes the two arms alike."""
    study = plan.study
    if not plan.is_simulated(n):
        return None
    margins = study.margin or any(outcome.margin or outcome.sd_treatment for outcome in study.outcomes)
    if study.ratio == 1 and not margins and not len(plan.design.covariates):
        return None
    tally = plan.simulated_level(n)
    return tally.rate if tally.compare(study.level) > 0 else None


def _of_the_level(plan: Sizing, n: int) -> Iterator[str]:
    study = plan.study
    if study.multiplicity == "none" and hypotheses(study) > 1:
        error = plan.formula.familywise_error(n)
        yield f"Without a multiplicity adjustment the familywise error is {error:.1%}, not {stated(study.level)}."
    elif (error := exact_level(plan, n) or _simulated_level(plan, n) or 0) > LIBERAL * study.level:
        test = "textbook test" if plan.analysis == STANDARD else "test"
        yield (
            f"At this size the {test} has a type I error of {error:.1%}, not {stated(study.level)}. More patients in "
            "the smaller arm usually bring it closer."
        )
    over_outcomes = study.endpoint != "composite" and hypotheses(study) > 1
    if study.multiplicity == "hochberg" and over_outcomes and (plan.design.model.cov < 0).any():
        yield "Some benefits are negatively correlated, and Hochberg's procedure is then not proven to keep its level."


def _of_the_effects(plan: Sizing) -> Iterator[str]:
    for name in plan.without_benefit():
        yield f"The effect on {name} is nil or points the wrong way. Check its `better` and its effect."
    for k, name in enumerate(plan.names):
        if plan.analysis == LATENT and (gap := plan.design.bent_by(k)) > _NOTICEABLE_BEND:
            yield (
                f"{name}: the treated arm's probabilities differ by up to {gap:.2f} from the nearest probit shift, "
                "which the latent model assumes, so its estimates are biased. The standard method takes them as given."
            )


def _of_the_criteria(plan: Sizing) -> Iterator[str]:
    estimands = plan.design.protocol.estimands if plan.names else ()
    for responder in (estimand for estimand in estimands if isinstance(estimand, Responder)):
        for k, threshold in zip(responder.outcomes, responder.thresholds, strict=True):
            outcome = plan.study.outcomes[k]
            if outcome.type != "continuous":
                continue
            met = plan.design.by_patient(Responder.on(k, threshold)).mean(axis=1)
            if met.min() > _ALL_BUT_CERTAIN or met.max() < 1 - _ALL_BUT_CERTAIN:
                who = "every patient" if met.min() > _ALL_BUT_CERTAIN else "no patient"
                yield (
                    f"{outcome.name}: almost {who} meets the criterion {outcome.responder} or {outcome.better}, in "
                    "either arm. `responder` is a value of the outcome itself; for a fall from baseline, use `change`."
                )


def _of_the_pilot(plan: Sizing) -> Iterator[str]:
    if plan.pilot is None:
        return
    from ..inference.diagnostics import pilot_warnings  # brings in pandas

    study = plan.study
    yield from pilot_warnings(plan.pilot)
    estimated = np.array([one.effect / one.sd for one in plan.assumptions.outcomes])
    used = plan.design.effects
    if abs(used @ estimated) < (1 - 1e-9) * np.linalg.norm(used) * np.linalg.norm(estimated):
        yield "The pilot's effects cannot be scaled to the risk difference, so the design assumes equal effects in SDs."
    elif used @ estimated < 0:
        yield "The pilot's effects had to be reversed to give the risk difference. State the effects instead."
    if (lacking := np.isnan(plan.pilot.y).any(axis=0).mean()) > max(study.lost) + _NOTICEABLE_LOSS:
        counted = "as failures those who lack one" if counts_dropouts(study) else "patients with every outcome"
        yield (
            f"{lacking:.0%} of the pilot's patients lack an outcome, but dropout is {max(study.lost):.0%}. The size "
            f"counts {counted}: raise dropout if the trial will lose as many."
        )


def cautions(plan: Sizing, n: int) -> list[str]:
    return [
        *_of_the_effects(plan),
        *_of_the_formula(plan, n),
        *_of_the_level(plan, n),
        *_of_the_criteria(plan),
        *_of_the_pilot(plan),
        *idle_in_design(plan.study),
    ]
