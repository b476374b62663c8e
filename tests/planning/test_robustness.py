"""The checks on patients whom the latent model does not describe: they fail where they should, and only there."""

import numpy as np
import pytest

import latentpower as lp
from helpers import binary, continuous, ordinal, patients, piloted, study
from latentpower.core.methods import BY_RANK, STANDARD
from latentpower.core.simulate.scenarios import DEPARTURES, departing, without_benefit
from latentpower.core.simulate.trials import draw
from latentpower.planning.engine import simulate_all
from latentpower.planning.plan import Plan
from latentpower.planning.recommendation import recommend
from latentpower.planning.robustness import resampling, robustness
from latentpower.planning.verification import verify
from latentpower.reporting import design_text
from latentpower.resources import examples, starters

NULLS = {
    "plain": study("composite", continuous(responder=0.7), ordinal(), binary()),
    "margin, two of three": study("composite", margin=0.1, at_least=2),
    "two SDs and a baseline": study(
        "composite", continuous(sd_treatment=1.3, baseline_correlation=0.6, responder=-0.5), binary(), method="standard"
    ),
    "failures": study("composite", dropout={"control": 0.3, "treatment": 0.1}, dropout_counts_as="non-response"),
}


def plan_of(design, **changes):
    return Plan.of(lp.load_study(design, **changes))


@pytest.mark.parametrize("departure", DEPARTURES)
@pytest.mark.parametrize("name", NULLS)
def test_every_departure_is_a_null_in_which_the_arms_differ(name, departure):
    plan = plan_of(NULLS[name])
    null = without_benefit(plan.scenario(400_000))
    plain, moved = (draw(one, 1, np.random.default_rng(0)) for one in (null, departing(null, departure)))
    responded = plan.responder.observed(moved.y[0])
    assert responded[moved.arm == 1].mean() - responded[moved.arm == 0].mean() == pytest.approx(
        -plan.study.margin, abs=0.004
    )
    assert np.nanmean(abs(moved.y - plain.y)[0, 0, moved.arm == 1]) > 0.01


def fragility(found):
    return design_text.fragility(found, recommend(found, None))


@pytest.mark.parametrize(
    ("design", "method", "words"),
    [
        (examples()["composite"], "latent-rank", "as planned: on these assumptions it needs"),
        (study("composite", binary()), "standard", "latent-by-arm would save"),
        (starters()["asas40"], "standard", "a score's own units"),
    ],
    ids=["skewed scores may occur", "nothing to save", "changes from baseline"],
)
def test_one_analysis_is_recommended(design, method, words):
    found = robustness(plan_of(design, replicates=250))
    advice = recommend(found, None)
    assert (advice.method.name, words in design_text.recommendation(found, advice)) == (method, True)
    assert advice.method is not found.plan.analysis or fragility(found) == []


def test_a_threshold_in_the_tail_is_fragile_and_two_models_mend_its_spread():
    found = robustness(plan_of(study("composite", continuous(effect=0.35, responder=1), replicates=2000)))
    rates = {method: tally.rate for method, tally in found.errors["spread"].items()}
    assert rates["latent"] > 0.7
    assert max(rates["latent-by-arm"], rates["standard"]) < 0.035
    assert "only one criterion" in found.skipped["correlation"]
    (warning,) = fragility(found)
    assert f"needs {lp.sample_size(found.plan.study, method='latent-rank').n_enrol} enrolled" in warning


@pytest.mark.parametrize(
    "design",
    [study("composite", binary()), study("composite", continuous(responder=1), method="standard")],
    ids=["one binary", "standard"],
)
def test_a_design_that_is_not_fragile_gets_no_warning(design):
    assert fragility(robustness(plan_of(design, replicates=1000))) == []


def test_the_null_that_the_check_has_run_is_the_same_one():
    plan = plan_of(study("composite", margin=0.1, replicates=1000))
    alone, reused = (robustness(plan, check).errors for check in (None, verify(plan)))
    assert list(alone) == list(reused)
    assert all(reused[name][method].rate == tally.rate for name in alone for method, tally in alone[name].items())


def test_real_patients_mislead_one_model_and_not_two():
    plan = plan_of(examples()["periodontal"], method="latent", replicates=600)
    found = resampling(plan, 100)
    assert found.tallies["latent"].share("covered") < 0.85
    assert found.tallies["latent-by-arm"].share("covered") > 0.9
    assert found.relative_variance("latent-by-arm") < 0.65
    assert "With method: latent-rank" in design_text.misled_by_pilot(plan, found)[0]


def test_a_size_from_another_fit_of_the_pilot_is_also_given_on_the_studys_own():
    plan = plan_of(examples()["adam"], replicates=1000)
    refitted = lp.sample_size(plan.study, method="latent-rank")
    held = plan.power_by(BY_RANK)
    assert refitted.n_treatment < plan.n < held.n  # the first is the pilot's luck, and no saving
    ((tally,),) = (found.values() for found in simulate_all([plan.scenario(held.n, ("latent-rank",))], 2000, 1))
    assert tally.rate == pytest.approx(0.8, abs=0.03)
    found = robustness(plan)
    assert recommend(found, None).saving == pytest.approx(1 - held.n / plan.power_by(STANDARD).n, abs=0.01)
    (warning,) = fragility(found)
    assert (
        f"{refitted.n_enrol} enrolled on its own fit of the pilot, or {plan.allocation.total_to_enrol(held.n)} on"
        in warning
    )
    assert plan.power_by(STANDARD) is plan.power_if_named(STANDARD)


def test_patients_from_the_model_mislead_no_analysis():
    for seed in range(6):
        plan = plan_of(piloted("cb"), pilot=patients(300, seed), risk_difference=0.2, replicates=200)
        assert design_text.misled_by_pilot(plan, resampling(plan)) == []


def test_a_small_pilot_is_not_resampled_and_the_reason_is_given():
    assert "one has 50" in resampling(plan_of(piloted("cb"), pilot=patients(100)))
