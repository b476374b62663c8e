"""Logistic regression, for many trials at once."""

import numpy as np
from scipy.special import expit, logit

from ..model.normal import Array
from ..model.parameters import independent, invert

_STEPS = 200
_STEPS_UNPENALISED = 25  # more than a finite maximum ever needs
_TOLERANCE = 1e-7
_LONGEST_STEP = 2


def varying(x: Array, kept: int = 1) -> tuple[Array, Array]:
    """x with any covariate that is not `independent` set to 0, and a diagonal matrix that gives it no coefficient.

    The first rows of x, so many as are `kept`, are not covariates.
    """
    absent = np.zeros(x.shape[:2], bool)
    absent[:, kept:] = ~independent(x[:, kept:])
    return x * ~absent[..., None], absent[..., None] * np.eye(x.shape[1])


def logistic(x: Array, y: Array, *, firth: bool = False) -> tuple[Array, Array]:
    """Coefficients and information for x (trials, terms, patients), by Fisher scoring; NaN where it did not settle.

    `firth` penalises by Jeffreys' prior (Firth, 1993), which keeps the estimate finite under separation.
    """
    x, padding = varying(x)
    beta = np.zeros(x.shape[:2])
    beta[:, 0] = logit((y.sum(axis=-1) + 0.5) / (y.shape[-1] + 1))
    for _ in range(_STEPS if firth else _STEPS_UNPENALISED):
        p = expit((beta[:, None] @ x)[:, 0])
        information = (x * (p * (1 - p))[:, None]) @ x.mT + padding
        covariance = invert(information)
        residuals = y - p
        if firth:
            leverage = (covariance @ x * x).sum(axis=1) * p * (1 - p)
            residuals = (residuals + leverage * (0.5 - p)) / (1 + leverage.max(axis=1, keepdims=True))
        step = (covariance @ (x @ residuals[..., None]))[..., 0]
        longest = abs(step).max(axis=1, keepdims=True)
        beta = beta + step * _LONGEST_STEP / np.maximum(longest, _LONGEST_STEP)
        if not (longest > _TOLERANCE).any():
            break
    return np.where(longest <= _TOLERANCE, beta, np.nan), information
