"""Shares who respond: the pooled z test, or Farrington and Manning's with a margin.

With covariates it is the score test of treatment in a logistic regression, which extends the pooled one.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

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
from .incomplete import responses


class Arms(NamedTuple):
    """The share who responded in each arm, and of how many."""

    control: Array
    treated: Array
    n_c: Array
    n_t: Array

    def variance(self, null: float) -> Array:
        """Of the shares' difference, at the most likely rates that differ by `null`: a root of a cubic."""
        control, treated, n_c, n_t = self
        if null == 0:
            restricted = (n_c * control + n_t * treated) / (n_c + n_t)
        else:
            k = n_c / n_t
            b = -(1 + k + treated + k * control + null * (k + 2)) / (1 + k)
            c = (null**2 + null * (2 * treated + k + 1) + treated + k * control) / (1 + k)
            v = b**3 / 27 - b * c / 6 - treated * null * (1 + null) / (2 + 2 * k)
            u = np.copysign(np.sqrt(np.maximum(b * b / 9 - c / 3, 1e-30)), v)
            restricted = 2 * u * np.cos((np.pi + np.arccos(np.clip(v / u**3, -1, 1))) / 3) - b / 3
        return restricted * (1 - restricted) / n_t + (restricted - null) * (1 - restricted + null) / n_c


class Adjusted(NamedTuple):
    """A risk difference, perhaps adjusted for covariates."""

    difference: Array
    variance: Callable[[float], Array]  # if the true difference were this
    residuals: Array  # of each patient's response


def response_of(test: Test) -> Responder:
    """A binary outcome's effect is about a response too."""
    return test.estimand if isinstance(test.estimand, Responder) else Responder.on(test.estimand, 1)


@dataclass(frozen=True)
class Proportions(Statistic):
    """A patient's score is 1 for a response, and otherwise 0."""

    name = "proportions"
    scale = Scale.RATE

    def correction(self, n_c: Array, n_t: Array) -> Array:
        """For continuity: what is taken off the difference's distance from the null."""
        return np.zeros(())

    def _distance(self, difference: Array, arms: Arms) -> Array:
        return np.sign(difference) * np.maximum(abs(difference) - self.correction(arms.n_c, arms.n_t), 0)

    def deviate(self, arms: Arms, null: float) -> Array:
        """The statistic, where there are no covariates."""
        return self._distance(arms.treated - arms.control - null, arms) / np.sqrt(arms.variance(null))

    def adjusted(self, arms: Arms, responded: Array, trials: Trials) -> Adjusted:
        """The score for treatment in a logistic regression, as a risk difference."""
        x = np.delete(with_arm(trials.covariates, 0), 1, axis=1)
        beta, information = logistic(x, responded)
        if (separated := np.isnan(beta).any(axis=1)).any():
            beta[separated], information[separated] = logistic(x[separated], responded[separated], firth=True)
        x = varying(x)[0]
        p = expit((beta[:, None] @ x)[:, 0])
        weight = p * (1 - p)
        unexplained_arm = trials.arm - ((weight * trials.arm)[:, None] @ x.mT @ invert(information) @ x)[:, 0]
        score = (unexplained_arm * (responded - p)).sum(axis=1)
        score_variance = (weight * unexplained_arm**2).sum(axis=1)
        scale = weight.mean(axis=1) / score_variance
        left = scale**2 * score_variance / arms.variance(0)  # the share of the variance that the covariates leave
        return Adjusted(scale * score, lambda null: left * arms.variance(null), responded - p)

    def counted(self, protocol: Protocol, test: Test, trials: Trials) -> tuple[Arms, Array]:
        """The arms, with their effective sizes, and each patient's response."""
        found = responses(response_of(test), trials.y, trials.arm, missing_fails=protocol.non_response)
        control, treated = (found.values[:, trials.arm == one].mean(axis=1) for one in (0, 1))
        return Arms(control, treated, *found.sizes), found.values

    def compared(self, arms: Arms, responded: Array, test: Test, trials: Trials) -> tuple[Result, Array]:
        """What `run` returns. Open patients add the same variance, whatever the covariates explain."""
        control, treated, n_c, n_t = arms
        if_all_known = Arms(control, treated, *np.bincount(trials.arm))
        found = Adjusted(treated - control, if_all_known.variance, responded)
        if trials.covariates.shape[1]:
            found = self.adjusted(if_all_known, responded, trials)

        def variance(null: float) -> Array:
            return found.variance(null) + (arms.variance(null) - if_all_known.variance(null))

        def z_at(null: float) -> Array:
            return self._distance(found.difference - null, arms) / np.sqrt(variance(null))

        left = np.nan_to_num(variance(0) / arms.variance(0), nan=1)
        se = np.sqrt(left * (control * (1 - control) / n_c + treated * (1 - treated) / n_t))
        result = Result(found.difference, se, test.margin, z_at, np.array([control, treated]))
        return result, contributions(found.residuals, trials.arm)

    def run(self, protocol: Protocol, test: Test, trials: Trials) -> tuple[Result, Array]:
        return self.compared(*self.counted(protocol, test, trials), test, trials)

    def score(self, design: Design, test: Test, variances: Array, ratio: float) -> Score:
        margin = test.margin
        of_stayers = design.by_patient(response_of(test))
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
            sizes = np.array([n_c, n_t])

            def statistic(of_controls: Array, of_treated: Array) -> Array:
                return self.deviate(Arms(of_controls, of_treated, *sizes), -margin)

            counted = Counted(statistic, (n_c, n_t), (control, treated))
            exact = counted.is_coarse and not len(covariates)
            null_variance = left * float(Arms(control, treated, *sizes).variance(-margin))
            return AtSize(null_variance, counted=counted if exact else None, correction=float(self.correction(*sizes)))

        steps: list[Steps | None] = [Steps.at(1 - arm.mean(keepdims=True), np.ones(1)) for arm in of_stayers]
        return Score(treated - control + margin, of_scores, steps, at_size)
