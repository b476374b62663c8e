"""The scale on which a continuous outcome is taken to be normal."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import boxcox, inv_boxcox

from ..core.model.normal import Array
from ..errors import StudyError, brief
from .schema import Outcome

PER_CENT = 100.0
_POWERS = (-3, 3)  # between which Box-Cox's is sought

Knots = tuple[tuple[float, ...], ...]


def shift_of(outcome: Outcome) -> float:
    """What is added before a transform: a per cent change becomes a per cent of the baseline, which is positive."""
    return PER_CENT if outcome.change == "percent" else 0.0


@dataclass(frozen=True)
class Transform:
    """Box and Cox's transform of (value + shift) / unit; a power of 0 is the logarithm, and None changes nothing.

    A scale found from ranks then joins its `knots` by straight lines, and goes on beyond them with a slope of 1.
    """

    power: float | None = None
    unit: float = 1.0
    shift: float = 0.0
    knots: Knots = ((0.0,), (0.0,))  # some values, and where they go
    ties: tuple[tuple[float, ...], ...] = ()  # the intervals of the new scale that are recorded as one value

    @classmethod
    def stated(cls, outcome: Outcome) -> "Transform":
        """The transform that needs no data: none, the log, or for a per cent change the log of the ratio."""
        if outcome.transform == "box-cox":
            raise StudyError(
                f"outcome {brief(outcome.name)}: transform: box-cox estimates its power from patients, and there are "
                "none. Add a pilot, or use transform: log."
            )
        if outcome.transform is None:
            return cls()
        shift = shift_of(outcome)
        return cls(0.0, unit=shift or 1.0, shift=shift)

    @classmethod
    def best(cls, values: Array, x: Array, shift: float = 0.0) -> "Transform":
        """The power that makes the regression on x (terms, patients) most nearly normal, by profile likelihood."""
        positive = values + shift
        unit = float(np.exp(np.log(positive).mean()))
        basis = np.linalg.qr(x.T)[0]

        def unexplained(power: float) -> float:  # values of geometric mean 1 need no Jacobian
            y = boxcox(positive / unit, power)
            return float(((y - basis @ (y @ basis)) ** 2).sum())

        return cls(float(minimize_scalar(unexplained, bounds=_POWERS, method="bounded").x), unit, shift)

    def __call__(self, values: Array | float) -> Array:
        if self.power is not None:
            values = boxcox((values + self.shift) / self.unit, self.power)
        old, new = np.array(self.knots)
        return np.asarray(values + np.interp(values, old, new - old))

    def inverse(self, value: float) -> float:
        """Back to the outcome's own units."""
        old, new = np.array(self.knots)
        value += float(np.interp(value, new, old - new))
        if self.power is None:
            return value
        return float(inv_boxcox(value, self.power) * self.unit - self.shift)

    def log_jacobian(self, values: Array) -> float:
        if self.power is None:
            return 0.0
        return float(((self.power - 1) * np.log((values + self.shift) / self.unit) - np.log(self.unit)).sum())
