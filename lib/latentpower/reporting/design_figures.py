"""The figures of a design report."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.special import ndtri

from ..analysis.diagnostics import residuals
from ..analysis.explanation import error_against_correlation, method_curves
from ..analysis.fitting import PilotModel
from ..analysis.plan import Plan
from ..analysis.sensitivity import Sensitivity
from ..core.normal import density
from ..inputs.checks import responding
from . import plots
from .design_tables import assumption_name, level_shares


def _continuous(plan: Plan, k: int) -> Figure:
    outcome, one = plan.study.outcomes[k], plan.assumptions.outcomes[k]
    scale = f"{outcome.transform} scale; " if outcome.transform else ""
    figure, axes = plots.panel(plots.short(outcome.name), f"{scale}{outcome.better} is better", height=2.2, width=2.9)
    sd, means = (
        one.sd * plan.design.marginal()[1][k],
        one.mean + np.arange(2) * outcome.sign * one.sd * plan.design.effects[k],
    )
    x, threshold = np.linspace(means.min() - 3.3 * sd, means.max() + 3.3 * sd, 400), outcome.sign * np.inf
    if plan.responder and outcome.responder is not None:
        threshold = one.cutoff(outcome)
    for (arm, colour), mean, dashes in zip(plots.ARM_COLOURS.items(), means, ("--", "-"), strict=True):
        heights = density((x - mean) / sd)
        plots.shaded_curve(
            axes, x, heights, lambda v: outcome.sign * (v - threshold) >= 0, colour, label=arm, ls=dashes
        )
    axes.xaxis.set_major_locator(MaxNLocator(4))
    plots.legend_below(figure, axes)
    return figure


def _discrete(plan: Plan, k: int) -> Figure:
    outcome, levels = plan.study.outcomes[k], plan.assumptions.outcomes[k].levels
    figure, axes = plots.panel(plots.short(outcome.name), f"{outcome.better} is better", height=2.2, width=2.9)
    places, labels = np.arange(len(levels)), [plots.short(level, 12) for level in levels]
    if plan.responder and outcome.responder is not None:
        met = places[responding(outcome, levels)]
        axes.axvspan(met.min() - 0.5, met.max() + 0.5, color=plots.GREY, alpha=0.15, linewidth=0)
    for arm, (name, colour) in enumerate(plots.ARM_COLOURS.items()):
        axes.bar(places + 0.38 * arm - 0.19, level_shares(plan, k, arm), 0.38, color=colour, label=name)
    every, crowded = 1 + len(levels) // 9, max(map(len, labels)) * len(levels) > 24 and max(map(len, labels)) > 2
    axes.set_xticks(places[::every], labels[::every], rotation=30 * crowded, ha="right" if crowded else "center")
    axes.grid(axis="x", visible=False)
    plots.as_percent(axes.yaxis)
    plots.legend_below(figure, axes)
    return figure


def outcomes(plan: Plan) -> list[Figure]:
    return [(_continuous if o.type == "continuous" else _discrete)(plan, k) for k, o in enumerate(plan.study.outcomes)]


def power(plan: Plan) -> list[Figure]:
    target, methods = plan.study.power, method_curves(plan)
    most = int(min(4 * plan.n, 1.5 * max(plan.n, *(curve.size(target) or 0 for curve in methods.values()))))
    curves = {f"{plan.study.endpoint.capitalize()} endpoint": plan.curve()}
    curves |= {f"{plots.short(name, 20)} alone": curve for name, curve in plan.alone().items()}
    first = plots.power_curves(curves, most, target, "The endpoint and each outcome", bold=1, mark=plan.n)
    return [first, plots.power_curves(methods, most, target, "The methods", mark=plan.n)][: 1 + (len(methods) > 1)]


def familywise_error(plan: Plan) -> Figure:
    errors = error_against_correlation(len(plan.names), plan.study.alpha)
    figure, axes = plots.panel("", "Correlation between the test statistics", "Familywise error")
    plots.lines(axes, {str(name): (errors.index, errors[name]) for name in errors})
    axes.set(xlim=(0, 1), ylim=(0, None))
    plots.as_percent(axes.yaxis)
    plots.legend_below(figure, axes)
    return figure


def ranking(plan: Plan, found: Sensitivity) -> Figure:
    """A bar for each assumption, from the smallest to the largest size that its values give."""
    planned = plan.total_to_enrol(plan.n)
    sizes = pd.DataFrame({"name": v.assumption, "n": v.n_enrol or planned} for v in found.variants)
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


def residual_plots(model: PilotModel) -> list[Figure]:
    """Percentiles and not single residuals, so that no point is a patient."""
    figures = []
    for name, arms in residuals(model).items():
        figure, axes = plots.panel(plots.short(name), "Expected if normal (SDs)", "Residual (SDs)", height=3)
        axes.axline((0, 0), slope=1, color=plots.GREY, linewidth=1)
        for (arm, colour), values, marker in zip(plots.ARM_COLOURS.items(), arms, "os", strict=True):
            count = int(np.clip(len(values) // 3, 2, 50))
            shares = (np.arange(count) + 0.5) / count
            axes.plot(ndtri(shares), np.quantile(values, shares), marker, color=colour, markersize=4, label=arm)
        plots.legend_below(figure, axes)
        figures.append(figure)
    return figures
