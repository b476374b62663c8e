"""The MUSE notebook's parameters, how many trials it simulates, and its figures."""

from collections.abc import Mapping
from math import ceil
from typing import Annotated, Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter
from pydantic import BaseModel, Field

import latentpower as lp
from latentpower.notebook import plots

from .paper import Number, Replicates, Seed, count_equal

_POWER_TRIALS = 2500  # a Monte Carlo SE of one point at most
_TABLE_TRIALS = 500  # for rows that only vary a design which the summary checks
_TARGET_SE = 0.0025  # of a simulated type I error
_ROUND_TRIALS = 1000
_BEYOND_CHANCE = 2.576  # Monte Carlo standard errors: one time in 200
_BAR = 0.38  # of the space between two designs
_CURVE_POINTS = 36

Four = Annotated[list[Number], Field(min_length=4, max_length=4)]
Variances = Annotated[list[Annotated[Number, Field(gt=0)]], Field(min_length=1)]


class Settings(BaseModel):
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
    replicates: Replicates | None
    seed: Seed

    @property
    def power_trials(self) -> int:
        """How many trials are simulated for a power in the summary."""
        return self.replicates or _POWER_TRIALS

    @property
    def table_trials(self) -> int:
        """And for one in the checks of Table 1's other designs."""
        return self.replicates or _TABLE_TRIALS

    def trials_for_error(self, expected: float) -> int:
        """Those stated, or else enough for the target standard error at the type I error that is expected."""
        enough = expected * (1 - expected) / _TARGET_SE**2
        return self.replicates or _ROUND_TRIALS * ceil(enough / _ROUND_TRIALS)

    @property
    def least_simulated_power(self) -> float:
        """A simulated power below this falls short of the target by more than chance explains."""
        return self.power - _BEYOND_CHANCE * (self.power * (1 - self.power) / self.power_trials) ** 0.5


def reproduced(table1: pd.DataFrame, table2: pd.DataFrame) -> str:
    """How many of the sizes in the paper's two main tables equal ours, as a sentence."""
    first = count_equal(table1, ["co-primary", "multiple-primary", "SLEDAI", "PGA", "BILAG", "Taper"])
    equal, total = np.add(first, count_equal(table2, ["n_latent", "n_binary"]))
    if not total:
        return "The paper prints no sizes for these settings."
    if equal == total:
        return f"All {total} sizes that we checked in the paper's two main tables are reproduced exactly."
    return f"These settings reproduce {equal} of the {total} sizes that we checked in the paper's two main tables."


@plots.style()
def printed_and_needed(summary: pd.DataFrame) -> Figure:
    """Two bars for each of MUSE's designs."""
    figure, axes = plots.panel("", "Patients per arm", height=2.4, width=5.2)
    places = np.arange(len(summary))
    for column, offset, colour in (("Paper's size", -_BAR / 2, plots.ORANGE), ("Size needed", _BAR / 2, plots.BLUE)):
        bars = axes.barh(places + offset, summary[column], _BAR, color=colour, label=column)
        axes.bar_label(bars, fmt="{:,.0f}", padding=3)
    axes.set_yticks(places, summary.Endpoint.str.replace(", ", ",\n"))
    axes.invert_yaxis()
    axes.margins(x=0.15)
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axes.grid(axis="y", visible=False)
    plots.legend_below(figure, axes)
    return figure


@plots.style()
def power_curves(
    studies: Mapping[str, Any], most: float, target: float, title: str = "", *, bold: int = 0, mark: int | None = None
) -> Figure:
    """Each study's power by formula, up to `most` patients an arm. A vertical line stands at `mark`."""
    figure, axes = plots.panel(title, "Patients per arm", "Power")
    shares = np.linspace(0.05, 1, _CURVE_POINTS) ** 2  # closer together where the curves are steep
    sizes = np.unique(np.ceil(max(most, 4) * shares).astype(int)).tolist()
    curves = {name: lp.design(study).power_curve(sizes, simulate=False) for name, study in studies.items()}
    plots.lines(axes, {name: (sizes, curve.power) for name, curve in curves.items()}, bold)
    axes.axhline(target, color=plots.GREY, linewidth=0.9)
    if mark:
        axes.axvline(mark, color=plots.GREY, linewidth=0.9)
    axes.set(xlim=(0, sizes[-1]), ylim=(0, 1.02))
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    plots.as_percent(axes.yaxis)
    plots.legend_below(figure, axes)
    return figure
