"""An ordinal outcome: the Wilcoxon-Mann-Whitney test or, with a margin, that of Brunner and Munzel (2000)."""

from dataclasses import dataclass

import numpy as np

from ..model.normal import Array
from ..power.design import Design
from ..tests.distributions import satterthwaite, t_to_z
from ..tests.protocol import Protocol, Result, Test, Trials
from .base import TINY, AtSize, Scale, Score, Statistic, Steps, contributions, score_covariance


def _midranks(shares: Array) -> Array:
    return shares.cumsum(axis=-1) - shares / 2


def _null_variance(control: Array, treated: Array, n_c: int, n_t: int) -> Array:
    """Of the Mann-Whitney probability under no effect, with ties, from each arm's shares of the levels."""
    pooled = (n_c * control + n_t * treated) / (n_c + n_t)
    return (1 - (pooled**3).sum(axis=-1)) / 12 * (1 / n_c + 1 / n_t)


def rank_advantage(design: Design, outcome: int) -> float:
    """The Mann-Whitney probability of an ordinal outcome, less one half."""
    control, treated = design.level_shares(outcome)
    return float(treated @ _midranks(control)) - 0.5


@dataclass(frozen=True)
class Ranks(Statistic):
    """A patient's score is the rank that their category has in the other arm."""

    margin: float = 0.0  # the test's, as a Mann-Whitney probability
    name = "ranks"
    scale = Scale.RANK

    def run(self, protocol: Protocol, test: Test, trials: Trials) -> tuple[Result, Array]:
        (outcome,) = test.outcomes
        arm = trials.arm
        codes = trials.y[:, outcome].astype(int)
        n_c, n_t = np.bincount(arm)
        shares = [(codes[:, arm == one, None] == np.arange(protocol.layout.levels[outcome])).mean(1) for one in (0, 1)]
        placements = np.empty(codes.shape)
        for one in (0, 1):
            placements[:, arm == one] = np.take_along_axis(_midranks(shares[1 - one]), codes[:, arm == one], 1)
        below = placements[:, arm == 0]
        above = placements[:, arm == 1]
        advantage = above.mean(axis=1) - 0.5
        if self.margin:  # the arms differ under this null, so each has its own variance
            variances = np.array([below.var(axis=1) / (n_c - 1), above.var(axis=1) / (n_t - 1)])
            se = np.sqrt(variances.sum(axis=0))
            df = satterthwaite(variances, np.array([[n_c - 1], [n_t - 1]]))
        else:
            se = np.sqrt(_null_variance(shares[0], shares[1], n_c, n_t) * (n_c + n_t) / (n_c + n_t - 1))

        def z_at(null: float) -> Array:
            return t_to_z((advantage - null) / se, df) if self.margin else (advantage - null) / se

        return Result(advantage, se, self.margin, z_at), contributions(placements, arm)

    def score(self, design: Design, test: Test, variances: Array, ratio: float) -> Score:
        (outcome,) = test.outcomes
        shares = design.level_shares(outcome)
        steps = [Steps.at(design.cumulative(outcome, arm), np.diff(_midranks(shares[1 - arm]))) for arm in (0, 1)]
        of_scores = np.array([score_covariance(one, one, 1) for one in steps])

        def at_size(n_c: int, n_t: int) -> AtSize:
            if not self.margin:
                return AtSize(float(_null_variance(shares[0], shares[1], n_c, n_t)))
            sizes = np.array([n_c, n_t])
            df = float(satterthwaite(of_scores / sizes + TINY, np.maximum(sizes - 1, 1e-3)))
            return AtSize(float(of_scores @ (1 / sizes)), df)

        return Score(rank_advantage(design, outcome) + self.margin, of_scores, list(steps), at_size)
