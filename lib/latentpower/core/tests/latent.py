"""The latent analysis of two-arm trials: fit the joint model, once or in each arm, and test its estimates."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..fitting.estimation import estimate
from ..model.normal import Array
from ..model.parameters import Layout, independent
from ..model.response import Estimand, Responder, outcomes_of, predict
from .distributions import satterthwaite, t_to_z
from .protocol import Comparison, Fitting, Protocol, Result, Trials
from .ranked import Ranked
from .wald import Estimates, contrast_covariance, correlations, over_patients, probit_slopes, statistic

_SIMULATED = 1e-4  # how near a simulated trial's fit must come to its maximum; see `estimate`


class Seen(NamedTuple):
    """Trials in which the same categories and covariates occur, recoded to leave out the rest."""

    rows: Array
    layout: Layout
    y: Array
    estimands: tuple[Estimand, ...]


def _recoded(estimand: Estimand, codes: dict[int, Array]) -> Estimand:
    if not isinstance(estimand, Responder):
        return estimand
    return estimand.mapped(lambda k, t: codes[k][int(t)] if k in codes else t)


def _usable(layout: Layout, covariates: Array, y: Array) -> list[Array]:
    """For each outcome, those of its covariates that have a coefficient among the patients who have it."""
    recorded = ~np.isnan(y)
    found: dict[tuple[tuple[bool, ...], bytes], Array] = {}
    keys = [(used, recorded[:, k].tobytes()) for k, used in enumerate(layout.uses)]
    for k, key in enumerate(keys):
        if key not in found:
            found[key] = independent(covariates * np.array(layout.uses[k], bool)[:, None], recorded[:, [k]])
    return [found[key] for key in keys]


def as_seen(layout: Layout, estimands: tuple[Estimand, ...], covariates: Array, y: Array) -> Iterator[Seen]:
    """Sort trials by which categories occur in them, and which covariates are usable."""
    occurs = [(y[:, k, None] == np.arange(layout.levels[k])[:, None]).any(axis=-1) for k in layout.discrete]
    usable = _usable(layout, covariates, y)
    kinds: dict[bytes, list[int]] = {}
    for trial, signature in enumerate(np.hstack([*usable, *occurs])):
        kinds.setdefault(signature.tobytes(), []).append(trial)
    for rows in kinds.values():
        levels = list(layout.levels)
        recoded = y[rows]
        codes = {}
        for k, present in zip(layout.discrete, occurs, strict=True):
            codes[k] = np.append(0, present[rows[0]].cumsum())  # the number of categories seen below each one
            levels[k] = max(int(codes[k][-1]), 1)
            if levels[k] < layout.levels[k]:
                lookup = np.append(codes[k], np.nan)
                recoded[:, k] = lookup[np.nan_to_num(recoded[:, k], nan=-1).astype(int)]
        uses = tuple(tuple(used[rows[0]].tolist()) for used in usable)
        seen = replace(layout, levels=tuple(levels), uses=uses)
        kept = layout if seen == layout else seen  # the original has its cached properties
        yield Seen(np.array(rows), kept, recoded, tuple(_recoded(estimand, codes) for estimand in estimands))


def coefficients(layout: Layout, estimand: Estimand) -> int:
    """How many terms the means behind an estimand have."""
    return 1 + int(layout.terms[outcomes_of(estimand), 1:].any(axis=0).sum())


class Fitted(NamedTuple):
    """The results of one fitting, or of two side by side; NaN for a trial in which one failed."""

    predicted: Array  # (trials, arms, tests, patients), for the covariates of every patient in the trial
    most_likely: Array  # the same without `_widening`, which only the test needs; a simulation does not tell them apart
    patients: Array  # (trials, fittings, tests): who had an outcome that bears on the test
    df: Array  # those patients, less the coefficients
    penalised: Array  # (trials, fittings)
    by_threshold: Array  # by rank only, the rates' gradient: (trials, arms, tests, thresholds)
    influence: Array  # and each patient's influence on them


def _widening(layout: Layout, patients: Array) -> Array:
    """Factors (trials, parameters) that give one arm's continuous outcomes the variance of a new patient's values.

    By maximum likelihood a small arm's rate lies too far from one half, which makes the test liberal if the arms are
    unequal. A model that they share has one variance, so there this cancels.
    """
    factors = np.ones((len(patients), layout.size))
    if not layout.armed:
        sd = np.where(layout.levels, 1, np.sqrt((patients + 1) / np.maximum(patients - 1, 1))[:, None])
        ones = layout.unpack(factors)
        factors = layout.pack(ones._replace(cov=sd[:, :, None] * sd[:, None, :]))
    return factors


def _fit(
    fitting: Fitting, estimands: tuple[Estimand, ...], trials: Trials, quick: bool, ranked: Ranked | None
) -> tuple[Fitted, Array]:
    own = trials.among(np.isin(trials.arm, fitting.arms))
    x = fitting.layout.regressors(own.covariates, own.arm)
    count, columns, everyone = trials.covariates.shape
    shape = len(fitting.arms), len(estimands)
    predicted = np.full((count, *shape, everyone if columns else 1), np.nan)
    most_likely = predicted.copy()
    cov = np.full((count, *shape, *shape), np.nan)
    recorded = ~np.isnan(own.y)
    patients = np.array([recorded[:, outcomes_of(one)].any(axis=1).sum(axis=-1) for one in estimands], float).T
    df = patients.copy()
    penalised = np.zeros((count, 1), bool)
    by_threshold, influence = (
        np.zeros((count, *shape, n)) for n in ((len(ranked.owner), everyone) if ranked else (0, 0))
    )
    for seen in as_seen(fitting.layout, estimands, own.covariates, own.y):
        layout = seen.layout
        fit = estimate(layout, x[seen.rows], seen.y, **({"tolerance": _SIMULATED} if quick else {}))
        good = ~fit.failed if layout.size else patients[seen.rows].all(axis=1)  # nothing varied: nothing to fit
        if not (rows := seen.rows[good]).size:
            continue
        at = partial(predict, covariates=trials.covariates[rows], arms=fitting.arms, quick=quick)
        theta = fit.theta[good]
        if ranked:
            at = partial(ranked.predict, at, rows, fitting.arms[0])
        widening = _widening(layout, patients[rows].max(axis=1))
        found = at(layout, theta * widening, seen.estimands)
        gradients, by_threshold[rows] = np.split(found.gradients, [layout.size], axis=-1)
        gradients = gradients.reshape(len(rows), shape[0] * shape[1], layout.size) * widening[:, None]
        pulls = gradients @ fit.covariance[good]
        predicted[rows] = found.values
        most_likely[rows] = found.values if quick or layout.armed else at(layout, theta, seen.estimands).values
        cov[rows] = (pulls @ gradients.mT).reshape(-1, *shape, *shape)
        if ranked:
            influence[rows, 0], assumed = ranked.influence(
                layout, theta, pulls, by_threshold[rows, 0], rows, *fitting.arms
            )
            cov[rows, 0, :, 0] -= ranked.weight * assumed
        df[rows] -= [coefficients(layout, estimand) for estimand in estimands]
        penalised[rows, 0] = fit.penalised[good]
    df = np.where(df > 0, df, np.nan)
    return Fitted(predicted, most_likely, patients[:, None], df[:, None], penalised, by_threshold, influence), cov


def fit_trials(
    fittings: list[Fitting],
    estimands: tuple[Estimand, ...],
    trials: Trials,
    *,
    quick: bool = False,
    by_rank: bool = False,
) -> tuple[Fitted, Array]:
    """The fits, and the covariance that their errors give the average predictions, as in `Estimates`."""
    ranked = None
    if by_rank and len(fittings[0].layout.continuous):
        ranked = Ranked.of(fittings[0].layout, estimands, trials)
        trials = ranked.trials
    fits, covs = zip(*(_fit(fitting, estimands, trials, quick, ranked) for fitting in fittings), strict=True)
    fit = Fitted(*(np.concatenate(parts, axis=1) for parts in zip(*fits, strict=True)))
    cov = side_by_side(list(covs))
    if ranked:
        unbiased = 1 + 2 / np.bincount(trials.arm).min()  # each arm's mean and SD were fitted to the same patients
        cov += ranked.weight * unbiased * np.einsum("taei,tbfi->taebf", fit.influence, fit.influence)
        cov += (1 - ranked.weight) * ranked.added(fit.by_threshold, ranked.noise[0])
    return fit, cov


def side_by_side(covs: list[Array]) -> Array:
    """The covariance of both arms' values, from that of the one fitting or of each of the two."""
    if len(covs) == 1:
        return covs[0]
    control, treated = covs
    return np.concatenate([np.concatenate([control, 0 * treated], 3), np.concatenate([0 * control, treated], 3)], 1)


