"""The sentences of a design report that depend on the kind of study."""

from collections.abc import Iterable

from ..analysis.explanation import criteria_table, patients_saved
from ..analysis.plan import Plan
from ..analysis.sensitivity import Sensitivity
from ..analysis.verification import MAX_PATIENTS, Verification
from ..results import SampleSize, digits, percent
from .design_tables import arm_value, assumption_name, criterion, spread

PAPER = "McMenamin, Barrett, Berglind and Wason, arXiv:1912.05258"
_ADJUSTMENTS = {
    "bonferroni": "Bonferroni's correction",
    "holm": "Holm's step-down procedure",
    "max-t": "the single-step max-t procedure, which uses the correlations between the test statistics",
}
_USUAL = {"continuous": "the t test", "ordinal": "the Wilcoxon–Mann–Whitney test", "binary": "the pooled z test"}
_WITH_MARGIN = {
    "continuous": "the t test",
    "ordinal": "the Brunner–Munzel test",
    "binary": "the Farrington–Manning test",
}


def stated(share: float) -> str:
    return f"{100 * share:.10g}%"


def listed(words: Iterable[str], separator: str = ", ") -> str:
    *others, last = words
    return f"{separator.join(others)}{separator.strip(', ')} and {last}" if others else last


def points(difference: float) -> str:
    return f"{digits(100 * difference)} percentage points"


def answer(size: SampleSize) -> str:
    arms = f"{size.n_enrol_treatment:,} treated, {size.n_enrol_control:,} controls"
    by = " by the paper's formula" * (size.method == "nominal")
    return f"Enrol {size.n_enrol:,} patients ({arms}) to analyse {size.n_total:,}, for {percent(size.power)} power{by}."


def basis(plan: Plan, check: Verification | None) -> str:
    study = plan.study
    text = (
        f"This is for a {study.endpoint} endpoint and the {plan.analysis} analysis, at a one-sided level of "
        f"{stated(study.alpha)}, with a target power of {stated(study.power)} and {stated(study.dropout)} dropout."
    )
    if check is None:
        return text
    return f"{text} Of {check.own().replicates:,} simulated trials of this size, {percent(check.own().rate)} succeeded."


def _response_rule(plan: Plan) -> str:
    criteria = [
        (o.required, f"{o.name} is {criterion(plan, k)}")
        for k, o in enumerate(plan.study.outcomes)
        if criterion(plan, k)
    ]
    required, others = ([text for must, text in criteria if must == kind] for kind in (True, False))
    if plan.study.at_least in (None, len(others)):
        return listed(text for _, text in criteria)
    some = f"at least {plan.study.at_least} of these hold: {'; '.join(others)}"
    return f"{listed(required)}, and {some}" if required else some


def endpoint(plan: Plan) -> str:
    """What it takes to succeed, in plain words."""
    study, names = plan.study, plan.names
    if study.endpoint == "composite":
        rule = f"A patient responds if {_response_rule(plan)}. " if names else ""
        goal = "more treated patients respond than controls"
        if study.margin:
            goal = f"response under treatment is less than {points(study.margin)} below that under control"
        return f"{rule}The trial succeeds if it shows that {goal}."
    aims = [f"{o.name} (no worse by {o.margin:g} or more)" if o.margin else o.name for o in study.outcomes]
    many = "every one" if study.endpoint == "co-primary" else f"at least {study.at_least or 1}"
    which = aims[0] if len(aims) == 1 else f"{many} of {listed(aims)}"
    shown = (
        "meets its aim, a benefit unless a margin is named," if any(o.margin for o in study.outcomes) else "is better"
    )
    return f"The trial succeeds if it shows that treatment {shown} on {which}."


def expected(plan: Plan) -> str:
    """What the assumptions imply of a composite's response, and where they come from."""
    study, parts = plan.study, []
    if plan.rates is not None:
        parts.append(
            f"Response is expected in {percent(plan.rates[1])} of treated patients and {percent(plan.rates[0])} of "
            "controls."
        )
    if plan.risk_difference is not None:
        scaled = ", which the effects were scaled together to reach" * bool(study.risk_difference and study.outcomes)
        parts.append(f"The difference is {points(plan.risk_difference)}{scaled}.")
    if study.variance is not None:
        parts.append(f"Its variance per patient (σ²) is taken as {study.variance:g}.")
    if plan.pilot:
        parts.append(
            f"Values that the study does not state are estimated from a pilot of {plan.pilot.y.shape[1]:,} patients."
        )
    return " ".join(parts)


