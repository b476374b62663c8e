"""The analysis of a finished trial, against scipy, statsmodels and the protocol's own words."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
import yaml
from scipy import optimize, stats
from scipy.stats import norm
from statsmodels.stats import proportion
from statsmodels.stats.multitest import multipletests

import latentpower as lp
from helpers import binary, continuous, ordinal, patients, study
from latentpower.core import methods
from latentpower.core.simulate.trials import draw
from latentpower.planning.plan import Plan

ARMS = {"arm": "arm", "treated": 1}
TRIAL = patients(150, seed=3, treated=0.6)
CONTROLS, TREATED = (TRIAL[TRIAL.arm == arm] for arm in (0, 1))
KINDS = {"c": "continuous", "d": "continuous", "o": "ordinal", "b": "binary"}
METHODS = ["latent", "standard"]


def recorded(name, **keys):
    """An outcome of `patients`, with no assumptions."""
    return {"name": name, "type": KINDS[name]} | keys


def finished(*outcomes, endpoint="co-primary", **keys):
    return {"endpoint": endpoint, "outcomes": list(outcomes), "data": ARMS} | keys


def only_test(outcome, method="standard", frame=TRIAL, **keys):
    (test,) = lp.analyse(finished(outcome, method=method, **keys), data=frame).tests.values()
    return test


def numbers(test):
    return [test[key] for key in ("estimate", "low", "high", "p_value")]


def on_disk(folder, keys, frame):
    frame.to_csv(folder / "trial.csv", index=False)
    path = folder / "study.yaml"
    path.write_text(yaml.safe_dump(keys | {"data": keys["data"] | {"file": "trial.csv"}}, sort_keys=False))
    return path


@pytest.mark.parametrize("margin", [0, 0.2])
@pytest.mark.parametrize(("method", "welch"), [("latent", False), ("standard", False), ("standard", True)])
def test_means_are_compared_by_the_t_test(method, welch, margin):
    test = only_test(recorded("c", margin=margin, sd_treatment=2 if welch else None), method)
    interval = stats.ttest_ind(TREATED.c, CONTROLS.c, equal_var=not welch).confidence_interval()
    p = stats.ttest_ind(TREATED.c + margin, CONTROLS.c, equal_var=not welch, alternative="greater").pvalue
    assert numbers(test) == pytest.approx([TREATED.c.mean() - CONTROLS.c.mean(), *interval, p], rel=1e-5)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("keys", "formula", "sign"),
    [
        ({}, "d ~ arm + base + site", 1),
        ({"better": "lower"}, "d ~ arm + base + site", -1),
        ({"change": "difference"}, "I(d - base) ~ arm + base + site", 1),
        ({"change": "percent"}, "I(100 * (d / base - 1)) ~ arm + base + site", 1),
        ({"transform": "log"}, "np.log(d) ~ arm + np.log(base) + site", 1),
        ({"change": "percent", "transform": "log"}, "np.log(d / base) ~ arm + np.log(base) + site", 1),
    ],
)
def test_a_baseline_gives_ancova_on_the_stated_scale(method, keys, formula, sign):
    frame = TRIAL.assign(d=TRIAL.d.mask(TRIAL.index % 9 == 0) + 10, base=TRIAL.base + 8)
    fit = smf.ols(formula, frame).fit()
    expected = [sign * fit.params["arm"], *sorted(sign * fit.conf_int().loc["arm"])]
    expected.append(stats.t.sf(sign * fit.tvalues["arm"], fit.df_resid))
    test = only_test(recorded("d", baseline="base", covariates="site", **keys), method, frame)
    assert numbers(test) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(("better", "alternative"), [("higher", "greater"), ("lower", "less")])
def test_an_ordinal_gets_wilcoxons_test(better, alternative):
    found = stats.mannwhitneyu(TREATED.o, CONTROLS.o, alternative=alternative, use_continuity=False)
    advantage = found.statistic / len(TREATED) / len(CONTROLS) - 0.5
    test = only_test(recorded("o", better=better))
    assert test["p_value"] == pytest.approx(found.pvalue)
    assert test["estimate"] == pytest.approx(advantage if better == "higher" else -advantage)


def test_an_ordinal_with_a_margin_gets_brunner_and_munzels():
    assert only_test(ordinal(margin=1e-9))["p_value"] == pytest.approx(
        stats.brunnermunzel(TREATED.o, CONTROLS.o, alternative="greater").pvalue, rel=1e-4
    )
    control = np.array(ordinal()["control"])
    worse = np.diff(norm.cdf(norm.ppf([0, 0.2, 0.5, 0.8, 1]) + 0.3))
    assert only_test(ordinal(margin=0.3))["margin"] == pytest.approx(0.5 - worse @ (control.cumsum() - control / 2))


@pytest.mark.parametrize("margin", [0, 0.1])
def test_proportions_get_farrington_and_mannings_test(margin):
    sizes = np.array([len(TREATED), len(CONTROLS)])
    counts = np.array([TREATED.b.sum(), CONTROLS.b.sum()])

    def z(null):
        def deviance(control):
            return -stats.binom.logpmf(counts, sizes, [control + null, control]).sum()

        bounds = max(0, -null), min(1, 1 - null)
        control = optimize.minimize_scalar(deviance, bounds=bounds, options={"xatol": 1e-10}).x
        rates = np.array([control + null, control])
        return (counts / sizes @ [1, -1] - null) / np.sqrt((rates * (1 - rates) / sizes).sum())

    test = only_test(recorded("b", margin=margin))
    assert test["p_value"] == pytest.approx(norm.sf(z(-margin)), rel=1e-5)
    assert [z(test["low"]), z(test["high"])] == pytest.approx([1.959964, -1.959964], rel=1e-5)
    if not margin:
        assert test["p_value"] == pytest.approx(proportion.proportions_ztest(counts, sizes, alternative="larger")[1])


def test_adjusted_response_gets_the_logistic_score_test():
    frame = TRIAL.assign(responds=(TRIAL.d >= 0.5) * 1)
    without_arm = smf.glm("responds ~ base + site", frame, family=sm.families.Binomial()).fit()
    score = without_arm.score_test(exog_extra=frame[["arm"]].to_numpy())
    test = only_test(recorded("d", responder=0.5, covariates=["base", "site"]), frame=frame, endpoint="composite")
    assert test["p_value"] == pytest.approx(np.ravel(score[1])[0] / 2, rel=1e-5)


def test_a_latent_effect_on_a_binary_outcome_is_a_probit_regressions():
    fit = smf.probit("b ~ arm + base", TRIAL).fit(disp=False)
    t = fit.tvalues["arm"] * np.sqrt(fit.df_resid / fit.nobs)
    test = only_test(recorded("b", covariates="base"), "latent")
    assert [test["estimate"], test["p_value"]] == pytest.approx([fit.params["arm"], stats.t.sf(t, fit.df_resid)], 1e-4)


def slopes(function, at, step=1e-4):
    return np.array([(function(at + move) - function(at - move)) / (2 * step) for move in step * np.eye(len(at))]).T


def modelled_rates(frame, arms):
    """The rates of d >= 0.5 with b = 1, with d adjusted for its baseline: one fit, to the patients of these arms.

    Returns each patient's chance in each of the arms, as estimated and as tested; the covariance of the latter's
    averages; and the degrees of freedom.
    """
    own = frame[frame.arm.isin(arms) & frame.d.notna()]
    shared = len(arms) == 2
    nodes, weights = np.polynomial.legendre.leggauss(40)

    def parts(theta, arm, base):
        mean_d = theta[0] + theta[1] * base + (theta[5] * arm if shared else 0)
        mean_b = theta[2] + theta[-1] * (arm if shared else base)
        return mean_d, mean_b, np.exp(theta[3]), np.tanh(theta[4])

    def loglik(theta):
        mean_d, mean_b, sd, rho = parts(theta, own.arm.to_numpy(), own.base.to_numpy())
        error = (own.d.to_numpy() - mean_d) / sd
        latent = (mean_b + rho * error) / np.sqrt(1 - rho**2)
        return (norm.logpdf(error) - np.log(sd) + norm.logcdf((2 * own.b.to_numpy() - 1) * latent)).sum()

    def chances(theta):
        found = []
        for arm in arms:
            mean_d, mean_b, sd, rho = parts(theta, arm, frame.base.to_numpy())
            low = (0.5 - mean_d) / sd
            error = low + (8 - low) * (nodes[:, None] + 1) / 2
            inside = norm.pdf(error) * norm.cdf((mean_b + rho * error) / np.sqrt(1 - rho**2))
            found.append(weights @ inside * (8 - low) / 2)
        return np.array(found)

    theta = optimize.minimize(lambda theta: -loglik(theta), np.zeros(7 if shared else 6)).x
    information = -slopes(lambda at: slopes(loglik, at), theta)
    wider = np.eye(len(theta))[3] * (0 if shared else np.log((len(own) + 1) / (len(own) - 1)) / 2)
    gradient = slopes(lambda at: chances(at + wider).mean(axis=1), theta)
    df = len(own) - (3 if shared else 2)
    cov = gradient @ np.linalg.inv(information) @ gradient.T * len(own) / df
    return np.array([chances(theta), chances(theta + wider)]), cov, df


@pytest.mark.parametrize("margin", [0, 0.1])
@pytest.mark.parametrize("dropouts", [False, True])
@pytest.mark.parametrize("method", ["latent", "latent-by-arm"])
def test_the_latent_test_of_two_rates_is_the_one_that_the_protocol_describes(method, dropouts, margin):
    frame = TRIAL.assign(d=TRIAL.d.mask(TRIAL.index % 7 == 0)) if dropouts else TRIAL
    if method == "latent":
        both, cov, df = modelled_rates(frame, [0, 1])
    else:
        both, covs, dfs = zip(*(modelled_rates(frame, [arm]) for arm in (0, 1)), strict=True)
        both = np.concatenate(both, axis=1)
        variances = np.ravel(covs)
        cov = np.diag(variances)
        df = variances.sum() ** 2 / (variances**2 / dfs).sum()
    stayed = frame.d.notna().to_numpy()
    arms = [frame.arm.to_numpy() == arm for arm in (0, 1)]
    shares = np.array([stayed[mine].mean() for mine in arms])

    def averaged(chances):
        gains = [np.cov(own[mine], stayed[mine], bias=True)[0, 1] for own, mine in zip(chances, arms, strict=True)]
        return chances.mean(axis=1) * shares + gains

    estimates, rates = map(averaged, both)
    of_staying = shares * (1 - shares) / np.bincount(frame.arm) * (both[1] ** 2).mean(axis=1)
    cov = (cov + np.cov(both[1], bias=True) / len(frame)) * np.outer(shares, shares) + np.diag(of_staying)
    probits = norm.ppf(rates)
    precision = np.linalg.inv(cov / np.outer(norm.pdf(probits), norm.pdf(probits)))

    def distance(control):
        gap = norm.ppf([control, control - margin]) - probits
        return gap @ precision @ gap

    statistic = optimize.minimize_scalar(distance, bounds=(margin, 1)).fun ** 0.5
    keys = finished(
        recorded("d", responder=0.5, baseline="base"),
        recorded("b", responder=1),
        endpoint="composite",
        method=method,
        margin=margin,
        dropout_counts_as="non-response" if dropouts else "missing",
    )
    test = lp.analyse(keys, data=frame).tests["risk_difference"]
    assert [test["response_control"], test["response_treatment"]] == pytest.approx(estimates, abs=1e-5)
    assert test["p_value"] == pytest.approx(stats.t.sf(statistic, df), rel=1e-3)


def agrees(test):
    return (test["low"] > -test["margin"]) == test["significant"] and test["low"] < test["estimate"] < test["high"]


@pytest.mark.parametrize("procedure", ["bonferroni", "holm", "hochberg", "fixed-sequence", "max-t", "none"])
def test_intervals_agree_with_the_tests_under_each_procedure(procedure):
    outcomes = continuous(margin=0.05), ordinal(margin=0.05), binary(margin=0.02), continuous("d", tested_on="response")
    keys = finished(*outcomes, endpoint="multiple-primary", multiplicity=procedure, correlation=0.4)
    counts = set()
    for seed in range(5):
        for analysis in lp.analyse(keys, data=patients(130, seed)).methods.values():
            tests = analysis["tests"].values()
            p = np.array([test["p_value"] for test in tests])
            significant = np.array([test["significant"] for test in tests])
            if procedure == "max-t":
                assert significant[p < 0.025 / 4].all() and not significant[p > 0.025].any()
            elif procedure == "fixed-sequence":
                assert (significant == np.cumprod(p < 0.025)).all()
            elif procedure == "none":
                assert (significant == (p < 0.025)).all()
            else:
                assert (significant == multipletests(p, 0.025, procedure.replace("hoch", "simes-hoch"))[0]).all()
            assert all(agrees(test) for test in tests if test["tested"])
            assert analysis["success"] == significant.any()
            counts.add(significant.sum())
    assert len(counts) > 1


def test_dunnetts_intervals_are_close_to_scipys():
    frame = patients(900, seed=2, treated=2 / 3)
    frame["arm"] = np.repeat(["Low", "High", "Placebo"], 300)
    keys = finished(recorded("c"), doses={"Low": 1, "High": 1}, multiplicity="max-t", data={"arm": "arm"})
    tests = lp.analyse(keys, data=frame).tests
    low, high, placebo = frame.c.to_numpy().reshape(3, -1)
    expected = stats.dunnett(low, high, control=placebo, alternative="greater", random_state=1)
    assert [tests[f"{dose}: c"]["low"] for dose in ("Low", "High")] == pytest.approx(
        expected.confidence_interval(0.975).low, abs=0.006
    )


DOSES = {"doses": {"Low": 0.6, "High": 1}}
FAILURES = {"dropout": {"control": 0.25, "treatment": 0.15}, "dropout_counts_as": "non-response"}
ADJUSTED = continuous(baseline_correlation=0.6, baseline="base", better="lower")
RATES = continuous(tested_on="response"), ordinal(tested_on="response", margin=0.05), binary()
SIMULATED = {
    "composite": study("composite", allocation="3:2"),
    "composite-margin": study("composite", margin=0.05, at_least=2),
    "composite-everything": study("composite", ADJUSTED, ordinal(), multiplicity="max-t", **DOSES, **FAILURES),
    "co-primary": study("co-primary", ADJUSTED, ordinal(margin=0.2), binary(margin=0.1)),
    "co-primary-rates": study("co-primary", *RATES, multiplicity="hochberg", **DOSES, **FAILURES),
    "multiple": study("multiple-primary", ADJUSTED, ordinal(), binary(), multiplicity="max-t"),
    "multiple-doses": study("multiple-primary", multiplicity="holm", at_least=2, sided=2, **DOSES),
}


@pytest.mark.parametrize(
    ("name", "method"),
    [(name, method) for name in SIMULATED for method in METHODS]
    + [(name, "latent-by-arm") for name in SIMULATED if name.startswith("composite")],
)
def test_simulated_trials_get_the_simulations_verdicts(name, method, tmp_path):
    keys = SIMULATED[name] | {"method": method}
    keys["data"] = {"arm": "arm", "treated": {"Low": 1, "High": 2} if "doses" in keys else 1}
    scenario = Plan.of(lp.load_study(keys)).scenario(70)
    trials = draw(scenario, 2, np.random.default_rng(5))
    verdict = methods.judge(scenario.protocol, methods.METHODS[method], trials, quick=True)
    for at, (covariates, y) in enumerate(zip(trials.covariates, trials.y, strict=True)):
        frame = pd.DataFrame({"arm": trials.arm} | {"base": 20 + 3 * covariates.sum(axis=0)})
        for outcome, values in zip(keys["outcomes"], y, strict=True):
            frame[outcome["name"]] = -values if outcome.get("better") == "lower" else values
        result = lp.analyse(on_disk(tmp_path, keys, frame))
        tests = result.tests.values()
        assert [norm.isf(test["p_value"]) for test in tests] == pytest.approx(verdict.z[at], abs=0.01)
        assert [test["significant"] for test in tests] == verdict.significant[at].tolist()
        assert result.success == verdict.success[at]


@pytest.mark.parametrize("endpoint", ["composite", "co-primary"])
def test_design_assumptions_never_enter_an_estimate(endpoint):
    bare = [recorded(name, responder=value) for name, value in (("c", 0), ("o", 2), ("b", 1))]
    wild = continuous(control=3, sd=7, effect=-1), ordinal(control=[0.7, 0.1, 0.1, 0.1]), binary(control=0.05)
    assumed = finished(*wild, endpoint=endpoint, correlation=-0.3, allocation="1:3", dropout=0.4, power=0.99)
    assert lp.analyse(assumed, data=TRIAL).methods == lp.analyse(finished(*bare, endpoint=endpoint), data=TRIAL).methods


@pytest.mark.parametrize("endpoint", ["composite", "multiple-primary"])
def test_units_directions_labels_and_layout_change_no_p_value(endpoint):
    def p_values(keys, frame):
        methods = lp.analyse(keys | {"endpoint": endpoint}, data=frame).methods.values()
        return [test["p_value"] for analysis in methods for test in analysis["tests"].values()]

    frame = TRIAL.assign(d=TRIAL.d.mask(TRIAL.index % 11 == 0), o=TRIAL.o.mask(TRIAL.index % 13 == 0))
    plain = recorded("d", responder=0.5, baseline="base"), recorded("o", responder=2), recorded("b", responder=1)
    expected = p_values(finished(*plain), frame)

    grades = ["none", "mild", "bad", "worst"]
    turned = frame.assign(d=1e6 - 1e3 * frame.d, o=frame.o.map(dict(enumerate(grades[::-1]))), b=1 - frame.b)
    lower = [{"responder": 1e6 - 500}, {"responder": "mild", "levels": grades}, {"responder": 0}]
    outcomes = [outcome | keys | {"better": "lower"} for outcome, keys in zip(plain, lower, strict=True)]
    assert p_values(finished(*outcomes), turned.sample(frac=1, random_state=1)) == pytest.approx(expected, rel=1e-3)

    long = frame.reset_index().melt(["index", "arm"], ["d", "base", "o", "b"]).dropna()
    outcomes = [outcome | {"column": "value", "where": {"variable": outcome["name"]}} for outcome in plain]
    outcomes[0]["baseline"] = {"column": "value", "where": {"variable": "base"}}
    assert p_values(finished(*outcomes, data=ARMS | {"id": "index"}), long) == pytest.approx(expected, rel=1e-3)


def test_dropouts_who_count_as_failures_stay_in_the_denominator():
    frame = TRIAL.assign(b=TRIAL.b.mask(TRIAL.index % 5 == 0))
    test = only_test(recorded("b"), frame=frame, dropout_counts_as="non-response")
    assert numbers(test) == pytest.approx(numbers(only_test(recorded("b"), frame=frame.fillna(0))))


def test_a_dropout_who_cannot_be_counted_is_named():
    frame = TRIAL.assign(base=TRIAL.base.mask(TRIAL.index < 5))
    keys = finished(recorded("b", covariates="base"), dropout_counts_as="non-response")
    with pytest.warns(lp.StudyWarning, match="5 patients lack a baseline or covariate.*even as failures"):
        lp.analyse(keys, data=frame)


def test_levels_numbered_from_one_are_not_read_from_zero_in_silence():
    keys = finished(ordinal(), endpoint="composite", method="standard")
    assert lp.analyse(keys, data=TRIAL).warnings == []
    with pytest.raises(lp.StudyError, match="numbers them from 0"):
        lp.analyse(keys, data=TRIAL.assign(o=TRIAL.o + 1))
    with pytest.warns(lp.StudyWarning, match="the data's lowest is 1"):
        lp.analyse(keys, data=TRIAL.assign(o=TRIAL.o.clip(0, 2) + 1))


def test_a_baseline_that_cannot_follow_its_outcome_to_the_log_scale_is_named():
    with pytest.warns(lp.StudyWarning, match="baseline is not always positive"):
        only_test(recorded("d", baseline="base", transform="log"), frame=TRIAL.assign(d=TRIAL.d + 10))


def test_an_adjusted_risk_difference_is_at_most_one():
    frame = pd.DataFrame({"arm": [0, 0, 0, 1, 1, 1], "b": [0, 0, 0, 1, 1, 1], "base": [4, 0, 0, 2, 2, 3]})
    assert only_test(recorded("b", covariates="base"), frame=frame)["estimate"] == pytest.approx(1)


def test_a_trial_that_was_resized_blind_can_be_analysed_from_a_frame():
    keys = {"endpoint": "co-primary", "outcomes": [continuous()], "pilot": {"file": "first.csv", "blinded": True}}
    result = lp.analyse(keys, data=TRIAL, **{"data.arm": "arm", "data.treated": 1})
    assert result.tests["c"]["estimate"] == pytest.approx(TREATED.c.mean() - CONTROLS.c.mean())


def test_the_protocol_says_what_is_measured_and_what_becomes_of_missing_values():
    pasi = continuous("PASI", control=-20, effect=15, sd=0.4, responder=-30, better="lower")
    keys = finished(pasi | {"baseline": "base", "change": "percent", "transform": "log"}, endpoint="composite")
    text = lp.design(keys, dropout=0.1, approximation="large-sample").protocol()
    assert "responds if per cent change from baseline in PASI is -30 or lower" in text
    assert "ratio of PASI to its baseline is analysed on the log scale, and so is its baseline" in text
    assert "missing at random" in text


def test_the_command_prints_json_and_says_back_what_it_read(cli, tmp_path):
    frame = TRIAL.assign(c=TRIAL.c.mask(TRIAL.index < 4))
    path = on_disk(tmp_path, finished(recorded("c"), recorded("o", better="lower")), frame)
    status, out, err = cli("analyse", path, "--json")
    result = json.loads(out)
    assert (status, result["success"], result["tests"]["o"]["significant"]) == (0, False, False)
    assert "4 patients lack an outcome" in err
    out = cli("analyse", path)[1]
    assert "does not succeed" in out and "4 missing" in out
    assert "levels 0 < 1 < 2 < 3; lower is better" in out


@pytest.mark.parametrize("role", ["data", "pilot"])
def test_one_column_of_where_can_be_set(role, cli, tmp_path):
    path = on_disk(tmp_path, finished(recorded("c")), TRIAL.rename(columns={"site": "site.name"}))
    source = ARMS | {"file": "trial.csv", "where": {"b": 1, "site.name": "north"}}
    path.write_text(yaml.safe_dump(finished(recorded("c")) | {role: source}))

    def used(setting):
        command = "analyse" if role == "data" else "fit"
        return json.loads(cli(command, path, "--json", "--set", f"{role}.where.{setting}")[1])["n_used"]

    assert used("SITE.name=west") == len(TRIAL.query("b == 1 and site == 'west'"))
    assert used("o=[2, 3]") == len(TRIAL.query("b == 1 and site == 'north' and o > 1"))
    assert used("b=null") == len(TRIAL.query("site == 'north'"))


UNUSABLE = {
    "constant": ([recorded("c")], TRIAL.assign(c=1), "constant"),
    "constant in each arm": ([recorded("c")], TRIAL.assign(c=TRIAL.arm), "fix"),
    "everyone responds": ([recorded("b")], TRIAL.assign(b=1), "every patient"),
    "one level": ([recorded("o")], TRIAL.assign(o=2), "do not vary|every patient"),
    "one arm": ([recorded("c")], TREATED, "only one arm"),
    "one control": ([recorded("c")], TRIAL[:91], "too few"),
    "one control with a value": ([recorded("c")], TRIAL.assign(c=TRIAL.c.mask(TRIAL.index > 90)), "too few"),
    "no control with a value": ([recorded("c")], TRIAL.assign(c=TRIAL.c.mask(TRIAL.arm == 0)), "no control patient"),
    "baseline is the outcome": ([recorded("c", baseline="base")], TRIAL.assign(base=2 * TRIAL.c), "fix"),
    "covariate is the arm": ([recorded("c", covariates="base")], TRIAL.assign(base=TRIAL.arm), "collinear"),
    "no rows": ([recorded("c")], TRIAL[:0], "no (rows|values|patients)"),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", UNUSABLE)
def test_unusable_data_get_a_cause_and_no_verdict(name, method, cli, tmp_path):
    outcomes, frame, cause = UNUSABLE[name]
    path = on_disk(tmp_path, finished(*outcomes, method=method), frame)
    assert cli("analyse", path, "--json")[:2] == (2, "")
    with pytest.raises(lp.StudyError, match=cause):
        lp.analyse(path)


def test_duplicate_outcomes_have_no_latent_model():
    with pytest.raises(lp.StudyError, match="duplicates"):
        lp.analyse(finished(recorded("c"), recorded("d")), data=TRIAL.assign(d=3 * TRIAL.c))


def test_an_empty_dose_is_named():
    keys = finished(recorded("c"), **DOSES, data={"arm": "arm", "treated": {"Low": 1, "High": 2}})
    with pytest.raises(lp.StudyError, match="no row of column 'arm' holds 2"):
        lp.analyse(keys, data=TRIAL)
    lost = pd.concat([TRIAL, pd.DataFrame({"arm": [2, 2, 2]})], ignore_index=True)
    with pytest.raises(lp.StudyError, match="no patient on '2' has a value"):
        lp.analyse(keys, data=lost)


def test_separation_gets_a_penalised_estimate_and_says_so():
    result = lp.analyse(finished(recorded("b")), data=TRIAL.assign(b=TRIAL.b | TRIAL.arm))
    assert result.penalised and result.success and agrees(result.tests["b"])
    assert any("Separation" in text for text in result.warnings)
