import numpy as np
import pandas as pd
import pytest
from scipy.stats import ttest_ind

import latentpower as lp
from rule_helpers import CHANGES, OUTCOMES, VALUES, holds, patients, random_rule, rejected_by_graph

SOURCE = {"arm": "arm", "treated": 1}


def trial(seed, count=90):
    """Scores in halves, so that many patients lie exactly on a threshold."""
    rng = np.random.default_rng(seed)
    data = pd.concat([patients(rng, count, arm) for arm in (0, 1)], ignore_index=True)
    return data.assign(c=(2 * data.c).round() / 2, c0=(2 * data.c0).round() / 2)


def keys(names="cdob", **more):
    outcomes = [{key: o[key] for key in ("name", "type", "better") if key in o} for o in OUTCOMES if o["name"] in names]
    outcomes = [o | ({"baseline": o["name"] + "0"} if o["name"] in "co" else {}) for o in outcomes]
    return {"endpoint": "composite", "outcomes": outcomes, "method": "standard", "data": SOURCE} | more


def rates(result, name="risk_difference"):
    return [result.tests[name]["response_control"], result.tests[name]["response_treatment"]]


@pytest.mark.parametrize("seed", range(4))
def test_analyse_counts_a_random_rule_as_pandas_does(seed):
    rng, data = np.random.default_rng(seed), trial(seed)
    rule = random_rule(rng, VALUES + 2 * CHANGES)
    expected = pd.Series(holds(rule, data)).groupby(data.arm).mean()
    assert rates(lp.analyse(keys(rule=rule), data)) == pytest.approx(expected.tolist())

    data[list("cdob")] = data[list("cdob")].mask(rng.random((len(data), 4)) < 0.1)
    least = pd.Series(holds(rule, data)).groupby(data.arm).mean()
    failures = lp.analyse(keys(rule=rule, dropout_counts_as="non-response"), data)
    assert rates(failures) == pytest.approx(least.tolist())


def test_patients_whose_response_is_known_despite_a_gap_are_counted():
    data = trial(0)
    rule = {"any": [{"c": {"percent": -30}}, {"d": 11}]}
    expected = pd.Series(holds(rule, data)).groupby(data.arm).mean()
    data.loc[holds(rule["any"][0], data) & (data.index % 3 == 0), "d"] = np.nan
    assert rates(lp.analyse(keys("cd", rule=rule), data)) == pytest.approx(expected.tolist())


@pytest.mark.parametrize("change", [None, "difference", "percent"])
def test_a_change_means_the_same_however_the_outcome_is_recorded(change):
    data = trial(1)
    rule = {"all": [{"c": {"percent": -30}}, {"c": {"change": -2}}]}
    study = lp.load_study(keys("c", rule=rule), **{"c.change": change})
    assert rates(lp.analyse(study, data)) == pytest.approx(
        pd.Series(holds(rule, data)).groupby(data.arm).mean().tolist()
    )


def test_a_baseline_of_zero_cannot_improve_by_a_per_cent():
    data = trial(2).assign(c=lambda d: (d.c - 4).clip(0), c0=lambda d: (d.c0 - 6).clip(0))
    expected = ((data.c - data.c0) / data.c0 <= -0.5).groupby(data.arm).mean()
    assert rates(lp.analyse(keys("c", rule={"c": {"percent": -50}}), data)) == pytest.approx(expected.tolist())


def test_an_ordinals_change_is_in_levels_whatever_their_labels():
    data, levels = trial(3), ["none", "mild", "moderate", "severe"]
    expected = (data.o < data.o0).groupby(data.arm).mean()
    data[["o", "o0"]] = np.take(levels, data[["o", "o0"]])
    study = lp.load_study(keys("o", rule={"o": {"change": -1}}), **{"o.levels": levels})
    assert rates(lp.analyse(study, data)) == pytest.approx(expected.tolist())


@pytest.mark.parametrize("method", ["latent", "latent-by-arm"])
def test_a_pilots_model_finds_the_rates_of_a_rule_on_changes(method):
    data = trial(4, 1500)
    rule = {"all": [{"c": {"percent": -30}}, {"c": {"change": -2}}, {"o": {"change": 0}}]}
    study = keys("co", rule=rule, method=method, data=None, pilot=SOURCE)
    plan = lp.power(study, 200, pilot=data)
    expected = pd.Series(holds(rule, data)).groupby(data.arm).mean().tolist()
    assert [plan.response_control, plan.response_treatment] == pytest.approx(expected, abs=0.025)


def plain(**more):
    outcomes = [{"name": name, "type": "continuous", "better": "lower" if name == "c" else "higher"} for name in "cde"]
    return {"endpoint": "multiple-primary", "outcomes": outcomes, "method": "standard", "data": SOURCE} | more


@pytest.mark.parametrize("method", ["latent", "standard"])
def test_a_sequence_stops_and_one_score_carries_two_tests(method):
    data = trial(5, 200).assign(e=np.tile(np.arange(200), 2))
    study = plain(endpoint="co-primary", responses={"r": {"c": 4}}, primary=["c", "r"], secondary=["e", "d"])
    found = lp.analyse(study, data, method=method)
    assert found.success
    assert found.tests["d"]["p_value"] < 0.025
    assert {name: (t["tested"], t["significant"], t["level"]) for name, t in found.tests.items()} == {
        "c": (True, True, pytest.approx(0.025)),
        "r": (True, True, pytest.approx(0.025)),
        "e": (True, False, pytest.approx(0.025)),
        "d": (False, False, None),
    }


def test_a_graph_says_at_what_level_each_test_was_judged():
    data = trial(5, 200).assign(e=np.tile(np.arange(200), 2))
    graph = {"weights": {"c": 0.8, "e": 0.2}, "edges": {"c": {"d": 0.5, "e": 0.5}}}
    found = lp.analyse(plain(secondary="d", graph=graph), data).tests
    p = [ttest_ind(data[name][200:], data[name][:200]).pvalue / 2 for name in "ced"]
    assert [t["significant"] for t in found.values()] == rejected_by_graph(
        p, [0.8, 0.2, 0], [[0, 0.5, 0.5], [0] * 3, [0] * 3]
    )
    assert [t["level"] for t in found.values()] == pytest.approx([0.02, 0.015, 0.01])
