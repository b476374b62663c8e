"""The law of the usual tests.

Each statistic is in the limit a difference between means of patients' scores, so the correlation between two
statistics is that between their scores (Sozu, Sugimoto and Hamasaki, 2012).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit, ndtri

from ..model.normal import Array, Orthant, correlation, density, ndtr
from ..model.parameters import TREATED
from ..model.response import Responder
from ..tests.standard import logistic, midranks, proportions_variance, rank_variance
from .design import Design
from .law import Counted, Law, satterthwaite

_TINY = 1e-30


class Steps(NamedTuple):
    """A score that rises by `jumps` as a standard normal variable passes `cuts`."""

    cuts: Array
    jumps: Array

    @classmethod
    def at(cls, cumulative: Array, jumps: Array) -> "Steps":
        return cls(ndtri(np.clip(cumulative, 1e-15, 1 - 1e-15)), jumps)


def score_covariance(first: Steps | None, second: Steps | None, rho: float) -> float:
    """Between scores of two standard normal variables with correlation rho. None is the variable itself."""
    if first is None or second is None:
        return rho * float(np.prod([s.jumps @ density(s.cuts) for s in (first, second) if s is not None]))
    a = first.cuts[:, None]
    b = second.cuts
    joint = ndtr(np.minimum(a, b)) if rho == 1 else Orthant([a, b], np.array([[1, rho], [rho, 1]]))()
    return float(first.jumps @ (joint - ndtr(a) * ndtr(b)) @ second.jumps)


def _shares(design: Design, outcome: int) -> list[Array]:
    return [np.diff(design.cumulative(outcome, arm), prepend=0, append=1) for arm in (0, 1)]


def rank_advantage(design: Design, outcome: int) -> float:
    """The Mann-Whitney probability of an ordinal outcome, less one half."""
    control, treated = _shares(design, outcome)
    return float(treated @ midranks(control)) - 0.5


class _AtSize(NamedTuple):
    null_variance: float  # that which the test divides by
    df: float = np.inf
    counted: Counted | None = None


class _Score(NamedTuple):
    """One test."""

    distance: float  # of the truth from the null value
    variances: Array  # of one patient's score, in each arm
    steps: list[Steps | None]  # that score as a function of the latent value, in each arm
    at_size: Callable[[int, int], _AtSize]


def _left_by(design: Design, arm: int) -> Array:
    """The covariance in an arm of the latent values, less what each test's own covariates explain in both arms."""
    centred = design.covariates - design.covariates.mean(axis=1, keepdims=True)
    beta, _, cov = design.truth(arm)
    left = beta[:, TREATED + 1 :] @ centred
    common = (design.model.beta + design.bend.beta / 2)[:, TREATED + 1 :] @ centred
    for k in range(len(left)):
        if len(own := centred[design.protocol.adjusted_for(k)]):
            left[k] -= np.linalg.lstsq(own.T, common[k])[0] @ own
    return cov + left @ left.T / left.shape[1]


def _mean_score(design: Design, k: int, left: list[Array]) -> _Score:
    variances = np.array([cov[k, k] for cov in left])
    covariates = int(design.protocol.adjusted_for(k).sum())

    def at_size(n_c: int, n_t: int) -> _AtSize:
        sizes = np.array([n_c, n_t])
        df = max(n_c + n_t - 2 - covariates, 1e-3)
        if design.protocol.welch[k]:
            df = float(satterthwaite(variances / sizes, np.maximum(sizes - 1 - covariates * sizes / sizes.sum(), 1e-3)))
        return _AtSize(float(variances @ (1 / sizes)), df)

    return _Score(design.effects[k] + design.protocol.margins[k], variances, [None, None], at_size)


def _rank_score(design: Design, k: int) -> _Score:
    """A patient's score is the rank that their category has in the other arm."""
    shares = _shares(design, k)
    margin = design.protocol.rank_margins[k]
    steps = [Steps.at(design.cumulative(k, arm), np.diff(midranks(shares[1 - arm]))) for arm in (0, 1)]
    variances = np.array([score_covariance(one, one, 1) for one in steps])

    def at_size(n_c: int, n_t: int) -> _AtSize:
        if margin:
            sizes = np.array([n_c, n_t])
            df = float(satterthwaite(variances / sizes + _TINY, np.maximum(sizes - 1, 1e-3)))
            return _AtSize(float(variances @ (1 / sizes)), df)
        return _AtSize(float(rank_variance(shares[0], shares[1], n_c, n_t)))

    return _Score(rank_advantage(design, k) + margin, variances, list(steps), at_size)


