"""From what a study states, and what its pilot estimates, to a design. Units, labels and directions end here."""

from dataclasses import dataclass, field, replace
from itertools import combinations

import numpy as np
from scipy.optimize import brentq, minimize_scalar
from scipy.special import ndtri

from ..core.design import Design, MarginOutOfReachError, solve_cuts
from ..core.model import Layout, Model
from ..core.normal import Array, ndtr
from ..core.response import Estimand, Responder
from ..core.rules import Rule
from ..core.standard import Steps, score_covariance
from ..core.testing import Testing
from ..errors import StudyError
from .checks import correlation_matrix, refuse, require_possible, responding, shares, stated_levels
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
    treated: Array | None = None  # the probability of each level, where the study states it

    def codes(self, outcome: Outcome) -> Array:
        """The positions of the levels that occur, worst first: the core's codes 0, 1, 2, ..."""
        return np.flatnonzero(self.control > 1e-9)[:: outcome.sign]

    def cumulative(self, outcome: Outcome, probabilities: Array) -> Array:
        """The share below each cut-point."""
        ranks = outcome.sign * np.arange(len(probabilities))
        return np.array([probabilities[ranks < outcome.sign * code].sum() for code in self.codes(outcome)[1:]])

    def scaled(self, outcome: Outcome, key: str, value: float) -> float:
        if not np.isfinite(result := float(self.transform(value))):
            raise refuse(outcome, f"{key} leads to the value {value:g}, and its transform needs a positive one.")
        return result

    def benefit(self, outcome: Outcome, key: str, units: float) -> float:
        """A benefit in the outcome's units, counted from the control arm's centre, on the transformed scale."""
        if self.transform.power is None:
            return units
        reached = self.centre(outcome) + outcome.sign * units
        return outcome.sign * (self.scaled(outcome, key, reached) - self.mean)

    def centre(self, outcome: Outcome, benefit: float = 0) -> float:
        """A continuous outcome's mean after this benefit, in its own units; under a transform, its median."""
        return self.transform.inverse(self.mean + outcome.sign * benefit)

    def stated_effect(self, outcome: Outcome) -> float:
        """The effect as a study file would give it."""
        return outcome.sign * (self.centre(outcome, self.effect) - self.centre(outcome))

    def cutoff(self, outcome: Outcome) -> float:
        """A continuous outcome's responder value, on its transformed scale."""
        return self.scaled(outcome, "responder", float(label_key(outcome.responder)))

    def threshold(self, outcome: Outcome) -> float:
        """The responder criterion, as the core counts: in SDs from the control mean, or as a code."""
        if self.levels:
            return float((~responding(outcome, self.levels)[self.codes(outcome)]).sum())
        return outcome.sign * (self.cutoff(outcome) - self.mean) / self.sd


@dataclass(frozen=True)
class Assumptions:
    outcomes: list[Assumed]
    corr: Array  # latent, between the outcomes as recorded
    covariates: Array  # (terms, patients)
    uses: tuple[tuple[bool, ...], ...]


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


def _override(outcome: Outcome, base: Assumed, covariates: Array) -> Assumed:
    if outcome.type == "continuous":
        if isinstance(outcome.control, float):
            base = replace(base, mean=base.scaled(outcome, "control", outcome.control))
        if isinstance(outcome.treatment, float):
            base = replace(
                base, effect=outcome.sign * (base.scaled(outcome, "treatment", outcome.treatment) - base.mean)
            )
        effect = base.effect if outcome.effect is None else base.benefit(outcome, "effect", outcome.effect)
        return replace(base, sd=outcome.sd or base.sd, effect=effect)
    control, treated, levels = shares(outcome, "control"), shares(outcome, "treatment"), base.levels
    levels = levels or stated_levels(outcome)
    if any(stated is not None and len(stated) != len(levels) for stated in (control, treated)):
        raise refuse(
            outcome, f"the pilot has the levels {brief(levels)}. Give a probability for each, or list `levels`."
        )
    effect = base.effect if outcome.effect is None else outcome.effect
    base = replace(base, levels=levels, control=base.control if control is None else control, treated=treated)
    if treated is not None:
        if (treated[base.control <= 1e-9] > 0).any():
            raise refuse(outcome, "treatment reaches a level that has probability 0 in control. Give it a small one.")
        means = base.slopes @ covariates
        cuts = solve_cuts(base.cumulative(outcome, base.control), means)
        effect = _best_shift(cuts, means, base.cumulative(outcome, treated))
    return replace(base, effect=effect)


