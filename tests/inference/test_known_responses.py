"""A response can be known though a value is missing. All the data are simulated."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.proportion import proportions_ztest

import latentpower as lp
from latentpower.core.model.response import Responder
from latentpower.core.model.rules import Rule
from latentpower.core.statistics.incomplete import responses
from latentpower.core.statistics.proportions import Arms

ARMS = {"arm": "arm", "treated": 1}
NAN = np.nan


def study(names, **more):
    outcomes = [{"name": name, "type": "binary", "levels": [0, 1], "responder": 1} for name in names]
    return {"endpoint": "composite", "method": "standard", "outcomes": outcomes} | more


def frame(names, *arms):
    rows = [(arm, *row) for arm, counts in enumerate(arms) for row, count in counts.items() for _ in range(count)]
    return pd.DataFrame(rows, columns=["arm", *names])


def test_patients_who_have_already_failed_are_counted():
    data = frame("AB", {(0, NAN): 10, (1, 1): 40, (1, 0): 50}, {(0, NAN): 40, (1, 1): 40, (1, 0): 20})
    result = lp.analyse(study("AB", data=ARMS), data=data)
    test = result.tests["risk_difference"]
    assert (test["response_control"], test["response_treatment"], test["p_value"]) == (0.4, 0.4, 0.5)
    assert not result.success
    assert not any("missing at random" in warning for warning in result.warnings)


@pytest.mark.parametrize("dropouts", ["missing", "non-response"])
def test_patients_who_have_already_responded_are_counted(dropouts):
    control = {(1, 1, NAN): 9, (1, 0, 1): 11, (0, 0, NAN): 5, (0, 1, 0): 25}
    treated = {(1, NAN, 1): 20, (1, 1, 1): 12, (0, 0, 1): 18}
    keys = study("ABC", data=ARMS, at_least=2, dropout_counts_as=dropouts)
    test = lp.analyse(keys, data=frame("ABC", control, treated)).tests["risk_difference"]
    assert test["p_value"] == pytest.approx(proportions_ztest([32, 20], [50, 50], alternative="larger")[1])


def test_open_patients_get_the_closed_form_of_a_monotone_pattern():
    control = {(0, NAN): 20, (1, 1): 30, (1, 0): 30, (1, NAN): 20}
    treated = {(0, 1): 10, (1, 1): 45, (1, 0): 15, (1, NAN): 30, (NAN, NAN): 7}
    result = lp.analyse(study("AB", data=ARMS), data=frame("AB", control, treated))
    test = result.tests["risk_difference"]
    rates = np.array([0.8 * 0.5, 0.9 * 0.75])
    assert [test["response_control"], test["response_treatment"]] == pytest.approx(rates, abs=1e-5)
    variances = np.array([0.25 * 0.16 / 100 + 0.64 * 0.25 / 60, 0.5625 * 0.09 / 100 + 0.81 * 0.1875 / 60])
    assert (test["high"] - test["low"]) / 2 == pytest.approx(1.96 * variances.sum() ** 0.5, rel=0.03)
    assert any("57 patients" in warning and "open" in warning for warning in result.warnings)


def test_an_arm_whose_responses_are_all_open_has_no_test():
    data = frame("AB", {(1, 1): 9, (0, 0): 9}, {(1, NAN): 9, (NAN, 1): 9})
    with pytest.raises(lp.StudyError, match="too few patients whose response is known"):
        lp.analyse(study("AB", data=ARMS), data=data)


def test_what_the_data_cannot_tell_widens_the_interval():
    y = np.array([[1] * 60 + [-1] * 40, [NAN] * 60 + [1] * 40])[None]
    both = Responder((0, 1), (0, 0), Rule.at_least(2, 2))
    assert responses(both, np.tile(y, 2), np.repeat([0, 1], 100)).sizes.max() < 10


def test_the_level_holds_when_one_arm_lacks_more_at_random():
    rng = np.random.default_rng(7)
    y = (rng.normal(size=(500, 1, 160)) + rng.normal(size=(500, 2, 160))) / 2**0.5
    arm = np.repeat([0, 1], 80)
    y[:, 1][rng.random((500, 160)) < np.array([0.1, 0.5])[arm] * np.where(y[:, 0] < 0, 1.5, 0.5)] = NAN
    found = responses(Responder((0, 1), (0, 0), Rule.at_least(2, 2)), y, arm)
    arms = Arms(found.values[:, :80].mean(axis=1), found.values[:, 80:].mean(axis=1), *found.sizes)
    z = (arms.treated - arms.control) / np.sqrt(arms.variance(0))
    assert arms.treated.mean() == pytest.approx(1 / 3, abs=0.008)  # the orthant at a correlation of one half
    assert abs(z.mean()) < 0.12 and z.std() == pytest.approx(1, abs=0.08)


def test_a_pilots_standard_analysis_counts_known_failures():
    data = frame(
        "AB", {(0, NAN): 5, (0, 1): 3, (0, 0): 2, (1, 1): 40, (1, 0): 50}, {(0, NAN): 40, (1, 1): 40, (1, 0): 20}
    )
    standard = lp.fit(study("AB", pilot=ARMS), data).standard
    assert standard["patients"] == 200
    assert standard["risk_difference"]["estimate"] == pytest.approx(0, abs=1e-6)


def test_a_trial_that_cures_everyone_is_pointed_to_the_test_that_can_judge_it():
    outcome = {"name": "A", "type": "binary", "levels": [0, 1], "margin": 0.1}
    keys = {"endpoint": "co-primary", "outcomes": [outcome], "data": ARMS}
    data = frame("A", {(1,): 50}, {(1,): 50})
    with pytest.raises(lp.StudyError, match="method: standard"):
        lp.analyse(keys, data=data)
    test = lp.analyse(keys | {"method": "standard"}, data=data).tests["A"]
    assert (test["low"], test["p_value"]) == pytest.approx((-0.0713, 0.0092), abs=1e-4)


@pytest.mark.parametrize("method", ["latent-by-arm", "latent-rank"])
def test_the_model_is_checked_against_the_known_responses(method):
    rng = np.random.default_rng(0)
    arm = np.repeat([0, 1], 300)
    rescued = rng.random(600) < np.where(arm, 0.4, 0.1)
    pain = np.where(rescued, NAN, rng.normal(np.where(arm, 43.5, 52.1), 15))  # 40% respond in each arm
    outcomes = [
        {"name": "Pain", "type": "continuous", "better": "lower", "responder": 50},
        {"name": "Rescue", "type": "binary", "better": "lower", "responder": 0},
    ]
    keys = {"endpoint": "composite", "method": method, "outcomes": outcomes, "data": ARMS}
    result = lp.analyse(keys, data=pd.DataFrame({"arm": arm, "Pain": pain, "Rescue": rescued * 1}))
    assert not any("disagree" in warning for warning in result.warnings)


@pytest.mark.parametrize("method", ["latent", "standard"])
def test_a_secondary_outcome_that_is_missing_has_failed_and_the_primary_stands(method):
    control = {(0, 0): 45, (0, 1): 25, (1, 0): 11, (1, 1): 19}
    treated = {(0, 0): 12, (0, 1): 14, (1, 0): 11, (1, 1): 30, (0, NAN): 14, (1, NAN): 19}
    outcomes = [{"name": name, "type": "binary"} for name in "AB"]
    keys = {"endpoint": "co-primary", "method": method, "outcomes": outcomes, "secondary": ["B"], "data": ARMS}
    data = frame("AB", control, treated)
    stated = lp.analyse(keys, data=data, dropout_counts_as="non-response").tests
    for tests in (stated, lp.analyse(keys, data=data).missing_as_failure["tests"]):
        assert [tests[name]["estimate"] for name in "AB"] == pytest.approx([0.3, 0], abs=0.005)
        assert [tests[name]["responders_treatment"] for name in "AB"] == [60, 44]


def test_lacking_one_primary_outcome_fails_no_other():
    control = {(0, 0): 30, (0, 1): 10, (1, 0): 10, (1, 1): 20, (1, NAN): 30}
    treated = {(0, 0): 30, (0, 1): 10, (1, 0): 40, (1, 1): 20}
    outcomes = [{"name": name, "type": "binary"} for name in "AB"]
    keys = {"endpoint": "multiple-primary", "outcomes": outcomes, "dropout_counts_as": "non-response", "data": ARMS}
    tests = lp.analyse(keys, data=frame("AB", control, treated)).tests
    assert [tests[name]["estimate"] for name in "AB"] == pytest.approx([0, 0], abs=0.01)


def test_missing_values_as_failures_fail_no_known_responder():
    control = {(0, 0): 50, (0, 1): 15, (1, 0): 15, (1, 1): 19, (0, NAN): 1}
    treated = {(0, 0): 25, (0, 1): 15, (1, 0): 15, (1, 1): 15, (1, NAN): 30}
    keys = study("AB", data=ARMS, at_least=1, method="latent")
    other = lp.analyse(keys, data=frame("AB", control, treated)).missing_as_failure
    assert (other["patients"], other["tests"]["risk_difference"]["estimate"]) == (1, pytest.approx(0.75 - 0.49))
