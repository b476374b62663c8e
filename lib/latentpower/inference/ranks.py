"""Real patients as the model by rank sees them."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.special import exprel

from ..core.model.normal import density
from ..core.tests.ranked import Ranked
from ..data.trial_data import TrialData
from ..study.assumptions import Assumed
from ..study.checks import refuse
from ..study.transforms import Knots, Transform

_SPAN = 1.25  # latent SDs either side of the median, at which skew is measured
_MOST_LOPSIDED = 8
_GRID = np.linspace(-3, 3, 61)


def _smoothed(knots: Knots, mean: float, sd: float) -> Knots:
    """Tukey's g curve, with the scores' median, skew and mean deviation. A normal or log-normal score lies on it.

    It turns an effect in units into a latent one. The knots themselves would rest that on a few patients' values.
    """
    latent = mean + sd * _GRID
    quantiles = np.array(list(map(Transform(knots=knots).inverse, latent)))
    low, median, high = np.interp([-_SPAN, 0, _SPAN], _GRID, quantiles)
    skew = np.log(np.clip((high - median) / (median - low), 1 / _MOST_LOPSIDED, _MOST_LOPSIDED)) / _SPAN
    curve = _GRID * exprel(skew * _GRID)
    weights = density(_GRID) * np.sign(_GRID)
    values = median + curve * (weights @ quantiles) / (weights @ curve)
    return tuple(values.tolist()), tuple(latent.tolist())


def _scales(sample: TrialData, ranked: Ranked, k: int) -> list[Assumed]:
    """A score in each arm, on the scale that makes it normal and leaves the controls their recorded mean and SD."""
    outcome, scale, fit = sample.study.outcomes[k], sample.scales[k], ranked.fits[k]
    if np.isnan(fit.influence).any():
        raise refuse(outcome, "its ranks cannot be fitted, as the arms hardly overlap. Use method standard.")
    seen = ~np.isnan(sample.y[k])
    values = scale.mean + outcome.sign * scale.sd * sample.y[k, seen]
    controls = values[sample.arm[seen] == 0]
    edges, own = (controls.mean() + outcome.sign * controls.std() * at[0, 0] for at in (fit.edges, fit.thresholds))
    groups = [np.sort(values[fit.groups[0, seen] == group])[:: outcome.sign] for group in range(len(edges) - 1)]
    thresholds = [scale.mean + outcome.sign * scale.sd * value for at, value in ranked.criteria if at == k]
    cuts = np.array([scale.cutoff(outcome, scale.transform.inverse(value)) for value in thresholds])
    between = np.array([(worse[-1] + better[0]) / 2 for worse, better in pairwise(groups)])
    inner = edges[1:-1]
    in_order = ((between[:, None] - cuts) * (inner[:, None] - own) > 0).all(axis=1)  # a threshold's knot comes first
    knots = tuple(map(tuple, np.sort([[*between[in_order], *cuts], [*inner[in_order], *own]]).tolist()))
    ties = tuple(
        pair for pair, group in zip(pairwise(edges), groups, strict=True) if len(group) > 1 and not np.ptp(group)
    )
    smoothed = _smoothed(knots, controls.mean(), controls.std()) if np.ptp(controls) else knots
    smooth = replace(scale.transform, knots=smoothed, ties=ties)
    scale = replace(scale, transform=smooth, unsmoothed=replace(scale.transform, knots=knots))
    means = controls.mean() + outcome.sign * controls.std() * fit.means[0]
    return [replace(scale, mean=mean, sd=sd) for mean, sd in zip(means, controls.std() * fit.sds[0], strict=True)]


def by_rank(sample: TrialData) -> tuple[Ranked, list[TrialData]]:
    """The fits of the scores, and for each arm's model, the data with latent values in that arm's own SDs."""
    ranked = Ranked.of(sample.layout, [sample.responder] if sample.responder else [], sample.trial)
    scales = [_scales(sample, ranked, k) if k in ranked.fits else [one] * 2 for k, one in enumerate(sample.scales)]
    return ranked, [replace(sample, trial=ranked.trials, scales=list(own)) for own in zip(*scales, strict=True)]
