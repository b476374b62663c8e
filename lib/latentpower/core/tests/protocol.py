"""What a trial records, how it is to be analysed, and what a test returns. Nothing here knows the truth."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..model.normal import Array
from ..model.parameters import Layout
from ..model.response import Estimand, Responder, outcomes_of
from ..model.rules import Rule
from .procedures import Procedure

if TYPE_CHECKING:
    from ..statistics.base import Statistic


class Trials(NamedTuple):
    """The records of one or more trials of the same size."""

    arm: Array  # (patients,): 0 for a control, and then the doses from 1
    covariates: Array  # (trials, columns, patients)
    y: Array  # (trials, outcomes, patients): standardised values or categories' codes; NaN where missing

    def among(self, chosen: Array) -> "Trials":
        """With the chosen patients only."""
        if chosen.all():
            return self
        return Trials(*(part.compress(chosen, axis=-1) for part in self))  # indexing would transpose their memory

    def against_control(self, dose: int) -> "Trials":
        """The two-arm trial of one dose."""
        pair = self.among((self.arm == 0) | (self.arm == dose))
        return pair._replace(arm=np.minimum(pair.arm, 1))


class Fitting(NamedTuple):
    """One use of the likelihood: a model, and the arms whose patients it describes."""

    layout: Layout
    arms: tuple[int, ...]


@dataclass(frozen=True)
class Test:
    """One comparison of a dose with control. The size, the simulation, the analysis and the protocol's text read it."""

    name: str
    estimand: Estimand  # an outcome's effect, or a response
    margin: float  # on the estimand's scale
    statistic: "Statistic"  # the usual one; a latent method uses its own model's instead
    outcomes: tuple[int, ...]  # that belong to it: for a composite, those that are no criterion too
    covariates: tuple[bool, ...]  # the columns for which its statistic adjusts
    adjusted_for: tuple[str, ...] = ()  # their names
    unequal_variances: bool = False  # the arms are expected to differ in spread
    composite: bool = False  # it is the one test of a composite endpoint

    @property
    def is_response(self) -> bool:
        """Whether its estimand is a difference in the share who respond."""
        return isinstance(self.estimand, Responder)


@dataclass(frozen=True)
class Protocol:
    """A list of tests, a procedure that says which are significant, and a rule that says when the trial succeeds.

    Every dose has the same tests. The procedure and the rules number them dose by dose.
    """

    layout: Layout  # of the model that the arms share
    tests: tuple[Test, ...]
    procedure: Procedure
    wins: tuple[Rule, ...]  # when each dose wins
    success: Rule
    non_response: bool = False  # a patient who lacks a criterion has failed

    @property
    def doses(self) -> int:
        """How many arms are compared with the controls."""
        return len(self.wins)

    @property
    def primary(self) -> int:
        """How many of the tests are. They stand first."""
        return len(self.wins[0].parts)

    @property
    def estimands(self) -> tuple[Estimand, ...]:
        """What each test is about."""
        return tuple(test.estimand for test in self.tests)

    @property
    def margins(self) -> tuple[float, ...]:
        """Each test's margin."""
        return tuple(test.margin for test in self.tests)

    def dropouts(self, y: Array, test: Test) -> Array:
        """Whom a model counts as having failed a test for lack of one of its criteria: (trials, patients)."""
        criteria = outcomes_of(test.estimand) if self.non_response else []
        return np.asarray(np.isnan(y[:, criteria]).any(axis=1))


class Result(NamedTuple):
    """A test's result, with one value for each trial; NaN where there is no test."""

    estimate: Array
    se: Array  # without small-sample corrections
    margin: float  # on the estimate's scale
    z_at: Callable[[float], Array]  # the normal deviate of its p-value, if the true value were this
    rates: Array | None = None  # (2, trials): of response, among the controls and the treated
    one_sided: Array | None = None  # an exact test's z, where its two tails share the table that was seen

    @property
    def z(self) -> Array:
        """Against the null hypothesis."""
        return self.z_at(-self.margin) if self.one_sided is None else self.one_sided


class Comparison(NamedTuple):
    """One dose against control."""

    results: list[Result]
    corr: Array  # (trials, tests, tests)
    control_share: Array  # (trials, tests)
    penalised: Array  # (trials,)
