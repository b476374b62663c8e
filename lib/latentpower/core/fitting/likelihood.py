"""The one likelihood: a normal density for the continuous outcomes, times a probit for the discrete ones given them.

A missing outcome is integrated out, which for a normal vector means leaving out its row and column. Patients are
therefore grouped by what they have observed. Scores are analytic. The Hessian is analytic over patients (`probit`),
and is carried through the small matrices here by a complex step, which is exact too.

Throughout, c indexes the continuous outcomes and d the discrete ones, and `by_a` is a derivative in a.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..model.normal import COARSE, Array, correlation
from ..model.parameters import STEP, Layout, Model, block, probes
from .newton import Quadratic
from .probit import Patients, Probit, probit_of


@dataclass(frozen=True)
class Pattern:
    """Which of a layout's outcomes are observed."""

    layout: Layout
    continuous: Array
    discrete: Array

    @classmethod
    def complete(cls, layout: Layout) -> "Pattern":
        return cls(layout, layout.continuous, layout.discrete)

    @cached_property
    def probit(self) -> Probit:
        """Its regressors are x without the intercept, then the continuous outcomes."""
        levels = tuple(self.layout.levels[k] for k in self.discrete)
        return probit_of(levels, self.layout.terms.shape[1] - 1 + len(self.continuous))

    @cached_property
    def cuts(self) -> Array:
        """Which of the layout's cut-points belong to these outcomes."""
        return (self.layout.owner[:, None] == self.discrete).any(axis=1)


class Group(NamedTuple):
    """Patients with the same outcomes observed, in each of several trials."""

    pattern: Pattern
    moments: Array  # (trials, m, m): sums of products of (x, continuous outcomes); [0, 0] counts the patients
    patients: Patients

    def of(self, trials: Array) -> "Group":
        return Group(self.pattern, self.moments[trials], self.patients.of(trials))


def group_patients(layout: Layout, x: Array, y: Array) -> list[Group]:
    """From x (trials, terms, patients) and y (trials, outcomes, patients), in which NaN is missing."""
    bits = 2 ** np.arange(len(layout.levels))
    keys = bits @ ~np.isnan(y)  # for each patient, the outcomes observed as the bits of one number
    groups = []
    for key in np.unique(keys[keys > 0]):
        observed = (key & bits) > 0
        continuous = layout.continuous[observed[layout.continuous]]
        discrete = layout.discrete[observed[layout.discrete]]
        groups.append(_group(Pattern(layout, continuous, discrete), x, y, keys == key))
    return groups


def _group(pattern: Pattern, x: Array, y: Array, member: Array) -> Group:
    """Each trial's members stand first, padded with zeros to the largest number of them."""
    records = np.concatenate([x, y[:, pattern.continuous], y[:, pattern.discrete]], axis=1)
    records = np.where(member[:, None], records, 0)
    width = x.shape[1] + len(pattern.continuous)
    moments = records[:, :width] @ records[:, :width].mT
    counts = member
    if not len(pattern.continuous):
        records, counts = _cells(records)
    if not counts.all():
        chosen = np.argsort(counts == 0, axis=1, kind="stable")[:, : np.count_nonzero(counts, axis=1).max()]
        counts = np.take_along_axis(counts, chosen, axis=1)
        records = np.take_along_axis(records, chosen[:, None], axis=2)
    return Group(pattern, moments, Patients(records[:, 1:width], records[:, width:].astype(int), counts))


def _cells(records: Array) -> tuple[Array, Array]:
    """The records (trials, values, patients) sorted, with the first of each run of equal ones counting for them all."""
    records = np.take_along_axis(records, np.lexsort(records.swapaxes(0, 1))[:, None], axis=2)
    is_first = np.diff(records, prepend=np.inf).any(axis=1)
    counts = np.zeros(is_first.shape)
    counts[is_first] = np.diff(np.flatnonzero(is_first), append=is_first.size)
    return records, counts * records[:, 0]  # the intercept is 0 in padding


