"""The law of the latent tests, from the expected information."""

from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..fitting.information import expected_information, representatives
from ..model.normal import Array, correlation, ndtr
from ..model.parameters import invert, is_positive_definite
from ..model.response import Predicted, Responder, predict, response_by_patient
from ..tests.distributions import t_to_z
from ..tests.latent import coefficients, pooled_df, side_by_side
from ..tests.protocol import Fitting
from ..tests.wald import Estimates, Sizes, compare_rates, contrast_covariance, over_patients, probit_slopes, statistic
from .design import Design
from .law import Counted, Law, LawOfSizes, imbalance_cost

# A trial with 80% power only just passes if its estimate falls short of the truth by this share.
_SHORTFALL = 0.3
_PATIENTS = 32  # that stand for the covariates, in a small correction
_SHORT_STEP = 0.01  # of a second difference: the largest change in a parameter, or relative change in cov
_LONG_STEP = 0.4
_LOG2_POINTS = 15  # of a long rule, at each of those steps
_LEFT_BY_CUTS = 0.5  # of a rate's bias: in simulation, that of estimated cut-points cancels about half
_LARGE = 10_000  # treated patients, where only the allocation matters


class NoInformationError(ArithmeticError):
    """The information matrix is singular, or an estimand has no variance."""


@dataclass(frozen=True)
class _Part:
    """One fitting at one value of its parameters."""

    fitting: Fitting
    theta: Array
    information: list[Array]  # of one patient, in each of its arms
    predicted: Predicted

    @property
    def gradients(self) -> Array:
        return self.predicted.gradients.reshape(-1, len(self.theta))

    def covariance(self, stayers: Array) -> Array:
        """Of the parameters' estimates."""
        return invert(np.tensordot(stayers[list(self.fitting.arms)], self.information, axes=1))


@dataclass(frozen=True, eq=False)
class _Sampling:
    """How a design's estimates would vary from trial to trial."""

    design: Design
    parts: list[_Part]
    sampled: bool  # whether the covariates' own variation counts
    added: Array | float  # to the predictions' covariance, with one treated patient

    @cached_property
    def is_rate(self) -> Array:
        return np.array([isinstance(estimand, Responder) for estimand in self.design.protocol.estimands])

    @cached_property
    def predicted(self) -> Array:
        return np.concatenate([part.predicted.values for part in self.parts], axis=1)

    def stayers(self, sizes: Sizes) -> Array:
        return np.array(sizes) * self.design.staying

    def of_parts(self, covariances: list[Array]) -> list[Array]:
        """The covariance of each fitting's predictions, from that of its parameters."""
        covs = []
        for part, covariance in zip(self.parts, covariances, strict=True):
            shape = part.predicted.gradients.shape[1:3]
            covs.append((part.gradients @ covariance @ part.gradients.T).reshape(1, *shape, *shape))
        return covs

    def covariances(self, sizes: Sizes) -> list[Array]:
        return [part.covariance(self.stayers(sizes)) for part in self.parts]

    def estimates(self, sizes: Sizes, covs: list[Array]) -> Estimates:
        staying = np.array([self.design.staying])
        cov = side_by_side(covs) + self.added / sizes[1]
        return over_patients(self.predicted, cov, np.array(sizes), staying, self.sampled)

    def statistics(self, estimates: Estimates, sizes: Sizes) -> Array:
        """Of a trial that finds exactly these estimates."""
        margins = self.design.protocol.margins
        return np.array([statistic(*estimates.of(k), -m, sizes, self.is_rate[k])[0] for k, m in enumerate(margins)])

    def control_share(self, sizes: Sizes, covariances: list[Array], slopes: Array, variances: Array) -> Array:
        """Of each test's variance. The covariates' small part is left with the treated arm."""
        part, covariance = self.parts[0], covariances[0]
        from_controls = self.stayers(sizes)[0] * covariance @ part.information[0] @ covariance
        covs = self.of_parts([from_controls, *(0 * other for other in covariances[1:])])
        staying = np.array([self.design.staying])
        alone = over_patients(self.predicted, side_by_side(covs), np.array([sizes[0], np.inf]), staying, False)
        return (np.diag(contrast_covariance(alone.cov, slopes)[0]) / variances).clip(0, 1)

    def moved(self, thetas: list[Array]) -> "_Sampling":
        design = self.design
        parts = []
        for part, theta in zip(self.parts, thetas, strict=True):
            layout, arms = part.fitting
            model = layout.unpack(theta)
            rough = not len(design.covariates)
            information = [expected_information(layout, model, design.covariates, arm, rough=rough) for arm in arms]
            parts.append(_part(design, part.fitting, theta, information))
        return _Sampling(design, parts, self.sampled, self.added)


def _part(design: Design, fitting: Fitting, theta: Array, information: list[Array]) -> _Part:
    predicted = predict(fitting.layout, theta[None], design.protocol.estimands, design.covariates, fitting.arms)
    return _Part(fitting, theta, information, predicted)


