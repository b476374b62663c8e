"""A design's promise, checked by simulation."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import ceil
from typing import NamedTuple

import numpy as np

from ..core.methods import LATENT, NOMINAL, STANDARD
from ..core.power.curve import smallest_size
from ..core.power.design import MarginOutOfReachError
from ..core.simulate.scenarios import without_benefit
from ..core.simulate.trials import Scenario
from ..errors import StudyError
from ..study.translation import analysis_of
from ..wording import percent, stated
from .engine import Tally, simulate_all, simulate_claims
from .formula_limits import trial_cost
from .plan import Plan

MAX_PATIENTS = 200_000  # in one trial: a thousand of these are some minutes of work
SKEW = 0.5  # the SD of a skewed outcome's logarithm
SKEWNESS = (np.exp(SKEW**2) + 2) * np.expm1(SKEW**2) ** 0.5
TARGET_SE = 0.0025  # of a simulated type I error
_CHEAP = 2.0  # milliseconds a trial
_WORTH_GUESSING = 0.1  # milliseconds a trial
_FORMULA_ERROR = 0.01  # in power: a shortfall must be beyond this, and beyond chance
_MANY_FAILURES = 0.005

POWER = "power"
TYPE_I = "type I error"
AS_ASSUMED = "as assumed"
SKEWED = "skewed"


class World(NamedTuple):
    """One row of the check."""

    data: str
    measure: str


def replicates_for(plan: Plan, n: int) -> int:
    """Those that the study states, or else enough for the target standard error, if trials are cheap."""
    study = plan.study
    if "replicates" in study.model_fields_set or plan.power.cost(n) > _CHEAP:
        return study.replicates
    level = min(study.level, 0.1)
    return max(study.replicates, 1000 * ceil(level * (1 - level) / TARGET_SE**2 / 1000))


def checked(plan: Plan, scenarios: Sequence[Scenario]) -> list[dict[str, Tally]]:
    """Each scenario's claims. Every trial is fitted if that is quick, or if the study states their number."""
    replicates = replicates_for(plan, plan.n)
    cost = trial_cost(plan.design, LATENT, plan.allocation.controls(plan.n), plan.n)
    fits_all = "replicates" in plan.study.model_fields_set or cost < _WORTH_GUESSING
    return (simulate_all if fits_all else simulate_claims)(scenarios, replicates, plan.study.seed)


def beside(plan: Plan) -> tuple[str, ...]:
    """The study's analysis, and the one that it is most often compared with."""
    modelled = plan.analysis if plan.analysis.modelled else analysis_of(plan.study, NOMINAL)
    return tuple(dict.fromkeys([modelled.name, STANDARD.name]))


def skews(plan: Plan) -> np.ndarray:
    """For each outcome, a skew towards its higher values if it is continuous; see `skewed`."""
    return np.array([SKEW * outcome.sign if outcome.type == "continuous" else 0 for outcome in plan.study.outcomes])


@dataclass(frozen=True)
class Verification:
    """Simulated power and type I error at the planned size."""

    plan: Plan
    tallies: dict[World, dict[str, Tally]]  # and then by method
    skipped: list[str]  # what could not be simulated, and why

    def own(self, data: str = AS_ASSUMED, measure: str = POWER) -> Tally:
        """The results of the study's own analysis."""
        return self.tallies[World(data, measure)][self.plan.analysis.name]

    @property
    def falls_short(self) -> bool:
        """Whether power missed the target by more than the formula's error and chance allow."""
        return self.own().compare(self.plan.study.power - _FORMULA_ERROR) < 0

    @cached_property
    def enough(self) -> tuple[int, float] | None:
        """Where power fell short: a size that reaches the target, and its power."""
        if not self.falls_short:
            return None
        real = self.plan.power.actual
        try:
            if real is not self.plan.power:
                return real.n, real(real.n)
            n = smallest_size(lambda n: real.by_simulation(n).power, self.plan.study.power, real.n)
        except StudyError:
            return None
        return (n, real.by_simulation(n).power) if n and n > real.n else None

    def _power_warnings(self) -> Iterator[str]:
        target = self.plan.study.power
        power = self.own()
        if self.falls_short:
            text = f"Simulated trials of this size have {percent(power.rate)} power, short of {stated(target)}."
            if self.enough:
                n, reached = self.enough
                text += (
                    f" The test reaches the target with {n:,} treated patients analysed ({percent(reached)} power): "
                    f"enrol {self.plan.allocation.total_to_enrol(n):,} in all."
                )
            yield text
        elif World(SKEWED, POWER) in self.tallies and self.own(SKEWED).compare(target - _FORMULA_ERROR) < 0:
            yield f"If the continuous outcomes are skewed, power falls to {percent(self.own(SKEWED).rate)}."
        if power.failed > _MANY_FAILURES * power.replicates:
            yield f"The analysis failed in {power.failed / power.replicates:.1%} of the simulated trials."

    def warnings(self) -> list[str]:
        """What the simulation found wrong."""
        found = list(self._power_warnings())
        level = self.plan.study.level
        for data, measure in self.tallies:
            if measure == TYPE_I and (error := self.own(data, measure)).compare(level) > 0:
                when = {AS_ASSUMED: "The", SKEWED: "If the continuous outcomes are skewed, the"}.get(
                    data, f"If {data}, the"
                )
                return [*found, f"{when} simulated type I error is {error.rate:.1%}, above {stated(level)}."]
        return found


def _partial_nulls(plan: Plan, assumed: Scenario) -> Iterator[tuple[World, Scenario]]:
    """With doses, a false claim can also be made beside true ones."""
    names = list(plan.study.doses or [])
    order = np.argsort(plan.design.shares, kind="stable").tolist()
    for count in sorted({1, len(names) - 1}) if len(names) > 1 else ():
        working = ", ".join(names[dose] for dose in sorted(order[count:]))
        verb = "works" if len(names) - count == 1 else "work"
        yield World(f"only {working} {verb}", TYPE_I), without_benefit(assumed, order[:count])


def verify(plan: Plan) -> Verification | None:
    """None where there are no patients to simulate, or too few or too many."""
    if not plan.can_simulate(plan.n, MAX_PATIENTS):
        return None
    assumed = plan.scenario(plan.n, beside(plan))
    scenarios = {World(AS_ASSUMED, POWER): assumed, World(AS_ASSUMED, TYPE_I): without_benefit(assumed)}
    scenarios |= _partial_nulls(plan, assumed)
    skipped = []
    if len(plan.design.layout.continuous):
        scenarios[World(SKEWED, POWER)] = skewed = plan.scenario(plan.n, beside(plan), skews(plan))
        try:
            scenarios[World(SKEWED, TYPE_I)] = without_benefit(skewed)
        except MarginOutOfReachError:
            skipped.append("There is no skewed type I error, because skewness takes the control rate below the margin.")
    results = simulate_all([assumed], replicates_for(plan, plan.n), plan.study.seed)
    results += checked(plan, list(scenarios.values())[1:])
    tallies = dict(zip(scenarios, results, strict=True))
    for world, found in tallies.items():
        if world.measure == TYPE_I:
            tallies[world] = {method: tally.of_false_claims() for method, tally in found.items()}
    return Verification(plan, tallies, skipped)
