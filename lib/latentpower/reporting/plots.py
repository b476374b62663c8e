"""The look that all figures share, and the kinds of figure that several reports use."""

from collections.abc import Callable, Mapping
from itertools import cycle
from textwrap import fill
from typing import Any

import matplotlib as mpl
import numpy as np
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..core.normal import Array
from ..core.power import Curve

# Okabe and Ito's colours, which people with colour blindness can tell apart
BLUE, ORANGE, GREEN, PINK, SKY, RED, GREY = "#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#666666"
PALETTE = [BLUE, ORANGE, GREEN, PINK, SKY, RED, GREY]
ARM_COLOURS = {"Control": ORANGE, "Treated": BLUE}
_DASHES = ["-", "--", "-.", ":"]


def short(name: object, most: int = 26) -> str:
    text = " ".join(str(name).split()).lstrip("_")  # matplotlib hides a label that starts with an underscore
    return text if len(text) <= most else text[: most - 1] + "…"


def panel(title: str = "", x: str = "", y: str = "", *, height: float = 3.2, width: float = 4.3) -> tuple[Figure, Axes]:
    """Narrow enough to stay legible on a phone."""
    sns.set_theme("paper", "whitegrid", PALETTE, font="DejaVu Sans", font_scale=1.1, rc={"text.parse_math": False})
    mpl.rcParams["axes.formatter.use_mathtext"] = False
    figure = Figure(figsize=(width, height), layout="constrained")
    axes = figure.add_subplot(xlabel=x, ylabel=y)
    axes.set_title(fill(title, int(9 * width)), loc="left", fontweight="bold")
    sns.despine(ax=axes)
    return figure, axes


def legend_below(figure: Figure, axes: Axes) -> None:
    handles, labels = axes.get_legend_handles_labels()
    if (inside := axes.get_legend()) is not None:
        inside.remove()
    columns = min(len(labels), 4, max(1, int(figure.get_figwidth() * 11.5 / (max(map(len, labels)) + 7))))
    figure.set_figheight(figure.get_figheight() + 0.21 * -(-len(labels) // columns))
    figure.legend(handles, labels, loc="outside lower center", ncols=columns, frameon=False, columnspacing=1.2)


def as_percent(axis: Any) -> None:
    axis.set_major_formatter(lambda value, _: f"{round(100 * value, 6):g}%")


def lines(axes: Axes, series: Mapping[str, tuple[Any, Any]], bold: int = 0) -> None:
    """The first series is heavy and black if `bold` is 1; dashes tell the rest apart in print."""
    styles = zip(cycle(PALETTE), cycle(_DASHES), strict=False)
    for at, (name, (x, y)) in enumerate(series.items()):
        colour, dashes = ("black", "-") if at < bold else next(styles)
        axes.plot(x, y, color=colour, linestyle=dashes, linewidth=2.6 if at < bold else 1.7, label=short(name, 34))


def power_curves(
    curves: Mapping[str, Curve], most: int, target: float, title: str = "", *, bold: int = 0, mark: int | None = None
) -> Figure:
    figure, axes = panel(title, "Treated patients analysed", "Power")
    sizes = np.unique(np.ceil(max(most, 4) * np.linspace(0.05, 1, 36) ** 2).astype(int)).tolist()
    lines(axes, {name: (sizes, [curve(n, quick=True) for n in sizes]) for name, curve in curves.items()}, bold)
    axes.axhline(target, color=GREY, linewidth=0.9)
    if mark:
        axes.axvline(mark, color=GREY, linewidth=0.9)
    axes.set(xlim=(0, sizes[-1]), ylim=(0, 1.02))
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    as_percent(axes.yaxis)
    legend_below(figure, axes)
    return figure


def shaded_curve(axes: Axes, x: Array, y: Array, shaded: Callable[[Array], Array], colour: str, **style: Any) -> None:
    axes.plot(x, y, color=colour, linewidth=1.8, **style)
    axes.fill_between(x, y, where=shaded(x).tolist(), color=colour, alpha=0.22, linewidth=0)
    axes.set(yticks=[], ylim=(0, max(axes.get_ylim()[1], 1.08 * y.max())))
