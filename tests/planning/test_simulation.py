import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats
from statsmodels.stats.proportion import proportions_ztest

import latentpower as lp
from helpers import binary, continuous, ordinal, patients, piloted, study
from latentpower.core.methods import LATENT, STANDARD, judge
from latentpower.core.simulate.trials import draw
from latentpower.planning import engine
from latentpower.planning.plan import Plan
from latentpower.planning.verification import World, skews, verify

MARGINS = continuous(effect=0.4), ordinal(effect=0, margin=0.45), binary(effect=0, margin=0.2)
DESIGNS = {
    "composite": study("composite"),
    "composite, standard": study("composite", method="standard"),
    "composite, margin": study("composite", risk_difference=0, margin=0.1),
    "composite, two of three": study("composite", at_least=2, controls_per_treated=2),
    "composite, required": study("composite", continuous(required=True), *map(continuous, "def"), at_least=2),
    "composite, by arm": study(
        "composite", continuous(sd_treatment=0.7, responder=0.5), binary(), method="latent-by-arm"
    ),
    "composite, few controls": study(
        "composite", continuous(effect=0.5, responder=1), binary(control=0.3), allocation="3:1"
    ),
    "composite, failures": study(
        "composite", dropout={"control": 0.3, "treatment": 0.2}, dropout_counts_as="non-response"
    ),
    "doses, baseline": study(
        "composite", continuous(baseline_correlation=0.6), doses={"a": 0.6, "b": 1}, multiplicity="max-t"
    ),
    "rates": study("co-primary", continuous(tested_on="response"), ordinal(tested_on="response")),
    "co-primary": study("co-primary"),
    "co-primary, margins": study("co-primary", *MARGINS),
    "co-primary, margins, standard": study("co-primary", *MARGINS, method="standard"),
    "max-t": study("multiple-primary", multiplicity="max-t", correlation=0.7),
    "Holm, standard": study("multiple-primary", multiplicity="holm", at_least=2, method="standard"),
    "observed correlation": study("multiple-primary", correlation_scale="observed", at_least=2),
}


def trials(design, n, count, **keys):
    plan = Plan.of(lp.load_study(design, **keys))
    return plan.design.protocol, draw(plan.scenario(n), count, np.random.default_rng(0))


@pytest.mark.parametrize("name", DESIGNS)
def test_the_promise_holds(name):
    """The quick form of `make validate`: its bounds, widened by two Monte Carlo standard errors."""
    size = lp.sample_size(DESIGNS[name])
    power, null = (
        lp.simulate(DESIGNS[name], size.n_treatment, replicates=2000, null=null, jobs=1) for null in (False, True)
    )
    assert abs(power.rejection_rate - size.power) < 0.015 + 2 * power.monte_carlo_se
    assert 0.012 < null.rejection_rate < 0.031 + 2 * null.monte_carlo_se
    assert power.failed_fits + null.failed_fits < 20


def test_the_promise_holds_with_covariates():
    design = lp.load_study(
        piloted("db", d={"baseline": "base", "covariates": ["site"]}), pilot=patients(), risk_difference=0.15
    )
    found = lp.simulate(design, 100, replicates=1500, jobs=1)
    for method, simulated in found.methods.items():
        assert simulated["rejection_rate"] == pytest.approx(lp.power(design, 100, method=method).power, abs=0.04)


def test_standard_tests_are_scipys_and_statsmodels():
    protocol, drawn = trials(study("co-primary", controls_per_treated=2), 20, 5)
    for z, y in zip(judge(protocol, STANDARD, drawn).z, drawn.y, strict=True):
        control, treated = np.split(y, [40], axis=1)
        expected = [
            stats.ttest_ind(treated[0], control[0], alternative="greater").pvalue,
            stats.mannwhitneyu(treated[1], control[1], alternative="greater", use_continuity=False).pvalue,
            proportions_ztest([treated[2].sum(), control[2].sum()], [20, 40], alternative="larger")[1],
        ]
        assert stats.norm.sf(z) == pytest.approx(expected)


def test_adjusted_standard_test_is_the_logistic_score_test():
    protocol, drawn = trials(piloted("d", d={"baseline": "base"}), 400, 1, pilot=patients())
    responded = protocol.estimands[0].observed(drawn.y)[0] * 1.0
    null = sm.GLM(responded, sm.add_constant(drawn.covariates[0].T), family=sm.families.Binomial()).fit()
    expected = np.ravel(null.score_test(drawn.arm[:, None] * 1.0)[0])[0]
    assert judge(protocol, STANDARD, drawn).z[0, 0] ** 2 == pytest.approx(expected, rel=1e-6)


