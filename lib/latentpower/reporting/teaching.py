"""The lesson's pictures and sliders."""

import os
from collections.abc import Callable, Mapping, Sequence
from importlib.util import find_spec
from typing import Annotated, Any

import numpy as np
from matplotlib.figure import Figure
from pydantic import BaseModel, Field
from scipy.special import ndtri

from ..analysis.plan import Plan
from ..core.normal import density
from ..inputs.schema import Number
from ..inputs.study import load_study
from . import page, plots


class Lesson(BaseModel):
    """The notebook's parameters."""

    effect: Annotated[Number, Field(ge=0.1, le=1)]
    correlation: Annotated[Number, Field(ge=0, le=0.9)]
    replicates: int
    seed: int


def latent_picture(shares: Sequence[float], labels: Sequence[str], effect: float) -> Figure:
    figure, axes = plots.panel("", "Latent health (SDs)", height=2.7)
    x, cuts = np.linspace(-3.4, 3.4 + effect, 500), ndtri(np.cumsum(shares)[:-1])
    for (arm, colour), mean, dashes in zip(plots.ARM_COLOURS.items(), (0, effect), ("--", "-"), strict=True):
        plots.shaded_curve(axes, x, density(x - mean), np.isfinite, colour, label=arm, ls=dashes)
    edges = np.concatenate([x[:1], cuts, x[-1:]])
    for label, middle in zip(labels, (edges[1:] + edges[:-1]) / 2, strict=True):
        axes.text(middle, 0.43, label, ha="center")
    axes.vlines(cuts, 0, 0.48, color="black", linewidth=1)
    axes.set(ylim=(0, 0.48))
    axes.grid(visible=False)
    plots.legend_below(figure, axes)
    return figure


def power_picture(studies: Mapping[str, dict[str, Any]], most: int) -> Figure:
    plans = {name: Plan.of(load_study(study)) for name, study in studies.items()}
    target = next(iter(plans.values())).study.power
    return plots.power_curves({name: plan.curve() for name, plan in plans.items()}, most, target)


def size_picture(label: str, values: Sequence[float], sizes: Mapping[str, Sequence[int]]) -> Figure:
    figure, axes = plots.panel("", label, "Patients per arm")
    plots.lines(axes, {name: (values, found) for name, found in sizes.items()})
    axes.set_ylim(bottom=0)
    plots.legend_below(figure, axes)
    return figure


def explore(draw: Callable[..., Figure], caption: str, **sliders: tuple[float, float, float]) -> None:
    """Sliders (lowest, starting and highest value) in Jupyter; in a report, the figure at their starting values."""

    def show(**values: float) -> None:
        chosen = ", ".join(f"{name} {value:g}" for name, value in values.items())
        page.figure(draw(**values), f"{caption} Drawn at {chosen}; in Jupyter, sliders change this.", caption)

    if os.environ.get("LATENTPOWER_STILL") or not find_spec("ipywidgets"):
        show(**{name: start for name, (_, start, _) in sliders.items()})
        return
    from ipywidgets import FloatSlider, interact

    interact(
        show,
        **{k: FloatSlider(v, min=lo, max=hi, step=0.05, continuous_update=False) for k, (lo, v, hi) in sliders.items()},
    )
