"""The usual tests, which see only what was recorded: their large-sample law, and their value in a trial.

Means are compared by the t test, proportions by the pooled z test (Farrington and Manning's with a margin), and an
ordinal outcome by Wilcoxon-Mann-Whitney. Each statistic is in the limit a difference between means of patients'
scores, so the correlation between two statistics is that between their scores (Sozu, Sugimoto and Hamasaki, 2012).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit, ndtri, stdtr

from .design import Design
from .model import invert
from .normal import Array, Orthant, correlation, density, ndtr
from .response import Responder
from .testing import Law


class Steps(NamedTuple):
    """A score that rises by `jumps` as a standard normal variable passes `cuts`."""

    cuts: Array
    jumps: Array


def score_covariance(first: Steps | None, second: Steps | None, rho: float) -> float:
    """Between scores of two standard normal variables with correlation rho. None is the variable itself."""
    if first is None or second is None:
        return rho * float(np.prod([s.jumps @ density(s.cuts) for s in (first, second) if s is not None]))
    a, b = first.cuts[:, None], second.cuts
    joint = ndtr(np.minimum(a, b)) if rho == 1 else Orthant([a, b], np.array([[1, rho], [rho, 1]]))()
    return float(first.jumps @ (joint - ndtr(a) * ndtr(b)) @ second.jumps)


def _midranks(shares: Array) -> Array:
    return shares.cumsum(axis=-1) - shares / 2


def _shares(cumulative: Array) -> Array:
    return np.diff(cumulative, prepend=0, append=1)


def _proportions_variance(control: Array, treated: Array, margin: float, n_c: int, n_t: int) -> Array:
    """Of a risk difference, at the most likely rates that differ by -margin: a root of a cubic."""
    if margin == 0:
        restricted = (n_c * control + n_t * treated) / (n_c + n_t)
    else:
        k = n_c / n_t
        b = -(1 + k + treated + k * control - margin * (k + 2)) / (1 + k)
        c = (margin**2 - margin * (2 * treated + k + 1) + treated + k * control) / (1 + k)
        v = b**3 / 27 - b * c / 6 + treated * margin * (1 - margin) / (2 + 2 * k)
        u = np.copysign(np.sqrt(np.maximum(b * b / 9 - c / 3, 1e-30)), v)
        restricted = 2 * u * np.cos((np.pi + np.arccos(np.clip(v / u**3, -1, 1))) / 3) - b / 3
    return restricted * (1 - restricted) / n_t + (restricted + margin) * (1 - restricted - margin) / n_c


def _rank_variance(control: Array, treated: Array, n_c: int, n_t: int) -> Array:
    """Of the Mann-Whitney probability under no effect, with ties."""
    return (1 - (((n_c * control + n_t * treated) / (n_c + n_t)) ** 3).sum(axis=-1)) / 12 * (1 / n_c + 1 / n_t)


def _rank_null(design: Design, k: int) -> float:
    """The Mann-Whitney probability on the edge of an ordinal outcome's null hypothesis, fixed by the design."""
    if not design.margins[k]:
        return 0.5
    edge = design.with_effects(np.full(len(design.effects), -design.margins[k]))
    return float(_shares(edge.cumulative(k, 1)) @ _midranks(_shares(edge.cumulative(k, 0))))


