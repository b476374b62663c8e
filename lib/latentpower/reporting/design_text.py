"""The facts behind those sentences of a design report that depend on the kind of study."""

from ..core.methods import LATENT, STANDARD, Method
from ..core.simulate.scenarios import CORRELATION_SHIFT, NEARER, spread_ratios
from ..inference.diagnostics import model_warnings
from ..planning.explanation import criteria_table, enrolment_without_refit, patients_saved
from ..planning.plan import Plan
from ..planning.recommendation import Recommendation
from ..planning.robustness import FRAGILE, Resampling, Robustness, is_excessive
from ..planning.sensitivity import Sensitivity
from ..planning.uncertainty import CONSERVATIVE
from ..planning.verification import AS_ASSUMED, MAX_PATIENTS, TYPE_I, Verification
from ..results import SampleSize
from ..study.combinations import methods_compared
from .sentences import Sentences, paragraph
from .tables import assumption_name

WORDS = Sentences("design")


def answer(size: SampleSize) -> str:
    """The report's first sentence."""
    return WORDS.answer(size, len(size.power_by_dose or [1]))


def basis(plan: Plan, check: Verification | None) -> str:
    """What the answer rests on."""
    why_simulated = plan.power.why_no_formula(plan.n) if plan.power.is_simulated(plan.n) else None
    return WORDS.basis(plan, why_simulated, check and check.own())


def pilot_uncertainty(plan: Plan, size: SampleSize) -> str:
    """How far the number to enrol depends on the pilot's luck; empty without a pilot."""
    if (found := size.uncertainty) is None:
        return ""
    enrol = (found[key] and plan.allocation.total_to_enrol(found[key]) for key in ("n_low", "n_high", "n_conservative"))
    return WORDS.pilot_uncertainty(*enrol, CONSERVATIVE, found["assurance"])


def why(plan: Plan, size: SampleSize) -> list[str]:
    """Paragraphs on what drives the size."""
    found = []
    if plan.responder and plan.study.rule is None and len(criteria := criteria_table(plan)) > 1:
        leaders = (criteria.Criterion[criteria[column].idxmax()] for column in criteria.columns[-2:])
        found.append(WORDS.leading_criteria(*leaders))
    elif len(size.power_alone) > 1 and not plan.responder and not plan.study.success:
        all_needed = plan.study.endpoint == "co-primary"
        name = (min if all_needed else max)(size.power_alone, key=size.power_alone.__getitem__)
        found.append(WORDS.leading_outcome(name, all_needed, size))
    if sizes := patients_saved(plan):
        method, latent, standard = sizes
        found.append(WORDS.saving(method, latent, standard, standard - latent, 1 - latent / standard))
    return found + refits(plan)


def refits(plan: Plan) -> list[str]:
    """Sizes that rest on different fits of a pilot differ by more than their analyses do."""
    needs = []
    for method in methods_compared(plan.study):
        if plan.pilot and (n := enrolment_without_refit(plan, method)):
            needs.append(WORDS.would_need(method.name, n, any(model_warnings(plan.pilot.refitted(method)))))
    return [WORDS.refits(needs)] if needs else []


def verdict(plan: Plan, check: Verification | None) -> str:
    """What the simulated trials showed, or why there are none."""
    if check is None:
        return WORDS.not_simulated(plan.study, MAX_PATIENTS)
    power = check.own()
    found = WORDS.check(plan.study, power, check.own(measure=TYPE_I), power.rate >= plan.study.power, check.falls_short)
    return paragraph(found, *check.skipped)


def _assuming_less(plan: Plan) -> list[Method]:
    methods = methods_compared(plan.study)
    return methods[methods.index(plan.analysis) + 1 :][-2:]  # the last model, and the count


def fragility(found: Robustness, advice: Recommendation) -> list[str]:
    """One warning, if the study's own analysis is fragile. The risk of the recommended one is said with that advice."""
    plan = found.plan
    if advice.method is plan.analysis or not (failing := found.fails_under(own := plan.analysis.name)):
        return []
    safer = []
    for method in _assuming_less(plan):
        remaining = found.fails_under(method.name)
        withstood = [name for name in failing if name not in remaining]
        if (n := found.sizes.get(method.name)) and withstood:
            needs = plan.allocation.total_to_enrol(n), enrolment_without_refit(plan, method)
            safer.append(WORDS.safer(method.name, withstood, not remaining, *needs))
            if not remaining:
                break
    return [WORDS.fragile(plan, failing[0], found.errors[failing[0]][own], safer)]


def recommendation(found: Robustness, advice: Recommendation) -> str:
    """Which analysis to use, and why."""
    n = None if enrolment_without_refit(found.plan, advice.method) else found.sizes[advice.method.name]
    return WORDS.recommendation(advice, found.plan, n and found.plan.allocation.total_to_enrol(n))


def misled_by_pilot(plan: Plan, found: Resampling | str | None) -> list[str]:
    """A pilot's own luck can spoil coverage too, so this needs a departure from the model that is beyond chance."""
    if not isinstance(found, Resampling) or not plan.analysis.modelled or not found.covers_poorly(plan.analysis.name):
        return []
    if plan.pilot is None or not model_warnings(plan.pilot):
        return []
    coverage = {method: tally.share("covered") for method, tally in found.tallies.items()}
    better = next((method for method in _assuming_less(plan) if not found.covers_poorly(method.name)), STANDARD)
    return [WORDS.misled_by_pilot(plan.analysis.name, better.name, coverage)]


def departures(found: Robustness) -> list[str]:
    """What each departure from the model is, or why it was not tried."""
    lines = []
    if "spread" in found.errors:
        design = found.plan.design
        ratios = zip(found.plan.names, spread_ratios(design.with_effects(design.at_margins([0]))), strict=True)
        lines.append(WORDS.other_spread([WORDS.spread_change(name, ratio - 1) for name, ratio in ratios if ratio > 0]))
    if "shape" in found.errors:
        lines.append(WORDS.other_shape(1 - NEARER))
    if "correlation" in found.errors:
        lines.append(WORDS.other_correlation(CORRELATION_SHIFT))
    return lines + [WORDS.not_tried(*skipped) for skipped in found.skipped.items()]


def what_remains(found: Robustness) -> str:
    """Which analyses fail under which departures."""
    level = found.plan.study.level
    failures: dict[tuple[str, ...], list[str]] = {}
    for method in filter(found.fails_under, found.sizes):
        failures.setdefault(tuple(found.fails_under(method)), []).append(method)
    as_assumed = found.errors[AS_ASSUMED].get(LATENT.name)
    unequal = as_assumed and found.plan.analysis.by_arm and is_excessive(as_assumed, level)
    return WORDS.what_remains(failures, FRAGILE * level, unequal, len(found.sizes) > 1)


def worst_case(plan: Plan, found: Sensitivity) -> str:
    """The largest size in the sensitivity analysis."""
    top = found.largest
    planned = plan.power.n_enrol
    if top is None or (top.n_enrol or 0) <= planned:
        return WORDS.no_worse_case(planned)
    approximate = any(variant.approximate for variant in found.variants)
    return WORDS.worst_case(assumption_name(top.assumption), top, found.together, planned, approximate)
