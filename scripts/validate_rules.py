"""Check rules, hierarchies and graphs that are drawn at random, and rewrite their results in docs/validation.md."""

import argparse
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from textwrap import fill
from typing import Any, NamedTuple

import numpy as np
from random_designs import PROCEDURES, RATIOS, Keys, _correlation, _outcome, _with_size
from validate import CLOSE, MOST_ERROR, SHORT, _table, write

from latentpower import StudyError, StudyWarning, load_study
from latentpower.core.methods import judge
from latentpower.core.model.response import outcomes_of
from latentpower.core.simulate.trials import Modelled, Scenario, draw
from latentpower.planning.answers import powers_by_test
from latentpower.planning.plan import Plan
from latentpower.study.hierarchy import names_of_tests, success_of

KINDS = ("rule", "hierarchy", "graph")
SMALLER_ARM = (30, 200)  # log-uniform
RESPONSE = (0.08, 0.8)  # of the controls, to any rule
BLOCK = 250  # trials


def _threshold(rng: np.random.Generator, outcome: Keys) -> Keys:
    if "at_baseline" in outcome and rng.random() < 0.6:
        changes = [{"change": 0}, {"change": 1}, {"percent": 10}][: 3 if outcome["type"] == "continuous" else 2]
        return {outcome["name"]: changes[rng.integers(len(changes))]}
    if outcome["type"] == "continuous":
        return {outcome["name"]: round(outcome["control"] + rng.normal(0, 0.7), 2)}
    return {outcome["name"]: int(rng.integers(1, np.size(outcome["control"]) + (outcome["type"] == "binary")))}


