"""Reading a notebook, and setting its parameters."""

import ast
from contextlib import suppress
from pathlib import Path
from typing import Any

import nbformat
from papermill.execute import remove_error_markers
from papermill.translators import PythonTranslator

from ..errors import StudyError
from .parameters import assigned, statements, targets

_DEFAULTS = "parameters"  # papermill's tag for the cell that declares them
_INJECTED = "injected-parameters"  # and for the cell below it, with the values of one run


def read_notebook(path: Path) -> Any:
    """It will run on this interpreter, so it need name no kernel."""
    try:
        notebook = nbformat.v4.upgrade(nbformat.reads(path.read_text("utf-8-sig"), as_version=4))
        nbformat.validate(notebook, relax_add_props=True)
    except (ValueError, AttributeError, KeyError, TypeError, nbformat.ValidationError):
        raise StudyError(f"{path.name} is not a Jupyter notebook. Start from a copy: latentpower new muse") from None
    language = notebook.metadata.get("kernelspec", {}).get("language", "python")
    if not str(language).lower().startswith("python"):
        raise StudyError(f"{path.name} is written in {language}. Only a Python notebook can become a report.")
    notebook.metadata.kernelspec = {"name": "python3", "display_name": "Python 3", "language": "python"}
    notebook.metadata.papermill = {}  # an earlier run's record
    notebook.metadata.pop("widgets", None)
    return remove_error_markers(notebook)


def _tagged(notebook: Any, tag: str) -> list[int]:
    cells = enumerate(notebook.cells)
    return [at for at, cell in cells if cell.cell_type == "code" and tag in cell.metadata.get("tags", [])]


def _earlier_statements(notebook: Any) -> list[ast.stmt]:
    return [statement for at in _tagged(notebook, _INJECTED) for statement in statements(notebook.cells[at].source)]


def declared(notebook: Any) -> list[str]:
    """The names of its parameters."""
    return [name for at in _tagged(notebook, _DEFAULTS) for name in assigned(notebook.cells[at].source)]


def injected(notebook: Any) -> dict[str, Any]:
    """The values that an earlier run was given, as in a report's own notebook."""
    values = {}
    for statement in _earlier_statements(notebook):
        names = targets(statement)
        if isinstance(statement, ast.Assign) and len(names) == 1:
            with suppress(ValueError, TypeError):  # someone has made it an expression
                values[names[0]] = ast.literal_eval(statement.value)
    return values


def inject(notebook: Any, parameters: dict[str, Any]) -> None:
    """Set these parameters, and keep those that an earlier run was given. papermill would discard them."""
    if not parameters:
        return
    waiting = {name: f"{name} = {PythonTranslator.translate(value)}" for name, value in parameters.items()}
    lines = ["# Parameters"]
    for statement in _earlier_statements(notebook):
        names = targets(statement)
        if len(names) != 1 or names[0] not in parameters:
            lines.append(ast.unparse(statement))
        elif names[0] in waiting:  # in its old place, since a later line may use it
            lines.append(waiting.pop(names[0]))
    lines.extend(waiting.values())
    for at in reversed(_tagged(notebook, _INJECTED)):
        del notebook.cells[at]
    cell = nbformat.v4.new_code_cell("\n".join(lines), id=_INJECTED, metadata={"tags": [_INJECTED]})
    notebook.cells.insert(max(_tagged(notebook, _DEFAULTS), default=-1) + 1, cell)
