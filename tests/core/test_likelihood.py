import numpy as np
import pytest
import statsmodels.api as sm
from scipy.optimize import approx_fprime, minimize
from scipy.stats import multivariate_normal, norm
from statsmodels.miscmodels.ordinal_model import OrderedModel

import latentpower as lp
from helpers import binary, continuous, ordinal, patients, piloted, random_correlation, study
from latentpower.core.fitting import information, newton
from latentpower.core.fitting.estimation import estimate
from latentpower.core.fitting.likelihood import group_patients, loglik
from latentpower.core.methods import LATENT
from latentpower.core.model.parameters import TREATED, Layout, Model, invert, with_arm
from latentpower.core.model.response import predict
from latentpower.core.simulate.trials import draw
from latentpower.planning.plan import Plan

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
    trial = draw(plan.scenario(n), 1, rng)
    return plan.design, with_arm(trial.covariates, trial.arm), trial.y


def of_two_patients(design):
    (fitting,) = LATENT.fittings(design.layout)
    return design.information(fitting, 0) + design.information(fitting, 1)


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
    expected = of_two_patients(design)
    scale = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    assert abs((observed - expected) / scale).max() < 8 / n**0.5


@pytest.mark.parametrize("budget", [10, 20_000])
def test_sampled_information_agrees_with_quadrature(budget, monkeypatch):
    exact = np.diag(invert(of_two_patients(trial("mixed", 2)[0])))
    monkeypatch.setattr(information, "_BUDGET", budget)
    monkeypatch.setattr(information, "_quadrature", lambda *_: None)
    assert np.diag(invert(of_two_patients(trial("mixed", 2)[0]))) == pytest.approx(exact, rel=0.01)


def test_information_of_a_binary_outcome_has_its_closed_form():
    design = Plan(lp.load_study(study("co-primary", binary(control=0.95)))).design
    variance = sum(p * (1 - p) / norm.pdf(norm.ppf(p)) ** 2 for p in (0.95, norm.cdf(norm.ppf(0.95) + 0.4)))
    assert invert(of_two_patients(design))[0, 0] == pytest.approx(variance)


@pytest.mark.parametrize("at_least", [1, 2, 4])
def test_risk_difference_gradient_agrees_with_numerical_derivatives(at_least):
    design = trial("mixed", 2, at_least=at_least)[0]

    def at(theta):
        return predict(design.layout, theta[None], design.protocol.estimands, design.covariates)

    theta = design.layout.pack(design.model) * 1.1
    numerical = approx_fprime(theta, lambda t: at(t).values[0, :, 0].mean(axis=-1))
    assert at(theta).gradients[0, :, 0] == pytest.approx(numerical, abs=1e-6)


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


def test_a_trial_without_some_category_fails_alone():
    layout, x, y = batch((0, 3), 40, 2)
    y[0, 1, y[0, 1] == 1] = 0
    assert estimate(layout, x, y).failed.tolist() == [True, False]


def z_statistics(layout, fit):
    at = np.flatnonzero(np.nonzero(layout.terms)[1] == TREATED)
    return fit.theta[:, at] / np.sqrt(fit.covariance[:, at, at])


@pytest.mark.parametrize(
    ("levels", "patients", "trials", "uses"),
    [
        ((5, 5, 5, 2, 0), 200, 2, None),
        ((0, 0, 3, 2), 24, 60, None),
        ((0, 0, 2), 24, 40, ((True, False), (False, True), (False, False))),
    ],
)
def test_a_loose_tolerance_gives_the_tight_fits_statistics(levels, patients, trials, uses):
    layout, x, y = batch(levels, patients, trials, uses=uses)
    loose, tight = estimate(layout, x, y, tolerance=1e-4), estimate(layout, x, y)
    assert loose.penalised.tolist() == tight.penalised.tolist()
    assert z_statistics(layout, loose) == pytest.approx(z_statistics(layout, tight), abs=0.005)


@pytest.mark.parametrize("uses", [((True,),) * 4, ((True,), (False,), (True,), (False,))])
def test_a_fit_has_no_score_and_the_inverse_of_the_observed_information(uses):
    layout, x, y = batch((0, 3, 0, 2), 80, 2, uses=uses)
    fit = estimate(layout, x, y)
    there = loglik(fit.theta, group_patients(layout, x, y))
    assert there.gradient == pytest.approx(0, abs=1e-7)
    assert fit.loglik == pytest.approx(there.value, abs=1e-9)
    assert fit.covariance == pytest.approx(np.linalg.inv(-there.hessian), abs=1e-6)


