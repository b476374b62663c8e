"""`latentpower.paper.muse`, which held the calculations that the MUSE notebook now shows."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

import latentpower as lp
from latentpower.core.power.curve import Curve
from latentpower.planning import answers
from latentpower.planning.plan import Plan
from latentpower.results import Power, Simulation

from ..muse import Settings
from ..paper import printed

NAMES = ("SLEDAI", "PGA", "BILAG", "Taper")
TABLE1_SIZES = ["co-primary", "multiple-primary", *NAMES]
TABLE2_SIZES = ["n_latent", "n_binary"]
FIGURE1_SIZES = {"multiple primary": 29, "composite": 37, "co-primary": 403}
GRADED = "Co-primary, BILAG graded"
MULTIPLE = "Multiple primary"
COMPOSITE = "Composite"
YES_OR_NO = "Co-primary, BILAG as yes or no"

_LARGEST_BINARY_VARIANCE = 0.25


@dataclass(frozen=True)
class OldPlan:
    """Whatever it does not define is its plan's."""

    plan: Plan

    def __getattr__(self, name: str) -> Any:
        return getattr(self.plan, name)

    def with_method(self, method: str) -> "OldPlan":
        """The same trial, sized by another method."""
        return OldPlan(self.plan.changed({"method": method, "variance": None}))

    def curve(self, method: str | None = None) -> Curve:
        """The formula for its power, or for that of another method."""
        return (self.with_method(method) if method else self).plan.power.formula

    def alone(self) -> dict[str, Curve]:
        """The formula for each outcome as the only one."""
        return self.plan.power.alone

    def power(self, n: int) -> Power:
        """What `latentpower.power` returns."""
        return answers.power(self.plan, n)


class Pair(NamedTuple):
    """A trial as the paper plans it, and as we would."""

    paper_n: int
    paper_trial: OldPlan  # the test that the paper would run, with the power that it really has
    needed: OldPlan

    @property
    def real_power(self) -> float:
        """At the paper's size, by the formula for the test."""
        return self.paper_trial.curve()(self.paper_n)

    @property
    def familywise_error(self) -> float:
        return self.paper_trial.curve().familywise_error(self.paper_n)


class _Variances(NamedTuple):
    """A row of Table 1."""

    sledai_variance: float
    pga_variance: float

    def changes(self) -> dict[str, Any]:
        return {"SLEDAI.sd": self.sledai_variance**0.5, "PGA.sd": self.pga_variance**0.5}


