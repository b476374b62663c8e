"""`latentpower.paper.composite` and `.verdicts`: the study on the values that the released notebooks assume."""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import BaseModel, Field
from scipy.special import ndtr, ndtri

from .. import trials
from ..paper import Number, Replicates, Seed, printed
from ..pooled import pooled_mean_variance
from ..scenarios import EFFECTS, KEYS, STRENGTH, Selection, correlation_matrix
from ..verdicts import DEPENDS, LITTLE, NEAR, findings, table

__all__ = ["CUTS", "DEPENDS", "LITTLE", "NEAR", "SMALL_EFFECT", "STRENGTH", "CompositeStudy", "Settings", "verdicts"]

CUTS = (-1, -0.5, 0, 0.8)
SMALL_EFFECT = 0.1


class Settings(BaseModel):
    """The notebook's parameters."""

    scenarios: Selection
    replicates: Replicates
    seed: Seed
    pilot_size: Annotated[int, Field(ge=20, le=10_000)]
    alpha: Number
    power: Number


@dataclass(frozen=True)
class CompositeStudy:
    """Each of its tables is worked out when first asked for."""

    settings: Settings

    def _study(self, row: Any) -> dict[str, Any]:
        continuous = {"type": "continuous", "sd": 1, "responder": 0}
        ordinal = {"type": "ordinal", "control": np.diff(ndtr(CUTS), prepend=0, append=1), "responder": CUTS.index(0)}
        kinds = [*[continuous] * (row.components - 2), ordinal, {"type": "binary", "control": 0.5, "responder": 0}]
        outcomes = []
        for number, (kind, share) in enumerate(zip(kinds, EFFECTS[row.components][row.effects], strict=True), 1):
            outcome = {**kind, "name": f"Y{number}", "better": "lower", "effect": SMALL_EFFECT * share}
            outcomes.append(outcome if f"Y{number}" in row.drivers else outcome | {"responder": None})
        study = {"endpoint": "composite", "outcomes": outcomes, "correlation": correlation_matrix(row.correlation)}
        return study | {"alpha": self.settings.alpha, "power": self.settings.power, "approximation": "large-sample"}

    def _size(self, variance: pd.Series, difference: pd.Series) -> pd.Series:
        distance = ndtri(self.settings.power) - ndtri(self.settings.alpha)
        return np.ceil(2 * variance * distance**2 / difference**2)

    @cached_property
    def _rows(self) -> pd.DataFrame:
        rows = self.settings.scenarios.table()
        rows["small"] = [self._study(row) for row in rows.itertuples()]
        rows["study"] = list(map(trials.scaled, rows.small, rows.risk_difference))
        return rows.assign(possible=rows.study != rows.small)

    def _pilots(self, rows: pd.DataFrame, stream: int) -> pd.DataFrame:
        found = rows.join(trials.pilots(rows.study, rows.n, self.settings.replicates, self.settings.seed + stream))
        latent = self._size(found.latent_variance, found.risk_difference)
        return found.assign(latent=latent, standard=self._size(found.standard_variance, found.risk_difference))

    def _powers(self, rows: pd.DataFrame, sizes: pd.Series, stream: int) -> pd.DataFrame:
        return trials.powers(self._rows.study[rows.index], sizes, self.settings.replicates, self.settings.seed + stream)

    @cached_property
    def pilots(self) -> pd.DataFrame:
        """A row for each simulated pilot."""
        found = self._pilots(self._rows.assign(n=self.settings.pilot_size), 0).reset_index(drop=True)
        return found.assign(reduction=1 - found.latent / found.standard.where(found.standard > 0))

    @cached_property
    def sizes(self) -> pd.DataFrame:
        """From the information, from pilots, from the pooled mean, and as printed."""
        rows = self._rows.join(trials.variances(self._rows.study))
        ours = rows[[*KEYS, "possible"]].assign(
            latent=self._size(rows.latent_variance, rows.risk_difference),
            standard=self._size(rows.standard_variance, rows.risk_difference),
            pooled=self._size(rows.small.map(pooled_mean_variance), rows.risk_difference),
        )
        ours.loc[rows.possible, "standard"] = rows.study[rows.possible].map(trials.standard_size)
        medians = np.ceil(self.pilots.groupby(KEYS)[["latent", "standard"]].median()).add_suffix("_pilots")
        ours = ours.astype({"latent": int, "standard": int}).merge(medians.reset_index(), "left", KEYS)
        return ours.merge(printed("composite_sizes"), "left", KEYS, suffixes=("", "_printed"))

    @property
    def tabled(self) -> pd.DataFrame:
        """The rows of `sizes` that the tables show."""
        return self.settings.scenarios.tabled(self.sizes)

    @property
    def compared(self) -> pd.DataFrame:
        """Those of them that can have their risk difference."""
        return self.tabled[self.tabled.possible]

    @cached_property
    def power_checks(self) -> pd.DataFrame:
        """Equal effects are simulated at every risk difference, and the others at the middle one."""
        rows = self.compared.dropna(subset="latent_printed")
        differences = sorted(set(rows.risk_difference))
        middle = differences[len(differences) // 2] if differences else None
        rows = rows.loc[
            (rows.effects == "equal") | (rows.risk_difference == middle), [*KEYS, "latent", "latent_printed"]
        ]
        theirs = self._powers(rows, rows.latent_printed, 2).add_suffix("_printed")
        return rows.join(self._powers(rows, rows.latent, 1)).join(theirs)

    @cached_property
    def empirical_power(self) -> pd.DataFrame:
        """The paper's Table 3."""
        rows = printed("composite_power").assign(components=3, effects="equal").rename(columns={"power": "printed"})
        rows = rows.merge(self._rows[[*KEYS, "study"]], on=KEYS)
        rows["size"] = np.ceil(self._pilots(rows, 3).groupby(level=0).latent.median())
        found = trials.powers(rows.study, rows["size"], self.settings.replicates, self.settings.seed + 4)
        return rows.drop(columns="study").join(found)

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


def verdicts(study: CompositeStudy) -> pd.DataFrame:
    """Which of the paper's conclusions hold."""
    powers = study.power_checks.power_printed.median(), study.empirical_power.power.median()
    return table(findings(study.sizes, study.settings.power, *powers))
