"""An executed notebook as one HTML file that needs no network and runs no script."""

import re
from html import escape
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from nbconvert import TemplateExporter
from nbconvert.filters import markdown2html_mistune
from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import PythonLexer

_HERE = Path(__file__).parent


def _narrative(source: str) -> str:
    """A markdown cell, with its formulas as MathML, which browsers draw themselves."""

    def formula(match: re.Match[str]) -> str:
        mathml = convert(match[2], display="block" if len(match[1]) == 2 else "inline")
        return re.sub(r' xmlns="[^"]*"', "", mathml)

    html = markdown2html_mistune(re.sub(r"(?s)(\$\$?)(.+?)\1", formula, source))
    return re.sub(r'<a class="anchor-link".*?</a>', "", html)


def _python(source: str) -> str:
    return highlight(source, PythonLexer(), HtmlFormatter(noclasses=True, nobackground=True))


def _with_contents(body: str) -> str:
    """Put a table of contents before the first section, which leaves the answer at the top."""
    headings: list[str] = []

    def numbered(match: re.Match[str]) -> str:
        headings.append(f"{len(headings) + 1}. {match[1]}")
        return f'<h2 id="section-{len(headings)}">{headings[-1]}</h2>'

    body = re.sub(r"(?s)<h2[^>]*>(.*?)</h2>", numbered, body)
    links = "".join(f'<li><a href="#section-{at}">{text}</a></li>' for at, text in enumerate(headings, 1))
    return body.replace(
        "<h2 ", f'<nav id="contents" aria-label="Contents"><b>Contents</b><ol>{links}</ol></nav><h2 ', 1
    )


def title_of(html: str) -> str:
    """Still escaped."""
    return match[1] if (match := re.search(r"(?s)<h1[^>]*>(.*?)</h1>", html)) else "Report"


def _document(body: str) -> str:
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">\n'
        '<meta name="generator" content="latentpower">\n<link rel="icon" href="data:,">\n'
        f"<title>{title_of(body)}</title>\n<style>\n{(_HERE / 'report.css').read_text('utf-8')}</style>\n"
        f"</head>\n<body><main>\n{body}\n</main></body>\n</html>\n"
    )


def render(notebook: Any) -> str:
    exporter = TemplateExporter(raw_template=(_HERE / "body.j2").read_text("utf-8"), template_name="base")
    exporter.register_filter("narrative", _narrative)
    exporter.register_filter("python", _python)
    body = exporter.from_notebook_node(notebook)[0]
    return _document(_with_contents(body.replace('<div class="tex2jax_ignore mathjax_ignore"></div>', "")))


def index(reports: dict[str, Path]) -> str:
    """A page that lists reports by their titles and answers."""
    entries = []
    for name, path in reports.items():
        html = path.read_text("utf-8")
        lead = re.search(r'<p class="lead">(.*?)</p>', html)
        entries.append(
            f'<h3><a href="{escape(name)}/{path.name}">{title_of(html)}</a></h3><p>{lead[1] if lead else ""}</p>'
        )
    return _document("<h1>latentpower reports</h1>\n" + "\n".join(entries))
