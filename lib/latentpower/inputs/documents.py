"""Text files as editors save them, and YAML as people mean it."""

import codecs
import json
import re
import unicodedata
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import yaml

from ..errors import StudyError, StudyWarning
from .schema import tidy

MAX_STUDY_BYTES = 1_000_000
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "mac_roman", "cp850", "cp932", "gb18030", "cp949")


def require_file(path: Path, what: str, limit: int) -> None:
    try:
        found, size = path.is_file(), path.stat().st_size
    except (OSError, ValueError):
        found, size = False, 0
    if not found:
        raise StudyError(f"{what} {str(path)!r} was not found, or is not a file. Check the name and the folder.")
    if size > limit:
        raise StudyError(f"{what} {path.name!r} has {size:,} bytes, over the limit of {limit // 10**6} MB. Trim it.")


def decode(raw: bytes, expected: Iterable[str] = ()) -> tuple[str, str | None]:
    """The text and, if it is not Unicode, its code page: the one in which most of the `expected` words appear."""
    marked = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if not marked and raw[:2000].count(0) > len(raw[:2000]) / 5:
        marked = "utf-16-le" if raw[1:2000:2].count(0) > raw[:2000:2].count(0) else "utf-16-be"
    text, page = raw.decode(marked or "utf-8", errors="replace"), None
    damaged = text.count("\ufffd")
    if not marked and damaged > len(text) - len(text.encode("ascii", "ignore")) - damaged:  # more than a stray byte
        words = [tidy(word) for word in expected if not word.isascii()]
        samples = {page: tidy(raw[:200_000].decode(page, errors="replace")) for page in _CODE_PAGES}
        page = max(samples, key=lambda page: sum(word in samples[page] for word in words))
        text = raw.decode(page, errors="replace")
    text = text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\0")
    return unicodedata.normalize("NFC", text), page


class _Loader(yaml.SafeLoader):
    """YAML 1.2's plain values: No stays a word, 2:1 is not 121, 010 is ten and 1e-3 is a number."""

    yaml_implicit_resolvers: dict[Any, Any] = {}

    def compose_mapping_node(self, anchor: Any) -> Any:
        node, seen = super().compose_mapping_node(anchor), set()
        for key, _ in node.value:
            if str(key.value) in seen:
                raise yaml.MarkedYAMLError(problem=f"the key {key.value!r} is given twice", problem_mark=key.start_mark)
            seen.add(str(key.value))
        return node


for _tag, _pattern in {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?[0-9]{1,30}",
    "float": r"[-+]?(\.[0-9]+|[0-9]+\.?[0-9]*)([eE][-+]?[0-9]+)?",
    "merge": r"<<",
}.items():
    _Loader.add_implicit_resolver(f"tag:yaml.org,2002:{_tag}", re.compile(f"(?:{_pattern})$"), None)
_Loader.add_constructor("tag:yaml.org,2002:int", lambda loader, node: int(node.value))


def _expands_too_far(root: Any) -> bool:
    """Whether the document passes the limit once its aliases are written out; one that holds itself does."""
    waiting, size = [root], 0
    while waiting and size <= MAX_STUDY_BYTES:
        node = waiting.pop()
        size += len(node.value)
        if not isinstance(node, yaml.ScalarNode):
            waiting.extend(part for item in node.value for part in (item if isinstance(item, tuple) else [item]))
    return size > MAX_STUDY_BYTES


def parse(text: str, source: str) -> Any:
    """YAML or JSON. `source` names it in a message."""
    text = text.replace("\xa0", " ").replace("\u2212", "-")
    text = re.sub(r"(?m)[ \t]+$", "", re.sub(r"(?m)(?<=[:,])\t+|(?<=\S)\t+(?=#)", " ", text))
    try:
        loader = _Loader(text)
        if (root := loader.get_single_node()) is None:
            return None
        if _expands_too_far(root):
            raise StudyError(f"{source} is over the limit of 1 MB once its aliases are expanded. Write the values out.")
        return loader.construct_document(root)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        remedy = "Indent with spaces, close every bracket, and put quotes round text that has a colon."
        raise StudyError(
            f"{source}{line}: {error.problem}. {'Keep one.' if 'twice' in str(error) else remedy}"
        ) from None
    except (yaml.YAMLError, RecursionError, ValueError, KeyError, AttributeError) as error:
        if isinstance(error, StudyError):
            raise
        raise StudyError(f"{source} is not plain YAML text. Save it from a text editor, as UTF-8.") from None


def read_document(path: Path) -> dict[str, Any]:
    require_file(path, "the study file", MAX_STUDY_BYTES)
    text, page = decode(path.read_bytes())
    if page:
        message = f"{path.name} is not Unicode, and was read as {page}. If a name looks wrong, save it as UTF-8."
        warnings.warn(message, StudyWarning, stacklevel=3)
    try:
        data = json.loads(text) if path.suffix.lower() == ".json" else parse(text, path.name)
    except (json.JSONDecodeError, RecursionError) as error:
        raise StudyError(f"{path.name} is not valid JSON: {error}.") from None
    if not isinstance(data, dict):
        raise StudyError(f"{path.name} holds no keys. Start from an example: latentpower new composite")
    return data
