"""Maximum likelihood, for one trial or for many at once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from .likelihood import Group, conditional, group_patients, loglik
from .model import Layout, Model, invert, is_positive_definite, jacobian
from .normal import Array, correlation, density
from .probit import Quadratic

_TIGHT = 1e-10


class Estimate(NamedTuple):
    """One row for each trial. A fit that failed is NaN throughout."""

    theta: Array
    covariance: Array  # inverse observed information
    loglik: Array
    penalised: Array  # the likelihood had no maximum inside the parameter space, so the penalised one was used

    @property
    def failed(self) -> Array:
        return np.isnan(self.loglik)


def _newton(
    evaluate: Callable[[Array, Array], Quadratic],
    is_valid: Callable[[Array], Array],
    x: Array,
    tolerance_at: Callable[[Array], Array | float],
) -> tuple[Array, Quadratic, Array]:
    """Maximise each row of x. Returns the points, the function there, and which are true maxima.

    Newton's method closes on a maximum quadratically. Towards a supremum at infinity or on the boundary the gain
    only shrinks by a steady factor, and that tells the two apart.
    """
    trials, size = x.shape
    x, now = x.copy(), Quadratic(np.full(trials, -np.inf), np.zeros((trials, size)), np.zeros((trials, size, size)))
    step, length, last_gain = np.zeros_like(x), np.ones(trials), np.full(trials, np.inf)
    active, converged = np.ones(trials, bool), np.zeros(trials, bool)
    for _ in range(60):
        rows = np.flatnonzero(active)
        trial = x[rows] + length[rows, None] * step[rows]
        length[rows] /= 3
        valid = is_valid(trial)
        if valid.any():
            rows, trial = rows[valid], trial[valid]
            found = evaluate(trial, rows)
            better = np.isfinite(found.hessian).all(axis=(1, 2))
            better &= found.value >= now.value[rows] - 1e-7 - 1e-11 * abs(found.value)
            rows, gradient, curvature = rows[better], found.gradient[better], -found.hessian[better]
            x[rows] = trial[better]
            for kept, new in zip(now, found, strict=True):
                kept[rows] = new[better]
            concave = is_positive_definite(curvature, 1e-9)
            values, axes = np.linalg.eigh(curvature[~concave])  # turn the search uphill where it is not concave
            curvature[~concave] = (axes * np.maximum(abs(values), 1e-6)[:, None]) @ axes.mT
            step[rows] = np.linalg.solve(curvature, gradient[..., None])[..., 0]
            gain, longest = (step[rows] * gradient).sum(axis=1), abs(step[rows]).max(axis=1)
            tolerance = tolerance_at(x[rows])
            converged[rows] = concave & (gain < tolerance) & (gain < last_gain[rows] / 30) & (longest < 0.02)
            active[rows] = ~converged[rows] & (gain > tolerance / 1000)
            last_gain[rows], length[rows] = gain, 2 / np.maximum(longest, 2)
        active &= length > 1e-6
        if not active.any():
            break
    return x, now, converged


def _start(layout: Layout, x: Array, y: Array) -> Model:
    """Moment estimates, with each category replaced by the mean of the latent values that it covers."""
    seen, filled, cuts = ~np.isnan(y), np.zeros_like(y), [np.empty((len(y), 0))]
    counts, stayed = seen.sum(axis=2), seen.any(axis=1, keepdims=True)
    filled[:, layout.continuous] = np.nan_to_num(y[:, layout.continuous])
    for k in layout.discrete:
        level = layout.levels[k]
        codes = np.nan_to_num(y[:, k]).astype(int) + level * np.arange(len(y))[:, None]
        share = np.bincount(codes[seen[:, k]], minlength=level * len(y)).reshape(-1, level) / counts[:, k, None]
        cuts.append(ndtri(share.cumsum(axis=1)[:, :-1]))
        mean = -np.diff(density(cuts[-1]), prepend=0, append=0) / share
        filled[:, k] = (mean / (share * mean**2).sum(axis=1, keepdims=True)).take(codes)
    beta = np.zeros((len(y), *layout.terms.shape))
    for k, used in enumerate(layout.terms | (np.arange(x.shape[1]) == 0)):
        design = x[:, used] * seen[:, k, None]
        beta[:, k, used] = (np.nan_to_num(invert(design @ design.mT)) @ (design @ filled[:, k, :, None]))[..., 0]
    fitted = beta @ x
    residual = (filled - fitted) * seen
    cov = residual @ residual.mT / np.sqrt(np.maximum(counts[:, :, None] * counts[:, None], 1))
    latent = np.flatnonzero(layout.levels)
    cov[:, latent, latent] = np.maximum(1 - fitted[:, latent].var(axis=-1, where=stayed), 0.2)
    corr, sd = correlation(cov + 1e-300 * np.eye(y.shape[1]))
    shrink = 0.9 / np.maximum(1 - np.linalg.eigvalsh(corr)[:, :1, None], 0.9)
    corr = shrink * corr + (1 - shrink) * np.eye(y.shape[1])
    scale = np.where(layout.levels, sd, 1)
    all_cuts = (np.hstack(cuts) - beta[:, layout.owner, 0]) / scale[:, layout.owner]
    sd = sd / scale
    return Model(beta * layout.terms / scale[..., None], all_cuts, corr * sd[:, :, None] * sd[:, None, :])


def _in_two_parts(start: Model, group: Group, tolerance: float) -> tuple[Array, Quadratic | None, Array]:
    """With complete data and shared covariates the two halves of the likelihood have separate parameters: least
    squares maximises one, and only the probit needs a search."""
    c, d, terms, moments = group.continuous, group.discrete, start.beta.shape[-1], group.moments
    beta, cov, cuts = start.beta.copy(), np.zeros_like(start.cov), start.cuts
    inner = moments[:, terms:, terms:] - beta[:, c] @ moments[:, :terms, terms:]  # the start is least squares
    inner = (inner + inner.mT) / (2 * moments[:, :1, :1])
    cov[:, c[:, None], c] = inner
    found, converged = None, np.ones(len(beta), bool)
    if len(d):
        probit = group.probit

        def evaluate(psi: Array, rows: Array) -> Quadratic:
            some = group.of(rows)
            return probit.loglik(psi, some.regressors, some.codes, some.present)

        def tolerance_at(psi: Array) -> Array:
            """Near the boundary the likelihood can be a plateau, which a loose tolerance would take for a maximum."""
            return np.where(is_positive_definite(probit.unpack(psi)[2], 0.25), tolerance, _TIGHT)

        psi, found, converged = _newton(evaluate, probit.is_valid, conditional(start, group).psi, tolerance_at)
        cuts, slopes, corr = probit.unpack(psi)
        loading = slopes[..., terms - 1 :]
        outer, sd = correlation(corr + loading @ inner @ loading.mT)
        mean = loading @ beta[:, c]
        mean[..., 1:] += slopes[..., : terms - 1]
        beta[:, d], cuts = mean / sd[..., None], (cuts - mean[:, probit.owner, 0]) / sd[:, probit.owner]
        cov[:, d[:, None], d], cov[:, d[:, None], c] = outer, loading @ inner / sd[..., None]
        cov[:, c[:, None], d] = cov[:, d[:, None], c].mT
    return group.layout.pack(Model(beta, cuts, cov)), found, converged


def _is_regular(layout: Layout, theta: Array) -> Array:
    """Whether every variance is positive and the correlation matrix clear of singularity."""
    cov = layout.unpack(np.nan_to_num(theta)).cov
    sound = np.asarray((np.diagonal(cov, axis1=1, axis2=2) > 1e-14).all(axis=1) & np.isfinite(theta).all(axis=1))
    sound[sound] = is_positive_definite(correlation(cov[sound])[0], 1e-7)
    return sound


def _jointly(theta: Array, groups: list[Group], tolerance: float, penalised: bool) -> tuple[Array, Array]:
    """Search all the parameters at once, in the layout's unconstrained coordinates."""
    layout = groups[0].layout

    def evaluate(free: Array, rows: Array) -> Quadratic:
        value, gradient, hessian = loglik(layout.constrain(free), [g.of(rows) for g in groups], penalised=penalised)
        move = jacobian(layout.constrain, free)
        return Quadratic(value, (move @ gradient[..., None])[..., 0], move @ hessian @ move.mT)

    free, _, converged = _newton(
        evaluate,
        lambda free: _is_regular(layout, layout.constrain(free)),
        layout.release(theta),
        lambda _: tolerance if penalised else _TIGHT,
    )
    return layout.constrain(free), converged


