"""The tests that analysis plans name, against scipy, statsmodels and published figures."""

from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.stats.contingency_tables import StratifiedTable

import latentpower as lp

ARMS = {"arm": "arm", "treated": 1}
CURED = {"name": "Cured", "type": "binary", "levels": [0, 1]}
PLANNED = {"name": "Cured", "type": "binary", "control": 0.2, "treatment": 0.5}


def study(outcome=CURED, **more):
    return {"endpoint": "co-primary", "method": "standard", "outcomes": [outcome]} | more


def random_trial(seed):
    """Simulated."""
    rng = np.random.default_rng(seed)
    n = rng.integers(24, 70)
    site = rng.integers(4, size=n)
    arm = rng.permutation(np.arange(n) % 2 * (rng.random(n) < 0.9))
    cured = rng.random(n) < 0.25 + 0.1 * site + rng.uniform(-0.2, 0.35) * arm
    return pd.DataFrame({"arm": arm, "site": site, "Cured": cured * 1})


def table(data):
    return [[((data.arm == arm) & (data.Cured == cured)).sum() for cured in (1, 0)] for arm in (1, 0)]


def own_test(keys, data):
    return lp.analyse(keys, data=data).tests["Cured"]


@pytest.mark.parametrize("seed", range(8))
def test_fishers_test_is_scipys_and_its_interval_agrees(seed):
    data = random_trial(seed)
    greater, less = (stats.fisher_exact(table(data), alternative=side)[1] for side in ("greater", "less"))
    test = own_test(study(data=ARMS, proportions_test="fisher"), data)
    assert test["p_value"] == pytest.approx(greater)
    assert test["p_two_sided"] == pytest.approx(min(1, 2 * greater, 2 * less))
    assert (test["low"] > 0) == test["significant"]
    if 1e-6 < greater < 0.45:  # at the level of its own p-value, the interval just reaches 0
        at_its_level = own_test(study(data=ARMS, proportions_test="fisher", alpha=greater), data)
        assert at_its_level["low"] == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize("seed", range(8))
def test_the_corrected_test_is_yatess(seed):
    data = random_trial(seed)
    test = own_test(study(data=ARMS, proportions_test="continuity-corrected"), data)
    assert test["p_two_sided"] == pytest.approx(stats.chi2_contingency(table(data), correction=True)[1])


@pytest.mark.parametrize("seed", range(8))
def test_the_stratified_test_is_statsmodels_cmh(seed):
    data = random_trial(seed)
    tables = [table(own) for _, own in data.groupby("site") if own.arm.nunique() == 2]
    lonely = pd.DataFrame({"arm": [1, 1, 0], "site": [8, 8, 9], "Cured": [1, 0, 1]})  # strata with one arm
    test = own_test(study(data=ARMS | {"strata": "site"}), pd.concat([data, lonely], ignore_index=True))
    assert test["p_two_sided"] == pytest.approx(StratifiedTable(tables).test_null_odds(correction=False).pvalue)


def test_the_indomethacin_trial_by_site():
    """Real patients, whose file gives their source."""
    counts = pd.read_csv(Path(__file__).parents[1] / "reference" / "indomethacin-counts.csv", comment="#")
    data = counts.loc[counts.index.repeat(counts.patients)].reset_index(drop=True)
    outcome = {"name": "pancreatitis", "type": "binary", "levels": [0, 1], "better": "lower"}
    keys = study(outcome, sided=2, data={"arm": "indomethacin", "treated": 1, "strata": "site"})
    test = lp.analyse(keys, data=data).tests["pancreatitis"]
    assert stats.chi2.isf(test["p_two_sided"], 1) == pytest.approx(7.5637, abs=1e-4)
    assert test["estimate"] == pytest.approx(0.07497, abs=1e-5)


@pytest.mark.parametrize("seed", range(5))
def test_the_joint_ancova_is_one_regression(seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"arm": rng.choice(["C", "Low", "High"], 45), "base": rng.normal(size=45)})
    data["Y"] = data.base + (data.arm == "High") + rng.normal(size=45)
    data.loc[:2, "Y"] = np.nan
    outcome = {"name": "Y", "type": "continuous", "baseline": "base"}
    keys = study(outcome, doses={"Low": 1, "High": 1}, multiplicity="none", dose_analysis="joint")
    tests = lp.analyse(keys | {"data": {"arm": "arm", "control": "C"}}, data=data).tests
    fit = smf.ols("Y ~ arm + base", data).fit()
    for dose in ("Low", "High"):
        test = tests[f"{dose}: Y"]
        term = f"arm[T.{dose}]"
        expected = [fit.params[term], *fit.conf_int().loc[term], fit.pvalues[term]]
        assert [test[key] for key in ("estimate", "low", "high", "p_two_sided")] == pytest.approx(expected)


