"""A pilot's estimates with their intervals, beside those of the standard binary analysis."""

import warnings
from functools import partial
from typing import Any

import numpy as np
from scipy.special import expit, ndtri

from ..core.model import TREATED, with_arm
from ..core.normal import Array
from ..core.standard import logistic
from ..results import Fit
from .diagnostics import assessable, pilot_warnings
from .fitting import PilotModel

Z95 = float(ndtri(0.975))


def effect_measures(rates: Array, covariance: Array) -> dict[str, dict[str, float | None]]:
    """Both rates and their three contrasts, with 95% intervals by the delta method, on the log scale for ratios."""
    (c, t), (vc, vt) = (p := rates.clip(1e-12, 1 - 1e-12)), p * (1 - p)
    scales = {
        "response_control": (np.log(c / (1 - c)), [1 / vc, 0], expit),
        "response_treatment": (np.log(t / (1 - t)), [0, 1 / vt], expit),
        "risk_difference": (t - c, [-1, 1], float),
        "risk_ratio": (np.log(t / c), [-1 / c, 1 / t], np.exp),
        "odds_ratio": (np.log(t * (1 - c) / (c * (1 - t))), [-1 / vc, 1 / vt], np.exp),
    }
    measures: dict[str, dict[str, float | None]] = {}
    for name, (value, gradient, back) in scales.items():
        half = Z95 * max(gradient @ covariance @ gradient, 0) ** 0.5
        low, high = (float(back(value + sign * half)) if half < 50 else None for sign in (-1, 1))
        measures[name] = {"estimate": float(back(value)), "low": low, "high": high}
    return measures


def standard_analysis(model: PilotModel) -> dict[str, Any] | None:
    """Logistic regression of response on the arm and every covariate, standardised over the patients analysed."""
    if model.responder is None:
        return None
    from statsmodels.genmod import families, generalized_linear_model  # slow to import

    x, responded = assessable(model)
    x = x[[j for j in range(len(x)) if j < 2 or np.linalg.matrix_rank(x[: j + 1]) > np.linalg.matrix_rank(x[:j])]]
    if not len(responded) or np.ptp(x[TREATED]) == 0:
        return {"patients": len(responded), "problem": "an arm has no patient with every criterion recorded"}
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
    measures = effect_measures(chances.mean(axis=1), gradient @ covariance @ gradient.T)
    return {"patients": len(responded), "bias_reduced": separation, **measures}


def summarise_fit(model: PilotModel) -> Fit:
    assumed, effects = model.assumptions(), {}
    errors = model.layout.unpack(np.sqrt(np.diag(model.covariance))).beta[:, TREATED]
    for outcome, one, scale, error in zip(model.study.outcomes, assumed.outcomes, model.scales, errors, strict=True):
        value, se = float(one.effect), float(error * scale.sd)
        effects[outcome.name] = {"estimate": value, "se": se, "low": value - Z95 * se, "high": value + Z95 * se}
    contrast, rates = np.array([-1, 1]), model.rates
    return Fit(
        loglik=model.loglik,
        risk_difference=float(contrast @ rates[0]) if rates else None,
        risk_difference_se=float(contrast @ rates[1] @ contrast) ** 0.5 if rates else None,
        measures=effect_measures(*rates) if rates else {},
        effects=effects,
        correlation=assumed.corr.tolist(),
        n_read=model.data.read,
        n_used=model.y.shape[1],
        left_out=model.data.left_out,
        penalised=model.penalised,
        warnings=pilot_warnings(model),
        _standard=partial(standard_analysis, model),
    )