def _is_valid(part: _Part, theta: Array) -> bool:
    layout = part.fitting.layout
    _, cuts, cov = layout.unpack(theta)
    ordered = (np.diff(cuts)[np.diff(layout.owner) == 0] > 0).all()
    return bool(ordered and np.isfinite(theta).all() and is_positive_definite(cov, 1e-9))


def _statistic_sd(sampling: _Sampling, ratio: float) -> Array:
    """How far each statistic moves when its estimate moves by one standard error.

    That is not 1, because a trial estimates its standard error too. Take the parameters that a trial would typically
    find if every estimate fell short, and see how far the statistics have fallen there.
    """
    if not sampling.is_rate.any() and not len(sampling.design.layout.discrete):  # t statistics
        return np.ones(len(sampling.is_rate))
    sizes = ratio * _LARGE, _LARGE
    covariances = sampling.covariances(sizes)
    estimates = sampling.estimates(sizes, sampling.of_parts(covariances))
    before = sampling.statistics(estimates, sizes)
    slopes = probit_slopes(estimates.values, sampling.is_rate)
    cov = contrast_covariance(estimates.cov, slopes)[0]
    weights = slopes[0] * np.array([[-1], [1]]) * np.array(sampling.design.staying)[:, None]
    shortfall = _SHORTFALL * before
    pull = invert(cov) @ (shortfall * np.sqrt(np.diag(cov)))

    thetas = []
    by_model = np.zeros(len(cov))
    for part, covariance in zip(sampling.parts, covariances, strict=True):
        gradients = (weights[list(part.fitting.arms), :, None] * part.predicted.gradients[0]).sum(axis=0)
        step = covariance @ gradients.T @ pull
        thetas.append(part.theta - step)
        by_model += gradients @ step / np.sqrt(np.diag(cov))
    if not all(_is_valid(part, theta) for part, theta in zip(sampling.parts, thetas, strict=True)):
        return np.ones(len(cov))

    short = sampling.moved(thetas)
    after = short.statistics(short.estimates(sizes, short.of_parts(short.covariances(sizes))), sizes)
    fall = before - after + shortfall - by_model  # the rest of the shortfall is that of staying and the covariates
    sound = np.isfinite(fall) & (before > 0.1 * np.nanmax(before, initial=1))
    return np.where(sound, fall / np.where(sound, shortfall, 1), 1).clip(0.5, 2)


def _rate_bias(design: Design, part: _Part, covariance: Array, responder: Responder) -> float:
    """Half the trace of (the Hessian in theta of the difference in probits) @ covariance, by second differences.

    A long rule's probability is a sum over points, each with kinks. Short steps would measure the few kinks that they
    happen to cross, so it gets long ones.
    """
    layout = part.fitting.layout
    steps = np.linalg.cholesky(covariance).T
    cov = layout.unpack(part.theta).cov
    relative = np.linalg.solve(cov, layout.unpack(part.theta + steps).cov - cov)
    lengths = np.maximum(abs(steps).max(axis=1), np.linalg.norm(relative, axis=(1, 2)))
    stretch = (_SHORT_STEP if responder.is_short else _LONG_STEP) / lengths
    steps = steps * stretch[:, None]
    models = layout.unpack(part.theta + np.vstack([0 * steps[:1], steps, -steps]))
    columns, patients = design.covariates.shape
    covariates = representatives(design.covariates, min(patients, _PATIENTS + 4 * columns))
    probits = []
    for arm, staying in enumerate(design.staying):
        x = layout.regressors(covariates, arm)
        rates = response_by_patient(layout, models, responder, x, log2_points=_LOG2_POINTS).mean(axis=-1)
        probits.append(ndtri(np.clip(staying * rates, 1e-12, 1 - 1e-12)))
    difference = probits[1] - probits[0]
    bias = ((difference[1:] - difference[0]) / np.tile(stretch, 2) ** 2).sum() / 2
    return bias * (_LEFT_BY_CUTS if any(layout.levels[k] for k in responder.outcomes) else 1)


def _bias(sampling: _Sampling, ratio: float) -> Array:
    """What the curvature of a rate in the parameters adds to its statistic's mean, in a large trial.

    It falls with the root of the size. The arms' shares of it cancel if they are equal.
    """
    design = sampling.design
    if ratio == 1 or len(sampling.parts) > 1 or not sampling.is_rate.any():
        return np.zeros(len(sampling.is_rate))
    sizes = ratio * _LARGE, _LARGE
    (part,) = sampling.parts
    (covariance,) = sampling.covariances(sizes)
    estimates = sampling.estimates(sizes, sampling.of_parts([covariance]))
    variances = np.diag(contrast_covariance(estimates.cov, probit_slopes(estimates.values, sampling.is_rate))[0])
    biases = [
        _rate_bias(design, part, covariance, one) if isinstance(one, Responder) else 0
        for one in design.protocol.estimands
    ]
    return biases / np.sqrt(variances)