def test_the_corrected_wald_test_of_a_mean_is_the_t_test():
    protocol, drawn = trials(study("co-primary"), 25, 10)
    expected = stats.ttest_ind(drawn.y[:, 0, 25:], drawn.y[:, 0, :25], axis=1, alternative="greater").pvalue
    assert stats.norm.sf(judge(protocol, LATENT, drawn).z[:, 0]) == pytest.approx(expected, rel=1e-3)


def test_a_small_control_arm_does_not_make_the_composite_liberal():
    design = study("composite", continuous(responder=1), continuous("d"), controls_per_treated=0.4)
    assert lp.simulate(design, 125, null=True, replicates=20_000, jobs=1).rejection_rate < 0.03


def test_a_batch_gives_each_trial_the_fit_that_it_gets_alone():
    rare = ordinal(control=[0.02, 0.48, 0.03, 0.47])
    protocol, drawn = trials(study("composite", continuous(), rare, binary(control=0.9)), 20, 24)
    together = judge(protocol, LATENT, drawn, quick=True)
    assert together.penalised.any()
    for y, se in zip(drawn.y, together.results[0].se, strict=True):
        frame = patients(40).assign(arm=drawn.arm, c=y[0], o=y[1], b=y[2])
        if frame.b.std():
            alone = lp.fit(piloted(o={"levels": [0, 1, 2, 3]}), frame)
            assert se == pytest.approx(alone.risk_difference_se, rel=0.01)


def test_failed_fits_are_counted_and_never_reject():
    found = lp.simulate(study("co-primary", binary(control=0.9, effect=0)), 5, replicates=2000, jobs=1)
    assert found.failed_fits / 2000 == pytest.approx(0.9**10, abs=0.03)  # every patient has the same outcome
    assert found.rejection_rate < 0.01
    assert "fits failed" in found.warnings[0]


def test_skewed_outcomes_keep_their_mean_and_sd():
    plan = Plan(lp.load_study(study("composite", continuous(better="lower"))))
    control = draw(plan.scenario(500_000, skew=skews(plan)), 1, np.random.default_rng(0)).y[0, 0, :500_000]
    assert (control.mean(), control.std()) == pytest.approx((0, 1), abs=0.01)
    assert stats.skew(-control) == pytest.approx(1.75, abs=0.05)


def test_a_seed_gives_the_same_result_with_any_workers(cli, tmp_path):
    from distributed import LocalCluster

    lp.new("composite", file := tmp_path / "study.yaml")
    command = "simulate", file, "--replicates", 700, "--json"
    alone = cli(*command, "--jobs", 1)[1]
    assert cli(*command, "--jobs", 2)[1] == alone
    assert cli(*command, "--set", "seed=2")[1] != alone.replace("20191211", "2")
    local = {"host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster:
        assert cli(*command, "--scheduler", cluster.scheduler_address)[1] == alone
        assert cluster.scheduler.n_tasks > 0


def test_an_interrupted_study_resumes_from_the_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("LATENTPOWER_CACHE", str(tmp_path))
    plan, ran, real, stop = Plan(lp.load_study(study("composite"))), [], engine.run, [40]

    def counted(scenario, *rest):
        if scenario.n_treated in stop:
            raise KeyboardInterrupt
        ran.append(scenario.n_treated)
        return real(scenario, *rest)

    def simulate():
        found = engine.simulate_all([plan.scenario(n) for n in (30, 40)], 50, 1, jobs=1)
        return [tallies["latent"].successes for tallies in found]

    monkeypatch.setattr(engine, "run", counted)
    with pytest.raises(KeyboardInterrupt):
        simulate()
    stop.clear()
    first = simulate()
    assert (simulate(), ran) == (first, [30, 40])
    for file in tmp_path.iterdir():
        file.write_bytes(b"damaged")
    assert (simulate(), len(ran)) == (first, 4)
    monkeypatch.setattr(engine, "core_fingerprint", lambda: "other code")
    assert (simulate(), len(ran)) == (first, 6)


def test_a_broken_promise_comes_with_the_size_that_keeps_it():
    plan = Plan(lp.load_study(study("co-primary", binary(), method="nominal")))
    check = verify(plan)
    assert check.enough[0] == lp.sample_size(plan.study, method="latent").n_treatment
    assert f"reaches the target with {check.enough[0]} treated" in check.warnings()[0]


def test_a_null_that_skewed_data_cannot_have_is_left_out():
    """One SD on the good side holds 16% of normal patients, but only 10% of skewed ones: less than the margin."""
    outcome = continuous(better="lower", effect=0, responder=-1)
    check = verify(Plan(lp.load_study(study("composite", outcome, margin=0.12, replicates=20))))
    assert World("skewed", "power") in check.tallies
    assert World("skewed", "type I error") not in check.tallies
    assert "below the margin" in check.skipped[0]
