"""The latent normal model and its parameter vector.

A patient's latent outcomes are beta @ x + error, with error ~ N(0, cov). x is (1, treated, covariates...). A discrete
outcome has variance 1, no intercept, and is recorded as the number of its cut-points that the latent value exceeds.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .normal import Array, correlation

TREATED = 1  # the column of beta that holds the treatment effects
STEP = 1e-30  # f(x + i STEP).imag / STEP is f'(x) to machine precision


class Model(NamedTuple):
    """Parameters, or a gradient in them. Leading axes, if any, run over trials."""

    beta: Array  # (..., outcomes, terms)
    cuts: Array  # (..., cut-points of all the outcomes, in order)
    cov: Array  # (..., outcomes, outcomes)


def probes(theta: Array) -> Array:
    """Copies of theta along a new axis, each with an imaginary nudge to one parameter."""
    return theta[..., None, :] + 1j * STEP * np.eye(theta.shape[-1])


def jacobian(function: Callable[[Array], Array], theta: Array) -> Array:
    """d function / d theta, with shape (..., parameters, outputs)."""
    return function(probes(theta)).imag / STEP


@dataclass(frozen=True)
class Layout:
    """Which parameters a model has, and where each stands in the vector theta."""

    levels: tuple[int, ...]  # 0 for a continuous outcome; 1 for a discrete one that never varied, and has no parameters
    uses: tuple[tuple[bool, ...], ...]  # for each outcome, the covariates in its mean
    armed: bool = True  # False for a model of one arm, whose x has no treatment column

    @cached_property
    def continuous(self) -> Array:
        return np.flatnonzero(np.array(self.levels) == 0)

    @cached_property
    def discrete(self) -> Array:
        return np.flatnonzero(np.array(self.levels) > 1)

    @cached_property
    def owner(self) -> Array:
        """The outcome that each cut-point belongs to."""
        return np.repeat(np.arange(len(self.levels)), np.maximum(np.array(self.levels) - 1, 0))

    @cached_property
    def terms(self) -> Array:
        """Which entries of beta are free."""
        arm = (True,) if self.armed else ()
        terms = np.array([(level == 0, *arm, *used) for level, used in zip(self.levels, self.uses, strict=True)])
        return terms & (np.array(self.levels) != 1)[:, None]

    @cached_property
    def pairs(self) -> tuple[Array, Array]:
        """Rows and columns of the free entries in the lower triangle of cov."""
        levels = np.array(self.levels)
        rows, columns = np.nonzero(np.tril(np.outer(levels != 1, levels != 1), -1) | np.diag(levels == 0))
        return rows, columns

    @cached_property
    def size(self) -> int:
        return int(self.terms.sum()) + len(self.owner) + len(self.pairs[0])

    def regressors(self, covariates: Array, treated: float | Array) -> Array:
        """x from covariates of shape (..., columns, patients). A model of one arm ignores `treated`."""
        x = with_arm(covariates, treated)
        return x if self.armed else np.delete(x, TREATED, axis=-2)

    def pack(self, model: Model) -> Array:
        return np.concatenate([model.beta[..., self.terms], model.cuts, model.cov[(..., *self.pairs)]], axis=-1)

    def pack_gradient(self, gradient: Model) -> Array:
        """As `pack`, but each covariance collects from both of its places in the matrix."""
        both = gradient.cov + gradient.cov.swapaxes(-1, -2) * (1 - np.eye(len(self.levels)))
        return self.pack(gradient._replace(cov=both))

    def zeros(self, like: Array) -> Model:
        """An empty gradient, with the leading axes and the number type of the parameter vectors `like`."""
        shapes = self.terms.shape, self.owner.shape, (len(self.levels),) * 2
        return Model(*(np.zeros(like.shape[:-1] + shape, like.dtype) for shape in shapes))

    def unpack(self, theta: Array) -> Model:
        (beta, _, cov), (rows, columns) = self.zeros(theta), self.pairs
        beta[..., self.terms], cuts, free = np.split(theta, np.cumsum([self.terms.sum(), len(self.owner)]), axis=-1)
        cov += np.eye(len(self.levels))
        cov[..., rows, columns] = cov[..., columns, rows] = free
        return Model(beta, cuts, cov)

    # Unconstrained coordinates, in which every vector is a valid model: an outcome's later cut-points are log gaps,
    # a variance is a log SD, and the correlations are the entries of a Cholesky factor scaled to a unit diagonal.

    def release(self, theta: Array) -> Array:
        beta, cuts, cov = self.unpack(theta)
        corr, sd = correlation(cov)
        factor = np.linalg.cholesky(corr)
        factor = factor / np.diagonal(factor, axis1=-2, axis2=-1)[..., None]
        factor[..., self.continuous, self.continuous] = np.log(sd[..., self.continuous])
        later, gaps = np.flatnonzero(np.diff(self.owner) == 0) + 1, cuts.copy()
        gaps[..., later] = np.log(cuts[..., later] - cuts[..., later - 1])
        return self.pack(Model(beta, gaps, factor))

    def constrain(self, free: Array) -> Array:
        beta, gaps, packed = self.unpack(free)
        factor = np.tril(packed, -1) + np.eye(len(self.levels))
        sd = np.exp(np.diagonal(packed, axis1=-2, axis2=-1) * (np.array(self.levels) == 0))
        cov = correlation(factor @ factor.swapaxes(-1, -2))[0] * sd[..., :, None] * sd[..., None, :]
        cuts = gaps.copy()
        for j in np.flatnonzero(np.diff(self.owner) == 0) + 1:
            cuts[..., j] = cuts[..., j - 1] + np.exp(gaps[..., j])
        return self.pack(Model(beta, cuts, cov))


def with_arm(covariates: Array, treated: float | Array) -> Array:
    """x = (1, treated, covariates) from covariates of shape (..., columns, patients)."""
    ones = np.ones((*covariates.shape[:-2], 1, covariates.shape[-1]))
    return np.concatenate([ones, ones * treated, covariates], axis=-2)


def invert(information: Array) -> Array:
    """Inverses of a stack of information matrices. One that is singular or indefinite gives NaN."""
    diagonal = np.diagonal(information, axis1=-2, axis2=-1)
    sound: Any = np.isfinite(information).all(axis=(-2, -1)) & (diagonal > 0).all(axis=-1)
    scaled, sd = correlation(np.where(sound[..., None, None], information, np.eye(information.shape[-1])))
    sound &= is_positive_definite(scaled, 1e-11)
    inverse = np.full(information.shape, np.nan)
    inverse[sound] = np.linalg.inv(scaled[sound])
    return inverse / (sd[..., :, None] * sd[..., None, :])


def is_positive_definite(matrices: Array, floor: float) -> Array:
    """Whether each matrix has all its eigenvalues above `floor`."""
    try:
        np.linalg.cholesky(matrices - floor * np.eye(matrices.shape[-1]))  # far quicker, but answers for all at once
    except np.linalg.LinAlgError:
        return np.linalg.eigvalsh(matrices)[..., 0] > floor
    return np.ones(matrices.shape[:-2], bool)
