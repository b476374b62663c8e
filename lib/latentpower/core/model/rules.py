"""Rules, and the probability that one holds.

One mechanism serves a patient who must meet criteria and a trial that must pass tests. Event (k, level) is
Z_k <= limit[level, k]. Its room is the limit less Z_k, and a rule's is how far every Z can rise before it fails.
"""

from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from itertools import combinations, product
from math import prod
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.linalg import helmert

from .normal import FAR, Array, Numerics, Orthant, density, interpolated_ndtr, ndtr, normal_points

# A rule is expanded into orthants while that is cheap. Costs count evaluations of a normal probability.
_MOST_STATES = 70_000
_ALWAYS_AFFORDABLE = 2000
_AFFORDABLE = 8e6
_WORKING_SIZE = 3e5  # numbers in one array
_POINTS_AT_ONCE = 4096
_LOG2_POINTS = 19
_QUICK = Numerics(1.5, interpolated_ndtr)  # good to about 1e-4
_LOG2_POINTS_QUICK = 12


class Event(NamedTuple):
    """A variable passes its limit at a level."""

    variable: int
    level: int = 0


class Region(Hashable, Protocol):
    """Whatever has a probability: it turns on some events, and no event that passes can make it fail."""

    @property
    def events(self) -> frozenset[Event]:
        """Those on which it turns."""

    @property
    def size(self) -> int:
        """How many variables it is given."""

    def room(self, limits: Array, z: Array) -> Array:
        """For limits (levels, size, rows) and z (size, points, rows)."""


@dataclass(frozen=True)
class Rule:
    """Holds when `needed` of its parts do, or when their points add up to that. A part is a rule or a leaf.

    The leaves are events, or a study's own criteria until they are `substituted`.
    """

    needed: float
    parts: tuple[Any, ...]
    points: tuple[float, ...] = ()
    name: str = field(default="", compare=False)

    @classmethod
    def all_of(cls, parts: Iterable[Any]) -> "Rule":
        """Every part must hold."""
        parts = tuple(parts)
        return cls(len(parts), parts)

    @classmethod
    def any_of(cls, parts: Iterable[Any]) -> "Rule":
        """One part is enough."""
        return cls(1, tuple(parts))

    @classmethod
    def at_least(cls, needed: int, size: int, required: tuple[int, ...] = ()) -> "Rule":
        """Of so many variables: all the required ones, and `needed` of the others."""
        others = cls(needed, tuple(Event(k) for k in range(size) if k not in required))
        return cls.all_of([*map(Event, required), others])

    def walk(self, depth: int = 0) -> Iterator[tuple[int, Any]]:
        """Itself and then all its parts, in the order written, each with its depth."""
        yield depth, self
        for part in self.parts:
            yield from part.walk(depth + 1) if isinstance(part, Rule) else [(depth + 1, part)]

    def leaves(self) -> list[Any]:
        """In the order written."""
        return [part for _, part in self.walk() if not isinstance(part, Rule)]

    @cached_property
    def events(self) -> frozenset[Event]:
        """Its distinct leaves."""
        return frozenset(self.leaves())

    @property
    def size(self) -> int:
        """See `Region`."""
        return 1 + max(event.variable for event in self.events)

    def substituted(self, new: Callable[[Any], Any]) -> "Rule":
        """The same rule, with something else in the place of each leaf."""
        return replace(self, parts=tuple(p.substituted(new) if isinstance(p, Rule) else new(p) for p in self.parts))

    def holds(self, passed: Array) -> Array:
        """Apply the rule to booleans of shape (levels, size, ...). Given the events' rooms, it returns its own."""
        parts = np.array([p.holds(passed) if isinstance(p, Rule) else passed[p.level, p.variable] for p in self.parts])
        if self.points:
            scores = np.array([np.tensordot(self.points, parts >= part, axes=1) for part in parts])
            return np.where(scores >= self.needed - 1e-9, parts, parts.min(axis=0)).max(axis=0)
        if self.needed == 1:
            return parts.max(axis=0)
        return parts.min(axis=0) if self.needed == len(parts) else np.sort(parts, axis=0)[-int(self.needed)]

    def room(self, limits: Array, z: Array) -> Array:
        """See `Region`."""
        return self.holds(limits[:, :, None] - z)


