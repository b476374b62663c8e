"""A latent model for each arm, in which a score is any increasing function of its latent value."""

from functools import partial

import numpy as np
from scipy.special import ndtri

from ..model.normal import Array
from ..model.parameters import with_arm
from ..model.response import predict
from ..power.design import Design
from ..power.latent_law import latent_law
from ..power.law import LawOfSizes
from ..tests.protocol import Trials
from ..tests.ranked import Ranked
from .by_arm import ByArm

_PATIENTS = 2000  # evenly spread, who stand for the smaller arm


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
        sds = [design.marginal(arm)[1] for arm in (0, 1)]
        spread = [
            (design.truth(arm).beta @ with_arm(design.covariates, arm)).mean(axis=1, keepdims=True)
            + np.outer(sds[arm], ndtri((np.arange(n) + 0.5) / n))
            for arm, n in enumerate(sizes)
        ]
        trial = Trials(np.repeat([0, 1], sizes), np.empty(0), design.recorded(np.hstack(spread)[None]))
        estimands = design.protocol.estimands
        ranked = Ranked.of(design.layout, estimands, trial)
        thresholds = np.array([[value for _, value in ranked.criteria]])
        slopes = []
        for fitting, sd in zip(self.fittings(design.layout), sds, strict=True):
            at = partial(predict, covariates=design.covariates, arms=fitting.arms)
            found = ranked.predict(at, thresholds, fitting.layout, design.theta(fitting)[None], estimands)
            slopes.append(found.gradients[..., fitting.layout.size :] * sd[ranked.owner])
        return treated * ranked.added(np.concatenate(slopes, axis=1), 0 * ranked.noise[0])

    def law(self, design: Design, ratio: float, finite: bool) -> LawOfSizes:
        added = self._added(design, ratio) if len(design.layout.continuous) else 0.0
        return latent_law(design, self.fittings(design.layout), ratio, finite, added)


BY_RANK = ByRank()