def why(plan: Plan, size: SampleSize) -> list[str]:
    found = []
    if plan.responder and len(criteria := criteria_table(plan)) > 1:
        hardest, largest = (criteria.Criterion[criteria[column].idxmax()] for column in criteria.columns[-2:])
        found.append(
            f"{hardest} is the criterion that holds back the most controls. The effect on {largest} adds the most to "
            "the risk difference."
        )
    elif len(plan.names) > 1 and not plan.responder:
        every = plan.study.endpoint == "co-primary"
        name = (min if every else max)(size.power_alone, key=size.power_alone.__getitem__)
        role = "limits the design: it is the weakest" if every else "carries the design: it is the strongest"
        needs = f", and alone it would need {size.n_alone[name]:,} treated patients" if size.n_alone[name] else ""
        found.append(f"{name} {role} outcome, with {percent(size.power_alone[name])} power at this size{needs}.")
    if sizes := patients_saved(plan):
        latent, standard = sizes
        gain = f"saves {standard - latent:,} ({1 - latent / standard:.0%})" if latent < standard else "saves none"
        found.append(
            f"The standard analysis needs {standard:,} patients enrolled and the latent one {latent:,}, which {gain}."
        )
    return found


def verdict(plan: Plan, check: Verification | None) -> str:
    if check is None:
        reason = f"a report simulates trials with 2 or more patients in each arm, and up to {MAX_PATIENTS:,} in all"
        return f"This design was not simulated: {reason if plan.names else 'the study describes no outcomes'}."
    power, error = check.own(), check.own(null=True)
    outcome = (
        "falls short of" if check.falls_short else "meets" if power.rate >= plan.study.power else "is within chance of"
    )
    return (
        f"Power was {percent(power.rate)} (Monte Carlo SE {percent(power.se)}), which {outcome} the target of "
        f"{stated(plan.study.power)}. The type I error was {percent(error.rate)} (SE {percent(error.se)}), against a "
        f"level of {stated(plan.study.alpha)}."
    )


def worst_case(plan: Plan, found: Sensitivity) -> str:
    top, planned = found.largest, plan.total_to_enrol(plan.n)
    if top is None or (top.n_enrol or 0) <= planned:
        return f"No possible value in these ranges needs more than the planned {planned:,} patients."
    text = (
        f"The largest size over these ranges is {top.n_enrol:,} patients to enrol ({assumption_name(top.assumption)} "
        f"at {top.value}), against the planned {planned:,}. Where an assumption is unknown, that is the safe choice."
    )
    if found.together and found.together.n_enrol:
        text += f" With every assumption at its least favourable value at once, it is {found.together.n_enrol:,}."
    return text


def pilot_uncertainty(plan: Plan, size: SampleSize) -> str:
    if (found := size.uncertainty) is None:
        return ""
    low, high, safe = (
        found[key] and f"{plan.total_to_enrol(found[key]):,}" for key in ("n_low", "n_high", "n_conservative")
    )
    span = f"from {low} to {high}" if high else f"from {low} upwards without limit" if low else "without limit"
    careful = (
        f"Enrolling {safe} has an 80% chance of being enough." if safe else "No size has an 80% chance of being enough."
    )
    return (
        f"The pilot's estimates are uncertain, so the number to enrol is too: its 95% interval runs {span}. {careful} "
        "Averaged over that uncertainty, the power of the planned trial (its assurance) is "
        f"{percent(found['assurance'])}."
    )


def _hypotheses(plan: Plan) -> str:
    study = plan.study
    if study.endpoint == "composite":
        return (
            f"The null hypothesis is that the risk difference (treated minus control) is at most {0 - study.margin:g}."
        )
    scales = {"continuous": "in its own units", "binary": "as a risk difference", "ordinal": "in latent SDs"}
    margins = [f"{o.margin:g} {scales[o.type]} for {o.name}" for o in study.outcomes if o.margin]
    unless = (
        f", or, where there is a non-inferiority margin, worse by at least that margin ({listed(margins)})"
        if margins
        else ""
    )
    return f"Each outcome's null hypothesis is that treatment is no better than control{unless}."


