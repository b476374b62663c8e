"""Stand-ins for latent values, made from ranks, and the corrections that a fit to them needs. See docs/method.md."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..fitting.likelihood import normal_information
from ..fitting.ranks import RankFit, fit_ranks, normal_scores
from ..model.normal import Array, correlation
from ..model.parameters import STEP, Layout, Model, probes
from ..model.response import Predicted
from .protocol import Trials

EVEN_WEIGHT = 50  # patients in the smaller arm, at which the sandwich variance and the model's count equally
_MOST_NOISE = 0.9  # of the fitted variance in any direction
_UNSEEN = 1e12  # a variance that takes an outcome out of the normal density


def _normal_influence(layout: Layout, theta: Array, pulls: Array, x: Array, y: Array) -> tuple[Array, Array]:
    """`pulls` times each patient's score in the continuous outcomes, and the model's covariance of their sum."""
    beta, _, cov = layout.unpack(theta)
    along = layout.unpack(pulls)
    bits = 2 ** np.arange(len(layout.levels)) * (np.array(layout.levels) == 0)
    patterns = bits @ ~np.isnan(y)
    influence = information = np.zeros(1)
    for pattern in np.unique(patterns):
        own = patterns[:, None] == pattern
        seen = cov + np.diag(_UNSEEN * (pattern & bits == 0))
        precision = np.linalg.inv(seen)[:, None]
        errors = precision @ np.nan_to_num(y - beta @ x)[:, None]
        scores = (errors * (along.beta @ x[:, None] + along.cov @ errors / 2)).sum(axis=2)
        influence = influence + own * (scores - (precision * along.cov).sum(axis=(2, 3))[..., None] / 2)
        information = information + normal_information(layout, seen, (own * x) @ x.mT)
    return influence, pulls @ information @ pulls.mT


@dataclass(frozen=True, eq=False)
class Ranked:
    """Two-arm trials with each continuous outcome's fit by rank."""

    recorded: Trials
    criteria: list[tuple[int, float]]  # the outcome and the value of each threshold on a score, in order
    fits: dict[int, RankFit]

    @classmethod
    def of(cls, layout: Layout, responders: Any, trials: Trials) -> "Ranked":
        """Fit each score by itself."""
        pairs = {pair for one in responders for pair in zip(one.outcomes, one.thresholds, strict=True)}
        criteria = sorted(pair for pair in pairs if not layout.levels[pair[0]])
        own = {k: np.array([value for outcome, value in criteria if outcome == k]) for k in layout.continuous}
        return cls(trials, criteria, {k: fit_ranks(trials.y[:, k], trials.arm, own[k]) for k in own})

    @cached_property
    def owner(self) -> Array:
        """The outcome of each threshold."""
        return np.array([outcome for outcome, _ in self.criteria], int)

    @cached_property
    def thresholds(self) -> Array:
        """On each arm's latent scale: (trials, arms, thresholds)."""
        return np.concatenate([fit.thresholds for fit in self.fits.values()], axis=-1)

    @cached_property
    def noise(self) -> Array:
        """`RankFit.noise` of every outcome: (2, trials, arms, outcomes)."""
        noise = np.zeros((2, len(self.recorded.y), 2, self.recorded.y.shape[1]))
        for k, fit in self.fits.items():
            noise[..., k] = fit.noise()
        return noise

    @cached_property
    def trials(self) -> Trials:
        """With the stand-ins in place of the scores, and the covariates' normal scores."""
        arm, covariates, y = self.recorded
        y = y.copy()
        for k, fit in self.fits.items():
            members = np.isfinite(y[:, k, None]) & (arm == np.arange(2)[:, None])
            shares = members / members.sum(axis=-1, keepdims=True).clip(1)
            means = fit.group_means()[np.arange(len(y))[:, None], arm, fit.groups]
            means -= (shares @ means[..., None])[:, arm, 0]
            variances = (shares @ means[..., None] ** 2)[..., 0]
            scales = np.sqrt((1 + self.noise[0, ..., k]) / np.where(variances > 1e-18, variances, np.inf))
            y[:, k] = np.where(members.any(axis=1), means * scales[:, arm], np.nan)
        covariates = normal_scores(covariates)
        return Trials(arm, covariates - covariates.mean(axis=-1, keepdims=True), y)

    @cached_property
    def weight(self) -> float:
        """Of the sandwich variance, which a small arm estimates badly."""
        smaller = np.bincount(self.recorded.arm).min()
        return float(smaller / (smaller + EVEN_WEIGHT))

    def without_noise(self, layout: Layout, theta: Array, rows: Array, arm: int) -> Callable[[Array], Array]:
        """What takes the noise out of `probes` near theta. Any that would leave it singular stays, rescaled."""
        variance, loading = self.noise[:, rows, arm, None, :, None]
        fitted = layout.unpack(theta[:, None]).cov
        unit = np.eye(fitted.shape[-1])

        def noise(cov: Array) -> Array:
            return cov * np.where(
                unit, variance / fitted.diagonal(0, -2, -1)[..., None], correlation(cov)[0] * loading * loading.mT
            )

        largest = np.linalg.eigvals(np.linalg.solve(fitted, noise(fitted))).real.max(axis=-1)
        share = _MOST_NOISE / largest.clip(_MOST_NOISE)[..., None, None]
        scale = (1 + (1 - share) * variance) ** -0.5

        def cleared(points: Array) -> Array:
            beta, cuts, cov = layout.unpack(points)
            beta[..., 1:] *= scale
            return layout.pack(Model(beta, cuts, (cov - share * noise(cov)) * scale * scale.mT))

        return cleared

    def predict(
        self, predict: Callable[..., Predicted], rows: Array, arm: int, layout: Layout, theta: Array, responders: Any
    ) -> Predicted:
        """Each trial has its own thresholds, so a score is read as an ordinal, of which they are the cut-points.

        The gradients are in theta, and then in the thresholds.
        """
        owner = self.owner
        cleared = self.without_noise(layout, theta, rows, arm)
        cut = np.bincount(owner, minlength=len(layout.levels))
        ordinal = replace(layout, levels=tuple((layout.levels + cut + cut.clip(max=1)).tolist()))
        order = np.argsort(np.append(layout.owner, owner), kind="stable")

        def as_ordinal(point: Array) -> Array:
            beta, cuts, cov = layout.unpack(cleared(point))
            corr, sd = correlation(cov)
            own = (point[..., layout.size :] - beta[..., owner, 0]) / sd[..., owner]
            return ordinal.pack(Model(beta / sd[..., None], np.concatenate([cuts, own], axis=-1)[..., order], corr))

        def code(k: int, value: float) -> float:
            return self.criteria.index((k, value)) + 1 - cut[:k].sum() if cut[k] else value

        nudged = as_ordinal(probes(np.hstack([theta, self.thresholds[rows, arm]])))
        found = predict(ordinal, nudged[:, 0].real, tuple(one.mapped(code) for one in responders))
        return found._replace(gradients=found.gradients @ nudged.imag.mT[:, None] / STEP)

    def influence(
        self, layout: Layout, theta: Array, pulls: Array, by_threshold: Array, rows: Array, arm: int
    ) -> tuple[Array, Array]:
        """Each patient's on an arm's rates, through the scores; and the covariance that the likelihood gave that part.

        `pulls` is the rates' gradient times the covariance of theta.
        """
        mine = self.trials.arm == arm
        y = np.where(mine, self.trials.y[rows], np.nan)
        own, assumed = _normal_influence(
            layout, theta, pulls, layout.regressors(self.trials.covariates[rows][..., mine], arm), y[..., mine]
        )
        y = y[:, self.owner]
        squares = y**2 / (1 + self.noise[0, rows, arm][:, self.owner, None])
        carried = (y + self.thresholds[rows, arm, :, None] * (squares - 1) / 2) / np.isfinite(y).sum(-1, keepdims=True)
        by_rank = np.concatenate([fit.influence[rows, arm] for fit in self.fits.values()], axis=1)
        influence = by_threshold @ (by_rank + np.nan_to_num(carried))
        influence[..., mine] += own
        return influence, assumed

    def added(self, by_threshold: Array, noise: Array) -> Array:
        """What ranks add to the covariance of rates that have this gradient (trials, arms, tests, thresholds).

        It is the cumulative probit's covariance of the thresholds, less that of a normal sample with this noise.
        """
        arms = by_threshold.shape[1]
        total = np.zeros(by_threshold.shape[:3] + by_threshold.shape[1:3])
        for k, fit in self.fits.items():
            cov = fit.cov[:, :arms, :, :arms].copy()
            for arm in range(arms):
                at = fit.thresholds[:, arm, None]
                patients = np.isfinite(self.recorded.y[:, k, self.recorded.arm == arm]).sum(axis=1).clip(1)
                cov[:, arm, :, arm] -= (1 + noise[:, arm, k, None, None] + at.mT * at / 2) / patients[:, None, None]
            slopes = by_threshold[..., self.owner == k]
            total += np.einsum("taei,taibj,tbfj->taebf", slopes, cov, slopes)
        return total
