"""What a trial estimates: an outcome's effect, or a difference in the probability of response, with its gradient."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .model import TREATED, Layout, Model, with_arm
from .normal import FAR, Array, correlation
from .rules import Rule, probability


@dataclass(frozen=True)
class Responder:
    """A patient responds when the rule holds for the criteria `outcome >= threshold`."""

    outcomes: tuple[int, ...]
    thresholds: tuple[float, ...]  # a value of a continuous outcome, or a category's code
    rule: Rule

    @classmethod
    def on(cls, outcome: int, threshold: float) -> "Responder":
        return cls((outcome,), (threshold,), Rule.at_least(1, 1))

    def observed(self, y: Array) -> Array:
        """Who responded, for y (..., outcomes, patients)."""
        met = np.array([y[..., k, :] >= value for k, value in zip(self.outcomes, self.thresholds, strict=True)])
        return self.rule.holds(met[None])

    def latent_thresholds(self, layout: Layout, cuts: Array) -> tuple[Array, dict[int, int]]:
        """Each criterion's threshold on the latent scale, and which cut-point it is, for those that are one."""
        values, which = np.zeros((*cuts.shape[:-1], len(self.outcomes))), {}
        for i, (k, value) in enumerate(zip(self.outcomes, self.thresholds, strict=True)):
            if not layout.levels[k]:
                values[..., i] = value
            elif 0 < value < layout.levels[k]:
                which[i] = int(np.searchsorted(layout.owner, k) + value - 1)
                values[..., i] = cuts[..., which[i]]
            else:  # no category lies on the other side
                values[..., i] = 2 * FAR if value > 0 else -2 * FAR
        return values, which


Estimand = int | Responder  # an outcome's latent effect, or a risk difference


def response(
    layout: Layout, theta: Array, responder: Responder, covariates: Array, *, quick: bool = False
) -> tuple[Array, Array]:
    """Each arm's probability of response (trials, 2), control first, and its gradient (trials, 2, parameters).

    It is averaged over the covariates, which have shape ([trials,] columns, patients).
    """
    both = np.repeat(theta, 2, axis=0)
    model, k = layout.unpack(both), np.array(responder.outcomes)
    covariates = covariates if covariates.shape[-2] else np.empty((0, 1))
    x = np.stack([with_arm(covariates, 0), with_arm(covariates, 1)], axis=-3)
    x = np.broadcast_to(x, (len(theta), *x.shape[-3:])).reshape(len(both), *x.shape[-2:])
    thresholds, which = responder.latent_thresholds(layout, model.cuts)
    corr, sd = correlation(model.cov[:, k[:, None], k])
    limits = (model.beta[:, k] @ x - thresholds[..., None]) / sd[..., None]
    found = probability(responder.rule, limits.swapaxes(0, 1)[None], corr.T, gradient=True, quick=quick)
    by_limit, by_corr, total = found.by_limit.swapaxes(0, 1) / x.shape[-1], found.by_corr.T, layout.zeros(both)
    total.beta[:, k] = by_limit @ x.mT / sd[..., None]
    for i, cut in which.items():
        total.cuts[:, cut] = -by_limit[:, i].sum(axis=-1)
    by_log_sd = -(by_limit * limits).sum(axis=-1) - (by_corr * corr).sum(axis=-1)
    total.cov[:, k[:, None], k] = (by_corr + by_log_sd[..., None] * np.eye(len(k))) / (2 * sd[..., None] * sd[:, None])
    return found.value.mean(axis=-1).reshape(-1, 2), layout.pack_gradient(total).reshape(len(theta), 2, -1)


def response_by_patient(
    layout: Layout, model: Model, responder: Responder, x: Array, skew: Array | None = None
) -> Array:
    """The probability of response for each column of x, under one model, whose errors may be skewed."""
    k = np.array(responder.outcomes)
    corr, sd = correlation(model.cov[np.ix_(k, k)])
    errors = (responder.latent_thresholds(layout, model.cuts)[0][:, None] - model.beta[k] @ x) / sd[:, None]
    errors = errors if skew is None else unskewed(errors, skew[k])
    return probability(responder.rule, -errors[None, :, None], corr[..., None]).value[0]


def skewed(errors: Array, skew: Array) -> Array:
    """Standard normal errors (..., outcomes, patients) made log-normal, with mean 0 and SD 1 still.

    `skew` is the SD on the log scale: 0 leaves an outcome normal, and a negative one skews it to the left.
    """
    s = np.where(skew, skew, 1)[:, None]
    return np.where(skew[:, None], np.sign(s) * np.expm1(s * errors - s * s / 2) / np.sqrt(np.expm1(s * s)), errors)


def unskewed(errors: Array, skew: Array) -> Array:
    """The inverse of `skewed`."""
    s = np.where(skew, skew, 1)[:, None]
    lifted = np.maximum(1 + np.sign(s) * errors * np.sqrt(np.expm1(s * s)), 1e-300)
    return np.where(skew[:, None], np.log(lifted) / s + s / 2, errors)


class Contrasts(NamedTuple):
    values: Array  # (trials, estimands)
    gradients: Array  # (trials, estimands, parameters)
    rates: Array  # (arms, trials, estimands): the two terms of a risk difference; one half for an effect


def contrasts(
    layout: Layout, theta: Array, estimands: tuple[Estimand, ...], covariates: Array, *, quick: bool = False
) -> Contrasts:
    shape = len(theta), len(estimands)
    values, gradients, rates = np.zeros(shape), np.zeros((*shape, layout.size)), np.full((2, *shape), 0.5)
    for i, estimand in enumerate(estimands):
        if isinstance(estimand, Responder):
            rates.T[i], by_theta = response(layout, theta, estimand, covariates, quick=quick)
            values[:, i], gradients[:, i] = rates[1, :, i] - rates[0, :, i], by_theta[:, 1] - by_theta[:, 0]
        else:
            unit = layout.zeros(theta[0])
            unit.beta[estimand, TREATED] = 1
            gradients[:, i] = layout.pack_gradient(unit)
            values[:, i] = theta @ gradients[0, i]
    return Contrasts(values, gradients, rates)
