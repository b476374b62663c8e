"""Which of several tests are significant.

A procedure is a table of the share of alpha that each hypothesis has, once any set of the others is rejected. Those of
Bonferroni and Holm, and the fixed sequence, come from graphs (Bretz et al., 2009), as a stated one does.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri

from ..model.normal import Array
from ..model.rules import Event, Rule, chance, probability

_RIDGE = 1e-6  # two tests can be identical
_SINGLE_STEP = ("bonferroni", "max-t", "none")


def _any_passes(critical: float, corr: Array) -> float:
    """The chance that any statistic passes `critical` when no outcome has an effect."""
    return chance(Rule.at_least(1, len(corr)), np.full(len(corr), -critical), clear_of_singular(corr))


@cache
def _max_t(alpha: float, corr: tuple[tuple[float, ...], ...]) -> float:
    matrix = np.array(corr)

    def excess(critical: float) -> float:
        return ndtri(max(_any_passes(critical, matrix), 1e-300)) - ndtri(alpha)

    unadjusted = -ndtri(alpha)
    bonferroni = -ndtri(alpha / len(corr))
    return brentq(excess, unadjusted - 0.01, bonferroni + 0.01, xtol=1e-7)


def clear_of_singular(corr: Array) -> Array:
    """Correlations moved off 1, by too little to change a power."""
    return corr * (1 - _RIDGE) + _RIDGE * np.eye(corr.shape[-1])


class Graph(NamedTuple):
    """Each hypothesis's first share of alpha, and the part of its share that it passes to each other when rejected."""

    weights: tuple[float, ...]
    edges: tuple[tuple[float, ...], ...]


def _members(count: int) -> Array:
    """(sets, hypotheses): every set of so many, numbered by its bits."""
    return np.arange(2**count)[:, None] >> np.arange(count) & 1


def _shares(weights: Array, edges: Array) -> Array:
    """(sets, hypotheses): each one's share once that set is rejected."""
    weights, edges = weights[None], edges[None]
    for j in range(weights.shape[1]):
        left = np.arange(weights.shape[1]) != j
        into, out = edges[:, :, j, None], edges[:, None, j]
        joined = (edges + into * out) * np.outer(left, left) * (1 - np.eye(len(left)))
        kept = 1 - into * out.mT  # what does not come straight back
        weights = np.concatenate([weights, (weights + weights[:, j, None] * edges[:, j]) * left])
        edges = np.concatenate([edges, joined / np.where(kept > 1e-13, kept, np.inf)])
    return weights


