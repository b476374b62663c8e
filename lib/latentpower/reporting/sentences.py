"""The reports' wording, which is kept in the Jinja files of `templates/`.

Python works out the facts, and a macro puts them into words. A macro gives plain text, never markup: `page` escapes it,
and a user's text that is passed in is never read as a template.
"""

import re
from collections.abc import Callable
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined, select_autoescape

from .. import wording

_BREAK = re.compile(r"\s*\n\s*")
_BREAK_BEFORE_PUNCTUATION = re.compile(r"\s*\n\s*(?=[,.;:](\s|$))")


def _flowed(value: Any) -> Any:
    """A line break reads as one space, or as none before punctuation."""
    if not isinstance(value, str) or "\n" not in value:
        return value
    return _BREAK.sub(" ", _BREAK_BEFORE_PUNCTUATION.sub("", value)).strip()


ENVIRONMENT = Environment(
    loader=PackageLoader(__package__),
    autoescape=select_autoescape(["html.j2"]),
    undefined=StrictUndefined,
    finalize=_flowed,
)
ENVIRONMENT.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
ENVIRONMENT.filters |= {name: getattr(wording, name) for name in ("listed", "percent", "points", "sides", "stated")}
ENVIRONMENT.filters |= {"thousands": "{:,}".format, "plain": "{:g}".format, "whole_percent": "{:.0%}".format}


class Sentences:
    """The macros of one template, as functions that return a line of text: `Sentences("design").answer(size)`."""

    def __init__(self, name: str) -> None:
        self._file = f"{name}.j2"

    def __getattr__(self, name: str) -> Callable[..., str]:
        macro = getattr(ENVIRONMENT.get_template(self._file).module, name)
        return lambda *facts, **named: _flowed(macro(*facts, **named))


def paragraph(*sentences: str) -> str:
    """The sentences that are not empty, run together."""
    return " ".join(filter(None, sentences))
