"""`latentpower.reporting.paper_views`, whose functions took the whole study."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from .. import views
from ..muse import printed_and_needed, reproduced
from ..paper import agreement, beside, typical, with_printed
from ..views import IMPOSSIBLE, WHISKERS, show
from .composite import CompositeStudy

__all__ = ["IMPOSSIBLE", "WHISKERS", "agreement", "printed_and_needed", "reproduced", "show", "typical", "with_printed"]


def composite_headline(study: CompositeStudy) -> str:
    """The report's first sentences."""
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


def size_tables(study: CompositeStudy, ours: str, printed: str, caption: str) -> None:
    """Our sizes beside the printed ones."""
    views.size_tables(study.tabled, ours, printed, caption)


def power_tables(study: CompositeStudy, caption: str) -> None:
    """Power at our sizes and at the printed ones."""
    for count, rows in study.power_checks.groupby("components"):
        cells = beside(rows.power, rows.power_printed, "{:.0%}")
        views.grid(f"power_{count}", rows, cells, f"With {count} components: {caption}")


def empirical_power_table(study: CompositeStudy, caption: str) -> None:
    """The paper's Table 3."""
    rows = study.empirical_power
    views.grid("empirical_power", rows, beside(100 * rows.power, rows.printed, "{:.1f}"), caption)


def against_risk_difference(study: CompositeStudy) -> list[Figure]:
    """Its Figure 2."""
    return views.against_risk_difference(study.sizes)


def reductions(study: CompositeStudy, count: int) -> list[Figure]:
    """Its Figures 3 and 7."""
    return views.reductions(study.pilots, count)


def by_effect_structure(study: CompositeStudy) -> list[Figure]:
    """Its Figure 4."""
    return views.by_effect_structure(study.pilots)


def one_against_two(study: CompositeStudy) -> list[Figure]:
    """Its Figure 8."""
    return views.one_against_two(study.pilots)


def against_printed(study: CompositeStudy, columns: Sequence[str] = ("latent", "pooled")) -> list[Figure]:
    """Our sizes against the printed ones."""
    return views.against_printed(study.compared, columns)
