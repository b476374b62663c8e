"""The paper's simulation study of composite endpoints (its section 5 and appendix).

Sizes here are large-sample ones, like the paper's, so that the two differ only in their variances.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from itertools import product
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict, Field
from scipy.special import ndtr, ndtri

from latentpower.core.methods import METHODS
from latentpower.core.model.normal import Array
from latentpower.errors import StudyError
from latentpower.planning.engine import Tally, simulate_all
from latentpower.planning.plan import Plan
from latentpower.study.loading import load_study
from latentpower.study.schema import MAX_REPLICATES, Number

from .muse import printed
from .pooled import pooled_mean_variance

LATENT, STANDARD = "latent", "standard"
KEYS = ["components", "drivers", "effects", "correlation", "risk_difference"]
CUTS = (-1, -0.5, 0, 0.8)
SMALL_EFFECT = 0.1  # in SDs: where a variance is needed and the scenario cannot have its risk difference
RISK_DIFFERENCES = (0.05, 0.1, 0.15)
COMPARED_AT = 0.2  # the risk difference at which the paper compares one continuous component with two
DRIVERS = {3: ("Y1 Y2 Y3", "Y1 Y3", "Y3"), 4: ("Y1 Y2 Y3 Y4", "Y1 Y2 Y3", "Y1 Y2 Y4")}
EFFECTS: dict[int, dict[str, tuple[int, ...]]] = {
    3: {"equal": (1, 1, 1), "none on Y3": (1, 1, 0), "none on Y2 Y3": (1, 0, 0)},
    4: {"equal": (1, 1, 1, 1), "none on Y3 Y4": (1, 1, 0, 0), "Y1 against Y2": (1, -1, 1, 1)},
}
PATTERNS = {3: ("000", "00H", "LLL", "LLH", "MMM", "MMH", "HHH"), 4: ("000000", "LLLLLL", "MMMMMM", "HHHHHH")}
STRENGTH = {"0": 0.0, "L": 0.3, "M": 0.5, "H": 0.8}

_SAME_DIFFERENCE = 1e-6
_FEWEST_PATIENTS = 2  # in a simulated arm


class Cell(NamedTuple):
    components: int
    drivers: str
    effects: str
    correlation: str
    risk_difference: float


class _Stream(IntEnum):
    """Added to the seed, so that no two parts of the study share random numbers."""

    PILOTS = 0
    OUR_SIZES = 1
    PRINTED_SIZES = 2
    SIZING_PILOTS = 3
    SIZED_TRIALS = 4


class Selection(BaseModel):
    """Which scenarios to run. An empty list means all of the paper's."""

    model_config = ConfigDict(extra="forbid")
    components: list[Literal[3, 4]] = []
    drivers: list[Literal["Y1 Y2 Y3", "Y1 Y3", "Y3", "Y1 Y2 Y3 Y4", "Y1 Y2 Y4"]] = []
    effects: list[Literal["equal", "none on Y3", "none on Y2 Y3", "none on Y3 Y4", "Y1 against Y2"]] = []
    correlation: list[Annotated[str, Field(pattern="^([0LMH]{3}){1,2}$")]] = []
    risk_difference: list[Annotated[Number, Field(ge=0.02, le=0.4)]] = []

    def _patterns(self, components: int) -> list[str]:
        pairs = components * (components - 1) // 2
        wanted = dict.fromkeys(self.correlation or PATTERNS[components])
        return [pattern for pattern in wanted if len(pattern) == pairs]

    def _differences(self, components: int, drivers: str, effects: str) -> Sequence[float]:
        if self.risk_difference:
            return sorted(set(self.risk_difference))
        if drivers == DRIVERS[components][0] and effects == "equal":
            return *RISK_DIFFERENCES, COMPARED_AT
        return RISK_DIFFERENCES

    def cells(self) -> Iterator[Cell]:
        for count in sorted(set(self.components or DRIVERS)):
            all_drivers = [one for one in DRIVERS[count] if one in self.drivers or not self.drivers]
            all_effects = [one for one in EFFECTS[count] if one in self.effects or not self.effects]
            for drivers, effects, pattern in product(all_drivers, all_effects, self._patterns(count)):
                for difference in self._differences(count, drivers, effects):
                    yield Cell(count, drivers, effects, pattern, difference)


class Settings(BaseModel):
    """The notebook's parameters."""

    scenarios: Selection
    replicates: Annotated[int, Field(ge=1, le=MAX_REPLICATES)]
    seed: Annotated[int, Field(ge=0)]
    pilot_size: Annotated[int, Field(ge=20, le=10_000)]
    alpha: Number
    power: Number


