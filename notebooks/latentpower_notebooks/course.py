"""What the lessons' hidden cells use: checked parameters, sliders and folded solutions."""

import ast
import inspect
import io
from collections.abc import Callable, Mapping
from contextlib import redirect_stdout
from html import escape
from importlib.util import find_spec
from textwrap import dedent
from typing import Any

from IPython.display import display
from matplotlib.figure import Figure
from pydantic import ConfigDict, Field, create_model
from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import PythonLexer

from latentpower import StudyError
from latentpower.notebook import page, read_settings
from latentpower.running import exchange

_SLIDER_STEP = 0.05
_SOLUTION_STYLE = "border-left: 3px solid #0072b2; padding-left: 1em"


def settings(namespace: Mapping[str, Any], **ranges: tuple[float, float]) -> dict[str, Any]:
    """A lesson's parameters: `replicates`, `seed`, and those named here with the range in which its text is true.

    A range of whole numbers takes only whole numbers.
    """
    fields: dict[str, Any] = {name: (type(low), Field(ge=low, le=high)) for name, (low, high) in ranges.items()}
    fields |= {"replicates": (int, Field(ge=1)), "seed": (int, Field(ge=0))}
    model = create_model("Settings", __config__=ConfigDict(strict=True, extra="allow"), **fields)
    return read_settings(model, namespace).model_dump()


def _working(solve: Callable[[], str]) -> str:
    """A function's body, without the `return` that ends it."""
    source = inspect.getsource(solve)
    (function,) = ast.parse(source).body
    assert isinstance(function, ast.FunctionDef)
    return dedent("\n".join(source.splitlines()[function.lineno : function.body[-1].lineno - 1])).strip()


def solution(solve: Callable[[], str]) -> None:
    """Run an exercise's solution, and fold away its code, what it prints, and the explanation that it returns."""
    with redirect_stdout(io.StringIO()) as printed:
        explanation = solve()
    code = highlight(_working(solve), PythonLexer(), HtmlFormatter(noclasses=True, nobackground=True))
    output = f'<pre class="printed">{escape(printed.getvalue())}</pre>'
    body = f'<div style="{_SOLUTION_STYLE}">{code}{output}<p>{escape(explanation)}</p></div>'
    html = f"<details><summary>Solution</summary>{body}</details>"
    display({"text/html": html, "text/plain": printed.getvalue() + explanation}, raw=True)


def explore(draw: Callable[..., Figure], caption: str, **sliders: tuple[float, float, float]) -> None:
    """Sliders (lowest, starting and highest value) in Jupyter; in a report, the figure at their starting values.

    The picture is an HTML widget. `interact` would put it in an Output widget, to which papermill's client replies on
    the socket where it awaits the cell's end. That can swallow the signal of the end, and the run then never stops.
    """

    def captioned(values: Mapping[str, float]) -> str:
        chosen = ", ".join(f"{name} {value:g}" for name, value in values.items())
        return f"{caption} Drawn at {chosen}; in Jupyter, sliders change this."

    if exchange.in_report() or not find_spec("ipywidgets"):
        starts = {name: start for name, (_, start, _) in sliders.items()}
        page.figure(draw(**starts), captioned(starts), caption)
        return
    from ipywidgets import HTML, FloatSlider, VBox

    picture = HTML()
    controls = {
        name: FloatSlider(start, min=low, max=high, step=_SLIDER_STEP, description=name, continuous_update=False)
        for name, (low, start, high) in sliders.items()
    }

    def redraw(_change: object = None) -> None:
        values = {name: control.value for name, control in controls.items()}
        try:
            picture.value = page.figure_html(draw(**values), captioned(values), caption)
        except StudyError as error:  # Jupyter would hide it in its log, and leave the last picture standing
            picture.value = page.cautions_html([str(error)])

    redraw()
    for control in controls.values():
        control.observe(redraw, names="value")
    box = VBox([*controls.values(), picture])
    display(box._repr_mimebundle_() | {"text/html": picture.value, "text/plain": caption}, raw=True)