def estimate(layout: Layout, x: Array, y: Array, *, tolerance: float = _TIGHT) -> Estimate:
    """Fit each trial of x (trials, terms, patients) and y (trials, outcomes, patients), both on a scale near 1.

    Every category of the layout must occur in every trial. `tolerance` bounds the squared distance from the maximum,
    in standard errors.
    """
    trials, size = len(y), layout.size
    unknown = np.full((trials, size), np.nan), np.full((trials, size, size), np.nan), np.full(trials, np.nan)
    fit = Estimate(*unknown, np.zeros(trials, bool))
    seen = ~np.isnan(y)
    stayed = seen.any(axis=1)
    modelled = np.array(layout.levels) != 1
    enough = (stayed.sum(axis=1) > sum(layout.terms.shape)) & seen[:, modelled].any(axis=2).all(axis=1) & (size > 0)
    separable = (seen.all(axis=1) == stayed).all(axis=1) & layout.terms[modelled, 1:].all()
    for kind in (True, False):
        rows = np.flatnonzero(enough & (separable == kind))
        if len(rows):
            for kept, new in zip(fit, _estimate(layout, x[rows], y[rows], tolerance, kind), strict=True):
                kept[rows] = new
    return fit


def _estimate(layout: Layout, x: Array, y: Array, tolerance: float, separable: bool) -> Estimate:
    trials, size = len(y), layout.size
    unknown = np.full((trials, size), np.nan), np.full((trials, size, size), np.nan), np.full(trials, np.nan)
    fit = Estimate(*unknown, np.zeros(trials, bool))
    groups, start = group_patients(layout, x, y), layout.pack(_start(layout, x, y))
    usable = _is_regular(layout, start)
    for penalised in (False, True) if len(layout.discrete) else (False,):
        rows = np.flatnonzero(usable & fit.failed)
        if not len(rows):
            break
        some, known = [group.of(rows) for group in groups], None
        if separable and not penalised:
            theta, known, good = _in_two_parts(layout.unpack(start[rows]), some[0], tolerance)
        else:
            theta, good = _jointly(start[rows], some, tolerance, penalised)
        good = np.flatnonzero(good & _is_regular(layout, theta))
        if not len(good):
            continue
        rows, theta, some = rows[good], theta[good], [group.of(good) for group in some]
        known = known and Quadratic(*(part[good] for part in known))
        final = loglik(theta, some, penalised=penalised, known=known)
        value, covariance = loglik(theta, some).value if penalised else final.value, invert(-final.hessian)
        good = np.flatnonzero(np.isfinite(covariance).all(axis=(1, 2)))
        for kept, new in zip(fit, (theta, covariance, value, np.full(len(rows), penalised)), strict=True):
            kept[rows[good]] = new[good]
    return fit
