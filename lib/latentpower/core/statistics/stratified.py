"""Shares who respond, compared within strata."""

from dataclasses import dataclass

import numpy as np

from ..model.normal import Array
from ..tests.protocol import Trials
from .proportions import Adjusted, Arms, Proportions


def _strata(covariates: Array) -> Array:
    """Whether each patient is in each stratum (trials, strata, patients): those whose covariates are the same."""
    trials, columns, patients = covariates.shape
    kinds, kind = np.unique(covariates.mT.reshape(-1, columns), axis=0, return_inverse=True)
    return kind.reshape(trials, 1, patients) == np.arange(len(kinds))[:, None]


@dataclass(frozen=True)
class MantelHaenszel(Proportions):
    """The Mantel-Haenszel risk difference, with Miettinen and Nurminen's stratified score test of it.

    For a null of 0 that is the Cochran-Mantel-Haenszel test. A stratum with one arm has no weight.
    """

    name = "stratified"

    def adjusted(self, arms: Arms, responded: Array, trials: Trials) -> Adjusted:
        within = _strata(trials.covariates)
        members = np.array([within & (trials.arm == one) for one in (0, 1)])
        sizes = members.sum(axis=-1)
        events = (members * responded[:, None]).sum(axis=-1)
        total = sizes.sum(axis=0)
        weights = sizes.prod(axis=0) / np.maximum(total, 1)
        weights /= weights.sum(axis=1, keepdims=True)
        sizes = np.maximum(sizes, 1)
        strata = Arms(*(events / sizes), *sizes)

        def variance(null: float) -> Array:
            return (weights**2 * strata.variance(null) * total / np.maximum(total - 1, 1)).sum(axis=1)

        pooled = events.sum(axis=0) / np.maximum(total, 1)
        residuals = responded - (pooled[..., None] * within).sum(axis=1)
        return Adjusted((weights * (strata.treated - strata.control)).sum(axis=1), variance, residuals)
