"""The sentences of a design report that depend on the kind of study."""

from ..core.methods import ANALYSES, LATENT
from ..core.simulate.scenarios import CORRELATION_SHIFT, NEARER, spread_ratios
from ..inference.diagnostics import model_warnings
from ..planning.explanation import criteria_table, enrolment_without_refit, patients_saved
from ..planning.plan import Plan
from ..planning.robustness import FRAGILE, Resampling, Robustness, is_excessive
from ..planning.sensitivity import Sensitivity
from ..planning.uncertainty import CONSERVATIVE
from ..planning.verification import AS_ASSUMED, MAX_PATIENTS, TYPE_I, Verification
from ..results import SampleSize
from ..study.combinations import counts_dropouts
from ..wording import listed, percent, points, sides, stated
from .design_tables import assumption_name
from .protocol_text import dropout, endpoint, expected, protocol

__all__ = ["endpoint", "expected", "listed", "protocol", "stated"]  # for notebooks, beside what is defined here

_IF = {
    "spread": "treatment also changes an outcome's spread",
    "shape": "treatment helps only those who still fail",
    "correlation": "treatment also changes the correlations",
}


def answer(size: SampleSize) -> str:
    doses = len(size.power_by_dose or [1])
    where = f"on each of {doses} doses" if doses > 1 else "treated"
    arms = f"{size.n_enrol_treatment:,} {where}, {size.n_enrol_control:,} controls"
    analysed = f" to analyse {size.n_total:,}," if size.n_total != size.n_enrol else ""
    power = f"{percent(size.power)} power" + (" that at least one dose wins" if doses > 1 else "")
    if size.method == "nominal":
        power += " by the paper's formula"
    elif size.approximation != "finite" and size.real_power is not None:
        power += f" by the large-sample formula (really {percent(size.real_power)})"
    return f"Enrol {size.n_enrol:,} patients ({arms}){analysed} for {power}."


def basis(plan: Plan, check: Verification | None) -> str:
    study = plan.study
    lost = dropout(study) + (", counted as non-response" if counts_dropouts(study) else "")
    text = (
        f"This is for a {study.endpoint} endpoint and the {plan.analysis.name} analysis, at a "
        f"{sides(study.sided)} level of {stated(study.alpha)}, with a target power of {stated(study.power)} "
        f"and {lost}."
    )
    if plan.power.is_simulated(plan.n):
        text += f" The size was settled by simulation, because {plan.power.why_no_formula(plan.n)}."
    if check:
        tally = check.own()
        text += f" Of {tally.replicates:,} fresh simulated trials of this size, {percent(tally.rate)} succeeded."
    return text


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
        role = "limits the design: it is the weakest" if every else "is the strongest"
        needs = f", and alone it would need {size.n_alone[name]:,} treated patients" if size.n_alone[name] else ""
        found.append(f"{name} {role} outcome, with {percent(size.power_alone[name])} power at this size{needs}.")
    if sizes := patients_saved(plan):
        kind, latent, standard = sizes
        gain = f"saves {standard - latent:,} ({1 - latent / standard:.0%})" if latent < standard else "saves none"
        found.append(
            f"The standard analysis needs {standard:,} patients enrolled and the {kind.name} one {latent:,}, "
            f"which {gain}."
        )
    return found + refits(plan)


def refits(plan: Plan) -> list[str]:
    """Sizes that rest on different fits of a pilot differ by more than their analyses do."""
    held = {method.name: enrolment_without_refit(plan, method) for method in ANALYSES}
    needs = [f"the {method} analysis would need {n:,} enrolled" for method, n in held.items() if n]
    if not needs:
        return []
    return [
        "Each method is sized on its own fit of the pilot, as it would be if the study named it, and the fits expect "
        f"different response rates. On the assumptions of this report, {listed(needs)}."
    ]


def verdict(plan: Plan, check: Verification | None) -> str:
    if check is None:
        reason = f"a report simulates trials with 2 or more patients in each arm, and up to {MAX_PATIENTS:,} in all"
        return f"This design was not simulated: {reason if plan.names else 'the study describes no outcomes'}."
    power = check.own()
    error = check.own(measure=TYPE_I)
    outcome = "meets" if power.rate >= plan.study.power else "falls short of" if check.falls_short else "is close to"
    return " ".join(
        [
            f"Power was {percent(power.rate)} (Monte Carlo SE {percent(power.se)}), which {outcome} the target of "
            f"{stated(plan.study.power)}. The type I error was {percent(error.rate)} (SE {percent(error.se, 2)}), "
            f"against a one-sided level of {stated(plan.study.level)}.",
            *check.skipped,
        ]
    )


def fragility(found: Robustness | None) -> list[str]:
    """One sentence, if the study's own analysis is fragile."""
    if found is None or not (failing := found.fails_under(own := found.plan.analysis.name)):
        return []
    worst = failing[0]
    safer = []
    for method in ANALYSES[ANALYSES.index(found.plan.analysis) + 1 :]:
        remaining = found.fails_under(method.name)
        cured = [name for name in failing if name not in remaining]
        if (n := found.sizes.get(method.name)) and cured:
            covers = f"a change in {listed(cured, last_word='or')}" if remaining else "every departure tried"
            needs = f"{found.plan.allocation.total_to_enrol(n):,} enrolled"
            if held := enrolment_without_refit(found.plan, method):
                needs += f" on its own fit of the pilot, or {held:,} on the assumptions here"
            safer.append(f"the {method.name} analysis withstands {covers}, and needs {needs}")
            if not remaining:
                break
    return [
        f"The {own} analysis is fragile here: if {_IF[worst]}, it falsely claims more responders in "
        f"{percent(found.errors[worst][own].rate)} of trials, not {stated(found.plan.study.level)}"
        + "".join(f"; {text}" for text in safer)
        + "."
    ]


