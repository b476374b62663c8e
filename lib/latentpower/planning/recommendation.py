"""The analysis to recommend for a composite: the model that assumes least, or else the count of responders."""

from math import inf
from typing import NamedTuple

from ..core.methods import METHODS, STANDARD, Method
from .explanation import enrolment_without_refit
from .robustness import Resampling, Robustness

WORTH_SAVING = 0.1  # of the standard analysis's patients
MOST_ONE_SIDED = 4  # times the level: false positives under a change of shape, which no model withstands


class Recommendation(NamedTuple):
    """The analysis to use, beside the model that was considered."""

    method: Method
    model: Method | None
    objection: str = ""  # to that model, if any: units, size, level, coverage or saving
    saving: float = 0.0  # by that model, as a share of the standard analysis's patients
    one_sided: float | None = None  # its false positives under a change of shape
    worst: float | None = None  # and the most under any departure


def _enrolled(found: Robustness, method: Method) -> float:
    """On the plan's own assumptions, since another fit of a pilot differs from them by luck."""
    if not (n := found.sizes[method.name]):
        return inf
    return enrolment_without_refit(found.plan, method) or found.plan.allocation.total_to_enrol(n)


def recommend(found: Robustness, resampled: Resampling | str | None) -> Recommendation:
    """A model of scores is recommended only if it goes by their ranks, since real ones are seldom normal."""
    model = next((METHODS[name] for name in reversed(found.sizes) if METHODS[name].modelled), None)
    if model is None or not found.sizes[model.name]:
        return Recommendation(STANDARD, model, "size")
    saving = 1 - _enrolled(found, model) / _enrolled(found, STANDARD)
    errors = {departure: tallies[model.name].rate for departure, tallies in found.errors.items()}
    one_sided = errors.get("shape")
    is_far_off = (one_sided or 0) > MOST_ONE_SIDED * found.plan.study.level
    objections = {
        "units": len(found.plan.design.layout.continuous) and not model.by_rank,
        "saving": saving < WORTH_SAVING,
        "level": is_far_off or set(found.fails_under(model.name)) - {"shape"},
        "coverage": isinstance(resampled, Resampling) and resampled.covers_poorly(model.name),
    }
    objection = next((name for name, holds in objections.items() if holds), "")
    return Recommendation(STANDARD if objection else model, model, objection, saving, one_sided, max(errors.values()))
