"""The latent normal model and its parameter vector.

A patient's latent outcomes are beta @ x + error, with error ~ N(0, cov). x is (1, treated, covariates...), or
(1, covariates...) in a model of one arm. A discrete outcome has variance 1, no intercept, and is recorded as the number
of its cut-points that the latent value exceeds.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .normal import Array, correlation

TREATED = 1  # the column of beta that holds the treatment effects
STEP = 1e-30  # f(x + i STEP).imag / STEP is f'(x) to machine precision

_EXPLAINED = 1e-10  # the share of a term that is left when others fix it
_SINGULAR = 1e-11  # an eigenvalue this small, in a matrix scaled to a unit diagonal, counts as zero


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
    """Which parameters a model has, and where each stands in the vector theta: beta, then cuts, then cov."""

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
    def varies(self) -> Array:
        """Whether each outcome has parameters."""
        return np.array(self.levels) != 1

    @cached_property
    def owner(self) -> Array:
        """The outcome that each cut-point belongs to."""
        cut_counts = np.maximum(np.array(self.levels) - 1, 0)
        return np.repeat(np.arange(len(self.levels)), cut_counts)

    @cached_property
    def later_cuts(self) -> Array:
        """The cut-points that follow another of the same outcome."""
        return np.flatnonzero(np.diff(self.owner) == 0) + 1

    @cached_property
    def terms(self) -> Array:
        """Which entries of beta are free."""
        arm = (True,) if self.armed else ()
        terms = np.array([(level == 0, *arm, *used) for level, used in zip(self.levels, self.uses, strict=True)])
        return terms & self.varies[:, None]

    @cached_property
    def pairs(self) -> tuple[Array, Array]:
        """Rows and columns of the free entries in the lower triangle of cov."""
        covariances = np.tril(np.outer(self.varies, self.varies), -1)
        variances = np.diag(np.array(self.levels) == 0)
        rows, columns = np.nonzero(covariances | variances)
        return rows, columns

    @cached_property
    def spans(self) -> tuple[slice, slice, slice]:
        """Where beta, cuts and cov stand in theta."""
        first_cut = int(self.terms.sum())
        first_cov = first_cut + len(self.owner)
        return slice(0, first_cut), slice(first_cut, first_cov), slice(first_cov, first_cov + len(self.pairs[0]))

    @cached_property
    def size(self) -> int:
        return self.spans[-1].stop

    def regressors(self, covariates: Array, treated: float | Array) -> Array:
        """x from covariates of shape (..., columns, patients). A model of one arm ignores `treated`."""
        x = with_arm(covariates, treated)
        return x if self.armed else np.delete(x, TREATED, axis=-2)

    def pack(self, model: Model) -> Array:
        rows, columns = self.pairs
        return np.concatenate([model.beta[..., self.terms], model.cuts, model.cov[..., rows, columns]], axis=-1)

    def pack_gradient(self, gradient: Model) -> Array:
        """As `pack`, but each covariance collects from both of its places in the matrix."""
        off_diagonal = 1 - np.eye(len(self.levels))
        both = gradient.cov + gradient.cov.mT * off_diagonal
        return self.pack(gradient._replace(cov=both))

    def zeros(self, like: Array) -> Model:
        """An empty gradient, with the leading axes and the number type of the parameter vectors `like`."""
        leading = like.shape[:-1]
        count = len(self.levels)
        return Model(
            beta=np.zeros((*leading, *self.terms.shape), like.dtype),
            cuts=np.zeros((*leading, len(self.owner)), like.dtype),
            cov=np.zeros((*leading, count, count), like.dtype),
        )

    def unpack(self, theta: Array) -> Model:
        at_beta, at_cuts, at_cov = self.spans
        rows, columns = self.pairs
        beta, _, cov = self.zeros(theta)
        beta[..., self.terms] = theta[..., at_beta]
        cov += np.eye(len(self.levels))
        cov[..., rows, columns] = theta[..., at_cov]
        cov[..., columns, rows] = theta[..., at_cov]
        return Model(beta, theta[..., at_cuts], cov)

    # Unconstrained coordinates, in which every vector is a valid model: an outcome's later cut-points are log gaps,
    # a variance is a log SD, and the correlations are the entries of a Cholesky factor scaled to a unit diagonal.

    def release(self, theta: Array) -> Array:
        """From theta to the unconstrained coordinates."""
        beta, cuts, cov = self.unpack(theta)
        corr, sd = correlation(cov)
        factor = np.linalg.cholesky(corr)
        factor = factor / factor.diagonal(axis1=-2, axis2=-1)[..., None]
        factor[..., self.continuous, self.continuous] = np.log(sd[..., self.continuous])

        later = self.later_cuts
        gaps = cuts.copy()
        gaps[..., later] = np.log(cuts[..., later] - cuts[..., later - 1])
        return self.pack(Model(beta, gaps, factor))

    def constrain(self, free: Array) -> Array:
        """From the unconstrained coordinates to theta."""
        beta, gaps, packed = self.unpack(free)
        factor = np.tril(packed, -1) + np.eye(len(self.levels))
        corr, _ = correlation(factor @ factor.mT)
        sd = np.ones(packed.shape[:-1], packed.dtype)
        sd[..., self.continuous] = np.exp(packed[..., self.continuous, self.continuous])
        cov = corr * sd[..., :, None] * sd[..., None, :]

        cuts = gaps.copy()
        for j in self.later_cuts:
            cuts[..., j] = cuts[..., j - 1] + np.exp(gaps[..., j])
        return self.pack(Model(beta, cuts, cov))


def with_arm(covariates: Array, treated: float | Array) -> Array:
    """x = (1, treated, covariates) from covariates of shape (..., columns, patients)."""
    ones = np.ones((*covariates.shape[:-2], 1, covariates.shape[-1]))
    return np.concatenate([ones, ones * treated, covariates], axis=-2)


def independent(terms: Array, among: Array | bool = True) -> Array:
    """Which terms (..., terms, patients) vary, among these patients, in a way that the earlier ones do not.

    One that does not has no coefficient. A category with no patient leaves one such, even if it is the reference.
    """
    weights = np.ones(terms.shape[-1]) * among
    terms = terms * weights
    sums = terms.sum(axis=-1, keepdims=True)
    left = terms @ terms.mT
    squares = left.diagonal(axis1=-2, axis2=-1).copy()
    left -= sums * sums.mT / np.maximum(weights.sum(axis=-1, keepdims=True), 1)
    found = np.zeros(squares.shape, bool)
    for j in range(terms.shape[-2]):
        found[..., j] = left[..., j, j] > _EXPLAINED * squares[..., j]
        slopes = left[..., j, j:] / np.where(found[..., j], left[..., j, j], np.inf)[..., None]
        left[..., j:, j:] -= left[..., j:, j, None] * slopes[..., None, :]
    return found


def block(matrices: Array, rows: Array, columns: Array) -> Array:
    return matrices[..., rows[:, None], columns]


def invert(information: Array) -> Array:
    """Inverses of a stack of information matrices. One that is singular or indefinite gives NaN."""
    finite = np.isfinite(information).all(axis=(-2, -1))
    positive = (information.diagonal(axis1=-2, axis2=-1) > 0).all(axis=-1)
    scalable = np.asarray(finite & positive)
    scaled, sd = correlation(np.where(scalable[..., None, None], information, np.eye(information.shape[-1])))
    sound = scalable & is_positive_definite(scaled, _SINGULAR)
    inverse = np.full(information.shape, np.nan)
    inverse[sound] = np.linalg.inv(scaled[sound])
    return inverse / (sd[..., :, None] * sd[..., None, :])


def is_positive_definite(matrices: Array, floor: float) -> Array:
    """Whether each matrix has all its eigenvalues above `floor`."""
    try:
        np.linalg.cholesky(matrices - floor * np.eye(matrices.shape[-1]))  # far quicker, but answers for all at once
    except np.linalg.LinAlgError:
        return least_eigenvalue(matrices) > floor
    return np.ones(matrices.shape[:-2], bool)


def least_eigenvalue(matrices: Array) -> Array:
    return np.linalg.eigvalsh(matrices)[..., 0]
