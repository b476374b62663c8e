"""The paper's tables and figures, with our values."""

from typing import Any

import pandas as pd
import seaborn as sns
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from ..paper.composite import COMPARED_AT, DRIVERS, CompositeStudy
from . import page, plots

_STRENGTHS = {"0": "0", "L": "0.3", "M": "0.5", "H": "0.8"}


def beside(ours: pd.Series, printed: pd.Series, form: str = "{:,.0f}") -> list[str]:
    """Our values, each followed by the paper's in brackets."""
    texts = ([form.format(value) if pd.notna(value) else "–" for value in column] for column in (ours, printed))
    return [f"{first} ({second})" for first, second in zip(*texts, strict=True)]


def with_printed(frame: pd.DataFrame, names: dict[str, str]) -> pd.DataFrame:
    """The named columns, retitled, with any printed value in brackets."""
    shown = {}
    for key, name in names.items():
        form = "{:.2f}" if "power" in key else "{:,.0f}"
        shown[name] = beside(frame[key], frame[f"{key} printed"], form) if f"{key} printed" in frame else frame[key]
    return pd.DataFrame(shown).replace(r"^100\.00", ">99.99", regex=True)


def agreement(frame: pd.DataFrame, columns: list[str]) -> str:
    pairs = pd.concat(
        [frame[[key, f"{key} printed"]].set_axis(["ours", "printed"], axis=1) for key in columns]
    ).dropna()
    return (
        f"{(pairs.ours == pairs.printed).sum()} of the {len(pairs)} sizes that the paper prints for these rows equal "
        "ours."
    )


def _grid(name: str, rows: pd.DataFrame, cells: list[str], caption: str) -> None:
    """A row for each risk difference and a column for each correlation pattern, as the paper has them."""
    groups = "Driven by " + rows.drivers + "; effects: " + rows.effects
    groups += "; pilots of " + rows.n.astype(str) + " per arm" if "n" in rows else ""
    long = pd.DataFrame({"": groups, "Risk diff.": rows.risk_difference.map("{:.2f}".format), "cell": cells})
    wide = long.assign(pattern=rows.correlation).pivot(index=["", "Risk diff."], columns="pattern", values="cell")
    wide = wide.loc[groups.unique(), rows.correlation.unique()].reset_index()
    page.table(name, wide, caption, saved=rows, grouped=True)


def size_tables(study: CompositeStudy, ours: str, printed: str, caption: str) -> None:
    """One table for three components and one for four."""
    for count, rows in study.sizes.groupby("components"):
        rows = rows if study.settings.scenarios.risk_difference else rows[rows.risk_difference != COMPARED_AT]
        pairs = zip(beside(rows[ours], rows[printed], "{:.0f}"), rows.possible, strict=True)
        _grid(f"{ours}_{count}", rows, [text + "†" * (not ok) for text, ok in pairs], f"{count} components: {caption}")


def power_tables(study: CompositeStudy, caption: str) -> None:
    for count, rows in study.power_checks.groupby("components"):
        _grid(
            f"power_{count}", rows, beside(rows.power, rows.power_printed, "{:.0%}"), f"{count} components: {caption}"
        )


def empirical_power_table(study: CompositeStudy, caption: str) -> None:
    if not (rows := study.empirical_power).empty:
        _grid("empirical_power", rows, beside(100 * rows.power, rows.printed, "{:.1f}"), caption)


def _log_sizes(axis: Any) -> None:
    axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axis.set_minor_formatter(NullFormatter())


def _middle(rows: pd.DataFrame, wanted: float = 0.1) -> pd.DataFrame:
    """The rows at the risk difference nearest to the one wanted."""
    gaps = (rows.risk_difference - wanted).abs()
    return rows[rows.risk_difference == rows.risk_difference[gaps.idxmin()]] if len(rows) else rows


def _all_drive(rows: pd.DataFrame) -> pd.DataFrame:
    return rows[(rows.drivers == rows.components.map(lambda count: DRIVERS[count][0])) & (rows.effects == "equal")]


