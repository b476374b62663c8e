"""What is assumed of each outcome, in its own terms: what the study states, over what its pilot estimates."""

from dataclasses import dataclass, field, replace
from itertools import combinations

import numpy as np
from scipy.optimize import brentq, minimize_scalar
from scipy.special import expit, logit, ndtri

from ..core.model.normal import Array, ndtr
from ..core.model.response import ByBaseline
from ..core.power.design import solve_cuts
from ..core.statistics.base import Steps, score_covariance
from ..errors import StudyError
from .attainable import Attainable
from .checks import correlation_matrix, refuse, require_possible, shares, stated_levels
from .schema import Label, Outcome, Study, brief, label_key
from .transforms import Transform


@dataclass(frozen=True)
class Assumed:
    """One outcome in its own terms. The mean, SD, effect and slopes are on its transformed or probit scale."""

    levels: list[Label] = field(default_factory=list)
    control: Array = field(default_factory=lambda: np.zeros(0))  # the probability of each level, lowest first
    mean: float = 0.0
    sd: float = 1.0
    effect: float = 0.0  # the benefit
    slopes: Array = field(default_factory=lambda: np.zeros(0))  # the benefit of each covariate
    transform: Transform = Transform()
    unsmoothed: Transform | None = None  # by rank, the scale that has the pilot's own shares at its thresholds
    treated: Array | None = None  # the probability of each level, where it need not be a shift of `control`
    sd_ratio: float = 1.0  # the treated arm's SD over the controls'
    treated_slopes: Array | None = None  # where they differ
    attainable: Attainable = Attainable()  # a continuous outcome's values, as recorded
    baseline: ByBaseline | None = None  # each patient's value or level's position, where a rule needs it

    def slopes_in(self, arm: int) -> Array:
        """The benefit of each covariate in one arm."""
        return self.treated_slopes if arm and self.treated_slopes is not None else self.slopes

    def codes(self, outcome: Outcome) -> Array:
        """The positions of the levels that occur, worst first: the core's codes 0, 1, 2, ..."""
        return np.flatnonzero(self.control > 1e-9)[:: outcome.sign]

    def cumulative(self, outcome: Outcome, probabilities: Array) -> Array:
        """The share below each cut-point."""
        ranks = outcome.sign * np.arange(len(probabilities))
        return np.array([probabilities[ranks < outcome.sign * code].sum() for code in self.codes(outcome)[1:]])

    def scaled(self, outcome: Outcome, key: str, value: float) -> float:
        """A value that the study gives under `key`, on the transformed scale."""
        if not np.isfinite(result := float(self.transform(value))):
            raise refuse(outcome, f"{key} leads to the value {value:g}, and its transform needs a positive one.")
        return result

    def centred(self, outcome: Outcome, control: float) -> "Assumed":
        """With this centre among the controls. A smoothed scale moves to meet the unsmoothed one there."""
        mean = self.scaled(outcome, "control", control)
        if self.unsmoothed is None:
            return replace(self, mean=mean)
        exact = float(self.unsmoothed(control))
        old, new = self.transform.knots
        knots = old, tuple(value + exact - mean for value in new)
        return replace(self, mean=exact, transform=replace(self.transform, knots=knots))

    def benefit(self, outcome: Outcome, key: str, units: float) -> float:
        """A benefit in the outcome's units, counted from the control arm's centre, on the transformed scale."""
        if self.transform == Transform():
            return units
        reached = self.centre(outcome) + outcome.sign * units
        return outcome.sign * (self.scaled(outcome, key, reached) - self.mean)

    def centre(self, outcome: Outcome, benefit: float = 0) -> float:
        """A continuous outcome's mean after this benefit, in its own units; under a transform, its median."""
        return self.transform.inverse(self.mean + outcome.sign * benefit)

    def stated_effect(self, outcome: Outcome) -> float:
        """The effect as a study file would give it."""
        return outcome.sign * (self.centre(outcome, self.effect) - self.centre(outcome))

    def margin(self, outcome: Outcome) -> float:
        """A margin on the outcome's value, in SDs of its transformed or probit scale."""
        return -self.benefit(outcome, "margin", -outcome.margin) / self.sd if outcome.margin else 0.0

    def cutoff(self, outcome: Outcome, threshold: float) -> float:
        """A continuous outcome's threshold, midway between attainable values, on its transformed scale."""
        exact = replace(self, transform=self.unsmoothed or self.transform)
        return exact.scaled(outcome, "responder", float(self.attainable.cut(threshold, outcome.sign)))


@dataclass(frozen=True)
class Assumptions:
    """All that is assumed of the patients."""

    outcomes: list[Assumed]
    corr: Array  # latent, between the outcomes as recorded
    covariates: Array  # (terms, patients)
    uses: tuple[tuple[bool, ...], ...]
    treated_corr: Array | None = None  # where it differs
    strata: tuple[bool, ...] = ()  # the terms that mark strata


def pair_signs(study: Study) -> Array:
    """Turns correlations between outcomes as recorded into correlations between benefits, and back."""
    signs = [outcome.sign for outcome in study.outcomes]
    return np.outer(signs, signs)


def _best_shift(cuts: Array, means: Array, cumulative: Array) -> float:
    """The probit shift that gives the treated arm these cumulative shares or, where none does, comes closest."""
    if len(cuts) == 1:
        return float(cuts[0] - solve_cuts(cumulative, means)[0])
    target = np.diff(cumulative, prepend=0, append=1)

    def divergence(shift: float) -> float:
        reached = np.diff(ndtr(cuts[:, None] - means - shift).mean(axis=1), prepend=0, append=1)
        return float(-target @ np.log(np.maximum(reached, 1e-300)))

    return round(minimize_scalar(divergence, bounds=(-5, 5), method="bounded", options={"xatol": 1e-9}).x, 7)


