"""Multivariate normal orthant probabilities and their derivatives, without random numbers.

Plackett (1954) showed that the derivative of an orthant probability in one correlation is a bivariate density times
an orthant probability two dimensions smaller. Integrating that from zero correlation gives a recursion which is
smooth, repeatable, and vectorised over any number of problems; scipy's `multivariate_normal.cdf` is none of these.

`limits` holds one array per dimension, and `corr` has shape (d, d, ...). All of them broadcast together.
"""

from collections.abc import Sequence
from functools import cache
from math import ceil
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

Array = NDArray[Any]

FAR = 30.0  # stands in for an infinite limit, so that limit * density is 0 and not NaN


def density(z: Array) -> Array:
    """The standard normal density, floored because subnormal numbers are very slow."""
    return np.exp(np.maximum(-0.5 * z * z - 0.9189385332046727, -200.0))


def correlation(cov: Array) -> tuple[Array, Array]:
    """Split covariance matrices (..., d, d) into correlations and standard deviations."""
    sd = np.sqrt(np.diagonal(cov, axis1=-2, axis2=-1))
    return cov / (sd[..., :, None] * sd[..., None, :]), sd


@cache
def _legendre(count: int) -> tuple[Array, Array]:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def _without(items: Sequence[Any], j: int) -> list[Any]:
    return [*items[:j], *items[j + 1 :]]


def _given(limits: Sequence[Array], corr: Array, j: int) -> tuple[list[Array], Array, Array]:
    """Limits, correlations and SDs of the other variables when variable j sits at its limit."""
    rest = _without(range(len(corr)), j)
    rows = corr.take(rest, axis=0)
    slope = rows[:, j]
    sd = np.sqrt(np.maximum(1 - slope * slope, 1e-14))
    partial = (rows.take(rest, axis=1) - slope[:, None] * slope) / (sd[:, None] * sd)
    return [(limits[k] - slope[i] * limits[j]) / sd[i] for i, k in enumerate(rest)], partial, sd


def _multiple_correlation(corr: Array) -> Array:
    """Of the first variable with all the others."""
    if len(corr) == 2:
        return np.minimum(np.maximum(abs(corr[0, 1]), 1e-6), 1 - 1e-12)
    while len(corr) > 1:
        corr = corr[:-1, :-1] - corr[:-1, -1:] * corr[-1:, :-1] / np.maximum(corr[-1, -1], 1e-14)
    return np.sqrt(np.clip(1 - corr[0, 0], 1e-12, 1 - 1e-12))


def _bivariate_term(first: Array, second: Array, rho: Array, step: Array) -> Array:
    """The density of `first` given `second`, summed over the nodes. Most of the time goes here, so it is in place."""
    variance = np.maximum(1 - rho * rho, 1e-14)
    z = first - rho * second
    z *= z
    z *= -0.5 / variance
    np.exp(np.maximum(z, -200.0, out=z), out=z)
    return np.einsum("n...,n...->...", z, step / np.sqrt(2 * np.pi * variance))


def _orthant(limits: Sequence[Array], corr: Array, signs: Sequence[Any], fineness: float) -> Array:
    if not limits:
        return np.ones(())
    total = ndtr(signs[0] * limits[0])
    if len(limits) == 1:
        return total
    total = total * _orthant(limits[1:], corr[1:, 1:], signs[1:], fineness)
    # The first variable's correlations grow from 0 along Fisher's z of its multiple correlation: that spaces the
    # nodes out where the matrix nears singularity, so a few of them do at any correlation.
    reach = _multiple_correlation(corr)
    length = np.arctanh(reach)
    nodes, weights = (v.reshape(-1, *[1] * reach.ndim) for v in _legendre(ceil(fineness * (1 + length.max()))))
    along = np.tanh(length * nodes)
    step = weights * length * (1 - along * along) / reach
    if len(limits) == 2:
        term = _bivariate_term(limits[0], limits[1], along / reach * corr[0, 1], step * corr[0, 1])
        return total + signs[0] * signs[1] * density(limits[1]) * term
    path = np.repeat(corr[:, :, None], len(nodes), axis=2)
    path[0, 1:] *= along / reach
    path[1:, 0] = path[0, 1:]
    for j in range(1, len(limits)):
        if corr[0, j].any():
            inner, partial, sd = _given(limits, path, j)
            rest = _orthant(*_given(inner, partial, 0)[:2], _without(signs, j)[1:], fineness)
            term = (density(inner[0]) * (step * corr[0, j] / sd[0]) * rest).sum(axis=0)
            total = total + signs[0] * signs[j] * density(limits[j]) * term
    return total


