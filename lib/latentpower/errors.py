"""What the user is told when input is wrong or a result needs care."""

from collections.abc import Iterable
from difflib import get_close_matches


class StudyError(ValueError):
    """Input that has no answer. The message names the field or row, the value and the remedy."""


class StudyWarning(UserWarning):
    """An answer was given, but something limits how far it can be trusted."""


def nearest(word: object, choices: Iterable[object]) -> str:
    """A sentence that offers the closest choice, or lists them when none is close."""
    known = {str(choice).casefold(): str(choice) for choice in choices}
    if close := get_close_matches(str(word).casefold(), known, n=1):
        return f"Did you mean {known[close[0]]!r}?"
    shown = ", ".join(name[:40] for name in list(known.values())[:20])
    return f"Choose from: {shown}{', ...' if len(known) > 20 else ''}."