def _continuous(outcome: Outcome, base: Assumed) -> Assumed:
    if isinstance(outcome.control, float):
        base = base.centred(outcome, outcome.control)
    effect = base.effect
    if isinstance(outcome.treatment, float):
        effect = outcome.sign * (base.scaled(outcome, "treatment", outcome.treatment) - base.mean)
    elif outcome.effect is not None:
        effect = base.benefit(outcome, "effect", outcome.effect)
    sd = outcome.sd or base.sd
    sd_ratio = outcome.sd_treatment / sd if outcome.sd_treatment else base.sd_ratio
    return replace(base, sd=sd, effect=effect, sd_ratio=sd_ratio, attainable=base.attainable.stated(outcome.step))


def _with_odds(control: Array, odds_ratio: float) -> Array:
    """The probabilities whose odds of a higher level, at every cut, are this multiple of the controls'."""
    below = control.cumsum()[:-1].clip(0, 1)
    return np.diff(expit(logit(below) - np.log(odds_ratio)), prepend=0, append=1) * (control > 1e-9)


def _discrete(outcome: Outcome, base: Assumed, covariates: Array) -> Assumed:
    control = shares(outcome, "control")
    treated = shares(outcome, "treatment")
    levels = base.levels or stated_levels(outcome)
    if any(stated is not None and len(stated) != len(levels) for stated in (control, treated)):
        raise refuse(
            outcome, f"the pilot has the levels {brief(levels)}. Give a probability for each, or list `levels`."
        )
    base = replace(base, levels=levels)
    if control is not None:
        base = replace(base, control=control, treated=None)
    if outcome.effect is not None:
        return replace(base, effect=outcome.effect, treated=None)
    if outcome.odds_ratio is not None:
        treated = _with_odds(base.control, outcome.odds_ratio)
    if treated is None:
        return base
    if (treated[base.control <= 1e-9] > 0).any():
        raise refuse(outcome, "treatment reaches a level that has probability 0 in control. Give it a small one.")
    return shifted_to(outcome, base, treated, covariates)


def shifted_to(outcome: Outcome, base: Assumed, treated: Array, covariates: Array) -> Assumed:
    """With these probabilities in the treated arm, and the effect that comes nearest to giving them."""
    cuts = solve_cuts(base.cumulative(outcome, base.control), base.slopes @ covariates)
    means = base.slopes_in(1) @ covariates
    return replace(base, treated=treated, effect=_best_shift(cuts, means, base.cumulative(outcome, treated)))


def _override(outcome: Outcome, base: Assumed, covariates: Array) -> Assumed:
    return _continuous(outcome, base) if outcome.type == "continuous" else _discrete(outcome, base, covariates)


def _latent_correlation(study: Study, assumed: list[Assumed], observed: Array) -> Array:
    """The latent correlations that give these Pearson correlations between recorded values in the control arm."""
    scores: list[Steps | None] = []
    for one in assumed:
        keys = [label_key(level) for level in one.levels]
        occurs = one.control > 1e-9
        numeric = all(isinstance(key, float) for key in keys) and (np.diff(np.array(keys, float)) > 0).all()
        values = np.array(keys, float) if numeric else np.arange(len(keys))
        scores.append(Steps(ndtri(one.control[occurs].cumsum()[:-1]), np.diff(values[occurs])) if keys else None)
    sd = [score_covariance(score, score, 1) ** 0.5 for score in scores]
    latent = np.eye(len(scores))
    edge = 1 - 1e-9
    for i, j in combinations(range(len(scores)), 2):

        def pearson(rho: float, i: int = i, j: int = j) -> float:
            return score_covariance(scores[i], scores[j], rho) / (sd[i] * sd[j])

        target = observed[i, j]
        if not pearson(-edge) < target < pearson(edge):
            raise StudyError(
                f"correlation: {target:g} between the observed {study.outcomes[i].name} and {study.outcomes[j].name} "
                f"is unattainable. With their distributions it must lie between {pearson(-edge):.3f} and "
                f"{pearson(edge):.3f}."
            )
        latent[i, j] = latent[j, i] = brentq(lambda rho, t=target: pearson(rho) - t, -edge, edge) if target else 0
    return latent


def assume(study: Study, pilot: Assumptions | None = None) -> Assumptions:
    """What the study states, over what the pilot estimates."""
    count = len(study.outcomes)
    if pilot is None:
        blank = [Assumed(transform=Transform.stated(outcome)) for outcome in study.outcomes]
        pilot = Assumptions(blank, np.eye(count), np.empty((0, 1)), ((),) * count)
    base = pilot
    outcomes = [_override(o, one, base.covariates) for o, one in zip(study.outcomes, base.outcomes, strict=True)]
    corr = base.corr if study.correlation is None else correlation_matrix(study.correlation, count)
    if study.correlation is not None and study.correlation_scale == "observed":
        if len(base.covariates):
            raise StudyError("correlation_scale: observed cannot be used with covariates. State latent correlations.")
        corr = _latent_correlation(study, outcomes, corr)
        require_possible(corr, study.correlation)
    return replace(
        base, outcomes=outcomes, corr=corr, treated_corr=base.treated_corr if study.correlation is None else None
    )
