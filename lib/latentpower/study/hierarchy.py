"""What a study tests, in which order, and when its trial succeeds."""

from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ..core.model.rules import Event, Rule
from ..core.tests.procedures import Graph, Procedure
from ..errors import StudyError, brief
from .rules import Criterion, composite_rule, named, needs_baseline, parse, response_named, whole
from .schema import Study

COMPOSITE_TEST = "risk_difference"
_ROUNDING = 1e-9


class Tested(NamedTuple):
    """What one test of each dose is about."""

    name: str
    outcome: int | None  # if the test is an outcome's own
    rule: Rule | None  # if it compares the shares who respond


def _tested(study: Study, name: str, key: str) -> Tested:
    names = [outcome.name for outcome in study.outcomes]
    name = named(name, [*names, *study.responses], key, "an outcome or a response")
    if name in study.responses:
        return Tested(name, None, response_named(study, name))
    k = names.index(name)
    outcome = study.outcomes[k]
    on_response = outcome.tested_on == "response"
    if outcome.type == "binary" and (on_response or outcome.margin or study.dropout_counts_as == "non-response"):
        return Tested(name, k, Rule.all_of([Criterion(k, None)]))
    return Tested(name, k, response_named(study, name) if on_response else None)


def secondary_tests(study: Study) -> list[Tested]:
    """In their order."""
    return [_tested(study, name, "secondary") for name in study.secondary]


def primary_tests(study: Study) -> list[Tested]:
    """Those that the endpoint is about."""
    if study.endpoint == "composite":
        return [Tested(COMPOSITE_TEST, None, composite_rule(study) or Rule.all_of([]))]
    later = [test.name for test in secondary_tests(study)]
    names = study.primary or [outcome.name for outcome in study.outcomes if outcome.name not in later]
    return [_tested(study, name, "primary") for name in names]


def tests_of(study: Study) -> list[Tested]:
    """Of one dose."""
    return primary_tests(study) + secondary_tests(study)


def criteria_of(study: Study) -> list[Criterion]:
    """Every threshold on which a test depends."""
    return [criterion for test in tests_of(study) if test.rule for criterion in test.rule.leaves()]


def judged_by_change(study: Study) -> set[int]:
    """The outcomes with a threshold that moves with the patient's baseline."""
    return {criterion.outcome for criterion in criteria_of(study) if needs_baseline(study, criterion)}


def _outcomes_in(tests: list[Tested]) -> set[int | None]:
    return {test.outcome for test in tests} | {one.outcome for test in tests if test.rule for one in test.rule.leaves()}


def secondary_outcomes(study: Study) -> list[int]:
    """Those that only secondary tests use. They have no part in a composite's test, or in its risk difference."""
    later = [_tested(study, name, "secondary") for name in (*study.secondary, *study._set_aside)]
    only = _outcomes_in(later) - _outcomes_in(primary_tests(study)) if later else set()
    return [k for k in range(len(study.outcomes)) if k in only]


def names_of_tests(study: Study) -> list[str]:
    """Of every dose's tests, as results give them."""
    own = [test.name for test in tests_of(study)]
    return [f"{dose}: {name}" for dose in study.doses for name in own] if study.doses and len(study.doses) > 1 else own


def _numbers(study: Study) -> tuple[list[list[int]], list[list[int]]]:
    """Of each dose's primary tests, and of its secondary ones."""
    first = len(primary_tests(study))
    numbers = np.arange(len(names_of_tests(study))).reshape(len(study.doses or [1]), -1)
    return numbers[:, :first].tolist(), numbers[:, first:].tolist()


def _graph_of(study: Study) -> Graph:
    assert study.graph is not None
    names = names_of_tests(study)
    primary = _numbers(study)[0]
    numbers = {dose: own[0] for dose, own in zip(study.doses or (), primary, strict=False) if len(own) == 1}
    numbers |= {name: at for at, name in enumerate(names)}

    def row(shares: dict[str, float], place: str) -> tuple[float, ...]:
        found = np.zeros(len(names))
        for name, share in shares.items():
            found[numbers[named(name, numbers, place, "a primary or secondary test")]] += share
        if found.sum() > 1 + _ROUNDING:
            raise StudyError(
                f"{place}: these sum to {found.sum():g}. They must sum to 1 at most; write a third as 1/3."
            )
        return tuple(found.tolist())

    edges = np.zeros((len(names), len(names)))
    for name, shares in study.graph.edges.items():
        at = numbers[named(name, numbers, "graph: edges", "a primary or secondary test")]
        edges[at] = row(shares, f"graph: edges: {name}")
        if edges[at, at]:
            raise StudyError(f"graph: edges: {name} passes its level to itself. Remove that edge.")
    return Graph(row(study.graph.weights, "graph: weights"), tuple(map(tuple, edges.tolist())))


