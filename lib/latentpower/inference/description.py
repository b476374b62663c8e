"""What was read of a trial's arms and outcomes, said back."""

from typing import Any

import numpy as np

from ..core.model.normal import Array
from ..data.trial_data import TrialData
from ..study.assumptions import Assumed
from ..study.description import Described, described
from ..study.schema import Outcome


def arm_names(sample: TrialData) -> list[str]:
    """The controls first."""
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


def as_observed(sample: TrialData) -> Described:
    """Each outcome, as a result gives it."""
    found = {}
    for outcome, one, recorded in zip(sample.study.outcomes, sample.scales, sample.recorded, strict=True):
        arms = enumerate(arm_names(sample))
        values = {name: _observed_value(outcome, one, recorded[sample.trial.arm == arm]) for arm, name in arms}
        found[outcome.name] = described(sample.study, outcome, one, values, int(np.isnan(recorded).sum()))
    return found


def arms_read(sample: TrialData) -> dict[str, dict[str, Any]]:
    """Each arm's label in the data, and its number of patients."""
    labels: list[str | None] = [*sample.arm_labels] or [None]
    counts = np.bincount(sample.trial.arm, minlength=len(labels)).tolist()
    arms = zip(arm_names(sample), labels, counts, strict=True)
    return {name: {"label": label, "patients": count} for name, label, count in arms}
