import pickle
from math import ceil

import numpy as np
import pytest
from scipy.optimize import brentq, minimize_scalar
from scipy.stats import binom, multivariate_normal, norm
from statsmodels.stats.nonparametric import rank_compare_2ordinal
from statsmodels.stats.power import TTestIndPower
from statsmodels.stats.proportion import power_proportions_2indep

import latentpower as lp
from helpers import Z, binary, cases, continuous, ordinal, random_correlation, study
from latentpower.planning.explanation import criteria_table
from latentpower.planning.plan import Plan
from latentpower.planning.sensitivity import sensitivity
from latentpower.resources import examples

SIZES = cases("sizes.yaml")
PEERS = cases("peers.yaml")
DESIGNS = cases("designs.yaml")
LARGE = {"approximation": "large-sample"}
FACTOR = (Z + norm.ppf(0.8)) ** 2


@pytest.mark.parametrize("name", SIZES)
def test_reference_sizes(name):
    case = SIZES[name]
    found = lp.sample_size(case["study"], **LARGE)
    assert {key: getattr(found, key) for key in case["expected"]} == pytest.approx(case["expected"], abs=6e-6)
    assert Plan(lp.load_study(case["study"], **LARGE)).power(found.n_treatment - 1) < case["study"].get("power", 0.8)


@pytest.mark.parametrize("name", PEERS)
def test_what_other_packages_publish(name):
    case = PEERS[name]
    found = lp.power(case["study"], case["n"]) if "n" in case else lp.sample_size(case["study"])
    assert {key: getattr(found, key) for key in case["expected"]} == pytest.approx(
        case["expected"], abs=case["tolerance"]
    )


@pytest.mark.parametrize("name", [name for name, case in DESIGNS.items() if "pilot" not in case["study"]])
def test_reference_designs(name):
    case = DESIGNS[name]
    found = lp.sample_size(case["study"])
    assert {key: getattr(found, key) for key in case["expected"]} == pytest.approx(case["expected"], abs=6e-6)


@pytest.mark.parametrize("method", ["latent", "standard"])
@pytest.mark.parametrize(("n", "ratio"), [(3, 1), (16, 1), (9, 3), (500, 0.5)])
def test_the_power_of_one_mean_is_the_noncentral_t(method, n, ratio):
    expected = TTestIndPower().power(0.4, n, 0.025, ratio=ratio, alternative="larger")
    design = study("co-primary", continuous(), method=method, controls_per_treated=ratio)
    assert lp.power(design, n).power == pytest.approx(expected, abs=1e-8)


def test_where_power_zigzags_the_size_is_that_from_which_it_stays():
    design = study("co-primary", binary(control=0.4, effect=None, treatment=0.65), method="standard")

    def exact(n):
        control, treated = np.meshgrid(np.arange(n + 1), np.arange(n + 1))
        pooled = (control + treated) / (2 * n)
        wins = (treated - control) / n > Z * np.sqrt(pooled * (1 - pooled) * 2 / n)
        return (binom.pmf(control, n, 0.4) * binom.pmf(treated, n, 0.65))[wins].sum()

    powers = {n: exact(n) for n in range(30, 130)}
    zigzags = 0
    for target in np.arange(0.7, 0.9, 0.01):
        stays = 1 + max(n for n, power in powers.items() if power < target)
        assert lp.sample_size(design, power=target).n_treatment == stays
        zigzags += any(power >= target for n, power in powers.items() if n < stays)
    assert zigzags


def test_a_liberal_textbook_test_is_said_to_be():
    design = study("composite", binary(control=0.1, effect=1), method="standard", controls_per_treated=3)
    control, treated = np.meshgrid(np.arange(61), np.arange(21))
    pooled = (control + treated) / 80
    wins = treated / 20 - control / 60 > Z * np.sqrt(pooled * (1 - pooled) * (1 / 20 + 1 / 60))
    level = (binom.pmf(control, 60, 0.1) * binom.pmf(treated, 20, 0.1))[wins].sum()
    assert f"type I error of {level:.1%}" in lp.power(design, 20).warnings[0]


