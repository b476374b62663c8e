"""Rows that summarise the patients, such as Mean and SD, and are not patients themselves."""

import re

import numpy as np

from ..errors import brief, letters
from .cells import Column
from .headings import Kind, kind_of
from .tables import Table

_SURE = "mean|average|avg|median|(sub)?totals?|sum|stdev|stddev|standarddeviation|mittelwert|summe|moyenne|promedio"
_SUMMARY = re.compile(rf"(?i)(^|[\W_])({_SURE}|std?\.? ?dev\w*|standard (deviation|error)|gesamt|media)($|[\W_]*$| )")
_BESIDE_IT = re.compile(r"n|sd|std|sem?|cv|min(imum)?|max(imum)?|count|var(iance)?|range|iqr|q[13]|(95)?ci|overall")
_MOST_LAST = 12  # summary rows at the foot of a table
_FEWEST_ABOVE = 5
_NEAR = 0.02  # of the range
_SAME = 1e-6  # in SDs
_MOST_ALIKE = 2  # of them with one label, for the two arms; more are a category, such as Total hip


def _words_below_numbers(column: Column, texts: list[str], likely: np.ndarray) -> np.ndarray:
    """The rows that are `likely` summaries or labelled only by words, if they are few and below the numbered ones."""
    words = column.holds([not any(map(str.isdigit, text)) for text in texts]) | likely
    numbered = np.flatnonzero(column.filled & ~words)
    are_last = len(numbered) and words.argmax() > numbered[-1] and words.sum() <= _MOST_LAST
    return words & bool(are_last)


def _summaries(column: Column, is_id: bool) -> np.ndarray:
    """The rows so labelled in a column that names each row, or else only at the table's foot.

    SD or Max may be a patient's initials or name, so they count only beside a word such as Mean, or below numbers.
    """
    texts = [] if column.is_numeric else [str(cell) for cell in column.cells]
    sure = [len(text) < 40 and bool(_SUMMARY.search(text)) for text in texts]
    is_sd = [text in ("SD", "sd", "S.D.") for text in texts]
    if not any(sure + is_sd):
        return np.zeros(len(column.rows), bool)
    beside = [bool(_BESIDE_IT.fullmatch(letters(text))) or text.endswith("%") for text in texts]
    likely = column.holds(sure) | column.holds(beside)
    rows = likely & any(sure) | _words_below_numbers(column, texts, likely)
    rows &= any(sure) or not column.holds(is_sd)[rows.argmax()]  # an SD follows its mean
    names_rows = is_id or len(texts) > max(_MOST_LAST, 0.9 * column.filled.sum())
    is_last = not (column.filled & ~rows)[rows.argmax() :].any()
    at_foot = is_last and rows.sum() <= _MOST_LAST and np.bincount(column.which[rows]).max(initial=0) <= _MOST_ALIKE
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


def _is_mean(value: float, above: np.ndarray) -> bool:
    """To every digit, or to its own if it has more than the values above."""
    if value in above:
        return False
    decimals = len(np.format_float_positional(value).partition(".")[2])
    is_finer = decimals > 0 and (above.round(decimals - 1) == above).all()
    return bool(abs(value - above.mean()) < (0.51 * 10.0**-decimals if is_finer else _SAME * above.std()))


def warn_of_mean(column: Column, values: np.ndarray) -> None:
    """A summary row may have no label, or one in any language, but its value gives it away."""
    rows, values = (part[~np.isnan(values)] for part in (column.rows, values))
    last = np.arange(max(len(values) - _MOST_LAST, _FEWEST_ABOVE), len(values))
    gaps = abs(values[last] - values.cumsum()[last - 1] / last)
    for at in last[gaps < _NEAR * np.ptp(values)]:
        if _is_mean(values[at], values[:at]):
            column.table.notes.append(
                f"In the {column.title}, row {rows[at]} holds the mean of the rows above it. It is read as a patient: "
                "if it is a summary, delete it and any like it."
            )
