"""Power against size by formula, and the size that reaches a target."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache
from math import ceil, exp, isqrt, log

import numpy as np
from scipy.special import ndtri

from ..model.normal import Array, ndtr
from ..model.rules import Region, Rule, chance
from ..tests.distributions import across_doses, dunnett_share
from ..tests.procedures import Procedure, clear_of_singular
from .design import round_up
from .law import Law, LawOfSizes, stack

MAX_SIZE = 10_000_000

_SLOW_ABOVE = 5  # tests: exact powers are slow from here, so a search gets close with quick ones first
_CLOSE = 3e-4
_INTERPOLATIONS = 10  # after which a search bisects


def controls(n: int, ratio: float) -> int:
    """How many go with n patients on a dose."""
    return round_up(ratio * n)


def probit(power: float) -> float:
    """The normal deviate of a power, kept finite."""
    return float(ndtri(np.clip(power, 1e-15, 1 - 1e-15)))


def smallest_size(power: Callable[[int], float], target: float, guess: float = 100) -> int | None:
    """An n whose power reaches the target when that of n - 1 does not, or None if none up to MAX_SIZE does.

    The probit of power is close to linear in the root of n, so interpolating there needs few evaluations.
    """
    short = 0
    enough = MAX_SIZE + 1
    n = int(np.clip(guess, 1, MAX_SIZE))
    anchor = (0.0, -2.0)  # the root of a size, and the probit of its power
    tries = 0
    while enough - short > 1:
        reached = power(n)
        tries += 1
        if reached >= target:
            enough = n
        else:
            short = n
        here = (n**0.5, probit(reached))
        slope = (here[1] - anchor[1]) / (here[0] - anchor[0])
        if abs(here[0] - anchor[0]) > 0.1 * here[0] and tries > 1 or abs(here[1]) > 3:
            anchor = here  # neighbouring sizes would give a slope of mere zigzag or noise
        root = here[0] + (ndtri(target) - here[1]) / slope if slope > 0 and tries < _INTERPOLATIONS else -1
        if short**0.5 - 1 < root < enough**0.5 + 1:
            n = ceil(root**2)
        else:
            n = ceil(exp((log(short + 1) + log(min(enough, 4 * short + 4 if short else enough))) / 2))
        n = min(max(n, short + 1), enough - 1)
    return enough if enough <= MAX_SIZE else None


@lru_cache
def _chance(region: Region, limits: bytes, corr: bytes, quick: bool, log2_points: int) -> float:
    """A size's power is asked for several times, and with many tests it is slow."""
    size = isqrt(len(np.frombuffer(corr)))
    among = clear_of_singular(np.frombuffer(corr).reshape(size, size))
    return chance(region, np.frombuffer(limits).reshape(-1, size), among, quick=quick, log2_points=log2_points)


@dataclass(frozen=True)
class Curve:
    """Power as a function of n, the number of patients on a dose."""

    laws: tuple[LawOfSizes, ...]  # one for each dose
    ratio: float  # controls for each of those patients
    procedure: Procedure
    success: Rule = Rule.at_least(1, 1)
    pooled: bool = True  # see `dunnett_share`
    offset: float = 0.0  # added to the probit of power, where simulation has shown the formula to be off
    target: float = np.inf  # a power close to it decides a size, and gets every digit
    _known: dict[tuple[int, int], list[Law]] = field(default_factory=dict, repr=False, compare=False)

    def _by_dose(self, n_c: int, n_t: int) -> list[Law]:
        if (n_c, n_t) not in self._known:
            self._known[n_c, n_t] = [law(n_c, n_t) for law in self.laws]
        return self._known[n_c, n_t]

    def at(self, n: int) -> Law:
        """The law of all the doses' statistics."""
        return stack(self._by_dose(controls(n, self.ratio), n))

    def null_corr(self, n: int) -> Array:
        """The correlations from which max-t takes its critical value."""
        n_c = controls(n, self.ratio)
        laws = self._by_dose(n_c, n)
        shares = [dunnett_share(law.control_share, n_c, n, self.pooled) for law in laws]
        return across_doses([law.corr for law in laws], shares)

    def chance_of(
        self, claim: Rule, n: int, *, quick: bool = False, log2_points: int = 16, errors: Array | float = 0
    ) -> float:
        """That the significant tests meet this rule. `errors` are added to the probit of each test's own chance."""
        law = self.at(n)
        limits = law.limits(self.procedure.critical(self.null_corr(n))) + errors
        found = _chance(self.procedure.event(claim), limits.tobytes(), law.corr.tobytes(), quick, log2_points)
        return float(ndtr(probit(found) + self.offset)) if self.offset else found

    def __call__(self, n: int, *, quick: bool = False) -> float:
        power = self.chance_of(self.success, n, quick=quick)
        decides = abs(power - self.target) < _CLOSE and not quick
        return self.chance_of(self.success, n, log2_points=0) if decides else power

    def familywise_error(self, n: int) -> float:
        """The chance of a false claim, if treatment does nothing."""
        return self.procedure.familywise_error(self.null_corr(n))

    def alone(self, test: int) -> "Curve":
        """One of the first dose's tests, at the full alpha."""
        return Curve(
            (lambda n_c, n_t: self._by_dose(n_c, n_t)[0].of(test),), self.ratio, Procedure(self.procedure.alpha)
        )

    def variance(self) -> float:
        """The paper's sigma squared: with n patients in each arm, a risk difference has the variance 2 sigma^2 / n."""
        return float(self._by_dose(1000, 1000)[0].se[0] ** 2 * 1000 / 2)

    def strengths(self) -> Array:
        """Each statistic's mean in a large trial, scaled to one treated patient."""
        return self.at(1000).mean / 1000**0.5

    def deciding_strength(self) -> float:
        """That of the test which must pass last. Unless it is positive, power does not grow with size."""
        z = -self.strengths()[:, None, None]
        return self.procedure.event(self.success).room(np.zeros((self.procedure.levels, len(z), 1)), z).item()

    def _zigzag(self, n: int) -> int:
        """Over how many sizes power can dip again once it has reached a value."""
        law = self.at(n)
        steps = [one.step / max(mean, 1) for one, mean in zip(law.counted, law.mean, strict=True) if one and mean < 5]
        return ceil(1.5 * n * max(steps)) + 2 if steps else 0

    def size(self, target: float) -> int | None:
        """The smallest size that reaches the target or, where power zigzags, from which it stays there."""
        if (strength := self.deciding_strength()) <= 1e-12:
            return None
        power = cache(replace(self, target=target))
        guess: float = ceil(((probit(target) - ndtri(self.procedure.alpha)) / max(strength, 3e-5)) ** 2) + 1
        is_slow = len(self.procedure.primary) > _SLOW_ABOVE
        if is_slow:
            guess = smallest_size(lambda n: self(n, quick=True), target, guess) or guess
        if (n := smallest_size(power, target, guess)) is None:
            return None
        if self._zigzag(n) and not is_slow:  # so many tests smooth it out
            later = n
            while later < min(n + self._zigzag(n), MAX_SIZE):
                later += 1
                if power(later) < target:
                    n = later + 1
            return n
        # Rounding the control arm up can make power dip as n grows, where a test's variance depends on the allocation.
        while not float(self.ratio).is_integer():
            earlier = [m for m in range(max(1, n - 1 - round_up(1 / self.ratio)), n) if power(m) >= target]
            if not earlier:
                break
            n = earlier[0]
        return n
