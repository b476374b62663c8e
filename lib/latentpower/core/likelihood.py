"""The one likelihood: a normal density for the continuous outcomes, times a probit for the discrete ones given them.

A missing outcome is integrated out, which for a normal vector means leaving out its row and column. Patients are
therefore grouped by what they have observed. Scores are analytic. The Hessian is analytic over patients (`probit`),
and is carried through the small matrices here by a complex step, which is exact too.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .model import STEP, Layout, Model, probes
from .normal import Array, correlation
from .probit import Probit, Quadratic


@dataclass(frozen=True)
class Group:
    """Patients with the same outcomes observed, in each of several trials."""

    layout: Layout
    continuous: Array
    discrete: Array
    moments: Array  # (trials, m, m): sums of products of (x, continuous outcomes); [0, 0] counts the patients
    regressors: Array  # (trials, m - 1, patients): the same variables, less the intercept
    codes: Array  # (trials, discrete, patients)
    present: Array  # (trials, patients): False for the padding of a trial that has fewer such patients than another

    @cached_property
    def probit(self) -> Probit:
        return Probit(tuple(self.layout.levels[k] for k in self.discrete), self.moments.shape[-1] - 1)

    @cached_property
    def cuts(self) -> Array:
        return np.isin(self.layout.owner, self.discrete)

    def of(self, trials: Array) -> "Group":
        if len(trials) == len(self.moments):
            return self
        return replace(
            self,
            moments=self.moments[trials],
            regressors=self.regressors[trials],
            codes=self.codes[trials],
            present=self.present[trials],
        )


def group_patients(layout: Layout, x: Array, y: Array) -> list[Group]:
    """From x (trials, terms, patients) and y (trials, outcomes, patients), in which NaN is missing."""
    bits = 2 ** np.arange(len(layout.levels))
    patterns = bits @ ~np.isnan(y)
    return [
        _group(layout, x, y, (pattern & bits) > 0, patterns == pattern) for pattern in np.unique(patterns) if pattern
    ]


def _group(layout: Layout, x: Array, y: Array, observed: Array, member: Array) -> Group:
    continuous = layout.continuous[observed[layout.continuous]]
    discrete = layout.discrete[observed[layout.discrete]]
    values = np.concatenate([x, y[:, continuous]], axis=1)
    codes = y[:, discrete]
    if not member.all():
        members_first = np.argsort(~member, axis=1, kind="stable")[:, : member.sum(axis=1).max()]
        member = np.take_along_axis(member, members_first, axis=1)
        values = np.where(member[:, None], np.take_along_axis(values, members_first[:, None], axis=2), 0)
        codes = np.where(member[:, None], np.take_along_axis(codes, members_first[:, None], axis=2), 0)
    return Group(layout, continuous, discrete, values @ values.mT, values[:, 1:], codes.astype(int), member)


class Conditional(NamedTuple):
    """The discrete outcomes given the continuous ones."""

    psi: Array
    loading: Array  # regression of the latent errors on the continuous errors
    sd: Array  # what is left of each latent SD


def _block(cov: Array, rows: Array, columns: Array) -> Array:
    return cov[..., rows[:, None], columns]


def _precision(model: Model, group: Group) -> Array:
    return np.linalg.inv(_block(model.cov, group.continuous, group.continuous))


def conditional(model: Model, group: Group, precision: Array | None = None) -> Conditional:
    c, d, owner = group.continuous, group.discrete, group.probit.owner
    loading = _block(model.cov, d, c) @ (_precision(model, group) if precision is None else precision)
    corr, sd = correlation(_block(model.cov, d, d) - loading @ _block(model.cov, c, d))
    mean = model.beta[..., d, :] - loading @ model.beta[..., c, :]
    cuts = (model.cuts[..., group.cuts] - mean[..., owner, 0]) / sd[..., owner]
    slopes = np.concatenate([mean[..., 1:], loading], axis=-1) / sd[..., None]
    return Conditional(group.probit.pack(cuts, slopes, corr), loading, sd)


def _add_probit_score(total: Model, model: Model, group: Group, precision: Array, part: Quadratic) -> None:
    """Carry the probit's score back through `conditional`, to the model's own parameters."""
    c, d, probit, terms = group.continuous, group.discrete, group.probit, model.beta.shape[-1]
    psi, loading, sd = conditional(model, group, precision)
    cuts, slopes, corr = probit.unpack(psi)
    by_cuts, by_slopes, by_corr = probit.unpack(part.gradient[:, None] + 1j * (psi.imag @ part.hessian), diagonal=0)
    starts = np.searchsorted(probit.owner, np.arange(len(d)))
    by_log_sd = -np.add.reduceat(by_cuts * cuts, starts, axis=-1) - (by_slopes * slopes).sum(-1)
    by_log_sd -= (by_corr * corr).sum(-1)
    by_residual = (by_corr + by_log_sd[..., None] * np.eye(len(d))) / (2 * sd[..., :, None] * sd[..., None, :])
    by_cuts, by_slopes = by_cuts / sd[..., probit.owner], by_slopes / sd[..., None]
    by_intercept = -np.add.reduceat(by_cuts, starts, axis=-1)[..., None]
    by_mean = np.concatenate([by_intercept, by_slopes[..., : terms - 1]], axis=-1)
    by_loading = by_slopes[..., terms - 1 :] - by_mean @ model.beta[..., c, :].mT
    by_cross = by_loading @ precision - by_residual @ loading
    total.cuts[..., group.cuts] += by_cuts
    total.beta[..., d, :] += by_mean
    total.beta[..., c, :] -= loading.mT @ by_mean
    total.cov[..., d[:, None], d] += by_residual
    total.cov[..., d[:, None], c] += by_cross - by_residual @ loading
    total.cov[..., c[:, None], c] -= loading.mT @ by_cross


def _add_normal_score(total: Model, model: Model, group: Group, precision: Array) -> Array:
    """Add the continuous outcomes' score, and return their log-likelihood."""
    c, terms = group.continuous, model.beta.shape[-1]
    beta, moments, count = model.beta[..., c, :], group.moments[:, None], group.moments[:, 0, 0]
    cross = moments[..., terms:, :] - beta @ moments[..., :terms, :]  # residuals times (x, y)
    squares = precision @ (cross[..., terms:] - cross[..., :terms] @ beta.mT)
    total.beta[..., c, :] += precision @ cross[..., :terms]
    total.cov[..., c[:, None], c] += (squares @ precision - count[:, None, None, None] * precision) / 2
    log_det = np.linalg.slogdet(precision[:, 0].real / (2 * np.pi))[1]
    return (count * log_det - np.trace(squares[:, 0].real, axis1=-2, axis2=-1)) / 2


