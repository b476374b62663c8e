"""The tables of a design report."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..core.methods import METHODS
from ..core.model.normal import Array
from ..errors import StudyError
from ..planning.answers import powers_alone, sizes_alone
from ..planning.description import arm_value
from ..planning.plan import Plan
from ..planning.robustness import Resampling, Robustness
from ..planning.sensitivity import Sensitivity, Variant
from ..planning.verification import AS_ASSUMED, POWER, Verification
from ..results import Fit, Power, title_of_test
from ..study.description import criteria_on, values_meeting
from ..study.thresholds import responder_by
from ..wording import digits, interval, short
from .rules import outlines

if TYPE_CHECKING:
    from ..inference.fitting import PilotModel

# The columns of a design's DataFrames, as a report, its CSV files and results.json head them
PERCENTS = {
    "power": "Promised power",
    "real_power": "Real power",
    "power_as_planned": "Power at the planned size",
    "promised": "Promised",
    "simulated": "Simulated",
    "monte_carlo_se": "Monte Carlo SE",
}
HEADINGS = PERCENTS | {
    "method": "Method",
    "analysis": "Analysis",
    "assumption": "Assumption",
    "value": "Value",
    "data": "Data",
    "measure": "Measure",
    "n_treatment": "Treated to analyse",
    "n_enrol": "Total to enrol",
    "approximate": "Approximate",
    "trials": "Trials",
    "failed_fits": "Failed fits",
    "penalised_fits": "Penalised fits",
}
_WORDS = {"sd": "SD", "sd_treatment": "treated SD", "responder": "threshold", "treatment": "treated"}
DEPARTURE_HEADINGS = {
    AS_ASSUMED: "As assumed",
    "spread": "Other spread",
    "shape": "Other shape",
    "correlation": "Other correlation",
}


def assumption_name(key: str, most: int = 500) -> str:
    """`Pain.sd` as a reader would say it."""
    name, _, part = key.removeprefix("outcomes.").rpartition(".")
    if key.startswith("correlation."):
        return short("Correlation " + key.partition(".")[2].replace(".", " with ", 1), 2 * most)
    if key.startswith("doses."):
        return f"{short(key.partition('.')[2], most)}: share of the effects"
    if not name:
        return key.replace("_", " ").capitalize()
    return f"{'Dropout' if name == 'dropout' else short(name, most)}: {_WORDS.get(part, part.replace('_', ' '))}"


def headed(frame: pd.DataFrame) -> pd.DataFrame:
    """One of a design's DataFrames in a reader's words, with plain Python values and None for any that is missing."""
    shown = frame.astype(object).where(frame.notna(), None)
    if {"assumption", "n_treatment"} <= set(frame):
        shown["assumption"] = frame.assumption.map(assumption_name)
        shown["n_treatment"] = shown.n_treatment.where(frame.n_treatment.notna(), "impossible")
    if "approximate" in frame:
        shown["approximate"] = frame.approximate.map({True: "yes", False: "no"})
    if "real_power" in frame and frame.real_power.equals(frame.get("power")):
        del shown["real_power"]
    return shown.rename(columns=HEADINGS)


def without_idle(frame: pd.DataFrame) -> pd.DataFrame:
    """The columns `problem` and `approximate` are shown only if some row has one."""
    return frame.drop(columns=[key for key in ("problem", "approximate") if key in frame and not frame[key].any()])


def spread(plan: Plan, k: int) -> str:
    """A continuous outcome's SD, with all that qualifies it; empty for a discrete outcome."""
    outcome = plan.study.outcomes[k]
    one = plan.assumptions.outcomes[k]
    if outcome.type != "continuous":
        return ""
    text = digits(one.sd)
    if one.sd_ratio != 1:
        text += f" (treated {digits(one.sd * one.sd_ratio)})"
    if outcome.transform:
        text += f" on the {outcome.transform} scale"
    if plan.pilot and plan.pilot.by_arm and len(plan.design.covariates):
        text += " after allowing for the covariates"
    elif plan.pilot and outcome.adjusted_for:
        text += f" after allowing for {', '.join(outcome.adjusted_for)}"
    if outcome.baseline_correlation is not None:
        text += f", correlation with baseline {outcome.baseline_correlation:g}"
    return text