class Muse(Settings):
    """The notebook's parameters, and what follows from them."""

    def _outcomes(self, five_levels: bool) -> list[dict[str, Any]]:
        sledai, pga, bilag, taper = (
            {"name": name, "type": "binary", "control": control, "effect": effect, "responder": 1}
            for name, control, effect in zip(NAMES, self.control, self.effects, strict=True)
        )
        sledai |= {"type": "continuous", "sd": self.sledai_variances[0] ** 0.5, "responder": self.thresholds[0]}
        pga |= {"type": "continuous", "sd": self.pga_variances[0] ** 0.5, "responder": self.thresholds[1]}
        if five_levels:
            bilag |= {"type": "ordinal", "control": self.bilag_levels}
        return [sledai, pga, bilag, taper]

    def plan(self, endpoint: str, only: Sequence[str] = NAMES, five_levels: bool = False, **changes: Any) -> OldPlan:
        """Sized for the power that its test really has. BILAG is yes or no, or graded if `five_levels`."""
        outcomes = self._outcomes(five_levels)
        study = {
            "endpoint": endpoint,
            "outcomes": outcomes,
            "correlation": self.correlation,
            "alpha": self.alpha,
            "power": self.power,
        }
        whole = Plan(lp.load_study(study, **changes))
        if len(only) == len(NAMES):
            return OldPlan(whole)
        kept = [NAMES.index(name) for name in only]
        corr = whole.assumptions.corr[kept][:, kept]
        return OldPlan(whole.changed({"outcomes": [outcomes[k] for k in kept], "correlation": corr}))

    def as_printed(self, endpoint: str, only: Sequence[str] = NAMES, **changes: Any) -> OldPlan:
        """By the paper's formula, with no adjustment for multiplicity."""
        return self.plan(endpoint, only, method="nominal", multiplicity="none", **changes)

    def from_variance(self, variance: float, risk_difference: float, **changes: Any) -> OldPlan:
        study = {
            "endpoint": "composite",
            "variance": variance,
            "risk_difference": risk_difference,
            "alpha": self.composite_alpha,
            "power": self.power,
        }
        return OldPlan(Plan(lp.load_study(study, **changes)))

    def _pair(self, endpoint: str, **changes: Any) -> Pair:
        formula = self.as_printed(endpoint, **changes)
        return Pair(formula.n, formula.with_method("latent"), self.plan(endpoint, **changes))

    def pairs(self) -> dict[str, Pair]:
        """The paper's three designs with BILAG graded, as it models it, and the first with BILAG as yes or no."""
        composite = self.plan("composite", five_levels=True, alpha=self.composite_alpha)
        by_variance = self.from_variance(self.composite_variance, self.composite_risk_difference)
        return {
            GRADED: self._pair("co-primary", five_levels=True),
            MULTIPLE: self._pair("multiple-primary", five_levels=True),
            COMPOSITE: Pair(by_variance.n, composite, composite),
            YES_OR_NO: self._pair("co-primary"),
        }

    def null_trials(self, pair: Pair) -> int:
        """How many trials are simulated for its type I error."""
        return self.trials_for_error(max(pair.familywise_error, pair.paper_trial.study.level))

    def _simulate(self, plan: OldPlan, n: int, trials: int, null: bool = False) -> Simulation:
        with warnings.catch_warnings(action="ignore", category=lp.StudyWarning):  # the tables count the failed fits
            return lp.simulate(plan.study, n, null=null, replicates=trials, seed=self.seed + n)

    def _power(self, plan: OldPlan, n: int) -> Simulation:
        return self._simulate(plan, n, self.power_trials)

    def _type_i_error(self, pair: Pair) -> Simulation:
        return self._simulate(pair.paper_trial, pair.paper_n, self.null_trials(pair), null=True)

    def _table1_rows(self) -> list[_Variances]:
        """One variance is changed at a time."""
        rows = [_Variances(variance, self.pga_variances[0]) for variance in self.sledai_variances]
        return rows + [_Variances(self.sledai_variances[0], variance) for variance in self.pga_variances[1:]]

    def table1(self) -> pd.DataFrame:
        """Our sizes by the paper's formula, with the printed ones in columns that end in `printed`."""
        rows = []
        for variances in self._table1_rows():
            every = self.as_printed("co-primary", **variances.changes())
            some = self.as_printed("multiple-primary", **variances.changes())
            sizes = {"co-primary": every.n, "multiple-primary": some.n}
            rows.append(variances._asdict() | sizes | answers.sizes_alone(every.plan))
        paper = printed("table1").astype({"sledai_variance": float})
        return pd.DataFrame(rows).merge(paper, "left", list(_Variances._fields), suffixes=("", " printed"))

    def table1_checked(self, endpoint: str, five_levels: bool = False) -> pd.DataFrame:
        """Each of Table 1's designs simulated at the formula's size and at the size needed."""
        rows = []
        for variances in self._table1_rows():
            pair = self._pair(endpoint, five_levels=five_levels, **variances.changes())
            at_paper = self._power(pair.paper_trial, pair.paper_n)
            at_needed = self._power(pair.needed, pair.needed.n)
            rows.append(
                {
                    "SLEDAI variance": variances.sledai_variance,
                    "PGA variance": variances.pga_variance,
                    "Paper's size": pair.paper_n,
                    "Real power": pair.real_power,
                    "Simulated": at_paper.rejection_rate,
                    "Size needed": pair.needed.n,
                    "Simulated there": at_needed.rejection_rate,
                    "Failed fits": at_paper.failed_fits + at_needed.failed_fits,
                }
            )
        return pd.DataFrame(rows)

    def table2(self) -> pd.DataFrame:
        """The formula's sizes and powers, and the simulated power of MUSE-like trials of those sizes."""
        difference = self.table2_risk_difference
        n_binary = self.from_variance(_LARGEST_BINARY_VARIANCE, difference, power=self.table2_power).n
        trial = self.table2_trial()
        rows = []
        for variance in self.table2_variances:
            plan = self.from_variance(variance, difference, power=self.table2_power)
            simulated = self._power(trial, plan.n)
            rows.append(
                {
                    "risk_difference": difference,
                    "variance": variance,
                    "n_latent": plan.n,
                    "n_binary": n_binary,
                    "power": 100 * plan.curve()(n_binary),
                    "empirical_power": 100 * simulated.rejection_rate,
                    "failed": simulated.failed_fits,
                }
            )
        keys = ["risk_difference", "variance"]
        return pd.DataFrame(rows).merge(printed("table2"), "left", keys, suffixes=("", " printed"))

    def table2_trial(self) -> OldPlan:
        return self.plan(
            "composite",
            five_levels=True,
            risk_difference=self.table2_risk_difference,
            alpha=self.composite_alpha,
            power=self.table2_power,
        )

    def summary(self) -> pd.DataFrame:
        """For each design, the paper's size and the size needed, with their simulated power.

        "Reached in simulation at" is the size needed, or is empty if the trials there fell short by more than chance.
        """
        rows = []
        for name, pair in self.pairs().items():
            at_paper = self._power(pair.paper_trial, pair.paper_n)
            at_needed = self._power(pair.needed, pair.needed.n)
            error = self._type_i_error(pair)
            falls_short = at_needed.rejection_rate < self.least_simulated_power
            rows.append(
                {
                    "Endpoint": name,
                    "Paper's size": pair.paper_n,
                    "Real power": pair.real_power,
                    "Simulated power": at_paper.rejection_rate,
                    "Type I error": error.rejection_rate,
                    "Size needed": pair.needed.n,
                    "Simulated power there": at_needed.rejection_rate,
                    "Reached in simulation at": None if falls_short else pair.needed.n,
                    "Failed fits": at_paper.failed_fits + at_needed.failed_fits + error.failed_fits,
                }
            )
        return pd.DataFrame(rows)

    def inflation(self, five_levels: bool = False) -> dict[str, float]:
        """The large-sample variance of each estimated effect, as a multiple of what the paper's formula assumes."""
        plan = self.plan("co-primary", five_levels=five_levels, approximation="large-sample")
        ratios = (plan.curve("nominal").strengths() / plan.curve("latent").strengths()) ** 2
        return dict(zip(NAMES, ratios.tolist(), strict=True))
