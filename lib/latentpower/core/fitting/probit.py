"""The discrete half of the likelihood: a multivariate ordered probit on covariates and the continuous outcomes.

Its parameter vector psi holds each outcome's cut-points and slopes in turn, then the residual correlations.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations
from math import prod
from typing import NamedTuple

import numpy as np

from ..model.normal import COARSE, FAR, Array, Box, Numerics
from ..model.parameters import least_eigenvalue
from .newton import Quadratic

_CORNERS_AT_ONCE = 2**15  # keeps the working arrays in cache, whatever the number of trials and patients
_LEAST_CHANCE = 1e-70
_LEAST_COARSE_CHANCE = 1e-6  # a smaller one may be all numerical error


class Patients(NamedTuple):
    """The probit's data. Trials with fewer patients are padded to the length of the longest."""

    regressors: Array  # (trials, width, patients)
    codes: Array  # (trials, outcomes, patients)
    counts: Array  # (trials, patients): how many patients each column stands for; 0 for padding

    def of(self, trials: Array, span: slice = slice(None)) -> "Patients":
        """Some of the trials, and a span of their patients."""
        return Patients(self.regressors[trials, :, span], self.codes[trials, :, span], self.counts[trials, span])


class Parts(NamedTuple):
    """psi unpacked, or a gradient in it, or the places of its entries."""

    cuts: Array  # (..., cut-points of all the outcomes, in order)
    slopes: Array  # (..., outcomes, width)
    corr: Array  # (..., outcomes, outcomes); as places, one for each pair


