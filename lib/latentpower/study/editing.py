"""Changing a study's keys by name, before any of them is validated."""

import re
from collections.abc import Mapping
from typing import Any

from ..errors import StudyError, brief, nearest
from .documents import plain
from .numerals import tidy
from .sources import ROLES, is_frame

Keys = dict[str, Any]

_RIVALS = [("effect", "treatment", "odds_ratio"), ("allocation", "controls_per_treated")]  # ways to say one thing
_WITH_NAMED_PARTS = ("vary", "doses", "dropout", "responses", "graph")  # one part may be set, as in `doses.Low`
_WITH_ENTRIES = ("where", "missing", "treated")  # keys of `pilot` and `data` that may hold keys of the user's own
_PILOTS_OWN = ("sheet", "sha256", "blinded")  # the other keys serve a finished trial's DataFrame too


def _names(keys: Keys) -> list[str]:
    outcomes = keys.get("outcomes")
    return [str(o.get("name")) if isinstance(o, dict) else "" for o in outcomes] if isinstance(outcomes, list) else []


def _position(names: list[str], name: str, key: str) -> int:
    for at, known in enumerate(names):
        if known and tidy(known) == tidy(name):
            return at
    if name.isdecimal() and int(name) < len(names) and names[int(name)]:
        return int(name)
    raise StudyError(f"{brief(key)}: no outcome is named {brief(name)}. {nearest(name, names)}")


def _set(keys: Keys, key: str, value: Any) -> None:
    """Set this key, in place of any rival."""
    for rivals in _RIVALS:
        if key in rivals and value is not None:
            for rival in set(rivals) - {key}:
                keys.pop(rival, None)
    keys[key] = value


def _under(keys: Keys, head: str) -> Keys:
    """The keys under a top-level one. One dropout for both arms is that of each."""
    if not isinstance(keys.get(head), dict):
        keys[head] = dict.fromkeys(("control", "treatment"), keys.get(head) or 0) if head == "dropout" else {}
    return keys[head]


def _set_entry(source: Keys, path: str, value: Any, key: str) -> None:
    """Set a key of `pilot` or `data` or, as in `where.VISIT`, set or remove one entry of it."""
    field, _, entry = path.partition(".")
    if not entry or field not in _WITH_ENTRIES:
        source[path] = value
        return
    entries = {} if source.get(field) is None else source[field]
    if not isinstance(entries, dict):
        raise StudyError(f"{brief(key)}: {field} is {brief(entries)}, which has no named entries. Set the whole of it.")
    others = {name: kept for name, kept in entries.items() if tidy(name) != tidy(entry)}
    if value is None and others == entries:
        raise StudyError(f"{brief(key)}: {field} has no such entry to remove. To name the blank cells, give ''.")
    source[field] = (others or None) if value is None else others | {entry: value}


def _set_frame(keys: Keys, role: str, frame: Any, changes: Keys) -> None:
    """Put a DataFrame in the place of a file. With no `data`, the finished trial is laid out as the pilot is."""
    if keys.get(role) is None and isinstance(pilot := keys.get("pilot"), dict):
        keys[role] = {name: value for name, value in pilot.items() if name not in _PILOTS_OWN}
    if keys.get(role) is None and not any(key.startswith(f"{role}.") for key in changes):
        raise StudyError(f"{role} is missing. The study must name the DataFrame's `arm` column and `treated` value.")
    _under(keys, role)["file"] = frame


def _set_correlation(keys: Keys, pair: str, value: Any, key: str) -> None:
    """Set one pair's. A matrix of the wrong shape is left as it is, to be refused."""
    names = _names(keys)
    first = max((n for n in names if tidy(pair).startswith(tidy(n) + ".")), key=len, default=pair.split(".")[0])
    i, j = _position(names, first, key), _position(names, pair[len(first) + 1 :], key)
    matrix = keys.get("correlation")
    if matrix is None or i == j:
        raise StudyError(f"{brief(key)} must name two different outcomes of a study that states `correlation`.")
    places = range(len(names))
    if not isinstance(matrix, list):
        keys["correlation"] = matrix = [[1 if row == column else matrix for column in places] for row in places]
    if len(matrix) == len(names) and all(isinstance(row, list) and len(row) == len(names) for row in matrix):
        matrix[i][j] = matrix[j][i] = value


def edited(original: Mapping[str, Any], changes: Mapping[str, Any]) -> Keys:
    """A copy with values set by name: `power`, `Pain.sd`, `pilot.where.VISIT` or `correlation.Pain.Taper`."""
    keys, changes = plain(original), plain(changes)
    for role in ROLES:
        if is_frame(changes.get(role)):
            _set_frame(keys, role, changes.pop(role), changes)
    for key, value in changes.items():
        key = re.sub(r"^outcomes\[(\d+)\]", r"outcomes.\1", key)
        head, _, rest = key.partition(".")
        names = _names(keys)
        if not rest:
            _set(keys, key, value)
        elif head in ROLES and head not in names:
            _set_entry(_under(keys, head), rest, value, key)
        elif head in _WITH_NAMED_PARTS and head not in names:
            _under(keys, head)[rest] = value
        elif head == "correlation":
            _set_correlation(keys, rest, value, key)
        else:
            name, _, field = key.removeprefix("outcomes.").rpartition(".")
            at = _position(names, name, key)
            _set(keys["outcomes"][at], field, value)
    return keys
