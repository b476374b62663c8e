"""A study made ready to be sized: its pilot fitted, its design built, its power at any size."""

from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import log
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
from scipy.special import ndtri

from ..core.model.normal import Array, ndtr
from ..core.model.response import Responder
from ..core.model.rules import Rule
from ..core.power.curve import MAX_SIZE, NOMINAL, Curve, controls, known_variance_law, probit, smallest_size
from ..core.power.design import Design, round_up
from ..core.power.latent_law import NoInformationError
from ..core.simulate.scenarios import as_assumed, without_benefit
from ..core.simulate.trials import Scenario
from ..core.tests.protocol import BY_ARM, LATENT, STANDARD
from ..errors import StudyError
from ..inference.blinding import unblended
from ..study.assumptions import Assumptions, assume
from ..study.checks import require_assumptions
from ..study.combinations import counts_dropouts
from ..study.loading import load_study
from ..study.schema import Study, brief
from ..study.translation import design_of, testing_of
from .formula_limits import FEWEST_SETTLING, doubt, rarer_sides, settling_trials, trial_cost

if TYPE_CHECKING:
    from ..inference.fitting import PilotModel
    from .engine import Tally

MAX_SIMULATED = 2_000_000  # patients in one trial
_SETTLING_SEED = 1912_05258  # fixed, so that a size depends on the design alone
_SPACING = 1.06  # between the sizes that are simulated
_SPACING_IF_QUICK = 1.01
_WORTH_WORKERS = 2500  # milliseconds of work
_REFITTED = ("better", "levels", "baseline", "covariates", "transform", "change", "where")


class Reached(NamedTuple):
    """The power at one size."""

    power: float
    by_dose: list[float]
    all_doses: float
    trials: int  # that were simulated to find it; 0 for a formula


