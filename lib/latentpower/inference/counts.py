"""A finished trial's patients, counted by arm with no model."""

from dataclasses import replace

import numpy as np

from ..core.methods import Method
from ..core.model.normal import Array
from ..core.model.response import Responder, outcomes_of
from ..core.statistics.base import Scale
from ..core.statistics.incomplete import is_open
from ..core.statistics.proportions import response_of
from ..core.tests.protocol import Protocol, Test
from ..data.trial_data import TrialData


def by_arm(sample: TrialData, who: Array) -> list[int]:
    """How many of these patients are in each arm, the controls first."""
    return np.bincount(sample.arm, who).astype(int).tolist()


def counted(sample: TrialData, responder: Responder) -> tuple[list[int], list[int]]:
    """In each arm, how many are known to respond, and how many have a known response."""
    responder = responder.at(sample.covariates)
    return by_arm(sample, responder.observed(sample.y)), by_arm(sample, ~is_open(responder, sample.y))


def counts_of_test(
    sample: TrialData, protocol: Protocol, method: Method, test: Test, dose: int
) -> dict[str, int | None]:
    """The responders, and the patients among whom they were counted, under a result's keys; None for other tests."""
    keys = ("responders_control", "responders_treatment", "counted_control", "counted_treatment")
    if test.statistic.scale is not Scale.RATE:
        return dict.fromkeys(keys)
    responders, patients = counted(sample, response_of(test))
    if protocol.non_response:
        patients = np.bincount(sample.arm).tolist()
        if method.modelled:
            responded = response_of(test).at(sample.covariates).observed(sample.y)
            responders = by_arm(sample, responded & ~protocol.dropouts(sample.trial.y, test)[0])
    return dict(zip(keys, (responders[0], responders[dose], patients[0], patients[dose]), strict=True))


def unknown_responses(sample: TrialData, protocol: Protocol) -> int:
    """How many patients have a tested response that is neither known nor taken as a failure."""
    tests = [test for test in protocol.tests if test.statistic.scale is Scale.RATE and not protocol.non_response]
    return int(np.any([is_open(response_of(test).at(sample.covariates), sample.y) for test in tests], axis=0).sum())


def partly_recorded(sample: TrialData, protocol: Protocol, *, responding: bool = False) -> int:
    """How many patients have only some of a tested response's criteria or, if `responding`, respond on those."""
    found = np.zeros(len(sample.arm), bool)
    for responder in (one for one in protocol.estimands if isinstance(one, Responder)):
        lacking = np.isnan(sample.y[outcomes_of(responder)])
        counts = responder.at(sample.covariates).observed(sample.y) if responding else ~lacking.all(axis=0)
        found |= lacking.any(axis=0) & counts
    return int(found.sum())


def in_shared_strata(sample: TrialData, protocol: Protocol) -> Array:
    """(doses, patients): who is in a stratum in which both that dose and the controls have someone to analyse."""
    strata = np.zeros(len(sample.arm), int) if sample.strata is None else sample.strata
    analysed = ~np.isnan(sample.y).all(axis=0) | protocol.non_response
    has_arm = np.array([np.isin(strata, strata[analysed & (sample.arm == arm)]) for arm in np.unique(sample.arm)])
    return has_arm[0] & has_arm[1:]


def with_missing_as_failures(protocol: Protocol) -> Protocol:
    """As `dropout_counts_as: non-response` would have it. Tests of means and ranks stay as they are."""
    tests = tuple(
        replace(test, estimand=response_of(test)) if test.statistic.scale is Scale.RATE else test
        for test in protocol.tests
    )
    return replace(protocol, tests=tests, non_response=True)
