"""Loading a study, in four steps: read its keys, edit them, validate each, and check them together."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..errors import StudyError, brief
from .checks import check
from .combinations import check_combinations
from .documents import read_document
from .editing import Keys, edited
from .schema import Outcome, Study, validate
from .sources import ROLES, Sources, is_frame

RESULTS_FORMAT = 2
_FIXED = ("title", "outcomes", "pilot", "data", "vary", "seed", "replicates", "name", "type", "column", "file")

Source = Study | Mapping[str, Any] | str | os.PathLike[str]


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
    if notebook == "simulations":  # a run that names no generating values had the assumed ones
        return notebook, {"generating_values": "assumed"} | data["inputs"]
    return notebook, data["inputs"]


def _read(source: Source) -> tuple[Mapping[str, Any], Sources]:
    """The keys, with any DataFrame in the place of its file, and where the files are."""
    if isinstance(source, Study):
        keys = source.stated()
        for role, frame in source.sources.frames.items():
            keys[role]["file"] = frame
        return keys, source.sources
    if isinstance(source, Mapping):
        return source, Sources()
    if not isinstance(source, str | os.PathLike):
        raise StudyError(f"a study is a file name or a mapping of its keys, not a {type(source).__name__}.")
    keys = read_document(Path(source))
    return stored_inputs(keys)[1] if "format_version" in keys else keys, Sources(Path(source).absolute().parent)


def _take_frames(keys: Keys) -> dict[str, Any]:
    """Remove the DataFrames from the keys, and return them by role."""
    given = [role for role in ROLES if isinstance(keys.get(role), dict)]
    return {role: keys[role].pop("file") for role in given if is_frame(keys[role].get("file"))}


def load_study(source: Source, /, **changes: Any) -> Study:
    """Read and check a study.

    Args:
        source: A study file, a report's results.json, a mapping with the same keys, or a study.
        **changes: Values to replace, named as for `--set`: `power=0.9`, or `**{"Pain.sd": 22}`. `pilot` or `data` may
            be a DataFrame, which stands in for that file.

    Returns:
        The study, whose attributes are the file's keys. No file of patients has been read yet.

    Raises:
        StudyError: A value is impossible, or two keys do not go together.

    >>> load_study({"endpoint": "composite", "variance": 0.05, "risk_difference": 0.2}, power=0.9).power
    0.9
    """
    if isinstance(source, Study) and not changes:
        return source
    stated, sources = _read(source)
    keys = edited(stated, changes)
    sources = replace(sources, frames=_take_frames(keys))
    study = validate(keys).reading(sources)
    check(study)
    check_combinations(study)
    _check_variations(study)
    return study