def pooled_df(covs: list[Array], df: list[Array]) -> Array:
    """Each test's degrees of freedom (trials, tests): those of the one fitting, or Welch's for two."""
    if len(covs) == 1:
        return df[0]
    variances = np.array([np.diagonal(cov[:, 0, :, 0], axis1=1, axis2=2) for cov in covs])
    return satterthwaite(variances + 1e-30, np.array(df))


def _for_who_stayed(predicted: Array, stayed: Array, arm: Array) -> Array:
    """What each rate gains because those who stayed have better covariates than their arm: (trials, arms, tests)."""
    gains = np.zeros(predicted.shape[:3])
    if predicted.shape[-1] > 1:
        for one in (0, 1):
            mine = stayed[:, arm == one]
            centred = mine - mine.mean(axis=1, keepdims=True)
            gains[:, one] = (predicted[:, one][..., arm == one] * centred[:, None]).mean(axis=-1)
    return gains


def _z_at(estimates: Estimates, test: int, df: Array, sizes: tuple[int, int], is_rate: bool, null: float) -> Array:
    return t_to_z(statistic(*estimates.of(test), null, sizes, is_rate), df)


def _compared(
    protocol: Protocol, fittings: list[Fitting], trials: Trials, stayed: Array, quick: bool, by_rank: bool
) -> Comparison:
    """Each fit's variance is scaled by patients / df and referred to t, which for one mean gives the t test."""
    if not stayed.all():
        trials = trials._replace(y=np.where(stayed[:, None], trials.y, np.nan))
    fit, cov = fit_trials(fittings, protocol.estimands, trials, quick=quick, by_rank=by_rank)
    sizes = np.bincount(trials.arm)
    staying = np.column_stack([stayed[:, trials.arm == arm].mean(axis=1) for arm in (0, 1)])

    factor = np.sqrt(fit.patients / fit.df)
    widened = cov * factor[..., None, None] * factor[:, None, None]
    df = pooled_df([widened[:, at:, :, at:] for at in range(len(fittings))], list(fit.df.swapaxes(0, 1)))
    plain = over_patients(fit.predicted, cov, sizes, staying)
    corrected = over_patients(fit.predicted, widened, sizes, staying)
    is_rate = np.array([test.is_response for test in protocol.tests])

    def averaged(by_patient: Array) -> Array:
        values = by_patient.mean(axis=-1) * staying[..., None] + _for_who_stayed(by_patient, stayed, trials.arm)
        return np.where(is_rate, values.clip(0, 1), values)

    corrected = corrected._replace(values=averaged(fit.predicted))
    estimates = averaged(fit.most_likely)

    variances = np.diagonal(contrast_covariance(plain.cov), axis1=1, axis2=2)
    results = []
    for k, margin in enumerate(protocol.margins):
        arms = estimates[:, :, k].T
        z_at = partial(_z_at, corrected, k, df[:, k], (sizes[0], sizes[1]), is_rate[k])
        se = np.sqrt(np.maximum(variances[:, k], 0))
        results.append(Result(arms[1] - arms[0], se, margin, z_at, arms if is_rate[k] else None))
    slopes = probit_slopes(corrected.values, is_rate)
    cov = contrast_covariance(corrected.cov, slopes)
    from_controls = np.diagonal(corrected.cov[:, 0, :, 0], axis1=1, axis2=2) * slopes[:, 0] ** 2
    share = np.nan_to_num(from_controls / (np.diagonal(cov, axis1=1, axis2=2) + 1e-40)).clip(0, 1)
    return Comparison(results, correlations(cov), share, np.asarray(fit.penalised.any(axis=1)))


def latent_comparison(
    protocol: Protocol, fittings: list[Fitting], trials: Trials, *, quick: bool = False, by_rank: bool = False
) -> Comparison:
    """Tests share a fit if they have the same dropouts, as in a simulated trial. The first gives the correlations."""
    comparisons: dict[bytes, Comparison] = {}
    results = []
    for at, test in enumerate(protocol.tests):
        stayed = ~protocol.dropouts(trials.y, test)
        if (key := stayed.tobytes()) not in comparisons:
            comparisons[key] = _compared(protocol, fittings, trials, stayed, quick, by_rank)
        results.append(comparisons[key].results[at])
    penalised = np.any([comparison.penalised for comparison in comparisons.values()], axis=0)
    return next(iter(comparisons.values()))._replace(results=results, penalised=penalised)
