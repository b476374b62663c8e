"""A plan's answers at every combination of a few values of its main assumptions, for a report's sliders."""

from bisect import bisect_right
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from functools import cache
from itertools import product
from math import ceil
from typing import Any, NamedTuple

import numpy as np

from ..errors import StudyError
from ..study.combinations import counts_dropouts
from ..wording import digits, stated
from .no_size import require_benefit, require_found
from .plan import Plan
from .sensitivity import Sensitivity, Variant, completed, default_variants, has_own_effect

EFFECTS = "effects"  # the key of the slider that moves them all
_HAVE_SLIDERS = ("effect", "treatment", "odds_ratio", "risk_difference", "power", "dropout")
_CURVE = (0.03, 0.12, 0.25, 0.4, 0.57, 0.77, 1, 1.3, 1.7, 2.3, 7)  # multiples of a scenario's size
_NO_VARY = {"vary": None}  # whose values would be checked again at every change
_SLOW_ABOVE = 5  # outcomes, times doses

Changes = dict[str, Any]
Lost = tuple[float, float]  # the shares of the controls and of the treated who drop out


class Steps(NamedTuple):
    """Where the sliders stop, beside the plan."""

    shares: tuple[float, ...]  # of the effects
    targets: tuple[float, ...]
    dropout: tuple[float, ...]  # added to each arm's


_ONE_TEST = Steps((0.6, 0.8, 0.9, 1.2), (0.8, 0.85, 0.9, 0.95), (-0.1, -0.05, 0.05, 0.1, 0.15, 0.2))
_SEVERAL_TESTS = Steps((0.6, 0.8, 1.2), (0.8, 0.85, 0.9), (-0.1, -0.05, 0.05, 0.1))
_SLOW = Steps((0.8, 1.2), (0.8, 0.9), (-0.1, 0.1))


class Stop(NamedTuple):
    """One position of a slider. The plan's has no changes."""

    label: str
    changes: Changes


class Slider(NamedTuple):
    """An assumption, by its name in `--set`, and its values in order."""

    key: str
    stops: list[Stop]


class Size(NamedTuple):
    """A number of patients, and their power."""

    enrol: int
    analyse: int
    power: float
    approximate: bool  # `sample_size` and `power` would simulate, and this is from the formula


class Scenario(NamedTuple):
    """The answers under one set of assumptions. `problem` says why any are missing."""

    sizes: list[Size] = []  # for each target, as far as they can be reached
    as_enrolled: Size | None = None  # if the plan's number are enrolled
    curve: list[tuple[int, float]] = []  # the number to enrol, and its power
    problem: str = ""


class WhatIf(NamedTuple):
    """The sliders are those of the effects and the assumptions, then of the target power, then of the dropout."""

    sliders: list[Slider]
    designs: list[tuple[Changes, list[Scenario]]]  # each combination of the former, with a scenario for each dropout


def _rounded(value: float) -> float:
    return float(f"{value:.4g}")


def _scaled_effects(plan: Plan, share: float) -> Changes:
    """That share of each effect, in the terms in which it is stated. An effect of nil is left out."""
    difference = plan.study.risk_difference
    changes: Changes = {"risk_difference": _rounded(share * difference)} if difference else {}
    for outcome, one in zip(plan.study.outcomes, plan.assumptions.outcomes, strict=True):
        if abs(one.effect) <= 1e-9 * one.sd or not has_own_effect(plan, outcome):
            continue
        if outcome.odds_ratio:
            changes[f"{outcome.name}.odds_ratio"] = _rounded(outcome.odds_ratio**share)
        elif one.treated is None:
            changes[f"{outcome.name}.effect"] = _rounded(share * one.stated_effect(outcome))
        else:
            cumulative = (one.control + share * (one.treated - one.control)).cumsum().round(6)
            shares = np.diff(cumulative, prepend=0).round(6).tolist()
            changes[f"{outcome.name}.treatment"] = shares[1] if outcome.type == "binary" else shares
    return changes


