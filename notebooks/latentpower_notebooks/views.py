"""The tables and figures of the paper's composite study, laid out as it has them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from latentpower.notebook import page, plots

from .paper import beside
from .scenarios import COMPARED_AT, SCENARIO, all_drive, one_correlation

WHISKERS = (5, 95)  # percentiles
IMPOSSIBLE = "†"

_BOX_HEIGHT = 2.9  # inches
_LOG_MARGIN = 1.3  # the factor by which a logarithmic axis goes beyond its points
_SCATTERS = {  # for each column of our sizes: a title, and the printed sizes that go with it
    "standard": ("Binary analysis", "standard_printed"),
    "latent": ("Latent analysis", "latent_printed"),
    "pooled": ("Pooled mean, pseudo-inverse", "latent_printed"),
}


def grid(name: str, rows: pd.DataFrame, cells: Sequence[str], caption: str) -> None:
    """A folded table with a column for each correlation pattern. Its rows are risk differences, if those vary."""
    if rows.empty:
        return
    groups, label, lines = "Driven by " + rows.drivers, "Effects", rows.effects
    if rows.duplicated(SCENARIO).any():
        groups, label, lines = groups + "; effects: " + lines, "Risk diff.", rows.risk_difference.map("{:.2f}".format)
    if "n" in rows:
        groups += "; pilots of " + rows.n.astype(str) + " per arm"
    long = pd.DataFrame({"": groups, label: lines, "pattern": rows.correlation, "cell": cells})
    wide = long.pivot(index=["", label], columns="pattern", values="cell")
    order = [(group, line) for group in groups.unique() for line in lines[groups == group].unique()]
    in_order = wide.loc[order, rows.correlation.unique()].reset_index()
    page.table(name, in_order, caption, saved=rows.drop(columns="study", errors="ignore"), grouped=True, folded=True)


def size_tables(sizes: pd.DataFrame, ours: str, theirs: str, caption: str, numbers: Sequence[int] = ()) -> None:
    """One for three components and one for four. `numbers` are those of the paper's two tables."""
    for count, rows in sizes.groupby("components"):
        texts = beside(rows[ours], rows[theirs], "{:.0f}")
        cells = [text if possible else text + IMPOSSIBLE for text, possible in zip(texts, rows.possible, strict=True)]
        opening = f"The paper's Table {numbers[count - 3]}, with" if numbers else "With"
        grid(f"{ours}_{count}", rows, cells, f"{opening} {count} components: {caption}")


def show(panels: list[Figure], caption: str, alt: str) -> None:
    """A figure of these panels, if there are any."""
    if panels:
        page.figure(panels, caption, alt)
    else:
        page.say("The chosen scenarios leave this figure empty.")


def _log_ticks(axis: Axis, multiples: Sequence[float] = (1, 2, 5)) -> None:
    axis.set_major_locator(LogLocator(subs=multiples))
    axis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axis.set_minor_formatter(NullFormatter())


def _log_span(sizes: pd.DataFrame) -> tuple[float, float]:
    values = sizes.to_numpy(float)
    return np.nanmin(values) / _LOG_MARGIN, np.nanmax(values) * _LOG_MARGIN


def _nearest(rows: pd.DataFrame, wanted: float = 0.1) -> pd.DataFrame:
    """The rows at the risk difference nearest to the one wanted."""
    if rows.empty:
        return rows
    gaps = (rows.risk_difference - wanted).abs()
    return rows[rows.risk_difference == rows.risk_difference[gaps.idxmin()]]


def _by_strength(rows: pd.DataFrame) -> pd.DataFrame:
    """Only patterns with one correlation throughout, labelled by its value."""
    even = one_correlation(rows)
    return even.assign(correlation=[f"{strength:g}" for strength in even.strength])


def _box_panel(rows: pd.DataFrame, title: str, label: str) -> tuple[Figure, Axes]:
    difference = rows.risk_difference.iloc[0]
    return plots.panel(title, f"Correlation (risk difference {difference:g})", label, height=_BOX_HEIGHT)