def test_a_joint_analysis_has_every_arms_degrees_of_freedom():
    outcome = {"name": "Y", "type": "continuous", "effect": 1.2, "sd": 1}
    keys = study(outcome, doses={"A": 1, "B": 0, "C": 0}, multiplicity="fixed-sequence", dose_analysis="joint")
    expected = stats.nct.sf(stats.t.isf(0.025, 44), 44, 1.2 * 6**0.5)
    assert lp.power(keys, 12).power == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("name", ["fisher", "continuity-corrected"])
def test_one_comparisons_power_is_that_of_every_table(name):
    def wins(treated, controls):
        cells = [[treated, 16 - treated], [controls, 24 - controls]]
        if name == "fisher":
            return stats.fisher_exact(cells, alternative="greater")[1] < 0.025
        return treated / 16 > controls / 24 and stats.chi2_contingency(cells)[1] < 0.05

    tables = [counts for counts in product(range(17), range(25)) if wins(*counts)]
    expected = sum(stats.binom.pmf(t, 16, 0.5) * stats.binom.pmf(c, 24, 0.2) for t, c in tables)
    keys = study(PLANNED, proportions_test=name, allocation="2:3")
    assert lp.power(keys, 16).power == pytest.approx(expected, abs=1e-9)
    simulated = lp.simulate(keys, 16, replicates=4000, jobs=1).rejection_rate
    assert simulated == pytest.approx(expected, abs=0.025)


def test_the_published_size_with_a_continuity_correction():
    """From the article on two binary endpoints of the R package twoCoprimary."""
    outcomes = [{"name": name, "type": "binary", "control": 0.5, "treatment": 0.7} for name in "AB"]
    keys = study(outcomes=outcomes, correlation=0.3, correlation_scale="observed", approximation="large-sample")
    assert lp.sample_size(keys, proportions_test="continuity-corrected").n_treatment == 129


MEAN = {"name": "Y", "type": "continuous", "effect": 1, "sd": 2}
DOSES = {"doses": {"A": 1, "B": 0.5}}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (study(PLANNED, proportions_test="fisher"), "Fisher's exact test"),
        (study(PLANNED, proportions_test="continuity-corrected"), "Yates's continuity correction"),
        (study(PLANNED, data=ARMS | {"strata": "site"}), "Cochran–Mantel–Haenszel"),
        (study(MEAN, **DOSES, dose_analysis="joint"), "all the arms"),
        (study(MEAN, **DOSES, dose_analysis="joint"), "its contrast in a one-way analysis of variance"),
    ],
)
def test_the_protocol_names_the_test(keys, words):
    assert words in lp.design(keys).protocol()


def test_a_size_says_whether_it_took_credit_for_strata():
    without = lp.sample_size(study(PLANNED, data=ARMS | {"strata": "site"}))
    assert any("no credit" in warning and "site" in warning for warning in without.warnings)
    assert without.n_treatment == lp.sample_size(study(PLANNED)).n_treatment


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (study(PLANNED | {"margin": 0.1}, proportions_test="fisher"), "proportions_test: fisher.*margin"),
        (study(PLANNED, proportions_test="fisher", method="latent"), "proportions_test.*standard"),
        (study(MEAN, proportions_test="fisher"), "proportions_test.*no test"),
        (study(CURED | {"covariates": "age"}, data=ARMS, proportions_test="fisher"), "proportions_test.*age"),
        (study(data=ARMS | {"strata": "site"}, proportions_test="continuity-corrected"), "proportions_test.*site"),
        (study(MEAN, dose_analysis="joint"), "dose_analysis.*doses"),
        (study(MEAN, **DOSES, dose_analysis="joint", method="latent"), "dose_analysis.*standard"),
        (study(PLANNED, **DOSES, dose_analysis="joint"), "dose_analysis.*no test"),
        (study(MEAN | {"sd_treatment": 3}, **DOSES, dose_analysis="joint"), "dose_analysis.*sd_treatment"),
    ],
)
def test_a_test_that_cannot_apply_is_refused_by_name(keys, words):
    with pytest.raises(lp.StudyError, match=words):
        lp.load_study(keys)


def test_fishers_published_power():
    """By enumeration of all the tables."""
    assert lp.power(study(PLANNED, proportions_test="fisher"), 44).power == pytest.approx(0.8021, abs=1e-4)
