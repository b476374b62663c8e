"""A design: the assumed truth about patients, and the protocol by which they will be judged."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from itertools import pairwise
from math import ceil

import numpy as np
from scipy.optimize import brentq, minimize_scalar
from scipy.special import ndtri

from ..fitting.information import expected_information
from ..model.normal import Array, correlation, ndtr, normal_points
from ..model.parameters import TREATED, Layout, Model, with_arm
from ..model.response import Responder, response_by_patient, skewed
from ..tests.protocol import Fitting, Protocol

_LOG2_BASELINES = 9  # twice this many patients stand for normally distributed baselines
_LOG2_BASELINES_IN_RULES = 12  # where thresholds move with them
_NO_DIFFERENCE = 1e-12


class MarginOutOfReachError(ArithmeticError):
    """No treatment could be worse than control by as much as the margin of the test named."""


def round_up(value: float) -> int:
    """The ceiling, forgiving floating point: 21 / (1 - 0.3) is 30."""
    return ceil(value * (1 - 1e-12))


def solve_cuts(cumulative: Array, means: Array) -> Array:
    """The cut-points below which these shares of patients fall, given each patient's latent mean."""
    if np.ptp(means) == 0:
        return means[0] + ndtri(cumulative)
    low = means.min() - 9
    high = means.max() + 9
    return np.array([brentq(lambda cut, p=p: ndtr(cut - means).mean() - p, low, high) for p in cumulative])


def first_crossing(function: Callable[[float], float], target: float, unit: float) -> float | None:
    """The smallest positive argument at which a function that starts from 0 reaches the target, if any does."""
    grid = unit * np.append(0, 2.0 ** np.arange(-3, 4.1, 0.5))
    values = [0.0]
    for low, high in pairwise(grid):
        values.append(function(high))
        if values[-1] >= target:
            return brentq(lambda s: function(s) - target, low, high, xtol=1e-12)
    best = int(np.clip(np.argmax(values), 1, len(grid) - 2))  # the peak may lie between two points of the grid
    peak = minimize_scalar(lambda s: -function(s), bounds=grid[[best - 1, best + 1]], method="bounded").x
    return brentq(lambda s: function(s) - target, grid[best - 1], peak) if function(peak) >= target else None


def _normal_patients(corr: Array, log2_count: int) -> Array:
    """Evenly spread points (variables, patients) whose means are 0 and whose covariance is exactly `corr`."""
    half = normal_points(log2_count, len(corr)).T
    points = np.hstack([half, -half])
    white = np.linalg.solve(np.linalg.cholesky(_moments(points)), points)
    return np.linalg.cholesky(corr) @ white


def _given_baselines(
    model: Model, layout: Layout, tied: Array, strengths: Array, latent: Array, covariates: Array
) -> tuple[Model, Array]:
    """The regression of the outcomes on baselines, each of which is its own outcome plus noise.

    Also what the `latent` baselines add to each patient's outcomes, beyond the `covariates` that record them.
    """
    corr, sd = correlation(model.cov)
    cross = sd[:, None] * corr[:, tied] * strengths
    on_latent = cross @ np.linalg.inv(_between_baselines(corr, tied, strengths))
    seen = np.linalg.lstsq(covariates.T, latent.T)[0].T
    hidden = latent - seen @ covariates
    cov = model.cov - on_latent @ cross.T + _moments(on_latent @ hidden)
    scale = np.where(layout.levels, np.sqrt(np.diag(cov)), 1)  # a discrete outcome's error keeps the variance 1
    beta = np.hstack([model.beta, on_latent @ seen]) / scale[:, None]
    unseen = on_latent @ hidden / scale[:, None]
    return Model(beta, model.cuts / scale[layout.owner], cov / np.outer(scale, scale)), unseen


def _moments(values: Array) -> Array:
    return values @ values.T / values.shape[1]


