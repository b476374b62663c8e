"""Multivariate normal orthant probabilities and their derivatives, without random numbers.

Plackett (1954) showed that the derivative of an orthant probability in one correlation is a bivariate density times
an orthant probability two dimensions smaller. Integrating that from zero correlation gives a recursion which is
smooth, repeatable, and vectorised over any number of problems; scipy's `multivariate_normal.cdf` is none of these.

`limits` holds one array per dimension, and `corr` has shape (d, d, ...). All of them broadcast together.
"""

from collections.abc import Callable, Sequence
from functools import cache
from math import ceil, log, pi
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

Array = NDArray[Any]

FAR = 30.0  # stands in for an infinite limit, so that limit * density is 0 and not NaN

_LOG_ROOT_TWO_PI = log(2 * pi) / 2
_LEAST_EXPONENT = -200.0  # in double precision densities are floored, because subnormal numbers are very slow
_LEAST_VARIANCE = 1e-14  # of one variable given others
_LEAST_REACH = 1e-6  # a multiple correlation is divided by
_LEAST_GAP = 1e-12  # between it and 1, so that its Fisher z is finite
_TABLE_STEPS = 1024  # per unit of z, in the table of the normal distribution function
_SOBOL_SEED = 20191211
_HALF_SOBOL_CELL = 2.0**-31  # keeps a point off 0, whose normal quantile is infinite


def _exp(exponent: Array) -> Array:
    return np.exp(exponent if np.result_type(exponent) == np.float32 else np.maximum(exponent, _LEAST_EXPONENT))


def density(z: Array) -> Array:
    """The standard normal density."""
    return _exp(-0.5 * z * z - _LOG_ROOT_TWO_PI)


def correlation(cov: Array) -> tuple[Array, Array]:
    """Split covariance matrices (..., d, d) into correlations and standard deviations."""
    sd = np.sqrt(cov.diagonal(axis1=-2, axis2=-1))
    return cov / (sd[..., :, None] * sd[..., None, :]), sd


@cache
def _chords(dtype: np.dtype[Any]) -> tuple[Array, Array]:
    """Intercepts and slopes of the chords of `ndtr`, at even steps from -FAR to FAR. The first and last are level."""
    z = np.arange(-FAR, FAR, 1 / _TABLE_STEPS)
    heights = ndtr(z)
    slopes = np.append(np.diff(heights) * _TABLE_STEPS, 0)
    slopes[0] = 0
    return (heights - slopes * z).astype(dtype), slopes.astype(dtype)


def interpolated_ndtr(z: Array) -> Array:
    """`ndtr` to within 3e-8, and three times as quick on large arrays."""
    intercepts, slopes = _chords(z.dtype)
    chord = (z * _TABLE_STEPS + FAR * _TABLE_STEPS).astype(np.intp)
    return intercepts.take(chord, mode="clip") + slopes.take(chord, mode="clip") * z


class Numerics(NamedTuple):
    """How closely an orthant is computed."""

    fineness: float  # quadrature nodes per unit of Fisher's z
    cdf: Callable[[Array], Array] = ndtr
    dtype: type[np.floating[Any]] = np.float64


# For simulated trials, whose statistics it moves by about 0.001. Single precision halves the time.
COARSE = Numerics(1.5, interpolated_ndtr, np.float32)


