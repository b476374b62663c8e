"""The paper's tables and figures, with our values."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from latentpower.reporting import page, plots

from .composite import COMPARED_AT, RISK_DIFFERENCES, CompositeStudy, all_drive, one_correlation
from .muse import TABLE1_SIZES, TABLE2_SIZES, count_agreement

WHISKERS = (5, 95)  # percentiles
IMPOSSIBLE = "†"

_BAR = 0.38  # of the space between two designs
_BOX_HEIGHT = 2.9  # inches
_LOG_MARGIN = 1.3  # the factor by which a logarithmic axis goes beyond its points
_SCATTER_TITLES = {"latent": "Needed against printed", "pooled": "Pooled mean, pseudo-inverse"}
_SCATTER_LABELS = {"latent": "Size needed, per arm", "pooled": "Size so obtained, per arm"}


def beside(ours: pd.Series, printed: pd.Series, form: str = "{:,.0f}") -> list[str]:
    """Our values, each followed by the paper's in brackets."""

    def text(value: float) -> str:
        return "–" if pd.isna(value) else form.format(value)

    return [f"{text(first)} ({text(second)})" for first, second in zip(ours, printed, strict=True)]


def with_printed(frame: pd.DataFrame, names: dict[str, str]) -> pd.DataFrame:
    """The named columns, retitled, with any printed value in brackets."""
    shown = {}
    for key, name in names.items():
        if f"{key} printed" in frame:
            form = "{:.2f}" if "power" in key else "{:,.0f}"
            shown[name] = beside(frame[key], frame[f"{key} printed"], form)
        else:
            shown[name] = frame[key]
    return pd.DataFrame(shown).replace(r"^100\.00", ">99.99", regex=True)


def agreement(frame: pd.DataFrame, columns: list[str]) -> str:
    count = count_agreement(frame, columns)
    if not count.printed:
        return "The paper prints no sizes for these rows."
    return f"{count.equal} of the {count.printed} sizes that the paper prints for these rows equal ours."


def reproduced(table1: pd.DataFrame, table2: pd.DataFrame) -> str:
    counts = count_agreement(table1, TABLE1_SIZES), count_agreement(table2, TABLE2_SIZES)
    equal = sum(count.equal for count in counts)
    printed = sum(count.printed for count in counts)
    if not printed:
        return "The paper prints no sizes for these settings."
    if equal == printed:
        return f"All {printed} sizes that we checked in the paper's two main tables are reproduced exactly."
    return f"These settings reproduce {equal} of the {printed} sizes that we checked in the paper's two main tables."


def typical(values: pd.Series, form: str = "{:.2f}") -> str:
    """The median, with the range."""
    values = values.dropna()
    if values.empty:
        return "not available for these scenarios"
    return f"{form.format(values.median())} (range {form.format(values.min())} to {form.format(values.max())})"


def composite_headline(study: CompositeStudy) -> str:
    """It stands alone on the index page, so it says what it rests on."""
    measures = study.measures()
    if study.compared.empty:
        return "With the generating values that we assumed, none of these scenarios can have its risk difference."
    text = (
        "With generating values that we had to assume, the paper's latent analysis saves a median of "
        f"{measures['saving'].median():.0%} of the patients that a count of responders needs."
    )
    if study.power_checks.empty:
        return text
    return (
        f"{text} On those values, its printed sizes have a median simulated power of "
        f"{measures['power_printed'].median():.0%}, and ours {measures['power'].median():.0%}."
    )


def _grid(name: str, rows: pd.DataFrame, cells: list[str], caption: str) -> None:
    """A row for each risk difference and a column for each correlation pattern, as the paper has them."""
    groups = "Driven by " + rows.drivers + "; effects: " + rows.effects
    if "n" in rows:
        groups += "; pilots of " + rows.n.astype(str) + " per arm"
    differences = rows.risk_difference.map("{:.2f}".format)
    long = pd.DataFrame({"": groups, "Risk diff.": differences, "pattern": rows.correlation, "cell": cells})
    wide = long.pivot(index=["", "Risk diff."], columns="pattern", values="cell")
    in_order = wide.loc[groups.unique(), rows.correlation.unique()].reset_index()
    page.table(name, in_order, caption, saved=rows, grouped=True, folded=True)


