"""An outcome that only a secondary test uses keeps to itself. All the data are simulated."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.power import TTestIndPower

import latentpower as lp
from latentpower.planning.what_if import what_if

CRITERIA = [{"name": name, "type": "continuous", "responder": 0, "sd": 1} for name in "AB"]


def composite(**secondary):
    outcomes = [*CRITERIA, {"name": "Q", "type": "continuous", "sd": 10} | secondary]
    keys = {"endpoint": "composite", "method": "standard", "correlation": 0, "risk_difference": 0.2}
    return keys | {"outcomes": outcomes, "secondary": ["Q"]}


@pytest.mark.parametrize("effect", [1, 6])
def test_a_risk_difference_leaves_its_effect_as_stated(effect):
    size = lp.sample_size(composite(effect=effect))
    alone = TTestIndPower().power(effect / 10, size.n_treatment, 0.025, alternative="larger")
    assert size.outcomes["Q"]["arms"]["treated"] == pytest.approx(effect)
    assert size.power_by_test["Q"] == pytest.approx(size.power * alone, abs=0.005)


def test_a_risk_difference_does_not_stand_for_its_effect():
    with pytest.raises(lp.StudyError, match="'Q': effect is missing"):
        lp.sample_size(composite())


def test_its_baseline_moves_neither_the_size_nor_the_composites_test():
    plain = lp.sample_size(composite(effect=3), correlation=0.5).n_treatment
    assert lp.sample_size(composite(effect=3, baseline_correlation=0.8), correlation=0.5).n_treatment == plain
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(200, 4)) + rng.normal(size=(200, 1)), columns=["A", "B", "Q", "before"])
    data["arm"] = np.arange(200) % 2
    for named in ("pooled", "fisher"):
        keys = {"data": data, "data.arm": "arm", "data.treated": 1, "proportions_test": named}
        with_it, without = (lp.analyse(composite(**own), **keys).tests for own in ({"baseline": "before"}, {}))
        assert with_it["risk_difference"] == without["risk_difference"]
        assert with_it["Q"]["adjusted_for"] == "before"


def test_a_type_i_error_counts_any_false_win_whatever_success_needs():
    found = lp.simulate(composite(effect=5), 100, null=True, jobs=1, replicates=4000, success="Q")
    assert found.rejection_rate == pytest.approx(0.025, abs=0.008)


def test_its_effect_is_varied_beside_the_risk_difference():
    trial = lp.design(composite(effect=2) | {"success": {"all": ["risk_difference", "Q"]}})
    smaller = lp.sample_size(trial.study, **{"Q.effect": 1.6}).n_enrol
    assert smaller in trial.sensitivity().n_enrol.tolist()
    changes = [changes for changes, _ in what_if(trial._plan, trial._sensitivity).designs]
    assert {"risk_difference": 0.16, "Q.effect": 1.6} in changes


def trial_with(q):
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.normal(size=(600, 3)), columns=["A", "B", "before"]).assign(arm=np.arange(600) % 2)
    return {"data": data.assign(Q=q(rng.normal(size=600), data.arm)), "data.arm": "arm", "data.treated": 1}


def test_lacking_its_baseline_takes_nobody_out_of_the_primary_test():
    keys = trial_with(lambda z, arm: z)
    plain = lp.analyse(composite(), **keys).tests["risk_difference"]
    keys["data"].loc[:99, "before"] = np.nan
    result = lp.analyse(composite(baseline="before"), **keys)
    assert result.tests["risk_difference"] == plain
    assert result.outcomes["Q"]["missing"] == 100
    assert "Q counts as missing in 100 patients with no before." in result.warnings


def test_a_threshold_that_also_makes_it_a_criterion_is_queried():
    keys = composite(effect=2, responder=0, tested_on="response") | {"risk_difference": 0.1}
    assert "also makes it a criterion" in " ".join(lp.sample_size(keys).warnings)
    assert not lp.sample_size(keys, rule={"all": ["A", "B"]}).warnings


@pytest.mark.parametrize("method", ["latent", "latent-rank"])
def test_its_modelled_response_is_checked_against_the_count(method):
    keys = trial_with(lambda z, arm: z * np.where(arm, np.where(z > 0, 3, 0.3), 1))  # nobody changes side
    result = lp.analyse(composite(), **keys, method=method, responses={"R": {"Q": 0}}, secondary=["R"])
    (warning,) = (one for one in result.warnings if one.startswith("R: The modelled difference"))
    assert "cannot be trusted; that of the standard analysis" in warning


def test_a_gap_in_its_baseline_is_filled_whatever_the_order_of_the_rows():
    keys = trial_with(lambda z, arm: z)
    keys["data"].loc[:59, "before"] = np.nan
    study = composite(baseline="before") | {"method": "latent-by-arm", "responses": {"R": {"Q": 0}}, "secondary": ["R"]}
    orders = keys["data"], keys["data"].sort_values("A")
    first, second = (lp.analyse(study, **keys | {"data": data}).tests["risk_difference"] for data in orders)
    assert first["p_value"] == pytest.approx(second["p_value"])