def _rate_score(design: Design, test: int, responder: Responder, ratio: float) -> _Score:
    margin = design.protocol.margins[test]
    of_stayers = design.by_patient(responder)
    chances = of_stayers * np.array(design.staying)[:, None]
    control, treated = chances.mean(axis=1)
    pooled = (ratio * chances[0] + chances[1]) / (1 + ratio)
    covariates = design.covariates[design.protocol.adjusted_for(test)]
    fitted = np.full(len(pooled), pooled.mean())
    if len(covariates):
        x = np.vstack([np.ones(len(pooled)), covariates])
        fitted = expit(logistic(x[None], pooled[None])[0][0] @ x)
    variances = (chances * (1 - chances)).mean(axis=1) + (chances - fitted).var(axis=1)
    left = 1 - fitted.var() / max(fitted.mean() * (1 - fitted.mean()), _TINY)

    def at_size(n_c: int, n_t: int) -> _AtSize:
        def statistic(of_controls: Array, of_treated: Array) -> Array:
            variance = proportions_variance(of_controls, of_treated, margin, n_c, n_t)
            return (of_treated - of_controls + margin) / np.sqrt(variance)

        counted = Counted(statistic, (n_c, n_t), (control, treated))
        exact = counted.is_coarse and not len(covariates)
        null_variance = left * float(proportions_variance(control, treated, margin, n_c, n_t))
        return _AtSize(null_variance, counted=counted if exact else None)

    steps: list[Steps | None] = [Steps.at(1 - arm.mean(keepdims=True), np.ones(1)) for arm in of_stayers]
    return _Score(treated - control + margin, variances, steps, at_size)


def _score_correlations(scores: list[_Score], latent_corr: Array, arm: int, staying: float) -> Array:
    """Between the tests' scores in one arm. Dropping out fails every response at once, which ties them closer."""
    steps = [score.steps[arm] for score in scores]
    span = range(len(steps))
    cov = np.array(
        [[score_covariance(steps[i], steps[j], 1 if i == j else latent_corr[i, j]) for j in span] for i in span]
    )
    if staying < 1:
        rates = np.array([ndtr(-one.cuts[0]) for one in steps if one])
        cov += (1 - staying) * np.outer(rates, rates)
    return correlation(cov + _TINY * np.eye(len(cov)))[0]


def standard_law(design: Design, ratio: float, finite: bool) -> Callable[[int, int], Law]:
    """As a function of the control and treated arms' sizes. If not `finite`, every statistic is taken as normal."""
    protocol = design.protocol
    left = [_left_by(design, arm) for arm in (0, 1)]
    scores = []
    for test in range(len(protocol.estimands)):
        if responder := protocol.as_rate(test):
            scores.append(_rate_score(design, test, responder, ratio))
        elif design.layout.levels[test]:
            scores.append(_rank_score(design, test))
        else:
            scores.append(_mean_score(design, test, left))
    distance = np.array([score.distance for score in scores])
    covs = []
    for arm in (0, 1):
        sd = np.sqrt([max(score.variances[arm], _TINY) for score in scores])
        covs.append(_score_correlations(scores, correlation(left[arm])[0], arm, design.staying[arm]) * np.outer(sd, sd))
    covariates = np.array([protocol.adjusted_for(test).sum() for test in range(len(scores))])

    def law(n_c: int, n_t: int) -> Law:
        corr, se = correlation(covs[0] / n_c + covs[1] / n_t)
        sized = [score.at_size(n_c, n_t) for score in scores]
        null_se = np.sqrt([max(one.null_variance, _TINY) for one in sized])
        found = Law.normal(distance / null_se, corr, se, np.diag(covs[0]) / n_c / se**2)._replace(sd=se / null_se)
        if not finite:
            return found
        return found._replace(
            mean=found.mean * imbalance_cost(n_c + n_t, covariates),
            df=np.array([one.df for one in sized]),
            counted=tuple(one.counted for one in sized),
        )

    return law


def imbalance_cost(patients: float, covariates: Array) -> Array:
    """What is left of a statistic's mean once the arms' covariates differ by chance."""
    return np.sqrt(np.maximum(1 - covariates / max(patients - 3, 1), 1e-6))
