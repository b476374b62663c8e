"""A score that moves in steps is cut midway between the values that it can take. All the data are simulated."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import latentpower as lp
from latentpower.study.attainable import Attainable

ARMS = {"arm": "arm", "treated": 1}


def trial(score):
    return pd.DataFrame({"arm": np.arange(len(score)) % 2, "Score": score})


def keys(responder, better="higher", **more):
    outcome = {"name": "Score", "type": "continuous", "responder": responder, "better": better}
    return {"endpoint": "composite", "margin": 0.08, "outcomes": [outcome | more]}


def modelled(score, responder, better="higher", **more):
    return lp.analyse(keys(responder, better, **more) | {"data": ARMS}, data=trial(score)).tests["risk_difference"]


@pytest.mark.parametrize("seed", range(12))
def test_random_steps_are_found_and_cut_midway(seed):
    rng = np.random.default_rng(seed)
    step = rng.choice([0.1, 0.125, 1 / 3, 0.5, 1, 2, 5, 10])
    origin = rng.choice([0, 1, 0.5, -7.25])
    values = origin + step * rng.normal(20, rng.uniform(1, 30), rng.integers(40, 400)).round()
    shown = Attainable.shown_by(values)
    assert shown.step == pytest.approx(step)
    on = origin + 21 * step
    for threshold in (on, on - 0.5 * step, on - 0.99 * step):
        assert shown.cut(threshold, 1) == pytest.approx(on - step / 2, abs=1e-4)
    for threshold in (on, on + 0.5 * step, on + 0.99 * step):
        assert shown.cut(threshold, -1) == pytest.approx(on + step / 2, abs=1e-4)


def test_a_score_without_steps_keeps_its_threshold():
    values = np.random.default_rng(0).normal(size=300)
    for recorded in (values, values.round(6), np.r_[values, 1e6]):
        assert Attainable.shown_by(recorded).cut(0.3, 1) == 0.3


@pytest.mark.parametrize(("better", "same"), [("higher", (5, 4.5, 4.01)), ("lower", (4, 4.5, 4.99))])
def test_thresholds_that_name_the_same_patients_give_one_answer(better, same):
    score = np.random.default_rng(1).normal(5, 1.5, 400).round()
    first, *others = (modelled(score, threshold, better) for threshold in same)
    assert all(other == first for other in others)
    sd = np.sqrt((score[::2].var() + score[1::2].var()) / 2)
    above = norm.sf(4.5, score[::2].mean(), sd)
    assert first["response_control"] == pytest.approx(above if better == "higher" else 1 - above, abs=1e-6)


def test_uneven_steps_are_cut_between_neighbours():
    score = (np.random.default_rng(2).normal(1.2, 0.4, 400) * 8).round() / 8
    score = np.floor(score * 100 + 0.5) / 100  # eighths, kept to two decimals
    assert Attainable.shown_by(score).cut(1.13, 1) == pytest.approx(1.065)
    assert modelled(score, 1.13) == modelled(score, 1.05)


def test_a_prorated_score_hides_no_step_and_is_counted_by_the_stated_threshold():
    score = np.random.default_rng(3).normal(5, 1.5, 200).round()
    score[[0, 2]] = 4.83
    result = lp.analyse(keys(5) | {"data": ARMS}, data=trial(score))
    assert "steps of 1" in result.outcomes["Score"]["text"]
    assert result.methods["standard"]["tests"]["risk_difference"]["response_control"] == (score[::2] >= 5).mean()


def test_the_level_holds_on_whole_numbers():
    rng = np.random.default_rng(4)
    control = norm.sf(4.5, 6, 1)
    means = np.tile([6, 4.5 + norm.ppf(control - 0.08)], 150)
    wins = [modelled(rng.normal(means, 1).round(), 5)["significant"] for _ in range(60)]
    assert sum(wins) <= 5


def test_a_design_states_its_step():
    stated = {"control": 4, "effect": 1, "sd": 2}
    stepped = lp.sample_size(keys(5, **stated, step=1))
    assert stepped.response_control == pytest.approx(norm.sf(4.5, 4, 2))
    assert stepped.n_treatment == lp.sample_size(keys(4.5, **stated)).n_treatment
    assert "steps of 1" in str(stepped)


def test_a_pilot_shows_its_step(tmp_path):
    trial(np.random.default_rng(5).normal(np.tile([4, 5], 100), 2).round()).to_csv(tmp_path / "pilot.csv")
    pilot = ARMS | {"file": tmp_path / "pilot.csv"}
    sizes = {lp.sample_size(keys(t) | {"pilot": pilot}).response_control for t in (5, 4.2)}
    assert len(sizes) == 1


def test_a_step_that_cannot_be_is_refused_or_queried():
    with pytest.raises(lp.StudyError, match="step is for continuous"):
        lp.load_study({"endpoint": "co-primary", "outcomes": [{"name": "A", "type": "binary", "step": 1}]})
    score = np.random.default_rng(6).normal(5, 1.5, 200).round()
    result = lp.analyse(keys(5, step=5) | {"data": ARMS}, data=trial(score))
    assert any("step" in warning and "do not keep" in warning for warning in result.warnings)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("between", ["half points", "prorated"])
def test_a_minority_between_the_steps_does_not_hide_them(seed, between):
    rng = np.random.default_rng(seed)
    latent = rng.normal(5, 2, 150)
    finer = (2 * latent).round() / 2 if between == "half points" else latent
    assert Attainable.shown_by(np.where(rng.random(150) < 0.15, finer, latent.round())).step == pytest.approx(1)
    assert Attainable.shown_by((2 * latent).round() / 2).step == 0.5
    assert Attainable.shown_by((latent - 4).clip(0, 1)).step == 0


@pytest.mark.parametrize("method", ["latent", "latent-by-arm", "latent-rank", "standard"])
def test_every_method_counts_by_the_stated_threshold(method):
    score = np.random.default_rng(7).normal(5, 1.5, 200).round()
    score[[1, 3, 5]] = 4.6, 4.7, 4.8
    test = lp.analyse(keys(5) | {"data": ARMS, "method": method}, data=trial(score)).tests["risk_difference"]
    assert (test["responders_control"], test["responders_treatment"]) == tuple((score.reshape(-1, 2) >= 5).sum(axis=0))


@pytest.mark.parametrize("better", ["higher", "lower"])
@pytest.mark.parametrize("stored", [lambda x: float(f"{x:.15g}"), lambda x: float(np.float32(x))])
def test_a_stored_fraction_meets_the_threshold_that_it_is_on(better, stored):
    sums = np.random.default_rng(8).normal(5, 2, 200).round()
    for threshold in (4, 5, 7):
        study = keys(f"{threshold}/3", better) | {"data": ARMS, "method": "standard"}
        test = lp.analyse(study, data=trial([stored(one / 3) for one in sums])).tests["risk_difference"]
        met = sums >= threshold if better == "higher" else sums <= threshold
        assert test["responders_control"] == met[::2].sum()


def test_a_change_in_units_is_cut_midway_though_the_outcome_is_a_per_cent():
    rng = np.random.default_rng(9)
    before = rng.integers(6, 11, 300)
    data = trial(before + rng.normal(-1.5, 1.5, 300).round()).assign(before=before)
    outcome = {"name": "Score", "type": "continuous", "better": "lower", "baseline": "before", "change": "percent"}
    study = {"endpoint": "composite", "outcomes": [outcome], "data": ARMS}
    found = [lp.analyse(study, data=data, rule={"Score": {"change": t}}).tests for t in (-2, -1.5, -1.01)]
    assert found[0] == found[1] == found[2]
    assert found[0]["risk_difference"]["response_control"] == pytest.approx(0.5, abs=0.08)


@pytest.mark.parametrize("named", [False, True])
def test_a_size_by_rank_is_one_for_thresholds_that_name_the_same_patients(named):
    pilot = trial(np.random.default_rng(10).normal(np.tile([4, 5], 150), 2.5).round())
    outcome = {"name": "Score", "type": "continuous", "effect": 1}
    study = {"method": "latent-rank", "approximation": "large-sample", "outcomes": [outcome], "pilot": ARMS}
    rates = []
    for threshold in (5, 4.5, 4.01):
        rule = {"Score": threshold}
        endpoint = {"endpoint": "co-primary", "responses": {"R": rule}, "primary": ["R"]}
        trial_design = lp.design(study | (endpoint if named else {"endpoint": "composite", "rule": rule}), pilot=pilot)
        design = trial_design._plan.design
        rates.append(design.rates(design.protocol.estimands[0]))
    assert np.ptp(rates, axis=0) == pytest.approx(0, abs=1e-6)
    controls = pilot.Score[::2]
    assert rates[0] == pytest.approx([(controls >= 5).mean(), (controls + 1 >= 5).mean()], abs=0.05)


def test_a_pilot_score_with_two_values_is_no_continuous_outcome():
    pilot = trial((np.random.default_rng(11).random(200) < np.tile([0.5, 0.7], 100)) * 1)
    found = lp.sample_size(keys(1) | {"pilot": ARMS, "method": "standard"}, pilot=pilot)
    assert "Score is not normal: it takes only 2 values. Use type: binary." in found.warnings
    assert not lp.sample_size(keys(1, type="binary") | {"pilot": ARMS, "method": "standard"}, pilot=pilot).warnings


def test_a_per_cent_change_of_stored_fractions_meets_its_threshold():
    rng = np.random.default_rng(12)
    before = 2 * rng.integers(15, 35, 400)
    after = rng.binomial(before, 0.5)
    data = trial((after / 7).round(6)).assign(before=(before / 7).round(6))
    study = keys(-50, "lower", baseline="before", change="percent") | {"data": ARMS, "method": "standard"}
    test = lp.analyse(study, data=data).tests["risk_difference"]
    assert test["responders_control"] == (2 * after <= before)[::2].sum()
