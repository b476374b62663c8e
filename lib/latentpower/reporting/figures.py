"""The figures of a design report."""

from collections.abc import Sequence
from math import ceil
from textwrap import fill

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.special import ndtri

from ..core.model.normal import density
from ..inference.diagnostics import residuals
from ..inference.fitting import PilotModel
from ..planning.description import level_shares
from ..planning.explanation import by_method, error_against_correlation
from ..planning.plan import Plan
from ..planning.robustness import Robustness
from ..planning.sensitivity import Sensitivity
from ..study.checks import responding
from ..study.description import criteria_on
from ..study.numerals import label_key
from ..wording import short
from . import plots
from .tables import DEPARTURE_HEADINGS, assumption_name

_OUTCOME_WIDTH = 2.9
_OUTCOME_HEIGHT = 2.2
_OUTCOMES_ACROSS = 3
_REACH = 3.3  # SDs either side of a mean
_BAR = 0.38


def _continuous(plan: Plan, k: int, axes: Axes) -> None:
    outcome = plan.study.outcomes[k]
    one = plan.assumptions.outcomes[k]
    sds = np.array([one.sd * plan.design.marginal(arm)[1][k] for arm in (0, 1)])
    means = one.mean + outcome.sign * one.sd * plan.design.model.beta[k, :2].cumsum()
    x = np.linspace((means - _REACH * sds).min(), (means + _REACH * sds).max(), 400)
    cuts = [one.cutoff(outcome, float(label_key(own.value))) for own in criteria_on(plan.study, outcome)]
    threshold = cuts[0] if len(cuts) == 1 else outcome.sign * np.inf
    for cut in cuts if len(cuts) > 1 else ():
        axes.axvline(cut, color=plots.GREY, linewidth=0.9)
    for (arm, colour), mean, sd, dashes in zip(plots.ARM_COLOURS.items(), means, sds, ("--", "-"), strict=True):
        heights = density((x - mean) / sd) * sds.min() / sd
        plots.shaded_curve(
            axes, x, heights, lambda v: outcome.sign * (v - threshold) >= 0, colour, label=arm, ls=dashes
        )
    axes.set_ylim(0, 1.08 * density(np.zeros(1))[0])
    axes.xaxis.set_major_locator(MaxNLocator(4))


def _discrete(plan: Plan, k: int, axes: Axes) -> None:
    levels = plan.assumptions.outcomes[k].levels
    places = np.arange(len(levels))
    labels = [short(level, 12) for level in levels]
    for criterion in criteria_on(plan.study, plan.study.outcomes[k]):
        met = places[responding(plan.study.outcomes[k], levels, criterion)]
        axes.axvspan(met.min() - 0.5, met.max() + 0.5, color=plots.GREY, alpha=0.15, linewidth=0)
    for arm, (name, colour) in enumerate(plots.ARM_COLOURS.items()):
        axes.bar(places + _BAR * (arm - 0.5), level_shares(plan, k, arm), _BAR, color=colour, label=name)
    every = 1 + len(levels) // 9
    longest = max(map(len, labels))
    crowded = longest > 2 and longest * len(levels) > 24
    axes.set_xticks(
        places[::every], labels[::every], rotation=30 if crowded else 0, ha="right" if crowded else "center"
    )
    axes.grid(axis="x", visible=False)
    plots.as_percent(axes.yaxis)


@plots.style()
def outcomes(plan: Plan, chosen: Sequence[int]) -> Figure:
    """What is assumed of the chosen outcomes in each arm, with the values that count as response shaded."""
    across = min(len(chosen), _OUTCOMES_ACROSS)
    down = ceil(len(chosen) / across)
    figure, unused = plots.panel(width=_OUTCOME_WIDTH * across, height=_OUTCOME_HEIGHT * down)
    unused.remove()
    for place, k in enumerate(chosen, 1):
        outcome = plan.study.outcomes[k]
        scale = f"{outcome.transform} scale; " if outcome.transform else ""
        if plan.pilot and plan.pilot.method.by_rank and outcome.type == "continuous":
            scale = "latent scale; "
        axes = figure.add_subplot(down, across, place, xlabel=f"{scale}{outcome.better} is better")
        axes.set_title(short(outcome.name), loc="left", fontweight="bold")
        (_continuous if outcome.type == "continuous" else _discrete)(plan, k, axes)
    plots.legend_below(figure, axes)
    return figure


def _most(plan: Plan) -> int:
    return int(min(4 * plan.n, 1.5 * max(plan.n, *(other.n for other in by_method(plan).values()))))


def power_of_outcomes(plan: Plan) -> Figure:
    """Power against size, of the endpoint and of each outcome alone."""
    curves = {f"{plan.study.endpoint.capitalize()} endpoint": plan.power.calibrated()}
    if len(plan.protocol.tests) > 1 or plan.responder or plan.study.doses:
        curves |= {f"{short(name, 20)} alone": curve for name, curve in plan.power.alone.items()}
    return plots.power_curves(
        curves, _most(plan), plan.study.power, "The endpoint and each outcome", bold=1, mark=plan.n
    )


def power_of_methods(plan: Plan) -> Figure:
    """Power against size, of each method."""
    curves = {method: other.calibrated() for method, other in by_method(plan).items()}
    return plots.power_curves(curves, _most(plan), plan.study.power, "The methods", mark=plan.n)