def assumptions(plan: Plan) -> pd.DataFrame:
    """A row for each outcome."""
    outcomes = plan.study.outcomes
    benefits = plan.design.effects if plan.pilot else plan.design.effects / plan.design.marginal()[1]
    criteria = [
        [values_meeting(plan.study, one.levels, criterion) for criterion in criteria_on(plan.study, outcome)]
        for outcome, one in zip(outcomes, plan.assumptions.outcomes, strict=True)
    ]
    rows = []
    for k, outcome in enumerate(outcomes):
        row = {"Outcome": outcome.name, "Type": outcome.type, "Better": outcome.better}
        row |= {"Control": arm_value(plan, k, 0), "Treated": arm_value(plan, k, 1), "SD": spread(plan, k) or "–"}
        row["Benefit in SDs"] = f"{benefits[k] + 0:.2f}"
        if any(criteria) and plan.study.rule is None and not plan.study.responses:
            row["Criterion"] = ("; ".join(criteria[k]) or "none") + (", required" if outcome.required else "")
        if any(other.margin for other in outcomes):
            row["Margin"] = f"{outcome.margin:g}" if outcome.margin else "superiority"
        rows.append(row)
    return pd.DataFrame(rows)


def rule_parts(plan: Plan) -> pd.DataFrame:
    """Each rule as it was written, with the share of each arm who meet each part."""
    assumed = plan.assumptions.outcomes
    rows = [
        (text, *plan.design.by_patient(responder_by(plan.study, assumed, part)).mean(axis=1))
        for text, part in outlines(plan.study, [one.levels for one in assumed])
    ]
    return pd.DataFrame(rows, columns=["Rule", "Met by controls", "Met by treated"])


def tests(plan: Plan, size: Power) -> pd.DataFrame:
    """Each test's chance of being significant."""
    protocol = plan.with_secondary.protocol
    roles = ["primary"] * protocol.primary + ["secondary"] * len(plan.study.secondary)
    columns = {"Test": map(title_of_test, size.power_by_test), "Role": roles * protocol.doses}
    return pd.DataFrame(columns | {"Power": size.power_by_test.values()})


def correlations(names: list[str], matrix: Array) -> pd.DataFrame:
    """The matrix, with the outcomes' names on both sides."""
    return pd.DataFrame([[name, *row] for name, row in zip(names, matrix.round(3), strict=True)], columns=["", *names])


def alone(plan: Plan) -> pd.DataFrame:
    """The power and size of each outcome, if it were the only primary one."""
    sizes = sizes_alone(plan)
    rows = [(name, power, sizes[name]) for name, power in powers_alone(plan, plan.n).items()]
    return pd.DataFrame(rows, columns=["Outcome", "Power at this size", "Treated needed alone"])


def doses(plan: Plan, size: Power) -> pd.DataFrame:
    """The chance that each dose wins, that any does, and that all do."""
    rows = []
    for (name, power), dose, share in zip(
        (size.power_by_dose or {}).items(), plan.design.by_dose(), plan.design.shares, strict=True
    ):
        row: dict[str, Any] = {"Dose": name, "Share of the effects": f"{share:g}"}
        if plan.responder:
            row["Response"] = dose.rate(plan.responder, 1)
        rows.append(row | {"Power": power})
    return pd.DataFrame(
        [
            *rows,
            {"Dose": "Success, as stated" if plan.study.success else "Any dose", "Power": size.power},
            {"Dose": "All doses", "Power": size.power_all_doses},
        ]
    )


def _promised(plan: Plan, method: str) -> float:
    try:
        return (plan.power if method == plan.analysis.name else plan.power_by(METHODS[method]))(plan.n)
    except StudyError:  # the method cannot describe these patients
        return np.nan


