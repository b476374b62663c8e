"""Whole trials: patients drawn one by one, recorded as a trial records them, and analysed from those records alone."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .design import Design
from .estimation import estimate
from .model import TREATED, Layout, with_arm
from .normal import Array, correlation
from .power import Curve
from .response import Estimand, Responder, contrasts, skewed
from .standard import standard_tests, t_to_z


@dataclass(frozen=True)
class Scenario:
    """Everything that decides a simulation's result, but for the seed and the number of trials."""

    design: Design
    n_control: int
    n_treated: int
    methods: tuple[str, ...] = ("latent", "standard")
    skew: Array | None = None  # see `skewed`
    granted: tuple[int, ...] = ()  # tests counted as won, which is the limit of an ever larger effect


def least_favourable(scenario: Scenario) -> Scenario:
    """The null under which a false success is likeliest: one test too few is certain, and the rest sit on the edge."""
    design = scenario.design
    if design.composite:
        granted, effects = [], np.zeros(len(design.effects))
    else:
        strength = Curve.of(design, "standard", 1).at(1).mean
        granted = np.argsort(-strength.round(9), kind="stable")[: design.testing.needed - 1].tolist()
        effects = design.effects * np.isin(np.arange(len(strength)), granted)
    edges = design.at_margins((test for test in range(len(design.estimands)) if test not in granted), scenario.skew)
    return replace(scenario, design=design.with_effects(effects + edges), granted=tuple(granted))


