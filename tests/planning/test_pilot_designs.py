"""What a design takes from its pilot, when the study also states values. All the data are simulated."""

import numpy as np
import pandas as pd
import pytest

import latentpower as lp
from latentpower.planning.plan import Plan

ARMS = {"arm": "arm", "treated": 1}


def one_score(method, **keys):
    return {"endpoint": "composite", "method": method, "outcomes": [{"name": "Y", "type": "continuous"} | keys]}


@pytest.mark.parametrize(("score", "effect"), [(lambda z: 50 + 10 * z, 3), (np.exp, np.expm1(0.3))])
def test_by_rank_an_effect_in_units_is_steady_from_pilot_to_pilot(score, effect):
    keys = one_score("latent-rank", responder=float(score(0.5)), effect=float(effect)) | {"pilot": {}}
    pilots = (pd.DataFrame({"Y": score(np.random.default_rng(seed).normal(size=200))}) for seed in range(25))
    shifts = [Plan.of(lp.load_study(keys, pilot=pilot)).design.effects[0] for pilot in pilots]
    assert np.mean(shifts) == pytest.approx(0.3, abs=0.02)
    assert np.std(shifts) < 0.035


def test_spreads_that_outlast_a_stated_effect_are_named_with_their_remedy():
    arm = np.arange(400) % 2
    pilot = pd.DataFrame({"arm": arm, "Y": np.random.default_rng(0).normal(0, np.where(arm, 0.6, 1))})
    keys = one_score("latent-by-arm", responder=1, effect=0.15) | {"pilot": ARMS}
    with pytest.raises(lp.StudyError, match="arms differ in spread.*sd_treatment"):
        lp.sample_size(keys, pilot=pilot)
    assert "arms differ in spread" in " ".join(lp.sample_size(keys, pilot=pilot, **{"Y.effect": 0.8}).warnings)
    assert not lp.sample_size(keys, pilot=pilot, **{"Y.sd": 1, "Y.sd_treatment": 1}).warnings


def test_an_outcome_that_follows_anothers_baseline_is_named_with_its_remedy():
    cov = [[1, 0.7, 0.7], [0.7, 1, 0.49], [0.7, 0.49, 1]]
    pilot = pd.DataFrame(np.random.default_rng(1).multivariate_normal([0, 0, 0], cov, 400), columns=["A", "A0", "B"])
    outcomes = [{"name": name, "type": "continuous", "effect": 0.4} for name in "AB"]
    keys = {"endpoint": "co-primary", "outcomes": [outcomes[0] | {"baseline": "A0"}, outcomes[1]], "pilot": {}}
    assert "B is correlated with the covariate A0" in " ".join(lp.sample_size(keys, pilot=pilot).warnings)
    assert not lp.sample_size(keys, pilot=pilot, **{"B.covariates": ["A0"]}).warnings


def test_a_size_lies_in_its_own_interval():
    pilot = pd.DataFrame({"Y": np.random.default_rng(2).normal(size=100)})
    keys = one_score("standard", responder=0) | {"pilot": {}, "control_response": 0.3, "risk_difference": 0.1}
    for allocation in ("1:1", "2:1"):
        size = lp.sample_size(keys, pilot=pilot, allocation=allocation)
        assert size.uncertainty["n_low"] <= size.n_treatment <= size.uncertainty["n_high"]


def test_by_rank_a_stated_control_is_the_median_however_lumpy_the_scores():
    pilot = pd.DataFrame({"Y": 280 - np.random.default_rng(3).lognormal(1.5, 1.3, 300)})
    size = lp.power(one_score("latent-rank", control=259, responder=259, effect=2) | {"pilot": {}}, 500, pilot=pilot)
    assert (size.response_control, size.outcomes["Y"]["arms"]["control"]) == pytest.approx((0.5, 259))
