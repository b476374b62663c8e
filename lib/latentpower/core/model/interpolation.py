"""Predictions for simulated trials with one covariate, along which the chance of response is a smooth curve.

Averaging a response rate over every patient is most of such a trial's cost. A few Chebyshev points fix the whole curve.
"""

from math import ceil

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from .normal import Array
from .parameters import Layout
from .response import Estimand, Predicted, Responder, predict

_FEWEST_POINTS = 8
_POINTS_PER_SD = 4  # by which a latent mean moves from the middle of the covariate's range to its end
_PATIENTS_PER_POINT = 3  # with fewer, little is saved


def _points_needed(layout: Layout, theta: Array, estimands: tuple[Estimand, ...], covariates: Array) -> int | None:
    """None where interpolation cannot be used, or would save little."""
    _, columns, patients = covariates.shape
    responders = [estimand for estimand in estimands if isinstance(estimand, Responder)]
    suits = columns == 1 and any(len(one.outcomes) > 1 for one in responders) and all(r.is_short for r in responders)
    if not suits:
        return None
    half_range = np.ptp(covariates, axis=-1) / 2
    beta, _, cov = layout.unpack(theta)
    steepness = abs(beta[..., -1]) / np.sqrt(np.diagonal(cov, axis1=1, axis2=2))
    count = _FEWEST_POINTS + ceil(_POINTS_PER_SD * (steepness * half_range).max())
    return count if half_range.all() and count * _PATIENTS_PER_POINT <= patients else None


def predict_quickly(
    layout: Layout, theta: Array, estimands: tuple[Estimand, ...], covariates: Array, arms: tuple[int, ...]
) -> Predicted:
    """As `predict` with `quick`, to about 1e-5. Each trial has its own covariates (trials, columns, patients)."""
    count = _points_needed(layout, theta, estimands, covariates)
    if count is None:
        return predict(layout, theta, estimands, covariates, arms, quick=True)

    half_range = np.ptp(covariates, axis=-1) / 2
    middle = covariates.min(axis=-1) + half_range
    points = chebpts1(count)
    places = (middle + half_range * points).reshape(-1, 1, 1)
    known = predict(layout, np.repeat(theta, count, axis=0), estimands, places, arms, quick=True)
    values, gradients = (part.reshape(len(theta), count, *part.shape[1:]) for part in known)
    positions = (covariates[:, 0] - middle) / half_range
    weights = chebvander(positions, count - 1) @ np.linalg.inv(chebvander(points, count - 1))
    return Predicted(
        np.einsum("tpk,tkae->taep", weights, values[..., 0], optimize=True),
        np.einsum("tk,tk...->t...", weights.mean(axis=1), gradients),
    )
