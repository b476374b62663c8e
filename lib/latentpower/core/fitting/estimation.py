"""Maximum likelihood, for one trial or for many at once.

Throughout, c indexes the continuous outcomes and d the discrete ones.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..model.normal import COARSE, Array, correlation
from ..model.parameters import Layout, Model, block, invert, is_positive_definite, least_eigenvalue
from .likelihood import (
    Group,
    Pattern,
    conditional,
    group_patients,
    linearise,
    loglik,
    normal_information,
    penalty,
    precision_of,
    regress_errors,
)
from .newton import CONTROL, Quadratic, maximise
from .probit import Parts
from .start import moment_estimates

# The edges of the parameter space
_LEAST_VARIANCE = 1e-14
_LEAST_EIGENVALUE = 1e-7  # of the correlation matrix of all the outcomes
_LEAST_PROBIT_EIGENVALUE = 1e-3  # of the probit's residual correlations, in a search for psi
_LEAST_RESIDUAL = 5e-5  # latent variance left by the continuous outcomes, at which a search of theta may give up
_COARSE_EDGE = 0.02  # at which a search for psi may, in a simulated trial: none in 2,800 came back from there


class Estimate(NamedTuple):
    """One row for each trial. A fit that failed is NaN throughout."""

    theta: Array
    covariance: Array  # inverse observed information
    loglik: Array
    penalised: Array  # the likelihood had no maximum inside the parameter space, so the penalised one was used

    @property
    def failed(self) -> Array:
        return np.isnan(self.loglik)


class _Maxima(NamedTuple):
    """The trials of a search that reached a maximum."""

    rows: Array  # among the trials searched
    theta: Array
    information: Array
    loglik: Array


def _is_ordered(layout: Layout, cuts: Array) -> Array:
    return np.asarray((cuts[:, layout.later_cuts] > cuts[:, layout.later_cuts - 1]).all(axis=1))


def _is_regular(layout: Layout, theta: Array) -> Array:
    """Whether the cut-points are in order, the variances positive and the correlations clear of singularity."""
    _, cuts, cov = layout.unpack(theta)
    positive = (cov.diagonal(axis1=1, axis2=2) > _LEAST_VARIANCE).all(axis=1)
    regular = positive & _is_ordered(layout, cuts) & np.isfinite(theta).all(axis=1)
    corr, _ = correlation(cov[regular])
    regular[regular] = is_positive_definite(corr, _LEAST_EIGENVALUE)
    return regular


@dataclass(frozen=True)
class _ProbitHalf:
    """The discrete half of the likelihood of complete data, as a function of psi."""

    group: Group
    coarse: bool

    @property
    def edge(self) -> float:
        return _COARSE_EDGE if self.coarse else 2 * _LEAST_PROBIT_EIGENVALUE

    def evaluate(self, points: Array, trials: Array) -> Quadratic:
        return self.group.pattern.probit.loglik(points, self.group.patients.of(trials), COARSE if self.coarse else None)

    def is_valid(self, points: Array) -> Array:
        pattern = self.group.pattern
        cuts, _, corr = pattern.probit.unpack(points)
        return _is_ordered(pattern.layout, cuts) & (least_eigenvalue(corr) > _LEAST_PROBIT_EIGENVALUE)

    def clearance(self, points: Array) -> Array:
        return least_eigenvalue(self.group.pattern.probit.unpack(points).corr)


@dataclass(frozen=True)
class _Whole:
    """The whole likelihood, as a function of theta."""

    layout: Layout
    groups: list[Group]
    penalised: bool
    coarse: bool

    @property
    def edge(self) -> float:
        """The penalty falls without limit at the boundary, so with it even a maximum very close by is worth seeking."""
        return 0.0 if self.penalised else _LEAST_RESIDUAL

    def evaluate(self, points: Array, trials: Array) -> Quadratic:
        return loglik(points, [group.of(trials) for group in self.groups], penalised=self.penalised, coarse=self.coarse)

    def is_valid(self, points: Array) -> Array:
        return _is_regular(self.layout, points)

    def clearance(self, points: Array) -> Array:
        """The least variance, given the continuous outcomes, of any direction of the latent errors."""
        if not len(self.layout.discrete):
            return np.ones(len(points))
        model = self.layout.unpack(points)
        pattern = Pattern.complete(self.layout)
        _, residual = regress_errors(model, pattern, precision_of(model, pattern))
        return least_eigenvalue(residual)


def _continuous_half(start: Model, group: Group) -> tuple[Model, Array]:
    """The start, whose beta is least squares, with the covariance of its residuals; and the log-likelihood there."""
    c = group.pattern.continuous
    terms = start.beta.shape[-1]
    count = group.moments[:, 0, 0]
    squares = group.moments[:, terms:, terms:] - start.beta[:, c] @ group.moments[:, :terms, terms:]
    residual_cov = (squares + squares.mT) / (2 * count[:, None, None])
    cov = start.cov.copy()
    cov[:, c[:, None], c] = residual_cov
    log_det = np.linalg.slogdet(2 * np.pi * residual_cov).logabsdet
    return start._replace(cov=cov), -count * (log_det + len(c)) / 2


def _with_discrete_half(model: Model, pattern: Pattern, probit: Parts) -> Model:
    """The model with these continuous outcomes whose `conditional` is this probit."""
    c, d = pattern.continuous, pattern.discrete
    owner = pattern.probit.owner
    x_slopes = model.beta.shape[-1] - 1
    loading = probit.slopes[..., x_slopes:]
    cross = loading @ block(model.cov, c, c)
    corr, sd = correlation(probit.corr + cross @ loading.mT)
    mean = loading @ model.beta[:, c]
    mean[..., 1:] += probit.slopes[..., :x_slopes]

    beta = model.beta.copy()
    beta[:, d] = mean / sd[..., None]
    cuts = (probit.cuts - mean[:, owner, 0]) / sd[:, owner]
    cov = model.cov.copy()
    cov[:, d[:, None], d] = corr
    cov[:, d[:, None], c] = cross / sd[..., None]
    cov[:, c[:, None], d] = block(cov, d, c).mT
    return Model(beta, cuts, cov)


def _in_two_parts(layout: Layout, x: Array, y: Array, start: Array, tolerance: float) -> _Maxima:
    """With complete data and shared covariates the two halves of the likelihood have separate parameters: least
    squares maximises one, and only the probit needs a search."""
    (group,) = group_patients(layout, x, y)
    pattern = group.pattern
    first = layout.unpack(start)
    model, value = _continuous_half(first, group)
    converged = np.ones(len(start), bool)
    if len(layout.discrete):
        found = maximise(_ProbitHalf(group, tolerance > CONTROL.tight), conditional(first, pattern).psi, tolerance)
        model = _with_discrete_half(model, pattern, pattern.probit.unpack(found.point))
        value = value + found.value
        converged = found.converged

    theta = layout.pack(model)
    rows = np.flatnonzero(converged & _is_regular(layout, theta))
    terms = x.shape[1]
    information = normal_information(layout, model.cov[rows], group.moments[rows, :terms, :terms])
    if len(layout.discrete):
        information += linearise(pattern, theta[rows]).carry(-found.hessian[rows])
    return _Maxima(rows, theta[rows], information, value[rows])


def _jointly(layout: Layout, x: Array, y: Array, start: Array, tolerance: float, *, penalised: bool) -> _Maxima:
    """Search all of theta at once."""
    found = maximise(
        _Whole(layout, group_patients(layout, x, y), penalised, tolerance > CONTROL.tight), start, tolerance
    )
    rows = np.flatnonzero(found.converged)
    theta = found.point[rows]
    value = found.value[rows]
    if penalised:
        value = value - penalty(layout, theta)
    return _Maxima(rows, theta, -found.hessian[rows], value)


def _has_enough_data(layout: Layout, y: Array) -> Array:
    """Whether a trial has more patients than outcomes plus terms, and every outcome and category occurs in it."""
    seen = ~np.isnan(y)
    patients = seen.any(axis=1).sum(axis=1)
    enough = patients > sum(layout.terms.shape)
    enough &= (seen[:, layout.continuous].sum(axis=2) > 0).all(axis=1)
    for k in layout.discrete:
        in_category = y[:, k, None] == np.arange(layout.levels[k])[:, None]
        enough &= in_category.any(axis=2).all(axis=1)
    return enough


def _has_two_parts(layout: Layout, y: Array) -> Array:
    """Whether the outcomes share their covariates, and each patient of a trial has all of them or none."""
    seen = ~np.isnan(y)
    all_or_none = seen.all(axis=1) == seen.any(axis=1)
    return all_or_none.all(axis=1) & layout.terms[layout.varies, 1:].all()


def _is_separated(layout: Layout, x: Array, y: Array) -> Array:
    """Whether one term of x puts some outcome's categories in order, as when an arm has no events.

    The likelihood then rises for ever with that term's coefficient, so there is no maximum to search for.
    """
    separated = np.zeros(len(y), bool)
    for k in layout.discrete:
        in_category = y[:, k, None] == np.arange(layout.levels[k])[:, None]
        for term in np.flatnonzero(layout.terms[k]):
            lowest = np.where(in_category, x[:, term, None], np.inf).min(axis=2)
            highest = np.where(in_category, x[:, term, None], -np.inf).max(axis=2)
            separated |= (highest[:, :-1] <= lowest[:, 1:]).all(axis=1)
            separated |= (lowest[:, :-1] >= highest[:, 1:]).all(axis=1)
    return separated


def _record(fit: Estimate, searched: Array, maxima: _Maxima) -> None:
    """Enter the maxima whose information is positive definite."""
    covariance = invert(maxima.information)
    sound = np.isfinite(covariance).all(axis=(1, 2))
    trials = searched[maxima.rows[sound]]
    fit.theta[trials] = maxima.theta[sound]
    fit.covariance[trials] = covariance[sound]
    fit.loglik[trials] = maxima.loglik[sound]


def estimate(layout: Layout, x: Array, y: Array, *, tolerance: float = CONTROL.tight) -> Estimate:
    """Fit each trial of x (trials, terms, patients) and y (trials, outcomes, patients), both on a scale near 1.

    NaN in y is missing, and a patient with no outcome is left out. A trial fails unless every category of the layout
    occurs in it. `tolerance` bounds the squared distance from the maximum, in standard errors; one looser than the
    default also allows coarse quadrature.
    """
    fit = Estimate(
        theta=np.full((len(y), layout.size), np.nan),
        covariance=np.full((len(y), layout.size, layout.size), np.nan),
        loglik=np.full(len(y), np.nan),
        penalised=np.zeros(len(y), bool),
    )
    enough = _has_enough_data(layout, y)
    if not layout.size or not enough.any():
        return fit
    start = np.full_like(fit.theta, np.nan)
    start[enough] = layout.pack(moment_estimates(layout, x[enough], y[enough]))
    usable = _is_regular(layout, start)
    may_have_maximum = usable & ~_is_separated(layout, x, y)
    two_parts = _has_two_parts(layout, y)

    trials = np.flatnonzero(may_have_maximum & two_parts)
    if len(trials):
        _record(fit, trials, _in_two_parts(layout, x[trials], y[trials], start[trials], tolerance))

    trials = np.flatnonzero(may_have_maximum & ~two_parts)
    if len(trials):
        _record(fit, trials, _jointly(layout, x[trials], y[trials], start[trials], tolerance, penalised=False))

    trials = np.flatnonzero(usable & fit.failed)
    if len(trials) and len(layout.discrete):
        _record(fit, trials, _jointly(layout, x[trials], y[trials], start[trials], tolerance, penalised=True))
        fit.penalised[trials] = ~fit.failed[trials]
    return fit