def draw(scenario: Scenario, trials: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """x (trials, terms, patients) and the recorded y (trials, outcomes, patients), the controls first."""
    design, n_c = scenario.design, scenario.n_control
    (corr, sd), arm = correlation(design.model.cov), np.repeat([0.0, 1.0], [n_c, scenario.n_treated])
    errors = np.linalg.cholesky(corr) @ rng.standard_normal((trials, len(sd), len(arm)))
    chosen = rng.integers(design.covariates.shape[1], size=(trials, len(arm)))
    x = with_arm(design.covariates[:, chosen].swapaxes(0, 1), arm)
    y = design.model.beta @ x + sd[:, None] * (errors if scenario.skew is None else skewed(errors, scenario.skew))
    for k in design.layout.discrete:
        cuts = (design.model.cuts[:, None] + design.bend[:, None] * arm)[design.layout.owner == k]
        y[:, k] = (y[:, k] > cuts[:, None]).sum(axis=0)
    return x, y


def _as_seen(design: Design, x: Array, y: Array) -> Iterator[tuple[Array, Layout, Array, tuple[Estimand, ...]]]:
    """Sort trials by which categories and covariate values occur in them, and recode each kind to leave out the rest.

    Yields the trials, their layout, their recoded outcomes and their estimands.
    """
    layout = design.layout
    occurs = [(y[:, k, None] == np.arange(layout.levels[k])[:, None]).any(axis=-1) for k in layout.discrete]
    signatures = np.hstack([np.ptp(x, axis=-1) > 0, *occurs])
    kinds: dict[bytes, list[int]] = {}
    for trial, signature in enumerate(signatures):
        kinds.setdefault(signature.tobytes(), []).append(trial)
    for trials in kinds.values():
        levels, recoded, codes = list(layout.levels), y[trials], {}
        for k, present in zip(layout.discrete, occurs, strict=True):
            codes[k] = np.append(0, present[trials[0]].cumsum())  # the number of categories seen below each one
            levels[k] = int(codes[k][-1])
            if levels[k] < layout.levels[k]:
                recoded[:, k] = codes[k][recoded[:, k].astype(int)]
        estimands = []
        for estimand in design.estimands:
            if isinstance(estimand, Responder):
                pairs = zip(estimand.outcomes, estimand.thresholds, strict=True)
                estimand = replace(estimand, thresholds=tuple(codes[k][int(t)] if k in codes else t for k, t in pairs))
            estimands.append(estimand)
        uses = tuple(map(tuple, (layout.terms & signatures[trials[0], : x.shape[1]])[:, 2:].tolist()))
        seen = Layout(tuple(levels), uses)
        yield np.array(trials), layout if seen == layout else seen, recoded, tuple(estimands)


def _residual_df(layout: Layout, patients: int, estimand: Estimand) -> int:
    """Patients less the coefficients in the mean. For one continuous outcome, this makes the Wald test the t test."""
    outcomes = list(estimand.outcomes) if isinstance(estimand, Responder) else [estimand]
    return patients - 2 - int(layout.terms[outcomes, 2:].any(axis=0).sum())


def _imbalance(rates: Array, margins: Array, treated_share: float) -> Array:
    """By how much to widen a risk difference's standard error; 1 with equal arms.

    The smaller arm supplies most of the variance, so when its rate falls nearer 0 or 1 by chance the standard error
    shrinks just as the difference grows, and the test is liberal. This moves the variance to the pooled rate.
    """
    pooled, leaning = (
        np.clip(share * (rates[1] + margins) + (1 - share) * rates[0], 1e-9, 1 - 1e-9)
        for share in (treated_share, 1 - treated_share)
    )
    return np.where(rates[0] == rates[1], 1, np.sqrt(np.maximum(pooled * (1 - pooled) / (leaning * (1 - leaning)), 1)))


class Analysis(NamedTuple):
    """One row for each trial; NaN where there is no test."""

    z: Array
    corr: Array
    variance: Array  # from the observed information, uncorrected
    penalised: Array


def latent_tests(design: Design, x: Array, y: Array) -> Analysis:
    """Refit the joint model to each trial, and test with that trial's own standard errors."""
    (trials, _, patients), count = y.shape, len(design.estimands)
    z, variance = np.full((2, trials, count), np.nan)
    corr, penalised = np.tile(np.eye(count), (trials, 1, 1)), np.zeros(trials, bool)
    for rows, layout, recoded, estimands in _as_seen(design, x, y):
        fit = estimate(layout, x[rows], recoded, tolerance=1e-4)
        rows, good = rows[~fit.failed], ~fit.failed
        if good.any():
            value, gradient, rates = contrasts(layout, fit.theta[good], estimands, x[rows, 2:], quick=True)
            cov = gradient @ fit.covariance[good] @ gradient.mT
            corr[rows], se = correlation(cov + 1e-40 * np.eye(count))
            se[se < 1e-10] = np.nan
            df = np.array([_residual_df(layout, patients, estimand) for estimand in estimands])
            corrected = se * np.sqrt(patients / df) * _imbalance(rates, design.margins, x[0, TREATED].mean())
            z[rows] = t_to_z((value + design.margins) / corrected, df)
            variance[rows], penalised[rows] = se**2, fit.penalised[good]
    return Analysis(z, corr, variance, penalised)


def run(scenario: Scenario, trials: int, rng: np.random.Generator) -> Array:
    """For each method and trial: success, a failed fit, a penalised fit, and the variance of a risk difference."""
    design, n_c, n_t = scenario.design, scenario.n_control, scenario.n_treated
    x, y = draw(scenario, trials, rng)
    record = np.zeros((len(scenario.methods), trials, 4))
    for columns, method in zip(record.swapaxes(1, 2), scenario.methods, strict=True):
        if method == "latent":
            z, corr, variance, columns[2] = latent_tests(design, x, y)
            columns[3] = variance[:, 0]
        else:
            z, corr = standard_tests(design, x, y, n_c)
            if isinstance(responder := design.estimands[0], Responder):
                c, t = (arm.mean(axis=1) for arm in np.split(responder.observed(y), [n_c], axis=1))
                columns[3] = c * (1 - c) / n_c + t * (1 - t) / n_t
        columns[1] = failed = np.isfinite(z).sum(axis=1) < design.testing.needed
        z[:, list(scenario.granted)] = np.inf
        columns[0] = design.testing.succeeds(z, corr) & ~failed
    return record
