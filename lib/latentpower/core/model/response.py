"""What a trial estimates: an outcome's effect, or a difference in the probability of response, with its gradient."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .interpolation import Points, along_covariate
from .normal import FAR, Array, correlation
from .parameters import TREATED, Layout, Model, block
from .rules import Event, Probability, Rule, is_short, probability


@dataclass(frozen=True)
class ByBaseline:
    """A value for each patient, looked up by a score of the covariates that tells their baselines apart."""

    weights: tuple[float, ...]
    scores: tuple[float, ...]  # in order: every one that a patient can have, unless it is `straightened`
    values: tuple[float, ...]

    @classmethod
    def of(cls, weights: Array, covariates: Array, values: Array) -> "ByBaseline":
        """From the covariates (columns, patients) and the values of all the patients."""
        scores, first = np.unique(weights @ covariates, return_index=True)
        return cls(*(tuple(part.tolist()) for part in (weights, scores, values[first])))

    def __call__(self, x: Array) -> Array:
        """For x (..., terms, patients), which ends with the covariates."""
        covariates = x[..., x.shape[-2] - len(self.weights) :, :]
        return np.interp(self.weights @ covariates, self.scores, self.values).round(11)

    def straightened(self) -> "ByBaseline":
        """Without the scores at which the values go straight on, which makes it quicker."""
        scores, values = np.array([self.scores, self.values])
        bends = abs(np.diff(np.diff(values) / np.diff(scores), prepend=np.inf, append=-np.inf)) > 1e-10
        return replace(self, scores=tuple(scores[bends].tolist()), values=tuple(values[bends].tolist()))


@dataclass(frozen=True)
class Responder:
    """A patient responds when the rule holds for the criteria `outcome >= threshold`. An outcome may have several."""

    outcomes: tuple[int, ...]
    thresholds: tuple[Any, ...]  # a value of a continuous outcome, or a category's code; or `ByBaseline`
    rule: Rule

    @classmethod
    def on(cls, outcome: int, threshold: float | ByBaseline) -> "Responder":
        """With one criterion."""
        return cls((outcome,), (threshold,), Rule.at_least(1, 1))

    def mapped(self, new: Callable[[int, Any], Any]) -> "Responder":
        """With other thresholds, each from its outcome and its own value."""
        thresholds = [
            replace(t, values=tuple(new(k, value) for value in t.values)) if isinstance(t, ByBaseline) else new(k, t)
            for k, t in zip(self.outcomes, self.thresholds, strict=True)
        ]
        return replace(self, thresholds=tuple(thresholds))

    @cached_property
    def moving(self) -> set[int]:
        """The outcomes with a threshold that depends on the patient's baseline."""
        return {k for k, t in zip(self.outcomes, self.thresholds, strict=True) if isinstance(t, ByBaseline)}

    def at(self, x: Array) -> "Responder":
        """With the thresholds of the patients who have these covariates."""
        return replace(self, thresholds=tuple(t(x) if isinstance(t, ByBaseline) else t for t in self.thresholds))

    def among(self, chosen: Any) -> "Responder":
        """After `at`: with the thresholds of only some of those patients."""
        return replace(self, thresholds=tuple(t[..., chosen] if np.ndim(t) else t for t in self.thresholds))

    def met(self, y: Array) -> Array:
        """Who met each criterion (criteria, ..., patients), for y (..., outcomes, patients)."""
        return np.array([y[..., k, :] >= value for k, value in zip(self.outcomes, self.thresholds, strict=True)])

    def observed(self, y: Array) -> Array:
        """Who responded."""
        return self.rule.holds(self.met(y)[None])

    @cached_property
    def _events(self) -> list[Event]:
        """Each criterion as a level of its outcome, strictest first."""
        order = [(k, 0 if k in self.moving else -self.thresholds[i], i) for i, k in enumerate(self.outcomes)]
        variables = outcomes_of(self)
        return [Event(variables.index(own[0]), sum(one < own for one in order if one[0] == own[0])) for own in order]

    @cached_property
    def _latent_rule(self) -> Rule:
        return self.rule.substituted(lambda event: self._events[event.variable])

    @property
    def is_short(self) -> bool:
        """Whether even its quick probability is exact, and smooth in the covariates."""
        return not self.moving and is_short(self._latent_rule)

    def latent_thresholds(self, layout: Layout, cuts: Array, x: Array) -> Array:
        """On the latent scale, for cuts (batch, cut-points) and each column of x: (levels, size, batch, patients)."""
        size, levels = 1 + np.max(self._events, axis=0)
        found = np.full((levels, size, len(cuts), x.shape[-1] if self.moving else 1), -2 * FAR)
        for k, (variable, level), value in zip(self.outcomes, self._events, self.at(x).thresholds, strict=True):
            if layout.levels[k]:
                far = np.full((len(cuts), 1), 2 * FAR)  # no category lies on the other side
                edges = np.hstack([-far, cuts[:, layout.owner == k], far])
                value = edges[np.arange(len(cuts))[:, None], np.clip(value, 0, layout.levels[k]).astype(int)]
            found[level, variable] = value
        return found

    def by_cuts(self, layout: Layout, by_threshold: Array, x: Array) -> Array:
        """A gradient in the latent thresholds, as one in the cut-points."""
        found = np.zeros((by_threshold.shape[2], len(layout.owner)))
        for k, (variable, level), code in zip(self.outcomes, self._events, self.at(x).thresholds, strict=True):
            for below, cut in enumerate(np.flatnonzero(layout.owner == k), 1):
                found[:, cut] += (by_threshold[level, variable] * (code == below)).sum(axis=-1)
        return found

    def points(self, x: Array, slopes: Array, *, quick: bool = False) -> Points:
        """At which its probability is worked out; see `along_covariate`."""
        return along_covariate(x, slopes, quick=quick) if self.is_short and len(self.outcomes) > 1 else Points(x)

    def probability(self, limits: Array, corr: Array, **options: Any) -> Probability:
        """Of response; see `rules.probability`. Thresholds that move may change places."""
        ordered = all(self.outcomes.count(k) == 1 for k in self.moving)
        return probability(self._latent_rule, limits, corr.T, ordered=ordered, **options)


