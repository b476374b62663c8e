"""The usual tests of a two-arm trial, each of which sees one recorded outcome or response.

Means are compared by the t test (ANCOVA with covariates; Welch's with two variances), proportions by the pooled z test
(Farrington and Manning's with a margin), and an ordinal outcome by Wilcoxon-Mann-Whitney. Each test also gives every
patient's contribution to its estimate, from which the tests' correlations follow.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ..model.normal import Array
from ..model.parameters import invert, with_arm
from ..model.response import outcomes_of
from ..power.law import satterthwaite, t_to_z
from .protocol import Comparison, Protocol, Test, Trials
from .wald import correlations

_LOGISTIC_STEPS = 200
_LOGISTIC_STEPS_UNPENALISED = 25  # more than a finite maximum ever needs
_LOGISTIC_TOLERANCE = 1e-7
_LONGEST_STEP = 2


class _Result(NamedTuple):
    test: Test
    contributions: Array  # (trials, patients)


def midranks(shares: Array) -> Array:
    return shares.cumsum(axis=-1) - shares / 2


def rank_variance(control: Array, treated: Array, n_c: int, n_t: int) -> Array:
    """Of the Mann-Whitney probability under no effect, with ties, from each arm's shares of the levels."""
    pooled = (n_c * control + n_t * treated) / (n_c + n_t)
    return (1 - (pooled**3).sum(axis=-1)) / 12 * (1 / n_c + 1 / n_t)


def proportions_variance(control: Array, treated: Array, margin: float, n_c: int, n_t: int) -> Array:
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


def _varying(x: Array) -> tuple[Array, Array]:
    """x with any covariate that never varies set to 0, and a diagonal matrix that gives such a one no coefficient."""
    absent = (np.ptp(x, axis=-1) == 0) & (np.arange(x.shape[1]) > 0)
    return x * ~absent[..., None], absent[..., None] * np.eye(x.shape[1])


def logistic(x: Array, y: Array, *, firth: bool = False) -> tuple[Array, Array]:
    """Coefficients and information for x (trials, terms, patients), by Fisher scoring; NaN where it did not settle.

    `firth` penalises by Jeffreys' prior (Firth, 1993), which keeps the estimate finite under separation.
    """
    x, padding = _varying(x)
    beta = np.zeros(x.shape[:2])
    for _ in range(_LOGISTIC_STEPS if firth else _LOGISTIC_STEPS_UNPENALISED):
        p = expit((beta[:, None] @ x)[:, 0])
        information = (x * (p * (1 - p))[:, None]) @ x.mT + padding
        solved = invert(information) @ x
        leverage = (solved * x).sum(axis=1) * p * (1 - p) if firth else np.zeros_like(p)
        step = (solved @ (y - p + leverage * (0.5 - p))[..., None])[..., 0] / (1 + leverage.max(axis=1, keepdims=True))
        longest = abs(step).max(axis=1, keepdims=True)
        beta = beta + step * _LONGEST_STEP / np.maximum(longest, _LONGEST_STEP)
        if not (longest > _LOGISTIC_TOLERANCE).any():
            break
    return np.where(longest <= _LOGISTIC_TOLERANCE, beta, np.nan), information


def _arm_weights(arm: Array) -> Array:
    """What turns patients' values into the difference between the arms' means."""
    return np.where(arm, 1 / arm.sum(), -1 / (len(arm) - arm.sum()))


def _centred(values: Array, arm: Array) -> Array:
    means = np.column_stack([values[:, arm == one].mean(axis=1) for one in (0, 1)])
    return values - means[:, arm]


def _adjusted_difference(responded: Array, covariates: Array, arm: Array) -> tuple[Array, Array, Array]:
    """The score for treatment in a logistic regression, as a risk difference; its null variance; and the residuals."""
    x = np.delete(with_arm(covariates, 0), 1, axis=1)
    beta, information = logistic(x, responded)
    if (separated := np.isnan(beta).any(axis=1)).any():
        beta[separated], information[separated] = logistic(x[separated], responded[separated], firth=True)
    x = _varying(x)[0]
    p = expit((beta[:, None] @ x)[:, 0])
    weight = p * (1 - p)
    unexplained_arm = arm - ((weight * arm)[:, None] @ x.mT @ invert(information) @ x)[:, 0]
    score = (unexplained_arm * (responded - p)).sum(axis=1)
    score_variance = (weight * unexplained_arm**2).sum(axis=1)
    scale = weight.mean(axis=1) / score_variance
    return scale * score, scale**2 * score_variance, responded - p


def _compare_proportions(responded: Array, covariates: Array, arm: Array, margin: float) -> _Result:
    """The pooled z test. With covariates, the score test of treatment in a logistic regression, which extends it."""
    n_c, n_t = np.bincount(arm)
    control, treated = rates = np.array([responded[:, arm == one].mean(axis=1) for one in (0, 1)])
    difference = treated - control
    left = np.ones(len(responded))  # the share of the variance that the covariates leave
    residuals = responded
    if covariates.shape[1]:
        difference, variance, residuals = _adjusted_difference(responded, covariates, arm)
        left = variance / proportions_variance(control, treated, 0, n_c, n_t)

    def z_at(null: float) -> Array:
        return (difference - null) / np.sqrt(left * proportions_variance(control, treated, -null, n_c, n_t))

    se = np.sqrt(left * (control * (1 - control) / n_c + treated * (1 - treated) / n_t))
    return _Result(Test(difference, se, margin, z_at, rates), _centred(residuals, arm) * _arm_weights(arm))


