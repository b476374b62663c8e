"""What a statistic does: it tests trials, and it says how it would behave in a design."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..model.normal import Array, Orthant, density, ndtr
from ..power.design import Design
from ..power.law import Counted
from ..tests.protocol import Protocol, Result, Test, Trials

TINY = 1e-30  # stands for a variance of 0


class Scale(Enum):
    """What an estimate is."""

    MEAN = auto()  # a difference in means
    RATE = auto()  # a difference in the share who respond
    RANK = auto()  # the chance of doing better than a control, less one half
    SHIFT = auto()  # in latent SDs


class Steps(NamedTuple):
    """A score that rises by `jumps` as a standard normal variable passes `cuts`."""

    cuts: Array
    jumps: Array

    @classmethod
    def at(cls, cumulative: Array, jumps: Array) -> "Steps":
        """With these shares of patients below the cuts."""
        return cls(ndtri(np.clip(cumulative, 1e-15, 1 - 1e-15)), jumps)


def score_covariance(first: Steps | None, second: Steps | None, rho: float) -> float:
    """Between scores of two standard normal variables with correlation rho. None is the variable itself."""
    if first is None or second is None:
        return rho * float(np.prod([s.jumps @ density(s.cuts) for s in (first, second) if s is not None]))
    a = first.cuts[:, None]
    b = second.cuts
    joint = ndtr(np.minimum(a, b)) if rho == 1 else Orthant([a, b], np.array([[1, rho], [rho, 1]]))()
    return float(first.jumps @ (joint - ndtr(a) * ndtr(b)) @ second.jumps)


class AtSize(NamedTuple):
    """What a statistic's law takes from the arms' sizes."""

    null_variance: float  # that which the test divides by
    df: float = np.inf
    counted: Counted | None = None
    correction: float = 0.0  # taken off the estimate's distance from the null


class Score(NamedTuple):
    """A statistic in the limit, where it is a difference between the arms' means of a score for each patient."""

    distance: float  # of the truth from the null value
    variances: Array  # of one patient's score, in each arm
    steps: list[Steps | None]  # that score as a function of the latent value, in each arm
    at_size: Callable[[int, int], AtSize]


class Statistic(ABC):
    """One of the usual tests. The trials that it is given have only its own patients and covariates."""

    name: str  # of its macro in the protocol's template
    scale: Scale
    joint = False  # it is given every dose's patients, with a covariate for each other dose

    @abstractmethod
    def run(self, protocol: Protocol, test: Test, trials: Trials) -> tuple[Result, Array]:
        """The result, and each patient's contribution to the estimate, from which tests' correlations follow."""

    @abstractmethod
    def score(self, design: Design, test: Test, variances: Array, ratio: float) -> Score:
        """Its limit, given the variance in each arm of the latent value that its covariates leave."""


def contributions(scores: Array, arm: Array) -> Array:
    """What each patient adds to the error of the difference between the arms' mean scores."""
    means = np.column_stack([scores[:, arm == one].mean(axis=1) for one in (0, 1)])
    return (scores - means[:, arm]) * np.where(arm, 1 / arm.sum(), -1 / (len(arm) - arm.sum()))