def logistic(x: Array, y: Array, *, firth: bool = False) -> tuple[Array, Array]:
    """Coefficients and information for x (trials, terms, patients), by Fisher scoring; NaN where it did not settle.

    `firth` penalises by Jeffreys' prior (Firth, 1993), which keeps the estimate finite under separation.
    """
    beta, absent = np.zeros(x.shape[:2]), (np.ptp(x, axis=-1) == 0) & (np.arange(x.shape[1]) > 0)
    x = x * ~absent[..., None]  # a covariate that never varies gets no coefficient
    for _ in range(200):
        p = expit((beta[:, None] @ x)[:, 0])
        information = (x * (p * (1 - p))[:, None]) @ x.mT + absent[..., None] * np.eye(x.shape[1])
        solved = invert(information) @ x
        leverage = firth * (solved * x).sum(axis=1) * p * (1 - p)
        step = (solved @ (y - p + leverage * (0.5 - p))[..., None])[..., 0] / (1 + leverage.max(axis=1, keepdims=True))
        longest = abs(step).max(axis=1, keepdims=True)
        beta = beta + step * 2 / np.maximum(longest, 2)
        if not (longest > 1e-7).any():
            break
    return np.where(longest <= 1e-7, beta, np.nan), information


def _responder_law(design: Design, responder: Responder, ratio: float) -> Callable[[int, int], Law]:
    chances, x = design.by_patient(responder), np.vstack([np.ones(design.covariates.shape[1]), design.covariates])
    (control, treated), fitted = chances.mean(axis=1), (ratio * chances[0] + chances[1]) / (1 + ratio)
    if len(x) > 1:
        fitted = expit(logistic(x[None], fitted[None])[0][0] @ x)
    variances = np.maximum((chances * (1 - chances)).mean(axis=1) + (chances - fitted).var(axis=1), 1e-30)
    unexplained = 1 - fitted.var() / max(fitted.mean() * (1 - fitted.mean()), 1e-30)

    def law(n_c: int, n_t: int) -> Law:
        null = max(unexplained * _proportions_variance(control, treated, design.margins[0], n_c, n_t), 1e-30)
        se = np.sqrt([variances @ [1 / n_c, 1 / n_t]])
        return Law((treated - control + design.margins) / null**0.5, se / null**0.5, np.ones((1, 1)), se)

    return law


def standard_law(design: Design, ratio: float) -> Callable[[int, int], Law]:
    """The law of the usual tests, as a function of the control and treated arms' sizes."""
    if design.composite and isinstance(design.estimands[0], Responder):
        return _responder_law(design, design.estimands[0], ratio)
    (corr, sd), levels, margins = design.marginal(), design.layout.levels, design.margins
    distance, shares = (design.effects + margins) / sd, {}
    scores: list[list[Steps | None]] = [[None] * len(levels), [None] * len(levels)]
    for k in design.layout.discrete:
        cumulative = [design.cumulative(k, arm) for arm in (0, 1)]
        shares[k] = control, treated = _shares(cumulative[0]), _shares(cumulative[1])
        for arm in (0, 1):  # a patient's score is the rank that their category has in the other arm
            jumps = np.diff(_midranks(shares[k][1 - arm])) if levels[k] > 2 else np.ones(1)
            scores[arm][k] = Steps(ndtri(np.clip(cumulative[arm], 1e-15, 1 - 1e-15)), jumps)
        ordinal = levels[k] > 2
        distance[k] = treated @ _midranks(control) - _rank_null(design, k) if ordinal else treated[1] - control[1]
        distance[k] += 0 if ordinal else margins[k]
    span = range(len(levels))
    np.fill_diagonal(corr, 1)
    covs = [np.array([[score_covariance(s[i], s[j], corr[i, j]) for j in span] for i in span]) for s in scores]

    def law(n_c: int, n_t: int) -> Law:
        between, se = correlation(covs[0] / n_c + covs[1] / n_t)
        null = se.copy()
        for k, (control, treated) in shares.items():
            if levels[k] == 2:
                null[k] = _proportions_variance(control[1], treated[1], margins[k], n_c, n_t) ** 0.5
            elif not margins[k]:
                null[k] = _rank_variance(control, treated, n_c, n_t) ** 0.5
        return Law(distance / null, se / null, between, se)

    return law


def t_to_z(t: Array, df: Array | float) -> Array:
    """The normal deviate with the same p-value."""
    return -np.sign(t) * ndtri(np.maximum(stdtr(df, -abs(t)), 1e-300))


