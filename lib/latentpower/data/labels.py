"""Which of a column's values the study means by a word, where Stata or SPSS gives each code a label."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

from ..errors import StudyError, brief
from ..study.numerals import label_key, tidy
from ..study.schema import Label

Key = str | float  # see `label_key`
_EXPLICIT = re.compile(r"(code|label) (.+)")
_ABSENT = re.compile(
    r"(not|non|un) ?-?(assess|evalu|done|known|record|report|applic|avail|answer|measur|collect|perform|test|ask|"
    r"stated|specified|obtain|determin)\w*( .*)?|missing( data| value)?|(system|user)[- ]missing|"
    r"refus(ed|al)( to answer)?|declined( to answer)?|(do not|don['’]?t) know|no (answer|data)|prefer not to .*|"
    r"lost to follow[- ]?up|ltfu|withdr[ae]wn?|drop(ped)?[- ]?out|inapplicable|skipped|n/?[ade]|unk|dk|\?"
)


def sounds_missing(label: object) -> bool:
    """Whether a label such as 'Not assessed' says that there is no value."""
    return bool(_ABSENT.fullmatch(tidy(label)))


def is_yes_or_no(word: object) -> bool:
    """Whether it is a word such as Yes, N or TRUE."""
    return tidy(word).isalpha() and isinstance(label_key(word), float)


def word_key(word: object) -> Key:
    """Like `label_key`, but Yes is not the number 1."""
    if is_yes_or_no(word):
        return "yes" if label_key(word) else "no"
    return label_key(word)


def plain(code: Any) -> Label:
    """A code as a study file would write it."""
    if isinstance(code, float) and code.is_integer():
        return int(code)
    return code if isinstance(code, int | float) else str(code).strip()


class Codebook:
    """A column's value labels, beside the codes that it holds."""

    def __init__(self, labels: dict[Any, str], cells: Iterable[Any], context: str) -> None:
        self.context = context  # how a message starts
        self.labels = {label_key(code): label for code, label in labels.items()}
        self.by_code = {word_key(code): {label_key(code)} for code in (*labels, *cells)}
        self.by_label: dict[Key, set[Key]] = {}
        for code, label in self.labels.items():
            self.by_label.setdefault(word_key(label), set()).add(code)

    def _explicit(self, word: Label) -> set[Key] | None:
        """The meaning of 'code 2' or 'label 2', unless a value is really called so."""
        match = _EXPLICIT.fullmatch(tidy(word))
        if not match or word_key(word) in self.by_label or word_key(word) in self.by_code:
            return None
        known = self.by_code if match[1] == "code" else self.by_label
        return known.get(word_key(match[2]), set())

    def _as_label(self, word: Label) -> set[Key]:
        """A code that has no label stands for itself."""
        key = word_key(word)
        return self.by_label.get(key) or self.by_code.get(key, set()) - set(self.labels)

    def _as_code(self, word: Label) -> set[Key]:
        if is_yes_or_no(word) and set(self.by_code) <= {0.0, 1.0} and not {"yes", "no"} & set(self.by_label):
            return {label_key(word)}
        return self.by_code.get(word_key(word), set())

    def _ambiguous(self, word: Label) -> StudyError:
        (code,) = self._as_code(word)
        labelled = min(self._as_label(word), key=str)
        return StudyError(
            f"{self.context}: {brief(word)} is ambiguous: it is the label of the code {plain(labelled)}, and also a "
            f"code, labelled {brief(self.labels.get(code, ''))}. Write 'label {word}' for the first, or "
            f"'code {word}' for the second."
        )

    def meanings(self, words: Sequence[Label]) -> list[set[Key]]:
        """The codes that each word means. Words used together are all labels, if they can be, or else all codes."""
        loose = [word for word in words if self._explicit(word) is None]
        all_labels = all(self._as_label(word) for word in loose)
        all_codes = all(self._as_code(word) for word in loose)
        if all_labels and all_codes:
            for word in loose:
                if self._as_label(word) != self._as_code(word):
                    raise self._ambiguous(word)
        if all_codes:
            return [self._explicit(word) or self._as_code(word) for word in words]
        return [self._explicit(word) or self._as_label(word) or self._as_code(word) for word in words]
