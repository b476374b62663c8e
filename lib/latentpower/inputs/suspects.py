"""Values that are probably codes for a missing value, such as 99 among grades 1 to 4, or a level 'Not assessed'."""

import re

import numpy as np

from ..core.normal import Array
from ..errors import brief, counted
from .cells import Column
from .labels import plain, sounds_missing

_SHORT_CODE = re.compile(r"[789]|-[1-9]|-?(66|77|88|9[5-9])")  # which real values often equal
_LONG_CODE = re.compile(r"-?(9{2,}\d(\.9+)?|9+\.9+|(\d)\3{2,}|8{2,}\.8+)|-99")
_TAIL = 10  # values from which the length of a tail is judged
_LEAST_TAIL = 0.4  # steps of the scale, where those values are tied
_CHANCE_IF_SHORT = 0.002  # below which a gap is taken to be no accident
_CHANCE_IF_LONG = 0.03
_SPIKE = 5  # times as common as any of its neighbours
_SPIKE_CODES = (-9999, -999, -99, 99, 999, 9999)
_NEIGHBOURS = 8  # on each side
_ROWS_SHOWN = 3


def _is_code(value: float) -> bool:
    text = str(plain(float(value)))
    return bool(_SHORT_CODE.fullmatch(text) or _LONG_CODE.fullmatch(text))


def _chance_of_gap(values: Array, counts: Array, cut: int) -> float:
    """The chance that the values from `cut` on would lie so far above the rest, if the rest's tail is exponential."""
    rest = values[:cut][-_TAIL - 1 :]
    step = float(np.median(np.diff(rest))) if cut > 1 else 1.0
    top = np.repeat(rest, np.minimum(counts[:cut][-_TAIL - 1 :], _TAIL + 1))[-_TAIL - 1 :]
    size = len(top) - 1
    excess = max((top[1:] - top[0]).sum(), _LEAST_TAIL * step * size)
    gap = values[cut] - rest[-1] - step
    if gap <= 0 or not size:
        return 1.0
    return float((1 + counts[cut:].sum() * gap / excess) ** -size)


def _beyond(values: Array, counts: Array, sign: int) -> list[float]:
    """The codes that stand apart at one end of the sorted distinct values: the top, or with sign -1 the bottom."""
    values = sign * values[::sign]
    counts = counts[::sign]
    start = len(values)
    while start > 1 and _is_code(sign * values[start - 1]):
        start -= 1
    for cut in range(start, len(values)):
        codes = (sign * values[cut:]).tolist()
        if codes[-1] in (7, 8) or (sign < 0 and 0 < codes[-1] < 10):  # 7 and 8 are codes only beside a 9
            continue
        if cut == 1 and sign * values[0] not in (0, 1):  # one other value shows no scale
            continue
        if sign < 0 and codes[0] > 0:  # no one codes missing below the scale with a positive number
            continue
        rare = _LONG_CODE.fullmatch(str(plain(codes[0]))) or (values[:cut] % 1 != 0).mean() > 0.5
        if _chance_of_gap(values, counts, cut) < (_CHANCE_IF_LONG if rare else _CHANCE_IF_SHORT):
            return codes
    return []


def _spikes(values: Array, counts: Array) -> list[float]:
    """The codes within the range of the data that are far commoner than the values around them."""
    found = []
    for at in np.flatnonzero(counts >= _SPIKE) if len(values) > 2 * _NEIGHBOURS else ():
        if values[at] in _SPIKE_CODES:
            around = np.r_[counts[max(at - _NEIGHBOURS, 0) : at], counts[at + 1 : at + 1 + _NEIGHBOURS]]
            if counts[at] >= _SPIKE * around.max():
                found.append(float(values[at]))
    return found


def likely_codes(numbers: Array) -> list[float]:
    """Among one column's values, with NaN for those that are missing."""
    values, counts = np.unique(numbers[np.isfinite(numbers)], return_counts=True)
    if len(values) < 2:
        return []
    return sorted({*_beyond(values, counts, 1), *_beyond(values, counts, -1), *_spikes(values, counts)})


def _rows(column: Column, cells: Array) -> str:
    rows = np.sort(column.rows[column.holds(cells)])
    shown = ", ".join(map(str, rows[:_ROWS_SHOWN]))
    more = ", ..." if len(rows) > _ROWS_SHOWN else ""
    return f"{counted(len(rows), 'row')} ({shown}{more})"


def suspect_note(column: Column, numbers: Array | None) -> str | None:
    """A warning that names any likely codes. `numbers` are the distinct cells' values, if they are numbers."""
    groups = []
    if column.labels or not column.is_numeric:
        named = [at for at, name in enumerate(column.names) if numbers is None or column.labels if sounds_missing(name)]
        groups = [np.arange(len(column.cells)) == at for at in named]
    if numbers is not None:
        labelled = np.any(groups, axis=0)
        for code in likely_codes(column.spread(np.where(labelled, np.nan, numbers))):
            groups.append(numbers == code)
    if not groups:
        return None
    codes = []
    found = []
    for cells in groups:
        code = column.cells[cells].tolist()[0]
        label = f", labelled {brief(column.labels[code])}," if code in column.labels else ""
        is_plain = numbers is not None and str(code).strip() == str(plain(float(numbers[cells][0])))
        codes.append(float(code) if is_plain else code)
        found.append(f"{brief(plain(codes[-1]))}{label} in {_rows(column, cells)}")
    return (
        f"The {column.title} holds {' and '.join(found)}, which looks like a code for a missing value but is used as "
        f"a real one. If it is a code, add {column.missing_key(*codes)}; if not, an empty list there says so."
    )