@plots.style()
def analyses(found: Robustness) -> list[Figure]:
    """What each analysis costs in patients, and what it risks in false positives."""
    plan = found.plan
    colours = dict(zip(found.sizes, plots.PALETTE, strict=False))
    sizes = {method: plan.allocation.total_to_enrol(n) for method, n in found.sizes.items() if n}
    cost, axes = plots.panel("Patients to enrol", height=2.2, width=3.4)
    bars = axes.barh(list(sizes), list(sizes.values()), color=[colours[method] for method in sizes])
    axes.bar_label(bars, [f"{size:,}" for size in sizes.values()], padding=3)
    axes.invert_yaxis()
    axes.set(xticks=[], xlim=(0, 1.25 * max(sizes.values(), default=1)))
    axes.grid(visible=False)

    risk, axes = plots.panel("False positives", height=2.6, width=4.6)
    places = np.arange(len(found.errors))
    width = 0.8 / len(colours)
    for at, (method, colour) in enumerate(colours.items()):
        rates = [tallies[method].rate for tallies in found.errors.values()]
        axes.bar(places + width * (at + 0.5) - 0.4, rates, width, color=colour, label=method)
    axes.axhline(plan.study.level, color="black", linewidth=1)
    axes.set_xticks(places, [fill(DEPARTURE_HEADINGS[name], 11) for name in found.errors])
    axes.grid(axis="x", visible=False)
    plots.as_percent(axes.yaxis)
    plots.legend_below(risk, axes)
    return [cost, risk]


@plots.style()
def size_grid(sizes: pd.DataFrame, keys: list[str]) -> Figure:
    """The first assumption runs along the bottom. A combination that is impossible is left blank."""
    shown = [sizes[key].map(lambda value: f"{value:g}" if isinstance(value, float) else str(value)) for key in keys]
    rows = shown[1] if len(keys) > 1 else pd.Series("", sizes.index)
    table = sizes.n_enrol.astype(float).groupby([rows, shown[0]]).first().unstack()
    table = table.loc[rows.unique()[::-1], shown[0].unique()]
    height = 1.2 + 0.36 * len(table)
    figure, axes = plots.panel("Patients to enrol", height=height, width=max(4.3, 1.2 + 0.55 * table.shape[1]))
    most = np.nanmax([1, *table.to_numpy().flat])
    axes.imshow(table, cmap="Blues", vmin=0, vmax=most, aspect="auto")
    for (row, column), size in np.ma.ndenumerate(np.ma.masked_invalid(table)):
        axes.text(column, row, f"{size:,.0f}", ha="center", va="center", color="white" if size > 0.6 * most else None)
    axes.set_xticks(range(table.shape[1]), table.columns)
    axes.set_yticks(range(len(table)), table.index)
    axes.set(xlabel=assumption_name(keys[0], 24), ylabel=assumption_name(keys[1], 16) if len(keys) > 1 else "")
    axes.grid(visible=False)
    return figure


@plots.style()
def familywise_error(plan: Plan) -> Figure:
    """The familywise error of equally correlated tests against their correlation, under each adjustment."""
    errors = error_against_correlation(len(plan.names), plan.study.level)
    figure, axes = plots.panel("", "Correlation between the test statistics", "Familywise error")
    plots.lines(axes, {str(name): (errors.index, errors[name]) for name in errors})
    axes.set(xlim=(0, 1), ylim=(0, None))
    plots.as_percent(axes.yaxis)
    plots.legend_below(figure, axes)
    return figure


@plots.style()
def ranking(plan: Plan, found: Sensitivity) -> Figure:
    """A bar for each assumption, from the smallest to the largest size that its values give."""
    planned = plan.power.n_enrol
    sizes = pd.DataFrame([(v.assumption, v.n_enrol or planned) for v in found.variants], columns=["name", "n"])
    spans = sizes.groupby("name", sort=False)["n"].agg(["min", "max"])
    spans = spans.assign(low=spans["min"].clip(upper=planned), high=spans["max"].clip(lower=planned))
    spans = spans.iloc[np.argsort((spans.high - spans.low).to_numpy(), kind="stable")]
    figure, axes = plots.panel("", "Patients to enrol", height=1 + 0.24 * len(spans), width=4.8)
    places = np.arange(len(spans))
    axes.barh(places, spans.low - planned, left=planned, color=plots.SKY)
    axes.barh(places, spans.high - planned, left=planned, color=plots.RED)
    axes.axvline(planned, color="black", linewidth=1)
    axes.set_yticks(places, [assumption_name(name, 16) for name in spans.index])
    axes.use_sticky_edges = False
    axes.margins(0.06, 0.02)
    axes.grid(axis="y", visible=False)
    axes.xaxis.set_major_locator(MaxNLocator(4, integer=True))
    return figure


@plots.style()
def residual_plots(model: PilotModel) -> list[Figure]:
    """Percentiles and not single residuals, so that no point is a patient."""
    figures = []
    for name, arms in residuals(model).items():
        figure, axes = plots.panel(short(name), "Expected if normal (SDs)", "Residual (SDs)", height=3)
        axes.axline((0, 0), slope=1, color=plots.GREY, linewidth=1)
        colours = plots.ARM_COLOURS if len(arms) > 1 else {"All patients": plots.BLUE}
        for (arm, colour), values, marker in zip(colours.items(), arms, "os", strict=False):
            count = int(np.clip(len(values) // 3, 2, 50))
            shares = (np.arange(count) + 0.5) / count
            axes.plot(ndtri(shares), np.quantile(values, shares), marker, color=colour, markersize=4, label=arm)
        plots.legend_below(figure, axes)
        figures.append(figure)
    return figures
