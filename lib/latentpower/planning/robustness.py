"""A composite's analyses, tried on patients whom the latent model does not describe."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..core.methods import METHODS, NOMINAL
from ..core.simulate.scenarios import DEPARTURES, NoSuchWorldError, departing, without_benefit
from ..core.simulate.trials import Patients, Resampled, Scenario
from ..errors import StudyError
from ..study.combinations import methods_compared
from ..study.hierarchy import primary_part
from ..study.translation import analysis_of, protocol_of
from .engine import Tally, simulate_all
from .plan import Plan
from .verification import AS_ASSUMED, MAX_PATIENTS, TYPE_I, Verification, checked, replicates_for

FRAGILE = 2  # times the level
POOR_COVERAGE = 0.85
FEWEST_RESAMPLED = 30  # in an arm
PILOT_SHARE = 3  # a resampled arm is at most the pilot's over this, or the pilot's own luck would pass for bias
_MOST_RESAMPLES = 2000


def is_excessive(errors: Tally, level: float) -> bool:
    """Whether false positives are far above the level, and beyond chance."""
    return errors.rate > FRAGILE * level and errors.compare(level) > 0


@dataclass(frozen=True)
class Robustness:
    """Each analysis at its own size, or at the planned one if it has none."""

    plan: Plan
    sizes: dict[str, int | None]
    problems: dict[str, str]  # analyses with no size, and why
    errors: dict[str, dict[str, Tally]]  # by departure, then by method
    skipped: dict[str, str]  # departures, and why

    def fails_under(self, method: str) -> list[str]:
        """The departures that more than double its false positives, worst first."""
        level = self.plan.study.level
        tallies = {name: found[method] for name, found in self.errors.items() if name != AS_ASSUMED}
        failing = [name for name, tally in tallies.items() if is_excessive(tally, level)]
        return sorted(failing, key=lambda name: -tallies[name].rate) if METHODS[method].modelled else []


def _sizes(plan: Plan) -> tuple[dict[str, int | None], dict[str, str]]:
    """Of each analysis that can be run, and why any has none."""
    sizes: dict[str, int | None] = {}
    problems = {}
    for method in methods_compared(plan.study):
        try:
            sizes[method.name] = plan.power_if_named(method).n
        except StudyError as error:
            problems[method.name] = str(error)
            if not method.modelled or analysis_of(plan.study, NOMINAL).modelled:
                sizes[method.name] = None
    return sizes, problems


def robustness(plan: Plan, check: Verification | None = None) -> Robustness | None:
    """None unless the endpoint is a composite that can be simulated. A `check` has run one of the scenarios."""
    if not plan.responder or not plan.can_simulate(plan.n, MAX_PATIENTS):
        return None
    sizes, problems = _sizes(plan)
    scenarios = {}
    skipped = {}
    for method, n in sizes.items():
        n = n if n and plan.can_simulate(n, MAX_PATIENTS) else plan.n
        scenarios[AS_ASSUMED, method] = null = without_benefit(plan.scenario(n, (method,)))
        for departure in DEPARTURES:
            try:
                scenarios[departure, method] = departing(null, departure)
            except NoSuchWorldError as why:
                skipped[departure] = str(why)
    errors: dict[str, dict[str, Tally]] = {AS_ASSUMED: {}}
    if check and sizes.get(plan.analysis.name) == plan.n:
        errors[AS_ASSUMED][plan.analysis.name] = check.own(measure=TYPE_I)
        del scenarios[AS_ASSUMED, plan.analysis.name]
    results = checked(plan, list(scenarios.values()))
    for (departure, method), found in zip(scenarios, results, strict=True):
        errors.setdefault(departure, {})[method] = found[method]
    return Robustness(plan, sizes, problems, errors, skipped)


class Resampling(NamedTuple):
    """Trials drawn from a pilot's own complete patients, whose own risk difference is then the truth."""

    n: int  # in each arm
    truth: float
    crude_variance: float
    tallies: dict[str, Tally]

    def bias(self, method: str) -> float:
        """Of the method's estimate."""
        return self.tallies[method].moments()[0] - self.truth

    def relative_variance(self, method: str) -> float:
        """Of the method's estimate, over that of the crude comparison."""
        return self.tallies[method].moments()[1] / self.crude_variance

    def covers_poorly(self, method: str) -> bool:
        """Whether the method's 95% interval misses the truth too often."""
        return self.tallies[method].share("covered") < POOR_COVERAGE


def resampling(plan: Plan, n: int | None = None) -> Resampling | str | None:
    """The check, or why this pilot cannot have it. None without a composite, or without a pilot."""
    if plan.pilot is None or not plan.responder:
        return None
    sample = plan.pilot.sample
    if not sample.has_arms or sample.responder is None:
        return "it does not show both arms"
    complete = sample.trial.among(np.isnan(sample.y).sum(axis=0) == 0)
    arms = [
        Patients(complete.covariates[0][:, complete.arm == arm], complete.y[0][:, complete.arm == arm])
        for arm in (0, 1)
    ]
    available = min(arm.y.shape[1] for arm in arms)
    if available < PILOT_SHARE * FEWEST_RESAMPLED:
        return f"that needs {PILOT_SHARE * FEWEST_RESAMPLED} complete patients in each arm, and one has {available}"
    n = n or max(min(plan.n, available // PILOT_SHARE), FEWEST_RESAMPLED)
    responded = sample.responder.observed(sample.y)[~np.isnan(sample.y).any(axis=0)]
    rates = np.array([responded[complete.arm == arm].mean() for arm in (0, 1)])
    if not (crude_variance := float((rates * (1 - rates)).sum() / n)):
        return "response does not vary within its arms"
    truth = float(rates[1] - rates[0])
    two_arms = primary_part(plan.study).model_copy(update={"doses": None, "dropout_counts_as": "missing"})
    protocol = replace(protocol_of(two_arms, sample.scales, sample.uses, sample.strata_terms), layout=sample.layout)
    methods = tuple(one.name for one in methods_compared(plan.study))
    scenario = Scenario(protocol, tuple(map(Resampled, arms)), n, n, methods, truth=truth)
    (tallies,) = simulate_all([scenario], min(replicates_for(plan, n), _MOST_RESAMPLES), plan.study.seed)
    return Resampling(n, truth, crude_variance, tallies)
