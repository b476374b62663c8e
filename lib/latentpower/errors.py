"""What the user is told when input is wrong or a result needs care."""

import re
from collections.abc import Iterable
from difflib import SequenceMatcher
from itertools import islice

_BRIEF = 60  # characters of a value that a message quotes
_LISTED = 30  # choices that a message lists
_COMPARED = 2000  # choices that are searched for a slip
_LONG_WORD = 9  # letters from which two slips are forgiven
_ABBREVIATION = 4  # letters from which the start of a choice stands for it


class StudyError(ValueError):
    """Input that has no answer. The message names the field or row, the value and the remedy."""


class StudyWarning(UserWarning):
    """An answer was given, but something limits how far it can be trusted."""


def brief(value: object) -> str:
    """A value as a message quotes it."""
    text = repr(value)
    return text if len(text) <= _BRIEF else text[: _BRIEF - 3] + "..."


def counted(count: int, noun: str) -> str:
    """Such as `1 patient`, or `1,200 patients`."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def letters(word: object) -> str:
    """A word without its case, spaces or punctuation."""
    return re.sub(r"[\W_]", "", str(word)[:_BRIEF].casefold())


def _slips(typed: str, meant: str) -> int:
    """How many letters were added, dropped, changed or swapped with a neighbour."""
    cost = [[i + j for j in range(len(meant) + 1)] for i in range(len(typed) + 1)]
    for i, a in enumerate(typed, 1):
        for j, b in enumerate(meant, 1):
            cost[i][j] = min(cost[i - 1][j] + 1, cost[i][j - 1] + 1, cost[i - 1][j - 1] + (a != b))
            if i > 1 and j > 1 and a == meant[j - 2] and b == typed[i - 2]:
                cost[i][j] = min(cost[i][j], cost[i - 2][j - 2] + 1)
    return cost[-1][-1]


def _is_slip(typed: str, meant: str) -> bool:
    allowed = 2 if len(meant) >= _LONG_WORD else 1
    if min(len(typed), len(meant)) < 2 or abs(len(typed) - len(meant)) > allowed:
        return False
    if re.findall(r"\d+", typed) != re.findall(r"\d+", meant):  # week 12 is no slip for week 2
        return False
    if typed[0] != meant[0] and len(meant) < _LONG_WORD:  # nor is lower for power
        return typed in (meant[1:], meant[1] + meant[0] + meant[2:])
    if len(typed) == len(meant) == 2:  # nor is se for sd
        return False
    return _slips(typed, meant) <= allowed


def closest(word: object, choices: Iterable[object]) -> str | None:
    """The choice of which the word is a slip or an abbreviation. Mere likeness is not enough."""
    typed = letters(word)
    known = {letters(choice): str(choice) for choice in islice(choices, _COMPARED)}
    if typed in known and typed and not typed.isdigit():
        return known[typed]
    if slips := [meant for meant in known if _is_slip(typed, meant)]:
        return known[min(slips, key=lambda meant: _slips(typed, meant))]
    if len(typed) < _ABBREVIATION or not typed.isalpha():
        return None
    longer = sorted((meant for meant in known if meant.startswith(typed)), key=len)
    if longer and all(meant.startswith(longer[0]) for meant in longer):
        return known[longer[0]]
    return None


def nearest(word: object, choices: Iterable[object]) -> str:
    """A sentence that offers the closest choice, or lists them when none is close."""
    names = list(dict.fromkeys(str(choice)[:_BRIEF] for choice in islice(choices, _COMPARED)))
    if (close := closest(word, names)) is not None:
        return f"Did you mean {close!r}?"
    if len(names) <= _LISTED:
        return f"Choose from: {', '.join(name or repr(name) for name in names)}."
    names.sort(key=lambda name: -SequenceMatcher(None, letters(word), letters(name)).ratio())
    return f"Choose from: {', '.join(names[:_LISTED])}, ..."
