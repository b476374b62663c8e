"""The one reading of text as a number or a label, for study files and cells alike."""

import re
import unicodedata
from math import isfinite
from typing import Any

import numpy as np

from ..core.model.normal import Array

MARKS = ".,"
_LONGEST = 400  # characters
_NUMBER = r"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[-+]?\d+)?"
_CONVENTIONS = {mark: re.compile(_NUMBER.format(mark=mark, group=group)) for mark, group in (".,", ",.")}
_GROUPING = {mark: str.maketrans(mark, ".", f"{group} '’") for mark, group in (".,", ",.")}
_NUMERIC = (int, float, np.integer, np.floating, np.bool_)
_SINGLE_DIGITS = 7  # the significant digits that single precision keeps
_SINGLE_AS_TEXT = 1e-8  # the relative error of a single-precision value written with nine digits
_DOUBLE_NOISE = 1e-12  # the relative error that a little arithmetic leaves in double precision
_EXACT_POWERS = 22  # of ten, in double precision
_SAS_ZERO = 2.0**-260  # which pandas reads from a transport file in place of 0
_SHORT_DIGITS = {12: 3, 20: 5, 28: 7, 36: 9}  # by the bits that SAS's lengths 3 to 6 are sure to keep
_TRUTH = {"yes": 1.0, "y": 1.0, "true": 1.0, "no": 0.0, "n": 0.0, "false": 0.0, "checked": 1.0, "unchecked": 0.0}


def tidy(text: object) -> str:
    """Text as it is compared: whatever its case, spacing or Unicode form."""
    plain = unicodedata.normalize("NFKC", str(text)).replace("\u200b", "").replace("\u2212", "-")
    return " ".join(plain.casefold().split())


def read_number(cell: Any, mark: str) -> float:
    """NaN if the cell is no number under this decimal mark."""
    if isinstance(cell, _NUMERIC):
        return float(cell)
    text = str(cell).strip()
    if len(text) > _LONGEST:
        return np.nan
    text = text.lower() if text.isascii() else tidy(text)
    if not _CONVENTIONS[mark].fullmatch(text):
        return np.nan
    return float(text.translate(_GROUPING[mark]))


def lone_readings(text: object) -> list[float]:
    """The numbers that text may stand for when nothing tells its decimal mark: none, one, or for 1,500 two.

    A point that can be the decimal mark is one, so 1.500 has a single reading.
    """
    marks = MARKS if "," in str(text) else "."
    return sorted({number for mark in marks if isfinite(number := read_number(text, mark))})


def label_key(label: object) -> str | float:
    """What makes two labels the same: 1, '1.0', ' Yes' and TRUE all are. The ambiguous 1,000 is only itself."""
    text = tidy(label)
    readings = lone_readings(text)
    return readings[0] if len(readings) == 1 else _TRUTH.get(text, text)


def _rounded(values: Array, digits: int | Array) -> Array:
    scale = 10.0 ** np.clip(digits - 1 - np.floor(np.log10(np.abs(values))), 0, _EXACT_POWERS)
    return np.rint(values * scale) / scale


def _before_truncation(values: Array) -> Array:
    """The short decimals that SAS cut to these values to store them in under 8 bytes; NaN where there is none."""
    for bits, digits in _SHORT_DIGITS.items():
        if (np.frexp(values)[0] * 2.0 ** (bits + 4) % 1 > 0).any():  # a transport file keeps up to 4 bits more
            continue
        short = _rounded(values, digits + (bits == 12) * (np.abs(values) >= 100))
        lost = short / values - 1
        fits = (lost >= 0) & (lost < 2.0**-bits)
        if bits > 12 or fits[np.isfinite(lost)].all():  # so few bits could be exact fractions, such as 64ths
            return np.where(fits & (values % 1 > 0), short, np.nan)
    return np.full_like(values, np.nan)


def as_typed(values: Array) -> Array:
    """The short decimals that these values stand for, so that one which equals a threshold meets it.

    Single precision stores 1.1 as 1.10000002, SAS's LENGTH 4 as 1.0999994, and in double precision 5.3 - 6.4 is
    -1.1000000000000005.
    """
    if (np.rint(values) == values).all():
        return values
    with np.errstate(all="ignore"):
        values = np.where(np.abs(values / _SAS_ZERO - 1) < _SINGLE_AS_TEXT, 0, values)
        size = np.abs(values)
        short = _rounded(values, _SINGLE_DIGITS)
        stands_for = np.abs(short - values) <= _DOUBLE_NOISE * size
        single = values.astype(np.float32)
        is_single = not (np.abs(single - values) > _SINGLE_AS_TEXT * size).any()
        if is_single:
            stands_for |= (short.astype(np.float32) == single) & np.isfinite(single) & (single != 0)
        uncut = _before_truncation(single.astype(float) if is_single else values)
    return np.where(np.isnan(uncut), np.where(stands_for, short, values), uncut)
