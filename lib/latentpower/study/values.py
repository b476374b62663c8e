"""Single values as statisticians type them: 80%, 2/3, 3:2, two-sided. A ValueError says what is wrong with one."""

import re
from fractions import Fraction
from math import isfinite
from typing import Any

from .numerals import lone_readings

FEWEST_CONTROLS = 0.02  # for each treated patient
MOST_CONTROLS = 50
_LONGEST_INTEGER = 30  # digits
_NULL = ("", "~", "null", "Null", "NULL")
_TRUTH = re.compile("true|True|TRUE|false|False|FALSE")
_NUMERAL = re.compile(r"[-+\u2212]?(\.[0-9]+|[0-9]+(\.[0-9]*)?)([eE][-+\u2212]?[0-9]+)?")
_DECIMAL = r"(?:\d{1,30}(?:\.\d{0,30})?|\.\d{1,30})"
_RATIO = re.compile(rf"({_DECIMAL}) ?: ?({_DECIMAL})")
_SIDES = re.compile(r"(?:(1|one)|2|two)(?:[- _]?(?:sided|tailed))?")


class Unquoted(str):
    """Text such as 3.10, 02 or TRUE. Only its key can tell whether it is a name, or stands for its `value`."""

    @property
    def value(self) -> bool | int | float:
        """As YAML 1.2 reads it: 010 is ten."""
        if self.isalpha():
            return self.lower() == "true"
        text = self.replace("\u2212", "-")
        return int(text) if text.lstrip("+-").isdigit() and len(text) <= _LONGEST_INTEGER else float(text)

    def __repr__(self) -> str:
        return repr(self.value)


def scalar(text: str) -> Any:
    """What was typed without quotes. It becomes a number at once only if that number is written just so."""
    if text in _NULL:
        return None
    if _NUMERAL.fullmatch(text) and str(value := Unquoted(text).value) == text:
        return value
    return Unquoted(text) if _NUMERAL.fullmatch(text) or _TRUTH.fullmatch(text) else text


def resolved(data: Any) -> Any:
    """The data with each unquoted text as its value, for where none of them is a name."""
    if isinstance(data, dict):
        return {key: resolved(value) for key, value in data.items()}
    if isinstance(data, list):
        return [resolved(item) for item in data]
    return data.value if isinstance(data, Unquoted) else data


def _numeral(text: str) -> float | None:
    readings = lone_readings(text)
    if len(readings) > 1:
        raise ValueError(f"is ambiguous: write {readings[0]:g} or {readings[1]:g}, with no comma")
    return readings[0] if readings else None


def percentage(value: Any) -> float | None:
    """The 80 of '80%'; None for anything that is no percentage."""
    return _numeral(value.strip()[:-1]) if isinstance(value, str) and value.strip().endswith("%") else None


def number(value: Any) -> Any:
    """A numeral or a fraction as a number. Anything else is left for pydantic."""
    is_numeral = isinstance(value, str) and _NUMERAL.fullmatch(value)
    value = resolved(Unquoted(value) if is_numeral else value)
    if isinstance(value, bool):
        raise ValueError("must be a number")
    if not isinstance(value, str):
        return value
    above, slash, below = value.partition("/")
    numerator = _numeral(above)
    denominator = _numeral(below) if slash else 1
    if denominator == 0:
        raise ValueError("divides by zero")
    return value if numerator is None or denominator is None else numerator / denominator


def proportion(value: Any) -> Any:
    """80% as 0.8."""
    per_cent = percentage(value)
    return value if per_cent is None else float(Fraction(str(per_cent)) / 100)


def label(value: Any) -> Any:
    """A word or number that names a value in a file. papermill reads an unquoted No or Yes as a boolean."""
    if not isinstance(value, str | int | float) or (isinstance(value, float) and not isfinite(value)):
        raise ValueError("must be one word or number")
    if isinstance(value, bool):
        return "Yes" if value else "No"
    return str(value) if isinstance(value, Unquoted) else value


def text(value: Any) -> str:
    """A name, even if it looks like a number."""
    return str(label(value)).strip()


def as_list(value: Any) -> Any:
    """A list of one needs no brackets."""
    return [value] if isinstance(value, str | int | float) else value


def sides(value: Any) -> int:
    """1 or 2, from the number or from words such as two-tailed."""
    if match := _SIDES.fullmatch(str(resolved(value)).strip().lower().removesuffix(".0")):
        return 1 if match[1] else 2
    raise ValueError("must be 1 or 2")


def allocation(value: Any) -> str:
    """A ratio of treated to controls, such as 3:2."""
    if isinstance(value, int | float):
        raise ValueError("is a bare number, which is how papermill reads a ratio that has no quotes")
    match = _RATIO.fullmatch(str(value).strip())
    if not match:
        raise ValueError("must be two numbers with a colon between them")
    treated = Fraction(match[1])
    controls = Fraction(match[2])
    if not treated or not FEWEST_CONTROLS <= float(controls / treated) <= MOST_CONTROLS:
        raise ValueError(f"must lie between 1:{MOST_CONTROLS} and {MOST_CONTROLS}:1")
    return f"{match[1]}:{match[2]}"