def checks(check: Verification) -> pd.DataFrame:
    """Promised against simulated rates, with the study's own analysis first."""
    plan = check.plan
    rows = []
    for (data, measure), tallies in check.tallies.items():
        for method, tally in tallies.items():
            promised = _promised(plan, method) if measure == POWER else plan.study.level
            rows.append(
                {"analysis": method, "data": data, "measure": measure, "promised": promised}
                | {"simulated": tally.rate, "monte_carlo_se": tally.se, "trials": tally.replicates}
                | {"failed_fits": tally.failed, "penalised_fits": tally.penalised}
            )
    return pd.DataFrame(sorted(rows, key=lambda row: row["analysis"] != plan.analysis.name))


def analyses(found: Robustness) -> pd.DataFrame:
    """Side by side: the patients needed, what each assumes, and its false positives."""
    rows = []
    for method, n in found.sizes.items():
        row = {
            "Analysis": method,
            "Total to enrol": found.plan.allocation.total_to_enrol(n) if n else None,
            "Assumes": METHODS[method].assumes,
        }
        rows.append(row | {DEPARTURE_HEADINGS[name]: tallies[method].rate for name, tallies in found.errors.items()})
    return pd.DataFrame(rows)


def resampled(found: Resampling) -> pd.DataFrame:
    """How each analysis does on trials drawn from the pilot's patients."""
    return pd.DataFrame(
        {"Analysis": method, "Bias, points": round(100 * found.bias(method), 1), "Coverage": tally.share("covered")}
        | {"Variance, of the crude": found.relative_variance(method), "Failed fits": tally.failed}
        for method, tally in found.tallies.items()
    )


def variants(plan: Plan, found: Sensitivity) -> pd.DataFrame:
    """The plan, and then the size after each change."""
    alone = {} if plan.study.endpoint == "composite" or len(plan.names) == 1 else sizes_alone(plan)
    base = Variant("as planned", "", {}, plan.n, plan.power.n_enrol, plan.power(plan.n), alone)
    rows = []
    for one in [base, *found.variants, *filter(None, [found.together])]:
        row = {"assumption": one.assumption, "value": one.value, "n_treatment": one.n, "n_enrol": one.n_enrol}
        own = {f"{name} alone": one.alone.get(name) for name in alone}
        rows.append(row | {"power_as_planned": one.power} | own | {"approximate": one.approximate})
    frame = without_idle(pd.DataFrame(rows))
    return frame.astype({key: "Int64" for key in frame if key.startswith("n_") or key.endswith(" alone")})


def patients(result: Fit) -> pd.DataFrame:
    """How many of a pilot's were read, left out and used."""
    counts = {"Read": result.n_read} | {f"Left out: {why}": count for why, count in result.left_out.items()}
    return pd.DataFrame((counts | {"Used": result.n_used}).items(), columns=["Patients", "Number"])


def pilot_effects(model: "PilotModel", fit: Fit) -> pd.DataFrame:
    """The treatment's effect on each outcome in the pilot."""
    return pd.DataFrame(
        {"Outcome": o.name, "Missing": np.isnan(values).sum(), "Benefit (95% interval)": interval(fit.effects[o.name])}
        | {"Scale": (o.transform or "its own units") if o.type == "continuous" else "latent SDs"}
        for o, values in zip(model.study.outcomes, model.y, strict=True)
    )


def pilot_response(fit: Fit) -> pd.DataFrame:
    """The pilot's response, by the latent model and by the standard analysis."""
    standard = fit.standard or {}
    names = {"response_control": "Response, control", "response_treatment": "Response, treated"}
    return pd.DataFrame(
        {"Measure": names.get(key, key.replace("_", " ").capitalize()), "Latent model": interval(measure)}
        | {"Standard analysis": interval(standard[key]) if key in standard else "–"}
        for key, measure in fit.measures.items()
    )