def _boxes(rows: pd.DataFrame, title: str, value: str, hue: str | None = None) -> Figure:
    label = "Patients saved" if value == "reduction" else "Patients per arm"
    figure, axes = plots.panel(
        title, f"Correlation (risk difference {rows.risk_difference.iloc[0]:g})", label, height=2.9
    )
    colours: dict[str, Any] = (
        {"hue": hue, "palette": plots.PALETTE[: rows[hue].nunique()]} if hue else {"color": plots.SKY}
    )
    sns.boxplot(rows, x="correlation", y=value, ax=axes, whis=(5, 95), showfliers=False, saturation=1, **colours)
    if hue:
        axes.set_ylim(bottom=0)
        plots.legend_below(figure, axes)
    else:
        axes.set_ylim(min(-0.05, axes.get_ylim()[0]), 1)
        plots.as_percent(axes.yaxis)
    return figure


def _by_strength(rows: pd.DataFrame) -> pd.DataFrame:
    """Only patterns with one correlation throughout, labelled by its value."""
    names = {pattern: _STRENGTHS[pattern[0]] for pattern in rows.correlation.unique() if len(set(pattern)) == 1}
    return rows.assign(correlation=rows.correlation.map(names)).dropna(subset="correlation")


def against_risk_difference(study: CompositeStudy) -> list[Figure]:
    rows, figures = _all_drive(study.sizes[study.sizes.components == 3]), []
    for method, title in (("latent", "Latent analysis"), ("standard", "Binary analysis")) if len(rows) else ():
        figure, axes = plots.panel(title, "Risk difference", "Patients per arm")
        colours = plots.PALETTE[:n] if (n := rows.correlation.nunique()) <= len(plots.PALETTE) else "colorblind"
        style = {"hue": "correlation", "style": "correlation", "markers": True, "palette": colours}
        sns.lineplot(rows, x="risk_difference", y=method, ax=axes, **style)
        axes.set(
            yscale="log",
            ylim=(0.8 * rows.latent.min(), 1.2 * rows.standard.max()),
            xticks=rows.risk_difference.unique(),
        )
        _log_sizes(axes.yaxis)
        plots.legend_below(figure, axes)
        figures.append(figure)
    return figures


def reductions(study: CompositeStudy, count: int) -> list[Figure]:
    rows = _middle(study.pilots[(study.pilots.components == count) & (study.pilots.effects == "equal")])
    rows = rows if count == 3 else _by_strength(rows)
    return [_boxes(part, f"Driven by {name}", "reduction") for name, part in rows.groupby("drivers", sort=False)]


def by_effect_structure(study: CompositeStudy) -> list[Figure]:
    rows = _by_strength(_middle(study.pilots[study.pilots.components == 4]))
    return [
        _boxes(part, f"Driven by {name}", "latent", "effects") for name, part in rows.groupby("drivers", sort=False)
    ]


def one_against_two(study: CompositeStudy) -> list[Figure]:
    rows = _by_strength(_middle(_all_drive(study.pilots), COMPARED_AT))
    rows = rows.assign(kind=rows.components.map({3: "one continuous", 4: "two continuous"}))
    return [_boxes(rows, "All drive", "latent", "kind")] if len(rows) else []


def against_printed(study: CompositeStudy) -> list[Figure]:
    rows, figures = study.sizes.dropna(subset="latent_printed"), []
    for column, title in (
        (("latent", "Correct likelihood"), ("pooled", "Pooled mean, pseudo-inverse")) if len(rows) else ()
    ):
        figure, axes = plots.panel(title, "Printed size", "Our size")
        sns.scatterplot(rows, x="latent_printed", y=column, ax=axes, s=14, alpha=0.7, color=plots.BLUE)
        span = (
            0.7 * rows[["latent_printed", "pooled"]].min().min(),
            1.4 * rows[["latent_printed", "latent"]].max().max(),
        )
        axes.plot(span, span, color=plots.GREY, linewidth=1)
        axes.set(xscale="log", yscale="log", xlim=span, ylim=span)
        _log_sizes(axes.xaxis)
        _log_sizes(axes.yaxis)
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
        figures.append(figure)
    return figures


def show(panels: list[Figure], caption: str, alt: str) -> None:
    if panels:
        page.figure(panels, caption, alt)
    else:
        page.say("The chosen scenarios leave this figure empty.")


def typical(values: pd.Series, form: str = "{:.2f}") -> str:
    """The median, with the range."""
    if (values := values.dropna()).empty:
        return "not available for these scenarios"
    return f"{form.format(values.median())} (range {form.format(values.min())} to {form.format(values.max())})"
