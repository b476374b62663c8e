"""The paper's simulation study of composite endpoints (its section 5 and appendix)."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict, Field
from scipy.special import ndtr, ndtri

from ..analysis.engine import Tally, scenario_of, simulate_all
from ..analysis.plan import Plan
from ..core.normal import Array
from ..errors import StudyError
from ..inputs.schema import Number
from ..inputs.study import load_study
from .muse import printed
from .pooled import pooled_mean_variance

KEYS = ["components", "drivers", "effects", "correlation", "risk_difference"]
CUTS = (-1, -0.5, 0, 0.8)
SMALL_EFFECT = 0.1  # in SDs: where a variance is needed and the scenario cannot have its risk difference
COMPARED_AT = 0.2  # the risk difference at which the paper compares one continuous component with two
DRIVERS = {3: ("Y1 Y2 Y3", "Y1 Y3", "Y3"), 4: ("Y1 Y2 Y3 Y4", "Y1 Y2 Y3", "Y1 Y2 Y4")}
EFFECTS: dict[int, dict[str, tuple[int, ...]]] = {
    3: {"equal": (1, 1, 1), "none on Y3": (1, 1, 0), "none on Y2 Y3": (1, 0, 0)},
    4: {"equal": (1, 1, 1, 1), "none on Y3 Y4": (1, 1, 0, 0), "Y1 against Y2": (1, -1, 1, 1)},
}
PATTERNS = {3: ("000", "00H", "LLL", "LLH", "MMM", "MMH", "HHH"), 4: ("000000", "LLLLLL", "MMMMMM", "HHHHHH")}
STRENGTH = {"0": 0.0, "L": 0.3, "M": 0.5, "H": 0.8}


class Cell(NamedTuple):
    components: int
    drivers: str
    effects: str
    correlation: str
    risk_difference: float


class Selection(BaseModel):
    """Which scenarios to run. An empty list means all of the paper's."""

    model_config = ConfigDict(extra="forbid")
    components: list[Literal[3, 4]] = []
    drivers: list[Literal["Y1 Y2 Y3", "Y1 Y3", "Y3", "Y1 Y2 Y3 Y4", "Y1 Y2 Y4"]] = []
    effects: list[Literal["equal", "none on Y3", "none on Y2 Y3", "none on Y3 Y4", "Y1 against Y2"]] = []
    correlation: list[Annotated[str, Field(pattern="^([0LMH]{3}){1,2}$")]] = []
    risk_difference: list[Annotated[Number, Field(ge=0.02, le=0.4)]] = []


class Settings(BaseModel):
    """The notebook's parameters."""

    scenarios: Selection
    replicates: int
    seed: int
    pilot_size: Annotated[int, Field(ge=20, le=10_000)]
    alpha: Number
    power: Number


