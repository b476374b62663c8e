"""A notebook's parameters, checked: papermill itself only warns of a mistyped one."""

import ast
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from ..errors import StudyError, nearest
from ..inputs.schema import Study, brief
from ..inputs.study import load_study
from ..resources import examples

Settings = TypeVar("Settings", bound=BaseModel)


def assigned(source: str) -> list[str]:
    """The names that a cell gives values to."""
    targets = [target for node in ast.parse(source).body if isinstance(node, ast.Assign) for target in node.targets]
    return [target.id for target in targets if isinstance(target, ast.Name)]


def require_known(given: Iterable[str], declared: list[str]) -> None:
    for name in given:
        if name not in declared and not name.startswith("PAPERMILL_"):
            raise StudyError(f"unknown parameter {brief(name)}. {nearest(name, declared)}")


def read_parameters(namespace: Mapping[str, Any]) -> dict[str, Any]:
    """The values of the names in the cell headed `# Defaults`, after the cell that papermill adds below it."""
    cells = namespace["In"]
    at = max(i for i, source in enumerate(cells) if source.startswith("# Defaults"))
    declared = assigned(cells[at])
    for source in cells[at + 1 :]:
        if source.startswith("# Parameters"):
            require_known(assigned(source), declared)
    return {name: namespace[name] for name in declared}


def read_study(namespace: Mapping[str, Any]) -> Study:
    """The design notebook's study. With neither endpoint nor outcomes, it is the composite example."""
    given = {key: value for key, value in read_parameters(namespace).items() if value is not None}
    return load_study(given) if {"endpoint", "outcomes"} & set(given) else load_study(examples()["composite"], **given)


def read_settings(kind: type[Settings], namespace: Mapping[str, Any]) -> Settings:
    try:
        return kind.model_validate(read_parameters(namespace))
    except ValidationError as failure:
        error = failure.errors()[0]
        where = ".".join(str(part) for part in error["loc"] if isinstance(part, str))
        raise StudyError(f"parameter {where}: {brief(error['input'])}: {error['msg']}.") from None
