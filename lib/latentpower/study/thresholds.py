"""From a study's criteria, in its own units and labels, to the core's thresholds."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from ..core.model.normal import FAR, Array
from ..core.model.response import ByBaseline, Responder
from ..core.model.rules import Event, Rule
from .assumptions import Assumed, Assumptions
from .attainable import Attainable
from .checks import responding
from .rules import Criterion, composite_rule, needs_baseline
from .schema import Outcome, Study, label_key
from .transforms import PER_CENT

_ROUNDING = 1e-9  # in SDs: a change that equals its threshold meets it
_ANY_CHANGE = 1e-3  # in SDs
_BASELINE_SCORES = np.linspace(-6, 6, 1201)


def _by_baseline(criterion: Criterion, outcome: Outcome, one: Assumed) -> ByBaseline:
    assert one.baseline is not None
    before = np.array(one.baseline.values)
    change = np.full(len(before), criterion.value, float)
    if criterion.kind == "percent":  # from 0, any improvement is enough, but there must be one
        least = outcome.sign * _ANY_CHANGE * one.sd * (outcome.sign * change > 0)
        change = np.where(before, change * abs(before) / PER_CENT, least)
    if one.levels:
        found = (outcome.sign * one.codes(outcome)[:, None] < outcome.sign * (before + change)).sum(axis=0)
        return replace(one.baseline, values=tuple(found.tolist()))
    recorded = change if outcome.change else before + change
    if outcome.change != "percent":
        recorded = one.attainable.cut(recorded, outcome.sign)
    else:
        recorded = PER_CENT * Attainable(one.attainable.difference_step).cut(change, outcome.sign) / before
        recorded -= outcome.sign * one.attainable.slack
    scaled = (one.transform(recorded) - one.mean) / one.sd
    found = outcome.sign * np.nan_to_num(scaled, nan=-FAR, neginf=-FAR) - _ROUNDING
    return replace(one.baseline, values=tuple(found.tolist())).straightened()


def _threshold(study: Study, assumed: list[Assumed], criterion: Criterion) -> float | ByBaseline:
    """As the core counts: in SDs from the control mean, or as a code."""
    outcome, one = study.outcomes[criterion.outcome], assumed[criterion.outcome]
    if needs_baseline(study, criterion):
        return _by_baseline(criterion, outcome, one)
    if one.levels:
        return float((~responding(outcome, one.levels, criterion)[one.codes(outcome)]).sum())
    return outcome.sign * (one.cutoff(outcome, float(label_key(criterion.value))) - one.mean) / one.sd


def responder_by(study: Study, assumed: list[Assumed], part: Rule | Criterion) -> Responder:
    """Who meets a rule or a part of one, on the scales of the `assumed` outcomes."""
    numbers: dict[tuple[int, float | ByBaseline], int] = {}

    def event(criterion: Criterion) -> Event:
        return Event(numbers.setdefault((criterion.outcome, _threshold(study, assumed, criterion)), len(numbers)))

    rule = (part if isinstance(part, Rule) else Rule.all_of([part])).substituted(event)
    return Responder(tuple(k for k, _ in numbers), tuple(threshold for _, threshold in numbers), rule)


def responder_of(study: Study, assumed: list[Assumed]) -> Responder | None:
    """Who responds, by the `rule` or else by the outcomes that have a `responder`; None if none has."""
    rule = composite_rule(study)
    return responder_by(study, assumed, rule) if rule else None


def _ordinal_scores(outcome: Outcome) -> tuple[Array, Array]:
    """An ordinal's shares at baseline, worst level first, and those levels as a standardised covariate."""
    shares = np.array(outcome.at_baseline)[:: outcome.sign]
    shares /= shares.sum()
    centred = np.arange(len(shares)) - shares @ np.arange(len(shares))
    return shares, centred / (shares @ centred**2) ** 0.5


def tied_to_baseline(study: Study) -> list[int]:
    """The outcomes whose baselines are assumed. They are the design's covariates, in this order."""
    return [k for k, outcome in enumerate(study.outcomes) if outcome.baseline_correlation is not None]


def baselines_recorded(study: Study, latent: Array) -> Array:
    """The covariates that record these latent baselines."""
    covariates = latent.copy()
    for j, k in enumerate(tied_to_baseline(study)):
        if study.outcomes[k].type == "ordinal":
            shares, scores = _ordinal_scores(study.outcomes[k])
            covariates[j] = scores[np.searchsorted(ndtri(shares.cumsum()[:-1].clip(0, 1)), latent[j])]
    return covariates


def with_stated_baselines(study: Study, assumptions: Assumptions) -> Assumptions:
    """With the value that `at_baseline` gives each of those covariates."""
    outcomes = list(assumptions.outcomes)
    tied = tied_to_baseline(study)
    for unit, k in zip(np.eye(len(tied)), tied, strict=True):
        outcome = study.outcomes[k]
        if isinstance(stated := outcome.at_baseline, list):
            scores = _ordinal_scores(outcome)[1]
            values: Array = np.arange(len(scores))[:: outcome.sign]
        elif stated:
            scores = _BASELINE_SCORES
            values = stated.mean + outcome.sign * stated.sd * scores
            values = outcome.step * np.round(values / outcome.step) if outcome.step else values
        else:
            continue
        outcomes[k] = replace(outcomes[k], baseline=ByBaseline.of(unit, np.outer(unit, scores), values))
    return replace(assumptions, outcomes=outcomes)
