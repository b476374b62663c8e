"""Each patient's arm."""

from dataclasses import dataclass, field

import numpy as np

from ..core.model.normal import Array
from ..errors import StudyError, brief, nearest
from ..study.numerals import label_key
from ..study.schema import Label, Pilot, Study
from .cells import NOTHING, Column
from .rows import listed
from .tables import Role

CONTROL = 0


@dataclass(frozen=True)
class Arms:
    """Who is in which arm."""

    index: Array  # by patient: CONTROL, then 1 for the treated or 1, 2, ... for the doses; NOTHING if in none
    labels: list[str] = field(default_factory=list)  # the file's, for each index
    outside: dict[str, Array] = field(default_factory=dict)  # who is in none, by reason


def doses_of(study: Study, role: Role) -> list[str]:
    """The treated arms to tell apart. A pilot has none: its treated are pooled."""
    return list(study.doses or {}) if role == "data" else []


def check_arm_keys(source: Pilot, role: Role, has_doses: bool) -> None:
    """Refuse keys that do not say which arm is which."""
    if role == "data" and source.blinded:
        raise StudyError(
            "data: blinded is for a pilot. A finished trial is analysed by arm: remove it, and give `arm`."
        )
    if source.arm is None:
        if role == "data":
            raise StudyError("data: arm is missing. Name the column that holds each patient's arm.")
        for key in ("treated", "control"):
            if getattr(source, key) is not None:
                raise StudyError(f"pilot: arm is missing. Name the column that holds `{key}`, or remove `{key}`.")
    elif source.blinded:
        raise StudyError("pilot: blinded says that the arms are unknown, but `arm` names their column. Keep one.")
    elif source.treated is None and not has_doses:
        raise StudyError(f"{role}: treated is missing. Give the treated arm's value in column {brief(source.arm)}.")
    elif isinstance(source.treated, dict) and not has_doses:
        reason = "the study has no `doses`" if role == "data" else "a pilot has one treated arm"
        raise StudyError(f"{role}: treated gives a label for each dose, but {reason}. Give one, or a list to pool.")


def treated_words(source: Pilot, doses: list[str]) -> list[Label]:
    """Every label by which the study names a treated arm."""
    if isinstance(source.treated, dict):
        return [word for words in source.treated.values() for word in listed(words)]
    return listed(source.treated) or list(doses)


def _by_dose(source: Pilot, doses: list[str]) -> tuple[list[list[Label]], list[str]]:
    """Each dose's labels, and a note if only their order says which is which."""
    names = [label_key(dose) for dose in doses]
    if isinstance(source.treated, dict):
        given = {label_key(dose): listed(words) for dose, words in source.treated.items()}
        for dose in source.treated:
            if label_key(dose) not in names:
                raise StudyError(f"data: treated: {brief(dose)} is not one of the `doses`. {nearest(dose, doses)}")
        for dose in doses:
            if label_key(dose) not in given:
                raise StudyError(f"data: treated: the dose {brief(dose)} is missing. Give its label in the file.")
        return [given[name] for name in names], []
    words = treated_words(source, doses)
    keys = [label_key(word) for word in words]
    if len(keys) == len(names) and set(keys) == set(names):
        return [[words[keys.index(name)]] for name in names], []
    misplaced = any(key in names and key != name for key, name in zip(keys, names, strict=False))
    if len(words) != len(doses) or misplaced:
        raise StudyError(
            f"data: treated: {brief(source.treated)} does not say which arm is each of the doses {brief(doses)}. "
            f"Give a label for each, as in `treated: {{{doses[0]}: LABEL, ...}}`."
        )
    pairs = ", ".join(f"{dose} is {brief(word)}" for dose, word in zip(doses, words, strict=True))
    return [[word] for word in words], [f"The data's `treated` are taken in the order of `doses`: {pairs}."]


def _named_arms(column: Column, source: Pilot, groups: list[list[Label]]) -> Array:
    """The arm of each distinct cell that the study names. `groups` holds each arm's labels, the controls' first."""
    role = column.role
    named = [(arm, word) for arm, words in enumerate(groups) for word in words]
    arms = np.full(len(column.cells), NOTHING)
    for (arm, word), cells in zip(named, column.matches([word for _, word in named]), strict=True):
        key = "control" if arm == CONTROL else "treated"
        if not cells.any():
            hint = nearest(word, column.names)
            if arm != CONTROL and source.treated is None:
                hint += f" Give each dose's label, as in `treated: {{{word}: LABEL, ...}}`."
            among = " that `where` selects" if source.where else ""
            raise StudyError(f"{role}: {key}: no row of column {brief(column.name)}{among} holds {brief(word)}. {hint}")
        if not set(arms[cells].tolist()) <= {NOTHING, arm}:
            raise StudyError(f"{role}: {key}: {brief(word)} is named for two arms. Give each arm its own labels.")
        arms[cells] = arm
    return arms


def _label(column: Column, cells: Array) -> str:
    spellings: dict[str | float, str] = {}
    for at in np.flatnonzero(cells):
        spellings.setdefault(column.keys[at], str(column.names[at]))
    return " + ".join(spellings.values())


def _unnamed_controls(column: Column, others: Array) -> Array:
    """The cells of the one arm that is not treated."""
    role = column.role
    treated = brief(_label(column, ~others))
    if not others.any():
        remedy = 'It needs controls too; if a blank cell means control, add `control: ""`.'
        if column.codes:
            remedy = f"Its `missing` codes are {brief(list(column.codes))}: if one is an arm, give the codes by column."
        raise StudyError(f"{role}: column {brief(column.name)} gives only one arm, {treated}. {remedy}")
    commonest = column.keys[np.where(others, column.counts, 0).argmax()]
    controls = np.array([key == commonest for key in column.keys])
    if (stray := others & ~controls).any():
        raise column.refuse(
            stray,
            f"is a third arm, beside {treated} and {brief(_label(column, controls))}. Correct it, or name the "
            f"control arm as {role}.control, and the other arms are left out.",
        )
    return controls


def read_arms(column: Column, source: Pilot, doses: list[str]) -> Arms:
    """`doses` are the names of the treated arms to tell apart; with none, the treated are pooled."""
    if not len(column.cells):
        raise StudyError(f"{column.title} has no values. Each patient needs a row, with their arm.")
    column.require_computed()
    column = column.as_labels()
    groups, notes = _by_dose(source, doses) if doses else ([treated_words(source, doses)], [])
    arms = _named_arms(column, source, [listed(source.control), *groups])
    if source.control is None:
        arms[_unnamed_controls(column, arms == NOTHING)] = CONTROL
    column.table.notes += notes
    return Arms(
        index=np.append(arms, NOTHING)[column.which],
        labels=[_label(column, arms == arm) for arm in range(len(groups) + 1)],
        outside={"no arm recorded": ~column.filled, "in another arm": column.holds(arms == NOTHING)},
    )
