"""The columns of a design's DataFrames, as a report, its CSV files and results.json head them."""

import pandas as pd

HEADINGS = {
    "method": "Method",
    "analysis": "Analysis",
    "assumption": "Assumption",
    "value": "Value",
    "data": "Data",
    "measure": "Measure",
    "n_treatment": "Treated to analyse",
    "n_enrol": "Total to enrol",
    "power": "Promised power",
    "real_power": "Real power",
    "power_as_planned": "Power at the planned size",
    "promised": "Promised",
    "simulated": "Simulated",
    "monte_carlo_se": "Monte Carlo SE",
    "trials": "Trials",
    "failed_fits": "Failed fits",
    "penalised_fits": "Penalised fits",
}
PERCENTS = [
    HEADINGS[key] for key in ("power", "real_power", "power_as_planned", "promised", "simulated", "monte_carlo_se")
]


def headed(frame: pd.DataFrame) -> pd.DataFrame:
    """With plain Python values, and None for any that is missing."""
    return frame.astype(object).where(frame.notna(), None).rename(columns=HEADINGS)
