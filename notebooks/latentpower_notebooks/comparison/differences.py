"""The assumptions in which designs differ. A value that is left out counts as its default."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path
from typing import Any

import pandas as pd

from latentpower.reporting.tables import assumption_name
from latentpower.study.numerals import tidy
from latentpower.study.schema import Outcome, Study
from latentpower.wording import sides, stated

from .designs import Design

Identity = tuple[str, str]  # an outcome's name, as names are compared, and its type

EFFECT = ("effect", "treatment", "odds_ratio")
_FILE = ("file", "sha256")
_TOGETHER = [("alpha", "sided"), ("allocation", "controls_per_treated"), EFFECT, _FILE]  # keys that say one thing
_NO_ASSUMPTION = {"title", "data", "vary", "seed", "replicates", "name", "type"}
_SHOWN_APART = {"outcomes", "correlation", "pilot"}
_ESTIMABLE = {"control", "effect", "sd", "levels", "correlation"}
_SHARES = {"power", "dropout"}
_CHECKSUM_LETTERS = 8
_ABSENT = "–"


@dataclass(frozen=True)
class Part:
    """Keys of a study or, with `outcome`, of that outcome, which change as one."""

    keys: tuple[str, ...]
    outcome: Identity | None = None


@dataclass(frozen=True)
class Difference:
    """One assumption, with its value in each design as a reader sees it."""

    name: str
    values: list[str]
    part: Part


OUTCOMES, CORRELATION, PILOT = Part(("outcomes",)), Part(("correlation",)), Part(("pilot",))


def outcomes_of(study: Study) -> dict[Identity, Outcome]:
    """Outcomes of two designs are the same one if they have the same name and type."""
    return {(tidy(outcome.name), outcome.type): outcome for outcome in study.outcomes}


def correlation_of(study: Study, first: Identity, second: Identity) -> float | None:
    """As it is stated for two of the study's outcomes."""
    if not isinstance(study.correlation, list):
        return study.correlation
    order = list(outcomes_of(study))
    return study.correlation[order.index(first)][order.index(second)]


def _text(value: Any, *, nested: bool = False) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value + 0:.10g}"
    if isinstance(value, dict):
        text = ", ".join(f"{key}: {_text(item, nested=True)}" for key, item in value.items() if item is not None)
    elif isinstance(value, list):
        text = ", ".join(_text(item, nested=True) for item in value) or "none"
    else:
        return str(value)
    return f"({text})" if nested else text


def _value(study: Study, key: str, value: Any) -> str:
    if value is None:
        return "from the pilot" if study.pilot and key in _ESTIMABLE else "not stated"
    return stated(value) if key in _SHARES else _text(value)


def _said(study: Study, given: dict[str, Any], keys: tuple[str, ...]) -> str:
    """What these of the `given` keys say. Two ways to say the same thing have the same text."""
    if "alpha" in keys:
        return f"{stated(study.alpha)}, {sides(study.sided)}"
    if "allocation" in keys:
        return f"1:{study.ratio:.4g}" if study.ratio >= 1 else f"{1 / study.ratio:.4g}:1"
    if "dropout" in keys:
        control, treated = map(stated, study.lost)
        return control if control == treated else f"{treated} of treated, {control} of controls"
    if keys == _FILE and given["file"]:
        checksum = f" (checksum {given['sha256'][:_CHECKSUM_LETTERS]})" if given["sha256"] else ""
        return Path(given["file"]).name + checksum
    if keys == EFFECT:
        for key, words in zip(EFFECT, ("benefit", "treated", "odds ratio"), strict=True):
            if given[key] is not None:
                return f"{words} {_text(given[key])}"
    return _value(study, keys[0], given[keys[0]])


def _groups(fields: dict[str, Any]) -> list[tuple[str, ...]]:
    keys = [key for key in fields if key not in _NO_ASSUMPTION | _SHOWN_APART]
    return list(dict.fromkeys(next((group for group in _TOGETHER if key in group), (key,)) for key in keys))


