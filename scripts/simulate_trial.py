"""Write the simulated patients of the lupus-doses example: one trial of the planned size, as the study assumes it."""

import numpy as np
import pandas as pd

from latentpower import load_study
from latentpower.core.simulate.trials import draw
from latentpower.planning.plan import Plan
from latentpower.resources import DATA, examples

BASELINE_MEAN = 11
BASELINE_SD = 2.5

plan = Plan.of(load_study(examples()["lupus-doses"]))
trial = draw(plan.scenario(plan.n), 1, np.random.default_rng(plan.study.seed))
arms = np.array(["Placebo", *(plan.study.doses or {})])
columns = {"arm": arms[trial.arm]}
columns["sledai_baseline"] = (BASELINE_MEAN - BASELINE_SD * trial.covariates[0, 0]).round(1)
for outcome, one, values in zip(plan.study.outcomes, plan.assumptions.outcomes, trial.y[0], strict=True):
    if one.levels:
        labels = np.array([*(one.levels[code] for code in one.codes(outcome)), ""])
        columns[str(outcome.column)] = labels[np.nan_to_num(values, nan=-1).astype(int)]
    else:
        columns[str(outcome.column)] = (one.mean + outcome.sign * one.sd * values).round(2)
patients = pd.DataFrame(columns).sample(frac=1, random_state=1)
patients.insert(0, "patient", [f"SIM-{number:03}" for number in range(1, len(patients) + 1)])
patients.to_csv(DATA / "pilots" / "lupus-doses-simulated.csv", index=False, lineterminator="\n")
