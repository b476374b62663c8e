"""Doses, dropouts, baselines and pilots of each kind, against closed forms and simulation without the library."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.stats import norm

import latentpower as lp
from helpers import ROOT, Z, binary, continuous, ordinal, patients, piloted, study

LARGE = {"approximation": "large-sample"}
FAILURES = {"dropout": {"control": 0.25, "treatment": 0.15}, "dropout_counts_as": "non-response"}
DOSES = {"Low": 0.6, "High": 1}
DRAWS = 100_000
PILOT = patients(200)


def measured(name="c", **keys):
    return continuous(name, **({"responder": None} | keys))


def one(outcome=None, **keys):
    return {"endpoint": "co-primary", "outcomes": [outcome or measured()]} | keys


def size(keys, **changes):
    return lp.sample_size(keys, **changes).n_treatment


def power(keys, n=100, **changes):
    return lp.power(keys, n, **changes).power


def rejected(p, procedure):
    """The textbook procedures at 2.5%, on rows of p-values."""
    count = p.shape[1]
    if procedure == "fixed-sequence":
        return np.cumprod(p < 0.025, axis=1) > 0
    if procedure in ("none", "bonferroni"):
        return p < 0.025 / (1 if procedure == "none" else count)
    passes = np.sort(p, axis=1) < 0.025 / np.arange(count, 0, -1)
    if procedure == "holm":
        how_many = np.cumprod(passes, axis=1).sum(axis=1)
    else:
        how_many = (passes * np.arange(1, count + 1)).max(axis=1)
    return p.argsort(axis=1).argsort(axis=1) < how_many[:, None]


@pytest.mark.parametrize(
    ("endpoint", "needed", "procedure"),
    [
        (endpoint, needed, procedure)
        for endpoint, needed in [("co-primary", 2), ("multiple-primary", 1), ("multiple-primary", 2)]
        for procedure in ["bonferroni", "holm", "hochberg", "fixed-sequence", "max-t", "none"]
        if (endpoint, procedure) != ("co-primary", "max-t")
    ],
)
def test_the_power_of_any_each_and_all_doses(endpoint, needed, procedure):
    keys = study(endpoint, measured(effect=0.45), measured("d", effect=0.35), at_least=needed, **LARGE)
    found = lp.power(keys, 120, doses=DOSES, multiplicity=procedure, allocation="2:3")
    patient = np.random.default_rng(1).multivariate_normal([0, 0], [[1, 0.4], [0.4, 1]], (DRAWS, 3))
    se = np.sqrt(1 / 120 + 1 / 180)
    noise = (patient[:, 1:] / 120**0.5 - patient[:, :1] / 180**0.5) / se
    z = noise + np.outer([0.6, 1], [0.45, 0.35]) / se
    if procedure == "max-t":
        wins = (z > np.quantile(noise.max(axis=(1, 2)), 0.975)).sum(axis=2) >= needed
    elif endpoint == "co-primary":
        wins = rejected(norm.sf(z).max(axis=2), procedure)
    else:
        wins = rejected(norm.sf(z).reshape(DRAWS, 4), procedure).reshape(DRAWS, 2, 2).sum(axis=2) >= needed
    expected = [wins.any(axis=1).mean(), *wins.mean(axis=0), wins.all(axis=1).mean()]
    assert [found.power, *found.power_by_dose.values(), found.power_all_doses] == pytest.approx(expected, abs=0.007)
    assert (found.n_control, found.n_total) == (180, 420)


def test_three_doses_by_dunnett_agree_with_the_r_package_multiarm():
    keys = one(measured(effect=1), doses=dict.fromkeys("ABC", 1), multiplicity="max-t", alpha=0.05, **LARGE)
    assert power(keys, 17) == pytest.approx(0.951, abs=0.002)
    assert size(keys, power=0.95) == 17


@pytest.mark.parametrize("procedure", ["holm", "hochberg", "fixed-sequence"])
def test_small_trials_of_doses_have_the_power_of_their_t_tests(procedure):
    y = np.random.default_rng(2).normal(size=(DRAWS // 2, 3, 20)) + np.array([0, 0.6, 1])[:, None]
    wins = rejected(stats.ttest_ind(y[:, 1:], y[:, :1], axis=2, alternative="greater").pvalue, procedure)
    found = lp.power(one(measured(effect=1), doses=DOSES, multiplicity=procedure), 20)
    assert [found.power, found.power_all_doses] == pytest.approx([wins.any(1).mean(), wins.all(1).mean()], abs=0.012)


def test_a_fixed_sequence_of_outcomes_rests_on_the_first():
    keys = study("multiple-primary", measured(effect=0.3), measured("d", effect=0.9), multiplicity="fixed-sequence")
    assert power(keys) == pytest.approx(power(one(measured(effect=0.3))))


def test_acr20_needs_more_patients_when_dropouts_fail():
    acr20 = lp.load_study(ROOT / "data/studies/acr20.yaml", method="standard", dropout=0.2, **LARGE)
    assert lp.sample_size(acr20).n_enrol == 488
    assert power(acr20, 244, dropout_counts_as="non-response") == pytest.approx(0.868, abs=0.001)
    assert lp.sample_size(acr20, dropout_counts_as="non-response").n_enrol == 542


def test_dropouts_who_fail_dilute_each_arms_rate():
    diluted = one(binary(control=0.3 * 0.75, effect=None, treatment=0.5 * 0.85), method="standard")
    found = lp.sample_size(one(binary(control=0.3, effect=None, treatment=0.5), method="standard", **FAILURES))
    assert found.n_treatment == found.n_enrol_treatment == size(diluted)


def test_dropouts_who_are_missing_inflate_each_arm():
    found = lp.sample_size(one(dropout=FAILURES["dropout"]))
    assert (found.n_treatment, found.n_enrol_control, found.n_enrol_treatment) == (100, 134, 118)


def test_response_rates_as_co_primary_outcomes():
    pasi = measured("PASI", control=40, effect=15, sd=30, responder=75)
    iga = ordinal("IGA", better="lower", control=[0.05, 0.1, 0.35, 0.35, 0.15], effect=0.5, responder=1)
    keys = study("co-primary", pasi, iga, correlation=-0.6, method="standard", **LARGE)
    assert sum("`responder` has no effect" in text for text in lp.sample_size(keys).warnings) == 2
    rates = {"PASI.tested_on": "response", "IGA.tested_on": "response"}
    assert size(keys, **rates) == 169
    assert size(keys, **rates, method="latent") < 120


def test_a_modelled_rate_has_the_delta_methods_power():
    """The probits are (mean - threshold) / sd, so their difference is Cohen's d."""
    keys = one(continuous(responder=1, tested_on="response"), **LARGE)
    assert power(keys) == pytest.approx(norm.cdf(0.4 / np.sqrt(2 / 100 + 0.4**2 / 400) - Z), abs=0.02)


