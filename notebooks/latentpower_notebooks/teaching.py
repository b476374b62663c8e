"""What the lesson's hidden cells use: pictures, sliders and one simulation."""

from collections.abc import Callable, Mapping, Sequence
from importlib.util import find_spec
from typing import Annotated, Any

import numpy as np
from IPython.display import display
from matplotlib.figure import Figure
from pydantic import BaseModel, Field
from scipy.special import ndtri

from latentpower.core.model.normal import density
from latentpower.core.simulate.scenarios import departing, without_benefit
from latentpower.errors import StudyError
from latentpower.planning.answers import Plan
from latentpower.planning.engine import simulate_all
from latentpower.planning.robustness import ANALYSES
from latentpower.reporting import page, plots
from latentpower.running import exchange
from latentpower.study.loading import load_study
from latentpower.study.schema import Number

_SLIDER_STEP = 0.05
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
    return plots.power_curves({name: plan.curve() for name, plan in plans.items()}, most, target)


@plots.style()
def size_picture(label: str, values: Sequence[float], sizes: Mapping[str, Sequence[int]]) -> Figure:
    figure, axes = plots.panel("", label, "Patients per arm")
    plots.lines(axes, {name: (values, found) for name, found in sizes.items()})
    axes.set_ylim(bottom=0)
    plots.legend_below(figure, axes)
    return figure


def false_claims_with_other_shape(study: dict[str, Any], n: int, replicates: int, seed: int) -> dict[str, float]:
    """For each analysis of a composite: the treated respond no more often, but those who fail, fail by less."""
    null = without_benefit(Plan.of(load_study(study)).scenario(n, ANALYSES))
    (tallies,) = simulate_all([departing(null, "shape")], replicates, seed)
    return {method: tally.rate for method, tally in tallies.items()}


def explore(draw: Callable[..., Figure], caption: str, **sliders: tuple[float, float, float]) -> None:
    """Sliders (lowest, starting and highest value) in Jupyter; in a report, the figure at their starting values.

    The picture is an HTML widget. `interact` would put it in an Output widget, to which papermill's client replies on
    the socket where it awaits the cell's end. That can swallow the signal of the end, and the run then never stops.
    """

    def captioned(values: Mapping[str, float]) -> str:
        chosen = ", ".join(f"{name} {value:g}" for name, value in values.items())
        return f"{caption} Drawn at {chosen}; in Jupyter, sliders change this."

    if exchange.in_report() or not find_spec("ipywidgets"):
        starts = {name: start for name, (_, start, _) in sliders.items()}
        page.figure(draw(**starts), captioned(starts), caption)
        return
    from ipywidgets import HTML, FloatSlider, VBox

    picture = HTML()
    controls = {
        name: FloatSlider(start, min=low, max=high, step=_SLIDER_STEP, description=name, continuous_update=False)
        for name, (low, start, high) in sliders.items()
    }

    def redraw(_change: object = None) -> None:
        values = {name: control.value for name, control in controls.items()}
        try:
            picture.value = page.figure_html(draw(**values), captioned(values), caption)
        except StudyError as error:  # Jupyter would hide it in its log, and leave the last picture standing
            picture.value = page.cautions_html([str(error)])

    redraw()
    for control in controls.values():
        control.observe(redraw, names="value")
    box = VBox([*controls.values(), picture])
    display(box._repr_mimebundle_() | {"text/html": picture.value, "text/plain": caption}, raw=True)
