"""Loading a study, and changing its values by name."""

import os
import re
from collections.abc import Mapping
from copy import deepcopy
from pathlib import Path
from typing import Any

from ..errors import StudyError, nearest
from .checks import check, correlation_matrix
from .documents import read_document
from .schema import Outcome, Study, brief, tidy, validate

RESULTS_FORMAT = 1
_RIVALS = {"effect": "treatment", "treatment": "effect"}
_FIXED = ("title", "outcomes", "pilot", "vary", "seed", "replicates", "name", "type", "column")

Source = Study | Mapping[str, Any] | str | os.PathLike[str]


def _position(data: dict[str, Any], name: str, key: str) -> int:
    outcomes = data.get("outcomes")
    names = [str(o.get("name")) if isinstance(o, dict) else "" for o in outcomes] if isinstance(outcomes, list) else []
    for at, known in enumerate(names):
        if tidy(known) == tidy(name):
            return at
    if name.isdecimal() and int(name) < len(names) and names[int(name)]:
        return int(name)
    raise StudyError(f"{brief(key)}: no outcome is named {brief(name)}. {nearest(name, names)}")


def edited(data: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A copy with values set by name: `power`, `Pain.sd`, `pilot.file` or `correlation.Pain.Taper`."""
    data = deepcopy(dict(data))
    for key, value in changes.items():
        key = re.sub(r"^outcomes\[(\d+)\]", r"outcomes.\1", key)
        head, _, rest = key.partition(".")
        if not rest:
            data[key] = value
        elif head in ("pilot", "vary"):
            data[head] = {**(data[head] if isinstance(data.get(head), dict) else {}), rest: value}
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
            kept = {k: v for k, v in data["outcomes"][at].items() if k != _RIVALS.get(field)}
            data["outcomes"][at] = kept | {field: value}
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
        if key.rpartition(".")[2] in _FIXED or key.startswith("pilot."):
            raise StudyError(f"vary: {brief(key)} is not an assumption. Vary a value such as an sd or the correlation.")
        if key in Outcome.model_fields and key not in Study.model_fields and study.outcomes:
            raise StudyError(f"vary: {key!r} needs its outcome, as in {study.outcomes[0].name}.{key}.")
        try:
            for value in values:
                validate(edited(base, {key: value}))
        except StudyError as error:
            raise StudyError(f"vary: {error}") from None


def stored_inputs(data: Mapping[str, Any]) -> tuple[str, dict[str, Any]]:
    """The notebook and the parameters that a results.json records."""
    if data["format_version"] != RESULTS_FORMAT or not isinstance(data.get("inputs"), dict):
        raise StudyError(
            f"format_version: {brief(data['format_version'])}, but this latentpower reads results of format "
            f"{RESULTS_FORMAT}, with their inputs. Upgrade latentpower, or start from the study file."
        )
    return str(data.get("notebook")), data["inputs"]


def load_study(source: Source, /, **changes: Any) -> Study:
    """Read and check a study.

    `source` is a study file, a report's results.json, a mapping with the same keys, or a study. Each keyword replaces
    a value, as `--set` does; `pilot` may be a DataFrame, which stands in for the pilot's file.

    >>> load_study({"endpoint": "composite", "variance": 0.05, "risk_difference": 0.2}, power=0.9).power
    0.9
    """
    folder, frame = Path.cwd(), None
    if isinstance(source, Study):
        if not changes:
            return source
        data, folder, frame = source.stated(), source._folder, source._frame
    elif isinstance(source, Mapping):
        data = dict(source)
    elif isinstance(source, str | os.PathLike):
        data, folder = read_document(Path(source)), Path(source).absolute().parent
        data = stored_inputs(data)[1] if "format_version" in data else data
    else:
        raise StudyError(f"a study is a file name or a mapping of its keys, not a {type(source).__name__}.")
    if hasattr(changes.get("pilot"), "columns"):
        frame = changes.pop("pilot")
        if not data.get("pilot"):
            raise StudyError("pilot is missing. The study must name the DataFrame's `arm` column and `treated` value.")
    elif "pilot" in changes or "pilot.file" in changes:
        frame = None
    if isinstance(data.get("pilot"), Mapping) and hasattr(data["pilot"].get("file"), "columns"):
        frame = data["pilot"]["file"] if frame is None else frame
        data["pilot"] = {**data["pilot"], "file": None}
    study = validate(edited(data, changes))
    check(study)
    _check_variations(study)
    study._folder, study._frame = folder, frame
    return study
