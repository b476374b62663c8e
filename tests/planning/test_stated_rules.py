import numpy as np
import pytest
from scipy.stats import norm

import latentpower as lp
from helpers import cases, continuous, piloted, study
from helpers import patients as pilot_patients
from latentpower.core.model.response import predict
from latentpower.planning.plan import Plan
from latentpower.resources import examples, starters
from rule_helpers import CHANGES, VALUES, design, holds, patients, random_rule

RULES = cases("rules.yaml")
LARGE = {"approximation": "large-sample"}
TOLERANCES = {"n_treatment": 1, "power_by_test": 0.003}


@pytest.mark.parametrize("name", RULES)
def test_reference_rules(name):
    case = RULES[name]
    found = lp.power(case["study"], case["n"]) if "n" in case else lp.sample_size(case["study"])
    for key, expected in case["expected"].items():
        value = (
            {test: found.power_by_test[test] for test in expected} if key == "power_by_test" else getattr(found, key)
        )
        assert value == pytest.approx(expected, abs=TOLERANCES.get(key, 0.001))


@pytest.fixture(scope="module")
def arms():
    return [patients(np.random.default_rng(arm), 300_000, arm) for arm in (0, 1)]


@pytest.mark.parametrize("seed", range(10))
def test_the_probability_of_a_random_rule_is_the_share_of_simulated_patients(seed, arms):
    rule = random_rule(np.random.default_rng(seed), VALUES + CHANGES * 2 * (seed % 2))
    plan = Plan(lp.load_study(design(seed % 2, rule=rule)))
    assert plan.rates == pytest.approx([holds(rule, arm).mean() for arm in arms], abs=0.003)


@pytest.mark.parametrize("changes", [False, True])
def test_the_gradient_of_a_rule_with_several_thresholds(changes):
    parts = [{"c": 3}, {"c": 5}, {"o": 0}, {"o": 2}, {"d": 9}, *CHANGES * changes]
    found = Plan(lp.load_study(design(changes, rule={"at_least": 3 + changes, "of": parts}))).design
    theta = found.layout.pack(found.model)
    step = 0.01 * np.random.default_rng(0).normal(size=len(theta))
    values, gradients = predict(
        found.layout, theta + np.outer([0, 1, -1], step), found.protocol.estimands, found.covariates, (1,)
    )
    assert gradients[0, 0, 0] @ step == pytest.approx((values[1] - values[2]).mean() / 2, abs=5e-5)


@pytest.mark.parametrize("method", ["latent", "standard"])
@pytest.mark.parametrize("seed", range(3))
def test_equivalent_rules_give_one_size(method, seed):
    a, b, c = (random_rule(np.random.default_rng([seed, part]), VALUES, part % 2) for part in range(3))
    forms = [
        {"rule": {"all": [a, {"any": [b, c]}]}},
        {"rule": {"any": [{"all": [c, a]}, {"all": [a, b]}]}},
        {"rule": {"at_least": 3, "of": [a, b, c], "points": [2, 1, 1]}},
        {"rule": {"all": ["Either", a]}, "responses": {"Either": {"at_least": 1, "of": [c, b]}}},
    ]
    plans = [Plan(lp.load_study(design(method=method, **form), **LARGE)) for form in forms]
    assert len({plan.n for plan in plans}) == 1


def test_the_old_keys_are_shorthand():
    outcomes = [continuous("a", required=True), continuous("b"), continuous("c", responder=0.5), continuous("d")]
    rule = {"all": ["a", {"at_least": 2, "of": ["b", {"c": 0.5}, "d"]}]}
    old = lp.power(study("composite", *outcomes, at_least=2), 90)
    assert lp.power(study("composite", continuous("a"), *outcomes[1:], rule=rule), 90).power == pytest.approx(old.power)
    named = study("co-primary", continuous(responder=None), responses={"r": {"c": 0}}, primary="r")
    assert lp.power(named, 90).power == lp.power(study("co-primary", continuous(tested_on="response")), 90).power


