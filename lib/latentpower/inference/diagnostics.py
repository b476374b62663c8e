"""Whether the latent model suits real patients, and what would suit them better."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np

from ..core.methods import BY_RANK, STANDARD, Method
from ..core.model.normal import Array, correlation
from ..core.statistics.incomplete import responses
from ..data.reading import read_trial
from ..data.trial_data import TrialData
from ..errors import StudyError
from ..study.combinations import methods_compared
from ..study.loading import load_study
from ..wording import points
from .data_warnings import reading_warnings
from .fitting import ARMS, Part, PilotModel


class Bound(NamedTuple):
    """A departure is named when it is both large enough to matter and beyond chance."""

    size: float
    standard_errors: float

    def is_passed(self, departure: float, se: float) -> bool:
        """By a departure with this standard error."""
        return bool(abs(departure) > max(self.size, self.standard_errors * se))


SKEWNESS = Bound(0.5, 3)
KURTOSIS = Bound(1, 5)
LOG_SD_RATIO = Bound(np.log(1.15), 3)
RESPONSE = Bound(0.02, 2.5)
DIFFERENCE = Bound(0.02, 3)
OMITTED = Bound(0.3, 3)
_CONTRAST = np.array([-1, 1])
_LEAST_LEFT = 0.1  # of a count's variance, taken to be left when the model's is subtracted
_FEWEST = 5  # in an arm, for its shape to be judged
_FEW_VALUES = 3  # of a continuous outcome
_MOST_TO_READ_AGAIN = 50_000  # patients, to try a transform on


def _by_arm(sample: TrialData, values: Array) -> list[Array]:
    arm = sample.trial.arm
    return [values[(arm == one) & ~np.isnan(values)] for one in np.unique(arm)]


def residuals(model: PilotModel) -> dict[str, list[Array]]:
    """Each continuous outcome's standardised residuals, in its recorded direction, by arm. Ranks leave none."""
    if model.method.by_rank:
        return {}
    errors = np.empty(model.y.shape)
    for part in model.parts:
        beta, _, cov = part.model
        mine = np.isin(model.sample.trial.arm, part.arms)
        errors[:, mine] = (model.y[:, mine] - beta @ part.x) / np.sqrt(np.diag(cov))[:, None]
    outcomes = model.study.outcomes
    return {
        outcomes[k].name: _by_arm(model.sample, outcomes[k].sign * errors[k]) for k in model.sample.layout.continuous
    }


def response_check(model: PilotModel) -> list[dict[str, Any]]:
    """Observed against modelled response, in each arm's patients who have any criterion recorded.

    The observed rate is the standard analysis's, since complete patients alone are a biased sample.
    """
    sample = model.sample
    if sample.responder is None:
        return []
    assessed = np.count_nonzero(~np.isnan(sample.y[list(sample.responder.outcomes)]), axis=0) > 0
    trial = sample.trial.among(assessed)
    (responded,), sizes = responses(sample.responder.among(assessed), trial.y, trial.arm)
    predicted = np.concatenate([one.values[0, :, 0] for one in model.predictions])
    rows = []
    for arm, chances in enumerate(predicted):
        mine = assessed & (sample.trial.arm == arm)
        if mine.any() and np.isfinite(sizes[arm, 0]):
            count = round(sizes[arm, 0])
            modelled = float(np.broadcast_to(chances, mine.shape)[mine].mean())
            observed = float(responded[trial.arm == arm].mean().clip(0, 1))
            z = 2 * count**0.5 * (np.arcsin(observed**0.5) - np.arcsin(modelled**0.5))
            disagree = bool(abs(z) > RESPONSE.standard_errors and abs(observed - modelled) > RESPONSE.size)
            name = ARMS[arm] if sample.has_arms else "all"
            rows.append(
                {"arm": name, "patients": count, "observed": observed, "modelled": modelled, "disagree": disagree}
            )
    return rows


def _moment(arms: list[Array], order: int) -> float:
    return float(np.concatenate([((arm - arm.mean()) / (arm.std() or 1)) ** order for arm in arms]).mean())


def _not_normal(errors: list[Array]) -> str | None:
    count = sum(map(len, errors))
    skewness = _moment(errors, 3)
    kurtosis = _moment(errors, 4)
    if SKEWNESS.is_passed(skewness, (6 / count) ** 0.5):
        return f"is skewed (skewness {skewness:.1f}), so the latent model may be biased"
    if KURTOSIS.is_passed(kurtosis - 3, (24 / count) ** 0.5):
        shape = "heavy tails or outliers" if kurtosis > 3 else "a flat or two-peaked shape"
        return f"is not normal: it has {shape} (kurtosis {kurtosis:.1f}), so check its values"
    return None