def _outcomes(cell: Cell) -> list[dict[str, Any]]:
    """With small effects. Lower is better, and each threshold is at the control arm's latent mean."""
    continuous = {"type": "continuous", "sd": 1, "responder": 0}
    ordinal = {"type": "ordinal", "control": np.diff(ndtr(CUTS), prepend=0, append=1), "responder": CUTS.index(0)}
    binary = {"type": "binary", "control": 0.5, "responder": 0}
    kinds = [continuous, ordinal, binary] if cell.components == 3 else [continuous, continuous, ordinal, binary]
    shares = EFFECTS[cell.components][cell.effects]
    outcomes = []
    for number, (kind, share) in enumerate(zip(kinds, shares, strict=True), 1):
        name = f"Y{number}"
        outcome = {**kind, "name": name, "better": "lower", "effect": SMALL_EFFECT * share}
        if name not in cell.drivers:
            outcome["responder"] = None
        outcomes.append(outcome)
    return outcomes


def _correlation(cell: Cell) -> Array:
    upper = np.zeros((cell.components, cell.components))
    upper[np.triu_indices(cell.components, 1)] = [STRENGTH[letter] for letter in cell.correlation]
    return upper + upper.T + np.eye(cell.components)


def _cells_of(rows: pd.DataFrame) -> list[Cell]:
    return [Cell(*row) for row in rows[KEYS].to_numpy()]


def all_drive(rows: pd.DataFrame) -> pd.DataFrame:
    """The scenarios in which every component drives response, with equal effects."""
    every = rows.components.map({count: drivers[0] for count, drivers in DRIVERS.items()})
    return rows[(rows.drivers == every) & (rows.effects == "equal")]


def one_correlation(rows: pd.DataFrame) -> pd.DataFrame:
    """The scenarios with one correlation throughout, whose value becomes the column `strength`."""
    patterns = [pattern for pattern in rows.correlation.unique() if len(set(pattern)) == 1]
    even = rows[rows.correlation.isin(patterns)]
    return even.assign(strength=[STRENGTH[pattern[0]] for pattern in even.correlation])


