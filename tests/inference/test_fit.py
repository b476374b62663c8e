import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.stats import boxcox, norm

import latentpower as lp
from helpers import REFERENCE, cases, patients, piloted, real_pilot, study
from latentpower.inference.fitting import fit_pilot
from latentpower.planning.plan import Plan


def summary(fit):
    return fit.risk_difference, fit.risk_difference_se


@pytest.mark.parametrize(
    ("name", "warning"), [("laryngoscope", "Time is skewed"), ("periodontal", "unequal variances")]
)
def test_reference_fits(name, warning):
    found, expected = lp.fit(real_pilot(name)), cases("fits.yaml")[name]["expected"]
    assert found.loglik == pytest.approx(expected["loglik"], abs=5e-4)
    assert summary(found) == pytest.approx((expected["risk_difference"], expected["risk_difference_se"]), abs=6e-6)
    assert any(warning in text and "transform" in text for text in found.warnings)


def test_a_model_for_each_arm_against_least_squares_and_a_probit_in_each():
    case = cases("designs.yaml")["periodontal-by-arm"]
    data = pd.read_csv(REFERENCE / case["study"]["pilot"]["file"]).dropna()
    found = lp.fit(case["study"], data[data["Preg.ended...37.wk"].str.strip() != ""])
    assert found.n_used == 659
    assert found.loglik == pytest.approx(case["expected"]["loglik"], abs=5e-4)
    assert found.risk_difference == pytest.approx(case["expected"]["risk_difference"], abs=5e-5)


def test_data_from_the_model_seldom_draw_a_warning():
    assert sum(bool(lp.fit(piloted(), patients(seed=seed)).warnings) for seed in range(40)) <= 2


@pytest.mark.parametrize("missing", [False, True])
def test_reordering_rescaling_and_reversing_change_nothing(missing):
    data = patients()
    if missing:
        data.loc[:15, "c"], data.loc[190:, "o"] = np.nan, np.nan
    adjusted = {"baseline": "base"} if missing else {}
    other = data.assign(c=5e6 - 1e6 * data.c, d=1e-3 * data.d, o=3 - data.o, b=1 - data.b, base=1e5 * data.base)[::-1]
    turned = {name: {"better": "lower", "responder": value} for name, value in (("c", 5e6), ("o", 1), ("b", 0))}
    expected = summary(lp.fit(piloted("cdob", d=adjusted), data))
    assert summary(lp.fit(piloted("bdoc", d=adjusted, **turned), other)) == pytest.approx(expected, abs=1e-6)


def test_outcomes_missing_at_random_are_integrated_out():
    data = patients(40_000)
    data.loc[(data.c > 0.3) & (data.arm == 1), ["o", "b"]] = np.nan  # dropping these patients would be badly biased
    found = lp.fit(piloted(), data)
    assert (
        abs(found.risk_difference - lp.sample_size(study("composite")).risk_difference) < 3 * found.risk_difference_se
    )


def test_transforms_keep_thresholds_on_the_original_scale():
    data = patients()
    skewed = data.assign(c=10 * np.exp(data.c))
    plain, logged = lp.fit(piloted(), data), lp.fit(piloted(c={"transform": "log", "responder": 10}), skewed)
    assert summary(logged) == pytest.approx(summary(plain))
    assert logged.loglik == pytest.approx(plain.loglik - np.log(skewed.c).sum())
    level = data.assign(c=np.exp(data.c - data.groupby("arm").c.transform("mean")))
    model = fit_pilot(lp.load_study(piloted(c={"transform": "box-cox", "responder": 1}), pilot=level))
    assert model.data.scales[0].transform.power == pytest.approx(boxcox(level.c)[1], abs=2e-3)


def test_standard_analysis_and_its_bias_reduction():
    data = patients()
    responded = (data.c >= 0) & (data.o >= 2) & (data.b == 1)
    table = sm.stats.Table2x2(pd.crosstab(data.arm, responded).to_numpy())
    odds = lp.fit(piloted(), data).standard["odds_ratio"]
    assert (odds["estimate"], odds["low"], odds["high"]) == pytest.approx(
        (table.oddsratio, *table.oddsratio_confint()), rel=1e-4
    )
    threshold = data.c[data.arm == 0].max() + 1e-6
    found, count = lp.fit(piloted("c", c={"responder": threshold}), data).standard, (data.c > threshold).sum()
    assert found["bias_reduced"]  # in a two by two table, Firth's estimate adds a half to each cell
    assert found["odds_ratio"]["estimate"] == pytest.approx((count + 0.5) / (100.5 - count) * 100.5 / 0.5, rel=1e-4)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda d: d.assign(c=2.5), "'c': it is constant"),
        (lambda d: d.assign(b=1), "'b': it is constant"),
        (lambda d: d.assign(d=3 - 2 * d.c), "c and d are duplicates"),
        (lambda d: d.assign(o=d.b), "o and b are duplicates"),
        (lambda d: d.assign(d=d.c + d.o), "collinear"),
        (lambda d: d.assign(c=d.arm * 1.0), "collinear with the arm"),
        (lambda d: d.assign(base=d.arm), "covariate 'base' is constant, or collinear"),
        (lambda d: d.assign(c=d.c.where(d.arm == 0)), "no treated patient"),
        (lambda d: d.assign(c=d.c.where(d.index % 2 == 0), d=d.d.where(d.index % 2 == 1)), "only 0 patients have both"),
        (lambda d: d.iloc[::15], "too few for the model's"),
        (lambda d: d.assign(arm=1), "only one arm"),
        (lambda d: d.assign(b=d.b.mask(d.index == 6, 9)), "column 'b', row 7: '9'"),
    ],
)
def test_hard_data_are_refused_by_name(spoil, cause):
    with pytest.raises(lp.StudyError, match=cause):
        lp.fit(piloted("cdob", d={"baseline": "base"}), spoil(patients()))


