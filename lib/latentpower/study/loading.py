"""Loading a study, and changing its values by name."""

import os
import re
from collections.abc import Mapping
from copy import deepcopy
from pathlib import Path
from typing import Any

from ..errors import StudyError, nearest
from .checks import check, correlation_matrix, require_assumptions
from .combinations import check_combinations
from .documents import read_document
from .schema import Outcome, Study, brief, tidy, validate

RESULTS_FORMAT = 2
_RIVALS = [("effect", "treatment", "odds_ratio"), ("allocation", "controls_per_treated")]  # ways to say one thing
_FIXED = ("title", "outcomes", "pilot", "data", "vary", "seed", "replicates", "name", "type", "column")
_WITH_ENTRIES = ("where", "missing", "treated")  # keys of `pilot` and `data` that may hold keys of the user's own
_PILOTS_OWN = ("file", "sheet", "sha256", "blinded")  # the other keys serve a finished trial's DataFrame too
_FRAMES = {"pilot": "_frame", "data": "_data_frame"}  # where a study keeps a DataFrame that stands in for a file

Source = Study | Mapping[str, Any] | str | os.PathLike[str]


def _names(data: dict[str, Any]) -> list[str]:
    outcomes = data.get("outcomes")
    return [str(o.get("name")) if isinstance(o, dict) else "" for o in outcomes] if isinstance(outcomes, list) else []


def _position(data: dict[str, Any], name: str, key: str) -> int:
    names = _names(data)
    for at, known in enumerate(names):
        if tidy(known) == tidy(name):
            return at
    if name.isdecimal() and int(name) < len(names) and names[int(name)]:
        return int(name)
    raise StudyError(f"{brief(key)}: no outcome is named {brief(name)}. {nearest(name, names)}")


def _with(keys: Mapping[str, Any], key: str, value: Any) -> dict[str, Any]:
    """With this key set, in place of any rival."""
    rivals = next((group for group in _RIVALS if key in group and value is not None), ())
    return {name: kept for name, kept in keys.items() if name == key or name not in rivals} | {key: value}


def _inside(data: Mapping[str, Any], head: str) -> dict[str, Any]:
    """The keys under a top-level one. One dropout for both arms is that of each."""
    if head == "dropout" and not isinstance(data.get(head), dict):
        return dict.fromkeys(("control", "treatment"), data.get(head) or 0)
    return data[head] if isinstance(data.get(head), dict) else {}


def _with_entry(source: Mapping[str, Any], path: str, value: Any, key: str) -> dict[str, Any]:
    """The keys of `pilot` or `data` with one set or, as in `where.VISIT`, with one entry of it set or removed."""
    field, _, entry = path.partition(".")
    if not entry or field not in _WITH_ENTRIES:
        return {**source, path: value}
    entries = {} if source.get(field) is None else source[field]
    if not isinstance(entries, Mapping):
        raise StudyError(f"{brief(key)}: {field} is {brief(entries)}, which has no named entries. Set the whole of it.")
    others = {name: kept for name, kept in entries.items() if tidy(name) != tidy(entry)}
    if value is not None:
        return {**source, field: others | {entry: value}}
    if len(others) == len(entries):
        raise StudyError(f"{brief(key)}: {field} has no such entry to remove. To name the blank cells, give ''.")
    return {**source, field: others or None}