def _add_penalty(total: Model, model: Model, layout: Layout) -> Array:
    """A N(0, 1) prior on each probit coefficient and sqrt(det) of the correlation matrix: weak, but enough to keep a
    separated outcome's effect finite and a correlation off the boundary."""
    beta, variance = model.beta[..., layout.discrete, :], np.diagonal(model.cov, axis1=-2, axis2=-1)
    total.beta[..., layout.discrete, :] -= beta
    total.cov[...] += (np.linalg.inv(model.cov) - np.eye(len(layout.levels)) / variance[..., None]) / 2
    return (np.linalg.slogdet(correlation(model.cov[:, 0].real)[0])[1] - (beta[:, 0].real ** 2).sum(axis=(1, 2))) / 2


def loglik(theta: Array, groups: list[Group], *, penalised: bool = False, known: Quadratic | None = None) -> Quadratic:
    """The log-likelihood of each trial at theta (trials, parameters), with its constants.

    `known` is the probit half of a single group, where the caller has it already.
    """
    layout, nudged = groups[0].layout, probes(theta)
    model, total, value = layout.unpack(nudged), layout.zeros(nudged), np.zeros(len(theta))
    for group in groups:
        precision = _precision(model, group)
        value += _add_normal_score(total, model, group, precision)
        if len(group.discrete):
            part = known or group.probit.loglik(
                conditional(layout.unpack(theta), group).psi, group.regressors, group.codes, group.present
            )
            _add_probit_score(total, model, group, precision, part)
            value += part.value
    if penalised:
        value += _add_penalty(total, model, layout)
    score = layout.pack_gradient(total)
    return Quadratic(value, score[:, 0].real, (score.imag + score.imag.mT) / (2 * STEP))
