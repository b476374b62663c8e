"""Numbers and lists as a reader sees them."""

from collections.abc import Callable, Iterable
from typing import Any


def percent(value: float, digits: int = 1) -> str:
    """A probability as text. One that is not certain never rounds to 100%."""
    text = f"{value:.{digits}%}"
    return f">{1 - 10 ** -(digits + 2):.{digits}%}" if text.startswith("100") and value < 1 else text


def stated(share: float) -> str:
    """A share that someone chose, as a percentage with all its digits."""
    return f"{100 * share:.10g}%"


def digits(value: float, count: int = 3) -> str:
    """To `count` significant digits, with no exponent at everyday sizes."""
    rounded = float(f"{value:.{count}g}")
    return f"{value:,.0f}" if 10**count <= abs(rounded) < 1e12 else f"{rounded + 0:.{max(count, 6)}g}"


def points(difference: float) -> str:
    return f"{digits(100 * difference)} percentage points"


def p_value(p: float) -> str:
    return "<0.0001" if p < 1e-4 else f"{p:.4f}"


def interval(measure: dict[str, Any], show: Callable[[float], str] = digits) -> str:
    limits = "no interval" if measure["low"] is None else f"{show(measure['low'])} to {show(measure['high'])}"
    return f"{show(measure['estimate'])} ({limits})"


def listed(words: Iterable[str], separator: str = ", ", last_word: str = "and") -> str:
    *others, last = words
    return f"{separator.join(others)}{separator.strip(', ')} {last_word} {last}" if others else last


def sides(sided: int) -> str:
    return "two-sided" if sided == 2 else "one-sided"


def short(name: object, most: int = 26) -> str:
    text = " ".join(str(name).split()).lstrip("_")  # matplotlib hides a label that starts with an underscore
    return text if len(text) <= most else text[: most - 1] + "…"
