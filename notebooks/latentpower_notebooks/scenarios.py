"""The scenarios of the paper's composite study (its section 5 and appendix), and the parameters of their notebook."""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from latentpower import StudyError

from .paper import Number, Replicates, Seed, Share

SCENARIO = ["components", "drivers", "effects", "correlation"]
KEYS = [*SCENARIO, "risk_difference"]
COMPARED_AT = 0.2  # the risk difference at which the paper compares one continuous component with two
DRIVERS = {3: ("Y1 Y2 Y3", "Y1 Y3", "Y3"), 4: ("Y1 Y2 Y3 Y4", "Y1 Y2 Y3", "Y1 Y2 Y4")}
EFFECTS: dict[int, dict[str, tuple[int, ...]]] = {  # what each component's effect is multiplied by
    3: {"equal": (1, 1, 1), "none on Y3": (1, 1, 0), "none on Y2 Y3": (1, 0, 0)},
    4: {"equal": (1, 1, 1, 1), "none on Y3 Y4": (1, 1, 0, 0), "Y1 against Y2": (1, -1, 1, 1)},
}
STRENGTH = {"0": 0.0, "L": 0.3, "M": 0.5, "H": 0.8}

_RISK_DIFFERENCES = (0.05, 0.1, 0.15)
_PATTERNS = {3: ("000", "00H", "LLL", "LLH", "MMM", "MMH", "HHH"), 4: ("000000", "LLLLLL", "MMMMMM", "HHHHHH")}


class Values(NamedTuple):
    """What patients are generated from."""

    pass_rates: list[float]  # the share of controls who meet each component's criterion
    effects: list[float]  # each component's benefit, in SDs
    cuts: list[float]  # the ordinal's cut-points, in SDs from its criterion; those below 0 divide the patients who pass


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
        wanted = dict.fromkeys(self.correlation or _PATTERNS[components])
        return [pattern for pattern in wanted if len(pattern) == pairs]

    def _differences(self, components: int, drivers: str, effects: str) -> Sequence[float]:
        if self.risk_difference:
            return sorted(set(self.risk_difference))
        if drivers == DRIVERS[components][0] and effects == "equal":
            return *_RISK_DIFFERENCES, COMPARED_AT
        return _RISK_DIFFERENCES

    def _rows(self) -> Iterator[tuple[int, str, str, str, float]]:
        for count in sorted(set(self.components or DRIVERS)):
            all_drivers = [one for one in DRIVERS[count] if one in self.drivers or not self.drivers]
            all_effects = [one for one in EFFECTS[count] if one in self.effects or not self.effects]
            for drivers, effects, pattern in product(all_drivers, all_effects, self._patterns(count)):
                for difference in self._differences(count, drivers, effects):
                    yield count, drivers, effects, pattern, difference

    def table(self) -> pd.DataFrame:
        """A row for each scenario and risk difference. Some at COMPARED_AT are added, for the paper's last figure."""
        rows = pd.DataFrame(self._rows(), columns=KEYS)
        if rows.empty:
            raise StudyError("scenarios: no scenario has all of these values. Choose fewer.")
        return rows

    def tabled(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Without those that were added for that figure."""
        return rows if self.risk_difference else rows[rows.risk_difference != COMPARED_AT]


def _require_cuts(cuts: list[float]) -> list[float]:
    if 0 not in cuts or cuts != sorted(set(cuts)):
        raise ValueError("the cut-points must increase, and one must be 0, the criterion")
    return cuts


_InSDs = Annotated[Number, Field(ge=-4, le=4)]
_THREE, _FOUR = (Field(min_length=count, max_length=count) for count in (3, 4))


class Settings(BaseModel):
    """The notebook's parameters."""

    scenarios: Selection
    replicates: Replicates
    seed: Seed
    pilot_size: Annotated[int, Field(ge=20, le=10_000)]
    alpha: Annotated[Number, Field(gt=0, lt=0.5)]
    power: Share
    generating_values: Literal["fitted", "assumed"]
    pass_rates_3: Annotated[list[Share], _THREE] | None
    effects_3: Annotated[list[_InSDs], _THREE] | None
    pass_rates_4: Annotated[list[Share], _FOUR] | None
    effects_4: Annotated[list[_InSDs], _FOUR] | None
    ordinal_cuts: Annotated[list[_InSDs], Field(min_length=2, max_length=19), AfterValidator(_require_cuts)]
    scale_effects: bool | None

    def values(self, count: int, otherwise: Values) -> Values:
        """Those that the parameters state for so many components, with any that they leave out from `otherwise`."""
        pass_rates, effects = getattr(self, f"pass_rates_{count}"), getattr(self, f"effects_{count}")
        return Values(pass_rates or otherwise.pass_rates, effects or otherwise.effects, self.ordinal_cuts)

    def as_used(self, values: dict[int, Values]) -> dict[str, Any]:
        """The parameters with these values written out, so that a stored run is rebuilt on the same ones."""
        used = self.model_dump()
        for count, own in values.items():
            used |= {f"pass_rates_{count}": own.pass_rates, f"effects_{count}": own.effects}
        return used


def correlation_matrix(pattern: str) -> np.ndarray:
    """Of a pattern such as LLH, which has a letter for each pair of components, in order."""
    count = 3 if len(pattern) == 3 else 4
    upper = np.zeros((count, count))
    upper[np.triu_indices(count, 1)] = [STRENGTH[letter] for letter in pattern]
    return upper + upper.T + np.eye(count)


def all_drive(rows: pd.DataFrame) -> pd.DataFrame:
    """The scenarios in which every component drives response, with equal effects."""
    every = rows.components.map({count: drivers[0] for count, drivers in DRIVERS.items()})
    return rows[(rows.drivers == every) & (rows.effects == "equal")]


def one_correlation(rows: pd.DataFrame) -> pd.DataFrame:
    """The scenarios with one correlation throughout, whose value becomes the column `strength`."""
    patterns = [pattern for pattern in rows.correlation.unique() if len(set(pattern)) == 1]
    even = rows[rows.correlation.isin(patterns)]
    return even.assign(strength=[STRENGTH[pattern[0]] for pattern in even.correlation])
