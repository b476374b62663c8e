"""A possible cause of the paper's small composite sizes. It is wrong on purpose, and no design can use it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from latentpower import load_study
from latentpower.core.methods import LATENT
from latentpower.core.model.parameters import TREATED
from latentpower.core.model.response import predict
from latentpower.planning.plan import Plan

_SINGULAR = 1e-9  # an eigenvalue below this share of the largest counts as zero


def pooled_mean_variance(study: Mapping[str, Any]) -> float:
    """The risk difference's sigma squared if the continuous outcomes' density is taken about their mean over both arms.

    That density then says nothing of their treatment effects, so its share of the information on them goes. What is
    left is singular, and a pseudo-inverse gives the unidentified direction no variance instead of an infinite one.
    """
    design = Plan(load_study(study)).design
    layout = design.layout
    continuous = layout.continuous
    (fitting,) = LATENT.fittings(layout)
    information = design.information(fitting, 0) + design.information(fitting, 1)  # of one patient in each arm

    positions = layout.unpack(np.arange(layout.size, dtype=float))
    effects = positions.beta[continuous, TREATED].astype(int)
    lost = np.linalg.inv(design.model.cov[np.ix_(continuous, continuous)]) / 2
    information[np.ix_(effects, effects)] -= lost

    predicted = predict(layout, design.theta(fitting)[None], design.protocol.estimands, design.covariates)
    control, treated = predicted.gradients[0, :, 0]
    gradient = treated - control
    covariance = np.linalg.pinv(information, rcond=_SINGULAR, hermitian=True)
    return float(gradient @ covariance @ gradient / 2)
