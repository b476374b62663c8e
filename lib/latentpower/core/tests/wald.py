"""From a latent model's estimates to test statistics. Trials and the power formula both come through here."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..model.normal import Array, correlation, density, ndtr

_CERTAIN = 1e-9  # a modelled rate this near 0 or 1 means that no patient was on the other side
_GRID = np.linspace(0, 1, 17)
_ZOOMS = 7  # each narrows the search eightfold

Sizes = tuple[float, float]  # of the control arm and the treated one


class Estimates(NamedTuple):
    """Each arm's rate or, for an effect, its shift from control."""

    values: Array  # (trials, arms, tests)
    cov: Array  # (trials, arms, tests, arms, tests)

    def of(self, test: int) -> tuple[Array, Array]:
        """One test's values (2, trials) and their covariance (2, 2, trials)."""
        return self.values[:, :, test].T, np.moveaxis(self.cov[:, :, test, :, test], 0, -1)


def over_patients(predicted: Array, model_cov: Array, sizes: Array, staying: Array, sampled: bool = True) -> Estimates:
    """Average predictions (trials, arms, tests, patients), and count those who do not stay as failures.

    `model_cov` is the covariance that the parameters give the averages. To it are added that of each arm's share
    `staying` (trials, arms) and, if the covariates count as `sampled`, that of their average.
    """
    trials, arms, tests, patients = predicted.shape
    mean = predicted.mean(axis=-1)
    cov = model_cov.copy()
    if sampled and patients > 1:
        centred = (predicted - mean[..., None]).reshape(trials, arms * tests, patients)
        cov += (centred @ centred.mT).reshape(cov.shape) / (patients * sizes.sum())
    if (staying == 1).all():
        return Estimates(mean, cov)
    cov *= staying[:, :, None, None, None] * staying[:, None, None, :, None]
    for arm, size in enumerate(sizes):
        products = predicted[:, arm] @ predicted[:, arm].mT / patients
        cov[:, arm, :, arm] += (staying[:, arm] * (1 - staying[:, arm]) / size)[:, None, None] * products
    return Estimates(mean * staying[..., None], cov)


def contrast_covariance(cov: Array, slopes: Array | None = None) -> Array:
    """Of the differences between the arms (trials, tests, tests), on scales with these slopes (trials, arms, tests)."""
    weights = np.array([-1.0, 1.0])[:, None] * (np.ones(cov.shape[:3]) if slopes is None else slopes)
    return (weights[..., None, None] * cov * weights[:, None, None]).sum(axis=(1, 3))


def probit_slopes(values: Array, is_rate: Array) -> Array:
    """How fast the scale of each test changes with its values: a rate is compared as a probit."""
    return np.where(is_rate, 1 / density(ndtri(np.clip(values, _CERTAIN, 1 - _CERTAIN))), 1)


def correlations(cov: Array) -> Array:
    """Of tests, some of which may have no variance, or no result."""
    return correlation(np.nan_to_num(cov) + 1e-40 * np.eye(cov.shape[-1]))[0]


def _off_the_boundary(rates: Array, cov: Array, sizes: Sizes) -> tuple[Array, Array]:
    """An arm in which everyone or no one responds is given half a patient on the other side."""
    rates = rates.copy()
    cov = cov.copy()
    certain = np.minimum(rates, 1 - rates) < _CERTAIN
    alike = certain.all(axis=0) & (abs(rates[0] - rates[1]) < 0.5)
    for arm, size in enumerate(sizes):
        half = 0.5 / (size + 1)
        rates[arm] = np.where(certain[arm], np.clip(rates[arm], half, 1 - half), rates[arm])
        cov[arm, arm] = np.where(certain[arm], half * (1 - half) / size, cov[arm, arm])
    return np.where(alike, np.nan, rates), cov


def compare_rates(rates: Array, cov: Array, null: float, sizes: Sizes) -> Array:
    """The statistic for the hypothesis that two rates (2, ...), with covariance (2, 2, ...), differ by `null`.

    It is the Mahalanobis distance from their probits to the nearest pair that does; for a null of 0, the Wald statistic
    of the probits' difference. On that scale a measured outcome's standard error hardly moves with its estimate, and
    a counted one's moves so as to cancel the count's skewness at the usual levels.
    """
    rates, cov = _off_the_boundary(rates, cov, sizes)
    control, treated = probits = ndtri(rates)
    slopes = 1 / density(probits)
    var_c = cov[0, 0] * slopes[0] ** 2
    var_t = cov[1, 1] * slopes[1] ** 2
    between = cov[0, 1] * slopes[0] * slopes[1]
    with np.errstate(divide="ignore", invalid="ignore"):
        if null == 0:
            return (treated - control) / np.sqrt(var_c + var_t - 2 * between)
        grid = _GRID.reshape(-1, *[1] * control.ndim)
        low = np.full(control.shape, ndtri(max(0, -null) + _CERTAIN))  # the control probits that the null allows
        high = np.full(control.shape, ndtri(min(1, 1 - null) - _CERTAIN))
        for _ in range(_ZOOMS):
            tried = low + (high - low) * grid
            gap_c = tried - control
            gap_t = ndtri(ndtr(tried) + null) - treated
            squares = var_t * gap_c**2 - 2 * between * gap_c * gap_t + var_c * gap_t**2
            best = np.argmin(squares, axis=0)[None]
            low = np.take_along_axis(tried, np.maximum(best - 1, 0), 0)[0]
            high = np.take_along_axis(tried, np.minimum(best + 1, len(grid) - 1), 0)[0]
        distance = np.sqrt(np.maximum(squares.min(axis=0), 0) / (var_c * var_t - between**2))
    return np.sign(rates[1] - rates[0] - null) * distance


def statistic(values: Array, cov: Array, null: float, sizes: Sizes, is_rate: bool) -> Array:
    """One test's statistic, from what `Estimates.of` gives; NaN where there is none."""
    if is_rate:
        found = compare_rates(values, cov, null, sizes)
    else:
        with np.errstate(divide="ignore", invalid="ignore"):
            found = (values[1] - null) / np.sqrt(cov[1, 1])
    return np.where(np.isfinite(found), found, np.nan)
