"""The expected Fisher information of one patient, from the model alone.

The continuous outcomes' share has a closed form. The probit's share is a sum over its table of cells (`table`),
averaged here over its regressors: the covariates, and the continuous outcomes beta @ x + factor @ z for normal z.
"""

from functools import cache, lru_cache
from math import ceil, prod
from typing import NamedTuple

import numpy as np
from scipy.special import roots_hermitenorm

from ..model.normal import Array, Numerics, interpolated_ndtr, normal_points
from ..model.parameters import Layout, Model, block, is_positive_definite
from .likelihood import Pattern, linearise, normal_information
from .probit import Patients, Probit
from .table import table_information

_BUDGET = 1_500_000  # table cells times integration points; past it, cells are sampled
_MOST_POINTS = 50_000
_MOST_NODES = 4000  # in one direction
_THINNINGS = 1.0, 0.7, 0.5  # of the number of nodes, tried in turn until the rule is within the budget
_PRUNED = 3  # dropping the negligible points leaves at least one in this many
_FLAT = 1e-9  # a direction with no more sharpness does not move the probit
_TIE_BREAK = 1e-7  # a relative change far above rounding, and far below the error of the integral
_COLLINEAR = 1e-10  # an eigenvalue of the covariates' moments that counts as zero
_CELLS_AT_ONCE = 22_000  # times points; bounds the working arrays


class _Accuracy(NamedTuple):
    nodes: float  # Gauss-Hermite nodes in a direction that barely moves the probit
    nodes_per_sharpness: float  # further nodes for each unit of sharpness
    nodes_per_square: float  # and of its square
    blend: float  # over this much of a node, one rule fades into the next
    least_weight: float  # of a point
    fineness: float  # of the orthants
    least_chance: float  # of a cell, below which it may be all numerical error
    log2_points: int  # of the Sobol' net that replaces the quadrature
    log2_patients: int  # of the net that samples the cells too
    of_patients: Numerics | None = None  # for their orthants


_FULL = _Accuracy(
    nodes=7,
    nodes_per_sharpness=0,
    nodes_per_square=12,
    blend=0,
    least_weight=1e-10,
    fineness=3,
    least_chance=1e-11,
    log2_points=11,
    log2_patients=15,
)
_ROUGH = _Accuracy(
    nodes=2,
    nodes_per_sharpness=3,
    nodes_per_square=4,
    blend=0.25,
    least_weight=1e-7,
    fineness=2,
    least_chance=1e-8,
    log2_points=9,
    log2_patients=14,
    of_patients=Numerics(1.5, interpolated_ndtr),
)


class _Rule(NamedTuple):
    """For averaging over standard normal variables."""

    points: Array  # ([directions,] points)
    weights: Array


class _Regressors(NamedTuple):
    """The probit's regressors, as weighted points."""

    points: Array  # (width, points)
    weights: Array
    scatter: Array  # their covariance about the points, in directions that do not move the probit


class _Population(NamedTuple):
    """Patients whose x is any column with equal chance, and whose continuous outcomes are beta @ x + factor @ z."""

    x: Array
    beta: Array
    factor: Array

    def regressors(self, x: Array, errors: Array) -> Array:
        return np.concatenate([x[1:], self.beta @ x + errors])


@cache
def _hermite(count: int) -> _Rule:
    points, weights = roots_hermitenorm(count)
    return _Rule(points, weights / weights.sum())


def _line_rule(nodes: float, accuracy: _Accuracy) -> _Rule:
    """In one direction. Just past a whole number of nodes two rules are mixed, so that the result does not jump."""
    count = ceil(nodes)
    excess = nodes - (count - 1)
    points, weights = _hermite(count)
    if excess < accuracy.blend:
        smaller = _hermite(count - 1)
        share = np.sin(np.pi / 2 * excess / accuracy.blend) ** 2
        points = np.concatenate([points, smaller.points])
        weights = np.concatenate([share * weights, (1 - share) * smaller.weights])
    kept = weights > accuracy.least_weight
    return _Rule(points[kept], weights[kept])


def _product_rule(lines: list[_Rule], least_weight: float) -> _Rule:
    points = np.empty((0, 1))
    weights = np.ones(1)
    for line in lines:
        products = weights[:, None] * line.weights
        old, new = np.nonzero(products > least_weight)
        points = np.concatenate([points[:, old], line.points[None, new]])
        weights = products[old, new]
    return _Rule(points, weights)


