"""The designs to compare: study files, which are sized today, and stored results, which keep their answers."""

import hashlib
import os
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import BaseModel, Field, PositiveInt, ValidationError

import latentpower as lp
from latentpower.errors import StudyError, StudyWarning, brief
from latentpower.planning.answers import sample_size
from latentpower.planning.plan import Plan
from latentpower.results import SampleSize
from latentpower.study.documents import plain, read_document
from latentpower.study.editing import edited
from latentpower.study.loading import stored_inputs
from latentpower.study.schema import Study, validate
from latentpower.study.sources import Sources, naming_files

FEWEST, MOST = 2, 8
_SAME_POWER = 0.001


class Settings(BaseModel):
    """The notebook's parameters."""

    studies: list[str | dict[str, Any]] | None
    changes: dict[str, Any] | None


class Answer(BaseModel):
    """What every format of results.json records of a size."""

    n_treatment: PositiveInt
    n_control: PositiveInt
    n_total: PositiveInt
    n_enrol: PositiveInt
    power: float = Field(ge=0, le=1)
    warnings: list[str] = []

    def agrees_with(self, other: "Answer") -> bool:
        """Whether a reader would see the same numbers."""
        counts = [one.model_dump(exclude={"power", "warnings"}) for one in (self, other)]
        return counts[0] == counts[1] and abs(self.power - other.power) < _SAME_POWER


@dataclass(frozen=True)
class Design:
    """One design. A stored result that cannot be worked out again has a `problem`, and no `plan` or `size`."""

    name: str
    study: Study  # its files have absolute paths
    recorded: Answer | None
    plan: Plan | None = None
    size: SampleSize | None = None
    problem: str = ""

    @property
    def today(self) -> Answer | None:
        """The answer of this release."""
        return Answer.model_validate(self.size, from_attributes=True) if self.size else None

    @property
    def answer(self) -> Answer:
        """The recorded one, if there is one."""
        answer = self.recorded or self.today
        assert answer is not None
        return answer

    @property
    def has_moved(self) -> bool:
        """Whether today's answer differs from the recorded one."""
        return bool(self.today and not self.today.agrees_with(self.answer))

    def inputs(self) -> dict[str, Any]:
        """All that it takes to show this design again, whatever becomes of its study file."""
        return {
            "name": self.name,
            "inputs": self.study.stated(),
            "recorded": self.recorded and self.recorded.model_dump(),
        }


@contextmanager
def _about(name: str) -> Iterator[None]:
    """Say which design a refusal is about."""
    try:
        yield
    except StudyError as error:
        raise StudyError(f"cannot compare {name!r}: {error}") from None


def _file_of(name: str) -> Path:
    """A report's folder stands for its results."""
    return Path(name, "results.json") if os.path.isdir(name) else Path(name)  # noqa: PTH112  no name is too long


def _candidates(source: str | dict[str, Any]) -> list[str]:
    """What a design may be called, shortest first."""
    if isinstance(source, dict):
        return [str(source.get("name") or source.get("title") or "Study")]
    file = _file_of(source).absolute()
    if file.name == "results.json":
        file = file.parent
        return [file.name or "results", f"{file.parent.name}/{file.name}"]
    return [file.stem, file.name, f"{file.parent.name}/{file.stem}"]


def _names(sources: list[str | dict[str, Any]]) -> list[str]:
    """The shortest names that tell the designs apart. Where none does, they are numbered."""
    candidates = list(map(_candidates, sources))
    uses = Counter(name for own in candidates for name in set(own))
    names = [next((name for name in own if uses[name] == 1), own[0]) for own in candidates]
    while len(set(names)) < len(names):
        names = [name if names.count(name) == 1 else f"{name} ({at})" for at, name in enumerate(names, 1)]
    return names


def _recorded(results: Any) -> Answer:
    try:
        return Answer.model_validate(results)
    except ValidationError as failure:
        where = ".".join(map(str, failure.errors()[0]["loc"]))
        raise StudyError(f"its recorded {where} is missing or damaged. Give its study file instead.") from None


