"""Text files as editors save them, and YAML as people mean it."""

import codecs
import json
import re
import unicodedata
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any

import yaml
from pydantic import BaseModel

from ..errors import StudyError, StudyWarning, brief
from .numerals import lone_readings, tidy
from .sources import is_frame
from .values import scalar

MAX_STUDY_BYTES = 1_000_000
LARGEST = 1e100  # of a study's numbers
_TAG = "tag:yaml.org,2002:"
_UNQUOTED = "!unquoted"
_DEEPEST = 50  # brackets within brackets
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "mac_roman", "cp850", "cp932", "gb18030", "cp949")


def require_file(path: Path, what: str, limit: int) -> None:
    """Refuse a file that is absent, or has more than `limit` bytes. `what` names it in the message."""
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


class _Fault(yaml.MarkedYAMLError):
    """A mistake that has its own remedy."""

    def __init__(self, problem: str, mark: Any, remedy: str) -> None:
        super().__init__(problem=problem, problem_mark=mark, note=remedy)


def _as_text(key: yaml.ScalarNode) -> yaml.ScalarNode:
    """Otherwise the keys 1, 01 and true would be one key, and two values would be lost."""
    if key.tag == _TAG + "merge":
        return key
    return yaml.ScalarNode(_TAG + "str", key.value, key.start_mark, key.end_mark)


class _Loader(yaml.SafeLoader):
    """Reads unquoted values with `scalar`: No stays a word, 2:1 is not 121, and 3.10 may be a name."""

    yaml_implicit_resolvers: dict[Any, Any] = {}

    def fetch_flow_collection_start(self, token: Any) -> None:
        if self.flow_level > _DEEPEST:  # the scanner's time grows as the square of the depth
            raise _Fault(f"brackets are nested more than {_DEEPEST} deep", self.get_mark(), "Close them.")
        super().fetch_flow_collection_start(token)

    def compose_sequence_node(self, anchor: Any) -> Any:
        """In [900, 1,500] and [1,000], a comma that would part two items is likelier to be within a number."""
        node = super().compose_sequence_node(anchor)
        pairs = list(pairwise(item for item in node.value if item.tag == _UNQUOTED))
        joined = [(a, b) for a, b in pairs if b.start_mark.index == a.end_mark.index + 1]
        for first, second in joined:
            typed = f"{first.value},{second.value}"
            if len(lone_readings(typed)) > 1 and (len(joined) < len(pairs) or second.value.startswith("0")):
                remedy = "Write a number with no comma, put quotes round a label, or put a space between two items."
                raise _Fault(f"{typed} in a list is ambiguous", first.start_mark, remedy)
        return node

    def compose_mapping_node(self, anchor: Any) -> Any:
        node = super().compose_mapping_node(anchor)
        seen = set()
        for key, _ in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise _Fault(
                    "a list, a set of keys or an alias of one is used as a key", key.start_mark, "Use a plain word."
                )
            if key.value in seen:
                raise _Fault(f"the key {brief(key.value)} is given twice", key.start_mark, "Keep one.")
            seen.add(key.value)
        node.value = [(_as_text(key), value) for key, value in node.value]
        return node


_Loader.add_implicit_resolver(_TAG + "merge", re.compile("<<$"), None)
_Loader.add_implicit_resolver(_UNQUOTED, re.compile(""), None)
_Loader.add_constructor(_UNQUOTED, lambda _, node: scalar(node.value))
_Loader.add_constructor(_TAG + "int", lambda loader, node: int(loader.construct_scalar(node)))


def _expands_too_far(root: Any) -> bool:
    """Whether the document passes the limit once its aliases are written out; one that holds itself does."""
    waiting = [root]
    size = 0
    while waiting and size <= MAX_STUDY_BYTES:
        node = waiting.pop()
        size += len(node.value)
        if not isinstance(node, yaml.ScalarNode):
            waiting.extend(part for item in node.value for part in (item if isinstance(item, tuple) else [item]))
    return size > MAX_STUDY_BYTES


def plain(data: Any, source: str = "the study", depth: int = 0) -> Any:
    """A copy with lists and dicts in place of tuples, arrays and other mappings, and with text for every key."""
    if depth > _DEEPEST:
        raise StudyError(f"{source} has values nested more than {_DEEPEST} deep. Check its brackets.")
    if is_frame(data):
        return data
    if hasattr(data, "tolist") and not isinstance(data, type):
        data = data.tolist()
    if isinstance(data, BaseModel):
        data = data.model_dump(exclude_unset=True)
    if isinstance(data, Mapping):
        return {str(plain(key)): plain(value, source, depth + 1) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [plain(item, source, depth + 1) for item in data]
    if isinstance(data, set | frozenset):
        raise StudyError(f"{source} holds a set, which has no order. Write it as a list, in square brackets.")
    if isinstance(data, int) and abs(data) >= LARGEST:
        raise StudyError(f"{source} holds a number of over 100 digits. Correct it.")
    return data


def parse(text: str, source: str) -> Any:
    """YAML or JSON. `source` names it in a message."""
    text = text.replace("\xa0", " ")
    text = re.sub(r"(?<=[:,])\t+|(?<=\S)\t+(?=#)", " ", text)
    text = "\n".join(line.rstrip(" \t") for line in text.split("\n"))
    try:
        loader = _Loader(text)
        if (root := loader.get_single_node()) is None:
            return None
        if _expands_too_far(root):
            raise StudyError(f"{source} is over the limit of 1 MB once its aliases are expanded. Write the values out.")
        return plain(loader.construct_document(root), source)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        remedy = error.note or "Indent with spaces, close every bracket, and put quotes round text that has a colon."
        if "'`'" in str(error.problem):
            remedy = "If the study was copied with its code fence, remove the lines of backticks."
        raise StudyError(f"{source}{line}: {str(error.problem)[:200]}. {remedy}") from None
    except StudyError:
        raise
    except Exception:  # a tag such as !!float on the wrong kind of value fails with any class of error
        raise StudyError(
            f"{source} is not plain YAML text. Remove any tag such as !!int, and save it from a text editor, as UTF-8."
        ) from None


def _parse_json(text: str, source: str) -> Any:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        for key, count in Counter(key for key, _ in pairs).items():
            if count > 1:
                raise StudyError(f"{source}: the key {brief(key)} is given twice. Keep one.")
        return dict(pairs)

    try:
        return plain(json.loads(text, object_pairs_hook=without_repeats, parse_int=scalar, parse_float=scalar), source)
    except (json.JSONDecodeError, RecursionError) as error:
        raise StudyError(
            f"{source} is not valid JSON: {error}. Close every bracket and quote, and remove any comment, code fence "
            "or comma before a closing bracket."
        ) from None


def read_document(path: Path) -> dict[str, Any]:
    """The keys of a YAML or JSON file."""
    require_file(path, "the study file", MAX_STUDY_BYTES)
    text, page = decode(path.read_bytes())
    if page:
        message = f"{path.name} is not Unicode, and was read as {page}. If a name looks wrong, save it as UTF-8."
        warnings.warn(message, StudyWarning, stacklevel=3)
    data = _parse_json(text, path.name) if path.suffix.lower() == ".json" else parse(text, path.name)
    if not isinstance(data, dict):
        raise StudyError(f"{path.name} holds no keys. Start from an example: latentpower new composite")
    return data
