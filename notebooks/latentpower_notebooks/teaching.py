"""What the hidden cells of `lesson.ipynb`, and of its copies, use: pictures and one simulation."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import numpy as np
from matplotlib.figure import Figure
from pydantic import BaseModel, Field
from scipy.special import ndtri

from latentpower import load_study
from latentpower.core.methods import ANALYSES
from latentpower.core.model.normal import density
from latentpower.core.simulate.scenarios import departing, without_benefit
from latentpower.notebook import plots
from latentpower.planning.engine import simulate_all
from latentpower.planning.plan import Plan
from latentpower.study.schema import Number

from .course import explore

__all__ = ["Lesson", "explore", "false_claims_with_other_shape", "latent_picture", "power_picture", "size_picture"]

_TAIL = 3.4  # SDs drawn on each side of a mean
_CURVE_POINTS = 500
_LABEL_HEIGHT = 0.43  # just above the peak of the normal density
_TOP = 0.48


class Lesson(BaseModel):
    """The notebook's parameters."""

    effect: Annotated[Number, Field(ge=0.1, le=1)]
    correlation: Annotated[Number, Field(ge=0, le=0.9)]
    replicates: int
    seed: int


@plots.style()
def latent_picture(shares: Sequence[float], labels: Sequence[str], effect: float) -> Figure:
    """Both arms' latent curves, cut into grades that hold these shares of the controls."""
    figure, axes = plots.panel("", "Latent health (SDs)", height=2.7)
    x = np.linspace(-_TAIL, _TAIL + effect, _CURVE_POINTS)
    cuts = ndtri(np.cumsum(shares)[:-1])
    for arm, mean, dashes in (("Control", 0, "--"), ("Treated", effect, "-")):
        plots.shaded_curve(axes, x, density(x - mean), np.isfinite, plots.ARM_COLOURS[arm], label=arm, ls=dashes)
    edges = np.concatenate([x[:1], cuts, x[-1:]])
    middles = (edges[1:] + edges[:-1]) / 2
    for label, middle in zip(labels, middles, strict=True):
        axes.text(middle, _LABEL_HEIGHT, label, ha="center")
    axes.vlines(cuts, 0, _TOP, color="black", linewidth=1)
    axes.set(ylim=(0, _TOP))
    axes.grid(visible=False)
    plots.legend_below(figure, axes)
    return figure


@plots.style()
def power_picture(studies: Mapping[str, dict[str, Any]], most: int) -> Figure:
    """By the formulas alone, so that a slider never waits for a simulation."""
    plans = {name: Plan.of(load_study(study)) for name, study in studies.items()}
    target = next(iter(plans.values())).study.power
    return plots.power_curves({name: plan.power.formula for name, plan in plans.items()}, most, target)


@plots.style()
def size_picture(label: str, values: Sequence[float], sizes: Mapping[str, Sequence[int]]) -> Figure:
    """Each design's size against one assumption."""
    figure, axes = plots.panel("", label, "Patients per arm")
    plots.lines(axes, {name: (values, found) for name, found in sizes.items()})
    axes.set_ylim(bottom=0)
    plots.legend_below(figure, axes)
    return figure


def false_claims_with_other_shape(study: dict[str, Any], n: int, replicates: int, seed: int) -> dict[str, float]:
    """For each analysis of a composite: the treated respond no more often, but those who fail, fail by less."""
    null = without_benefit(Plan.of(load_study(study)).scenario(n, tuple(method.name for method in ANALYSES)))
    (tallies,) = simulate_all([departing(null, "shape")], replicates, seed)
    return {method: tally.rate for method, tally in tallies.items()}
