"""Where a study's patients are: in the files that it names, or in DataFrames that stand in for them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

ROLES = ("pilot", "data")  # the keys that give patients


@dataclass(frozen=True)
class Sources:
    """What a study's `file` keys lead to."""

    folder: Path = field(default_factory=Path.cwd)  # where a file's name starts from
    frames: dict[str, Any] = field(default_factory=dict)  # by role
    paths: dict[str, Path] = field(default_factory=dict)  # by name, of the files that are elsewhere

    def path(self, name: str) -> Path:
        """The file of this name, whether or not it exists."""
        return self.paths.get(name) or self.folder / name.replace("\\", "/")  # as Windows users write it


def is_frame(value: Any) -> bool:
    """Whether it is a DataFrame. Asking pandas would take a second."""
    return hasattr(value, "columns")


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else []


def naming_files(keys: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The parts of a study's keys, or of those of a comparison's `studies`, that name a `file`."""
    compared = [one.get("inputs", one) for one in _listed(keys.get("studies")) if isinstance(one, dict)]
    parts = [*map(keys.get, ROLES), *_listed(keys.get("outcomes"))]
    parts += [part for one in compared if isinstance(one, dict) for part in naming_files(one)]
    return [part for part in parts if isinstance(part, dict) and isinstance(part.get("file"), str)]
