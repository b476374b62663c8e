"""The files that a study names, and the columns that it takes from each."""

from pathlib import Path
from typing import NamedTuple

from ..errors import StudyError, brief
from ..study.numerals import tidy
from ..study.schema import Baseline, Label, Outcome, Pilot, Study
from .arms import doses_of, treated_words
from .formats import from_file
from .rows import listed
from .summaries import drop_summaries
from .tables import Request, Role, Table, from_frame, inexact_matches


class Source(NamedTuple):
    """A table, and where it came from. A DataFrame has no path or checksum."""

    table: Table
    path: Path | None = None
    checksum: str | None = None


def column_of(outcome: Outcome) -> str:
    """The name of the outcome's column."""
    return outcome.column or outcome.name


def baseline_of(outcome: Outcome) -> tuple[str, dict]:
    """The column of the outcome's baseline, or "", and the `where` of its row."""
    if isinstance(outcome.baseline, Baseline):
        return outcome.baseline.column or column_of(outcome), outcome.baseline.where or {}
    return outcome.baseline or "", {}


def _request(
    study: Study, role: Role, outcomes: list[Outcome], names: list, optional: list, sheet: Label | None
) -> Request:
    """For the file that holds these outcomes, and the other columns named."""
    keys: Pilot = getattr(study, role)
    words = [*treated_words(keys, doses_of(study, role)), *listed(keys.control)]
    wheres = [keys.where or {}]
    names = [*names, keys.id]
    for outcome in outcomes:
        names += [column_of(outcome), *(outcome.where or {}), *baseline_of(outcome)[1]]
        wheres += [outcome.where or {}, baseline_of(outcome)[1]]
        words += [*listed(outcome.levels), *listed(outcome.responder)]
    codes = keys.missing if isinstance(keys.missing, dict) else {"": keys.missing}
    words += [word for given in (*wheres, codes) for values in given.values() for word in listed(values)]
    selectors = [name for where in wheres for name in where]
    required, allowed = (list(dict.fromkeys(filter(None, some))) for some in (names, optional))
    return Request(role, required, allowed, selectors, list(map(str, words)), sheet, keys.decimal)


def _open(study: Study, keys: Pilot | Outcome, request: Request) -> Source:
    role = request.role
    frame = study.sources.frames.get(role)
    if isinstance(keys, Pilot) and frame is not None:
        source = Source(from_frame(frame, request))
    elif keys.file is None:
        raise StudyError(f"{role}: file is missing. Name the data file, relative to the study file.")
    else:
        path = study.sources.path(keys.file)
        table, checksum = from_file(path, request, keys.sha256, getattr(keys, "name", role))
        source = Source(table, path, checksum)
        if keys.sheet is not None and not table.part:
            table.notes.append(f"{path.name} has no sheets, so `sheet` is not used. Remove it.")
    source.table.notes += inexact_matches(source.table)
    drop_summaries(source.table, getattr(study, role).id)
    return source


def _own_file(study: Study, role: Role, outcome: Outcome) -> Source:
    keys: Pilot = getattr(study, role)
    optional = [baseline_of(outcome)[0], *outcome.covariates, *(keys.where or {})]
    try:
        if keys.id is None:
            raise StudyError(f"{role}: id is missing. Name the column that joins the files, as in `id: USUBJID`.")
        if study.pilot and study.data and study.pilot.file not in (None, study.data.file):
            other = "data" if role == "pilot" else "pilot"
            raise StudyError(
                f"it cannot hold the patients of both the pilot and the data. If it is the {role}'s, use --set "
                f"{other}=null; if not, name the {role}'s own."
            )
        source = _open(study, outcome, _request(study, role, [outcome], [], optional, outcome.sheet))
    except StudyError as error:
        raise StudyError(f"outcome {brief(outcome.name)}: file {brief(outcome.file)}: {error}") from None
    source.table.file = Path(str(outcome.file).replace("\\", "/")).name
    return source


def open_files(study: Study, role: Role) -> tuple[Source, dict[str, Source]]:
    """The file of `pilot` or `data`, and by its name each outcome's own. The first needs what the others lack."""
    keys: Pilot = getattr(study, role)
    own = {outcome.name: _own_file(study, role, outcome) for outcome in study.outcomes if outcome.file}
    elsewhere = {tidy(name) for source in own.values() for name in source.table.cells}
    optional = list(keys.where or {})
    names = [keys.arm, *keys.strata, *(name for name in optional if tidy(name) not in elsewhere)]
    for outcome in study.outcomes:
        adjusted_for = [baseline_of(outcome)[0], *outcome.covariates]
        optional += adjusted_for
        names += [name for name in adjusted_for if not outcome.file or name not in own[outcome.name].table.cells]
    outcomes = [outcome for outcome in study.outcomes if not outcome.file]
    return _open(study, keys, _request(study, role, outcomes, names, optional, keys.sheet)), own