@plots.style()
def _saving_boxes(rows: pd.DataFrame, title: str) -> Figure:
    figure, axes = _box_panel(rows, title, "Patients saved")
    sns.boxplot(
        rows, x="correlation", y="reduction", color=plots.SKY, whis=WHISKERS, showfliers=False, saturation=1, ax=axes
    )
    lowest, _ = axes.get_ylim()
    axes.set_ylim(min(-0.05, lowest), 1)
    plots.as_percent(axes.yaxis)
    return figure


@plots.style()
def _size_boxes(rows: pd.DataFrame, title: str, hue: str) -> Figure:
    figure, axes = _box_panel(rows, title, "Patients per arm")
    colours = plots.PALETTE[: rows[hue].nunique()]
    sns.boxplot(
        rows,
        x="correlation",
        y="latent",
        hue=hue,
        palette=colours,
        whis=WHISKERS,
        showfliers=False,
        saturation=1,
        ax=axes,
    )
    axes.set_ylim(bottom=0)
    plots.legend_below(figure, axes)
    return figure


@plots.style()
def against_risk_difference(sizes: pd.DataFrame) -> list[Figure]:
    """The paper's Figure 2."""
    rows = all_drive(sizes[sizes.components == 3])
    if rows.empty:
        return []
    patterns = rows.correlation.nunique()
    colours = plots.PALETTE[:patterns] if patterns <= len(plots.PALETTE) else "colorblind"
    span = _log_span(rows[["latent", "standard"]])
    figures = []
    for method, title in (("latent", "Latent analysis"), ("standard", "Binary analysis")):
        figure, axes = plots.panel(title, "Risk difference", "Patients per arm")
        sns.lineplot(
            rows,
            x="risk_difference",
            y=method,
            hue="correlation",
            style="correlation",
            markers=True,
            palette=colours,
            ax=axes,
        )
        axes.set(yscale="log", ylim=span, xticks=rows.risk_difference.unique())
        _log_ticks(axes.yaxis)
        plots.legend_below(figure, axes)
        figures.append(figure)
    return figures


@plots.style()
def reductions(pilots: pd.DataFrame, count: int) -> list[Figure]:
    """Its Figure 3 for three components, and its Figure 7 for four."""
    rows = _nearest(pilots[(pilots.components == count) & (pilots.effects == "equal")])
    if count == 4:  # patterns of six letters would not fit under the boxes
        rows = _by_strength(rows)
    return [_saving_boxes(part, f"Driven by {name}") for name, part in rows.groupby("drivers", sort=False)]


@plots.style()
def by_effect_structure(pilots: pd.DataFrame) -> list[Figure]:
    """Its Figure 4."""
    rows = _by_strength(_nearest(pilots[pilots.components == 4]))
    return [_size_boxes(part, f"Driven by {name}", "effects") for name, part in rows.groupby("drivers", sort=False)]


@plots.style()
def one_against_two(pilots: pd.DataFrame) -> list[Figure]:
    """Its Figure 8."""
    rows = _by_strength(_nearest(all_drive(pilots), COMPARED_AT))
    if rows.empty:
        return []
    kinds = rows.components.map({3: "one continuous", 4: "two continuous"})
    return [_size_boxes(rows.assign(kind=kinds), "Driven by every component", "kind")]


@plots.style()
def against_printed(sizes: pd.DataFrame, columns: Sequence[str]) -> list[Figure]:
    """A panel for each of these columns of sizes, with a point for each scenario."""
    rows = sizes.dropna(subset="latent_printed")
    if rows.empty:
        return []
    span = _log_span(rows[["latent_printed", "standard_printed", *columns]])
    figures = []
    for column in columns:
        title, theirs = _SCATTERS[column]
        figure, axes = plots.panel(title, "Printed size, per arm", "Our size, per arm")
        axes.plot(span, span, color=plots.GREY, linewidth=1)
        axes.scatter(rows[theirs], rows[column], s=14, alpha=0.7, color=plots.BLUE, linewidths=0)
        axes.set(xscale="log", yscale="log", xlim=span, ylim=span)
        _log_ticks(axes.xaxis, (1,))
        _log_ticks(axes.yaxis, (1,))
        figures.append(figure)
    return figures