def _unequal(errors: list[Array], recorded: list[Array]) -> str | None:
    """Randomised arms share their covariates, so one model implies equal SDs both as recorded and in the residuals."""
    for arms in (recorded, errors) if len(errors) > 1 else ():
        spreads = np.maximum([arm.std() for arm in arms], 1e-9)
        se = (max(_moment(arms, 4) - 1, 1) * sum(1 / len(arm) for arm in arms)) ** 0.5 / 2
        ratio = spreads.max() / spreads.min()
        if LOG_SD_RATIO.is_passed(np.log(ratio), se):
            wider = f"its SD in the {ARMS[spreads.argmax()]} arm is {ratio:.2f} times the other's"
            return f"has unequal variances: {wider}, and the latent model assumes one SD"
    return None


def _suits_transform(model: PilotModel, k: int, transform: str) -> bool:
    """Whether the outcome, read again on that scale, passes these checks by least squares."""
    study = load_study(model.study, **{f"outcomes.{k}.transform": transform})
    sample = read_trial(study, model.sample.role)
    sample.responder  # noqa: B018  its threshold must have a value on that scale too
    x = sample.layout.regressors(sample.covariates, sample.trial.arm > 0)[sample.layout.terms[k]]
    values = sample.y[k]
    seen = ~np.isnan(values)
    errors = _by_arm(sample, values - np.linalg.lstsq(x[:, seen].T, values[seen])[0] @ x)
    return not _not_normal(errors) and (model.by_arm or not _unequal(errors, _by_arm(sample, values)))


def _transform_remedy(model: PilotModel, k: int) -> str | None:
    if model.y.shape[1] <= _MOST_TO_READ_AGAIN:
        for transform in ("log", "box-cox"):
            with suppress(StudyError):
                if transform != model.study.outcomes[k].transform and _suits_transform(model, k, transform):
                    return f"With transform: {transform}, it passes these checks."
    return None


def _disagreement(model: PilotModel) -> tuple[float, float] | None:
    """The modelled and the counted difference in the same patients, if they are further apart than chance allows.

    Where the model holds its estimate is efficient, so the gap's variance is the count's less its own (Hausman).
    """
    rows = response_check(model)
    if len(rows) < 2 or not model.rates:
        return None
    modelled, counted = (rows[1][key] - rows[0][key] for key in ("modelled", "observed"))
    variance = sum(row["modelled"] * (1 - row["modelled"]) / row["patients"] for row in rows)
    left = max(variance - _CONTRAST @ model.rates[1] @ _CONTRAST, _LEAST_LEFT * variance)
    return (modelled, counted) if DIFFERENCE.is_passed(modelled - counted, left**0.5) else None


def _safer_method(model: PilotModel) -> Method:
    """The model by rank, if it agrees with every difference that was counted; otherwise none will do."""
    if BY_RANK in methods_compared(model.study) and not model.method.by_rank:
        with suppress(StudyError):
            if not any(map(_disagreement, model.refitted(BY_RANK).by_response.values())):
                return BY_RANK
    return STANDARD


def _method_remedy(model: PilotModel, *, is_spread: bool = False, spoils_test: bool = True) -> str:
    study = model.study
    is_composite = study.endpoint == "composite"
    if model.sample.role == "data" and model.by_response and spoils_test:
        safer = _safer_method(model).name
        return f"The {model.method.name} p-value cannot be trusted; that of the {safer} analysis does not assume this."
    if model.sample.role == "data":
        return "Compare the standard analysis, which does not assume this."
    if study.method == "standard":
        return "The standard test keeps its level, but its size was worked out from this model."
    if not spoils_test:
        return "The size rests on the modelled rates; method standard would not."
    return f"Use method: {_safer_method(model).name}" + (
        ", with `sd_treatment`." if is_spread and not is_composite else "."
    )


def _shape_warnings(model: PilotModel) -> Iterator[str]:
    for k, errors in zip(model.sample.layout.continuous, residuals(model).values(), strict=False):
        if min(map(len, errors)) < _FEWEST:
            continue
        outcome = model.study.outcomes[k]
        if (distinct := len(np.unique(model.y[k, ~np.isnan(model.y[k])]))) <= _FEW_VALUES:
            kind = "binary" if distinct == 2 else "ordinal"
            problem = f"{outcome.name} is not normal: it takes only {distinct} values."
            yield f"{problem} {f'Use type: {kind}.' if model.sample.role == 'pilot' else _method_remedy(model)}"
            continue
        shape = _not_normal(errors)
        has_two_sds = model.by_arm or outcome.sd_treatment
        spread = None if has_two_sds else _unequal(errors, _by_arm(model.sample, model.y[k]))
        transform = _transform_remedy(model, k) if (shape or spread) and model.sample.role == "pilot" else None
        tried = model.y.shape[1] <= _MOST_TO_READ_AGAIN and model.sample.role == "pilot"
        for finding in filter(None, (shape, spread)):
            remedy = _method_remedy(model, is_spread=finding is spread)
            yield f"{outcome.name} {finding}. {transform or ('No transform cures it. ' if tried else '') + remedy}"


