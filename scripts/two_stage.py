"""Blinded re-estimation from end to end: plan with SDs that are too small, revise the size halfway, finish and test."""

from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from latentpower import StudyError, load_study
from latentpower.core.methods import LATENT, judge
from latentpower.core.simulate.scenarios import without_benefit
from latentpower.core.simulate.trials import Scenario, draw
from latentpower.core.tests.protocol import Trials
from latentpower.planning.plan import Plan

PLANNED_SD = 0.7  # of the true one
MOST_GROWTH = 8  # times the planned size
BATCH = 100
A = {"name": "A", "type": "continuous", "control": 0, "sd": 1, "effect": 0.4}
B = {"name": "B", "type": "continuous", "control": 0, "sd": 1, "effect": 0.35}
TRUTHS: dict[str, dict[str, Any]] = {
    "co-primary, two continuous": {"endpoint": "co-primary", "outcomes": [A, B], "correlation": 0.5},
    "composite, two continuous": {
        "endpoint": "composite",
        "outcomes": [A | {"effect": 0.3, "responder": 0}, B | {"effect": 0.3, "responder": 0.3}],
        "correlation": 0.4,
    },
}


def _first(trial: Trials, n: int) -> Trials:
    """The first n patients of each of two equal arms."""
    return trial.among(np.arange(len(trial.arm)) % (len(trial.arm) // 2) < n)


def _revised(truth: dict[str, Any], early: Trials) -> int | None:
    """Only the effects are stated; the rest comes from the blinded patients."""
    outcomes = [{k: v for k, v in outcome.items() if k not in ("control", "sd")} for outcome in truth["outcomes"]]
    study = {"endpoint": truth["endpoint"], "outcomes": outcomes, "pilot": {"blinded": True}}
    try:
        plan = Plan.of(load_study(study, pilot=pd.DataFrame(early.y[0].T, columns=["A", "B"])))
        return plan.power.size_by(plan.power.formula)
    except StudyError:
        return None


def _batch(truth: dict[str, Any], scenario: Scenario, planned: int, seed: tuple[int, ...]) -> list[tuple[bool, int]]:
    rng = np.random.default_rng(seed)
    results = []
    for _ in range(BATCH):
        everyone = draw(scenario, 1, rng)
        half = planned // 2
        n = int(np.clip(_revised(truth, _first(everyone, half)) or planned, half, scenario.n_treated))
        verdict = judge(scenario.protocol, LATENT, _first(everyone, n), certain=scenario.certain)
        results.append((bool(verdict.success[0]), n))
    return results


def two_stage_table(trials: int, seed: int) -> str:
    rows = [
        "| design | trials | planned, needed, median revised | power unrevised | power | type I error |",
        "|" + " --- |" * 6,
    ]
    for number, (name, truth) in enumerate(TRUTHS.items()):
        real = Plan.of(load_study(truth))
        planned = real.changed({"A.sd": PLANNED_SD, "B.sd": PLANNED_SD}).n
        assumed = real.scenario(MOST_GROWTH * planned)
        found = []
        for null, scenario in enumerate((assumed, without_benefit(assumed))):
            batches = (
                delayed(_batch)(truth, scenario, planned, (seed, number, null, at)) for at in range(trials // BATCH)
            )
            found.append(np.concatenate(Parallel(n_jobs=-1)(batches)))
        power, error = (results[:, 0].mean() for results in found)
        sizes = f"{planned}, {real.n}, {np.median(found[0][:, 1]):.0f}"
        rows.append(f"| {name} | {trials:,} | {sizes} | {real.power(planned):.1%} | {power:.1%} | {error:.2%} |")
    return "\n".join(rows)
