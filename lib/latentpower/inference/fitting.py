"""The latent model fitted to real patients: one for both arms, or one for each."""

from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..core.fitting.estimation import estimate
from ..core.fitting.information import representatives
from ..core.model.normal import Array, correlation, ndtr
from ..core.model.parameters import TREATED, Layout, Model
from ..core.model.response import Predicted, Responder, predict
from ..core.tests.latent import Seen, as_seen, side_by_side
from ..core.tests.protocol import BY_ARM, LATENT, Trials
from ..core.tests.wald import Estimates, over_patients
from ..data.reading import read_trial
from ..data.trial_data import TrialData, require_estimable, with_notes
from ..errors import StudyError
from ..study.assumptions import Assumed, Assumptions, pair_signs, shifted_to
from ..study.schema import Study

ARMS = ("control", "treated")
MOST_PATIENTS = 2**14  # that stand for a pilot's covariates
_SMALLEST_SHARE = 1e-7


class Part(NamedTuple):
    """One fit of the likelihood."""

    arms: tuple[int, ...]
    patients: Trials
    seen: Seen  # its layout and estimands have only the levels that these patients show
    theta: Array
    covariance: Array
    loglik: float
    penalised: bool

    @property
    def layout(self) -> Layout:
        return self.seen.layout

    @property
    def model(self) -> Model:
        return self.layout.unpack(self.theta)

    @property
    def x(self) -> Array:
        return self.layout.regressors(self.patients.covariates[0], self.patients.arm)


@dataclass(frozen=True, eq=False)
class PilotModel:
    sample: TrialData
    parts: list[Part]
    _others: dict[bool, "PilotModel"] = field(default_factory=dict, repr=False)

    @property
    def study(self) -> Study:
        return self.sample.study

    @property
    def data(self) -> TrialData:
        return self.sample

    @property
    def y(self) -> Array:
        return self.sample.y

    @property
    def by_arm(self) -> bool:
        return len(self.parts) > 1

    @property
    def penalised(self) -> bool:
        return any(part.penalised for part in self.parts)

    @property
    def loglik(self) -> float:
        """Of the data in their own units."""
        scaling = np.log([scale.sd for scale in self.sample.scales]) @ (~np.isnan(self.y)).sum(axis=1)
        return float(sum(part.loglik for part in self.parts) + self.data.log_jacobian - scaling)

    def noting(self) -> AbstractContextManager[None]:
        """Within this, a refusal carries the reader's notes."""
        return with_notes(self.data.notes)

    def refitted(self, by_arm: bool) -> "PilotModel":
        """The other kind of model, for the same patients. Each is fitted once."""
        sample = self.sample
        if sample.has_arms:
            is_same = by_arm == self.by_arm
        else:  # there is one fit either way, but the method decides which covariates each outcome uses
            sample = replace(sample, study=self.study.model_copy(update={"method": BY_ARM if by_arm else LATENT}))
            is_same = sample.layout.uses == self.sample.layout.uses
        if is_same:
            return self
        if by_arm not in self._others:
            self._others[by_arm] = fit_sample(sample, by_arm)
        return self._others[by_arm]

    @cached_property
    def predictions(self) -> list[Predicted]:
        """Of response, by each part, for the covariates of every patient."""
        covariates = self.sample.covariates
        return [predict(p.layout, p.theta[None], p.seen.estimands, covariates, p.arms) for p in self.parts]

    @cached_property
    def rates(self) -> tuple[Array, Array] | None:
        """The probability of response in each arm that there is, and the covariance of their estimates."""
        if self.sample.responder is None:
            return None
        covs = []
        for part, predicted in zip(self.parts, self.predictions, strict=True):
            gradients = predicted.gradients[0, :, 0]
            covs.append((gradients @ part.covariance @ gradients.T)[None, :, None, :, None])
        values = np.concatenate([predicted.values for predicted in self.predictions], axis=1)
        sizes = np.bincount(self.sample.trial.arm)
        found: Estimates = over_patients(values, side_by_side(covs), sizes, np.ones((1, len(sizes))), self.by_arm)
        rates, cov = found.of(0)
        return rates[:, 0], cov[..., 0]

    def _first_arm(self, part: Part, theta: Array, covariates: Array) -> tuple[list[Assumed], Array]:
        """What a part says of its first arm, in each outcome's own terms, and the correlations as recorded."""
        layout = part.layout
        beta, cuts, cov = layout.unpack(theta)
        corr, sd = correlation(cov)
        outcomes = []
        for k, (outcome, scale) in enumerate(zip(self.study.outcomes, self.sample.scales, strict=True)):
            control = scale.control.copy()
            if scale.levels:
                means = beta[k] @ layout.regressors(covariates, 0)
                below = ndtr(cuts[layout.owner == k, None] - means).mean(axis=1)
                codes = part.patients.y[0, k]
                shown = np.unique(codes[~np.isnan(codes)]).astype(int)
                shares = np.full(len(scale.codes(outcome)), 0.5 / len(codes))  # half a patient, where an arm has none
                shares[shown] = np.maximum(np.diff(below, prepend=0, append=1), _SMALLEST_SHARE)
                control[scale.codes(outcome)] = shares / shares.sum()
            mean = scale.mean + outcome.sign * scale.sd * beta[k, 0]
            effect = scale.sd * beta[k, TREATED] if layout.armed else 0.0
            slopes = scale.sd * beta[k, beta.shape[1] - len(covariates) :]
            outcomes.append(
                replace(scale, control=control, mean=mean, sd=scale.sd * sd[k], effect=effect, slopes=slopes)
            )
        return outcomes, corr * pair_signs(self.study)

    def assumptions(self, thetas: list[Array] | None = None, patients: int = MOST_PATIENTS) -> Assumptions:
        """The estimates, or other values of each part's parameters, in each outcome's own terms."""
        thetas = thetas or [part.theta for part in self.parts]
        covariates = self.sample.covariates
        covariates = representatives(covariates, min(covariates.shape[1], patients) if len(covariates) else 1)
        controls, corr = self._first_arm(self.parts[0], thetas[0], covariates)
        if not self.by_arm:
            return Assumptions(controls, corr, covariates, self.sample.layout.uses)
        treated, treated_corr = self._first_arm(self.parts[1], thetas[1], covariates)
        outcomes = []
        for outcome, control, other in zip(self.study.outcomes, controls, treated, strict=True):
            both = replace(control, sd_ratio=other.sd / control.sd, treated_slopes=other.slopes)
            if both.levels:
                outcomes.append(shifted_to(outcome, both, other.control, covariates))
            else:
                outcomes.append(replace(both, effect=outcome.sign * (other.mean - control.mean)))
        return Assumptions(outcomes, corr, covariates, self.sample.layout.uses, treated_corr)


