"""A score as an unknown increasing function of a latent normal, whose mean and SD differ between two arms.

Its values are grouped by rank, and each group is an interval of the latent scale. That is a cumulative probit with a
location and a scale: an arm's standardised edges are `cuts * (1 + side * spread) + side * shift`.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..model.normal import FAR, Array, density, ndtr
from .newton import Quadratic, maximise

GROUPS_PER_SD = 4
OUTERMOST = 3  # normal scores beyond this share a group
BORROWED = 0.25  # of a patient, given to each arm and spread over the groups, so that the fit is finite
_TOLERANCE = 1e-3  # on the gain of the last step, which is still taken
_BOTH_ENDS = (0, 0), (0, 0), (1, 1)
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


def _edges(points: Array) -> tuple[Array, Array, Array]:
    """(trials, arms, groups + 1); their derivatives in shift and spread, on a first axis; and that in their own cut."""
    cuts = np.pad(points[:, None, 2:], _BOTH_ENDS, constant_values=(-FAR, FAR))
    moves = _SIDES * np.array([np.ones(cuts.shape), cuts])
    shift, spread = points.T[:2, :, None, None]
    return cuts + (abs(cuts) < FAR) * (shift * moves[0] + spread * moves[1]), moves, 1 + _SIDES * spread


@dataclass(frozen=True)
class _CumulativeProbit:
    """The log-likelihood of (shift, spread, cuts). A N(0, 1) prior settles the spread of a score with two values."""

    counts: Array  # (trials, arms, groups); a trial with fewer groups ends in empty ones
    edge = 0.0
    coarse = False

    def evaluate(self, points: Array, trials: Array) -> Quadratic:
        counts = self.counts[trials]
        edges, moves, scale = _edges(points)
        chances = _chances(edges)
        heights = density(edges)
        by_edge = -heights * np.diff(counts / chances, prepend=0, append=0)

        # In an arm's edges the Hessian is tridiagonal. `bent` is its product with their moves.
        weights = np.pad(counts / chances**2, _BOTH_ENDS)
        diagonal = -edges * by_edge - heights**2 * (weights[..., :-1] + weights[..., 1:])
        beside = heights[..., :-1] * heights[..., 1:] * weights[..., 1:-1]
        bent = diagonal * moves
        bent[..., 1:] += beside * moves[..., :-1]
        bent[..., :-1] += beside * moves[..., 1:]
        across = scale * bent + [[[[0]]], [[[1]]]] * _SIDES * by_edge

        cuts = np.arange(2, points.shape[1])
        hessian = np.zeros((*points.shape, points.shape[1]))
        hessian[:, :2, :2] = np.einsum("itae,jtae->tij", moves, bent) - np.diag([0, 1])
        hessian[:, :2, 2:] = across.sum(axis=2)[..., 1:-1].swapaxes(0, 1)
        hessian[:, cuts, cuts] = (scale**2 * diagonal).sum(axis=1)[:, 1:-1] - (
            points[:, 2:] == FAR
        )  # holds the padding
        hessian[:, cuts[:-1], cuts[1:]] = (scale**2 * beside).sum(axis=1)[:, 1:-1]
        hessian[:, 2:] += np.triu(hessian, 1).mT[:, 2:]
        by_arms = (moves * by_edge).sum(axis=(2, 3)).T - points[:, :2] * [0, 1]
        gradient = np.hstack([by_arms, (scale * by_edge).sum(axis=1)[:, 1:-1]])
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
    means: Array  # (trials, arms): of the latent values, on the controls' scale
    sds: Array

    def group_means(self) -> Array:
        """Of the latent value: (trials, arms, groups)."""
        return -np.diff(density(self.edges)) / _chances(self.edges)

    def noise(self) -> tuple[Array, Array]:
        """A group's mean, over the variance of such means, is the latent value plus noise that is uncorrelated with it.

        This is the noise's variance, and its loading on the latent value's standardised square.
        """
        means = self.group_means()
        linear, square = (-(means * np.diff(density(self.edges) * self.edges**p)).sum(-1) for p in (0, 1))
        linear = linear.clip(1e-3)
        return 1 / linear - 1, square / linear / 2**0.5


def fit_ranks(y: Array, arm: Array, thresholds: Array) -> RankFit:
    """Fit y (trials, patients), in which NaN is missing. No group spans a threshold, and equal values share one."""
    trials = np.arange(len(y))[:, None]
    seen = ~np.isnan(y)
    met = y[:, None] >= thresholds[:, None]
    bands = np.floor(GROUPS_PER_SD * (normal_scores(y) + OUTERMOST)).clip(-1, 2 * GROUPS_PER_SD * OUTERMOST)
    keys = (bands + 1 + met.sum(axis=1)).astype(int)
    occupied = np.zeros((len(y), keys.max() + 1), bool)
    occupied[seen.nonzero()[0], keys[seen]] = True
    groups = (occupied.cumsum(axis=1) - 1)[trials, keys].clip(0)
    shape = len(y), 2, groups.max() + 1
    counts = np.bincount(np.ravel_multi_index((trials, arm, groups), shape)[seen], minlength=np.prod(shape)).reshape(
        shape
    )
    shares = counts.sum(axis=1) / seen.sum(axis=1, keepdims=True).clip(1)

    cuts = np.where(shares[:, 1:], ndtri(shares.cumsum(axis=1)[:, :-1]), FAR)
    start = np.pad(cuts, [(0, 0), (2, 0)])
    found = maximise(_CumulativeProbit(counts + BORROWED * shares[:, None]), start, _TOLERANCE)
    edges, moves, scale = _edges(found.point)
    below = ((groups[:, None] + 1) * (seen[:, None] & ~met)).max(axis=-1)  # the groups under each threshold
    at = trials[..., None], np.arange(2)[:, None], below[:, None]
    own_cut = scale[..., None] * (below[:, None, :, None] == np.arange(1, cuts.shape[1] + 1))
    slopes = np.concatenate([moves[0][at][..., None], moves[1][at][..., None], own_cut], axis=-1)
    information = np.where(found.converged[:, None, None], -found.hessian, np.nan)
    pulls = np.linalg.solve(information, slopes.reshape(len(y), -1, start.shape[1]).mT).mT

    # A patient's influence is the slope of their log-likelihood along each pull.
    along = (
        np.einsum("tmi,itae->tmae", pulls[..., :2], moves)
        + scale[:, None] * np.pad(pulls[..., 2:], _BOTH_ENDS)[:, :, None]
    )
    by_group = np.diff(density(edges)[:, None] * along) / _chances(edges)[:, None]
    influence = (by_group[trials, :, arm, groups] * seen[..., None]).mT.reshape(*slopes.shape[:3], len(arm))
    cov = np.einsum("taip,tbjp->taibj", pulls.reshape(slopes.shape), slopes)
    sds = scale[:, :1, 0] / scale[..., 0]
    return RankFit(groups, edges, edges[at], cov, influence, found.point[:, :1] * (1 - _SIDES.T * sds), sds)