class Probability(NamedTuple):
    value: Array  # (batch, rows)
    by_limit: Array  # (levels, size, batch, rows)
    by_corr: Array  # (size, size, batch, rows); zero on the diagonal. Of a long rule, each row has the rows' mean


class _Expansion(NamedTuple):
    cost: float
    sign: int  # -1 where the terms add up to the probability that the rule fails
    terms: list[tuple[Array, Array, Array]]  # for each dimension d: weights (T,), levels (d, T), variables (d, T)


@cache
def _expand(rule: Region) -> _Expansion:
    """Inclusion-exclusion: the rule, or its complement if that is cheaper, as a weighted sum of orthants.

    It takes a variable's later levels to be looser.
    """
    size = rule.size
    levels = 1 + max(event.level for event in rule.events)
    own = [sorted(event.level for event in rule.events if event.variable == k) for k in range(size)]
    shape = [len(used) + 1 for used in own]
    if prod(shape) > _MOST_STATES:
        return _Expansion(np.inf, 1, [])
    passes = np.indices(shape).reshape(size, -1)  # how many of its levels each variable passes
    z = np.array([np.array([levels, *used[::-1]])[count] for used, count in zip(own, passes, strict=True)])
    room = rule.room(np.indices((levels, size, 1))[0] + 0.5, z[..., None])
    table = (room > 0).astype(int).reshape(shape)
    options = []
    for sign, weights in ((1, table), (-1, 1 - np.flip(table))):
        for axis in range(size):
            weights = np.diff(weights, axis=axis, prepend=0)
        states = np.argwhere(weights)
        level_at = np.array([np.resize([0, *used[::-sign]], max(shape)) for used in own])
        cost = 0
        terms = []
        for d in np.unique(np.count_nonzero(states, axis=1)).tolist():
            group = states[np.count_nonzero(states, axis=1) == d]
            variables = np.nonzero(group)[1].reshape(-1, d).T
            depth = group[group > 0].reshape(-1, d).T
            terms.append((weights[tuple(group.T)], level_at[variables, depth], variables))
            cost += len(group) * prod(6 * m for m in range(d - 1, 0, -2))
        options.append(_Expansion(cost, sign, terms))
    return min(options, key=lambda option: option.cost)


@cache
def _leading(d: int, count: int) -> Array:
    """Orders of d variables (d, orders), one for each set of `count` that can stand first."""
    return np.array([[*first, *(k for k in range(d) if k not in first)] for first in combinations(range(d), count)]).T


def _summed(
    expansion: _Expansion, limits: Array, corr: Array, gradient: bool, numerics: Numerics | None
) -> Probability:
    sign = expansion.sign
    size, batch, rows = limits.shape[1:]
    value = np.full((batch, rows), (1 - sign) / 2)
    by_limit = np.zeros(limits.shape)
    by_corr = np.zeros((size, size, batch, rows))
    highest_order = 2 if gradient else 0
    width = max(1, int(_WORKING_SIZE / (expansion.cost * batch)))
    for start, (weights, levels, variables) in product(range(0, rows, width), expansion.terms):
        part = slice(start, start + width)
        for order in range(min(len(variables), highest_order) + 1):  # all the derivatives of one order in one call
            at, which = (index[_leading(len(variables), order)] for index in (levels, variables))
            orthant = Orthant(
                sign * limits[at, which, :, part], corr[which[:, None], which][..., None], numerics=numerics
            )
            terms = weights[:, None, None] * orthant(*range(order))
            if order == 0:
                value[:, part] += sign * terms.sum(axis=(0, 1))
            elif order == 1:
                np.add.at(by_limit[..., part], (at[0], which[0]), terms)
            else:
                np.add.at(by_corr[..., part], (which[0], which[1]), sign * terms)
    return Probability(value, by_limit, by_corr + by_corr.swapaxes(0, 1))