def _fit_part(sample: TrialData, layout: Layout, arms: tuple[int, ...], who: str) -> Part:
    patients = sample.trial.among(np.isin(sample.trial.arm, arms))
    require_estimable(sample, layout, patients, who)
    estimands: tuple[Responder, ...] = (sample.responder,) if sample.responder else ()
    (seen,) = as_seen(layout, estimands, patients.covariates, patients.y)
    if not seen.layout.size:  # nothing varies in this arm
        return Part(arms, patients, seen, np.empty(0), np.empty((0, 0)), 0.0, False)
    fit = estimate(seen.layout, layout.regressors(patients.covariates, patients.arm), seen.y)
    if fit.failed[0]:
        raise StudyError(
            f"{sample.role}: the fit to the {who} did not converge, so there is no result. The usual causes are a "
            "correlation at the boundary of 1 or -1, collinear covariates, an extreme outlier, or too few patients "
            "with every outcome. Check the data, or leave one out."
        )
    return Part(arms, patients, seen, fit.theta[0], fit.covariance[0], float(fit.loglik[0]), bool(fit.penalised[0]))


def fit_sample(sample: TrialData, by_arm: bool) -> PilotModel:
    layout = sample.layout
    if not (by_arm and sample.has_arms):
        return PilotModel(sample, [_fit_part(sample, layout, (0, 1) if sample.has_arms else (0,), "patients")])
    one_arm = Layout(layout.levels, tuple((True,) * len(used) for used in layout.uses), armed=False)
    return PilotModel(sample, [_fit_part(sample, one_arm, (arm,), f"{ARMS[arm]} patients") for arm in (0, 1)])


def fit_pilot(study: Study) -> PilotModel:
    sample = read_trial(study, "pilot")
    with with_notes(sample.notes):
        return fit_sample(sample, study.method == "latent-by-arm")
