"""The probability that enough of several correlated events happen.

One mechanism serves a patient who must meet criteria and a trial that must pass tests. Event (level, k) is
Z_k <= limit[level, k]. Later levels are looser; only Holm's and Hochberg's procedures have more than one.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations, product
from math import prod
from typing import NamedTuple

import numpy as np
from scipy.linalg import helmert

from .normal import FAR, Array, Orthant, density, ndtr, normal_points

# A rule is expanded into orthants while that is cheap. Costs count evaluations of a normal probability.
_MOST_STATES = 70_000
_ALWAYS_AFFORDABLE = 2000
_AFFORDABLE = 8e6
_WORKING_SIZE = 3e5  # numbers in one array
_LOG2_POINTS = 19
_LOG2_POINTS_QUICK = 12


class Event(NamedTuple):
    """A variable passes its limit at a level."""

    variable: int
    level: int = 0


@dataclass(frozen=True)
class Rule:
    """Holds when `needed` of its parts do."""

    needed: int
    parts: tuple["Rule | Event", ...]

    @classmethod
    def all_of(cls, parts: Iterable["Rule | Event"]) -> "Rule":
        parts = tuple(parts)
        return cls(len(parts), parts)

    @classmethod
    def any_of(cls, parts: Iterable["Rule | Event"]) -> "Rule":
        return cls(1, tuple(parts))

    @classmethod
    def at_least(cls, needed: int, size: int, required: tuple[int, ...] = ()) -> "Rule":
        """All the required variables, and `needed` of the others."""
        parts: list[Rule | Event] = [Event(k) for k in required]
        if needed:
            parts.append(cls(needed, tuple(Event(k) for k in range(size) if k not in required)))
        return cls.all_of(parts)

    @cached_property
    def events(self) -> frozenset[Event]:
        return frozenset().union(*({part} if isinstance(part, Event) else part.events for part in self.parts))

    @property
    def size(self) -> int:
        return 1 + max(event.variable for event in self.events)

    @property
    def levels(self) -> int:
        return 1 + max(event.level for event in self.events)

    def substituted(self, new: Callable[[int], "Rule | Event"]) -> "Rule":
        """The same rule, with something else in the place of each variable's event."""
        return Rule(
            self.needed, tuple(new(p.variable) if isinstance(p, Event) else p.substituted(new) for p in self.parts)
        )

    def holds(self, passed: Array, known: dict["Rule", Array] | None = None) -> Array:
        """Apply the rule to booleans of shape (levels, size, ...).

        Given instead the room that each event has to spare, it returns the room that the rule has. `known` keeps the
        parts that occur more than once.
        """
        known = {} if known is None else known
        if self not in known:
            parts = [
                passed[p.level, p.variable] if isinstance(p, Event) else p.holds(passed, known) for p in self.parts
            ]
            if self.needed == 1:
                known[self] = np.max(parts, axis=0)
            elif self.needed == len(parts):
                known[self] = np.min(parts, axis=0)
            else:
                known[self] = np.sort(parts, axis=0)[-self.needed]
        return known[self]


class Probability(NamedTuple):
    value: Array  # (batch, rows)
    by_limit: Array  # (size, batch, rows)
    by_corr: Array  # (size, size, batch), averaged over rows; zero on the diagonal


class _Expansion(NamedTuple):
    cost: float
    sign: int  # -1 where the terms add up to the probability that the rule fails
    terms: list[tuple[Array, Array, Array]]  # for each dimension d: weights (T,), levels (d, T), variables (d, T)


@cache
def _expand(rule: Rule) -> _Expansion:
    """Inclusion-exclusion: the rule, or its complement if that is cheaper, as a weighted sum of orthants."""
    levels = rule.levels
    if (levels + 1) ** rule.size > _MOST_STATES:
        return _Expansion(np.inf, 1, [])
    passes = np.indices([levels + 1] * rule.size)
    table = rule.holds(np.array([passes >= levels - level for level in range(levels)])).astype(int)
    options = []
    for sign, weights in ((1, table), (-1, 1 - np.flip(table))):
        for axis in range(rule.size):
            weights = np.diff(weights, axis=axis, prepend=0)
        states = np.argwhere(weights)
        cost = 0
        terms = []
        for d in np.unique(np.count_nonzero(states, axis=1)).tolist():
            group = states[np.count_nonzero(states, axis=1) == d]
            variables = np.nonzero(group)[1].reshape(-1, d).T
            depth = group[group > 0].reshape(-1, d).T
            terms.append((weights[tuple(group.T)], levels - depth if sign > 0 else depth - 1, variables))
            cost += len(group) * prod(6 * m for m in range(d - 1, 0, -2))
        options.append(_Expansion(cost, sign, terms))
    return min(options, key=lambda option: option.cost)