def edited(data: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A copy with values set by name: `power`, `Pain.sd`, `pilot.where.VISIT` or `correlation.Pain.Taper`."""
    data = deepcopy(dict(data))
    for key, value in changes.items():
        key = re.sub(r"^outcomes\[(\d+)\]", r"outcomes.\1", key)
        head, _, rest = key.partition(".")
        if not rest:
            data = _with(data, key, value)
        elif head in _FRAMES and head not in _names(data):
            data[head] = _with_entry(_inside(data, head), rest, value, key)
        elif head in ("vary", "doses", "dropout") and head not in _names(data):
            data[head] = _inside(data, head) | {rest: value}
        elif head == "correlation":
            study = validate(data)
            names = [outcome.name for outcome in study.outcomes]
            first = max((n for n in names if tidy(rest).startswith(tidy(n) + ".")), key=len, default=rest.split(".")[0])
            i, j = _position(data, first, key), _position(data, rest[len(first) + 1 :], key)
            if study.correlation is None or i == j:
                raise StudyError(f"{brief(key)} must name two different outcomes of a study that states `correlation`.")
            data[head] = matrix = correlation_matrix(study.correlation, len(names)).tolist()
            matrix[i][j] = matrix[j][i] = value
        else:
            name, _, field = key.removeprefix("outcomes.").rpartition(".")
            at = _position(data, name, key)
            data["outcomes"][at] = _with(data["outcomes"][at], field, value)
    return data


def variations(study: Study) -> dict[str, list[Any]]:
    """`vary` as flat names, each with its list of values."""
    flat, waiting = {}, list((study.vary or {}).items())
    while waiting:
        key, values = waiting.pop(0)
        if isinstance(values, dict):
            waiting[:0] = [(f"{key}.{inner}", value) for inner, value in values.items()]
        elif not isinstance(values, list) or not 1 <= len(values) <= 50:
            raise StudyError(f"vary: {key}: {brief(values)} must be a list of 1 to 50 values, such as [18, 20, 22].")
        else:
            flat[key] = values
    return flat


def _check_variations(study: Study) -> None:
    """A value that its key can never take is refused here. One that clashes with the others is marked in the table."""
    base = {"correlation": 0} | study.stated()
    for key, values in variations(study).items():
        if key.rpartition(".")[2] in _FIXED or key.startswith(("pilot.", "data.")):
            raise StudyError(f"vary: {brief(key)} is not an assumption. Vary a value such as an sd or the correlation.")
        if key in Outcome.model_fields and key not in Study.model_fields and study.outcomes:
            raise StudyError(f"vary: {key!r} needs its outcome, as in {study.outcomes[0].name}.{key}.")
        try:
            for value in values:
                validate(edited(base, {key: value}))
        except StudyError as error:
            raise StudyError(f"vary: {error}") from None


def stored_inputs(data: Mapping[str, Any]) -> tuple[str, dict[str, Any]]:
    """The notebook and the parameters that a results.json records, as this release would state them."""
    if data["format_version"] not in range(1, RESULTS_FORMAT + 1) or not isinstance(data.get("inputs"), dict):
        raise StudyError(
            f"format_version: {brief(data['format_version'])}, but this latentpower reads results up to format "
            f"{RESULTS_FORMAT}, with their inputs. Upgrade latentpower, or start from the study file."
        )
    notebook = str(data.get("notebook"))
    if data["format_version"] == 1 and "endpoint" in data["inputs"]:  # every size was a large-sample one
        return notebook, data["inputs"] | {"approximation": "large-sample"}
    return notebook, data["inputs"]


def _take_frame(key: str, data: dict[str, Any], changes: dict[str, Any], frame: Any) -> Any:
    """The DataFrame for `pilot` or `data`, taken out of the changes or the keys; `frame` is the one so far."""
    if hasattr(changes.get(key), "columns"):
        frame = changes.pop(key)
        if key == "data" and data.get(key) is None and (pilot := data.get("pilot")):
            data[key] = {name: value for name, value in pilot.items() if name not in _PILOTS_OWN}
        if data.get(key) is None and not any(name.startswith(f"{key}.") for name in changes):
            raise StudyError(f"{key} is missing. The study must name the DataFrame's `arm` column and `treated` value.")
    elif key in changes or f"{key}.file" in changes:
        frame = None
    if isinstance(data.get(key), Mapping) and hasattr(data[key].get("file"), "columns"):
        frame = data[key]["file"] if frame is None else frame
        data[key] = {**data[key], "file": None}
    return frame


def load_study(source: Source, /, **changes: Any) -> Study:
    """Read and check a study.

    `source` is a study file, a report's results.json, a mapping with the same keys, or a study. Each keyword replaces
    a value, as `--set` does; `pilot` or `data` may be a DataFrame, which stands in for that file.

    >>> load_study({"endpoint": "composite", "variance": 0.05, "risk_difference": 0.2}, power=0.9).power
    0.9
    """
    folder = Path.cwd()
    frames: dict[str, Any] = dict.fromkeys(_FRAMES)
    if isinstance(source, Study):
        if not changes:
            return source
        data = source.stated()
        folder = source._folder
        frames = {key: getattr(source, name) for key, name in _FRAMES.items()}
    elif isinstance(source, Mapping):
        data = dict(source)
    elif isinstance(source, str | os.PathLike):
        data = read_document(Path(source))
        folder = Path(source).absolute().parent
        data = stored_inputs(data)[1] if "format_version" in data else data
    else:
        raise StudyError(f"a study is a file name or a mapping of its keys, not a {type(source).__name__}.")
    frames = {key: _take_frame(key, data, changes, frame) for key, frame in frames.items()}
    study = validate(edited(data, changes))
    check(study)
    if study.data is None and study.pilot is None:  # patients can be analysed, or fitted, with no assumptions
        require_assumptions(study)
    check_combinations(study)
    _check_variations(study)
    study._folder = folder
    for key, name in _FRAMES.items():
        setattr(study, name, frames[key])
    return study
