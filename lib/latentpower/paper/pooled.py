"""A likely cause of the paper's small composite sizes. It is wrong on purpose, and no design can use it."""

import numpy as np

from ..core.design import Design
from ..core.model import TREATED
from ..core.response import contrasts


def pooled_mean_variance(design: Design) -> float:
    """The risk difference's sigma squared if the continuous outcomes' density is taken about their mean over both arms.

    That density then says nothing of their treatment effects, so its share of the information on them goes. What is
    left is singular, and a pseudo-inverse gives the unidentified direction no variance instead of an infinite one.
    """
    layout, continuous = design.layout, design.layout.continuous
    information = np.sum(design.information, axis=0)  # of one patient in each arm
    effects = layout.unpack(np.arange(layout.size, dtype=float)).beta[continuous, TREATED].astype(int)
    information[np.ix_(effects, effects)] -= np.linalg.inv(design.model.cov[np.ix_(continuous, continuous)]) / 2
    gradient = contrasts(layout, layout.pack(design.model)[None], design.estimands, design.covariates).gradients[0, 0]
    return float(gradient @ np.linalg.pinv(information, rcond=1e-9, hermitian=True) @ gradient / 2)
