"""Where the search for the maximum starts: moment estimates, from x (trials, terms, patients) and y."""

import numpy as np
from scipy.special import ndtri

from ..model.normal import Array, correlation, density
from ..model.parameters import Layout, Model, invert, least_eigenvalue

_LEAST_RESIDUAL = 0.2  # the share of a latent variance that x is never taken to explain
_MOST_DEPENDENCE = 0.9  # correlations shrink until their least eigenvalue is at least 1 minus this
_TINY = 1e-300  # gives an outcome that x fits exactly a correlation of 0, and not NaN


def _latent_scores(codes: Array, levels: int) -> tuple[Array, Array]:
    """A discrete outcome's cut-points, ignoring x, and a score for each patient's category.

    The score is the mean of the latent values that the category covers, scaled to have covariance 1 with them.
    """
    trials = len(codes)
    seen = ~np.isnan(codes)
    cell = np.where(seen, codes, 0).astype(int) + levels * np.arange(trials)[:, None]
    counts = np.bincount(cell[seen], minlength=levels * trials).reshape(trials, levels)
    share = counts / counts.sum(axis=1, keepdims=True)
    cuts = ndtri(share.cumsum(axis=1)[:, :-1])
    at_edges = np.zeros((trials, levels + 1))
    at_edges[:, 1:-1] = density(cuts)
    mean = -np.diff(at_edges) / share
    variance = (share * mean**2).sum(axis=1, keepdims=True)
    return cuts, (mean / variance).take(cell)


def _least_squares(layout: Layout, x: Array, values: Array, seen: Array) -> Array:
    """Each outcome's regression on an intercept and its own terms, among the patients who have it.

    Collinear terms start from zero. Their information is singular, so that fit fails in the end.
    """
    beta = np.zeros((len(x), *layout.terms.shape))
    with_intercept = layout.terms.copy()
    with_intercept[:, 0] = True
    for k, used in enumerate(with_intercept):
        design = x[:, used] * seen[:, k, None]
        coefficients = invert(design @ design.mT) @ (design @ values[:, k, :, None])
        beta[:, k, used] = coefficients[..., 0]
    return np.where(np.isnan(beta), 0, beta)


def _shrunk(corr: Array) -> Array:
    """Correlations moved towards zero until they are well clear of singularity."""
    dependence = 1 - least_eigenvalue(corr)[:, None, None]
    kept = _MOST_DEPENDENCE / np.maximum(dependence, _MOST_DEPENDENCE)
    return kept * corr + (1 - kept) * np.eye(corr.shape[-1])


def moment_estimates(layout: Layout, x: Array, y: Array) -> Model:
    """Regress each outcome on x, with a score in place of each category. The continuous rows of beta are exact."""
    trials, count, _ = y.shape
    seen = ~np.isnan(y)
    values = np.where(seen, y, 0)
    values[:, ~layout.varies] = 0
    cuts = np.empty((trials, len(layout.owner)))
    for k in layout.discrete:
        cuts[:, layout.owner == k], values[:, k] = _latent_scores(y[:, k], layout.levels[k])

    beta = _least_squares(layout, x, values, seen)
    fitted = beta @ x
    residual = np.where(seen, values - fitted, 0)
    patients = np.maximum(seen.sum(axis=2), 1)
    cov = residual @ residual.mT / np.sqrt(patients[:, :, None] * patients[:, None])

    # The scores stand for latent values of total variance 1, whereas the model gives their errors variance 1.
    latent = np.flatnonzero(layout.levels)
    explained = fitted[:, latent].var(axis=-1, where=seen.any(axis=1, keepdims=True))
    cov[:, latent, latent] = np.maximum(1 - explained, _LEAST_RESIDUAL)
    corr, sd = correlation(cov + _TINY * np.eye(count))
    unit = np.where(layout.levels, sd, 1)
    sd = sd / unit
    return Model(
        beta=np.where(layout.terms, beta, 0) / unit[..., None],
        cuts=(cuts - beta[:, layout.owner, 0]) / unit[:, layout.owner],
        cov=_shrunk(corr) * sd[:, :, None] * sd[:, None, :],
    )
