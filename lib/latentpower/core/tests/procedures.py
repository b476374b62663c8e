"""Which of several tests are significant: multiplicity procedures as rules over critical values."""

from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri

from ..model.normal import Array
from ..model.rules import Event, Rule, chance, probability

_STEPWISE = ("holm", "hochberg")
_RIDGE = 1e-6  # a small trial can have two identical outcomes


def _any_passes(critical: float, corr: Array) -> float:
    """The chance that any statistic passes `critical` when no outcome has an effect."""
    return chance(Rule.at_least(1, len(corr)), np.full(len(corr), -critical), corr)


@cache
def _max_t(alpha: float, corr: tuple[tuple[float, ...], ...]) -> float:
    matrix = np.array(corr)

    def excess(critical: float) -> float:
        return ndtri(max(_any_passes(critical, matrix), 1e-300)) - ndtri(alpha)

    unadjusted = -ndtri(alpha)
    bonferroni = -ndtri(alpha / len(corr))
    return brentq(excess, unadjusted - 0.01, bonferroni + 0.01, xtol=1e-7)


def _clear_of_singular(corr: Array) -> Array:
    return corr * (1 - _RIDGE) + _RIDGE * np.eye(corr.shape[-1])


@dataclass(frozen=True)
class Procedure:
    """A multiplicity procedure, at the one-sided level `alpha`. A hypothesis is rejected when all its tests pass."""

    alpha: float
    multiplicity: str = "none"
    hypotheses: tuple[tuple[int, ...], ...] = ((0,),)  # the tests of each

    @classmethod
    def over(cls, tests: int, alpha: float, multiplicity: str = "none", together: int = 1) -> "Procedure":
        """For so many tests, of which each run of `together` makes one hypothesis."""
        hypotheses = tuple(tuple(range(first, first + together)) for first in range(0, tests, together))
        return cls(alpha, multiplicity if len(hypotheses) > 1 else "none", hypotheses)

    @property
    def owners(self) -> list[int]:
        """The hypothesis of each test."""
        return [hypothesis for hypothesis, tests in enumerate(self.hypotheses) for _ in tests]

    def _passes(self, hypothesis: int, level: int = 0) -> Rule:
        return Rule.all_of(Event(test, level) for test in self.hypotheses[hypothesis])

    def _enough_pass(self, needed: int, level: int) -> Rule:
        return Rule(needed, tuple(self._passes(h, level) for h in range(len(self.hypotheses))))

    def _rejects_at_least(self, count: int) -> Rule:
        if self.multiplicity == "holm":
            return Rule.all_of(self._enough_pass(step + 1, step) for step in range(count))
        if self.multiplicity == "hochberg":
            return Rule.any_of(self._enough_pass(step + 1, step) for step in range(count - 1, len(self.hypotheses)))
        if self.multiplicity == "fixed-sequence":
            return Rule.all_of(self._passes(h) for h in range(count))
        return self._enough_pass(count, 0)

    def _rejects(self, hypothesis: int) -> Rule:
        if self.multiplicity in _STEPWISE:
            steps = range(len(self.hypotheses))
            return Rule.any_of(Rule.all_of([self._rejects_at_least(s + 1), self._passes(hypothesis, s)]) for s in steps)
        if self.multiplicity == "fixed-sequence":
            return self._rejects_at_least(hypothesis + 1)
        return self._passes(hypothesis)

    @cache  # noqa: B019  there are few procedures, and they are small
    def event(self, claim: Rule) -> Rule:
        """A rule over which tests are significant, as one over which statistics pass which critical values.

        If the claim only counts rejections, that gives the same event from fewer levels.
        """
        rejected = np.indices([2] * len(self.hypotheses)).reshape(len(self.hypotheses), -1)
        holds = claim.holds(rejected[None, self.owners]) > 0
        counts = rejected.sum(axis=0)
        if (holds == (counts >= (needed := counts[holds].min()))).all():
            return self._rejects_at_least(int(needed))
        return claim.substituted(lambda test: self._rejects(self.owners[test]))

    def critical(self, corr: Array) -> Array:
        """The critical value at each level, strictest first."""
        hypotheses = len(self.hypotheses)
        if self.multiplicity == "max-t":
            return np.array([_max_t(self.alpha, tuple(map(tuple, corr.round(9))))])
        if self.multiplicity in _STEPWISE:
            return -ndtri(self.alpha / np.arange(hypotheses, 0, -1))
        return -ndtri([self.alpha / hypotheses if self.multiplicity == "bonferroni" else self.alpha])

    def familywise_error(self, corr: Array) -> float:
        """The chance of a false claim when no hypothesis is false.

        A hypothesis of several tests needs only one of them to be null, and that is the worst case.
        """
        choices = list(product(*self.hypotheses))
        singly = Procedure.over(len(self.hypotheses), self.alpha, self.multiplicity)
        any_claim = singly._rejects_at_least(1)
        errors = []
        for tests in choices if len(choices[0]) > 1 else choices[:1]:
            among = corr[np.ix_(tests, tests)]
            errors.append(chance(any_claim, -np.outer(singly.critical(among), np.ones(len(tests))), among))
        return max(errors)

    def judged_at(self, z: Array, corr: Array) -> Array:
        """The critical value that each of z (trials, tests) must exceed; infinite once a fixed sequence stops."""
        if self.multiplicity == "max-t":
            critical = np.array([self.critical(_clear_of_singular(one)) for one in corr])
            return np.broadcast_to(critical, z.shape)
        critical = self.critical(corr)
        passed = critical[:, None, None] < z.T
        counts = range(1, len(self.hypotheses) + 1)
        rejected = np.sum([self._rejects_at_least(count).holds(passed) for count in counts], axis=0)[:, None]
        if self.multiplicity == "fixed-sequence":
            return np.where(self.owners <= rejected, critical[0], np.inf)
        return np.broadcast_to(critical[np.clip(rejected - 1, 0, len(critical) - 1)], z.shape)

    def significant(self, z: Array, corr: Array) -> Array:
        """Which of z (trials, tests) are significant, given their estimated correlations. NaN is not."""
        if self.multiplicity != "max-t":
            return z > self.judged_at(z, corr)
        tests = z.shape[1]
        found = z > -ndtri(self.alpha / tests)
        close = ~found & (z > -ndtri(self.alpha))  # only between these bounds do the correlations matter
        if close.any():
            limits = np.tile(-z[close, None], (1, tests, 1, 1))
            among = _clear_of_singular(corr[np.nonzero(close)[0]])
            adjusted_p = probability(Rule.at_least(1, tests), limits, among.T, quick=True).value[:, 0]
            found[close] = adjusted_p < self.alpha
        return found