Estimand = int | Responder  # an outcome's latent effect, or a risk difference


def outcomes_of(estimand: Estimand) -> list[int]:
    """Those that it depends on, each once."""
    return sorted(set(estimand.outcomes)) if isinstance(estimand, Responder) else [estimand]


class Predicted(NamedTuple):
    """What a model says of each arm: a probability of response or, for an effect, the shift from control."""

    values: Array  # (trials, arms, estimands, patients), or with one patient where there are no covariates
    gradients: Array  # of their means: (trials, arms, estimands, parameters)


def _response(layout: Layout, theta: Array, responder: Responder, x: Array, quick: bool) -> tuple[Array, Array]:
    """Each patient's probability of response (rows, patients), and the gradient of their mean (rows, parameters)."""
    model = layout.unpack(theta)
    k = np.array(outcomes_of(responder))
    corr, sd = correlation(block(model.cov, k, k))
    points = responder.points(x, model.beta[:, k] / sd[..., None], quick=quick)
    x = points.x
    means = (model.beta[:, k] @ x).swapaxes(0, 1)
    limits = (means - responder.latent_thresholds(layout, model.cuts, x)) / sd.T[..., None]
    found = responder.probability(limits, corr, gradient=True, quick=quick)

    shares = points.shares
    by_limit = found.by_limit * shares
    by_corr = (found.by_corr * shares).sum(axis=-1).T
    by_log_sd = -(by_limit * limits).sum(axis=(0, -1)).T - (by_corr * corr).sum(axis=-1)
    total = layout.zeros(theta)
    total.beta[:, k] = by_limit.sum(axis=0).swapaxes(0, 1) @ x.mT / sd[..., None]
    total.cuts[:] = responder.by_cuts(layout, -by_limit, x)
    total.cov[:, k[:, None], k] = (by_corr + by_log_sd[..., None] * np.eye(len(k))) / (2 * sd[..., None] * sd[:, None])
    return points.by_patient(found.value), layout.pack_gradient(total)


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
    k = np.array(outcomes_of(responder))
    beta, cuts, cov = model if model.cov.ndim > 2 else (part[None] for part in model)
    corr, sd = correlation(block(cov, k, k))
    points = responder.points(x[None], beta[:, k] / sd[..., None]) if skew is None else Points(x[None])
    (x,) = points.x
    errors = (responder.latent_thresholds(layout, cuts, x).swapaxes(1, 2) - beta[:, k] @ x) / sd[..., None]
    errors = errors if skew is None else unskewed(errors, skew[k])
    found = responder.probability(-errors.swapaxes(1, 2), corr, log2_points=log2_points)
    return points.by_patient(found.value).reshape(*model.cov.shape[:-2], -1)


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
