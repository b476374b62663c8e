"""Rows that summarise the patients, such as Mean and SD, and are not patients themselves."""

import re

import numpy as np

from ..errors import brief, letters
from .cells import Column
from .headings import Kind, kind_of
from .tables import Table

_SURE = "mean|average|avg|median|totals?|subtotal|sum|stdev|stddev|standarddeviation|mittelwert|summe|moyenne|promedio"
_SUMMARY = re.compile(rf"(?i)(^|[\W_])({_SURE}|std?\.? ?dev\w*|standard (deviation|error)|gesamt|media)($|[\W_]*$| )")
_BESIDE_IT = re.compile(r"n|sd|std|sem?|cv|min(imum)?|max(imum)?|count|var(iance)?|range|iqr|q[13]|(95)?ci|overall")
_MOST_LAST = 12  # summary rows at the foot of a table
_MOST_ALIKE = 2  # of them with one label, for the two arms; more are a category, such as Total hip


def _summaries(column: Column, is_id: bool) -> np.ndarray:
    """The rows so labelled in a column that names each row, or else only at the table's foot.

    SD or Max may be a patient's initials or name, so they count only beside a word such as Mean.
    """
    texts = [] if column.is_numeric else [str(cell) for cell in column.cells]
    sure = [len(text) < 40 and bool(_SUMMARY.search(text)) for text in texts]
    if not any(sure):
        return np.zeros(len(column.rows), bool)
    rows = column.holds(sure) | column.holds([bool(_BESIDE_IT.fullmatch(letters(text))) for text in texts])
    names_rows = is_id or len(texts) > max(_MOST_LAST, 0.9 * column.filled.sum())
    is_last = not (column.filled & ~rows)[rows.argmax() :].any()
    at_foot = is_last and rows.sum() <= _MOST_LAST and column.counts[sure].max() <= _MOST_ALIKE
    return rows & (names_rows or at_foot) & (rows.sum() < len(rows) / 2)


def drop_summaries(table: Table, id_name: str | None) -> None:
    """Take them out of the table, with a warning."""
    ids = [name for name in table.cells if name == id_name or kind_of(name) <= Kind.IDENTIFIER]
    others = [name for name in table.structural if kind_of(name) in (Kind.SITE, Kind.OTHER)]
    for name in ids + [name for name in others if name not in table.request.selectors]:
        column = Column.of(table, name)
        rows = _summaries(column, name in ids)
        if rows.any() and name not in ids:  # a row with an id is a patient, whatever else it says
            rows &= ~np.any([Column.of(table, other).filled for other in ids], axis=0)
        if rows.any():
            labels = brief(column.at(np.flatnonzero(rows)).names)
            table.notes.append(
                f"The {column.title} labels {column.listed_rows(rows)} as {labels}. They are taken to be summaries, "
                "and are not read: delete them or, if they are patients, relabel them."
            )
            table.cells = table.cells[~rows]
            table.parsed.clear()
