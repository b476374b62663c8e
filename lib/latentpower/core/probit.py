"""The discrete half of the likelihood: a multivariate ordered probit on covariates and the continuous outcomes.

Its parameter vector psi holds each outcome's cut-points and slopes in turn, then the residual correlations.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from math import prod
from typing import NamedTuple

import numpy as np

from .model import is_positive_definite
from .normal import FAR, Array, Orthant


class Quadratic(NamedTuple):
    """A function's value, gradient and Hessian, for each trial."""

    value: Array
    gradient: Array
    hessian: Array


@dataclass(frozen=True)
class Probit:
    levels: tuple[int, ...]
    width: int  # the number of regressors; the cut-points take the place of an intercept

    @cached_property
    def blocks(self) -> list[slice]:
        ends = np.cumsum([0, *(level - 1 + self.width for level in self.levels)]).tolist()
        return [slice(start, stop) for start, stop in zip(ends, ends[1:], strict=False)]

    @cached_property
    def pairs(self) -> list[tuple[int, int]]:
        return list(combinations(range(len(self.levels)), 2))

    @cached_property
    def size(self) -> int:
        return sum(level - 1 + self.width for level in self.levels) + len(self.pairs)

    @cached_property
    def owner(self) -> Array:
        return np.repeat(np.arange(len(self.levels)), np.array(self.levels) - 1)

    @cached_property
    def places(self) -> tuple[Array, Array, Array]:
        """Where in psi the cut-points, the slopes (outcomes, width) and the correlations stand."""
        slopes = np.array([np.arange(block.stop - self.width, block.stop) for block in self.blocks])
        cuts = np.concatenate([np.arange(block.start, block.stop - self.width) for block in self.blocks])
        return cuts, slopes, np.arange(self.blocks[-1].stop, self.size)

    def pack(self, cuts: Array, slopes: Array, corr: Array) -> Array:
        psi = np.empty((*cuts.shape[:-1], self.size), cuts.dtype)
        at_cuts, at_slopes, at_corr = self.places
        psi[..., at_cuts], psi[..., at_slopes] = cuts, slopes
        for at, (i, j) in zip(at_corr, self.pairs, strict=True):
            psi[..., at] = corr[..., i, j]
        return psi

    def unpack(self, psi: Array, diagonal: float = 1.0) -> tuple[Array, Array, Array]:
        at_cuts, at_slopes, at_corr = self.places
        corr = np.zeros((*psi.shape[:-1], 1, 1), psi.dtype) + diagonal * np.eye(len(self.levels))
        for at, (i, j) in zip(at_corr, self.pairs, strict=True):
            corr[..., i, j] = corr[..., j, i] = psi[..., at]
        return psi[..., at_cuts], psi[..., at_slopes], corr

    def is_valid(self, psi: Array) -> Array:
        cuts, _, corr = self.unpack(psi)
        ordered = (np.diff(cuts)[..., np.diff(self.owner) == 0] > 0).all(axis=-1)
        return ordered & is_positive_definite(corr, 1e-3)

    def loglik(self, psi: Array, regressors: Array, codes: Array, present: Array) -> Quadratic:
        """For psi (trials, size), regressors (trials, width, patients) and codes (trials, outcomes, patients)."""
        corners = prod(min(level - 1, 2) for level in self.levels)
        width = max(64, 2**16 // (corners * len(psi)))  # keeps the working arrays in cache, whatever the size
        spans = (slice(start, start + width) for start in range(0, codes.shape[-1], width))
        parts = [self._loglik(psi, regressors[..., span], codes[..., span], present[..., span]) for span in spans]
        return Quadratic(*(np.sum(part, axis=0) for part in zip(*parts, strict=True)))

    def _loglik(self, psi: Array, regressors: Array, codes: Array, present: Array) -> Quadratic:
        """A patient's probability is a signed sum of orthants at the corners of a box. Leading axis k of the working
        arrays runs over the sides of outcome k: two for an ordinal, one for a binary."""
        (trials, count, patients), (cuts, slopes, corr) = codes.shape, self.unpack(psi)
        centre, far = slopes @ regressors, np.full((trials, 1), 2 * FAR)
        limits, signs, moves, weight = [], [], [], np.ones([1] * (count + 2))
        for k, level in enumerate(self.levels):
            code, shape = codes[:, k], (*[1] * k, -1, *[1] * (count - k - 1), trials, patients)
            side = np.stack([code, code - 1]) if level > 2 else np.zeros_like(code)[None]
            padded = np.hstack([-far, cuts[:, self.owner == k], far])
            limit = padded.take(side + 1 + (level + 1) * np.arange(trials)[:, None]) - centre[:, k]
            # Measure from the nearer tail, so that a small probability is not a difference of large ones.
            sign = np.copysign(1.0, -limit.sum(axis=0)) if level > 2 else 1.0 - 2 * code
            if level > 2:
                weight = weight * np.stack([sign, -sign]).reshape(shape)
            move = np.empty((len(side), trials, level - 1 + self.width, patients))  # d limit / d psi[block]
            move[:, :, : level - 1] = side[:, :, None] == np.arange(level - 1)[:, None]
            move[:, :, level - 1 :] = -regressors
            limits.append(limit.reshape(shape))
            signs.append(sign)
            moves.append(move)
        orthant = Orthant(limits, np.moveaxis(corr, 0, -1)[..., None], signs)
        chance = np.maximum((weight * orthant()).sum(axis=tuple(range(count))), 1e-70)
        weight = weight * (present / chance)

        def relative(dims: tuple[int, ...], *keep: int) -> Array:
            """A derivative of the probability, divided by it, apart for each side of the outcomes kept."""
            return (weight * orthant(*dims)).sum(axis=tuple(k for k in range(count) if k not in keep))

        def chain(by_side: Array, k: int) -> Array:
            return np.einsum("sbn,sbmn->bmn", by_side, moves[k])

        scores, upper = np.empty((trials, self.size, patients)), np.zeros((trials, self.size, self.size))
        places = list(zip(self.places[2], self.pairs, strict=True))
        for k, block in enumerate(self.blocks):
            scores[:, block] = chain(relative((k,), k), k)
            upper[:, block, block] = ((moves[k] * relative((k, k), k)[:, :, None]) @ moves[k].mT).sum(axis=0)
            for l in range(k + 1, count):
                for move, by_side in zip(moves[k], relative((k, l), k, l), strict=True):
                    upper[:, block, self.blocks[l]] += move @ chain(by_side, l).mT
            for at, pair in places:
                upper[:, block, at] = (moves[k] @ relative((k, *pair), k)[..., None]).sum(axis=0)[..., 0]
        for first, (at, pair) in enumerate(places):
            scores[:, at] = relative(pair)
            for to, other in places[first:]:
                upper[:, at, to] = relative((*pair, *other)).sum(axis=-1)
        hessian = np.triu(upper) + np.triu(upper, 1).mT - scores @ scores.mT
        return Quadratic((present * np.log(chance)).sum(axis=-1), scores.sum(axis=-1), hessian)

    def information(self, psi: Array, regressors: Array, weights: Array, scatter: Array) -> Array:
        """Expected information, summed over every cell of the outcomes' table and over weighted regressors (width,
        points). `scatter` is the regressors' covariance about the points, in directions that have no slope."""
        count, (cuts, slopes, corr), ncuts = len(self.levels), self.unpack(psi), len(self.owner)
        limits = []
        for k, centre in enumerate(slopes @ regressors):
            edges = np.append(cuts[self.owner == k], 2 * FAR)[:, None] - centre
            limits.append(edges.reshape(*[1] * k, -1, *[1] * (count - k - 1), len(centre)))
        orthant = Orthant(limits, corr)

        def cells(cumulative: Array, skip: int = -1) -> Array:
            for k in range(count):
                cumulative = cumulative if k == skip else np.diff(cumulative, axis=k, prepend=0)
            return cumulative

        chance = cells(orthant())
        # Derivatives of each cell's probability in the cut-points and correlations; a slope moves all of its cuts.
        local = np.zeros((ncuts + len(self.pairs), *chance.shape))
        for k in range(count):
            faces = np.moveaxis(cells(orthant(k), skip=k), k, 0)
            for level, at in enumerate(np.flatnonzero(self.owner == k)):
                across = np.moveaxis(local[at], k, 0)
                across[level], across[level + 1] = faces[level], -faces[level]
        for row, pair in enumerate(self.pairs, ncuts):
            local[row] = cells(orthant(*pair))
        local *= np.sqrt(weights * (chance > 1e-11) / np.maximum(chance, 1e-11))  # smaller cells are rounding error
        flat = np.ascontiguousarray(local.reshape(len(local), -1, len(weights)).transpose(2, 0, 1))
        inner = flat @ flat.mT
        at_cuts, at_slopes, at_corr = self.places
        member = self.owner == np.arange(count)[:, None]
        move = np.zeros((len(weights), self.size, len(local)))
        move[:, np.concatenate([at_cuts, at_corr]), np.arange(len(local))] = 1
        move[:, at_slopes, :ncuts] = -regressors.T[:, None, :, None] * member[:, None, :]
        total = np.tensordot(move @ inner, move, axes=([0, 2], [0, 2]))
        by_mean = member @ inner.sum(axis=0)[:ncuts, :ncuts] @ member.T
        total[np.ix_(at_slopes.ravel(), at_slopes.ravel())] += np.kron(by_mean, scatter)
        return total
