"""The look that all figures share, and the kinds of figure that several reports use."""

import io
import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from itertools import cycle
from textwrap import fill
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..core.model.normal import Array
from ..core.power.curve import Curve
from ..resources import THEME
from ..wording import short

# Okabe and Ito's colours, which people with colour blindness can tell apart
BLUE, ORANGE, GREEN, PINK, SKY, RED, GREY = "#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#666666"
PALETTE = [BLUE, ORANGE, GREEN, PINK, SKY, RED, GREY]
ARM_COLOURS = {"Control": ORANGE, "Treated": BLUE}
_DASHES = ["-", "--", "-.", ":"]
_PRINT_DPI = 170  # pixels drawn to the inch
SCREEN_DPI = 96  # and shown
_TITLE_LETTERS_PER_INCH = 9
_LEGEND_LETTERS_PER_INCH = 11.5
_LEGEND_KEY_LETTERS = 7  # the width of an entry's line and gaps
_LEGEND_ROW_INCHES = 0.21
_MOST_LEGEND_COLUMNS = 4
_CURVE_POINTS = 36

_THEME: Any = matplotlib.rc_params_from_file(THEME, use_default_template=False)


@contextmanager
def style() -> Iterator[None]:
    """Our look, whatever the user's settings, which are as they were afterwards. Also a decorator: `@style()`."""
    with matplotlib.style.context(["default", _THEME, {"text.parse_math": False}]):  # a dollar sign is no formula
        yield


class _Panel(Figure):
    """A figure that keeps our look whenever it is drawn, and shows itself in Jupyter without pyplot."""

    def draw(self, renderer: RendererBase) -> None:
        with style():  # ticks are made only now
            super().draw(renderer)

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        return png(self), {"width": round(SCREEN_DPI * self.get_figwidth())}


def png(figure: Figure) -> bytes:
    """The figure's image, sharp enough to print."""
    image = io.BytesIO()
    is_ours = isinstance(figure, _Panel)
    crop = None if is_ours else "tight"  # or a user's own figure may lose its labels at the edge
    with style() if is_ours else nullcontext(), warnings.catch_warnings():
        # The font lacks some scripts; the table beside the figure has the names.
        warnings.filterwarnings("ignore", message="Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(image, format="png", dpi=_PRINT_DPI, metadata={"Software": None}, bbox_inches=crop)
    return image.getvalue()


@style()
def panel(title: str = "", x: str = "", y: str = "", *, height: float = 3.2, width: float = 4.3) -> tuple[Figure, Axes]:
    """Narrow enough to stay legible on a phone."""
    figure = _Panel(figsize=(width, height), layout="constrained")
    axes = figure.add_subplot(xlabel=x, ylabel=y)
    axes.set_title(fill(title, int(_TITLE_LETTERS_PER_INCH * width)), loc="left", fontweight="bold")
    return figure, axes


@style()
def legend_below(figure: Figure, axes: Axes) -> None:
    """Put the legend of these axes under the figure, which grows to hold it."""
    handles, labels = axes.get_legend_handles_labels()
    inside = axes.get_legend()
    if inside is not None:
        inside.remove()
    entry_letters = max(map(len, labels)) + _LEGEND_KEY_LETTERS
    fitting = int(figure.get_figwidth() * _LEGEND_LETTERS_PER_INCH / entry_letters)
    columns = min(len(labels), _MOST_LEGEND_COLUMNS, max(1, fitting))
    rows = math.ceil(len(labels) / columns)
    figure.set_figheight(figure.get_figheight() + _LEGEND_ROW_INCHES * rows)
    figure.legend(handles, labels, loc="outside lower center", ncols=columns, frameon=False, columnspacing=1.2)


def as_percent(axis: Any) -> None:
    """Label an axis of shares as percentages."""
    axis.set_major_formatter(lambda value, _: f"{round(100 * value, 6):g}%")


@style()
def lines(axes: Axes, series: Mapping[str, tuple[Any, Any]], bold: int = 0) -> None:
    """The first series is heavy and black if `bold` is 1; dashes tell the rest apart in print."""
    styles = zip(cycle(PALETTE), cycle(_DASHES), strict=False)
    for at, (name, (x, y)) in enumerate(series.items()):
        is_bold = at < bold
        colour, dashes = ("black", "-") if is_bold else next(styles)
        axes.plot(x, y, color=colour, linestyle=dashes, linewidth=2.6 if is_bold else 1.7, label=short(name, 34))


@style()
def power_curves(
    curves: Mapping[str, Curve], most: int, target: float, title: str = "", *, bold: int = 0, mark: int | None = None
) -> Figure:
    """Power against size up to `most`, with lines at the `target` power and at the size to `mark`."""
    figure, axes = panel(title, "Treated patients analysed", "Power")
    shares = np.linspace(0.05, 1, _CURVE_POINTS) ** 2  # closer together where the curves are steep
    sizes = np.unique(np.ceil(max(most, 4) * shares).astype(int)).tolist()
    lines(axes, {name: (sizes, [curve(n, quick=True) for n in sizes]) for name, curve in curves.items()}, bold)
    axes.axhline(target, color=GREY, linewidth=0.9)
    if mark:
        axes.axvline(mark, color=GREY, linewidth=0.9)
    axes.set(xlim=(0, sizes[-1]), ylim=(0, 1.02))
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    as_percent(axes.yaxis)
    legend_below(figure, axes)
    return figure


@style()
def shaded_curve(axes: Axes, x: Array, y: Array, shaded: Callable[[Array], Array], colour: str, **style: Any) -> None:
    """A density, filled in where `shaded` is true of x."""
    axes.plot(x, y, color=colour, linewidth=1.8, **style)
    axes.fill_between(x, y, where=shaded(x).tolist(), color=colour, alpha=0.22, linewidth=0)
    axes.set(yticks=[], ylim=(0, max(axes.get_ylim()[1], 1.08 * y.max())))