def test_an_arm_without_events_gets_the_maximum_of_the_penalised_likelihood():
    layout, x, y = batch((2,), 30, 1)
    y[0, 0, x[0, TREATED] == 0] = 0

    def plain(theta):
        return norm.logcdf((2 * y[0, 0] - 1) * (theta[0] * x[0, TREATED] - theta[1])).sum()

    expected = minimize(lambda theta: theta[0] ** 2 / 2 - plain(theta), [0, 0], tol=1e-9).x
    fit = estimate(layout, x, y)
    assert fit.penalised[0]
    assert fit.theta[0] == pytest.approx(expected, abs=1e-5)
    assert fit.loglik[0] == pytest.approx(plain(expected), abs=1e-5)


@pytest.mark.parametrize(("cause", "most"), [("an arm", 0), ("a continuous outcome", 25), ("an empty cell", 15)])
def test_a_search_for_a_maximum_that_does_not_exist_ends_early(cause, most, monkeypatch):
    layout, x, y = batch((0, 2, 2), 40, 1)
    if cause == "an arm":
        y[0, 1] *= x[0, TREATED]
    elif cause == "a continuous outcome":
        y[0, 1] = y[0, 0] > 0
    else:
        y[0, 1] *= y[0, 2]
    unpenalised_steps = []
    try_steps = newton._Search.try_steps

    def counted(search):
        unpenalised_steps.append(search.objective.edge > 0)
        try_steps(search)

    monkeypatch.setattr(newton._Search, "try_steps", counted)
    assert estimate(layout, x, y).penalised[0]
    assert sum(unpenalised_steps) <= most


def variances(layout, model, covariates, **options):
    arms = (information.expected_information(layout, model, covariates, arm, **options) for arm in (0, 1))
    return np.diag(invert(sum(arms)))


@pytest.mark.parametrize("mix", MIXES)
def test_rough_information_is_close_to_the_full(mix):
    design = trial(mix, 2)[0]
    problem = design.layout, design.model, design.covariates
    assert variances(*problem, rough=True) == pytest.approx(variances(*problem), rel=1e-3)


@pytest.mark.parametrize("rough", [False, True])
def test_information_with_covariates_is_the_mean_of_each_patients_own(rough):
    layout, x, y = batch((0, 3, 2), 64, 1, uses=((True, True), (True, False), (False, True)))
    model, covariates = layout.unpack(estimate(layout, x, y).theta[0]), x[0, 2:]
    each = [
        information.expected_information(layout, model, own[:, None], arm) for own in covariates.T for arm in (0, 1)
    ]
    expected = np.diag(invert(sum(each) / 64))
    assert variances(layout, model, covariates, rough=rough) == pytest.approx(expected, rel=0.02)


def test_rough_information_does_not_jump_when_a_node_is_added():
    layout = Layout((0, 2), ((), ()))
    found = []
    for rho in np.linspace(0.2, 0.35, 151):  # the rule goes from three nodes to four
        model = Model(np.array([[0, 0.3], [0, 0.3]]), np.array([0.5]), np.array([[1, rho], [rho, 1]]))
        found.append(variances(layout, model, np.empty((0, 1)), rough=True))
    assert abs(np.diff(found, 3, axis=0)).max() < 1e-5


def test_a_singular_design_has_singular_rough_information():
    layout = Layout((0, 2), ((True, True), (True, True)))
    model = Model(np.full((2, 4), 0.2) * layout.terms, np.zeros(1), np.eye(2))
    twice = np.tile(np.linspace(-1, 1, 30), (2, 1))
    assert np.isnan(variances(layout, model, twice, rough=True)).all()


def test_one_singular_curvature_stops_only_its_own_search():
    hessians = -np.array([np.eye(2), np.full((2, 2), 1e20)])
    step, concave = newton._uphill(newton.Quadratic(np.zeros(2), np.ones((2, 2)), hessians))
    assert step[0].tolist() == [1, 1]
    assert concave.tolist() == [True, False]
    assert np.isfinite(step).all()
