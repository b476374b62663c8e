"""From several test statistics to one verdict: critical values, power and the size that reaches it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from math import ceil, exp, log
from typing import Literal, NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri

from .normal import Array, ndtr
from .rules import Count, Rule, chance, probability

Multiplicity = Literal["bonferroni", "holm", "max-t", "none"]
MAX_SIZE = 10_000_000


class Law(NamedTuple):
    """The joint normal distribution of a trial's z statistics."""

    mean: Array
    sd: Array  # not 1 where a test takes its variance from the null hypothesis
    corr: Array
    se: Array  # of the estimates behind them

    def of(self, test: int) -> "Law":
        return Law(self.mean[[test]], self.sd[[test]], np.ones((1, 1)), self.se[[test]])


def familywise_error(critical: float, corr: Array) -> float:
    """The chance that any statistic passes `critical` when no outcome has an effect."""
    return chance(Rule.at_least(1, len(corr)), np.full(len(corr), -critical), corr)


@cache
def _max_t(alpha: float, corr: tuple[tuple[float, ...], ...]) -> float:
    low, high, matrix = -ndtri(alpha) - 0.01, -ndtri(alpha / len(corr)) + 0.01, np.array(corr)
    return brentq(lambda c: ndtri(max(familywise_error(c, matrix), 1e-300)) - ndtri(alpha), low, high, xtol=1e-7)


@dataclass(frozen=True)
class Testing:
    """The trial succeeds when `needed` of its `count` one-sided tests are significant."""

    alpha: float
    count: int = 1
    needed: int = 1
    multiplicity: Multiplicity = "none"

    @property
    def rule(self) -> Rule:
        if self.multiplicity != "holm":
            return Rule.at_least(self.needed, self.count)
        return Rule(self.count, tuple(Count(tuple(range(self.count)), step + 1, step) for step in range(self.needed)))

    def critical(self, corr: Array) -> Array:
        """The critical value at each level of the rule."""
        if self.multiplicity == "max-t":
            return np.array([_max_t(self.alpha, tuple(map(tuple, corr.round(9))))])
        shares = 1 if self.multiplicity == "none" else self.count
        return -ndtri(self.alpha / (shares - np.arange(self.rule.levels)))

    def power(self, law: Law, *, quick: bool = False) -> float:
        return chance(self.rule, (law.mean - self.critical(law.corr)[:, None]) / law.sd, law.corr, quick=quick)

    def familywise_error(self, corr: Array) -> float:
        """The largest chance of a false claim. If every test must pass, a claim needs the one true null rejected."""
        first = self.critical(corr)[0]
        return float(ndtr(-first)) if self.is_intersection else familywise_error(first, corr)

    @property
    def is_intersection(self) -> bool:
        return self.needed == self.count and self.multiplicity == "none"

    def succeeds(self, z: Array, corr: Array) -> Array:
        """The verdict on each trial, from z (trials, tests) and their estimated correlations. NaN does not pass."""
        if self.multiplicity != "max-t":
            return self.rule.holds(self.critical(corr)[:, None, None] < z.T)
        deciding = np.sort(np.where(np.isnan(z), -np.inf, z), axis=1)[:, -self.needed]
        wins = deciding > -ndtri(self.alpha / self.count)
        close = ~wins & (deciding > -ndtri(self.alpha))  # only between these bounds do the correlations matter
        if close.any():
            limits = np.tile(-deciding[close, None], (1, self.count, 1, 1))
            corr = corr[close] * (1 - 1e-6) + 1e-6 * np.eye(self.count)  # a small trial can have two identical outcomes
            wins[close] = probability(Rule.at_least(1, self.count), limits, corr.T, quick=True).value[:, 0] < self.alpha
        return wins


def smallest_size(power: Callable[[int], float], target: float, guess: float = 100) -> int | None:
    """The smallest n whose power reaches the target, or None if none up to MAX_SIZE does.

    The probit of power is close to linear in the root of n, so interpolating there needs few evaluations.
    """
    short, enough, n = 0, MAX_SIZE + 1, int(np.clip(guess, 1, MAX_SIZE))
    last, tries = (0.0, -2.0), 0
    while enough - short > 1:
        reached, tries = power(n), tries + 1
        short, enough = (short, n) if reached >= target else (n, enough)
        here = (n**0.5, float(ndtri(np.clip(reached, 1e-15, 1 - 1e-15))))
        slope, last = (here[1] - last[1]) / (here[0] - last[0]), here
        root = here[0] + (ndtri(target) - here[1]) / slope if slope > 0 and tries < 10 else -1
        n = ceil(root**2 if short**0.5 - 1 < root < enough**0.5 + 1 else exp((log(short + 1) + log(enough)) / 2))
        n = min(max(n, short + 1), enough - 1)
    return enough if enough <= MAX_SIZE else None
