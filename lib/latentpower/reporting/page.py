"""What a notebook shows. Every piece of text is escaped here, so that users' words stay words.

Tables and results also travel in their output's metadata, from where `build` saves them as CSV and JSON.
"""

import base64
import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from html import escape
from itertools import groupby
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from IPython.display import display
from matplotlib.figure import Figure

from ..resources import fingerprint, versions
from ..wording import digits, percent
from . import plots
from .sentences import ENVIRONMENT

_NUMBER_LETTERS = set("0123456789.,%()–-+>±†e to")
_MOST_BARE_ROWS = 200
_STORED_DIGITS = 7  # significant ones


class Table(NamedTuple):
    """A table as the text of its cells."""

    caption: str
    names: list[str]
    rows: list[list[str]]


class Image(NamedTuple):
    """A panel of a figure, once it is drawn."""

    png: bytes
    alt: str
    inches: float  # its width


class Pictures(NamedTuple):
    """A figure, once it is drawn."""

    caption: str
    images: list[Image]


def _show(html: str, text: str, **saved: Any) -> None:
    html = f'<div class="tex2jax_ignore mathjax_ignore">{html}</div>'  # a dollar sign is no formula
    display({"text/html": html, "text/plain": text}, raw=True, metadata={"latentpower": saved} if saved else {})


def _tag(name: str, text: object, attributes: str = "") -> str:
    opening = f"{name} {attributes}".strip()
    return f"<{opening}>{escape(str(text))}</{name}>"


def title(text: str) -> None:
    """The report's title."""
    _show(_tag("h1", text), text)


def heading(text: str, level: int = 2) -> None:
    """A section's heading, which the contents list; at level 3, a subsection's."""
    _show(_tag(f"h{level}", text), text)


def say(*paragraphs: str, quoted: bool = False) -> None:
    """Paragraphs, of which empty ones are left out. If `quoted`, they are set apart."""
    html = "".join(_tag("p", text) for text in paragraphs if text)
    _show(f"<blockquote>{html}</blockquote>" if quoted else html, "\n".join(paragraphs))


def items(lines: Iterable[str]) -> None:
    """A list with bullets."""
    lines = list(lines)
    if lines:
        _show(f"<ul>{''.join(_tag('li', line) for line in lines)}</ul>", "\n".join(lines))


def cautions_html(cautions: Iterable[str]) -> str:
    """Warnings as HTML, for a widget."""
    return "".join(f'<p class="warning"><strong>Warning.</strong> {escape(text)}</p>' for text in cautions)


def answer(sentence: str, cautions: Iterable[str] = (), detail: str = "") -> None:
    """The finding, boxed, and whatever qualifies it."""
    box = _tag("p", sentence, 'class="lead"') + (_tag("p", detail) if detail else "")
    _show(f'<div class="answer">{box}</div>{cautions_html(cautions)}', sentence)


def warn(cautions: list[str]) -> None:
    """Warnings, each in its box."""
    _show(cautions_html(cautions), "\n".join(cautions))


def fold(summary: str, text: str, *, code: bool = False) -> None:
    """Text that shows only when the reader opens its summary."""
    _show(f"<details>{_tag('summary', summary)}{_tag('pre' if code else 'p', text)}</details>", f"{summary}\n{text}")


def _cell(value: Any, show: Callable[[Any], str] | None = None) -> str:
    if isinstance(value, str):
        return value
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return "–"
    if show:
        return show(value)
    if isinstance(value, bool) or not isinstance(value, Real):
        return str(value)
    number = float(value)
    return f"{number:,.0f}" if number.is_integer() else digits(number)


