"""The latent model fitted to a pilot."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np

from ..core.estimation import estimate
from ..core.information import representatives
from ..core.model import TREATED, Layout, jacobian, with_arm
from ..core.normal import Array, correlation, ndtr, normal_points
from ..core.response import Responder, response
from ..errors import StudyError
from ..inputs.assumptions import Assumed, Assumptions, pair_signs, responder_of
from ..inputs.checks import refuse
from ..inputs.pilot import PilotData, read_pilot
from ..inputs.schema import Outcome, Study


@dataclass(frozen=True)
class PilotModel:
    study: Study
    data: PilotData
    scales: list[Assumed]  # each outcome's crude mean, SD and shares of levels, by which y was standardised
    y: Array  # as the core counts it
    layout: Layout
    theta: Array
    covariance: Array
    loglik: float
    penalised: bool

    @cached_property
    def responder(self) -> Responder | None:
        return responder_of(self.study, self.scales)

    @cached_property
    def response(self) -> tuple[Array, Array] | None:
        """The control and treated arms' probabilities of response, and their gradients."""
        if self.responder is None:
            return None
        (rates,), (gradient,) = response(self.layout, self.theta[None], self.responder, self.data.x[2:])
        return rates, gradient

    @property
    def rates(self) -> tuple[Array, Array] | None:
        """The same probabilities, and the covariance of their estimates."""
        return self.response and (self.response[0], self.response[1] @ self.covariance @ self.response[1].T)

    def draws(self) -> Array:
        """256 evenly spread draws from the estimates' normal approximation, made where every draw is a valid model."""
        free = self.layout.release(self.theta)
        move_back = jacobian(self.layout.constrain, free)
        move = np.linalg.inv(move_back)
        factor = np.linalg.cholesky(move.T @ self.covariance @ move)
        if self.response:  # turn the points' most even axis along the risk difference, which the size hangs on
            steepest = factor.T @ move_back @ (self.response[1][1] - self.response[1][0])
            factor = factor @ np.linalg.qr(np.column_stack([steepest, np.eye(len(free))]))[0]
        return self.layout.constrain(free + normal_points(8, len(free)) @ factor.T)

    def assumptions(self, theta: Array | None = None) -> Assumptions:
        """The estimates, or other values of the parameters, in each outcome's own terms."""
        beta, cuts, cov = self.layout.unpack(self.theta if theta is None else theta)
        covariates, (corr, sd), outcomes = self.data.x[2:], correlation(cov), []
        covariates = representatives(covariates, min(covariates.shape[1], 2**14) if len(covariates) else 1)
        for k, (outcome, scale) in enumerate(zip(self.study.outcomes, self.scales, strict=True)):
            control, (intercept, effect), slopes = scale.control.copy(), scale.sd * beta[k, :2], scale.sd * beta[k, 2:]
            if scale.levels:
                below = ndtr(cuts[self.layout.owner == k, None] - beta[k] @ with_arm(covariates, 0)).mean(axis=1)
                control[scale.codes(outcome)] = np.maximum(np.diff(below, prepend=0, append=1), 1e-7)
                control /= control.sum()
            mean = scale.mean + outcome.sign * intercept
            outcomes.append(
                replace(scale, control=control, mean=mean, sd=scale.sd * sd[k], effect=effect, slopes=slopes)
            )
        return Assumptions(outcomes, corr * pair_signs(self.study), covariates, self.data.uses)


def _standardise(outcome: Outcome, values: Array, scale: Assumed) -> tuple[Assumed, Array]:
    seen = values[~np.isnan(values)]
    if np.ptp(seen) <= 1e-13 * abs(seen).max():
        raise refuse(outcome, "it is constant: every patient in the pilot has the same value. Leave it out.")
    if not scale.levels:
        scale = replace(scale, mean=float(seen.mean()), sd=float(seen.std()))
        return scale, outcome.sign * (values - scale.mean) / scale.sd
    scale = replace(scale, control=np.bincount(seen.astype(int), minlength=len(scale.levels)) / len(seen))
    code = np.full(len(scale.levels) + 1, np.nan)
    code[scale.codes(outcome)] = np.arange(len(scale.codes(outcome)))
    return scale, code[np.nan_to_num(values, nan=-1).astype(int)]


