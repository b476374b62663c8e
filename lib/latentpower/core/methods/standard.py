"""The usual analysis, in which each test has its own statistic and sees one recorded outcome or response.

Each statistic is in the limit a difference between means of patients' scores, so the correlation between two
statistics is that between their scores (Sozu, Sugimoto and Hamasaki, 2012).
"""

from dataclasses import replace

import numpy as np

from ..model.normal import Array, correlation, ndtr
from ..model.parameters import TREATED
from ..model.response import Responder, outcomes_of
from ..power.design import Design
from ..power.law import Law, LawOfSizes, imbalance_cost
from ..statistics.base import TINY, Scale, Score, score_covariance
from ..tests.protocol import Comparison, Protocol, Result, Test, Trials
from ..tests.wald import correlations
from .base import Method

_SAMPLED = 100_000  # patients, who give a correlation to 0.003


def _guarded(result: Result) -> Result:
    """An outcome that never varies has no test."""

    def z_at(null: float) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            z = result.z_at(null)
        return np.where(np.isfinite(z), z, np.nan)

    return result._replace(z_at=z_at)


def _no_result(trials: int, margin: float) -> Result:
    nothing = np.full(trials, np.nan)
    return Result(nothing, nothing, margin, lambda _: nothing)


def _analysed(protocol: Protocol, test: Test, trials: Trials, dose: int) -> tuple[Array, Trials]:
    """Whom a test of one dose uses, and their records as a two-arm trial.

    They have one of its outcomes in every trial, unless dropouts count as failures.
    """
    lacking = np.isnan(trials.y[:, outcomes_of(test.estimand)]).all(axis=1).any(axis=0)
    counts_all = protocol.non_response and test.statistic.scale is Scale.RATE
    used = (~lacking | counts_all) & (np.isin(trials.arm, (0, dose)) | test.statistic.joint)
    arm, covariates, y = trials.among(used)
    other_doses = arm == np.setdiff1d(arm, (0, dose))[:, None]
    columns = covariates.compress(test.covariates, axis=1), np.broadcast_to(other_doses, (len(y), *other_doses.shape))
    return used, Trials((arm == dose) * 1, np.concatenate(columns, axis=1), y)


def _unexplained(design: Design, arm: int) -> Array:
    """The covariance in an arm of the tests' latent values, less what each one's covariates explain in both arms."""
    tests = design.protocol.tests
    rows = [test.outcomes[0] for test in tests]
    centred = design.covariates - design.covariates.mean(axis=1, keepdims=True)
    beta, _, cov = design.truth(arm)
    left = beta[rows, TREATED + 1 :] @ centred
    common = (design.model.beta + design.excess.beta / 2)[rows, TREATED + 1 :] @ centred
    for k, test in enumerate(tests):
        if len(own := centred.compress(test.covariates, axis=0)):
            left[k] -= np.linalg.lstsq(own.T, common[k])[0] @ own
    return cov[np.ix_(rows, rows)] + left @ left.T / left.shape[1]


def _score_covariances(scores: list[Score], latent_corr: Array, arm: int, staying: float) -> Array:
    """Between the tests' scores in one arm. Dropping out fails every response at once, which ties them closer."""
    steps = [score.steps[arm] for score in scores]
    span = range(len(steps))
    cov = np.array(
        [[score_covariance(steps[i], steps[j], 1 if i == j else latent_corr[i, j]) for j in span] for i in span]
    )
    if staying < 1:
        rates = np.array([ndtr(-one.cuts[0]) for one in steps if one])
        cov += (1 - staying) * np.outer(rates, rates)
    sd = np.sqrt([max(score.variances[arm], TINY) for score in scores])
    return correlation(cov + TINY * np.eye(len(cov)))[0] * np.outer(sd, sd)