def departures(found: Robustness) -> list[str]:
    """What each departure is, or why it was not tried."""
    plan = found.plan
    lines = []
    if "spread" in found.errors:
        design = plan.design
        ratios = spread_ratios(design.with_effects(design.at_margins([0])))
        changed = [
            f"{abs(1 - factor):.0%} {'smaller' if factor < 1 else 'larger'} for {name}"
            for name, factor in zip(plan.names, ratios, strict=True)
            if factor > 0
        ]
        lines.append(f"Other spread: the treated arm's SD is {listed(changed)}, whichever way flatters treatment.")
    if "shape" in found.errors:
        lines.append(
            f"Other shape: treated patients who fail a measured or graded criterion fail it by {1 - NEARER:.0%} less."
        )
    if "correlation" in found.errors:
        lines.append(
            f"Other correlation: the treated arm's correlations between the criteria differ by {CORRELATION_SHIFT:g}."
        )
    return lines + [f"Other {name}: not tried, because {reason}." for name, reason in found.skipped.items()]


def what_remains(found: Robustness) -> str:
    too_many = f"false positives pass {stated(FRAGILE * found.plan.study.level)}"
    sentences = []
    for method in found.sizes:
        if failing := found.fails_under(method):
            ways = listed(failing, last_word="or")
            sentences.append(f"With the {method} analysis, {too_many} if the arms differ in {ways}.")
    as_assumed = found.errors[AS_ASSUMED].get(LATENT.name)
    if as_assumed and found.plan.analysis.by_arm and is_excessive(as_assumed, found.plan.study.level):
        sentences.append("Even as assumed, the arms differ by more than the shift that the latent analysis allows.")
    if not sentences and len(found.sizes) > 1:
        sentences.append(f"With no latent analysis do {too_many} under these departures.")
    sentences.append(
        "A model for each arm allows for spread and correlation, but no model allows for every shape. Only counting "
        "responders does, and its price is the extra patients."
    )
    return " ".join(sentences)


def misled_by_pilot(plan: Plan, found: Resampling | str | None) -> list[str]:
    """A pilot's own luck can spoil coverage too, so this needs a departure from the model that is beyond chance."""
    if not isinstance(found, Resampling) or not plan.analysis.modelled or not found.covers_poorly(plan.analysis.name):
        return []
    if plan.pilot is None or not model_warnings(plan.pilot):
        return []
    covered = {method: tally.share("covered") for method, tally in found.tallies.items()}
    better = next(
        (m.name for m in ANALYSES[ANALYSES.index(plan.analysis) + 1 :] if not found.covers_poorly(m.name)), "standard"
    )
    return [
        f"On the pilot's own patients, the {plan.analysis.name} analysis's 95% interval holds the true difference in "
        f"only {covered[plan.analysis.name]:.0%} of trials. With method: {better} it does in {covered[better]:.0%}."
    ]


def resampling_caption(found: Resampling) -> str:
    trials = next(iter(found.tallies.values())).replicates
    return (
        f"{trials:,} trials of {found.n:,} per arm, drawn from the pilot's complete patients, whose own risk "
        f"difference is {points(found.truth)}. Coverage is how often the 95% interval holds it. The variance is a "
        "share of that of the crude comparison. Some bias is the pilot's own luck, such as differences at baseline."
    )


def worst_case(plan: Plan, found: Sensitivity) -> str:
    top = found.largest
    planned = plan.power.n_enrol
    if top is None or (top.n_enrol or 0) <= planned:
        return f"No possible value in these ranges needs more than the planned {planned:,} patients."
    text = (
        f"With one assumption changed, the largest size is {top.n_enrol:,} patients to enrol "
        f"({assumption_name(top.assumption)} at {top.value}), against the planned {planned:,}."
    )
    if found.together and found.together.n_enrol:
        text += f" With each at its least favourable value at once, it is {found.together.n_enrol:,}."
    if plan.power.is_simulated(plan.n):
        text += " These sizes are approximate: they are the formula's, corrected as simulation corrected the plan's."
    return text


def pilot_uncertainty(plan: Plan, size: SampleSize) -> str:
    if (found := size.uncertainty) is None:
        return ""
    keys = "n_low", "n_high", "n_conservative"
    low, high, safe = (f"{plan.allocation.total_to_enrol(found[key]):,}" if found[key] else None for key in keys)
    span = f"from {low} to {high}" if high else f"from {low} upwards without limit" if low else "without limit"
    careful = f"Enrolling {safe}" if safe else "No size"
    return (
        f"The pilot's estimates are uncertain, so the number to enrol is too: its 95% interval runs {span}. {careful} "
        f"has an {CONSERVATIVE:.0%} chance of being enough. Averaged over that uncertainty, the power of the planned "
        f"trial (its assurance) is {percent(found['assurance'])}."
    )


def limits(plan: Plan) -> list[str]:
    study = plan.study
    found = []
    if plan.analysis.biased_if:
        found.append(f"The {plan.analysis.name} analysis is biased if {plan.analysis.biased_if}.")
    effect = "counts as failure" if counts_dropouts(study) else "only inflates the number to enrol"
    found.append(f"Dropout {effect}. The size takes it to be unrelated to the outcomes.")
    return [*found, "The arms are parallel, and there is no interim analysis of efficacy."]