class Conditional(NamedTuple):
    """The discrete outcomes given the continuous ones."""

    psi: Array
    loading: Array  # regression of the latent errors on the continuous errors
    sd: Array  # what is left of each latent SD


def precision_of(model: Model, pattern: Pattern) -> Array:
    """The inverse of the continuous outcomes' covariance matrix."""
    return np.linalg.inv(block(model.cov, pattern.continuous, pattern.continuous))


def regress_errors(model: Model, pattern: Pattern, precision: Array) -> tuple[Array, Array]:
    """The loading of the latent errors on the continuous errors, and the covariance matrix of what is left."""
    c, d = pattern.continuous, pattern.discrete
    cross = block(model.cov, d, c)
    loading = cross @ precision
    return loading, block(model.cov, d, d) - loading @ cross.mT


def conditional(model: Model, pattern: Pattern, precision: Array | None = None) -> Conditional:
    c, d = pattern.continuous, pattern.discrete
    owner = pattern.probit.owner
    if precision is None:
        precision = precision_of(model, pattern)
    loading, residual = regress_errors(model, pattern, precision)
    corr, sd = correlation(residual)
    mean = model.beta[..., d, :] - loading @ model.beta[..., c, :]
    cuts = (model.cuts[..., pattern.cuts] - mean[..., owner, 0]) / sd[..., owner]
    slopes = np.concatenate([mean[..., 1:], loading], axis=-1) / sd[..., None]
    return Conditional(pattern.probit.pack(cuts, slopes, corr), loading, sd)


# In the next three functions the model has the leading axes (trials, probes), and is complex.


def _add_normal_score(score: Model, model: Model, group: Group, precision: Array) -> Array:
    """Add the continuous outcomes' score, and return their log-likelihood."""
    c = group.pattern.continuous
    terms = model.beta.shape[-1]
    beta = model.beta[..., c, :]
    moments = group.moments[:, None]
    count = group.moments[:, 0, 0]

    residual_products = moments[..., terms:, :] - beta @ moments[..., :terms, :]
    with_x = residual_products[..., :terms]
    with_y = residual_products[..., terms:]
    scaled_squares = precision @ (with_y - with_x @ beta.mT)
    score.beta[..., c, :] += precision @ with_x
    score.cov[..., c[:, None], c] += (scaled_squares @ precision - count[:, None, None, None] * precision) / 2

    log_det = np.linalg.slogdet(precision[:, 0].real / (2 * np.pi)).logabsdet
    distance = np.trace(scaled_squares[:, 0].real, axis1=-2, axis2=-1)
    return (count * log_det - distance) / 2


def _add_probit_score(score: Model, model: Model, group: Group, precision: Array, coarse: bool) -> Array:
    """Add the discrete outcomes' score, carried back through `conditional`, and return their log-likelihood."""
    pattern = group.pattern
    probit = pattern.probit
    c, d = pattern.continuous, pattern.discrete
    x_slopes = model.beta.shape[-1] - 1
    psi, loading, sd = conditional(model, pattern, precision)
    found = probit.loglik(psi[:, 0].real, group.patients, COARSE if coarse else None)
    by_psi = found.gradient[:, None] + 1j * (psi.imag @ found.hessian)  # the gradient at each probe
    cuts, slopes, corr = probit.unpack(psi)
    by_cuts, by_slopes, by_corr = probit.unpack(by_psi, diagonal=0)

    # Back through the division by the residual SDs.
    by_log_sd = -(by_cuts * cuts) @ probit.membership
    by_log_sd -= (by_slopes * slopes).sum(axis=-1)
    by_log_sd -= (by_corr * corr).sum(axis=-1)
    by_residual = (by_corr + by_log_sd[..., None] * np.eye(len(d))) / (2 * sd[..., :, None] * sd[..., None, :])
    by_cuts = by_cuts / sd[..., probit.owner]
    by_slopes = by_slopes / sd[..., None]

    # Back through the regression on the continuous outcomes.
    by_intercept = -by_cuts @ probit.membership
    by_mean = np.concatenate([by_intercept[..., None], by_slopes[..., :x_slopes]], axis=-1)
    by_loading = by_slopes[..., x_slopes:] - by_mean @ model.beta[..., c, :].mT
    through_residual = by_residual @ loading
    by_cross = by_loading @ precision - through_residual

    score.cuts[..., pattern.cuts] += by_cuts
    score.beta[..., d, :] += by_mean
    score.beta[..., c, :] -= loading.mT @ by_mean
    score.cov[..., d[:, None], d] += by_residual
    score.cov[..., d[:, None], c] += by_cross - through_residual
    score.cov[..., c[:, None], c] -= loading.mT @ by_cross
    return found.value


