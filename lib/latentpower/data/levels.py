"""A discrete outcome's levels, lowest first, and each patient's place among them."""

from typing import NamedTuple

import numpy as np

from ..core.model.normal import Array
from ..errors import StudyError, brief, nearest
from ..study.numerals import label_key
from ..study.schema import MAX_LEVELS, Label, Outcome
from .cells import Column, is_blank
from .labels import Key, is_yes_or_no, plain, sounds_missing, word_key

_FLAGS = ("yes", "x", 1.0)
_SPELLINGS = 8  # of one flag, at most


class Scale(NamedTuple):
    """A discrete outcome's levels, lowest first."""

    levels: list[Label]
    positions: Array  # of each distinct cell


def is_flag(column: Column) -> bool:
    """Whether the column holds only Y and blank cells, as CDISC's flags do."""
    if not 0 < len(column.cells) <= _SPELLINGS or not (~column.filled & (column.rows > 0)).any():
        return False
    return all(word_key(name) in _FLAGS for name in column.names)


def _limit(outcome: Outcome) -> int:
    return 2 if outcome.type == "binary" else MAX_LEVELS


def _stated_count(outcome: Outcome) -> int | None:
    """How many levels the study expects, where it does not list them."""
    if outcome.type == "binary":
        return 2
    return next((len(shares) for shares in (outcome.control, outcome.treatment) if isinstance(shares, list)), None)


def _placed(column: Column, levels: list[Label]) -> Scale:
    matches = column.matches(levels)
    if (unknown := ~matches.any(axis=0)).any():
        hint = nearest(column.names[column.which[column.holds(unknown).argmax()]], levels)
        problem = f"is not one of the levels. {hint} Correct it, or add it to `levels`."
        raise column.refuse(unknown, problem, may_be_code=True)
    if (twice := matches.sum(axis=0) > 1).any():
        raise column.refuse(twice, "is in `levels` twice, by its label and by its code. List it once.")
    return Scale(levels, matches.argmax(axis=0))


def _require_few(outcome: Outcome, column: Column) -> None:
    count = len(set(column.keys))
    if count <= _limit(outcome):
        return
    absent = np.array([sounds_missing(name) for name in column.names])
    odd = absent if absent.any() else column.counts == column.counts.min()
    if outcome.type == "binary" and not absent.any() and {0.0, 1.0} <= set(column.keys):
        odd = np.array([key not in (0.0, 1.0) for key in column.keys])
    longer = "ordinal" if outcome.type == "binary" else "continuous"
    problem = f"is one of {count} values; the limit is {_limit(outcome)}. Correct it, or make the outcome {longer}."
    raise column.refuse(odd, problem, may_be_code=True)


def _declared(outcome: Outcome, column: Column) -> list[Label]:
    """A DataFrame's categories, if someone chose their order. The alphabet's is no choice."""
    seen = set(column.keys)
    declared = [
        str(category)
        for category in column.categories
        if label_key(category) in seen or not (is_blank(category) or sounds_missing(category))
    ]
    chosen = getattr(column.table.cells[column.name].dtype, "ordered", False) or declared != sorted(declared)
    if chosen and seen <= set(map(label_key, declared)) and len(declared) <= _limit(outcome):
        return list(declared)
    words = [isinstance(key, str) for key in column.keys]
    remedy = "Correct it, or list the outcome's `levels`, lowest first."
    if all(words):
        remedy = f"List the outcome's `levels`, lowest first; the column holds {brief(column.names)}."
    raise column.refuse(words, f"is not a number. {remedy}", may_be_code=not all(words))


def _with_unseen(outcome: Outcome, numbers: list[float], finished: bool) -> list[float]:
    """A finished trial is analysed even if it lacks a level that the design expected."""
    count = _stated_count(outcome)
    threshold = None if outcome.responder is None else label_key(outcome.responder)
    if finished and count and len(numbers) < count:
        for lowest in (0, 1):
            expected = [float(code) for code in range(lowest, lowest + count)]
            if set(numbers) <= set(expected) and threshold in (None, *expected):
                return expected
    if not isinstance(threshold, float) or not numbers or len(numbers) >= _limit(outcome):
        return numbers
    if numbers[0] < threshold < numbers[-1] or (finished and len(numbers) != count):
        return sorted({*numbers, threshold})  # the threshold may be a category that no patient had
    return numbers


