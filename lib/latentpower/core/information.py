"""The expected Fisher information of one patient, from the model alone."""

from functools import reduce
from math import ceil, prod

import numpy as np
from scipy.special import roots_hermitenorm

from .likelihood import Group, conditional, loglik
from .model import Layout, Model
from .normal import Array, normal_points
from .probit import Probit, Quadratic

_BUDGET = 1_500_000  # table cells times integration points; past it, cells are sampled


def _quadrature(sharpness: Array, most: float) -> tuple[Array, Array] | None:
    """Gauss-Hermite points (directions, points) and weights: more where the probit changes faster."""
    for fineness in (1.0, 0.7, 0.5):
        rules = [roots_hermitenorm(min(ceil(fineness * (7 + 12 * s * s)), 4000)) for s in sharpness]
        rules = [(z[w > 1e-11], w[w > 1e-11] / w.sum()) for z, w in rules]
        if prod(len(z) for z, _ in rules) <= 3 * most:
            weights = reduce(np.multiply.outer, [w for _, w in rules], np.ones(())).ravel()
            points = np.array(np.meshgrid(*(z for z, _ in rules), indexing="ij")).reshape(len(rules), len(weights))
            if (kept := weights > 1e-10).sum() <= most:
                return points[:, kept], weights[kept]
    return None


def representatives(x: Array, count: int) -> Array:
    """`count` patients that stand for all of x, the extremes of each covariate among them."""
    chosen = np.arange(count) * x.shape[1] // count
    if x.shape[1] > count:
        chosen[: 2 * len(x)] = np.concatenate([x.argmin(axis=1), x.argmax(axis=1)])
    return x[:, chosen]


def _probit_information(probit: Probit, psi: Array, x: Array, beta: Array, factor: Array) -> Array:
    """Average the probit's information over the covariates and the continuous outcomes beta @ x + factor @ z."""
    (cuts, slopes, corr), count, cells = probit.unpack(psi), len(factor), prod(probit.levels)
    # Only the directions of z that move the probit need integrating: at most one for each discrete outcome.
    _, sharpness, axes = np.linalg.svd(np.linalg.solve(np.linalg.cholesky(corr), slopes[:, len(x) - 1 :] @ factor))
    rank = int((sharpness > 1e-9).sum())
    active, idle = factor @ axes[:rank].T, factor @ axes[rank:].T
    rule = _quadrature(sharpness[:rank], min(_BUDGET / cells, 50_000)) if x.shape[1] == 1 else None
    if rule is None and cells * 2**11 <= _BUDGET:
        z = normal_points(10, max(rank, 1))[:, :rank].T
        rule = np.stack([z, -z], axis=-1).reshape(rank, 2**11), np.full(2**11, 2.0**-11)
    if rule is not None:
        (z, weights), scatter = rule, np.zeros((probit.width, probit.width))
        scatter[len(x) - 1 :, len(x) - 1 :] = idle @ idle.T
        x = representatives(x, len(weights))
        regressors = np.vstack([x[1:], beta @ x + active @ z])
        width = max(1, min(1000, 20_000 // cells))
        spans = (slice(start, start + width) for start in range(0, len(weights), width))
        return np.sum([probit.information(psi, regressors[:, span], weights[span], scatter) for span in spans], axis=0)
    z = normal_points(15, count + len(corr)).T
    x = representatives(x, z.shape[1])
    regressors = np.vstack([x[1:], beta @ x + factor @ z[:count]])
    latent = slopes @ regressors + np.linalg.cholesky(corr) @ z[count:]
    codes = np.array([np.searchsorted(cuts[probit.owner == k], row) for k, row in enumerate(latent)])
    return -probit.loglik(psi[None], regressors[None], codes[None], np.ones((1, z.shape[1]))).hessian[0] / z.shape[1]


def expected_information(layout: Layout, model: Model, covariates: Array, treated: int) -> Array:
    """For one patient of an arm, whose covariates are any column of `covariates` with equal chance."""
    x, c = layout.regressors(covariates, treated), layout.continuous
    beta, cov = model.beta[c], model.cov[np.ix_(c, c)]
    mean = np.vstack([x, beta @ x])
    moments = mean @ mean.T / x.shape[1]
    moments[len(x) :, len(x) :] += cov
    group, known = Group(layout, c, layout.discrete, moments[None], np.empty(0), np.empty(0), np.empty(0)), None
    if len(layout.discrete):
        psi = conditional(model, group).psi
        information = _probit_information(group.probit, psi, x, beta, np.linalg.cholesky(cov))
        known = Quadratic(np.zeros(1), np.zeros((1, len(psi))), -information[None])
    return -loglik(layout.pack(model)[None], [group], known=known).hessian[0]