def _crude_statistic(margin: float, sizes: Sizes, df: float, control: Array, treated: Array) -> Array:
    """What the latent test becomes when the model has nothing but the counts to go on."""
    rates = np.array(np.broadcast_arrays(control, treated))
    cov = np.zeros((2, *rates.shape))
    for arm, size in enumerate(sizes):
        cov[arm, arm] = rates[arm] * (1 - rates[arm]) / size * sum(sizes) / (sum(sizes) - 2 + 1e-9)
    return t_to_z(compare_rates(rates, cov, -margin, sizes), df)


class _Large(NamedTuple):
    """What is known of the tests in a large trial. At another size with the same allocation, it only needs scaling."""

    z: Array
    se: Array
    corr: Array
    control_share: Array
    covs: list[Array]  # of each fitting's predictions
    residual_sd: Array  # of a statistic, given the counts of responders; infinite for other tests


def _crude_rates(sampling: _Sampling) -> dict[int, Array]:
    """The rates behind each test that might come down to counting responders."""
    design = sampling.design
    found = {}
    for test, estimand in enumerate(() if len(design.covariates) else design.protocol.estimands):
        if isinstance(estimand, Responder):
            found[test] = sampling.predicted[0, :, test, 0] * design.staying
        elif design.layout.levels[estimand] == 2:
            cut = design.model.cuts[design.layout.owner == estimand]
            found[test] = ndtr(design.effects[estimand] * np.arange(2) - cut)
    return found


def _large(sampling: _Sampling, ratio: float, finite: bool) -> _Large:
    protocol = sampling.design.protocol
    sizes = ratio * _LARGE, _LARGE
    covariances = sampling.covariances(sizes)
    covs = sampling.of_parts(covariances)
    estimates = sampling.estimates(sizes, covs)
    variances = np.diag(contrast_covariance(estimates.cov)[0])
    if not (variances > 0).all():
        raise NoInformationError
    se = np.sqrt(variances)
    slopes = probit_slopes(estimates.values, sampling.is_rate & finite)
    corr, scaled_se = correlation(contrast_covariance(estimates.cov, slopes)[0])
    share = np.full(len(se), 1 / (1 + ratio))
    if protocol.doses > 1:
        share = sampling.control_share(sizes, covariances, slopes, scaled_se**2)
    residual_sd = np.full(len(se), np.inf)
    if not finite:
        return _Large(
            (estimates.values[0, 1] - estimates.values[0, 0] + protocol.margins) / se,
            se,
            corr,
            share,
            covs,
            residual_sd,
        )
    z = np.nan_to_num(sampling.statistics(estimates, sizes))
    for test, rates in _crude_rates(sampling).items():
        crude = compare_rates(rates, np.diag(rates * (1 - rates) / sizes), -protocol.margins[test], sizes)
        if abs(z[test]) > 1e-6:
            residual_sd[test] = np.sqrt(max(1 - (crude / z[test]) ** 2, 0))
    return _Large(z, se, corr, share, covs, residual_sd)


def latent_law(
    design: Design, fittings: list[Fitting], ratio: float, finite: bool, added: Array | float = 0
) -> LawOfSizes:
    """As a function of the control and treated arms' sizes. If not `finite`, that of plain Wald statistics."""
    protocol = design.protocol
    parts = []
    for fitting in fittings:
        information = [design.information(fitting, arm) for arm in fitting.arms]
        parts.append(_part(design, fitting, design.theta(fitting), information))
    sampling = _Sampling(design, parts, sampled=finite or len(fittings) > 1, added=added)
    large = cache(partial(_large, sampling, finite=finite))
    large(ratio)  # refuses a design with no information
    sd = _statistic_sd(sampling, ratio) if finite else None
    bias = _bias(sampling, ratio) if finite else 0
    terms = [np.array([coefficients(part.fitting.layout, one) for one in protocol.estimands]) for part in parts]
    covariates = terms[0] - len(parts[0].fitting.arms)
    crude_rates = _crude_rates(sampling)

    def law(n_c: int, n_t: int) -> Law:
        known = large(n_c / n_t)
        scale = (n_t / _LARGE) ** 0.5
        normal = Law.normal(known.z * scale, known.corr, known.se / scale, known.control_share)
        if sd is None:
            return normal
        stayers = sampling.stayers((n_c, n_t))
        left = [
            np.maximum(stayers[list(p.fitting.arms)].sum() - used, 1e-3)[None]
            for p, used in zip(parts, terms, strict=True)
        ]
        df = pooled_df(known.covs, left)[0]
        counted: list[Counted | None] = [None] * len(sd)
        for test, (control, treated) in crude_rates.items():
            statistic = partial(_crude_statistic, protocol.margins[test], (n_c, n_t), df[test])
            counts = Counted(statistic, (n_c, n_t), (control, treated))
            shows_steps = known.residual_sd[test] < counts.step / 2
            if counts.is_coarse and shows_steps:
                counted[test] = counts
        mean = normal.mean * imbalance_cost(stayers.sum(), covariates) + bias / scale
        return normal._replace(mean=mean, sd=sd, df=df, counted=tuple(counted))

    return law
