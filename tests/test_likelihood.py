import numpy as np
import pytest
import statsmodels.api as sm
from scipy.optimize import approx_fprime
from scipy.stats import multivariate_normal, norm
from statsmodels.miscmodels.ordinal_model import OrderedModel

import latentpower as lp
from helpers import binary, continuous, ordinal, patients, piloted, random_correlation, study
from latentpower.analysis.engine import scenario_of
from latentpower.analysis.plan import Plan
from latentpower.core import information
from latentpower.core.estimation import estimate
from latentpower.core.likelihood import group_patients, loglik
from latentpower.core.model import Layout, invert
from latentpower.core.response import contrasts
from latentpower.core.trials import draw

MIXES = {
    "mixed": [ordinal(), continuous(), binary(), continuous("d")],
    "no continuous": [binary(), ordinal(), binary("e", control=0.3)],
    "four discrete": [ordinal(), binary(), continuous(), ordinal("p"), binary("e")],
    "continuous": [continuous(), continuous("d")],
}


def trial(mix, n, **keys):
    rng = np.random.default_rng(len(mix))
    plan = Plan(
        lp.load_study(study("composite", *MIXES[mix], correlation=random_correlation(rng, len(MIXES[mix]), 6)), **keys)
    )
    return plan.design, *draw(scenario_of(plan, n), 1, rng)


@pytest.mark.parametrize("penalised", [False, True])
@pytest.mark.parametrize("mix", MIXES)
def test_scores_and_hessian_agree_with_numerical_derivatives(mix, penalised):
    design, x, y = trial(mix, 15)
    y[0, 0, :4] = y[0, 1, 3:7] = y[0, -1, 20:23] = np.nan
    groups, theta = group_patients(design.layout, x, y), design.layout.pack(design.model)
    exact = loglik(theta[None], groups, penalised=penalised)
    for i, step in enumerate(1e-5 * np.eye(len(theta))):
        up, down = (loglik((theta + h)[None], groups, penalised=penalised) for h in (step, -step))
        assert exact.gradient[0, i] == pytest.approx((up.value - down.value)[0] / 2e-5, abs=1e-4)
        assert exact.hessian[0, i] == pytest.approx((up.gradient - down.gradient)[0] / 2e-5, rel=1e-5, abs=1e-4)


def test_a_missing_outcome_is_summed_over_its_categories():
    design, x, y = trial("mixed", 2)

    def likelihood(value):
        y[0, 0, 0] = value
        return np.exp(loglik(design.layout.pack(design.model)[None], group_patients(design.layout, x, y)).value[0])

    assert likelihood(np.nan) == pytest.approx(sum(likelihood(code) for code in range(4)), rel=1e-8)


@pytest.mark.parametrize("discrete", "ob")
def test_equals_least_squares_plus_statsmodels_ordered_probit(discrete):
    data, adjusted = patients(), {"covariates": ["base", "site"]}
    x = np.column_stack([data.arm, data.base, data.site == "south", data.site == "west"]).astype(float)
    errors = sm.OLS(data[["c", "d"]].to_numpy(), sm.add_constant(x)).fit().resid
    normal = multivariate_normal.logpdf(errors, cov=errors.T @ errors / len(errors)).sum()
    probit = OrderedModel(data[discrete], np.column_stack([x, data.c, data.d]), distr="probit").fit(
        method="newton", disp=0
    )
    found = lp.fit(piloted("cd" + discrete, **dict.fromkeys("cdob", adjusted)), data)
    assert found.loglik == pytest.approx(normal + probit.llf, abs=1e-5)


def test_one_binary_outcome_is_statsmodels_probit():
    data = patients()
    expected = sm.Probit(data.b, sm.add_constant(data[["arm", "base"]])).fit(disp=0)
    found = lp.fit(piloted("b", b={"baseline": "base"}), data).effects["b"]
    assert (found["estimate"], found["se"]) == pytest.approx((expected.params["arm"], expected.bse["arm"]), abs=1e-5)


@pytest.mark.parametrize("mix", MIXES)
def test_observed_information_agrees_with_expected_in_a_large_trial(mix):
    n = 20_000 if mix == "four discrete" else 100_000
    design, x, y = trial(mix, n)
    observed = -loglik(design.layout.pack(design.model)[None], group_patients(design.layout, x, y)).hessian[0] / n
    expected = sum(design.information)
    scale = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    assert abs((observed - expected) / scale).max() < 8 / n**0.5


@pytest.mark.parametrize("budget", [10, 20_000])
def test_sampled_information_agrees_with_quadrature(budget, monkeypatch):
    exact = np.diag(invert(sum(trial("mixed", 2)[0].information)))
    monkeypatch.setattr(information, "_BUDGET", budget)
    monkeypatch.setattr(information, "_quadrature", lambda *_: None)
    assert np.diag(invert(sum(trial("mixed", 2)[0].information))) == pytest.approx(exact, rel=0.01)