@pytest.mark.parametrize("seed", range(18))
def test_size_is_smallest_and_ignores_order_and_direction(seed):
    rng = np.random.default_rng(seed)
    kinds = rng.choice([continuous, ordinal, binary], rng.integers(1, 4))
    outcomes = [kind(f"y{k}", effect=rng.uniform(0.15, 0.3)) for k, kind in enumerate(kinds)]
    corr, endpoint = random_correlation(rng, len(kinds), 8), ["composite", "co-primary", "multiple-primary"][seed % 3]
    keys = {"method": rng.choice(["latent", "standard", "nominal"]), "controls_per_treated": rng.choice([0.4, 1, 1.5])}
    keys["multiplicity"] = rng.choice(["holm", "max-t"])
    found = lp.sample_size(original := study(endpoint, *outcomes, correlation=corr, **keys))
    assert lp.power(original, found.n_treatment - 1).power < 0.8 <= found.power
    mirrored = outcomes[0] | {
        "better": "lower",
        "responder": int(kinds[0] is ordinal),
    }  # the distributions are symmetric
    signs = np.array([-1] + [1] * (len(kinds) - 1))
    turned = study(
        endpoint, *outcomes[:0:-1], mirrored, correlation=(corr * np.outer(signs, signs))[::-1, ::-1], **keys
    )
    formulas = [Plan(lp.load_study(one)).power.formula(found.n_treatment) for one in (original, turned)]
    assert formulas[0] == pytest.approx(formulas[1], abs=1e-6)
    tolerance = 4 * (2 * 0.8 * 0.2 / found.simulated_trials) ** 0.5 if found.simulated_trials else 1e-6
    assert lp.power(turned, found.n_treatment).power == pytest.approx(found.power, abs=tolerance)


def test_allocation_and_dropout_round_once():
    assert lp.power(study("co-primary", dropout=0.3, method="standard"), 21).n_enrol == 60
    found = lp.power(study("co-primary", controls_per_treated=1.1, dropout=0.1, method="standard"), 10)
    assert (found.n_control, found.n_total, found.n_enrol) == (11, 21, 12 + 13)


@pytest.mark.parametrize("endpoint", ["co-primary", "composite"])
def test_pooled_z_power_is_statsmodels(endpoint):
    design = study(
        endpoint, binary(control=0.3, effect=None, treatment=0.45), method="standard", controls_per_treated=2
    )
    expected = power_proportions_2indep(0.15, 0.3, 80, ratio=2, alpha=0.025, alternative="larger").power
    assert lp.power(design, 80, **LARGE).power == pytest.approx(expected)


def test_mann_whitney_uses_the_stated_probabilities_even_if_they_are_no_shift():
    control, treated = np.array([0.3, 0.4, 0.3]), np.array([0.28, 0.2, 0.52])
    design = study("co-primary", ordinal(control=control, effect=None, treatment=treated), method="standard")
    law = Plan(lp.load_study(design)).power.formula.at(10_000)
    expected = rank_compare_2ordinal(treated * 10_000, control * 10_000)
    assert law.mean / law.sd == pytest.approx((expected.prob1 - 0.5) / expected.var_prob**0.5, rel=1e-3)
    assert "nearest probit shift" in lp.sample_size(design, method="latent").warnings[0]


def test_a_level_with_no_probability_changes_nothing():
    gap, plain = ordinal(control=[0.4, 0, 0.6], responder=1), binary(control=0.6)
    assert lp.power(study("composite", gap), 50).power == pytest.approx(lp.power(study("composite", plain), 50).power)


def test_familywise_error():
    errors = {
        name: lp.power(study("multiple-primary", multiplicity=name, correlation=0), 50).familywise_error
        for name in ("none", "bonferroni", "holm", "max-t")
    }
    adjusted = 1 - (1 - 0.025 / 3) ** 3
    assert errors == pytest.approx(
        {"none": 1 - 0.975**3, "bonferroni": adjusted, "holm": adjusted, "max-t": 0.025}, abs=1e-7
    )


