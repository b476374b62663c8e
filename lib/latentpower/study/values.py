"""Single values as statisticians type them: 80%, 2/3, 3:2, two-sided. A ValueError says what is wrong with one."""

import re
from fractions import Fraction
from math import isfinite
from typing import Any

FEWEST_CONTROLS = 0.02  # for each treated patient
MOST_CONTROLS = 50
_DECIMAL = r"(?:\d{1,30}(?:\.\d{0,30})?|\.\d{1,30})"
_PERCENTAGE = re.compile(rf"([-+]?{_DECIMAL}) ?%")
_FRACTION = re.compile(rf"([-+]?{_DECIMAL}) ?/ ?({_DECIMAL})")
_RATIO = re.compile(rf"({_DECIMAL}) ?: ?({_DECIMAL})")
_SIDES = re.compile(r"(?:(1|one)|2|two)(?:[- _]?(?:sided|tailed))?")


def _match(pattern: re.Pattern[str], value: Any) -> re.Match[str] | None:
    return pattern.fullmatch(value.strip()) if isinstance(value, str) else None


def percentage(value: Any) -> Fraction | None:
    """The 80 of '80%'."""
    match = _match(_PERCENTAGE, value)
    return Fraction(match[1]) if match else None


def not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("must be a number")
    return value


def number(value: Any) -> Any:
    """A fraction becomes the nearest float; anything else is left for pydantic."""
    if match := _match(_FRACTION, value):
        if not Fraction(match[2]):
            raise ValueError("divides by zero")
        return float(Fraction(match[1]) / Fraction(match[2]))
    return not_boolean(value)


def proportion(value: Any) -> Any:
    per_cent = percentage(value)
    return value if per_cent is None else float(per_cent / 100)


def in_per_cent(value: Any) -> Any:
    """For a quantity whose unit is the per cent."""
    per_cent = percentage(value)
    return value if per_cent is None else float(per_cent)


def label(value: Any) -> Any:
    """papermill reads an unquoted No or Yes as a boolean."""
    if not isinstance(value, str | int | float) or (isinstance(value, float) and not isfinite(value)):
        raise ValueError("must be one word or number")
    if isinstance(value, bool):
        return "Yes" if value else "No"
    return value


def text(value: Any) -> str:
    return str(label(value)).strip()


def as_list(value: Any) -> Any:
    return [value] if isinstance(value, str | int | float) else value


def sides(value: Any) -> int:
    if isinstance(value, int | float) and not isinstance(value, bool) and value in (1, 2):
        return int(value)
    if isinstance(value, str) and (match := _match(_SIDES, value.lower())):
        return 1 if match[1] else 2
    raise ValueError("must be 1 or 2")


def allocation(value: Any) -> str:
    if isinstance(value, int | float):
        raise ValueError("is a bare number, which is how papermill reads a ratio that has no quotes")
    match = _match(_RATIO, value)
    if not match:
        raise ValueError("must be two numbers with a colon between them")
    treated = Fraction(match[1])
    controls = Fraction(match[2])
    if not treated or not FEWEST_CONTROLS <= float(controls / treated) <= MOST_CONTROLS:
        raise ValueError(f"must lie between 1:{MOST_CONTROLS} and {MOST_CONTROLS}:1")
    return f"{match[1]}:{match[2]}"