class _Conditioned(NamedTuple):
    """Some variables held at their limits: their signed density there, and the problem that is left."""

    density: Array
    limits: list[Array]
    corr: Array
    signs: list[Any]
    sd: list[Any]


class Orthant:
    """F = P(sign_k Z_k <= sign_k limit_k for every k), for standard normal Z, and its derivatives in the limits.

    `F()` is the probability, `F(0)` its derivative in limit 0, `F(0, 0, 1)` a third derivative. `F(i, j)` is also the
    derivative in the correlation of i and j.
    """

    def __init__(self, limits: Sequence[Array] | Array, corr: Array, signs: Sequence[Any] | None = None) -> None:
        self.limits = [np.minimum(np.maximum(limit, -FAR), FAR) for limit in limits]
        padding = max(0, max(limit.ndim for limit in self.limits) + 2 - corr.ndim)
        self.corr = np.asarray(corr, float).reshape(*corr.shape[:2], *[1] * padding, *corr.shape[2:])
        signs = [1] * len(corr) if signs is None else list(signs)
        self.fineness = 5.0 if len(corr) <= 4 else 3.0 if len(corr) <= 7 else 2.0  # nodes per unit of Fisher z
        self._known: dict[tuple[int, ...], Array] = {}
        self._conditioned: dict[tuple[int, ...], _Conditioned] = {
            (): _Conditioned(np.ones(()), self.limits, self.corr, signs, [1.0] * len(corr))
        }
        self._inverses: dict[tuple[int, ...], Array] = {}

    def __call__(self, *dims: int) -> Array:
        key = tuple(sorted(dims))
        if key not in self._known:
            self._known[key] = self._distinct(key) if len(set(key)) == len(key) else self._repeated(key)
        return self._known[key]

    def _held(self, dims: tuple[int, ...]) -> _Conditioned:
        if dims not in self._conditioned:
            (factor, limits, corr, signs, scale), j = self._held(dims[1:]), dims[0]
            factor = factor * density(limits[j]) * (signs[j] / scale[j])
            limits, corr, sd = _given(limits, corr, j) if len(limits) > 1 else ([], corr, np.empty(0))
            scale = [old * new for old, new in zip(_without(scale, j), sd, strict=True)]
            self._conditioned[dims] = _Conditioned(factor, limits, corr, _without(signs, j), scale)
        return self._conditioned[dims]

    def _distinct(self, dims: tuple[int, ...]) -> Array:
        held = self._held(dims)
        return held.density * _orthant(held.limits, held.corr, held.signs, self.fineness)

    def _repeated(self, dims: tuple[int, ...]) -> Array:
        """Lower the order with sum_j corr[i, j] dG/dlimit_j = -limit_i G, true of G = F(*held) for each i held."""
        held, extra = tuple(sorted(set(dims))), list(dims)
        for j in held:
            extra.remove(j)
        if held not in self._inverses:
            block = np.moveaxis(self.corr[np.ix_(held, held)], (0, 1), (-2, -1))
            self._inverses[held] = np.moveaxis(np.linalg.inv(block), (-2, -1), (0, 1))
        row = dict(zip(held, self._inverses[held][held.index(extra.pop())], strict=True))
        total = sum(row[j] * self.limits[j] for j in held) * self(*held, *extra)
        for at, j in enumerate(extra):
            total = total + row[j] * self(*held, *_without(extra, at))
        for m in range(len(self.limits)):
            if m not in held:
                total = total + sum(row[j] * self.corr[j, m] for j in held) * self(*held, *extra, m)
        return -total


@cache
def normal_points(log2_count: int, dimensions: int) -> Array:
    """Fixed, evenly spread standard normal points (a scrambled Sobol' net), for integrals too large for a rule."""
    from scipy.stats import norm, qmc  # slow to import, and seldom needed

    return norm.ppf(qmc.Sobol(dimensions, rng=20191211).random_base2(log2_count) + 2.0**-31)