def size_tables(study: CompositeStudy, ours: str, printed: str, caption: str) -> None:
    """One table for three components and one for four."""
    for count, rows in study.tabled.groupby("components"):
        texts = beside(rows[ours], rows[printed], "{:.0f}")
        cells = [text if possible else text + IMPOSSIBLE for text, possible in zip(texts, rows.possible, strict=True)]
        _grid(f"{ours}_{count}", rows, cells, f"With {count} components: {caption}")


def power_tables(study: CompositeStudy, caption: str) -> None:
    for count, rows in study.power_checks.groupby("components"):
        cells = beside(rows.power, rows.power_printed, "{:.0%}")
        _grid(f"power_{count}", rows, cells, f"With {count} components: {caption}")


def empirical_power_table(study: CompositeStudy, caption: str) -> None:
    rows = study.empirical_power
    if not rows.empty:
        _grid("empirical_power", rows, beside(100 * rows.power, rows.printed, "{:.1f}"), caption)


def show(panels: list[Figure], caption: str, alt: str) -> None:
    if panels:
        page.figure(panels, caption, alt)
    else:
        page.say("The chosen scenarios leave this figure empty.")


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


def _log_ticks(axis: Axis, multiples: Sequence[float] = (1, 2, 5)) -> None:
    axis.set_major_locator(LogLocator(subs=multiples))
    axis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axis.set_minor_formatter(NullFormatter())


def _log_span(sizes: pd.DataFrame) -> tuple[float, float]:
    values = sizes.to_numpy(float)
    return np.nanmin(values) / _LOG_MARGIN, np.nanmax(values) * _LOG_MARGIN


def _nearest(rows: pd.DataFrame, wanted: float = RISK_DIFFERENCES[1]) -> pd.DataFrame:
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
def against_risk_difference(study: CompositeStudy) -> list[Figure]:
    rows = all_drive(study.sizes[study.sizes.components == 3])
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
def reductions(study: CompositeStudy, count: int) -> list[Figure]:
    pilots = study.pilots
    rows = _nearest(pilots[(pilots.components == count) & (pilots.effects == "equal")])
    if count == 4:  # patterns of six letters would not fit under the boxes
        rows = _by_strength(rows)
    return [_saving_boxes(part, f"Driven by {name}") for name, part in rows.groupby("drivers", sort=False)]


@plots.style()
def by_effect_structure(study: CompositeStudy) -> list[Figure]:
    rows = _by_strength(_nearest(study.pilots[study.pilots.components == 4]))
    return [_size_boxes(part, f"Driven by {name}", "effects") for name, part in rows.groupby("drivers", sort=False)]


@plots.style()
def one_against_two(study: CompositeStudy) -> list[Figure]:
    rows = _by_strength(_nearest(all_drive(study.pilots), COMPARED_AT))
    if rows.empty:
        return []
    kinds = rows.components.map({3: "one continuous", 4: "two continuous"})
    return [_size_boxes(rows.assign(kind=kinds), "Driven by every component", "kind")]


@plots.style()
def against_printed(study: CompositeStudy, columns: Sequence[str] = ("latent", "pooled")) -> list[Figure]:
    """A panel for each of these columns of sizes, with a point for each scenario."""
    rows = study.compared.dropna(subset="latent_printed")
    if rows.empty:
        return []
    span = _log_span(rows[["latent_printed", "latent", "pooled"]])
    figures = []
    for column in columns:
        figure, axes = plots.panel(_SCATTER_TITLES[column], "Printed size, per arm", _SCATTER_LABELS[column])
        axes.plot(span, span, color=plots.GREY, linewidth=1)
        axes.scatter(rows.latent_printed, rows[column], s=14, alpha=0.7, color=plots.BLUE, linewidths=0)
        axes.set(xscale="log", yscale="log", xlim=span, ylim=span)
        _log_ticks(axes.xaxis, (1, 3))
        _log_ticks(axes.yaxis, (1, 3))
        figures.append(figure)
    return figures
