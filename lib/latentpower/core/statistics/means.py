"""Means: the t test, ANCOVA with covariates, and Welch's form of each where the arms' variances differ."""

from dataclasses import dataclass

import numpy as np

from ..fitting.logistic import varying
from ..model.normal import Array
from ..model.parameters import invert, with_arm
from ..power.design import Design
from ..tests.distributions import satterthwaite, t_to_z
from ..tests.protocol import Protocol, Result, Test, Trials
from .base import AtSize, Scale, Score, Statistic


@dataclass(frozen=True)
class Means(Statistic):
    """Least squares on the arm and the covariates."""

    joint: bool = False
    name = "means"
    scale = Scale.MEAN

    def run(self, protocol: Protocol, test: Test, trials: Trials) -> tuple[Result, Array]:
        arm = trials.arm
        values = trials.y[:, test.outcomes[0]]
        x, padding = varying(with_arm(trials.covariates, arm), kept=2)
        solved = invert(x @ x.mT + padding) @ x
        beta = (solved @ values[..., None])[..., 0]
        residuals = values - (beta[:, None] @ x)[:, 0]
        weights = solved[:, 1]
        freedom = 1 - (solved * x).sum(axis=1)
        groups = [arm == 0, arm == 1] if test.unequal_variances else [arm >= 0]
        df = np.array([freedom[:, group].sum(axis=1) for group in groups])
        squares = np.array([(residuals[:, g] ** 2).sum(axis=1) * (weights[:, g] ** 2).sum(axis=1) for g in groups])
        variances = np.where(df > 1e-6, squares / df, np.nan)
        se = np.sqrt(variances.sum(axis=0))
        se[se < 1e-10] = np.nan  # the arm and the covariates fix the outcome exactly
        pooled_df = satterthwaite(variances, df)

        def z_at(null: float) -> Array:
            return t_to_z((beta[:, 1] - null) / se, pooled_df)

        return Result(beta[:, 1], se, test.margin, z_at), weights * residuals

    def score(self, design: Design, test: Test, variances: Array, ratio: float) -> Score:
        covariates = sum(test.covariates)
        doses = design.protocol.doses if self.joint else 1

        def at_size(n_c: int, n_t: int) -> AtSize:
            sizes = np.array([n_c, n_t])
            df = max(n_c - 1 + doses * (n_t - 1) - covariates, 1e-3)
            if test.unequal_variances:
                by_arm = np.maximum(sizes - 1 - covariates * sizes / sizes.sum(), 1e-3)
                df = float(satterthwaite(variances / sizes, by_arm))
            return AtSize(float(variances @ (1 / sizes)), df)

        return Score(design.effects[test.outcomes[0]] + test.margin, variances, [None, None], at_size)
