"""A study with its assumptions: its pilot fitted, and its design built."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ..core.methods import METHODS, Method
from ..core.model.normal import Array
from ..core.model.response import Responder
from ..core.power.design import Design
from ..core.simulate.scenarios import as_assumed
from ..core.simulate.trials import Scenario
from ..core.tests.protocol import Protocol
from ..errors import StudyError
from ..inference.blinding import assumptions_of
from ..study.assumptions import Assumptions
from ..study.checks import require_assumptions
from ..study.hierarchy import deciding_part, names_of_tests
from ..study.loading import load_study
from ..study.named_tests import USUAL
from ..study.schema import Study
from ..study.thresholds import responder_of
from ..study.translation import analysis_of, design_of, protocol_of
from .allocation import Allocation
from .power_function import PowerFunction

if TYPE_CHECKING:
    from ..inference.fitting import PilotModel

MAX_SIMULATED = 2_000_000  # patients in one trial
_REFITTED = ("better", "levels", "baseline", "covariates", "transform", "change", "where")
_READ_AGAIN = ("pilot", "outcomes", "rule", "responses", "primary", "secondary")


@dataclass(frozen=True, eq=False)
class Plan:
    """What a trial will do, and what is assumed of its patients. Its `power` is a function of its size."""

    study: Study
    pilot: "PilotModel | None" = None
    estimates: Assumptions | None = None  # the pilot's
    _powers: dict[tuple[Method, bool], PowerFunction] = field(default_factory=dict, init=False)
    _with_methods: dict[Method, Self] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, study: Study) -> Self:
        """Read and fit the study's pilot, if it has one."""
        require_assumptions(study)
        if study.pilot is None:
            return cls(study)
        from ..inference.fitting import fit_pilot  # brings in pandas, which a study without a pilot need not wait for

        pilot = fit_pilot(study)
        return cls(study, pilot, pilot.assumptions())

    def changed(self, changes: dict[str, Any]) -> Self:
        """With other assumptions. The pilot is read and fitted again only if they change what is fitted."""
        study = load_study(self.study, **changes)
        refit = any(key.endswith(_REFITTED) or key.startswith(_READ_AGAIN) for key in changes)
        if self.pilot is None or refit:
            return self.of(study)
        pilot = self.pilot.refitted(METHODS[study.method])
        if pilot.method.by_rank and responder_of(study, pilot.sample.scales_for_counting) != pilot.sample.responder:
            return self.of(study)  # its groups of ranks end at the thresholds
        return type(self)(study, pilot, self.estimates if pilot is self.pilot else pilot.assumptions())

    @cached_property
    def assumptions(self) -> Assumptions:
        """In the outcomes' own terms."""
        return assumptions_of(self.study, self.estimates)

    @cached_property
    def design(self) -> Design:
        """On the core's scale, with the tests that bear on success."""
        if not self.study.outcomes:
            raise StudyError("outcomes is missing: a variance alone does not say how patients respond. List them.")
        return replace(design_of(deciding_part(self.study), self.assumptions), ties=dict(self._ties()))

    @cached_property
    def with_secondary(self) -> Self:
        """The plan whose design has every test. If that takes another `success`, it is that of them all."""
        if deciding_part(self.study) is self.study:
            return self
        study = self.study.model_copy(update={"success": {"all": names_of_tests(self.study)}})
        return type(self)(study, self.pilot, self.estimates)

    def _ties(self) -> Iterator[tuple[int, Array]]:
        """Those that a pilot's ranks show or, for an analysis by rank with no pilot, those of a stated `step`."""
        for k, (outcome, one) in enumerate(zip(self.study.outcomes, self.assumptions.outcomes, strict=True)):
            ties = np.transpose(one.transform.ties)
            if outcome.step and not self.pilot and self.analysis.by_rank:
                edges = one.transform(one.attainable.cut(one.centre(outcome), 1) + outcome.step * np.arange(-50, 50))
                ties = np.array([edges[:-1], edges[1:]])[:, np.isfinite(edges[:-1])]
            if ties.size:
                yield k, np.sort(np.sort(outcome.sign * (ties - one.mean) / one.sd, axis=0))

    @property
    def protocol(self) -> Protocol:
        """The tests, the procedure and the success rule. A study with no outcomes has them too."""
        return self.design.protocol if self.study.outcomes else protocol_of(self.study, [], ())

    @property
    def analysis(self) -> Method:
        """What the trial will run."""
        return analysis_of(self.study)

    @property
    def allocation(self) -> Allocation:
        """How its patients divide between the arms."""
        return Allocation.of(self.study)

    @property
    def names(self) -> list[str]:
        """Of the outcomes."""
        return [outcome.name for outcome in self.study.outcomes]

    @property
    def responder(self) -> Responder | None:
        """A composite's response, if its outcomes are described."""
        first = self.protocol.tests[0]
        return first.estimand if self.names and first.composite and isinstance(first.estimand, Responder) else None

    @cached_property
    def rates(self) -> Array | None:
        """A composite's probability of response in the control arm, and with the stated effects."""
        return self.design.rates(self.responder) if self.responder else None

    @property
    def risk_difference(self) -> float | None:
        """A composite's, as stated or as the outcomes imply."""
        if self.study.risk_difference is not None or self.rates is None:
            return self.study.risk_difference
        return float(self.rates[1] - self.rates[0])

    def can_simulate(self, n: int, most: int = MAX_SIMULATED) -> bool:
        """Whether there are outcomes to draw, and from 2 patients in each arm to `most` in all."""
        return bool(self.names) and min(n, self.allocation.controls(n)) >= 2 and self.allocation.total(n) <= most

    def scenario(self, n: int, methods: tuple[str, ...] | None = None, skew: Array | None = None) -> Scenario:
        """Trials of this size under the study's assumptions; by default, for its own analysis."""
        design = self.design
        if not self.can_simulate(n):
            raise StudyError(
                f"n: {n:,} cannot be simulated. A trial needs 2 patients in each arm, and {MAX_SIMULATED:,} at most."
            )
        return as_assumed(design, self.allocation.controls(n), n, methods or (self.analysis.name,), skew)

    @cached_property
    def power(self) -> PowerFunction:
        """The power function that the study asks for."""
        method = METHODS[self.study.method]
        if self.study.variance is None:
            return self.power_by(method)
        return PowerFunction(self, method, finite=False, variance=self.study.variance)

    @property
    def n(self) -> int:
        """The planned number to analyse on each dose."""
        return self.power.n

    def _with_method(self, method: Method) -> Self:
        """A method that the study cannot have is refused."""
        if method.name == self.study.method and self.study.variance is None:
            return self
        if method not in self._with_methods:
            self._with_methods[method] = self.changed({"method": method.name, "variance": None} | dict.fromkeys(USUAL))
        return self._with_methods[method]

    def power_by(self, method: Method, *, finite: bool = False) -> PowerFunction:
        """That of a method on these assumptions. `finite` overrules the study's approximation."""
        self._with_method(method)
        finite = method.is_analysis and (finite or self.study.approximation == "finite")
        return self._powers.setdefault((method, finite), PowerFunction(self, method, finite))

    def power_if_named(self, method: Method) -> PowerFunction:
        """That which the study would have if it named this method, which may fit its pilot in another way."""
        other = self._with_method(method)
        is_same_design = other.pilot is self.pilot and not (other.design.ties or self.design.ties)
        return self.power_by(method) if is_same_design else other.power
