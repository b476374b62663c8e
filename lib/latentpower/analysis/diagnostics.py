"""Whether the latent model suits a pilot's data."""

from typing import Any

import numpy as np

from ..core.model import TREATED
from ..core.normal import Array, correlation
from ..core.response import response_by_patient
from ..inputs.checks import responding
from ..inputs.schema import Outcome
from .fitting import PilotModel, separated

ARMS = ("control", "treated")


def _by_arm(model: PilotModel, values: Array) -> list[Array]:
    return [values[(model.data.x[TREATED] == arm) & ~np.isnan(values)] for arm in (0, 1)]


def residuals(model: PilotModel) -> dict[str, list[Array]]:
    """Each continuous outcome's standardised residuals, in its recorded direction, by arm."""
    beta, _, cov = model.layout.unpack(model.theta)
    found, x = {}, model.data.x
    for k in model.layout.continuous:
        outcome = model.study.outcomes[k]
        found[outcome.name] = _by_arm(model, outcome.sign * (model.y[k] - beta[k] @ x) / cov[k, k] ** 0.5)
    return found


def assessable(model: PilotModel) -> tuple[Array, Array]:
    """x and the response of the patients who have every criterion recorded."""
    assert model.responder is not None
    complete = ~np.isnan(model.y[list(model.responder.outcomes)]).any(axis=0)
    return model.data.x[:, complete], model.responder.observed(model.y[:, complete]) * 1.0


def response_check(model: PilotModel) -> list[dict[str, Any]]:
    """Observed against modelled response, in each arm's patients who have every criterion recorded."""
    if model.responder is None or model.rates is None:
        return []
    (x, responded), rows, fitted = assessable(model), [], model.layout.unpack(model.theta)
    for arm, name in enumerate(ARMS):
        if count := int((mine := x[TREATED] == arm).sum()):
            modelled, observed = model.rates[0][arm], responded[mine].mean()
            if len(x) > 2:
                modelled = response_by_patient(model.layout, fitted, model.responder, x[:, mine]).mean()
            z = 2 * count**0.5 * (np.arcsin(observed**0.5) - np.arcsin(modelled**0.5))
            row = {"arm": name, "patients": count, "observed": float(observed), "modelled": float(modelled)}
            rows.append(row | {"disagree": bool(abs(z) > 2.5 and abs(observed - modelled) > 0.02)})
    return rows


def _moment(arms: list[Array], order: int) -> float:
    return float(np.concatenate([((arm - arm.mean()) / (arm.std() or 1)) ** order for arm in arms]).mean())


def _shape_warnings(outcome: Outcome, errors: list[Array], recorded: list[Array]) -> list[str]:
    """A departure is named when it is both beyond chance and large enough to matter."""
    if min(map(len, errors)) < 5:
        return []
    found, name, skewness, kurtosis = [], outcome.name, _moment(errors, 3), _moment(errors, 4)
    count = sum(map(len, errors))
    remedy = "Use method: standard." if outcome.transform else "Try transform: log or box-cox, or use method: standard."
    if abs(skewness) > max(0.5, 3 * (6 / count) ** 0.5):
        found.append(f"{name} is skewed (skewness {skewness:.1f}), so the latent model may be biased. {remedy}")
    elif abs(kurtosis - 3) > max(1, 5 * (24 / count) ** 0.5):
        shape = "heavy tails or outliers" if kurtosis > 3 else "a flat or two-peaked shape"
        found.append(f"{name} is not normal: it has {shape} (kurtosis {kurtosis:.1f}). Check the values. {remedy}")
    for arms in (recorded, errors):  # randomised arms share their covariates, so the model implies that both are equal
        spreads = np.maximum([arm.std() for arm in arms], 1e-9)
        se = (max(_moment(arms, 4) - 1, 1) * sum(1 / len(arm) for arm in arms)) ** 0.5 / 2
        if (ratio := spreads.max() / spreads.min()) > max(1.15, np.exp(3 * se)):
            wider = f"its SD in the {ARMS[spreads.argmax()]} arm is {ratio:.2f} times the other's"
            return [*found, f"{name} has unequal variances: {wider}, and the latent model assumes one SD. {remedy}"]
    return found


def _boundary_warning(model: PilotModel) -> str:
    corr, outcomes = correlation(model.layout.unpack(model.theta).cov)[0], model.study.outcomes
    i, j = np.unravel_index(np.argmax(abs(np.triu(corr, 1))), corr.shape)
    if names := separated(model):
        cause = f"Separation: the arms do not overlap on {' and '.join(names)}, so its effect has no finite estimate"
    elif i != j:
        cause = f"A correlation is at the boundary (the strongest is {outcomes[i].name} with {outcomes[j].name})"
        cause += ", or there is separation by a covariate" if len(model.data.x) > 2 else ""
    else:
        cause = "Separation by a covariate leaves the likelihood without a maximum"
    return (
        f"{cause}. These are penalised estimates, not maximum likelihood: state that assumption in the study instead."
    )


def pilot_warnings(model: PilotModel) -> list[str]:
    found = list(model.data.notes)
    if model.penalised:
        found.append(_boundary_warning(model))
    for reason, count in model.data.left_out.items():
        found.append(f"{count} of the pilot's {model.data.read} rows are left out: {reason}.")
    for outcome, scale in zip(model.study.outcomes, model.scales, strict=True):
        if empty := [str(level) for level, share in zip(scale.levels, scale.control, strict=True) if not share]:
            found.append(
                f"{outcome.name}: level {', '.join(empty)} is empty in both arms, and is given no probability."
            )
        criterion = outcome.responder is not None and scale.levels
        if criterion and len(set(responding(outcome, scale.levels)[scale.codes(outcome)])) == 1:
            found.append(
                f"{outcome.name}: all patients are on one side of its criterion. Check `responder` and `better`."
            )
    for k, errors in zip(model.layout.continuous, residuals(model).values(), strict=True):
        found += _shape_warnings(model.study.outcomes[k], errors, _by_arm(model, model.y[k]))
    for row in response_check(model):
        if row["disagree"]:
            found.append(
                f"The model and the data disagree on response in the {row['arm']} arm: {row['modelled']:.0%} modelled, "
                f"{row['observed']:.0%} observed. Transform a skewed outcome, or use method: standard."
            )
    return found