def _assumed(plan: Plan, key: str) -> Any:
    """The plan's own value of an assumption, by its name in `--set`."""
    values = dict(plan.study) | {f"doses.{name}": share for name, share in (plan.study.doses or {}).items()}
    for outcome, one, row in zip(plan.study.outcomes, plan.assumptions.outcomes, plan.assumptions.corr, strict=True):
        own = dict(outcome) | {"sd": one.sd} | ({"control": one.control[1]} if outcome.type == "binary" else {})
        values |= {f"{outcome.name}.{field}": value for field, value in own.items()}
        if plan.study.correlation_scale == "latent":
            values |= {f"correlation.{outcome.name}.{name}": r for name, r in zip(plan.names, row, strict=True)}
    return values.get(key)


def _assumption_slider(plan: Plan, key: str, variants: list[Variant]) -> Slider:
    """The least and greatest values tried, and the plan's: in order or, if that is no one number, between them."""
    planned = _assumed(plan, key)
    stops = [Stop(variant.value, variant.changes) for variant in variants if variant.changes[key] != planned]
    are_numbers = all(isinstance(stop.changes[key], int | float) for stop in stops)
    if are_numbers:
        stops.sort(key=lambda stop: stop.changes[key])
    del stops[1:-1]
    if are_numbers and isinstance(planned, int | float):
        stops.insert(sum(stop.changes[key] < planned for stop in stops), Stop(digits(planned, 4), {}))
    else:
        stops.insert(len(stops) // 2, Stop("", {}))
    return Slider(key, stops)


def _ranked(plan: Plan, variants: Iterable[Variant]) -> dict[str, list[Variant]]:
    """The quantities that move the size and have no slider of their own, those that move it most first."""
    tried: dict[str, list[Variant]] = {}
    for variant in variants:
        key = variant.assumption
        is_quantity = isinstance(variant.changes[key], int | float) or key == "correlation"
        has_slider = key.startswith("dropout.") or key.rpartition(".")[2] in _HAVE_SLIDERS
        has_no_flag = "=" in key and key.startswith(("doses.", "correlation."))  # --set would cut its name there
        if is_quantity and not has_slider and not has_no_flag:
            tried.setdefault(key, []).append(variant)
    planned = plan.power.n_enrol
    spans = {key: np.ptp([planned, *(variant.n_enrol or planned for variant in own)]) for key, own in tried.items()}
    return {key: tried[key] for key in sorted(tried, key=lambda key: -spans[key]) if spans[key]}


def _assumption_sliders(plan: Plan, found: Sensitivity) -> list[Slider]:
    """Two, from the study's `vary` and then from the default ranges."""
    tried = _ranked(plan, found.variants)
    if len(tried) < 2 and plan.study.vary:
        tried |= {key: own for key, own in _ranked(plan, default_variants(plan)).items() if key not in tried}
    keys = list(tried)
    if "correlation" in keys[:2]:  # which would overrule the slider of any one correlation
        keys = [key for key in keys if not key.startswith("correlation.")]
    return [_assumption_slider(plan, key, tried[key]) for key in keys[:2]]


def _share_slider(key: str, planned: float, values: tuple[float, ...]) -> Slider:
    shares = sorted({planned, *values})
    return Slider(key, [Stop(stated(share), {} if share == planned else {key: share}) for share in shares])


def _dropout_stop(lost: Lost, planned: Lost) -> Stop:
    controls, treated = lost
    if controls == treated:
        label, changes = stated(controls), {"dropout": controls}
    else:
        label = f"{stated(controls)} controls, {stated(treated)} treated"
        changes = {"dropout.control": controls, "dropout.treatment": treated}
    return Stop(label, {} if lost == planned else changes)


def _answers(plan: Plan, changes: Changes, targets: list[float], losses: list[Lost]) -> list[Scenario]:
    """One for each share who are left out of the analysis. Nothing is simulated that the plan has not simulated."""
    other = plan.changed(changes | _NO_VARY) if changes else plan
    power = other.power
    corrected = plan.power.calibrated(power.formula)

    def size_for(target: float) -> tuple[int, bool]:
        if other is plan and target == plan.study.power:
            return plan.n, False
        study = other.study.model_copy(update={"power": target})
        n = require_found(study, power.formula.size(target))
        if not (power.is_simulated(n) or power.is_simulated(n - 1)):
            return n, False
        return n if corrected is power.formula else require_found(study, corrected.size(target)), True

    @cache
    def power_at(n: int) -> tuple[float, bool]:
        if power.is_simulated(n) and not (other is plan and n == plan.n):
            return corrected(n), True
        return power(n), False

    found = {}
    problem = ""
    try:
        require_benefit(other, power.formula)
        for target in targets:
            found[target] = size_for(target)
    except StudyError as error:
        problem = str(error)
    size = found[plan.study.power][0] if plan.study.power in found else plan.n
    drawn = corrected if power.is_simulated(size) else power.formula
    curve = {n: drawn(n, quick=True) for n in sorted({ceil(size * multiple) for multiple in _CURVE})}

    scenarios = []
    enrolled = plan.power.n_enrol
    for lost in losses:
        arms = replace(other.allocation, lost=lost)
        sizes = [Size(arms.total_to_enrol(n), arms.total(n), target, rough) for target, (n, rough) in found.items()]
        n = bisect_right(range(1, enrolled), enrolled, key=arms.total_to_enrol)
        as_enrolled = Size(enrolled, arms.total(n), *power_at(n)) if n else None
        scenarios.append(Scenario(sizes, as_enrolled, [(arms.total_to_enrol(n), curve[n]) for n in curve], problem))
    return scenarios


def _scenarios(plan: Plan, changes: Changes, targets: list[float], losses: list[Lost]) -> list[Scenario]:
    try:
        return _answers(plan, changes, targets, losses)
    except StudyError as error:
        return [Scenario(problem=str(error))] * len(losses)


def _combined(plan: Plan, share: Stop, assumptions: list[Stop]) -> Changes:
    """The share is of the effects as the other changes leave them."""
    changes = completed(plan, {key: value for stop in assumptions for key, value in stop.changes.items()})
    with suppress(StudyError):  # the scenario says why it is impossible
        if share.changes:
            changes |= _scaled_effects(plan.changed(changes | _NO_VARY), share.changes[EFFECTS])
    return changes


def what_if(plan: Plan, found: Sensitivity) -> WhatIf:
    """Work out every combination of the sliders. Where sizes are slow to find, they have fewer stops."""
    study = plan.study
    steps = _ONE_TEST if len(plan.protocol.tests) * plan.protocol.doses == 1 else _SEVERAL_TESTS
    enumerates = steps is _SEVERAL_TESTS and any(plan.power.formula.at(plan.n).counted)
    if enumerates or len(plan.names) * plan.protocol.doses > _SLOW_ABOVE:
        steps = _SLOW
    effects = _share_slider(EFFECTS, 1, steps.shares if _scaled_effects(plan, 1) else ())
    assumptions = _assumption_sliders(plan, found)
    targets = sorted({study.power, *steps.targets})
    added = (_SLOW if counts_dropouts(study) else steps).dropout
    moved = np.add.outer(added, study.lost).round(9).clip(0).tolist()
    losses = sorted({study.lost, *((controls, treated) for controls, treated in moved if max(controls, treated) < 1)})
    dropout = Slider("dropout", [_dropout_stop(lost, study.lost) for lost in losses])

    designs = []
    for share, *others in product(*(slider.stops for slider in (effects, *assumptions))):
        changes = _combined(plan, share, others)
        if counts_dropouts(study):  # they are analysed, so each share of them makes another design
            scenarios = [_scenarios(plan, changes | stop.changes, targets, [(0, 0)])[0] for stop in dropout.stops]
        elif study.pilot and study.pilot.blinded and np.ptp(study.lost):  # they change its mix of the arms
            stops = zip(dropout.stops, losses, strict=True)
            scenarios = [_scenarios(plan, changes | stop.changes, targets, [lost])[0] for stop, lost in stops]
        else:
            scenarios = _scenarios(plan, changes, targets, losses)
        designs.append((changes, scenarios))
    return WhatIf([effects, *assumptions, _share_slider("power", study.power, steps.targets), dropout], designs)
