"""The scale on which a continuous outcome is taken to be normal."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import boxcox, inv_boxcox

from ..core.normal import Array


@dataclass(frozen=True)
class Transform:
    """Box and Cox's power transform of value / unit; a power of 0 is the logarithm, and None leaves values alone."""

    power: float | None = None
    unit: float = 1.0

    @classmethod
    def best(cls, values: Array, x: Array) -> "Transform":
        """The power that makes the regression on x (terms, patients) most nearly normal, by profile likelihood."""
        unit, basis = float(np.exp(np.log(values).mean())), np.linalg.qr(x.T)[0]

        def unexplained(power: float) -> float:  # values of geometric mean 1 need no Jacobian
            y = boxcox(values / unit, power)
            return float(((y - basis @ (y @ basis)) ** 2).sum())

        return cls(float(minimize_scalar(unexplained, bounds=(-3, 3), method="bounded").x), unit)

    def __call__(self, values: Array | float) -> Array:
        return np.asarray(values) if self.power is None else boxcox(values / self.unit, self.power)

    def inverse(self, value: float) -> float:
        return value if self.power is None else float(inv_boxcox(value, self.power) * self.unit)

    def log_jacobian(self, values: Array) -> float:
        if self.power is None:
            return 0.0
        return float(((self.power - 1) * np.log(values / self.unit) - np.log(self.unit)).sum())