def _differing(studies: list[Study], owners: list[Any]) -> Iterator[tuple[tuple[str, ...], list[str]]]:
    """The groups of keys that differ among these studies, outcomes or pilots, of which some may be None."""
    given = [owner and owner.model_dump() for owner in owners]
    present = list(filter(None, given))
    for keys in _groups(present[0]) if present else ():
        values = [_said(study, own, keys) if own else _ABSENT for study, own in zip(studies, given, strict=True)]
        checksums = {own["sha256"] for own in present} if keys == _FILE else {None}
        is_one_file = len(checksums) == 1 and None not in checksums
        if len({value for value, own in zip(values, given, strict=True) if own}) > 1 and not is_one_file:
            yield keys, values


def _have_one_effect(designs: list[Design], outcomes: list[Outcome | None]) -> bool:
    """Whether effects that are stated in different ways come to the same two arms."""
    having = [(design, outcome) for design, outcome in zip(designs, outcomes, strict=True) if outcome]
    ways = {tuple(getattr(outcome, key) is None for key in EFFECT) for _, outcome in having}
    if len(ways) == 1 or any(design.size is None or design.study.risk_difference for design, _ in having):
        return False
    arms = {_text(design.size.outcomes[outcome.name]["arms"]) for design, outcome in having if design.size}
    return len(arms) == 1


def _of_outcomes(designs: list[Design]) -> Iterator[Difference]:
    studies = [design.study for design in designs]
    own = list(map(outcomes_of, studies))
    everyone = {key: outcome for outcomes in own for key, outcome in outcomes.items()}
    for identity, named in everyone.items():
        outcomes = [one.get(identity) for one in own]
        if not all(outcomes):
            included = [named.type if outcome else "not included" for outcome in outcomes]
            yield Difference(f"Outcome {named.name}", included, OUTCOMES)
        for keys, values in _differing(studies, outcomes):
            if keys != EFFECT or not _have_one_effect(designs, outcomes):
                yield Difference(assumption_name(f"outcomes.{named.name}.{keys[0]}"), values, Part(keys, identity))
    orders = {tuple(identity for identity in one if all(identity in other for other in own)) for one in own}
    if len(orders) > 1 and any(study.multiplicity == "fixed-sequence" for study in studies):
        yield Difference("Order of outcomes", [_text([o.name for o in study.outcomes]) for study in studies], OUTCOMES)


def _of_correlations(studies: list[Study]) -> Iterator[Difference]:
    own = list(map(outcomes_of, studies))
    everyone = {key: outcome.name for outcomes in own for key, outcome in outcomes.items()}
    for pair in combinations(everyone, 2):
        has_both = [set(pair) <= set(outcomes) for outcomes in own]
        values = [
            _value(study, "correlation", correlation_of(study, *pair)) if has else _ABSENT
            for study, has in zip(studies, has_both, strict=True)
        ]
        if len(set(values) - {_ABSENT}) < 2:
            continue
        if not any(isinstance(study.correlation, list) for study in studies):  # one row says it for every pair
            yield Difference(
                "Correlation", [_value(one, "correlation", one.correlation) for one in studies], CORRELATION
            )
            return
        yield Difference(f"Correlation of {everyone[pair[0]]} with {everyone[pair[1]]}", values, CORRELATION)


def _of_pilots(studies: list[Study]) -> Iterator[Difference]:
    pilots = [study.pilot for study in studies]
    if any(pilots) and not all(pilots):
        files = [Path(pilot.file or "a DataFrame").name if pilot else "none" for pilot in pilots]
        yield Difference("Pilot", files, PILOT)
    for keys, values in _differing(studies, pilots):
        yield Difference(assumption_name(f"Pilot.{keys[0]}"), values, PILOT)


def find(designs: list[Design]) -> list[Difference]:
    """Every assumption that is not the same in all the designs that have it."""
    studies = [design.study for design in designs]
    names = {"alpha": "Level", "power": "Target power", "allocation": "Treated : controls"}
    general = [
        Difference(names.get(keys[0]) or assumption_name(keys[0]), values, Part(keys))
        for keys, values in _differing(studies, studies)
    ]
    return [*general, *_of_outcomes(designs), *_of_correlations(studies), *_of_pilots(studies)]


def differences(designs: list[Design]) -> pd.DataFrame:
    """A row for each assumption that differs, and a column for each design."""
    found = find(designs)
    index = pd.Index([one.name for one in found], name="Assumption")
    return pd.DataFrame([one.values for one in found], index, [design.name for design in designs])