def _rule(rng: np.random.Generator, outcomes: list[Keys], depth: int) -> Keys:
    if not depth:
        return _threshold(rng, outcomes[rng.integers(len(outcomes))])
    parts = [_rule(rng, outcomes, int(rng.integers(depth))) for _ in range(rng.integers(2, 5))]
    points = rng.integers(1, 4, len(parts)).tolist()
    forms: list[Keys] = [
        {"all": parts[:2]},
        {"any": parts[:2]},
        {"at_least": 2, "of": parts},
        {"at_least": (sum(points) + 1) // 2, "of": parts, "points": points},
    ]
    return forms[rng.integers(len(forms))]


def _outcomes(rng: np.random.Generator) -> list[Keys]:
    outcomes = [_outcome(rng, name) for name in "ABCD"[: rng.integers(2, 5)]]
    outcomes = [{"control": 6} | outcome for outcome in outcomes]
    if rng.random() < 0.3 and (first := outcomes[0])["type"] != "binary":
        before = {"mean": 5.7, "sd": 0.8} if first["type"] == "continuous" else first["control"]
        first |= {"baseline_correlation": rng.uniform(0.3, 0.7), "at_baseline": before}
    return outcomes


def _graph(rng: np.random.Generator, names: list[str]) -> Keys:
    """Sparse, with an edge from each test to the next so that all can be reached."""
    count = len(names)
    weights = rng.dirichlet(np.full(count, 2)) * (np.arange(count) < rng.integers(1, count + 1))
    edges = rng.random((count, count)) * (rng.random((count, count)) < 0.4) + np.roll(np.eye(count), 1, axis=1)
    np.fill_diagonal(edges, 0)
    first, *rows = (dict(zip(names, (row / row.sum()).tolist(), strict=True)) for row in (weights, *edges))
    return {"weights": first, "edges": dict(zip(names, rows, strict=True))}


def _hierarchy(rng: np.random.Generator, study: Keys, kind: str) -> Keys:
    responses = {f"R{at}": _rule(rng, study["outcomes"], int(rng.integers(2))) for at in range(rng.integers(1, 4))}
    names = rng.permutation([*responses, *(outcome["name"] for outcome in study["outcomes"])]).tolist()[:4]
    if study["method"] == "latent-by-arm" or "dropout" in study:
        names = list(responses)
    first = int(rng.integers(1, 3))
    endpoint = str(rng.choice(["co-primary", "multiple-primary"]))
    study = study | {"endpoint": endpoint, "responses": responses, "primary": names[:first], "secondary": names[first:]}
    tests = names_of_tests(load_study(study))
    if rng.random() < 0.3:
        study["success"] = {"all": [*names[:first], *names[first : first + 1]]}
    return study | ({"graph": _graph(rng, tests)} if kind == "graph" else {"multiplicity": str(rng.choice(PROCEDURES))})


def _shape(rng: np.random.Generator, kind: str) -> Keys:
    outcomes = _outcomes(rng)
    study: Keys = {
        "outcomes": outcomes,
        "correlation": _correlation(rng, len(outcomes)),
        "method": str(rng.choice(["latent", "latent", "latent-by-arm", "standard", "standard"])),
        "controls_per_treated": float(rng.choice(RATIOS)),
        "power": float(rng.choice([0.8, 0.9])),
    }
    if rng.random() < 0.3:
        study["doses"] = {"High": 1, "Low": rng.uniform(0.6, 1)}
    if rng.random() < 0.2:
        study |= {"dropout": rng.uniform(0.1, 0.25), "dropout_counts_as": "non-response"}
    if kind != "rule":
        return _hierarchy(rng, study, kind)
    if rng.random() < 0.3:
        study["control_response"] = rng.uniform(0.15, 0.6)
    return study | {"endpoint": "composite", "rule": _rule(rng, outcomes, 2)}


def random_rules(seed: int, count: int) -> Iterator[tuple[str, Keys]]:
    """A draw is repeated if it is refused, if no effects give it its size, or if a control response is out of range."""
    rng = np.random.default_rng(seed)
    for kind in (KINDS * count)[:count]:
        study = None
        while study is None:
            with suppress(StudyError, ValueError):
                shape = _shape(rng, kind)
                design = Plan(load_study(shape)).with_secondary.design
                rates = [design.rate(one, 0) for one in design.protocol.estimands if not isinstance(one, int)]
                if all(RESPONSE[0] < rate < RESPONSE[1] for rate in rates):
                    study = _with_size(shape, float(np.exp(rng.uniform(*np.log(SMALLER_ARM)))))
        yield kind, study


class Checked(NamedTuple):
    kind: str
    method: str
    gap: float  # simulated less promised power
    test_gaps: Any  # the same for each test
    errors: list[float]  # familywise: with no benefit, and under a partial null


def _significant(plan: Plan, scenario: Scenario, trials: int, rng: np.random.Generator) -> Any:
    """(tests, trials)"""
    blocks = (draw(scenario, BLOCK, rng) for _ in range(trials // BLOCK))
    return np.vstack([judge(scenario.protocol, plan.analysis, one, quick=True).significant for one in blocks]).T


def _false_claims(plan: Plan, scenario: Scenario, works: Any, trials: int, rng: np.random.Generator) -> float:
    """`works` (doses, outcomes) have three times their effects, which passes the level on; the rest have none."""
    protocol = scenario.protocol
    control, *_ = scenario.arms
    doses = plan.with_secondary.design.by_dose()
    arms = [Modelled(dose.with_effects(3 * dose.effects * own), 1) for dose, own in zip(doses, works, strict=True)]
    found = _significant(plan, replace(scenario, arms=(control, *arms)), trials, rng)
    for tests in protocol.procedure.hypotheses:  # one co-primary test alone is no claim
        found[list(tests)] = found[list(tests)].all(axis=0)
    is_null = [not own[outcomes_of(estimand)].any() for own in works for estimand in protocol.estimands]
    return float(found[is_null].any(axis=0).mean())


def check(kind: str, study: Keys, trials: int, rng: np.random.Generator) -> Checked:
    plan = Plan.of(load_study(study))
    scenario = plan.with_secondary.scenario(plan.n)
    protocol = scenario.protocol
    found = _significant(plan, scenario, trials, rng)
    gap = success_of(plan.study).holds(found[None]).mean() - plan.power(plan.n)
    test_gaps = found.mean(axis=1) - list(powers_by_test(plan, plan.n).values())
    nulls = [np.zeros((protocol.doses, len(plan.names)), bool)]
    if len(found) > 1:
        dose, test = divmod(int(rng.integers(1, len(found))), len(protocol.tests))
        nulls.append(works := rng.random(nulls[0].shape) < 0.8)
        works[dose, outcomes_of(protocol.estimands[test])] = False
    errors = [_false_claims(plan, scenario, works, trials, rng) for works in nulls]
    checked = Checked(kind, study["method"], gap, test_gaps, errors)
    print(_row(f"{kind}, {study['method']}, {plan.n} treated", [checked]), flush=True)
    return checked


def _row(name: str, group: list[Checked]) -> str:
    cells = [name, str(len(group))]
    for gaps in (np.array([one.gap for one in group]), np.concatenate([one.test_gaps for one in group])):
        cells.append(f"{100 * gaps.min():+.1f} to {100 * gaps.max():+.1f}")
    for errors in ([one.errors[0] for one in group], [error for one in group for error in one.errors[1:]]):
        cells.append(f"{max(errors):.2%}" if errors else "–")
    return f"| {' | '.join(cells)} |"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=2100)
    parser.add_argument("--trials", type=int, default=10_000)
    parser.add_argument("--designs", type=int, default=21)
    args = parser.parse_args()
    warnings.simplefilter("ignore", StudyWarning)
    rng = np.random.default_rng(args.seed + 1)
    checked = [check(kind, study, args.trials, rng) for kind, study in random_rules(args.seed, args.designs)]
    names = [*KINDS, *sorted({one.method for one in checked})]
    rows = [_row(name, group) for name in names if (group := [one for one in checked if name in one[:2]])]
    headings = ["designs", "number", "simulated less promised", "the same, by test", "type I error", "partial null"]
    runs = f"{len(checked)} designs from seed {args.seed}, with {args.trials:,} trials for power and for each null."
    write("rules", f"{fill(runs, 120)}\n\n{_table(headings, rows)}")
    too_liberal = any(max(one.errors) > MOST_ERROR and one.method != "standard" for one in checked)
    gaps = np.concatenate([[one.gap, *one.test_gaps] for one in checked])
    return int(too_liberal or gaps.min() < -SHORT or (abs(gaps) <= CLOSE).mean() < 0.95)


if __name__ == "__main__":
    raise SystemExit(main())
