"""A design's promise, checked by simulation."""

from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from math import ceil

import numpy as np
from scipy.special import ndtri

from ..core.design import MarginOutOfReachError
from ..core.power import controls
from ..results import percent
from .engine import Tally, scenario_of, simulate_all
from .plan import Plan

MAX_PATIENTS = 200_000  # in one trial: a thousand of these are some minutes of work


@dataclass(frozen=True)
class Verification:
    plan: Plan
    tallies: dict[tuple[bool, bool], dict[str, Tally]]  # by (null, skewed), then by method
    enough: tuple[int, Tally] | None  # where power fell short: a size at which simulation reaches the target

    def own(self, *, null: bool = False, skewed: bool = False) -> Tally:
        return self.tallies[null, skewed][self.plan.analysis]

    @property
    def falls_short(self) -> bool:
        return self.own().compare(self.plan.study.power) < 0

    def warnings(self) -> list[str]:
        study, found, power = self.plan.study, [], self.own()
        if self.falls_short:
            remedy = "No size that was tried reached it."
            if self.enough:
                n, tally = self.enough
                remedy = (
                    f"Simulation reaches the target with {n:,} treated patients analysed ({percent(tally.rate)} "
                    f"power): enrol {self.plan.total_to_enrol(n):,} in all."
                )
            short = f"Simulated trials of this size have {percent(power.rate)} power, short of {100 * study.power:g}%."
            found.append(f"{short} {remedy}")
        if power.failed > 0.005 * power.replicates:
            found.append(f"The analysis failed in {power.failed / power.replicates:.1%} of the simulated trials.")
        for skewed, when in ((False, "The"), (True, "If the continuous outcomes are skewed, the")):
            if (True, skewed) in self.tallies and (error := self.own(null=True, skewed=skewed)).compare(
                study.alpha
            ) > 0:
                found.append(f"{when} simulated type I error is {error.rate:.1%}, above {100 * study.alpha:g}%.")
                break
        if not self.falls_short and (False, True) in self.tallies and self.own(skewed=True).compare(study.power) < 0:
            found.append(
                f"If the continuous outcomes are skewed, power falls to {percent(self.own(skewed=True).rate)}."
            )
        return found


def _can_simulate(plan: Plan, n: int) -> bool:
    n_control = controls(n, plan.study.controls_per_treated)
    return min(n, n_control) >= 2 and n + n_control <= MAX_PATIENTS


def size_by_simulation(plan: Plan, n: int, tally: Tally) -> tuple[int, Tally] | None:
    """Step up by what the shortfall implies, with fresh and more numerous trials, until the target is reached."""
    study, critical = plan.study, -ndtri(plan.study.alpha)
    for step in range(1, 11):
        growth = ((critical + ndtri(study.power)) / max(critical + ndtri(tally.rate), 0.1)) ** 2
        n = ceil(n * np.clip(growth, 1.02, 3))
        if not _can_simulate(plan, n):
            break
        (found,) = simulate_all([scenario_of(plan, n, only=plan.analysis)], 2 * study.replicates, study.seed + step)
        if (tally := found[plan.analysis]).rate >= study.power:
            return n, tally
    return None


def verify(plan: Plan) -> Verification | None:
    """None where there are no patients to simulate, or too few or too many."""
    if not plan.study.outcomes or not _can_simulate(plan, plan.n):
        return None
    n = plan.n
    skews = (False, True) if len(plan.design.layout.continuous) else (False,)
    scenarios = {}
    for skewed, null in product(skews, (False, True)):
        with suppress(MarginOutOfReachError):  # skewness takes the control rate below the margin: there is no such null
            scenarios[null, skewed] = scenario_of(plan, n, null=null, skewed=skewed)
    results = simulate_all(list(scenarios.values()), plan.study.replicates, plan.study.seed)
    tallies = dict(zip(scenarios, results, strict=True))
    first = tallies[False, False][plan.analysis]
    if first.compare(plan.study.power) == 0 and first.rate + first.se < plan.study.power:  # in doubt: look closer
        (tallies[False, False],) = simulate_all([scenarios[False, False]], 4 * plan.study.replicates, plan.study.seed)
    found = Verification(plan, tallies, None)
    return Verification(plan, tallies, size_by_simulation(plan, n, found.own())) if found.falls_short else found