@dataclass(frozen=True)
class Procedure:
    """A multiplicity procedure, at the one-sided level `alpha`. A hypothesis is rejected when all its tests pass."""

    alpha: float
    multiplicity: str = "none"
    hypotheses: tuple[tuple[int, ...], ...] = ((0,),)  # the tests of each
    sequences: tuple[tuple[int, ...], ...] = ()  # each dose's secondary tests, in order
    graph: Graph | None = None  # if that is the `multiplicity`

    @classmethod
    def over(cls, tests: int, alpha: float, multiplicity: str = "none", together: int = 1) -> "Procedure":
        """For so many tests, of which each run of `together` makes one hypothesis."""
        hypotheses = tuple(tuple(range(first, first + together)) for first in range(0, tests, together))
        return cls(alpha, multiplicity if len(hypotheses) > 1 else "none", hypotheses)

    @property
    def primary(self) -> list[int]:
        """The tests of all the hypotheses."""
        return [test for tests in self.hypotheses for test in tests]

    @property
    def doses_are_apart(self) -> bool:
        """Whether a dose's secondary tests wait only for its own primary ones.

        Any other procedure lets one dose use another's alpha, which is then not free until every dose has won.
        """
        return self.multiplicity in ("bonferroni", "none")

    @property
    def secondary_share(self) -> float:
        """Of alpha, for each dose's secondary tests."""
        return 1 if self.multiplicity == "none" else 1 / max(len(self.sequences), 1)

    @cached_property
    def _table(self) -> tuple[Array, Array]:
        """The distinct shares, least first, and the level (sets, hypotheses) of each hypothesis; the last is none."""
        count = len(self.hypotheses)
        weights = np.ones(count) / (1 if self.multiplicity == "none" else count)
        edges = np.zeros((count, count))
        if self.graph:
            weights, edges = map(np.array, self.graph)
        elif self.multiplicity == "holm":
            edges = (1 - np.eye(count)) / (count - 1)
        elif self.multiplicity == "fixed-sequence":
            weights, edges = np.eye(count)[0], np.eye(count, k=1)
        shares = _shares(weights, edges)
        if self.multiplicity == "hochberg":  # its sets are of the hypotheses that have failed
            shares[:] = 1 / np.minimum(1 + _members(count).sum(axis=1, keepdims=True), count)
        distinct, levels = np.unique(np.where(shares > 1e-12, shares.round(13), np.inf), return_inverse=True)
        distinct = distinct[np.isfinite(distinct)]
        if self.sequences:
            levels[levels == len(distinct)] += 1
            distinct = np.append(distinct, self.secondary_share)
        return distinct, levels.reshape(shares.shape)

    @property
    def levels(self) -> int:
        """How many critical values there are."""
        return len(self._table[0])

    def critical(self, corr: Array) -> Array:
        """The critical value at each level: the hypotheses', strictest first, and then that of any secondary tests."""
        found = -ndtri(self.alpha * self._table[0])
        if self.multiplicity == "max-t":
            found[0] = _max_t(self.alpha, tuple(map(tuple, corr[np.ix_(self.primary, self.primary)].round(9))))
        return found

    def _primary_rooms(self, limits: Array, z: Array, steps: int) -> Array:
        """Reject in turn the hypothesis with most room, as if alpha grew. Hochberg's procedure fails them in turn."""
        way = -1 if self.multiplicity == "hochberg" else 1
        tests = np.array(self.hypotheses)
        rows = limits.shape[-1]
        levels = self._table[1].T[:, None].clip(max=len(limits))
        limits = np.concatenate([limits, np.full_like(limits[:1], -np.inf)])
        by_set = way * limits[levels, tests[..., None]].reshape(*tests.shape, -1)
        z = way * z[tests]
        bits = 2 ** np.arange(len(tests), dtype=np.int16)[:, None, None]
        done = np.zeros(z[:, 0].shape, bool)
        found = np.full(z.shape, -np.inf)
        reached = np.array(np.inf)
        for step in range(steps):
            room = by_set.take((bits * done).sum(axis=0) * rows + np.arange(rows), axis=2) - z
            joint = np.where(done, -np.inf, room.min(axis=1) if way > 0 else room.max(axis=1))
            best = joint.max(axis=0)
            done |= joint == best
            before, reached = reached, np.minimum(reached, best)
            # Holm's procedure leaves the tests of a hypothesis that fails at the level of the last that passed.
            found = np.maximum(found, np.minimum(room, reached if step and self.multiplicity == "holm" else before))
        return way * found.reshape(-1, *found.shape[2:])

    def rooms(self, limits: Array, z: Array, steps: int = 0) -> Array:
        """That of each test's being significant, after so many steps or all of them; see `Region`."""
        found = np.full(z.shape, -np.inf)
        steps = 1 if self.multiplicity in _SINGLE_STEP else steps or len(self.hypotheses)
        found[self.primary] = self._primary_rooms(limits, z, steps)
        for dose, sequence in enumerate(self.sequences):
            gate = np.reshape(self.primary, (len(self.sequences), -1))[dose] if self.doses_are_apart else self.primary
            room = found[gate].min(axis=0)
            for test in sequence:
                found[test] = room = np.minimum(room, limits[-1, test] - z[test])
        return found

    @cache  # noqa: B019  there are few procedures, and they are small
    def event(self, claim: Rule) -> "Claim | Rule":
        """A rule over which tests are significant, as a region of the statistics.

        If the claim only counts rejections, the first steps settle it.
        """
        named = {event.variable for event in claim.events}
        if self.multiplicity in _SINGLE_STEP and named <= set(self.primary):
            return claim
        members = _members(len(self.hypotheses))
        counts = members.sum(axis=1)
        steps = len(self.hypotheses)
        if named <= set(self.primary) and self.multiplicity != "hochberg":
            rejected = np.zeros((1 + max(self.primary), len(members)), bool)
            rejected[np.array(self.hypotheses).T] = members.T
            holds = claim.holds(rejected[None])
            if (holds == (counts >= counts[holds].min())).all():
                steps = int(counts[holds].min())
        shares, levels = self._table
        events = {
            Event(test, level)
            for tests, own in zip(self.hypotheses, levels[counts < steps].T, strict=True)
            for test, level in product(tests, set(own[own < len(shares)].tolist()))
        }
        for sequence in self.sequences:
            last = max(named.intersection(sequence), default=-1)
            events |= {Event(test, len(shares) - 1) for test in sequence if test <= last}
        return Claim(self, claim, steps, frozenset(events), len(self.primary) + sum(map(len, self.sequences)))

    def familywise_error(self, corr: Array) -> float:
        """The chance of a false claim when no hypothesis is false.

        A hypothesis of several tests needs only one of them to be null, and that is the worst case.
        """
        count = len(self.hypotheses)
        singly = replace(self, hypotheses=tuple((h,) for h in range(count)), sequences=())
        any_claim = singly.event(Rule.at_least(1, count))
        errors = []
        for tests in product(*self.hypotheses):
            among = corr[np.ix_(tests, tests)]
            errors.append(
                chance(any_claim, -np.outer(singly.critical(among), np.ones(count)), clear_of_singular(among))
            )
        return max(errors)

    def judged_at(self, z: Array, corr: Array) -> Array:
        """The critical value that each of one trial's statistics had to exceed; infinite if it was not reached."""
        critical = np.append(self.critical(corr), np.inf)
        tests = np.array(self.hypotheses)
        found = np.full(len(z), np.inf)
        rejected = np.zeros(len(tests), bool)
        for _ in tests:
            levels = self._table[1][2 ** np.arange(len(tests)) @ rejected]
            found[tests[~rejected]] = critical[levels[~rejected], None]
            rejected = (z > found)[tests].all(axis=1)
        if self.multiplicity in ("holm", "hochberg"):
            rejected = self.significant(z[None], corr[None])[0, tests].all(axis=1)
            found[tests] = critical[max(rejected.sum() - 1, 0)]
        for test in (test for sequence in self.sequences for test in sequence):
            if self.significant(np.where(np.arange(len(z)) == test, np.inf, z)[None], corr[None])[0, test]:
                found[test] = critical[-2]
        return found

    def _by_max_t(self, z: Array, corr: Array) -> Array:
        tests = z.shape[1]
        found = z > -ndtri(self.alpha / tests)
        close = ~found & (z > -ndtri(self.alpha))  # only between these bounds do the correlations matter
        if close.any():
            limits = np.tile(-z[close, None], (1, tests, 1, 1))
            among = clear_of_singular(corr[np.nonzero(close)[0]])
            adjusted_p = probability(Rule.at_least(1, tests), limits, among.T, quick=True).value[:, 0]
            found[close] = adjusted_p < self.alpha
        return found

    def significant(self, z: Array, corr: Array) -> Array:
        """Which of z (trials, tests) are significant, given their estimated correlations. NaN is not."""
        z = np.nan_to_num(z, nan=-1e9, posinf=1e9, neginf=-1e9)
        if self.multiplicity == "max-t":
            own = self.primary
            z[:, own] = np.where(self._by_max_t(z[:, own], corr[:, own][..., own]), 1e9, -1e9)
        limits = np.outer(ndtri(self.alpha * self._table[0]), np.ones(z.shape[1]))
        return self.rooms(limits[..., None], -z.T[..., None])[..., 0].T > 0


@dataclass(frozen=True)
class Claim:
    """The `Region` of the statistics in which the significant tests meet a rule."""

    procedure: Procedure
    rule: Rule
    steps: int  # of the procedure, that settle it
    events: frozenset[Event]
    size: int

    def room(self, limits: Array, z: Array) -> Array:
        """See `Region`."""
        return self.rule.holds(self.procedure.rooms(limits, z, self.steps)[None])