@pytest.mark.parametrize(
    ("spoil", "cause", "penalised"),
    [
        (lambda d: d.assign(b=d.b.mask(d.arm == 1, 1)), "Separation: the arms do not overlap on b", True),
        (lambda d: d.assign(b=(d.c > 0) * 1), "boundary (the strongest is c with b)", True),
        (lambda d: d.assign(b=(d.o > 1) * 1), "boundary (the strongest is o with b)", True),
        (lambda d: d.assign(b=d.b + 1), "b: all patients are on one side of its criterion", False),
        (lambda d: d.assign(o=d.o.replace(1, 0)), "level 1 is empty in both arms", False),
        (
            lambda d: d.assign(base=d.base.mask(d.index < 3)),
            "3 of the pilot's 200 rows are left out: no value of base",
            False,
        ),
    ],
)
def test_hard_data_that_have_an_answer_name_their_cause(spoil, cause, penalised):
    found = lp.fit(piloted("cdob", d={"baseline": "base"}, o={"levels": [0, 1, 2, 3]}), spoil(patients()))
    assert cause in found.warnings[0]
    assert found.penalised == penalised
    assert 0 < json.loads(json.dumps(found.to_dict(), allow_nan=False))["risk_difference_se"] < 0.1


def test_a_category_empty_in_one_arm_needs_no_help():
    data = patients()
    data.loc[(data.arm == 1) & (data.o == 0), "o"] = 1
    found = lp.fit(piloted(), data)
    assert not found.penalised
    assert found.effects["o"]["estimate"] > lp.fit(piloted(), patients()).effects["o"]["estimate"]


@pytest.mark.parametrize("endpoint", ["composite", "co-primary", "multiple-primary"])
def test_a_huge_pilot_of_another_allocation_gives_the_true_size(endpoint):
    found = lp.sample_size(piloted(endpoint=endpoint), pilot=patients(100_000, treated=0.25))
    assert found.n_treatment == pytest.approx(lp.sample_size(study(endpoint)).n_treatment, rel=0.08)


def test_variance_is_the_pilots_own_as_in_the_papers_route():
    design, data = piloted("dob", d={"baseline": "base", "covariates": ["site"]}), patients(4000)
    from_fit = lp.fit(design, data).risk_difference_se ** 2 * 2000 / 2
    assert lp.sample_size(design, pilot=data).variance == pytest.approx(from_fit, rel=0.02)


def test_stated_values_override_the_pilot():
    stated = study("composite", pilot={"arm": "arm", "treated": 1})
    stated["outcomes"][0]["control"] = 0
    assert lp.power(stated, 50, pilot=patients()).power == pytest.approx(lp.power(study("composite"), 50).power)
    with pytest.raises(lp.StudyError, match="'Time'.* points the wrong way"):
        lp.sample_size(real_pilot("laryngoscope"))
    assert np.diff(Plan.of(lp.load_study(real_pilot("laryngoscope"), risk_difference=0.15)).rates) == pytest.approx(
        0.15
    )


def test_effects_that_cannot_be_scaled_are_said_to_be_replaced():
    for name, replaced in (("laryngoscope", True), ("periodontal", False)):
        found = lp.power(real_pilot(name), 100, risk_difference=0.15)
        assert any("equal effects" in text for text in found.warnings) == replaced


def test_assurance_and_interval_of_one_mean_have_closed_forms():
    design, data = piloted("c", "co-primary", c={"sd": 1}), patients(400)
    effect, size = lp.fit(design, data).effects["c"], lp.sample_size(design, pilot=data)
    root = (size.n_treatment / 2) ** 0.5
    assurance = norm.cdf((effect["estimate"] * root - 1.96) / np.hypot(1, effect["se"] * root))
    safe = 2 * 7.849 / (effect["estimate"] - norm.ppf(0.8) * effect["se"]) ** 2
    found = size.uncertainty
    assert found["assurance"] == pytest.approx(assurance, abs=0.005)
    assert found["n_conservative"] == pytest.approx(safe, rel=0.04)
    assert found["n_low"] == pytest.approx(2 * 7.849 / effect["high"] ** 2, rel=0.06)
