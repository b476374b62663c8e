"""Which of a workbook's sheets, or of a SAS library's data sets, holds the patients."""

from collections.abc import Callable
from typing import NamedTuple

from ...errors import StudyError, brief, nearest
from ...study.numerals import tidy
from ..tables import Request, Row, likeness


class Tab(NamedTuple):
    """A sheet or a data set."""

    name: str
    visible: bool = True
    has_cells: bool = True  # which a chart has not


def _named(tabs: list[Tab], request: Request, noun: str) -> Tab:
    """A number counts the tabs that the file's owner sees."""
    by_number = {str(number): tab for number, tab in enumerate((tab for tab in tabs if tab.visible), 1)}
    by_name = {tidy(tab.name): tab for tab in tabs}
    tab = by_name.get(tidy(request.sheet)) or by_number.get(tidy(request.sheet).removesuffix(".0"))
    if tab is None or not tab.has_cells:
        hint = nearest(request.sheet, [tab.name for tab in tabs if tab.has_cells])
        fault = f"is the chart {brief(tab.name)}" if tab else f"is no {noun} of the file"
        raise StudyError(f"{request.role}: sheet: {brief(request.sheet)} {fault}. {hint}")
    return tab


def choose(tabs: list[Tab], header_of: Callable[[str], Row], request: Request, noun: str) -> tuple[str, str]:
    """The name of the tab that `sheet` gives, or else of the one with the study's columns; and how to speak of it."""
    if request.sheet is not None:
        best = _named(tabs, request, noun)
    else:
        found = {tab: likeness(header_of(tab.name).cells, request)[0] for tab in tabs if tab.has_cells}
        best = max(found, key=lambda tab: (found[tab], tab.visible))
        rivals = [tab.name for tab in found if found[tab] == len(request.names) and tab.visible == best.visible]
        if len(rivals) > 1:
            raise StudyError(
                f"{request.role}: the {noun}s {brief(rivals)} all have the study's columns. Name one as `sheet`."
            )
    return best.name, f"{'' if best.visible else 'hidden '}{noun} {brief(best.name)}"
