"""Newton's method, for many trials at once.

The gain of a step is gradient @ step: for a log-likelihood, the squared distance to the maximum in standard errors.
Newton's method closes on a maximum quadratically. Towards a supremum at infinity or on the boundary the gain only
shrinks by a steady factor, and that tells the two apart.
"""

from typing import NamedTuple, Protocol

import numpy as np

from ..model.normal import Array
from ..model.parameters import invert, is_positive_definite


class Control(NamedTuple):
    """Every tolerance of the search. Lengths are the largest change in any parameter, all on a scale near 1."""

    iterations: int = 60

    # A step
    longest_step: float = 2.0
    shortening: float = 3.0  # divides a step that leaves the parameter space or goes downhill
    least_share: float = 1e-6  # of a full step; the search gives up below it
    rounding: float = 1e-7  # a fall in value that does not count as downhill
    relative_rounding: float = 1e-11
    concave: float = 1e-9  # the least curvature, in any direction, of a concave function
    least_curvature: float = 1e-6  # given to every direction where the function is not concave

    # A maximum
    tight: float = 1e-10  # the gain at which a search ends, unless it is given a looser tolerance
    leeway: float = 20.0  # multiplies a loose tolerance, since the last step is still to be taken
    quadratic: float = 30.0  # the gain has shrunk by at least this factor in the last step
    short_step: float = 0.02  # and the next step is shorter than this,
    short_share: float = np.inf  # and than this share of the clearance

    # No maximum
    drift_gain: float = 1e-5  # the search is given up at a smaller gain, shrinking slowly,
    drift_step: float = 0.1  # from a step longer than this,
    plateau_gain: float = 0.0  # or at this gain from any step that is not short,
    stalled: float = 1e-13  # and at any gain below this


CONTROL = Control()
# Coarse probabilities hide the smallest gains. A plateau by the boundary shows instead in steps that stay long beside
# the clearance.
_COARSE_CONTROL = Control(rounding=1e-2, relative_rounding=3e-4, tight=1e-6, short_share=0.03, plateau_gain=1e-6)


class Quadratic(NamedTuple):
    """A function's value, gradient and Hessian, for each trial."""

    value: Array
    gradient: Array
    hessian: Array

    def of(self, trials: Array) -> "Quadratic":
        return Quadratic(self.value[trials], self.gradient[trials], self.hessian[trials])


class Objective(Protocol):
    """A function to maximise. Points have shape (trials, parameters)."""

    @property
    def coarse(self) -> bool:
        """Whether its probabilities give up digits that a simulation cannot see."""

    @property
    def edge(self) -> float:
        """With less clearance than this, a step that would leave the parameter space shows there is no maximum."""

    def evaluate(self, points: Array, trials: Array) -> Quadratic:
        """For the trials numbered."""

    def is_valid(self, points: Array) -> Array:
        """Whether each point is inside the parameter space."""

    def clearance(self, points: Array) -> Array:
        """How far each valid point is from the boundary, from 0 to 1."""


class Maximum(NamedTuple):
    """Where each trial's search ended. The rest means nothing unless it `converged`."""

    point: Array
    value: Array
    hessian: Array
    converged: Array


def _uphill(found: Quadratic) -> tuple[Array, Array]:
    """Newton's step, turned uphill where the function is not concave, and whether it is concave."""
    curvature = -found.hessian
    concave = is_positive_definite(curvature, CONTROL.concave)
    if not concave.all():
        values, axes = np.linalg.eigh(curvature[~concave])
        values = np.maximum(abs(values), CONTROL.least_curvature)
        curvature[~concave] = (axes * values[:, None]) @ axes.mT
    try:
        return np.linalg.solve(curvature, found.gradient[..., None])[..., 0], concave
    except np.linalg.LinAlgError:  # one trial's curvature is singular to rounding: it gets no step, and so stalls
        inverse = invert(curvature)
        sound = np.isfinite(inverse).all(axis=(1, 2))
        return (np.nan_to_num(inverse) @ found.gradient[..., None])[..., 0], concave & sound


