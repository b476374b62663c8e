"""An executed notebook as one HTML file that needs no network, and runs no script but the What if panel's."""

import base64
import hashlib
import re
from collections.abc import Iterator
from html import escape
from itertools import groupby
from pathlib import Path
from typing import Any

from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import PythonLexer

from .narrative import narrative

_HERE = Path(__file__).parent
_BITMAPS = ("image/png", "image/jpeg", "image/gif")
_NEEDS_JUPYTER = ("application/vnd.jupyter.widget-view+json", "application/javascript")
_UNSEEN = re.compile(r"(?m)\x1b\[.*?[@-~]|^.*\r(?=[^\n])")  # a terminal's colours, and text that was printed over
_UNSHOWN_CODE = {"hidden", "injected-parameters"}  # cells' tags
_PANEL = '<section class="what-if"'
_EMPTY_OUTPUT = '<div class="tex2jax_ignore mathjax_ignore"></div>'  # what `page.record` shows


def _printed(text: str) -> str:
    seen = _UNSEEN.sub("", text)
    return f'<pre class="printed">{escape(seen, quote=False)}</pre>'


def _image(kind: str, encoded: str, metadata: dict[str, Any]) -> str:
    alt = escape(str(metadata.get("alt", "A figure")))
    width = f' width="{escape(str(metadata["width"]))}"' if "width" in metadata else ""
    return f'<figure><img alt="{alt}" src="data:{kind};base64,{escape(encoded.strip())}"{width}></figure>'


def _output(output: Any) -> str:
    """A cell's output, in the richest of its forms that needs no script."""
    if output.output_type == "error":  # in a cell that is tagged as expecting one
        return _printed(f"{output.ename}: {output.evalue}")
    data = output.data
    if "text/html" in data:
        return data["text/html"]
    for kind in ("text/markdown", "text/latex"):
        if kind in data:
            return narrative(data[kind])
    if "image/svg+xml" in data:  # as an image, it cannot run a script or restyle the page
        drawing = data["image/svg+xml"]
        if "xmlns=" not in drawing:
            drawing = drawing.replace("<svg", '<svg xmlns="http://www.w3.org/2000/svg"', 1)
        return _image("image/svg+xml", base64.b64encode(drawing.encode()).decode(), {})
    for kind in _BITMAPS:
        if kind in data:
            return _image(kind, data[kind], output.metadata.get(kind, {}))
    if "text/plain" not in data or any(kind in data for kind in _NEEDS_JUPYTER):
        return ""
    return _printed(data["text/plain"])


def _cell(cell: Any, show_code: bool) -> Iterator[str]:
    if cell.cell_type == "markdown":
        yield narrative(cell.source, cell.get("attachments"))
    elif cell.cell_type == "code" and show_code and _UNSHOWN_CODE.isdisjoint(cell.metadata.get("tags", [])):
        yield highlight(cell.source, PythonLexer(), HtmlFormatter(noclasses=True, nobackground=True))
    for is_text, outputs in groupby(cell.get("outputs", []), lambda output: output.output_type == "stream"):
        if is_text:  # it arrives in pieces
            yield _printed("".join(output.text for output in outputs))
        else:
            yield from map(_output, outputs)


def _with_contents(body: str) -> str:
    """Put a table of contents before the first section, which leaves the answer at the top."""
    headings: list[str] = []

    def numbered(match: re.Match[str]) -> str:
        headings.append(f"{len(headings) + 1}. {match[1]}")
        return f'<h2 id="section-{len(headings)}">{headings[-1]}</h2>'

    body = re.sub(r"(?s)<h2[^>]*>(.*?)</h2>", numbered, body)
    links = "".join(f'<li><a href="#section-{at}">{text}</a></li>' for at, text in enumerate(headings, 1))
    contents = f'<nav id="contents" aria-label="Contents"><b>Contents</b><ol>{links}</ol></nav>'
    return body.replace("<h2 ", f"{contents}<h2 ", 1)


def title_of(html: str) -> str:
    """Still escaped."""
    match = re.search(r"(?s)<h1[^>]*>(.*?)</h1>", html)
    return re.sub(r"<[^>]*>", "", match[1]) if match else "Report"


def _document(body: str) -> str:
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
    script = ""
    if _PANEL in body:  # the policy names our script by its hash, so that no other runs
        code = (_HERE / "what_if.js").read_text("utf-8")
        policy += f"; script-src 'sha256-{base64.b64encode(hashlib.sha256(code.encode()).digest()).decode()}'"
        script = f"<script>{code}</script>\n"
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">\n'
        '<meta name="generator" content="latentpower">\n<link rel="icon" href="data:,">\n'
        f"<title>{title_of(body)}</title>\n<style>\n{(_HERE / 'report.css').read_text('utf-8')}</style>\n"
        f"{script}</head>\n<body><main>\n{body}\n</main></body>\n</html>\n"
    )


def render(notebook: Any) -> str:
    """The page. Cells tagged `top` come first."""
    show_code = notebook.metadata.get("latentpower", {}).get("show_code", False)
    cells = sorted(notebook.cells, key=lambda cell: "top" not in cell.metadata.get("tags", []))
    body = "\n".join(part for cell in cells for part in _cell(cell, show_code))
    return _document(_with_contents(body.replace(_EMPTY_OUTPUT, "")))


def index(reports: dict[str, Path]) -> str:
    """A page that lists reports by their titles and answers."""
    entries = []
    for name, path in reports.items():
        html = path.read_text("utf-8")
        lead = re.search(r'<p class="lead">(.*?)</p>', html)
        link = f'<a href="{escape(name)}/{path.name}">{title_of(html)}</a>'
        entries.append(f"<h3>{link}</h3><p>{lead[1] if lead else ''}</p>")
    return _document("<h1>latentpower reports</h1>\n" + "\n".join(entries))
