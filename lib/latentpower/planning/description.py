"""Each outcome said back in the user's own units and labels, so that a misreading shows."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.model.normal import Array
from ..study.assumptions import Assumed
from ..study.checks import responding
from ..study.schema import Label, Outcome
from ..wording import digits, percent
from .sizing import Sizing

if TYPE_CHECKING:
    from ..data.trial_data import TrialData

Described = dict[str, dict[str, Any]]


def level_name(label: object) -> str:
    return label if isinstance(label, str) and label else "blank" if label == "" else f"level {label}"


def criterion(outcome: Outcome, levels: list[Label]) -> str:
    if outcome.responder is None:
        return ""
    if levels and (met := responding(outcome, levels)).sum() == 1:
        return level_name(levels[met.argmax()])
    return f"{str(outcome.responder).removesuffix('.0')} or {outcome.better}"


def shares_text(levels: list[Label], shares: Array | list[float]) -> str:
    if len(levels) == 2:
        return f"{level_name(levels[1])}: {percent(shares[1])}"
    return ", ".join(f"{level}:\N{NO-BREAK SPACE}{share:.0%}" for level, share in zip(levels, shares, strict=True))


def centre_text(outcome: Outcome, centre: float, sd: float) -> str:
    """With enough digits to show a difference of a small part of an SD."""
    shown = 4 + max(0, int(np.log10(abs(centre) / max(sd, 1e-300) + 1e-9)) - 1)
    return f"{'median' if outcome.transform else 'mean'} {digits(round(centre, 12), min(shown, 12))}"


def level_shares(sizing: Sizing, k: int, arm: int) -> Array:
    one = sizing.assumptions.outcomes[k]
    shares = np.zeros(len(one.levels))
    shares[one.codes(sizing.study.outcomes[k])] = np.diff(sizing.design.cumulative(k, arm), prepend=0, append=1)
    return shares


def _assumed_value(sizing: Sizing, k: int, arm: int) -> Any:
    one = sizing.assumptions.outcomes[k]
    if one.levels:
        return level_shares(sizing, k, arm).tolist()
    return one.centre(sizing.study.outcomes[k], arm * sizing.design.effects[k] * one.sd)


def value_text(outcome: Outcome, one: Assumed, value: Any) -> str:
    if value is None:
        return "no values"
    if one.levels:
        return shares_text(one.levels, value)
    return centre_text(outcome, value, abs(value) if outcome.transform else one.sd)


def arm_value(sizing: Sizing, k: int, arm: int) -> str:
    """What is assumed of one outcome in one arm."""
    return value_text(sizing.study.outcomes[k], sizing.assumptions.outcomes[k], _assumed_value(sizing, k, arm))


def _described(
    outcome: Outcome, one: Assumed, values: dict[str, Any], missing: int | None, tested: bool
) -> dict[str, Any]:
    parts = [f"{arm} {value_text(outcome, one, value)}" for arm, value in values.items()]
    if outcome.change:
        parts.insert(0, "per cent change from baseline" if outcome.change == "percent" else "change from baseline")
    if one.levels:
        parts.append(f"levels {' < '.join(str(level) or 'blank' for level in one.levels)}")
    parts.append(f"{outcome.better} is better")
    if tested and outcome.responder is not None:
        parts.append(f"responds at {criterion(outcome, one.levels)}")
    if missing is not None:
        parts.append(f"{missing} missing")
    return {
        "better": outcome.better,
        "levels": one.levels,
        "arms": values,
        "missing": missing,
        "text": "; ".join(parts),
    }


def _uses_criterion(endpoint: str, outcome: Outcome) -> bool:
    return endpoint == "composite" or outcome.tested_on == "response"


def as_assumed(sizing: Sizing) -> Described:
    found = {}
    for k, outcome in enumerate(sizing.study.outcomes):
        values = {"control": _assumed_value(sizing, k, 0), "treated": _assumed_value(sizing, k, 1)}
        missing = int(np.isnan(sizing.pilot.y[k]).sum()) if sizing.pilot else None
        tested = _uses_criterion(sizing.study.endpoint, outcome)
        found[outcome.name] = _described(outcome, sizing.assumptions.outcomes[k], values, missing, tested)
    return found


def arm_names(sample: "TrialData") -> list[str]:
    if not sample.has_arms:
        return ["all"]
    return ["control", *(sample.study.doses if sample.role == "data" and sample.study.doses else ["treated"])]


def _observed_value(outcome: Outcome, one: Assumed, values: Array) -> Any:
    values = values[~np.isnan(values)]
    if not len(values):
        return None
    if one.levels:
        return (np.bincount(values.astype(int), minlength=len(one.levels)) / len(values)).tolist()
    return float(np.median(values) if outcome.transform else values.mean())


def as_observed(sample: "TrialData") -> Described:
    found = {}
    for outcome, one, recorded in zip(sample.study.outcomes, sample.scales, sample.recorded, strict=True):
        arms = enumerate(arm_names(sample))
        values = {name: _observed_value(outcome, one, recorded[sample.trial.arm == arm]) for arm, name in arms}
        tested = _uses_criterion(sample.study.endpoint, outcome)
        found[outcome.name] = _described(outcome, one, values, int(np.isnan(recorded).sum()), tested)
    return found


def arms_read(sample: "TrialData") -> dict[str, dict[str, Any]]:
    """Each arm's label in the data, and its number of patients."""
    labels: list[str | None] = [*sample.arm_labels] or [None]
    counts = np.bincount(sample.trial.arm, minlength=len(labels)).tolist()
    arms = zip(arm_names(sample), labels, counts, strict=True)
    return {name: {"label": label, "patients": count} for name, label, count in arms}