def test_control_response_moves_every_criterion_alike():
    keys = study("composite", continuous("a", sd=2, control=1), continuous("b", better="lower"), continuous("c"))
    found = lp.power(keys, 100, rule={"all": ["a", "b"]}, control_response=0.1, risk_difference=0.15)
    assert (found.response_control, found.response_treatment) == pytest.approx((0.1, 0.25))
    a, b, c = (outcome["arms"]["control"] for outcome in found.outcomes.values())
    assert ((a - 1) / 2, c) == pytest.approx((-b, 0))


@pytest.mark.parametrize("multiplicity", ["bonferroni", "holm"])
def test_each_dose_has_its_own_sequence_which_does_not_move_the_size(multiplicity):
    outcomes = continuous("a", responder=None), continuous("b", effect=0.35, responder=None)
    keys = study("co-primary", *outcomes, doses={"High": 1, "Low": 0.7}, multiplicity=multiplicity, **LARGE)
    found = lp.sample_size(keys, secondary=["b"])
    assert found.n_treatment == lp.sample_size(keys | {"outcomes": outcomes[:1]}).n_treatment
    errors = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.4], [0.4, 1]], (3, 200_000))
    z = np.outer([1, 0.7], [0.4, 0.35])[:, None] * (found.n_treatment / 2) ** 0.5 + (errors[1:] - errors[0]) / 2**0.5
    at_half = z > norm.isf(0.0125)
    both = at_half[..., 0].any(axis=0) & (z[..., 0] > norm.isf(0.025)).all(axis=0)
    reached = at_half[0, :, 0] if multiplicity == "bonferroni" else both
    assert found.power_by_test["High: b"] == pytest.approx((reached & at_half[0, :, 1]).mean(), abs=0.004)
    named = lp.power(keys, found.n_treatment, secondary=["b"], success="High: b")
    assert named.power == pytest.approx(found.power_by_test["High: b"], abs=1e-4)


@pytest.mark.parametrize("method", ["latent", "standard"])
def test_responses_and_a_mean_that_share_outcomes_have_their_simulated_power(method):
    responses = {"Good": {"any": [{"c": 3}, {"d": 13}]}, "Fair": {"c": 5}}
    keys = design(endpoint="co-primary", method=method, responses=responses, primary=["c", "Good", "Fair"])
    keys |= {"outcomes": keys["outcomes"][:2], "correlation": -0.4}
    simulated = lp.simulate(keys, 110, replicates=3000, jobs=1)
    assert lp.power(keys, 110).power == pytest.approx(simulated.rejection_rate, abs=0.025)


@pytest.mark.parametrize("name", sorted(starters().keys() - examples().keys()))
def test_every_starter_has_a_size_and_says_that_it_is_illustrative(name):
    found = lp.sample_size(starters()[name])
    assert found.power >= 0.8
    assert found.warnings == []
    assert "illustrative" in lp.load_study(starters()[name]).title


@pytest.mark.parametrize("multiplicity", ["holm", "max-t"])
def test_tests_that_are_one_and_the_same_have_the_power_of_one(multiplicity):
    names = list("PQRSTUV")
    keys = piloted("cb", "multiple-primary") | {"method": "standard", "approximation": "large-sample"}
    one = lp.sample_size(keys, pilot=pilot_patients(), responses={"P": "b"}, primary=["P"], alpha=0.025)
    level = 0.025 * (len(names) if multiplicity == "holm" else 1)
    same = {"responses": dict.fromkeys(names, "b"), "primary": names, "multiplicity": multiplicity, "alpha": level}
    many = lp.sample_size(keys, pilot=pilot_patients(), **same)
    assert many.n_treatment == pytest.approx(one.n_treatment, abs=1)
    assert many.uncertainty["assurance"] == pytest.approx(one.uncertainty["assurance"], abs=0.01)
