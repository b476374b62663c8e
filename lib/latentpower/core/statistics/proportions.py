"""Shares who respond: the pooled z test, or Farrington and Manning's with a margin.

With covariates it is the score test of treatment in a logistic regression, which extends the pooled one.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from ..fitting.logistic import logistic, varying
from ..model.normal import Array
from ..model.parameters import invert, with_arm
from ..model.response import Responder
from ..power.design import Design
from ..power.law import Counted
from ..tests.protocol import Protocol, Result, Test, Trials
from .base import TINY, AtSize, Scale, Score, Statistic, Steps, contributions


def _null_variance(control: Array, treated: Array, margin: float, n_c: int, n_t: int) -> Array:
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


def _adjusted_difference(responded: Array, covariates: Array, arm: Array) -> tuple[Array, Array, Array]:
    """The score for treatment in a logistic regression, as a risk difference; its null variance; and the residuals."""
    x = np.delete(with_arm(covariates, 0), 1, axis=1)
    beta, information = logistic(x, responded)
    if (separated := np.isnan(beta).any(axis=1)).any():
        beta[separated], information[separated] = logistic(x[separated], responded[separated], firth=True)
    x = varying(x)[0]
    p = expit((beta[:, None] @ x)[:, 0])
    weight = p * (1 - p)
    unexplained_arm = arm - ((weight * arm)[:, None] @ x.mT @ invert(information) @ x)[:, 0]
    score = (unexplained_arm * (responded - p)).sum(axis=1)
    score_variance = (weight * unexplained_arm**2).sum(axis=1)
    scale = weight.mean(axis=1) / score_variance
    return scale * score, scale**2 * score_variance, responded - p


def _response(test: Test) -> Responder:
    """A binary outcome's effect is about a response too."""
    return test.estimand if isinstance(test.estimand, Responder) else Responder.on(test.estimand, 1)


@dataclass(frozen=True)
class Proportions(Statistic):
    """A patient's score is 1 for a response, and otherwise 0."""

    scale = Scale.RATE

    def run(self, protocol: Protocol, test: Test, trials: Trials) -> tuple[Result, Array]:
        arm = trials.arm
        responded = (_response(test).observed(trials.y) & ~protocol.dropouts(trials.y)) * 1.0
        n_c, n_t = np.bincount(arm)
        control, treated = rates = np.array([responded[:, arm == one].mean(axis=1) for one in (0, 1)])
        difference = treated - control
        left = np.ones(len(responded))  # the share of the variance that the covariates leave
        residuals = responded
        if trials.covariates.shape[1]:
            difference, variance, residuals = _adjusted_difference(responded, trials.covariates, arm)
            left = variance / _null_variance(control, treated, 0, n_c, n_t)

        def z_at(null: float) -> Array:
            return (difference - null) / np.sqrt(left * _null_variance(control, treated, -null, n_c, n_t))

        se = np.sqrt(left * (control * (1 - control) / n_c + treated * (1 - treated) / n_t))
        return Result(difference, se, test.margin, z_at, rates), contributions(residuals, arm)

    def score(self, design: Design, test: Test, variances: Array, ratio: float) -> Score:
        margin = test.margin
        of_stayers = design.by_patient(_response(test))
        chances = of_stayers * np.array(design.staying)[:, None]
        control, treated = chances.mean(axis=1)
        pooled = (ratio * chances[0] + chances[1]) / (1 + ratio)
        covariates = design.covariates.compress(test.covariates, axis=0)
        fitted = np.full(len(pooled), pooled.mean())
        if len(covariates):
            x = np.vstack([np.ones(len(pooled)), covariates])
            fitted = expit(logistic(x[None], pooled[None])[0][0] @ x)
        of_scores = (chances * (1 - chances)).mean(axis=1) + (chances - fitted).var(axis=1)
        left = 1 - fitted.var() / max(fitted.mean() * (1 - fitted.mean()), TINY)

        def at_size(n_c: int, n_t: int) -> AtSize:
            def statistic(of_controls: Array, of_treated: Array) -> Array:
                variance = _null_variance(of_controls, of_treated, margin, n_c, n_t)
                return (of_treated - of_controls + margin) / np.sqrt(variance)

            counted = Counted(statistic, (n_c, n_t), (control, treated))
            exact = counted.is_coarse and not len(covariates)
            null_variance = left * float(_null_variance(control, treated, margin, n_c, n_t))
            return AtSize(null_variance, counted=counted if exact else None)

        steps: list[Steps | None] = [Steps.at(1 - arm.mean(keepdims=True), np.ones(1)) for arm in of_stayers]
        return Score(treated - control + margin, of_scores, steps, at_size)