def _between_baselines(corr: Array, tied: Array, strengths: Array) -> Array:
    return np.where(np.eye(len(tied)), 1, corr[np.ix_(tied, tied)] * np.outer(strengths, strengths))


@dataclass(frozen=True, eq=False)
class Design:
    """The truth about patients on the core's scale, on which higher is better, with the protocol that judges them."""

    protocol: Protocol
    model: Model  # the controls, and the shift that treatment gives them
    covariates: Array  # (columns, patients): the trial's patients are drawn from these; (0, 1) without any
    excess: Model  # what the treated arm's truth adds to the model, where treatment is more than a shift
    staying: tuple[float, float] = (1.0, 1.0)  # each arm's share who stay, where the rest count as failures
    shares: tuple[float, ...] = (1.0,)  # of the effects, for each dose
    ties: dict[int, Array] = field(default_factory=dict)  # latent intervals (2, ties) in which a score has one value
    unseen: Array | None = None  # (arms, outcomes, patients): the part of the errors that is known but not recorded
    _information: dict[tuple[Layout, int], Array] = field(default_factory=dict, init=False, repr=False)
    _known_chances: dict[tuple[Responder, int], Array] = field(default_factory=dict, init=False, repr=False)

    @property
    def layout(self) -> Layout:
        """Of the model that the arms share."""
        return self.protocol.layout

    @property
    def effects(self) -> Array:
        """The shift that treatment gives each outcome."""
        return self.model.beta[:, TREATED]

    def truth(self, treated: int) -> Model:
        """The model of one arm's patients."""
        return Model(*(part + treated * extra for part, extra in zip(self.model, self.excess, strict=True)))

    def recorded(self, y: Array) -> Array:
        """Latent values (..., outcomes, patients), in which those that a score would tie are made equal."""
        for k, (low, high) in self.ties.items():
            tie = np.searchsorted(low[1:], y[..., k, :], "right")
            value = ndtri((ndtr(low) + ndtr(high)) / 2).clip(low, high - 1e-9)
            np.copyto(y[..., k, :], value[tie], where=(low[tie] <= y[..., k, :]) & (y[..., k, :] < high[tie]))
        return y

    def patients(self, arm: int) -> tuple[Model, Array]:
        """An arm's truth and its patients' regressors, which start with whatever is `unseen`."""
        beta, cuts, cov = self.truth(arm)
        x = with_arm(self.covariates, arm)
        if self.unseen is None:
            return Model(beta, cuts, cov), x
        own = self.unseen[arm]
        return Model(np.hstack([np.eye(len(own)), beta]), cuts, cov - _moments(own)), np.vstack([own, x])

    def draw(
        self,
        arm: int,
        shape: tuple[int, int],
        rng: np.random.Generator,
        skew: Array | None = None,
        distort: Callable[[Array], Array] | None = None,
    ) -> tuple[Array, Array]:
        """The covariates and recorded outcomes of (trials, patients) in one arm; see `skewed`."""
        trials, patients = shape
        (beta, cuts, cov), x = self.patients(arm)
        corr, sd = correlation(cov)
        y = np.linalg.cholesky(corr) @ rng.standard_normal((trials, len(sd), patients))
        if skew is not None:
            y = skewed(y, skew)
        y *= sd[:, None]
        chosen = rng.integers(x.shape[1], size=shape)
        y += (beta @ x).take(chosen, axis=1).swapaxes(0, 1)
        if distort:
            y = distort(y)
        for k in self.layout.discrete:
            y[:, k] = sum(y[:, k] > cut for cut in cuts[self.layout.owner == k])
        if (staying := self.staying[arm]) < 1:
            y += np.where(rng.random((trials, 1, patients)) < staying, 0, np.nan)
        return self.covariates.take(chosen, axis=1).swapaxes(0, 1), self.recorded(y)

    def theta(self, fitting: Fitting) -> Array:
        """The parameters that a fit estimates."""
        if fitting.layout.armed:
            return fitting.layout.pack(self.model)
        (arm,) = fitting.arms
        beta, cuts, cov = self.truth(arm)
        intercepts = beta[:, 0] + arm * beta[:, TREATED]
        own = np.column_stack([intercepts, beta[:, TREATED + 1 :]])
        return fitting.layout.pack(Model(own, cuts - intercepts[self.layout.owner], cov))

    def information(self, fitting: Fitting, arm: int) -> Array:
        """Of one patient in an arm."""
        layout = fitting.layout
        if (layout, arm) not in self._information:
            model = layout.unpack(self.theta(fitting))
            self._information[layout, arm] = expected_information(layout, model, self.covariates, arm)
        return self._information[layout, arm]

    def by_patient(self, responder: Responder, skew: Array | None = None) -> Array:
        """The true probability of response (arms, patients) of one who stays."""
        return np.array([self._chances(responder, arm, skew) for arm in (0, 1)])

    def _chances(self, responder: Responder, arm: int, skew: Array | None) -> Array:
        if skew is None and (responder, arm) in self._known_chances:
            return self._known_chances[responder, arm]
        model, x = self.patients(arm)
        chances = response_by_patient(self.layout, model, responder, x, skew)
        if skew is None:
            self._known_chances[responder, arm] = chances
        return chances

    def rate(self, responder: Responder, arm: int, skew: Array | None = None) -> float:
        """An arm's true probability of staying and responding."""
        return self.staying[arm] * float(self._chances(responder, arm, skew).mean())

    def rates(self, responder: Responder, skew: Array | None = None) -> Array:
        """Of both arms."""
        return np.array([self.rate(responder, arm, skew) for arm in (0, 1)])

    def risk_difference(self, responder: Responder, skew: Array | None = None) -> float:
        """The treated arm's rate less the controls'."""
        return float(np.diff(self.rates(responder, skew))[0])

    def cumulative(self, outcome: int, treated: int) -> Array:
        """The true share of an arm below each cut-point of a discrete outcome."""
        (beta, cuts, cov), x = self.patients(treated)
        gaps = cuts[self.layout.owner == outcome, None] - beta[outcome] @ x
        return ndtr(gaps / cov[outcome, outcome] ** 0.5).mean(axis=1)

    def level_shares(self, outcome: int) -> Array:
        """The true share of each arm in each level of a discrete outcome: (arms, levels)."""
        return np.diff([self.cumulative(outcome, arm) for arm in (0, 1)], prepend=0, append=1)

    def distance_from_shift(self, outcome: int) -> float:
        """How far the treated arm's cumulative shares are from those that a pure shift would give."""
        if not self.excess.cuts[self.layout.owner == outcome].any():
            return 0.0
        shifted = replace(self, excess=self.excess._replace(cuts=0 * self.excess.cuts))
        return float(abs(shifted.cumulative(outcome, 1) - self.cumulative(outcome, 1)).max())

    def marginal(self, arm: int = 0) -> tuple[Array, Array]:
        """Latent correlations and SDs within an arm, without regard to the covariates."""
        beta, _, cov = self.truth(arm)
        explained = beta[:, TREATED + 1 :] @ self.covariates
        explained = explained - explained.mean(axis=1, keepdims=True)
        return correlation(cov + _moments(explained))

    def with_effects(self, effects: Array) -> "Design":
        """An outcome whose effect changes gets a pure shift. The arms' spreads and correlations stay as they are."""
        kept = (effects == self.effects) & (effects != 0)
        beta = self.model.beta.copy()
        beta[:, TREATED] = effects
        excess = self.excess._replace(cuts=self.excess.cuts * kept[self.layout.owner])
        return replace(self, model=self.model._replace(beta=beta), excess=excess)

    def with_baselines(self, strengths: Array, recorded: Callable[[Array], Array] | None = None) -> "Design":
        """The same patients, with a baseline for each outcome that has a correlation with one (the rest have NaN).

        A baseline tells of the other outcomes too, so the latent model gives every outcome all of them. Where rules use
        the baselines, `recorded` turns their latent values into covariates, as an ordinal's levels do.
        """
        tied = np.flatnonzero(~np.isnan(strengths))
        between = _between_baselines(correlation(self.model.cov)[0], tied, strengths[tied])
        latent = _normal_patients(between, _LOG2_BASELINES_IN_RULES if recorded else _LOG2_BASELINES)
        covariates = recorded(latent) if recorded else latent
        arms = (_given_baselines(self.truth(a), self.layout, tied, strengths[tied], latent, covariates) for a in (0, 1))
        (control, treated), hidden = zip(*arms, strict=True)
        unseen = None if (covariates == latent).all() else np.array(hidden)
        layout = Layout(self.layout.levels, ((True,) * len(tied),) * len(strengths))
        protocol = replace(self.protocol, layout=layout)
        excess = Model(*(second - first for first, second in zip(control, treated, strict=True)))
        return replace(self, protocol=protocol, model=control, covariates=covariates, excess=excess, unseen=unseen)

    def moved(self, shifts: Array) -> "Design":
        """With these added to the outcomes' latent values in both arms."""
        beta = self.model.beta.copy()
        beta[self.layout.continuous, 0] += shifts[self.layout.continuous]
        return replace(self, model=Model(beta, self.model.cuts - shifts[self.layout.owner], self.model.cov))

    def by_dose(self) -> list["Design"]:
        """A two-arm design for each dose."""
        if self.shares == (1.0,):
            return [self]
        designs = []
        for share in self.shares:
            excess = self.excess._replace(cuts=min(share, 1) * self.excess.cuts)
            designs.append(replace(self.with_effects(share * self.effects), excess=excess, shares=(1.0,)))
        return designs

    def scaled(self, responder: Responder, target: float, along: Array, skew: Array | None = None) -> "Design | None":
        """The design whose effects are the multiple of `along` that gives this risk difference, if one does."""
        plain = self.with_effects(0 * along)
        start = plain.rates(responder, skew)
        gap = target - (start[1] - start[0])
        if abs(gap) < _NO_DIFFERENCE:
            return plain
        largest = abs(along / np.sqrt(np.diag(self.model.cov)))[list(responder.outcomes)].max()
        if largest == 0:
            return None
        sign = np.sign(gap)

        def gain(scale: float) -> float:
            return sign * (plain.with_effects(sign * scale * along).rate(responder, 1, skew) - start[1])

        scale = first_crossing(gain, abs(gap), 1 / largest)
        return None if scale is None else plain.with_effects(sign * scale * along)

    def at_margins(self, tests: Iterable[int], skew: Array | None = None) -> Array:
        """Effects that put these tests on the edge of their null hypotheses, or beyond if they share outcomes."""
        sd = np.sqrt(np.diag(self.model.cov))
        effects = np.full(len(sd), np.inf)
        for at in tests:
            test = self.protocol.tests[at]
            along = np.isin(np.arange(len(sd)), test.outcomes)
            if not isinstance(test.estimand, Responder):
                own = -test.margin * along
            elif found := self.scaled(test.estimand, -test.margin, along * sd, skew):
                own = found.effects
            else:
                raise MarginOutOfReachError(test)
            effects = np.where(along & (own < effects), own, effects)
        return np.nan_to_num(effects, posinf=0)

    def tested_by(self, protocol: Protocol) -> "Design":
        """The same patients under another protocol. One with a single dose gives it the full effects."""
        staying = self.staying if protocol.non_response else (1.0, 1.0)
        shares = self.shares if protocol.doses == len(self.shares) > 1 else (1.0,)
        other = replace(self, protocol=protocol, staying=staying, shares=shares)
        other._information.update(self._information)
        return other