def _read(source: str | dict[str, Any]) -> tuple[dict[str, Any], Answer | None]:
    """A design's keys, with its files' absolute paths, and any answer that is stored with them."""
    if isinstance(source, str):
        document, folder = read_document(_file_of(source)), _file_of(source).absolute().parent
    else:
        document, folder = plain(source), Path.cwd()
    keys, recorded = document, None
    if "format_version" in document:
        if (notebook := document.get("notebook")) != "design":
            raise StudyError(
                f"it holds the results of the notebook {brief(notebook)}, and is not a design. Give a study file, or "
                "the results.json of a design report."
            )
        keys, recorded = stored_inputs(document)[1], _recorded(document)
    elif isinstance(document.get("inputs"), dict):  # as `Design.inputs` gave it
        keys, recorded = document["inputs"], document.get("recorded") and _recorded(document["recorded"])
    for part in naming_files(keys):
        part["file"] = str(Sources(folder).path(part["file"]))
    return keys, recorded or None


def _with_checksums(study: Study) -> Study:
    """Two pilots are the same if their contents are, whatever they are called."""
    keys = study.stated()
    for part in naming_files(keys | {"data": None}):
        if "pilot" in keys and not part.get("sha256") and os.path.isfile(part["file"]):  # noqa: PTH113
            part["sha256"] = hashlib.sha256(Path(part["file"]).read_bytes()).hexdigest()
    return validate(keys)


def _for_readers(message: str, study: Study) -> str:
    for part in naming_files(study.stated()):
        message = message.replace(repr(part["file"]), repr(Path(part["file"]).name))
    return message.partition(" Restore it, or")[0]  # a stored result takes no --set


def _design(name: str, keys: dict[str, Any], recorded: Answer | None) -> Design:
    study = _with_checksums(validate(keys))
    try:
        with warnings.catch_warnings():  # the report shows them itself
            warnings.simplefilter("ignore", StudyWarning)
            plan = Plan.of(lp.load_study(study.stated()))
            return Design(name, study, recorded, plan, sample_size(plan))
    except StudyError as error:
        if recorded is None:
            raise
        return Design(name, study, recorded, problem=_for_readers(str(error), study))


def _example() -> list[str | dict[str, Any]]:
    first = lp.load_study(lp.resources.examples()["composite"])
    second = lp.load_study(first, dropout=0.15, **{"Pain.treatment": 44, "Pain.sd": 19})
    return [{"name": "First draft", "inputs": first.stated()}, {"name": "Second draft", "inputs": second.stated()}]


def read_designs(settings: Settings) -> list[Design]:
    """Read every design, and then size each. With no `studies`, they are two drafts of the composite example."""
    sources = _example() if settings.studies is None else settings.studies
    if not FEWEST <= len(sources) <= MOST:
        raise StudyError(f"compare takes from {FEWEST} to {MOST} designs, not {len(sources)}.")
    names = _names(sources)
    called = [source if isinstance(source, str) else name for source, name in zip(sources, names, strict=True)]
    read = []
    for source, title in zip(sources, called, strict=True):
        with _about(title):
            keys, recorded = _read(source)
            if settings.changes and recorded:
                raise StudyError("a stored result is shown as recorded, so no value can be set. Give its study file.")
            keys = edited(keys, settings.changes or {})
            validate(keys)
            read.append((keys, recorded))
    designs = []
    for name, title, (keys, recorded) in zip(names, called, read, strict=True):
        with _about(title):
            designs.append(_design(name, keys, recorded))
    return designs


def sizes(designs: list[Design]) -> pd.DataFrame:
    """A row for each design. `n_enrol_today` is missing where a stored result cannot be worked out again."""
    rows = [
        {
            "design": design.name,
            "title": design.study.title,
            "is_stored": design.recorded is not None,
            **design.answer.model_dump(exclude={"warnings"}),
            "n_enrol_today": design.today and design.today.n_enrol,
        }
        for design in designs
    ]
    return pd.DataFrame(rows).astype({"n_enrol_today": object})