def _add_penalty_score(score: Model, model: Model, layout: Layout) -> None:
    variance = model.cov.diagonal(axis1=-2, axis2=-1)
    score.beta[..., layout.discrete, :] -= model.beta[..., layout.discrete, :]
    score.cov[...] += (np.linalg.inv(model.cov) - np.eye(len(layout.levels)) / variance[..., None]) / 2


def penalty(layout: Layout, theta: Array) -> Array:
    """The log of a N(0, 1) prior on each probit coefficient, times sqrt(det) of the correlation matrix.

    It is weak, but enough to keep a separated outcome's effect finite and a correlation off the boundary.
    """
    beta, _, cov = layout.unpack(theta)
    corr, _ = correlation(cov)
    squares = (beta[:, layout.discrete] ** 2).sum(axis=(1, 2))
    return (np.linalg.slogdet(corr).logabsdet - squares) / 2


def loglik(theta: Array, groups: list[Group], *, penalised: bool = False, coarse: bool = False) -> Quadratic:
    """The log-likelihood of each trial at theta (trials, parameters), with its constants."""
    layout = groups[0].pattern.layout
    nudged = probes(theta)
    model = layout.unpack(nudged)
    score = layout.zeros(nudged)
    value = np.zeros(len(theta))
    for group in groups:
        precision = precision_of(model, group.pattern)
        value += _add_normal_score(score, model, group, precision)
        if len(group.pattern.discrete):
            value += _add_probit_score(score, model, group, precision, coarse)
    if penalised:
        value += penalty(layout, theta)
        _add_penalty_score(score, model, layout)
    packed = layout.pack_gradient(score)
    hessian = packed.imag / STEP
    return Quadratic(value, packed[:, 0].real, (hessian + hessian.mT) / 2)


# The information of complete data, from that of the two halves. It is the expected information at any theta, and the
# observed information where both halves are at their maximum.


def normal_information(layout: Layout, cov: Array, x_moments: Array) -> Array:
    """The continuous outcomes' information about theta, given the sums of products of x (..., terms, terms)."""
    c = layout.continuous
    at_beta, _, at_cov = layout.spans
    precision = np.zeros_like(cov)
    precision[..., c[:, None], c] = np.linalg.inv(block(cov, c, c))
    information = np.zeros((*cov.shape[:-2], layout.size, layout.size))

    outcome, term = np.nonzero(layout.terms)
    information[..., at_beta, at_beta] = block(precision, outcome, outcome) * block(x_moments, term, term)

    row, column = layout.pairs
    straight = block(precision, row, row) * block(precision, column, column)
    crossed = block(precision, row, column) * block(precision, column, row)
    share = np.where(row == column, 0.5, 1.0)  # a variance has one place in the matrix, and a covariance two
    count = x_moments[..., :1, :1]
    information[..., at_cov, at_cov] = count * (straight + crossed) * share[:, None] * share
    return information


class Linearised(NamedTuple):
    """psi as a function of theta, near one value."""

    psi: Array
    jacobian: Array  # (..., size of theta, size of psi)

    def carry(self, about_psi: Array) -> Array:
        """The discrete outcomes' information about theta, from their information about psi."""
        return self.jacobian @ about_psi @ self.jacobian.mT


def linearise(pattern: Pattern, theta: Array) -> Linearised:
    nudged = conditional(pattern.layout.unpack(probes(theta)), pattern).psi
    return Linearised(nudged[..., 0, :].real, nudged.imag / STEP)
