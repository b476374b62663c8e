"""The analysis by rank, on scores that are skewed, coarse and bounded."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import latentpower as lp
from latentpower.core.fitting.ranks import fit_ranks, normal_scores
from latentpower.core.methods import BY_RANK, judge
from latentpower.core.tests.protocol import Trials
from latentpower.planning.plan import Plan

pytestmark = pytest.mark.filterwarnings("ignore::latentpower.StudyWarning")

FLOOR = stats.norm.ppf(0.6)
THRESHOLD = 0.6
RHO = 0.6


def floored(z):
    return np.expm1(np.maximum(z, FLOOR) - FLOOR)


def whole(z):
    return np.floor(2 * (z - THRESHOLD))


def latent(shape, rng, shift=0.5, sd=1.0):
    """Two scores, of the controls and then as many treated: (..., 2, patients)."""
    z = np.linalg.cholesky([[1, RHO], [RHO, 1]]) @ rng.standard_normal(shape)
    treated = np.arange(shape[-1]) >= shape[-1] // 2
    return np.where(treated, shift + sd * z, z), treated * 1


def patients(n, seed, recorded=np.positive, **truth):
    z, arm = latent((2, 2 * n), np.random.default_rng(seed), **truth)
    return pd.DataFrame({"arm": arm, "A": recorded(z[0]), "B": recorded(z[1])})


def true_rate(shift, sd=1.0):
    return stats.multivariate_normal(cov=[[1, RHO], [RHO, 1]]).cdf([(shift - THRESHOLD) / sd] * 2)


def study(recorded=np.positive, role="data", names="AB", **keys):
    threshold = float(recorded(np.array(THRESHOLD)))
    outcomes = [{"name": name, "type": "continuous", "responder": threshold} for name in names]
    source = {role: {"arm": "arm", "treated": 1}}
    return {"endpoint": "composite", "method": "latent-rank", "outcomes": outcomes, **source, **keys}


def result(keys, frame, **changes):
    return lp.analyse(keys, data=frame, **changes).tests["risk_difference"]


def test_normal_scores_are_those_of_scipys_mid_ranks():
    values = np.random.default_rng(0).integers(0, 6, (3, 30)).astype(float)
    values[0, :4] = np.nan
    ranks = stats.rankdata(values, axis=1, nan_policy="omit")
    expected = stats.norm.ppf((ranks - 0.5) / np.isfinite(values).sum(axis=1, keepdims=True))
    assert normal_scores(values) == pytest.approx(np.nan_to_num(expected))


def test_a_coarse_score_gets_the_cumulative_probit_with_a_location_and_a_scale():
    counts = np.array([[600, 200, 120, 80], [450, 150, 150, 250]])

    def edges(point):
        return np.array([point[2:], (point[2:] - point[0]) / point[1]])

    def deviance(point):
        return -(counts * np.log(np.diff(stats.norm.cdf(edges(point)), prepend=0, append=1))).sum()

    best = optimize.minimize(deviance, [0, 1, 0.2, 0.8, 1.4], method="Nelder-Mead", options={"xatol": 1e-6}).x
    y = np.concatenate([np.repeat(np.arange(4.0), row) for row in counts])
    fit = fit_ranks(y[None], np.repeat([0, 1], 1000), np.array([1.0, 2.0, 3.0]))
    assert fit.thresholds[0] == pytest.approx(edges(best), abs=0.002)
    assert [fit.means[0, 1], fit.sds[0, 1]] == pytest.approx(best[:2], abs=0.003)


@pytest.mark.parametrize("seed", range(3))
def test_an_increasing_transformation_of_a_score_and_its_threshold_changes_nothing(seed):
    rng = np.random.default_rng(seed)
    frame = patients(60, seed, [np.positive, whole, floored][seed], sd=0.8)
    frame["Before"] = frame.A + rng.normal(size=len(frame))
    frame["Cured"] = (frame.B + rng.normal(size=len(frame)) > 0) * 1
    frame.loc[rng.choice(len(frame), 8), "A"] = np.nan
    threshold = frame.A.dropna().sort_values().iloc[75]

    def answers(change, better="higher"):
        keys = study(margin=0.05, pilot={"arm": "arm", "treated": 1}, approximation="large-sample")
        keys["outcomes"][0] |= {"responder": float(change(threshold)), "baseline": "Before", "better": better}
        keys["outcomes"].append({"name": "Cured", "type": "binary", "responder": 1})
        changed = frame.assign(A=change(frame.A), Before=change(frame.Before))
        test = result(keys, changed)
        fit = lp.fit(keys, changed)
        power = Plan.of(lp.load_study(keys, pilot=changed)).power(80)
        return [test[key] for key in ("estimate", "low", "high", "p_value")] + [fit.risk_difference_se, power]

    expected = answers(np.positive)
    assert answers(np.exp) == pytest.approx(expected, rel=1e-5)
    assert answers(lambda y: -(y**3), "lower") == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("recorded", [np.exp, whole, floored])
def test_a_large_trial_recovers_the_true_rates_and_correlation(recorded):
    frame = patients(8000, 1, recorded, sd=0.7)
    test = result(study(recorded), frame)
    rates = [test["response_control"], test["response_treatment"]]
    assert rates == pytest.approx([true_rate(0), true_rate(0.5, 0.7)], abs=0.008)
    fit = lp.fit(study(recorded, "pilot"), frame)
    assert fit.risk_difference == pytest.approx(test["estimate"], abs=1e-6)
    assert [fit.correlation[0][1], fit.correlation_treatment[0][1]] == pytest.approx([RHO, RHO], abs=0.03)
    assert fit.warnings == []


def test_the_size_from_a_pilot_with_a_floor_is_right_for_such_scores():
    """The trials come from the truth behind the pilot, and not from the design."""
    planned = partial(lp.load_study, power=0.8, risk_difference=true_rate(0.5) - true_rate(0))
    plan = Plan.of(planned(study(floored, "pilot"), pilot=patients(3000, 2, floored)))
    untied = Plan.of(planned(study(role="pilot"), pilot=patients(3000, 2)))
    n = plan.n
    assert n > 1.05 * untied.n and "share one value" in plan.power.why_no_formula(n)
    z, arm = latent((1500, 2, 2 * n), np.random.default_rng(3))
    thresholds = np.array(plan.responder.thresholds)[:, None]
    trials = Trials(arm, np.empty((len(z), 0, 2 * n)), floored(z) - floored(THRESHOLD) + thresholds)
    assert judge(plan.protocol, BY_RANK, trials, quick=True).success.mean() == pytest.approx(0.8, abs=0.04)
    drawn = plan.scenario(n).arms[0].draw(1, 20_000, np.random.default_rng(4)).y[0, 0]
    assert np.mean(drawn == drawn.min()) == pytest.approx(0.6, abs=0.025)


def test_on_normal_scores_it_needs_hardly_more_than_two_plain_models_and_steps_cost_more():
    outcome = {"name": "A", "type": "continuous", "control": 0, "sd": 1, "effect": 0.2, "responder": 0.5}
    size = partial(lp.sample_size, {"endpoint": "composite", "outcomes": [outcome]}, **{"A.responder": 1})
    plain, ranked = (size(method=method).n_treatment for method in ("latent-by-arm", "latent-rank"))
    assert plain <= ranked <= 1.05 * plain
    smooth = size(method="latent-rank", **{"A.responder": 0.75}).n_treatment
    assert size(method="latent-rank", **{"A.step": 0.5}).n_treatment > 1.01 * smooth


def test_a_threshold_beyond_every_value_is_met_by_all_or_by_none():
    frame = patients(80, 5)
    alone = result(study(), frame, **{"B.responder": None})
    met_by_all = result(study(), frame, **{"B.responder": -50})
    assert met_by_all["estimate"] == pytest.approx(alone["estimate"], abs=1e-6)
    with pytest.raises(lp.StudyError, match="every patient responded, or none did"):
        result(study(), frame, **{"B.responder": 50})


def test_a_score_with_two_values_is_counted():
    frame = patients(150, 6, lambda z: (z > THRESHOLD) * 1.0)
    test = result(study(names="A"), frame)
    control, treated = frame.groupby("arm").A.mean()
    assert test["estimate"] == pytest.approx(treated - control, abs=0.002)
    se = ((control * (1 - control) + treated * (1 - treated)) / 150) ** 0.5
    assert test["high"] - test["low"] == pytest.approx(2 * 1.96 * se, rel=0.03)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda frame: frame.assign(A=1.0), "constant"),
        (lambda frame: frame.assign(A=frame.A * frame.arm), "constant among the control patients"),
        (lambda frame: frame.groupby("arm").head(3), "too few"),
    ],
)
def test_data_that_cannot_be_fitted_get_a_named_cause(change, cause):
    frame = change(patients(40, 7))
    with pytest.raises(lp.StudyError, match=cause):
        result(study(), frame)
    with pytest.raises(lp.StudyError, match=cause):
        lp.sample_size(study(role="pilot"), pilot=frame)


def test_a_change_on_one_side_of_the_threshold_is_flagged_and_patients_from_the_model_are_not():
    frame = patients(400, 8, shift=0)
    assert lp.analyse(study(names="A"), data=frame).warnings == []
    frame["A"] = frame.A.mask((frame.arm == 1) & (frame.A < THRESHOLD), THRESHOLD + 0.3 * (frame.A - THRESHOLD))
    found = lp.analyse(study(names="A"), data=frame)
    assert "disagree by more than chance" in found.warnings[0] and "of the standard analysis" in found.warnings[0]


@pytest.mark.parametrize("method", ["latent", "latent-by-arm"])
def test_a_heavy_tail_that_breaks_a_normal_model_names_the_analysis_by_rank(method):
    def tailed(z):
        return -np.exp(-z)

    found = lp.analyse(study(tailed, names="A"), data=patients(200, 9, tailed, shift=0), method=method)
    assert any(f"{method} p-value cannot be trusted; that of the latent-rank" in text for text in found.warnings)


def test_blinded_patients_give_about_the_size_of_unblinded_ones():
    frame = patients(2000, 10, np.exp, shift=0.3)
    size = partial(lp.sample_size, risk_difference=true_rate(0.3) - true_rate(0))
    blinded = size(study(np.exp, "pilot") | {"pilot": {"blinded": True}}, pilot=frame.drop(columns="arm"))
    assert blinded.n_treatment == pytest.approx(size(study(np.exp, "pilot"), pilot=frame).n_treatment, rel=0.06)
