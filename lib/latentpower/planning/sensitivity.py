"""What happens to the size when the assumptions are wrong."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ..errors import StudyError
from ..study.assumptions import Assumed, pair_signs
from ..study.combinations import counts_dropouts
from ..study.hierarchy import criteria_of, secondary_outcomes
from ..study.loading import variations
from ..study.schema import Outcome, label_key
from .answers import sizes_alone
from .plan import Plan

EFFECT_SHARE = 0.2
SD_SHARE = 0.15
LATENT_SHIFT = 0.25  # in SDs
CORRELATION_SHIFT = 0.2
BASELINE_SHIFT = 0.1
DROPOUT_SHARE = 0.3
DEFAULT_RANGES = (
    f"each effect (or the risk difference, or a stated variance) {EFFECT_SHARE:.0%} smaller and larger; each SD "
    f"{SD_SHARE:.0%} smaller and larger; each binary control rate, and each continuous responder threshold, "
    f"{LATENT_SHIFT:g} latent SDs either way; and every correlation {CORRELATION_SHIFT:g} lower and higher, counting "
    "agreement in benefit as positive"
)
_GRID_POINTS = 5
_GRID_POINTS_IF_SLOW = 3


class Change(NamedTuple):
    """Another value for one assumption."""

    assumption: str
    value: str  # as it is shown
    changes: dict[str, Any]


@dataclass(frozen=True)
class Variant:
    """The study's answer after a change, or why it has none."""

    assumption: str
    value: str
    changes: dict[str, Any]
    n: int | None = None
    n_enrol: int | None = None
    power: float | None = None  # at the size that was planned
    alone: dict[str, int | None] = field(default_factory=dict)
    problem: str = ""
    approximate: bool = False  # it is by formula, where `sample_size` would simulate or the plan's size did


@dataclass(frozen=True)
class Sensitivity:
    """The answers over each assumption's range."""

    variants: list[Variant]  # one assumption at a time
    largest: Variant | None
    together: Variant | None  # each assumption at the value that needs most patients


def _either_way(key: str, low: float, high: float, held: dict[str, Any] | None = None) -> Iterator[Change]:
    places = 1 - int(np.floor(np.log10(abs(high - low) / 2)))  # two digits of the change
    for value in (low, high):
        rounded = round(float(value), places)
        yield Change(key, f"{rounded:.10g}", {key: rounded} | (held or {}))


def _by_share(key: str, value: float, share: float) -> Iterator[Change]:
    return _either_way(key, (1 - share) * value, (1 + share) * value)


def has_own_effect(plan: Plan, outcome: Outcome) -> bool:
    """Whether its effect counts as it stands, and is not scaled to a risk difference."""
    study = plan.study
    return study.risk_difference is None or study.outcomes.index(outcome) in secondary_outcomes(study)


def _of_outcome(plan: Plan, outcome: Outcome, one: Assumed) -> Iterator[Change]:
    name = outcome.name
    effect = one.stated_effect(outcome)
    if abs(effect) > 1e-9 * one.sd and has_own_effect(plan, outcome):
        yield from _by_share(f"{name}.effect", effect, EFFECT_SHARE)
    if outcome.type == "binary":
        low, high = ndtr(ndtri(one.control[1]) + np.array([-LATENT_SHIFT, LATENT_SHIFT]))
        yield from _either_way(f"{name}.control", low, high, {f"{name}.effect": effect})
    elif outcome.type == "continuous":
        yield from _by_share(f"{name}.sd", one.sd, SD_SHARE)
        if outcome.sd_treatment:
            yield from _by_share(f"{name}.sd_treatment", outcome.sd_treatment, SD_SHARE)
        kinds = {own.kind for own in criteria_of(plan.study) if plan.study.outcomes[own.outcome] is outcome}
        is_own = "responder" in kinds
        if is_own or (kinds and not plan.study.control_response):  # a rule's thresholds move against the controls' mean
            centre = one.cutoff(outcome, float(label_key(outcome.responder))) if is_own else one.mean
            scale = one.unsmoothed if is_own and one.unsmoothed else one.transform
            low, high = (scale.inverse(centre + shift * one.sd) for shift in (-LATENT_SHIFT, LATENT_SHIFT))
            held = {} if is_own else {f"{name}.effect": effect}
            yield from _either_way(f"{name}.{'responder' if is_own else 'control'}", low, high, held)
        if (strength := outcome.baseline_correlation) is not None:
            low, high = np.clip([strength - BASELINE_SHIFT, strength + BASELINE_SHIFT], -0.99, 0.99)
            yield from _either_way(f"{name}.baseline_correlation", low, high)


def _default_changes(plan: Plan) -> Iterator[Change]:
    study = plan.study
    for key in ("risk_difference", "variance", "control_response"):
        if value := getattr(study, key):
            yield from _by_share(key, value, EFFECT_SHARE)
    if study.variance is not None:
        return
    for outcome, one in zip(study.outcomes, plan.assumptions.outcomes, strict=True):
        yield from _of_outcome(plan, outcome, one)
    if (count := len(study.outcomes)) > 1:
        for shift in (-CORRELATION_SHIFT, CORRELATION_SHIFT):
            moved = np.where(np.eye(count), 1, (plan.assumptions.corr + shift * pair_signs(study)).clip(-1, 1))
            changes = {"correlation": moved.round(6).tolist(), "correlation_scale": "latent"}
            yield Change("correlation", f"each {shift:+g}", changes)
    for arm, lost in zip(("control", "treatment"), study.lost, strict=True):
        if lost and counts_dropouts(study):
            yield from _by_share(f"dropout.{arm}", lost, DROPOUT_SHARE)
    for name, share in (study.doses or {}).items():
        if 0 < share < max(plan.design.shares):
            yield from _by_share(f"doses.{name}", share, EFFECT_SHARE)


