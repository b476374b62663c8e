"""A score as an unknown increasing function of a latent normal, whose mean and SD differ between two arms.

Its values are grouped by rank, and each group is an interval of the latent scale. That is a cumulative probit with a
location and a scale: an arm's standardised edges are `cuts * (1 + side * spread) + side * shift`.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..model.normal import FAR, Array, density, ndtr
from ..model.parameters import invert
from .newton import Quadratic, maximise

GROUPS_PER_SD = 4
OUTERMOST = 2.5  # normal scores beyond this share a group
_BORROWED = 0.25  # of a patient, given to each arm and spread over the groups, so that the fit is finite
_SIDES = np.array([[1.0], [-1.0]])


def _below(values: Array) -> Array:
    order = np.argsort(values)
    rises = np.diff(np.take_along_axis(values, order, -1), prepend=-np.inf) > 0
    counts = np.empty(values.shape)
    np.put_along_axis(counts, order, np.maximum.accumulate(rises * np.arange(order.shape[-1]), axis=-1), -1)
    return counts


def normal_scores(values: Array) -> Array:
    """The normal deviates of the mid-ranks along the last axis, with 0 for a missing value."""
    seen = ~np.isnan(values)
    return ndtri(0.5 + seen * (_below(values) - _below(-values)) / (2 * seen.sum(axis=-1, keepdims=True).clip(1)))


def _chances(edges: Array) -> Array:
    """Of the intervals between the edges. Each is measured from the nearer tail."""
    tails = np.copysign(ndtr(-abs(edges)), -edges)
    return np.maximum(np.diff(tails) + np.diff(~np.signbit(edges)), 1e-100)


def _scores(edges: Array, moves: Array) -> Array:
    """The gradient of the log of each interval's chance."""
    return np.diff(density(edges)[..., None] * moves, axis=-2) / _chances(edges)[..., None]


@dataclass(frozen=True)
class _CumulativeProbit:
    """The log-likelihood of (shift, spread, cuts). A N(0, 1) prior settles the spread of a score with two values."""

    counts: Array  # (trials, arms, groups); a trial with fewer groups ends in empty ones
    edge = 0.0

    def edges(self, points: Array) -> tuple[Array, Array]:
        """(trials, arms, groups + 1), and their derivatives, on a further axis."""
        cuts = np.pad(points[:, None, 2:], [(0, 0), (0, 0), (1, 1)], constant_values=(-FAR, FAR))
        scale = 1 + _SIDES * points[:, 1, None, None]
        moves = scale[..., None] * np.eye(points.shape[1], k=1)
        moves[..., 0] = _SIDES
        moves[..., 1] = _SIDES * cuts
        return np.where(abs(cuts) < FAR, cuts * scale + _SIDES * points[:, 0, None, None], cuts), moves

    def evaluate(self, points: Array, trials: Array, coarse: Array) -> Quadratic:
        counts = self.counts[trials]
        edges, moves = self.edges(points)
        chances = _chances(edges)
        by_edge = -density(edges) * np.diff(counts / chances, prepend=0, append=0)
        gradient = (by_edge[..., None, :] @ moves).sum(axis=(1, 2))
        scores = _scores(edges, moves)
        hessian = -(scores.mT * counts[..., None, :] @ scores + moves.mT * (edges * by_edge)[..., None, :] @ moves).sum(
            1
        )
        hessian[:, 1, 2:] += (_SIDES * by_edge).sum(axis=1)[:, 1:-1]
        hessian[:, 2:, 1] = hessian[:, 1, 2:]
        hessian -= (points == FAR)[..., None] * np.eye(points.shape[1])  # holds the cuts between empty groups
        hessian[:, 1, 1] -= 1
        gradient[:, 1] -= points[:, 1]
        return Quadratic((counts * np.log(chances)).sum(axis=(1, 2)) - points[:, 1] ** 2 / 2, gradient, hessian)

    def is_valid(self, points: Array) -> Array:
        return (abs(points[:, 1]) < 1) & (np.diff(points[:, 2:]) >= 0).all(axis=1)

    def clearance(self, points: Array) -> Array:
        return np.ones(len(points))


class RankFit(NamedTuple):
    """One score's fit, in each arm's own latent SDs from its own mean."""

    groups: Array  # (trials, patients)
    edges: Array  # (trials, arms, groups + 1)
    thresholds: Array  # (trials, arms, thresholds)
    cov: Array  # of those: (trials, arms, thresholds, arms, thresholds); NaN where the fit failed
    influence: Array  # what each patient adds to their errors: (trials, arms, thresholds, patients)

    def group_means(self) -> Array:
        """Of the latent value: (trials, arms, groups)."""
        return -np.diff(density(self.edges)) / _chances(self.edges)

    def noise(self) -> tuple[Array, Array]:
        """A group's mean, over the variance of such means, is the latent value plus noise that is uncorrelated with it.

        This is the noise's variance, and its loading on the latent value's standardised square.
        """
        linear, square = (-(self.group_means() * np.diff(density(self.edges) * self.edges**p)).sum(-1) for p in (0, 1))
        linear = linear.clip(1e-3)
        return 1 / linear - 1, square / linear / 2**0.5


def fit_ranks(y: Array, arm: Array, thresholds: Array, tolerance: float) -> RankFit:
    """Fit y (trials, patients), in which NaN is missing. No group spans a threshold, and equal values share one."""
    trials = np.arange(len(y))[:, None]
    seen = ~np.isnan(y)
    met = y[:, None] >= thresholds[:, None]
    bands = np.floor(GROUPS_PER_SD * (normal_scores(y) + OUTERMOST)).clip(-1, 2 * GROUPS_PER_SD * OUTERMOST)
    keys = (bands + 1 + met.sum(axis=1)).astype(int)
    occupied = np.zeros((len(y), keys.max() + 1), bool)
    occupied[seen.nonzero()[0], keys[seen]] = True
    groups = (occupied.cumsum(axis=1) - 1)[trials, keys].clip(0)
    counts = np.zeros((len(y), 2, groups.max() + 1))
    np.add.at(counts, (trials, arm, groups), seen * 1.0)
    shares = counts.sum(axis=1) / seen.sum(axis=1, keepdims=True).clip(1)

    model = _CumulativeProbit(counts + _BORROWED * shares[:, None])
    cuts = np.where(shares[:, 1:], ndtri(shares.cumsum(axis=1)[:, :-1]), FAR)
    found = maximise(model, np.pad(cuts, [(0, 0), (2, 0)]), tolerance)
    cov = invert(np.where(found.converged[:, None, None], -found.hessian, np.nan))
    edges, moves = model.edges(found.point)
    below = ((groups[:, None] + 1) * (seen[:, None] & ~met)).max(axis=-1)[:, None]  # the groups under each threshold
    slopes = np.take_along_axis(moves, below[..., None], 2)
    pulls = slopes @ cov[:, None]
    scores = _scores(edges, moves)[trials, arm, groups] * seen[..., None]
    between = np.einsum("taip,tbjp->taibj", pulls, slopes)
    return RankFit(groups, edges, np.take_along_axis(edges, below, 2), between, pulls @ scores.mT[:, None])
