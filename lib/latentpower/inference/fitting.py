"""The latent model fitted to real patients: one for both arms, or one for each."""

from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..core.fitting.estimation import estimate
from ..core.fitting.information import representatives
from ..core.methods import LATENT, METHODS, Method
from ..core.model.normal import Array, correlation, ndtr
from ..core.model.parameters import STEP, TREATED, Layout, Model, probes
from ..core.model.response import Predicted, Responder, predict
from ..core.tests.latent import Seen, as_seen, fit_trials, side_by_side
from ..core.tests.protocol import Fitting, Trials
from ..core.tests.ranked import Ranked
from ..core.tests.wald import over_patients
from ..data.reading import read_trial
from ..data.trial_data import TrialData, require_estimable, with_notes
from ..errors import StudyError
from ..study.assumptions import Assumed, Assumptions, pair_signs, shifted_to
from ..study.hierarchy import tests_of
from ..study.schema import Study
from .ranks import by_rank

ARMS = ("control", "treated")
MOST_PATIENTS = 2**14  # that stand for a pilot's covariates
_SMALLEST_SHARE = 1e-7


class Part(NamedTuple):
    """One fit of the likelihood."""

    sample: TrialData  # on the scales on which this fit takes the outcomes to be normal
    arms: tuple[int, ...]
    patients: Trials
    seen: Seen  # its layout and estimands have only the levels that these patients show
    theta: Array
    covariance: Array
    loglik: float
    penalised: bool

    @property
    def layout(self) -> Layout:
        """Of the parameters that were fitted."""
        return self.seen.layout

    @property
    def model(self) -> Model:
        """The estimates."""
        return self.layout.unpack(self.theta)

    @property
    def x(self) -> Array:
        """Its patients' regressors."""
        return self.layout.regressors(self.patients.covariates[0], self.patients.arm)


@dataclass(frozen=True, eq=False)
class PilotModel:
    """A latent model of a trial's data."""

    sample: TrialData
    method: Method  # whose model it is
    parts: list[Part]
    _others: dict[Method, "PilotModel"] = field(default_factory=dict, repr=False)

    @property
    def study(self) -> Study:
        """That which named the data."""
        return self.sample.study

    @property
    def data(self) -> TrialData:
        """The patients."""
        return self.sample

    @property
    def y(self) -> Array:
        """Their outcomes, on the core's scale."""
        return self.sample.y

    @property
    def by_arm(self) -> bool:
        """Whether each arm has its own part."""
        return len(self.parts) > 1

    @property
    def penalised(self) -> bool:
        """Whether a part's likelihood had no maximum."""
        return any(part.penalised for part in self.parts)

    @property
    def loglik(self) -> float | None:
        """Of the data in their own units. A fit by rank has none."""
        if self.method.by_rank:
            return None
        scaling = np.log([scale.sd for scale in self.sample.scales]) @ (~np.isnan(self.y)).sum(axis=1)
        return float(sum(part.loglik for part in self.parts) + self.data.log_jacobian - scaling)

    def noting(self) -> AbstractContextManager[None]:
        """Within this, a refusal carries the reader's notes."""
        return with_notes(self.data.notes)

    def refitted(self, method: Method) -> "PilotModel":
        """The model that this method would fit to the same patients. Each is fitted once."""
        sample = self.sample
        if not sample.has_arms:  # the method still decides which covariates each outcome uses
            sample = replace(sample, study=self.study.model_copy(update={"method": method.name}))
        if _model_for(sample, method) is self.method and sample.layout == self.sample.layout:
            return self
        if (key := method if method.by_arm else LATENT) not in self._others:
            self._others[key] = fit_model(sample, method)
        return self._others[key]

    @cached_property
    def by_response(self) -> dict[str, "PilotModel"]:
        """The model of each tested response, by its test's name. A composite's is this one, and has no name."""
        found = {"": self} if self.study.endpoint == "composite" else {}
        for test in tests_of(self.study)[len(found) :]:
            is_binary = test.outcome is not None and self.study.outcomes[test.outcome].type == "binary"
            if test.rule and not is_binary:
                with suppress(StudyError):  # by rank, other thresholds may have no fit
                    found[test.name] = fit_model(replace(self.sample, rule=test.rule), self.method)
        return found

    @cached_property
    def predictions(self) -> list[Predicted]:
        """Of response, by each part, for the covariates of every patient."""
        return [predict(p.layout, p.theta[None], p.seen.estimands, p.sample.covariates, p.arms) for p in self.parts]

    @cached_property
    def rates(self) -> tuple[Array, Array] | None:
        """The probability of response in each arm that there is, and the covariance of their estimates."""
        if (responder := self.sample.responder) is None:
            return None
        covs = []
        for part, predicted in zip(self.parts, self.predictions, strict=True):
            gradients = predicted.gradients[0, :, 0]
            covs.append((gradients @ part.covariance @ gradients.T)[None, :, None, :, None])
        cov = side_by_side(covs)
        sample = self.sample
        if self.method.by_rank:
            cov = fit_trials(_fittings(sample, self.method), (responder,), sample.trial, by_rank=True)[1]
        values = np.concatenate([predicted.values for predicted in self.predictions], axis=1)
        sizes = np.bincount(sample.arm)
        rates, cov = over_patients(values, cov, sizes, np.ones((1, len(sizes))), self.by_arm).of(0)
        return rates[:, 0], cov[..., 0]

    def _first_arm(self, part: Part, theta: Array, covariates: Array) -> tuple[list[Assumed], Array]:
        """What a part says of its first arm, in each outcome's own terms, and the correlations as recorded."""
        layout = part.layout
        beta, cuts, cov = layout.unpack(theta)
        corr, sd = correlation(cov)
        outcomes = []
        for k, (outcome, scale) in enumerate(zip(self.study.outcomes, part.sample.scales, strict=True)):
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
        covariates = self.parts[0].sample.covariates
        covariates = representatives(covariates, min(covariates.shape[1], patients) if len(covariates) else 1)
        controls, corr = self._first_arm(self.parts[0], thetas[0], covariates)
        if not self.by_arm:
            return Assumptions(controls, corr, covariates, self.sample.layout.uses, strata=self.sample.strata_terms)
        treated, treated_corr = self._first_arm(self.parts[1], thetas[1], covariates)
        outcomes = []
        for outcome, control, other in zip(self.study.outcomes, controls, treated, strict=True):
            both = replace(control, sd_ratio=other.sd / control.sd, treated_slopes=other.slopes)
            if both.levels:
                outcomes.append(shifted_to(outcome, both, other.control, covariates))
            else:
                outcomes.append(replace(both, effect=outcome.sign * (other.mean - control.mean)))
        return Assumptions(outcomes, corr, covariates, self.sample.layout.uses, treated_corr, self.sample.strata_terms)