@cache
def _legendre(count: int, dtype: np.dtype[Any]) -> tuple[Array, Array]:
    """Gauss-Legendre nodes and weights on (0, 1)."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes.astype(dtype) + 1) / 2, weights.astype(dtype) / 2


def _without(items: Sequence[Any], j: int) -> list[Any]:
    return [*items[:j], *items[j + 1 :]]


class _Others(NamedTuple):
    """The variables that are left when one sits at its limit, standardised afresh."""

    limits: list[Array]
    corr: Array
    sd: Array  # by which each was divided


def _given(limits: Sequence[Array], corr: Array, j: int) -> _Others:
    if len(limits) == 1:
        return _Others([], corr[:0, :0], np.empty(0))
    rest = _without(range(len(corr)), j)
    rows = corr.take(rest, axis=0)
    slope = rows[:, j]
    sd = np.sqrt(np.maximum(1 - slope * slope, _LEAST_VARIANCE))
    partial = (rows.take(rest, axis=1) - slope[:, None] * slope) / (sd[:, None] * sd)
    # Each limit is scaled before the two are broadcast together, while it is still a small array.
    shifted = [limits[k] / sd[i] - slope[i] / sd[i] * limits[j] for i, k in enumerate(rest)]
    return _Others(shifted, partial, sd)


def _multiple_correlation(corr: Array) -> Array:
    """Of the first variable with all the others."""
    if len(corr) == 2:
        reach = abs(corr[0, 1])
    else:
        residual = corr
        while len(residual) > 1:  # regress out the last variable
            explained = residual[:-1, -1:] * residual[-1:, :-1] / np.maximum(residual[-1, -1], _LEAST_VARIANCE)
            residual = residual[:-1, :-1] - explained
        reach = np.sqrt(np.maximum(1 - residual[0, 0], 0))
    return np.minimum(np.maximum(reach, _LEAST_REACH), 1 - max(_LEAST_GAP, np.finfo(corr.dtype).eps))


def _path(corr: Array, fineness: float) -> tuple[Array, Array]:
    """Nodes and weights for the share, from 0 to 1, to which the first variable's correlations have grown.

    They are spread along Fisher's z of its multiple correlation. That packs them in where the matrix nears
    singularity, so a few of them do at any correlation.
    """
    reach = _multiple_correlation(corr)
    length = np.arctanh(reach)
    nodes, weights = _legendre(ceil(fineness * (1 + length.max())), corr.dtype)
    on_new_axis = (-1,) + (1,) * reach.ndim
    along = np.tanh(length * nodes.reshape(on_new_axis))
    slope = length * (1 - along * along)
    return along / reach, weights.reshape(on_new_axis) * slope / reach


def _bivariate_term(first: Array, second: Array, rho: Array, step: Array) -> Array:
    """The density of `first` given `second`, summed over the nodes. Most of the time goes here, so it is in place."""
    variance = np.maximum(1 - rho * rho, _LEAST_VARIANCE)
    exponent = first - rho * second
    exponent *= exponent
    exponent *= -0.5 / variance
    return np.einsum("n...,n...->...", _exp(exponent), step / np.sqrt(2 * pi * variance))


def _orthant(limits: Sequence[Array], corr: Array, signs: Sequence[Any], numerics: Numerics) -> Array:
    """The probability if the first variable were independent, plus what each of its correlations adds."""
    if not limits:
        return np.ones((), corr.dtype)
    first = numerics.cdf(signs[0] * limits[0])
    if len(limits) == 1:
        return first
    total = first * _orthant(limits[1:], corr[1:, 1:], signs[1:], numerics)
    share, weights = _path(corr, numerics.fineness)
    if len(limits) == 2:
        term = _bivariate_term(limits[0], limits[1], share * corr[0, 1], weights * corr[0, 1])
        return total + signs[0] * signs[1] * density(limits[1]) * term

    grown = np.repeat(corr[:, :, None], len(share), axis=2)
    grown[0, 1:] *= share
    grown[1:, 0] = grown[0, 1:]
    for j in range(1, len(limits)):
        if not corr[0, j].any():
            continue
        given_j = _given(limits, grown, j)
        given_both = _given(given_j.limits, given_j.corr, 0)
        rest = _orthant(given_both.limits, given_both.corr, _without(signs, j)[1:], numerics)
        step = weights * corr[0, j] / given_j.sd[0]
        term = np.einsum("n...,n...->...", density(given_j.limits[0]) * step, rest)
        total = total + signs[0] * signs[j] * density(limits[j]) * term
    return total


def _default_fineness(dimensions: int) -> float:
    if dimensions <= 4:
        return 5.0
    return 3.0 if dimensions <= 7 else 2.0


def _inverse(corr: Array) -> Array:
    """Of correlation matrices (d, d, ...)."""
    if len(corr) == 1:
        return corr
    return np.linalg.inv(corr.T).T


class _Held(NamedTuple):
    """Some variables held at their limits: their signed density there, and the problem that is left."""

    density: Array
    limits: list[Array]
    corr: Array
    signs: list[Any]
    sd: list[Any]  # of each variable left, given those held


class _Regressions(NamedTuple):
    """On some variables held at their limits. The first axis of each array runs over those variables."""

    precision: Array  # the inverse of their correlation matrix
    slopes: Array  # of every variable on them
    pull: list[Array]  # precision @ limits, which is minus the gradient of their log density


class Orthant:
    """F = P(sign_k Z_k <= sign_k limit_k for every k), for standard normal Z, and its derivatives in the limits.

    `F()` is the probability, `F(0)` its derivative in limit 0, `F(0, 0, 1)` a third derivative. `F(i, j)` is also the
    derivative in the correlation of i and j.
    """

    def __init__(
        self,
        limits: Sequence[Array] | Array,
        corr: Array,
        signs: Sequence[Any] | None = None,
        *,
        numerics: Numerics | None = None,
    ) -> None:
        count = len(corr)
        self.numerics = numerics or Numerics(_default_fineness(count))
        dtype = self.numerics.dtype
        self.limits = [np.asarray(limit, dtype).clip(-FAR, FAR) for limit in limits]
        missing_axes = max(0, max(limit.ndim for limit in self.limits) + 2 - corr.ndim)
        self.corr = np.asarray(corr, dtype).reshape(corr.shape[:2] + (1,) * missing_axes + corr.shape[2:])
        signs = [1] * count if signs is None else list(signs)
        none_held = _Held(np.ones((), dtype), self.limits, self.corr, signs, [1.0] * count)
        self._known: dict[tuple[int, ...], Array] = {}
        self._known_held: dict[tuple[int, ...], _Held] = {(): none_held}
        self._known_regressions: dict[tuple[int, ...], _Regressions] = {}

    def __call__(self, *dims: int) -> Array:
        key = tuple(sorted(dims))
        if key not in self._known:
            distinct = len(set(key)) == len(key)
            self._known[key] = self._distinct(key) if distinct else self._repeated(key)
        return self._known[key]

    def _held(self, dims: tuple[int, ...]) -> _Held:
        """Variables are held from the last to the first, so that each still has its own index when its turn comes."""
        if dims not in self._known_held:
            j = dims[0]
            before = self._held(dims[1:])
            joint_density = before.density * density(before.limits[j]) * (before.signs[j] / before.sd[j])
            others = _given(before.limits, before.corr, j)
            sd = [old * new for old, new in zip(_without(before.sd, j), others.sd, strict=True)]
            self._known_held[dims] = _Held(joint_density, others.limits, others.corr, _without(before.signs, j), sd)
        return self._known_held[dims]

    def _regressions(self, held: tuple[int, ...]) -> _Regressions:
        if held not in self._known_regressions:
            rows = self.corr.take(held, axis=0)
            precision = _inverse(rows.take(held, axis=1))
            slopes = (precision[:, :, None] * rows).sum(axis=1)
            pull = []
            for row in precision:
                terms = [entry * self.limits[j] for entry, j in zip(row, held, strict=True)]
                pull.append(sum(terms[1:], start=terms[0]))
            self._known_regressions[held] = _Regressions(precision, slopes, pull)
        return self._known_regressions[held]

    def _distinct(self, dims: tuple[int, ...]) -> Array:
        """The density of these variables at their limits, times the probability of the others given them."""
        held = self._held(dims)
        return held.density * _orthant(held.limits, held.corr, held.signs, self.numerics)

    def _repeated(self, dims: tuple[int, ...]) -> Array:
        """Lower the order by one. G = F(*held) is a density times a conditional probability, so for each i held

            dG/dlimit_i = -pull_i G - sum of slope[i, m] dG/dlimit_m over the variables m not held.

        Any further repeats differentiate both sides.
        """
        held = tuple(sorted(set(dims)))
        further = list(dims)
        for j in held:
            further.remove(j)
        i = held.index(further.pop())
        precision, slopes, pull = self._regressions(held)
        total = pull[i] * self(*held, *further)
        for at, j in enumerate(further):
            total = total + precision[i, held.index(j)] * self(*held, *_without(further, at))
        for m in range(len(self.limits)):
            if m not in held:
                total = total + slopes[i, m] * self._released(self(*held, *further, m), m)
        return -total

    def _released(self, derivative: Array, variable: int) -> Array:
        """A derivative that holds this variable, as a term of one that does not."""
        return derivative


class Box(Orthant):
    """The probability that each variable lies in an interval: a signed sum of the orthants at the box's corners.

    Each variable has a leading axis for the sides of its interval, and `weights` says which corners are added and which
    subtracted. A derivative is summed over the sides of every variable but its own, which keeps the arrays small.
    """

    def __init__(
        self, limits: Sequence[Array], corr: Array, signs: Sequence[Any], weights: Array, numerics: Numerics | None
    ) -> None:
        super().__init__(limits, corr, signs, numerics=numerics)
        self.weights = weights

    def _distinct(self, dims: tuple[int, ...]) -> Array:
        others = tuple(k for k in range(len(self.limits)) if k not in dims)
        return (self.weights * super()._distinct(dims)).sum(axis=others, keepdims=True)

    def _released(self, derivative: Array, variable: int) -> Array:
        return derivative.sum(axis=variable, keepdims=True)


@cache
def normal_points(log2_count: int, dimensions: int) -> Array:
    """Fixed, evenly spread standard normal points (a scrambled Sobol' net), for integrals too large for a rule."""
    from scipy.stats import norm, qmc  # slow to import, and seldom needed

    uniform = qmc.Sobol(dimensions, rng=_SOBOL_SEED).random_base2(log2_count)
    return norm.ppf(uniform + _HALF_SOBOL_CELL)