def _along_lines(rule: Region, limits: Array, corr: Array, gradient: bool, log2_points: int) -> Probability:
    """Write Z = W + reach * T, with T one standard normal. Given W the rule holds for T below a bound, so T integrates
    exactly and only W needs points. The rows share the points out between them.

    W is the regression of Z on its contrasts, and the points stand for those. Their Cholesky factor is unique and
    smooth in the correlations, which eigenvectors are not.
    """
    size, batch, rows = limits.shape[1:]
    used = sorted({event.variable for event in rule.events})
    log2_points *= len(used) > 1
    each = max(1, 2**log2_points // rows)
    points = np.resize(normal_points(log2_points, len(used) - 1), (rows, each, len(used) - 1)).T
    width = max(1, _POINTS_AT_ONCE // rows)
    contrasts = helmert(len(used))[::-1, ::-1]
    value = np.zeros((batch, rows))
    by_limit = np.zeros(limits.shape)
    by_corr = np.zeros((size, size, batch, rows))
    for b in range(batch):
        among = corr[..., b][np.ix_(used, used)]
        precision = np.linalg.inv(among)
        reach = precision.sum() ** -0.5
        with_contrasts = contrasts @ among
        loadings = np.zeros((size, len(used) - 1))
        loadings[used] = np.linalg.solve(np.linalg.cholesky(with_contrasts @ contrasts.T), with_contrasts).T / reach
        own = np.clip(limits[:, :, b], -FAR, FAR) / reach
        for start in range(0, each, width):
            w = np.tensordot(loadings, points[:, start : start + width], axes=1)
            bound = rule.room(own, w)
            value[b] += ndtr(bound).sum(axis=0) / each
            if gradient:
                binding = own[:, :, None] - w == bound
                slope = binding * (density(bound) / (reach * each * binding.sum(axis=(0, 1))))
                by_limit[:, :, b] += slope.sum(axis=2)
                with_z = np.tensordot(slope.sum(axis=0), reach * (w + bound), axes=([1, 2], [1, 2]))
                by_corr[:, :, b] -= (with_z @ precision / rows)[..., None]  # Stein's identity
    return Probability(value, by_limit, (by_corr + by_corr.swapaxes(0, 1)) / 2 * (1 - np.eye(size))[..., None, None])


def is_short(rule: Region) -> bool:
    """Whether even its quick probability is exact."""
    return _expand(rule).cost <= _ALWAYS_AFFORDABLE


def probability(
    rule: Region,
    limits: Array,
    corr: Array,
    *,
    gradient: bool = False,
    quick: bool = False,
    log2_points: int = 0,
    ordered: bool = True,
) -> Probability:
    """P(rule holds) for limits (levels, size, batch, rows) and correlations (size, size, batch).

    The rows are patients, to be averaged. `quick` gives up digits, for simulated trials and curves. `log2_points`
    gives up as many as the caller chooses. If the limits are `ordered`, each variable's rise with the level.
    """
    log2_points = _LOG2_POINTS_QUICK if quick else log2_points or _LOG2_POINTS
    affordable = _AFFORDABLE / 4 ** (_LOG2_POINTS - log2_points)
    if ordered and (is_short(rule) or _expand(rule).cost * limits.shape[-1] <= affordable):
        found = _summed(_expand(rule), limits, corr, gradient, _QUICK if quick else None)
    else:
        found = _along_lines(rule, limits, corr, gradient, log2_points)
    return found._replace(value=np.clip(found.value, 0, 1))


def chance(rule: Region, limits: Array, corr: Array, *, quick: bool = False, log2_points: int = 16) -> float:
    """`probability` for one problem: limits (size,) or (levels, size), and one matrix. The default is good to 2e-4."""
    limits = np.atleast_2d(limits)[..., None, None]
    return float(probability(rule, limits, corr[..., None], quick=quick, log2_points=log2_points).value[0, 0])
