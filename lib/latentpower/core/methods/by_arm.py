"""A latent model for each arm."""

from ..model.parameters import Layout
from ..tests.protocol import Fitting
from .latent import Latent


class ByArm(Latent):
    """Each arm has its own means, slopes, cut-points and covariance, and every covariate enters every mean."""

    name = "latent-by-arm"
    assumes = "normal outcomes within each arm"
    biased_if = "a continuous outcome is not normal within an arm"
    by_arm = True
    takes_unequal_variances = True
    composite_only = True

    def fittings(self, layout: Layout) -> list[Fitting]:
        one_arm = Layout(layout.levels, tuple((True,) * len(used) for used in layout.uses), armed=False)
        return [Fitting(one_arm, (0,)), Fitting(one_arm, (1,))]


BY_ARM = ByArm()
