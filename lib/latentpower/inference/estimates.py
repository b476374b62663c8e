"""A pilot's estimates with their intervals, beside those of the standard binary analysis."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.special import expit, logit, ndtri

from ..core.fitting.logistic import logistic
from ..core.model.normal import Array
from ..core.model.parameters import TREATED, with_arm
from ..core.model.response import outcomes_of
from ..core.statistics.incomplete import is_open, responses
from ..results import Fit
from ..study.assumptions import Assumptions
from .description import arms_read, as_observed
from .diagnostics import pilot_warnings
from .fitting import PilotModel

Z95 = float(ndtri(0.975))
_STEP = 1e-2  # of a numerical derivative, in standard errors
_WIDEST = 50  # half an interval on the log scale; any wider is no interval


def _measure(value: float, variance: float, back: Callable[[float], Any] = float) -> dict[str, Any]:
    half = Z95 * max(variance, 0) ** 0.5
    low, high = (float(back(value + sign * half)) if half < _WIDEST else None for sign in (-1, 1))
    return {"estimate": float(back(value)), "low": low, "high": high}


def effect_measures(rates: Array, covariance: Array) -> dict[str, dict[str, Any]]:
    """Both rates and their three contrasts, with 95% intervals by the delta method, on the log scale for ratios."""
    rates = rates.clip(1e-12, 1 - 1e-12)
    slopes = 1 / (rates * (1 - rates))  # of the log odds
    if len(rates) == 1:
        return {"response": _measure(logit(rates[0]), covariance[0, 0] * slopes[0] ** 2, expit)}
    control, treated = rates
    scales = {
        "response_control": (logit(control), [slopes[0], 0], expit),
        "response_treatment": (logit(treated), [0, slopes[1]], expit),
        "risk_difference": (treated - control, [-1, 1], float),
        "risk_ratio": (np.log(treated / control), [-1 / control, 1 / treated], np.exp),
        "odds_ratio": (logit(treated) - logit(control), [-slopes[0], slopes[1]], np.exp),
    }
    return {name: _measure(value, slope @ covariance @ slope, back) for name, (value, slope, back) in scales.items()}


def standard_analysis(model: PilotModel) -> dict[str, Any] | None:
    """Logistic regression of response on the arm and every covariate, standardised over the patients analysed."""
    sample = model.sample
    if sample.responder is None or not sample.has_arms:
        return None
    from statsmodels.genmod import families, generalized_linear_model  # slow to import

    used = ~np.isnan(sample.y[outcomes_of(sample.responder)]).all(axis=0)
    x = sample.x[:, used]
    if len(np.unique(sample.arm[~is_open(sample.responder, sample.y)])) < 2:
        return {"patients": int(used.sum()), "problem": "an arm has no patient whose response is known"}
    (responded,), sizes = responses(sample.responder.among(used), sample.y[None, :, used], sample.arm[used])
    x = x[[j for j in range(len(x)) if j < 2 or np.linalg.matrix_rank(x[: j + 1]) > np.linalg.matrix_rank(x[:j])]]
    beta, information = logistic(x[None], responded[None])
    if separation := bool(np.isnan(beta).any()):
        (beta,), (information,) = logistic(x[None], responded[None], firth=True)
        if np.isnan(beta).any():
            return {"patients": len(responded), "problem": "the bias-reduced logistic regression did not converge"}
        covariance = np.linalg.inv(information)
    else:
        with warnings.catch_warnings():  # it reports perfect prediction when the rates are fitted exactly, too
            warnings.filterwarnings("ignore", message="Perfect separation")
            result = generalized_linear_model.GLM(responded, x.T, family=families.Binomial()).fit()
        beta, covariance = result.params, result.cov_params()
    arms = np.array([with_arm(x[2:], arm) for arm in (0, 1)])
    chances = expit(beta @ arms)
    gradient = (arms * (chances * (1 - chances))[:, None]).mean(axis=-1)
    rates = chances.mean(axis=1)
    of_the_open = np.diag(rates * (1 - rates) * (1 / sizes[:, 0] - 1 / np.bincount(sample.arm[used])))
    measures = effect_measures(rates, gradient @ covariance @ gradient.T + of_the_open)
    return {"patients": len(responded), "bias_reduced": separation, **measures}


def _effect_variances(model: PilotModel, effects: Array) -> Array:
    """Two models have no effects among their parameters, so the delta method takes numerical slopes."""
    scales = np.array([scale.sd for scale in model.sample.scales])
    if not model.by_arm:
        (part,) = model.parts
        return part.layout.unpack(np.diag(part.covariance)).beta[:, TREATED] * scales**2
    variances = np.zeros(len(effects))
    for part in model.parts:
        for step in _STEP * np.linalg.cholesky(part.covariance).T:
            thetas = [other.theta + step if other is part else other.theta for other in model.parts]
            moved = np.array([one.effect for one in model.assumptions(thetas).outcomes])
            variances += ((moved - effects) / _STEP) ** 2
    covariates = model.sample.covariates
    gaps = np.array([one.slopes_in(1) - one.slopes for one in model.assumptions().outcomes]) @ covariates
    return variances + gaps.var(axis=1) / covariates.shape[1]


def _effects(model: PilotModel, assumed: Assumptions) -> dict[str, dict[str, Any]]:
    if not model.sample.has_arms:
        return {}
    values = np.array([one.effect for one in assumed.outcomes])
    errors = np.sqrt(_effect_variances(model, values))
    effects = {}
    for k, (outcome, value, se) in enumerate(zip(model.study.outcomes, values.tolist(), errors.tolist(), strict=True)):
        effects[outcome.name] = {"estimate": value, "se": se, "low": value - Z95 * se, "high": value + Z95 * se}
        if any(part.layout.levels[k] == 1 for part in model.parts):  # it never varied in one arm
            effects[outcome.name] |= dict.fromkeys(("se", "low", "high"))
    return effects


def summarise_fit(model: PilotModel) -> Fit:
    """What `latentpower.fit` returns."""
    assumed = model.assumptions()
    difference = se = None
    if model.rates and model.sample.has_arms:
        contrast = np.array([-1, 1])
        difference = float(contrast @ model.rates[0])
        se = float(contrast @ model.rates[1] @ contrast) ** 0.5
    return Fit(
        method=model.method.name,
        loglik=model.loglik,
        risk_difference=difference,
        risk_difference_se=se,
        measures=effect_measures(*model.rates) if model.rates else {},
        effects=_effects(model, assumed),
        correlation=assumed.corr.tolist(),
        correlation_treatment=None if assumed.treated_corr is None else assumed.treated_corr.tolist(),
        n_read=model.data.read,
        n_used=model.y.shape[1],
        left_out=model.data.left_out,
        arms=arms_read(model.sample),
        outcomes=as_observed(model.sample),
        data_read=model.data.account,
        penalised=model.penalised,
        warnings=pilot_warnings(model),
        _standard=partial(standard_analysis, model),
    )