def _rounded(value: Any) -> Any:
    """Figures to the digits that are the same on every processor. Whole numbers keep all theirs."""
    if isinstance(value, dict):
        return {key: _rounded(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_rounded(item) for item in value]
    if isinstance(value, float) and not value.is_integer():
        return float(f"{value:.{_STORED_DIGITS}g}")
    return value


def _inert(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    if isinstance(value, float) and value.is_integer():
        return int(value)
    if not isinstance(value, str):
        return value
    is_risky = value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r"))
    return f"'{value}" if is_risky else value


def _csv(frame: pd.DataFrame) -> str:
    rows = [[_inert(_rounded(value)) for value in row] for row in frame.to_numpy(object)]
    header = [_inert(str(key)) for key in frame]
    return pd.DataFrame(rows, columns=header, dtype=object).to_csv(index=False, lineterminator="\n")


def is_numeric(cells: Iterable[str]) -> bool:
    """Whether a column is aligned to the right."""
    return all(set(text) <= _NUMBER_LETTERS for text in cells)


def _column_attributes(name: str, cells: Iterable[str]) -> str:
    alignment = 'class="number" align="right"' if is_numeric(cells) else 'align="left"'
    return f'{alignment} data-label="{escape(name)}"'


def _grid(names: Sequence[str], rows: Sequence[Sequence[str]], *, grouped: bool = False) -> str:
    """A table of cells that are text already."""
    shown = range(1 if grouped else 0, len(names))
    attributes = {at: _column_attributes(names[at], (row[at] for row in rows)) for at in shown}

    def line(tag: str, cells: Sequence[str]) -> str:
        return f"<tr>{''.join(_tag(tag, cells[at], attributes[at]) for at in shown)}</tr>"

    lines = []
    if grouped:
        for group, members in groupby(rows, key=lambda row: row[0]):
            head = _tag("th", group, f'colspan="{len(shown)}" align="left"')
            lines.append(f'<tr class="group">{head}</tr>')
            lines.extend(line("td", row) for row in members)
    else:
        lines.extend(line("td", row) for row in rows)
    body = f"<thead>{line('th', names)}</thead><tbody>{''.join(lines)}</tbody>"
    return f'<div class="scroll"><table border="1" cellspacing="0">{body}</table></div>'


def as_text(frame: pd.DataFrame, caption: str, formats: Mapping[str, Callable[[Any], str]]) -> Table:
    """The cells as a reader sees them. `formats` has a function for any column that needs its own."""
    rows = [[_cell(v, formats.get(key)) for key, v in zip(frame, row, strict=True)] for row in frame.to_numpy(object)]
    return Table(caption, [str(key) for key in frame], rows)


def table(
    name: str,
    frame: pd.DataFrame,
    caption: str,
    *,
    percents: Iterable[str] = (),
    formats: Mapping[str, Callable[[Any], str]] | None = None,
    saved: pd.DataFrame | None = None,
    grouped: bool = False,
    folded: bool = False,
) -> None:
    """Show a table, and keep its values (or `saved`) for `name`.csv.

    If `grouped`, the first column becomes a heading above each run of rows that share its value. If `folded`, only the
    caption shows until the reader opens it.
    """
    shown = as_text(frame, caption, {**dict.fromkeys(percents, percent), **(formats or {})})
    grid = _grid(shown.names, shown.rows, grouped=grouped)
    box, label = ("details", "summary") if folded else ("div", "p")
    head = _tag(label, caption, 'class="caption"')
    csv = _csv(frame if saved is None else saved)
    _show(f'<{box} class="table">{head}{grid}</{box}>', caption, tables={name: csv})


def bare_table(frame: pd.DataFrame) -> None:
    """Show a DataFrame that a cell merely displays. It has no caption, and is not saved."""
    shown = frame.head(_MOST_BARE_ROWS)
    names = [" ".join(map(str, key)) if isinstance(key, tuple) else str(key) for key in shown.columns]
    rows = [[_cell(value) for value in row] for row in shown.astype(object).to_numpy()]
    is_row_number = shown.index.name is None and list(shown.index) == list(range(len(shown)))
    if not is_row_number:
        names = ["" if name is None else str(name) for name in shown.index.names] + names
        labels = shown.index.to_frame().astype(object).to_numpy()
        rows = [[*map(str, label), *row] for label, row in zip(labels, rows, strict=True)]
    html = _grid(names, rows)
    if len(shown) < len(frame):
        html += _tag("p", f"These are the first {len(shown):,} of {len(frame):,} rows.")
    _show(f'<div class="table">{html}</div>', shown.to_string())


def drawn(panels: Figure | Iterable[Figure], caption: str, alt: str) -> Pictures:
    """Each panel's description is `alt`, and then its own title."""
    images = []
    for panel in [panels] if isinstance(panels, Figure) else panels:
        titles = [axes.get_title("left") or axes.get_title() for axes in panel.axes]
        images.append(Image(plots.png(panel), " ".join(filter(None, [alt, *titles[:1]])), panel.get_figwidth()))
    return Pictures(caption, images)


def _pictures_html(found: Pictures) -> str:
    images = "".join(
        f'<img src="data:image/png;base64,{base64.b64encode(png).decode()}" alt="{escape(alt)}" '
        f'width="{round(plots.SCREEN_DPI * inches)}">'
        for png, alt, inches in found.images
    )
    label = _tag("figcaption", found.caption) if found.caption else ""
    return f'<figure><div class="panels">{images}</div>{label}</figure>'


def pictures(found: Pictures) -> None:
    """Show a figure that is drawn already."""
    _show(_pictures_html(found), found.caption)


def figure_html(panels: Figure | Iterable[Figure], caption: str, alt: str) -> str:
    """What `figure` shows, as HTML for a widget."""
    return _pictures_html(drawn(panels, caption, alt))


def figure(panels: Figure | Iterable[Figure], caption: str, alt: str) -> None:
    """Panels stand side by side where there is room, and one below another on a phone."""
    _show(figure_html(panels, caption, alt), alt)


def bare_figure(panel: Figure) -> None:
    """Show a figure that a cell merely displays."""
    figure(panel, "", "A figure.")


def markup(template: str, **values: Any) -> None:
    """Show an HTML template, which escapes its values."""
    _show(ENVIRONMENT.get_template(f"{template}.html.j2").render(values), "")


def document(name: str, content: bytes, words: str) -> None:
    """Keep a file for the report's folder, and link to it after these words."""
    link = _tag("a", name, f'href="{escape(name)}"')
    _show(f"<p>{escape(words)} {link}.</p>", name, documents={name: base64.b64encode(content).decode()})


def _plain(value: Any) -> Any:
    return value.to_dict("records") if isinstance(value, pd.DataFrame) else np.asarray(value).tolist()


def record(**results: Any) -> None:
    """Keep values for results.json. All but the `inputs` are rounded."""
    plain = json.loads(json.dumps(results, default=_plain), parse_constant=lambda _: None)
    _show("", "", results={key: value if key == "inputs" else _rounded(value) for key, value in plain.items()})


def provenance(notebook: str, inputs: dict[str, Any], seed: int | None = None) -> None:
    """Show and keep what it takes to get the same numbers again."""
    used = versions()
    seeded = "" if seed is None else f" Simulations use the seed {seed}."
    say(f"Computed with {', '.join(f'{name} {number}' for name, number in used.items())}.{seeded}")
    record(notebook=notebook, inputs=inputs, seed=seed, versions=used, fingerprint=fingerprint())