def _compare_means(values: Array, covariates: Array, arm: Array, margin: float, welch: bool) -> _Result:
    """Least squares on the arm and the covariates. With `welch`, each arm's residuals give its own variance."""
    x, padding = _varying(with_arm(covariates, arm))
    solved = invert(x @ x.mT + padding) @ x
    beta = (solved @ values[..., None])[..., 0]
    residuals = values - (beta[:, None] @ x)[:, 0]
    weights = solved[:, 1]
    freedom = 1 - (solved * x).sum(axis=1)
    groups = [arm == 0, arm == 1] if welch else [arm >= 0]
    df = np.array([freedom[:, group].sum(axis=1) for group in groups])
    squares = np.array([(residuals[:, g] ** 2).sum(axis=1) * (weights[:, g] ** 2).sum(axis=1) for g in groups])
    variances = np.where(df > 1e-6, squares / df, np.nan)
    se = np.sqrt(variances.sum(axis=0))
    se[se < 1e-10] = np.nan  # the arm and the covariates fix the outcome exactly
    pooled_df = satterthwaite(variances, df)

    def z_at(null: float) -> Array:
        return t_to_z((beta[:, 1] - null) / se, pooled_df)

    return _Result(Test(beta[:, 1], se, margin, z_at), weights * residuals)


def _compare_ranks(codes: Array, levels: int, arm: Array, margin: float) -> _Result:
    """The estimate is the chance that a treated patient does better than a control, ties halved, less one half."""
    n_c, n_t = np.bincount(arm)
    shares = [(codes[:, arm == one, None] == np.arange(levels)).mean(axis=1) for one in (0, 1)]
    placements = np.empty(codes.shape)  # the rank that each patient's category has in the other arm
    for one in (0, 1):
        placements[:, arm == one] = np.take_along_axis(midranks(shares[1 - one]), codes[:, arm == one].astype(int), 1)
    below = placements[:, arm == 0]
    above = placements[:, arm == 1]
    advantage = above.mean(axis=1) - 0.5
    if margin:  # the arms differ under this null, so each has its own variance (Brunner and Munzel, 2000)
        variances = np.array([below.var(axis=1) / (n_c - 1), above.var(axis=1) / (n_t - 1)])
        se = np.sqrt(variances.sum(axis=0))
        df = satterthwaite(variances, np.array([[n_c - 1], [n_t - 1]]))
    else:
        se = np.sqrt(rank_variance(shares[0], shares[1], n_c, n_t) * (n_c + n_t) / (n_c + n_t - 1))

    def z_at(null: float) -> Array:
        return t_to_z((advantage - null) / se, df) if margin else (advantage - null) / se

    return _Result(Test(advantage, se, margin, z_at), _centred(placements, arm) * _arm_weights(arm))


def _one_test(protocol: Protocol, test: int, trials: Trials) -> _Result:
    covariates = trials.covariates[:, protocol.adjusted_for(test)]
    margin = protocol.standard_margin(test)
    if responder := protocol.as_rate(test):
        responded = responder.observed(trials.y) & ~protocol.dropouts(trials.y)
        return _compare_proportions(responded * 1.0, covariates, trials.arm, margin)
    if levels := protocol.layout.levels[test]:
        return _compare_ranks(trials.y[:, test], levels, trials.arm, margin)
    return _compare_means(trials.y[:, test], covariates, trials.arm, margin, protocol.welch[test])


def _no_test(trials: int, margin: float) -> Test:
    nothing = np.full(trials, np.nan)
    return Test(nothing, nothing, margin, lambda _: nothing)


def _guarded(test: Test) -> Test:
    """An outcome that never varies has no test."""

    def z_at(null: float) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            z = test.z_at(null)
        return np.where(np.isfinite(z), z, np.nan)

    return test._replace(z_at=z_at)


def standard_comparison(protocol: Protocol, trials: Trials) -> Comparison:
    """A test uses the patients who have its outcomes in every trial, or everyone if dropouts count as failures."""
    count, _, patients = trials.y.shape
    tests = []
    contributions = np.zeros((count, len(protocol.estimands), patients))
    for k, estimand in enumerate(protocol.estimands):
        used = np.asarray(~np.isnan(trials.y[:, outcomes_of(estimand)]).any(axis=(0, 1)) | protocol.non_response)
        if len(np.unique(trials.arm[used])) < 2:
            tests.append(_no_test(count, protocol.standard_margin(k)))
            continue
        with np.errstate(divide="ignore", invalid="ignore"):
            found = _one_test(protocol, k, trials.among(used))
        tests.append(_guarded(found.test))
        contributions[:, k, used] = np.nan_to_num(found.contributions)
    squares = contributions**2
    share = squares[..., trials.arm == 0].sum(axis=-1) / (squares.sum(axis=-1) + 1e-40)
    return Comparison(tests, correlations(contributions @ contributions.mT), share, np.zeros(count, bool))