def _latent_correlation(study: Study, assumed: list[Assumed], observed: Array) -> Array:
    """The latent correlations that give these Pearson correlations between recorded values in the control arm."""
    scores: list[Steps | None] = []
    for one in assumed:
        keys, occurs = [label_key(level) for level in one.levels], one.control > 1e-9
        numeric = all(isinstance(key, float) for key in keys) and (np.diff(np.array(keys, float)) > 0).all()
        values = np.array(keys, float) if numeric else np.arange(len(keys))
        scores.append(Steps(ndtri(one.control[occurs].cumsum()[:-1]), np.diff(values[occurs])) if keys else None)
    sd, latent = [score_covariance(score, score, 1) ** 0.5 for score in scores], np.eye(len(scores))
    for i, j in combinations(range(len(scores)), 2):

        def pearson(rho: float, i: int = i, j: int = j) -> float:
            return score_covariance(scores[i], scores[j], rho) / (sd[i] * sd[j])

        edge, target = 1 - 1e-9, observed[i, j]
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
    base = pilot or Assumptions([Assumed()] * count, np.eye(count), np.empty((0, 1)), ((),) * count)
    outcomes = [_override(o, one, base.covariates) for o, one in zip(study.outcomes, base.outcomes, strict=True)]
    corr = base.corr if study.correlation is None else correlation_matrix(study.correlation, count)
    if study.correlation is not None and study.correlation_scale == "observed":
        if len(base.covariates):
            raise StudyError("correlation_scale: observed cannot be used with covariates. State latent correlations.")
        corr = _latent_correlation(study, outcomes, corr)
        require_possible(corr, study.correlation)
    return replace(base, outcomes=outcomes, corr=corr)


def responder_of(study: Study, assumed: list[Assumed]) -> Responder | None:
    criteria = [k for k, outcome in enumerate(study.outcomes) if outcome.responder is not None]
    required = tuple(i for i, k in enumerate(criteria) if study.outcomes[k].required)
    needed = (study.at_least if study.endpoint == "composite" else None) or len(criteria) - len(required)
    thresholds = tuple(assumed[k].threshold(study.outcomes[k]) for k in criteria)
    return Responder(tuple(criteria), thresholds, Rule.at_least(needed, len(criteria), required)) if criteria else None


def testing_of(study: Study) -> Testing:
    count = 1 if study.endpoint == "composite" else len(study.outcomes)
    if study.endpoint == "multiple-primary":
        return Testing(study.alpha, count, study.at_least or 1, study.multiplicity)
    return Testing(study.alpha, count, count)


def _reach_target(study: Study, design: Design, responder: Responder, target: float) -> Design:
    """Scale the effects together. Where none is assumed, or a pilot's cannot be scaled to it, make them equal."""
    criteria, stated = list(responder.outcomes), design.effects
    found = design.scaled(responder, target, stated)
    if found is None and (study.pilot or not stated[criteria].any()):
        found = design.scaled(responder, target, np.ones(len(stated)))
    if found is None:
        control = design.by_patient(responder)[0].mean()
        harmed = ", ".join(study.outcomes[k].name for k in criteria if stated[k] < 0)
        raise StudyError(
            f"risk_difference: {target:g} cannot be reached by scaling the assumed effects; the control arm responds "
            f"with probability {control:.3f}. "
            + (f"The effect on {harmed} points the wrong way." if harmed else "Lower it, or let more criteria improve.")
        )
    return found


def design_of(study: Study, assumptions: Assumptions) -> Design:
    covariates, cuts, bend = assumptions.covariates, [np.empty(0)], [np.empty(0)]
    estimands: list[Estimand] = []
    levels, beta, margins = [], [], []
    for k, (outcome, one) in enumerate(zip(study.outcomes, assumptions.outcomes, strict=True)):
        if abs(one.effect) > 1e4 * one.sd:
            raise refuse(outcome, f"the effect {one.effect:g} is over 10,000 times the sd {one.sd:g}. Check the units.")
        levels.append(len(one.codes(outcome)))
        beta.append(np.array([0, one.effect, *one.slopes]) / one.sd)
        on_rates = outcome.margin > 0 and outcome.type == "binary"
        estimands.append(Responder.on(k, 1) if on_rates else k)
        margins.append(-one.benefit(outcome, "margin", -outcome.margin) / one.sd if outcome.margin else 0.0)
        if one.levels:
            means = one.slopes @ covariates
            cuts.append(solve_cuts(one.cumulative(outcome, one.control), means))
            bend.append(np.zeros(len(cuts[-1])))
            if one.treated is not None and levels[-1] > 2:
                below = one.cumulative(outcome, one.treated).clip(1e-12, 1 - 1e-12)
                bend[-1] = solve_cuts(below, means + one.effect) - cuts[-1]
    model = Model(np.array(beta), np.concatenate(cuts), assumptions.corr * pair_signs(study))
    responder = responder_of(study, assumptions.outcomes) if study.endpoint == "composite" else None
    design = Design(
        Layout(tuple(levels), assumptions.uses),
        model,
        covariates,
        np.concatenate(bend),
        (responder,) if responder else tuple(estimands),
        np.array([study.margin] if responder else margins, float),
        testing_of(study),
        composite=responder is not None,
    )
    try:
        design.at_margins(np.flatnonzero(design.margins).tolist())
    except MarginOutOfReachError as error:
        where = "" if responder else f"outcome {brief(study.outcomes[error.args[0]].name)}: "
        raise StudyError(
            f"{where}margin: {design.margins[error.args[0]]:g} is more than the control arm's rate of good results, "
            "so no treatment could be inferior by it. Use a smaller margin."
        ) from None
    if responder and study.risk_difference is not None:
        return _reach_target(study, design, responder, study.risk_difference)
    return design