@cache
def _leading(d: int, count: int) -> Array:
    """Orders of d variables (d, orders), one for each set of `count` that can stand first."""
    return np.array([[*first, *(k for k in range(d) if k not in first)] for first in combinations(range(d), count)]).T


def _summed(expansion: _Expansion, limits: Array, corr: Array, gradient: bool) -> Probability:
    sign = expansion.sign
    size, batch, rows = limits.shape[1:]
    value = np.full((batch, rows), (1 - sign) / 2)
    by_limit = np.zeros((size, batch, rows))
    by_corr = np.zeros((size, size, batch))
    highest_order = 2 if gradient else 0
    width = max(1, int(_WORKING_SIZE / (expansion.cost * batch)))
    for start, (weights, levels, variables) in product(range(0, rows, width), expansion.terms):
        part = slice(start, start + width)
        for order in range(min(len(variables), highest_order) + 1):  # all the derivatives of one order in one call
            at, which = (index[_leading(len(variables), order)] for index in (levels, variables))
            orthant = Orthant(sign * limits[at, which, :, part], corr[which[:, None], which][..., None])
            terms = weights[:, None, None] * orthant(*range(order))
            if order == 0:
                value[:, part] += sign * terms.sum(axis=(0, 1))
            elif order == 1:
                np.add.at(by_limit[..., part], which[0], terms)
            else:
                np.add.at(by_corr, (which[0], which[1]), sign * terms.sum(axis=-1))
    return Probability(value, by_limit, (by_corr + by_corr.swapaxes(0, 1)) / rows)


def _along_lines(rule: Rule, limits: Array, corr: Array, gradient: bool, log2_points: int) -> Probability:
    """Write Z = W + reach * T, with T one standard normal. Given W the rule holds for T below a bound, so T integrates
    exactly and only W needs points. The rows share the points out between them.

    W is the regression of Z on its contrasts, and the points stand for those. Their Cholesky factor is unique and
    smooth in the correlations, which eigenvectors are not.
    """
    size, batch, rows = limits.shape[1:]
    each = max(1, 2**log2_points // rows)
    points = normal_points(log2_points, size - 1)[np.arange(rows * each) % 2**log2_points].T
    contrasts = helmert(size)[::-1, ::-1]
    value = np.zeros((batch, rows))
    by_limit = np.zeros((size, batch, rows))
    by_corr = np.zeros((size, size, batch))
    for b in range(batch):
        precision = np.linalg.inv(corr[..., b])
        reach = precision.sum() ** -0.5
        with_contrasts = contrasts @ corr[..., b]
        offset = np.linalg.solve(np.linalg.cholesky(with_contrasts @ contrasts.T), with_contrasts).T @ points
        room = (np.repeat(np.clip(limits[:, :, b], -FAR, FAR), each, axis=-1) - offset) / reach
        bound = rule.holds(room)
        value[b] = ndtr(bound).reshape(rows, each).mean(axis=1)
        if gradient:
            slope = (room[0] == bound) * density(bound) / reach
            by_limit[:, b] = slope.reshape(size, rows, each).mean(axis=-1)
            second = -slope @ (precision @ (offset + reach * bound)).T / (rows * each)  # Stein's identity
            by_corr[..., b] = (second + second.T) / 2 * (1 - np.eye(size))
    return Probability(value, by_limit, by_corr)


def is_short(rule: Rule) -> bool:
    """Whether even its quick probability is exact."""
    return _expand(rule).cost <= _ALWAYS_AFFORDABLE


def probability(
    rule: Rule, limits: Array, corr: Array, *, gradient: bool = False, quick: bool = False, log2_points: int = 0
) -> Probability:
    """P(rule holds) for limits (levels, size, batch, rows) and correlations (size, size, batch).

    The rows are patients, to be averaged. `quick` gives up digits on long rules, for simulated trials. `log2_points`
    gives up as many as the caller chooses.
    """
    expansion = _expand(rule)
    log2_points = _LOG2_POINTS_QUICK if quick else log2_points
    if is_short(rule) or (not log2_points and expansion.cost * limits.shape[-1] <= _AFFORDABLE):
        found = _summed(expansion, limits, corr, gradient)
    else:
        found = _along_lines(rule, limits, corr, gradient, log2_points or _LOG2_POINTS)
    return found._replace(value=np.clip(found.value, 0, 1))


def chance(rule: Rule, limits: Array, corr: Array, *, quick: bool = False) -> float:
    """`probability` for one problem: limits (size,) or (levels, size), and one matrix."""
    if len(corr) == 1:
        return float(ndtr(rule.holds(np.atleast_2d(limits))))
    return float(probability(rule, np.atleast_2d(limits)[..., None, None], corr[..., None], quick=quick).value[0, 0])
