"""Where patients' data may not be what the study takes them for, whatever model is fitted."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..core.model.response import Responder
from ..core.statistics.incomplete import is_open
from ..core.tests.protocol import Protocol
from ..data.trial_data import TrialData
from ..study.checks import refuse, stated_levels
from ..study.description import criteria_on
from ..study.hierarchy import criteria_of
from ..study.schema import Outcome, Study, brief, label_key
from ..study.thresholds import responder_by

IF_AT_RANDOM = "which is sound only if values are missing at random"


def reading_warnings(sample: TrialData) -> list[str]:
    """About the data themselves, whatever the analysis."""
    found = list(sample.notes)
    criteria = criteria_of(sample.study)
    for reason, count in sample.left_out.items():
        found.append(f"{count} of the {sample.role}'s {sample.read} rows are left out: {reason}.")
    for k, (outcome, scale) in enumerate(zip(sample.study.outcomes, sample.scales_for_counting, strict=True)):
        if outcome.step and not sample.scales[k].attainable.holds(sample.recorded[k]):
            found.append(f"{outcome.name}: the data do not keep to its step of {outcome.step:g}. Check `step`.")
        if empty := [str(level) for level, share in zip(scale.levels, scale.control, strict=True) if not share]:
            found.append(
                f"{outcome.name}: level {', '.join(empty)} is empty in both arms, and is given no probability."
            )
        for criterion in (one for one in criteria if one.outcome == k and one.value is not None):
            responder = responder_by(sample.study, sample.scales_for_counting, criterion).at(sample.covariates)
            met = responder.observed(sample.y)[~np.isnan(sample.y[k])]
            if met.all() or not met.any():
                who = "every one" if met.any() else "none"
                found.append(
                    f"{outcome.name}: all patients are on one side of its criterion ({who} meets it). Check "
                    f"`{criterion.place}` and `better`; for a fall from baseline, use `change`."
                )
    return list(dict.fromkeys(found))


def _is_numbered(outcome: Outcome, study: Study) -> bool:
    """A design with no labels numbers the levels from 0, and its `responder` is one of those numbers."""
    return outcome.type != "continuous" and outcome.control is not None and not outcome.levels and not study.pilot


def level_warnings(sample: TrialData) -> Iterator[str]:
    """Where the data could be coded otherwise than the design was, and nothing proves it."""
    for outcome, scale, recorded in zip(sample.study.outcomes, sample.scales, sample.recorded, strict=True):
        if outcome.type != "ordinal" or not _is_numbered(outcome, sample.study):
            continue
        if len(scale.levels) > (planned := len(stated_levels(outcome))):
            yield f"{outcome.name}: the data have the levels {brief(scale.levels)}, but the design has only {planned}."
        lowest = scale.levels[int(np.nanmin(recorded))]
        if criteria_on(sample.study, outcome) and label_key(lowest) != 0:
            yield (
                f"{outcome.name}: the design numbers its levels from 0, and the data's lowest is {lowest}. If they are "
                "numbered from 1, `responder` names the wrong level. List `levels` to settle it."
            )


def missing_warnings(protocol: Protocol, sample: TrialData) -> Iterator[str]:
    """What the usual tests make of patients who lack a value."""
    lacking = np.zeros(len(sample.arm), bool)
    for test in protocol.tests:
        if not isinstance(test.estimand, Responder):
            lacking |= np.isnan(sample.y[test.estimand])
        elif count := is_open(test.estimand.at(sample.covariates), sample.y).sum():
            prefix = "" if test.composite else f"{test.name}: "
            yield (
                f"{prefix}{count} patients lack an outcome that their response "
                f"turns on, so it is open. The rates are estimated from the criteria that are recorded, "
                f"{IF_AT_RANDOM} given those."
            )
    if lacking.any():
        yield f"{lacking.sum()} patients lack an outcome. Each test leaves out those who lack its own, {IF_AT_RANDOM}."


def require_agreeing_levels(outcome: Outcome, levels: list[Any], study: Study) -> None:
    if _is_numbered(outcome, study):
        planned = [label_key(level) for level in stated_levels(outcome)]
        found = [label_key(level) for level in levels]
        if criteria_on(study, outcome) and not set(found) <= set(planned):
            raise refuse(
                outcome,
                f"the data have the levels {brief(levels)}, but the design numbers them from 0, so `responder` is "
                "ambiguous. List `levels`, lowest first, and give `responder` as one of them.",
            )
