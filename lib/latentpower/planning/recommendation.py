"""The analysis to recommend for a composite: the model that assumes least, or else the count of responders."""

from typing import NamedTuple

from ..core.methods import METHODS, STANDARD, Method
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


def recommend(found: Robustness, resampled: Resampling | str | None) -> Recommendation:
    """A model of scores is recommended only if it goes by their ranks, since real ones are seldom normal."""
    model = next((METHODS[name] for name in reversed(found.sizes) if METHODS[name].modelled), None)
    if model is None or not (n := found.sizes[model.name]):
        return Recommendation(STANDARD, model, "size")
    counted = found.sizes[STANDARD.name]
    saving = 1 - n / counted if counted else 1.0
    one_sided = found.errors["shape"][model.name].rate if "shape" in found.errors else None
    is_far_off = (one_sided or 0) > MOST_ONE_SIDED * found.plan.study.level
    objections = {
        "units": len(found.plan.design.layout.continuous) and not model.by_rank,
        "saving": saving < WORTH_SAVING,
        "level": is_far_off or set(found.fails_under(model.name)) - {"shape"},
        "coverage": isinstance(resampled, Resampling) and resampled.covers_poorly(model.name),
    }
    objection = next((name for name, holds in objections.items() if holds), "")
    return Recommendation(STANDARD if objection else model, model, objection, saving, one_sided)
