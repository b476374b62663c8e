"""Each patient's stratum: the combination of the columns by which randomisation was stratified."""

import numpy as np

from ..core.model.normal import Array
from ..errors import StudyError, brief
from .arms import CONTROL
from .cells import Column
from .covariates import MAX_COVARIATE_TERMS, Covariate


def combined(factors: list[Covariate]) -> Column:
    """One column whose cells name the strata, for patients who have every factor."""
    columns = [factor.column.as_labels() for factor in factors]
    for column in columns:
        column.require_computed()
    codes = np.array([column.identities for column in columns])
    _, first, which = np.unique(codes, axis=1, return_index=True, return_inverse=True)
    name = " × ".join(factor.name for factor in factors)
    if len(first) > MAX_COVARIATE_TERMS:
        raise StudyError(
            f"{columns[0].role}: strata: {name} gives {len(first)} strata, over the limit of {MAX_COVARIATE_TERMS}. "
            "Pool the small ones in the file, or name fewer columns."
        )
    names = [" / ".join(str(column.names[column.which[entry]]) for column in columns) for entry in first]
    names = [one if names.count(one) == 1 else f"{one} ({at})" for at, one in enumerate(names, 1)]
    cells = np.array(names, object)
    return Column(columns[0].table, name, cells, which.ravel(), columns[0].rows, exact=frozenset(names))


def check_arms(strata: Column, arm: Array) -> None:
    """A stratum with one arm says nothing of the effect. Warn of some, and refuse if there is no other."""
    count = len(strata.cells)
    controls, treated = (np.bincount(strata.which[who], minlength=count) for who in (arm == CONTROL, arm != CONTROL))
    one_armed = (controls == 0) | (treated == 0)
    if not treated.any() or not one_armed.any():
        return
    if one_armed.all():
        raise StudyError(
            f"{strata.role}: strata: no stratum of {strata.name} has both treated patients and controls, so the arms "
            "cannot be compared within strata. Pool them in the file, or name fewer columns."
        )
    strata.table.notes.append(
        f"{one_armed.sum()} of the {count} strata, {brief(strata.cells[one_armed].tolist())}, "
        f"have only one arm, so their {strata.holds(one_armed).sum()} patients say nothing of the effect. Pool them "
        "with others in the file, if the analysis plan allows."
    )
