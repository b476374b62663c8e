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
_TRUTH = {"yes": 1.0, "y": 1.0, "true": 1.0, "no": 0.0, "n": 0.0, "false": 0.0}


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


def as_typed(values: Array) -> Array:
    """The short decimals that these values stand for, so that one which equals a threshold meets it.

    Single precision stores 1.1 as 1.10000002, and in double precision 5.3 - 6.4 is -1.1000000000000005.
    """
    if (np.rint(values) == values).all():
        return values
    with np.errstate(all="ignore"):
        size = np.abs(values)
        decimals = _SINGLE_DIGITS - 1 - np.floor(np.log10(size))
        scale = 10.0 ** np.minimum(np.maximum(decimals, 0), _EXACT_POWERS)
        short = np.rint(values * scale) / scale
        stands_for = np.abs(short - values) <= _DOUBLE_NOISE * size
        single = values.astype(np.float32)
        if not (np.abs(single - values) > _SINGLE_AS_TEXT * size).any():
            stands_for |= (short.astype(np.float32) == single) & np.isfinite(single) & (single != 0)
    return np.where(stands_for, short, values)
