"""What ICH E9 section 3.5 and DELTA2 ask a protocol's sample size statement to hold."""

from itertools import combinations

from ..core.model.normal import Array
from ..planning.description import arm_value
from ..planning.plan import Plan
from ..planning.verification import Verification
from ..results import Power
from ..study.combinations import counts_dropouts, hypotheses
from ..study.schema import Study
from ..wording import listed, percent, points, stated
from . import analysis_text
from .design_tables import spread


def endpoint(plan: Plan) -> str:
    return analysis_text.endpoint(plan.study, [one.levels for one in plan.assumptions.outcomes])


def dropout(study: Study) -> str:
    controls, treated = study.lost
    if controls == treated:
        return f"{stated(controls)} dropout"
    return f"dropout of {stated(controls)} among controls and {stated(treated)} among the treated"


def arms(study: Study, treated: int, controls: int) -> str:
    where = f"on each of {len(study.doses or ())} doses" if analysis_text.several_doses(study) else "treated"
    return f"{treated:,} {where}, {controls:,} controls"


def _source(plan: Plan) -> str:
    assert plan.pilot is not None and plan.study.pilot is not None
    count = plan.pilot.y.shape[1]
    if plan.study.pilot.blinded:
        return (
            "Values that the study does not state are re-estimated, blind to treatment, from the trial's first "
            f"{count:,} patients. They are taken to be a mix of the arms that differ by the stated effects."
        )
    where = (
        f"a pilot of {count:,} patients"
        if plan.study.pilot.arm
        else f"{count:,} patients who are taken to be like the controls"
    )
    return f"Values that the study does not state are estimated from {where}."


def expected(plan: Plan) -> str:
    """What the assumptions imply of a composite's response, and where they come from."""
    study = plan.study
    parts = []
    if study.doses:
        shares = listed(f"{share:g} for {name}" for name, share in study.doses.items())
        parts.append(f"Each dose has a share of the stated effects: {shares}.")
    if plan.rates is not None:
        who = "patients given the full effects" if study.doses else "treated patients"
        counting = ", counting dropouts as failures" if counts_dropouts(study) else ""
        parts.append(
            f"Response is expected in {percent(plan.rates[1])} of {who} and {percent(plan.rates[0])} of "
            f"controls{counting}."
        )
    if plan.risk_difference is not None:
        scaled = ", which the effects were scaled together to reach" if study.risk_difference and study.outcomes else ""
        parts.append(f"The difference is {points(plan.risk_difference)}{scaled}.")
    if study.variance is not None:
        parts.append(f"Its variance per patient (σ²) is taken as {study.variance:g}.")
    if plan.pilot:
        parts.append(_source(plan))
    return " ".join(parts)


def _correlations(names: list[str], corr: Array) -> str:
    pairs = list(combinations(range(len(names)), 2))
    shown = [f"{round(corr[pair], 2) + 0:.2f}" for pair in pairs]
    if len(set(shown)) == 1:
        return f"all {shown[0]}"
    return listed(f"{r} ({names[i]}, {names[j]})" for r, (i, j) in zip(shown, pairs, strict=True))


def _assumed(plan: Plan) -> str:
    values = []
    for k, name in enumerate(plan.names):
        sd = f"; SD {spread(plan, k)}" if spread(plan, k) else ""
        values.append(f"{name} (control {arm_value(plan, k, 0)}; treated {arm_value(plan, k, 1)}{sd})")
    parts = [f"The calculation assumes these values: {listed(values)}."] if values else []
    if len(values) > 1:
        text = f"The latent correlations are {_correlations(plan.names, plan.assumptions.corr)}"
        if (treated := plan.assumptions.treated_corr) is not None:
            text += f" among controls, and {_correlations(plan.names, treated)} among the treated"
        parts.append(f"{text}.")
    return " ".join([*parts, expected(plan)]).strip()


def _size(plan: Plan, size: Power, check: Verification | None) -> str:
    study = plan.study
    treated, controls = (study.allocation or f"1:{study.ratio:g}").split(":")
    ratio = ":".join([*[treated] * len(study.doses or [1]), controls])
    of = " to show that at least one dose works" if analysis_text.several_doses(study) else ""
    parts = [
        f"Patients will be randomised to {listed([*(study.doses or ['treatment']), 'control'])} in parallel groups, in "
        f"the ratio {ratio}. Analysing {size.n_total:,} patients ({arms(study, size.n_treatment, size.n_control)}) "
        f"gives {percent(size.power)} power{of}, against a target of {stated(study.power)}."
    ]
    if of and size.power_by_dose and size.power_all_doses is not None:
        each = ", ".join(f"{percent(power)} for {name}" for name, power in size.power_by_dose.items())
        parts.append(f"The power is {each}, and {percent(size.power_all_doses)} for all of them.")
    if size.simulated_trials:
        parts.append(f"That power was found by simulating {size.simulated_trials:,} trials.")
    elif size.real_power is not None and not plan.power.finite:
        source = "the paper's" if study.method == "nominal" or study.variance else "a large-sample"
        parts.append(f"That figure is from {source} formula; the analysis's real power is {percent(size.real_power)}.")
    if check:
        parts.append(
            f"In a check on {check.own().replicates:,} simulated trials, power was {percent(check.own().rate)}."
        )
    enrolled = (
        f"{size.n_enrol:,} patients will be enrolled ({arms(study, size.n_enrol_treatment, size.n_enrol_control)})"
    )
    if counts_dropouts(study):
        parts.append(f"The calculation includes {dropout(study)}. Everyone is analysed, so {enrolled}.")
    else:
        parts.append(f"Allowing for {dropout(study)}, {enrolled}.")
    return " ".join(parts)


def protocol(plan: Plan, size: Power, check: Verification | None = None) -> list[str]:
    study = plan.study
    aim = [f"The primary endpoint is {study.endpoint.replace('e-p', 'e p')}.", endpoint(plan)]
    aim += [
        analysis_text.null_hypotheses(study),
        analysis_text.level(study),
        analysis_text.multiplicity(study, plan.protocol, plan.analysis),
    ]
    if study.multiplicity == "none" and hypotheses(study) > 1:
        aim.append(f"The familywise error is therefore {percent(size.familywise_error)}.")
    return [
        " ".join(aim),
        analysis_text.tests(study, plan.protocol, plan.analysis),
        _assumed(plan),
        _size(plan, size, check),
    ]
