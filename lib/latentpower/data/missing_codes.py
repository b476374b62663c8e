"""Values that are probably codes for a missing value, such as 99 among grades 1 to 4, or a level 'Not assessed'."""

import re

import numpy as np

from ..core.model.normal import Array
from ..errors import brief
from .cells import Column
from .labels import plain, sounds_missing

_SHORT_CODE = re.compile(r"-?[789]|-[123]|-?(66|77|88|9[5-9])")  # which real values often equal
_LONG_CODE = re.compile(r"-?(9{2,}\d(\.9+)?|9+\.9+|666|777|888|(\d)\3{3,}|8{2,}\.8+)|-99")
_TAIL = 10  # values from which the length of a tail is judged
_LEAST_TAIL = 0.4  # steps of the scale, where those values are tied
_CHANCE_IF_COMMON = 0.002  # below which a gap is no accident, for a code that real values often equal
_CHANCE_IF_RARE = 0.03  # and for one that they seldom do
_LEAST_DIGIT_GAP = 3  # so 9 is a code after 6, but not after 7
_SPIKE = 5  # times as common as any of its neighbours
_SPIKE_CODES = {-9999, -999, -99, 99, 999, 9999}
_NEIGHBOURS = 8  # on each side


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
    return float((1 + counts[cut:].max() * gap / excess) ** -size)


def _is_plausible(codes: list[float], rest: Array) -> bool:
    """Whether anyone would choose these codes for such a scale. Both are in order towards the end of the codes."""
    nearest, farthest = codes[0], codes[-1]
    if len(rest) == 1 and rest[0] not in (0, 1):  # one other value shows no scale
        return False
    if (nearest > 0) != (nearest > rest[-1]):  # positive codes go above a scale, and negative ones below
        return False
    if abs(nearest) >= 10:
        return True
    if nearest > 0:  # 7 and 8 are codes only beside a 9
        return farthest >= 9 and nearest - rest[-1] >= _LEAST_DIGIT_GAP
    return rest[-1] >= 0 and (nearest == -1 or farthest <= -9)


def _beyond(values: Array, counts: Array, sign: int) -> list[float]:
    """The codes that stand apart at one end of the sorted distinct values: the top, or with sign -1 the bottom."""
    values = sign * values[::sign]
    counts = counts[::sign]
    start = len(values)
    while start > 1 and _is_code(sign * values[start - 1]):
        start -= 1
    for cut in range(start, len(values)):
        codes = (sign * values[cut:]).tolist()
        if not _is_plausible(codes, sign * values[:cut]):
            continue
        is_long = _LONG_CODE.fullmatch(str(plain(codes[0])))
        is_tied = abs(codes[0]) > 10 and counts[cut] > 1
        among_decimals = (values[:cut] % 1 != 0).mean() > 0.5
        limit = _CHANCE_IF_RARE if is_long or is_tied or among_decimals else _CHANCE_IF_COMMON
        if _chance_of_gap(values, counts, cut) < limit:
            return codes
    return []


def _spikes(values: Array, counts: Array) -> list[float]:
    """The codes within the range of the data that are far commoner than the values around them."""
    if len(values) <= 2 * _NEIGHBOURS:
        return []
    found = []
    for code in _SPIKE_CODES.intersection(values[counts >= _SPIKE].tolist()):
        at = int(np.searchsorted(values, code))
        around = np.r_[counts[max(at - _NEIGHBOURS, 0) : at], counts[at + 1 : at + 1 + _NEIGHBOURS]]
        if counts[at] >= _SPIKE * around.max():
            found.append(float(code))
    return found


def likely_codes(numbers: Array) -> list[float]:
    """Among one column's values, with NaN for those that are missing."""
    values, counts = np.unique(numbers[~np.isnan(numbers)], return_counts=True)
    if len(values) < 2:
        return []
    return sorted({*_beyond(values, counts, 1), *_beyond(values, counts, -1), *_spikes(values, counts)})


def code_warning(column: Column, numbers: Array | None) -> str | None:
    """A warning that names any likely codes. `numbers` are the distinct cells' values, if they are numbers."""
    groups = []  # the cells of each likely code
    if column.labels or numbers is None:
        named = [at for at, name in enumerate(column.names) if sounds_missing(name)]
        groups = [np.arange(len(column.cells)) == at for at in named]
    if numbers is not None:
        unnamed = np.where(np.any(groups, axis=0), np.nan, numbers) if groups else numbers
        groups += [numbers == code for code in likely_codes(column.spread(unnamed))]
    if not groups:
        return None
    codes = []
    found = []
    for cells in groups:
        code = column.cells[cells].tolist()[0]
        label = f", labelled {brief(column.labels[code])}," if code in column.labels else ""
        is_plain = numbers is not None and str(code).strip() == str(plain(float(numbers[cells][0])))
        codes.append(float(code) if is_plain else code)
        found.append(f"{brief(plain(codes[-1]))}{label} in {column.listed_rows(column.holds(cells))}")
    return (
        f"The {column.title} holds {' and '.join(found)}, which looks like a code for a missing value but is used as "
        f"a real one. If it is a code, add {column.missing_key(*codes)}; if not, an empty list there says so."
    )