class Standard(Method):
    """Each test runs the statistic that it names. The latent model serves only to describe a pilot."""

    name = "standard"
    assumes = "nothing of the outcomes' shape"
    modelled = False
    takes_unequal_variances = True

    def pools_variances(self, protocol: Protocol) -> bool:
        return not any(test.unequal_variances for test in protocol.tests)

    def scale(self, protocol: Protocol, test: Test) -> Scale:
        return test.statistic.scale

    def compare(self, protocol: Protocol, trials: Trials, *, quick: bool = False) -> Comparison:
        return self.compare_dose(protocol, trials, 1)

    def compare_dose(self, protocol: Protocol, trials: Trials, dose: int, *, quick: bool = False) -> Comparison:
        count, _, patients = trials.y.shape
        results = []
        contributions = np.zeros((count, len(protocol.tests), patients))
        for k, test in enumerate(protocol.tests):
            used, own = _analysed(protocol, test, trials, dose)
            if not np.isin([0, dose], trials.arm[used]).all():
                results.append(_no_result(count, test.margin))
                continue
            if isinstance(test.estimand, Responder):
                test = replace(test, estimand=test.estimand.at(trials.covariates[..., used]))
            with np.errstate(divide="ignore", invalid="ignore"):
                result, by_patient = test.statistic.run(protocol, test, own)
            results.append(_guarded(result))
            contributions[:, k, used] = np.nan_to_num(by_patient)
        squares = contributions**2
        share = squares[..., trials.arm == 0].sum(axis=-1) / (squares.sum(axis=-1) + 1e-40)
        return Comparison(results, correlations(contributions @ contributions.mT), share, np.zeros(count, bool))

    def _sampled_corr(self, design: Design, ratio: float) -> Array:
        """The statistics' correlations in one large trial, for scores that no single latent value gives."""
        rng = np.random.default_rng(0)
        sizes = [round(_SAMPLED * share / (1 + ratio)) for share in (ratio, 1)]
        arms = [design.draw(arm, (1, size), rng) for arm, size in enumerate(sizes)]
        covariates, y = (np.concatenate(parts, axis=-1) for parts in zip(*arms, strict=True))
        return self.compare(design.protocol, Trials(np.repeat([0, 1], sizes), covariates, y)).corr[0]

    def law(self, design: Design, ratio: float, finite: bool) -> LawOfSizes:
        tests = design.protocol.tests
        latent = np.array([_unexplained(design, arm) for arm in (0, 1)])
        scores = [test.statistic.score(design, test, latent[:, k, k], ratio) for k, test in enumerate(tests)]
        distance = np.array([score.distance for score in scores])
        covs = [_score_covariances(scores, correlation(latent[arm])[0], arm, design.staying[arm]) for arm in (0, 1)]
        covariates = np.array([sum(test.covariates) for test in tests])
        other_doses = np.array([test.statistic.joint for test in tests]) * (design.protocol.doses - 1)
        responders = [one for one in design.protocol.estimands if isinstance(one, Responder)]
        has_no_steps = len(tests) > 1 and any(len(one.outcomes) > 1 or one.moving for one in responders)
        sampled = self._sampled_corr(design, ratio) if has_no_steps else None

        def law(n_c: int, n_t: int) -> Law:
            corr, se = correlation(covs[0] / n_c + covs[1] / n_t)
            corr = corr if sampled is None else sampled
            sized = [score.at_size(n_c, n_t) for score in scores]
            null_se = np.sqrt([max(one.null_variance, TINY) for one in sized])
            mean = (distance - [one.correction for one in sized]) / null_se
            found = Law.normal(mean, corr, se, np.diag(covs[0]) / n_c / se**2)._replace(sd=se / null_se)
            if not finite:
                return found
            return found._replace(
                mean=found.mean * imbalance_cost(n_c + n_t + other_doses * (n_t - 1), covariates),
                df=np.array([one.df for one in sized]),
                counted=tuple(one.counted for one in sized),
            )

        return law


STANDARD = Standard()