def ranges_tried(plan: Plan) -> str:
    """In words, for the assumptions that this study has."""
    study = plan.study
    if study.vary:
        return "The values are those that the study lists."
    further = []
    if any(outcome.baseline_correlation is not None for outcome in study.outcomes):
        further.append(f"each correlation with baseline {BASELINE_SHIFT:g} either way")
    if study.control_response:
        further.append(f"the controls' response {EFFECT_SHARE:.0%} smaller and larger")
    if counts_dropouts(study):
        further.append(f"each arm's dropout {DROPOUT_SHARE:.0%} smaller and larger")
    if len(study.doses or ()) > 1:
        further.append(f"each lesser dose's share {EFFECT_SHARE:.0%} smaller and larger")
    also = f" Also {'; '.join(further)}." if further else ""
    return f"The ranges tried are: {DEFAULT_RANGES}.{also}"


def completed(plan: Plan, changes: dict[str, Any]) -> dict[str, Any]:
    """To change one of a pilot's correlations, a study must state them all."""
    if plan.study.correlation is None and any(key.startswith("correlation.") for key in changes):
        return {"correlation": plan.assumptions.corr.tolist()} | changes
    return changes


def _variant(plan: Plan, change: Change, *, simulate: bool = False, alone: bool = True) -> Variant:
    """Unless it is to `simulate` where it must, the size is the formula's, corrected as the plan's own was."""
    power = None
    try:
        other = plan.changed(completed(plan, change.changes))
        curve = other.power.formula if simulate else plan.power.calibrated(other.power.formula)
        power = curve(plan.n)
        is_plan = other.study.model_dump() == plan.study.model_dump()
        n = plan.n if is_plan else other.n if simulate else other.power.size_by(curve)
        approximate = not (simulate or is_plan) and (plan.power.is_simulated(plan.n) or other.power.is_simulated(n))
        sizes = sizes_alone(other) if alone and other.study.endpoint != "composite" and len(other.names) > 1 else {}
        return Variant(*change, n, other.allocation.total_to_enrol(n), power, sizes, approximate=approximate)
    except StudyError as error:
        return Variant(*change, power=power, problem=str(error))


def default_variants(plan: Plan) -> Iterator[Variant]:
    """Over the default ranges, whatever the study's `vary`, and without each outcome's own size."""
    return (_variant(plan, change, alone=False) for change in _default_changes(plan))


def sensitivity(plan: Plan) -> Sensitivity:
    """Over the study's `vary`, or else the default ranges."""
    stated = [
        Change(key, str(value), {key: value}) for key, values in variations(plan.study).items() for value in values
    ]
    variants = [_variant(plan, change) for change in stated or _default_changes(plan)]
    worst: dict[str, Any] = {}
    for assumption in dict.fromkeys(variant.assumption for variant in variants):
        top = max((v for v in variants if v.assumption == assumption), key=lambda variant: variant.n_enrol or 0)
        if (top.n_enrol or 0) > plan.power.n_enrol:
            worst = top.changes | worst
    largest = max((v for v in variants if v.n_enrol), key=lambda v: v.n_enrol or 0, default=None)
    several = worst and largest and worst != largest.changes
    return Sensitivity(variants, largest, _variant(plan, Change("all", "least favourable", worst)) if several else None)


def grid(plan: Plan, values: Mapping[str, Sequence[Any]], simulate: bool) -> list[Variant]:
    """A variant for each combination of the values."""
    variations(plan.changed({"vary": dict(values)}).study)  # refuses a name or a value that can never be
    combinations = (dict(zip(values, chosen, strict=True)) for chosen in product(*values.values()))
    return [_variant(plan, Change("", "", changes), simulate=simulate, alone=False) for changes in combinations]


def two_that_matter(plan: Plan, found: Sensitivity) -> dict[str, list[float]]:
    """Evenly spaced values of the two numbers that move the size most; empty if there are not two."""
    tried: dict[str, list[Variant]] = {}
    for variant in found.variants:
        value = variant.changes.get(variant.assumption)
        if variant.n and len(variant.changes) == 1 and isinstance(value, int | float):
            tried.setdefault(variant.assumption, []).append(variant)
    tried = {key: variants for key, variants in tried.items() if len({v.value for v in variants}) > 1}
    ranked = sorted(tried, key=lambda key: -np.ptp([variant.n_enrol or 0 for variant in tried[key]]))
    points = _GRID_POINTS if len(plan.names) * len(plan.study.doses or [1]) <= 5 else _GRID_POINTS_IF_SLOW
    chosen = {}
    for key in ranked[:2] if len(ranked) > 1 else ():
        ends = [variant.changes[key] for variant in tried[key]]
        spaced = [float(f"{value:.10g}") for value in np.linspace(min(ends), max(ends), points)]
        chosen[key] = sorted(set(ends)) if plan.study.vary else spaced
    return chosen