@dataclass(frozen=True)
class Probit:
    levels: tuple[int, ...]
    width: int  # the number of regressors; the cut-points take the place of an intercept

    @cached_property
    def blocks(self) -> list[slice]:
        """Where in psi each outcome's cut-points and slopes stand."""
        blocks = []
        start = 0
        for level in self.levels:
            blocks.append(slice(start, start + level - 1 + self.width))
            start = blocks[-1].stop
        return blocks

    @cached_property
    def pairs(self) -> list[tuple[int, int]]:
        return list(combinations(range(len(self.levels)), 2))

    @cached_property
    def size(self) -> int:
        return self.blocks[-1].stop + len(self.pairs)

    @cached_property
    def owner(self) -> Array:
        """The outcome that each cut-point belongs to."""
        return np.repeat(np.arange(len(self.levels)), np.array(self.levels) - 1)

    @cached_property
    def membership(self) -> Array:
        """(cut-points, outcomes): a product with it sums over each outcome's cut-points."""
        return np.eye(len(self.levels))[self.owner]

    @cached_property
    def places(self) -> Parts:
        return Parts(
            cuts=np.concatenate([np.arange(block.start, block.stop - self.width) for block in self.blocks]),
            slopes=np.array([np.arange(block.stop - self.width, block.stop) for block in self.blocks]),
            corr=np.arange(self.blocks[-1].stop, self.size),
        )

    def pack(self, cuts: Array, slopes: Array, corr: Array) -> Array:
        psi = np.empty((*cuts.shape[:-1], self.size), cuts.dtype)
        psi[..., self.places.cuts] = cuts
        psi[..., self.places.slopes] = slopes
        for at, (i, j) in zip(self.places.corr, self.pairs, strict=True):
            psi[..., at] = corr[..., i, j]
        return psi

    def unpack(self, psi: Array, diagonal: float = 1.0) -> Parts:
        count = len(self.levels)
        corr = np.full((*psi.shape[:-1], count, count), diagonal, psi.dtype)
        for at, (i, j) in zip(self.places.corr, self.pairs, strict=True):
            corr[..., i, j] = psi[..., at]
            corr[..., j, i] = psi[..., at]
        return Parts(psi[..., self.places.cuts], psi[..., self.places.slopes], corr)

    def loglik(self, psi: Array, patients: Patients, numerics: Numerics | None = None) -> Quadratic:
        """For psi (trials, size). A trial with a patient too unlikely for `COARSE` numerics gets the full ones."""
        count, length = patients.counts.shape
        corners = prod(min(level - 1, 2) for level in self.levels)
        patients_at_once = max(1, _CORNERS_AT_ONCE * (2 if numerics is COARSE else 1) // corners)
        trials_at_once = max(1, patients_at_once // length)
        # Like with like, since the trial nearest to singular sets the number of nodes for its companions.
        order = np.argsort(least_eigenvalue(self.unpack(psi).corr), kind="stable")

        total = Quadratic(np.zeros(count), np.zeros((count, self.size)), np.zeros((count, self.size, self.size)))
        for first_trial in range(0, count, trials_at_once):
            trials = order[first_trial : first_trial + trials_at_once]
            for first_patient in range(0, length, patients_at_once):
                some = patients.of(trials, slice(first_patient, first_patient + patients_at_once))
                part = _Boxes(self, psi[trials], some, numerics).loglik()
                total.value[trials] += part.value
                total.gradient[trials] += part.gradient
                total.hessian[trials] += part.hessian
        if numerics is COARSE and (doubtful := np.flatnonzero(np.isnan(total.value))).size:
            for whole, again in zip(total, self.loglik(psi[doubtful], patients.of(doubtful)), strict=True):
                whole[doubtful] = again
        return total


@cache
def probit_of(levels: tuple[int, ...], width: int) -> Probit:
    """One instance of each shape, so that its places are worked out once."""
    return Probit(levels, width)


class _Sides(NamedTuple):
    """The interval in which one outcome's latent error lies: two sides for an ordinal, one for a binary."""

    limits: Array  # (sides, trials, patients)
    sign: Array  # (trials, patients): 1 to measure from the lower tail, -1 from the upper
    weights: Array  # as limits: whether the tail beyond each side is added or subtracted
    moves: Array  # (sides, trials, parameters of the outcome, patients): d limits / d psi


def _sides(cuts: Array, centre: Array, codes: Array, regressors: Array) -> _Sides:
    """For one outcome, from its cut-points (trials, cuts) and its latent means and codes (trials, patients)."""
    trials, cut_count = cuts.shape
    if cut_count == 1:
        which = np.zeros_like(codes)[None]
        limits = (cuts - centre)[None]
        sign = (1 - 2 * codes).astype(cuts.dtype)
        weights = np.ones((1, 1, 1), cuts.dtype)
    else:
        which = np.stack([codes, codes - 1])  # the cut-point above, and the one below
        far = np.full((trials, 1), 2 * FAR, cuts.dtype)
        edges = np.concatenate([-far, cuts, far], axis=1)
        row_starts = edges.shape[1] * np.arange(trials)[:, None]
        limits = edges.take(row_starts + which + 1) - centre
        # Measure from the nearer tail, so that a small probability is not a difference of large ones.
        sign = np.copysign(1.0, -limits.sum(axis=0))
        weights = np.stack([sign, -sign])
    moves = np.empty((len(which), trials, cut_count + regressors.shape[1], codes.shape[1]), cuts.dtype)
    moves[:, :, :cut_count] = which[:, :, None] == np.arange(cut_count)[:, None]
    moves[:, :, cut_count:] = -regressors
    return _Sides(limits, sign, weights, moves)


class _Boxes:
    """The log-likelihood of patients whose latent errors lie in boxes.

    The working arrays have one leading axis for the sides of each outcome, then trials, then patients.
    """

    def __init__(self, probit: Probit, psi: Array, patients: Patients, numerics: Numerics | None) -> None:
        dtype = numerics.dtype if numerics else float
        cuts, slopes, corr = probit.unpack(psi.astype(dtype))
        centres = slopes @ patients.regressors.astype(dtype)
        self.counts = patients.counts.astype(dtype)
        self.probit = probit
        self.outcomes = tuple(range(len(probit.levels)))
        self.sides = [
            _sides(cuts[:, probit.owner == k], centres[:, k], patients.codes[:, k], patients.regressors)
            for k in self.outcomes
        ]
        limits = [self._on_axis(side.limits, k) for k, side in enumerate(self.sides)]
        signs = [side.sign for side in self.sides]
        weights = prod(self._on_axis(side.weights, k) for k, side in enumerate(self.sides))
        self.box = Box(limits, corr.T[..., None], signs, np.asarray(weights), numerics)
        chance = np.where(self.counts, self.box().sum(axis=self.outcomes), 1)
        least = _LEAST_COARSE_CHANCE if numerics is COARSE else -np.inf
        self.chance = np.where(chance < least, np.nan, np.maximum(chance, _LEAST_CHANCE))
        self.box.weights = self.box.weights * (self.counts / self.chance)  # in every derivative from here on

    def _on_axis(self, by_side: Array, k: int) -> Array:
        return by_side.reshape((1,) * k + (-1,) + (1,) * (len(self.outcomes) - k - 1) + by_side.shape[1:])

    def _relative(self, dims: tuple[int, ...], apart: tuple[int, ...] = ()) -> Array:
        """A derivative of the probability, times count / probability. The sides of the outcomes `apart` stay apart."""
        summed = tuple(k for k in self.outcomes if k not in apart)
        return self.box(*dims).sum(axis=summed)

    def _chain(self, by_side: Array, k: int) -> Array:
        """From derivatives in an outcome's limits to those in its parameters: (trials, parameters, patients)."""
        return np.einsum("stn,stpn->tpn", by_side, self.sides[k].moves)

    def _scores(self) -> Array:
        """(trials, size, patients)"""
        trials, patients = self.chance.shape
        scores = np.empty((trials, self.probit.size, patients), self.chance.dtype)
        for k, block in enumerate(self.probit.blocks):
            scores[:, block] = self._chain(self._relative((k,), apart=(k,)), k)
        for at, pair in zip(self.probit.places.corr, self.probit.pairs, strict=True):
            scores[:, at] = self._relative(pair)
        return scores

    def _second_derivatives(self) -> Array:
        """Of each patient's probability, divided by it, and summed over patients."""
        blocks = self.probit.blocks
        correlations = list(zip(self.probit.places.corr, self.probit.pairs, strict=True))
        upper = np.zeros((len(self.chance), self.probit.size, self.probit.size))
        for k, block in enumerate(blocks):
            moves = self.sides[k].moves
            with_itself = self._relative((k, k), apart=(k,))
            upper[:, block, block] = ((moves * with_itself[:, :, None]) @ moves.mT).sum(axis=0)
            for l in self.outcomes[k + 1 :]:
                with_outcome = self._relative((k, l), apart=(k, l))
                for move, by_side in zip(moves, with_outcome, strict=True):
                    upper[:, block, blocks[l]] += move @ self._chain(by_side, l).mT
            for at, pair in correlations:
                with_correlation = self._relative((k, *pair), apart=(k,))
                upper[:, block, at] = (moves @ with_correlation[..., None]).sum(axis=0)[..., 0]
        for first, (at, pair) in enumerate(correlations):
            for to, other in correlations[first:]:
                upper[:, at, to] = self._relative((*pair, *other)).sum(axis=-1)
        return np.where(np.tri(self.probit.size, dtype=bool), upper.mT, upper)

    def loglik(self) -> Quadratic:
        scores = self._scores()
        hessian = self._second_derivatives() - (scores / np.maximum(self.counts, 1)[:, None]) @ scores.mT
        value = (self.counts * np.log(self.chance)).sum(axis=-1, dtype=float)
        return Quadratic(value, scores.sum(axis=-1), hessian)
