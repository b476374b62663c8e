"""The distributions to which statistics are referred."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri, stdtr

from ..model.normal import Array


def t_to_z(t: Array, df: Array | float) -> Array:
    """The normal deviate with the same p-value."""
    return -np.sign(t) * ndtri(np.maximum(stdtr(df, -abs(t)), 1e-300))


def satterthwaite(variances: Array, df: Array) -> Array:
    """The degrees of freedom of a sum, over the first axis, of independent estimated variances."""
    return variances.sum(axis=0) ** 2 / (variances**2 / df).sum(axis=0)


def dunnett_share(estimated: Array, n_c: int, n_t: int, pooled: bool) -> Array:
    """The controls' share of each statistic's variance, as max-t takes it.

    If the arms' variances are `pooled` it follows from the allocation, as in Dunnett's test.
    """
    return np.full(estimated.shape, n_t / (n_c + n_t)) if pooled else estimated


def across_doses(corrs: Sequence[Array], control_shares: Sequence[Array]) -> Array:
    """The correlations between all the doses' statistics, from each dose's own (..., tests, tests).

    Two doses have in common only the part of each statistic that the controls supply.
    """
    if len(corrs) == 1:
        return corrs[0]
    shared = []
    for corr, share in zip(corrs, control_shares, strict=True):
        values, axes = np.linalg.eigh(corr)
        root = (axes * np.sqrt(np.maximum(values, 0))[..., None, :]) @ axes.mT
        shared.append(root * np.sqrt(share)[..., None, :])
    doses = range(len(corrs))
    return np.block([[corrs[d] if d == e else shared[d] @ shared[e].mT for e in doses] for d in doses])