def _compare_responders(responded: Array, x: Array, margin: float, n_c: int) -> Array:
    """The pooled z test. With covariates, the score test of treatment in a logistic regression, which extends it."""
    n_t, control, treated = responded.shape[1] - n_c, responded[:, :n_c].mean(axis=1), responded[:, n_c:].mean(axis=1)
    difference, variance = treated - control, _proportions_variance(control, treated, margin, n_c, n_t)
    if x.shape[1] > 2:
        arm, others = x[:, 1], np.delete(x, 1, axis=1)
        beta, information = logistic(others, responded, firth=True)
        p = expit((beta[:, None] @ others)[:, 0])
        weight, others = p * (1 - p), others * (np.diagonal(abs(information), 0, 1, 2) != 1)[..., None]
        arm = arm - ((weight * arm)[:, None] @ others.mT @ invert(information) @ others)[:, 0]
        score_variance = (weight * arm * arm).sum(axis=1)
        difference = (arm * (responded - p)).sum(axis=1) / score_variance * weight.mean(axis=1)
        variance *= weight.mean(axis=1) ** 2 / score_variance / _proportions_variance(control, treated, 0, n_c, n_t)
    return (difference + margin) / np.sqrt(variance)


def standard_tests(design: Design, x: Array, y: Array, n_c: int) -> tuple[Array, Array]:
    """z (trials, tests) and their estimated correlations, for trials whose first n_c patients are the controls."""
    n_t, z, scores = y.shape[-1] - n_c, np.empty((len(y), len(design.estimands))), y.copy()
    with np.errstate(divide="ignore", invalid="ignore"):  # an outcome that never varies has no test: NaN
        if design.composite and isinstance(design.estimands[0], Responder):
            z[:, 0] = _compare_responders(design.estimands[0].observed(y) * 1.0, x, design.margins[0], n_c)
            return np.where(np.isfinite(z), z, np.nan), np.ones((len(y), 1, 1))
        for k, (level, margin) in enumerate(zip(design.layout.levels, design.margins, strict=True)):
            control, treated = y[:, k, :n_c], y[:, k, n_c:]
            if level == 2:
                z[:, k] = _compare_responders(y[:, k], x[:, :2], margin, n_c)
            elif level == 0:
                pooled = (n_c * control.var(axis=1) + n_t * treated.var(axis=1)) / (n_c + n_t - 2)
                t = (treated.mean(axis=1) - control.mean(axis=1) + margin) / np.sqrt(pooled * (1 / n_c + 1 / n_t))
                z[:, k] = t_to_z(t, n_c + n_t - 2)
            else:
                shares = [(arm[..., None] == np.arange(level)).mean(axis=1) for arm in (control, treated)]
                scores[:, k, :n_c] = below = np.take_along_axis(_midranks(shares[1]), control.astype(int), 1)
                scores[:, k, n_c:] = above = np.take_along_axis(_midranks(shares[0]), treated.astype(int), 1)
                variance = _rank_variance(shares[0], shares[1], n_c, n_t) * (n_c + n_t) / (n_c + n_t - 1)
                if margin:  # the arms differ under this null, so each has its own variance (Brunner and Munzel, 2000)
                    variance = below.var(axis=1) / (n_c - 1) + above.var(axis=1) / (n_t - 1)
                t = (above.mean(axis=1) - _rank_null(design, k)) / np.sqrt(variance)
                z[:, k] = t_to_z(t, n_c + n_t - 2) if margin else t
    centred = [(arm - arm.mean(axis=-1, keepdims=True)) / arm.shape[-1] for arm in np.split(scores, [n_c], axis=-1)]
    cov = centred[0] @ centred[0].mT + centred[1] @ centred[1].mT + 1e-30 * np.eye(y.shape[1])
    return np.where(np.isfinite(z), z, np.nan), correlation(cov)[0]