def procedure_of(study: Study) -> Procedure:
    """Unless a graph says otherwise, a dose's co-primary tests are one hypothesis."""
    primary, secondary = _numbers(study)
    if study.graph:
        procedure = Procedure.over(len(names_of_tests(study)), study.level)
        return replace(procedure, multiplicity="graph", graph=_graph_of(study))
    needs_all = (study.at_least or 1) == len(primary[0]) and study.multiplicity == "none" and study.success is None
    together = study.endpoint != "multiple-primary" or needs_all
    hypotheses = tuple(map(tuple, primary if together else np.reshape(primary, (-1, 1)).tolist()))
    sequences = tuple(map(tuple, secondary)) if study.secondary else ()
    return Procedure(study.level, study.multiplicity if len(hypotheses) > 1 else "none", hypotheses, sequences)


def wins_of(study: Study) -> tuple[Rule, ...]:
    """When each dose meets the endpoint."""
    primary = _numbers(study)[0]
    needed = (study.at_least or 1) if study.endpoint == "multiple-primary" else len(primary[0])
    return tuple(Rule(needed, tuple(map(Event, tests))) for tests in primary)


def stated_success(study: Study) -> Rule:
    """`success`, with names as its leaves."""
    names = [*names_of_tests(study), *(study.doses or ()), *(test.name for test in tests_of(study))]

    def leaf(name: str, value: Any, place: str, _: int) -> str:
        if value is not None:  # YAML reads [High: Pain] as a key and a value
            name = f"{name}: {value}"
        return named(name, names, place, "a test or a dose")

    return whole(parse(study.success, "success", leaf), "success")


def success_of(study: Study) -> Rule:
    """Over the tests' numbers. Tests named without their dose must be those of any one dose."""
    wins = wins_of(study)
    if study.success is None:
        return Rule.any_of(wins)
    rule = stated_success(study)
    own = [test.name for test in tests_of(study)]
    fixed: dict[str, Any] = dict(zip(study.doses or (), wins, strict=False))
    fixed |= {name: Event(at) for at, name in enumerate(names_of_tests(study))}
    by_dose = ({name: Event(d * len(own) + at) for at, name in enumerate(own)} | fixed for d in range(len(wins)))
    return Rule.any_of(dict.fromkeys(rule.substituted(meanings.__getitem__) for meanings in by_dose))


def primary_part(study: Study) -> Study:
    """The study with its primary tests alone, and their plain success."""
    primary = None if study.endpoint == "composite" else [test.name for test in primary_tests(study)]
    part = study.model_copy(update={"primary": primary, "secondary": [], "graph": None, "success": None})
    part._set_aside += tuple(study.secondary)
    return part


def deciding_part(study: Study) -> Study:
    """The study without secondary tests, unless they bear on its success."""
    if not study.secondary or study.graph:
        return study
    if {event.variable for event in success_of(study).events} - set(procedure_of(study).primary):
        return study
    return primary_part(study).model_copy(update={"success": study.success})


def check_hierarchy(study: Study) -> None:
    """Refuse a test that could never be significant, and a success that would not keep the level."""
    procedure = procedure_of(study)
    names = names_of_tests(study)
    success = success_of(study)

    def significant(failing: tuple[int, ...]) -> np.ndarray:
        z = np.where(np.isin(np.arange(len(names)), failing), -np.inf, np.inf)
        return procedure.significant(z[None], np.eye(len(names))[None])[0]

    if study.graph and not (reached := significant(())).all():
        raise StudyError(f"graph: no level ever reaches {brief(names[reached.argmin()])}. Give it a weight or an edge.")
    if study.success is not None and any(
        success.holds(significant(one)[None]) for one in product(*procedure.hypotheses)
    ):
        raise StudyError(
            "success: co-primary tests keep the level only if a dose must pass them all, and this rule needs less. Use "
            "endpoint multiple-primary, or a `graph`."
        )
