"""From several test statistics to one verdict: multiplicity procedures as rules over critical values."""

from dataclasses import dataclass
from functools import cache, cached_property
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
class Testing:
    """A dose wins when `needed` of its `count` one-sided tests are significant, and the trial when any dose does.

    The tests stand dose by dose. `multiplicity` is a procedure over the hypotheses: one for each test or, where a
    dose's tests must pass `together`, one for each dose.
    """

    alpha: float
    count: int = 1
    needed: int = 1
    multiplicity: str = "none"
    doses: int = 1
    together: bool = False

    @cached_property
    def hypotheses(self) -> Array:
        """The tests of each hypothesis."""
        return np.arange(self.doses * self.count).reshape(-1, self.count if self.together else 1)

    @property
    def _procedure(self) -> str:
        return self.multiplicity if len(self.hypotheses) > 1 else "none"

    def _passes(self, hypothesis: int, level: int = 0) -> Rule:
        return Rule.all_of(Event(test, level) for test in self.hypotheses[hypothesis].tolist())

    def _enough_pass(self, needed: int, level: int) -> Rule:
        return Rule(needed, tuple(self._passes(h, level) for h in range(len(self.hypotheses))))

    def _rejects_at_least(self, count: int) -> Rule:
        if self._procedure == "holm":
            return Rule.all_of(self._enough_pass(step + 1, step) for step in range(count))
        if self._procedure == "hochberg":
            return Rule.any_of(self._enough_pass(step + 1, step) for step in range(count - 1, len(self.hypotheses)))
        if self._procedure == "fixed-sequence":
            return Rule.all_of(self._passes(h) for h in range(count))
        return self._enough_pass(count, 0)

    def _rejects(self, hypothesis: int) -> Rule:
        if self._procedure in _STEPWISE:
            steps = range(len(self.hypotheses))
            return Rule.any_of(Rule.all_of([self._rejects_at_least(s + 1), self._passes(hypothesis, s)]) for s in steps)
        if self._procedure == "fixed-sequence":
            return self._rejects_at_least(hypothesis + 1)
        return self._passes(hypothesis)

    def dose_wins(self, dose: int) -> Rule:
        if self.together:
            return self._rejects(dose)
        return Rule(self.needed, tuple(self._rejects(dose * self.count + test) for test in range(self.count)))

    @cached_property
    def rule(self) -> Rule:
        """The trial succeeds. Counting rejections gives the same event from fewer levels, where it can."""
        needed = 1 if self.together else self.needed
        if self.doses == 1 or needed == 1:
            return self._rejects_at_least(needed)
        return Rule.any_of(self.dose_wins(dose) for dose in range(self.doses))

    def critical(self, corr: Array) -> Array:
        """The critical value at each level, strictest first."""
        hypotheses = len(self.hypotheses)
        if self._procedure == "max-t":
            return np.array([_max_t(self.alpha, tuple(map(tuple, corr.round(9))))])
        if self._procedure in _STEPWISE:
            return -ndtri(self.alpha / np.arange(hypotheses, 0, -1))
        return -ndtri([self.alpha / hypotheses if self._procedure == "bonferroni" else self.alpha])

    def familywise_error(self, corr: Array) -> float:
        """The chance of a false claim when no hypothesis is false.

        A hypothesis of several tests needs only one of them to be null, and that is the worst case.
        """
        if self._procedure == "none" and self.needed == self.count:
            choices = list(product(*np.arange(self.doses * self.count).reshape(self.doses, -1)))
        else:
            choices = list(product(*self.hypotheses))
        singly = Testing(self.alpha, len(choices[0]), 1, self._procedure)
        errors = []
        for tests in choices if len(choices[0]) > 1 else choices[:1]:
            among = corr[np.ix_(tests, tests)]
            errors.append(chance(singly.rule, -np.outer(singly.critical(among), np.ones(len(tests))), among))
        return max(errors)

    def judged_at(self, z: Array, corr: Array) -> Array:
        """The critical value that each of z (trials, tests) must exceed; infinite once a fixed sequence stops."""
        if self._procedure == "max-t":
            critical = np.array([self.critical(_clear_of_singular(one)) for one in corr])
            return np.broadcast_to(critical, z.shape)
        critical = self.critical(corr)
        passed = critical[:, None, None] < z.T
        counts = range(1, len(self.hypotheses) + 1)
        rejected = np.sum([self._rejects_at_least(count).holds(passed) for count in counts], axis=0)[:, None]
        if self._procedure == "fixed-sequence":
            place = np.arange(z.shape[1]) // self.hypotheses.shape[1]
            return np.where(place <= rejected, critical[0], np.inf)
        return np.broadcast_to(critical[np.clip(rejected - 1, 0, len(critical) - 1)], z.shape)

    def significant(self, z: Array, corr: Array) -> Array:
        """Which of z (trials, tests) are significant, given their estimated correlations. NaN is not."""
        if self._procedure != "max-t":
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

    def winners(self, significant: Array) -> Array:
        """Which doses win (trials, doses)."""
        return significant.reshape(-1, self.doses, self.count).sum(axis=-1) >= self.needed
