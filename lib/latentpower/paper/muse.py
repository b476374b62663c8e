"""The MUSE lupus trial as the paper sizes it, and what those trials would need."""

from collections.abc import Sequence
from typing import Annotated, Any

import pandas as pd
from pydantic import BaseModel, Field

from ..analysis.engine import Tally, scenario_of, simulate_all
from ..analysis.plan import Plan
from ..analysis.verification import size_by_simulation
from ..inputs.schema import Number
from ..inputs.study import load_study
from ..resources import DATA

NAMES = ("SLEDAI", "PGA", "BILAG", "Taper")
Four = Annotated[list[Number], Field(min_length=4, max_length=4)]
Variances = Annotated[list[Annotated[Number, Field(gt=0)]], Field(min_length=1)]


def printed(table: str) -> pd.DataFrame:
    return pd.read_csv(DATA / "paper" / f"{table}.csv", dtype={"correlation": str})


class Muse(BaseModel):
    """The notebook's parameters."""

    effects: Four
    control: Four
    thresholds: Annotated[list[Number], Field(min_length=2, max_length=2)]
    sledai_variances: Variances
    pga_variances: Variances
    correlation: Any
    bilag_levels: list[Number]
    alpha: Number
    power: Number
    composite_variance: Number
    composite_risk_difference: Number
    composite_alpha: Number
    table2_variances: Variances
    table2_risk_difference: Number
    table2_power: Number
    replicates: int
    seed: int

    def plan(self, endpoint: str, only: Sequence[str] = NAMES, five_levels: bool = False, **changes: Any) -> Plan:
        outcomes: list[dict[str, Any]] = [
            {"name": name, "type": "binary", "control": control, "effect": effect, "responder": 1}
            for name, control, effect in zip(NAMES, self.control, self.effects, strict=True)
        ]
        variances = self.sledai_variances[0], self.pga_variances[0]
        for outcome, variance, threshold in zip(outcomes, variances, self.thresholds, strict=False):
            outcome |= {"type": "continuous", "sd": variance**0.5, "responder": threshold}
        if five_levels:
            outcomes[2] |= {"type": "ordinal", "control": self.bilag_levels}
        keys = {key: getattr(self, key) for key in ("correlation", "alpha", "power", "replicates", "seed")}
        whole = Plan(load_study({"endpoint": endpoint, "outcomes": outcomes} | keys, **changes))
        if len(only) == len(NAMES):
            return whole
        kept = [NAMES.index(name) for name in only]
        corr = whole.assumptions.corr[kept][:, kept]
        return whole.changed({"outcomes": [outcomes[k] for k in kept], "correlation": corr})

    def as_printed(self, endpoint: str, only: Sequence[str] = NAMES, **changes: Any) -> Plan:
        """By the paper's formula, with no adjustment for multiplicity."""
        return self.plan(endpoint, only, method="nominal", multiplicity="none", **changes)

    def from_variance(self, variance: float, risk_difference: float, **changes: Any) -> Plan:
        keys = {"variance": variance, "risk_difference": risk_difference, "alpha": self.composite_alpha}
        return Plan(load_study({"endpoint": "composite", "power": self.power} | keys, **changes))

    def simulated(self, trials: Sequence[tuple[Plan, int]], *, null: bool = False) -> list[Tally]:
        scenarios = [scenario_of(plan, n, null=null, only="latent") for plan, n in trials]
        return [found["latent"] for found in simulate_all(scenarios, self.replicates, self.seed, independent=True)]

    def _rows(self) -> list[tuple[dict[str, float], dict[str, Any]]]:
        """Table 1's variances, one changed at a time, and the changes to the study that give them."""
        sledai, pga = self.sledai_variances, self.pga_variances
        pairs = [(v, pga[0]) for v in sledai] + [(sledai[0], v) for v in pga[1:]]
        return [({"sledai_variance": a, "pga_variance": b}, {"SLEDAI.sd": a**0.5, "PGA.sd": b**0.5}) for a, b in pairs]

    def table1(self) -> pd.DataFrame:
        """Our sizes by the paper's formula, with the printed ones in columns that end in `printed`."""
        rows = []
        for variances, changes in self._rows():
            every, some = (self.as_printed(endpoint, **changes) for endpoint in ("co-primary", "multiple-primary"))
            rows.append(variances | {"co-primary": every.n, "multiple-primary": some.n} | every.sizes_alone())
        paper = printed("table1").astype({"sledai_variance": float})
        return pd.DataFrame(rows).merge(paper, "left", ["sledai_variance", "pga_variance"], suffixes=("", " printed"))

    def table1_checked(self, endpoint: str) -> pd.DataFrame:
        """Each of Table 1's designs simulated at the formula's size and at the size needed."""
        rows = []
        for variances, changes in self._rows():
            formula, needed = self.as_printed(endpoint, **changes), self.plan(endpoint, **changes)
            first, second = self.simulated([(formula, formula.n), (needed, needed.n)])
            rows.append(
                {"SLEDAI variance": variances["sledai_variance"], "PGA variance": variances["pga_variance"]}
                | {"Paper's size": formula.n, "Real power": formula.curve("latent")(formula.n), "Simulated": first.rate}
                | {"Size needed": needed.n, "Simulated there": second.rate, "Failed fits": first.failed + second.failed}
            )
        return pd.DataFrame(rows)

    def table2(self) -> pd.DataFrame:
        """The formula's sizes and powers, and the simulated power of MUSE-like trials of those sizes."""
        difference, keys = self.table2_risk_difference, {"power": self.table2_power}
        n_binary = self.from_variance(0.25, difference, **keys).n  # a proportion's largest variance
        plans = [self.from_variance(variance, difference, **keys) for variance in self.table2_variances]
        tallies = self.simulated([(self.table2_trial(), plan.n) for plan in plans])
        ours = pd.DataFrame(
            {"risk_difference": difference, "variance": plan.study.variance, "n_latent": plan.n, "n_binary": n_binary}
            | {"power": 100 * plan.curve()(n_binary), "empirical_power": 100 * tally.rate, "failed": tally.failed}
            for plan, tally in zip(plans, tallies, strict=True)
        )
        return ours.merge(printed("table2"), "left", ["risk_difference", "variance"], suffixes=("", " printed"))

    def table2_trial(self) -> Plan:
        keys: dict[str, Any] = {"alpha": self.composite_alpha, "power": self.table2_power}
        return self.plan("composite", risk_difference=self.table2_risk_difference, **keys)

    def summary(self) -> pd.DataFrame:
        """For each endpoint, the paper's size and the size needed, with their simulated power."""
        composite = self.plan("composite", alpha=self.composite_alpha)
        stated = self.from_variance(self.composite_variance, self.composite_risk_difference)
        every, some = self.as_printed("co-primary"), self.as_printed("multiple-primary")
        graded = self.plan("co-primary", five_levels=True)
        designs = {
            "Co-primary, BILAG as yes or no": (every, every.n, self.plan("co-primary")),
            "Co-primary, BILAG graded": (graded, every.n, graded),
            "Multiple primary": (some, some.n, self.plan("multiple-primary")),
            "Composite": (composite, stated.n, composite),
        }
        rows = []
        for name, (trial, n, needed) in designs.items():
            first, second = self.simulated([(trial, n), (needed, needed.n)])
            (error,) = self.simulated([(trial, n)], null=True)
            enough = (needed.n, second) if second.rate >= self.power else size_by_simulation(needed, needed.n, second)
            rows.append(
                {"Endpoint": name, "Paper's size": n, "Simulated power": first.rate, "Type I error": error.rate}
                | {"Size needed": needed.n, "Simulated power there": second.rate}
                | {"Reached in simulation at": enough and enough[0]}
                | {"Failed fits": first.failed + second.failed + error.failed}
            )
        return pd.DataFrame(rows)

    def inflation(self, five_levels: bool = False) -> dict[str, float]:
        """The variance of each estimated effect, as a multiple of what the paper's formula assumes."""
        plan = self.plan("co-primary", five_levels=five_levels)
        ratios = (plan.curve("nominal").at(1).mean / plan.curve("latent").at(1).mean) ** 2
        return dict(zip(NAMES, ratios.tolist(), strict=True))
