"""Two-phase sampling gives what plain simulation gives, as precisely, from fewer fits."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import nct, t

import latentpower as lp
from latentpower.core.simulate import two_phase
from latentpower.core.simulate.trials import draw
from latentpower.planning import engine
from latentpower.planning.plan import Plan

ONE_MEAN = {"endpoint": "co-primary", "outcomes": [{"name": "Y", "type": "continuous", "effect": 1.3, "sd": 1}]}
EXACT = nct.sf(t.isf(0.025, 18), 18, 1.3 * 5**0.5)
RARE = {
    "endpoint": "composite",
    "outcomes": [
        {"name": "A", "type": "continuous", "effect": 0.9, "sd": 1, "responder": 0.8},
        {"name": "B", "type": "binary", "control": 0.3, "treatment": 0.65, "responder": 1},
    ],
    "correlation": 0.3,
}


@pytest.fixture(autouse=True)
def no_cache(monkeypatch):
    monkeypatch.setenv("LATENTPOWER_CACHE", "off")


def test_it_is_unbiased_and_as_precise_as_it_says():
    scenario = Plan(lp.load_study(ONE_MEAN)).scenario(10)
    tallies = [engine.simulate_in_two_phases(scenario, 2000, seed, jobs=1) for seed in range(25)]
    rates = np.array([tally.rate for tally in tallies])
    assert rates.mean() == pytest.approx(EXACT, abs=3 * tallies[0].se / 5)
    assert rates.std() < 1.25 * tallies[0].se


def test_useless_guesses_cost_no_accuracy(monkeypatch):
    def backwards(scenario, rng):
        guesser = two_phase.train(scenario, rng)
        return replace(guesser, slopes=-0.3 * guesser.slopes, errors=10 * guesser.errors)

    monkeypatch.setattr(engine, "train", backwards)
    tally = engine.simulate_in_two_phases(Plan(lp.load_study(ONE_MEAN)).scenario(10), 3000, 1, jobs=1)
    assert tally.rate == pytest.approx(EXACT, abs=3 * tally.se)


def test_a_rare_response_takes_few_fits_and_agrees_with_plain_trials(monkeypatch):
    fitted = []
    judge = two_phase.judge
    monkeypatch.setattr(two_phase, "judge", lambda *a, **k: fitted.append(len(a[2].y)) or judge(*a, **k))
    size = lp.sample_size(RARE)
    assert size.simulated_trials == 10_000 and 0 < sum(fitted) < 2500
    plain = lp.simulate(RARE, size.n_treatment, replicates=6000, jobs=1)
    assert size.power == pytest.approx(plain.rejection_rate, abs=0.02)
    assert lp.power(RARE, size.n_treatment).power == size.power >= 0.8 > lp.power(RARE, size.n_treatment - 1).power


def test_the_number_of_workers_changes_nothing():
    scenario = Plan(lp.load_study(RARE)).scenario(20)
    one, two = (engine.simulate_in_two_phases(scenario, 2000, 1, jobs) for jobs in (1, 2))
    assert one.rate == two.rate


def test_a_wait_opens_with_the_formulas_answer(monkeypatch, capsys):
    monkeypatch.setenv("LATENTPOWER_PROGRESS", "1")
    monkeypatch.setattr("latentpower.progress._DELAY", 0)
    plan = Plan(lp.load_study(RARE))
    assert plan.power.is_simulated(plan.n)
    assert f"By formula, {plan.power.formula.size(0.8)} treated" in capsys.readouterr().err


def test_a_secondary_test_behind_dunnetts_is_guessed_through_its_own_gate():
    outcomes = [{"name": name, "type": "continuous", "effect": 0.4, "sd": 1} for name in "AB"]
    outcomes.append({"name": "C", "type": "binary", "control": 0.3, "treatment": 0.45})
    keys = {"endpoint": "multiple-primary", "multiplicity": "max-t", "doses": {"L": 0.5, "H": 1}, "correlation": 0.3}
    plan = Plan(lp.load_study(keys | {"outcomes": outcomes, "secondary": ["C"], "success": "H: C"}))
    scenario = plan.scenario(150)
    rng = np.random.default_rng(0)
    guessed = two_phase.train(scenario, rng).chances(scenario, draw(scenario, 1000, rng), rng)["success"].mean()
    assert guessed == pytest.approx(plan.power.formula(150), abs=0.025)


def test_a_batch_may_have_no_trial_to_fit():
    outcome = {"name": "A", "type": "continuous", "effect": 1, "sd": 1, "responder": 0}
    plan = Plan(lp.load_study({"endpoint": "composite", "method": "latent-rank", "outcomes": [outcome]}))
    scenario = plan.scenario(200)
    rng = np.random.default_rng(0)
    guesser = two_phase.train(scenario, rng)
    records = [two_phase.run_in_two_phases(scenario, guesser, [1], rng)["latent-rank"] for _ in range(5)]
    assert [record.success[0] for record in records] == [1] * 5