def _require_estimable(study: Study, layout: Layout, x: Array, y: Array) -> None:
    seen, names = ~np.isnan(y), [outcome.name for outcome in study.outcomes]
    if (patients := seen.any(axis=0).sum()) <= layout.size:
        raise StudyError(
            f"pilot: {patients} patients with an outcome are too few for the model's {layout.size} parameters. Use "
            "fewer outcomes, levels or covariates, or state the assumptions without a pilot."
        )
    for i, j in combinations(range(len(y)), 2):
        both = y[[i, j]][:, seen[i] & seen[j]]
        if both.shape[1] < 3:
            raise StudyError(
                f"pilot: only {both.shape[1]} patients have both {names[i]} and {names[j]}, too few to estimate their "
                "correlation. Leave one out."
            )
        if np.ptp(both, axis=1).all() and abs(np.corrcoef(both)[0, 1]) > 1 - 1e-7:
            raise StudyError(f"pilot: {names[i]} and {names[j]} are duplicates (perfectly correlated). Leave one out.")
    for k in layout.continuous:
        for others in ([], [j for j in range(len(y)) if j != k]):
            rows = seen[[k, *others]].all(axis=0)
            design = np.vstack([x[layout.terms[k]], y[others]])[:, rows].T
            if len(design) > design.shape[1] + 1 and np.ptp(y[k, rows]) > 0:
                residual = y[k, rows] - design @ np.linalg.lstsq(design, y[k, rows])[0]
                if residual.var() < 1e-7 * y[k, rows].var():
                    given = "the other outcomes" if others else "the arm and its covariates"
                    raise refuse(
                        study.outcomes[k], f"it is collinear with {given}, which fix it exactly. Leave it out."
                    )


def separated(model: PilotModel) -> list[str]:
    """The discrete outcomes whose arms do not overlap."""
    names, treated = [], model.data.x[TREATED] == 1
    for k in model.layout.discrete:
        a, b = model.y[k, treated], model.y[k, ~treated]
        if np.nanmin(a) >= np.nanmax(b) or np.nanmin(b) >= np.nanmax(a):
            names.append(model.study.outcomes[k].name)
    return names


def fit_pilot(study: Study) -> PilotModel:
    if study.pilot is None:
        raise StudyError(
            "pilot is missing, so there is nothing to fit. Add pilot: {file: ..., arm: ..., treated: ...}."
        )
    data = read_pilot(study, study.pilot)
    parts = zip(study.outcomes, data.y, data.levels, data.transforms, strict=True)
    pairs = [_standardise(o, values, Assumed(levels, transform=transform)) for o, values, levels, transform in parts]
    scales, y = [scale for scale, _ in pairs], np.array([row for _, row in pairs])
    layout = Layout(tuple(int((scale.control > 0).sum()) for scale in scales), data.uses)
    _require_estimable(study, layout, data.x, y)
    fit = estimate(layout, data.x[None], y[None])
    if fit.failed[0]:
        raise StudyError(
            "pilot: the fit did not converge, so there is no result. The usual causes are a correlation at the "
            "boundary of 1 or -1, an extreme outlier, or too few patients with every outcome. Check the data, or "
            "leave one out."
        )
    units = data.log_jacobian - np.log([scale.sd for scale in scales]) @ (~np.isnan(y)).sum(axis=1)
    loglik = float(fit.loglik[0] + units)
    return PilotModel(study, data, scales, y, layout, fit.theta[0], fit.covariance[0], loglik, bool(fit.penalised[0]))
