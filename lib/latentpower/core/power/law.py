"""The joint distribution of a trial's test statistics: each one's own, tied together as normal variables are."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, nctdtr, ndtri, stdtrit, xlog1py, xlogy

from ..model.normal import Array, correlation, ndtr
from ..tests.distributions import across_doses

_FINEST_STEP = 0.01  # in standard errors: counts that move a statistic by less might as well be continuous
_REACH = 7  # SDs of a count, either side of its mean
_EDGE = 1e-15
_LEAST_DF = 0.5


def _binomial(n: int, rate: float) -> tuple[Array, Array]:
    """The counts that can be expected, and their probabilities."""
    reach = _REACH * (1 + (n * rate * (1 - rate)) ** 0.5)
    counts = np.arange(max(0, int(n * rate - reach)), min(n, int(n * rate + reach)) + 1)
    ways = gammaln(n + 1) - gammaln(counts + 1) - gammaln(n - counts + 1)
    return counts, np.exp(ways + xlogy(counts, rate) + xlog1py(n - counts, -rate))


class Counted(NamedTuple):
    """A statistic that depends only on the two arms' numbers of responders, and rises with the treated arm's."""

    statistic: Callable[[Array, Array], Array]  # z, from the control and the treated arm's shares
    sizes: tuple[int, int]
    rates: tuple[float, float]

    @property
    def step(self) -> float:
        """How far one responder in the smaller arm moves it, in standard errors."""
        variance = sum(rate * (1 - rate) / n for rate, n in zip(self.rates, self.sizes, strict=True))
        return 1 / (min(self.sizes) * max(variance, _EDGE) ** 0.5)

    @property
    def is_coarse(self) -> bool:
        """Whether its steps are large enough to move power."""
        return self.step > _FINEST_STEP

    def exceeds(self, critical: Array) -> Array:
        """The exact chance of passing each critical value: for each control count, bisect for the least that wins."""
        n_c, n_t = self.sizes
        controls, control_chances = _binomial(n_c, self.rates[0])
        treated, treated_chances = _binomial(n_t, self.rates[1])
        loses = np.full((len(critical), len(controls)), -1)
        wins = np.full(loses.shape, len(treated))
        while (undecided := wins - loses > 1).any():
            middle = np.clip((wins + loses) // 2, 0, len(treated) - 1)
            with np.errstate(divide="ignore", invalid="ignore"):
                passes = self.statistic(controls / n_c, treated[middle] / n_t) > critical[:, None]
            wins = np.where(undecided & passes, middle, wins)
            loses = np.where(undecided & ~passes, middle, loses)
        at_least = np.append(treated_chances[::-1].cumsum()[::-1], 0)
        return at_least[wins] @ control_chances


class Law(NamedTuple):
    """Statistic k is (mean + sd Z) / sqrt(chi-squared / df), referred to Student's t; or else it is `counted`."""

    mean: Array
    sd: Array  # not 1 where the standard error moves with the estimate, or comes from the null hypothesis
    corr: Array
    se: Array  # of the estimates behind them
    control_share: Array  # of each statistic's variance
    df: Array  # infinite for a normal statistic
    counted: tuple[Counted | None, ...]

    @classmethod
    def normal(cls, mean: Array, corr: Array, se: Array, control_share: Array) -> "Law":
        """Normal statistics of unit variance."""
        count = len(mean)
        return cls(mean, np.ones(count), corr, se, control_share, np.full(count, np.inf), (None,) * count)

    def of(self, test: int) -> "Law":
        """Of one of the tests."""
        one = [test]
        parts = self.mean[one], self.sd[one], np.ones((1, 1)), self.se[one], self.control_share[one], self.df[one]
        return Law(*parts, (self.counted[test],))

    def limits(self, critical: Array) -> Array:
        """The probit of the chance that each statistic passes each critical value: (levels, tests)."""
        limits = (self.mean - critical[:, None]) / self.sd
        if (studentised := np.isfinite(self.df)).any():
            df = self.df[studentised]
            sd = self.sd[studentised]
            critical_t = -stdtrit(df, ndtr(-critical[:, None]))
            fails = nctdtr(df, self.mean[studentised] / sd, critical_t / sd)
            exact = -ndtri(np.clip(fails, _EDGE, 1 - _EDGE))
            limits[:, studentised] = np.where(np.isnan(exact), limits[:, studentised], exact)  # NaN far in a tail
        limits[:, self.df < _LEAST_DF] = ndtri(_EDGE)  # too few patients for a variance, so there is no test
        for k, counted in enumerate(self.counted):
            if counted and self.df[k] >= _LEAST_DF:
                limits[:, k] = ndtri(np.clip(counted.exceeds(critical), _EDGE, 1 - _EDGE))
        return limits


LawOfSizes = Callable[[int, int], Law]  # of the control arm's size and a treated arm's


def known_variance_law(distance: Array, variance: Array) -> LawOfSizes:
    """Differences between means of patients' values, which have this covariance matrix in both arms."""
    corr, sd = correlation(variance)

    def law(n_c: int, n_t: int) -> Law:
        se = sd * (1 / n_c + 1 / n_t) ** 0.5
        return Law.normal(distance / se, corr, se, np.full(len(se), n_t / (n_c + n_t)))

    return law


def imbalance_cost(patients: Array | float, covariates: Array) -> Array:
    """What is left of a statistic's mean once the arms' covariates differ by chance."""
    return np.sqrt(np.maximum(1 - covariates / np.maximum(patients - 3, 1), 1e-6))


def stack(laws: Sequence[Law]) -> Law:
    """One law for the comparisons of several doses with the same controls."""
    if len(laws) == 1:
        return laws[0]
    corr = across_doses([law.corr for law in laws], [law.control_share for law in laws])
    fields = {name: np.concatenate([getattr(law, name) for law in laws]) for name in ("mean", "sd", "se", "df")}
    shares = np.concatenate([law.control_share for law in laws])
    return Law(**fields, corr=corr, control_share=shares, counted=tuple(one for law in laws for one in law.counted))
