"""What a notebook shows. Every piece of text is escaped here, so that users' words stay words.

Tables and results also travel in their output's metadata, from where `build` saves them as CSV and JSON.
"""

import base64
import io
import json
import warnings
from collections.abc import Callable, Iterable, Mapping
from html import escape
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd
from IPython.display import display
from matplotlib.figure import Figure

from ..resources import fingerprint, versions
from ..results import digits, percent


def _show(html: str, text: str, **saved: Any) -> None:
    html = f'<div class="tex2jax_ignore mathjax_ignore">{html}</div>'  # a dollar sign is no formula
    display({"text/html": html, "text/plain": text}, raw=True, metadata={"latentpower": saved} if saved else {})


def _tag(name: str, text: object, attributes: str = "") -> str:
    return f"<{name}{attributes and ' '}{attributes}>{escape(str(text))}</{name}>"


def title(text: str) -> None:
    _show(_tag("h1", text), text)


def heading(text: str, level: int = 2) -> None:
    _show(_tag(f"h{level}", text), text)


def say(*paragraphs: str, quoted: bool = False) -> None:
    html = "".join(_tag("p", text) for text in paragraphs if text)
    _show(f"<blockquote>{html}</blockquote>" if quoted else html, "\n".join(paragraphs))


def items(lines: Iterable[str]) -> None:
    if lines := list(lines):
        _show(f"<ul>{''.join(_tag('li', line) for line in lines)}</ul>", "\n".join(lines))


def _cautions(cautions: Iterable[str]) -> str:
    return "".join(f'<p class="warning"><strong>Warning.</strong> {escape(text)}</p>' for text in cautions)


def answer(sentence: str, cautions: Iterable[str] = (), detail: str = "") -> None:
    """The finding, boxed, and whatever qualifies it."""
    box = _tag("p", sentence, 'class="lead"') + (_tag("p", detail) if detail else "")
    _show(f'<div class="answer">{box}</div>{_cautions(cautions)}', sentence)


def warn(cautions: list[str]) -> None:
    _show(_cautions(cautions), "\n".join(cautions))


def fold(summary: str, text: str, *, code: bool = False) -> None:
    _show(f"<details>{_tag('summary', summary)}{_tag('pre' if code else 'p', text)}</details>", f"{summary}\n{text}")


def _cell(value: Any, show: Callable[[Any], str] | None = None) -> str:
    if isinstance(value, str):
        return value
    if pd.isna(value):
        return "–"
    return show(value) if show else f"{value:,.0f}" if float(value).is_integer() else digits(value)


def _inert(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    if isinstance(value, float) and value.is_integer():
        return int(value)
    risky = isinstance(value, str) and (
        value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r"))
    )
    return f"'{value}" if risky else value


def table(
    name: str,
    frame: pd.DataFrame,
    caption: str,
    *,
    percents: Iterable[str] = (),
    formats: Mapping[str, Callable[[Any], str]] | None = None,
    saved: pd.DataFrame | None = None,
    grouped: bool = False,
) -> None:
    """Show a table, and keep its unrounded values (or `saved`) for `name`.csv.

    If `grouped`, the first column becomes a heading above each run of rows that share its value.
    """
    shows = {**dict.fromkeys(percents, percent), **(formats or {})}
    rows = [[_cell(v, shows.get(key)) for key, v in zip(frame, row, strict=True)] for row in frame.to_numpy(object)]
    numeric = [
        all(set(text) <= set("0123456789.,%()–-+>±†e to") for text in cells) for cells in zip(*rows, strict=True)
    ]
    aligned = ['class="number" align="right"' if number else 'align="left"' for number in numeric]

    aligned = [f'{how} data-label="{escape(str(key))}"' for how, key in zip(aligned, frame, strict=True)]

    def line(tag: str, cells: Iterable[Any]) -> str:
        return (
            f"<tr>{''.join([_tag(tag, text, how) for text, how in zip(cells, aligned, strict=False)][grouped:])}</tr>"
        )

    lines = []
    for group, members in groupby(rows, key=lambda row: row[0] * grouped):
        heads = _tag("th", group, f'colspan="{frame.shape[1] - 1}" align="left"')
        lines += [f'<tr class="group">{heads}</tr>'] * grouped + [line("td", row) for row in members]
    body = f"<thead>{line('th', frame)}</thead><tbody>{''.join(lines)}</tbody>"
    kept = frame if saved is None else saved
    inert = pd.DataFrame([[_inert(v) for v in row] for row in kept.to_numpy(object)], dtype=object)
    csv = inert.to_csv(index=False, header=[_inert(str(key)) for key in kept], lineterminator="\n")
    label = _tag("p", caption, 'class="caption"')
    html = f'<div class="table">{label}<div class="scroll"><table border="1" cellspacing="0">{body}</table></div></div>'
    _show(html, caption, tables={name: csv})


def figure(panels: Figure | Iterable[Figure], caption: str, alt: str) -> None:
    """Panels stand side by side where there is room, and one below another on a phone."""
    images = []
    for panel in [panels] if isinstance(panels, Figure) else panels:
        with warnings.catch_warnings():  # the font lacks some scripts; the table beside the figure has the names
            warnings.filterwarnings("ignore", message="Glyph .* missing|Matplotlib currently does not support")
            panel.savefig(png := io.BytesIO(), format="png", dpi=170, metadata={"Software": None})
        described = " ".join(filter(None, [alt, panel.axes[0].get_title("left")]))
        source = f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"
        images.append(f'<img src="{source}" alt="{escape(described)}" width="{round(96 * panel.get_figwidth())}">')
    _show(f'<figure><div class="panels">{"".join(images)}</div>{_tag("figcaption", caption)}</figure>', alt)


def _plain(value: Any) -> Any:
    return value.to_dict("records") if isinstance(value, pd.DataFrame) else np.asarray(value).tolist()


def record(**results: Any) -> None:
    """Keep values for results.json."""
    _show("", "", results=json.loads(json.dumps(results, default=_plain), parse_constant=lambda _: None))


def provenance(notebook: str, inputs: dict[str, Any], seed: int | None = None) -> None:
    """Show and keep what it takes to get the same numbers again."""
    used = versions()
    seeded = "" if seed is None else f" Simulations use the seed {seed}."
    say(f"Computed with {', '.join(f'{name} {number}' for name, number in used.items())}.{seeded}")
    record(notebook=notebook, inputs=inputs, seed=seed, versions=used, fingerprint=fingerprint())