@pytest.mark.parametrize("method", ["latent", "standard"])
def test_a_baseline_gives_the_power_of_ancova(method):
    n = 20
    rng = np.random.default_rng(3)
    base = rng.normal(size=(DRAWS // 2, 2, n))
    within = ((base - base.mean(axis=2, keepdims=True)) ** 2).sum(axis=(1, 2))
    se = 0.8 * np.sqrt(2 / n + (base[:, 1] - base[:, 0]).mean(axis=1) ** 2 / within)
    expected = stats.nct.sf(stats.t.isf(0.025, 2 * n - 3), 2 * n - 3, 0.7 / se[:2000]).mean()
    keys = one(measured(effect=0.7, baseline_correlation=0.6), method=method)
    assert power(keys, n) == pytest.approx(expected, abs=0.005)


def test_a_baseline_leaves_a_composites_rates_alone_and_lowers_its_size():
    plain = lp.sample_size(study("composite"))
    adjusted = lp.sample_size(study("composite"), **{"c.baseline_correlation": 0.7})
    assert adjusted.risk_difference == pytest.approx(plain.risk_difference, abs=1e-3)
    assert adjusted.n_treatment < plain.n_treatment


def test_two_sds_give_the_power_of_welchs_test():
    rng = np.random.default_rng(4)
    treated, controls = rng.normal(1.5, 2, (DRAWS // 2, 15)), rng.normal(0, 1, (DRAWS // 2, 30))
    p = stats.ttest_ind(treated, controls, axis=1, equal_var=False, alternative="greater").pvalue
    keys = one(measured(effect=1.5, sd_treatment=2), method="standard", allocation="1:2")
    assert power(keys, 15) == pytest.approx((p < 0.025).mean(), abs=0.01)


@pytest.mark.parametrize(
    ("outcome", "treated"),
    [
        (binary(control=0.2, odds_ratio=2), [2 / 3, 1 / 3]),
        (binary(control=0.2, odds_ratio=0.5, better="lower"), [8 / 9, 1 / 9]),
        (ordinal(control=[0.5, 0.25, 0.25], odds_ratio=3), [0.25, 0.25, 0.5]),
        (ordinal(control=[0.25, 0.25, 0.5], odds_ratio=1 / 3, better="lower", responder=0), [0.5, 0.25, 0.25]),
    ],
)
def test_an_odds_ratio_is_of_a_higher_level(outcome, treated):
    keys = one(outcome | {"effect": None, "responder": None}, method="standard")
    assert lp.power(keys, 500).outcomes[outcome["name"]]["arms"]["treated"] == pytest.approx(treated, abs=1e-6)


def test_two_sides_halve_alpha():
    assert size(one(), sided=2, alpha=0.05) == size(one(), sided=2) == size(one()) == 100
    assert size(one(), sided=2, alpha=0.1) == size(one(), alpha=0.05) == 78
    assert "two-sided at the 5% level" in lp.design(one(sided=2)).protocol()


@pytest.mark.parametrize("keys", [{"allocation": "3:2"}, {"controls_per_treated": "2/3"}])
def test_three_to_two(keys):
    found = lp.power(one(measured(effect=0.3), **keys), 300)
    assert found.n_control == 200
    assert found.power == pytest.approx(stats.nct.sf(stats.t.isf(0.025, 498), 498, 0.3 * 120**0.5))


def test_rounded_probabilities_are_rescaled_with_a_note():
    found = lp.sample_size(one(ordinal(control=[0.33] * 3, responder=None)))
    assert found.n_treatment == size(one(ordinal(control=[1 / 3] * 3)))
    assert "sum to 0.99" in found.warnings[0]


def test_a_binary_effect_is_said_back_as_the_treated_rate():
    assert "control level 1: 38.0%; treated level 1: 44.2%" in str(
        lp.sample_size(one(binary(control=0.38, effect=0.16)))
    )


def test_size_and_fit_say_back_units_levels_direction_and_missing_values():
    frame = patients(300)
    frame = frame.assign(c=(50 - 10 * frame.c).mask(frame.index % 30 == 0))
    keys = piloted("co", c={"better": "lower", "responder": 50})
    for result in (lp.sample_size(keys, pilot=frame), lp.fit(keys, frame)):
        said = result.outcomes
        assert list(said["c"]["arms"].values()) == pytest.approx(frame.groupby("arm").c.mean().tolist(), abs=0.3)
        assert said["o"]["arms"]["treated"] == pytest.approx(np.bincount(frame.o[:150]) / 150, abs=0.05)
        assert "lower is better; responds at 50 or lower; 10 missing" in str(result)
        assert "levels 0 < 1 < 2 < 3; higher is better" in str(result)


def test_a_per_cent_fall_is_a_change_and_not_a_score():
    frame = patients(200)
    frame["before"] = 20 * np.exp(0.3 * frame.base)
    frame["ratio"] = 0.3 * np.exp(-0.5 * frame.c)
    frame["c"] = frame.before * frame.ratio
    keys = piloted("cb", c={"better": "lower", "baseline": "before", "transform": "log", "responder": 75})
    assert any("meets" in text and "`change`" in text for text in lp.power(keys, 300, pilot=frame).warnings)
    as_change = size(keys, pilot=frame, **{"c.change": "percent", "c.responder": -75})
    assert as_change == size(keys, pilot=frame, **{"c.column": "ratio", "c.responder": 0.25})


def population(shares, counts):
    """A vast trial of `study`'s outcomes, whose effects are 0.9 and errors exactly uncorrelated with the arm."""
    points = norm.ppf(stats.qmc.Sobol(3, seed=1).random(2**14))
    errors = points @ np.linalg.cholesky(np.where(np.eye(3), 1, 0.4)).T
    c, o, b = np.vstack([errors[:count] + 0.9 * share for share, count in zip(shares, counts, strict=True)]).T
    return pd.DataFrame({"c": 50 - 10 * c, "o": np.digitize(o, norm.ppf([0.2, 0.5, 0.8])), "b": (b > 0) * 1})


TRUE = {
    "c": continuous(control=50, sd=10, effect=9, better="lower", responder=45),
    "o": ordinal(effect=0.9),
    "b": binary(effect=None, odds_ratio=norm.cdf(0.9) / norm.sf(0.9)),
}


@pytest.mark.parametrize(
    ("names", "keys", "shares", "counts"),
    [
        ("c", {}, [0, 1], [4096, 4096]),
        ("o", {"allocation": "2:1"}, [0, 1], [4096, 8192]),
        ("b", {"method": "standard"}, [0, 1], [4096, 4096]),
        ("co", {"doses": DOSES}, [0, 0.6, 1], [4096, 4096, 4096]),
        ("cob", {"endpoint": "composite"}, [0, 1], [4096, 4096]),
        ("cb", {"endpoint": "composite", **FAILURES, "dropout.control": 0.575}, [0, 1], [2048, 4096]),
        ("cob", {"endpoint": "composite", "method": "latent-by-arm"}, [0], [8192]),
    ],
)
def test_a_vast_blinded_pilot_or_registry_gives_the_true_size(names, keys, shares, counts):
    keys = {"alpha": 1e-6, "power": 0.99} | LARGE | keys
    signs = np.array([-1 if name == "c" else 1 for name in names])
    correlation = np.where(np.eye(len(names)), 1, 0.4 * np.outer(signs, signs))
    truth = one(outcomes=[TRUE[name] for name in names], correlation=correlation)
    unknown = [TRUE[name] | {"control": None, "sd": None} for name in names]
    source = {"file": population(shares, counts), "blinded": len(shares) > 1}
    found = lp.sample_size(one(outcomes=unknown, pilot=source), **keys)
    assert found.n_treatment == pytest.approx(size(truth, **keys), rel=0.015)


def test_blinded_patients_with_a_baseline_give_the_size_that_their_arms_would():
    frame = patients(8000, seed=4)
    frame = frame.assign(d=frame.d + 0.5 * frame.arm, b=(frame.c + frame.base + 0.5 * frame.arm > 0) * 1)
    keys = piloted("db", d={"baseline": "base", "effect": 0.9}, b={"covariates": "base", "effect": 0.9})
    keys |= {"alpha": 1e-6} | LARGE
    assert size(keys | {"pilot": {"blinded": True}}, pilot=frame) == pytest.approx(size(keys, pilot=frame), rel=0.05)


def test_a_registry_can_be_fitted_before_any_effect_is_stated():
    fit = lp.fit(piloted("cd") | {"pilot": {"file": PILOT}})
    assert fit.correlation[0][1] == pytest.approx(PILOT.c.corr(PILOT.d), abs=1e-5)


def test_a_registrys_other_methods_are_those_that_it_would_be_sized_by():
    frame = patients(200, treated=0)
    frame["b"] = (frame.c + 1.5 * frame.base > 0) * 1
    keys = piloted("db", d={"baseline": "base", "effect": 0.4}, b={"effect": 0.4}) | {"pilot": {"file": frame}}
    for method, other in [("latent", "latent-by-arm"), ("latent-by-arm", "latent")]:
        changed = lp.design(keys, method=method).grid({"method": [other]}).n_treatment[0]
        assert changed == size(keys, method=other)


@pytest.mark.parametrize(
    ("frame", "warning"),
    [
        (PILOT[(PILOT.arm == 0) | (PILOT.o > 0)], "o: a level is empty in the treated arm"),
        (PILOT.assign(b=PILOT.b | PILOT.arm), "Separation: every treated patient has the same b"),
    ],
)
def test_a_model_for_each_arm_follows_an_arm_with_gaps(frame, warning):
    observed = ((frame.c >= 0) & (frame.o >= 2) & (frame.b == 1)).groupby(frame.arm).mean()
    fit = lp.fit(piloted(), frame, method="latent-by-arm")
    sized = lp.power(piloted(), 300, pilot=frame, method="latent-by-arm")
    assert fit.risk_difference == pytest.approx(observed[1] - observed[0], abs=0.07)
    assert sized.risk_difference == pytest.approx(fit.risk_difference, abs=0.01)
    assert any(warning in text for text in fit.warnings)


def test_two_models_need_enough_patients():
    with pytest.raises(lp.StudyError, match="8 control patients .* too few .* use method latent"):
        lp.fit(piloted(), PILOT[:108], method="latent-by-arm")


def test_a_refused_size_names_a_likely_missing_code():
    frame = PILOT.assign(c=PILOT.c.mask(PILOT.index < 5, -999))
    with pytest.raises(lp.StudyError, match="wrong way.*-999.*missing"):
        lp.sample_size(piloted("c", "co-primary"), pilot=frame)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (one(measured(sd_treatment=2)), "sd_treatment: method latent"),
        (one(method="latent-by-arm"), "latent-by-arm is for a composite"),
        (one(allocation="3:2", controls_per_treated=1), "both allocation and controls_per_treated"),
        (one(allocation=182), "allocation"),
        (one(**FAILURES), "non-response needs a response"),
        (one(binary(), method="nominal", **FAILURES), "non-response has no nominal formula"),
        (one(measured(tested_on="response")), "needs a `responder`"),
        (one(continuous(tested_on="response"), method="nominal"), "response has no nominal formula"),
        (study("composite", continuous(tested_on="response")), "tested_on: a composite"),
        (one(measured(odds_ratio=2, effect=None)), "odds_ratio is for binary and ordinal"),
        (one(binary(odds_ratio=2)), "both effect and odds_ratio"),
        (one(binary(baseline_correlation=0.5)), "baseline_correlation is for continuous"),
        (one(binary(sd_treatment=1), method="standard"), "sd_treatment is for continuous"),
        (piloted("c", c={"baseline_correlation": 0.5}), "baseline_correlation is for a study with no pilot"),
        (study("co-primary", doses=dict.fromkeys("ABCD", 1)), "12 tests, over the limit"),
        (study("co-primary", doses=DOSES, multiplicity="max-t"), "max-t"),
        (one(doses={"Low": 300, "High": 1000}), "not milligrams"),
        (study("composite", variance=0.2, doses=DOSES), "no place for doses"),
        (study("composite", variance=0.2, **FAILURES), "no place for dropout_counts_as"),
        (study("composite", continuous(baseline_correlation=0.5), variance=0.2), "no place for baseline_correlation"),
        (one(measured(effect=None), pilot={"file": PILOT}), "no `arm` cannot estimate"),
        (one(pilot={"file": PILOT, "arm": "arm", "treated": 1, "blinded": True}), "blinded says"),
        (one(measured(effect=4, sd=None), pilot={"file": PILOT, "blinded": True}), "too small for the stated effect"),
        (one(measured(change="percent")), "change describes patients' data"),
    ],
)
def test_combinations_are_refused_by_name(keys, message):
    with pytest.raises(lp.StudyError, match=message):
        lp.sample_size(keys)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (one(continuous()), "`responder` has no effect"),
        (one(multiplicity="holm"), "`multiplicity` has no effect"),
        (one(binary(), dropout_counts_as="non-response"), "`dropout_counts_as` has no effect"),
        (study("composite", measured(), binary(), method="standard"), "c has no `responder`"),
        (one(correlation=0.5), "`correlation` has no effect"),
        (one(correlation_scale="observed"), "`correlation_scale` has no effect"),
        (one(method="nominal", approximation="finite"), "`approximation` has no effect"),
        (one(measured(baseline="base"), data={"arm": "arm", "treated": 1}), "no credit for adjusting for base"),
        (one(pilot={"file": PILOT, "blinded": True}), "do not revise what the study states: c.sd"),
        (one(ordinal(covariates="base"), method="standard", pilot={"file": PILOT}), "rank test cannot adjust for base"),
    ],
)
def test_a_key_with_no_effect_gets_a_warning(keys, message):
    with pytest.warns(lp.StudyWarning, match=message):
        lp.power(keys, 100)


def test_a_plain_study_gets_none():
    assert lp.sample_size(one()).warnings == []
