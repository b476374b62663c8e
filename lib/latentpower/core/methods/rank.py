"""A latent model for each arm, in which a score is any increasing function of its latent value."""

from itertools import product
from typing import Any

import numpy as np
from scipy.special import ndtri

from ..model.normal import Array
from ..model.parameters import with_arm
from ..power.design import Design
from ..power.latent_law import latent_law
from ..power.law import LawOfSizes
from ..tests.protocol import Trials
from ..tests.ranked import Ranked
from .by_arm import ByArm

_PATIENTS = 2000  # evenly spread, who stand for the smaller arm
_STEP = 1e-3  # of a threshold, to find a rate's slope


class ByRank(ByArm):
    """That function is the same in both arms, and is estimated from the ranks. Tied values are intervals."""

    name = "latent-rank"
    assumes = "scores that one unknown scale makes normal within each arm"
    biased_if = "no one scale makes a score normal in both arms, as when treatment helps only those who still fail"
    by_rank = True

    def _added(self, design: Design, ratio: float) -> Array:
        """To the rates' covariance, with one treated patient, because ranks tell less than the latent values would."""
        treated = _PATIENTS / min(ratio, 1)
        sizes = np.ceil(treated * np.array([ratio, 1]) * design.staying).astype(int)
        sds = np.array([design.marginal(arm)[1] for arm in (0, 1)])
        spread = [
            (design.truth(arm).beta @ with_arm(design.covariates, arm)).mean(axis=1, keepdims=True)
            + np.outer(sds[arm], ndtri((np.arange(n) + 0.5) / n))
            for arm, n in enumerate(sizes)
        ]
        trial = Trials(np.repeat([0, 1], sizes), np.empty(0), design.recorded(np.hstack(spread)[None]))
        estimands: Any = design.protocol.estimands
        ranked = Ranked.of(design.layout, estimands, trial)
        slopes = np.zeros((1, 2, len(estimands), len(ranked.criteria)))
        for (test, responder), (at, criterion) in product(enumerate(estimands), enumerate(ranked.criteria)):
            moved = responder.mapped(lambda k, value, own=criterion: value + _STEP * ((k, value) == own))
            change = design.by_patient(moved) - design.by_patient(responder)
            slopes[0, :, test, at] = change.mean(axis=1) * sds[:, criterion[0]] / _STEP
        return treated * ranked.added(slopes, 0 * ranked.noise[0])

    def law(self, design: Design, ratio: float, finite: bool) -> LawOfSizes:
        added = self._added(design, ratio) if len(design.layout.continuous) else 0.0
        return latent_law(design, self.fittings(design.layout), ratio, finite, added)


BY_RANK = ByRank()
