"""Keys that do not go together are refused by name, and a key that changes nothing gets a warning."""

from collections.abc import Iterator

from ..core.methods import ANALYSES, METHODS, Method
from ..errors import StudyError, brief
from ..wording import listed
from .checks import EXACT_SUM, on_rates, opposed_benefits, refuse, require_assumptions
from .hierarchy import judged_by_change, primary_tests, tests_of
from .named_tests import check_named_tests, idle_covariates
from .numerals import tidy
from .rule_checks import check_rules, idle_rules
from .schema import Study

MAX_DOSE_SHARE = 5


def hypotheses(study: Study) -> int:
    """How many chances of a claim `multiplicity` runs over."""
    return (
        0 if study.graph else len(study.doses or [1]) * (_primary(study) if study.endpoint == "multiple-primary" else 1)
    )


def _primary(study: Study) -> int:
    return len(primary_tests(study))


def counts_dropouts(study: Study) -> bool:
    """Whether a dropout is analysed, as a non-responder."""
    return study.dropout_counts_as == "non-response"


def methods_for(study: Study) -> list[Method]:
    """The analyses that its tests can have, from the most assumptions to the fewest."""
    only_rules = all(test.rule for test in tests_of(study)) and (study.endpoint == "composite" or study.responses)
    return [method for method in ANALYSES if only_rules or not method.composite_only]


def methods_compared(study: Study) -> list[Method]:
    """Those worth setting beside its own. Ranks need a score, and no threshold on a change from baseline."""
    has_scores = any(outcome.type == "continuous" for outcome in study.outcomes)
    has_ranks = has_scores and not judged_by_change(study)
    return [method for method in methods_for(study) if has_ranks or not method.by_rank or method.name == study.method]


def _check_outcomes(study: Study) -> None:
    tested = {test.outcome for test in tests_of(study)}
    for k, outcome in enumerate(study.outcomes):
        if outcome.sd_treatment and not METHODS[study.method].takes_unequal_variances:
            remedy = listed((one.name for one in methods_for(study) if one.takes_unequal_variances), last_word="or")
            raise refuse(outcome, f"sd_treatment: method {study.method} assumes one SD. Use method {remedy}.")
        if outcome.baseline_correlation is not None and study.pilot:
            raise refuse(outcome, "baseline_correlation is for a study with no pilot. Name the pilot's `baseline`.")
        if k not in tested and (outcome.margin or outcome.tested_on == "response"):
            key = "margin" if outcome.margin else "tested_on"
            why = "it is neither primary nor secondary. Name it there"
            if study.endpoint == "composite":
                why = "a composite has one test, of response, whose margin stands at the top level. Make it secondary"
            raise refuse(outcome, f"{key}: {why}, or remove {key}.")
        if counts_dropouts(study) and k in tested and not on_rates(outcome):
            remedy = "Give it a `responder` and tested_on: response"
            if study.endpoint == "composite":
                remedy = "Name its threshold under `responses` and make that secondary"
            raise refuse(
                outcome,
                "dropout_counts_as: non-response needs a response to fail, and this outcome is tested on its value. "
                f"{remedy}, or count dropouts as missing.",
            )
    for test in tests_of(study) if study.method == "nominal" and study.endpoint != "composite" else ():
        if test.outcome is None or study.outcomes[test.outcome].tested_on == "response":
            raise StudyError(f"{brief(test.name)}: a response has no nominal formula. Use method latent or standard.")


def _check_doses(study: Study) -> None:
    if not study.doses:
        return
    if (largest := max(study.doses.values())) > MAX_DOSE_SHARE:
        raise StudyError(
            f"doses: {largest:g} is not a share of the stated effects. Give shares, not milligrams or per cent, as in "
            "{Low: 0.7, High: 1}."
        )
    several = len(study.doses) > 1 and _primary(study) > 1
    if several and study.endpoint == "co-primary" and study.multiplicity == "max-t":
        raise StudyError(
            "multiplicity: max-t (Dunnett's test) can exceed its level with doses and co-primary outcomes, since each "
            "dose may fail on a different outcome. Use bonferroni, holm, hochberg or fixed-sequence."
        )


def _check_variance(study: Study) -> None:
    clashes = {
        "doses": study.doses,
        "secondary": study.secondary,
        "graph": study.graph,
        "dropout_counts_as: non-response": counts_dropouts(study),
        "baseline_correlation": any(outcome.baseline_correlation is not None for outcome in study.outcomes),
    }
    for key, given in clashes.items():
        if given and study.variance is not None:
            raise StudyError(
                f"variance: the paper's formula has no place for {key}. Remove variance, and give outcomes."
            )