@pytest.mark.parametrize(("multiplicity", "level"), [("none", 0.025), ("bonferroni", 0.005), ("max-t", 1 - 0.975**0.2)])
def test_at_least_r_independent_outcomes_is_binomial(multiplicity, level):
    design = study("multiple-primary", *map(continuous, "abcde"), correlation=0, at_least=3, multiplicity=multiplicity)
    assert lp.power(design, 98, **LARGE).power == pytest.approx(
        binom.sf(2, 5, norm.cdf(0.4 * 7 - norm.isf(level))), abs=1e-6
    )


def test_holm_for_two_of_two():
    strict, loose = norm.cdf(0.4 * 7 - norm.isf([0.0125, 0.025]))
    design = study("multiple-primary", *map(continuous, "ab"), correlation=0, at_least=2, multiplicity="holm")
    assert lp.power(design, 98, **LARGE).power == pytest.approx(loose**2 - (loose - strict) ** 2)


def test_required_criteria_beside_at_least():
    outcomes = [continuous(name, required=name in "ab") for name in "abcdefg"]
    control, treated = (p**2 * binom.sf(2, 5, p) for p in norm.cdf([0, 0.4]))
    found = lp.power(study("composite", *outcomes, correlation=0, at_least=3), 200)
    assert (found.response_control, found.response_treatment) == pytest.approx((control, treated))


def test_non_inferiority_closed_forms():
    mean = continuous(effect=1, sd=10, margin=3, better="lower")
    assert lp.sample_size(study("co-primary", mean), **LARGE).n_treatment == ceil(2 * 100 * FACTOR / 16)
    blackwelder = ceil(2 * 0.8 * 0.2 * FACTOR / 0.1**2)
    assert (
        lp.sample_size(study("co-primary", binary(control=0.8, effect=0, margin=0.1)), **LARGE).n_treatment
        == blackwelder
    )
    assert (
        lp.sample_size(study("composite", binary(control=0.8, effect=0), margin=0.1), **LARGE).n_treatment
        == blackwelder
    )
    given = {"endpoint": "composite", "variance": 0.16, "risk_difference": 0, "margin": 0.1}
    assert lp.sample_size(given).n_treatment == blackwelder
    shift = study("co-primary", ordinal(effect=0, margin=0.4), method="nominal")
    assert lp.sample_size(shift).n_treatment == ceil(2 * FACTOR / 0.16)


def test_farrington_manning_against_a_numerical_restricted_estimate():
    def deviance(p):
        return -sum(n * (q * np.log(r) + (1 - q) * np.log(1 - r)) for n, q, r in ((1, 0.82, p), (2, 0.8, p + 0.1)))

    p = minimize_scalar(deviance, bounds=(0.01, 0.89), options={"xatol": 1e-10}).x
    null, true = ((t * (1 - t) / 100 + c * (1 - c) / 200) ** 0.5 for t, c in ((p, p + 0.1), (0.82, 0.8)))
    outcome = binary(control=0.8, effect=None, treatment=0.82, margin=0.1)
    found = lp.power(study("co-primary", outcome, method="standard", controls_per_treated=2), 100, **LARGE)
    assert found.power == pytest.approx(norm.cdf((0.12 - Z * null) / true), abs=1e-6)


def test_risk_difference_scales_the_effects_together():
    design = study("composite", continuous(effect=0.1), continuous("d", effect=0.3), correlation=0, risk_difference=0.2)
    scale = brentq(lambda s: norm.cdf(s) * norm.cdf(3 * s) - 0.45, 0, 1)
    assert Plan(lp.load_study(design)).design.effects == pytest.approx([scale, 3 * scale])


def test_rare_events_are_settled_by_simulation_whatever_the_seed():
    design = study("co-primary", continuous(effect=1), binary(control=0.03, effect=0.9), method="standard")
    found = lp.sample_size(design)
    assert found.simulated_trials >= 4000
    assert "settled by simulation" in str(found)
    assert (
        lp.sample_size(design, seed=1, replicates=7).power == lp.power(design, found.n_treatment).power == found.power
    )
    assert lp.power(design, found.n_treatment - 1).power < 0.8 <= found.power
    assert lp.simulate(design, replicates=20_000, jobs=1).rejection_rate == pytest.approx(found.power, abs=0.015)
    ordinary = pickle.loads(pickle.dumps(lp.sample_size(study("composite"))))
    assert (ordinary.warnings, ordinary.simulated_trials) == ([], 0)