def test_information_of_a_binary_outcome_has_its_closed_form():
    design = Plan(lp.load_study(study("co-primary", binary(control=0.95)))).design
    variance = sum(p * (1 - p) / norm.pdf(norm.ppf(p)) ** 2 for p in (0.95, norm.cdf(norm.ppf(0.95) + 0.4)))
    assert invert(sum(design.information))[0, 0] == pytest.approx(variance)


@pytest.mark.parametrize("at_least", [1, 2, 4])
def test_risk_difference_gradient_agrees_with_numerical_derivatives(at_least):
    design = trial("mixed", 2, at_least=at_least)[0]

    def at(theta):
        return contrasts(design.layout, theta[None], design.estimands, design.covariates)

    theta = design.layout.pack(design.model) * 1.1
    assert at(theta).gradients[0, 0] == pytest.approx(approx_fprime(theta, lambda t: at(t).values[0, 0]), abs=1e-6)


def test_any_unconstrained_vector_is_a_valid_model():
    layout = trial("four discrete", 2)[0].layout
    free = np.random.default_rng(0).normal(0, 1.5, (50, layout.size))
    model = layout.unpack(layout.constrain(free))
    assert (np.linalg.eigvalsh(model.cov) > 0).all()
    assert (np.diff(model.cuts)[:, np.diff(layout.owner) == 0] > 0).all()
    assert layout.release(layout.constrain(free)) == pytest.approx(free)


def test_a_singular_information_matrix_is_not_inverted():
    inverses = invert(np.array([[[1.0, 1], [1, 1]], [[2, 0], [0, 4]], [[1, 2], [2, 1]]]))
    assert np.isnan(inverses[[0, 2]]).all()
    assert inverses[1] == pytest.approx(np.diag([0.5, 0.25]))


def batch(levels, patients, trials, *, armed=True, uses=None, seed=0):
    """A layout, x and y drawn without the library: correlations of 0.4, and equally likely categories."""
    rng = np.random.default_rng(seed)
    layout = Layout(levels, uses or ((),) * len(levels), armed)
    x = layout.regressors(rng.normal(size=(trials, len(layout.uses[0]), patients)), np.arange(patients) % 2)
    errors = np.linalg.cholesky(np.where(np.eye(len(levels)), 1, 0.4)) @ rng.normal(
        size=(trials, len(levels), patients)
    )
    y = 0.2 * layout.terms @ x + errors
    for k in layout.discrete:
        y[:, k] = np.digitize(y[:, k], norm.ppf(np.arange(1, levels[k]) / levels[k]))
    return layout, x, y


def test_one_arm_of_one_binary_outcome_has_its_closed_form():
    layout, x, y = batch((2,), 50, 3, armed=False)
    share = 1 - y.mean(axis=(1, 2))
    variance = share * (1 - share) / norm.pdf(norm.ppf(share)) ** 2
    fit = estimate(layout, x, y)
    assert fit.theta[:, 0] == pytest.approx(norm.ppf(share))
    assert fit.covariance[:, 0, 0] == pytest.approx(variance / 50)
    expected = information.expected_information(layout, layout.unpack(fit.theta[0]), np.empty((0, 1)), 0)
    assert expected[0, 0] == pytest.approx(1 / variance[0])


def test_one_arm_equals_least_squares_plus_statsmodels_ordered_probit():
    layout, x, y = batch((0, 4), 100, 1, armed=False, uses=((True,), (True,)))
    normal = sm.OLS(y[0, 0], x[0].T).fit()
    probit = OrderedModel(y[0, 1], np.column_stack([x[0, 1], y[0, 0]]), distr="probit").fit(method="newton", disp=0)
    fit = estimate(layout, x, y)
    assert fit.loglik[0] == pytest.approx(normal.llf + probit.llf, abs=1e-6)
    assert layout.unpack(fit.theta[0]).beta[0] == pytest.approx(normal.params)


@pytest.mark.parametrize("armed", [True, False])
@pytest.mark.parametrize("levels", [(0, 3, 2), (0, 0), (2, 3)])
def test_each_trial_of_a_batch_is_fitted_as_if_alone(levels, armed):
    layout, x, y = batch(levels, 60, 6, armed=armed)
    rng = np.random.default_rng(1)
    y = np.where(rng.random((6, 1, 60)) < 0.2, np.nan, y)
    y[:2][rng.random(y[:2].shape) < 0.1] = np.nan
    y[5, :, 3:] = np.nan
    together = estimate(layout, x, y)
    assert together.failed.tolist() == [False] * 5 + [True]
    for i, stayed in enumerate(~np.isnan(y).all(axis=1)):
        alone = estimate(layout, x[[i]][..., stayed], y[[i]][..., stayed])
        for found, expected in zip(together, alone, strict=True):
            assert found[i] == pytest.approx(expected[0], abs=1e-8, nan_ok=True)
