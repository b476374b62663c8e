"""The law of a design's test statistics under each method of analysis, and the power and size that follow."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Literal

import numpy as np

from .design import Design, round_up
from .model import invert
from .normal import Array, correlation
from .response import contrasts
from .standard import standard_law
from .testing import Law, Testing, smallest_size

Method = Literal["latent", "standard", "nominal"]
LawOfSizes = Callable[[int, int], Law]  # of the control arm's size and the treated arm's


class NoInformationError(ArithmeticError):
    """The information matrix is singular, or an estimand has no variance."""


def controls(n: int, ratio: float) -> int:
    return round_up(ratio * n)


def wald_law(distance: Array, covariance: Callable[[int, int], Array]) -> LawOfSizes:
    """Wald statistics of estimates that lie `distance` from their null values."""

    def law(n_c: int, n_t: int) -> Law:
        cov = covariance(n_c, n_t)
        if not (np.diag(cov) > 0).all():
            raise NoInformationError
        corr, se = correlation(cov)
        return Law(distance / se, np.ones(len(se)), corr, se)

    return law


def known_variance_law(distance: Array, variance: Array) -> LawOfSizes:
    """Differences between means of patients' values, which have this covariance matrix in both arms."""
    return wald_law(distance, lambda n_c, n_t: variance * (1 / n_c + 1 / n_t))


def latent_law(design: Design) -> LawOfSizes:
    theta = design.layout.pack(design.model)[None]
    (values,), (gradients,), _ = contrasts(design.layout, theta, design.estimands, design.covariates)
    control, treated = design.information
    return wald_law(values + design.margins, lambda c, t: gradients @ invert(c * control + t * treated) @ gradients.T)


def nominal_law(design: Design) -> LawOfSizes:
    """The paper's formula: every latent value counts as measured. Its composite formula is the latent one."""
    if design.composite:
        return latent_law(design)
    edge = design.at_margins(range(len(design.estimands)))
    return known_variance_law(design.effects - edge, design.model.cov)


@dataclass(frozen=True)
class Curve:
    """Power as a function of n, the number of treated patients."""

    law: LawOfSizes
    testing: Testing
    ratio: float

    @classmethod
    def of(cls, design: Design, method: Method, ratio: float) -> "Curve":
        if method == "standard":
            return cls(standard_law(design, ratio), design.testing, ratio)
        return cls((latent_law if method == "latent" else nominal_law)(design), design.testing, ratio)

    def at(self, n: int) -> Law:
        return self.law(controls(n, self.ratio), n)

    def __call__(self, n: int, *, quick: bool = False) -> float:
        return self.testing.power(self.at(n), quick=quick)

    def alone(self, test: int) -> "Curve":
        """One of the tests, at the full alpha."""
        return Curve(lambda n_c, n_t: self.law(n_c, n_t).of(test), Testing(self.testing.alpha), self.ratio)

    def variance(self) -> float:
        """The paper's sigma squared: with n patients in each arm, a risk difference has the variance 2 sigma^2 / n."""
        return float(self.law(1, 1).se[0] ** 2 / 2)

    def size(self, target: float) -> int | None:
        if (deciding := np.sort(self.at(1000).mean)[-self.testing.needed]) <= 0:
            return None
        power, guess = cache(self), 8000 / max(deciding, 1e-3) ** 2
        if self.testing.count > 5:  # exact powers are slow here, so get close first
            guess = smallest_size(lambda n: self(n, quick=True), target, guess) or guess
        n = smallest_size(power, target, guess)
        # Rounding the control arm up can make power dip as n grows, where a test's variance depends on the allocation.
        while n and not float(self.ratio).is_integer():
            earlier = [m for m in range(max(1, n - 1 - round_up(1 / self.ratio)), n) if power(m) >= target]
            if not earlier:
                break
            n = earlier[0]
        return n
