"""Power at any size: by formula where one holds, and otherwise by simulation."""

from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import log
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.special import ndtri

from ..core.methods import STANDARD, Method
from ..core.model.normal import Array, ndtr
from ..core.model.rules import Event, Rule
from ..core.power.curve import Curve, probit, smallest_size
from ..core.power.design import Design
from ..core.power.latent_law import NoInformationError
from ..core.power.law import known_variance_law
from ..core.simulate.scenarios import without_benefit
from ..errors import StudyError
from ..progress import titled
from ..study.translation import analysis_of, separately
from .formula_limits import FEWEST_SETTLING, FormulaLimits, settling_trials, trial_cost
from .no_size import require_benefit, require_found

if TYPE_CHECKING:
    from .engine import Tally
    from .plan import Plan

_SETTLING_SEED = 1912_05258  # fixed, so that a size depends on the design alone
_SPACING = 1.06  # between the sizes that are simulated
_SPACING_IF_QUICK = 1.01
_REACH = 1.08  # either side of the formula's own size, whose trials serve all those sizes
_LOG2_POINTS_BY_TEST = 14  # good to 0.001
_WORTH_WORKERS = 2500  # milliseconds of work
_FIRST_LOOK = 0.25  # of the trials under the null
_SHARE_FITTED = 0.2  # of the trials, by two-phase sampling


class Reached(NamedTuple):
    """The power at one size."""

    power: float
    by_dose: list[float]
    all_doses: float
    trials: int  # so many simulated trials would give it as precisely; 0 for a formula