class _Search:
    """The best point so far of each trial, and the step to try from it."""

    def __init__(self, objective: Objective, start: Array, tolerance: float) -> None:
        count, size = start.shape
        self.objective = objective
        self.tolerance = tolerance
        self.control = _COARSE_CONTROL if objective.coarse else CONTROL
        self.point = start.copy()
        self.value = np.full(count, -np.inf)
        self.hessian = np.zeros((count, size, size))
        self.clearance = np.ones(count)
        self.step = np.zeros((count, size))
        self.share = np.ones(count)  # of the step, to be tried next
        self.gain = np.full(count, np.inf)
        self.active = np.ones(count, bool)
        self.converged = np.zeros(count, bool)

    def candidates(self, trials: Array) -> Array:
        return self.point[trials] + self.share[trials, None] * self.step[trials]

    def shorten(self, trials: Array) -> None:
        self.share[trials] /= CONTROL.shortening
        self.active[trials] &= self.share[trials] > CONTROL.least_share

    def stay_inside(self) -> None:
        """Shorten each step until it is valid, or give up where the search is pressed against the boundary."""
        trials = np.flatnonzero(self.active)
        while len(trials):
            outside = trials[~self.objective.is_valid(self.candidates(trials))]
            self.shorten(outside)
            self.active[outside] &= self.clearance[outside] > self.objective.edge
            trials = outside[self.active[outside]]

    def try_steps(self) -> None:
        """Move to each candidate that is no worse, and shorten the other steps."""
        trials = np.flatnonzero(self.active)
        points = self.candidates(trials)
        found = self.objective.evaluate(points, trials)
        rounding = self.control.rounding + self.control.relative_rounding * abs(found.value)
        better = (found.value >= self.value[trials] - rounding) & np.isfinite(found.hessian).all(axis=(1, 2))
        self.shorten(trials[~better])

        moved = trials[better]
        self.point[moved] = points[better]
        self.clearance[moved] = self.objective.clearance(points[better])
        self.plan(moved, found.of(better))

    def enough_gain(self, trials: Array) -> Array:
        """The gain below which each trial is close enough to its maximum.

        The Hessian is not found again after the last step, and its relative error is about the ratio of the last two
        gains. So a loose tolerance bounds that ratio as well as the gain.
        """
        if not self.objective.coarse:
            return np.full(len(trials), self.tolerance)
        previous = np.nan_to_num(self.gain[trials], posinf=0)
        return np.maximum(CONTROL.leeway * self.tolerance * np.minimum(previous, 1), self.control.tight)

    def plan(self, trials: Array, found: Quadratic) -> None:
        """Find the next step of trials that have just moved, and decide whether their search is over."""
        control = self.control
        step, concave = _uphill(found)
        gain = (step * found.gradient).sum(axis=1)
        length = abs(step).max(axis=1)
        quadratic = gain < self.gain[trials] / control.quadratic
        short = length < np.minimum(control.short_step, control.short_share * self.clearance[trials])
        converged = concave & short & (gain < self.enough_gain(trials)) & (quadratic | self.objective.coarse)
        to_infinity = (gain < control.drift_gain) & (length > control.drift_step)
        on_plateau = (gain < control.plateau_gain) & ~short
        drifting = ~quadratic & (to_infinity | on_plateau)
        stalled = gain <= control.stalled

        self.value[trials] = found.value
        self.hessian[trials] = found.hessian
        self.step[trials] = step
        self.share[trials] = CONTROL.longest_step / np.maximum(length, CONTROL.longest_step)
        self.gain[trials] = gain
        self.converged[trials] = converged
        self.active[trials] = ~(converged | drifting | stalled)

    def finish(self) -> Maximum:
        """Take the last step, which is too short to be worth checking by another evaluation."""
        trials = np.flatnonzero(self.converged)
        trials = trials[self.objective.is_valid(self.candidates(trials))]
        self.point[trials] += self.step[trials]
        self.value[trials] += self.gain[trials] / 2
        return Maximum(self.point, self.value, self.hessian, self.converged)


def maximise(objective: Objective, start: Array, tolerance: float) -> Maximum:
    """Search from each row of `start`, until the gain is below `tolerance`."""
    search = _Search(objective, start, tolerance)
    for _ in range(CONTROL.iterations):
        search.stay_inside()
        if not search.active.any():
            break
        search.try_steps()
    return search.finish()
