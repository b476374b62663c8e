"""What rules, baselines and the hierarchy of tests must satisfy together with the other keys."""

from collections.abc import Iterator

from ..core.methods import METHODS
from ..errors import StudyError, brief
from .checks import refuse, responding, shares, stated_levels
from .hierarchy import check_hierarchy, criteria_of, names_of_tests, primary_tests, tests_of
from .numerals import tidy
from .rules import needs_baseline, response_named
from .schema import Outcome, Study

MAX_TESTS = 10  # that share the level
MAX_WITH_SECONDARY = 24


def _check_at_baseline(outcome: Outcome) -> None:
    if outcome.at_baseline is None:
        if outcome.type == "ordinal" and outcome.baseline_correlation is not None:
            raise refuse(outcome, "baseline_correlation needs `at_baseline`, the share in each level at baseline.")
        return
    if outcome.baseline_correlation is None:
        raise refuse(outcome, "at_baseline needs `baseline_correlation`, and no pilot. Add that, or remove it.")
    if outcome.transform:
        raise refuse(outcome, "at_baseline cannot take a transform. Remove one, or take the baselines from a pilot.")
    if isinstance(outcome.at_baseline, list) != (outcome.type == "ordinal"):
        raise refuse(outcome, "at_baseline: give a score's like {mean: 6.5, sd: 1.5}, and an ordinal's as its shares.")
    if outcome.type == "ordinal":
        shares(outcome, "at_baseline")


def _check_criteria(study: Study) -> None:
    for criterion in criteria_of(study):
        outcome = study.outcomes[criterion.outcome]
        where = f"{criterion.place}: {criterion.kind}"
        if not needs_baseline(study, criterion):
            if outcome.levels or (outcome.type != "continuous" and outcome.control is not None and not study.pilot):
                responding(outcome, stated_levels(outcome), criterion)
        elif not (outcome.baseline or outcome.at_baseline):
            raise StudyError(
                f"{where} needs a baseline. Name its column as the outcome's `baseline` or, with no pilot, give "
                "`baseline_correlation` and `at_baseline`. If the outcome is that change already, give a plain value."
            )
        elif METHODS[study.method].by_rank:
            raise StudyError(
                f"{where}: method {study.method} keeps only the order of values and baselines, so it cannot tell a "
                "change. Use another method, or make the change an outcome of its own."
            )


def _check_keys(study: Study) -> None:
    for key in ("rule", "control_response"):
        if getattr(study, key) is not None and (study.endpoint != "composite" or not study.outcomes):
            raise StudyError(
                f"{key} is for a composite endpoint with outcomes. To test several rules, use `responses`."
            )
    shorthand = "at_least" if study.at_least else "required" if any(o.required for o in study.outcomes) else None
    if study.rule is not None and shorthand:
        raise StudyError(f"both rule and {shorthand} are given. Keep the rule, and say it all there.")
    if study.primary and study.endpoint == "composite":
        raise StudyError("primary: a composite has one primary test, of its `rule`. Use endpoint co-primary.")
    if study.graph and "multiplicity" in study.model_fields_set:
        raise StudyError("both graph and multiplicity are given. Keep one.")
    if study.success is not None and study.endpoint == "multiple-primary" and study.at_least and not study.doses:
        raise StudyError("both success and at_least are given. Keep success, and say it all there.")
    if study.control_response and study.pilot and study.pilot.blinded:
        raise StudyError("control_response: a blinded pilot is there to estimate it. Remove one of them.")
    for name in study.responses:
        if tidy(name) in (tidy(outcome.name) for outcome in study.outcomes):
            raise StudyError(f"responses: {brief(name)} is also the name of an outcome. Give each its own.")


def check_rules(study: Study) -> None:
    """Refuse a rule or a hierarchy that cannot be read, or that does not suit the study."""
    _check_keys(study)
    for name in study.responses:
        response_named(study, name)
    for outcome in study.outcomes:
        _check_at_baseline(outcome)
    names = [test.name for test in tests_of(study)]
    if not (primary := len(primary_tests(study))):
        raise StudyError("primary: no test is left, as every outcome is secondary. Name the primary ones.")
    if twice := [name for at, name in enumerate(names) if name in names[:at]]:
        raise StudyError(f"{brief(twice[0])} is tested twice. Name it once, in `primary` or in `secondary`.")
    total = len(names_of_tests(study))
    sharing = total if study.graph else primary * len(study.doses or [1])
    if sharing > MAX_TESTS or total > MAX_WITH_SECONDARY:
        key = "graph" if study.graph else "secondary" if sharing <= MAX_TESTS else "doses" if study.doses else "primary"
        raise StudyError(
            f"{key}: there are {total} tests, over the limit of {MAX_TESTS} that are primary or in a graph, or of "
            f"{MAX_WITH_SECONDARY} with secondary ones. Use fewer tests or doses."
        )
    _check_criteria(study)
    if study.graph or study.success is not None:
        check_hierarchy(study)


def idle_rules(study: Study) -> Iterator[str]:
    """Warnings of responses, criteria and outcomes that no test uses."""
    tests = tests_of(study)
    used = {part.name for test in tests if test.rule for _, part in test.rule.walk() if hasattr(part, "name")}
    for name in (name for name in study.responses if name not in used):
        yield f"responses: {name} has no effect, because no test uses it. Name it in `primary`, `secondary` or a rule."
    for k, outcome in enumerate(study.outcomes):
        own = [criterion for criterion in criteria_of(study) if criterion.outcome == k]
        is_tested = any(test.outcome == k for test in tests)
        is_idle = outcome.responder is not None and not any(criterion.kind == "responder" for criterion in own)
        if is_idle and not (is_tested and outcome.type == "binary"):
            why = "no rule names the outcome alone"
            if is_tested:
                why = f"a {study.endpoint} outcome is tested on its value. To compare the shares who reach it, add "
                why += "tested_on: response"
            yield f"{outcome.name}: `responder` has no effect, because {why}."
        elif not (own or is_tested or METHODS[study.method].modelled):
            why = "has no `responder`, so it is" if study.endpoint == "composite" and study.rule is None else "is"
            but = ", but for its covariates" if outcome.adjusted_for and study.endpoint == "composite" else ""
            yield f"{outcome.name} {why} no criterion, and the standard test does not use it{but}."