@dataclass(frozen=True, eq=False)
class PowerFunction:
    """Of one method on a plan's assumptions. Call it with n, the number analysed on each dose."""

    plan: "Plan"
    method: Method
    finite: bool  # it is the power that the test really has, and not a large-sample one
    variance: float | None = None  # the paper's sigma squared, where it is stated
    _simulated: dict[tuple[int, bool, float], "Tally"] = field(default_factory=dict, init=False)

    @property
    def analysis(self) -> Method:
        """What the trial would run."""
        return analysis_of(self.plan.study, self.method)

    @property
    def actual(self) -> "PowerFunction":
        """The power that the analysis really has."""
        return self if self.finite else self.plan.power_by(self.analysis, finite=True)

    def _formula(self, design: Design, method: Method) -> Curve:
        if not method.modelled and self.plan.pilot and not self.finite:
            # The large-sample formulas of the usual tests take no credit for a pilot's covariates.
            none = (False,) * len(design.covariates)
            tests = tuple(test if test.composite else replace(test, covariates=none) for test in design.protocol.tests)
            design = replace(design, protocol=replace(design.protocol, tests=tests))
        try:
            return replace(method.curve(design, self.plan.study.ratio, self.finite), target=self.plan.study.power)
        except NoInformationError:
            raise StudyError(
                "the information matrix is singular: under these assumptions some level or response is all but "
                "certain or impossible. Check the probabilities, effects and responder thresholds."
            ) from None

    @cached_property
    def formula(self) -> Curve:
        """The power by formula, even where that does not hold."""
        plan = self.plan
        if self.variance is None or plan.risk_difference is None:
            return self._formula(plan.design, self.method)
        law = known_variance_law(np.array([plan.risk_difference + plan.study.margin]), np.array([[self.variance]]))
        return Curve((law,), plan.study.ratio, plan.protocol.procedure)

    @cached_property
    def alone(self) -> dict[str, Curve]:
        """The formula for each primary test, or each outcome of a composite, as the only one, at the full alpha."""
        plan = self.plan
        if not plan.names:
            return {}
        curve, protocol = self.formula, plan.protocol
        if plan.responder or plan.study.doses:
            method = STANDARD if self.method.by_arm and plan.responder else self.method  # two models share no effect
            design = separately(plan.study, plan.assumptions, plan.design)
            curve, protocol = self._formula(design, method), design.protocol
        return {test.name: curve.alone(k) for k, test in enumerate(protocol.tests[: protocol.primary])}

    def calibrated(self, formula: Curve | None = None) -> Curve:
        """The formula, or that of a study like this one, moved to agree with any simulation at the planned size."""
        formula = formula or self.formula
        if not self.is_simulated(self.n):
            return formula
        return replace(formula, offset=probit(self(self.n)) - probit(self.formula(self.n)))

    def cost(self, n: int) -> float:
        """Of simulating one trial, in rough milliseconds."""
        return trial_cost(self.plan.design, self.analysis, self.plan.allocation.controls(n), n)

    @cached_property
    def _limits(self) -> FormulaLimits:
        return FormulaLimits(self.plan.design, self.method, self.formula)

    def why_no_formula(self, n: int) -> str | None:
        """Why no formula holds at this size, if none does."""
        return self._limits.passed_at(n) if self.finite and self.plan.can_simulate(n) else None

    def is_simulated(self, n: int) -> bool:
        """Whether the power at this size is settled by simulation."""
        return bool(self.why_no_formula(n) and settling_trials(self.cost(n)))

    @cached_property
    def _size_by_formula(self) -> int | None:
        return self.formula.size(self.plan.study.power)

    def _node(self, n: int) -> int:
        """The size that is simulated for this one: neighbouring sizes share their trials."""
        spacing = _SPACING if self.method.modelled else _SPACING_IF_QUICK
        node = round(spacing ** round(log(n, spacing)))
        if self.method.modelled and (first := self._size_by_formula) and first / _REACH <= n <= first * _REACH:
            node = first
        return node if self.plan.can_simulate(node) else n

    def _tally(self, n: int, *, null: bool = False, share: float = 1) -> tuple[int, "Tally"]:
        """Of this share of the usual number of trials. Returns the size that was simulated too."""
        from .engine import simulate_in_two_phases  # slow to import

        if ((node := self._node(n)), null, share) not in self._simulated:
            trials = round(share * max(settling_trials(self.cost(node)), FEWEST_SETTLING))
            work = trials * self.cost(node) * (_SHARE_FITTED if self.method.modelled else 1)
            jobs = None if work > _WORTH_WORKERS else 1
            scenario = self.plan.scenario(node, (self.method.name,))
            scenario = without_benefit(scenario) if null else scenario
            with titled(f"By formula, {self._size_by_formula or n:,} treated. Simulating"):
                self._simulated[node, null, share] = simulate_in_two_phases(scenario, trials, _SETTLING_SEED, jobs)
        return node, self._simulated[node, null, share]

    def simulated_level(self, n: int) -> "Tally":
        """Of trials from the least favourable null hypothesis. If the first of them keep the level, they are enough."""
        first = self._tally(n, null=True, share=_FIRST_LOOK)[1].of_false_claims()
        return first if first.rate <= self.plan.study.level else self._tally(n, null=True)[1].of_false_claims()

    def by_simulation(self, n: int) -> Reached:
        """The formula bridges any gap from the size that was simulated."""
        node, tally = self._tally(n)
        shares = np.array([tally.rate, tally.share("all_win"), *tally.share("winners")])
        if n != node:
            shares = ndtr(ndtri(shares) + probit(self.formula(n)) - probit(self.formula(node)))
        power, all_doses, *by_dose = shares.tolist()
        return Reached(power, by_dose, all_doses, tally.replicates)

    def __call__(self, n: int) -> float:
        return self.by_simulation(n).power if self.is_simulated(n) else self.formula(n)

    def reached(self, n: int) -> Reached:
        """The power, with that of each dose."""
        if self.is_simulated(n):
            return self.by_simulation(n)
        power = self.formula(n)
        wins = self.plan.protocol.wins
        if len(wins) == 1:
            return Reached(power, [power], power, 0)
        by_dose = [self.formula.chance_of(rule, n) for rule in wins]
        return Reached(power, by_dose, self.formula.chance_of(Rule.all_of(wins), n), 0)

    def by_test(self, n: int) -> list[float]:
        """The chance that each test of each dose is significant."""
        protocol = self.plan.protocol
        if len(protocol.tests) == 1:
            return self.reached(n).by_dose
        claims = [Rule.all_of([Event(test)]) for test in range(len(protocol.tests) * protocol.doses)]

        def by_formula(size: int) -> Array:
            return np.array([self.formula.chance_of(claim, size, log2_points=_LOG2_POINTS_BY_TEST) for claim in claims])

        if not self.is_simulated(n):
            return by_formula(n).tolist()
        node, tally = self._tally(n)
        return np.clip(tally.share("significant") + by_formula(n) - by_formula(node), 0, 1).tolist()

    def size_by(self, formula: Curve) -> int:
        """The size at which this formula reaches the target. Where none does, the refusal says why."""
        require_benefit(self.plan, formula)
        return require_found(self.plan.study, formula.size(self.plan.study.power))

    @cached_property
    def n(self) -> int:
        """The smallest size that reaches the target."""
        plan = self.plan
        with plan.pilot.noting() if plan.pilot else nullcontext():
            require_benefit(plan, self.formula)
            n = require_found(plan.study, self._size_by_formula)
        if self.is_simulated(n) or self.is_simulated(n - 1):
            return require_found(plan.study, smallest_size(self, plan.study.power, n))
        return n

    @property
    def n_enrol(self) -> int:
        """The patients to enrol in all, for that size."""
        return self.plan.allocation.total_to_enrol(self.n)
