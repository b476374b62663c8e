"""A chance of response is a smooth curve along one covariate, so a few Chebyshev points stand for all the patients."""

from math import ceil
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from .normal import Array

_FEWEST_POINTS = 8
_POINTS_PER_SD = 4  # by which a latent mean moves from the middle of the covariate's range to its end
_FOR_EVERY_DIGIT = 3  # times as many points: the error falls geometrically with their number
_PATIENTS_PER_POINT = 3  # with fewer, little is saved


class Points(NamedTuple):
    """Where a chance is worked out: at the patients themselves, or at points from which theirs follow."""

    x: Array  # (trials, terms, points)
    polynomials: Array | None = None  # (trials, patients, degrees)
    to_coefficients: Array = np.empty(0)  # (degrees, points)

    @property
    def shares(self) -> Array:
        """Each point's weight in a mean over the patients: (trials, points)."""
        if self.polynomials is None:
            return np.full((1, self.x.shape[-1]), 1 / self.x.shape[-1])
        return self.polynomials.mean(axis=1) @ self.to_coefficients

    def by_patient(self, chances: Array) -> Array:
        """From those at the points (trials, points)."""
        if self.polynomials is None:
            return chances
        return (self.polynomials @ (self.to_coefficients @ chances[..., None]))[..., 0].clip(0, 1)


def along_covariate(x: Array, slopes: Array, *, quick: bool = False) -> Points:
    """For x (trials, terms, patients), and the latent slopes in SDs (trials, outcomes, terms).

    The chances are good to 1e-9, or to about 1e-5 if `quick`. The patients stay unless just one term varies.
    """
    half_ranges = np.ptp(x, axis=-1, keepdims=True) / 2
    varying = np.flatnonzero(half_ranges.any(axis=0))
    if len(varying) != 1 or not half_ranges[:, varying].all():
        return Points(x)
    count = _FEWEST_POINTS + ceil(_POINTS_PER_SD * (abs(slopes) @ half_ranges).max())
    count *= 1 if quick else _FOR_EVERY_DIGIT
    if count * _PATIENTS_PER_POINT > x.shape[-1]:
        return Points(x)
    middles = x.min(axis=-1, keepdims=True) + half_ranges
    (term,) = varying
    positions = (x[:, term] - middles[:, term]) / half_ranges[:, term]
    nodes = chebpts1(count)
    polynomials = chebvander(positions, count - 1)
    return Points(middles + half_ranges * nodes, polynomials, np.linalg.inv(chebvander(nodes, count - 1)))