def _quadrature(sharpness: Array, most: float, accuracy: _Accuracy) -> _Rule | None:
    """A Gauss-Hermite rule with more nodes where the probit changes faster, if `most` points are enough for one."""
    wanted = accuracy.nodes + accuracy.nodes_per_sharpness * sharpness + accuracy.nodes_per_square * sharpness**2
    for thinning in _THINNINGS:
        counts = np.clip(thinning * wanted, 2, _MOST_NODES)
        lines = [_line_rule(nodes, accuracy) for nodes in counts]
        if prod(len(line.weights) for line in lines) <= _PRUNED * most:
            rule = _product_rule(lines, accuracy.least_weight)
            if len(rule.weights) <= most:
                return rule
    return None


def _mirrored_net(log2_count: int, directions: int) -> _Rule:
    """Sobol' points, each followed by its mirror image."""
    count = 2**log2_count
    half = normal_points(log2_count - 1, max(directions, 1))[:, :directions].T
    points = np.stack([half, -half], axis=-1).reshape(directions, count)
    return _Rule(points, np.full(count, 1 / count))


def representatives(x: Array, count: int) -> Array:
    """`count` patients that stand for all of x, the extremes of each covariate among them."""
    chosen = np.arange(count) * x.shape[1] // count
    if x.shape[1] > count:
        chosen[: 2 * len(x)] = np.concatenate([x.argmin(axis=1), x.argmax(axis=1)])
    return x[:, chosen]


def _principal_axes(matrix: Array) -> tuple[Array, Array]:
    """Singular values and right singular vectors, whose signs and ties are settled here and not by rounding."""
    rows, columns = (np.sqrt(np.arange(count) + np.pi) for count in matrix.shape)
    _, values, axes = np.linalg.svd(matrix * (1 + _TIE_BREAK * rows[:, None]))
    return values, axes * np.copysign(1, -axes @ columns)[:, None]


def _along_the_probit(probit: Probit, psi: Array, population: _Population, accuracy: _Accuracy) -> _Regressors | None:
    """Points in only those directions of z that move the probit, of which each discrete outcome gives at most one."""
    x, _, factor = population
    _, slopes, corr = probit.unpack(psi)
    x_slopes = len(x) - 1
    whitened_slopes = np.linalg.solve(np.linalg.cholesky(corr), slopes[:, x_slopes:] @ factor)
    sharpness, axes = _principal_axes(whitened_slopes)
    rank = int((sharpness > _FLAT).sum())
    active = factor @ axes[:rank].T
    idle = factor @ axes[rank:].T

    affordable = _BUDGET / prod(probit.levels)
    rule = None
    if x.shape[1] == 1:
        rule = _quadrature(sharpness[:rank], min(affordable, _MOST_POINTS), accuracy)
    if rule is None and 2**accuracy.log2_points <= affordable:
        rule = _mirrored_net(accuracy.log2_points, rank)
    if rule is None:
        return None
    scatter = np.zeros((probit.width, probit.width))
    scatter[x_slopes:, x_slopes:] = idle @ idle.T
    points = population.regressors(representatives(x, len(rule.weights)), active @ rule.points)
    return _Regressors(points, rule.weights, scatter)


