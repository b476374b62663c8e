"""Markdown as HTML, with its formulas as MathML, which browsers draw themselves."""

import re
from collections.abc import Mapping
from html import escape, unescape
from urllib.parse import unquote
from xml.etree.ElementTree import tostring

from latex2mathml.converter import convert_to_element
from mistune import HTMLRenderer, create_markdown

# In the order tried. An inline formula hugs its dollars and no digit follows it, which tells it from two prices.
_PIECE = re.compile(
    r"""
      (?P<code> ^[ ]{0,3}(?P<fence>```+|~~~+)[^`\n]*\n .*? (?:^[ ]{0,3}(?P=fence)|\Z)
              | (?P<ticks>`+)(?!`) (?:(?!\n\n).)+? (?<!`)(?P=ticks)(?!`) )
    | (?P<escaped> \\\$ )
    | \$\$ (?P<block> .+? ) \$\$
    | (?P<environment> \\begin\{(?P<name>[a-z]+\*?)\} .*? \\end\{(?P=name)\} )
    | (?: (?<!\w)\$(?!\s) | \$(?=[_^\\]) ) (?P<inline> (?:\\.|(?!\n\n)[^$`\\])+? ) (?<!\s)\$(?!\d)
    | (?<!\w)\$ (?P<spaced> [ ](?=[^$\n]*[\\^=]) [^$`\n]+ [ ] ) \$(?!\d)
    | \$
    """,
    re.VERBOSE | re.DOTALL | re.MULTILINE,
)
_MARKDOWN = create_markdown(
    renderer=HTMLRenderer(escape=False, allow_harmful_protocols=True),  # the page's own policy forbids scripts
    plugins=["def_list", "strikethrough", "table", "task_lists", "url"],
)
_MARK = "latentpowerpiece{}end"  # stands in for a piece while Markdown, which would mangle it, is converted
_MARKED = re.compile(_MARK.format(r"(\d+)"))
_LITERAL = re.compile(r"(?s)(<pre\b.*?</pre>|<code\b.*?</code>|<[^>]*>)")  # where no formula belongs


def _mathml(latex: str, display: str) -> str | None:
    try:
        formula = convert_to_element(latex, display=display)
    except Exception:  # the converter's errors share no class
        return None
    formula.attrib.pop("xmlns", None)
    for element in formula.iter():  # it writes some characters as entities, and others, such as <, as they are
        if element.text:
            element.text = unescape(element.text)
    return tostring(formula, encoding="unicode", short_empty_elements=False)


def _drawn(piece: re.Match[str]) -> str:
    """A formula that cannot be read stays as it was written."""
    if piece["escaped"]:
        return "$"
    block = piece["block"] or piece["environment"]
    latex = block or piece["inline"] or piece["spaced"]
    if not latex:
        return "$"
    return _mathml(latex, "block" if block else "inline") or escape(piece[0])


def _with_attachments(html: str, attachments: Mapping[str, Mapping[str, str]]) -> str:
    """Pictures that were pasted into the cell."""

    def embedded(match: re.Match[str]) -> str:
        for kind, encoded in attachments.get(unquote(unescape(match[1])), {}).items():
            return f'src="data:{escape(kind)};base64,{escape(encoded)}"'
        return match[0]

    return re.sub(r'src="attachment:([^"]*)"', embedded, html)


def narrative(source: str, attachments: Mapping[str, Mapping[str, str]] | None = None) -> str:
    """A Markdown cell as HTML."""
    pieces: list[re.Match[str]] = []

    def set_aside(piece: re.Match[str]) -> str:
        if piece["code"]:
            return piece[0]
        pieces.append(piece)
        return _MARK.format(len(pieces) - 1)

    def put_back(part: str) -> str:
        if _LITERAL.fullmatch(part):
            return _MARKED.sub(lambda mark: escape(pieces[int(mark[1])][0]), part)
        return _MARKED.sub(lambda mark: _drawn(pieces[int(mark[1])]), part)

    html = _MARKDOWN(_PIECE.sub(set_aside, source))
    assert isinstance(html, str)
    html = "".join(put_back(part) for part in _LITERAL.split(html))
    return _with_attachments(html, attachments or {})