def _fit_part(sample: TrialData, fitting: Fitting, ranked: Ranked | None) -> Part:
    layout, arms = fitting
    who = f"{ARMS[arms[0]]} patients" if sample.has_arms and len(arms) == 1 else "patients"
    patients = sample.trial.among(np.isin(sample.trial.arm, arms))
    require_estimable(sample, layout, patients, who)
    estimands: tuple[Responder, ...] = (sample.modelled_responder,) if sample.modelled_responder else ()
    (seen,) = as_seen(layout, estimands, patients.covariates, patients.y)
    if not seen.layout.size:  # nothing varies in this arm
        return Part(sample, arms, patients, seen, np.empty(0), np.empty((0, 0)), 0.0, False)
    fit = estimate(seen.layout, layout.regressors(patients.covariates, patients.arm), seen.y)
    if fit.failed[0]:
        raise StudyError(
            f"{sample.role}: the fit to the {who} did not converge, so there is no result. The usual causes are a "
            "correlation at the boundary of 1 or -1, collinear covariates, an extreme outlier, or too few patients "
            "with every outcome. Check the data, or leave one out."
        )
    (theta,), (covariance,) = fit.theta, fit.covariance
    if ranked:
        (nudged,) = ranked.without_noise(seen.layout, fit.theta, seen.rows, *arms)(probes(fit.theta))
        slopes = nudged.imag / STEP
        theta, covariance = nudged[0].real, slopes.T @ covariance @ slopes
    return Part(sample, arms, patients, seen, theta, covariance, float(fit.loglik[0]), bool(fit.penalised[0]))


def _model_for(sample: TrialData, method: Method) -> Method:
    """A method with no model of its own, or one whose two models have no arms to go to, gets the paper's."""
    return method if method.by_rank or (method.by_arm and sample.has_arms) else LATENT


def _fittings(sample: TrialData, method: Method) -> list[Fitting]:
    return method.fittings(sample.layout) if sample.has_arms else [Fitting(sample.layout, (0,))]


def fit_model(sample: TrialData, method: Method) -> PilotModel:
    """Fit the method's model by maximum likelihood. A fit that fails is refused."""
    method = _model_for(sample, method)
    ranked, views = by_rank(sample) if method.by_rank and len(sample.layout.continuous) else (None, [sample] * 2)
    return PilotModel(sample, method, [_fit_part(views[one.arms[0]], one, ranked) for one in _fittings(sample, method)])


def fit_pilot(study: Study) -> PilotModel:
    """Read the study's pilot, and fit it as the study's method would."""
    sample = read_trial(study, "pilot")
    with with_notes(sample.notes):
        return fit_model(sample, METHODS[study.method])
