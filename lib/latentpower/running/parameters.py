"""A notebook's parameters, checked: papermill itself only warns of a mistyped one."""

import ast
import re
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

from IPython.core.inputtransformer2 import TransformerManager
from pydantic import BaseModel, ValidationError

from ..errors import StudyError, brief, nearest
from ..resources import examples
from ..study.loading import load_study
from ..study.schema import Study
from . import exchange

Settings = TypeVar("Settings", bound=BaseModel)


def statements(source: str) -> list[ast.stmt]:
    """A cell's statements, with IPython's magics as the calls that they stand for."""
    try:
        return ast.parse(TransformerManager().transform_cell(source)).body
    except SyntaxError as error:
        raise StudyError(f"the notebook's parameters are not valid Python: line {error.lineno}: {error.msg}.") from None


def targets(statement: ast.stmt) -> list[str]:
    """The names that a statement gives values to."""
    if isinstance(statement, ast.Assign):
        sides = statement.targets
    elif isinstance(statement, ast.AnnAssign) and statement.value is not None:
        sides = [statement.target]
    else:
        return []
    names = [node for side in sides for node in ast.walk(side) if isinstance(node, ast.Name)]
    return [name.id for name in names if isinstance(name.ctx, ast.Store)]


def assigned(source: str) -> list[str]:
    """The names that a cell gives values to."""
    return [name for statement in statements(source) for name in targets(statement)]


def require_known(given: Iterable[str], declared: list[str]) -> None:
    """Refuse a parameter that the notebook does not declare."""
    for name in given:
        if name not in declared and not name.startswith("PAPERMILL_"):
            remedy = nearest(name, declared) if declared else "Give it a default in a cell tagged `parameters`."
            raise StudyError(f"unknown parameter {brief(name)}. {remedy}")


def read_parameters(namespace: Mapping[str, Any]) -> dict[str, Any]:
    """The values of the names in the cell headed `# Defaults`, after the cell that papermill adds below it."""
    cells = namespace["In"]
    headed = [at for at, source in enumerate(cells) if re.search(r"(?m)^# Defaults", source)]
    if not headed:
        raise StudyError("no cell with the line `# Defaults` has run. Put that line back above the parameters.")
    at = headed[-1]
    declared = assigned(cells[at])
    for source in cells[at + 1 :]:
        if source.startswith("# Parameters"):
            require_known(assigned(source), declared)
    return {name: namespace[name] for name in declared}


def read_study(namespace: Mapping[str, Any], example: str = "composite") -> Study:
    """The study whose keys are the notebook's parameters. With neither endpoint nor outcomes, it is the `example`."""
    given = {key: value for key, value in read_parameters(namespace).items() if value is not None}
    if not exchange.in_report():
        from .plain_papermill import as_typed  # papermill takes seconds to import

        given = as_typed(given)
    is_whole = "endpoint" in given or "outcomes" in given
    study = load_study(given) if is_whole else load_study(examples()[example], **given)
    return exchange.attach(study) if exchange.in_report() else study


def read_settings(kind: type[Settings], namespace: Mapping[str, Any]) -> Settings:
    """The notebook's parameters, checked by the pydantic model `kind`."""
    try:
        return kind.model_validate(read_parameters(namespace))
    except ValidationError as failure:
        error = failure.errors()[0]
        where = ".".join(str(part) for part in error["loc"] if isinstance(part, str))
        raise StudyError(f"parameter {where}: {brief(error['input'])}: {error['msg']}.") from None
