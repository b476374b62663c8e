"""How much of the change in size between two designs each of their differences explains.

The differences are made one after another, and each is given the patients that it adds. That depends on their order,
so it is averaged over the orders, which gives Shapley's value.
"""

import warnings
from dataclasses import dataclass
from itertools import permutations
from typing import Any

import numpy as np

import latentpower as lp
from latentpower.planning.plan import Plan
from latentpower.study.schema import Study

from .designs import Design
from .differences import CORRELATION, EFFECT, OUTCOMES, Identity, Part, correlation_of, find, outcomes_of

Factor = tuple[Part, ...]  # differences that are made together

_MOST_IN_EVERY_ORDER = 5  # differences, which take 2 ** 5 sizes
_IN_UNITS = {"control", "effect", "sd", "sd_treatment", "responder", "margin", "step", "better", "at_baseline"}
_WHO_RESPONDS = {"rule", "responder", "required", "at_least"}
_OFFSETTING = 4  # times as far as they move the size together, they move it one by one
_MOST_SIMULATED = 2  # differences; with more, the designs in between are sized by formula


@dataclass(frozen=True)
class Explanation:
    """Patients to enrol. The `changes`, `by_simulation` and `by_release` add up to the whole change."""

    changes: list[tuple[list[str], float]]  # the names of differences that go together, and what they add
    by_simulation: int  # what the formula's sizes miss
    by_release: int  # what today's answers miss of the recorded ones
    every_order: bool


def _correlation(chosen: Study, other: Study, outcomes: list[Identity]) -> Any:
    """That of the chosen study, and the other's for a pair of outcomes that it lacks."""

    def of(first: Identity, second: Identity) -> float | None:
        return correlation_of(chosen if {first, second} <= set(outcomes_of(chosen)) else other, first, second)

    matrix = [[1 if first == second else of(first, second) for second in outcomes] for first in outcomes]
    return None if len(matrix) < 2 or any(None in row for row in matrix) else matrix


def between(start: Study, end: Study, made: set[Part]) -> dict[str, Any]:
    """The keys of the first study, with these parts from the second."""
    keys = start.stated()
    earlier, later = outcomes_of(start), outcomes_of(end)
    order = list(later if OUTCOMES in made else earlier)
    outcomes = {identity: (later | earlier)[identity].model_dump(exclude_unset=True) for identity in order}
    for part in made:
        owner, values = keys, end.stated()
        if part.outcome:
            owner, values = outcomes[part.outcome], later[part.outcome].model_dump(exclude_unset=True)
        owner |= {key: values.get(key) for key in part.keys}
    chosen, other = (end, start) if CORRELATION in made else (start, end)
    keys |= {"outcomes": list(outcomes.values()), "correlation": _correlation(chosen, other, order), "vary": None}
    return keys | {"data": start.data or end.data}  # a key such as `column` is refused without it


class _Sizes:
    """The number to enrol in designs between two others; None where a design is impossible, or has no size."""

    def __init__(self, start: Plan, end: Plan, parts: list[Part]) -> None:
        self._studies = start.study, end.study
        self._simulate = len(parts) <= _MOST_SIMULATED
        self._known = {frozenset(): self._of(start), frozenset(parts): self._of(end)}

    def _of(self, plan: Plan) -> int | None:
        n = plan.n if self._simulate else plan.power.size_by(plan.power.formula)
        return plan.allocation.total_to_enrol(n)

    def __call__(self, *factors: Factor) -> int | None:
        made = frozenset(part for factor in factors for part in factor)
        if made not in self._known:
            try:
                self._known[made] = self._of(Plan.of(lp.load_study(between(*self._studies, set(made)))))
            except lp.StudyError:
                self._known[made] = None
        return self._known[made]


def _merged(factors: list[Factor], together: list[Factor]) -> list[Factor]:
    """With these as one, in the place of the first."""
    whole = tuple(part for factor in factors if factor in together for part in factor)
    return list(dict.fromkeys(whole if factor in together else factor for factor in factors))


def _without_offsets(factors: list[Factor], size: _Sizes) -> list[Factor]:
    """Differences also go together if they say one thing in another way, or are an outcome's change of units."""

    def spread(*sizes: int | None) -> float:
        known = list(filter(None, sizes))
        return max(known) / min(known)

    for identity in dict.fromkeys(part.outcome for factor in factors for part in factor if part.outcome):
        own = [factor for factor in factors if any(part.outcome == identity for part in factor)]
        in_units = [factor for factor in own if any(part.keys[0] in _IN_UNITS for part in factor)]
        if len(in_units) > 1 and (together := size(*in_units)):
            apart = spread(size(), together, *map(size, in_units))
            if apart > _OFFSETTING * spread(size(), together):
                factors = _merged(factors, in_units)
    if any(Part(("rule",)) in factor for factor in factors):
        factors = _merged(factors, [one for one in factors if any(part.keys[0] in _WHO_RESPONDS for part in one)])
    return factors


def _factors(parts: list[Part], start: Study, end: Study, size: _Sizes) -> list[Factor]:
    """Differences go together if one is possible only with another, as an ordinal's levels and probabilities are."""
    factors: list[Factor] = [(part,) for part in parts]
    for identity, outcome in [*outcomes_of(start).items(), *outcomes_of(end).items()]:
        if outcome.treatment is not None:  # moving one arm alone would change the effect, which may be the same
            factors = _merged(factors, [(Part(("control",), identity),), (Part(EFFECT, identity),)])

    def stands_alone(*some: Factor) -> bool:
        return bool(size(*some) and size(*(factor for factor in factors if factor not in some)))

    while bound := [factor for factor in factors if not stands_alone(factor)]:
        first, others = bound[0], sorted(set(factors) - {bound[0]}, key=lambda f: (f not in bound, factors.index(f)))
        companion = next(([other] for other in others if stands_alone(first, other)), bound[1:] or others)
        factors = _merged(factors, [first, *companion])
    return _without_offsets(factors, size)


def _added(order: tuple[Factor, ...], size: _Sizes) -> dict[Factor, float] | None:
    """What each factor adds when they are made in this order, if every design on the way has a size."""
    steps = [size(*order[:count]) for count in range(len(order) + 1)]
    return None if None in steps else dict(zip(order, np.diff(np.array(steps, float)), strict=True))


def explain(start: Design, end: Design) -> Explanation | None:
    """None if either is a stored result that cannot be worked out again."""
    if not (start.plan and end.plan and start.today and end.today):
        return None
    found = find([start, end])
    parts = list(dict.fromkeys(one.part for one in found))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lp.StudyWarning)
        size = _Sizes(start.plan, end.plan, parts)
        factors = _factors(parts, start.study, end.study, size)
        is_few = len(factors) <= _MOST_IN_EVERY_ORDER
        orders = list(permutations(factors)) if is_few else [tuple(factors), tuple(reversed(factors))]
        paths = [path for order in orders if (path := _added(order, size))]
        if factors and not paths:
            factors = _merged(factors, factors)
            paths = [_added(tuple(factors), size) or {}]
    changes = [
        ([one.name for one in found if one.part in factor], float(np.mean([path[factor] for path in paths])))
        for factor in factors
    ]
    today = end.today.n_enrol - start.today.n_enrol
    return Explanation(
        changes=sorted(changes, key=lambda change: -abs(change[1])),
        by_simulation=today - round(sum(added for _, added in changes)),
        by_release=end.answer.n_enrol - start.answer.n_enrol - today,
        every_order=is_few,
    )
