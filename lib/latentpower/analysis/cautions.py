"""What limits trust in a design's power."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ..core.power import controls

if TYPE_CHECKING:
    from .plan import Plan

SMALL_ARM = 50
FEW_EVENTS = 5


def _of_the_method(plan: "Plan", n: int) -> Iterator[str]:
    study = plan.study
    if plan.is_formula and study.outcomes and (real := plan.curve(plan.analysis))(n) < plan.curve()(n) - 0.002:
        source = "the stated variance" if study.variance else "the nominal formula, which counts latent values as seen"
        needs = f"; {study.power:.0%} needs {size:,} treated" if (size := real.size(study.power)) else ""
        yield f"This rests on {source}. The real power at this size is {real(n):.1%}{needs}."
    if study.endpoint == "multiple-primary" and study.multiplicity == "none" and len(study.outcomes) > 1:
        error = plan.design.testing.familywise_error(plan.curve().at(n).corr)
        yield f"Without a multiplicity adjustment the familywise error is {error:.1%}, not {study.alpha:.1%}."


def _of_the_effects(plan: "Plan") -> Iterator[str]:
    for name in plan.without_benefit():
        yield f"The effect on {name} is nil or points the wrong way. Check its `better` and its effect."
    for k, one in enumerate(plan.assumptions.outcomes):
        if one.treated is not None and plan.analysis == "latent":
            shifted = replace(plan.design, bend=0 * plan.design.bend).cumulative(k, 1)
            if (gap := abs(shifted - plan.design.cumulative(k, 1)).max()) > 0.02:
                yield (
                    f"{plan.names[k]}: the treated arm's probabilities differ by up to {gap:.2f} from the nearest "
                    "probit shift, which the latent model assumes. Trust the simulation, or use method: standard."
                )


def _of_the_size(plan: "Plan", n: int) -> Iterator[str]:
    arms = controls(n, plan.study.controls_per_treated), n
    binary = [k for k, outcome in enumerate(plan.study.outcomes) if outcome.type == "binary"]
    rates = [plan.rates] if plan.responder else [[plan.design.cumulative(k, arm)[0] for arm in (0, 1)] for k in binary]
    shares = np.array(rates, float).reshape(-1, 2)
    if min(arms) < SMALL_ARM:
        yield f"Under {SMALL_ARM} patients in an arm, the formula can overstate power: go by the simulation."
    elif (np.minimum(shares, 1 - shares) * arms < FEW_EVENTS).any():
        yield f"An arm expects under {FEW_EVENTS} events or non-events, so the formula is rough: go by the simulation."


def _of_the_pilot(plan: "Plan") -> Iterator[str]:
    if plan.pilot is None:
        return
    from .diagnostics import pilot_warnings  # brings in pandas

    study, estimated = plan.study, np.array([one.effect / one.sd for one in plan.assumptions.outcomes])
    yield from pilot_warnings(plan.pilot)
    along = np.sign(study.risk_difference or 0) * plan.design.effects
    if along @ estimated < (1 - 1e-9) * np.linalg.norm(along) * np.linalg.norm(estimated):
        yield "The pilot's effects cannot be scaled to the risk difference, so the design assumes equal effects in SDs."
    if (lacking := np.isnan(plan.pilot.y).any(axis=0).mean()) > study.dropout + 0.05:
        yield (
            f"{lacking:.0%} of the pilot's patients lack an outcome, but dropout is {study.dropout:.0%}. The size "
            "counts patients with every outcome: raise dropout if the trial will lose as many."
        )


def cautions(plan: "Plan", n: int) -> list[str]:
    return [*_of_the_method(plan, n), *_of_the_effects(plan), *_of_the_size(plan, n), *_of_the_pilot(plan)]
