"""The probit's expected information, as a sum over every cell of the discrete outcomes' table.

The working arrays have one leading axis for each outcome, and a last one for points at which the regressors are given.
"""

from itertools import combinations
from math import prod
from typing import NamedTuple

import numpy as np

from ..model.normal import Array, Numerics, Orthant
from .probit import Probit

# Of an outcome's edges, which run from minus infinity through its cut-points to plus infinity
_FINITE = slice(1, -1)
_TOP = slice(-1, None)
_FINITE_AND_TOP = slice(1, None)

_WORTH_AN_ORTHANT = 500  # cells times points that take as long as the fixed cost of one more orthant


class _Piece(NamedTuple):
    """Part of the table of edges, and the outcomes whose orthant fills it."""

    edges: tuple[slice, ...]
    outcomes: tuple[int, ...]
    orthant: Orthant


class _Table:
    """The outcomes' distribution function at the edges of the cells, and its derivatives.

    Where an outcome is at its infinite upper edge, it is the distribution function of the others alone. So in a large
    table each subset of the outcomes has an orthant of its own, at finite cut-points only.
    """

    def __init__(self, probit: Probit, psi: Array, regressors: Array, fineness: float) -> None:
        cuts, slopes, corr = probit.unpack(psi)
        count = len(probit.levels)
        points = regressors.shape[1]
        self.outcomes = tuple(range(count))
        self.shape = (*(level + 1 for level in probit.levels), points)
        centres = slopes @ regressors

        def piece(subset: tuple[int, ...], span: slice) -> _Piece:
            limits = []
            for k in subset:
                edges = np.concatenate([[-np.inf], cuts[probit.owner == k], [np.inf]])[span]
                on_axis = (1,) * k + (-1,) + (1,) * (count - k - 1) + (points,)
                limits.append((edges[:, None] - centres[k]).reshape(on_axis))
            within = corr.take(subset, axis=0).take(subset, axis=1)
            where = tuple(span if k in subset else _TOP for k in self.outcomes)
            return _Piece(where, subset, Orthant(limits, within, numerics=Numerics(fineness)))

        subsets = [subset for size in range(1, count + 1) for subset in combinations(self.outcomes, size)]
        if prod(probit.levels) * points > _WORTH_AN_ORTHANT * len(subsets):
            self.pieces = [piece(subset, _FINITE) for subset in subsets]
        else:
            self.pieces = [piece(self.outcomes, _FINITE_AND_TOP)]

    def _cumulative(self, dims: tuple[int, ...]) -> Array:
        """At every edge, from minus to plus infinity."""
        table = np.zeros(self.shape)
        if not dims:
            table[(_TOP,) * len(self.outcomes)] = 1
        for edges, outcomes, orthant in self.pieces:
            if set(dims).issubset(outcomes):
                table[edges] = orthant(*(outcomes.index(k) for k in dims))
        return table

    def cells(self, *dims: int) -> Array:
        """Each cell's probability; or, given a pair of outcomes, its derivative in their correlation."""
        table = self._cumulative(dims)
        for k in self.outcomes:
            table = np.diff(table, axis=k)
        return table

    def faces(self, outcome: int) -> Array:
        """The density on the faces between this outcome's categories, with its axis swapped with the first."""
        table = self._cumulative((outcome,))
        for k in self.outcomes:
            if k != outcome:
                table = np.diff(table, axis=k)
        return table.swapaxes(0, outcome)[_FINITE]


def _local_information(probit: Probit, table: _Table, least_chance: float) -> Array:
    """At each point, about the cut-points and then the correlations: (points, parameters, parameters)."""
    chance = table.cells()
    cut_count = len(probit.owner)
    derivatives = np.zeros((cut_count + len(probit.pairs), *chance.shape))
    row = 0
    for k in table.outcomes:
        for category, face in enumerate(table.faces(k)):  # raising a cut-point moves probability down across it
            by_category = derivatives[row].swapaxes(0, k)
            by_category[category] = face
            by_category[category + 1] = -face
            row += 1
    for row, pair in enumerate(probit.pairs, cut_count):
        derivatives[row] = table.cells(*pair)

    softened = np.sqrt(chance * chance + least_chance**2)
    derivatives /= np.sqrt(softened)
    by_point = derivatives.reshape(len(derivatives), -1, chance.shape[-1]).transpose(2, 0, 1)
    by_point = np.ascontiguousarray(by_point)
    return by_point @ by_point.mT


def table_information(
    probit: Probit,
    psi: Array,
    regressors: Array,
    weights: Array,
    scatter: Array,
    *,
    fineness: float,
    least_chance: float,
) -> Array:
    """Information about psi, summed over weighted regressors (width, points).

    `scatter` is the regressors' covariance about the points, in directions that have no slope. A cell's probability
    below `least_chance` may be all numerical error, and is not divided by.
    """
    local = _local_information(probit, _Table(probit, psi, regressors, fineness), least_chance)
    local *= weights[:, None, None]

    # Raising an outcome's latent mean is the same as lowering all its cut-points, and a slope moves that mean.
    cut_count = len(probit.owner)
    local_with_mean = -local[:, :, :cut_count] @ probit.membership
    mean_with_mean = -probit.membership.T @ local_with_mean[:, :cut_count]
    products = regressors[:, None] * regressors + scatter[..., None]
    local_with_slopes = np.tensordot(local_with_mean, regressors, axes=(0, 1))
    slopes_with_slopes = np.tensordot(mean_with_mean, products, axes=(0, 2)).swapaxes(1, 2)

    at_local = np.concatenate([probit.places.cuts, probit.places.corr])
    at_slopes = probit.places.slopes.ravel()
    cross = local_with_slopes.reshape(len(at_local), len(at_slopes))
    total = np.empty((probit.size, probit.size))
    total[at_local[:, None], at_local] = local.sum(axis=0)
    total[at_local[:, None], at_slopes] = cross
    total[at_slopes[:, None], at_local] = cross.T
    total[at_slopes[:, None], at_slopes] = slopes_with_slopes.reshape(len(at_slopes), len(at_slopes))
    return total
