"""The one grammar of rules, for who responds and for when a trial succeeds. A rule is data, and is never run."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, NamedTuple

from ..core.model.rules import Rule
from ..errors import StudyError, brief, nearest
from . import values
from .documents import LARGEST
from .numerals import tidy
from .schema import Label, Study

MAX_DEPTH = 5
MAX_THRESHOLDS = 40
_FORMS = "Write {all: [...]}, {any: [...]} or {at_least: 2, of: [...]}."

Leaf = Callable[[str, Any, str, int], Any]  # reads a name, with any value, at a place and a depth


class Criterion(NamedTuple):
    """One threshold on one outcome."""

    outcome: int
    value: Label | None  # None for a binary outcome's better level
    kind: str = "responder"  # the outcome's own; or a `value`; or its `change` or `percent` change from baseline
    place: str = "responder"  # in the study file


def named(name: Any, names: Iterable[str], place: str, what: str) -> str:
    """The one of these names that is meant."""
    known = {tidy(one): one for one in names}
    if tidy(name) not in known:
        raise StudyError(f"{place}: {brief(name)} is not {what}. {nearest(name, known.values())}")
    return known[tidy(name)]


def _number(value: Any, place: str) -> float:
    try:
        if abs(number := float(values.number(value))) < LARGEST:
            return number
    except (TypeError, ValueError):
        pass
    raise StudyError(f"{place}: {brief(value)} must be one plain number.")


def _counting(data: dict[str, Any], parts: tuple[Any, ...], place: str) -> Rule:
    stated = data.get("points", [1] * len(parts))
    points = tuple(_number(one, f"{place}: points") for one in (stated if isinstance(stated, list) else []))
    if len(points) != len(parts) or min(points) <= 0:
        raise StudyError(f"{place}: points: {brief(stated)} must give each of the {len(parts)} parts a number above 0.")
    needed = _number(data["at_least"], f"{place}: at_least")
    if not 0 < needed <= sum(points) + 1e-9:
        who = "can never" if needed > 0 else "would always"
        raise StudyError(f"{place}: at_least: {needed:g} {who} be met. Give a number above 0, up to {sum(points):g}.")
    if "points" not in data and needed % 1:
        raise StudyError(f"{place}: at_least: {needed:g} counts parts. Give a whole number, or `points`.")
    return Rule(needed, parts, points if "points" in data else ())


def parse(data: Any, place: str, leaf: Leaf, depth: int = 0) -> Any:
    """A rule as the file gives it, with its leaves as `leaf` reads them."""
    if isinstance(data, str | int | float):
        return leaf(values.text(data), None, place, depth)
    if not isinstance(data, dict) or not data:
        raise StudyError(f"{place}: {brief(data)} is not a rule. {_FORMS}")
    key = next((key for key in ("all", "any", "of") if key in data), None)
    if key is None and not data.keys() & {"at_least", "points"}:
        parts = tuple(leaf(name, {} if value is None else value, place, depth) for name, value in data.items())
        return parts[0] if len(parts) == 1 else Rule.all_of(parts)
    is_form = set(data) in ({"all"}, {"any"}, {"at_least", "of"}, {"at_least", "of", "points"})
    if not (key and is_form and isinstance(data[key], list) and data[key]):
        raise StudyError(f"{place}: {brief(data)} is not a rule. {_FORMS}")
    if depth >= MAX_DEPTH:
        raise StudyError(f"{place}: the rule is nested more than {MAX_DEPTH} deep, which is the limit. Flatten it.")
    parts = ()
    for at, part in enumerate(data[key], 1):
        parts += (parse(part, f"{place}: {key}: part {at}", leaf, depth + 1),)
        whole(Rule.all_of(parts), place)
    return _counting(data, parts, place) if key == "of" else Rule(len(parts) if key == "all" else 1, parts)


def whole(part: Any, place: str) -> Rule:
    """A part as a rule of its own, within the limit."""
    rule = part if isinstance(part, Rule) else Rule.all_of([part])
    if len(rule.leaves()) > MAX_THRESHOLDS:
        raise StudyError(f"{place}: the rule has more than {MAX_THRESHOLDS} thresholds, which is the limit. Use fewer.")
    return rule


def _thresholds(study: Study, k: int, value: Any, place: str) -> Criterion | Rule:
    outcome = study.outcomes[k]
    if isinstance(value, str | int | float):
        if outcome.type != "continuous":
            return Criterion(k, values.label(value), "value", place)
        per_cent = values.percentage(value) if outcome.change == "percent" else None
        return Criterion(k, _number(per_cent or value, place), "value", place)
    if not isinstance(value, dict) or not value or not value.keys() <= {"change", "percent"}:
        raise StudyError(f"{place}: {brief(value)} is no threshold. Give a value, {{change: -2}} or {{percent: -40}}.")
    parts = []
    for kind, stated in value.items():
        amount = _number(stated.removesuffix("%") if kind == "percent" and isinstance(stated, str) else stated, place)
        if outcome.type != "continuous" and (outcome.type == "binary" or kind == "percent" or amount % 1):
            raise StudyError(f"{place}: {kind}: a discrete outcome's change is in whole levels, and only an ordinal's.")
        parts.append(Criterion(k, amount, kind, place))
    return parts[0] if len(parts) == 1 else Rule.all_of(parts)


def _of_patients(study: Study, within: tuple[str, ...] = ()) -> Leaf:
    """`within` are the responses that are being read."""
    names = [outcome.name for outcome in study.outcomes]

    def leaf(name: str, value: Any, place: str, depth: int) -> Criterion | Rule:
        name = named(name, [*names, *study.responses], place, "an outcome or a response")
        if name in names:
            k = names.index(name)
            if value is not None:
                return _thresholds(study, k, value, f"{place}: {name}")
            if study.outcomes[k].responder is None and study.outcomes[k].type != "binary":
                raise StudyError(f"{place}: {name} has no `responder`. Give it one, or write {{{name}: VALUE}}.")
            return Criterion(k, study.outcomes[k].responder)
        if name in within:
            raise StudyError(f"{place}: a response refers to itself ({' > '.join([*within, name])}). Write it out.")
        if value is not None:
            raise StudyError(f"{place}: {name} is a response, which takes no value. Give its name alone, in a list.")
        place = f"responses: {name}"
        rule = whole(parse(study.responses[name], place, _of_patients(study, (*within, name)), depth), place)
        return replace(Rule.all_of([rule]) if rule.name else rule, name=name)

    return leaf


def response_named(study: Study, name: str) -> Rule:
    """One of the `responses`, or an outcome's own criterion."""
    return whole(_of_patients(study)(name, None, "responses", 0), "responses")


def composite_rule(study: Study) -> Rule | None:
    """The `rule`, or else that for which `at_least` and `required` are shorthand. None if there are no criteria."""
    if study.rule is not None:
        return whole(parse(study.rule, "rule", _of_patients(study)), "rule")
    criteria = [Criterion(k, one.responder) for k, one in enumerate(study.outcomes) if one.responder is not None]
    others = tuple(one for one in criteria if not study.outcomes[one.outcome].required)
    if study.endpoint != "composite" or study.at_least in (None, len(others)):
        return Rule.all_of(criteria) if criteria else None
    some = Rule(study.at_least or 0, others)
    return Rule.all_of([*(one for one in criteria if one not in others), some]) if len(others) < len(criteria) else some


def needs_baseline(study: Study, criterion: Criterion) -> bool:
    """Whether its threshold differs from patient to patient. It does not if the outcome is that change already."""
    recorded = {"difference": "change", "percent": "percent", None: "value"}[study.outcomes[criterion.outcome].change]
    return criterion.kind in ("change", "percent") and criterion.kind != recorded