def _omitted_covariates(model: PilotModel) -> Iterator[str]:
    """A pilot's outcome that follows another's covariate, without it, distorts that one's slope and the correlation."""
    sample = model.sample
    for k, errors in zip(sample.layout.continuous, residuals(model).values(), strict=False):
        seen = np.where(np.isnan(sample.y[k]), np.nan, sample.covariates)
        for term, used, values in zip(sample.terms, model.parts[0].layout.uses[k], seen, strict=True):
            values = np.concatenate(_by_arm(sample, values))
            if used or model.by_arm or not np.ptp(values):
                continue
            if OMITTED.is_passed(r := np.corrcoef(np.concatenate(errors), values)[0, 1], len(values) ** -0.5):
                yield (
                    f"{model.study.outcomes[k].name} is correlated with the covariate {term} ({r:.2f}), but not "
                    "adjusted for it, which distorts the design. Add that column to its `covariates`."
                )


def _separated(model: PilotModel) -> list[str]:
    """The discrete outcomes whose arms do not overlap."""
    names = []
    for k in model.sample.layout.discrete if model.sample.has_arms else ():
        control, treated = _by_arm(model.sample, model.y[k])
        if treated.min() >= control.max() or control.min() >= treated.max():
            names.append(model.study.outcomes[k].name)
    return names


def _boundary_warning(model: PilotModel, part: Part) -> str:
    corr = correlation(part.model.cov)[0]
    outcomes = model.study.outcomes
    i, j = np.unravel_index(np.argmax(abs(np.triu(corr, 1))), corr.shape)
    if not model.by_arm and (names := _separated(model)):
        cause = f"Separation: the arms do not overlap on {' and '.join(names)}, so its effect has no finite estimate"
    elif i != j:
        cause = f"A correlation is at the boundary (the strongest is {outcomes[i].name} with {outcomes[j].name})"
        cause += ", or there is separation by a covariate" if len(model.sample.covariates) else ""
    else:
        cause = "Separation by a covariate leaves the likelihood without a maximum"
    where = f", in the {ARMS[part.arms[0]]} arm" if model.by_arm else ""
    remedy = ": state that assumption in the study instead" if model.sample.role == "pilot" else ""
    return f"{cause}{where}. These are penalised estimates, not maximum likelihood{remedy}."


def _one_arm_warnings(model: PilotModel, part: Part) -> Iterator[str]:
    """What an arm's own model could not see."""
    arm = ARMS[part.arms[0]]
    for outcome, shown, values in zip(model.study.outcomes, part.layout.levels, model.y, strict=True):
        in_either = len(np.unique(values[~np.isnan(values)]))
        if shown == 1 < in_either:
            yield (
                f"Separation: every {arm} patient has the same {outcome.name}. That arm's model takes it as certain, "
                "so the interval is too narrow for it."
            )
        elif 0 < shown < in_either:
            yield f"{outcome.name}: a level is empty in the {arm} arm, whose model leaves it out."
    for term, used, stratum in zip_longest(model.data.terms, np.all(part.layout.uses, 0), model.data.strata_terms):
        if not (used or stratum and model.sample.role == "data"):  # the analysis leaves out such a stratum
            bias = " That can bias the estimates: pool the stratum, or leave it out." if stratum else ""
            yield f"The covariate {term} does not vary in the {arm} arm, whose model gives it no effect.{bias}"


def model_warnings(model: PilotModel) -> list[str]:
    """Where the model and the data disagree, and the remedy."""
    found = []
    prefixed = {f"{name}: " if name else "": own for name, own in model.by_response.items()}
    for prefix, own in prefixed.items():
        if differences := _disagreement(own):
            modelled, counted = map(points, differences)
            found.append(
                f"{prefix}The modelled difference in response ({modelled}) and the counted one ({counted}) disagree by "
                f"more than chance allows, so the model does not fit. {_method_remedy(model)}"
            )
    found += [_boundary_warning(model, part) for part in model.parts if part.penalised]
    for part in model.parts if model.by_arm else ():
        found += _one_arm_warnings(model, part)
    found += _shape_warnings(model)
    for prefix, own in prefixed.items():
        for row in (row for row in response_check(own) if row["disagree"]):
            where = f" in the {row['arm']} arm" if model.sample.has_arms else ""
            found.append(
                f"{prefix}The model and the data disagree on response{where}: {row['modelled']:.0%} modelled, "
                f"{row['observed']:.0%} observed. {_method_remedy(model, spoils_test=not model.method.by_rank)}"
            )
    return found


def pilot_warnings(model: PilotModel) -> list[str]:
    """About a pilot's data, and then its model."""
    return [*reading_warnings(model.sample), *model_warnings(model), *_omitted_covariates(model)]
