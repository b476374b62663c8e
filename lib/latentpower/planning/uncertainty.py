"""What a pilot's own uncertainty does to the size.

A design is summed up by each test's strength: its statistic's mean with one treated patient. Over the sampling
distribution of the pilot's estimates, a strength changes almost wholly along one direction. So it is worked out in full
only along that line, and interpolated for the many draws.
"""

from typing import Any

import numpy as np
from scipy.interpolate import PchipInterpolator

from ..core.model.normal import Array, normal_points
from ..core.model.parameters import jacobian
from ..core.model.rules import probability
from ..core.power.curve import MAX_SIZE
from ..core.tests.procedures import clear_of_singular
from ..errors import StudyError
from .plan import Plan

CONSERVATIVE = 0.8  # the chance that the conservative size is enough
_LOG2_DRAWS = 9
_LOG2_POINTS = 17  # of a long rule of success, shared between the draws
_STEP = 0.1  # in standard errors, to find each direction
_ALONG = np.array([-3, -2, -1, 0, 1, 2, 3.0])
_PATIENTS = 96  # that stand for the covariates here; only changes from the estimate are used
_LOG_ROOT_SIZES = (-3.0, 9.0)  # the range in which the root of a size is sought
_BISECTIONS = 18


class _Strengths:
    """As a function of the estimates' errors, in independent standard errors."""

    def __init__(self, plan: Plan) -> None:
        assert plan.pilot is not None
        self.pilot = plan.pilot
        self.study = plan.study.model_copy(update={"approximation": "large-sample"})
        if plan.power.finite and not plan.analysis.modelled:
            self.study = plan.study  # only its finite formula credits the covariates
        self.centres = []  # in coordinates where every vector is a valid model
        self.factors = []
        for part in self.pilot.parts:
            free = part.layout.release(part.theta)
            move = np.linalg.inv(jacobian(part.layout.constrain, free))
            self.centres.append(free)
            self.factors.append(np.linalg.cholesky(move.T @ part.covariance @ move))
        self.size = sum(map(len, self.centres))

    def plan(self, errors: Array) -> Plan:
        split = np.split(errors, np.cumsum([len(centre) for centre in self.centres])[:-1])
        parts = zip(self.pilot.parts, self.centres, self.factors, split, strict=True)
        thetas = [part.layout.constrain(centre + factor @ own) for part, centre, factor, own in parts]
        patients = _PATIENTS + 4 * len(self.pilot.sample.covariates)
        return Plan(self.study, self.pilot, self.pilot.assumptions(thetas, patients))

    def __call__(self, errors: Array) -> Array | float:
        try:
            return self.plan(errors).power.formula.strengths()
        except StudyError:  # these values leave no benefit to find
            return 0.0


def _drawn(strengths: _Strengths, centre: Array) -> Array:
    """Each test's strength in evenly spread draws: (tests, draws)."""
    slopes = np.array([strengths(step) - centre for step in _STEP * np.eye(strengths.size)]).T
    lengths = np.linalg.norm(slopes, axis=1)
    directions = slopes / np.maximum(lengths, 1e-300)[:, None]
    basis = np.linalg.qr(directions.T)[0]  # so that the points' most even axes are those that matter
    distances = directions @ basis @ normal_points(_LOG2_DRAWS, basis.shape[1]).T
    drawn = []
    for test, direction in enumerate(directions):
        values = [(strengths(far * direction) + 0 * centre)[test] if far else centre[test] for far in _ALONG]
        drawn.append(PchipInterpolator(_ALONG, values)(distances[test].clip(_ALONG[0], _ALONG[-1])))
    return np.array(drawn)


def uncertainty(plan: Plan, n: int, promised: float) -> dict[str, Any] | None:
    """For a study whose size n has the `promised` power at the pilot's estimates."""
    if plan.pilot is None:
        return None
    strengths = _Strengths(plan)
    curve = strengths.plan(np.zeros(strengths.size)).power.formula
    centre = curve.strengths()
    law = curve.at(n)
    corr = clear_of_singular(law.corr)[..., None]
    success = curve.procedure.event(curve.success)
    critical = curve.procedure.critical(curve.null_corr(n))[:, None, None]

    def powers(values: Array, roots: Array) -> Array:
        limits = (values * roots - critical) / law.sd[:, None]
        return probability(success, limits[:, :, None], corr, log2_points=_LOG2_POINTS).value[0]

    def root_of_size(values: Array, target: float) -> Array:
        low, high = (np.full(values.shape[1], end) for end in _LOG_ROOT_SIZES)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            enough = powers(values, np.exp(middle)) >= target
            low = np.where(enough, low, middle)
            high = np.where(enough, middle, high)
        return np.where(high < _LOG_ROOT_SIZES[1], np.exp(high), np.inf)

    drawn = _drawn(strengths, centre)
    planned = root_of_size(centre[:, None], min(promised, 1 - 1e-9))  # stands for n, in this simpler formula
    sizes = np.ceil(n * (root_of_size(drawn, plan.study.power) / planned) ** 2 - 1e-3)
    quantiles = np.quantile(sizes, [0.025, 0.975, CONSERVATIVE], method="higher").clip([0, n, n], [n, np.inf, np.inf])
    low, high, safe = (int(size) if size <= MAX_SIZE else None for size in quantiles)
    return {"n_low": low, "n_high": high, "n_conservative": safe, "assurance": float(powers(drawn, planned).mean())}