@dataclass(frozen=True)
class CompositeStudy:
    settings: Settings

    @cached_property
    def _small_plans(self) -> dict[Cell, Plan]:
        plans = {}
        for cell in self.settings.scenarios.cells():
            study = {
                "endpoint": "composite",
                "outcomes": _outcomes(cell),
                "correlation": _correlation(cell),
                "alpha": self.settings.alpha,
                "power": self.settings.power,
                "approximation": "large-sample",
            }
            plans[cell] = Plan(load_study(study))
        if not plans:
            raise StudyError("scenarios: no scenario has all of these values. Choose fewer.")
        return plans

    @cached_property
    def plans(self) -> dict[Cell, Plan]:
        """With the effects scaled to the risk difference, where they can be."""
        plans = dict(self._small_plans)
        for cell, small in self._small_plans.items():
            assert small.responder is not None
            scaled = small.design.scaled(small.responder, cell.risk_difference, small.design.effects)
            if scaled:
                effects = {f"{name}.effect": effect for name, effect in zip(small.names, scaled.effects, strict=True)}
                plans[cell] = small.changed(effects)
        return plans

    def possible(self, cell: Cell) -> bool:
        reached = self.plans[cell].risk_difference or 0
        return abs(reached - cell.risk_difference) < _SAME_DIFFERENCE

    def _size(self, variance: Array | float, difference: float) -> Array:
        """The paper's formula."""
        distance = ndtri(self.settings.power) - ndtri(self.settings.alpha)
        return np.ceil(2 * variance * distance**2 / difference**2)

    def _size_by_information(self, cell: Cell, method: str) -> int | None:
        curve = self.plans[cell].power_by(METHODS[method]).formula
        if self.possible(cell):
            return curve.size(self.settings.power)
        return int(self._size(curve.variance(), cell.risk_difference))

    def _simulate(
        self, cells: Sequence[Cell], sizes: Sequence[int], stream: _Stream, *, pilots: bool = False
    ) -> list[dict[str, Tally]]:
        methods = (LATENT, STANDARD) if pilots else (LATENT,)
        scenarios = [
            self.plans[cell].scenario(max(n, _FEWEST_PATIENTS), methods) for cell, n in zip(cells, sizes, strict=True)
        ]
        seed = self.settings.seed + stream
        return simulate_all(scenarios, self.settings.replicates, seed, keep_variances=pilots, independent=True)

    def _powers(self, cells: Sequence[Cell], sizes: Sequence[int], stream: _Stream) -> dict[str, list[float]]:
        """The columns `power` and `failed`, for trials of these sizes."""
        tallies = [found[LATENT] for found in self._simulate(cells, sizes, stream)]
        return {"power": [tally.rate for tally in tallies], "failed": [tally.failed for tally in tallies]}

    def _pilot_sizes(self, cells: Sequence[Cell], sizes: Sequence[int], stream: _Stream) -> pd.DataFrame:
        """A row for each simulated pilot: the size that its variance gives, by each method. NaN is a failed fit."""
        frames = []
        for cell, n, tallies in zip(cells, sizes, self._simulate(cells, sizes, stream, pilots=True), strict=True):
            columns = cell._asdict() | {"n": n}
            for method, tally in tallies.items():
                sigma_squared = tally.variances * n / 2
                columns[method] = self._size(sigma_squared, cell.risk_difference)
            frames.append(pd.DataFrame(columns))
        return pd.concat(frames, ignore_index=True)

    @cached_property
    def pilots(self) -> pd.DataFrame:
        cells = list(self.plans)
        found = self._pilot_sizes(cells, [self.settings.pilot_size for _ in cells], _Stream.PILOTS)
        standard = found.standard.where(found.standard > 0)
        return found.assign(reduction=1 - found.latent / standard)

    @cached_property
    def sizes(self) -> pd.DataFrame:
        """For each scenario: sizes from the information, from pilots, from the pooled mean, and as printed."""
        rows = []
        for cell, small in self._small_plans.items():
            sizes = {
                "possible": self.possible(cell),
                "latent": self._size_by_information(cell, LATENT),
                "standard": self._size_by_information(cell, STANDARD),
                "pooled": float(self._size(pooled_mean_variance(small.design), cell.risk_difference)),
            }
            rows.append(cell._asdict() | sizes)
        medians = self.pilots.groupby(KEYS)[[LATENT, STANDARD]].median()
        from_pilots = np.ceil(medians).add_suffix("_pilots").reset_index()
        ours = pd.DataFrame(rows).merge(from_pilots, "left", KEYS)
        return ours.merge(printed("composite_sizes"), "left", KEYS, suffixes=("", "_printed"))

    @property
    def tabled(self) -> pd.DataFrame:
        """The rows of `sizes` that the tables show: not those that were run for one figure alone."""
        if self.settings.scenarios.risk_difference:
            return self.sizes
        return self.sizes[self.sizes.risk_difference != COMPARED_AT]

    @property
    def compared(self) -> pd.DataFrame:
        """The scenarios of the tables that can have their risk difference. Summaries are over these."""
        return self.tabled[self.tabled.possible]

    @cached_property
    def power_checks(self) -> pd.DataFrame:
        """Simulated power at the printed size and at ours.

        Equal effects are tried at every risk difference, and the others at the middle one, which keeps the run short.
        """
        rows = self.compared.dropna(subset="latent_printed")
        differences = sorted(set(rows.risk_difference))
        middle = differences[len(differences) // 2] if differences else None
        rows = rows[(rows.effects == "equal") | (rows.risk_difference == middle)]
        cells = _cells_of(rows)
        ours = self._powers(cells, rows.latent.astype(int).tolist(), _Stream.OUR_SIZES)
        theirs = self._powers(cells, rows.latent_printed.astype(int).tolist(), _Stream.PRINTED_SIZES)
        checks = rows[[*KEYS, "latent", "latent_printed"]].assign(**ours)
        return checks.assign(power_printed=theirs["power"], failed_printed=theirs["failed"])

    @cached_property
    def empirical_power(self) -> pd.DataFrame:
        """The paper's table, reading n as the size of the pilots whose median variance sizes the trial."""
        table = printed("composite_power").assign(components=3, effects="equal").rename(columns={"power": "printed"})
        table = table[[cell in self.plans for cell in _cells_of(table)]]
        if table.empty:
            return table.assign(size=0, power=0.0, failed=0)
        cells = _cells_of(table)
        pilots = self._pilot_sizes(cells, table.n.tolist(), _Stream.SIZING_PILOTS)
        medians = pilots.groupby([*KEYS, "n"], sort=False).latent.median()
        sizes = np.ceil(medians).astype(int).tolist()
        return table.assign(size=sizes, **self._powers(cells, sizes, _Stream.SIZED_TRIALS))

    def measures(self) -> dict[str, pd.Series]:
        """What the report summarises, with a value for each scenario."""
        rows = self.compared
        return {
            "saving": 1 - rows.latent / rows.standard,
            "latent_over_printed": rows.latent / rows.latent_printed,
            "standard_over_printed": rows.standard / rows.standard_printed,
            "pooled_over_printed": rows.pooled / rows.latent_printed,
            "pilots_over_latent": rows.latent_pilots / rows.latent,
            "power": self.power_checks.power,
            "power_printed": self.power_checks.power_printed,
        }

    def figures(self) -> dict[str, Any]:
        """The counts, and each measure's median and range, for results.json."""
        counts = {"scenarios": len(self.tabled), "possible": len(self.compared), "simulated": len(self.power_checks)}
        return counts | {
            name: values.agg(["median", "min", "max"]).to_dict() for name, values in self.measures().items()
        }
