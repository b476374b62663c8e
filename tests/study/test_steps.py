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
