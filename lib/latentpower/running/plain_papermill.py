"""A study's keys as they were typed, when the `papermill` command itself has read them.

It reads YAML 1.1, in which 020 is sixteen, 3.10 is 3.1 and 3:2 is 182, and it passes on only the values. The text is
still to be had from its command line.
"""

import os
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import Any

import psutil
import yaml
from papermill.iorw import NoDatesSafeLoader

from ..study.documents import decode, parse


def _texts() -> Iterator[str]:
    """The YAML that was given to the papermill command which runs this kernel, if one does."""
    with suppress(psutil.Error):
        for process in psutil.Process().parents()[:2]:  # on Windows, a launcher stands between
            words = process.cmdline()
            if not any(Path(word).stem == "papermill" for word in words[:3]):
                continue
            for flag, value in pairwise(words):
                if flag in ("-y", "--parameters_yaml"):
                    yield value
                elif flag in ("-f", "--parameters_file"):
                    files = (Path(folder, value) for folder in (os.environ.get("PWD", ""), process.cwd()))  # --cwd
                    yield from (decode(file.read_bytes())[0] for file in files if file.is_file())


def as_typed(parameters: dict[str, Any]) -> dict[str, Any]:
    """The parameters, with each one that is papermill's reading of some text replaced by a study file's reading."""
    typed: dict[str, str] = {}
    for text in _texts():
        with suppress(yaml.YAMLError, ValueError, AttributeError):  # another file of that name
            theirs = yaml.load(text, NoDatesSafeLoader)
            keys = [key for key, value in theirs.items() if key in parameters and parameters[key] == value]
            typed |= dict.fromkeys(keys, text)
    return parameters | {key: parse(text, "papermill's parameters")[key] for key, text in typed.items()}