def _from_cells(outcome: Outcome, column: Column, finished: bool) -> Scale:
    if any(isinstance(key, str) for key in column.keys):
        return _placed(column, _declared(outcome, column))
    _require_few(outcome, column)
    if outcome.responder is not None:
        column.matches([outcome.responder])  # refuses one that could mean two things
    numbers = _with_unseen(outcome, sorted({float(key) for key in column.keys}), finished)
    positions = np.searchsorted(numbers, np.array(column.keys, float))
    if numbers == [0, 1] and all(is_yes_or_no(cell) for cell in column.cells):
        return Scale(["No", "Yes"], positions)
    return Scale([plain(number) for number in numbers], positions)


def _labelled_codes(outcome: Outcome, column: Column, finished: bool) -> list[Key]:
    """The codes that occur, and those labelled in the file where the study counts on them."""
    seen = set(column.keys)
    labelled = {
        code for code, label in column.codebook.labels.items() if not (sounds_missing(label) or is_blank(label))
    }
    every = seen | labelled
    expected = len(every) == _stated_count(outcome)
    wanted = expected if outcome.responder is None else len(every) <= _limit(outcome)
    if len(seen) == _stated_count(outcome) or not (wanted or (finished and len(seen) == 1)):
        every = seen
    return sorted(every, key=lambda code: (isinstance(code, str), code))


def _from_labels(outcome: Outcome, column: Column, finished: bool) -> Scale | None:
    """The file's value labels in the order of their codes, or None if the codes serve better."""
    book = column.codebook
    meant: set[Key] = set()
    if outcome.responder is None:
        if any(isinstance(key, str) for key in column.keys):
            return None  # text codes have no order
    else:
        (meant,) = book.meanings([outcome.responder])
        is_label = word_key(outcome.responder) in book.by_label
        if meant == {label_key(outcome.responder)} and not is_label:
            return None
    _require_few(outcome, column)
    codes = _labelled_codes(outcome, column, finished)
    names = [plain(book.labels.get(code, code)) for code in codes]
    if outcome.responder is not None and meant and word_key(outcome.responder) not in book.by_label:
        names = [outcome.responder if code in meant else name for code, name in zip(codes, names, strict=True)]
    if len({label_key(name) for name in names}) < len(names):
        if outcome.responder is None:
            return None
        raise StudyError(f"{column.title}: two codes have the same label. List the outcome's `levels`, lowest first.")

    responds_as_coded = bool(codes) and codes[-1 if outcome.better == "higher" else 0] in meant
    if [word_key(name) for name in names] == ["yes", "no"] and not responds_as_coded:
        codes.reverse()
        names.reverse()
        column.table.notes.append(
            f"{outcome.name}: the file codes {names[1]} below {names[0]}. Its levels are taken to be {names}, lowest "
            f"first, so {names[1 if outcome.better == 'higher' else 0]} is better. List `levels` to say so yourself."
        )
    elif meant and len(names) > 2 and all(isinstance(name, str) for name in names) and names == sorted(names, key=str):
        column.table.notes.append(
            f"{outcome.name}: the file's codes put its levels in alphabetical order, {brief(names)}. Check that this "
            "is lowest first, and list `levels` to say so."
        )
    return Scale(names, np.array([codes.index(key) for key in column.keys], int))


def read_scale(outcome: Outcome, column: Column, *, finished: bool, by_label: bool) -> Scale:
    """The levels that the study lists, or that the file declares, or else the numbers found, in order.

    With `by_label`, levels take the file's value labels even if the study uses none of them.
    """
    column.require_timeless()
    if outcome.type == "binary" and is_flag(column):
        flag = column.names[0]
        note = (
            f"{column.title} holds only {flag} and blanks, and a blank is a missing value. If it means no, give the "
            f'outcome `levels: ["", {flag}]`.'
        )
        if not (finished and (outcome.levels or flag == 1)):
            raise StudyError(f"outcome {brief(outcome.name)}: {note}")
        column.table.notes.append(f"The {note}")
    if outcome.levels:
        return _placed(column, outcome.levels)
    labelled = column.labels and (by_label or outcome.responder is not None)
    return (labelled and _from_labels(outcome, column, finished)) or _from_cells(outcome, column, finished)
