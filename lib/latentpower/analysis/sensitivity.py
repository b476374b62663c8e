"""What happens to the size when the assumptions are wrong."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from ..errors import StudyError
from ..inputs.assumptions import pair_signs
from ..inputs.study import variations
from .plan import Plan

DEFAULT_RANGES = (
    "each effect (or the risk difference, or a stated variance) 20% smaller and larger; each SD 15% smaller and "
    "larger; each binary control rate, and each continuous responder threshold, a quarter of a latent SD either way; "
    "and every correlation 0.2 lower and higher, counting agreement in benefit as positive"
)

Ranges = dict[str, list[tuple[str, dict[str, Any]]]]  # for each assumption: a value as shown, and the changes it makes


@dataclass(frozen=True)
class Variant:
    assumption: str
    value: str
    changes: dict[str, Any]
    n: int | None = None
    n_enrol: int | None = None
    power: float | None = None  # at the size that was planned
    alone: dict[str, int | None] = field(default_factory=dict)
    problem: str = ""


@dataclass(frozen=True)
class Sensitivity:
    variants: list[Variant]  # one assumption at a time
    largest: Variant | None
    together: Variant | None  # each assumption at the value that needs most patients


def _default_ranges(plan: Plan) -> Ranges:
    study, ranges = plan.study, {}

    def add(key: str, values: Any, held: dict[str, Any] | None = None) -> None:
        places = 1 - int(np.floor(np.log10(abs(values[1] - values[0]) / 2)))  # two digits of the change
        rounded = [round(float(value), places) for value in values]
        ranges[key] = [(f"{value:.10g}", {key: value} | (held or {})) for value in rounded]

    for key in ("risk_difference", "variance"):
        if value := getattr(study, key):
            add(key, [0.8 * value, 1.2 * value])
    if study.variance is not None:
        return ranges
    for outcome, one in zip(study.outcomes, plan.assumptions.outcomes, strict=True):
        name, effect = outcome.name, one.stated_effect(outcome)
        if abs(effect) > 1e-9 * one.sd and study.risk_difference is None:
            add(f"{name}.effect", [0.8 * effect, 1.2 * effect])
        if outcome.type == "binary":
            add(f"{name}.control", ndtr(ndtri(one.control[1]) + np.array([-0.25, 0.25])), {f"{name}.effect": effect})
        elif outcome.type == "continuous":
            add(f"{name}.sd", [0.85 * one.sd, 1.15 * one.sd])
            if plan.responder and outcome.responder is not None:
                threshold = one.cutoff(outcome)
                add(f"{name}.responder", [one.transform.inverse(threshold + s * one.sd) for s in (-0.25, 0.25)])
    if (count := len(study.outcomes)) > 1:
        ranges["correlation"] = []
        for shift in (-0.2, 0.2):
            moved = np.where(np.eye(count), 1, (plan.assumptions.corr + shift * pair_signs(study)).clip(-1, 1))
            changes = {"correlation": moved.round(6).tolist(), "correlation_scale": "latent"}
            ranges["correlation"].append((f"each {shift:+g}", changes))
    return ranges


def _variant(plan: Plan, assumption: str, value: str, changes: dict[str, Any]) -> Variant:
    power = None
    try:
        if plan.study.correlation is None and any(key.startswith("correlation.") for key in changes):
            changes = {"correlation": plan.assumptions.corr.tolist()} | changes
        other = plan.changed(changes)
        power = other.curve()(plan.n)
        alone = {} if other.study.endpoint == "composite" else other.sizes_alone()
        return Variant(assumption, value, changes, other.n, other.total_to_enrol(other.n), power, alone)
    except StudyError as error:
        return Variant(assumption, value, changes, power=power, problem=str(error))


def sensitivity(plan: Plan) -> Sensitivity:
    stated = {key: [(str(value), {key: value}) for value in values] for key, values in variations(plan.study).items()}
    variants: list[Variant] = []
    worst: dict[str, Any] = {}
    for key, values in (stated or _default_ranges(plan)).items():
        variants += (mine := [_variant(plan, key, value, changes) for value, changes in values])
        top = max(mine, key=lambda variant: variant.n_enrol or 0)
        if (top.n_enrol or 0) > plan.total_to_enrol(plan.n):
            worst = top.changes | worst
    largest = max((v for v in variants if v.n_enrol), key=lambda v: v.n_enrol or 0, default=None)
    several = worst and largest and worst != largest.changes
    return Sensitivity(variants, largest, _variant(plan, "all", "least favourable", worst) if several else None)