def check_combinations(study: Study) -> None:
    """Refuse keys that do not go together."""
    if study.allocation is not None and "controls_per_treated" in study.model_fields_set:
        raise StudyError("both allocation and controls_per_treated are given. Keep one.")
    check_rules(study)
    if METHODS[study.method].composite_only and METHODS[study.method] not in methods_for(study):
        raise StudyError(
            f"method: {study.method} is for a composite endpoint, or for `responses`, with no test of an outcome's "
            "value. Use latent, or standard with `sd_treatment`."
        )
    if study.method == "nominal" and counts_dropouts(study):
        raise StudyError("dropout_counts_as: non-response has no nominal formula. Use method latent or standard.")
    _check_outcomes(study)
    _check_doses(study)
    _check_variance(study)
    check_named_tests(study)
    if study.data is None and study.pilot is None:  # patients can be analysed, or fitted, with no assumptions
        require_assumptions(study)


def idle_in_analysis(study: Study) -> Iterator[str]:
    """Keys that do not change how the trial is tested."""
    yield from idle_rules(study)
    for outcome in (study.outcomes[test.outcome] for test in tests_of(study) if test.outcome is not None):
        ranked = outcome.type == "ordinal" and not on_rates(outcome)
        if ranked and study.method == "standard" and outcome.adjusted_for:
            yield f"{outcome.name}: the standard rank test cannot adjust for {', '.join(outcome.adjusted_for)}."
        is_criterion = study.endpoint == "composite" and study.rule is None and outcome.responder is not None
        if is_criterion and outcome.tested_on == "response":
            yield (
                f"{outcome.name} is secondary, but its `responder` also makes it a criterion of the composite. State "
                "`rule`, with it or without it."
            )
    yield from idle_covariates(study)
    if "multiplicity" in study.model_fields_set and study.multiplicity != "none" and hypotheses(study) == 1:
        why = "every test must pass" if _primary(study) > 1 else "there is one test"
        yield f"`multiplicity` has no effect, because {why}. It is for multiple primary outcomes, or doses."


def idle_in_design(study: Study) -> Iterator[str]:
    """Keys that do not change the size, or that were not taken quite as given."""
    yield from idle_in_analysis(study)
    yield from opposed_benefits(study)
    stated = study.model_fields_set
    if len(study.outcomes) < 2 and isinstance(study.correlation, float) and study.correlation:
        yield "`correlation` has no effect without two outcomes. For an outcome's baseline, use `baseline_correlation`."
    if study.correlation_scale == "observed" and study.correlation is None:
        yield "`correlation_scale` has no effect, because the study states no `correlation`."
    if counts_dropouts(study) and not any(study.lost):
        yield "`dropout_counts_as` has no effect on the size, because `dropout` is 0. State the share expected."
    if study.data and study.data.strata and not (study.pilot and study.pilot.strata):
        yield f"The size takes no credit for the strata of {listed(study.data.strata)}: no pilot has `strata`."
    elif study.data and study.pilot and set(map(tidy, study.pilot.strata)) - set(map(tidy, study.data.strata)):
        yield (
            f"The size takes credit for the pilot's strata of {listed(study.pilot.strata)}, but the trial's are of "
            f"{listed(study.data.strata)}. Unless those are the same, it may be too small: change the pilot's `strata`."
        )
    uses_formula = study.method == "nominal" or study.variance is not None
    if uses_formula and "approximation" in stated and study.approximation == "finite":
        yield "`approximation` has no effect: method nominal and a stated variance always use the paper's formula."
    for k, outcome in enumerate(study.outcomes):
        if outcome.at_baseline and outcome.type == "continuous" and k not in judged_by_change(study):
            yield f"{outcome.name}: `at_baseline` has no effect, because no rule is about its change from baseline."
        if outcome.adjusted_for and not study.pilot and outcome.baseline_correlation is None:
            yield (
                f"{outcome.name}: the size takes no credit for adjusting for {', '.join(outcome.adjusted_for)}. That "
                "needs a pilot, or `baseline_correlation`."
            )
        for key in ("control", "treatment", "at_baseline"):
            value = getattr(outcome, key)
            if isinstance(value, list) and abs(sum(value) - 1) > EXACT_SUM:
                yield f"{outcome.name}: the {key} probabilities sum to {sum(value):g}, and were rescaled to sum to 1."
    if study.pilot and study.pilot.blinded:
        held = [f"{o.name}.{key}" for o in study.outcomes for key in ("control", "sd") if getattr(o, key) is not None]
        if study.correlation is not None and len(study.outcomes) > 1:
            held.append("correlation")
        if held:
            yield f"The blinded data do not revise what the study states: {', '.join(held)}. Remove any to revise it."
