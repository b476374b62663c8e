"""Each patient's baseline in its outcome's own terms, for rules on the change from it."""

from collections.abc import Callable

import numpy as np

from ..core.model.normal import Array
from ..core.model.response import ByBaseline
from ..study.checks import refuse
from ..study.hierarchy import criteria_of
from ..study.rules import needs_baseline
from ..study.schema import Label, Outcome, Study, label_key
from .cells import Column
from .covariates import Block
from .levels import read_scale


def _positions(outcome: Outcome, levels: list[Label], column: Column, numbers: Callable[[Column], Array]) -> Array:
    keys = [label_key(level) for level in levels]
    if outcome.levels or isinstance(keys[0], str):
        listing = outcome.model_copy(update={"levels": levels})
        return column.spread(read_scale(listing, column, finished=True, by_label=True).positions)
    positions = numbers(column) - keys[0]
    if (positions % 1).any() or keys != [keys[0] + at for at in range(len(keys))]:
        raise refuse(outcome, "a change is counted in levels, and these are not consecutive numbers. List `levels`.")
    return positions


def baseline_of(
    study: Study, k: int, levels: list[Label], own: list[Block], blocks: list[Block], numbers: Callable[[Column], Array]
) -> ByBaseline | None:
    """None unless a rule needs it. `own` are the covariates that fix it, and `blocks` those of all the outcomes."""
    outcome = study.outcomes[k]
    kinds = {one.kind for one in criteria_of(study) if one.outcome == k and needs_baseline(study, one)}
    if not kinds:
        return None
    if outcome.baseline is None:
        raise refuse(outcome, "a rule is about its change from baseline. Name that column as `baseline`.")
    column = own[0].covariate.column
    values = _positions(outcome, levels, column, numbers) if levels else numbers(column)
    if "percent" in kinds and (values < 0).any():
        raise column.refuse_entries(values < 0, "is negative, so there is no per cent change from it. Use `change`.")
    covariates = np.vstack([np.empty((0, len(values))), *(block.values for block in blocks)])
    terms = np.array([any(map(block.same_as, own)) for block in blocks for _ in block.terms], bool)
    weights = np.zeros(len(terms))
    weights[terms] = np.linalg.lstsq(covariates[terms].T, values - values.mean())[0]
    return ByBaseline.of(weights, covariates, values)
