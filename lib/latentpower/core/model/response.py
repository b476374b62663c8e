"""What a trial estimates: an outcome's effect, or a difference in the probability of response, with its gradient."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .normal import FAR, Array, correlation
from .parameters import TREATED, Layout, Model, block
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
        values = np.zeros((*cuts.shape[:-1], len(self.outcomes)))
        which = {}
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


def outcomes_of(estimand: Estimand) -> list[int]:
    return list(estimand.outcomes) if isinstance(estimand, Responder) else [estimand]


class Predicted(NamedTuple):
    """What a model says of each arm: a probability of response or, for an effect, the shift from control."""

    values: Array  # (trials, arms, estimands, patients), or with one patient where there are no covariates
    gradients: Array  # of their means: (trials, arms, estimands, parameters)


def _response(layout: Layout, theta: Array, responder: Responder, x: Array, quick: bool) -> tuple[Array, Array]:
    """Each patient's probability of response (rows, patients), and the gradient of their mean (rows, parameters)."""
    model = layout.unpack(theta)
    k = np.array(responder.outcomes)
    thresholds, which = responder.latent_thresholds(layout, model.cuts)
    corr, sd = correlation(model.cov[:, k[:, None], k])
    limits = (model.beta[:, k] @ x - thresholds[..., None]) / sd[..., None]
    found = probability(responder.rule, limits.swapaxes(0, 1)[None], corr.T, gradient=True, quick=quick)

    by_limit = found.by_limit.swapaxes(0, 1) / x.shape[-1]
    by_corr = found.by_corr.T
    by_log_sd = -(by_limit * limits).sum(axis=-1) - (by_corr * corr).sum(axis=-1)
    total = layout.zeros(theta)
    total.beta[:, k] = by_limit @ x.mT / sd[..., None]
    for i, cut in which.items():
        total.cuts[:, cut] = -by_limit[:, i].sum(axis=-1)
    total.cov[:, k[:, None], k] = (by_corr + by_log_sd[..., None] * np.eye(len(k))) / (2 * sd[..., None] * sd[:, None])
    return found.value, layout.pack_gradient(total)


def predict(
    layout: Layout,
    theta: Array,
    estimands: tuple[Estimand, ...],
    covariates: Array,
    arms: tuple[int, ...] = (0, 1),
    *,
    quick: bool = False,
) -> Predicted:
    """From theta (trials, parameters), for patients with these covariates ([trials,] columns, patients) in each arm."""
    if not covariates.shape[-2]:
        covariates = np.empty((0, 1))
    shape = len(theta), len(arms)
    x = np.stack([layout.regressors(covariates, arm) for arm in arms], axis=-3)
    x = np.broadcast_to(x, shape + x.shape[-2:]).reshape(-1, *x.shape[-2:])
    theta = np.repeat(theta, len(arms), axis=0)  # a row for each trial and arm, like x
    values = np.zeros((len(theta), len(estimands), x.shape[-1]))
    gradients = np.zeros((len(theta), len(estimands), layout.size))
    for i, estimand in enumerate(estimands):
        if isinstance(estimand, Responder):
            values[:, i], gradients[:, i] = _response(layout, theta, estimand, x, quick)
        else:
            unit = layout.zeros(theta)
            unit.beta[:, estimand, TREATED] = x[:, TREATED, 0]
            gradients[:, i] = layout.pack_gradient(unit)
            values[:, i] = (theta * gradients[:, i]).sum(axis=1, keepdims=True)
    return Predicted(values.reshape(shape + values.shape[1:]), gradients.reshape(shape + gradients.shape[1:]))


def response_by_patient(
    layout: Layout, model: Model, responder: Responder, x: Array, skew: Array | None = None, *, log2_points: int = 0
) -> Array:
    """The probability of response for each column of x, under a model or a stack of them. Errors may be skewed."""
    k = np.array(responder.outcomes)
    corr, sd = correlation(block(model.cov, k, k))
    errors = (responder.latent_thresholds(layout, model.cuts)[0][..., None] - model.beta[..., k, :] @ x) / sd[..., None]
    errors = errors if skew is None else unskewed(errors, skew[k])
    limits = -errors.reshape(-1, *errors.shape[-2:]).swapaxes(0, 1)
    found = probability(responder.rule, limits[None], corr.reshape(-1, len(k), len(k)).T, log2_points=log2_points)
    return found.value.reshape(*sd.shape[:-1], -1)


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