def _test(plan: Plan) -> str:
    study = plan.study
    if plan.analysis == "latent":
        target = "The risk difference" if study.endpoint == "composite" else "Each effect"
        adjusted = listed(
            [f"{o.name} for {listed(o.adjusted_for)}" for o in study.outcomes if o.adjusted_for] or [""], "; "
        )
        return (
            f"{target} will be estimated by maximum likelihood from a latent multivariate normal model of all the "
            f"outcomes ({PAPER}){', adjusting ' * bool(adjusted)}{adjusted}, and tested by a Wald test with a "
            "small-sample correction. If the likelihood has no maximum, a weakly penalised one will be used."
        )
    if study.endpoint != "composite":
        tests = listed(f"{o.name} by {(_WITH_MARGIN if o.margin else _USUAL)[o.type]}" for o in study.outcomes)
        return (
            f"The arms will be compared on {tests} (power as in Sozu, Sugimoto and Hamasaki, Biometrical Journal, "
            "2012)."
        )
    if len(plan.design.covariates):
        covariates = listed(dict.fromkeys(name for o in study.outcomes for name in o.adjusted_for))
        return f"Response will be compared by the score test of a logistic regression that adjusts for {covariates}."
    return f"The shares of responders will be compared by {(_WITH_MARGIN if study.margin else _USUAL)['binary']}."


def _multiplicity(plan: Plan, size: SampleSize) -> str:
    study = plan.study
    if study.endpoint == "composite" or len(plan.names) == 1:
        return "There is one test, so no adjustment for multiplicity is needed."
    if study.endpoint == "co-primary":
        return "Every test must be significant, so no adjustment for multiplicity is needed."
    if study.multiplicity == "none":
        return f"There is no adjustment for multiplicity, so the familywise error is {percent(size.familywise_error)}."
    return f"That level is familywise, and is kept by {_ADJUSTMENTS[study.multiplicity]}."


def protocol(plan: Plan, size: SampleSize, check: Verification | None) -> list[str]:
    """What ICH E9 section 3.5 and DELTA2 ask a sample size statement to hold."""
    study, values = plan.study, []
    for k, name in enumerate(plan.names):
        sd = spread(plan, k) and f", SD {spread(plan, k)}"
        values.append(f"{name} (control {arm_value(plan, k, 0)}; treated {arm_value(plan, k, 1)}{sd})")
    assumed = f"The calculation assumes these values: {listed(values)}." if values else ""
    if len(values) > 1:
        pairs = [(i, j) for i in range(len(values)) for j in range(i + 1, len(values))]
        shown = [f"{plan.assumptions.corr[pair] + 0:.2f}" for pair in pairs]
        each = listed(f"{r} ({plan.names[i]}, {plan.names[j]})" for r, (i, j) in zip(shown, pairs, strict=True))
        assumed += f" The latent correlations are {f'all {shown[0]}' if len(set(shown)) == 1 else each}."
    ratio, simulation = study.controls_per_treated, ""
    if size.real_power is not None and plan.is_formula:
        simulation = (
            f" That figure is from the paper's formula; the analysis's real power is {percent(size.real_power)}."
        )
    if check:
        simulation += f" In {check.own().replicates:,} simulated trials, power was {percent(check.own().rate)}."
    return [
        f"The primary endpoint is {study.endpoint.replace('e-p', 'e p')}. {endpoint(plan)} {_hypotheses(plan)} "
        f"{_test(plan)} Testing is one-sided at the {stated(study.alpha)} level. {_multiplicity(plan, size)}",
        f"{assumed} {expected(plan)}".strip(),
        f"Patients will be randomised to treatment and control in parallel groups, in the ratio 1:{ratio:g}. Analysing "
        f"{size.n_treatment:,} treated patients and {size.n_control:,} controls gives {percent(size.power)} power, "
        f"against a target of {stated(study.power)}.{simulation} Allowing for {stated(study.dropout)} dropout, "
        f"{size.n_enrol:,} patients will be enrolled ({size.n_enrol_treatment:,} and {size.n_enrol_control:,}).",
    ]