def test_large_sample_sizes_come_with_their_real_power():
    design = study("co-primary", continuous(effect=1))
    found = lp.sample_size(design, **LARGE)
    assert (found.n_treatment, found.real_power) == (
        16,
        pytest.approx(TTestIndPower().power(1, 16, 0.025, alternative="larger")),
    )
    assert "80% needs 17 treated" in found.warnings[0]


def test_nominal_comes_with_its_real_power():
    found = lp.sample_size(SIZES["muse-co-primary-nominal"]["study"])
    real = lp.sample_size(SIZES["muse-co-primary-nominal"]["study"], method="latent").n_treatment
    assert found.real_power == pytest.approx(0.29, abs=0.015)
    assert real == pytest.approx(1384, rel=0.02)
    assert f"{real:,}" in found.warnings[0]


def test_observed_correlations_are_converted():
    def latent(*outcomes, observed=0.3):
        design = study("co-primary", *outcomes, correlation=observed, correlation_scale="observed")
        return Plan(lp.load_study(design)).assumptions.corr[0, 1]

    assert latent(continuous(), continuous("d")) == pytest.approx(0.3)
    assert latent(binary(), binary("e")) == pytest.approx(np.sin(0.3 * np.pi / 2))
    assert latent(continuous(), binary(control=0.2, better="lower", responder=0)) == pytest.approx(
        0.3 * 0.4 / norm.pdf(norm.ppf(0.2))
    )
    rho = latent(ordinal(levels=[0, 1, 2, 9]), binary(control=0.3))
    z = multivariate_normal.rvs(cov=[[1, rho], [rho, 1]], size=400_000, random_state=1)
    values = np.array([0, 1, 2, 9])[np.digitize(z[:, 0], norm.ppf([0.2, 0.5, 0.8]))]
    assert np.corrcoef(values, z[:, 1] > norm.isf(0.3))[0, 1] == pytest.approx(0.3, abs=0.006)
    with pytest.raises(lp.StudyError, match=r"between -0\.333 and 0\.333"):  # sqrt(0.1 * 0.5 / (0.9 * 0.5))
        latent(binary(control=0.1), binary("e"), observed=0.5)


def test_sensitivity_gives_the_papers_table_and_marks_the_impossible():
    vary = {
        "SLEDAI": {"sd": [19**0.5, 20**0.5]},
        "correlation": [-0.6],
        "correlation.SLEDAI.BILAG": [0],
        "PGA.effect": [-1],
    }
    found = sensitivity(Plan(lp.load_study(SIZES["muse-co-primary-nominal"]["study"], vary=vary)))
    first, second, impossible, pair, harmful = found.variants
    assert (first.n, second.n, second.alone["SLEDAI"], found.largest) == (419, 435, 406, second)
    assert (impossible.n, harmful.n) == (None, None)
    assert "impossible" in impossible.problem
    assert 403 < pair.n < second.n < found.together.n


def test_default_sensitivity_covers_each_kind_of_assumption():
    found = sensitivity(Plan(lp.load_study(examples()["composite"])))
    assert {v.assumption for v in found.variants} >= {
        "Pain.sd",
        "Pain.responder",
        "Taper.control",
        "Function.effect",
        "correlation",
    }
    assert all(variant.n for variant in found.variants)


def test_what_drives_an_independent_composite():
    first = criteria_table(
        Plan(lp.load_study(study("composite", continuous(), binary(control=0.8, effect=0), correlation=0)))
    ).iloc[0]
    assert first.iloc[1:].tolist() == pytest.approx([0.5, norm.cdf(0.4), 0.4, 0.8 * (norm.cdf(0.4) - 0.5)])
