"""The tables of a design report."""

from typing import Any

import numpy as np
import pandas as pd

from ..analysis.plan import Plan
from ..analysis.sensitivity import Sensitivity, Variant
from ..analysis.verification import Verification
from ..core.normal import Array
from ..inputs.checks import responding
from ..results import Fit, digits, interval, percent
from .plots import short

_WORDS = {"sd": "SD", "responder": "threshold", "control": "control", "treatment": "treated"}


def assumption_name(key: str, most: int = 500) -> str:
    """`Pain.sd` as a reader would say it."""
    name, _, part = key.removeprefix("outcomes.").rpartition(".")
    if key.startswith("correlation."):
        return short("Correlation " + key.partition(".")[2].replace(".", " with ", 1), 2 * most)
    return f"{short(name, most)}: {_WORDS.get(part, part)}" if name else key.replace("_", " ").capitalize()


def level_shares(plan: Plan, k: int, arm: int) -> Array:
    one = plan.assumptions.outcomes[k]
    shares = np.zeros(len(one.levels))
    shares[one.codes(plan.study.outcomes[k])] = np.diff(plan.design.cumulative(k, arm), prepend=0, append=1)
    return shares


def _level(label: object) -> str:
    return label if isinstance(label, str) else f"level {label}"


def arm_value(plan: Plan, k: int, arm: int) -> str:
    """What is assumed of one outcome in one arm."""
    outcome, one = plan.study.outcomes[k], plan.assumptions.outcomes[k]
    if outcome.type == "continuous":
        centre = one.centre(outcome, arm * plan.design.effects[k] * one.sd)
        shown = 4 + max(0, int(np.log10(abs(one.mean) / one.sd + 1e-9)) - 1)
        return f"{'median' if outcome.transform else 'mean'} {digits(round(centre, 12), shown)}"
    pairs = list(zip(one.levels, level_shares(plan, k, arm), strict=True))
    if outcome.type == "binary":
        return f"{_level(pairs[1][0])}: {percent(pairs[1][1])}"
    return ", ".join(f"{level}:\N{NO-BREAK SPACE}{share:.0%}" for level, share in pairs)


def spread(plan: Plan, k: int) -> str:
    outcome = plan.study.outcomes[k]
    scale = f" on the {outcome.transform} scale" * bool(outcome.transform)
    after = f" after allowing for {', '.join(outcome.adjusted_for)}" * bool(outcome.adjusted_for)
    return f"{digits(plan.assumptions.outcomes[k].sd)}{scale}{after}" if outcome.type == "continuous" else ""


def criterion(plan: Plan, k: int) -> str:
    outcome, levels = plan.study.outcomes[k], plan.assumptions.outcomes[k].levels
    if outcome.responder is None:
        return ""
    if levels and (met := responding(outcome, levels)).sum() == 1:
        return _level(levels[met.argmax()])
    return f"{str(outcome.responder).removesuffix('.0')} or {outcome.better}"


def assumptions(plan: Plan) -> pd.DataFrame:
    rows = []
    for k, outcome in enumerate(plan.study.outcomes):
        row = {"Outcome": outcome.name, "Type": outcome.type, "Better": outcome.better}
        row |= {"Control": arm_value(plan, k, 0), "Treated": arm_value(plan, k, 1), "SD": spread(plan, k) or "–"}
        row["Benefit in SDs"] = f"{plan.design.effects[k] + 0:.2f}"
        if plan.responder:
            row["Criterion"] = (criterion(plan, k) or "none") + ", required" * outcome.required
        if any(other.margin for other in plan.study.outcomes):
            row["Margin"] = f"{outcome.margin:g}" if outcome.margin else "superiority"
        rows.append(row)
    return pd.DataFrame(rows)


def correlations(names: list[str], matrix: Array) -> pd.DataFrame:
    return pd.DataFrame([[name, *row] for name, row in zip(names, matrix.round(3), strict=True)], columns=["", *names])


def alone(plan: Plan) -> pd.DataFrame:
    sizes = plan.sizes_alone()
    return pd.DataFrame(
        {"Outcome": name, "Power at this size": curve(plan.n), "Treated needed alone": sizes[name]}
        for name, curve in plan.alone().items()
    )


def simulated(check: Verification) -> pd.DataFrame:
    plan, rows = check.plan, []
    for (null, skewed), tallies in check.tallies.items():
        for method, tally in tallies.items():
            promised = plan.curve(None if method == plan.analysis else "latent" if method == "latent" else "standard")
            rows.append(
                {"Analysis": method, "Data": "skewed" if skewed else "as assumed"}
                | {
                    "Measure": "type I error" if null else "power",
                    "Promised": plan.study.alpha if null else promised(plan.n),
                }
                | {"Simulated": tally.rate, "Monte Carlo SE": tally.se, "Trials": tally.replicates}
                | {"Failed fits": tally.failed, "Penalised fits": tally.penalised}
            )
    return pd.DataFrame(sorted(rows, key=lambda row: row["Analysis"] != plan.analysis))


def varied(plan: Plan, found: Sensitivity) -> pd.DataFrame:
    alone = {} if plan.study.endpoint == "composite" or len(plan.names) == 1 else plan.sizes_alone()
    base = Variant("as planned", "", {}, plan.n, plan.total_to_enrol(plan.n), plan.curve()(plan.n), alone)
    variants, rows = [base, *found.variants, *filter(None, [found.together])], []
    for v in variants:
        row: dict[str, Any] = {
            "Assumption": assumption_name(v.assumption),
            "Value": v.value,
            "Treated to analyse": v.n or "impossible",
        }
        row |= {"Total to enrol": v.n_enrol, "Power at the planned size": v.power}
        rows.append(row | {f"{name} alone": v.alone.get(name) for name in alone})
    return pd.DataFrame(rows)


def patients(fit: Fit) -> pd.DataFrame:
    counts = {"Read": fit.n_read} | {f"Left out: {why}": count for why, count in fit.left_out.items()}
    return pd.DataFrame((counts | {"Used": fit.n_used}).items(), columns=["Patients", "Number"])


def pilot_effects(plan: Plan, fit: Fit) -> pd.DataFrame:
    assert plan.pilot is not None
    return pd.DataFrame(
        {"Outcome": o.name, "Missing": np.isnan(values).sum(), "Benefit (95% interval)": interval(fit.effects[o.name])}
        | {"Scale": (o.transform or "its own units") if o.type == "continuous" else "latent SDs"}
        for o, values in zip(plan.study.outcomes, plan.pilot.y, strict=True)
    )


def pilot_response(fit: Fit) -> pd.DataFrame:
    standard, names = (
        fit.standard or {},
        {"response_control": "Response, control", "response_treatment": "Response, treated"},
    )
    return pd.DataFrame(
        {"Measure": names.get(key, key.replace("_", " ").capitalize()), "Latent model": interval(measure)}
        | {"Standard analysis": interval(standard[key]) if key in standard else "–"}
        for key, measure in fit.measures.items()
    )
