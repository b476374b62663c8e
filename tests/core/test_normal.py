from itertools import combinations_with_replacement, product

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import multivariate_normal, norm

from helpers import random_correlation
from latentpower.core.model.normal import Orthant, interpolated_ndtr
from latentpower.core.model.rules import Rule, chance, probability
from latentpower.core.tests.procedures import Procedure


@pytest.mark.parametrize("size", range(2, 11))
def test_agrees_with_scipy(size):
    rng = np.random.default_rng(size)
    corr, limits, error = random_correlation(rng, size, 1), rng.normal(1, 0.7, size), 1e-6 if size <= 4 else 1e-4
    expected = multivariate_normal.cdf(limits, cov=corr, abseps=error / 4, maxpts=10**8, rng=rng)
    assert Orthant(limits, corr)() == pytest.approx(expected, abs=error)


@pytest.mark.parametrize(("size", "rho"), list(product([2, 3, 4, 6, 9], [0.5, 0.95, 0.9999])))
def test_strong_correlation_against_a_one_dimensional_integral(size, rho):
    limits = np.linspace(0.2, 0.4, size)

    def given(z):
        return norm.pdf(z) * norm.cdf((limits - rho**0.5 * z) / (1 - rho) ** 0.5).prod()

    expected = quad(given, -9, 9, points=limits, limit=500)[0]
    assert Orthant(limits, np.where(np.eye(size), 1, rho))() == pytest.approx(expected, abs=1e-8 if size <= 4 else 1e-4)


def test_closed_forms_and_infinite_limits():
    corr = random_correlation(np.random.default_rng(0), 3)
    at_zero = 1 / 8 + np.arcsin(corr[np.triu_indices(3, 1)]).sum() / (4 * np.pi)
    assert Orthant(np.zeros(3), corr)() == pytest.approx(at_zero, abs=1e-10)
    assert Orthant(np.array([np.inf, 0.3, np.inf]), corr)() == pytest.approx(norm.cdf(0.3), abs=1e-12)
    assert Orthant(np.array([1, -np.inf, np.inf]), corr)() == pytest.approx(0, abs=1e-30)


def test_interpolated_distribution_function_against_scipy():
    z = np.random.default_rng(0).uniform(-8, 8, 10_000)
    assert np.allclose(interpolated_ndtr(z), norm.cdf(z), rtol=0, atol=3e-8)
    assert np.allclose(interpolated_ndtr(z), norm.cdf(z), rtol=1e-5, atol=0)
    assert interpolated_ndtr(np.array([-1e9, 1e9])) == pytest.approx([0, 1], abs=1e-100)


def test_derivatives_to_fourth_order():
    rng = np.random.default_rng(1)
    corr, limits, signs = random_correlation(rng, 3), rng.normal(size=3), [1, -1, 1]
    for dims in (dims for order in range(1, 5) for dims in combinations_with_replacement(range(3), order)):
        up, down = (Orthant(limits + h * np.eye(3)[dims[0]], corr, signs)(*dims[1:]) for h in (1e-5, -1e-5))
        assert Orthant(limits, corr, signs)(*dims) == pytest.approx((up - down) / 2e-5, abs=1e-6)


@pytest.mark.parametrize(("size", "needed"), [(3, 1), (4, 2), (5, 4), (7, 3), (10, 5)])
def test_at_least_is_uniform_at_correlation_one_half(size, needed):
    """The count of such variables below 0 is uniform on 0 ... size. Ten variables go by the sampled route."""
    found = chance(Rule.at_least(needed, size), np.zeros(size), np.where(np.eye(size), 1, 0.5))
    assert found == pytest.approx(1 - needed / (size + 1), abs=1e-4)


def test_sampled_gradients_agree_with_exact_ones():
    rng = np.random.default_rng(2)
    problem = Rule.at_least(3, 7, (0, 1)), rng.normal(0.3, 0.3, (1, 7, 1, 1)), random_correlation(rng, 7, 20)[..., None]
    exact, quick = (probability(*problem, gradient=True, quick=quick) for quick in (False, True))
    assert exact.value != quick.value
    for first, second in zip(exact, quick, strict=True):
        assert second == pytest.approx(first, abs=6e-3)


@pytest.mark.parametrize(("size", "needed"), [(3, 2), (4, 4), (9, 3)])
def test_holm_against_statsmodels_on_random_statistics(size, needed):
    from statsmodels.stats.multitest import multipletests

    rng, tests = np.random.default_rng(size), Procedure.over(size, 0.025, "holm")
    corr, mean = random_correlation(rng, size), rng.uniform(1.5, 3.2, size)
    z = mean + rng.normal(size=(200_000, size)) @ np.linalg.cholesky(corr).T
    wins = tests.significant(z, corr).sum(axis=1) >= needed
    assert wins[:12].tolist() == [multipletests(norm.sf(row), 0.025, "holm")[0].sum() >= needed for row in z[:12]]
    success = tests.event(Rule.at_least(needed, size))
    assert chance(success, mean - tests.critical(corr)[:, None], corr) == pytest.approx(wins.mean(), abs=0.004)