@dataclass(frozen=True, eq=False)
class Sizing:
    study: Study
    pilot: "PilotModel | None" = None
    estimates: Assumptions | None = None
    twin: "Sizing | None" = None  # one with the same patients, whose design need not be built again
    _methods: dict[str, Any] = field(default_factory=dict, init=False)
    _simulated: dict[tuple[int, bool], "Tally"] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, study: Study) -> Self:
        require_assumptions(study)
        if study.pilot is None:
            return cls(study)
        from ..inference.fitting import fit_pilot  # brings in pandas, which a study without a pilot need not wait for

        pilot = fit_pilot(study)
        return cls(study, pilot, pilot.assumptions())

    def changed(self, changes: dict[str, Any]) -> Self:
        """With other assumptions. The pilot is read and fitted again only if they change what is fitted."""
        study = load_study(self.study, **changes)
        refit = any(key.endswith(_REFITTED) or key.startswith(("pilot", "outcomes")) for key in changes)
        if self.pilot is None or refit:
            return self.of(study)
        pilot = self.pilot.refitted(study.method == BY_ARM)
        return type(self)(study, pilot, self.estimates if pilot is self.pilot else pilot.assumptions())

    def _same_patients(self, changes: dict[str, Any]) -> Self:
        other = self.changed(changes)
        return replace(other, twin=self) if other.pilot is self.pilot else other

    def with_method(self, method: str) -> Self:
        """The study as it would be with this method, and no stated variance."""
        if method == self.study.method and self.study.variance is None:
            return self
        if method not in self._methods:
            self._methods[method] = self._same_patients({"method": method, "variance": None})
        return self._methods[method]

    def held_to(self, method: str) -> Self:
        """With this method, but on these assumptions, where that method would fit the pilot anew."""
        other = self.with_method(method)
        if other.pilot is self.pilot:
            return other
        if (key := f"held to {method}") not in self._methods:
            self._methods[key] = replace(other, twin=self)
        return self._methods[key]

    @property
    def is_finite(self) -> bool:
        """Whether the promised power is that which the planned test really has."""
        study = self.study
        return study.approximation == "finite" and study.method != NOMINAL and study.variance is None

    @cached_property
    def real(self) -> Self:
        """The same trial, sized for the test that it will run."""
        if self.is_finite:
            return self
        return self._same_patients({"method": self.analysis, "variance": None, "approximation": "finite"})

    @cached_property
    def assumptions(self) -> Assumptions:
        if self.twin:
            return self.twin.assumptions
        if self.estimates and self.study.pilot and self.study.pilot.blinded:
            return assume(self.study, unblended(self.study, self.estimates))
        return assume(self.study, self.estimates)

    @cached_property
    def design(self) -> Design:
        if not self.study.outcomes:
            raise StudyError("outcomes is missing: a variance alone does not say how patients respond. List them.")
        return self.twin.design if self.twin else design_of(self.study, self.assumptions)

    @property
    def names(self) -> list[str]:
        return [outcome.name for outcome in self.study.outcomes]

    @property
    def responder(self) -> Responder | None:
        first = self.design.protocol.estimands[0] if self.study.outcomes and self.design.protocol.composite else None
        return first if isinstance(first, Responder) else None

    @cached_property
    def rates(self) -> Array | None:
        """A composite's probability of response in the control arm, and with the stated effects."""
        return self.design.rates(self.responder) if self.responder else None

    @property
    def risk_difference(self) -> float | None:
        if self.study.risk_difference is not None or self.rates is None:
            return self.study.risk_difference
        return float(self.rates[1] - self.rates[0])

    @property
    def analysis(self) -> str:
        """What the trial would run. The paper's formula sizes a latent analysis."""
        if self.study.method != NOMINAL:
            return self.study.method
        return STANDARD if self.study.outcomes and not self.design.protocol.can_fit else LATENT

    def _formula(self, design: Design, method: str, finite: bool) -> Curve:
        protocol = design.protocol
        if method == STANDARD and self.pilot and not finite and not protocol.composite:
            # The large-sample formulas of the usual tests take no credit for a pilot's covariates.
            unadjusted = tuple((False,) * len(used) for used in protocol.adjusts)
            design = replace(design, protocol=replace(protocol, adjusts=unadjusted))
        try:
            return Curve.of(design, method, self.study.ratio, finite)
        except NoInformationError:
            raise StudyError(
                "the information matrix is singular: under these assumptions some level or response is all but "
                "certain or impossible. Check the probabilities, effects and responder thresholds."
            ) from None

    @cached_property
    def formula(self) -> Curve:
        study = self.study
        if study.variance is not None and self.risk_difference is not None:
            law = known_variance_law(np.array([self.risk_difference + study.margin]), np.array([[study.variance]]))
            return Curve((law,), testing_of(study), study.ratio)
        return self._formula(self.design, study.method, self.is_finite)

    def curve(self, method: str | None = None) -> Curve:
        """The formula for the study's own power, or for that of a method applied to its outcomes."""
        return self.formula if method is None else self.with_method(method).formula

    def calibrated(self, other: "Sizing | None" = None) -> Curve:
        """The formula, for this study or one like it, moved to agree with any simulation at the planned size."""
        if not self.is_simulated(self.n):
            return (other or self).formula
        return replace((other or self).formula, offset=probit(self.power_at(self.n)) - probit(self.formula(self.n)))

    @cached_property
    def _alone(self) -> dict[str, Curve]:
        if not self.study.outcomes:
            return {}
        curve = self.formula
        if self.design.protocol.composite or self.study.doses:
            method = STANDARD if self.study.method == BY_ARM else self.study.method  # two models share no effect
            curve = self._formula(self.design.separately(), method, self.is_finite)
        return {name: curve.alone(k) for k, name in enumerate(self.names)}

    def alone(self) -> dict[str, Curve]:
        """Each outcome as the only primary one, at the full alpha, by the formula."""
        return self._alone

    @property
    def _is_one_test(self) -> bool:
        """Whether the endpoint is a single outcome's own test."""
        return len(self.names) == 1 and not self.responder and not self.study.doses

    def powers_alone(self, n: int) -> dict[str, float]:
        return {name: self.power_at(n) if self._is_one_test else curve(n) for name, curve in self.alone().items()}

    def sizes_alone(self) -> dict[str, int | None]:
        if self._is_one_test:
            return dict.fromkeys(self.names, self.n)
        return {name: curve.size(self.study.power) for name, curve in self.alone().items()}

    def controls(self, n: int) -> int:
        return controls(n, self.study.ratio)

    def total(self, n: int) -> int:
        return n * len(self.study.doses or [1]) + self.controls(n)

    def enrol(self, n: int) -> tuple[int, int]:
        """The patients to enrol on each dose, and the controls."""
        lost_c, lost_t = (0, 0) if counts_dropouts(self.study) else self.study.lost
        return round_up(n / (1 - lost_t)), round_up(self.controls(n) / (1 - lost_c))

    def total_to_enrol(self, n: int) -> int:
        treated, control = self.enrol(n)
        return treated * len(self.study.doses or [1]) + control

    def can_simulate(self, n: int, most: int = MAX_SIMULATED) -> bool:
        return bool(self.study.outcomes) and min(n, self.controls(n)) >= 2 and self.total(n) <= most

    def scenario(self, n: int, methods: tuple[str, ...] | None = None, skew: Array | None = None) -> Scenario:
        """Trials of this size under the study's assumptions; by default, for its own analysis."""
        design = self.design
        if not self.can_simulate(n):
            raise StudyError(
                f"n: {n:,} cannot be simulated. A trial needs 2 patients in each arm, and {MAX_SIMULATED:,} at most."
            )
        return as_assumed(design, self.controls(n), n, methods or (self.analysis,), skew)

    def cost(self, n: int) -> float:
        return trial_cost(self.design, self.analysis, self.controls(n), n)

    @cached_property
    def _rarer_sides(self) -> Array:
        return rarer_sides(self.design, self.analysis)

    def doubt(self, n: int) -> str | None:
        """Why no formula holds at this size, if none does."""
        if not self.is_finite or not self.can_simulate(n):
            return None
        return doubt(self.design, self.formula, n, self._rarer_sides)

    def is_simulated(self, n: int) -> bool:
        """Whether the power at this size is settled by simulation."""
        return bool(self.doubt(n) and settling_trials(self.cost(n)))

    def _tally(self, n: int, *, null: bool = False) -> tuple[int, "Tally"]:
        """Neighbouring sizes share their trials. Returns the size that was simulated too."""
        from .engine import simulate_all  # slow to import

        spacing = _SPACING_IF_QUICK if self.analysis == STANDARD else _SPACING
        node = round(spacing ** round(log(n, spacing)))
        node = node if self.can_simulate(node) else n
        if (node, null) not in self._simulated:
            trials = max(settling_trials(self.cost(node)), FEWEST_SETTLING)
            jobs = None if trials * self.cost(node) > _WORTH_WORKERS else 1
            scenario = without_benefit(self.scenario(node)) if null else self.scenario(node)
            (found,) = simulate_all([scenario], trials, _SETTLING_SEED, jobs=jobs)
            self._simulated[node, null] = found[self.analysis]
        return node, self._simulated[node, null]

    def simulated_level(self, n: int) -> "Tally":
        return self._tally(n, null=True)[1]

    def by_simulation(self, n: int) -> Reached:
        """The formula bridges any gap from the size that was simulated."""
        node, tally = self._tally(n)
        shares = np.array([tally.rate, tally.share("all_win"), *tally.share("winners")])
        if n != node:
            shares = ndtr(ndtri(shares) + probit(self.formula(n)) - probit(self.formula(node)))
        power, all_doses, *by_dose = shares.tolist()
        return Reached(power, by_dose, all_doses, tally.replicates)

    def power_at(self, n: int) -> float:
        return self.by_simulation(n).power if self.is_simulated(n) else self.formula(n)

    def reached(self, n: int) -> Reached:
        if self.is_simulated(n):
            return self.by_simulation(n)
        power = self.formula(n)
        testing = self.formula.testing
        if testing.doses == 1:
            return Reached(power, [power], power, 0)
        wins = [testing.dose_wins(dose) for dose in range(testing.doses)]
        by_dose = [self.formula.chance_of(rule, n) for rule in wins]
        return Reached(power, by_dose, self.formula.chance_of(Rule.all_of(wins), n), 0)

    def without_benefit(self) -> list[str]:
        if not self.study.outcomes:
            return []
        if self.responder:
            return [self.names[k] for k in self.responder.outcomes if self.design.effects[k] < 0]
        best = self.formula.strengths().reshape(-1, len(self.names)).max(axis=0)
        return [name for name, strength in zip(self.names, best, strict=True) if strength <= 1e-12]

    def _why_no_size(self) -> str:
        study = self.study
        if self.responder and not 1e-9 < (rate := self.design.by_patient(self.responder).mean()) < 1 - 1e-9:
            who = "every patient" if rate > 0.5 else "no patient"
            return f"responder: {who} would respond, in either arm. Check the thresholds and `control`."
        causes = []
        remedy = "Check `better`, the effect and any margin"
        if self.risk_difference is not None and self.risk_difference + study.margin <= 1e-12:
            needed = f"above the margin's {-study.margin:g}" if study.margin else "a benefit"
            causes.append(f"risk_difference: {self.risk_difference:.3g} is not {needed}")
        if wrong := self.without_benefit():
            causes.append(f"the effect on {' and '.join(map(brief, wrong))} is nil or points the wrong way")
        if study.doses and not causes:
            causes.append("doses: a dose that must win has too small a share of the effects")
        if study.pilot and study.pilot.arm:
            remedy = "See the estimates with `latentpower fit`, and state the effect or risk_difference worth detecting"
        return f"{', and '.join(causes)}, so no sample size reaches the target. {remedy}; a benefit is positive."

    def formula_size(self, curve: Curve) -> int:
        target = self.study.power
        if curve.deciding_strength() <= 1e-12:
            raise StudyError(self._why_no_size())
        return self._found(curve.size(target))

    def _found(self, n: int | None) -> int:
        if n is None:
            raise StudyError(
                f"power: {self.study.power:g} cannot be reached with up to {MAX_SIZE:,} treated patients, because an "
                "effect is too small. Check the effects and their units."
            )
        return n

    @cached_property
    def n(self) -> int:
        """The smallest number of treated patients that reaches the target."""
        with self.pilot.noting() if self.pilot else nullcontext():
            n = self.formula_size(self.formula)
        if self.is_simulated(n) or self.is_simulated(n - 1):
            return self._found(smallest_size(self.power_at, self.study.power, n))
        return n
