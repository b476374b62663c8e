"""Write data/pilots/adam-simulated.csv: 90 simulated patients with psoriasis, laid out as in ADaM."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from latentpower.resources import DATA

PATIENTS = 90
ARMS = {"Placebo": 0.0, "Low dose": 0.5, "High dose": 0.7}  # each arm's benefit at week 16, in SDs
VISITS = {"Week 8": 0.6, "Week 16": 1.0}  # the share of the change that has come by then
CORRELATION = 0.6  # between PASI and the investigator's grade
LEAVING = 0.04  # the chance of dropping out before each visit
NOT_ASSESSED = 99  # the code for a grade that was not given
GRADE_CUTS = ndtri([0.05, 0.2, 0.5, 0.85])  # between the grades 0 (clear) to 4 (severe), on placebo


def visits_of(benefit: float, rng: np.random.Generator) -> dict[str, dict[str, float]]:
    """One patient's value of each parameter at each visit that they attended."""
    pasi = 20 * np.exp(0.3 * rng.standard_normal())
    visits = {"Baseline": {"PASI": round(pasi, 1), "IGA": int(rng.integers(3, 5))}}
    course = rng.standard_normal(2)
    for visit, share in VISITS.items():
        if rng.random() < LEAVING:
            break
        skin, own = 0.8 * course + 0.6 * rng.standard_normal(2)
        graded = CORRELATION * skin + np.sqrt(1 - CORRELATION**2) * own
        log_ratio = share * (-0.85 - 0.7 * benefit) + 0.7 * skin
        grade = int(np.searchsorted(GRADE_CUTS, graded - share * benefit))
        visits[visit] = {
            "PASI": max(round(pasi * np.exp(log_ratio), 1), 0.1),
            "IGA": NOT_ASSESSED if rng.random() < 0.04 else grade,
        }
    return visits


def simulate(rng: np.random.Generator) -> pd.DataFrame:
    rows = []
    for number, arm in enumerate(rng.permutation(list(ARMS) * (PATIENTS // len(ARMS))), 1):
        patient = {"STUDYID": "SIMULATED", "USUBJID": f"SIM-{number:03}", "TRTP": arm}
        visits = visits_of(ARMS[arm], rng)
        for parameter in ("PASI", "IGA"):
            for visit, values in visits.items():
                record = {"PARAMCD": parameter, "AVISIT": visit, "AVAL": values[parameter]}
                rows.append(patient | record | {"BASE": visits["Baseline"][parameter], "ANL01FL": "Y"})
                if visit != "Baseline" and parameter == "PASI" and rng.random() < 0.05:  # measured again, not analysed
                    rows.append(rows[-1] | {"AVAL": round(1.1 * values[parameter] + 0.1, 1), "ANL01FL": ""})
    return pd.DataFrame(rows)


if __name__ == "__main__":
    frame = simulate(np.random.default_rng(2016))
    frame.to_csv(DATA / "pilots" / "adam-simulated.csv", index=False, lineterminator="\n", float_format="%g")