@dataclass(frozen=True)
class CompositeStudy:
    settings: Settings

    def _cells(self) -> Iterator[Cell]:
        chosen = self.settings.scenarios
        for count in sorted(set(chosen.components or DRIVERS)):
            patterns = [
                p for p in dict.fromkeys(chosen.correlation or PATTERNS[count]) if len(p) == len(PATTERNS[count][0])
            ]
            for drivers, effects, pattern in product(DRIVERS[count], EFFECTS[count], patterns):
                if (drivers in chosen.drivers or not chosen.drivers) and (
                    effects in chosen.effects or not chosen.effects
                ):
                    compared = [COMPARED_AT] * (drivers == DRIVERS[count][0] and effects == "equal")
                    for difference in sorted(set(chosen.risk_difference or [0.05, 0.1, 0.15, *compared])):
                        yield Cell(count, drivers, effects, pattern, difference)

    def _plan(self, cell: Cell) -> Plan:
        """The scenario with small effects. Lower is better, and each threshold is at the control arm's latent mean."""
        kinds: list[dict[str, Any]] = [{"type": "continuous", "sd": 1, "responder": 0}] * (cell.components - 2)
        kinds += [{"type": "ordinal", "control": np.diff(ndtr(CUTS), prepend=0, append=1), "responder": CUTS.index(0)}]
        kinds += [{"type": "binary", "control": 0.5, "responder": 0}]
        outcomes = [
            kind
            | {"name": f"Y{k}", "better": "lower", "effect": SMALL_EFFECT * share}
            | ({} if f"Y{k}" in cell.drivers else {"responder": None})
            for k, (kind, share) in enumerate(zip(kinds, EFFECTS[cell.components][cell.effects], strict=True), 1)
        ]
        corr = np.zeros((cell.components,) * 2)
        corr[np.triu_indices(cell.components, 1)] = [STRENGTH[letter] for letter in cell.correlation]
        study = {"endpoint": "composite", "outcomes": outcomes, "correlation": corr + corr.T + np.eye(cell.components)}
        return Plan(load_study(study, alpha=self.settings.alpha, power=self.settings.power))

    @cached_property
    def plans(self) -> dict[Cell, Plan]:
        """With the effects scaled to the risk difference, where they can be."""
        plans = {}
        for cell in self._cells():
            plans[cell] = small = self._plan(cell)
            assert small.responder is not None
            if found := small.design.scaled(small.responder, cell.risk_difference, small.design.effects):
                effects = {f"Y{k}.effect": effect for k, effect in enumerate(found.effects, 1)}
                plans[cell] = small.changed(effects)
        if not plans:
            raise StudyError("scenarios: no scenario has all of these values. Choose fewer.")
        return plans

    def possible(self, cell: Cell) -> bool:
        return abs((self.plans[cell].risk_difference or 0) - cell.risk_difference) < 1e-6

    def _size(self, variance: Array | float, difference: float) -> Array:
        """The paper's formula."""
        return np.ceil(2 * variance * (ndtri(self.settings.power) - ndtri(self.settings.alpha)) ** 2 / difference**2)

    def _simulate(self, trials: list[tuple[Cell, int]], stream: int, pilots: bool = False) -> list[dict[str, Tally]]:
        scenarios = [scenario_of(self.plans[cell], max(n, 2), only=None if pilots else "latent") for cell, n in trials]
        replicates, seed = self.settings.replicates, self.settings.seed + stream
        return simulate_all(scenarios, replicates, seed, keep_variances=pilots, independent=True)

    def _pilot_sizes(self, trials: list[tuple[Cell, int]], stream: int) -> pd.DataFrame:
        """A row for each simulated pilot: the size that its variance gives, by each method. NaN is a failed fit."""
        frames = []
        for (cell, n), tallies in zip(trials, self._simulate(trials, stream, pilots=True), strict=True):
            sizes = {name: self._size(t.variances * n / 2, cell.risk_difference) for name, t in tallies.items()}
            frames.append(pd.DataFrame(cell._asdict() | {"n": n} | sizes))
        return pd.concat(frames, ignore_index=True)

    @cached_property
    def pilots(self) -> pd.DataFrame:
        found = self._pilot_sizes([(cell, self.settings.pilot_size) for cell in self.plans], 0)
        return found.assign(reduction=1 - found.latent / found.standard.where(found.standard > 0))

    @cached_property
    def sizes(self) -> pd.DataFrame:
        """One row for each scenario: sizes from the information, from pilots, from the pooled-mean likelihood, and as
        printed."""
        rows = []
        for cell, plan in self.plans.items():
            possible, curves = self.possible(cell), (plan.curve("latent"), plan.curve("standard"))
            latent, standard = (
                curve.size(plan.study.power) if possible else int(self._size(curve.variance(), cell.risk_difference))
                for curve in curves
            )
            pooled = self._size(pooled_mean_variance(self._plan(cell).design), cell.risk_difference)
            rows.append(
                cell._asdict() | {"possible": possible, "latent": latent, "standard": standard, "pooled": float(pooled)}
            )
        medians = self.pilots.groupby(KEYS)[["latent", "standard"]].median().pipe(np.ceil).add_suffix("_pilots")
        ours = pd.DataFrame(rows).merge(medians.reset_index(), "left", KEYS)
        return ours.merge(printed("composite_sizes"), "left", KEYS, suffixes=("", "_printed"))

    @cached_property
    def power_checks(self) -> pd.DataFrame:
        """Simulated power at the printed size and at ours: equal effects at every risk difference, and the other
        structures at the middle one, which keeps the run short."""
        sizes = self.sizes[self.sizes.possible & self.sizes.latent_printed.notna()]
        differences = sorted(set(sizes.risk_difference)) or [0]
        sizes = sizes[(sizes.effects == "equal") | (sizes.risk_difference == differences[len(differences) // 2])]
        checks, cells = (
            sizes[[*KEYS, "latent", "latent_printed"]].copy(),
            [Cell(*row) for row in sizes[KEYS].to_numpy()],
        )
        for stream, column in enumerate(("latent", "latent_printed"), 1):
            trials = list(zip(cells, sizes[column].astype(int).tolist(), strict=True))
            tallies = [found["latent"] for found in self._simulate(trials, stream)]
            checks[column.replace("latent", "power")] = [tally.rate for tally in tallies]
            checks[column.replace("latent", "failed")] = [tally.failed for tally in tallies]
        return checks

    @cached_property
    def empirical_power(self) -> pd.DataFrame:
        """The paper's table, reading n as the size of the pilots whose median variance sizes the trial."""
        table = printed("composite_power").assign(components=3, effects="equal").rename(columns={"power": "printed"})
        table = table[[Cell(*row) in self.plans for row in table[KEYS].to_numpy()]]
        if table.empty:
            return table.assign(size=0, power=0.0, failed=0)
        cells = [Cell(*row) for row in table[KEYS].to_numpy()]
        pilots = self._pilot_sizes(list(zip(cells, table.n.tolist(), strict=True)), 3)
        sizes = np.ceil(pilots.groupby([*KEYS, "n"], sort=False).latent.median()).astype(int).tolist()
        tallies = [found["latent"] for found in self._simulate(list(zip(cells, sizes, strict=True)), 4)]
        return table.assign(size=sizes, power=[t.rate for t in tallies], failed=[t.failed for t in tallies])