@lru_cache(maxsize=4)  # a pilot's interval asks about the same two arms hundreds of times
def _matched_sample(x_bytes: bytes, terms: int, directions: int, log2_count: int) -> tuple[Array, Array] | None:
    """x and z of a few patients, shifted to have exactly the means and covariances of the whole population.

    There are none if the covariates of those few are collinear.
    """
    x = np.frombuffer(x_bytes).reshape(terms, -1)
    varying = np.flatnonzero(np.ptp(x, axis=1) > 0)
    mean = x[varying].mean(axis=1, keepdims=True)
    sd = x[varying].std(axis=1, keepdims=True)
    standard = (x[varying] - mean) / sd
    wanted = np.eye(len(varying) + directions)
    wanted[: len(varying), : len(varying)] = standard @ standard.T / x.shape[1]

    # Even steps through the patients in order make a stratified sample.
    count = 2**log2_count
    order = np.argsort(standard.sum(axis=0).round(9), kind="stable")
    chosen = order[(2 * np.arange(count) + 1) * x.shape[1] // (2 * count)]
    sample = np.concatenate([standard[:, chosen], _mirrored_net(log2_count, directions).points])
    sample -= sample.mean(axis=1, keepdims=True)
    found = sample @ sample.T / count
    if not is_positive_definite(found, _COLLINEAR):
        return None
    whitened = np.linalg.solve(np.linalg.cholesky(found), sample)
    shifted = np.linalg.cholesky(wanted) @ whitened

    few = x[:, chosen]
    few[varying] = mean + sd * shifted[: len(varying)]
    return few, shifted[len(varying) :]


def _matched(population: _Population, log2_count: int) -> _Regressors | None:
    """Points that do not depend on the parameters, so that the average over them is smooth."""
    x, _, factor = population
    sample = _matched_sample(x.astype(float).tobytes(), len(x), len(factor), log2_count)
    if sample is None:
        return None
    few, z = sample
    points = population.regressors(few, factor @ z)
    width, count = points.shape
    return _Regressors(points, np.full(count, 1 / count), np.zeros((width, width)))


def _integration_points(probit: Probit, psi: Array, population: _Population, accuracy: _Accuracy) -> _Regressors | None:
    """None if the table is too large to sum at enough points."""
    if population.x.shape[1] == 1:  # no covariates
        return _along_the_probit(probit, psi, population, accuracy)
    if prod(probit.levels) * 2**accuracy.log2_points > _BUDGET:
        return None
    return _matched(population, accuracy.log2_points) or _along_the_probit(probit, psi, population, _FULL)


def _summed(probit: Probit, psi: Array, regressors: _Regressors, accuracy: _Accuracy) -> Array:
    points, weights, scatter = regressors
    at_once = max(1, _CELLS_AT_ONCE // prod(probit.levels))
    total = np.zeros((probit.size, probit.size))
    for first in range(0, len(weights), at_once):
        span = slice(first, first + at_once)
        total += table_information(
            probit,
            psi,
            points[:, span],
            weights[span],
            scatter,
            fineness=accuracy.fineness,
            least_chance=accuracy.least_chance,
        )
    return total


def _sampled(probit: Probit, psi: Array, population: _Population, accuracy: _Accuracy) -> Array:
    """The observed information of evenly spread patients, for a table too large to sum."""
    cuts, slopes, corr = probit.unpack(psi)
    continuous = len(population.factor)
    count = 2**accuracy.log2_patients
    z = normal_points(accuracy.log2_patients, continuous + len(corr)).T
    regressors = population.regressors(representatives(population.x, count), population.factor @ z[:continuous])
    latent = slopes @ regressors + np.linalg.cholesky(corr) @ z[continuous:]
    codes = np.array([np.searchsorted(cuts[probit.owner == k], row) for k, row in enumerate(latent)])
    patients = Patients(regressors[None], codes[None], np.ones((1, count)))
    return -probit.loglik(psi[None], patients, accuracy.of_patients).hessian[0] / count


def expected_information(
    layout: Layout, model: Model, covariates: Array, treated: int, *, rough: bool = False
) -> Array:
    """For one patient of an arm, whose covariates are any column of `covariates` with equal chance.

    A `rough` result is quicker. Its variances are right to about 0.1%, or to 1 or 2% with covariates,
    where the full result's are right to under 1%.
    """
    x = layout.regressors(covariates, treated)
    information = normal_information(layout, model.cov, x @ x.T / x.shape[1])
    if not len(layout.discrete):
        return information

    accuracy = _ROUGH if rough else _FULL
    c = layout.continuous
    population = _Population(x, model.beta[c], np.linalg.cholesky(block(model.cov, c, c)))
    pattern = Pattern.complete(layout)
    linearised = linearise(pattern, layout.pack(model))
    psi = linearised.psi
    regressors = _integration_points(pattern.probit, psi, population, accuracy)
    if regressors is None:
        about_psi = _sampled(pattern.probit, psi, population, accuracy)
    else:
        about_psi = _summed(pattern.probit, psi, regressors, accuracy)
    return information + linearised.carry(about_psi)
